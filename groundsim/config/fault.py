"""`[[fault]]`."""

from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from ...protocol.contract.settings import Settings, setting
from ...protocol.maths.arrays import Vector

FaultKind = Literal["kill", "restart", "freeze", "outage", "partition", "thruster"]

# Each kind's required keys, then its optional ones.
_KEYS: dict[str, tuple[set[str], set[str]]] = {
    "kill": ({"craft"}, set()),
    "restart": ({"craft"}, set()),
    "freeze": ({"craft"}, {"duration"}),
    "outage": ({"craft"}, {"duration", "peer"}),
    "partition": ({"groups"}, {"duration"}),
    "thruster": ({"craft"}, {"duration", "mode", "factor", "force"}),
}


class FaultSettings(Settings):
    """Something that goes wrong. Faults at one tick happen in the order listed."""

    kind: FaultKind = setting(..., "", "What happens.")
    at: float | tuple[float, float] = setting(..., "s", "When, or [earliest, latest] to draw it from the seed.")
    craft: int | Literal["random", "previous"] | None = setting(
        None, "", 'An id; "random" draws one from the seed; "previous" is the victim of the fault above.'
    )
    duration: float | None = setting(
        None, "s", "Of a freeze, outage, partition or thruster fault; to the end if absent.", gt=0
    )
    peer: int | None = setting(None, "", "Outage: cut only the link with this craft, both ways.", ge=0)
    groups: tuple[tuple[int, ...], ...] | None = setting(
        None, "", "Partition: lists of ids that cannot hear each other. Craft not listed form one more group."
    )
    mode: Literal["dead", "weak", "stuck"] | None = setting(None, "", 'Thruster: "dead" if absent.')
    factor: float | None = setting(None, "", "Weak thruster: the share of the force that it gives.", ge=0, le=1)
    force: Vector | None = setting(None, "N", "Stuck thruster: its force; the last applied if absent.")
    unplanned: str | None = setting(None, "", "Why it happened, where a run wrote the fault down itself.")

    @field_validator("craft", mode="before")
    @classmethod
    def _names_a_victim(cls, craft: Any) -> Any:
        text = str(craft).lower().removesuffix(".0")
        if craft is not None and not text.isdigit() and text not in ("random", "previous"):
            raise ValueError('it must be a craft id (0 or more), "random" or "previous"')
        return craft

    @field_validator("at")
    @classmethod
    def _is_a_time(cls, at: float | tuple[float, float]) -> float | tuple[float, float]:
        earliest, latest = at if isinstance(at, tuple) else (at, at)
        if not 0 <= earliest <= latest:
            raise ValueError("it must be a time of 0 or more, or [earliest, latest]")
        return at

    @model_validator(mode="after")
    def _has_the_keys_of_its_kind(self) -> Self:
        required, optional = _KEYS[self.kind]
        given = set(self.model_dump(exclude_none=True)) - {"kind", "at", "unplanned"}
        if missing := required - given:
            raise ValueError(f"a {self.kind} fault needs `{missing.pop()}`")
        if stray := sorted(given - required - optional):
            allowed = ", ".join(["at", *sorted(required | optional)])
            raise ValueError(f"`{stray[0]}` has no meaning in a {self.kind} fault; allowed: {allowed}")
        if (self.mode == "weak") != (self.factor is not None):
            raise ValueError('`factor` and mode = "weak" go together')
        if self.force is not None and self.mode != "stuck":
            raise ValueError('`force` needs mode = "stuck"')
        members = [craft for group in self.groups or () for craft in group]
        if self.groups is not None and (not members or len(members) != len(set(members))):
            raise ValueError("groups must list at least one craft, and none twice")
        return self
