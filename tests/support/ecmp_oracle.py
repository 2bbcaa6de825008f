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
    delay: int | None = None
    min_links: int | None = None


class Network:
    """An arc is a cable's position and a way, 0 or 1. A state is the set of the cables that are off.

    With ``most_paths``, each router uses only its first next hops.
    """

    def __init__(self, cables, directed=False, max_utilization=1, router_failures=False, most_paths=None):
        self.most_paths = most_paths
        self.cables, self.directed, self.max_utilization = cables, directed, max_utilization
        self.router_failures = router_failures
        self.arcs = list(product(range(len(cables)), range(1 if directed else 2)))
        self.nodes = sorted({node for cable in cables for node in cable.ends})
        self.pairs = list(permutations(self.nodes, 2))
        for name in ("shares", "_most", "is_safe", "has_detours", "fallen", "slowest"):
            setattr(self, name, cache(getattr(self, name)))

    def ends(self, arc):
        return self.cables[arc[0]].ends[:: -1 if arc[1] else 1]

    def of(self, arc, name):
        return getattr(self.cables[arc[0]], name)[arc[1]]

    def limit(self, arc):
        return max(self.of(arc, "envelope"), self.max_utilization * self.of(arc, "capacity"))

    def beside(self, index):
        """The cables of its bundle."""
        key = tuple if self.directed else frozenset
        return {
            each for each, cable in enumerate(self.cables) if key(cable.ends) == key(self.cables[index].ends)
        }

    def fallen(self, off):
        """With every member of a group that has too few left."""
        groups = (
            (cable.min_links, {each for each in self.beside(index) if self.cables[each].lag == cable.lag})
            for index, cable in enumerate(self.cables)
            if cable.min_links
        )
        return off.union(*(group for least, group in groups if len(group - off) < least))

    def keeps_min_links(self, off):
        return not any(
            (self.cables[each].min_links or 1) > 1 for each in self.fallen(off) if self._is_gone(each, off)
        )

    def _is_gone(self, index, off):
        return all(
            each in self.fallen(off)
            for each in self.beside(index)
            if self.cables[each].lag == self.cables[index].lag
        )

    def shares(self, off):
        """By pair, the part of its traffic on each arc. A pair without a path is absent."""
        arcs = [arc for arc in self.arcs if arc[0] not in self.fallen(off)]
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
            next_hops = dict(list(next_hops.items())[: self.most_paths])
            for (head, _), members in next_hops.items():
                for arc in members:
                    load[arc] += amount / len(next_hops) / len(members)
                forward(head, target, amount / len(next_hops), load)
            return load

        reachable = [(source, target) for source, target in self.pairs if target in distance[source]]
        return {pair: forward(*pair, Fraction(1), defaultdict(Fraction)) for pair in reachable}

    def next_hops(self, off):
        """By router, the most that it has towards any target."""
        most = dict.fromkeys(self.nodes, 1)
        for (source, _), load in self.shares(off).items():
            first = {
                (self.ends(arc), self.cables[arc[0]].lag or arc)
                for arc in load
                if self.ends(arc)[0] == source
            }
            most[source] = max(most[source], len(first))
        return most

    def routes_relied_on(self, off, survive, down=frozenset()):
        """The states whose routing a proof of this one compares. None, if no next hop ever goes."""
        losses = [down, *(down | lost for lost in self.failures(frozenset()).values() if survive)]
        states = {*losses, *(off | lost for lost in losses)}
        is_moved = any(
            not self.cables[each].lag or self._is_gone(each, state) for state in states for each in state
        )
        return {frozenset(), *states} if is_moved else set()

    def paths_needed(self, off, survive, down=frozenset()):
        states = self.routes_relied_on(off, survive, down)
        return max((max(self.next_hops(state).values()) for state in states), default=1)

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
            for router in cable.ends if self.router_failures else ():
                named.setdefault(f"router {router}", set()).add(index)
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

    def fits_as_well(self, off, lost, demands, share):
        """Each arc is within that share of its capacity, or no fuller than with all but the lost ones on."""
        return self.shares(off | lost).keys() == self.shares(lost).keys() and all(
            self.load(off | lost, arc, demands) / TOLERANCE
            <= max(share * self.of(arc, "capacity"), self.load(lost, arc, demands))
            for arc in self.arcs
        )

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

    def cutting(self, off, losses):
        """Those of the named losses that cut apart a pair which they leave connected with all awake."""
        return [
            name
            for name, lost in losses.items()
            if self.shares(off | lost).keys() != self.shares(lost).keys()
        ]

    def critical_routers(self, off):
        at = {
            node: frozenset(each for each, cable in enumerate(self.cables) if node in cable.ends)
            for node in self.nodes
        }
        return self.cutting(off, at)

    def is_redundant(self, off):
        """A cable whose loss cuts a pair apart even with all awake is no new risk."""
        losses = {each: frozenset({each}) for each in range(len(self.cables)) if each not in off}
        usual = self.shares(frozenset()).keys()
        return not self.cutting(
            off, {each: lost for each, lost in losses.items() if self.shares(lost).keys() == usual}
        )

    def between_routers(self, off):
        """By pair and by two neighbours, the part of the pair's traffic that goes from one to the other."""
        parts = defaultdict(Fraction)
        for pair, load in self.shares(off).items():
            for arc, share in load.items():
                parts[pair, self.ends(arc)] += share
        return parts

    def bundles_hold_their_own(self, off):
        def own(arc):
            return [each for each in self.arcs if self.ends(each) == self.ends(arc)]

        return all(
            sum(self.of(each, "envelope") for each in own(arc))
            <= sum(self.limit(each) for each in own(arc) if each[0] not in off) * TOLERANCE
            for arc in self.arcs
        )

    def slowest(self, off):
        """By pair, over all its shortest paths. A group is as slow as its slowest member, awake or not."""

        def delay(arc):
            lag = self.cables[arc[0]].lag
            return max(
                self.cables[each].delay
                for each in self.beside(arc[0])
                if each == arc[0] or (lag and self.cables[each].lag == lag)
            )

        def from_node(node, load):
            onward = (
                delay(arc) + from_node(self.ends(arc)[1], load) for arc in load if self.ends(arc)[0] == node
            )
            return max(onward, default=0)

        return {pair: from_node(pair[0], load) for pair, load in self.shares(off).items()}

    def added_delay(self, off, down=frozenset()):
        return max(delay - self.slowest(down)[pair] for pair, delay in self.slowest(off | down).items())

    def can_loop(self, before, after):
        """Whether, for some target, some routers with old next hops and some with new ones form a circle."""
        for target in self.nodes:
            loads = (
                load
                for off in (before, after)
                for pair, load in self.shares(off).items()
                if pair[1] == target
            )
            if not nx.is_directed_acyclic_graph(
                nx.DiGraph([self.ends(arc) for load in loads for arc in load])
            ):
                return True
        return False

    def states_in_reach(self, ecmp=True, survive=False, allows=lambda before, after: True):
        """Every state that some order reaches with each step safe, and allowed."""
        level = {frozenset()}
        while level:
            yield from level
            steps = (
                (off, off | {index}) for off in level for index in range(len(self.cables)) if index not in off
            )
            larger = {
                after for before, after in steps if self.keeps_min_links(after) and allows(before, after)
            }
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


def with_delays_and_min_links(network, seed, router_failures=False):
    """Delays are whole milliseconds. Some groups of several need two members."""
    chance, least = random.Random(seed), {}
    cables = []
    for index, cable in enumerate(network.cables):
        group = frozenset(each for each in network.beside(index) if network.cables[each].lag)
        needs = least.setdefault(group, chance.choice([None, 2])) if cable.lag and len(group) > 1 else None
        cables.append(cable._replace(delay=chance.choice([1, 1, 2, 5]), min_links=needs))
    return Network(cables, network.directed, network.max_utilization, router_failures)


def network_with_bundles(seed, alpha=None, max_utilization=1):
    """A ring of three or four with parallel links, in groups or routed, and mostly alike."""
    chance, cables = random.Random(seed), []
    for ends in chance.choice([["ab", "bc", "ac"], ["ab", "bc", "cd", "ad"]]):
        weight, lag, share = (
            chance.choice([1, 1, 2]),
            chance.choice([None, "group"]),
            alpha or chance.choice([0.1, 0.3]),
        )
        for _ in range(chance.choice([1, 2, 3, 3]) if len(cables) < 7 else 1):
            capacity, risks = chance.choice([4] * 7 + [2]), ("x",) * (chance.random() < 0.15)
            cables.append(
                Cable(tuple(ends), (capacity,) * 2, (weight,) * 2, (share * capacity,) * 2, lag, risks)
            )
    return Network(cables, False, max_utilization)


def random_groups(chance, limit, router_failures):
    """Some have unequal members, some lie in two ducts, and one duct is shared by several."""
    cables = []
    for ends in ["ab", "bc", "cd", "ad", "ac", "bd", "ab"][: chance.randint(4, 7)]:
        size, weight, lag = chance.choice([1, 2, 3, 4, 5]), chance.choice([1, 1, 2]), f"g{len(cables)}"
        ducts = chance.choice([[()], [()], [(lag,)], [("x",)], [("x",), (lag,)]])
        capacities, least = chance.choice([[4e9], [4e9], [4e9, 8e9]]), chance.choice([None] * 5 + [2])
        for member in range(size):
            capacity, risks = (capacities[member % len(capacities)],) * 2, ducts[member % len(ducts)]
            cables.append(
                Cable(
                    tuple(ends),
                    capacity,
                    (weight,) * 2,
                    capacity,
                    lag,
                    risks,
                    None,
                    least if size > 1 else None,
                )
            )
    return Network(cables, False, limit, router_failures)
