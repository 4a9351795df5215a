"""No control at all: free drift, and the yardstick for the truth model."""

from .. import Law, Observation


class Coast(Law):
    def step(self, obs: Observation) -> None:
        return None
