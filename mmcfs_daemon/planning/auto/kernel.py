"""Annealing over explicit detours. Every state between two moves is a plan with its proof.

A move changes the level of a few nearby pieces, tears up the paths that no longer fit, and routes them
again. This is plain Python over arrays, which Numba compiles to the same results. It is one file because
Numba notices changes only in the file of the function that it caches.
"""

import math
from typing import Any, NamedTuple

# Arrays. Typing each would say little, since Numba infers them.
Array = Any

_SHORTFALL = 1e-11
_REDUNDANT = 2
_MOST_PATHS_OF_A_DEMAND = 12
_MOST_EVICTIONS = 4
LOG_SIZE = 2048

# Places in AnnealingState.counts.
RANDOM, FREE, LOGGED, QUEUED, SERVED, STAMP, EFFORT = range(7)
# Places in AnnealingState.totals.
COST, BEST_COST, RISE, COST_BEFORE = range(4)
# Kinds of entry in AnnealingState.log.
_LAID, _TORN, _SWITCHED = range(3)


class CoreGraph(NamedTuple):
    """A core. ``length`` is the energy of a unit of detour; no path from n to t beats ``ahead[t, n]``."""

    arc_start: Array
    arc_head: Array
    arc_channel: Array
    touch_start: Array
    touch_piece: Array
    tail: Array
    head: Array
    first: Array
    cost: Array
    room: Array
    paths: Array
    movable: Array
    length: Array
    ahead: Array
    needs_paths: bool


class AnnealingState(NamedTuple):
    """Path ``p`` has a row of ``width`` slots in ``slot_list``: its owner, then the channels it crosses.

    Each slot is in a circular list, of the paths that cross a channel or of those that it owns. The heads
    of those lists follow the slots in ``after`` and ``before``. A path with no ``amount`` is not in use.
    """

    level: Array
    room: Array
    load: Array
    sent: Array
    width: int
    amount: Array
    size: Array
    slot_list: Array
    after: Array
    before: Array
    free: Array
    log: Array
    queue: Array
    counts: Array
    totals: Array
    distance: Array
    seen: Array
    came_by: Array
    heap_key: Array
    heap_node: Array
    best_level: Array
    best_amount: Array
    best_size: Array
    best_slot_list: Array


def anneal(graph: CoreGraph, state: AnnealingState, temperature: float, effort: int) -> None:
    """Make moves until ``effort`` more arcs have been looked at."""
    end = state.counts[EFFORT] + effort
    while state.counts[EFFORT] < end:
        state.counts[EFFORT] += 20
        state.totals[RISE] = 0.0
        state.totals[COST_BEFORE] = state.totals[COST]
        allowed_rise = -temperature * math.log(_uniform(state))
        piece = _propose(graph, state)
        if _settle(graph, state, piece, allowed_rise) and _stays_redundant(graph, state):
            commit(state)
        else:
            _undo(graph, state)


def _uniform(state: AnnealingState) -> float:
    # Park and Miller's generator needs no overflow, so Python and machine integers agree.
    state.counts[RANDOM] = state.counts[RANDOM] * 48271 % 2147483647
    return float(state.counts[RANDOM] / 2147483647)


def _below(state: AnnealingState, limit: int) -> int:
    return int(_uniform(state) * limit)


def _propose(graph: CoreGraph, state: AnnealingState) -> int:
    """Lower one piece, perhaps raising or rerouting some around it. Returns the piece that must stay put."""
    piece = int(graph.movable[_below(state, len(graph.movable))])
    if state.level[piece] == graph.first[piece]:
        # It cannot go lower: look for a better route, or wake it in favour of a neighbour.
        if _uniform(state) < 0.5:
            _reroute(graph, state, piece)
            for _ in range(_below(state, 3)):
                _reroute(graph, state, _nearby(graph, state, piece))
            return -1
        _step(graph, state, piece, 1)
        for _ in range(4):
            other = _nearby(graph, state, piece)
            if other != piece and state.level[other] > graph.first[other]:
                _step(graph, state, other, -1)
                return other
        return -1
    _step(graph, state, piece, -1)
    while _uniform(state) < 0.2:
        other = _nearby(graph, state, piece)
        if other != piece:
            if _uniform(state) < 0.5:
                _step(graph, state, other, 1)
            else:
                _reroute(graph, state, other)
    return piece


def _nearby(graph: CoreGraph, state: AnnealingState, piece: int) -> int:
    while True:
        node = graph.tail[piece] if _uniform(state) < 0.5 else graph.head[piece]
        start = graph.touch_start[node]
        piece = graph.touch_piece[start + _below(state, graph.touch_start[node + 1] - start)]
        if _uniform(state) < 0.6:
            return int(piece)


def _step(graph: CoreGraph, state: AnnealingState, piece: int, direction: int) -> bool:
    """Go to the next level up or down, and now and then further."""
    level, lowest, highest = state.level[piece] + direction, graph.first[piece], graph.first[piece + 1] - 1
    if not lowest <= level <= highest:
        return False
    while lowest <= level + direction <= highest and _uniform(state) < 0.2:
        level += direction
    _note(state, _SWITCHED, piece, state.level[piece])
    state.totals[RISE] += graph.cost[level] - graph.cost[state.level[piece]]
    set_level(graph, state, piece, level)
    _reroute(graph, state, piece)
    for channel in range(piece, len(state.room), len(state.level)):
        _make_room(graph, state, channel, 0.0)
    return True


def set_level(graph: CoreGraph, state: AnnealingState, piece: int, level: int) -> None:
    state.totals[COST] += graph.cost[level] - graph.cost[state.level[piece]]
    state.level[piece] = level
    for way in range(graph.room.shape[1]):
        state.room[way * len(state.level) + piece] = graph.room[level, way]


def _reroute(graph: CoreGraph, state: AnnealingState, piece: int) -> None:
    for channel in range(piece, len(state.room), len(state.level)):
        owned = len(state.slot_list) + len(state.room) + channel
        while state.after[owned] != owned and _has_space(state):
            _tear(graph, state, state.after[owned] // state.width)
        _enqueue(state, channel)


def _make_room(graph: CoreGraph, state: AnnealingState, channel: int, wanted: float) -> None:
    crossing = len(state.slot_list) + channel
    room = state.room[channel]
    while state.after[crossing] != crossing and _has_space(state):
        if room > 0 and state.load[channel] + wanted <= room * (1 + _SHORTFALL):
            return
        slot = state.after[crossing] if _uniform(state) < 0.5 else state.before[crossing]
        _tear(graph, state, slot // state.width)


def _has_space(state: AnnealingState) -> bool:
    """Once false this stays false, and the move is undone."""
    return bool(max(state.counts[LOGGED], state.counts[QUEUED]) < LOG_SIZE // 2 and state.counts[FREE] > 0)


def _enqueue(state: AnnealingState, channel: int) -> None:
    if state.room[channel] < 0 and state.counts[QUEUED] < LOG_SIZE:
        state.queue[state.counts[QUEUED]] = channel
        state.counts[QUEUED] += 1


def _note(state: AnnealingState, kind: int, subject: int, value: int) -> None:
    entry = state.counts[LOGGED]
    state.log[entry, 0], state.log[entry, 1], state.log[entry, 2] = kind, subject, value
    state.counts[LOGGED] += 1


def _settle(graph: CoreGraph, state: AnnealingState, lowered: int, allowed_rise: float) -> bool:
    """Route every waiting demand. One that finds no way may push others aside, or wake its own piece."""
    evictions = _below(state, _MOST_EVICTIONS + 1)
    while state.counts[SERVED] < state.counts[QUEUED] and _has_space(state):
        pick = state.counts[SERVED] + _below(state, state.counts[QUEUED] - state.counts[SERVED])
        channel = state.queue[pick]
        state.queue[pick] = state.queue[state.counts[SERVED]]
        state.counts[SERVED] += 1
        if _route(graph, state, channel, allowed_rise, False):
            continue
        if evictions > 0 and _route(graph, state, channel, allowed_rise, True):
            evictions -= 1
            continue
        piece = channel % len(state.level)
        if piece == lowered or state.totals[COST] > state.totals[COST_BEFORE] - 1e-9:
            return False
        if not _step(graph, state, piece, 1):
            return False
    return _has_space(state) and bool(state.totals[RISE] <= allowed_rise)


def _route(
    graph: CoreGraph, state: AnnealingState, channel: int, allowed_rise: float, evicting: bool
) -> bool:
    demand = -state.room[channel]
    # Halves can be pushed aside one at a time, which finds the splits that tight meshes need.
    portion = demand / 2 if _uniform(state) < 0.5 else demand
    for _ in range(_MOST_PATHS_OF_A_DEMAND):
        missing = demand - state.sent[channel]
        if demand <= 0 or missing <= demand * _SHORTFALL:
            return True
        longest = (allowed_rise - state.totals[RISE]) / missing
        missing = min(missing, portion)
        if not (_has_space(state) and _search(graph, state, channel, missing, longest, evicting)):
            return False
        path = state.free[state.counts[FREE] - 1]
        start, size, node = path * state.width, 1, graph.head[channel]
        while node != graph.tail[channel]:
            if size == state.width:
                return False
            hop = state.came_by[node]
            state.slot_list[start + size] = hop
            missing = min(missing, state.room[hop] - (0.0 if evicting else state.load[hop]))
            node = graph.tail[hop] + graph.head[hop] - node
            size += 1
        if evicting:
            for slot in range(start + 1, start + size):
                _make_room(graph, state, state.slot_list[slot], missing)
        lay(graph, state, channel, size, missing)
    return False


def _search(
    graph: CoreGraph, state: AnnealingState, own: int, amount: float, longest: float, evicting: bool
) -> bool:
    """A* between the ends of ``own``, over channels with room to spare or, if evicting, with any room."""
    source, target = graph.tail[own], graph.head[own]
    ahead = graph.ahead[target % len(graph.ahead)]
    state.counts[STAMP] += 1
    stamp = state.counts[STAMP]
    state.seen[source], state.distance[source] = stamp, 0.0
    waiting = _push(state, 0, ahead[source], source)
    while waiting:
        key, node = state.heap_key[0], state.heap_node[0]
        waiting = _pop(state, waiting)
        if node == target:
            return True
        so_far = state.distance[node]
        if key > so_far + ahead[node]:
            continue
        state.counts[EFFORT] += 4 + graph.arc_start[node + 1] - graph.arc_start[node]
        for arc in range(graph.arc_start[node], graph.arc_start[node + 1]):
            hop = graph.arc_channel[arc]
            room = state.room[hop]
            if room <= 0:
                continue
            spare, length = room - state.load[hop], graph.length[hop]
            if evicting and spare < amount:
                if _just_crossed(state, own, hop):
                    continue
                length *= 1 + _uniform(state)
            elif spare <= room * _SHORTFALL:
                continue
            reached, total = graph.arc_head[arc], so_far + length
            is_better = state.seen[reached] != stamp or total < state.distance[reached]
            if is_better and total + ahead[reached] <= longest and waiting < len(state.heap_key):
                state.seen[reached], state.distance[reached], state.came_by[reached] = stamp, total, hop
                waiting = _push(state, waiting, total + ahead[reached], reached)
    return False


def _just_crossed(state: AnnealingState, owner: int, channel: int) -> bool:
    """Whether the newest path on a channel is the owner's. It would gain nothing by evicting that."""
    crossing = len(state.slot_list) + channel
    slot = state.after[crossing]
    return bool(slot != crossing and state.slot_list[slot - slot % state.width] == owner)


def _push(state: AnnealingState, size: int, key: float, node: int) -> int:
    place = size
    while place > 0 and state.heap_key[(place - 1) // 2] > key:
        parent = (place - 1) // 2
        state.heap_key[place], state.heap_node[place] = state.heap_key[parent], state.heap_node[parent]
        place = parent
    state.heap_key[place], state.heap_node[place] = key, node
    return size + 1


def _pop(state: AnnealingState, size: int) -> int:
    size -= 1
    key, node, place = state.heap_key[size], state.heap_node[size], 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and state.heap_key[child + 1] < state.heap_key[child]:
            child += 1
        if state.heap_key[child] >= key:
            break
        state.heap_key[place], state.heap_node[place] = state.heap_key[child], state.heap_node[child]
        place = child
    state.heap_key[place], state.heap_node[place] = key, node
    return size


def lay(graph: CoreGraph, state: AnnealingState, owner: int, size: int, amount: float) -> None:
    """Put the next free path to use. Its hops, last first, are already in its slots."""
    state.counts[FREE] -= 1
    path = state.free[state.counts[FREE]]
    state.slot_list[path * state.width], state.size[path], state.amount[path] = owner, size, amount
    _note(state, _LAID, path, 0)
    _thread(graph, state, path, True)


def _tear(graph: CoreGraph, state: AnnealingState, path: int) -> None:
    _note(state, _TORN, path, 0)
    _thread(graph, state, path, False)
    _enqueue(state, state.slot_list[path * state.width])


def _thread(graph: CoreGraph, state: AnnealingState, path: int, inserting: bool) -> None:
    """Put a path into its lists, or take it out, and keep their totals."""
    start = path * state.width
    change = state.amount[path] if inserting else -state.amount[path]
    state.counts[EFFORT] += 2 * state.size[path]
    for slot in range(start, start + state.size[path]):
        channel = state.slot_list[slot]
        head = len(state.slot_list) + channel + (len(state.room) if slot == start else 0)
        if inserting:
            state.after[slot], state.before[slot] = state.after[head], head
            state.before[state.after[head]] = slot
            state.after[head] = slot
        else:
            state.after[state.before[slot]] = state.after[slot]
            state.before[state.after[slot]] = state.before[slot]
        # An empty list sums to exactly 0, which keeps rounding errors from piling up.
        is_empty = state.after[head] == head
        if slot == start:
            state.sent[channel] = 0.0 if is_empty else state.sent[channel] + change
        else:
            state.load[channel] = 0.0 if is_empty else state.load[channel] + change
            state.totals[RISE] += change * graph.length[channel]


def _undo(graph: CoreGraph, state: AnnealingState) -> None:
    for entry in range(state.counts[LOGGED] - 1, -1, -1):
        kind, subject = state.log[entry, 0], state.log[entry, 1]
        if kind == _SWITCHED:
            set_level(graph, state, subject, state.log[entry, 2])
        else:
            _thread(graph, state, subject, kind == _TORN)
    state.totals[COST] = state.totals[COST_BEFORE]
    _end_move(state, _LAID)


def commit(state: AnnealingState) -> None:
    _end_move(state, _TORN)
    if state.totals[COST] < state.totals[BEST_COST] - 1e-7:
        state.totals[BEST_COST] = state.totals[COST]
        for piece in range(len(state.level)):
            state.best_level[piece] = state.level[piece]
        for path in range(len(state.amount)):
            state.best_amount[path], state.best_size[path] = state.amount[path], state.size[path]
            for slot in range(path * state.width, path * state.width + state.size[path]):
                state.best_slot_list[slot] = state.slot_list[slot]


def _end_move(state: AnnealingState, kind_to_free: int) -> None:
    for entry in range(state.counts[LOGGED]):
        if state.log[entry, 0] == kind_to_free:
            path = state.log[entry, 1]
            state.amount[path], state.size[path] = 0.0, 0
            state.free[state.counts[FREE]] = path
            state.counts[FREE] += 1
    state.counts[LOGGED] = state.counts[QUEUED] = state.counts[SERVED] = 0


def _stays_redundant(graph: CoreGraph, state: AnnealingState) -> bool:
    """Only cuts between the ends of a piece that lost a path can have become too thin."""
    for entry in range(state.counts[LOGGED] if graph.needs_paths else 0):
        piece = state.log[entry, 1]
        if (
            state.log[entry, 0] == _SWITCHED
            and graph.paths[state.level[piece]] < graph.paths[state.log[entry, 2]]
        ):
            hops = _connect(graph, state, piece, -1)
            if hops == 0:
                return False
            node = graph.head[piece]
            for hop in range(hops):
                state.queue[LOG_SIZE + hop] = channel = state.came_by[node]
                node = graph.tail[channel] + graph.head[channel] - node
            for hop in range(hops):
                crossed = state.queue[LOG_SIZE + hop] % len(state.level)
                if (
                    graph.paths[state.level[crossed]] < _REDUNDANT
                    and _connect(graph, state, piece, crossed) == 0
                ):
                    return False
    return True


def _connect(graph: CoreGraph, state: AnnealingState, piece: int, avoided: int) -> int:
    """The fewest hops over awake pieces from a piece's tail to its head, or 0 if there is no way."""
    state.counts[STAMP] += 1
    stamp, source = state.counts[STAMP], graph.tail[piece]
    state.seen[source], state.distance[source], state.heap_node[0] = stamp, 0.0, source
    done, found = 0, 1
    while done < found:
        node = state.heap_node[done]
        done += 1
        state.counts[EFFORT] += graph.arc_start[node + 1] - graph.arc_start[node]
        for arc in range(graph.arc_start[node], graph.arc_start[node + 1]):
            reached, crossed = graph.arc_head[arc], graph.arc_channel[arc] % len(state.level)
            if state.seen[reached] != stamp and crossed != avoided and graph.paths[state.level[crossed]] > 0:
                state.seen[reached], state.came_by[reached] = stamp, graph.arc_channel[arc]
                state.distance[reached] = state.distance[node] + 1
                if reached == graph.head[piece]:
                    return int(state.distance[reached])
                state.heap_node[found] = reached
                found += 1
    return 0
