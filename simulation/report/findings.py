"""A replay in words, for the terminal and the report alike."""

import math
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, tzinfo

from mmcfs_daemon.network.units import format_rate
from mmcfs_daemon.views.summaries import risk
from mmcfs_daemon.wording import Fact, counted, listed
from simulation.results import (
    Incident,
    Replay,
    Step,
    WorstFailure,
    lasting,
    overloads,
    overloads_ecmp_anyway,
    timeline,
)

INCIDENT_NAMES = {
    "broken_promise": "Broken promise",
    "not_covered": "Not covered",
    "beyond_full_network": "Too much anyway",
    "ecmp": "ECMP overload",
}
_INCIDENT_MEANINGS = {
    "broken_promise": "promised traffic would not have fitted",
    "not_covered": "traffic above alpha, or after a failure, overloaded the awake links",
    "beyond_full_network": "even with no link asleep, the traffic would not have fitted",
    "ecmp": "plain ECMP would overload a link",
}


def verdict(replay: Replay) -> str:
    matrices = counted(replay.intervals, "traffic matrix", "traffic matrices")
    if replay.ok:
        caveat = " Plain ECMP would overload, though." if replay.ecmp_overloaded_intervals else ""
        every = "all " if replay.intervals > 1 else ""
        return f"OK: {every}{matrices} stayed routable, and the promise held.{caveat}"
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
        if study := (replay.worst_failures or {}).get(window):
            yield "One failure", f"asleep: {_failure(study.asleep)} ({local_time(study.time, zone)})"
            yield "One failure", f"all awake: {_failure(study.full)}"
    if sleeping := [step for step in timeline(replay) if step.asleep]:
        yield from _savings(replay)
        yield from _loads(replay, sleeping, zone)
    else:
        yield "Asleep", "no link slept, so this replay says nothing about sleeping"
    instant = "instant, as in a dry run; real links need a switching.wake_time of up to 5m"
    yield "Waking", f"takes up to {duration(replay.wake_seconds)}" if replay.wake_seconds else instant
    if replay.guard_trips is not None:
        trips = ", ".join(f"{count:,} for {cause}" for cause, count in sorted(replay.guard_trips.items()))
        yield "Guard trips", trips or "none"
    yield from _incidents(replay, zone)
    if bounded := replay.bounded_intervals:
        gap = max(step.gap for step in timeline(replay))
        yield (
            "Bounds",
            f"in {counted(bounded, 'interval')} the best routing is an upper bound, within {gap:.2%}",
        )


def _savings(replay: Replay) -> Iterator[Fact]:
    if replay.link_hours:
        share = replay.link_hours_asleep / replay.link_hours
        hours = f"{replay.link_hours_asleep:,.0f} of {replay.link_hours:,.0f} link-hours ({share:.1%})"
        yield "Asleep", f"{hours}, in {counted(replay.switchings, 'switching')}"
        basis = "; by default watts for each speed" if replay.watts_assumed else ""
        ports, optics = (
            f"{kwh:,.3g}" if kwh < 1000 else f"{kwh:,.0f}"
            for kwh in (replay.kwh_saved, replay.kwh_saved_optics_off)
        )
        yield "Saved", f"{ports} kWh from shut ports, or {optics} kWh with their optics off too{basis}"


def _loads(replay: Replay, sleeping: Sequence[Step], zone: tzinfo) -> Iterator[Fact]:
    yield "Best routing", _worst(sleeping, lambda step: step.utilization, zone)
    yield (
        "At the promise",
        _worst(
            [step for step in sleeping if step.promised] or sleeping,
            lambda step: step.scaled_utilization,
            zone,
        ),
    )
    yield "With detours", _worst(sleeping, lambda step: step.detour_utilization, zone)
    yield "Plain ECMP", _worst(sleeping, lambda step: step.ecmp_utilization, zone)
    longest = f"the worst is {replay.longest_stretch:.3g} times as long"
    yield "Stretch", f"paths grow by {replay.stretch - 1:.1%} in IGP metric, weighted by traffic; {longest}"
    seconds = replay.seconds
    if seconds["detours_overloaded"]:
        why = "they are covered only while full-network ECMP is within alpha"
        yield "Warning", f"the detours would overload for {duration(seconds['detours_overloaded'])}; {why}"
    if beyond := replay.uncovered_intervals:
        how_long = f", for {duration(seconds['uncovered'])}" if seconds["uncovered"] else ""
        yield (
            "Warning",
            f"links slept under traffic that is not covered in {counted(beyond, 'interval')}{how_long}",
        )


def _incidents(replay: Replay, zone: tzinfo) -> Iterator[Fact]:
    for kind, meaning in _INCIDENT_MEANINGS.items():
        if found := [incident for incident in replay.incidents if incident.kind == kind]:
            worst = max(found, key=lambda incident: incident.utilization)
            total = sum((incident.end - incident.start).total_seconds() for incident in found)
            caveat = _ecmp_caveat(replay) if kind == "ecmp" else ""
            yield INCIDENT_NAMES[kind], meaning + (f", for {duration(total)}" if total else "") + caveat
            yield "", f"worst from {local_time(worst.start, zone)}: {where(worst)}; {demands(worst, 3)}"


def _ecmp_caveat(replay: Replay) -> str:
    anyway = sum(
        time for step, time in lasting(replay) if overloads_ecmp_anyway(step) and not overloads(step)
    )
    return f" ({duration(anyway)} even with all awake)" * bool(anyway) + "; the promise does not cover this"


def where(incident: Incident) -> str:
    if incident.utilization == math.inf:
        return "no path"
    return f"{listed(incident.links, most=4)} at {percent(incident.utilization)}"


def demands(incident: Incident, most: int = 5) -> str:
    return ", ".join(
        f"{each.source}>{each.target} {format_rate(float(f'{each.rate:.3g}'))}"
        for each in incident.demands[:most]
    )


def _failure(worst: WorstFailure) -> str:
    cut = f"; losing {worst.cut_link} cuts off {worst.cut_share:.1%} of the traffic" if worst.cut_link else ""
    bound = "at most " if worst.gap else ""
    return f"losing {worst.link} loads the rest to {bound}{percent(worst.utilization)}{cut}"


def percent(utilization: float) -> str:
    return "no path" if utilization == math.inf else f"{utilization:.1%}"


def duration(seconds: float) -> str:
    """
    >>> duration(75), duration(1800), duration(9000)
    ('75 s', '30 min', '2.5 h')
    """
    if seconds < 600:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def local_time(moment: datetime, zone: tzinfo) -> str:
    return f"{moment.astimezone(zone):%a %Y-%m-%d %H:%M}"


def _worst(steps: Sequence[Step], load: Callable[[Step], float], zone: tzinfo) -> str:
    step = max(steps, key=lambda step: round(load(step), 9))
    if load(step) == math.inf:
        return f"some traffic has no path, first on {local_time(step.time, zone)}"
    return f"busiest link at {percent(load(step))} while links slept ({local_time(step.time, zone)})"
