"""Six FRR routers in network namespaces, and the real daemon switching them. Run it as root.

Ctrl-C wakes the links and removes everything.
"""

import argparse
import json
import shlex
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from routers import Routers, why_not

ALL_DAY = {"name": "lab", "from": "00:00", "to": "00:00", "alpha": 0.5}


def write_config(routers: Routers, folder: Path, **changes: object) -> Path:
    """As JSON, which is YAML too. Tuned routers get short waits, and the others every default."""
    short_waits = {
        "switching": {"drain_time": 3, "wake_time": 5, "batch_size": 2, "batch_interval": 1},
        "guard": {"hold_down": "30s"},
    }
    config = {
        "topology": "links.yaml",
        "schedule": [ALL_DAY],
        "planning": {"routing": "ecmp", "redundant": True},
        "listen": "127.0.0.1:0",
        "driver": routers.driver(),
        "telemetry": "none",
        **(short_waits if routers.tuned else {}),
    }
    (folder / "links.yaml").write_text(json.dumps({"links": routers.topology()}, indent=2))
    (path := folder / "lab.yaml").write_text(json.dumps(config | changes, indent=2))
    return path


def things_to_try(routers: Routers, config: Path) -> str:
    mmcfs = [sys.executable, "-m", "mmcfs_daemon"]
    ping = routers.ping_command("r1", "r4")
    cable = ["ip", "-n", routers.namespace("r2"), "link", "set", "r2r3"]
    commands = {
        "What sleeps, and why": [*mmcfs, "status", str(config)],
        "A router's view": [*routers.vtysh_command("r1"), "-c", "show interface brief"],
        "Traffic": ping,
        "Cut an awake link": [*cable, "down"],
        "Mend it": [*cable, "up"],
        "The emergency exit": [*mmcfs, "wake-all", str(config)],
        "Sleep again": [*mmcfs, "resume", str(config)],
    }
    return "".join(f"  # {purpose}\n  {shlex.join(command)}\n" for purpose, command in commands.items())


@contextmanager
def daemon_for(config: Path) -> Iterator[subprocess.Popen[bytes]]:
    # In a session of its own, so that it is told to stop only once.
    daemon = subprocess.Popen([sys.executable, "-m", "mmcfs_daemon", "run", config], start_new_session=True)
    try:
        yield daemon
    finally:
        try:
            daemon.terminate()
            daemon.wait()
        finally:
            daemon.kill()
            daemon.wait()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--igp", choices=("ospf", "isis"), default="ospf")
    parser.add_argument("--default-timers", action="store_true", help="of both FRR and mmcfs: slow, and real")
    arguments = parser.parse_args()
    if lacking := why_not():
        parser.error(f"the lab {lacking}")
    for ending in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    print("Starting six routers...", flush=True)
    with suppress(KeyboardInterrupt), Routers(arguments.igp, tuned=not arguments.default_timers) as routers:
        config = write_config(routers, routers.folder)
        print(
            f"They have converged. In another root shell, try:\n{things_to_try(routers, config)}", flush=True
        )
        with suppress(KeyboardInterrupt), daemon_for(config) as daemon:
            daemon.wait()
        return daemon.returncode
    return 130


if __name__ == "__main__":
    sys.exit(main())
