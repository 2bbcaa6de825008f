import json
import os
import signal
import textwrap
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings
from support.project import NIGHT, RING, ROOT

from mmcfs_daemon.cli.app import run_command

# No shrinking: the cases are small already, and each try runs a brute force.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A shell makes a background job ignore Ctrl-C, and the processes that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_make_parametrize_id(val, argname):
    """Packed bytes hold the time, and every worker must give a test the same name."""
    return argname if isinstance(val, bytes) else None


def pytest_collection_modifyitems(items):
    """The longest tests are in these, and would otherwise start last and leave a core idle."""
    first = ("test_following_replayed.py", "test_walkthrough.py", "test_study.py", "test_faults.py")
    items.sort(key=lambda item: item.path.name not in first)


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))

    @property
    def said(self):
        """The output, with one space for each line break and each gap between columns."""
        return " ".join(self.out.split())

    @property
    def refusal(self):
        """The one line that bad input gets."""
        assert (self.status, self.out) == (2, "")
        (line,) = self.err.splitlines()
        return line


@pytest.fixture
def mmcfs(capsys):
    def run(*arguments):
        capsys.readouterr()
        status = run_command([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a file into an empty working folder."""
    monkeypatch.chdir(tmp_path)

    def write_file(name, content):
        Path(name).write_bytes(content if isinstance(content, bytes) else textwrap.dedent(content).encode())
        return Path(name)

    return write_file


@pytest.fixture
def ring(write):
    return write("ring.csv", RING)


@pytest.fixture
def scenario(ring, write):
    """The ring under traffic from a to b. Awake it carries 20G; with any link asleep, 10G."""

    def config(*rows, schedule=NIGHT, keys=""):
        write("traffic.csv", "time,a>b\n" + "".join(f"2026-01-{row}\n" for row in rows))
        return write(
            "c.yaml", f"topology: ring.csv\n{schedule}simulation: {{traffic: traffic.csv, {keys}}}\n"
        )

    return config


@pytest.fixture(scope="session")
def data():
    if not (folder := os.environ.get("MMCFS_DATA")):
        pytest.skip(
            "needs the public data sets, which are not part of the project; name their folder in MMCFS_DATA"
        )
    assert (ROOT / folder).is_dir(), f"MMCFS_DATA names no folder: {folder}"
    return ROOT / folder
