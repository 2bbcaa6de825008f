"""The kernel's entry points, as machine code where that is worth having."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mmcfs_daemon.network.edges import Floats, Ints, Mask
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.network.link import Link
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.planning.ecmp import checks, moves, paths, routes, simplex
from mmcfs_daemon.planning.ecmp.arrays import Blocks
from mmcfs_daemon.planning.runtime.compiler import Compiler, Function
from mmcfs_daemon.proofs.ecmp_model import EcmpModel
from mmcfs_daemon.routing.deadline import Deadline

_INLINED = {"_set_distance", "_is_shortest", "_refresh", "_note_change", "touch", "paid", "_add_fall"}


class Kernel(NamedTuple):
    attempt: Callable[[checks.WalkState, Ints, Mask, int], int]
    force: Callable[[checks.WalkState, Ints, int], None]
    reprice: Callable[[checks.WalkState, Ints, int, bool], None]
    wander: Callable[[checks.WalkState, moves.SearchSpace, moves.Walk, Floats, int], None]


INTERPRETED = Kernel(checks.attempt, checks.force, checks.reprice, moves.wander)


def compiled_kernel(deadline: Deadline, report: Callable[[str], None], wait: bool = False) -> Kernel | None:
    """None if it cannot be had in time. With ``wait``, that time may go on waiting for the compiler."""
    while not (functions := _compiler.functions(deadline, report)) and wait and _compiler.is_compiling:
        while _compiler.is_compiling:
            deadline.check()
            report("waiting for the search to be compiled, which happens once")
            time.sleep(0.1)
    return Kernel(*functions) if functions else None


def fill_cache() -> None:
    _compiler.compile()


def _entries() -> dict[Function, tuple[Any, ...]]:
    model = EcmpModel(Topology([Link("a", "b", 1), Link("a", "b", 1)]), Envelope(0.5))
    state, links = Blocks(model, survive=False).new_state(), np.zeros(0, np.int64)
    floats, mask = np.zeros(0), np.zeros(0, np.bool_)
    space = moves.SearchSpace(floats, links, links, np.zeros((2, 2), np.int64), links, floats)
    return {
        checks.attempt: (state, links, mask, 0),
        checks.force: (state, links, 0),
        checks.reprice: (state, links, 0, False),
        moves.wander: (
            state,
            space,
            moves.Walk(mask, floats, links, links, links, links, floats),
            floats,
            0,
        ),
    }


_compiler = Compiler([routes, paths, simplex, checks, moves], _entries, _INLINED, fill_cache)
