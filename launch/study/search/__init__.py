"""Where to look next, given what has been flown. State machines, with no scenarios or files."""
