"""The full model of the Earth: its forces and frames, all from brahe."""
