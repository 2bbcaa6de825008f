"""Solving an integer program with HiGHS, and believing only what can be checked."""

import highspy
import numpy as np
import pulp

from mmcfs_daemon.planning.cuts import cuts_against
from mmcfs_daemon.planning.incumbent import Incumbent
from mmcfs_daemon.planning.models import Model
from mmcfs_daemon.routing.deadline import Deadline


def solve_integer(
    model: Model, incumbent: Incumbent, deadline: Deadline, most_nodes: int | None = None
) -> None:
    """Improve the plan and the bound. A solution that fails the check is cut off, and the search goes on."""
    # The count of links is whole, so a gap below 1 is closed.
    options = {"mip_rel_gap": 0.0, "mip_abs_gap": 0.99} | (
        {"mip_max_nodes": most_nodes} if most_nodes else {}
    )
    while not incumbent.optimal:
        deadline.check()
        # Some time is left to find the detours for what the solver returns.
        limit = deadline.share(0.9).remaining() if deadline.limited else None
        solver = pulp.HiGHS(msg=False, timeLimit=limit, **options)
        model.program.solve(solver)
        # PuLP reports a solution whenever the solver stops, so HiGHS is asked instead.
        outcome = model.program.solverModel.getInfo()
        incumbent.raise_bound(outcome.mip_dual_bound)
        if outcome.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return
        awake = np.array([variable.value() > 0.5 for variable in model.awake])
        if incumbent.offer(awake, deadline):
            return
        for cut in cuts_against(incumbent.problem, awake):
            model.add_cut(cut)
