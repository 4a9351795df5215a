"""An agent as a process: its asyncio runtime, its keeper and its direct links."""
