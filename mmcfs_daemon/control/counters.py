"""What the counters prove now: that every promised failure fits, and which links may go to sleep next."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mmcfs_daemon.control.links import IDLE_UTILIZATION, Cycle
from mmcfs_daemon.control.observations import Load
from mmcfs_daemon.control.rules import PlanKey, Rules
from mmcfs_daemon.control.sizing import absence_of
from mmcfs_daemon.control.state import Phase, State
from mmcfs_daemon.network.edges import Floats
from mmcfs_daemon.network.envelope import Direction
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.proofs.detours import LOAD_TOLERANCE
from mmcfs_daemon.proofs.groups import Bounds
from mmcfs_daemon.proofs.questions import CheckedPlan, Condition, Excess, WhatCountersProve
from mmcfs_daemon.wording import MOST_MEASURED, measured

_FULL = 1 + LOAD_TOLERANCE
ALL_ZERO = "telemetry is 0 on every link, so the counters are stuck or telemetry.load_query is wrong"


@dataclass(frozen=True)
class LiveProof:
    """``unsafe`` has what a promised failure could overload, and is None where the counters do not tell.

    ``outgrown`` has the directions that carry more than covered traffic can make them, with the factor.
    """

    unsafe: Sequence[Excess] | None = None
    outgrown: Mapping[Direction, float] = field(default_factory=dict)

    @property
    def failure_safe(self) -> bool | None:
        return None if self.unsafe is None else not self.unsafe


def question_about(
    rules: Rules, promise: Promise, idle: frozenset[str], down: frozenset[str]
) -> WhatCountersProve:
    down = down.intersection(rules.links)
    return WhatCountersProve(
        grounds=rules.grounds[promise],
        request=rules.request(PlanKey(promise), ())[1],
        asleep=idle.intersection(rules.links) - down,
        down=down,
        pretended=not rules.guard.sees_sleep,
    )


def live_proof(promise: Promise | None, state: State, cycle: Cycle) -> LiveProof:
    rules, load = cycle.rules, cycle.fresh_load
    if promise and promise.follows:
        if not (promise.survive and load) or routes_are_unsettled(state, load, rules):
            return LiveProof()
        rates = load.of(rules.groups.directions, rules.capacities)
        off = state.touched - state.down
        return LiveProof(
            None if lacking_data(state, rules, load) else unsafe_members(state, off, rates, rules)
        )
    # An alpha cannot grow old, so nothing outgrows it.
    is_learned = promise is not None and promise.envelope.single_alpha is None
    if not (promise and rules.guard.measured and (promise.survive or is_learned)):
        return LiveProof()
    if not promise.under_ecmp:
        return LiveProof(None, _outgrown_with_detours(promise, state, load, rules) if load else {})
    outlook = cycle.book.outlook(question_about(rules, promise, state.touched, state.down))
    if not (outlook and load) or routes_are_unsettled(state, load, rules):
        return LiveProof()
    rates = load.of(outlook.directions, rules.capacities)
    outgrown = _above_1(outlook.directions, outlook.use_of_envelope(rates)) if is_learned else {}
    is_known = promise.survive and not lacking_data(state, rules, load)
    return LiveProof(outlook.excesses(rates) if is_known else None, outgrown)


def unsafe_members(state: State, asleep: frozenset[str], rates: Floats, rules: Rules) -> list[Excess] | None:
    """By the prices that are kept for following the load. None unless those are about the present routes."""
    groups, down = rules.groups, state.down
    priced = state.followed.prices.get(absence_of(state, rules))
    if not (priced and isinstance(priced.answer, Bounds)) or groups.moves_routes(asleep, down):
        return None
    return priced.answer.excesses(groups.sum(rates), asleep, down)


def is_all_zero(load: Load) -> bool:
    """Even an idle link carries its routing protocol's packets."""
    return bool(load.utilization) and not any(load.utilization.values())


def lacking_data(state: State, rules: Rules, load: Load) -> set[str]:
    known = () if is_all_zero(load) else load.utilization.keys()
    return rules.links.keys() - known - state.down - state.touched - state.just_woken.keys()


def _outgrown_with_detours(
    promise: Promise, state: State, load: Load, rules: Rules
) -> dict[Direction, float]:
    asleep = state.touched if rules.guard.sees_sleep else frozenset()
    detours = state.plan and state.plan.detour_loads
    if (
        state.down
        or state.changed
        or (asleep and not (detours and set(detours.directions) == rules.capacities.keys()))
    ):
        return {}
    directions = detours.directions if detours and asleep else list(rules.capacities)
    covered = np.array(
        [promise.envelope.share(way, rules.capacities[way]) * rules.capacities[way] for way in directions]
    )
    covered = detours.after(covered, asleep) if detours and asleep else covered
    rates = load.of(directions, rules.capacities)
    return _above_1(directions, np.divide(rates, covered, np.zeros(len(rates)), where=covered > 0))


def _above_1(directions: Sequence[Direction], factors: Floats) -> dict[Direction, float]:
    over = np.flatnonzero(factors > _FULL)
    return {directions[arc]: float(factors[arc]) for arc in over[np.argsort(-factors[over], kind="stable")]}


def routes_are_unsettled(state: State, load: Load, rules: Rules) -> bool:
    return _moves_routes(_unsettled(state, load, rules), state, rules)


def _unsettled(state: State, load: Load, rules: Rules) -> set[str]:
    """The links whose last change may not show in the counters yet."""
    off = state.touched | state.down if rules.guard.sees_sleep else state.down
    lagging = {link for link in off if load.utilization.get(link, 0.0) > IDLE_UTILIZATION}
    return lagging | {link for link in state.changed if rules.guard.sees_sleep or link not in state.sleepers}


def _moves_routes(changed: set[str], state: State, rules: Rules) -> bool:
    """A member's traffic only moves within its group, as long as enough others carry throughout."""
    unsteady = changed | state.touched | state.down if changed else changed
    return any(rules.falls_without(link, unsteady) for link in changed)


def admitted(waiting: Sequence[str], plan: CheckedPlan, state: State, cycle: Cycle) -> tuple[list[str], str]:
    """Those of the links, in their order, that the load now lets sleep. If there are none, the reason."""
    rules, load = cycle.rules, cycle.observed.load
    size = rules.switching.batch_size or len(waiting)
    if not (rules.guard.measured and load):
        return list(waiting[:size]), ""
    if plan.promise.follows:
        # Its envelope includes the loads now.
        return [] if routes_are_unsettled(state, load, rules) else list(waiting[:size]), ""
    if not plan.promise.under_ecmp:
        refusal = _refusal_with_detours(waiting[:size], plan, state, load, rules)
        return ([], refusal) if refusal else (list(waiting[:size]), "")
    ordered = [place for place, link in enumerate(waiting) if link not in plan.order.free]
    steps = tuple(waiting[: ordered[size]] if len(ordered) > size else waiting)
    question = replace(
        question_about(rules, plan.promise, state.touched, state.down),
        unreliable=state.unreliable.intersection(rules.links),
        steps=steps,
        guard_limit=rules.guard.limit,
        wary=state.wary_until is not None,
    )
    unsettled = _unsettled(state, load, rules)
    if (outlook := cycle.book.outlook(question)) is None or _moves_routes(unsettled, state, rules):
        return [], ""
    excesses = outlook.excesses(load.of(outlook.directions, rules.capacities))
    refused = {excess.condition.step: excess for excess in reversed(excesses)}
    chosen = []
    for link in steps:
        is_free = link in plan.order.free
        if link not in refused and not (unsettled & rules.group_of[link] if is_free else unsettled):
            chosen.append(link)
        elif not is_free:
            break
    first = next((refused[link] for link in steps if link in refused), None)
    return chosen[:size], "" if chosen or unsettled or first is None else _refusal(first)


def _refusal_with_detours(
    links: Sequence[str], plan: CheckedPlan, state: State, load: Load, rules: Rules
) -> str:
    envelope, asleep, most = (
        plan.promise.envelope,
        state.in_phase(Phase.ASLEEP),
        rules.settings.max_utilization,
    )
    # The paper's promise says nothing of shortest paths, so only alpha guards routers that follow them.
    if (alpha := envelope.single_alpha) and not asleep:
        link, share = max(load.utilization.items(), key=lambda item: item[1], default=("", 0.0))
        return f"{link} is at {percent(share, alpha)}, above alpha {alpha:g}" if share > alpha * _FULL else ""
    assert plan.detour_loads
    directions = plan.detour_loads.directions
    rates = plan.detour_loads.after(load.of(directions, rules.capacities), {*asleep, *links})
    shares = (
        (way, rate / rules.capacities[way]) for way, rate in zip(directions, rates.tolist(), strict=True)
    )
    excesses = above(
        (way, share, envelope.limit(way, rules.capacities[way], most))
        for way, share in shares
        if share > most
    )
    return _refusal(excesses[0]) if excesses else ""


def above(shares: Iterable[tuple[Direction, float, float]]) -> list[Excess]:
    """Of directions with their shares and limits, those beyond, the worst first."""
    over = (
        Excess(Condition(None, None, way, 1, limit), share)
        for way, share, limit in shares
        if share > limit * _FULL
    )
    return sorted(over, key=lambda excess: excess.condition.limit - excess.share)


def _refusal(excess: Excess) -> str:
    after = f", after the loss of {excess.condition.failure}," if excess.condition.failure else ""
    return f"sleeping could{after} {_harm_of(excess)}"


def unsafe_text(excess: Excess) -> str:
    cause = f"the loss of {failure}" if (failure := excess.condition.failure) else "any failure"
    return f"by the loads now, {cause} could {_harm_of(excess)}"


def _harm_of(excess: Excess) -> str:
    direction, limit = excess.condition.direction, excess.condition.limit
    if direction is None:
        return "cut routers apart"
    return f"take {direction.link} to {percent(excess.share, limit)}, above its limit of {100 * limit:.4g}%"


def percent(share: float, limit: float) -> str:
    """With enough digits to tell the share from the limit."""
    return measured(share, 0 if round(100 * min(share, MOST_MEASURED)) > 100 * limit + 1e-9 else 2)
