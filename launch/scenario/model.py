"""A whole scenario: the world's tables, the law, and what names and describes it."""

import copy
import math
from typing import Any, NamedTuple, Self

from pydantic import PrivateAttr, model_validator

from ...agent.loader.law_code import SHARED
from ...groundsim.config.swarm import LawSettings
from ...groundsim.config.top_level import WorldSettings
from ...protocol.contract.settings import Settings, setting

SCENARIO_FORMAT = 1


class Draw(NamedTuple):
    """A scenario's tables on either side of drawing its dispersions."""

    before: dict[str, Any]
    after: dict[str, Any]


class Dispersion(Settings):
    """A key whose value is drawn from the seed. A draw outside the key's bounds is drawn again."""

    key: str = setting(..., "", "Any numeric key. `*` draws for each entry of a list apart, as in `craft.*.mass`.")
    sigma: float | tuple[float, ...] | None = setting(
        None, "the key's", "Add Gaussian error of this standard deviation: one number, or one for each element."
    )
    range: tuple[float, float] | None = setting(None, "the key's", "Or draw it uniformly from [low, high].")

    @model_validator(mode="after")
    def _has_one_distribution(self) -> Self:
        if (self.sigma is None) == (self.range is None):
            raise ValueError("give either `sigma` or `range`")
        if any(sigma < 0 for sigma in (self.sigma if isinstance(self.sigma, tuple) else [self.sigma or 0])):
            raise ValueError("sigma cannot be negative")
        if self.range and not 0 <= self.range[1] - self.range[0] < math.inf:
            raise ValueError("range must be [low, high]")
        return self


class Scenario(WorldSettings):
    """A scenario file. `load_scenario` gives one, checked and with its defaults filled in."""

    format: int = setting(SCENARIO_FORMAT, "", "The version of this file format.")
    name: str = setting("scenario", "", "Names the run's folder and report; the file's name if absent.")
    description: str = setting("", "", "What the scenario shows.")
    law: LawSettings = setting(LawSettings(), "", "The formation law and its parameters.")
    disperse: tuple[Dispersion, ...] = setting((), "", "Keys to draw from the seed.", max_length=1000)

    _draw: Draw | None = PrivateAttr(None)

    def laws(self) -> dict[int, LawSettings]:
        """That of `[law]` under SHARED, and then each craft's own by its id."""
        return {SHARED: self.law} | {index: craft.law for index, craft in enumerate(self.craft) if craft.law}

    def tables(self) -> dict[str, Any]:
        """The scenario as plain data that TOML or JSON can hold."""
        tables = self.model_dump(mode="json", exclude_none=True, exclude={"law": True, "craft": {"__all__": {"law"}}})
        for craft, law in self.laws().items():
            # Copied, since JSON would lose an infinity.
            holder_of_law(tables, craft)["law"] = {"name": law.name, **copy.deepcopy(law.params)}
        leading = {key: tables[key] for key in ("format", "name", "description")}
        return leading | {key: value for key, value in tables.items() if value != []}

    @property
    def draw(self) -> Draw | None:
        return self._draw

    def remember(self, draw: Draw | None) -> None:
        """Keep what this scenario was drawn from, for another seed to draw from too."""
        self._draw = draw

    def undrawn_tables(self) -> dict[str, Any]:
        """With `disperse` and the nominal values. What has been changed since the draw stays as it is now."""
        return _undo(self.tables(), *copy.deepcopy(self._draw)) if self._draw else self.tables()


def law_key(craft: int) -> str:
    return "law" if craft == SHARED else f"craft[{craft}].law"


def holder_of_law(tables: dict[str, Any], craft: int) -> dict[str, Any]:
    return tables if craft == SHARED else tables["craft"][craft]


def _undo(now: Any, before: Any, after: Any) -> Any:
    if now == after:
        return before
    if isinstance(now, dict) and isinstance(after, dict):
        before = before or {}
        undone = {key: _undo(now.get(key), before.get(key), after.get(key)) for key in now | before}
        return {key: value for key, value in undone.items() if value is not None}
    if isinstance(now, list) and isinstance(after, list) and len(now) == len(after):
        # Only the draw may have listed it, as it does the craft of a `swarm.count`.
        return list(map(_undo, now, before or [{} if isinstance(item, dict) else item for item in after], after))
    return now
