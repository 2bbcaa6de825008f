"""What the counters, as they are now, prove of a state: of its failures, and of the next steps from it.

An outlook is worked out once for a state. Each sample then costs one sparse product.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from mmcfs_daemon.network.edges import Floats, Ints, Mask
from mmcfs_daemon.network.envelope import Direction
from mmcfs_daemon.network.hops import Hops
from mmcfs_daemon.proofs.detours import LOAD_TOLERANCE
from mmcfs_daemon.proofs.pricing import HopPrices, Routing, stacked
from mmcfs_daemon.proofs.questions import Condition, Excess
from mmcfs_daemon.proofs.states import Scenario, StateProofs

# Prices that need no solver will do if they leave this much of a hop spare under the worst covered traffic.
_SPARE = 0.5


@dataclass(frozen=True, eq=False)
class Outlook:
    """``rows`` bound each condition's share by the loads of the hops that are ``present`` while measuring.

    No covered traffic makes those loads higher than ``covered``. Rates are in the order of ``directions``.
    """

    directions: Sequence[Direction]
    hops: Hops
    present: Mask
    covered: Floats
    conditions: Sequence[Condition]
    rows: csr_array
    limits: Floats

    def excesses(self, rates: Floats) -> list[Excess]:
        """The worst first."""
        shares = self.rows @ self.hops.loads(rates, self.present)
        over = np.flatnonzero(~(shares <= self.limits * (1 + LOAD_TOLERANCE)))
        worst_first = over[np.argsort(self.limits[over] - shares[over], kind="stable")]
        return [Excess(self.conditions[each], float(shares[each])) for each in worst_first.tolist()]

    def use_of_envelope(self, rates: Floats) -> Floats:
        """For each direction, its hop's load over the most that covered traffic can put there."""
        loads = np.bincount(self.hops.of_arc, rates, len(self.hops))
        used: Floats = np.divide(loads, self.covered, np.zeros(len(loads)), where=self.covered > 0)
        return used[self.hops.of_arc]


class _Check(NamedTuple):
    """These ``hops`` must stay within ``limit`` in the scenario, which is ``intact`` or a failure of that."""

    step: str | None
    intact: Scenario
    scenario: Scenario
    hops: Ints
    limit: Floats


class OutlookBuilder:
    """For counters that show the network with these links ``measured`` to carry."""

    def __init__(self, proofs: StateProofs, measured: Mask) -> None:
        self._proofs, self._model, self._pricing = proofs, proofs.model, proofs.pricing
        self._base = self._pricing.routing(measured)
        self._arcs_of_hop = defaultdict(list)
        for arc, hop in enumerate(self._model.hops.of_arc.tolist()):
            self._arcs_of_hop[hop].append(arc)
        self._checks: list[_Check] = []

    def outlook(self, with_covered: bool = False) -> Outlook:
        """Without ``with_covered`` nothing seems to outgrow the envelope, which spares solving for that."""
        model, checks = self._model, self._checks
        # Few routings fit in memory, and many steps ask about each. So those that share one go together.
        by_routing = sorted(range(len(checks)), key=lambda place: self._routing(checks[place].scenario))
        priced = {place: self._priced(*checks[place]) for place in by_routing}
        conditions = [each for place in range(len(checks)) for each in priced[place][0]]
        blocks = [csr_array((0, len(model.hops))), *(priced[place][1] for place in range(len(checks)))]
        limits = np.array([each.limit for each in conditions], np.float64)
        present, rows = np.frombuffer(self._base, np.bool_), csr_array(vstack(blocks))
        covered = self._pricing.worst(self._base) if with_covered else np.zeros(len(present))
        return Outlook(model.directions, model.hops, present, covered, conditions, rows, limits)

    def add_failures(self, up: Mask, awake: Mask) -> None:
        """What it takes to stay asleep: after any one promised failure, every hop fits."""
        if self._proofs.survive:
            intact, *failed = self._proofs.scenarios(up, awake)
            # This covers the hops that a failure does not touch.
            self._add(None, intact, intact, np.arange(len(self._model.hops)), self._model.capacity)
            for scenario in failed:
                self._add(None, intact, scenario, self._touched(intact, scenario), self._model.capacity)

    def add_steps(self, up: Mask, awake: Mask, steps: Sequence[str], calm: Floats, wary: bool) -> None:
        """What it takes for each of these links to sleep, after those before it.

        What a step does not change is not asked again. No step may surely take a direction beyond ``calm``,
        and if ``wary`` not even perhaps.
        """
        model, proofs = self._model, self._proofs
        awake, before = awake.copy(), next(proofs.scenarios(up, awake))
        failures_on = self._failures_by_hop(before) if proofs.survive else {}
        for step in steps:
            awake[link := model.index_of[step]] = False
            own = model.hops.of_arc[model.hops.arcs.link == link]
            intact = next(proofs.scenarios(up, awake))
            moves_routes = self._routing(intact) != self._routing(before)
            is_sure = self._routing(intact) == self._base
            limit = np.minimum(model.limit, calm) if wary or is_sure else model.limit
            self._add(step, intact, intact, self._touched(before, intact), limit)
            if moves_routes and proofs.survive:
                failures_on = self._failures_by_hop(intact)
            failures = (
                None if moves_routes else sorted({name for hop in own for name in failures_on.get(hop, ())})
            )
            for scenario in list(proofs.scenarios(up, awake, failures))[1:]:
                touched = self._touched(intact, scenario)
                for hop in touched.tolist():
                    failures_on[hop].add(str(scenario.failure))
                is_new = moves_routes or self._routing(scenario) != self._pricing.routing(
                    model.after(scenario.failure or "", before.carrying)
                )
                self._add(
                    step,
                    intact,
                    scenario,
                    touched if is_new else np.intersect1d(touched, own),
                    model.capacity,
                )
            before = intact

    def _routing(self, scenario: Scenario) -> Routing:
        return self._pricing.routing(scenario.carrying)

    def _touched(self, before: Scenario, after: Scenario) -> Ints:
        """The hops whose members may carry more than they did."""
        hops = self._model.hops
        grown = self._pricing.quick(self._routing(before), self._routing(after)).grown
        return np.flatnonzero(grown | (hops.members(after.carrying) < hops.members(before.carrying)))

    def _failures_by_hop(self, intact: Scenario) -> dict[int, set[str]]:
        found = defaultdict(set)
        for scenario in list(self._proofs.scenarios(intact.up, intact.carrying))[1:]:
            for hop in self._touched(intact, scenario).tolist():
                found[hop].add(str(scenario.failure))
        return found

    def _add(self, step: str | None, intact: Scenario, scenario: Scenario, hops: Ints, limit: Floats) -> None:
        if len(hops) or self._proofs.cuts_apart(scenario):
            self._checks.append(_Check(step, intact, scenario, hops, limit))

    def _priced(
        self, step: str | None, intact: Scenario, scenario: Scenario, hops: Ints, limit: Floats
    ) -> tuple[list[Condition], csr_array]:
        """A failure's bounds go by those of its intact state, as they will once that is the measured one."""
        model, proofs = self._model, self._proofs
        conditions, rows = [], []
        if proofs.cuts_apart(scenario):
            conditions.append(Condition(step, scenario.failure, None))
            rows.append(HopPrices(np.zeros(0, np.int64), np.zeros(0)))
        start = self._routing(intact) if scenario.failure else self._base
        members = model.hops.members(scenario.carrying)
        for hop in hops[members[hops] > 0].tolist():
            carrying = [arc for arc in self._arcs_of_hop[hop] if scenario.carrying[model.hops.arcs.link[arc]]]
            arc = min(carrying, key=limit.__getitem__)
            room, whole = limit[arc] * members[hop], model.capacity[arc] * members[hop]
            row = self._row(start, self._routing(scenario), hop, room)
            if (
                scenario.failure
                and self._pricing.worst_at_most(self._pricing.routing(scenario.up))[hop] > room
            ):
                room = max(room, proofs.excuse(scenario, hop))
            conditions.append(
                Condition(step, scenario.failure, model.directions[arc], len(carrying), room / whole)
            )
            rows.append(HopPrices(row.hops, row.prices / whole))
        block = stacked(rows, len(model.hops)) if rows else csr_array((0, len(model.hops)))
        return conditions, block if start == self._base else block @ self._pricing.best(self._base, start)

    def _row(self, base: Routing, target: Routing, hop: int, room: float) -> HopPrices:
        quick = self._pricing.quick(base, target)
        if quick.grown[hop] and quick.row(hop).bound(self._pricing.worst(base)) > (1 - _SPARE) * room:
            return self._pricing.best_row(base, target, hop)
        return quick.row(hop)
