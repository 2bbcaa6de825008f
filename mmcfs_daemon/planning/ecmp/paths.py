"""The wishes about paths, in the kernel: that enough remain and not too many tie, and none loop or lag."""

from typing import NamedTuple

from mmcfs_daemon.network.edges import Floats, Ints, Mask
from mmcfs_daemon.planning.ecmp.routes import CHANGED, WORK, HopGraph, Routes


class PathLimits(NamedTuple):
    """``longest`` is the delay that each pair is allowed, and ``before`` the last step's ``on_path``.

    Either has no rows if it is not asked for.
    """

    delay: Floats
    longest: Floats
    before: Mask
    # Scratch, with a place for each node.
    slowest: Floats
    is_checked: Mask


def has_paths(graph: HopGraph, routes: Routes, arc: int, needed: int, spare: Ints, used: Ints) -> bool:
    """Whether one path, or two that share no link, lead from the arc's tail to its head.

    ``spare`` counts an extra member for each arc that may be shared. ``used`` is scratch, all 0.
    """
    source, target, came_by = graph.tail[arc], graph.head[arc], routes.moved
    found = True
    for path in range(needed):
        routes.queue[0], routes.is_moved[source], seen, done = source, True, 1, 0
        while done < seen and not routes.is_moved[target]:
            node = routes.queue[done]
            done += 1
            for out in range(graph.first_out[node], graph.first_out[node + 1]):
                if routes.members[out] + spare[out] > used[out] and not routes.is_moved[graph.head[out]]:
                    routes.queue[seen], came_by[graph.head[out]] = graph.head[out], out
                    routes.is_moved[graph.head[out]] = True
                    seen += 1
            # The second path may undo a part of the first.
            for place in range(graph.first_in[node], graph.first_in[node + 1] if path else 0):
                back = graph.incoming[place]
                if used[back] and not routes.is_moved[graph.tail[back]]:
                    routes.queue[seen], routes.is_moved[graph.tail[back]] = graph.tail[back], True
                    seen += 1
        found = routes.is_moved[target]
        for index in range(seen):
            routes.is_moved[routes.queue[index]] = False
        routes.counts[WORK] += 8 * seen
        if not found:
            break
        node = target
        while path + 1 < needed and node != source:
            used[came_by[node]] = 1
            node = graph.tail[came_by[node]]
    for other in range(len(used) if needed > 1 else 0):
        used[other] = 0
    return found


def has_ways_round_routers(graph: HopGraph, routes: Routes, arc: int, path: Ints) -> bool:
    """Whether no other node lies on every path from the arc's tail to its head. There must be one path."""
    source, target, length = graph.tail[arc], graph.head[arc], 0
    _reaches(graph, routes, source, target, source)
    node = graph.tail[routes.moved[target]]
    while node != source:
        path[length], node = node, graph.tail[routes.moved[node]]
        length += 1
    found = True
    for index in range(length):
        found = found and _reaches(graph, routes, source, target, path[index])
        path[index] = 0
    return found


def _reaches(graph: HopGraph, routes: Routes, source: int, target: int, avoided: int) -> bool:
    """It leaves in ``moved`` the arc by which it came to each node."""
    routes.queue[0], seen, done = source, 1, 0
    routes.is_moved[source] = routes.is_moved[avoided] = True
    while done < seen and not routes.is_moved[target]:
        node = routes.queue[done]
        done += 1
        for out in range(graph.first_out[node], graph.first_out[node + 1]):
            if routes.members[out] > 0 and not routes.is_moved[graph.head[out]]:
                routes.queue[seen], routes.moved[graph.head[out]] = graph.head[out], out
                routes.is_moved[graph.head[out]] = True
                seen += 1
    found = bool(routes.is_moved[target])
    routes.is_moved[avoided] = False
    for index in range(seen):
        routes.is_moved[routes.queue[index]] = False
    routes.counts[WORK] += 8 * seen
    return found


def splits_too_widely(routes: Routes, most_paths: int) -> bool:
    """Whether a node whose next hops have changed has more than this many. 0 stands for no limit."""
    for index in range(routes.counts[CHANGED] if most_paths else 0):
        target, node = divmod(routes.changed[index], len(routes.distance))
        if routes.fan[target, node] > most_paths:
            return True
    return False


def remember_paths(routes: Routes, limits: PathLimits) -> None:
    for target in range(len(limits.before)):
        for arc in range(len(limits.delay)):
            limits.before[target, arc] = routes.on_path[target, arc]
    routes.counts[WORK] += len(limits.before) * len(limits.delay) // 4


def paths_are_within(graph: HopGraph, routes: Routes, limits: PathLimits) -> bool:
    """After one step, for each target towards which a next hop has changed."""
    within, nodes = True, len(routes.distance)
    changes = routes.counts[CHANGED] if len(limits.longest) or len(limits.before) else 0
    for index in range(changes):
        target = routes.changed[index] // nodes
        if within and not limits.is_checked[target]:
            limits.is_checked[target] = True
            within = _is_within(graph, routes, limits, target)
    for index in range(changes):
        limits.is_checked[routes.changed[index] // nodes] = False
    return within


def _is_within(graph: HopGraph, routes: Routes, limits: PathLimits, target: int) -> bool:
    """Take each node once its next hops, old and new, are taken. A loop leaves some nodes over."""
    now, nodes, ready = routes.on_path[target], len(routes.distance), 0
    before = limits.before[target] if len(limits.before) else now
    for node in range(nodes):
        limits.slowest[node] = 0.0
        for arc in range(graph.first_out[node], graph.first_out[node + 1]):
            routes.waiting[node] += now[arc] or before[arc]
        if not routes.waiting[node]:
            routes.queue[ready] = node
            ready += 1
    done, within = 0, True
    while done < ready:
        node = routes.queue[done]
        done += 1
        if len(limits.longest) and limits.slowest[node] > limits.longest[target, node]:
            within = False
        for place in range(graph.first_in[node], graph.first_in[node + 1]):
            arc = graph.incoming[place]
            tail = graph.tail[arc]
            if now[arc]:
                limits.slowest[tail] = max(limits.slowest[tail], limits.slowest[node] + limits.delay[arc])
            if now[arc] or before[arc]:
                routes.waiting[tail] -= 1
                if not routes.waiting[tail]:
                    routes.queue[ready] = tail
                    ready += 1
    for node in range(nodes):
        routes.waiting[node] = 0
    routes.counts[WORK] += 6 * len(limits.delay)
    return within and ready == nodes
