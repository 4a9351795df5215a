"""The world: physics, the radio and faults, with their scoring, their record and their server."""
