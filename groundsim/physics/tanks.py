"""Propellant, and each craft's mass as it is spent. A tank belongs to the world, so a restart does not fill it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...protocol.contract.briefing import CraftProperties
from ...protocol.maths.arrays import Floats
from ...protocol.maths.earth import STANDARD_GRAVITY

# The most of its mass that a craft spends in one span, over which its acceleration is taken as steady.
_SPENT_SHARE = 1e-4
# What rounding can leave of a tank that has been spent to the last drop.
_DRY_SHARE = 1e-12


class Span(NamedTuple):
    """A part of a tick in which no thruster starts or stops."""

    seconds: float
    applied: Floats  # (n, 6) force and torque
    mass: Floats  # (n,) kg: the mean that gives the rocket equation's delta-v exactly


class Tanks:
    """Its arrays are replaced and never changed, because the recorder holds those of earlier ticks."""

    def __init__(self, craft: Sequence[CraftProperties]) -> None:
        thrusters = [own.thruster for own in craft]
        self._dry_mass = np.array([own.dry_mass for own in craft])
        self._flow_per_newton = np.array([1 / (t.isp * STANDARD_GRAVITY) if t and t.isp else 0.0 for t in thrusters])
        self._full = self.propellant = np.array([(t and t.propellant) or 0.0 for t in thrusters])
        self.mass = np.array([own.mass for own in craft])
        self.is_spent = bool(self._flow_per_newton.any())
        """Whether any craft spends propellant."""
        self.emptied: list[tuple[int, float]] = []
        """Each craft whose tank ran dry, with the seconds into its tick, until the world takes them."""

    @property
    def used(self) -> Floats:
        return self._full - self.propellant

    def fire(self, applied: Floats, start_s: float, end_s: float) -> list[Span]:
        """Spend what these forces take between two times in a tick. A force ends when its tank is dry."""
        if not self.is_spent:
            return [Span(end_s - start_s, applied, self.mass)] if end_s > start_s else []
        spans, left_s = [], end_s - start_s
        while left_s > 0:
            applied = applied.copy()
            applied[(self.propellant == 0) & (self._flow_per_newton > 0), :3] = 0.0
            flow = np.hypot.reduce(applied[:, :3], axis=1) * self._flow_per_newton
            firing = flow.nonzero()[0]
            most_kg = np.minimum(self.propellant, _SPENT_SHARE * self.mass)[firing]
            seconds = float((most_kg / flow[firing]).min(initial=left_s))
            spent, mean_mass = flow * seconds, self.mass.copy()
            share = np.maximum(spent[firing] / self.mass[firing], 1e-300)
            mean_mass[firing] *= share / -np.log1p(-share)
            spans.append(Span(seconds, applied, mean_mass))
            left_s -= seconds
            self.propellant, self.mass = self.propellant - spent, self.mass.copy()
            dry = firing[self.propellant[firing] <= _DRY_SHARE * self._full[firing]]
            self.propellant[dry] = 0.0
            self.mass[firing] = self._dry_mass[firing] + self.propellant[firing]
            self.emptied += [(craft, end_s - left_s) for craft in dry.tolist()]
        return spans
