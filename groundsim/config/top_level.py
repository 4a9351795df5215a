"""The top level of a scenario, less its law."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Self

from pydantic import field_validator, model_validator

from ...protocol.contract import limits
from ...protocol.contract.settings import Settings, setting
from ...protocol.maths.ticks import first_tick_at, last_tick_at
from .environment import Environment, ObstacleSettings, SensorSettings
from .fault import FaultSettings
from .link import LinkSettings
from .monitoring import AgentSettings, Expectation, RecordSettings
from .swarm import CraftSettings, SafetySettings, SwarmSettings

DEFAULT_EPOCH = datetime(2000, 1, 1, 12, tzinfo=UTC)


class WorldSettings(Settings):
    seed: int = setting(1, "", "Keys every random stream.", ge=0, lt=2**63)
    duration: float = setting(..., "s", "Simulated time, rounded up to whole ticks.", gt=0)
    tick: float = setting(1.0, "s", "Between sensor readings; a command is held over it.", ge=1e-6, le=86400)
    epoch: datetime = setting(
        DEFAULT_EPOCH, "UTC", "The date at t = 0, from which t counts SI seconds. If absent, an ephemeris gives it."
    )
    environment: Environment = setting(Environment(), "", "Forces and axes.")
    swarm: SwarmSettings = setting(SwarmSettings(), "", "Defaults for every craft.")
    craft: tuple[CraftSettings, ...] = setting((), "", "The craft, by id.", max_length=limits.MAX_CRAFT)
    sensors: SensorSettings = setting(SensorSettings(), "", "Range and noise.")
    safety: SafetySettings | None = setting(None, "", "No filter if absent.")
    obstacle: tuple[ObstacleSettings, ...] = setting((), "", "Things to avoid.", max_length=1000)
    link: LinkSettings = setting(LinkSettings(), "", "The radio.")
    fault: tuple[FaultSettings, ...] = setting((), "", "Scheduled faults.")
    agents: AgentSettings = setting(AgentSettings(), "", "Timeouts.")
    record: RecordSettings = setting(RecordSettings(), "", "What is kept.")
    expect: tuple[Expectation, ...] = setting((), "", "Bounds on metrics.")

    @field_validator("epoch")
    @classmethod
    def _in_utc(cls, epoch: datetime) -> datetime:
        return epoch.astimezone(UTC) if epoch.tzinfo else epoch.replace(tzinfo=UTC)

    @model_validator(mode="after")
    def _has_craft_and_an_end(self) -> Self:
        if not self.craft and self.swarm.count is None:
            raise ValueError("there are no craft; list [[craft]] tables, or set swarm.count and swarm.scatter")
        if self.craft and self.swarm.count not in (None, len(self.craft)):
            raise ValueError(f"swarm.count is {self.swarm.count}, but {len(self.craft)} craft are listed")
        if self.duration / self.tick > limits.MAX_TICKS:
            raise ValueError(
                f"duration / tick is {self.duration / self.tick:.3g} ticks; the limit is {limits.MAX_TICKS:,}"
            )
        return self

    @property
    def count(self) -> int:
        return len(self.craft) or self.swarm.count or 0

    @property
    def last_tick(self) -> int:
        return max(1, self.tick_at(self.duration))

    def check_ids(self, key: str, named: Iterable[object]) -> None:
        for craft in named:
            if isinstance(craft, int) and not 0 <= craft < self.count:
                raise SettingsError(f"{key}: there is no craft {craft}; ids run from 0 to {self.count - 1}")

    def tick_at(self, time_s: float) -> int:
        """The first tick at or after a time. Times far beyond any run's end are all alike."""
        return first_tick_at(min(time_s, self._far_s), self.tick)

    def ticks_in(self, from_s: float, until_s: float | None, with_end: bool = False) -> range:
        """The ticks whose times lie in a span: the one rule for faults, overrides and windows.

        A fault or an override is over at its end, so that tick is left out. A window is read `with_end`.
        """
        end_s = self._far_s if until_s is None else min(until_s, self._far_s)
        return range(self.tick_at(from_s), last_tick_at(end_s, self.tick) + 1 if with_end else self.tick_at(end_s))

    @property
    def _far_s(self) -> float:
        return 2 * limits.MAX_TICKS * self.tick


class SettingsError(ValueError):
    """A scenario's tables are each valid but do not fit together. The message starts with the key."""
