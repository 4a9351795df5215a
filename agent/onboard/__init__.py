"""Models of relative motion that a craft can carry. They are what it believes, never the truth."""

from .relative_elements import EciState, RelativeOrbit, advance, relative_orbit

__all__ = ["EciState", "RelativeOrbit", "advance", "relative_orbit"]
