"""Going through a plan's states under ECMP, and comparing each direction's worst load with its limit.

Where those worst loads come from is left to a ``Bounder``: the plan's own prices, or a solver.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from mmcfs_daemon.network.edges import Floats, Ints
from mmcfs_daemon.plans.plan import Demand
from mmcfs_daemon.proofs.detours import LOAD_TOLERANCE
from mmcfs_daemon.proofs.ecmp_model import EcmpModel, PlanState
from mmcfs_daemon.routing.deadline import NEVER, Deadline, OutOfTimeError
from mmcfs_daemon.routing.shares import Shares
from mmcfs_daemon.wording import above


class ProofError(Exception):
    """The proof does not show what it claims."""


class Bounded(NamedTuple):
    """A routing, with a bound on the ``load`` of each hop, and the bounder's own note of its ``origin``."""

    routing: Shares
    load: Floats
    origin: Ints


class Bounder(Protocol):
    def start(self) -> Bounded:
        """With every link awake."""

    def after(self, earlier: Bounded, routing: Shares, state: PlanState) -> Bounded: ...

    def tighten(self, bounded: Bounded, hop: int) -> bool:
        """Make one bound exact. False if there is nothing more to do for it."""

    def least_worst(self, routing: Shares, failure: str, hop: int) -> float:
        """A load that covered traffic really puts on the hop, after the failure with every link awake."""


class ExactBounder(Bounder, Protocol):
    def witness(self, worst: "Worst") -> tuple[Demand, ...]:
        """The demands that cause a worst case, the largest first."""


class Worst(NamedTuple):
    utilization: float = 0.0
    arc: int | None = None
    failure: str | None = None
    routing: Shares | None = None


@dataclass
class EcmpFindings:
    """The worst cases are those with ``steps`` links asleep. The ``problems`` may be of any step."""

    steps: int = 0
    worst: Worst = field(default_factory=Worst)
    worst_failure: Worst = field(default_factory=Worst)
    problems: list[str] = field(default_factory=list)


def check_states(
    model: EcmpModel,
    bounder: Bounder,
    order: Sequence[int],
    survive: bool,
    every_step: bool = True,
    as_in_release_0_1: bool = False,
    deadline: Deadline = NEVER,
) -> EcmpFindings:
    """At the deadline it stops short of the order's end, with the last step that it has checked whole."""
    judge, stepped, on_the_way = _Judge(model, bounder), bounder.start(), list[str]()
    found = finished = None
    for state in model.states(order, survive, every_step):
        if as_in_release_0_1 and state.may_lack_prices:
            continue
        if state.failure is None:
            could_be_last = state.step == len(order) or (state.is_whole and deadline.limited)
            finished, found = found or finished, EcmpFindings(state.step) if could_be_last else None
        if not deadline.remaining():
            if (found := finished) is None:
                raise OutOfTimeError
            break
        bounded = bounder.after(stepped, model.routing(stepped.routing, state.carrying), state)
        if state.failure is None:
            stepped = bounded
        loss = f"after the loss of {state.failure}, " if state.failure else ""
        problems = [loss + problem for problem in judge.problems(bounded, state)]
        if found and state.failure is None:
            found.worst = judge.worst(bounded, state, found.worst)
        elif found:
            found.worst_failure = judge.worst(bounded, state, found.worst_failure)
        if found and state.step == len(order):
            found.problems += problems
        else:
            on_the_way += [f"at step {state.step} of the order, {problem}" for problem in problems]
    assert found
    found.problems += on_the_way
    return found


class _Judge:
    def __init__(self, model: EcmpModel, bounder: Bounder) -> None:
        self._model, self._bounder = model, bounder
        self._everything = np.ones(len(model.topology.links), np.bool_)
        self._cut_off_anyway: dict[str | None, Ints] = {None: np.zeros(0, np.int64)}
        self._excused: dict[tuple[str, int], float] = {}
        self._last_awake: tuple[str, Shares] | None = None

    def problems(self, bounded: Bounded, state: PlanState) -> Iterator[str]:
        model, failure, cut_off = self._model, state.failure, bounded.routing.cut_off
        if failure and len(cut_off) and failure not in self._cut_off_anyway:
            self._cut_off_anyway[failure] = self._with_all_awake(failure, bounded).cut_off
        # Sleeping can only cut off more, so the count tells.
        if len(cut_off) and len(cut_off) > len(self._cut_off_anyway[failure]):
            pair = np.setdiff1d(cut_off, self._cut_off_anyway[failure])[0]
            yield "nothing leads from {} to {}".format(*model.ends_of(int(pair)))
        limit = model.capacity if failure else model.limit
        loads = model.member_loads(bounded.load, state.carrying)
        suspects = np.flatnonzero(loads > limit * (1 + LOAD_TOLERANCE))
        for arc in sorted(suspects.tolist(), key=lambda arc: -loads[arc] / limit[arc]):
            hop = int(model.hops.of_arc[arc])
            self._bounder.tighten(bounded, hop)
            load = model.member_loads(bounded.load, state.carrying)[arc]
            excused = self._excuse(failure, hop, bounded) if failure else 0.0
            if load > (allowed := max(limit[arc], excused)) * (1 + LOAD_TOLERANCE):
                (link, source), capacity = model.directions[arc], model.capacity[arc]
                most = f"{100 * allowed / capacity:.4g}%"
                bar = f"the {most} with all awake" if excused > limit[arc] else f"its limit of {most}"
                figure = above(load / capacity, allowed / capacity)
                yield f"ECMP may load {link} from {source} to {figure}, above {bar}"

    def worst(self, bounded: Bounded, state: PlanState, so_far: Worst) -> Worst:
        model = self._model
        while len(model.capacity):
            utilization = model.member_loads(bounded.load, state.carrying) / model.capacity
            arc = int(utilization.argmax())
            if utilization[arc] <= so_far.utilization * (1 + LOAD_TOLERANCE):
                break
            if not self._bounder.tighten(bounded, int(model.hops.of_arc[arc])):
                return Worst(float(utilization[arc]), arc, state.failure, bounded.routing)
        return so_far

    def _excuse(self, failure: str, hop: int, bounded: Bounded) -> float:
        """What the failure does to each member of the hop even with every link awake."""
        if (failure, hop) not in self._excused:
            members = self._model.hops.members(self._model.after(failure, self._everything))[hop]
            load = self._bounder.least_worst(self._with_all_awake(failure, bounded), failure, hop)
            self._excused[failure, hop] = load / members
        return self._excused[failure, hop]

    def _with_all_awake(self, failure: str, bounded: Bounded) -> Shares:
        """Where only members sleep, that is the routing at hand."""
        model, up = self._model, self._model.after(failure, self._everything)
        if (bounded.routing.present == (model.hops.members(up) > 0)).all():
            return bounded.routing
        if self._last_awake is None or self._last_awake[0] != failure:
            self._last_awake = failure, model.routing(model.full, up)
        return self._last_awake[1]
