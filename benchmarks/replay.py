"""The replay's speed: against a PuLP model for each matrix, at 161 nodes, and at ten times the weeks."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import pulp
from cases import parser_for, warm_up

from mmcfs_daemon import Topology
from mmcfs_daemon.config.loader import load_config
from simulation.plan_source import PlanSource
from simulation.replay import replay_history
from simulation.traffic.history import history_of

NIGHT = [{"name": "night", "from": "23:00", "to": "06:00", "alpha": 0.5}]


def by_pulp(topology: Topology, asleep: tuple[str, ...], demands: dict[tuple[str, str], float]) -> float:
    """The usual arc-flow model, with one commodity for each source rather than for each pair."""
    unit = max(link.capacity for link in topology.links)
    arcs = [
        (*ends, link.capacity / unit)
        for link in topology.links
        if link.id not in asleep
        for ends in ((link.source, link.target), (link.target, link.source))
    ]
    problem = pulp.LpProblem("routing", pulp.LpMinimize)
    busiest = problem.add_variable("busiest", 0)
    problem += busiest
    on_arc = defaultdict(list)
    for number, source in enumerate(topology.nodes):
        arriving = defaultdict(list)
        for index, (tail, head, _) in enumerate(arcs):
            on_arc[index].append(flow := problem.add_variable(f"f{number}_{index}", 0))
            arriving[head].append((flow, 1))
            arriving[tail].append((flow, -1))
        for node in (node for node in topology.nodes if node != source):
            inflow = pulp.lpSum(sign * flow for flow, sign in arriving[node])
            problem += inflow == demands.get((source, node), 0) / unit
    for index, (*_, capacity) in enumerate(arcs):
        problem += pulp.lpSum(on_arc[index]) - capacity * busiest <= 0
    problem.solve(pulp.HiGHS(msg=False, primal_feasibility_tolerance=1e-10))
    return busiest.value()


def write_config(folder: Path, topology: Path, **simulation: object) -> Path:
    (path := folder / "c.yaml").write_text(
        json.dumps({"topology": str(topology), "schedule": NIGHT, "simulation": simulation})
    )
    return path


def against_pulp(folder: Path, network: Path) -> None:
    """Both start from the matrices and the plan. The replay also runs the controller and ECMP."""
    config = load_config(write_config(folder, network / "links.csv", traffic=str(network / "traffic.csv")))
    traffic, plans = history_of(config), PlanSource()
    replay_history(config, traffic, plans)
    started = time.perf_counter()
    replay = replay_history(config, traffic, plans)
    ours, started, worst = time.perf_counter() - started, time.perf_counter(), 0.0
    for step, rates in zip(replay.steps, traffic.rates, strict=True):
        demands = dict(zip(traffic.pairs, rates.tolist(), strict=True))
        for asleep, value in {(): step.utilization_full, step.asleep: step.utilization}.items():
            worst = max(worst, abs(by_pulp(config.topology, asleep, demands) - value) / (value or 1))
    theirs = time.perf_counter() - started
    assert worst < 1e-6, worst
    times = f"{ours:.2f} s against {theirs:.1f} s, {theirs / ours:.0f} times faster"
    print(f"{network.name}: {times}; values within {worst:.0e}")


def as_command(config: Path) -> tuple[float, float, str]:
    """Seconds, peak megabytes, and the summary."""
    started = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "mmcfs_daemon", "simulate", config], stdout=subprocess.PIPE, text=True
    )
    summary = process.stdout.read()
    usage = os.wait4(process.pid, 0)[2]
    return time.perf_counter() - started, usage.ru_maxrss / 1024, summary


def main() -> None:
    data = parser_for(__doc__).parse_args().data.resolve()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # First, since a child's peak memory starts at its parent's.
        for weeks in (1, 10):
            traffic, topology = folder / f"{weeks}.csv", data / "geant" / "links.csv"
            generate = [
                "traffic",
                topology,
                "-o",
                traffic,
                "--days",
                str(7 * weeks),
                "--interval-minutes",
                "5",
            ]
            subprocess.run([sys.executable, "-m", "mmcfs_daemon", *generate], check=True, capture_output=True)
            seconds, megabytes, _ = as_command(write_config(folder, topology, traffic=str(traffic)))
            size = traffic.stat().st_size / 1e6
            print(f"geant, {weeks} weeks from a file of {size:.0f} MB: {seconds:.1f} s, {megabytes:.0f} MB")
        seconds, megabytes, summary = as_command(
            write_config(folder, data / "repetita" / "rocketfuel" / "rf3257.graph")
        )
        exact = "some are bounds" if "upper bound" in summary else "all exact"
        print(f"rf3257, a day: {seconds:.0f} s, {megabytes:.0f} MB, {exact}. {summary.splitlines()[0]}")
        warm_up()
        for network in ("abilene", "geant"):
            against_pulp(folder, data / network)


if __name__ == "__main__":
    main()
