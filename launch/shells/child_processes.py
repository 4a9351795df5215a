"""What child processes are started with, and whether this machine can carry one for each craft."""

import contextlib
import os
import sys
import tempfile
from pathlib import Path
from typing import IO

from ...agent.loader.law_code import LawCodes, pack_codes
from ...protocol.transport.sockets import raise_open_file_limit
from ..errors import InputError
from ..scenario.checking import Checked

# What a forked agent holds that it does not share with the others, with room to spare.
_AGENT_BYTES = 20e6
_GROUNDSIM_BYTES = 300e6


def child_environment() -> dict[str, str]:
    """A pool of BLAS threads in every agent would only fight over the cores.

    With one hash seed, a law that walks a set of strings does so alike in every process.
    """
    variables = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
    return os.environ | dict.fromkeys(variables, "1") | {"PYTHONHASHSEED": "0"}


def import_path() -> list[str]:
    """Where a child should look for modules, to find those that this process can."""
    return [os.path.abspath(entry) for entry in sys.path]


def code_file(codes: LawCodes) -> IO[bytes]:
    """A file with no name that holds the laws' source, for an agent's process to inherit."""
    file = tempfile.TemporaryFile()  # noqa: SIM115
    file.write(pack_codes(codes))
    file.seek(0)
    os.set_inheritable(file.fileno(), True)
    return file


def files_needed(count: int) -> int:
    """The groundsim has two connections for each agent, and as many again for agents on standby."""
    return 4 * count + 256


def check_processes_fit(checked: Checked) -> None:
    count, instead = checked.scenario.count, "fly it with --inline, which gives the same result in one process"
    checked.refuse_laws_in_main(f"other processes cannot import __main__; put the law in a file, or {instead}")
    needed, available = _GROUNDSIM_BYTES + count * _AGENT_BYTES, _available_memory_bytes()
    if needed > available:
        raise InputError(
            f"{count} agent processes need about {needed / 1e9:.1f} GB of memory, and {available / 1e9:.1f} GB "
            f"is available; {instead}"
        )
    if not raise_open_file_limit(files_needed(count)):
        raise InputError(f"{count} agents need {files_needed(count)} open files; raise `ulimit -n`, or {instead}")


def _available_memory_bytes() -> float:
    import psutil

    available = psutil.virtual_memory().available
    # In a container the host's figure overstates it.
    with contextlib.suppress(OSError, ValueError):
        available = min(available, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return available
