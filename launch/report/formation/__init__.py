"""In orbit: the formation as it is seen from a craft that the reader chooses."""
