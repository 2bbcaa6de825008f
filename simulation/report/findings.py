"""A replay in words, for the terminal and the report alike."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, tzinfo
from operator import attrgetter

from mmcfs_daemon.network.envelope import Direction
from mmcfs_daemon.network.loads import worded
from mmcfs_daemon.network.units import format_rate
from mmcfs_daemon.plans.promise import ECMP
from mmcfs_daemon.proofs.verdicts import Verification, promise_in
from mmcfs_daemon.views.summaries import delay, not_for_ecmp, risk
from mmcfs_daemon.wording import Fact, above, amount, by_defaults, counted, duration, listed
from simulation.results import (
    CUT,
    OVERLOAD,
    Harm,
    Incident,
    Replay,
    ReplayStep,
    WorstFailure,
    YearlyEstimate,
    beyond_envelope,
    beyond_plan,
    intervals_where,
    lasting,
    overloads_detours,
    timeline,
)
from simulation.world.records import gravity

ROUTINGS = {ECMP: "plain ECMP", "detours": "ECMP with detours", "best": "the best routing"}
HARM_NAMES = {OVERLOAD: "Overload", CUT: "Cut off"}
CAUSES = {True: "caused by sleep", False: "there with all links awake too"}
_LOAD_ROWS = {"best": "Best routing", "detours": "With detours", ECMP: "Plain ECMP"}
_DETAIL_ROWS = ("At the promise", "Stretch")
_WHY_BOUNDS = (
    "loads hold no traffic matrix, so each figure with links asleep is an upper bound from the proof"
)


def verdict(replay: Replay) -> str:
    """It begins with OK only if nothing was overloaded or cut off. Exit status 1 goes with FAILED."""
    nouns = (
        ("sample of loads", "samples of loads") if replay.of_loads else ("traffic matrix", "traffic matrices")
    )
    matrices, every = counted(replay.intervals, *nouns), "all " * (replay.intervals > 1)
    harms = "; ".join(_harm_in_brief(replay, *kind) for kind in _by_kind(replay))
    as_routed = f"under {ROUTINGS[replay.routing]} {harms}"
    if replay.ok and harms:
        return f"CAUTION: the promise held, but {as_routed}."
    if replay.ok:
        would = "may" if replay.bounds else "would"
        caveat = f" Plain ECMP {would} overload, though." if replay.ecmp_overloaded_intervals else ""
        if replay.bounds:
            return f"OK: by the proof's upper bounds, {every}{matrices} fitted.{caveat}"
        held = "fitted" if replay.of_loads else "stayed routable"
        return f"OK: {every}{matrices} {held}, and the promise held.{caveat}"
    broken = f"the promise was broken for {replay.guarantee_violations:,} of {matrices}"
    failures = [broken] * bool(replay.guarantee_violations) + [as_routed] * bool(harms)
    why = "; ".join(failures) or "this traffic fitted, but a plan violates the promise for other traffic"
    return f"FAILED: {why}."


def _by_kind(replay: Replay) -> list[list[Harm]]:
    """Each kind and cause apart, the gravest first."""
    kinds: dict[tuple[str, bool], list[Harm]] = {}
    for harm in sorted(replay.harms, key=gravity):
        kinds.setdefault((harm.kind, harm.caused_by_sleep), []).append(harm)
    return list(kinds.values())


def _harm_in_brief(replay: Replay, worst: Harm, *others: Harm) -> str:
    seconds = worst.seconds + sum(harm.seconds for harm in others)
    was = "may have been" if replay.bounds and worst.caused_by_sleep else "was"
    what = f"traffic {was} cut off" if worst.kind == CUT else f"a link {was} overloaded"
    what += f" for {duration(seconds)}" * bool(seconds)
    what += f", to {above(worst.utilization, 1)}" if worst.kind == OVERLOAD else ""
    return f"{what} ({CAUSES[worst.caused_by_sleep]})"


def after_failing(replay: Replay) -> str:
    by_sleep = {harm.kind for harm in replay.harms if harm.caused_by_sleep}
    is_kept = all(replay.plans.values()) and not replay.guarantee_violations
    if is_kept and not by_sleep:
        return "no schedule can help, since all that is there with all links awake too"
    if is_kept and by_sleep == {CUT}:
        return "failures cut off what sleep had left with few paths; planning.survive rules that out for one"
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
        yield from _bounded_loads(replay, sleeping, zone) if replay.bounds else _loads(replay, sleeping, zone)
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
    yield from _trouble(replay, zone)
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


def _savings(replay: Replay) -> Iterator[Fact]:
    if replay.link_hours:
        share = replay.link_hours_asleep / replay.link_hours
        hours = f"{replay.link_hours_asleep:,.0f} of {replay.link_hours:,.0f} link-hours ({share:.1%})"
        yield "Asleep", f"{hours}, in {counted(replay.switchings, 'switching')}"
        basis = "; by default watts for each speed" if replay.watts_assumed else ""
        ports, optics = amount(replay.kwh_saved), amount(replay.kwh_saved_optics_off)
        yield "Saved", f"{ports} kWh from shut ports, or {optics} kWh with their optics off too{basis}"
    if replay.card_switchings:
        hours = (
            f"{replay.card_hours_off:,.0f} card-hours off, in {counted(replay.card_switchings, 'switching')}"
        )
        yield "Cards", f"{hours}, save another {amount(replay.kwh_saved_cards)} kWh"
    if (year := replay.yearly_estimate) and year.kwh:
        yield "In a year", _in_a_year(year, (replay.end - replay.steps[0].time).total_seconds())


def _in_a_year(year: YearlyEstimate, seconds: float) -> str:
    figures = [f"{amount(year.kwh)} kWh"]
    figures += [] if year.money is None else [f"{amount(year.money)} in money"]
    figures += [] if year.co2_kg is None else [f"{amount(year.co2_kg)} kg of CO2"]
    basis = f"if all of it were like these {duration(seconds)}"
    return f"an estimated {', '.join(figures)}, {basis}{by_defaults(year.kwh_least, year.kwh, 'kWh')}"


def _loads(replay: Replay, sleeping: Sequence[ReplayStep], zone: tzinfo) -> Iterator[Fact]:
    """Under ECMP there is one routing, and one baseline. The paper's promise is about three."""
    if not is_under_ecmp(replay):
        yield "Best routing", _worst(sleeping, attrgetter("utilization"), zone, "utilization_full")
        yield (
            "With detours",
            _worst(sleeping, attrgetter("detour_utilization"), zone, "ecmp_utilization_full"),
        )
    yield "Plain ECMP", _worst(sleeping, attrgetter("ecmp_utilization"), zone, "ecmp_utilization_full")
    promised = [step for step in sleeping if step.promised] or sleeping
    yield "At the promise", _worst(promised, attrgetter("scaled_utilization"), zone)
    if replay.longest_stretch > 1:
        longest = f"the worst is {replay.longest_stretch:.3g} times as long"
        yield (
            "Stretch",
            f"paths grow by {replay.stretch - 1:.1%} in IGP metric, weighted by traffic; {longest}",
        )


def _bounded_loads(replay: Replay, sleeping: Sequence[ReplayStep], zone: tzinfo) -> Iterator[Fact]:
    if not is_under_ecmp(replay):
        yield "With detours", _worst(sleeping, attrgetter("detour_utilization"), zone, "utilization_full")
    if proved := [step for step in sleeping if not math.isnan(step.ecmp_utilization)]:
        yield (
            "Plain ECMP",
            _worst(proved, attrgetter("ecmp_utilization"), zone, "utilization_full", "at most"),
        )
    else:
        yield "Plain ECMP", "unknown; only a plan with planning.routing ecmp has a bound for it"


def _warnings(replay: Replay) -> Iterator[Fact]:
    seconds = sum(
        time
        for step, time in lasting(replay)
        if overloads_detours(step) and step.detour_utilization < math.inf
    )
    # Under an ECMP promise nobody installs the detours.
    if seconds and not is_under_ecmp(replay) and replay.routing != "detours":
        why = "they are covered only while full-network ECMP is within the promise"
        yield "Warning", f"the detours would overload for {duration(seconds)}; {why}"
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


def _trouble(replay: Replay, zone: tzinfo) -> Iterator[Fact]:
    if broken := [incident for incident in replay.incidents if incident.kind == "broken_promise"]:
        worst = max(broken, key=lambda incident: incident.utilization)
        total = sum((incident.end - incident.start).total_seconds() for incident in broken)
        yield (
            "Broken promise",
            "promised traffic would not have fitted" + f", for {duration(total)}" * bool(total),
        )
        place = (
            "no path"
            if worst.utilization == math.inf
            else f"{listed(worst.links, 4)} at {percent(worst.utilization)}"
        )
        yield (
            "",
            f"worst from {local_time(worst.start, zone)}: {place}"
            + f"; {demands(worst, 3)}" * bool(worst.demands),
        )
    for harm, *others in _by_kind(replay):
        seconds, times = (
            sum(each.seconds for each in (harm, *others)),
            f", {len(others) + 1:,} times" * bool(others),
        )
        yield (
            HARM_NAMES[harm.kind],
            CAUSES[harm.caused_by_sleep] + f", for {duration(seconds)}" * bool(seconds) + times,
        )
        yield (
            "",
            f"worst on {local_time(harm.worst, zone)}: {where(harm)}"
            + f"; {demands(harm, 3)}" * bool(harm.demands),
        )


def where(harm: Harm) -> str:
    if harm.kind == OVERLOAD:
        return (
            f"{listed(harm.links, most=4)} at {'up to ' * (len(harm.links) > 1)}{above(harm.utilization, 1)}"
        )
    share = "some" if math.isnan(harm.cut_share) else f"{100 * harm.cut_share:.3g}%"
    return f"{share} of the traffic has no path"


def demands(incident: Incident | Harm, most: int = 5) -> str:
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
    steps: Sequence[ReplayStep],
    load: Callable[[ReplayStep], float],
    zone: tzinfo,
    baseline: str = "",
    at: str = "at",
) -> str:
    """``baseline`` names the figure of a step that has all links awake."""
    step = max(steps, key=lambda step: round(load(step), 9))
    if load(step) == math.inf:
        return f"some traffic has no path, first on {local_time(step.time, zone)}"
    beside = f", against {percent(getattr(step, baseline))} with all awake" if baseline else ""
    return (
        f"busiest link {at} {percent(load(step))} while links slept{beside} ({local_time(step.time, zone)})"
    )
