"""The key file that every part of a run shares, and the rule for when a socket needs one."""

import ipaddress
import json
import os
import socket
from pathlib import Path

import zmq
from zmq.utils import z85

_KEY_FORMAT = 1


def write_key_file(path: Path) -> None:
    """Readable by its owner alone. Raises FileExistsError rather than replace a key."""
    content = json.dumps({"format": _KEY_FORMAT, "secret_key": zmq.curve_keypair()[1].decode()})
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(content + "\n")


def read_key_file(path: str | Path) -> bytes:
    """The secret key, in Z85. Raises OSError or ValueError."""
    with open(path, "rb") as file:
        content = file.read(4096)
    try:
        fields = json.loads(content)
        key = fields["secret_key"].encode()
        if fields["format"] == _KEY_FORMAT and len(z85.decode(key)) == 32:
            return key
    except Exception:  # whatever is wrong with it, the remedy is the same
        pass
    raise ValueError("it is not a key file; make one with `orbitswarm keygen FILE`")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def own_address_towards(address: str) -> str:
    """This host's IP address on its route to `tcp://HOST:PORT`. Nothing is sent."""
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    family = socket.AF_INET6 if "[" in host else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect((host.strip("[]"), int(port)))
        own = probe.getsockname()[0]
    return f"[{own}]" if family == socket.AF_INET6 else own
