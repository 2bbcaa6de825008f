"""Plans and verdicts in words."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

from mmcfs_daemon.network.cards import CardLayout
from mmcfs_daemon.network.link import Link
from mmcfs_daemon.network.power import watts_range
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import format_delay
from mmcfs_daemon.plans.plan import AddedDelay, Plan, envelope_of, promise_of, wishes_in
from mmcfs_daemon.plans.plan_file import Proposal
from mmcfs_daemon.plans.promise import ECMP, TERMS
from mmcfs_daemon.proofs.savings import nearly_empty
from mmcfs_daemon.proofs.verdicts import Verification, promise_in
from mmcfs_daemon.wording import Fact, by_wording, counted, listed, sampled

_KINDS_OF_PROBLEM_SHOWN = 5
_PROBLEMS_OF_A_KIND_SHOWN = 2
_SWITCHES_SHOWN = 40
_NEARLY_EMPTY_SHOWN = 3
_WISHES_SHOWN = {
    "members_only": "only members sleep, so no traffic moves between routers",
    "loop_free": "no step can make a micro-loop",
    "max_added_delay": "no pair's delay grows beyond the limit at any step",
    "max_paths": "the proof needs no router to use more equal-cost paths than max_paths",
    "may_sleep": "no other link sleeps than may_sleep allows",
    "keep_awake": "what keep_awake names stays awake",
}


def plan_headline(plan: Plan) -> str:
    if plan.timed_out and not plan.asleep:
        return f"The search ran out of time before it had proved that any link can sleep {promise_of(plan)}."
    return f"{len(plan.asleep):,} of {counted(plan.links, 'link')} can sleep {promise_of(plan)}."


def plan_facts(plan: Plan, topology: Topology | None = None) -> Iterator[Fact]:
    """Without its topology it gives no range of watts, and names no card that is on."""
    asleep, links = set(plan.asleep), topology.links if topology else ()
    if plan.asleep:
        yield from _proved(plan)
        flags = ["--redundant"] * (not (plan.redundant or plan.survive))
        flags += ["--router-failures"] * bool(plan.new_critical_routers)
        yield risk(plan, f"; {' '.join(flags)} rules that out")
        yield from delay(plan.added_delay)
        yield from _wishes([name for name in _WISHES_SHOWN if getattr(plan, name) != getattr(Plan, name)])
        yield "Asleep", sampled(plan.asleep)
        if plan.timed_out:
            yield "Search", "ran out of time; a longer one may find more"
    yield "Awake", _nearness(plan, [link for link in links if link.id not in asleep])
    layout = CardLayout(links, plan.cards)
    if plan.cards:
        yield from _cards(plan, layout)
    if plan.watts_saved is not None:
        saved = _watts(plan.watts_saved, [link for link in links if link.id in asleep])
        parts = ["ports", *["optics"] * plan.optics_off]
        by_cards = f"{layout.watts(plan.empty_cards):,.6g} W by cards, and the rest " * bool(plan.empty_cards)
        yield "Saves", saved + f": {by_cards}by {' and '.join(parts)}" * bool(by_cards or plan.optics_off)
    if plan.switched is not None:
        yield "Switches", f"{counted(len(plan.switched), 'link')} from the previous plan"
        for label, sleeps in (("Now asleep", True), ("Now awake", False)):
            if switched := [link for link in plan.switched if (link in asleep) == sleeps]:
                yield label, listed(switched, _SWITCHES_SHOWN)
    # Under an ECMP promise nobody installs the detours.
    if plan.asleep and plan.routing != ECMP:
        hops = max(len(path.links) for detour in plan.detours for path in detour.paths)
        retention = "" if plan.envelope else f"; they keep any alpha up to {_rounded_down(plan.retention)}"
        yield "Detours", f"the longest crosses {counted(hops, 'link')}{retention}"


def _watts(watts: float, links: Sequence[Link]) -> str:
    """With its range, if any of these has the default for a port, which is the most that was measured."""
    least, most = watts_range(links, optics_off=False)
    lowest = f" ({watts - most + least:,.6g} to {watts:,.6g} W, by the range of measured ports)"
    return f"{watts:,.6g} W" + lowest * (least < most)


def _cards(plan: Plan, layout: CardLayout) -> Iterator[Fact]:
    empty = f"{len(plan.empty_cards):,} of {len(plan.cards):,} are empty"
    blind = "; --objective power chooses the links that empty most" * (plan.objective != "power")
    yield "Cards", empty + f": {sampled(plan.empty_cards)}" * bool(plan.empty_cards) + blind
    held = nearly_empty(layout, plan.asleep)
    for number, (card, awake) in enumerate(list(held.items())[:_NEARLY_EMPTY_SHOWN]):
        yield "Nearly empty" * (not number), f"{card} is kept on by {' and '.join(awake)}"
    if held:
        more = len(held) - _NEARLY_EMPTY_SHOWN
        yield "", f"and {more:,} more; " * (more > 0) + "mmcfs explain says why those links stay awake"


def _proved(plan: Plan) -> Iterator[Fact]:
    if plan.ecmp_utilization is None:
        yield "Proved", f"all promised traffic fits with the detours: {_at_most(plan.detour_utilization)}"
        yield not_for_ecmp("--routing ecmp plans for them")
    else:
        load = _at_most(plan.ecmp_utilization)
        yield "Proved", f"all promised traffic fits, also while links are switched: {load}"
    if plan.failure_utilization is not None:
        yield "One failure", f"loads no link beyond {_after_failure(plan.failure_utilization, True)}"
    elif plan.redundant:
        yield "One failure", "may still overload a link; --routing ecmp --survive rules that out"


def _wishes(names: Collection[str]) -> Iterator[Fact]:
    if kept := [text for name, text in _WISHES_SHOWN.items() if name in names]:
        yield "Wishes", "; ".join(kept)


def delay(worst: AddedDelay | None) -> Iterator[Fact]:
    if worst is None:
        return
    pair = f"{worst.source} to {worst.target} suffers most: {format_delay(worst.added)} more"
    text = (
        f"{pair} than its {format_delay(worst.before)}" if worst.added > 0 else "no pair's path gets slower"
    )
    yield "Delay", text + ", as estimated from the routers' positions" * worst.estimated


def _at_most(utilization: float) -> str:
    return f"no link goes above {utilization:.1%}"


def not_for_ecmp(way_out: str) -> Fact:
    return "Routing", f"this promise does not cover plain OSPF or IS-IS; {way_out}"


def _after_failure(utilization: float, is_kept: bool) -> str:
    excused = is_kept and round(utilization, 6) > 1
    return f"{utilization:.1%}" + ", which it would reach with every link awake too" * excused


def _nearness(plan: Plan, awake: Sequence[Link]) -> str:
    gap = "" if plan.optimal else f" (gap {plan.gap:.1%})"
    if plan.objective == "links" and plan.switched is None:
        bound = (
            "proved to be the fewest" if plan.optimal else f"and no plan has fewer than {plan.lower_bound:,}"
        )
        return f"{plan.awake:,}, {bound}{gap}"
    unit = " W" if plan.objective == "power" else ""
    cost = f"costing {_watts(plan.cost, awake) if unit else format(plan.cost, ',.6g')}" + (
        "" if plan.switched is None else " with the switches"
    )
    bound = (
        "proved to be the least"
        if plan.optimal
        else f"and no plan costs less than {plan.cost_bound:,.6g}{unit}"
    )
    return f"{plan.awake:,}, {cost}, {bound}{gap}"


def verdict_headline(verdict: Verification) -> str:
    sleeping = f"{len(verdict.asleep):,} of {counted(verdict.links, 'link')} asleep"
    if verdict.alpha is None and not verdict.has_envelope:
        outcome = (
            f"keeps any alpha up to {_rounded_down(verdict.retention)}" if verdict else "keeps no promise"
        )
    else:
        promise = promise_in(verdict)
        outcome = f"{'keeps the promise' if verdict else 'fails'} {promise}"
    return f"{'OK' if verdict else 'FAILED'}: {sleeping} {outcome}."


def verdict_facts(verdict: Verification) -> Iterator[Fact]:
    yield from _problems(verdict.problems)
    yield from _worst_cases(verdict)
    # Without retention, some nodes are cut off, and nothing else is worth saying.
    if verdict.retention:
        if verdict.routing != ECMP:
            yield from _with_detours(verdict)
        yield risk(verdict)
        yield from delay(verdict.added_delay if verdict.asleep else None)
        yield from _wishes(verdict.wishes if verdict else ())
    if verdict and "cards" in verdict.wishes:
        yield "Cards", "any that the plan has as empty hold no awake link, and its watts add up"
    yield "Checked", _how_checked(verdict)


def _problems(problems: Sequence[str]) -> Iterator[Fact]:
    """Some of each kind, so that many of one kind do not hide another."""
    kinds = by_wording(problems)[:_KINDS_OF_PROBLEM_SHOWN]
    shown = [problem for kind in kinds for problem in kind[:_PROBLEMS_OF_A_KIND_SHOWN]]
    yield from (("Problem", problem) for problem in shown)
    if more := len(problems) - len(shown):
        yield "", f"and {more:,} more; --json lists them all"


def _with_detours(verdict: Verification) -> Iterator[Fact]:
    if verdict and verdict.headroom is not None:
        yield "Proved", f"all promised traffic fits with the detours: {_at_most(1 - verdict.headroom)}"
    if verdict and verdict.asleep:
        yield not_for_ecmp("--routing ecmp checks for them")
    if not verdict.has_envelope:
        yield "Retention", f"the awake links keep any alpha up to {_rounded_down(verdict.retention)}"
    if verdict.bottleneck:
        yield "Bottleneck", sampled(verdict.bottleneck)


def _worst_cases(verdict: Verification) -> Iterator[Fact]:
    most = "at most " if verdict.ecmp_checked_by == "proof" else ""
    if verdict.ecmp_bottleneck:
        demands = f", by {counted(len(verdict.witness), 'demand')}" if verdict.witness else ""
        worst = f"the worst case is {most}{verdict.ecmp_utilization:.1%}, on {verdict.ecmp_bottleneck}"
        yield "ECMP", "all promised traffic fits: " * verdict.ok + worst + demands
    if verdict.worst_failure and verdict.failure_utilization is not None:
        load = _after_failure(verdict.failure_utilization, verdict.ok)
        if (full := verdict.failure_utilization_full) is not None:
            load = f"{verdict.failure_utilization:.1%}; the worst with every link awake gives {full:.1%}"
        yield (
            "Worst failure",
            f"losing {verdict.worst_failure} loads {verdict.failure_bottleneck} to {most}{load}",
        )


def _how_checked(verdict: Verification) -> str:
    if verdict.checked_by != "detours":
        return "by solving for the best detours" + " and for ECMP's worst case" * bool(
            verdict.ecmp_checked_by
        )
    ecmp = {None: "", "proof": " and its ECMP proof", "solver": ", and by solving for ECMP's worst case"}
    return f"by arithmetic on the plan's detours{ecmp[verdict.ecmp_checked_by]}"


def _rounded_down(retention: float) -> str:
    """Never more than is kept, so that the figure can be used as an alpha."""
    return f"{int(retention * 1e6 * (1 + 1e-10)) / 1e6:g}"


def risk(plan: Plan | Verification, advice: str = "") -> Fact:
    links, routers = plan.new_single_points_of_failure, plan.new_critical_routers
    if not (links or routers):
        return "Risk", "no new single point of failure"
    of_routers = f"router{'s' * (len(routers) > 1)} {listed(routers, most=6)}"
    names = listed(links, most=6) + f"; also {of_routers}" * bool(routers) if links else of_routers
    return "Risk", f"{counted(len(links or routers), 'new single point')} of failure: {names}{advice}"


def differences(plan: Plan, previous: Proposal) -> Iterator[Fact]:
    """In the promise, the wishes and the order. A mere list of links claims none of them."""
    for name in (*TERMS, *wishes_in(plan)):
        old, new = getattr(previous, name), getattr(plan, name)
        if "alpha" in previous.stated and old != new:
            before, after = _claim(name, old), _claim(name, new)
            yield "Changed", f"{name}, from {before} to {after}" if before != after else name
    if "alpha" in previous.stated and envelope_of(previous) != envelope_of(plan):
        before, after = (
            f"alpha {each.alpha:g}" if each.envelope is None else "an envelope" for each in (previous, plan)
        )
        yield (
            "Changed",
            "the envelope's rates" if before == after else f"the traffic, from {before} to {after}",
        )
    staying = set(previous.asleep).intersection(plan.asleep)
    if previous.has_order and plan.routing == ECMP:
        old, new = (list(filter(staying.__contains__, each.order)) for each in (previous, plan))
        if old != new:
            yield "Changed", "the order in which the same links sleep"


def _claim(name: str, value: Any) -> str:
    if name == "max_added_delay" and value is not None:
        return format_delay(value)
    if name == "cards":
        return f"{len(value):,}"
    return (
        (listed([each if isinstance(each, str) else "{}={}".format(*each) for each in value]) or "none")
        if isinstance(value, tuple)
        else str(value).lower()
    )
