"""Install a real NetBox in a folder, fill it, and check what mmcfs discover makes of it.

It needs Python 3.12 or later for NetBox, and Debian's postgresql, redis-server, libpq-dev and gcc.
The first run migrates the database, which takes about ten minutes. Later runs in that folder reuse it.
"""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from network import METRIC_FIELD, Builder
from server import RELEASE, NetBox

COLUMNS = ("id", "source_interface", "target_interface", "capacity", "weight", "reverse_weight", "lag")
LINKS = [
    ("ams1-ber1", "et-0/0/0", "et-1/0/0", "100G", "10", "15", "ams1-ae0"),
    ("ams1-ber1_2", "et-0/0/1", "et-1/0/1", "100G", "10", "15", "ams1-ae0"),
    ("ams1-cph1", "et-0/0/2", "et-2/0/0", "40G", "20", "", ""),
    ("ams1-cph1_2", "xe-0", "xe-0", "10G", "100", "", ""),
    ("ber1-cph1", "et-1/0/2", "et-2/0/1", "30G", "30", "", ""),
    ("ber1-cph1_2", "odd", "odd", "", "", "", ""),
]
REPORTS = (
    "planned on ams1 is out of service: a cable on its path is not connected",
    "ending on ams1 is out of service: circuit ending is deprovisioning",
    "to-cph2 on cph1 is out of service: device cph2 is planned",
    "off on ams1 or its far end is disabled",
    "down on ams1 leads to up on ams-access, which the filter leaves out",
    "took the speed of 2 ports from the type",
    "problem: exchange on ams1 is on a shared segment, the provider network fabric",
    "problem: ber1-cph1_2: no speed is known",
    "problem: ber1-cph1_2: no metric",
)


class Trial:
    def __init__(self, url: str, folder: Path) -> None:
        self._url, self._folder = url, folder
        self.links = folder / "links.csv"
        self.passed = self.failed = 0

    def discover(self, token: str, **filters: object) -> tuple[int, str]:
        (self._folder / "token").write_text(token)
        netbox = {"url": self._url, "token_file": "token", "metric_field": METRIC_FIELD, "timeout": "10m"}
        config = {"discovery": {"netbox": netbox | {"filter": filters or {"role": "core"}}}}
        (self._folder / "config.yaml").write_text(json.dumps(config))
        command = [sys.executable, "-m", "mmcfs_daemon", "discover", "config.yaml", "-o", self.links.name]
        done = subprocess.run(command, cwd=self._folder, capture_output=True, text=True)
        print(done.stdout + done.stderr, end="")
        return done.returncode, done.stdout + done.stderr

    def rows(self, *columns: str) -> list[tuple[str, ...]]:
        with self.links.open() as file:
            return [tuple(row.get(name) or "" for name in columns) for row in csv.DictReader(file)]

    def check(self, what: str, holds: object) -> None:
        print(f"{'ok' if holds else 'FAILED'}: {what}", flush=True)
        self.passed, self.failed = self.passed + bool(holds), self.failed + (not holds)


def run_checks(trial: Trial, builder: Builder, token: str, old_token: str) -> None:
    builder.set_circuit("direct", status="active")
    status, said = trial.discover(token)
    trial.check(
        "a read-only token finds the links, page by page", (status, trial.rows(*COLUMNS)) == (1, LINKS)
    )
    trial.check(
        "positions are the sites'", trial.rows("source_longitude", "target_latitude")[0] == ("4.9", "52.52")
    )
    for report in REPORTS:
        trial.check(f"it reports: {report}", report in said)
    trial.check("management ports are left out", "fxp0" not in said)
    trial.check("a version 1 token finds the same", "needs no change" in trial.discover(old_token)[1])
    status, said = trial.discover(token, rolle="core")
    trial.check("a misspelt filter is refused", status == 2 and "filter.rolle" in said)
    status, said = trial.discover(token, role="croe")
    trial.check("a misspelt value is refused", status == 2 and "filter.role" in said)
    said = trial.discover(token, role="core", site=["ams", "ber", "cph"])[1]
    trial.check("a sound filter that leaves out nothing is not", "needs no change" in said)
    status, said = trial.discover("nbt_wrong.token")
    trial.check("a wrong token writes nothing", status == 1 and "wrote nothing" in said and "403" in said)
    builder.set_circuit("direct", status="decommissioned")
    trial.discover(token)
    trial.check(
        "a circuit that ends takes its link along, alone", trial.rows(*COLUMNS) == LINKS[:2] + LINKS[3:]
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="for NetBox and its database; as root, one that postgres can reach"
    )
    parser.add_argument("--python", default="python3.12", help="the interpreter for NetBox")
    arguments = parser.parse_args()
    arguments.folder.mkdir(exist_ok=True)
    netbox = NetBox(arguments.folder)
    netbox.install(arguments.python)
    with netbox.running() as url, tempfile.TemporaryDirectory() as folder:
        writing, reading, old_reading = netbox.tokens()
        builder = Builder(url, writing)
        if not builder.call("GET", "dcim/sites/")["count"]:
            builder.fill()
        print(f"{RELEASE} is at {url}", flush=True)
        run_checks(trial := Trial(url, Path(folder)), builder, reading, old_reading)
    print(f"{trial.passed} passed, {trial.failed} failed")
    return 1 if trial.failed else 0


if __name__ == "__main__":
    sys.exit(main())
