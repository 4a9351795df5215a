"""Transmitters, the medium, links and the count of their traffic."""
