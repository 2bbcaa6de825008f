"""From a network and alpha to a checked plan."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

from mmcfs_daemon.errors import FilePath, SolverError
from mmcfs_daemon.formats.topology.files import Network, as_topology
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import checked_alpha
from mmcfs_daemon.planning.auto.method import solve_auto
from mmcfs_daemon.planning.ilp.exact import check_solver, solve_exactly
from mmcfs_daemon.planning.ilp.export import write_model
from mmcfs_daemon.planning.ilp.models import check_size
from mmcfs_daemon.planning.ilp.rounding import round_relaxation
from mmcfs_daemon.planning.incumbent import Incumbent
from mmcfs_daemon.planning.plan_file import GivenPlan, previous_sleepers
from mmcfs_daemon.planning.plans import Plan
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.planning.settings import Settings, members_by_bundle
from mmcfs_daemon.routing.deadline import Deadline, OutOfTimeError

logger = logging.getLogger(__name__)


def plan(
    network: Network,
    alpha: float,
    *,
    method: str = "auto",
    time_limit: float | None = None,
    seed: int = 0,
    redundant: bool = False,
    keep_awake: Iterable[str] = (),
    min_members: int | Mapping[str, int] = 0,
    max_utilization: float = 1.0,
    objective: str = "links",
    previous: GivenPlan | None = None,
    switch_cost: float | None = None,
    solver: str | None = None,
    export: FilePath | None = None,
    directed: bool | None = None,
    default_capacity: float | str | None = None,
) -> Plan:
    """Choose links to sleep, so that alpha times any traffic the full network can carry still fits.

    ``network`` is a NetworkX graph whose edges have a ``capacity``, a Topology, or the path of a file.
    The other arguments are the flags of ``mmcfs plan``. Ctrl-C returns the best checked plan so far.

    >>> import networkx as nx
    >>> len(plan(nx.cycle_graph(4), alpha=0.5, default_capacity="10G").asleep)
    1
    """
    alpha, topology = checked_alpha(alpha), as_topology(network, directed, default_capacity)
    settings = Settings(
        method=method,
        time_limit=time_limit,
        seed=seed,
        redundant=redundant,
        keep_awake=(keep_awake,) if isinstance(keep_awake, str) else tuple(keep_awake),
        min_members=members_by_bundle(min_members),
        max_utilization=max_utilization,
        objective=objective,
        previous=None if previous is None else previous_sleepers(previous, topology),
        switch_cost=switch_cost,
        solver=solver,
    )
    return make_plan(topology, alpha, settings, export=export, interruptible=True)


def make_plan(
    topology: Topology,
    alpha: float,
    settings: Settings,
    report: Callable[[str], None] = lambda _: None,
    *,
    export: FilePath | None = None,
    interruptible: bool = False,
) -> Plan:
    """If ``interruptible``, Ctrl-C ends the search and not the caller."""
    deadline = Deadline(settings.time_limit)
    problem = checked_problem(topology, alpha, settings)
    if export is not None:
        report("writing the model")
        write_model(problem, export)
        deadline = Deadline(settings.time_limit)
    incumbent = Incumbent(problem)
    try:
        with suppress(OutOfTimeError):
            _solve(incumbent, deadline, report)
    except SolverError as error:
        logger.warning("%s; this is the best checked plan so far", error)
    except KeyboardInterrupt:
        if not interruptible:
            raise
        logger.warning("interrupted; this is the best checked plan so far")
    found = incumbent.plan()
    ratio = max(1 / problem.share, 2)
    # The paper proves its ratio for directed graphs. Checking it for each plan also covers the other cases.
    if found.cost > ratio * found.cost_bound * (1 + 1e-9) and not found.optimal:
        logger.warning(
            "this plan keeps the promise, but is not shown to be within %.3g times the best", ratio
        )
    return found


def checked_problem(topology: Topology, alpha: float, settings: Settings) -> Problem:
    """Raises every error that the settings can cause, before any work is done."""
    problem = Problem(topology, alpha, settings)
    if settings.method == "exact":
        check_size(problem)
        check_solver(settings.solver)
    return problem


def _solve(incumbent: Incumbent, deadline: Deadline, report: Callable[[str], None]) -> None:
    method = incumbent.problem.settings.method
    if incumbent.optimal:
        return
    if method == "auto":
        solve_auto(incumbent, deadline, report)
        return
    if not incumbent.problem.settings.beyond_rounding:
        round_relaxation(incumbent, deadline)
    if method == "exact":
        solve_exactly(incumbent, deadline, report)
