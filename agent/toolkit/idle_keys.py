"""Warnings for a law's `check`, about keys that are set but can never take effect."""

from collections.abc import Iterator, Mapping
from typing import Any

from ...protocol.contract.settings import Settings


def unused(params: Settings, keys: str, because: str, defaults: Mapping[str, Any] | None = None) -> Iterator[str]:
    """`keys` are separated by spaces. One at its default passes, since a stored scenario writes every key out."""
    fields, defaults = type(params).model_fields, defaults or {}
    if idle := [key for key in keys.split() if getattr(params, key) != defaults.get(key, fields[key].default)]:
        yield f"{', '.join(idle)} {'have' if len(idle) > 1 else 'has'} no effect, because {because}"


def never_elapse(params: Settings, keys: str, duration_s: float) -> Iterator[str]:
    """For keys that are spans of time, such as a timeout."""
    for key in keys.split():
        if (span_s := getattr(params, key)) is not None and span_s >= duration_s:
            yield from unused(params, key, f"the run ends at {duration_s:g} s, before {span_s:g} s can pass")
