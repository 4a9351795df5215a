"""Transmitters, links and the count of their traffic."""
