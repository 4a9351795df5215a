"""An inline run that flies in a thread, for a test to interfere with."""

import contextlib
import threading

from orbitswarm.launch.live.injection import open_when_started
from orbitswarm.launch.results.new_folder import new_run_folder
from orbitswarm.launch.scenario.checking import check_scenario
from orbitswarm.launch.scenario.portable import law_sources, write_law_sources
from orbitswarm.launch.shells.inline import fly_inline
from support.rig import NOISY, TETHER

ENDLESS = NOISY | {"duration": 1e7}


@contextlib.contextmanager
def flying(folder, overrides=None, pace=50, scenario=TETHER):
    """The run is interrupted on leaving the block."""
    checked, stop = check_scenario(scenario, ENDLESS | (overrides or {})), threading.Event()
    write_law_sources(law_sources(checked), new_run_folder("", folder))
    thread = threading.Thread(target=fly_inline, args=(checked, folder, None, lambda _: stop.is_set(), pace))
    thread.start()
    try:
        yield open_when_started(folder)
    finally:
        stop.set()
        thread.join()
