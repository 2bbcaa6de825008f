"""The real daemon, as a process on a free loopback port."""

import json
import os
import re
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

ALL_DAY = """\
topology: ring.csv
listen: 127.0.0.1:0
schedule:
  - {name: always, from: "00:00", to: "00:00", alpha: 0.4}
"""

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def eventually(condition, seconds=60):
    """The limit only keeps a broken test from hanging."""
    give_up = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < give_up, "the condition never held"
        time.sleep(0.02)
    return result


def fetch(url, method="GET", headers=None, body=None):
    try:
        with _direct.open(
            urllib.request.Request(url, body, headers or {}, method=method), timeout=30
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


def children_of(process):
    if not Path(f"/proc/self/task/{os.getpid()}/children").exists():
        pytest.skip("needs Linux's list of a process's children")
    return [
        int(pid)
        for task in Path(f"/proc/{process.pid}/task").iterdir()
        for pid in (task / "children").read_text().split()
    ]


class RunningDaemon:
    def __init__(self, process, log_file):
        self.process, self._log_file = process, log_file
        eventually(lambda: "listening on" in self.log or process.poll() is not None)
        assert process.poll() is None, self.log
        self.url = re.search(r"listening on (\S+)", self.log)[1]

    @property
    def log(self):
        return self._log_file.read_text()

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
def running(config, *flags):
    log_file = Path(config).resolve().with_suffix(".log")
    with log_file.open("w") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", "mmcfs_daemon", "run", str(config), *flags], stderr=log
        )
    try:
        yield RunningDaemon(process, log_file)
    finally:
        process.kill()
        process.wait()
