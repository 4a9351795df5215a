"""The report: what it holds, against the run's own tables, and how it behaves in Chromium."""

import html
import json
import math
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.support.wait import WebDriverWait
from support import browser, cli, write_scenario
from support.report_page import chart, embedded, page_text, reported

from orbitswarm.launch import RunFailed, run
from orbitswarm.launch.report import source_run, write_report
from orbitswarm.launch.report.thinning import keep_peaks
from orbitswarm.launch.results.run_folder import open_run

MARKUP = "</script><b id=x>%{y}&amp;$a$<!--"
LAW = f"""
import numpy as np
from orbitswarm.agent import Command, Law, NeighbourTable, Params, Scorer

MARKUP = {MARKUP!r}

class Probe(Law):
    "Brakes, talks to everyone, and has a spike at the one tick t = 333."
    sensors = ("velocity",)

    class Params(Params):
        names_neighbours: bool = True
        fails_at: float = -1.0

    class Scorer(Scorer):
        series = {{"shape_error": "m", "shape_error_predicted": "m", MARKUP: MARKUP}}

        def measure(self, truth):
            return {{"shape_error": 77.0 if truth.t == 333 else 1.0, "shape_error_predicted": 2.0, MARKUP: 1.0}}

        def notes(self):
            return [MARKUP]

    def start(self):
        self.table = NeighbourTable(self, MARKUP, 25.0)
        self.radio.subscribe(MARKUP)

    def step(self, obs):
        if obs.t == self.params.fails_at:
            raise ValueError(MARKUP)
        if self.table.update(obs) and self.params.names_neighbours:
            self.set_neighbours(self.table.latest)
        if obs.t == 50:
            self.event(MARKUP, MARKUP)
        self.radio.publish(MARKUP, b"12345678")
        spike = 55.0 if (obs.t, self.id) == (335, 0) else 0.0
        self.log(noise=self.rng.normal(size=3), spike=spike, never=np.nan, **{{MARKUP: 1.0}})
        return Command(-0.5 * obs.velocity + [9.0 * (obs.t == 333), 0.0, 0.0])
"""
# Craft 3 dies at speed, and its wreck ends 4 km from the others.
SCENARIO = f"""
name = {MARKUP!r}
description = {MARKUP!r}
duration = 1000
law.name = "probe.py:Probe"
link.loss = 0.1
record.every = 5
swarm.inertia = [[1, 0, 0], [0, 2, 0], [0, 0, 3]]
craft = [
    {{position = [0, 0, 0], angular_velocity = [0.01, 0.02, 0.03]}},
    {{position = [40, 0, 0]}},
    {{position = [0, 30, 5]}},
    {{position = [0, -30, 0]}},
]
obstacle = [{{position = [0, 0, 40], half_sides = [1, 2, 3]}}, {{position = [0, 0, -40]}}]
fault = [
    {{kind = "thruster", craft = 3, at = 590, mode = "stuck", force = [0, -10, 0]}},
    {{kind = "kill", craft = 3, at = 600}},
]
expect = [{{metric = "deaths", max = 1, label = {MARKUP!r}, note = {MARKUP!r}}}, {{metric = "survivors", min = 4}}]
"""


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    folder = tmp_path_factory.mktemp("probe")
    (folder / "probe.py").write_text(LAW)
    (folder / "scenario.toml").write_text(SCENARIO)
    return folder / "scenario.toml"


@pytest.fixture(scope="module")
def flown(scenario):
    return reported(scenario, {}, scenario.parent / "run")


@pytest.fixture(scope="module")
def driver():
    with browser.chromium() as driver:
        yield driver


def swarm_of(count, **overrides):
    cleared = {"craft": [], "fault": [], "obstacle": [], "expect": []}
    return cleared | {"swarm.count": count, "swarm.scatter": 500} | overrides


def links_at(scene, t):
    frame = scene["times"].index(t)
    return {tuple(pair) for pair in scene["links"].reshape(-1, 2)[slice(*scene["linkStarts"][frame : frame + 2])]}


def visit(driver, path):
    """Tests of one report share its page, because opening one with software WebGL takes seconds."""
    if driver.current_url != (path / "report.html").as_uri():
        browser.open_page(driver, path / "report.html")


def show_frame(driver, path, keys):
    visit(driver, path)
    driver.find_element("id", "slider").send_keys(keys)
    return drawn_scene(driver)


def drawn_scene(driver):
    """The 3-D view's traces by name, and its layout."""
    data, layout = driver.execute_script("return viewer.drawn.then((space) => [space.data, space.layout.scene])")
    points = {}
    for trace in data:
        if trace["visible"] is True:
            rows = np.array([trace[axis] for axis in "xyz"], float).T
            points.setdefault(trace["name"], rows[~np.isnan(rows[:, 0])])
    return points, layout


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.floats(-1e9, 1e9), min_size=2, max_size=200), st.integers(1, 199), st.integers(1, 40))
def test_thinning_in_pieces_keeps_the_ends_and_every_spans_peaks(values, cut, span):
    rows = pd.DataFrame({"t": np.arange(len(values), dtype=float), "value": values})
    kept = keep_peaks(pd.concat([keep_peaks(rows[:cut], span), keep_peaks(rows[cut:], span)]), span)
    assert (kept["t"].iloc[0], kept["t"].iloc[-1]) == (0, len(values) - 1)
    for start in range(0, len(values), span):
        within = kept["value"][kept["t"].between(start, start + span - 1)]
        assert (within.min(), within.max()) == (min(values[start : start + span]), max(values[start : start + span]))
    assert len(kept) <= 2 * -(-len(values) // span) + 2


def test_the_top_gives_the_outcome_and_then_the_picture_before_any_table(flown):
    top, _, rest = page_text(flown).partition('id="viewer"')
    assert "1 of 2 met, 1 MISSED" in top
    assert "<strong>3 of 4</strong>" in top
    assert "<strong>30 m</strong>" in top
    assert "incomplete" not in top
    assert "<table" not in top
    assert "kill of craft 3 at 600 s" in rest.partition("<h3>")[0]
    assert "dead since 600 s" in rest


def test_peaks_between_records_are_drawn_and_a_prediction_shares_its_axes(flown):
    shape_error = chart(flown, "Shape error")
    assert shape_error["measured"]["y"].max() == 1
    assert np.nanmax(shape_error[None]["y"]) == 77
    assert set(shape_error["predicted"]["y"]) == {2}
    assert chart(flown, "Peak thrust")["thrust"]["y"][:100].max() == pytest.approx(9)
    spike = chart(flown, "spike")["craft 0"]
    assert np.interp([330, 335, 340], spike["x"], spike["y"]).tolist() == [0, 55, 0]
    closest = min(np.nanmin(trace["y"]) for name, trace in chart(flown, "Closest approach").items() if "living" in name)
    assert closest == pytest.approx(flown.metrics["closest_approach"], rel=1e-6)


def test_the_radios_curves_average_to_the_summarys_figures(flown):
    rates, lost = chart(flown, "Bit rate"), chart(flown, "Packets lost")
    assert rates["offered"]["y"].mean() == pytest.approx(flown.metrics["offered_bit_rate"], rel=1e-5)
    assert rates["received"]["y"].mean() == pytest.approx(flown.metrics["delivered_bit_rate"], rel=1e-3)
    # The dead craft is one of each sender's three subscribers.
    late = lost["all causes"]["x"] > 600
    assert lost["all causes"]["y"][late].mean() == pytest.approx(100 * (1 - 0.9 * 2 / 3), abs=2)


def test_an_orbits_elements_are_named_as_osculating(scenario, tmp_path):
    environment = {"gravity": "j2", "orbit": {"semi_major_axis": 6878137.0}}
    text = page_text(reported(scenario, {"duration": 1, "fault": [], "environment": environment}, tmp_path))
    assert "osculating at t = 0: semi-major axis 500 km above the equator" in text


def test_faults_are_marked_on_the_charts(flown):
    assert {590, 600} <= {shape["x0"] for shape in embedded(flown, "<h3>Delta-v</h3>")["layout"]["shapes"]}


@pytest.mark.parametrize(("duration", "unit", "end"), [(3000, "min", 50), (259_200, "d", 3)])
def test_a_long_run_has_its_curves_faults_and_events_in_a_longer_unit(tmp_path, duration, unit, end):
    tables = f"duration = {duration}\ntick = {duration / 10}\ncraft = [{{}}, {{position = [9, 0, 0]}}]\n"
    fault = [{"kind": "kill", "craft": 1, "at": duration / 2}]
    flown = reported(write_scenario(tmp_path, tables), {"fault": fault}, tmp_path / "run")
    layout = embedded(flown, "<h3>Closest approach</h3>")["layout"]
    assert (layout["xaxis"]["range"], layout["xaxis"]["ticksuffix"]) == ([0, end], f" {unit}")
    assert [shape["x0"] for shape in layout["shapes"]] == [end / 2]
    assert chart(flown, "Closest approach")["to a wreck"]["x"][-1] == end
    assert chart(flown, "Faults and switches")["death"]["x"].tolist() == [end / 2]
    assert f">{end / 2:g} {unit}<" in page_text(flown).partition('id="events"')[2]


def test_each_element_of_a_logged_vector_has_a_chart_coloured_by_craft(flown):
    lines, logged = chart(flown, "noise[1]"), flown.telemetry.query("name == 'noise[1]'")
    assert len({line["line"]["color"] for line in lines.values()}) == 4
    for craft, rows in logged.groupby("craft"):
        assert np.nanmax(lines[f"craft {craft}"]["y"]) == pytest.approx(rows["value"].max())


def test_named_craft_show_the_propellant_that_their_thrust_takes(tmp_path):
    law = """
    class Mine(Law):
        def step(self, obs):
            return Command([0.0, 0.0, 0.5 * self.id])
    """
    tables = f"""
    duration = 20
    swarm.thruster = {{force = 1.0, isp = 100.0, propellant = 0.015}}
    craft = [{{law.name = "coast"}}, {{position = [9, 0, 0], name = {MARKUP!r}}}, {{position = [0, 9, 0], name = "b"}}]
    """
    flown = reported(write_scenario(tmp_path, tables, law), {}, tmp_path / "run")
    for newtons, used in zip((0, 0.5, 1), chart(flown, "Propellant used").values(), strict=True):
        np.testing.assert_allclose(used["y"], np.minimum(newtons * used["x"] / (100 * 9.80665), 0.015), atol=1e-8)
    text = page_text(flown)
    top, _, each_craft = text.partition('id="each-craft"')
    assert "propellant used<strong>0.015 kg</strong>" in top
    assert 'tanks empty<strong>1</strong><span class="quiet">b<' in top
    assert f"<td>1 ({html.escape(MARKUP)})</td><td>law/mine.py:Mine</td><td>alive</td>" in each_craft
    assert ">0.0102<" in each_craft
    assert "<b id=x>" not in text
    assert "<b id=x>" not in "".join(chart(flown, "Propellant used"))


def test_links_are_the_neighbours_named_at_that_moment(flown):
    scene = embedded(flown, 'id="viewer"')
    living = {(0, 1), (0, 2), (1, 2)}
    assert links_at(scene, 0) == set()
    assert links_at(scene, 610) == living | {(0, 3), (1, 3), (2, 3)}
    assert links_at(scene, 700) == living


def test_a_law_that_names_no_neighbours_shows_the_links_that_delivered(scenario, tmp_path):
    overrides = {"law.names_neighbours": False, "duration": 40, "link.range": 45, "link.loss": 0, "fault": []}
    scene = embedded(reported(scenario, overrides, tmp_path), 'id="viewer"')
    assert links_at(scene, 20) == links_at(scene, 40) == {(0, 1), (0, 2), (0, 3)}


def test_reading_a_run_in_many_pieces_gives_the_same_page(scenario, tmp_path, monkeypatch):
    monkeypatch.setattr("orbitswarm.groundsim.record.recorder._FULL_ROWS", 150)
    monkeypatch.setattr("orbitswarm.groundsim.record.merging._GROUP_ROWS", 1)
    flown = reported(scenario, {"duration": 100, "law.names_neighbours": False, "link.delay": 7, "fault": []}, tmp_path)
    assert len(list(flown.pieces("links", None))) > 3
    whole = (tmp_path / "report.html").read_bytes()
    monkeypatch.setattr(source_run, "_PIECE_ROWS", 1)
    assert write_report(flown).read_bytes() == whole


@pytest.mark.slow
def test_thinning_a_series_in_pieces_keeps_its_peaks_and_its_gap(tmp_path, monkeypatch):
    law = """
    class Mine(Law):
        def step(self, obs):
            self.event("beat", "")

        class Scorer(Scorer):
            series = {"wave": "m"}

            def measure(self, truth):
                spikes = {1001: 9.0, 2003: -7.0}
                return {} if 400 < truth.t < 600 else {"wave": spikes.get(truth.t, math.sin(truth.t))}
    """
    scenario = write_scenario(tmp_path, "duration = 3000\nrecord.every = 2\ncraft = [{}, {position = [9, 0, 0]}]", law)
    flown = run(scenario, out=tmp_path / "run", inline=True, report=False)
    for part in [*flown.path.glob("series/*"), *flown.path.glob("events/*")]:
        pd.read_parquet(part).to_parquet(part, row_group_size=1501)
    monkeypatch.setattr(source_run, "_PIECE_ROWS", 1)
    write_report(flown)
    band, measured = chart(flown, "Wave").values()
    assert (np.nanmin(band["y"]), np.nanmax(band["y"])) == (-7, 9)
    for trace in (band, measured):
        drawn_s = 60 * trace["x"][np.isfinite(trace["y"])]
        assert not ((drawn_s > 410) & (drawn_s < 590)).any()
    assert 400 < 60 * measured["x"][np.isnan(measured["y"])].item() < 420
    assert "6,000 beat, 2 join" in page_text(flown)
    assert "400 of 3,001 rows" in page_text(flown)


@pytest.mark.slow
def test_the_command_writes_the_report_and_refuses_a_damaged_run(flown, tmp_path):
    copy = shutil.copytree(flown.path, tmp_path / "run", ignore=shutil.ignore_patterns("report.html"))
    assert cli("report", copy).returncode == 0
    written = (copy / "report.html").read_bytes()
    assert written == (flown.path / "report.html").read_bytes()
    (copy / "states" / "part-0000001.parquet").write_text("torn")
    refusal = cli("report", copy)
    assert refusal.returncode == 2
    assert "states/part-0000001.parquet" in refusal.stderr
    assert (copy / "report.html").read_bytes() == written


def test_the_browser_check_sees_errors_and_requests(driver, tmp_path):
    page = tmp_path / "page.html"
    page.write_text('<img src="absent.png"><script>const figuresDrawn = Promise.resolve(); oops()</script>')
    browser.open_page(driver, page)
    found = "\n".join(browser.problems(driver))
    assert "oops" in found
    assert f"request for {(tmp_path / 'absent.png').as_uri()}" in found


def test_the_slider_shows_the_recorded_states_with_no_error_or_request(driver, flown):
    points, _ = show_frame(driver, flown.path, Keys.HOME + Keys.RIGHT * 3)
    assert driver.find_element("id", "clock").text == "t = 15 s"
    states = flown.states.query("t == 15")
    np.testing.assert_allclose(points["craft"], states[["x", "y", "z"]], atol=1e-4)
    turned = Rotation.from_quat(states[["qx", "qy", "qz", "qw"]].to_numpy().copy()).as_matrix()
    for column, axis in enumerate("xyz"):
        pointing = points[f"body {axis}"][1::2] - points[f"body {axis}"][::2]
        np.testing.assert_allclose(pointing / np.linalg.norm(pointing[0]), turned[:, :, column], atol=1e-3)
    assert points["obstacles"].tolist() == [[0, 0, -40]]
    assert driver.execute_script(
        "return !!document.querySelector('#space canvas') && !document.querySelector('.no-webgl')"
    )
    assert browser.problems(driver) == []


def test_the_view_has_equal_axes_and_stays_on_the_living(driver, flown):
    points, layout = show_frame(driver, flown.path, Keys.END)
    low, high = np.array([layout[f"{axis}axis"]["range"] for axis in "xyz"]).T
    metres_per_side = (high - low) / [layout["aspectratio"][axis] for axis in "xyz"]
    assert metres_per_side == pytest.approx([metres_per_side[0]] * 3)
    assert len(points["craft"]) == 3
    assert ((low < points["craft"]) & (points["craft"] < high)).all()
    assert (high - low).max() < 200 < 4000 < -points["dead craft"][0, 1]
    assert "craft 3 is dead, out of view" in driver.find_element("id", "moment").text


@pytest.mark.slow
def test_play_moves_time_and_keeps_the_readers_camera(driver, flown):
    _, before = show_frame(driver, flown.path, Keys.HOME)
    space = driver.find_element("id", "space")
    driver.execute_script("arguments[0].scrollIntoView()", space)
    ActionChains(driver).click_and_hold(space).move_by_offset(60, 0).move_by_offset(60, 0).release().perform()
    driver.find_element("id", "play").click()
    WebDriverWait(driver, 300).until(lambda _: driver.find_element("id", "clock").text != "t = 0 s")
    driver.find_element("id", "slider").send_keys(Keys.RIGHT)
    assert driver.find_element("id", "play").text == "Play"
    assert abs(drawn_scene(driver)[1]["camera"]["eye"]["x"] - before["camera"]["eye"]["x"]) > 0.1
    assert browser.problems(driver) == []


@pytest.mark.slow
def test_ctrl_and_the_wheel_zoom_the_view_and_the_next_frame_keeps_it(driver, flown):
    def distance(layout):
        return math.dist(*([layout["camera"][point][axis] for axis in "xyz"] for point in ("eye", "center")))

    _, before = show_frame(driver, flown.path, Keys.HOME)
    over_the_view = ScrollOrigin.from_element(driver.find_element("id", "space"))
    ActionChains(driver).key_down(Keys.CONTROL).scroll_from_origin(over_the_view, 0, -300).key_up(
        Keys.CONTROL
    ).perform()
    WebDriverWait(driver, 60).until(lambda _: distance(drawn_scene(driver)[1]) < 0.8 * distance(before))
    assert distance(show_frame(driver, flown.path, Keys.END)[1]) < 0.8 * distance(before)
    assert browser.problems(driver) == []


def test_zooming_one_chart_zooms_them_all(driver, flown):
    visit(driver, flown.path)
    zoom = """
        const charts = [...document.querySelectorAll(".chart .figure")];
        return Plotly.relayout(charts[1], arguments[0]).then(() => charts.map((chart) => chart.layout.xaxis.range));
    """
    assert set(map(tuple, driver.execute_script(zoom, {"xaxis.range": [100, 200]}))) == {(100, 200)}
    assert set(map(tuple, driver.execute_script(zoom, {"xaxis.autorange": True}))) == {(0, 1000)}


def test_users_text_stays_text(driver, flown):
    visit(driver, flown.path)
    assert driver.title.startswith(MARKUP)
    assert not driver.find_elements("id", "x")
    for selector in ("h1", "h3", "td", "p.quiet", ".ytitle"):
        texts = driver.execute_script(
            "return [...document.querySelectorAll(arguments[0])].map((node) => node.textContent)", selector
        )
        assert MARKUP in texts, selector


def test_a_failed_run_shows_its_error_and_what_was_flown(scenario, tmp_path):
    with pytest.raises(RunFailed) as failure:
        run(scenario, {"law.fails_at": 12.0}, out=tmp_path, inline=True, report=False)
    write_report(failure.value.run)
    banner = page_text(failure.value.run).partition('id="viewer"')[0].partition('class="banner bad"')[2]
    assert "incomplete: it failed. Its record reaches t = 12 s of 1000 s" in banner
    assert html.escape(MARKUP) in banner
    assert embedded(failure.value.run, 'id="viewer"')["times"] == [0, 5, 10, 12]


@pytest.mark.parametrize("unwritten", ["", "states", "reference", "obstacles", "series links events telemetry", "*"])
def test_a_run_whose_groundsim_was_killed_says_so(flown, tmp_path, unwritten):
    copy = shutil.copytree(flown.path, tmp_path / "run")
    kept = {key: flown.summary[key] for key in ("format", "shell", "digest", "ticks", "t", "link_window", "units")}
    (copy / "summary.json").write_text(json.dumps(kept | {"status": "running", "metrics": {}}))
    for table in unwritten.split():
        for part in copy.glob(f"{table}/part-*"):
            pd.read_parquet(part)[:0].to_parquet(part)
    write_report(killed := open_run(copy))
    text = page_text(killed)
    assert "its groundsim was killed" in text
    assert "2 not measured" in text
    assert ("No states were recorded" in text) == (unwritten in ("states", "reference", "obstacles", "*"))


@pytest.mark.slow
@pytest.mark.parametrize("fault", [[], [{"kind": "kill", "craft": 0, "at": 0}]])
def test_one_craft_with_no_radio_alive_or_dead(driver, tmp_path, fault):
    (tmp_path / "one.toml").write_text("duration = 1\n[[craft]]\n")
    flown = reported(tmp_path / "one.toml", {"fault": fault}, tmp_path / "run")
    points, layout = show_frame(driver, flown.path, Keys.END)
    assert points["dead craft" if fault else "craft"].tolist() == [[0, 0, 0]]
    assert layout["xaxis"]["range"][0] < 0 < layout["xaxis"]["range"][1]
    assert "No packets were published" in page_text(flown)
    assert browser.problems(driver) == []


@pytest.mark.slow
def test_thirty_craft_for_16000_s_with_every_link_and_noisy_telemetry_stay_under_10_mb(scenario, tmp_path):
    overrides = swarm_of(30, duration=16000, tick=20) | {"record.every": 20, "swarm.mass": 100}
    flown = reported(scenario, overrides, tmp_path)
    assert len(flown.events) > 20_000
    assert (tmp_path / "report.html").stat().st_size < 10e6


@pytest.mark.slow
def test_three_hundred_craft_open_and_say_how_many_links_are_drawn(driver, scenario, tmp_path):
    reported(scenario, swarm_of(300, duration=4) | {"record.every": 1, "link.loss": 0}, tmp_path)
    points, _ = show_frame(driver, tmp_path, Keys.END)
    assert len(points["craft"]) == 300
    assert "44,850 neighbour links, the 2,000 shortest drawn" in driver.find_element("id", "moment").text
    assert (tmp_path / "report.html").stat().st_size < 10e6
    assert browser.problems(driver) == []
