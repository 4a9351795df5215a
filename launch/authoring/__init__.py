"""For whoever writes a scenario or a law: the schema, and a folder to start from."""
