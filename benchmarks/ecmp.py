"""Plans under ECMP against the marks in ecmp_known.csv, and at the largest sizes. Linux only."""

import csv
import logging
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

from cases import parser_for, warm_up
from scale import planned_by_the_command

from mmcfs_daemon import Topology, plan, read_plan, read_topology, verify
from mmcfs_daemon.formats.topology.files import write_topology

PARTS = ("small", "rocketfuel", "large")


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


def large(data: Path) -> None:
    ovh, rocketfuel = read_topology(data / "ovh" / "links.csv"), data / "repetita" / "rocketfuel"
    for name, topology, flags in (
        ("OVH in groups", Topology([replace(link, lag="bundle") for link in ovh.links]), "--alpha 0.5"),
        ("rf1239", read_topology(rocketfuel / "rf1239.graph"), "--alpha 0.5"),
        ("rf1755, one failure", read_topology(rocketfuel / "rf1755.graph"), "--alpha 0.2 --survive"),
    ):
        with tempfile.TemporaryDirectory() as folder:
            links, saved = Path(folder, "links.csv"), Path(folder, "plan.json")
            write_topology(links, topology)
            seconds, peak = planned_by_the_command(
                links, saved, f"{flags} --routing ecmp --time-limit 60".split()
            )
            started, found = time.perf_counter(), read_plan(saved)
            outcome = "passed" if verify(links, saved) else "FAILED"
            print(
                f"{name}: {len(found.asleep)} of {found.links} asleep, gap {found.gap:.1%}, {seconds:.1f} s,",
                f"{peak / 1e9:.2f} GB; {saved.stat().st_size / 1e6:.1f} MB of plan,",
                f"check {outcome} in {time.perf_counter() - started:.1f} s",
                flush=True,
            )


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--seconds", type=float, default=10, help="for each small network")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    warm_up(ecmp=True)
    for part in [arguments.only] if arguments.only else PARTS:
        if part == "large":
            large(arguments.data)
        else:
            print("| Topology | Alpha | Mark | Asleep | Gap | Seconds |")
            against_marks(
                arguments.data, part == "rocketfuel", 30 if part == "rocketfuel" else arguments.seconds
            )


if __name__ == "__main__":
    main()
