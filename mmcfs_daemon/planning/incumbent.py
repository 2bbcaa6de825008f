"""The best plan so far. Every method goes through here, so no plan leaves unchecked."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mmcfs_daemon.network.bridges import new_critical_routers, new_single_points_of_failure
from mmcfs_daemon.network.edges import Mask, awake_mask, link_ids
from mmcfs_daemon.network.envelope import alpha_within
from mmcfs_daemon.planning.best_detours import best_detours
from mmcfs_daemon.planning.lower_bounds import counting_bound
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.plans.plan import Detour, EcmpProof, Plan, rates_of, wishes_in
from mmcfs_daemon.proofs.detours import DetourProof, check_detours
from mmcfs_daemon.proofs.ecmp import EcmpFindings, ProofError, check_states
from mmcfs_daemon.proofs.prices import PriceBounder
from mmcfs_daemon.proofs.savings import saved_by
from mmcfs_daemon.routing.deadline import NEVER, Deadline


class _Checked(NamedTuple):
    awake: Mask
    cost: float
    detours: tuple[Detour, ...]
    proof: DetourProof
    order: tuple[int, ...] = ()
    ecmp_proof: EcmpProof | None = None
    ecmp: EcmpFindings | None = None


class Incumbent:
    """Starts with every link awake, which needs no proof. ``bound`` is on the cost of any plan.

    A method that a deadline stops either raises ``OutOfTimeError``, or sets ``timed_out``.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.timed_out = False
        everything = np.ones(problem.link_count, np.bool_)
        # One value, replaced whole, so that Ctrl-C cannot part a plan from its detours.
        self._best = _Checked(
            everything, problem.cost_of(everything), (), check_detours(problem.topology, (), ())
        )
        self._fewest = counting_bound(problem)
        cheapest_first = np.sort(problem.costs)
        self.bound = math.fsum(cheapest_first[: max(self._fewest, int((cheapest_first < 0).sum()))])

    @property
    def awake(self) -> Mask:
        return self._best.awake

    @property
    def detours(self) -> tuple[Detour, ...]:
        return self._best.detours

    @property
    def cost(self) -> float:
        return self._best.cost

    @property
    def optimal(self) -> bool:
        return self.problem.grid.meets(self.cost, self.bound)

    def raise_bound(self, value: float) -> None:
        if math.isfinite(value):
            self.bound = max(self.bound, self.problem.grid.rounded_up(value))

    def offer(self, awake: Mask, deadline: Deadline) -> bool:
        """Find detours for these links and take them, if they are cheaper. False if they were refused."""
        if self.problem.grid.meets(self.cost, self.problem.cost_of(awake)):
            return True
        problem = self.problem
        return self.offer_with(awake, best_detours(problem.topology, awake, deadline, problem.budget).detours)

    def accepts(self, awake: Mask, detours: Sequence[Detour]) -> bool:
        """Whether these detours prove the paper's promise, and the links meet every wish."""
        return self._with_detours(awake, detours) is not None

    def offer_with(self, awake: Mask, detours: Sequence[Detour]) -> bool:
        """Take these links and detours unless they are dearer. False if they were refused."""
        if (checked := self._with_detours(awake, detours)) is None:
            return False
        if (awake == self._best.awake).all():
            self._best = self._best._replace(detours=checked.detours, proof=checked.proof)
        elif self.problem.promise.under_ecmp:
            return False
        elif self.problem.grid.meets(checked.cost, self.cost):
            self._best = checked
        return True

    def offer_ordered(
        self, order: Sequence[int], detours: Sequence[Detour], proof: EcmpProof, deadline: Deadline = NEVER
    ) -> bool:
        """The same, for a promise under ECMP. At the deadline it takes the beginning that it has checked."""
        problem, names = self.problem, [self.problem.topology.links[link].id for link in order]
        if any(problem.wishes.broken_by_steps(names)):
            return False
        try:
            bounder = PriceBounder(problem.ecmp, proof)
            found = check_states(problem.ecmp, bounder, order, problem.promise.survive, deadline=deadline)
        except ProofError:
            return False
        asleep = set(names[: found.steps])
        own_detours = [detour for detour in detours if detour.link in asleep]
        checked = self._with_detours(awake_mask(problem.topology, asleep), own_detours)
        if found.problems or checked is None:
            return False
        if problem.grid.meets(checked.cost, self.cost):
            proof = replace(proof, states=tuple(each for each in proof.states if each.step <= found.steps))
            self._best = checked._replace(order=tuple(order[: found.steps]), ecmp_proof=proof, ecmp=found)
        return True

    def _with_detours(self, awake: Mask, detours: Sequence[Detour]) -> _Checked | None:
        problem = self.problem
        proof = check_detours(problem.topology, link_ids(problem.topology, ~awake), detours)
        if not (
            proof.keeps(problem.promise.envelope, problem.settings.max_utilization) and problem.allows(awake)
        ):
            return None
        return _Checked(awake.copy(), problem.cost_of(awake), tuple(detours), proof)

    def describe(self, awake_count: int, cost: float) -> str:
        """A line of progress, for a plan that may be ahead of the checked one."""
        problem = self.problem
        gap = max(cost - self.bound, 0) / max(self.bound + problem.fixed_cost, problem.grid.unit)
        return f"{problem.link_count - awake_count:,} of {problem.link_count:,} links asleep, gap {gap:.1%}"

    def plan(self) -> Plan:
        problem, best = self.problem, self._best
        topology, settings = problem.topology, problem.settings
        asleep, envelope = link_ids(topology, ~best.awake), problem.promise.envelope
        # Without a proof nothing sleeps, and then the envelope is itself the worst case.
        ecmp, all_awake = best.ecmp, best.proof.utilization(envelope) if problem.promise.under_ecmp else None
        bound = best.cost if self.optimal else self.bound
        empty_cards, watts = saved_by(topology, asleep, settings)
        asks_for_watts = settings.objective == "power" or settings.cards or settings.optics_off
        has_watts = asks_for_watts or all(link.watts is not None for link in topology.links)
        switched = link_ids(topology, problem.was_awake != best.awake)
        return Plan(
            alpha=alpha_within(topology, envelope),
            method=settings.method,
            links=problem.link_count,
            asleep=asleep,
            lower_bound=min(max(self._fewest, self._links_to_reach(bound)), int(best.awake.sum())),
            optimal=self.optimal,
            retention=best.proof.retention,
            directed=topology.directed,
            objective=settings.objective,
            cost=round(best.cost + problem.fixed_cost, 9),
            cost_bound=round(bound + problem.fixed_cost, 9),
            watts_saved=watts if has_watts else None,
            empty_cards=empty_cards,
            switched=None if settings.previous is None else switched,
            new_single_points_of_failure=new_single_points_of_failure(topology, asleep),
            new_critical_routers=new_critical_routers(topology, asleep),
            timed_out=self.timed_out and not self.optimal,
            detours=best.detours,
            routing=problem.promise.routing,
            survive=problem.promise.survive,
            order=tuple(topology.links[link].id for link in best.order) or asleep,
            envelope=rates_of(topology, envelope),
            detour_utilization=best.proof.utilization(envelope),
            ecmp_utilization=ecmp.worst.utilization if ecmp else all_awake,
            failure_utilization=ecmp.worst_failure.utilization if ecmp and problem.promise.survive else None,
            added_delay=problem.wishes.added_delay(asleep) if problem.promise.under_ecmp else None,
            ecmp_proof=best.ecmp_proof,
            router_failures=problem.promise.router_failures,
            **wishes_in(settings),
        )

    def _links_to_reach(self, bound: float) -> int:
        """Every plan costs at least the bound, and it takes this many links to cost that much."""
        most = np.r_[0, np.cumsum(np.sort(self.problem.costs)[::-1])] + self.problem.cards.watts.sum()
        return int(np.argmax(most >= bound - self.problem.grid.noise))
