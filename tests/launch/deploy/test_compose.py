"""What `orbitswarm compose` writes. test_compose_engine.py flies it."""

import os
import re
import tomllib

import pytest
import yaml
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import ROOT, cli, needs_earth
from support.hosts import CHASE_LAW, write_chase

from orbitswarm.launch import InputError, run
from orbitswarm.launch.deploy.compose import Composition
from orbitswarm.launch.results.export import export_oem
from orbitswarm.launch.scenario.checking import check_scenario
from orbitswarm.launch.scenario.portable import fingerprint
from orbitswarm.launch.scenario.toml_input import parse_overrides
from orbitswarm.launch.shells.choice import ShellChoice

AWKWARD = "${a}$\"'\\\n\r\t#: &*,[]é\x7f\x85\u2028\ufeff🛰"


def services_of(source, *assignments, **shell):
    return yaml.safe_load(
        Composition(str(source), list(assignments), ShellChoice.from_options(**shell)).file_for_clone()
    )["services"]


def interpolated(text):
    """As Compose reads a value in which it finds no variable."""
    assert "$" not in text.replace("$$", "")
    return text.replace("$$", "$")


def as_checked_in(container, craft, monkeypatch):
    """Move a service's mounts into a folder, and read its scenario from there."""
    for mount in craft["volumes"]:
        assert mount["read_only"]
        target = container / interpolated(mount["target"]).removeprefix("/swarm/")
        target.parent.mkdir(parents=True, exist_ok=True)
        os.rename(interpolated(mount["source"]), target)
    monkeypatch.chdir(container)
    _, source, *options = (interpolated(word).replace("/swarm", str(container)) for word in craft["command"])
    return check_scenario(source, parse_overrides([word for word in options if "=" in word]))


def test_the_top_level_files_are_what_compose_writes_for_the_demo(tmp_path):
    assert cli("compose", "demo", cwd=tmp_path).stdout == (ROOT / "docker-compose.yml").read_text()
    Composition("demo", [], ShellChoice()).write_context(tmp_path / "context")
    for name in ("docker-compose.yml", "Dockerfile", ".dockerignore"):
        written = re.sub(r"(?<=COMPOSE_PROJECT_NAME:-)\w+", "clone", (tmp_path / "context" / name).read_text())
        assert written == (ROOT / name).read_text()


def test_one_service_builds_an_image_for_all_that_no_registry_and_no_other_context_has(tmp_path):
    images = []
    for folder in (tmp_path / "a/swarm", tmp_path / "b/swarm"):
        Composition("demo", [], ShellChoice()).write_context(folder)
        services = yaml.safe_load((folder / "docker-compose.yml").read_text())["services"]
        assert [name for name, service in services.items() if "build" in service] == ["craft-0"]
        [(image, policy)] = {(service["image"], service["pull_policy"]) for service in services.values()}
        assert image.split("/")[0].endswith(".invalid") and policy == "never"
        images.append(image)
    assert images[0] != images[1]


def test_each_craft_has_a_container_on_a_closed_network_and_only_the_groundsim_sees_the_runs():
    document = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
    assert list(document["services"]) == ["groundsim", *(f"craft-{craft}" for craft in range(8))]
    assert document["networks"] == {"swarm": {"internal": True}}
    for name, service in document["services"].items():
        assert (service["init"], service["networks"], "ports" in service) == (True, ["swarm"], False)
        assert ("volumes" in service) == ("user" in service) == (name == "groundsim")


def test_real_time_and_direct_reach_the_services_that_need_them():
    services = services_of("demo", "swarm.count=5", realtime=2.5, direct=True)
    assert len(services) == 6
    assert services["groundsim"]["command"][-3:] == ["--realtime", "2.5", "--direct"]
    assert services["craft-4"]["command"][-1] == "--open"


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.text(AWKWARD))
@example(AWKWARD)
def test_any_text_in_a_set_value_reaches_every_container_unchanged(text):
    assignment = f"description=so {text}"
    for service in services_of("rotational-method-a", assignment).values():
        assert [interpolated(word) for word in service["command"][2:4]] == ["--set", assignment]


@pytest.mark.parametrize(
    ("scenario_at", "law_at", "written", "typed"),
    [
        ("étude $1/my run.toml", "étude $1/chase.py", "chase.py", None),
        ("a/scenario.toml", "a/laws/chase.py", "laws/chase.py", None),
        ("a/s.toml", "b c/chase.py", "../b c/chase.py", None),
        ("a/s.toml", "a/chase.py", "{root}/a/chase.py", None),
        ("a/s.toml", "b/chase.py", "absent.py", "b/chase.py"),
    ],
)
def test_the_mounts_and_arguments_give_a_container_the_users_scenario_and_law(
    tmp_path, monkeypatch, scenario_at, law_at, written, typed
):
    host, container = tmp_path / "host", tmp_path / "container"
    scenario, law = host / scenario_at, host / law_at
    for path in (scenario, law):
        path.parent.mkdir(parents=True, exist_ok=True)
    law.write_text(CHASE_LAW)
    scenario.write_text(
        f'duration = 5\nswarm = {{count = 2, scatter = 9}}\nlaw.name = "{written}:Chase"'.replace("{root}", str(host))
    )
    monkeypatch.chdir(host)
    assignments = [f"law.name={typed}:Chase"] if typed else []
    on_host = check_scenario(scenario, parse_overrides(assignments))
    expected = on_host.scenario.name, fingerprint(on_host)

    inside = as_checked_in(container, services_of(scenario, *assignments)["craft-1"], monkeypatch)
    assert (inside.scenario.name, fingerprint(inside)) == expected


def test_a_file_that_an_unprivileged_agent_could_not_read_is_refused_or_copied(tmp_path):
    composition = Composition(str(write_chase(tmp_path)), [], ShellChoice())
    (tmp_path / "chase.py").chmod(0o600)
    with pytest.raises(InputError, match=r"chase\.py: agents run unprivileged"):
        composition.file_for_clone()
    composition.write_context(tmp_path / "context")
    assert (tmp_path / "context/scenario/chase.py").stat().st_mode & 0o777 == 0o644
    assert str(tmp_path) not in (tmp_path / "context/docker-compose.yml").read_text()


def test_a_context_declares_the_same_package_as_a_clone_and_overwrites_nothing(tmp_path):
    composition = Composition("demo", [], ShellChoice())
    composition.write_context(tmp_path)
    ours, clone = (tomllib.loads((folder / "pyproject.toml").read_text()) for folder in (tmp_path, ROOT))
    assert ours["build-system"] == clone["build-system"]
    assert ours["project"]["scripts"] == clone["project"]["scripts"]
    assert ours["tool"]["setuptools"]["packages"] == sorted(clone["tool"]["setuptools"]["packages"])
    libraries = {re.split("[<>=;]", needed)[0] for needed in ours["project"]["dependencies"]}
    assert {"pyzmq", "dask[distributed]"} <= libraries and "pytest" not in libraries
    with pytest.raises(InputError, match="already in use"):
        composition.write_context(tmp_path)


def test_a_law_from_a_package_that_the_image_lacks_gets_a_warning(tmp_path, monkeypatch):
    (tmp_path / "installed_chase.py").write_text(CHASE_LAW)
    monkeypatch.syspath_prepend(tmp_path)
    [warning] = Composition(str(write_chase(tmp_path)), ["law.name=installed_chase:Chase"], ShellChoice()).warnings
    assert "install that in the Dockerfile" in warning


def test_bad_input_prints_no_file():
    refused = cli("compose", "demo", "--set", "link.los=0.1")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "loss" in refused.stderr


@needs_earth
@pytest.mark.slow
def test_each_crafts_own_law_and_ephemeris_reach_the_containers(tmp_path, monkeypatch):
    host, container = tmp_path / "host", tmp_path / "container"
    (host / "study").mkdir(parents=True)
    orbit = {"gravity": "j2", "orbit": {"altitude": 5e5}}
    changes = {"duration": 9, "environment": orbit, "craft": [{}, {"position": [0, 9, 0]}], "expect": []}
    export_oem(
        run("grace", changes | {"tick": 1, "record.every": 1}, out=tmp_path / "run", inline=True, report=False),
        host / "study",
    )
    (host / "study/craft-1.oem").rename(host / "outside.oem")
    for folder in ("study", "."):
        (host / folder / "chase.py").write_text(f"{CHASE_LAW}# {folder}")
    (host / "study/s.toml").write_text(
        'duration = 5\nenvironment.gravity = "j2"\n'
        'craft = [{ephemeris = "craft-0.oem", law.name = "chase.py:Chase"},'
        ' {ephemeris = "../outside.oem", law.name = "../chase.py:Chase"}]'
    )
    expected = fingerprint(check_scenario(host / "study/s.toml"))
    assert fingerprint(as_checked_in(container, services_of(host / "study/s.toml")["craft-1"], monkeypatch)) == expected
