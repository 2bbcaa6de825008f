"""The network that the daemon switches: the example webhook receiver, which notes each change in a file.

So the trial learns what happened to a link from the far end, and not from the daemon.
"""

import json
import secrets
import shutil
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from building import CHECKOUT, TrialError

PATIENCE_SECONDS = 300
LINKS = """\
id,source,target,capacity
one,north,south,100G
two,north,south,100G
three,north,south,100G
four,north,south,100G
"""
# Only a reload loads an edit, and the lease outlasts the trial, so neither hides a fault.
CONFIG = """\
topology: links.csv
schedule:
  - {{name: always, from: "00:00", to: "00:00", alpha: {alpha}}}
state_dir: /var/lib/mmcfs
reload_on_change: false
driver: {{type: webhook, url: "http://127.0.0.1:9471/", token_file: token, lease: 2h}}
telemetry: none
switching: {{drain_time: 1s, batch_interval: 1s}}
"""

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def wait_for(what: str, condition: Callable[[], object]) -> None:
    give_up = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > give_up:
            raise TrialError(f"waited {PATIENCE_SECONDS} s for {what}")
        time.sleep(0.2)


def expect(what: str, found: object, wanted: object) -> None:
    if found != wanted:
        raise TrialError(f"{what} is {found!r}, and should be {wanted!r}")


def fetch(route: str) -> str:
    """The daemon's answer, which is empty unless it is a success."""
    try:
        with _direct.open(f"http://127.0.0.1:9470{route}", timeout=10) as reply:
            return reply.read().decode()
    except OSError:
        return ""


def status() -> dict[str, Any]:
    return json.loads(fetch("/api/v1/status") or "{}")


class Network:
    """``etc`` is the daemon's /etc/mmcfs."""

    def __init__(self, folder: Path) -> None:
        self.etc, self.record = folder / "etc", folder / "changes"
        self.etc.mkdir(parents=True)
        self.record.touch()
        (self.etc / "links.csv").write_text(LINKS)
        (self.etc / "token").write_text(secrets.token_hex())
        self.configure(0.5)

    def configure(self, alpha: object) -> None:
        (self.etc / "config.yaml").write_text(CONFIG.format(alpha=alpha))

    def changes(self) -> list[list[str]]:
        """Each as a link and its new state."""
        return [line.split() for line in self.record.read_text().splitlines()]

    def wait_for_sleepers(self, count: int) -> None:
        def settled() -> bool:
            states = [state for state in dict(self.changes()).values() if state != "awake"]
            return states == ["asleep"] * count and len(status().get("asleep", ())) == count

        wait_for(f"{count} links asleep and the rest awake", settled)

    @contextmanager
    def waking_all(self) -> Iterator[None]:
        """Every sleeping link must wake during the block or after it, if only until the next daemon."""
        before = self.changes()
        asleep = {link for link, state in dict(before).items() if state == "asleep"}
        expect("whether any link sleeps", bool(asleep), True)
        yield
        wait_for(
            "the links to wake",
            lambda: asleep <= {link for link, state in self.changes()[len(before) :] if state == "awake"},
        )


@contextmanager
def network_in(folder: Path) -> Iterator[Network]:
    shutil.rmtree(folder, ignore_errors=True)
    network = Network(folder)
    (program := folder / "switch").write_text('#!/bin/sh\necho "$2 $1" >>"$(dirname "$0")/changes"\n')
    program.chmod(0o755)
    files = ["--token-file", network.etc / "token", "--state-file", folder / "receiver.json"]
    command = [sys.executable, CHECKOUT / "deploy/webhook/receiver.py", *files, "--program", program]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as receiver:
        try:
            yield network
        finally:
            receiver.terminate()
