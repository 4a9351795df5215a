"""What a release has offered stays. Add to these lists; never take from them."""

import inspect
from importlib import import_module

import pytest
import typer
import yaml
from support import ROOT

from orbitswarm.agent.loader.law_names import ENTRY_POINT_GROUP
from orbitswarm.launch.cli import app

NAMES = {
    "launch": "Answer InputError Run RunFailed Scenario find inject load_run load_scenario run stress sweep",
    "agent": "Bench Briefing Burn Command Contacts Law LawError Message NeighbourTable Observation Obstacles "
    "Pacer Params Radio Relay Ring Scorer Setup Truth Vector setting",
    "agent.onboard": "EciState RelativeOrbit advance relative_orbit",
    "agent.onboard.hcw": "acceleration coast",
    "agent.onboard.elliptic": "EllipticModel",
    "agent.onboard.orbital": "OrbitalModel",
    "protocol.quaternions": "PRODUCT_TABLE conjugate from_matrix from_rotation_vector multiply normalise rotate",
}
ARGUMENTS = {
    "launch.run": "scenario overrides out inline realtime direct report pace",
    "launch.inject": "run fault",
    "launch.sweep": "scenario vary overrides seeds out workers scheduler report progress",
    "launch.find": "scenario least most overrides seeds within out workers scheduler report progress",
    "launch.stress": "scenario minimise maximise overrides kind faults between runs out workers scheduler report "
    "progress",
    "launch.load_scenario": "source overrides",
    "launch.load_run": "path",
    "launch.RunFailed": "message run",
    "agent.Bench": "law_class params id count tick mass",
    "agent.Briefing": "id roster craft tick params seed restarted frame gravity orbit obstacles",
    "agent.Burn": "force duration torque",
    "agent.Command": "force torque",
    "agent.Law": "briefing",
    "agent.Message": "sender topic sent_at payload",
    "agent.NeighbourTable": "law topic timeout",
    "agent.Pacer": "period",
    "agent.Radio": "briefing",
    "agent.Relay": "law topic hops",
    "agent.Ring": "law topic timeout",
    "agent.Scorer": "params setup",
    "agent.setting": "default unit description",
}
COMMANDS = {
    "run": "--set --out --inline --realtime --direct --no-report --pace --watch --port --no-browser",
    "watch": "--port --no-browser --host --flown-by",
    "inject": "",
    "replay": "",
    "report": "",
    "export": "--oem",
    "list": "",
    "show": "",
    "check": "--set",
    "new": "",
    "schema": "--markdown",
    "sweep": "--vary --seeds --out --set --workers --scheduler --no-report",
    "find": "--least --most --seeds --within --out --set --workers --scheduler --no-report",
    "stress": "--minimise --maximise --kind --faults --between --runs --out --set --workers --scheduler --no-report",
    "verify": "--set --page --check-page",
    "groundsim": "--set --listen --key --open --out --realtime --direct --no-report --pace",
    "agent": "--craft --set --connect --key --open --spare",
    "keygen": "",
    "compose": "--set --realtime --direct --out --pace --watch --port",
}


@pytest.mark.parametrize("module", NAMES)
def test_names_still_import(module):
    assert set(NAMES[module].split()) <= set(dir(import_module(f"orbitswarm.{module}")))


@pytest.mark.parametrize("name", ARGUMENTS)
def test_arguments_keep_their_names_and_their_order(name):
    module, function = name.split(".")
    taken = list(inspect.signature(getattr(import_module(f"orbitswarm.{module}"), function)).parameters)
    assert taken[: len(ARGUMENTS[name].split())] == ARGUMENTS[name].split()


@pytest.mark.parametrize("name", COMMANDS)
def test_commands_keep_their_flags(name):
    parameters = typer.main.get_command(app).commands[name].params
    assert set(COMMANDS[name].split()) <= {flag for parameter in parameters for flag in parameter.opts}


def test_the_entry_point_group_keeps_its_name():
    assert ENTRY_POINT_GROUP == "orbitswarm.laws"


@pytest.mark.slow
def test_the_commands_in_a_compose_file_of_the_first_release_still_fly(parts):
    services = yaml.safe_load((ROOT / "tests/formats/compose-1.yml").read_text())["services"]
    groundsim = parts.groundsim(*services.pop("groundsim")["command"][1:], "--listen", parts.address)
    agents = [parts.agent(0, *service["command"][1:], "--connect", parts.address) for service in services.values()]
    for part in (groundsim, *agents):
        part.ends(0, "complete")
    assert "craft 1 restarted" in groundsim.output
