"""The promises under ECMP, straight from their definitions. Nothing here imports the project."""

import math
import random
from collections import defaultdict
from fractions import Fraction
from functools import cache
from itertools import combinations, permutations, product
from typing import NamedTuple

import networkx as nx
from scipy.optimize import linprog

TOLERANCE = 1 + 1e-8


class Cable(NamedTuple):
    """``capacity``, ``weight`` and ``envelope`` each have a value for each way."""

    ends: tuple
    capacity: tuple
    weight: tuple
    envelope: tuple
    lag: str | None = None
    risks: tuple = ()


class Network:
    """An arc is a cable's position and a way, 0 or 1. A state is the set of the cables that are off."""

    def __init__(self, cables, directed=False, max_utilization=1):
        self.cables, self.directed, self.max_utilization = cables, directed, max_utilization
        self.arcs = list(product(range(len(cables)), range(1 if directed else 2)))
        self.nodes = sorted({node for cable in cables for node in cable.ends})
        self.pairs = list(permutations(self.nodes, 2))
        for name in ("shares", "_most", "is_safe", "has_detours"):
            setattr(self, name, cache(getattr(self, name)))

    def ends(self, arc):
        return self.cables[arc[0]].ends[:: -1 if arc[1] else 1]

    def of(self, arc, name):
        return getattr(self.cables[arc[0]], name)[arc[1]]

    def limit(self, arc):
        return max(self.of(arc, "envelope"), self.max_utilization * self.of(arc, "capacity"))

    def shares(self, off):
        """By pair, the part of its traffic on each arc. A pair without a path is absent."""
        arcs = [arc for arc in self.arcs if arc[0] not in off]
        graph = nx.MultiDiGraph()
        graph.add_nodes_from(self.nodes)
        graph.add_weighted_edges_from((*self.ends(arc), self.of(arc, "weight")) for arc in arcs)
        distance = dict(nx.all_pairs_dijkstra_path_length(graph))

        def forward(node, target, amount, load):
            next_hops = defaultdict(list)
            for arc in (arc for arc in arcs if self.ends(arc)[0] == node != target):
                head = self.ends(arc)[1]
                if distance[head].get(target, math.inf) + self.of(arc, "weight") == distance[node][target]:
                    next_hops[head, self.cables[arc[0]].lag or arc].append(arc)
            for (head, _), members in next_hops.items():
                for arc in members:
                    load[arc] += amount / len(next_hops) / len(members)
                forward(head, target, amount / len(next_hops), load)
            return load

        reachable = [(source, target) for source, target in self.pairs if target in distance[source]]
        return {pair: forward(*pair, Fraction(1), defaultdict(Fraction)) for pair in reachable}

    def load(self, off, arc, demands):
        shares = self.shares(off)
        return sum(float(shares[pair].get(arc, 0)) * rate for pair, rate in demands.items() if pair in shares)

    def worst(self, off, arc):
        """In the units of the capacities."""
        usual, now = self.shares(frozenset()), self.shares(off)
        return self._most(tuple(-float(now[pair].get(arc, 0)) if pair in now else 0 for pair in usual))

    def _most(self, gain):
        usual = self.shares(frozenset())
        if not any(gain):
            return 0.0
        rows = [[float(usual[pair].get(each, 0)) for pair in usual] for each in self.arcs]
        result = linprog(gain, rows, [self.of(each, "envelope") for each in self.arcs])
        assert result.status == 0, result.message
        return -result.fun

    def utilization(self, off):
        return max(self.worst(frozenset(off), arc) / self.of(arc, "capacity") for arc in self.arcs)

    def failures(self, off):
        named = {f"link {index}": {index} for index in range(len(self.cables))}
        for index, cable in enumerate(self.cables):
            for risk in cable.risks:
                named.setdefault(f"risk {risk}", set()).add(index)
        return {name: frozenset(lost) for name, lost in named.items() if not lost <= off}

    def is_safe(self, off, survive, down=frozenset()):
        """Whatever the cables that are ``down`` or fail do with all others on is excused."""
        failed = [down | lost for lost in self.failures(off | down).values()] if survive else []
        return self._is_no_worse(off, down, self.limit) and all(
            self._is_no_worse(off, lost, lambda arc: self.of(arc, "capacity")) for lost in failed
        )

    def _is_no_worse(self, off, lost, limit):
        if self.shares(off | lost).keys() != self.shares(lost).keys():
            return False
        loads = ((arc, self.worst(off | lost, arc) / TOLERANCE) for arc in self.arcs)
        return not any(load > limit(arc) and load > self.worst(lost, arc) for arc, load in loads)

    def is_safe_whichever_return(self, off, survive, down):
        ways = (way for count in range(len(down) + 1) for way in combinations(down, count))
        return all(self.is_safe(off, survive, frozenset(way)) for way in ways)

    def fits_any_failure(self, off, down, demands):
        """Whether these very demands keep the promise about failures."""
        for lost in (down | each for each in self.failures(off | down).values()):
            if self.shares(off | lost).keys() != self.shares(lost).keys():
                return False
            for arc in self.arcs:
                load = self.load(off | lost, arc, demands) / TOLERANCE
                if load > self.of(arc, "capacity") and load > self.worst(lost, arc):
                    return False
        return True

    def has_detours(self, off):
        """Whether every arc's envelope can be routed between its ends at once, within the limits."""
        awake = [arc for arc in self.arcs if arc[0] not in off]
        flows = list(product(self.nodes, awake))
        supply = defaultdict(float)
        for arc in self.arcs:
            tail, head = self.ends(arc)
            supply[tail, tail] += self.of(arc, "envelope")
            supply[tail, head] -= self.of(arc, "envelope")
        places = list(product(self.nodes, repeat=2))
        balance = [
            [
                (owner == source) * ((self.ends(arc)[0] == node) - (self.ends(arc)[1] == node))
                for owner, arc in flows
            ]
            + [0]
            for source, node in places
        ]
        load = [[(arc == each) / self.limit(each) for _, arc in flows] + [-1] for each in awake]
        result = awake and linprog(
            [0] * len(flows) + [1], load, [0] * len(awake), balance, [supply[each] for each in places]
        )
        return bool(result and result.status == 0 and result.fun <= TOLERANCE)

    def states_in_reach(self, ecmp=True, survive=False):
        """Every state that some order reaches with each step safe."""
        level = {frozenset()}
        while level:
            yield from level
            larger = {off | {index} for off in level for index in range(len(self.cables)) if index not in off}
            level = {
                off for off in larger if (not ecmp or self.is_safe(off, survive)) and self.has_detours(off)
            }


def random_network(seed, alpha=None, most_links=8, max_utilization=1):
    """A multigraph with ties, groups, risks and unequal directions.

    Without ``alpha`` its envelope is uneven.
    """
    chance = random.Random(seed)
    directed, is_unequal = chance.random() < 0.2, chance.random() < 0.4
    nodes = "abcde"[: chance.randint(3, 5)]
    pairs = list(zip(nodes, nodes[1:] + nodes[0], strict=True))
    while len(pairs) < most_links - seed % 2:
        pairs.append(chance.choice([*pairs, *combinations(nodes + "f" * (seed % 5 == 0), 2)]))
    group_weights, cables = {}, []

    def both_ways(values):
        one, other = chance.choices(values, k=2)
        return one, other if is_unequal and not directed else one

    for ends in pairs:
        capacity, weight = both_ways([2, 2, 2, 4, 10]), both_ways([1, 1, 1, 2, 3])
        if lag := chance.choice([None, "group"]):
            ends = ends if directed else tuple(sorted(ends))
            weight = group_weights.setdefault(ends, weight)
        shares = (
            [alpha] * 2
            if alpha
            else chance.choices([0.05, 0.1, 0.2, 0.3, 0.5, 0.9, 1], [4, 4, 4, 3, 2, 1, 1], k=2)
        )
        envelope = tuple(share * each for share, each in zip(shares, capacity, strict=True))
        risks = tuple(risk for risk in "xy" if chance.random() < 0.2)
        cables.append(Cable(ends, capacity, weight, envelope, lag, risks))
    return Network(cables, directed, max_utilization)


def network_with_groups(seed, alpha=None, max_utilization=1):
    """A ring of four with a chord or two, in which most neighbours have a group of equal members."""
    chance, cables = random.Random(seed), []
    for ends in ["ab", "bc", "cd", "ad", "ac", "bd"][: chance.randint(5, 6)]:
        capacity, weight, share = (
            chance.choice([2, 4]),
            chance.choice([1, 1, 2]),
            alpha or chance.choice([0.1, 0.3]),
        )
        risks = (ends,) * (chance.random() < 0.3)
        member = Cable(tuple(ends), (capacity,) * 2, (weight,) * 2, (share * capacity,) * 2, "group", risks)
        cables += [member] * chance.choice([1, 2, 3])
    return Network(cables, False, max_utilization)
