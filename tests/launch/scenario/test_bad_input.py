"""A scenario as people really save it flies the same run, and a mistake gets exit 2 and its cause."""

import codecs
import copy
import datetime
import re
import shutil
import signal
import sys
import tomllib
import types

import psutil
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st
from support import cli, fly
from support.rig import TETHER, launch_to_the_end

from orbitswarm.launch import InputError, load_scenario, run
from orbitswarm.launch.cli import main
from orbitswarm.launch.scenario.checking import check_scenario, check_tables
from orbitswarm.launch.scenario.toml_input import parse_file, parse_tables
from orbitswarm.launch.shells.inline import fly_inline
from orbitswarm.protocol.contract import limits

CLEAN = """\
format = 1
description = "Trois engins à Göteborg"  # déjà vu
duration = 10.0

[environment]
gravity = "j2"
frame = "rtn"

[environment.orbit]
semi_major_axis = 6878137.0

[swarm]
count = 3
scatter = 50.0

[law]
name = "tether.py:Tether"

[link]
loss = 0.2

[[fault]]
kind = "kill"
craft = 1
at = 5.0
"""


def save(folder, content=None, name="scenario file.toml"):
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copy(TETHER.with_suffix(".py"), folder)
    (folder / name).write_bytes(CLEAN.encode() if content is None else content)
    return folder / name


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new).encode()


@pytest.fixture(scope="module")
def clean_digest(tmp_path_factory):
    return fly(save(tmp_path_factory.mktemp("clean")))["digest"]


AS_SAVED = {
    "a byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "CRLF": edited("\n", "\r\n"),
    "CR": edited("\n", "\r"),
    "cp1252": CLEAN.encode("cp1252"),
    "no-break spaces": edited(" = ", "\u00a0=\u00a0"),
    "10 for 10.0": edited(".0\n", "\n"),
    "1.0 for 1": edited("craft = 1\n", "craft = 1.0\n"),
    "numbers in quotes": re.sub(r"= ([\d.]+)\n", r'= "\1"\n', CLEAN).encode(),
    "J2 for j2": edited('"j2"', '"J2"'),
    "Kill for kill": edited('"kill"', '"Kill"'),
    "a Windows path to the law": edited('"tether.py:Tether"', r"'.\tether.py:Tether'"),
}


@pytest.mark.parametrize("form", AS_SAVED)
def test_a_scenario_as_people_save_it_gives_the_same_run(tmp_path, clean_digest, form):
    path = save(tmp_path, AS_SAVED[form])
    assert fly(path)["digest"] == clean_digest
    assert load_scenario(path).description == "Trois engins à Göteborg"


@pytest.mark.slow
def test_spaces_and_accents_in_every_path_reach_the_processes_and_replay(tmp_path, clean_digest):
    path = save(tmp_path / "Mes essais (2) é 吠", CLEAN.encode("utf-16"), "vol d'été.TOML")
    launch = launch_to_the_end(path.parent, scenario=path.name, out="résultat n° 1")
    assert launch.launcher.returncode == 0, launch.output
    assert launch.run.digest == fly(launch.folder)["digest"] == clean_digest


@pytest.fixture
def refusal(tmp_path, monkeypatch, capsys):
    """What `orbitswarm run` says of a scenario that it must refuse with exit 2, before it makes a folder."""

    def refuse(content=None, *options):
        save(tmp_path, content, "s.toml")
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(signal, "signal", lambda *_: None)
        monkeypatch.setattr(sys, "argv", ["orbitswarm", "run", "s.toml", *options])
        with pytest.raises(SystemExit) as leaving:
            main()
        assert leaving.value.code == 2 and not (tmp_path / "runs").exists()
        return capsys.readouterr().err

    return refuse


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("編隊の表示", "shift_jis"),
        ("性能", "shift_jis"),  # its last byte is a backslash
        ("表n", "shift_jis"),  # and here that makes a valid escape
        ("テスト", "shift_jis"),
        ("編隊", "euc_jp"),
        ("編隊", "iso2022_jp"),
        ("卫星编队", "gbk"),
        ("星", "gbk"),
        ("成功", "big5"),
        ("衛星編隊", "big5"),
        ("위성", "euc_kr"),
        ("рой", "cp1251"),
        ("σμήνος", "cp1253"),
    ],
)
def test_text_in_another_code_page_is_refused_for_its_encoding_unless_it_is_a_comment(
    refusal, tmp_path, text, encoding
):
    scenario = CLEAN.replace("déjà vu", text)
    said = " ".join(refusal(scenario.replace("Trois engins à Göteborg", text).encode(encoding)).split())
    assert "save the file with the encoding UTF-8" in said and "TOML" not in said
    if encoding != "iso2022_jp":
        assert "line 2 is not UTF-8" in said
        commented = check_scenario(save(tmp_path, scenario.replace("à Göteborg", "").encode(encoding)))
        assert (commented.scenario.description, commented.warnings) == ("Trois engins ", [])


def test_a_stray_byte_does_not_turn_the_rest_of_a_utf8_file_into_another_encoding(refusal):
    assert "line 26 is not UTF-8" in refusal(CLEAN.encode() + b"# \xb0\n")


def test_text_that_passes_for_windows_1252_is_shown_as_it_was_read(tmp_path):
    content = CLEAN.replace("Trois engins à Göteborg", "Dvořák").replace("déjà vu", "").encode("cp1250")
    [warning] = check_scenario(save(tmp_path, content)).warnings
    assert "line 2 is not UTF-8, and was read as Windows-1252" in warning and "Dvoøák" in warning


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("loss =", "los =", "link.los: unknown key; did you mean 'loss'?"),
        ("[link]", "[lnik]", "lnik: unknown key; did you mean 'link'?"),
        ("[law]", "[law]\ntimeot = 3", "law.timeot: unknown key; did you mean 'timeout'?"),
        ("loss = 0.2", "loss = nan", "link.loss: it must be a finite number"),
        ("loss = 0.2", "loss = true", "link.loss: true or false has no meaning here"),
        ("loss = 0.2", "delay = -1", "link.delay: it must be greater than or equal to 0"),
        ("count = 3", "count = 3\nmass = -1", "swarm.mass: it must be greater than 0"),
        ("loss = 0.2", "loss = 20", "link.loss: it is a probability from 0 to 1; for 20% write 0.2"),
        ("loss = 0.2", "loss = 0,2", "(at line 20, column 9): 'loss = 0,2'"),
        ("6878137.0", "6878.137", "in metres, not kilometres"),
        ("6878137.0", "6878137.0\neccentricity = 0.5", "puts the perigee inside the Earth"),
        ('"j2"', '"j3"', "environment.gravity: it must be 'none', 'point', 'j2' or 'earth'"),
        ("craft = 1", "craft = 3", "fault[0]: there is no craft 3; ids run from 0 to 2"),
        ("craft = 1", "craft = -1", "fault[0].craft: it must be a craft id"),
        ("craft = 1", 'craft = "previous"', '"previous" needs a fault with a craft above it'),
        ("at = 5.0", "at = -5.0", "fault[0].at: it must be a time of 0 or more"),
        ("at = 5.0", "at = 5.0\nduration = 2", "`duration` has no meaning in a kill fault"),
        ('"kill"\ncraft = 1', '"partition"\ngroups = [[0], [7]]', "fault[0]: there is no craft 7"),
        ('"kill"\ncraft = 1', '"partition"\ngroups = [[0, 1, 2]]', "one group holds every craft"),
        ("[[fault]]", "[fault]", "fault: it must be a list; write [[fault]]"),
        ("tether.py:Tether", "spring-mash", "did you mean 'spring-mesh'?"),
        ("tether.py:Tether", "absent.py:Law", "law.name: there is no file"),
        ("tether.py:Tether", "tether.py:Teher", "did you mean 'Tether'?"),
        ("tether.py:Tether", "no_such_module:Law", "cannot be imported: ModuleNotFoundError"),
        ("format = 1", "format = 2", "needs a newer orbitswarm"),
        ("duration = 10.0", "", "duration: this key is required"),
    ],
)
def test_a_mistake_is_refused_with_the_file_the_key_and_the_cause(refusal, old, new, message):
    said = refusal(edited(old, new))
    assert said.startswith("error: s.toml: ") and message in said


FAILING_VALIDATOR = """\
from pydantic import model_validator
from orbitswarm.agent import Law, Params
class Gains(Params):
    @model_validator(mode="after")
    def check(self):
        return 1 / 0
class Mine(Law):
    Params = Gains
"""


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("def broken(:", ["cannot be imported: SyntaxError", "mine.py, line 1"]),
        ("\nimport no_such_library", ["No module named 'no_such_library'", "mine.py, line 2"]),
        ("raise SystemExit(0)", ["cannot be imported: SystemExit"]),
        (FAILING_VALIDATOR, ["law: checking it raised ZeroDivisionError", "mine.py, line 6"]),
    ],
    ids=["syntax", "import", "exit", "validator"],
)
def test_a_law_that_cannot_be_loaded_is_refused_with_its_line(refusal, tmp_path, source, words):
    (tmp_path / "mine.py").write_text(source)
    said = refusal(edited("tether.py:Tether", "mine.py:Mine"))
    assert [word for word in words if word not in said] == []


def test_the_real_command_exits_2_with_one_line_and_no_traceback(tmp_path):
    refused = cli("run", save(tmp_path).name, "--set", "link.loss=20", cwd=tmp_path)
    assert (refused.returncode, refused.stdout) == (2, "")
    assert refused.stderr.splitlines() == [
        "error: scenario file.toml: link.loss: it is a probability from 0 to 1; for 20% write 0.2 (got 20)"
    ]


BEYOND_A_LIMIT = {
    "file size": (CLEAN.encode() + b"#" * limits.MAX_SCENARIO_BYTES, "larger than the limit of 4,000,000 bytes"),
    "nested lists": (b"a = " + b"[" * 17 + b"]" * 17, "deeper than the limit of 16"),
    "lists past Python's own depth": (b"a = " + b"[" * 100_000, "deeper than the limit of 16"),
    "a dotted key that would take minutes": (b"a." * 1_000_000 + b"a = 1", "deeper than the limit of 16"),
    "a count of craft": (edited("count = 3", "count = 10001"), "swarm.count: it must be less than or equal to 10000"),
    "a list of craft": (CLEAN.encode() + b"[[craft]]\n" * 10_001, "craft: it has 10001 values; the most is 10000"),
    "ticks": (edited("duration = 10.0", "duration = 1e9"), "the limit is 100,000,000"),
}


@pytest.mark.parametrize("what", BEYOND_A_LIMIT)
def test_what_is_beyond_a_limit_is_refused(refusal, what):
    content, message = BEYOND_A_LIMIT[what]
    assert message in refusal(content)


def test_a_swarm_whose_processes_will_not_fit_in_memory_is_pointed_to_inline(refusal, tmp_path, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: types.SimpleNamespace(available=1e9))
    said = refusal(edited("count = 3", "count = 40"))
    assert "40 agent processes need about" in said and "1.0 GB is available; fly it with --inline" in said
    assert run(tmp_path / "s.toml", inline=True, report=False).status == "complete"


seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)

RICH = tomllib.loads(CLEAN) | {
    "duration": 2.0,
    "law": {"name": f"{TETHER.with_suffix('.py')}:Tether"},
    "obstacle": [{"position": [500.0, 0.0, 0.0], "half_sides": [1.0, 1.0, 1.0]}],
    "link": {"loss": 0.2, "rate": 9600.0, "override": [{"src": 0, "delay": 1.0, "until": 1.0}]},
    "fault": [
        {"kind": "kill", "craft": "random", "at": [0.0, 1.0]},
        {"kind": "outage", "craft": 0, "peer": 1, "at": 0.0, "duration": 1.0},
        {"kind": "partition", "groups": [[0], [1]], "at": 0.0},
        {"kind": "thruster", "craft": 2, "mode": "stuck", "force": [1.0, 0.0, 0.0], "at": 0.0},
    ],
    "expect": [{"metric": "shape_error", "statistic": "max", "after": 1.0, "max": 1.0}],
}
FILLED_IN = check_tables(RICH, {}, TETHER.parent).scenario.tables()


def dotted_keys(value, path=()):
    children = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, child in children:
        yield ".".join(map(str, (*path, key)))
        yield from dotted_keys(child, (*path, key))


awkward_numbers = st.sampled_from([0, 1, 2, 3, -1, 0.5, 1e-300, 1e-9, 1e9, 1e300, 2**63, float("nan"), float("inf")])
toml_values = st.recursive(
    st.booleans() | st.text(max_size=3) | st.sampled_from(["none", "1", datetime.date(1, 1, 1)]) | awkward_numbers,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=2), inner, max_size=1),
    max_leaves=4,
)


def assert_is_refused_or_flies_and_can_be_stored(tables, overrides):
    try:
        checked = check_tables(copy.deepcopy(tables), overrides, TETHER.parent)
    except InputError as error:
        assert str(error) and "Traceback" not in str(error)
        return
    stored = parse_tables(tomli_w.dumps(checked.scenario.tables()))
    assert check_tables(stored, {}, TETHER.parent).scenario.tables() == checked.scenario.tables()
    summary = fly_inline(checked, until=lambda world: world.tick == 2)
    assert summary["error"] or summary["ticks"] == min(2, checked.scenario.last_tick)


@seeded
@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # numpy's, about numbers like 1e300
@given(st.sampled_from(list(dotted_keys(FILLED_IN))), st.none() | awkward_numbers | toml_values)
def test_any_value_under_any_key_is_refused_or_flies_and_can_be_stored(key, value):
    assert_is_refused_or_flies_and_can_be_stored(FILLED_IN, {key: value})


@seeded
@given(st.sampled_from(list(AS_SAVED.values())), st.integers(0, 400), st.integers(0, 3), st.binary(max_size=3))
def test_a_damaged_file_is_refused_or_flies_and_can_be_stored(content, place, cut, junk):
    try:
        tables = parse_file(content[:place] + junk + content[place + cut :])
    except InputError:
        return
    assert_is_refused_or_flies_and_can_be_stored(tables, {})


@seeded
@given(
    st.text(st.characters(exclude_categories=["Cs"]), max_size=8),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_text_comes_through_any_encoding_and_line_ending(description, encoding, newline):
    tables = RICH | {"description": description}
    assert parse_file(tomli_w.dumps(tables).replace("\n", newline).encode(encoding)) == tables
