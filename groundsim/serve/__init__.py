"""The one tick loop, and the lockstep and real-time servers under it."""
