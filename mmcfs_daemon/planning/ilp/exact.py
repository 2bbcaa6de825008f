"""``--method exact``: the integer program, believing only what can be checked."""

from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np
import pulp

from mmcfs_daemon.errors import SolverError
from mmcfs_daemon.network.edges import Mask
from mmcfs_daemon.planning.ilp.models import Model, exact_model, solver_options
from mmcfs_daemon.planning.incumbent import Incumbent
from mmcfs_daemon.planning.lower_bounds import Cut
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.planning.runtime.processes import Channel, Child, ChildEndedError
from mmcfs_daemon.plans.settings import SettingError
from mmcfs_daemon.routing.deadline import Deadline

# A model this small is solved sooner than a process starts.
MOST_EDGES_SOLVED_IN_PLACE = 24
_CALLBACK = highspy.cb.HighsCallbackType


class _Finding(NamedTuple):
    awake: Mask | None = None
    bound: float = -np.inf
    is_last: bool = False
    failure: str | None = None


def check_solver(name: str | None) -> None:
    if name is not None:
        _solver_name(name)


def solve_exactly(incumbent: Incumbent, deadline: Deadline, report: Callable[[str], None]) -> None:
    """A solver's tolerances can pass links that fail the check. Those are ruled out, and it starts again."""
    problem, refused = incumbent.problem, list[Mask]()

    def take(finding: _Finding) -> None:
        if finding.failure:
            raise SettingError(finding.failure, "solver")
        incumbent.raise_bound(finding.bound)
        if finding.awake is not None and not incumbent.offer(finding.awake, deadline) and finding.is_last:
            refused.append(finding.awake)
        report(incumbent.describe(int(incumbent.awake.sum()), incumbent.cost))

    solved = -1
    while solved < len(refused) and not incumbent.optimal:
        solved = len(refused)
        if len(problem.edges) <= MOST_EDGES_SOLVED_IN_PLACE and problem.settings.solver is None:
            deadline.check()
            take(_solve(problem, refused, deadline.share(0.9), None))
            continue
        with Child(_solve_in_child, problem, refused, deadline.share(0.9)) as child:
            finding = _Finding()
            while not (finding.is_last or incumbent.optimal):
                deadline.check()
                try:
                    finding = child.receive(min(deadline.remaining(), 0.2)) or _Finding()
                except ChildEndedError:
                    raise SolverError("the solver's process died, perhaps for want of memory") from None
                take(finding)
    incumbent.timed_out = deadline.limited


def _solve_in_child(channel: Channel, problem: Problem, refused: list[Mask], deadline: Deadline) -> None:
    try:
        channel.send(_solve(problem, refused, deadline, channel.send))
    except pulp.PulpSolverError as error:
        channel.send(_Finding(failure=f"solver {problem.settings.solver} failed: {error}"))


def _solve(
    problem: Problem, refused: list[Mask], deadline: Deadline, send: Callable[[_Finding], None] | None
) -> _Finding:
    model = exact_model(problem)
    for awake in refused:
        model.add_cut(Cut(np.flatnonzero(~awake), 1))
    name = _solver_name(problem.settings.solver) if problem.settings.solver else "HiGHS"
    if name != "HiGHS":
        return _solve_with(pulp.getSolver(name, **solver_options(deadline)), model, problem, deadline)
    # Presolve and the usual tolerance would treat a tiny link beside a huge one as noise.
    uneven = problem.edges.capacity.max() > 1e4 * problem.edges.capacity.min()
    options = {"presolve": "off", "mip_feasibility_tolerance": 1e-9} if uneven else {}
    return _Finding(*model.solve_with_highs(problem, deadline, **options, **_streaming(model, send)), True)


def _streaming(model: Model, send: Callable[[_Finding], None] | None) -> dict[str, Any]:
    """Options that make HiGHS tell of each better solution and bound, so that ending it loses nothing."""
    if send is None:
        return {}
    column = {variable.name: index for index, variable in enumerate(model.program.variables())}
    columns, sent_bound = [column[variable.name] for variable in model.awake], -np.inf

    def tell(kind: int, _message: str, found: Any, *_: object) -> None:
        nonlocal sent_bound
        if kind == int(_CALLBACK.kCallbackMipImprovingSolution):
            send(_Finding(np.array(found.mip_solution)[columns] > 0.5))
        elif found.mip_dual_bound > sent_bound + 1e-3:
            sent_bound = found.mip_dual_bound
            send(_Finding(bound=sent_bound))

    kinds = [_CALLBACK.kCallbackMipImprovingSolution, _CALLBACK.kCallbackMipInterrupt]
    return {"callbackTuple": (tell, None), "callbacksToActivate": kinds}


def _solve_with(solver: Any, model: Model, problem: Problem, deadline: Deadline) -> _Finding:
    """PuLP passes on no bound from other solvers, so only an optimum that they reach in time gives one."""
    outcome = model.program.solve(solver)
    if isinstance(outcome, int):
        is_optimal = outcome == 1 and model.program.sol_status == pulp.LpSolutionOptimal
    else:
        is_optimal = outcome.status == pulp.LpSolveStatus.Optimal
    awake = model.chosen()
    return _Finding(awake, problem.cost_of(awake) if is_optimal and deadline.remaining() else -np.inf, True)


def _solver_name(asked: str) -> str:
    known = {name.lower(): name for name in pulp.listSolvers()}
    name: str | None = known.get(asked.lower())
    if name is None or not pulp.getSolver(name, msg=False).available():
        found = ", ".join(pulp.listSolvers(onlyAvailable=True))
        raise SettingError(f"PuLP finds no solver {asked} here; it finds {found}", "solver")
    return name
