"""What a report holds, read without a browser."""

import base64
import json
import re

import numpy as np

from orbitswarm.launch import run
from orbitswarm.launch.report import write_report


def reported(scenario, overrides, out):
    flown = run(scenario, overrides, out=out, inline=True, report=False)
    write_report(flown)
    return flown


def page_text(flown):
    """The page without its scripts."""
    return re.sub(r"<script.*?</script>", "", (flown.path / "report.html").read_text(), flags=re.S)


def unpacked(content):
    return np.frombuffer(base64.b64decode(content["bdata"]), content["dtype"]) if "bdata" in content else content


def embedded(flown, before, skip=0):
    """The data of the first JSON script after some markup, or of a later one."""
    page = (flown.path / "report.html").read_text().partition(before)[2]
    return json.loads(re.findall(r'type="application/json"[^>]*>(.*?)</script>', page)[skip], object_hook=unpacked)


def chart(flown, title):
    return {trace.get("name"): trace for trace in embedded(flown, f"<h3>{title}</h3>")["data"]}
