"""The one owner of what is proved: which plans are wanted, which state a plan covers, and the way to it.

The controller, the daemon and the simulator all ask it. It holds only what is ready, and notes what it lacks.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from mmcfs_daemon.control.rules import PlanKey, Rules
from mmcfs_daemon.control.sizing import sized_plan
from mmcfs_daemon.control.state import Phase, State
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.proofs.groups import Bounds
from mmcfs_daemon.proofs.orders import NONE, Order
from mmcfs_daemon.proofs.questions import (
    CheckedPlan,
    Proof,
    Question,
    Relief,
    WhatCountersProve,
    WhatMaySleep,
)

if TYPE_CHECKING:
    from mmcfs_daemon.proofs.outlook import Outlook
    from mmcfs_daemon.proofs.path_limits import Split


class Constraints(NamedTuple):
    """What stands in a plan's way now.

    A plan is made around the links ``kept_awake``. Those that are ``barred`` include them, and may not sleep.
    """

    kept_awake: frozenset[str] = NONE
    barred: frozenset[str] = NONE
    unreliable: frozenset[str] = NONE
    relief: frozenset[Relief] = frozenset()


class Selection(NamedTuple):
    """The ``plan`` to follow, the sleepers that may stay so, and the ``order`` in which all that sleep wake.

    More links may sleep only by a plan that ``is_current``. If the selection ``is_open``, an answer is
    awaited that may let more of them stay.
    """

    plan: CheckedPlan | None
    order: Order
    staying: frozenset[str] = NONE
    is_current: bool = False
    is_open: bool = False


class PlanBook:
    """``plans`` are by the digests of their requests. ``asked`` has the questions that are of use now."""

    def __init__(
        self,
        rules: Rules,
        plans: Mapping[str, CheckedPlan],
        answers: Mapping[Question, Proof],
    ) -> None:
        self._rules, self._plans, self._answers = rules, plans, answers
        self.asked: dict[Question, None] = {}

    @classmethod
    def solved(cls, rules: Rules, promise: Promise, solve: Callable[[Request], CheckedPlan]) -> CheckedPlan:
        """The plan that a daemon would follow, for those who can wait for it."""
        first = forerunner(PlanKey(promise), rules)
        begin_with = cls.solved(rules, first.promise, solve).order.links if first else ()
        return solve(rules.request(PlanKey(promise), begin_with)[1])

    def wanted(self, first: Promise | None, kept_awake: frozenset[str], asleep: Order) -> dict[str, Request]:
        """The requests for every plan of the schedule, by their digests, beginning with that for one promise.

        While that plan is lacking, as after a reload, all are sought near the links that are ``asleep``.
        """
        near = (
            () if first is None or self.plan_for(first, kept_awake) else asleep.only(self._rules.links).links
        )
        promises = sorted(self._rules.schedule.planned, key=lambda promise: promise != first)
        found = (self.request(key) for promise in promises for key in self._keys(promise, kept_awake))
        return {digest: replace(request, near=near) for digest, request in filter(None, found)}

    def request(self, key: PlanKey) -> tuple[str, Request] | None:
        """With its digest. None until the plan that it is to begin with is ready."""
        if (first := forerunner(key, self._rules)) is None:
            return self._rules.request(key, ())
        begin_with = self._plan(first)
        return self._rules.request(key, begin_with.order.links) if begin_with else None

    def plan_for(self, promise: Promise, kept_awake: frozenset[str] = NONE) -> CheckedPlan | None:
        """For the whole network. A window that follows the load has none."""
        if promise.follows:
            return None
        plans = (self._plan(key) for key in self._keys(promise, kept_awake))
        return next((plan for plan in plans if plan and not plan.order.asleep & kept_awake), None)

    def choose(self, promise: Promise, state: State, given: Constraints, now: bool = True) -> Selection:
        """A plan that is safe for the promise as things are, and wakes the fewest links.

        For a promise that is not in force ``now``, the sleepers keep the order that they have.
        """
        if promise.follows:
            sized = sized_plan(promise, state, given.barred, self._rules)
            order = order_by(sized, state) if now else state.order
            return Selection(sized, order, order.shared_part(sized.order, state.not_waking), not sized.wait)
        basis, asleep = self.plan_for(promise, given.kept_awake), state.order.only(state.not_waking)
        target = basis.order if basis else None
        rightful = (asleep.asleep & (target or asleep).asleep) - given.barred - given.unreliable
        rightful &= self._rules.links.keys()
        fallback = Selection(None, state.order)
        for plan in self._safe_plans(promise, given, basis, state.plan):
            order = order_by(plan, state) if now else state.order
            selection = Selection(plan, order, order.shared_part(plan.order, asleep.asleep - given.barred))
            asked = plan.answers
            if plan is basis and rightful <= selection.staying:
                return selection._replace(is_current=True)
            is_answer = asked and _still_applies(asked, target, given)
            if asked and is_answer and (rightful <= selection.staying or asleep.asleep <= asked.start.asleep):
                self.asked[asked] = None
                return selection._replace(is_current=basis is not None)
            fallback = selection if len(selection.staying) > len(fallback.staying) else fallback
        is_open = not rightful <= fallback.staying
        if basis or is_open:
            self._ask_what_may_sleep(promise, target, asleep, given, basis or state.plan)
        return fallback._replace(is_open=is_open)

    def in_use(self, state: State, chosen: CheckedPlan | None) -> CheckedPlan | None:
        """The plan that accounts for the links that carry nothing: the chosen one, if it does.

        Where none does, the last one stays, since its detours are needed until its links carry again.
        """
        off = state.touched - state.down
        strongest_first = sorted(self._plans.values(), key=lambda plan: -plan.promise.envelope.alpha)
        plans = (plan for plan in (chosen, state.plan, *strongest_first) if plan and self.is_valid(plan))
        return next((plan for plan in plans if plan.order.proves(off)), state.plan) if off else chosen

    def splits(self, promise: Promise | None, state: State) -> list["Split"]:
        """Those that the routers must make: for the links that are off, and for what the promise would sleep.

        An answer counts from the cycle in which it arrives, so before any link sleeps by it.
        """
        proofs: list[Proof | None] = [state.plan if state.touched - state.down else None]
        if promise and promise.follows:
            proofs += (priced.answer for priced in state.followed.prices.values())
        elif promise:
            proofs.append(self.plan_for(promise, frozenset(state.kept_awake) - state.down))
            proofs += (
                each for asked, each in self._answers.items() if asked.grounds == self._rules.grounds[promise]
            )
        return [split for each in proofs if isinstance(each, CheckedPlan | Bounds) for split in each.splits]

    def is_valid(self, plan: CheckedPlan) -> bool:
        """Whether its proof is about the network and the wishes of this config."""
        return plan.grounds in self._rules.grounds.values()

    def proves(self, state: State) -> bool:
        """Whether the plan in use covers the links that are off, together with those that are down."""
        plan, down = state.plan, state.down.intersection(self._rules.links)
        return bool(
            plan
            and self.is_valid(plan)
            and down <= plan.unreliable
            and plan.order.proves(state.touched - state.down)
        )

    def order_of(self, asleep: frozenset[str]) -> Order | None:
        """For sleepers whose order was not stored."""
        plans = (plan for plan in self._plans.values() if self.is_valid(plan) and plan.order.proves(asleep))
        return next((plan.order.only(asleep) for plan in plans), None)

    def outlook(self, question: WhatCountersProve) -> "Outlook | None":
        answer = self.answer(question)
        return None if isinstance(answer, CheckedPlan | Bounds) else answer

    def answer(self, question: Question) -> "Proof | None":
        self.asked[question] = None
        return self._answers.get(question)

    def _plan(self, key: PlanKey) -> CheckedPlan | None:
        request = self.request(key)
        return request and self._plans.get(request[0])

    def _keys(self, promise: Promise, kept_awake: frozenset[str]) -> Iterator[PlanKey]:
        """The plain plan serves if it leaves the kept links awake anyway, and then nothing must switch."""
        yield (plain := PlanKey(promise))
        if kept_awake and ((plan := self._plan(plain)) is None or plan.order.asleep & kept_awake):
            yield PlanKey(promise, kept_awake)

    def _safe_plans(
        self, promise: Promise, given: Constraints, *known: CheckedPlan | None
    ) -> Iterator[CheckedPlan]:
        """A plan that is proved with more links down is proved with these, since any may return."""
        grounds = self._rules.grounds[promise]
        for plan in (*known, *self._answers.values(), *self._plans.values()):
            if isinstance(plan, CheckedPlan) and plan.grounds == grounds:
                relief = plan.answers.relief if plan.answers else frozenset()
                if given.unreliable <= plan.unreliable and given.relief <= relief:
                    yield plan

    def _ask_what_may_sleep(
        self,
        promise: Promise,
        target: Order | None,
        asleep: Order,
        given: Constraints,
        source: CheckedPlan | None,
    ) -> None:
        rules = self._rules
        question = WhatMaySleep(
            grounds=rules.grounds[promise],
            request=rules.request(PlanKey(promise), ())[1],
            unreliable=given.unreliable,
            target=target,
            start=asleep.only(rules.links),
            # A free link can be left out of any answer, so it is no reason for another.
            barred=(given.barred & (target or asleep).asleep) - (target or asleep).free,
            relief=given.relief,
            detours=source.detours if source and source.grounds == rules.grounds[promise] else (),
        )
        self.asked[question] = None


def _still_applies(asked: WhatMaySleep, target: Order | None, given: Constraints) -> bool:
    same = (asked.target, asked.unreliable, asked.relief) == (target, given.unreliable, given.relief)
    return same and asked.barred <= given.barred


def order_by(plan: CheckedPlan, state: State) -> Order:
    """The sleepers in an order of this plan, if it has one for them. Those that are waking stay at the end.

    The order cannot change while traffic is leaving links one by one.
    """
    asleep, draining = state.order.asleep & state.not_waking, state.not_waking - state.in_phase(Phase.ASLEEP)
    for order in filter(None, (plan.order, plan.approach)):
        if draining <= order.free & state.order.free and order.proves(asleep):
            return order.only(asleep).then(state.order.only(state.order.asleep - asleep))
    return state.order


def forerunner(key: PlanKey, rules: Rules) -> PlanKey | None:
    """The plan whose order this one should begin with, since under ECMP only a shared beginning stays asleep.

    A window follows the next stronger one. An overlap or an exception follows a window that it raises, so
    adding an exception changes no window's plan. A window that pins a plan follows that.
    """
    if not key.promise.under_ecmp:
        return None
    if key.kept_awake:
        return PlanKey(key.promise)
    if key.promise.only is not None:
        return None
    strongest_first = rules.strongest_first
    if key.promise in strongest_first:
        candidates = strongest_first[: strongest_first.index(key.promise)][::-1]
    else:
        candidates = [each for each in strongest_first if key.promise.envelope.includes(each.envelope)]
    return PlanKey(candidates[0]) if candidates else None
