"""Plans and verdicts in words."""

from collections.abc import Iterator, Sequence

from mmcfs_daemon.planning.plans import Plan, headroom, promise_of
from mmcfs_daemon.planning.promise import promise_text
from mmcfs_daemon.planning.verification import Verification
from mmcfs_daemon.wording import Fact, counted, listed


def plan_headline(plan: Plan) -> str:
    return f"{len(plan.asleep):,} of {counted(plan.links, 'link')} can sleep {promise_of(plan)}."


def plan_facts(plan: Plan) -> Iterator[Fact]:
    if plan.asleep:
        yield "Asleep", listed(plan.asleep, most=20)
    yield "Awake", _nearness(plan)
    if plan.watts_saved is not None:
        yield "Saves", f"{plan.watts_saved:,.6g} W"
    if plan.switched is not None:
        names = f": {listed(plan.switched)}" if plan.switched else ""
        yield "Switches", f"{counted(len(plan.switched), 'link')} from the previous plan{names}"
    if plan.asleep:
        yield from _proved_worst_cases(plan)
        yield _retention(plan.retention, headroom(plan.detour_utilization))
        hops = max(len(path.links) for detour in plan.detours for path in detour.paths)
        yield "Detours", f"checked by arithmetic; the longest crosses {counted(hops, 'link')}"
        yield risk(plan.new_single_points_of_failure, "; --redundant rules them out")


def _proved_worst_cases(plan: Plan) -> Iterator[Fact]:
    if plan.ecmp_utilization is not None:
        yield "ECMP", f"loads no link beyond {plan.ecmp_utilization:.1%}, and every step of the order is safe"
    if plan.failure_utilization is not None:
        yield "One failure", f"loads no link beyond {_after_failure(plan.failure_utilization, True)}"


def _after_failure(utilization: float, is_kept: bool) -> str:
    excused = is_kept and round(utilization, 6) > 1
    return f"{utilization:.1%}" + ", which it would reach with every link awake too" * excused


def _nearness(plan: Plan) -> str:
    if plan.objective == "links" and plan.switched is None:
        bound = (
            "proved to be the fewest" if plan.optimal else f"and no plan has fewer than {plan.lower_bound:,}"
        )
        return f"{plan.awake:,}, {bound} (gap {plan.gap:.1%})"
    unit = " W" if plan.objective == "power" else ""
    cost = f"costing {plan.cost:,.6g}{unit}" + ("" if plan.switched is None else " with the switches")
    bound = (
        "proved to be the least"
        if plan.optimal
        else f"and no plan costs less than {plan.cost_bound:,.6g}{unit}"
    )
    return f"{plan.awake:,}, {cost}, {bound} (gap {plan.gap:.1%})"


def verdict_headline(verdict: Verification) -> str:
    sleeping = f"{len(verdict.asleep):,} of {counted(verdict.links, 'link')} asleep"
    if verdict.alpha is None:
        outcome = (
            f"keeps any alpha up to {_rounded_down(verdict.retention)}" if verdict else "keeps no promise"
        )
    else:
        promise = promise_text(
            None if verdict.has_envelope else verdict.alpha, verdict.routing, verdict.survive
        )
        outcome = f"{'keeps the promise' if verdict else 'fails'} {promise}"
    return f"{'OK' if verdict else 'FAILED'}: {sleeping} {outcome}."


def verdict_facts(verdict: Verification) -> Iterator[Fact]:
    for problem in verdict.problems[:10]:
        yield "Problem", problem
    if len(verdict.problems) > 10:
        yield "Problem", f"and {len(verdict.problems) - 10:,} more; --json lists them all"
    yield from _worst_cases(verdict)
    if verdict.retention:
        yield _retention(verdict.retention, verdict.headroom)
        if verdict.bottleneck:
            yield "Bottleneck", listed(verdict.bottleneck)
        yield risk(verdict.new_single_points_of_failure)
    yield "Checked", _how_checked(verdict)


def _worst_cases(verdict: Verification) -> Iterator[Fact]:
    most = "at most " if verdict.ecmp_checked_by == "proof" else ""
    if verdict.ecmp_bottleneck:
        demands = f", by {counted(len(verdict.witness), 'demand')}" if verdict.witness else ""
        yield (
            "ECMP",
            f"the worst case is {most}{verdict.ecmp_utilization:.1%}, on {verdict.ecmp_bottleneck}{demands}",
        )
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


def _retention(retention: float, spare: float | None) -> Fact:
    left = f", which leaves {spare:.1%} spare under the worst promised traffic" if spare is not None else ""
    return "Retention", _rounded_down(retention) + (left if (spare or 0) >= 0 else "")


def _rounded_down(retention: float) -> str:
    """Never more than is kept, so that the figure can be used as an alpha."""
    return f"{int(retention * 1e6 * (1 + 1e-10)) / 1e6:g}"


def risk(fragile: Sequence[str], advice: str = "") -> Fact:
    if not fragile:
        return "Risk", "no new single point of failure"
    return "Risk", f"{counted(len(fragile), 'new single point')} of failure: {listed(fragile)}{advice}"
