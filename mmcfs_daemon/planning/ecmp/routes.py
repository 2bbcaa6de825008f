"""Every node's next hops towards every target, mended as arcs come and go.

An arc here is one direction of a next hop. Tables are indexed by the target first.
"""

from typing import NamedTuple

import numpy as np

from mmcfs_daemon.network.edges import Floats, Ints, Mask
from mmcfs_daemon.routing.ecmp import TIE

# Places in ``Routes.counts``.
CHANGED, UNREACHABLE, TOUCHED, WORK = range(4)


class HopGraph(NamedTuple):
    """The arcs are in order of their tails. ``usual`` is ``on_path`` with every link awake."""

    tail: Ints
    head: Ints
    weight: Floats
    first_out: Ints
    first_in: Ints
    incoming: Ints
    usual: Mask


class Routes(NamedTuple):
    """A node ``strays`` where its next hops are not the usual ones. ``fan`` counts them.

    An arc is up while its ``members`` are above 0: they count the losses that it takes to bring it down.
    ``changed`` lists the pairs whose next hops have changed, and ``touched`` the arcs to check.
    """

    members: Ints
    distance: Floats
    on_path: Mask
    fan: Ints
    strays: Mask
    changed: Ints
    is_changed: Mask
    touched: Ints
    is_touched: Mask
    counts: Ints
    # Scratch, with a place for each node.
    moved: Ints
    is_moved: Mask
    queue: Ints
    waiting: Ints
    through: Floats


def mend(graph: HopGraph, routes: Routes, arc: int) -> None:
    """After the arc has gained its first member, or lost its last."""
    tail, head = graph.tail[arc], graph.head[arc]
    for target in range(len(routes.distance)):
        distance, moved = routes.distance[target], 0
        if routes.members[arc] > 0:
            offered = distance[head] + graph.weight[arc]
            if offered == np.inf or offered > distance[tail] * (1 + TIE):
                continue
            if offered < distance[tail] * (1 - TIE):
                _set_distance(routes, target, tail, offered)
                routes.moved[0], routes.is_moved[tail], moved = tail, True, 1
        elif not routes.on_path[target, arc]:
            continue
        elif routes.fan[target, tail] == 1:
            moved = _cut_loose(graph, routes, target, tail)
        if moved:
            _refresh_around(graph, routes, target, _spread(graph, routes, target, moved))
        else:
            _refresh(graph, routes, target, tail)


def _set_distance(routes: Routes, target: int, node: int, distance: float) -> None:
    routes.counts[UNREACHABLE] += int(distance == np.inf) - int(routes.distance[target, node] == np.inf)
    routes.distance[target, node] = distance


def _cut_loose(graph: HopGraph, routes: Routes, target: int, first: int) -> int:
    """List the nodes whose every path went through ``first``, each with its best way out of that set."""
    routes.moved[0], moved, done = first, 1, 0
    while done < moved:
        node = routes.moved[done]
        done += 1
        routes.is_moved[node] = True
        _set_distance(routes, target, node, np.inf)
        for place in range(graph.first_in[node], graph.first_in[node + 1]):
            arc = graph.incoming[place]
            if routes.on_path[target, arc]:
                routes.fan[target, graph.tail[arc]] -= 1
                if not routes.fan[target, graph.tail[arc]]:
                    routes.moved[moved] = graph.tail[arc]
                    moved += 1
    for index in range(moved):
        node, best = routes.moved[index], np.inf
        for arc in range(graph.first_out[node], graph.first_out[node + 1]):
            if routes.members[arc] > 0:
                best = min(best, routes.distance[target, graph.head[arc]] + graph.weight[arc])
        _set_distance(routes, target, node, best)
    return moved


def _spread(graph: HopGraph, routes: Routes, target: int, moved: int) -> int:
    """Bellman and Ford, from the moved nodes. Returns how many have moved in the end."""
    distance, size = routes.distance[target], len(routes.queue)
    for index in range(moved):
        routes.queue[index] = routes.moved[index]
        routes.waiting[routes.moved[index]] = 1
    front, queued = 0, moved
    while queued:
        node = routes.queue[front]
        front, queued = (front + 1) % size, queued - 1
        routes.waiting[node] = 0
        for place in range(graph.first_in[node], graph.first_in[node + 1]):
            arc = graph.incoming[place]
            tail, offered = graph.tail[arc], distance[node] + graph.weight[arc]
            if routes.members[arc] > 0 and offered < distance[tail] * (1 - TIE):
                _set_distance(routes, target, tail, offered)
                if not routes.is_moved[tail]:
                    routes.moved[moved], routes.is_moved[tail] = tail, True
                    moved += 1
                if not routes.waiting[tail]:
                    routes.queue[(front + queued) % size], routes.waiting[tail] = tail, 1
                    queued += 1
    return moved


def _refresh_around(graph: HopGraph, routes: Routes, target: int, moved: int) -> None:
    for index in range(moved):
        node = routes.moved[index]
        _refresh(graph, routes, target, node)
        for place in range(graph.first_in[node], graph.first_in[node + 1]):
            arc = graph.incoming[place]
            if not routes.is_moved[graph.tail[arc]] and (
                routes.on_path[target, arc] or _is_shortest(graph, routes, target, arc)
            ):
                _refresh(graph, routes, target, graph.tail[arc])
    for index in range(moved):
        routes.is_moved[routes.moved[index]] = False


def _is_shortest(graph: HopGraph, routes: Routes, target: int, arc: int) -> bool:
    before, after = routes.distance[target, graph.tail[arc]], routes.distance[target, graph.head[arc]]
    return bool(
        routes.members[arc] > 0 and after < before and after + graph.weight[arc] <= before * (1 + TIE)
    )


def _refresh(graph: HopGraph, routes: Routes, target: int, node: int) -> None:
    fan, differs, strays = 0, False, False
    for arc in range(graph.first_out[node], graph.first_out[node + 1]):
        on_path = _is_shortest(graph, routes, target, arc)
        fan += on_path
        differs |= on_path != routes.on_path[target, arc]
        strays |= on_path != graph.usual[target, arc]
        routes.on_path[target, arc] = on_path
    routes.fan[target, node], routes.strays[target, node] = fan, strays
    routes.counts[WORK] += 8 + 4 * (graph.first_out[node + 1] - graph.first_out[node])
    if differs:
        _note_change(routes, target * len(routes.distance) + node)


def _note_change(routes: Routes, pair: int) -> None:
    if not routes.is_changed[pair]:
        routes.is_changed[pair] = True
        routes.changed[routes.counts[CHANGED]] = pair
        routes.counts[CHANGED] += 1


def touch(routes: Routes, arc: int) -> None:
    if not routes.is_touched[arc]:
        routes.is_touched[arc] = True
        routes.touched[routes.counts[TOUCHED]] = arc
        routes.counts[TOUCHED] += 1


def touch_downstream(graph: HopGraph, routes: Routes) -> None:
    """Only an arc that lies beyond a change can carry more than it did. The nearest come first."""
    nodes, done = len(routes.distance), 0
    while done < routes.counts[CHANGED]:
        target, node = divmod(routes.changed[done], nodes)
        done += 1
        for arc in range(graph.first_out[node], graph.first_out[node + 1]):
            if routes.on_path[target, arc]:
                touch(routes, arc)
                _note_change(routes, target * nodes + graph.head[arc])
    routes.counts[WORK] += 16 * done


def forget_changes(routes: Routes) -> None:
    for index in range(routes.counts[CHANGED]):
        routes.is_changed[routes.changed[index]] = False
    for index in range(routes.counts[TOUCHED]):
        routes.is_touched[routes.touched[index]] = False
    routes.counts[CHANGED] = routes.counts[TOUCHED] = 0


def crossing(graph: HopGraph, routes: Routes, arc: int, pairs: Ints, shares: Floats) -> int:
    """List the pairs that can decide the arc's worst load, with the share of each that crosses it.

    A source that does not stray hands its traffic to its usual next hops. Demands from those do the same harm
    and use less of the envelope, so that source is left out, unless the arc is its own.
    """
    nodes, tail, count = len(routes.distance), graph.tail[arc], 0
    for target in range(nodes):
        if not routes.on_path[target, arc]:
            continue
        upstream = _count_ways_down(graph, routes, target, tail)
        routes.queue[0], routes.through[tail], ready = tail, 1.0, 1
        for index in range(upstream):
            node = routes.queue[index]
            share = routes.through[node] / routes.fan[target, node]
            routes.through[node] = 0.0
            if node == tail or routes.strays[target, node]:
                pairs[count], shares[count] = target * nodes + node, share
                count += 1
            for place in range(graph.first_in[node], graph.first_in[node + 1]):
                if routes.on_path[target, graph.incoming[place]]:
                    before = graph.tail[graph.incoming[place]]
                    routes.through[before] += share
                    routes.waiting[before] -= 1
                    if not routes.waiting[before]:
                        routes.queue[ready] = before
                        ready += 1
        routes.counts[WORK] += 24 * upstream
    routes.counts[WORK] += nodes
    return count


def _count_ways_down(graph: HopGraph, routes: Routes, target: int, last: int) -> int:
    """For each node upstream of ``last``, put in ``waiting`` how many of its next hops lead there."""
    routes.queue[0], found, done = last, 1, 0
    while done < found:
        node = routes.queue[done]
        done += 1
        for place in range(graph.first_in[node], graph.first_in[node + 1]):
            if routes.on_path[target, graph.incoming[place]]:
                before = graph.tail[graph.incoming[place]]
                if not routes.waiting[before]:
                    routes.queue[found] = before
                    found += 1
                routes.waiting[before] += 1
    return found
