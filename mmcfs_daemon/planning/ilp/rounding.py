"""The paper's algorithm: solve the relaxation of ILP (1) to a basic optimum, and keep every link it uses."""

import math

import highspy
import numpy as np
import pulp

from mmcfs_daemon.errors import SolverError
from mmcfs_daemon.network.edges import Mask
from mmcfs_daemon.planning.ilp.models import paper_model
from mmcfs_daemon.planning.incumbent import Incumbent
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.routing.deadline import NEVER, Deadline
from mmcfs_daemon.routing.path_lp import PathLP

_NOISE = 1e-9


def round_relaxation(incumbent: Incumbent, deadline: Deadline, to_beat: float = math.inf) -> None:
    """``to_beat`` is the cost of a plan that the caller is sure to hand in."""
    value, used = basic_optimum(incumbent.problem, deadline)
    used = incumbent.problem.with_min_links(used)
    incumbent.raise_bound(value)
    if incumbent.problem.cost_of(used) < to_beat:
        incumbent.offer(used, deadline)


def basic_optimum(problem: Problem, deadline: Deadline = NEVER) -> tuple[float, Mask]:
    """The value of the relaxation, and the links that a basic optimum uses.

    Nearly all of its flow variables are 0. Pricing paths finds those that an optimum needs, and only
    they are handed to PuLP. That is a face of the polytope, and a vertex of a face is a vertex.
    """
    model, flows = paper_model(
        problem, integer=False, usable=_edges_needed(problem, deadline), deadline=deadline
    )
    # Simplex, not interior point: the ratio holds only for a basic solution.
    options = {
        "solver": "simplex",
        "primal_feasibility_tolerance": 1e-10,
        "dual_feasibility_tolerance": 1e-10,
    }
    limit = deadline.remaining() if deadline.limited else None
    model.program.solve(pulp.HiGHS(msg=False, timeLimit=limit, **options))
    if model.program.solverModel.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        deadline.check()
        raise SolverError("HiGHS found no basic optimum of the relaxation")
    level = np.array([variable.value() for variable in model.awake])
    used: Mask = level > _NOISE
    for (_, arc), flow in flows.items():
        # A small link's whole demand can be less than the noise on a large one.
        if flow.value() > _NOISE:
            used[problem.edges.link[arc % len(problem.edges)]] = True
    return float(level.sum()), used


def _edges_needed(problem: Problem, deadline: Deadline) -> list[set[int]]:
    edges = problem.edges
    lp = PathLP(edges, edges.tail, edges.head, unit=edges.capacity, limit_of_edge=edges.link, most=1.0)
    lp.add_paths([(edge, (edge,)) for edge in range(len(edges))])
    lp.waive_limits(np.flatnonzero(problem.kept))
    lp.set_demands(problem.budget.share)
    lp.optimize(deadline)
    # Equal members of a bundle tie. Of the optima, take one that fills as few of them as it can.
    stand_ins: dict[int, list[int]] = {}
    for twins in problem.twins:
        filled = twins[: max(math.ceil(lp.limits[twins].sum() - _NOISE / 100), 1)]
        both_ways = [link + shift for link in filled for shift in range(0, len(edges), problem.link_count)]
        stand_ins.update(dict.fromkeys(twins, both_ways))
    link_of = edges.link.tolist()
    return [
        {stand_in for path, _ in paths for edge in path for stand_in in stand_ins[link_of[edge]]}
        for paths in lp.shares()
    ]
