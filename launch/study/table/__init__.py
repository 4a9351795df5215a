"""The results of a study: as its folder keeps them, as rows, and as statistics."""
