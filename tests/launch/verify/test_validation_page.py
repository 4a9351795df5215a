"""A verdict against a paper is computed, and `verify` cannot pass on what it did not check."""

import json
import re
import shutil
import tomllib

import pytest
from support import ROOT
from typer.testing import CliRunner

from orbitswarm.groundsim.config.monitoring import Expectation
from orbitswarm.launch import InputError, load_run, load_scenario
from orbitswarm.launch.cli.verifying import app
from orbitswarm.launch.report import write_report
from orbitswarm.launch.results.run_folder import RunFailed
from orbitswarm.launch.scenario.checking import shipped_scenarios
from orbitswarm.launch.text import phrases
from orbitswarm.launch.verify.validation_page import validation_page

LOWERED = {"reproduced": False, "note": "Our gains."}


def entry(measured, met=True, **keys):
    """As a summary holds it."""
    expectation = Expectation(**{"metric": "shape_error", "min": -1e9} | keys)
    return expectation.model_dump() | {"unit": "m", "measured": measured, "met": met}


def page_of(*entries):
    return validation_page({"a": "rotational"}, {"a": {"expectations": entries}})


def scenario(folder, expectation):
    """Two craft that coast, 100 m apart."""
    path = folder / "pair.toml"
    path.write_text(
        f"duration = 30\ntick = 10\ncraft = [{{}}, {{position = [100, 0, 0]}}]\nexpect = [{{{expectation}}}]"
    )
    return path


def verify(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


@pytest.mark.parametrize(
    ("measured", "keys", "verdict"),
    [
        (0.0, {}, ""),
        (0.0, {"published": 1000}, "no tolerance"),
        (1000.0, {"published": 1000}, "no tolerance"),
        (0.0, {"published": "small"}, "in words"),
        (950.0, {"published": 1000, "tolerance": 50}, "agrees"),
        (949.0, {"published": 1000, "tolerance": 50}, "differs"),
        (1051.0, {"published": 1000, "tolerance": 50}, "differs"),
        (0.0, {"published": 0, "tolerance": 0}, "agrees"),
        (0.0, {"published_max": 0}, "agrees"),
        (1.0, {"published_max": 0}, "differs"),
        (-1.0, {"published": "clear", "published_min": 0}, "differs"),
        (5.0, {"published_min": 1, "published_max": 9}, "agrees"),
        (5.0, {"published_min": 1} | LOWERED, "not reproduced"),
        (0.0, {"published_min": 1} | LOWERED, "differs"),
        (0.0, {"published": "small"} | LOWERED, "not reproduced"),
        (5.0, {"published_min": 1, "met": False}, "agrees"),
        (None, {"published_min": 1, "met": False}, "differs"),
        (None, {"published_min": 1, "met": None}, "not measured"),
        (float("nan"), {"published_min": 1}, "differs"),
    ],
)
def test_the_verdict_follows_from_the_figures(measured, keys, verdict):
    assert phrases.expectation_agreement(entry(measured, **keys)) == verdict


def test_a_summary_of_the_first_release_is_shown_but_not_judged():
    old = {k: v for k, v in entry(0.0, published=1000).items() if k != "tolerance" and "published_" not in k}
    columns = phrases.expectation_columns([old])
    assert (columns["published"], columns["against paper"]) == (["1000 m"], ["no tolerance"])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("tolerance = 1", "needs a number"),
        ("published = 'small', tolerance = 1", "needs a number"),
        ("published = 1, tolerance = -1", "tolerance"),
        ("published = 1, published_max = 2", "not both"),
        ("published_min = 3, published_max = 2", "is above"),
    ],
)
def test_a_claim_that_cannot_be_judged_one_way_is_refused(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(scenario(tmp_path, f"metric = 'closest_approach', min = 1, {keys}"))


def test_a_wrong_figure_differs_in_the_terminal_and_the_page_though_it_holds_our_range(tmp_path):
    path = scenario(tmp_path, "metric = 'delta_v_max', max = 0, published = 1000, tolerance = 50")
    result = verify(path, "--page", tmp_path / "v.md")
    assert result.exit_code == 0
    assert re.search(r"1000 ± 50 m/s +differs .* met", result.stdout)
    assert "against the papers, differs: 1" in result.stdout
    assert "| 1000 ± 50 m/s | 0 m/s | **differs** | at most 0 m/s | holds |" in (tmp_path / "v.md").read_text()


def test_a_wrong_figure_differs_in_the_report(tmp_path):
    path = shutil.copytree(ROOT / "tests/formats/run-1", tmp_path / "run") / "summary.json"
    wrong = {"expectations": [entry(0.0, published=1000, tolerance=50)]}
    path.write_text(json.dumps(json.loads(path.read_text()) | wrong))
    assert re.search(r">1000 ± 50 m</td>\s*<td[^>]*>differs<", write_report(load_run(path.parent)).read_text())


def test_the_page_opens_with_counts_that_keep_the_paper_apart_from_our_range():
    agreeing, differing = entry(5.0, met=False, published_min=1), entry(0.0, published_min=1)
    page = page_of(agreeing, differing, differing, entry(0.0, published="small"), entry(0.0))
    headings, _, counts = (line.strip("| ").split(" | ") for line in page.split("\n\n")[2].splitlines()[:3])
    assert {heading: count for heading, count in zip(headings, counts, strict=True) if count != "0"} == {
        "Law": "[rotational](laws/rotational.md)",
        "Claims": "4",
        "Agrees": "1",
        "Differs": "2",
        "In words": "1",
        "Hold our own range": "3",
    }


def test_round_off_does_not_change_the_page_but_a_new_result_does():
    def page(measured):
        return page_of(entry(measured, min=None, max=0.05, published="arrives"))

    assert page(8.5e-14) == page(2.8e-14) == page(0.0) != page(0.02)
    assert page(0.0279861) == page(0.0279949) != page(0.0281)


def test_a_stale_page_fails_with_a_diff_and_is_left_as_it_was(tmp_path):
    path, page = scenario(tmp_path, "metric = 'closest_approach', min = 1, published_min = 200"), tmp_path / "v.md"
    assert isinstance(verify(path, "--check-page", page).exception, InputError)
    verify(path, "--page", page)
    assert verify(path, "--check-page", page).exit_code == 0
    page.write_text(flattering := page.read_text().replace("**differs**", "agrees"))
    result = verify(path, "--check-page", page)
    assert isinstance(result.exception, RunFailed) and "out of date" in str(result.exception)
    assert re.search(r"^-.*agrees.*\n\+.*differs", result.stdout, re.M)
    assert page.read_text() == flattering


@pytest.mark.parametrize(
    ("after", "duration", "passes"), [(100, None, False), (100, 30, False), (100, 40, False), (20, 10, True)]
)
def test_what_was_not_measured_fails_unless_the_user_shortened_the_run(tmp_path, after, duration, passes):
    path = scenario(tmp_path, f"label = 'Late', metric = 'separation', statistic = 'min', after = {after}, min = 1000")
    result = verify(path, *(["--set", f"duration={duration}"] if duration else []))
    assert "not measured" in result.stdout
    assert result.exit_code == 0 if passes else "Late: not measured" in str(result.exception)


def shipped_expectations():
    return {name: tomllib.loads(path.read_text())["expect"] for name, path in shipped_scenarios().items()}


def test_every_shipped_tolerance_follows_the_rule_on_the_page():
    # Where half a unit of the last printed digit is more than 5%.
    coarse = {"Peak force, ring": 0.005, "Peak force, cluster": 0.005, "Mu at which the ring splits": 0.5}
    figures = [e for es in shipped_expectations().values() for e in es if not isinstance(e.get("published", ""), str)]
    assert [e["tolerance"] for e in figures] == pytest.approx(
        [coarse.get(e["label"], 0.05 * e["published"]) for e in figures]
    )


@pytest.mark.parametrize(
    ("metric", "lower", "higher"),
    [("distance_mismatch_max", "13", "2"), ("position_error_max", "13", "2"), ("disagreement_max", "12", "3")],
)
def test_the_bound_of_a_ranking_is_the_edge_of_the_other_cases_range(metric, lower, higher):
    shipped = shipped_expectations()
    case = {n: next(e for e in shipped[f"virtual-structure-case{n}"] if e["metric"] == metric) for n in "123"}
    assert case[higher]["published_min"] == max(case[n]["max"] for n in lower)
    assert {case[n].get("published_max") for n in lower} <= {None, case[higher]["min"]}
