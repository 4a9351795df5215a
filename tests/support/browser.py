"""Opens our pages in headless Chromium, and says what went wrong in them."""

import json
import os
import shutil
import tempfile
import warnings
from contextlib import contextmanager
from pathlib import Path

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service

_FLAGS = (
    "--headless",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    # No name resolves, so neither the browser nor a page can reach another machine by one.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    # WebGL in software, for a machine with no graphics card.
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--disable-gpu-compositing",
    "--disable-gpu-rasterization",
    "--disable-dev-shm-usage",
    "--window-size=1280,1000",
)
_PATIENCE_S = 300


@contextmanager
def chromium(*flags):
    """A selenium driver with a fresh profile. Skips the test, with a warning, if there is no Chromium."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    driver_path = shutil.which("chromedriver")
    if not browser or not driver_path:
        reason = "browser tests skipped: chromium and chromedriver are not both on PATH"
        warnings.warn(reason, stacklevel=1)
        pytest.skip(reason)
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile, pytest.MonkeyPatch.context() as patch:
        patch.setenv("SE_OFFLINE", "true")
        patch.setenv("SE_AVOID_STATS", "true")
        for flag in (*_FLAGS, *flags, f"--user-data-dir={profile}", *(["--no-sandbox"] if os.geteuid() == 0 else [])):
            options.add_argument(flag)
        with webdriver.Chrome(options, Service(driver_path)) as driver:
            driver.set_script_timeout(_PATIENCE_S)
            yield driver


def open_page(driver, path):
    """Load a page written by `write_page`, and wait until its figures are drawn."""
    driver.get("about:blank")
    problems(driver)
    driver.get(Path(path).absolute().as_uri())
    driver.execute_script("return figuresDrawn.then(() => null)")


def problems(driver):
    """The console's errors, and requests for anything but the page itself, since it was opened or last asked."""
    found = [entry["message"] for entry in driver.get_log("browser") if entry["level"] == "SEVERE"]
    page = driver.current_url
    for entry in driver.get_log("performance"):
        message = json.loads(entry["message"])["message"]
        if message["method"] == "Network.requestWillBeSent":
            url = message["params"]["request"]["url"]
            if url != page and not url.startswith(("data:", "blob:")):
                found.append(f"request for {url}")
    return found
