"""HOST:PORT as a user types it for `--listen` and `--connect`."""

import contextlib
import re
import socket
import sys

from ...protocol.transport.keys import is_loopback
from ..errors import InputError

DEFAULT_PORT = 5570
DEFAULT_ADDRESS = f"127.0.0.1:{DEFAULT_PORT}"

_HOST_AND_PORT = re.compile(r"(?:tcp://)?(\*|\w[\w.-]*|\[[\w:.%]+\])(?::(\d{1,5}))?", re.ASCII)


def connect_address(text: str) -> str:
    """A name need not be known yet, because the groundsim's host may come up after the agent."""
    host, port = _split(text, "--connect")
    if host == "*":
        raise InputError(f"--connect {text}: give the name or the address of the groundsim's host")
    if sys.platform == "darwin" and "[" not in host:
        # There a lookup can crash a forked process, which the agent of a craft with a restart ahead is.
        with contextlib.suppress(OSError, UnicodeError):
            host = socket.gethostbyname(host)
    return f"tcp://{host}:{port}"


def listen_address(text: str, may_leave_loopback: bool) -> str:
    """An address on which both of the groundsim's ports are free. ZeroMQ binds to no name, so this has none."""
    host, port = _split(text, "--listen")
    family = socket.AF_INET6 if "[" in host else socket.AF_INET
    try:
        ip = str(socket.getaddrinfo("0.0.0.0" if host == "*" else host.strip("[]"), port, family)[0][4][0])
    except (OSError, UnicodeError) as error:
        raise InputError(f"--listen {text}: cannot find the address of {host} ({error})") from None
    if not (is_loopback(ip) or may_leave_loopback):
        raise InputError(
            f"--listen {text} would let other hosts in; add --key FILE (`orbitswarm keygen FILE` makes one), "
            "or --open to let anyone who can reach it join"
        )
    for number in (port, port + 1):
        with socket.socket(family) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind((ip, number))
            except OSError as error:
                raise InputError(
                    f"--listen {text}: cannot listen on port {number} of {ip}: {error.strerror}. "
                    "The groundsim needs an address of this host, and a free port with the next one free too"
                ) from None
    return f"tcp://[{ip}]:{port}" if family == socket.AF_INET6 else f"tcp://{ip}:{port}"


def _split(text: str, option: str) -> tuple[str, int]:
    parts = _HOST_AND_PORT.fullmatch(text)
    if not parts or parts[1].isdecimal():
        raise InputError(f"{option} {text}: write HOST:PORT, as in 192.0.2.7:{DEFAULT_PORT} or [::1]:{DEFAULT_PORT}")
    port = int(parts[2] or DEFAULT_PORT)
    if not 0 < port < 65535:
        raise InputError(f"{option} {text}: the port must be from 1 to 65534, because the next one is used too")
    return parts[1], port
