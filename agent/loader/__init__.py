"""From a law's name to its source, and from that to a private copy of its class."""
