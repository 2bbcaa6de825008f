"""Following the load: GEANT's winter beside two baselines, other networks, and a sample's cost on OVH."""

import gzip
import json
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice, pairwise
from pathlib import Path
from statistics import median
from unittest.mock import patch

import numpy as np
from cases import parser_for
from moving import A_WEEK, ALL_DAY, mmcfs

from mmcfs_daemon import Topology, read_topology
from mmcfs_daemon.formats.topology.files import write_topology
from mmcfs_daemon.planning.live.prover import Prover
from simulation import simulate
from simulation.results import lasting
from simulation.world import processes

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from support.cuts import Judge

KEYS = {"planning": {"routing": "ecmp", "survive": True, "max_utilization": 0.8}, "guard": {"limit": 0.8}}
FOLLOW = ALL_DAY | {"follow": "24h"}
# The time, the links asleep, and for how many seconds.
Spans = Sequence[tuple[datetime, Sequence[str], float]]


class Trial(Judge):
    def row(self, name: str, spans: Spans) -> None:
        print("| {} | {:.1%} | {:.2f} h | {:.2f} h | {:.0f} |".format(name, *self.totals(spans)), flush=True)

    def config(self, folder: Path, window: dict[str, object], **more: object) -> Path:
        keys = {"topology": str(self.links), "schedule": [window], "simulation": {"traffic": str(self.file)}}
        (config := folder / "c.yaml").write_text(json.dumps(KEYS | keys | more))
        return config

    def replayed(self, name: str, config: Path) -> None:
        self.row(name, [(step.time, step.asleep, seconds) for step, seconds in lasting(simulate(config))])

    def threshold(self) -> None:
        """Each group at half of its own peak of the last 6 h, blind to failures. It switches in no time."""
        times, spans = self.traffic.times, []
        for sample, (start, end) in enumerate(pairwise((*times, self.traffic.end))):
            recent = self.load[np.searchsorted(times, start - timedelta(hours=6)) : max(sample, 1)]
            awake = np.maximum(np.ceil(recent.max(axis=0) / 0.5), 1).astype(int)
            asleep = [
                link for links, count in zip(self.members, awake, strict=True) for link in links[count:]
            ]
            spans.append((start, asleep, (end - start).total_seconds()))
        self.row("The plain threshold", spans)


def winter(data: Path, folder: Path) -> None:
    judge = Trial(data / "geant" / "groups.csv", data / "geant" / "winter.csv.gz", timedelta(days=7))
    judge.replayed("follow: 24h", config := judge.config(folder, FOLLOW))
    _, seconds, megabytes = mmcfs("simulate", config)
    print(f"The command takes {seconds:.0f} s of CPU, and {megabytes:.0f} MB")
    with gzip.open(judge.file, "rt") as file:
        (folder / "week.csv").write_text("".join(islice(file, 1 + A_WEEK)))
    fixed = ALL_DAY | {"envelope": "envelope.csv"}
    mmcfs(
        "learn",
        judge.config(folder, fixed, simulation={"traffic": "week.csv"}),
        "-o",
        folder / "envelope.csv",
    )
    only_members = {"planning": KEYS["planning"] | {"members_only": True}}
    plan = folder / "plan.json"
    flags = ("--routing", "ecmp", "--survive", "--members-only", "--max-utilization", 0.8)
    mmcfs("plan", judge.links, "--envelope", folder / "envelope.csv", *flags, "-o", plan)
    asleep, times = json.loads(plan.read_text())["asleep"], (*judge.traffic.times, judge.traffic.end)
    judge.row(
        "The fixed envelope",
        [(start, asleep, (end - start).total_seconds()) for start, end in pairwise(times)],
    )
    judge.replayed("The same, with the guard", judge.config(folder, fixed, **only_members))
    judge.threshold()


def slow_optics(data: Path, folder: Path) -> None:
    judge = Trial(data / "geant" / "groups.csv", data / "geant" / "winter.csv.gz", timedelta(days=7))
    for span, margin in (("24h", 0.2), ("24h", 0), ("24h", 0.5), ("6h", 0.2), ("1h", 0.2), ("168h", 0.2)):
        window = ALL_DAY | {"follow": span, "margin": margin}
        judge.replayed(
            f"{span}, margin {margin}", judge.config(folder, window, switching={"wake_time": "5m"})
        )


def others(data: Path, folder: Path) -> None:
    for network, traffic, size, days in (
        ("geant", "winter.csv.gz", 4, 7),
        ("geant", "winter.csv.gz", 16, 7),
        ("geant", "traffic.csv", 8, 1.1),
        ("abilene", "traffic.csv", 8, 1.1),
    ):
        members = [
            replace(
                link, id=f"{link.id}_{each}", capacity=link.capacity / size, lag=link.id, risks=(link.id,)
            )
            for link in read_topology(data / network / "links.csv").links
            for each in range(size)
        ]
        write_topology(links := folder / "groups.csv", Topology(members, has_weights=True))
        judge = Trial(links, data / network / traffic, timedelta(days=days))
        judge.replayed(f"{network}, {traffic}, groups of {size}", judge.config(folder, FOLLOW))
        judge.threshold()


def timed(function: Callable[..., object], seconds: list[float]) -> Callable[..., object]:
    def run(*arguments: object) -> object:
        start = time.perf_counter()
        result = function(*arguments)
        seconds.append(time.perf_counter() - start)
        return result

    return run


def ovh(data: Path, folder: Path) -> None:
    for name, planning in (
        ("no failures", {}),
        ("survive", KEYS["planning"]),
        ("router_failures", KEYS["planning"] | {"router_failures": True}),
    ):
        keys = {
            "topology": str(data / "ovh" / "groups.csv"),
            "schedule": [FOLLOW],
            "planning": planning,
            "simulation": {"days": 2, "interval_minutes": 30, "peak_utilization": 0.07},
        }
        (config := folder / "ovh.yaml").write_text(json.dumps(keys))
        cycles, prices = [], []
        with (
            patch.object(processes, "decide", timed(processes.decide, cycles)),
            patch.object(Prover, "answer", timed(Prover.answer, prices)),
        ):
            replay = simulate(config)
        # Those of the second day, in which links sleep.
        cycles = sorted(cycles[-48:])
        print(
            f"OVH, {name}: {len(replay.steps[-1].asleep)} asleep, ok {replay.ok}; a cycle takes "
            f"{1000 * median(cycles):.0f} ms, and at most {1000 * cycles[-1]:.0f}; "
            f"prices {sum(prices):.0f} s; {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB",
            flush=True,
        )


PARTS = {"winter": winter, "optics": slow_optics, "others": others, "ovh": ovh}

if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--only", choices=PARTS)
    arguments = parser.parse_args()
    print("| Rule | Link-hours asleep | Overloaded | A failure would have overloaded | Switchings a day |")
    with tempfile.TemporaryDirectory() as scratch:
        for part in [arguments.only] if arguments.only else PARTS:
            PARTS[part](arguments.data.resolve(), Path(scratch))
