"""Orbits, attitude, thrusters, sensors and closest approach."""
