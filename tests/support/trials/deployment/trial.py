"""Runs the systemd unit under systemd-nspawn and the image under podman, and checks what operators rely on.

It needs root on a Debian host, and the packages mmdebstrap, systemd-container, podman, runc and catatonit.
"""

import argparse
import ctypes
import os
import shutil
import signal
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path

import checks
from building import TrialError, build_image, fetch_wheels, install_in_root, make_base, run
from network import network_in
from services import NotHereError, booted, contained

PROGRAMS = ("mmdebstrap", "systemd-nspawn", "podman", "runc", "catatonit", "nsenter", "ip")
# How each is built, how it is run, and what is checked.
PARTS = {
    "unit": (install_in_root, booted, checks.OF_THE_UNIT),
    "image": (build_image, contained, checks.OF_THE_IMAGE),
}
_CLONE_NEWNET = 0x40000000


def leave_the_network() -> None:
    """From here on there is only a loopback of our own, so a daemon on this host is never met."""
    if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNET):
        raise TrialError(f"cannot make a network namespace: {os.strerror(ctypes.get_errno())}")
    run("ip", "link", "set", "lo", "up")


def passes(part: str, work: Path) -> bool:
    """It ends at the first failure, since each check starts where the last one ended."""
    _, running, its_checks = PARTS[part]
    with network_in(work / part) as network, running(work, network.etc) as service:
        for check in its_checks:
            try:
                check(service, network)
            except NotHereError as reason:
                print(f"{part}: NOT TRIED: {check.__doc__}: {reason}")
            except TrialError as error:
                print(f"{part}: FAILED: {check.__doc__}: {error}\n\n{service.log()}")
                return False
            else:
                print(f"{part}: ok: {check.__doc__}")
    return True


def trial(parts: list[str], work: Path) -> bool:
    work.mkdir(parents=True, exist_ok=True)
    print(f"making a Debian root and fetching wheels, in {work}")
    make_base(work)
    fetch_wheels(work)
    for part in parts:
        print(f"{part}: building")
        PARTS[part][0](work)
    leave_the_network()
    outcomes = [passes(part, work) for part in parts]
    return all(outcomes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="work there, and reuse its downloads")
    arguments = parser.parse_args()
    if os.geteuid() != 0:
        parser.error("this needs root")
    if missing := [program for program in PROGRAMS if not shutil.which(program)]:
        parser.error(f"install {', '.join(missing)}; see --help")
    sys.stdout.reconfigure(line_buffering=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # The daemon is not root, and must read the config that is written for it.
    os.umask(0o022)
    folder = nullcontext(arguments.keep) if arguments.keep else tempfile.TemporaryDirectory(prefix="mmcfs-")
    try:
        with folder as work:
            sys.exit(
                0 if trial([arguments.only] if arguments.only else [*PARTS], Path(work).resolve()) else 1
            )
    except TrialError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit("interrupted")


if __name__ == "__main__":
    main()
