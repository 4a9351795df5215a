"""Reading and checking a scenario, its schema, and the shipped ones."""
