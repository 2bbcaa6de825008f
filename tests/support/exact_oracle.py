"""Feasibility in exact fractions, for capacities so far apart that no floating-point LP can be the judge."""

from fractions import Fraction
from itertools import combinations

import networkx as nx

from support.oracle import arcs


def simplex_maximum(rows, limits, gains):
    """Maximise ``gains`` over ``rows @ x <= limits`` and ``x >= 0``, by Bland's rule. Limits are >= 0."""
    table = [
        [*map(Fraction, row), *(Fraction(index == slack) for slack in range(len(rows))), Fraction(limit)]
        for index, (row, limit) in enumerate(zip(rows, limits, strict=True))
    ]
    goal = [*(-Fraction(gain) for gain in gains), *[Fraction(0)] * (len(rows) + 1)]
    basis = list(range(len(gains), len(gains) + len(rows)))
    while (column := next((index for index, value in enumerate(goal[:-1]) if value < 0), None)) is not None:
        _, _, leaving = min(
            (row[-1] / row[column], basis[at], at) for at, row in enumerate(table) if row[column] > 0
        )
        pivot = table[leaving] = [value / table[leaving][column] for value in table[leaving]]
        for row in (*table, goal):
            if row is not pivot and (factor := row[column]):
                row[:] = [
                    value - factor * other if other else value
                    for value, other in zip(row, pivot, strict=True)
                ]
        basis[leaving] = column
    return goal[-1]


def keeps_promise(links, directed, alpha, awake):
    """Whether every pair's overflow fits, over all simple paths, in the room that the other pairs leave."""
    room = {}
    for chosen, factor in ((awake, 1), (None, -Fraction(str(alpha)))):
        for tail, head, capacity in arcs(links, directed, chosen):
            room[tail, head] = room.get((tail, head), 0) + factor * Fraction(capacity)
    graph = nx.DiGraph([pair for pair, left in room.items() if left > 0])
    graph.add_nodes_from(node for pair in room for node in pair)
    paths = [
        {pair, *nx.utils.pairwise(path)}
        for pair, left in room.items()
        if left < 0
        for path in nx.all_simple_paths(graph, *pair)
    ]
    rows = [[pair in path for path in paths] for pair in room]
    carried = simplex_maximum(rows, [abs(left) for left in room.values()], [1] * len(paths))
    return carried == sum(-left for left in room.values() if left < 0)


def fewest_awake(links, directed, alpha):
    for size in reversed(range(len(links))):
        if not any(
            keeps_promise(links, directed, alpha, set(some)) for some in combinations(range(len(links)), size)
        ):
            return size + 1
    raise AssertionError("something must stay awake")
