"""Reading and checking a scenario, and the shipped ones."""
