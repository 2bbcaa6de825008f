"""Slow and plain answers to test against. Nothing here imports the project.

A network is a list of ``(source, target, capacity)`` or ``(source, target, capacity, reverse_capacity)``.
"""

import math
from collections import Counter, defaultdict
from fractions import Fraction
from itertools import combinations, product

import networkx as nx
from scipy.optimize import linprog
from scipy.sparse import lil_array


def arcs(links, directed, awake=None):
    chosen = [link for index, link in enumerate(links) if awake is None or index in awake]
    forward = [link[:3] for link in chosen]
    return forward if directed else forward + [(link[1], link[0], link[-1]) for link in chosen]


def congestion(arcs, demands):
    """The least utilisation of the busiest arc: an arc-flow LP with one commodity for each pair."""
    demands = {pair: rate for pair, rate in demands.items() if rate > 0}
    graph = nx.DiGraph([arc[:2] for arc in arcs])
    graph.add_nodes_from(node for pair in demands for node in pair)
    if not all(nx.has_path(graph, *pair) for pair in demands):
        return math.inf
    if not demands:
        return 0.0
    nodes = {node: index for index, node in enumerate(graph)}
    size = len(demands) * len(arcs) + 1
    balance, supply = lil_array((len(demands) * len(nodes), size)), [0] * (len(demands) * len(nodes))
    load = lil_array((len(arcs), size))
    load[:, -1] = -1
    for commodity, ((source, target), rate) in enumerate(demands.items()):
        row = commodity * len(nodes)
        supply[row + nodes[source]], supply[row + nodes[target]] = 1, -1
        for index, (tail, head, capacity) in enumerate(arcs):
            column = commodity * len(arcs) + index
            balance[row + nodes[tail], column], balance[row + nodes[head], column] = 1, -1
            load[index, column] = rate / capacity
    result = linprog([0] * (size - 1) + [1], load, [0] * len(arcs), balance, supply)
    assert result.status == 0, result.message
    return result.fun


def hardest_matrix(links, directed):
    demands = Counter()
    for tail, head, capacity in arcs(links, directed):
        demands[tail, head] += capacity
    return demands


def retention(links, directed, awake):
    return 1 / congestion(arcs(links, directed, awake), hardest_matrix(links, directed))


def fragile(links, directed, awake):
    """The awake links whose loss cuts some node off from another."""

    def reach(chosen):
        return set(
            nx.transitive_closure(nx.DiGraph([arc[:2] for arc in arcs(links, directed, chosen)]), None).edges
        )

    return {index for index in awake if reach(set(awake) - {index}) != reach(awake)}


def is_redundant(links, directed, awake):
    return fragile(links, directed, awake) <= fragile(links, directed, range(len(links)))


def feasible_sets(links, directed, alpha):
    """Every set of awake links that keeps the promise. A subset of a failing set fails too."""
    level = {frozenset(range(len(links)))}
    while level:
        yield from level
        smaller = Counter(awake - {index} for awake in level for index in awake)
        level = {
            awake
            for awake, parents in smaller.items()
            if parents == len(links) - len(awake) and retention(links, directed, awake) >= alpha * (1 - 1e-9)
        }


def fewest_awake(links, directed, alpha, allowed=lambda awake: True):
    return min(len(awake) for awake in feasible_sets(links, directed, alpha) if allowed(awake))


def relaxation_value(links, directed, alpha):
    """The relaxation of ILP (1) as printed, with each direction of a duplex link as a commodity."""
    all_arcs = arcs(links, directed)
    nodes = {node: index for index, node in enumerate({node for arc in all_arcs for node in arc[:2]})}
    count = len(all_arcs)
    size = count * count + len(links)
    balance, supply = lil_array((count * len(nodes), size)), [0] * (count * len(nodes))
    load = lil_array((count, size))
    for (commodity, (source, target, demand)), (index, (tail, head, capacity)) in product(
        enumerate(all_arcs), repeat=2
    ):
        row, column = commodity * len(nodes), commodity * count + index
        supply[row + nodes[source]], supply[row + nodes[target]] = alpha * demand, -alpha * demand
        balance[row + nodes[tail], column], balance[row + nodes[head], column] = 1, -1
        load[index, column], load[index, count * count + index % len(links)] = 1, -capacity
    bounds = [(0, None)] * (count * count) + [(0, 1)] * len(links)
    return linprog([0] * (count * count) + [1] * len(links), load, [0] * count, balance, supply, bounds).fun


def ecmp_utilization(weighted_arcs, demands):
    """Follows each demand hop by hop. Arcs are ``(tail, head, capacity, weight)``."""
    graph = nx.MultiDiGraph()
    graph.add_weighted_edges_from((tail, head, weight) for tail, head, _, weight in weighted_arcs)
    distance = dict(nx.all_pairs_dijkstra_path_length(graph))
    load = defaultdict(float)

    def forward(node, target, rate):
        hops = [
            (index, head)
            for index, (tail, head, _, weight) in enumerate(weighted_arcs)
            if tail == node != target
            and distance[head].get(target, math.inf) + weight == distance[node][target]
        ]
        for index, head in hops:
            load[index] += rate / len(hops)
            forward(head, target, rate / len(hops))

    for (source, target), rate in demands.items():
        forward(source, target, rate)
    return max(load[index] / arc[2] for index, arc in enumerate(weighted_arcs))


def busiest_under_detours(links, directed, plan):
    """Adds up plan JSON in exact fractions, for links whose ids are their positions."""
    capacity = {}
    for index, link in enumerate(links):
        for tail, head, size in arcs([link], directed):
            capacity[str(index), tail] = (head, Fraction(size))
    load = {way: size for way, (_, size) in capacity.items() if way[0] not in plan["asleep"]}
    assert sorted((detour["link"], detour["source"]) for detour in plan["detours"]) == sorted(
        capacity.keys() - load
    )
    for detour in plan["detours"]:
        target, size = capacity[detour["link"], detour["source"]]
        assert math.isclose(sum(path["share"] for path in detour["paths"]), 1, abs_tol=1e-12)
        for path in detour["paths"]:
            assert path["share"] > 0
            node = detour["source"]
            for link in path["links"]:
                load[link, node] += size * Fraction(path["share"])
                node = capacity[link, node][0]
            assert node == target == detour["target"]
    return float(max(Fraction(plan["alpha"]) * rate / capacity[way][1] for way, rate in load.items()))


def smallest_cover(sets):
    universe = set().union(*sets)
    sizes = range(1, len(sets) + 1)
    return next(
        size for size in sizes if any(set().union(*some) == universe for some in combinations(sets, size))
    )
