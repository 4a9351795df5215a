"""A whole scenario: the world's tables, the law, and what names and describes it."""

import copy
from datetime import UTC, datetime
from typing import Any

from pydantic import ConfigDict, field_validator

from ...groundsim.config.top_level import WorldSettings
from ...protocol.contract.settings import Settings, setting

SCENARIO_FORMAT = 1


class LawSettings(Settings):
    """The formation law. Every key but `name` is one of the law's own parameters."""

    model_config = ConfigDict(extra="allow")

    name: str = setting(
        "coast",
        "",
        "A built-in law, `file.py:Class` (relative to the scenario), `module:Class` or an entry point.",
    )

    @property
    def params(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Scenario(WorldSettings):
    """A scenario file. `load_scenario` gives one, checked and with its defaults filled in."""

    format: int = setting(SCENARIO_FORMAT, "", "The version of this file format.")
    name: str = setting("scenario", "", "Names the run's folder and report; the file's name if absent.")
    description: str = setting("", "", "What the scenario shows.")
    epoch: datetime = setting(
        datetime(2000, 1, 1, 12, tzinfo=UTC), "UTC", "The date at t = 0. Only exported ephemerides use it."
    )
    law: LawSettings = setting(LawSettings(), "", "The formation law and its parameters.")

    @field_validator("epoch")
    @classmethod
    def _in_utc(cls, epoch: datetime) -> datetime:
        return epoch.astimezone(UTC) if epoch.tzinfo else epoch.replace(tzinfo=UTC)

    def tables(self) -> dict[str, Any]:
        """The scenario as plain data that TOML or JSON can hold."""
        tables = self.model_dump(mode="json", exclude_none=True, exclude={"law"})
        tables["law"] = {"name": self.law.name, **copy.deepcopy(self.law.params)}  # JSON would lose an infinity
        leading = {key: tables[key] for key in ("format", "name", "description")}
        return leading | {key: value for key, value in tables.items() if value != []}
