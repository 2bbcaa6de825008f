"""A replay in words, for the terminal and the report alike."""

import math
from collections.abc import Callable, Iterator, Sequence
from datetime import tzinfo

from mmcfs_daemon.cli.output import Fact
from mmcfs_daemon.cli.summaries import risk
from mmcfs_daemon.wording import counted
from simulation.results import Replay, Step, intervals_where, overloads_full_network, timeline


def verdict(replay: Replay) -> str:
    matrices = counted(replay.intervals, "traffic matrix", "traffic matrices")
    if replay.ok:
        return (
            f"OK: {'all ' if replay.intervals > 1 else ''}{matrices} stayed routable, and the promise held."
        )
    failures = [
        f"{what} {count:,} of {matrices}"
        for what, count in (
            ("the promise was broken for", replay.guarantee_violations),
            ("links were overloaded by", replay.overloaded_intervals),
        )
        if count
    ]
    why = "; ".join(failures) or "this traffic fitted, but a plan violates the promise for other traffic"
    return f"FAILED: {why}."


def facts(replay: Replay, zone: tzinfo) -> Iterator[Fact]:
    links = counted(replay.links, "link")
    for window, plan in replay.plans.items():
        yield "Window", f"{window}: {len(plan.asleep):,} of {links} sleep at alpha {plan.alpha:g}"
        if plan.new_single_points_of_failure:
            yield risk(plan.new_single_points_of_failure)
        if plan.problems:
            yield "Violation", plan.problems[0]
    if hopeless := intervals_where(replay, overloads_full_network):
        yield (
            "Full network",
            f"could not carry {counted(hopeless, 'matrix', 'matrices')} even with every link awake",
        )
    sleeping = [step for step in timeline(replay) if step.asleep]
    if not sleeping:
        yield "Asleep", "no link slept, so this replay says nothing about sleeping"
        return
    if replay.link_hours:
        share = replay.link_hours_asleep / replay.link_hours
        yield (
            "Asleep",
            f"{replay.link_hours_asleep:,.0f} of {replay.link_hours:,.0f} link-hours ({share:.1%})",
        )
    yield "Best routing", _worst(sleeping, lambda step: step.utilization, zone)
    yield "At the promise", _worst(sleeping, lambda step: step.scaled_utilization, zone)
    yield "Plain ECMP", _worst(sleeping, lambda step: step.ecmp_utilization, zone)
    if overloaded := replay.ecmp_overloaded_intervals:
        yield (
            "Warning",
            f"plain ECMP would overload in {counted(overloaded, 'interval')}; the promise does not cover it",
        )
    if beyond := replay.uncovered_intervals:
        yield (
            "Warning",
            f"traffic was above alpha, and so not covered, in {counted(beyond, 'interval')}",
        )


def percent(utilization: float) -> str:
    return "no path" if utilization == math.inf else f"{utilization:.1%}"


def local_time(step: Step, zone: tzinfo) -> str:
    return f"{step.time.astimezone(zone):%a %Y-%m-%d %H:%M}"


def _worst(steps: Sequence[Step], load: Callable[[Step], float], zone: tzinfo) -> str:
    step = max(steps, key=lambda step: round(load(step), 9))
    if load(step) == math.inf:
        return f"some traffic has no path, first on {local_time(step, zone)}"
    return f"busiest link at {percent(load(step))} while links slept ({local_time(step, zone)})"
