"""The ``mmcfs`` command: arguments in, text out."""

import signal
import sys


def main() -> None:
    if sys.argv[1:2] == ["run"] and hasattr(signal, "SIGHUP"):
        # A reload sent while Python is still importing would otherwise kill the daemon.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from mmcfs_daemon.cli.app import run_command

    sys.exit(run_command(sys.argv[1:]))
