"""A thousand craft as a thousand processes, half in each of two network namespaces. It needs root and `ip`.

usage: two_hosts.py [COUNT [TICKS]]
"""

import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
from scale import LARGE, resized
from timing import ORBITSWARM, cost, flown, machine, set_options

from orbitswarm.launch import load_run

ADDRESSES = ("192.0.2.1", "192.0.2.2")


@contextmanager
def two_namespaces() -> Iterator[list[str]]:
    """Their names. One cable joins them."""
    names = [f"swarm-{uuid.uuid4().hex[:8]}" for _ in ADDRESSES]

    def ip(words: str) -> None:
        subprocess.run(["ip", *words.split()], check=True)

    with ExitStack() as cleanup:
        for name in names:
            ip(f"netns add {name}")
            cleanup.callback(ip, f"netns delete {name}")
        ip(f"-n {names[0]} link add cable type veth peer name cable netns {names[1]}")
        for name, address in zip(names, ADDRESSES, strict=True):
            for words in (f"address add {address}/24 dev cable", "link set cable up", "link set lo up"):
                ip(f"-n {name} {words}")
        yield names


def main(count: int = 1000, ticks: int = 100) -> None:
    changes = resized(count, ticks)
    with tempfile.TemporaryDirectory() as folder, two_namespaces() as hosts, ExitStack() as cleanup:
        key, out = f"{folder}/swarm.key", Path(folder) / "run"
        subprocess.run([*ORBITSWARM, "keygen", key], stdout=subprocess.DEVNULL, check=True)

        def start(host: str, command: str, *options: str) -> subprocess.Popen[bytes]:
            part = [*ORBITSWARM, command, LARGE, *set_options(changes), "--key", key, *options]
            quiet = subprocess.DEVNULL
            process = subprocess.Popen(["ip", "netns", "exec", host, *part], stdout=quiet, stderr=quiet)
            cleanup.callback(process.wait)
            cleanup.callback(process.terminate)
            return process

        began, free = time.time(), [psutil.virtual_memory().available]
        groundsim = start(hosts[0], "groundsim", "--listen", ADDRESSES[0], "--out", str(out), "--no-report")
        for host, craft in zip(hosts, (f"0-{count // 2 - 1}", f"{count // 2}-{count - 1}"), strict=True):
            start(host, "agent", "--craft", craft, "--connect", ADDRESSES[0])
        while groundsim.poll() is None:
            free.append(psutil.virtual_memory().available)
            time.sleep(0.5)
        if groundsim.returncode:
            sys.exit(f"the run failed: {load_run(out).summary['error']}")
        run, cable = load_run(out), "/sys/class/net/cable/statistics"
        counters = ["ip", "netns", "exec", hosts[1], "cat", f"{cable}/rx_bytes", f"{cable}/tx_bytes"]
        carried = sum(map(int, subprocess.check_output(counters).split()))
        with flown(LARGE, changes, inline=True) as inline:
            print(f"{count} processes for {ticks} ticks, over two namespaces with a key; {machine()}")
            print(f"  command to first tick: {(out / 'pids.json').stat().st_mtime - began:.0f} s")
            print(f"  {cost(run):.0f} µs per craft-step, {cost(run) / cost(inline):.1f} times inline")
            print(
                f"  memory: {(free[0] - min(free)) / 1e9:.1f} GB; on the cable: {carried / ticks / 1e6:.2f} MB a tick"
            )
            print(f"  {run.metrics['deaths']} deaths; the same digest as inline: {run.digest == inline.digest}")
            sys.exit(run.digest != inline.digest)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
