"""A law's misuse of its interface."""

from ...protocol.contract.limits import MAX_NAME_CHARS


class LawError(Exception):
    """A law broke a rule of the Law interface. It fails the run like any other error in a law."""


def check_name(name: object, role: str) -> None:
    if type(name) is not str or not 0 < len(name) <= MAX_NAME_CHARS or not name.isprintable():
        raise LawError(f"{role} must be printable text of 1 to {MAX_NAME_CHARS} characters, not {name!r}")
