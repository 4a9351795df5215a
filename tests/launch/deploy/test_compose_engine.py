"""Compose files flown on whatever Docker engine is at hand. The engine must see this machine's temporary folder."""

import json
import os
import re
import shutil
import signal
import subprocess
import uuid

import pytest
from support import ROOT, cli
from support.hosts import (
    CHASE_LAW,
    CHASE_SCENARIO,
    Part,
    assert_is_octagon,
    free_address,
    summary_of,
    wait_for,
    wait_for_flight,
)

from orbitswarm.launch import inject, load_run
from orbitswarm.launch.results.run_folder import open_run

pytestmark = pytest.mark.docker

# As root, the tests give their folders to someone else, or any owner at all would pass.
OWNER = os.getuid() or 4321


@pytest.fixture(scope="module", autouse=True)
def wait_for_a_slow_engine():
    """Compose 1.29 gives up on a request after 60 s, and on a slow disk the engine takes longer to delete an image."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COMPOSE_HTTP_TIMEOUT", "600")
        yield


def output_of(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def works(*command):
    return bool(shutil.which(command[0])) and subprocess.run(command, capture_output=True).returncode == 0


class Project:
    """A folder with a Compose file. Tests share one, and so its images."""

    def __init__(self, folder):
        if not works("docker", "info"):
            pytest.skip("there is no Docker engine")
        tools = [tool for tool in (["docker", "compose"], ["docker-compose"]) if works(*tool, "version")]
        if not tools:
            pytest.skip("there is neither `docker compose` nor `docker-compose`")
        self.folder, self._command = folder, [*tools[0], "--project-name", f"swarmtest{uuid.uuid4().hex[:8]}"]

    def compose(self, *arguments):
        return output_of(*self._command, *arguments, cwd=self.folder)

    def give_to_owner(self):
        for path in [self.folder, *self.folder.rglob("*")]:
            os.chown(path, OWNER, -1)

    def up(self):
        """Returns the attached `up`, and the folder of the run that it makes."""
        runs = self.folder / "runs"
        before = set(runs.glob("*-*"))
        up = Part([*self._command, "up"], self.folder, self.folder.parent / "up.log")
        wait_for(lambda: set(runs.glob("*-*")) - before or up.process.poll() is not None, "a run folder", 800)
        assert set(runs.glob("*-*")) - before, up.output
        [run] = set(runs.glob("*-*")) - before
        return up, run

    def container(self, service):
        labels = [f"project={self._command[-1]}", f"service={service}", "oneoff=False"]
        return output_of("docker", "ps", "-aq", *(f"--filter=label=com.docker.compose.{x}" for x in labels)).strip()

    def inspect(self, service):
        return json.loads(output_of("docker", "inspect", self.container(service)))[0]

    def exit_codes(self, count):
        """Of the groundsim and then each craft, which must all have exited."""
        states = [self.inspect(name)["State"] for name in ("groundsim", *(f"craft-{c}" for c in range(count)))]
        assert {state["Status"] for state in states} == {"exited"}
        return [state["ExitCode"] for state in states]

    def assert_replays(self, run):
        printed = self.compose("run", "--rm", "--no-deps", "-T", "groundsim", "replay", f"runs/{run.name}")
        assert f"replayed digest {summary_of(run)['digest']}" in printed

    def remove(self):
        self.compose("down", "--rmi", "all", "--remove-orphans", "--timeout", 1)


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """What a fresh clone would hold, uncommitted changes included."""
    folder = tmp_path_factory.mktemp("compose") / "clone"
    for name in output_of("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    return folder


@pytest.fixture(scope="module")
def built_clone(checkout):
    project = Project(checkout)
    project.give_to_owner()
    yield project
    project.remove()


@pytest.fixture
def clone(built_clone):
    shutil.copyfile(ROOT / "docker-compose.yml", built_clone.folder / "docker-compose.yml")
    yield built_clone
    built_clone.compose("stop", "--timeout", 1)


def save_compose_file(project, *arguments):
    printed = cli("compose", *arguments, cwd=project.folder)
    assert printed.returncode == 0, printed.stderr
    (project.folder / "docker-compose.yml").write_text(printed.stdout)


def test_up_in_a_fresh_clone_flies_the_demo_for_its_owner_and_the_image_replays_it(clone):
    up, run = clone.up()
    up.ends(0)
    flown = load_run(run)
    assert flown.status == "complete"
    assert all(expectation["met"] for expectation in flown.summary["expectations"])
    # Craft 3 has a scheduled kill, and stays dead.
    assert clone.exit_codes(8) == [0, 0, 0, 0, 137, 0, 0, 0, 0]
    assert [(fault["kind"], fault["craft"]) for fault in flown.summary["faults"]] == [("kill", 3)]
    assert (run / "report.html").exists()
    assert {path.stat().st_uid for path in [run, *run.rglob("*")]} == {OWNER}
    clone.assert_replays(run)

    craft = clone.inspect("craft-0")
    images = [clone.inspect(service) for service in ("groundsim", "craft-0", "craft-7")]
    assert len({(container["Image"], container["Config"]["Image"]) for container in images}) == 1
    assert (craft["Config"]["User"], craft["Mounts"]) == ("65534:65534", [])
    [network] = craft["NetworkSettings"]["Networks"]
    assert json.loads(output_of("docker", "network", "inspect", network))[0]["Internal"]


def test_docker_kill_is_a_death_that_the_mesh_repairs_and_docker_start_a_restart(clone):
    save_compose_file(clone, "demo", "--set", "duration=1e6", "--set", "fault=[]", "--set", "record.every=50")
    up, run = clone.up()
    victim = clone.container("craft-5")

    def fly_on_from(t, seconds):
        wait_for(lambda: summary_of(run)["t"] > t + seconds, "the run to go on")

    def time_of(kind):
        def recorded():
            return [fault["at"] for fault in open_run(run).scenario.get("fault", ()) if fault["kind"] == kind]

        return wait_for(recorded, f"the {kind}")[0]

    fly_on_from(0, 1500)
    output_of("docker", "kill", victim)
    fly_on_from(time_of("kill"), 300)
    output_of("docker", "start", victim)
    fly_on_from(time_of("restart"), 1500)
    up.process.send_signal(signal.SIGINT)
    up.process.wait(120)

    flown = open_run(run)
    assert flown.status == "interrupted"
    assert clone.exit_codes(8)[0] == 130
    # Ctrl-C added no deaths of its own.
    death, restart = flown.summary["faults"]
    assert [(f["kind"], f["craft"], f["unplanned"]) for f in (death, restart)] == [
        ("kill", 5, True),
        ("restart", 5, True),
    ]
    assert 0 < death["whole_after"] < restart["at"] - death["at"]
    assert list(flown.events.query("kind == 'restart'").t) == [restart["at"]]
    assert flown.metrics["pieces"] == 1
    assert flown.metrics["shape_error"] < 0.5
    clone.assert_replays(run)


def test_inject_and_the_live_page_kill_and_restart_real_processes_in_containers_that_stay_up(clone):
    port = free_address().rpartition(":")[2]
    small = ["--set", "duration=1e6", "--set", "swarm.count=4", "--set", "fault.0.at=5"]
    save_compose_file(clone, "demo", *small, "--watch", "--pace", 20, "--port", port)
    up, run = clone.up()
    first = wait_for_flight(run)
    url = wait_for(lambda: re.search(r"http://\S+", clone.compose("logs", "watch")), "the page's address")[0]
    watch = clone.inspect("watch")
    assert watch["NetworkSettings"]["Ports"] == {f"{port}/tcp": [{"HostIp": "127.0.0.1", "HostPort": port}]}

    def has_process(craft, pid):
        return works("docker", "exec", clone.container(f"craft-{craft}"), "test", "-e", f"/proc/{pid}")

    # From the engine's own host, which may not be ours.
    post = "import sys, urllib.request as web; web.urlopen(sys.argv[1], sys.argv[2].encode())"
    on_host = ["docker", "run", "--rm", "--network=host", "--entrypoint=python", watch["Image"], "-c", post]
    assert has_process(1, first["1"])
    output_of(*on_host, url.replace("/?", "/inject?"), '{"kind": "kill", "craft": 1}')
    wait_for(lambda: not has_process(1, first["1"]), "its process to go")
    wait_for(lambda: summary_of(run)["t"] > 5, "the scheduled kill of craft 3")
    for craft in (1, 2, 3):  # killed by us, alive, and killed by the scenario
        inject(run, {"kind": "restart", "craft": craft})
        pid = wait_for_flight(run)[str(craft)]
        assert pid != first.get(str(craft)) and has_process(craft, pid)
    assert cli("inject", run, '{kind="partition",groups=[[0,1]],duration=20}').returncode == 0
    end_s = open_run(run).scenario["fault"][-1]["at"] + 30
    wait_for(lambda: summary_of(run)["t"] > end_s, "the run to go on")
    up.process.send_signal(signal.SIGINT)
    up.process.wait(120)

    flown = open_run(run)
    assert (flown.status, flown.metrics["deaths"], flown.metrics["restarts"]) == ("interrupted", 2, 3)
    clone.assert_replays(run)
    clone.compose("down", "--timeout", 1)  # no later file names the page's service or its network


def test_the_mesh_reaches_its_shape_in_real_time_with_packets_going_from_container_to_container(clone):
    save_compose_file(clone, "demo", "--set", "duration=1700", "--realtime", 70, "--direct")
    up, run = clone.up()
    up.ends(0)
    assert clone.exit_codes(8) == [0] * 9
    assert_is_octagon(load_run(run))


def test_a_compose_file_that_the_first_release_wrote_still_flies(clone):
    shutil.copyfile(ROOT / "tests/formats/compose-1.yml", clone.folder / "docker-compose.yml")
    up, run = clone.up()
    up.ends(0)
    assert (clone.exit_codes(3), load_run(run).metrics["restarts"]) == ([0] * 4, 1)
    # No later file names these images, so `down` would leave them.
    images = [clone.inspect(service)["Config"]["Image"] for service in ("groundsim", "craft-0", "craft-1", "craft-2")]
    clone.compose("down", "--remove-orphans")
    output_of("docker", "image", "rm", *images)


def test_an_image_built_from_other_source_does_not_fly(clone):
    clone.compose("build")
    law = clone.folder / "agent/laws/spring_mesh/control.py"
    original = law.read_text()
    law.write_text(original + "# edited\n")
    try:
        with pytest.raises(AssertionError, match=r"control\.py differ\s+error: .* add --build"):
            clone.compose("run", "--rm", "--no-deps", "-T", "groundsim")
    finally:
        law.write_text(original)


def write_study(folder):
    """A scenario with a scheduled restart, and a law with a module beside it, in a private folder of awkward name."""
    study = folder / 'my "étude" $HOME'
    study.mkdir(mode=0o700)
    (study / "gains.py").write_text("DAMPING = 0.2\n")
    (study / "chase.py").write_text("import gains\n" + CHASE_LAW.replace("0.2", "gains.DAMPING"))
    faults = 'fault = [{kind = "kill", craft = 0, at = 10}, {kind = "restart", craft = 0, at = 20}]'
    (study / "poursuite à deux.toml").write_text(CHASE_SCENARIO + faults)
    return study / "poursuite à deux.toml"


def test_a_users_law_and_text_reach_the_containers_a_scheduled_restart_comes_back_and_each_up_is_a_run(clone, tmp_path):
    text = "costs $5, ${HOME} or $(id): \"x\" 'y' \\\nand é 🛰"
    save_compose_file(clone, write_study(tmp_path), "--set", f"description={text}")
    # Docker then makes the folder itself, as root.
    shutil.rmtree(clone.folder / "runs")
    digests = []
    for _ in range(2):
        up, run = clone.up()
        up.ends(0)
        flown = load_run(run)
        assert clone.exit_codes(2) == [0, 0, 0]
        assert flown.scenario["description"] == text
        assert [(fault["kind"], fault["unplanned"]) for fault in flown.summary["faults"]] == [
            ("kill", False),
            ("restart", False),
        ]
        assert flown.states.query("craft == 0 and t == 20").fx.item() != 0
        assert run.stat().st_uid == run.parent.stat().st_uid == OWNER
        digests.append(flown.digest)
    assert digests[0] == digests[1]
    clone.assert_replays(run)


def test_someone_with_only_the_installed_package_gets_a_context_that_builds_and_flies(clone, tmp_path):
    # The image is such an installation: pip made a wheel of the clone and installed that.
    clone.compose("build", "craft-0")
    home = tmp_path / "home"
    home.mkdir()
    scenario = write_study(home).relative_to(home)
    as_us = ["--user", f"{os.getuid()}:{os.getgid()}", "--volume", f"{home}:/home/user", "--workdir", "/home/user"]
    clone.compose("run", "--rm", "--no-deps", "-T", *as_us, "craft-0", "compose", scenario, "--out", "context")
    shutil.rmtree(home / scenario.parent)

    project = Project(home / "context")
    project.give_to_owner()
    try:
        up, run = project.up()
        up.ends(0)
        assert project.exit_codes(2) == [0, 0, 0]
        assert load_run(run).metrics["restarts"] == 1
        assert (run / "report.html").stat().st_uid == OWNER
    finally:
        project.remove()
