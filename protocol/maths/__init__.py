"""Axes, quaternions, the Earth, ticks and random streams."""
