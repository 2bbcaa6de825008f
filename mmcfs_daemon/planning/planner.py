"""From a network and a promise to a checked plan."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Mapping

from mmcfs_daemon.errors import FilePath, SolverError
from mmcfs_daemon.formats.cards import GivenCards
from mmcfs_daemon.formats.envelopes import GivenEnvelope
from mmcfs_daemon.formats.topology.files import Network, as_topology
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.planning.auto.method import solve_auto
from mmcfs_daemon.planning.auto.router_failures import solve_for_router_failures
from mmcfs_daemon.planning.ecmp.method import solve_under_ecmp
from mmcfs_daemon.planning.emptying import solve_with_cards
from mmcfs_daemon.planning.ilp.exact import check_solver, solve_exactly
from mmcfs_daemon.planning.ilp.models import check_size, write_model
from mmcfs_daemon.planning.ilp.rounding import round_relaxation
from mmcfs_daemon.planning.incumbent import Incumbent
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.plans.arguments import notice_assumptions, promise_from, settings_from
from mmcfs_daemon.plans.plan import Plan
from mmcfs_daemon.plans.plan_file import GivenPlan
from mmcfs_daemon.plans.promise import BEST, Promise
from mmcfs_daemon.plans.settings import SettingError, Settings
from mmcfs_daemon.routing.deadline import Deadline, OutOfTimeError

logger = logging.getLogger(__name__)


def plan(
    network: Network,
    alpha: float | None = None,
    *,
    envelope: GivenEnvelope | None = None,
    routing: str = BEST,
    survive: bool = False,
    router_failures: bool = False,
    method: str = "auto",
    time_limit: float | None = None,
    seed: int = 0,
    redundant: bool = False,
    keep_awake: Iterable[str] = (),
    may_sleep: Iterable[str] | None = None,
    members_only: bool = False,
    min_members: int | Mapping[str, int] = 0,
    max_added_delay: float | str | None = None,
    loop_free: bool = False,
    max_paths: int | None = None,
    max_utilization: float = 1.0,
    objective: str = "links",
    cards: GivenCards | None = None,
    optics_off: bool = False,
    previous: GivenPlan | None = None,
    switch_cost: float | None = None,
    solver: str | None = None,
    export: FilePath | None = None,
    directed: bool | None = None,
    default_capacity: float | str | None = None,
) -> Plan:
    """Choose links to sleep, so that alpha times any traffic the full network can carry still fits.

    ``network`` is a NetworkX graph whose edges have a ``capacity``, a Topology, or the path of a file.
    An ``envelope`` in place of ``alpha`` is a file, or a rate for each link and the node that it leaves.
    The other arguments are the flags of ``mmcfs plan``. Ctrl-C returns the best checked plan so far.

    >>> import networkx as nx
    >>> len(plan(nx.cycle_graph(4), alpha=0.5, default_capacity="10G").asleep)
    1
    """
    topology = as_topology(network, directed, default_capacity)
    promise = promise_from(topology, locals())
    settings = settings_from(topology, locals())
    notice_assumptions(topology, promise, settings)
    return make_plan(topology, promise, settings, export=export, interruptible=True)


def make_plan(
    topology: Topology,
    promise: Promise,
    settings: Settings,
    report: Callable[[str], None] = lambda _: None,
    *,
    export: FilePath | None = None,
    interruptible: bool = False,
    deadline: Deadline | None = None,
) -> Plan:
    """If ``interruptible``, Ctrl-C ends the search and not the caller. A ``deadline`` overrules the limit."""
    deadline = deadline or Deadline(settings.time_limit)
    problem = checked_problem(topology, promise, settings)
    if export is not None:
        if problem.promise.under_ecmp:
            raise SettingError("the exported model is the paper's, and knows nothing of ECMP", "export")
        report("writing the model")
        left = deadline.remaining()
        write_model(problem, export)
        deadline = Deadline(left) if deadline.limited else deadline
    if split := problem.wishes.too_wide_anyway:
        logger.warning(
            "%s, more than max_paths; so only members of groups sleep, which moves no route", split
        )
    incumbent = Incumbent(problem)
    try:
        _solve(incumbent, deadline, report)
    except OutOfTimeError:
        incumbent.timed_out = True
    except SolverError as error:
        logger.warning("%s; this is the best checked plan so far", error)
    except KeyboardInterrupt:
        if not interruptible:
            raise
        incumbent.timed_out = True
        logger.warning("interrupted; this is the best checked plan so far")
    found = incumbent.plan()
    if not promise.is_the_papers:
        return found
    ratio = max(settings.max_utilization / found.alpha, 2)
    # The paper proves its ratio for directed graphs. Checking it for each plan also covers the other cases.
    if found.cost > ratio * found.cost_bound * (1 + 1e-9) and not found.optimal:
        logger.warning(
            "this plan keeps the promise, but is not shown to be within %.3g times the best", ratio
        )
    return found


def checked_problem(topology: Topology, promise: Promise, settings: Settings) -> Problem:
    """Raises every error that the settings can cause, before any work is done."""
    problem = Problem(topology, promise, settings)
    if problem.promise.under_ecmp:
        if settings.method != "auto":
            cause = f"method {settings.method} plans for the best routing only; use method auto with ECMP"
            raise SettingError(cause, "method")
        _ = problem.ecmp  # Refuses a network that is too large.
        _check_max_paths(problem)
    if settings.method == "exact":
        check_size(problem)
        check_solver(settings.solver)
    return problem


def _check_max_paths(problem: Problem) -> None:
    promise, settings = problem.promise, problem.settings
    needs_routes = promise.survive or not (settings.members_only or promise.follows)
    if needs_routes and (split := problem.wishes.too_wide_anyway):
        raise SettingError(
            f"{split}, more than the {settings.max_paths} of max_paths, so no proof can say where traffic "
            f"goes; raise the routers' limit and max_paths to {split.paths}, or ask for members_only"
            + " without survive" * promise.survive
            + ", which rests on no routes",
            "max_paths",
        )


def _solve(incumbent: Incumbent, deadline: Deadline, report: Callable[[str], None]) -> None:
    method = incumbent.problem.settings.method
    if incumbent.problem.promise.under_ecmp:
        solve_under_ecmp(incumbent, deadline, report)
        return
    if incumbent.optimal:
        return
    if method == "auto":
        solve = solve_for_router_failures if incumbent.problem.promise.router_failures else solve_auto
        if incumbent.problem.cards:
            solve_with_cards(incumbent, solve, deadline, report)
        else:
            solve(incumbent, deadline, report)
        return
    if not incumbent.problem.settings.beyond_rounding:
        round_relaxation(incumbent, deadline)
    if method == "exact":
        solve_exactly(incumbent, deadline, report)
