"""The integer programs, stated in PuLP. Each row is scaled to its own link, so tolerances are relative."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pulp

from mmcfs_daemon.planning.cuts import Cut, node_cuts
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.routing.deadline import NEVER, Deadline


@dataclass(frozen=True)
class Model:
    """A PuLP problem that minimises the sum of ``awake``, which has a variable for each link."""

    program: Any
    awake: Sequence[Any]

    @classmethod
    def over(cls, problem: Problem, integer: bool) -> "Model":
        program = pulp.LpProblem("mmcfs", pulp.LpMinimize)
        kind = "Integer" if integer else "Continuous"
        awake = [program.add_variable(f"x_{link}", 0, 1, kind) for link in range(problem.link_count)]
        program.setObjective(pulp.lpSum(awake))
        return cls(program, awake)

    def require(self, constraint: Any) -> None:
        self.program.addConstraint(constraint)

    def add_cut(self, cut: Cut) -> None:
        self.require(pulp.lpSum(self.awake[link] for link in cut.links) >= cut.least)


def paper_model(
    problem: Problem,
    *,
    integer: bool,
    usable: Sequence[Collection[int]] | None = None,
    deadline: Deadline = NEVER,
) -> tuple[Model, dict[tuple[int, int], Any]]:
    """ILP (1) of Chimani and Ilsen, or its relaxation, and its flow variables by commodity and arc.

    Each edge is a commodity, and its flow is counted as a share of its demand, alpha times its capacity.
    ``usable`` gives each commodity the edges that it may cross, which fixes its other variables at 0.
    """
    edges = problem.edges
    tail, head, edge_of_arc = (column.tolist() for column in edges.arcs())
    capacity = edges.capacity.tolist()
    model = Model.over(problem, integer)
    flows = {}
    load: list[list[Any]] = [[] for _ in capacity]
    for commodity, own_capacity in enumerate(capacity):
        deadline.check()
        balance: dict[int, list[Any]] = defaultdict(list)
        for edge in range(len(edges)) if usable is None else sorted(usable[commodity]):
            for arc in range(edge, len(edge_of_arc), len(edges)):
                flow = flows[commodity, arc] = model.program.add_variable(f"f_{commodity}_{arc}", 0)
                balance[head[arc]].append(flow)
                balance[tail[arc]].append(-flow)
                load[edge].append(flow * (problem.alpha * own_capacity / capacity[edge]))
        for node, terms in balance.items():  # (1.b)
            model.require(pulp.lpSum(terms) == (node == head[commodity]) - (node == tail[commodity]))
    for terms, link in zip(load, edges.link.tolist(), strict=True):  # (1.c)
        model.require(pulp.lpSum(terms) <= model.awake[link])
    return model, flows


def exact_model(problem: Problem, deadline: Deadline = NEVER) -> Model:
    """ILP (1), with rows that leave its optimum as it is and shorten the search for it."""
    model, flows = paper_model(problem, integer=True, deadline=deadline)
    for edge, link in enumerate(problem.edges.link.tolist()):
        # The paper's observation on direct flow: an awake link can carry its own demand.
        model.require(flows[edge, edge] - model.awake[link] == 0)
    _tighten(model, problem)
    return model


def direct_flow_model(problem: Problem, deadline: Deadline = NEVER) -> Model:
    """Only sleeping links have a demand, and it must fit in the 1 - alpha that awake links have left.

    Demands with one source share their flow variables, which makes this much smaller than ILP (1).
    """
    edges, alpha = problem.edges, problem.alpha
    tail, head, edge_of_arc = (column.tolist() for column in edges.arcs())
    capacity, link = edges.capacity.tolist(), edges.link.tolist()
    model = Model.over(problem, integer=True)
    load: list[list[Any]] = [[] for _ in capacity]
    for group, (source, members) in enumerate(_demand_groups(problem)):
        deadline.check()
        unit = max(capacity[edge] for edge in members)
        balance: dict[int, list[Any]] = defaultdict(list)
        for arc, edge in enumerate(edge_of_arc):
            if head[arc] != source:
                flow = model.program.add_variable(f"f_{group}_{arc}", 0)
                balance[head[arc]].append(flow)
                balance[tail[arc]].append(-flow)
                load[edge].append(flow * (alpha * unit / capacity[edge]))
        demand: dict[int, float] = defaultdict(float)
        for edge in members:
            target = tail[edge] + head[edge] - source
            demand[target] += capacity[edge] / unit
            balance[target].append(model.awake[link[edge]] * (capacity[edge] / unit))
        for node, terms in balance.items():
            if node != source:
                model.require(pulp.lpSum(terms) == demand[node])
    for edge, terms in enumerate(load):
        model.require(pulp.lpSum(terms) <= (1 - alpha) * model.awake[link[edge]])
    _tighten(model, problem)
    return model


def _demand_groups(problem: Problem) -> list[tuple[int, list[int]]]:
    """Edges that may sleep, by source and by order of magnitude, so that no demand drowns in another."""
    edges = problem.edges
    free = np.flatnonzero(~problem.bridges[edges.link]).tolist()
    degree = np.bincount(np.r_[edges.tail, edges.head])
    groups: dict[tuple[int, int], list[int]] = defaultdict(list)
    for edge in free:
        ends = [int(edges.tail[edge]), int(edges.head[edge])]
        source = max(ends, key=lambda node: (degree[node], node)) if edges.undirected else ends[0]
        groups[source, int(math.log(edges.capacity.max() / edges.capacity[edge], 1000))].append(edge)
    return [(source, members) for (source, _), members in groups.items()]


def _tighten(model: Model, problem: Problem) -> None:
    for link in np.flatnonzero(problem.bridges).tolist():
        model.awake[link].lowBound = 1
    for cut in node_cuts(problem):
        model.add_cut(cut)
    for twins in problem.twins:
        # They are interchangeable, so only one order of them need be searched.
        for first, second in pairwise(twins):
            model.require(model.awake[first] >= model.awake[second])
