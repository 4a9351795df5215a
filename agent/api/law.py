"""The interface that every formation law implements, the built-in ones included."""

from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...protocol.contract import limits, scorer
from ...protocol.contract.briefing import Briefing
from ...protocol.contract.names import BUILT_IN_EVENTS, as_laws_own
from ...protocol.contract.settings import Settings
from ...protocol.maths.arrays import WIRE_FLOAT
from .misuse import LawError, check_name
from .observation import Observation
from .outbox import Outbox
from .radio import Radio, other_craft


class Command(NamedTuple):
    """Held until the craft's next step. The thrusters and torquers clip it to their limits."""

    force: ArrayLike | None = None  # (3,) N, scenario axes
    torque: ArrayLike | None = None  # (3,) N m, body axes


class Burn(NamedTuple):
    """Fires once, from now, for part of a tick or for many. A later None lets it finish; anything else ends it."""

    force: ArrayLike  # (3,) N, scenario axes
    duration: float  # s
    torque: ArrayLike | None = None  # (3,) N m, body axes


class Law:
    """One craft's guidance. Override `step`, and `start` to set up memory and subscriptions."""

    sensors: ClassVar[Collection[str]] = ()
    """Any of "position", "velocity", "attitude", "orbit", "propellant", "contacts", "obstacles" and "radio"."""

    Params: ClassVar[type[Settings]] = Settings
    """The keys of the scenario's `[law]` table."""

    Scorer: ClassVar[type[scorer.Scorer] | None] = None
    """Judges the formation on the ground."""

    def __init__(self, briefing: Briefing) -> None:
        self.briefing = briefing
        self.id = briefing.id
        self.params: Any = self.Params.model_validate(briefing.params)
        # The two underscores keep these clear of a subclass's own attributes.
        self.__outbox = Outbox()
        self.__telemetry_names: set[str] = set()
        self.__neighbours: tuple[int, ...] | None = None
        self.radio = Radio(briefing, self.__outbox)

    @staticmethod
    def outbox_of(law: "Law") -> Outbox:
        """For the craft that runs a law, and for the toolkit. The law itself has no use for it."""
        return law.__outbox

    def start(self) -> None:
        """Called once in each process, before the first step."""

    def step(self, obs: Observation) -> Command | Burn | None:
        """The command for this observation. None means no thrust, once any burn has finished."""
        raise NotImplementedError(f"{type(self).__name__} has no step method")

    @cached_property
    def rng(self) -> np.random.Generator:
        """This craft's own random stream. Any other source of chance breaks repeatability."""
        return np.random.default_rng(self.briefing.seed)

    def log(self, /, **values: Any) -> None:
        """Record numbers or vectors in `telemetry/`. The law's scorer sees them too."""
        outbox, names = self.__outbox, self.__telemetry_names
        for name, value in values.items():
            if name not in names:
                check_name(name, "a telemetry name")
                if len(names) == limits.MAX_TELEMETRY_NAMES:
                    raise LawError(f"more than the limit of {limits.MAX_TELEMETRY_NAMES} telemetry names")
                names.add(name)
            outbox.telemetry[name] = float(value) if isinstance(value, float | int) else _encode_reading(name, value)
        outbox.is_empty = False

    def event(self, kind: str, detail: object = "") -> None:
        """Record a row in `events/`. A kind that is built in, such as `death`, is recorded as `law.death`."""
        check_name(kind, "an event's kind")
        text = str(detail)[: limits.MAX_DETAIL_CHARS].encode(errors="replace").decode()
        self.__outbox.add_event(as_laws_own(kind) if kind in BUILT_IN_EVENTS else kind, text)

    def set_neighbours(self, ids: Iterable[int]) -> None:
        """Tell the ground whom this craft now steers by, for the report and the fault stories."""
        if (neighbours := other_craft(ids, self.briefing)) != self.__neighbours:
            self.__neighbours = self.__outbox.neighbours = neighbours
            self.__outbox.is_empty = False

    @classmethod
    def sensors_for(cls, params: Any) -> Collection[str]:
        """Override where the sensors depend on the parameters."""
        return cls.sensors

    @staticmethod
    def check(params: Any, setup: scorer.Setup) -> Iterable[str]:
        """Run on the ground before anything starts. Return warnings, or raise ValueError to refuse."""
        return ()


def _encode_reading(name: str, value: Any) -> float | bytes:
    values = np.asarray(value)
    if values.dtype.kind not in "biuf" or values.ndim > 1 or values.size > limits.MAX_TELEMETRY_LENGTH:
        raise LawError(
            f'telemetry "{name}" must be a number or a vector of at most '
            f"{limits.MAX_TELEMETRY_LENGTH} numbers, not {value!r:.80}"
        )
    return values.astype(WIRE_FLOAT).tobytes() if values.ndim else float(values)
