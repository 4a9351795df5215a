"""Studies that choose their own runs, round by round, and end in an answer."""
