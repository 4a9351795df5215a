"""Keeping a user's names, text and errors apart from ours."""

import re
import traceback

WORLD_EVENTS = frozenset(
    {"join", "death", "restart", "collision", "neighbours", "empty"}
    | {"freeze", "thaw", "outage", "outage_end", "partition", "heal", "thruster", "thruster_end"}
)
# The ground takes note of these two kinds of event, and does not record them.
WATCHING = "watching"
"""An agent's word that it will report `silent` craft."""
OVERRIDDEN = "safety_override"
"""The filter's word, at each step that it steers, of how far: the size of its change, and the force added, in N."""
NOTICES = (WATCHING, OVERRIDDEN)
BUILT_IN_EVENTS = WORLD_EVENTS | {"silent", "heard", "safety", "safety_breach", *NOTICES}

# Control codes, marks that turn the direction of text, and halves of broken characters.
_UNPRINTABLE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_OUR_MODULE = re.compile(r"orbitswarm\.(?!agent\.laws\.)|importlib\b")


def as_laws_own(name: str) -> str:
    """What a law's event or metric is called where its name is one of ours."""
    return f"law.{name}"


def printable(text: object, keep_lines: bool = False) -> str:
    """So that a terminal or a page only shows it: a tab or line break is a space, and other codes a question mark."""
    shown = _UNPRINTABLE.sub("?", str(text).replace("\t", " "))
    return shown if keep_lines else shown.replace("\n", " ")


def users_traceback(error: BaseException) -> str:
    """From the first frame of the user's code. Empty if there is none."""
    frames = error.__traceback__
    while frames and _OUR_MODULE.match(frames.tb_frame.f_globals.get("__name__", "")):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)) if frames else ""
