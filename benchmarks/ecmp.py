"""Plans under ECMP against known marks, at the largest sizes, and with failures. Linux only."""

import csv
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from cases import parser_for, warm_up
from scale import planned_by_the_command

from mmcfs_daemon import plan, read_plan, read_topology, verify

ROCKETFUEL = Path("repetita", "rocketfuel")
# By alpha, what sizing each group by itself sleeps: against the loss of any link, and of any router too.
MARKS_ON_OVH = {0.1: (495, 491), 0.2: (436, 372), 0.25: (427, 333), 0.3: (338, 254)}


def against_marks(data: Path, rocketfuel: bool, seconds: float) -> None:
    with (data / "ecmp_known.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if ("rocketfuel" in row["topology"]) == rocketfuel]
    totals: dict[str, Counter[str]] = {}
    for row in rows:
        topology, mark = read_topology(data / row["topology"]), int(row["best_known"])
        started = time.perf_counter()
        found = plan(topology, float(row["alpha"]), routing="ecmp", time_limit=seconds)
        taken, asleep = time.perf_counter() - started, len(found.asleep)
        assert verify(topology, found)
        print(
            f"| {row['topology']} | {row['alpha']} | {mark} | {asleep} | {found.gap:.1%} | {taken:.1f} |",
            flush=True,
        )
        counts = {"mark": mark, "asleep": asleep, "below": asleep < mark, "above": asleep > mark}
        totals.setdefault(row["alpha"], Counter()).update(counts | {"proved": found.optimal})
    for alpha, counts in totals.items():
        print(f"alpha {alpha}:", ", ".join(f"{count:d} {name}" for name, count in counts.items()))


def by_the_command(name: str, links: Path, flags: str) -> None:
    """Both times are from a command's start to its exit."""
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder, "plan.json")
        seconds, peak = planned_by_the_command(links, saved, f"{flags} --routing ecmp".split())
        found, started = read_plan(saved), time.perf_counter()
        check = [sys.executable, "-m", "mmcfs_daemon", "verify", links, saved]
        outcome = "FAILED" if subprocess.run(check, capture_output=True).returncode else "passed"
        print(
            f"{name}, {flags}: {len(found.asleep)} of {found.links} asleep,",
            f"gap {found.gap:.1%}{', out of time' * found.timed_out}, {seconds:.1f} s, {peak / 1e9:.2f} GB;",
            f"{saved.stat().st_size / 1e6:.1f} MB of plan,",
            f"check {outcome} in {time.perf_counter() - started:.1f} s",
            flush=True,
        )


def large(data: Path) -> None:
    by_the_command("OVH in groups", data / "ovh" / "groups.csv", "--alpha 0.5 --time-limit 60")
    by_the_command("rf1239", data / ROCKETFUEL / "rf1239.graph", "--alpha 0.5 --time-limit 60")


def members(data: Path) -> None:
    groups, safe = data / "ovh" / "groups.csv", "--survive --max-utilization 0.8"
    for alpha, marks in MARKS_ON_OVH.items():
        for mark, failures in zip(marks, ("", " --router-failures"), strict=True):
            by_the_command(f"OVH, mark {mark}", groups, f"--alpha {alpha} {safe}{failures} --members-only")
    by_the_command("OVH", groups, f"--alpha 0.3 {safe} --time-limit 60")


def failures(data: Path) -> None:
    for graph in sorted((data / ROCKETFUEL).glob("*.graph")):
        by_the_command(graph.stem, graph, "--alpha 0.2 --survive --time-limit 60")


def busy(data: Path) -> None:
    """The time limit, alone and beside a process that spins on each core."""
    for others in (0, os.cpu_count() or 1):
        with ExitStack() as stack:
            for _ in range(others):
                stack.callback(
                    stack.enter_context(subprocess.Popen([sys.executable, "-c", "while 1: 0"])).kill
                )
            for links, flags in (
                (data / ROCKETFUEL / "rf1239.graph", "--alpha 0.2 --survive"),
                (data / ROCKETFUEL / "rf1239.graph", "--alpha 0.5"),
                (data / ROCKETFUEL / "rf3257.graph", "--alpha 0.2 --survive"),
                (data / "ovh" / "groups.csv", "--alpha 0.3 --survive --max-utilization 0.8"),
            ):
                by_the_command(f"{links.stem} beside {others}", links, f"{flags} --time-limit 20")


def caution(data: Path) -> None:
    """What one failure can do to each kind of plan, within GEANT's envelopes."""
    topology = read_topology(data / "geant" / "links.csv")
    for window in ("day", "night"):
        promise = {"envelope": data / "geant" / f"envelope-{window}.csv", "routing": "ecmp"}
        for wish in ({}, {"redundant": True}, {"survive": True}, {"survive": True, "router_failures": True}):
            found = plan(topology, **promise, **wish, max_utilization=0.8, time_limit=30)
            verdict = verify(topology, found.asleep, **promise, survive=True)
            print(
                f"{window}, {' and '.join(wish) or 'plain'}: {len(found.asleep)} asleep;",
                f"a link's loss loads another to {verdict.failure_utilization:.0%},",
                f"and with all awake to {verdict.failure_utilization_full:.0%};",
                f"{len(found.new_single_points_of_failure)} links and {len(found.new_critical_routers)}",
                "routers are new single points of failure",
                flush=True,
            )


OTHER_PARTS = {part.__name__: part for part in (large, members, failures, busy, caution)}
PARTS = ("small", "rocketfuel", *OTHER_PARTS)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--seconds", type=float, default=10, help="for each small network")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    warm_up(ecmp=True)
    for part in [arguments.only] if arguments.only else PARTS:
        if part in OTHER_PARTS:
            OTHER_PARTS[part](arguments.data)
        else:
            print("| Topology | Alpha | Mark | Asleep | Gap | Seconds |")
            against_marks(
                arguments.data, part == "rocketfuel", 30 if part == "rocketfuel" else arguments.seconds
            )


if __name__ == "__main__":
    main()
