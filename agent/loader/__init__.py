"""From a law's name to its class."""
