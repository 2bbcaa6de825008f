"""The arrays that the kernel works on, and the way between them and solutions."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from mmcfs_daemon.network.edges import Floats, Ints
from mmcfs_daemon.planning.auto import kernel
from mmcfs_daemon.planning.auto.core import Core, Solution
from mmcfs_daemon.planning.auto.pieces import REDUNDANT, Level, Piece
from mmcfs_daemon.routing.shortest import Path, distances
from mmcfs_daemon.routing.splits import Split, side_by_side

Kernel = Callable[[kernel.CoreGraph, kernel.AnnealingState, float, int], None]

_MOST_HOPS = 63
_PATHS_PER_CHANNEL = 4
_MOST_NODES_WITH_ALL_DISTANCES = 1500
# The weights of the relaxation's prices and of plain capacity in a detour's energy, with prices and without.
_BY_PRICE, _BY_CAPACITY, _BY_CAPACITY_ALONE = 0.6, 0.125, 0.4


class Annealer:
    """Anneals one core, from a given solution. Its costs are counted in the core's typical link."""

    def __init__(
        self, core: Core, prices: Floats | None, start: Solution, random: np.random.Generator
    ) -> None:
        self._core, self._random = core, random
        self._graph, self._state = _graph(core, prices), _state(core)
        paths = [(owner, *path) for owner, split in start.routes.items() for path in split]
        fits = len(paths) < len(self._state.amount) * 0.8 and all(
            len(path) < self._state.width for _, path, _ in paths
        )
        self._load(*((start.levels, paths) if fits else (core.all_awake().levels, [])))

    @property
    def best_cost(self) -> float:
        return self._core.cost_of(self._state.best_level)

    def run(self, anneal: Kernel, temperature: float, effort: int) -> None:
        self._state.counts[kernel.RANDOM] = self._random.integers(1, 2**31 - 1)
        anneal(self._graph, self._state, temperature, effort)

    def best(self) -> Solution:
        state = self._state
        slots = state.best_slot_list.reshape(-1, state.width)
        paths: dict[int, list[tuple[Split, float]]] = defaultdict(list)
        for path in np.flatnonzero(state.best_amount).tolist():
            owner, *backwards = slots[path, : state.best_size[path]].tolist()
            paths[owner].append(([(tuple(reversed(backwards)), 1.0)], float(state.best_amount[path])))
        return Solution(state.best_level.copy(), {owner: side_by_side(own) for owner, own in paths.items()})

    def _load(self, levels: Ints, paths: Sequence[tuple[int, Path, float]]) -> None:
        graph, state = self._graph, self._state
        state.totals[kernel.COST] = graph.cost[state.level].sum()
        state.totals[kernel.BEST_COST] = -np.inf
        for piece in np.flatnonzero(levels != state.level).tolist():
            kernel.set_level(graph, state, piece, levels[piece])
        for owner, path, share in paths:
            start = state.free[state.counts[kernel.FREE] - 1] * state.width + 1
            state.slot_list[start : start + len(path)] = path[::-1]
            kernel.lay(graph, state, owner, len(path) + 1, -state.room[owner] * share)
            kernel.commit(state)
        state.totals[kernel.BEST_COST] = state.totals[kernel.COST]
        state.best_level[:], state.best_amount[:] = state.level, state.amount
        state.best_size[:], state.best_slot_list[:] = state.size, state.slot_list


def sample_arguments() -> tuple[kernel.CoreGraph, kernel.AnnealingState, float, int]:
    """Arguments of the types that the kernel is compiled for."""
    level = Level(1.0, (1.0,), REDUNDANT, 1.0, ())
    core = Core.of([Piece(node, (node + 1) % 3, [level]) for node in range(3)], undirected=True)
    return _graph(core, None), _state(core), 0.0, 0


def _lengths(core: Core, prices: Floats | None) -> Floats:
    """A share of what it costs to keep a unit of capacity awake on each channel."""
    lowest, highest = core.whole_range()
    spent = (core.cost[highest] - core.cost[lowest])[core.channels.link] / core.cost_unit
    plain: Floats = np.maximum(spent, 0.5) / core.channels.capacity / core.room.shape[1]
    if prices is None:
        return _BY_CAPACITY_ALONE * plain
    return _BY_CAPACITY * plain + _BY_PRICE * prices / core.cost_unit


def _ahead(core: Core, length: Floats) -> Floats:
    if core.channels.node_count > _MOST_NODES_WITH_ALL_DISTANCES:
        return np.zeros((1, core.channels.node_count))
    return np.ascontiguousarray(distances(core.channels, length).T) * (1 - 1e-9)


def _grouped(node: Ints, node_count: int) -> tuple[Ints, Ints]:
    order = np.argsort(node, kind="stable")
    return np.searchsorted(node[order], np.arange(node_count + 1)), order


def _graph(core: Core, prices: Floats | None) -> kernel.CoreGraph:
    channels, pieces = core.channels, np.arange(core.piece_count)
    tail, head, channel = channels.arcs()
    arc_start, arcs = _grouped(tail, channels.node_count)
    touch_start, touches = _grouped(np.r_[channels.tail[pieces], channels.head[pieces]], channels.node_count)
    length = _lengths(core, prices)
    return kernel.CoreGraph(
        arc_start=arc_start,
        arc_head=head[arcs],
        arc_channel=channel[arcs],
        touch_start=touch_start,
        touch_piece=touches % core.piece_count,
        tail=channels.tail,
        head=channels.head,
        first=core.first,
        cost=core.cost / core.cost_unit,
        room=core.room,
        paths=core.paths,
        movable=np.flatnonzero(np.diff(core.first) > 1),
        length=length,
        ahead=_ahead(core, length),
        needs_paths=core.needs_paths,
    )


def _state(core: Core) -> kernel.AnnealingState:
    channels, nodes = len(core.channels), core.channels.node_count
    width, paths = min(nodes, _MOST_HOPS + 1), _PATHS_PER_CHANNEL * channels + 64
    level = core.all_awake().levels
    counts = np.zeros(kernel.EFFORT + 1, np.int64)
    counts[kernel.FREE] = paths
    lists = np.arange(paths * width + 2 * channels, dtype=np.int32)
    return kernel.AnnealingState(
        level=level,
        room=core.room_at(level),
        load=np.zeros(channels),
        sent=np.zeros(channels),
        width=width,
        amount=np.zeros(paths),
        size=np.zeros(paths, np.int64),
        slot_list=np.zeros(paths * width, np.int32),
        after=lists,
        before=lists.copy(),
        free=np.arange(paths),
        log=np.zeros((kernel.LOG_SIZE, 3), np.int64),
        queue=np.zeros(kernel.LOG_SIZE + nodes, np.int64),
        counts=counts,
        totals=np.zeros(kernel.COST_BEFORE + 1),
        distance=np.zeros(nodes),
        seen=np.zeros(nodes, np.int64),
        came_by=np.zeros(nodes, np.int64),
        heap_key=np.zeros(4 * channels + nodes),
        heap_node=np.zeros(4 * channels + nodes, np.int64),
        best_level=level.copy(),
        best_amount=np.zeros(paths),
        best_size=np.zeros(paths, np.int64),
        best_slot_list=np.zeros(paths * width, np.int32),
    )
