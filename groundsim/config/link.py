"""`[link]`, `[link.budget]` and `[[link.override]]`."""

import itertools
import math
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from ...protocol.contract.radio_plan import LinkBudget, RadioPlan
from ...protocol.contract.settings import Settings, setting

_TRANSMITTER_KEYS = ("rate", "queue", "header")
_KEPT = "As in [link] if absent."


class _LinkChecks(Settings):
    @field_validator("loss", "burst_share", "burst_loss", mode="before", check_fields=False)
    @classmethod
    def _is_no_percentage(cls, value: Any) -> Any:
        if isinstance(value, int | float) and 1 < value <= 100:
            raise ValueError(f"it is a probability from 0 to 1; for {value:g}% write {value / 100:g}")
        return value


class LinkOverride(_LinkChecks):
    """Other values for some links, or for a while. Where several apply, the last listed wins."""

    src: int | None = setting(None, "", "Only links from this craft, and its transmitter.", ge=0)
    dst: int | None = setting(None, "", "Only links to this craft.", ge=0)
    craft: int | None = setting(None, "", "Links to and from this craft, and its transmitter.", ge=0)
    at: float = setting(0.0, "s", "When it starts to apply.", ge=0)
    until: float | None = setting(None, "s", "When it stops; never if absent.", gt=0)

    delay: float | None = setting(None, "s", _KEPT, ge=0)
    jitter: float | None = setting(None, "s", _KEPT, ge=0)
    loss: float | None = setting(None, "", _KEPT, ge=0, le=1)
    burst_share: float | None = setting(None, "", _KEPT, ge=0, lt=1)
    burst_length: float | None = setting(None, "packets", _KEPT, ge=1)
    burst_loss: float | None = setting(None, "", _KEPT, ge=0, le=1)
    range: float | None = setting(None, "m", _KEPT, gt=0)
    rate: float | None = setting(None, "bit/s", _KEPT, gt=0)
    queue: int | None = setting(None, "packets", _KEPT, ge=0, le=100_000)
    header: int | None = setting(None, "bytes", _KEPT, ge=0, le=65_536)

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.craft is not None and (self.src is not None or self.dst is not None):
            raise ValueError("give either craft, or src and dst, not both")
        if self.src is not None and self.src == self.dst:
            raise ValueError("src and dst are the same craft")
        if self.dst is not None and (shared := [key for key in _TRANSMITTER_KEYS if key in self.changes()]):
            raise ValueError(f"{shared[0]} belongs to a transmitter, which serves all its links; drop dst")
        if self.until is not None and self.until <= self.at:
            raise ValueError("until must be later than at")
        if not self.changes():
            raise ValueError("it changes nothing; give a value such as delay or loss")
        return self

    def changes(self) -> dict[str, float]:
        return self.model_dump(exclude_none=True, exclude={"src", "dst", "craft", "at", "until"})

    def covers(self, src: int, dst: int | None) -> bool:
        """Whether it applies to a link, or to the transmitter of `src` when `dst` is None."""
        return self.craft in (None, src, dst) and self.src in (None, src) and self.dst in (None, dst)

    def overlaps(self, other: "LinkOverride") -> bool:
        """Whether both apply to some link at some time."""
        if max(self.at, other.at) >= min(self.until or math.inf, other.until or math.inf):
            return False
        named = {craft for o in (self, other) for craft in (o.src, o.dst, o.craft) if craft is not None}
        # The negative ids stand for craft that neither names.
        return any(self.covers(*link) and other.covers(*link) for link in itertools.permutations({*named, -1, -2}, 2))


class BudgetSettings(Settings):
    """Loss from distance, rate and size: free-space loss, and the bit errors of BPSK. It needs `link.rate`."""

    frequency: float = setting(..., "Hz", "Of the carrier.", gt=0)
    power: float = setting(..., "W", "Of each transmitter.", gt=0)
    gain_db: float = setting(0.0, "dB", "Both antennas and the coding, less all losses.", ge=-300, le=300)
    noise_temperature: float = setting(290.0, "K", "Of the receiving system.", gt=0)


class LinkSettings(_LinkChecks):
    """The radio. A packet never arrives before the tick after it was published."""

    delay: float = setting(0.0, "s", "From the end of a transmission to its arrival.", ge=0)
    jitter: float = setting(0.0, "s", "More delay, uniform from 0 to this, per packet and receiver.", ge=0)
    loss: float = setting(0.0, "", "Chance of loss per packet and receiver, outside bursts.", ge=0, le=1)
    burst_share: float = setting(0.0, "", "Share of a link's packets that fall in a burst.", ge=0, lt=1)
    burst_length: float = setting(10.0, "packets", "Mean length of a burst (Gilbert-Elliott).", ge=1)
    burst_loss: float = setting(1.0, "", "Chance of loss inside a burst.", ge=0, le=1)
    range: float | None = setting(None, "m", "Unlimited if absent.", gt=0)
    rate: float | None = setting(None, "bit/s", "Of each transmitter; unlimited if absent.", gt=0)
    queue: int = setting(16, "packets", "How many may wait for a busy transmitter.", ge=0, le=100_000)
    header: int = setting(0, "bytes", "Added to each encoded packet, for framing and coding.", ge=0, le=65_536)
    medium: Literal["separate", "tdma", "aloha"] | None = setting(
        None, "", 'A channel for each craft ("separate", if absent), or one for all, which needs `rate`.'
    )
    slot: float | None = setting(None, "s", "tdma: each craft's turn, in order of id; 0.25 s if absent.", ge=1e-6)
    backoff: float | None = setting(
        None, "s", "aloha: the head of a queue waits up to this, uniformly; 1 s if absent.", ge=0
    )
    grazing_height: float | None = setting(
        None, "m", "In orbit, a path that passes nearer than this to the Earth is lost; 80 km if absent.", ge=0
    )
    budget: BudgetSettings | None = setting(None, "", "Distance and size cause no loss if absent.")
    override: tuple[LinkOverride, ...] = setting((), "", "Other values for some links or times.")

    @model_validator(mode="after")
    def _has_the_rate_it_needs(self) -> Self:
        if self.rate is None and self.medium in ("tdma", "aloha"):
            raise ValueError(f'medium = "{self.medium}" shares out air time, so it needs link.rate')
        if self.rate is None and self.budget:
            raise ValueError("a budget needs link.rate, which sets the energy of a bit")
        return self

    @model_validator(mode="after")
    def _bursts_are_possible(self) -> Self:
        for values in self.variants():
            check_bursts(values.burst_share, values.burst_length)
        # One override may give the share and another the length.
        bursty = [o for o in self.override if o.burst_share is not None or o.burst_length is not None]
        for earlier, later in itertools.combinations(bursty, 2):
            if (later.burst_share is None or later.burst_length is None) and earlier.overlaps(later):
                values = self.model_copy(update=earlier.changes() | later.changes())
                check_bursts(values.burst_share, values.burst_length)
        return self

    def variants(self) -> list["LinkSettings"]:
        """These settings alone, and with each override."""
        return [self, *(self.model_copy(update=override.changes()) for override in self.override)]

    def mean_loss(self) -> float:
        return (1 - self.burst_share) * self.loss + self.burst_share * self.burst_loss

    def slot_s(self) -> float:
        return (self.slot or 0.25) if self.medium == "tdma" else 0.0

    def backoff_s(self) -> float:
        return (1.0 if self.backoff is None else self.backoff) if self.medium == "aloha" else 0.0

    def grazing_height_m(self) -> float:
        return 80e3 if self.grazing_height is None else self.grazing_height

    def link_budget(self) -> LinkBudget | None:
        return self.budget and LinkBudget(**self.budget.model_dump())

    def plan(self) -> RadioPlan | None:
        """None if no transmitter ever has a rate."""
        if not (limited := [link for link in self.variants() if link.rate]):
            return None
        rate, header = min(link.rate or math.inf for link in limited), max(link.header for link in self.variants())
        return RadioPlan(rate, header, self.medium or "separate", self.slot_s(), self.backoff_s())


def check_bursts(share: float, length: float) -> None:
    # Bursts are at least one packet apart, so short ones cannot cover most of the traffic.
    if share > length * (1 - share) + 1e-12:
        raise ValueError(f"burst_share = {share:g} needs a burst_length of at least {share / (1 - share):.3g}")
