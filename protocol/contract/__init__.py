"""What a law and the ground are each given: the briefing, settings, limits and the scorer."""
