"""Networks for tests, in the oracle's terms, and the way from those to a topology."""

import random
from itertools import combinations, permutations, product

from hypothesis import strategies as st

from mmcfs_daemon import Link, Topology
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.plans.promise import Promise


def topology(links, directed=False, watts=None):
    """Each link's id is its position."""
    made = (
        Link(
            str(link[0]),
            str(link[1]),
            link[2],
            id=str(index),
            reverse_capacity=link[-1],
            watts=watts and watts[index],
        )
        for index, link in enumerate(links)
    )
    return Topology(made, directed=directed)


def weighted_topology(network, watts=None):
    """Of an ``ecmp_oracle.Network``."""
    links = (
        Link(
            *cable.ends,
            cable.capacity[0],
            id=str(index),
            reverse_capacity=cable.capacity[1],
            weight=cable.weight[0],
            reverse_weight=cable.weight[1],
            lag=cable.lag,
            risks=cable.risks,
            delay=cable.delay and cable.delay / 1000,
            min_links=cable.min_links,
            watts=watts and watts[index],
        )
        for index, cable in enumerate(network.cables)
    )
    return Topology(links, directed=network.directed, has_weights=True)


def promised(network, alpha):
    """The argument of ``plan`` and ``verify`` that says what traffic must fit."""
    rates = {(str(arc[0]), network.ends(arc)[0]): network.of(arc, "envelope") for arc in network.arcs}
    return {"alpha": alpha} if alpha else {"envelope": rates}


def at(alpha):
    """The paper's promise."""
    return Promise(Envelope(alpha))


def awake_in(plan):
    return frozenset(range(plan.links)) - {int(link) for link in plan.asleep}


alphas = st.sampled_from([0.1, 0.25, 1 / 3, 0.4, 0.5, 0.6, 0.75, 0.9])


@st.composite
def small_networks(draw, capacities=(1, 1, 2, 3, 4, 10), most_links=8):
    """``(links, directed)``: a multigraph that need not be connected, sometimes with unequal directions."""
    kind = draw(st.sampled_from(["directed", "duplex", "duplex", "unequal"]))
    pairs = st.sampled_from(list(permutations("abcde"[: draw(st.integers(3, 5))], 2)))
    sizes = st.tuples(*[st.sampled_from(capacities)] * (2 if kind == "unequal" else 1))
    count = draw(st.integers(4, most_links))
    return [draw(pairs) + draw(sizes) for _ in range(count)], kind == "directed"


@st.composite
def meshed_networks(draw, capacities=(1, 1, 1, 2, 3, 4, 10), most_links=9):
    """Networks around a complete graph on four nodes, which no folding of chains and bundles removes."""
    chance = random.Random(draw(st.integers(0, 10**6)))
    kind = chance.choice(["directed", "duplex", "duplex", "duplex", "unequal"])
    pairs = list(combinations("abcd", 2))
    for node in "efghijk"[: most_links - 6]:
        one, other = chance.choice(pairs)
        if chance.random() < 0.5:
            pairs.remove((one, other))
            pairs += [(one, node), (node, other)]
        else:
            pairs.append((one, other))
    ways = 2 if kind == "unequal" else 1
    links = [(*chance.sample(pair, 2), *chance.choices(capacities, k=ways)) for pair in pairs]
    return links, kind == "directed"


def any_small_network(**options):
    return small_networks(**options) | meshed_networks(**options)


def mesh(nodes, degree, seed, capacities=(10e9, 10e9, 40e9)):
    """Too large for brute force: a ring with random chords."""
    chance = random.Random(seed)
    pairs = [(node, (node + 1) % nodes) for node in range(nodes)]
    pairs += [chance.sample(range(nodes), 2) for _ in range(int(nodes * (degree - 2) / 2))]
    return [(*pair, chance.choice(capacities)) for pair in pairs]


def cycle_with_chords():
    return [(tail, head, 1) for tail, head in ("ab", "be", "ed", "dc", "ca", "ad", "db")]


def complete_graph(q):
    return [(tail, head, 1 / ((head - tail) % (q + 1))) for tail, head in permutations(range(q + 1), 2)]


def high_alpha_family(k, alpha, big):
    """The links, and the positions of the k² + 7k that suffice."""
    epsilon = (1 - alpha) / (k * alpha)
    enough = [(f"x{i}", f"y{j}", 1) for i, j in product(range(k), repeat=2)]
    for i in range(k):
        enough += [(f"x{i}", f"u{i}", 1), (f"u{i}", "v", 1), ("v", f"w{i}", 1), (f"w{i}", f"z{i}", 1)]
        enough += [
            (f"y{i}", f"z{i}", big),
            (f"x{i}", "v", (1 - alpha) / alpha),
            ("v", f"z{i}", (1 - alpha) / alpha),
        ]
    direct = [(f"x{i}", f"z{j}", (1 - alpha + epsilon) / alpha) for i, j in product(range(k), repeat=2)]
    return enough + direct, range(len(enough))


def set_cover_reduction(sets, alpha, share_of_printed_epsilon=0.5):
    """The links, and how many of them, at the front, are forced."""
    items = sorted(set().union(*sets))
    epsilon = share_of_printed_epsilon * min((1 - alpha) / (alpha**2 * len(items)), (1 - alpha) / alpha)
    forced = []
    for index, members in enumerate(sets):
        forced += [(f"S{index}", f"z{index}", 1), (f"z{index}", "t", 1)]
        forced += [(f"{item}{copy}", f"S{index}", 1) for item in sorted(members) for copy in "12"]
    set_arcs = [(f"S{index}", "t", (1 - alpha) / alpha) for index in range(len(sets))]
    return forced + set_arcs + [(f"{item}{copy}", "t", epsilon) for item in items for copy in "12"], len(
        forced
    )
