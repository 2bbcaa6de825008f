"""A replay in words, for the terminal and the report alike."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, tzinfo

from mmcfs_daemon.network.envelope import Direction
from mmcfs_daemon.network.loads import worded
from mmcfs_daemon.network.units import format_rate
from mmcfs_daemon.plans.promise import ECMP
from mmcfs_daemon.proofs.verdicts import Verification, promise_in
from mmcfs_daemon.views.summaries import delay, not_for_ecmp, risk
from mmcfs_daemon.wording import Fact, amount, by_defaults, counted, duration, listed
from simulation.results import (
    Incident,
    Replay,
    ReplayStep,
    WorstFailure,
    YearlyEstimate,
    beyond_envelope,
    beyond_plan,
    intervals_where,
    lasting,
    overloads,
    overloads_as_routed,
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
    "not_covered": "traffic beyond the promise, or after a failure, overloaded the awake links",
    "beyond_full_network": "even with no link asleep, the traffic would not have fitted",
    "ecmp": "plain ECMP would overload a link",
}
_MEANINGS_OF_BOUNDS = {
    "not_covered": "loads beyond the promise may have overloaded the awake links",
    "beyond_full_network": "even with no link asleep, the loads were above a link's capacity",
    "ecmp": "plain ECMP may have overloaded a link",
}
_LOAD_ROWS = {"best": "Best routing", "detours": "With detours", ECMP: "Plain ECMP"}
_DETAIL_ROWS = ("At the promise", "All awake", "Stretch")
_WHY_BOUNDS = (
    "loads hold no traffic matrix, so each figure with links asleep is an upper bound from the proof"
)


def verdict(replay: Replay) -> str:
    nouns = (
        ("sample of loads", "samples of loads") if replay.of_loads else ("traffic matrix", "traffic matrices")
    )
    matrices, every = counted(replay.intervals, *nouns), "all " * (replay.intervals > 1)
    if replay.ok:
        would = "may" if replay.bounds else "would"
        caveat = f" Plain ECMP {would} overload, though." if replay.ecmp_overloaded_intervals else ""
        if replay.bounds:
            return f"OK: by the proof's upper bounds, {every}{matrices} fitted.{caveat}"
        held = "fitted" if replay.of_loads else "stayed routable"
        return f"OK: {every}{matrices} {held}, and the promise held.{caveat}"
    overloaded = (
        "the upper bounds are above a link's capacity for" if replay.bounds else "links were overloaded by"
    )
    failures = [
        f"{what} {count:,} of {matrices}"
        for what, count in (
            ("the promise was broken for", replay.guarantee_violations),
            (overloaded, intervals_where(replay, overloads_as_routed)),
        )
        if count
    ]
    why = "; ".join(failures) or "this traffic fitted, but a plan violates the promise for other traffic"
    return f"FAILED: {why}."


def after_failing(replay: Replay) -> str:
    is_by_sleep = any(
        step.routing in step.overloaded_by_sleep or "best" in step.overloaded_by_sleep
        for step in timeline(replay)
    )
    if not (is_by_sleep or replay.guarantee_violations) and all(replay.plans.values()):
        return "no schedule can help, since those links are overloaded with all awake too"
    if replay.followed:
        return "give the window that follows the load a larger margin or a longer span"
    return "promise more traffic, or shorten the windows; mmcfs suggest fits them to a history"


def facts(replay: Replay, zone: tzinfo) -> Iterator[Fact]:
    for window, plan in replay.plans.items():
        if span := replay.followed.get(window):
            most = f"up to {len(plan.asleep):,} of {counted(plan.links, 'link')} sleep"
            yield "Window", f"{window}: {most}, by the peaks of the last {duration(span)}"
        else:
            yield "Window", f"{window}: {what_sleeps(plan)}"
        if window in replay.timed_out:
            yield "Search", "ran out of time; a longer planning.time_limit may find more"
        if plan.new_single_points_of_failure or plan.new_critical_routers:
            yield risk(plan)
        yield from delay(plan.added_delay if plan.asleep else None)
        if plan.problems:
            yield "Violation", plan.problems[0]
        if study := (replay.worst_failures or {}).get(window):
            yield "One failure", f"asleep: {_failure(study.asleep)} ({local_time(study.time, zone)})"
            yield "One failure", f"all awake: {_failure(study.full)}"
    if sleeping := [step for step in timeline(replay) if step.asleep]:
        yield from _savings(replay)
        yield from _bounded_loads(sleeping, zone) if replay.bounds else _loads(replay, sleeping, zone)
        yield from _warnings(replay)
    else:
        yield "Asleep", "no link slept, so this replay says nothing about sleeping"
        if spans := replay.followed.values():
            yield "", f"following the load begins once {duration(min(spans))} of it have been seen"
    yield from _by_the_counters(replay)
    instant = "instant, as in a dry run; real links need a switching.wake_time of up to 5m"
    yield "Waking", f"takes up to {duration(replay.wake_seconds)}" if replay.wake_seconds else instant
    if replay.guard_trips is not None:
        trips = ", ".join(f"{count:,} for {cause}" for cause, count in sorted(replay.guard_trips.items()))
        yield "Guard trips", trips or "none"
    yield from _incidents(replay, zone)
    if replay.bounds:
        yield "Bounds", _WHY_BOUNDS
    elif not replay.of_loads and (bounded := replay.bounded_intervals):
        gap = max(step.gap for step in timeline(replay))
        yield (
            "Bounds",
            f"in {counted(bounded, 'interval')} the best routing is an upper bound, within {gap:.2%}",
        )


def summary(replay: Replay, zone: tzinfo, routing: str | None = None) -> Iterator[Fact]:
    """The facts without the loads of routings that are not in use: by default, all but the promise's."""
    if routing is None:
        routing = ECMP if is_under_ecmp(replay) else "best"
    # Loads give no figure for the best routing, which does at least as well as the detours.
    in_use = _LOAD_ROWS["detours" if replay.bounds and routing == "best" else routing]
    left_out = {*_LOAD_ROWS.values(), *_DETAIL_ROWS} - {in_use}
    for label, text in facts(replay, zone):
        if label not in left_out:
            yield label, text
        if label == in_use and not is_under_ecmp(replay):
            yield not_for_ecmp("planning.routing: ecmp plans for them")


def what_sleeps(plan: Verification) -> str:
    promise = promise_in(plan)
    return f"{len(plan.asleep):,} of {counted(plan.links, 'link')} sleep {promise}"


def is_under_ecmp(replay: Replay) -> bool:
    return any(plan.routing == ECMP for plan in replay.plans.values()) or (
        bool(replay.followed) and replay.followed.keys() == replay.plans.keys()
    )


energy = amount


def _savings(replay: Replay) -> Iterator[Fact]:
    if replay.link_hours:
        share = replay.link_hours_asleep / replay.link_hours
        hours = f"{replay.link_hours_asleep:,.0f} of {replay.link_hours:,.0f} link-hours ({share:.1%})"
        yield "Asleep", f"{hours}, in {counted(replay.switchings, 'switching')}"
        basis = "; by default watts for each speed" if replay.watts_assumed else ""
        ports, optics = energy(replay.kwh_saved), energy(replay.kwh_saved_optics_off)
        yield "Saved", f"{ports} kWh from shut ports, or {optics} kWh with their optics off too{basis}"
    if replay.card_switchings:
        hours = (
            f"{replay.card_hours_off:,.0f} card-hours off, in {counted(replay.card_switchings, 'switching')}"
        )
        yield "Cards", f"{hours}, save another {energy(replay.kwh_saved_cards)} kWh"
    if (year := replay.yearly_estimate) and year.kwh:
        yield "In a year", _in_a_year(year, (replay.end - replay.steps[0].time).total_seconds())


def _in_a_year(year: YearlyEstimate, seconds: float) -> str:
    figures = [f"{amount(year.kwh)} kWh"]
    figures += [] if year.money is None else [f"{amount(year.money)} in money"]
    figures += [] if year.co2_kg is None else [f"{amount(year.co2_kg)} kg of CO2"]
    basis = f"if all of it were like these {duration(seconds)}"
    return f"an estimated {', '.join(figures)}, {basis}{by_defaults(year.kwh_least, year.kwh, 'kWh')}"


def _loads(replay: Replay, sleeping: Sequence[ReplayStep], zone: tzinfo) -> Iterator[Fact]:
    if not replay.of_loads:
        yield "Best routing", _worst(sleeping, lambda step: step.utilization, zone)
    yield (
        "At the promise",
        _worst(
            [step for step in sleeping if step.promised] or sleeping,
            lambda step: step.scaled_utilization,
            zone,
        ),
    )
    if not is_under_ecmp(replay):
        yield "With detours", _worst(sleeping, lambda step: step.detour_utilization, zone)
    yield "Plain ECMP", _worst(sleeping, lambda step: step.ecmp_utilization, zone)
    longest = f"the worst is {replay.longest_stretch:.3g} times as long"
    yield "Stretch", f"paths grow by {replay.stretch - 1:.1%} in IGP metric, weighted by traffic; {longest}"


def _bounded_loads(sleeping: Sequence[ReplayStep], zone: tzinfo) -> Iterator[Fact]:
    yield "All awake", _worst(sleeping, lambda step: step.utilization_full, zone)
    yield "With detours", _worst(sleeping, lambda step: step.detour_utilization, zone)
    if proved := [step for step in sleeping if not math.isnan(step.ecmp_utilization)]:
        yield "Plain ECMP", _worst(proved, lambda step: step.ecmp_utilization, zone, "at most")
    else:
        yield "Plain ECMP", "unknown; only a plan with planning.routing ecmp has a bound for it"


def _warnings(replay: Replay) -> Iterator[Fact]:
    seconds = replay.seconds
    # Under an ECMP promise nobody installs the detours.
    if seconds["detours_overloaded"] and not is_under_ecmp(replay):
        why = "they are covered only while full-network ECMP is within the promise"
        yield "Warning", f"the detours would overload for {duration(seconds['detours_overloaded'])}; {why}"
    for when, applies in (
        ("under traffic that is not covered", beyond_envelope),
        ("after a failure that their plan did not cover", beyond_plan),
    ):
        if count := intervals_where(replay, applies):
            total = sum(held for step, held in lasting(replay) if applies(step))
            how_long = f", for {duration(total)}" if total else ""
            yield "Warning", f"links slept {when} in {counted(count, 'interval')}{how_long}"


def _by_the_counters(replay: Replay) -> Iterator[Fact]:
    """What the daemon would have said: whether a failure fits, and what has outgrown the envelope."""
    checked, outgrown = Counter[tuple[bool, bool]](), Counter[Direction]()
    for step, seconds in lasting(replay):
        outgrown.update(dict.fromkeys(step.outgrown, round(seconds)))
        if step.failure_safe is not None:
            checked[bool(step.asleep), step.failure_safe] += round(seconds)
    if slept := checked[True, True] + checked[True, False]:
        share = f"{duration(checked[True, True])} of the {duration(slept)} in which links slept"
        claim = "sleep added no overload to any one failure" if replay.followed else "any one failure fitted"
        text = f"by the counters, {claim} for {share}"
        unsafe = (
            f"{duration(checked[asleep, False])} {how}"
            for asleep, how in ((True, "asleep"), (False, "with all awake"))
            if checked[asleep, False]
        )
        yield "Failure-safe", text + (f"; not for {' and '.join(times)}" if (times := list(unsafe)) else "")
    if longest := [
        f"{worded(direction)} for {duration(seconds)}" for direction, seconds in (+outgrown).most_common()
    ]:
        yield "Outgrown", f"beyond the envelope were {listed(longest, 3)}"


def _incidents(replay: Replay, zone: tzinfo) -> Iterator[Fact]:
    for kind, meaning in (_MEANINGS_OF_BOUNDS if replay.bounds else _INCIDENT_MEANINGS).items():
        if found := [incident for incident in replay.incidents if incident.kind == kind]:
            worst = max(found, key=lambda incident: incident.utilization)
            total = sum((incident.end - incident.start).total_seconds() for incident in found)
            caveat = _ecmp_caveat(replay) if kind == "ecmp" else ""
            yield INCIDENT_NAMES[kind], meaning + (f", for {duration(total)}" if total else "") + caveat
            cause = f"; {demands(worst, 3)}" if worst.demands else ""
            yield "", f"worst from {local_time(worst.start, zone)}: {where(worst)}{cause}"


def _ecmp_caveat(replay: Replay) -> str:
    anyway = sum(
        time for step, time in lasting(replay) if overloads_ecmp_anyway(step) and not overloads(step)
    )
    what = "this traffic" if is_under_ecmp(replay) else "this"
    return (
        f" ({duration(anyway)} even with all awake)" * bool(anyway) + f"; the promise does not cover {what}"
    )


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
    if math.isnan(utilization):
        return "unknown"
    return "no path" if utilization == math.inf else f"{utilization:.1%}"


def local_time(moment: datetime, zone: tzinfo) -> str:
    return f"{moment.astimezone(zone):%a %Y-%m-%d %H:%M}"


def _worst(
    steps: Sequence[ReplayStep], load: Callable[[ReplayStep], float], zone: tzinfo, at: str = "at"
) -> str:
    step = max(steps, key=lambda step: round(load(step), 9))
    if load(step) == math.inf:
        return f"some traffic has no path, first on {local_time(step.time, zone)}"
    return f"busiest link {at} {percent(load(step))} while links slept ({local_time(step.time, zone)})"
