"""Which runs a study has, each checked before it is flown."""
