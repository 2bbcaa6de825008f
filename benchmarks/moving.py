"""A network that moves: OVH with 15 failures a day, and GEANT's winter under its first week's plan."""

import gzip
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from datetime import UTC
from itertools import islice
from pathlib import Path
from statistics import median

import numpy as np
from cases import earlier_release, parser_for

from mmcfs_daemon import read_topology
from mmcfs_daemon.formats.envelopes import read_envelope
from mmcfs_daemon.formats.traffic.files import read_traffic
from mmcfs_daemon.formats.traffic.options import TrafficOptions
from mmcfs_daemon.network.envelope import Direction, Envelope
from mmcfs_daemon.planning.live.prover import Prover
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.plans.settings import Settings
from mmcfs_daemon.proofs.questions import WhatCountersProve, WhatMaySleep
from simulation import simulate
from simulation.plan_source import PlanSource
from simulation.results import lasting

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from support.ecmp_oracle import Cable, Network

ALL_DAY = {"from": "00:00", "to": "00:00"}
A_WEEK = 7 * 96
FAILURES = 11


def mmcfs(*arguments: object, environment: dict[str, str] | None = None) -> tuple[str, float, float]:
    """What it prints, its seconds of processor time, and its peak megabytes."""
    command = [sys.executable, "-P", "-m", "mmcfs_daemon", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment)
    output, usage = process.stdout.read(), os.wait4(process.pid, 0)[2]
    return output, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def failing_ovh(data: Path, folder: Path, baseline: dict[str, str] | None) -> None:
    topology = data / "ovh" / "groups.csv"

    def replay(
        name: str, days: int, guard: dict[str, str], environment: dict[str, str] | None = None
    ) -> float:
        failures = {"per_day": 15, "duration": "10m"}
        keys = {
            "topology": str(topology),
            "schedule": [ALL_DAY | {"alpha": 0.5}],
            "planning": {"routing": "ecmp", "time_limit": 5},
            "guard": guard,
            # Under ECMP this loads the busiest link to about 35%, so all of it is covered.
            "simulation": {"days": days, "peak_utilization": 0.07, "random_failures": failures},
        }
        (config := folder / "ovh.yaml").write_text(json.dumps(keys))
        output, seconds, megabytes = mmcfs("simulate", config, "--json", environment=environment)
        result = json.loads(output)
        share = result["link_hours_asleep"] / result["link_hours"]
        print(
            f"OVH, {name}, {days} d: {share:.1%} of link-hours, {result['switchings']:,} switchings, "
            f"{result['seconds']['ecmp_overloaded']:g} s overloaded; "
            f"{seconds:.0f} s of CPU, {megabytes:.0f} MB",
            flush=True,
        )
        return seconds

    for environment in (None, baseline)[: 1 + bool(baseline)]:
        # So that the search is compiled.
        mmcfs("plan", topology, "--alpha", 0.5, "--routing", "ecmp", environment=environment)
    ours = replay("wake: needed", 1, {"wake": "needed"})
    replay("wake: all", 1, {})
    if baseline:
        print(f"  {replay('the earlier release', 1, {}, baseline) / ours:.1f} times its time")
    replay("wake: needed", 2, {"wake": "needed"})
    replay("wake: all", 2, {})


def geants_winter(data: Path, folder: Path) -> None:
    links, winter = data / "geant" / "links.csv", data / "geant" / "winter.csv.gz"
    with gzip.open(winter, "rt") as file:
        (folder / "week.csv").write_text("".join(islice(file, 1 + A_WEEK)))
    keys = {
        "topology": str(links),
        "schedule": [ALL_DAY | {"name": "always", "envelope": "envelope.csv"}],
        "planning": {"routing": "ecmp", "survive": True, "max_utilization": 0.8},
        "switching": {"wake_time": "5m"},
    }
    (config := folder / "geant.yaml").write_text(json.dumps(keys | {"simulation": {"traffic": "week.csv"}}))
    mmcfs("learn", config, "-o", folder / "envelope.csv")
    topology = read_topology(links)
    traffic = read_traffic(winter, topology.nodes, UTC, TrafficOptions())
    for wake in ("all", "needed"):
        config.write_text(
            json.dumps(keys | {"guard": {"wake": wake}, "simulation": {"traffic": str(winter)}})
        )
        replay = simulate(config)
        later = [(step, seconds) for step, seconds in lasting(replay) if step.time >= traffic.times[A_WEEK]]
        hours, planned = sum(seconds for _, seconds in later) / 3600, replay.plans["always"].asleep
        safe = sum(seconds for step, seconds in later if step.failure_safe and step.asleep == planned) / 3600
        inside = sum(seconds for step, seconds in later if not step.outgrown) / 3600
        print(
            f"GEANT, wake: {wake}: {len(planned)} links sleep, with failure_safe, in {safe / hours:.1%} "
            f"of {hours:.0f} h; the traffic is inside the envelope in {inside / hours:.1%}; "
            f"trips {replay.guard_trips}"
        )
        envelope = dict(read_envelope(folder / "envelope.csv", topology).rates)
        wrong = wrongly_safe(topology, envelope, traffic, replay.steps)
        said_safe = sum(bool(step.failure_safe) for step in replay.steps)
        print(f"  {wrong} of {said_safe:,} safe samples would break the promise")
        assert not wrong


def answer_times(data: Path) -> None:
    """One prover answers them all, as in a daemon: of the plan's own state, then of one failure at a time."""
    rocketfuel = data / "repetita" / "rocketfuel"
    for path, alpha, routing, survive in (
        (data / "ovh" / "groups.csv", 0.5, "ecmp", False),
        (data / "ovh" / "groups.csv", 0.5, "best", False),
        (data / "ovh" / "groups.csv", 0.2, "ecmp", True),
        (rocketfuel / "rf3257.graph", 0.5, "ecmp", False),
        (rocketfuel / "rf1755.graph", 0.2, "ecmp", True),
    ):
        topology, prover = read_topology(path), Prover()
        request = Request(topology, Promise(Envelope(alpha), routing, survive), Settings(time_limit=30))
        plan = PlanSource().answer(request)
        about, order = {"grounds": plan.grounds, "request": request}, plan.order
        print(f"{path.name}, {request.promise}: {len(order.links)} asleep", flush=True)
        if survive:
            _, seconds = timed(prover.answer, WhatCountersProve(**about, asleep=order.asleep))
            print(f"  failures can be checked after {seconds:.1f} s", flush=True)
        awake = [link.id for link in topology.links if link.id not in order.asleep]
        questions = (
            WhatMaySleep(**about, target=order, start=order, unreliable=frozenset({link}))
            for link in random.Random(0).sample(awake, FAILURES)
        )
        revisions, times = zip(*(timed(prover.answer, each) for each in questions), strict=True)
        woken = [len(order.links) - len(each.order.links) for each in revisions]
        print(
            f"  a revision takes {median(times):.2f} s in the median, and at most {max(times):.2f} s; "
            f"it wakes {median(woken):g} links, and at most {max(woken)}",
            flush=True,
        )


def timed(function, argument) -> tuple[object, float]:
    began = time.perf_counter()
    return function(argument), time.perf_counter() - began


def wrongly_safe(topology, envelope, traffic, steps) -> int:
    """By the tests' own routing and linear program, with each sample's real matrix."""
    cables = []
    for link in topology.links:
        ends = link.source, link.target
        rates = tuple(min(envelope[Direction(link.id, end)], link.capacity) / 1e9 for end in ends)
        cables.append(
            Cable(ends, (link.capacity / 1e9,) * 2, (link.weight, link.reverse_weight or link.weight), rates)
        )
    network, place = Network(cables), {link.id: index for index, link in enumerate(topology.links)}
    matrices, wrong = np.array(list(traffic.rates)) / 1e9, 0
    for asleep in {step.asleep for step in steps}:
        said_safe = matrices[[bool(step.failure_safe) and step.asleep == asleep for step in steps]]
        off, broken = frozenset(map(place.get, asleep)), np.zeros(len(said_safe), np.bool_)
        for lost in network.failures(off).values():
            shares = network.shares(off | lost)
            broken |= shares.keys() != network.shares(lost).keys()
            for arc in network.arcs:
                loads = said_safe @ [float(shares.get(pair, {}).get(arc, 0)) for pair in traffic.pairs]
                if (over := loads > network.of(arc, "capacity") * (1 + 1e-8)).any():
                    broken |= over & (loads > network.worst(lost, arc) * (1 + 1e-8))
        wrong += int(broken.sum())
    return wrong


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--against", metavar="COMMIT", help="also replay OVH with that release")
    parser.add_argument("--only", choices=("ovh", "geant", "answers"))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        # OVH first, since a child's peak memory starts at its parent's.
        if arguments.only in (None, "ovh"):
            earlier = arguments.against and earlier_release(arguments.against, Path(scratch))
            failing_ovh(arguments.data.resolve(), Path(scratch), earlier)
        if arguments.only in (None, "geant"):
            geants_winter(arguments.data.resolve(), Path(scratch))
    if arguments.only in (None, "answers"):
        answer_times(arguments.data)
