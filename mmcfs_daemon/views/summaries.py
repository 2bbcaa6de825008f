"""Plans and verdicts in words."""

from collections.abc import Iterator, Sequence

from mmcfs_daemon.plans.plan import Plan, promise_of
from mmcfs_daemon.plans.promise import ECMP
from mmcfs_daemon.proofs.verdicts import Verification, promise_in
from mmcfs_daemon.wording import Fact, by_wording, counted, listed, sampled

_KINDS_OF_PROBLEM_SHOWN = 5
_PROBLEMS_OF_A_KIND_SHOWN = 2


def plan_headline(plan: Plan) -> str:
    return f"{len(plan.asleep):,} of {counted(plan.links, 'link')} can sleep {promise_of(plan)}."


def plan_facts(plan: Plan) -> Iterator[Fact]:
    if plan.asleep:
        yield from _proved(plan)
        yield risk(plan.new_single_points_of_failure, "; --redundant rules them out")
        yield "Asleep", sampled(plan.asleep)
    yield "Awake", _nearness(plan)
    if plan.watts_saved is not None:
        yield "Saves", f"{plan.watts_saved:,.6g} W"
    if plan.switched is not None:
        names = f": {sampled(plan.switched)}" if plan.switched else ""
        yield "Switches", f"{counted(len(plan.switched), 'link')} from the previous plan{names}"
    # Under an ECMP promise nobody installs the detours.
    if plan.asleep and plan.routing != ECMP:
        hops = max(len(path.links) for detour in plan.detours for path in detour.paths)
        retention = "" if plan.envelope else f"; they keep any alpha up to {_rounded_down(plan.retention)}"
        yield "Detours", f"the longest crosses {counted(hops, 'link')}{retention}"


def _proved(plan: Plan) -> Iterator[Fact]:
    if plan.ecmp_utilization is None:
        yield "Proved", f"all promised traffic fits with the detours: {_at_most(plan.detour_utilization)}"
        yield not_for_ecmp("--routing ecmp plans for them")
    else:
        load = _at_most(plan.ecmp_utilization)
        yield "Proved", f"all promised traffic fits, also while links are switched: {load}"
    if plan.failure_utilization is not None:
        yield "One failure", f"loads no link beyond {_after_failure(plan.failure_utilization, True)}"


def _at_most(utilization: float) -> str:
    return f"no link goes above {utilization:.1%}"


def not_for_ecmp(way_out: str) -> Fact:
    return "Routing", f"this promise does not cover plain OSPF or IS-IS; {way_out}"


def _after_failure(utilization: float, is_kept: bool) -> str:
    excused = is_kept and round(utilization, 6) > 1
    return f"{utilization:.1%}" + ", which it would reach with every link awake too" * excused


def _nearness(plan: Plan) -> str:
    gap = "" if plan.optimal else f" (gap {plan.gap:.1%})"
    if plan.objective == "links" and plan.switched is None:
        bound = (
            "proved to be the fewest" if plan.optimal else f"and no plan has fewer than {plan.lower_bound:,}"
        )
        return f"{plan.awake:,}, {bound}{gap}"
    unit = " W" if plan.objective == "power" else ""
    cost = f"costing {plan.cost:,.6g}{unit}" + ("" if plan.switched is None else " with the switches")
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
        yield risk(verdict.new_single_points_of_failure)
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


def risk(fragile: Sequence[str], advice: str = "") -> Fact:
    if not fragile:
        return "Risk", "no new single point of failure"
    return (
        "Risk",
        f"{counted(len(fragile), 'new single point')} of failure: {listed(fragile, most=6)}{advice}",
    )
