"""`[record]`, `[agents]` and `[[expect]]`: how a run is watched and judged."""

from typing import Literal, Self

from pydantic import model_validator

from ...protocol.contract.settings import Settings, setting


class RecordSettings(Settings):
    """What the run folder keeps. Metrics always use every tick."""

    every: float = setting(1.0, "s", "Between recorded states, rounded up to whole ticks.", gt=0)
    link_window: float | None = setting(
        None, "s", "The span of a row in `links/`; ten ticks, up to 60 s, if absent.", gt=0, le=60
    )
    formed_within: float | None = setting(
        None, "m", "The shape error that counts as recovered from a fault; the law's own if absent.", gt=0
    )


class AgentSettings(Settings):
    """Patience with the agents' processes."""

    timeout: float = setting(
        10.0, "s", "Wall time after which a silent agent is declared dead; 0 waits for ever.", ge=0, le=1e6
    )
    join_timeout: float = setting(
        120.0, "s", "Wall time to wait for every agent to join; 0 waits for ever.", ge=0, le=1e6
    )
    hold: float | None = setting(
        None, "s", "Real time: how long a late agent's command is held; five of its periods if absent.", ge=0
    )


class Expectation(Settings):
    """A bound on a metric. `verify` fails on it, and `run` prints it."""

    metric: str = setting(..., "", "A metric of the summary, or a series if `statistic` is given.")
    min: float | None = setting(None, "", "The least allowed.")
    max: float | None = setting(None, "", "The most allowed.")
    statistic: Literal["max", "min", "mean", "rms", "final"] | None = setting(
        None, "", "Taken over a series at every tick from `after` to `until`."
    )
    after: float | None = setting(None, "s", "Start of the statistic's window; 0 if absent.", ge=0)
    until: float | None = setting(
        None, "s", "End of the window; the end if absent. A run that stops sooner does not measure it.", ge=0
    )
    label: str | None = setting(None, "", "A name to show in place of the metric's.")
    published: float | str | None = setting(
        None, "", "The paper's figure, judged if it has a `tolerance`; or its claim in words, judged only by a bound."
    )
    tolerance: float | None = setting(
        None, "", "How far ours may be from the `published` number and agree, in the metric's unit.", ge=0
    )
    published_min: float | None = setting(None, "", "The least that agrees, where the paper gives a bound.")
    published_max: float | None = setting(None, "", "The most that agrees, where the paper gives a bound.")
    reproduced: bool = setting(
        True, "", "False where ours must not count as agreeing, whatever it measures. True claims nothing."
    )
    note: str | None = setting(None, "", "Why it differs, or anything else that a reader should know.")

    @model_validator(mode="after")
    def _can_fail_and_can_pass(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max")
        if self.after is not None and self.statistic is None:
            raise ValueError("`after` needs a `statistic`")
        if self.until is not None and (self.after or 0) > self.until:
            raise ValueError("after is later than until")
        if not self.reproduced and not self.note:
            raise ValueError("reproduced = false needs a `note` that says why")
        return self

    @model_validator(mode="after")
    def _makes_one_claim(self) -> Self:
        low, high = self.published_min, self.published_max
        is_figure = isinstance(self.published, float)
        if self.tolerance is not None and not is_figure:
            raise ValueError("`tolerance` needs a number in `published`")
        if is_figure and (low is not None or high is not None):
            raise ValueError("give a number in `published`, or published_min and published_max, not both")
        if low is not None and high is not None and low > high:
            raise ValueError("published_min is above published_max")
        return self
