"""Making, opening and exporting a run folder."""
