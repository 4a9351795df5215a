"""The safety filter: a control barrier on each craft, round any law."""
