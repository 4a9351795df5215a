"""The live page: its server over real sockets, and the page itself in Chromium."""

import contextlib
import json
import os
import re
import signal
import socket
from urllib.parse import urlsplit

import aiohttp
import numpy as np
import pandas as pd
import psutil
import pytest
from selenium.webdriver.common.keys import Keys
from support import ORBITSWARM, browser, cli, write_scenario
from support.flying import flying
from support.hosts import summary_of, wait_for, wait_for_flight
from support.rig import NOISY, TETHER, fault, replays

from orbitswarm.launch import InputError, run
from orbitswarm.launch.live.history import COLUMNS, History
from orbitswarm.launch.live.listening import Listener
from orbitswarm.launch.live.run_view import RunView
from orbitswarm.launch.live.web import PageServer
from orbitswarm.launch.results.run_folder import open_run

KILL = {"kind": "kill", "craft": 1}
MARKUP = '<img id="x" src=x onerror="oops()"></script>{0}'


@contextlib.asynccontextmanager
async def served(flown):
    """A client of the run's page, and the query that holds the token."""
    listener = Listener.open(None)
    server, url = PageServer(flown, listener), urlsplit(listener.url)
    await server.start()
    try:
        async with aiohttp.ClientSession(f"http://{url.netloc}") as client:
            yield client, url.query
    finally:
        await server.close()


async def follow(page, state, until):
    while not until(state):
        state |= await page.receive_json()
        await page.send_str("next")


async def test_a_request_without_the_token_or_from_another_host_or_origin_is_refused(tmp_path):
    with flying(tmp_path) as flown:
        async with served(flown) as (client, token):
            strangers = [
                ("", {}),
                (token[:-1], {}),
                ("token=é", {}),
                (token, {"Host": "rebound.example"}),
                (token, {"Host": "127.0.0.1.rebound.example"}),
                (token, {"Origin": "http://other.example"}),
                (token, {"Origin": "http://127.0.0.1:1"}),
                (token, {"Origin": "null"}),
            ]
            for query, headers in strangers:
                for method, path in (("GET", "/"), ("GET", "/state"), ("POST", "/inject"), ("GET", "/absent")):
                    async with client.request(method, f"{path}?{query}", headers=headers, json=KILL) as response:
                        assert response.status == 403, (path, query, headers)
            assert "fault" not in flown.scenario
            for body, status in ((b"{", 400), (b'{"kind": "kill", "craft": 9}', 400), (json.dumps(KILL), 200)):
                async with client.post(f"/inject?{token}", data=body) as response:
                    assert response.status == status
            assert len(flown.scenario["fault"]) == 1


def test_it_listens_on_loopback_and_names_a_port_that_is_taken():
    with (listener := Listener.open(None)).socket:
        host, port = listener.socket.getsockname()
        assert host == "127.0.0.1"
        with pytest.raises(InputError, match=f"port {port} of 127.0.0.1: Address already in use"):
            Listener.open(port)


async def test_two_pages_follow_a_run_to_its_end_and_one_that_stalls_is_sent_nothing_meanwhile(tmp_path):
    state = {}
    async with contextlib.AsyncExitStack() as pages:
        with flying(tmp_path) as flown:
            client, token = await pages.enter_async_context(served(flown))
            page, stalled = [await client.ws_connect(f"/state?{token}") for _ in range(2)]
            await follow(page, state, lambda s: len(s.get("charts", ())) == 4 and "scene" in s)
            await client.post(f"/inject?{token}", json=KILL)
            await follow(page, state, lambda s: s["craft"][1] == "dead")
            assert state["status"]["flying"]
            assert "craft 1 died (injected)" in [event["text"] for event in state["events"]]
        await follow(page, state, lambda s: "final" in s)
        messages = [await stalled.receive_json() for _ in range(2)]
    assert "it was interrupted" in state["status"]["text"]
    assert messages[1]["status"] == state["status"]
    assert state["scene"]["times"][-1] == open_run(tmp_path).summary["t"]
    assert replays(open_run(tmp_path))


def test_the_charts_of_a_finished_run_agree_with_its_metrics(tmp_path):
    overrides = NOISY | {"duration": 125, "record.every": 7, "link.delay": 3, "fault": [fault("kill", 1, 40)]}
    view = RunView(flown := run(TETHER, overrides, out=tmp_path, inline=True, report=False))
    while not view.is_final:
        view.update()
    lines = {line["name"]: line["y"] for chart in view.state["charts"] for line in chart["lines"]}
    assert np.nanmax(lines["shape error"]) == flown.metrics["shape_error_max"]
    assert np.nanmin(lines["living craft"]) == flown.metrics["closest_approach"]
    assert np.nanmin(lines["to a wreck"]) == flown.metrics["closest_wreck_approach"]
    assert view.state["charts"][0]["latest"] == flown.metrics["shape_error"]
    rate = np.average(lines["received per craft"], weights=[10] * 12 + [5])
    assert rate == pytest.approx(flown.metrics["delivered_bit_rate"], rel=0.01)
    # The wreck is one of each sender's four subscribers.
    assert lines["packets lost"][5:12].mean() == pytest.approx(100 * (1 - 0.8 * 3 / 4), abs=5)
    assert view.state["craft"] == ["", "dead", "", "", ""]


def test_the_history_keeps_its_size_and_every_peak_however_long_the_run():
    history = History({"tick": 1.0, "swarm": {"count": 2}}, window_s=10.0)
    for t in np.arange(100_000.0).reshape(10, -1):
        error = np.where(t == 12_345, 9.0, 1.0)
        rows = {"t": t, "name": "shape_error", "value": error, "low": error, "high": error, "craft": 0, "kind": "note"}
        rows |= {"src": 0, "dst": 1, "sent": 4, "delivered": 3, "lost": 1, "bytes": 40, "detail": ""}
        for table, columns in COLUMNS.items():
            history.add(table, pd.DataFrame(rows)[columns].iloc[:: 10 if table == "links" else 1])
    shape, rate, lost = (chart["lines"][0]["y"] for chart in history.charts(100_000, closed=True))
    assert len(shape) <= 601 and len(rate) <= 81 and len(history.events()) == 60
    assert shape.max() == 9 and set(lost) == {25} and set(rate) == {8 * 30 / 10 / 2}


@pytest.fixture(scope="module")
def driver():
    with browser.chromium("--window-size=900,600") as opened:
        yield opened


def visit(driver, part):
    part.wait_to_say("token=")
    driver.get(re.search(r"http://\S+", part.output)[0])


def button(driver, label):
    return wait_for(lambda: driver.find_elements("css selector", f'[aria-label="{label}"]:enabled'), label)[0]


def wait_to_show(driver, selector, text):
    script = "return document.querySelector(arguments[0]).textContent"
    wait_for(lambda: text in driver.execute_script(script, selector), repr(text))


def errors(driver):
    return [entry["message"] for entry in driver.get_log("browser") if entry["level"] == "SEVERE"]


@pytest.mark.slow
def test_a_click_kills_a_craft_the_mesh_closes_another_restarts_it_and_the_run_replays(driver, parts):
    options = ["--set=duration=1e6", "--set=fault=[]", "--set=expect=[]", "--pace=40", "--no-report", "--no-browser"]
    launcher = parts.start(*ORBITSWARM, "run", "demo", "--watch", "--out", parts.run, *options)
    pids = wait_for_flight(parts.run)
    family = psutil.Process(launcher.process.pid).children(recursive=True)
    wait_for(lambda: summary_of(parts.run)["t"] > 100, "the mesh to form")
    visit(driver, launcher)

    def drawn(name):
        script = "return space.data?.filter((t) => t.name === arguments[0] && t.visible).flatMap((t) => t.x)"
        return driver.execute_script(script, name) or []

    button(driver, "Kill craft 5").click()
    restart = button(driver, "Restart craft 5")
    wait_for(lambda: not psutil.pid_exists(pids["5"]), "its process to go")
    wait_to_show(driver, "#events", "craft 5 died (injected)")
    wait_for(lambda: drawn("dead craft") and not drawn("links to the dead"), "the mesh to let go of the wreck")
    assert len(drawn("craft")) == 7 and len(drawn("neighbour links")) >= 3 * 7

    restart.send_keys(Keys.ENTER)
    button(driver, "Kill craft 5")
    wait_to_show(driver, "#events", "hears craft 5 again")
    assert psutil.pid_exists(json.loads((parts.run / "pids.json").read_text())["5"])

    launcher.process.send_signal(signal.SIGINT)
    launcher.ends(130)
    wait_to_show(driver, "#status", "The run has ended: it was interrupted")
    assert not driver.find_elements("css selector", "#craft button:enabled")
    assert not any(process.is_running() for process in family)
    assert errors(driver) == []
    death, back = open_run(parts.run).summary["faults"]
    assert 0 < death["whole_after"] < back["at"] - death["at"]
    assert "identical, bit for bit" in cli("replay", parts.run).stdout


@pytest.mark.slow
def test_the_browser_is_refused_without_the_token_shows_a_laws_text_as_text_and_says_when_the_run_dies(driver, parts):
    law = f"""
        class Mine(Law):
            def step(self, obs):
                self.event("note", {MARKUP!r})
    """
    tables = f"name = '{MARKUP}'\nduration = 1e6\nswarm = {{count = 2, scatter = 50}}"
    scenario = write_scenario(parts.folder, tables, law)
    launcher = parts.start(*ORBITSWARM, "run", scenario, "--inline", "--pace=2", "--out", parts.run)
    launcher.wait_to_say("recording in")
    watch = parts.start(*ORBITSWARM, "watch", parts.run, "--no-browser")
    visit(driver, watch)
    address = urlsplit(driver.current_url)
    driver.get(f"http://{address.netloc}/")
    assert driver.find_element("tag name", "body").text.startswith("refused")
    # This page has the server's own origin, and still no token.
    post = "return fetch('/inject', {method: 'POST', body: arguments[0]}).then((response) => response.status)"
    assert driver.execute_script(post, json.dumps(KILL)) == 403
    errors(driver)

    visit(driver, watch)
    wait_to_show(driver, "#events", f"craft 0 reports note: {MARKUP}")
    assert driver.find_element("id", "name").text == MARKUP and not driver.find_elements("id", "x")
    button(driver, "Freeze craft 1").click()
    wait_to_show(driver, "#craft", "frozen")
    assert errors(driver) == []

    os.kill(launcher.process.pid, signal.SIGKILL)
    wait_to_show(driver, "#status", "The run has died")
    watch.process.send_signal(signal.SIGINT)
    watch.ends(0)
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection((address.hostname, address.port))
