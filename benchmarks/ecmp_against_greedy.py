"""How much sooner the planner matches a greedy that recomputes ECMP and solves cold linear programs.

The greedy tries each link once, lightest first. It solves only for directions that carry more of some pair
than they did, stops at the first overload, and is not asked for detours or for a proof. The planner's time
has both.
"""

import logging
import time

import numpy as np
from against_ilp import seconds_to_match
from cases import parser_for, warm_up
from scipy.optimize import linprog

from mmcfs_daemon import Topology, read_topology
from mmcfs_daemon.network.hops import Hops
from mmcfs_daemon.routing.shares import Shares

ALPHA = 0.5


def asleep_by_greed(topology: Topology) -> int:
    edges = Hops.of(topology).edges
    capacity = edges.capacity / edges.capacity.max()
    usual = Shares.of(edges).table
    awake, before = np.ones(len(topology.links), np.bool_), usual.tocsr()
    for link in np.argsort(np.bincount(edges.link, usual.sum(axis=1)), kind="stable"):
        awake[link] = False
        present = np.flatnonzero(awake[edges.link])
        now = Shares.of(edges.only(present)).table.tocsr()
        is_safe = (now.sum(axis=0) > 0).sum() == (usual.sum(axis=0) > 0).sum()
        growth = (now - before[present]).tocoo()
        for row in np.unique(growth.row[growth.data > 1e-12]) if is_safe else ():
            crossing = now[[row]]
            worst = -linprog(-crossing.data, usual[:, crossing.indices], ALPHA * capacity).fun
            if not (is_safe := worst <= capacity[present[row]] * (1 + 1e-9)):
                break
        if is_safe:
            before = now[np.searchsorted(present, np.arange(len(edges))).clip(max=len(present) - 1)]
        else:
            awake[link] = True
    return int((~awake).sum())


def main() -> None:
    data = parser_for(__doc__).parse_args().data
    logging.disable(logging.WARNING)
    warm_up(ecmp=True)
    topology = read_topology(data / "repetita" / "rocketfuel" / "rf3257.graph")
    started = time.perf_counter()
    asleep = asleep_by_greed(topology)
    slow, fast = time.perf_counter() - started, seconds_to_match(topology, asleep, routing="ecmp")
    print(f"rf3257: {asleep} asleep by greed in {slow:.1f} s")
    print(f"matched in {fast:.2f} s, {slow / fast:.0f} times sooner")


if __name__ == "__main__":
    main()
