"""From a network and alpha to a checked plan."""

from __future__ import annotations

from contextlib import suppress

from mmcfs_daemon.formats.topology import Network, as_topology
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import checked_alpha
from mmcfs_daemon.planning.exact import solve_integer
from mmcfs_daemon.planning.incumbent import Incumbent
from mmcfs_daemon.planning.models import direct_flow_model, exact_model
from mmcfs_daemon.planning.plans import Plan
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.planning.rounding import round_relaxation
from mmcfs_daemon.planning.settings import Settings
from mmcfs_daemon.routing.deadline import Deadline, OutOfTimeError


def plan(
    network: Network,
    alpha: float,
    *,
    method: str = "auto",
    time_limit: float | None = None,
    seed: int = 0,
    redundant: bool = False,
    directed: bool | None = None,
    default_capacity: float | str | None = None,
) -> Plan:
    """Choose links to sleep, so that alpha times any traffic the full network can carry still fits.

    ``network`` is a NetworkX graph whose edges have a ``capacity``, a Topology, or the path of a file.

    >>> import networkx as nx
    >>> len(plan(nx.cycle_graph(4), alpha=0.5, default_capacity="10G").asleep)
    1
    """
    settings = Settings(method=method, time_limit=time_limit, seed=seed, redundant=redundant)
    return make_plan(as_topology(network, directed, default_capacity), checked_alpha(alpha), settings)


def make_plan(topology: Topology, alpha: float, settings: Settings) -> Plan:
    deadline = Deadline(settings.time_limit)
    incumbent = Incumbent(Problem(topology, alpha, settings.redundant))
    with suppress(OutOfTimeError):
        if not incumbent.optimal:
            round_relaxation(incumbent, deadline)
        if not incumbent.optimal and settings.method != "rounding":
            model = exact_model if settings.method == "exact" else direct_flow_model
            solve_integer(model(incumbent.problem, deadline), incumbent, deadline)
    return incumbent.plan(settings.method)
