"""The manual agrees with the product: its links lead somewhere, and its commands and examples run."""

import os
import re
import shlex
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path

import pytest
import typer
from support import ROOT, fly, missed

from orbitswarm.launch.authoring.schema import reference_page
from orbitswarm.launch.cli import app

PAGES = {str(path.relative_to(ROOT)): path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]}


def blocks(page, *languages):
    found = re.findall(r"^ *```(\w*)\n(.*?)^ *```", PAGES[page], re.M | re.S)
    return [textwrap.dedent(text) for language, text in found if language in languages]


def anchors(text):
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in re.findall(r"^#+ (.*)", text, re.M)}


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "code", PAGES[page], flags=re.S)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path.read_text()), f"{target}#{anchor}"


def test_every_source_file_named_exists():
    named = re.findall(r"`((?:protocol|agent|groundsim|launch|tests)/[\w/.]*)`", "".join(PAGES.values()))
    assert len(named) > 20
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_the_readme_lists_every_page():
    assert [page for page in PAGES if page != "README.md" and f"({page})" not in PAGES["README.md"]] == []


def test_every_command_shown_has_the_options_that_it_is_given():
    commands, seen = typer.main.get_command(app).commands, set()
    for page in PAGES:
        for block in blocks(page, "sh", "bash", "console", ""):
            for line in re.findall(r"^(?:\$ )?(?:\S*/)?orbitswarm (.*)", block.replace("\\\n", " "), re.M):
                name, *arguments = shlex.split(line, comments=True)
                options = {flag for parameter in commands[name].params for flag in parameter.opts}
                assert {a.partition("=")[0] for a in arguments if a.startswith("--")} <= options, (page, line)
                seen.add(name)
    assert {"run", "sweep", "compose", "replay"} <= seen


def test_every_toml_example_is_toml():
    examples = [tomllib.loads(block) for page in PAGES for block in blocks(page, "toml")]
    assert len(examples) > 3


def test_the_whole_scenario_shown_flies(tmp_path):
    (tmp_path / "shown.toml").write_text(blocks("docs/scenarios.md", "toml")[0])
    assert not missed(fly(tmp_path / "shown.toml"))


def test_the_law_shown_is_the_example():
    assert blocks("docs/writing-a-law.md", "python")[0] == (ROOT / "examples" / "consensus.py").read_text()


def test_the_reference_is_current():
    assert PAGES["docs/scenario-reference.md"] == reference_page(), "run `orbitswarm schema --markdown` into it"


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/writing-a-law.md", "docs/scenarios.md", "docs/run-folder.md"])
def test_the_commands_and_scripts_of_a_page_run(page, tmp_path):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("orbitswarm")]
    commands = [["bash", "-c", line] for line in lines] + [[sys.executable, "-c", s] for s in blocks(page, "python")]
    search_path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": search_path, "PYTHONPATH": str(ROOT / "examples")}
    assert commands
    for command in commands:
        result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert result.returncode == 0, (command[-1], result.stderr)
