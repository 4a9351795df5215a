"""An agent's process. `orbitswarm run` and `orbitswarm agent` start it with an AgentArguments."""

import json
import signal
import sys

from .arguments import AgentArguments
from .keeper import Keeper
from .runtime import fly_craft


def main() -> int:
    arguments = AgentArguments(**json.loads(sys.argv[1]))
    sys.path += [folder for folder in arguments.import_path if folder not in sys.path]
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if arguments.keeper:
        return Keeper(arguments).run()
    return fly_craft(arguments, arguments.craft[0])


if __name__ == "__main__":
    sys.exit(main())
