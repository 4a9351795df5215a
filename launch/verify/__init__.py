"""Flying again to check: a recorded run against its digest, a scenario against its expectations."""
