"""The ``mmcfs`` command: arguments in, text out."""

import os
import signal
import sys
import time

# Requests to stop that reached the daemon before it could act on them.
early_stops: list[int] = []
# When the command began, on the monotonic clock, unless it is called from within a program.
started: list[float] = []


def main() -> None:
    started.append(time.monotonic())
    # The products here are small. More threads would only spin between them, and take a core from the rest.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.argv[1:2] == ["run"] and hasattr(signal, "SIGHUP"):
        # A reload sent while Python is still importing would otherwise kill the daemon.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        # And a stop would leave asleep what the last run had left.
        signal.signal(signal.SIGTERM, lambda number, _: early_stops.append(number))
    if sys.argv[1:2] in (["run"], ["wake-all"], ["standby"]) and sys.platform != "win32":
        from mmcfs_daemon.service.logs.relay import relay_output

        relay_output()
    from mmcfs_daemon.cli.app import run_command

    sys.exit(run_command(sys.argv[1:]))
