"""What an agent's process is told on its command line. The rest comes in its briefing."""

import json
import sys
from dataclasses import asdict, dataclass, field
from functools import cached_property

from ...protocol.wire.frames import PROTOCOL_VERSION
from ..loader.law_code import SHARED, LawCode, LawCodes, read_law, unpack_codes


@dataclass(frozen=True)
class AgentArguments:
    craft: list[int]  # one process is made for each
    law: str
    groundsim: str  # its address
    scenario: str = ""  # fingerprint
    join_timeout: float = 0.0  # s to wait for the groundsim; 0 is for ever
    key_file: str | None = None
    open: bool = False  # in direct mode, may listen beyond loopback with no key
    keeper: bool = False  # fork the agents from a parent that can replace them
    spare: bool = False  # the keeper of one craft always has its successor waiting, for an injected restart
    cores: list[int] = field(default_factory=list)  # the keeper deals its agents out over these, to stay
    logs: str | None = None  # a folder for each craft's output; the keeper then answers to a launcher
    import_path: list[str] = field(default_factory=list)  # where else to look for what a law imports
    protocol_version: int = PROTOCOL_VERSION  # the one that the scenario needs
    code_descriptor: int | None = None  # an inherited file that holds the laws' packed source

    @cached_property
    def codes(self) -> LawCodes:
        """A keeper reads this before it forks, so that a restarted craft flies what the run began with."""
        if self.code_descriptor is None:
            return {SHARED: read_law(self.law)}
        with open(self.code_descriptor, "rb") as file:
            return unpack_codes(file.read())

    def code_of(self, craft: int) -> LawCode:
        return self.codes.get(craft) or self.codes[SHARED]

    def command(self) -> list[str]:
        # -P keeps a user's own `random.py` in the working folder from shadowing the library's.
        return [sys.executable, "-P", "-m", __package__ or "", json.dumps(asdict(self))]
