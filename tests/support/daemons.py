"""The real daemon, as a process on a free loopback port."""

import json
import os
import re
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

ALL_DAY = """\
topology: ring.csv
listen: 127.0.0.1:0
schedule:
  - {name: always, from: "00:00", to: "00:00", alpha: 0.4}
"""

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def eventually(condition, seconds=60, pause=0.02):
    """The limit only keeps a broken test from hanging."""
    give_up = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < give_up, f"this never held: {condition}"
        time.sleep(pause)
    return result


def fetch(url, method="GET", headers=None, body=None):
    try:
        with _direct.open(
            urllib.request.Request(url, body, headers or {}, method=method), timeout=60
        ) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as reply:
        with reply:
            return reply.code, reply.read().decode()


def samples(text):
    families = text_string_to_metric_families(text)
    return {
        " ".join([each.name, *each.labels.values()]): each.value
        for family in families
        for each in family.samples
    }


def authorized(state_dir="state"):
    return {"Authorization": f"Bearer {(Path(state_dir) / 'token').read_text().strip()}"}


def children_of(process):
    if not Path(f"/proc/self/task/{os.getpid()}/children").exists():
        pytest.skip("needs Linux's list of a process's children")
    children = []
    for thread in Path(f"/proc/{process.pid}/task").iterdir():
        with suppress(FileNotFoundError, ProcessLookupError):  # The thread has ended meanwhile.
            children += map(int, (thread / "children").read_text().split())
    return children


def command(*arguments):
    return [sys.executable, "-m", "mmcfs_daemon", *map(str, arguments)]


def wait_until_stored_asleep(state_dir="state"):
    """The disk lags behind the status. Killed before this, a daemon leaves a shut that may yet take
    effect, and whoever wakes the link must watch it for three times the driver's timeout."""

    def settled():
        with suppress(FileNotFoundError):
            links = json.loads((Path(state_dir) / "state.copy.json").read_text())["links"]
            return links and all(link["asleep"] and not link["unsure"] for link in links)

    eventually(settled)


class RunningDaemon:
    def __init__(self, process, log_file):
        self.process, self._log_file = process, log_file
        eventually(lambda: "listening on" in self.log or process.poll() is not None)
        assert process.poll() is None, self.log
        self.url = re.search(r"listening on (\S+)", self.log)[1]

    @property
    def log(self):
        """It lags behind the status, and is whole only after a clean exit."""
        return self._log_file.read_text()

    def wait_for_line(self, text):
        eventually(lambda: text in self.log)

    def connect(self):
        return socket.create_connection(("127.0.0.1", urlsplit(self.url).port), 60)

    def fetch(self, route, *more):
        return fetch(self.url + route, *more)

    def status(self):
        return json.loads(self.fetch("/api/v1/status")[1])

    def metrics(self):
        return samples(self.fetch("/metrics")[1])

    def wait_until_ready(self):
        eventually(lambda: self.fetch("/-/ready")[0] == 200)
        return self


@contextmanager
def running(config, *flags, **options):
    with _logged("run", config, ".log", *flags, **options) as (process, log_file):
        yield RunningDaemon(process, log_file)


@contextmanager
def standing_by(config, **options):
    """Yields its process, and a function that gives its log."""
    with _logged("standby", config, ".standby.log", **options) as (process, log_file):
        yield process, log_file.read_text


@contextmanager
def _logged(name, config, suffix, *flags, **options):
    log_file = Path(config).resolve().with_suffix(suffix)
    with log_file.open("w") as log:
        process = subprocess.Popen(command(name, config, *flags), stderr=log, **options)
    try:
        yield process, log_file
    finally:
        process.kill()
        process.wait()
