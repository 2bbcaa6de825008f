"""The integer programs, stated in PuLP. Each row is scaled to its own link, so tolerances are relative."""

import math
import tempfile
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import pulp

from mmcfs_daemon.errors import FilePath, InputError
from mmcfs_daemon.formats.text.files import write_text
from mmcfs_daemon.network.edges import Floats, Mask
from mmcfs_daemon.planning.lower_bounds import Cut, node_cuts
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.plans.settings import SettingError
from mmcfs_daemon.routing.deadline import NEVER, Deadline

# PuLP needs more than a kilobyte for each.
_MOST_FLOW_VARIABLES = 3_000_000


@dataclass(frozen=True)
class Model:
    """A PuLP problem that minimises the cost of ``awake``, by link, and of ``powered``, by card."""

    program: Any
    awake: Sequence[Any]
    powered: Sequence[Any]

    @classmethod
    def over(cls, problem: Problem, integer: bool) -> "Model":
        program = pulp.LpProblem("mmcfs", pulp.LpMinimize)
        kind = "Integer" if integer else "Continuous"
        awake = [
            program.add_variable(f"x_{link}", int(kept), 1, kind)
            for link, kept in enumerate(problem.kept.tolist())
        ]
        powered = [program.add_variable(f"y_{card}", 0, 1, kind) for card in range(len(problem.cards))]
        costs = zip([*problem.costs.tolist(), *problem.cards.watts.tolist()], awake + powered, strict=True)
        program.setObjective(pulp.lpSum(cost * variable for cost, variable in costs))
        for card, links in zip(powered, problem.cards.links, strict=True):
            for link in links:
                program.addConstraint(card - awake[link] >= 0)
        return cls(program, awake, powered)

    def chosen(self) -> Mask:
        return np.array([(variable.value() or 0) > 0.5 for variable in self.awake], np.bool_)

    def require(self, constraint: Any) -> None:
        self.program.addConstraint(constraint)

    def count(self, links: Iterable[int]) -> Any:
        return pulp.lpSum(self.awake[link] for link in links)

    def add_cut(self, cut: Cut) -> None:
        self.require(self.count(cut.links) >= int(cut.least))

    def require_worth(self, worth: Floats, least: float) -> None:
        """In whole numbers if it can be. A row that a plan meets by a hair makes HiGHS cut off good ones."""
        if not len(links := np.flatnonzero(worth)):
            return
        for unit in np.abs(worth[links]).min() / np.arange(1, 11):
            units = worth[links] / unit
            if np.abs(units - units.round()).max() < 1e-12 and np.abs(units).max() < 1e4:
                units, least = units.round(), math.ceil(least / unit - 1e-10)
                break
        else:
            scale = max(abs(least), np.abs(worth).max())
            units, least = worth[links] / scale, least / scale
        terms = zip(units.tolist(), links.tolist(), strict=True)
        self.require(pulp.lpSum(each * self.awake[link] for each, link in terms) >= least)

    def solve_briefly(
        self, problem: Problem, deadline: Deadline, nodes: int = 500
    ) -> tuple[Mask | None, float]:
        """It branches on so many nodes and not for seconds, so that a run without a time limit repeats."""
        return self.solve_with_highs(problem, deadline, mip_feasibility_tolerance=1e-9, mip_max_nodes=nodes)

    def solve_with_highs(
        self, problem: Problem, deadline: Deadline, **options: Any
    ) -> tuple[Mask | None, float]:
        """The awake links of the best solution if there is any, and a bound on the cost."""
        # PuLP 3 has no name for a stop at the limit of nodes, and finds that out once it has the values.
        with suppress(KeyError):
            self.program.solve(
                pulp.HiGHS(gapAbs=problem.grid.step * 0.99, **solver_options(deadline), **options)
            )
        # PuLP reports a solution whenever the solver stops, so HiGHS is asked instead.
        outcome = self.program.solverModel.getInfo()
        has_solution = outcome.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        return self.chosen() if has_solution else None, outcome.mip_dual_bound if outcome.valid else -np.inf


def solver_options(deadline: Deadline) -> dict[str, Any]:
    return {"msg": False, "gapRel": 0, "timeLimit": deadline.remaining() if deadline.limited else None}


def paper_model(
    problem: Problem,
    *,
    integer: bool,
    usable: Sequence[Collection[int]] | None = None,
    deadline: Deadline = NEVER,
) -> tuple[Model, dict[tuple[int, int], Any]]:
    """ILP (1) of Chimani and Ilsen, or its relaxation, and its flow variables by commodity and arc.

    Each edge is a commodity, and its flow is counted as a share of its demand, which is its envelope.
    ``usable`` gives each commodity the edges that it may cross, which fixes its other variables at 0.
    """
    edges = problem.edges
    tail, head, edge_of_arc = (column.tolist() for column in edges.arcs())
    capacity = edges.capacity.tolist()
    model = Model.over(problem, integer)
    flows = {}
    load: list[list[Any]] = [[] for _ in capacity]
    for commodity, promised in enumerate(problem.budget.promised.tolist()):
        deadline.check()
        balance: dict[int, list[Any]] = defaultdict(list)
        for edge in range(len(edges)) if usable is None else sorted(usable[commodity]):
            for arc in range(edge, len(edge_of_arc), len(edges)):
                flow = flows[commodity, arc] = model.program.add_variable(f"f_{commodity}_{arc}", 0)
                balance[head[arc]].append(flow)
                balance[tail[arc]].append(-flow)
                load[edge].append(flow * (promised / capacity[edge]))
        for node, terms in balance.items():  # (1.b)
            model.require(pulp.lpSum(terms) == (node == head[commodity]) - (node == tail[commodity]))
    for terms, link in zip(load, edges.link.tolist(), strict=True):  # (1.c)
        model.require(pulp.lpSum(terms) <= model.awake[link])
    return model, flows


def exact_model(problem: Problem) -> Model:
    """ILP (1) with the operator's wishes, and with rows that keep its optimum and shorten the search."""
    _, bundle = problem.edges.bundled()
    beside = (
        [np.flatnonzero(bundle == own).tolist() for own in bundle] if problem.settings.members_only else None
    )
    model, flows = paper_model(problem, integer=True, usable=beside)
    for edge, link in enumerate(problem.edges.link.tolist()):
        # The paper's observation on direct flow: an awake link can carry its own demand.
        model.require(flows[edge, edge] - model.awake[link] == 0)
    for link in np.flatnonzero(problem.bridges).tolist():
        model.awake[link].lowBound = 1
    for cut in node_cuts(problem):
        model.add_cut(cut)
    for twins in problem.twins:
        # They are interchangeable, so only one order of them need be searched.
        for first, second in pairwise(twins):
            model.require(model.awake[first] - model.awake[second] >= 0)
    for links, least in zip(problem.bundles, problem.least_members, strict=True):
        if least:
            model.add_cut(Cut(np.array(links), least))
        if problem.settings.redundant and not problem.bridges[links[0]]:
            _require_two_paths(model, problem, links[0])
        if problem.promise.router_failures:
            _require_a_way_round_each_router(model, problem, links[0])
    for links, min_links in problem.wishes.next_hops:
        if min_links > 1:
            model.add_cut(Cut(np.array(links), min_links))
    return model


def check_size(problem: Problem) -> None:
    kinds = 1 + problem.settings.redundant + problem.promise.router_failures
    flows = len(problem.edges) * len(problem.edges.arcs()[0]) * kinds
    if flows > _MOST_FLOW_VARIABLES:
        cause = f"the exact model would have {flows:,} variables, and the limit is {_MOST_FLOW_VARIABLES:,}"
        raise SettingError(f"{cause}; use method auto, which also proves optima", "method")


def _require_two_paths(model: Model, problem: Problem, link: int) -> None:
    """Two paths between a link's ends that share only links which were always single points of failure."""
    hop_of = {each: hop for hop in problem.wishes.next_hops for each in hop.links}
    across = defaultdict(list)
    for crossed, tail, _, flow in _two_units(model, problem, link, "g"):
        if not problem.bridges[crossed]:
            across[hop_of[crossed].links[0], tail].append(flow)
    for (first, _), flows in across.items():
        # A group takes one loss more than it has members to spare.
        model.require(pulp.lpSum(flows) - model.count(hop_of[first].links) <= 1 - hop_of[first].min_links)


def _require_a_way_round_each_router(model: Model, problem: Problem, link: int) -> None:
    """Two paths between a link's ends that share no other router. An awake link between them is both."""
    entering = defaultdict(list)
    for crossed, _, head, flow in _two_units(model, problem, link, "r"):
        model.require(flow - 2 * model.awake[crossed] <= 0)
        entering[head].append(flow)
    for router in entering.keys() - {problem.edges.head[link]}:
        model.require(pulp.lpSum(entering[router]) <= 1)


def _two_units(model: Model, problem: Problem, link: int, name: str) -> list[tuple[int, int, int, Any]]:
    """A flow between a link's ends. For each arc: its link, its tail, its head and its variable."""
    tails, heads, edge_of_arc = (column.tolist() for column in problem.edges.arcs())
    flows = [model.program.add_variable(f"{name}_{link}_{arc}", 0) for arc in range(len(tails))]
    balance: dict[int, list[Any]] = defaultdict(list)
    for tail, head, flow in zip(tails, heads, flows, strict=True):
        balance[head].append(flow)
        balance[tail].append(-flow)
    for node, terms in balance.items():
        model.require(pulp.lpSum(terms) == 2 * ((node == heads[link]) - (node == tails[link])))
    return list(zip(problem.edges.link[edge_of_arc].tolist(), tails, heads, flows, strict=True))


def write_model(problem: Problem, path: FilePath) -> None:
    """Variable ``x_N`` is 1 if link N is awake, and ``y_N`` if card N is on. Comments give their ids."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".lp", ".mps"):
        raise InputError("the name must end in .lp or .mps, to say which format to write", path)
    check_size(problem)
    program = exact_model(problem).program
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder) / f"model{suffix}"
        (program.writeLP if suffix == ".lp" else program.writeMPS)(str(draft))
        text = draft.read_text("ascii")
    # As ASCII literals, since readers differ on encodings and an id must not end its comment.
    legend = [f"x_{index} {link.id!a}" for index, link in enumerate(problem.topology.links)]
    legend += [f"y_{index} {card!a}" for index, card in enumerate(problem.cards.names)]
    if problem.fixed_cost:
        legend.append(f"add {problem.fixed_cost:.12g} to the objective for the cost of a plan")
    comment = "\\" if suffix == ".lp" else "*"
    write_text(path, "".join(f"{comment} {line[:200]}\n" for line in legend) + text)
