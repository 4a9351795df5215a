"""The real agent runtime and the real server in one event loop, on real sockets."""

import asyncio

import pytest
from support import fly
from support.rig import NOISY, TETHER, fault

from orbitswarm.agent.process.arguments import AgentArguments
from orbitswarm.agent.process.runtime import KILLED, Agent
from orbitswarm.groundsim.serve.lockstep import LockstepServer
from orbitswarm.groundsim.serve.loop import Interrupted
from orbitswarm.groundsim.serve.realtime import RealtimeServer
from orbitswarm.groundsim.serve.simulation import Simulation
from orbitswarm.groundsim.serve.watcher import Watcher
from orbitswarm.launch.results.run_folder import open_run
from orbitswarm.launch.scenario.checking import check_scenario
from orbitswarm.protocol.transport.sockets import Network

ENDLESS = {"duration": 1e7}


class Rig(Watcher):
    """A server, and agents that each have a Network of their own, as their processes would."""

    def __init__(self, address, folder):
        self._address, self.folder = address, folder
        self._notes, self._networks = asyncio.Queue(), {}

    def note(self, text):
        self._notes.put_nowait(text)

    async def says(self, words):
        while words not in await self._notes.get():
            pass

    def serve(self, overrides, server_class=LockstepServer, **options):
        checked = check_scenario(TETHER, NOISY | overrides)
        simulation = Simulation(checked.resolved, {"shell": "processes"}, self.folder, checked.scenario.tables())
        self.world, network = simulation.world, Network()
        self.server = server_class(simulation, network, self._address, "", self, **options)
        self._networks[self.server] = network
        return asyncio.create_task(self.server.serve())

    def agent(self, craft, standby=False, **options):
        arguments, network = (
            AgentArguments([craft], f"{TETHER.with_suffix('.py')}:Tether", self._address, **options),
            Network(),
        )
        agent = Agent(network, arguments, craft, standby)
        self._networks[agent] = network
        return agent

    def agents(self, count=5):
        return [self.agent(craft) for craft in range(count)]

    def hang_up(self, part):
        self._networks.pop(part).close()

    async def reaches(self, tick):
        while self.world.tick < tick:
            await asyncio.sleep(0)  # one turn of the loop

    def close(self):
        for part in reversed(list(self._networks)):
            self.hang_up(part)


@pytest.fixture
async def rig(address, tmp_path):
    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
    rig = Rig(address, tmp_path)
    yield rig
    rig.close()
    assert errors == []


async def statuses(agents):
    return await asyncio.gather(*(agent.exit_status for agent in agents))


def inline_digest(duration, *faults):
    return fly(TETHER, NOISY | {"duration": duration, "fault": list(faults)})["digest"]


def faults_of(summary):
    return [fault(story["kind"], story["craft"], story["at"]) for story in summary["faults"]]


async def test_agents_that_come_before_the_server_join_fly_the_inline_bits_and_leave_with_0(rig):
    agents = rig.agents()
    summary = await rig.serve({"duration": 20})
    assert (summary["status"], summary["digest"]) == ("complete", inline_digest(20))
    assert await statuses(agents) == [0] * 5


async def test_nothing_flies_until_a_late_joiner_has_come(rig, caplog):
    caplog.set_level("INFO")
    serving, _ = rig.serve({"duration": 20}), rig.agents(4)
    while caplog.text.count("joined, as process") < 4:
        await asyncio.sleep(0)
    assert (rig.world.tick, rig.server.flying) == (0, False)
    rig.agent(4)
    assert (await serving)["digest"] == inline_digest(20)


async def test_a_second_agent_for_a_living_craft_leaves_with_2_and_changes_nothing(rig, caplog):
    serving, _ = rig.serve(ENDLESS), rig.agents()
    await rig.reaches(3)
    assert await rig.agent(2).exit_status == 2
    assert "craft 2 already has a living agent" in caplog.text
    rig.server.end(Interrupted())
    summary = await serving
    assert (summary["faults"], summary["digest"]) == ([], inline_digest(summary["t"]))


async def test_a_closed_connection_is_a_death_with_no_timeout_and_a_new_agent_is_a_restart(rig):
    serving, agents = rig.serve(ENDLESS | {"agents.timeout": 0}), rig.agents()
    await rig.reaches(3)
    rig.hang_up(agents[2])
    await rig.says("craft 2 died (its process ended)")
    rig.agent(2)
    await rig.says("craft 2 restarted (a new agent joined)")
    await rig.reaches(rig.world.tick + 5)
    rig.server.end(Interrupted())
    summary = await serving
    assert [(story["kind"], story["unplanned"]) for story in summary["faults"]] == [("kill", True), ("restart", True)]
    assert summary["digest"] == inline_digest(summary["t"], *faults_of(summary))


async def test_a_scheduled_restart_kills_the_agent_and_holds_the_run_for_its_successor(rig):
    restart = fault("restart", 1, 4)
    serving, agents = rig.serve({"duration": 12, "fault": [restart]}), rig.agents()
    assert await agents[1].exit_status == KILLED
    assert rig.world.tick == 4
    successor = rig.agent(1, standby=True)
    assert (await serving)["digest"] == inline_digest(12, restart)
    assert await successor.exit_status == 0


async def test_an_agent_that_stops_answering_is_dead_after_the_timeout_and_is_told_so(rig, monkeypatch):
    serving, agents = rig.serve({"duration": 12, "agents.timeout": 1}), rig.agents()
    await rig.reaches(3)
    monkeypatch.setattr(agents[3], "_step", lambda sense: None)
    summary = await serving
    assert [(story["craft"], story["detail"]) for story in summary["faults"]] == [(3, "no answer in 1 s")]
    assert summary["digest"] == inline_digest(12, *faults_of(summary))
    assert await statuses(agents) == [0, 0, 0, KILLED, 0]


async def test_the_server_gives_up_on_an_agent_that_never_comes_and_the_others_leave_with_1(rig):
    agents = rig.agents(4)
    summary = await rig.serve({"agents.join_timeout": 1})
    assert summary["error"] == "gave up after 1 s (agents.join_timeout) waiting for craft 4"
    assert await statuses(agents) == [1] * 4


async def test_an_agent_gives_up_on_a_server_that_never_comes(rig, caplog):
    assert await rig.agent(0, join_timeout=0.1).exit_status == 1
    assert "no groundsim answered" in caplog.text


@pytest.mark.parametrize("server", [{}, {"server_class": RealtimeServer, "speed": 100}], ids=["lockstep", "real time"])
async def test_cancelling_the_server_closes_the_record_stops_the_agents_and_leaves_no_task(rig, server):
    before = asyncio.all_tasks()
    serving, agents = rig.serve(ENDLESS, **server), rig.agents()
    await rig.reaches(5)
    serving.cancel()
    with pytest.raises(asyncio.CancelledError):
        await serving
    assert await statuses(agents) == [130] * 5
    recorded = open_run(rig.folder)
    assert (recorded.status, recorded.states.t.max()) == ("interrupted", rig.world.t)
    assert asyncio.all_tasks() == before


async def test_agents_leave_with_1_when_the_server_goes_without_a_stop(rig, caplog):
    serving, agents = rig.serve({"agents.join_timeout": 0}), rig.agents(1)
    caplog.set_level("INFO")
    while "joined, as process" not in caplog.text:
        await asyncio.sleep(0)
    rig.hang_up(rig.server)
    assert await statuses(agents) == [1]
    assert "the groundsim is gone" in caplog.text
    serving.cancel()
    await asyncio.gather(serving, return_exceptions=True)
