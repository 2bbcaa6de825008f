"""The members that groups need, and what the loads prove of those that are awake, against an oracle."""

import random
from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from support.ecmp_oracle import Cable, Network, random_groups
from support.networks import weighted_topology

from mmcfs_daemon import Link, Topology
from mmcfs_daemon.network.cards import Card
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.planning.live.prover import Prover
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.plans.settings import Settings
from mmcfs_daemon.proofs.groups import Groups, sleepers_within
from mmcfs_daemon.proofs.questions import WhatGroupsNeed

NONE, LIMIT = frozenset(), 0.8


def names(cables):
    return frozenset(map(str, cables))


def priced(network, rates, down=NONE):
    """``rates`` gives the load on a link's id from a router. It asks as the controller does."""
    groups = Groups(topology := weighted_topology(network))
    loads = groups.sum(np.array([rates(*way) for way in groups.directions], float))
    request = Request(topology, Promise(Envelope(0.01), "ecmp", True, network.router_failures), Settings())
    absent = groups.near_falling(names(down))
    question = WhatGroupsNeed(
        grounds="",
        request=request,
        unreliable=absent,
        down=absent,
        limit=LIMIT,
        renews=None,
        loads=loads + 1e-9,
    )
    return groups, Prover().answer(question), loads


def survives(network, off, down, demands):
    """Whichever of the cables that are down return."""
    returns = (frozenset(each) for count in range(len(down) + 1) for each in combinations(down, count))
    return all(
        network.fits_as_well(off, left | lost, demands, 1)
        for left in returns
        for lost in network.failures(off | left).values()
    )


def run(seed):
    chance, seen = random.Random(seed), Counter()
    network = random_groups(chance, LIMIT, chance.random() < 0.3)
    cables, level = range(len(network.cables)), chance.choice([5e8, 2e9, 4e9])
    down = frozenset(chance.sample(cables, chance.choice([0, 0, 1, 2])))
    demands = {pair: level * chance.random() ** 3 for pair in network.shares(down)}

    def rate(link, source):
        return network.load(down, (int(link), int(source != network.cables[int(link)].ends[0])), demands)

    groups, bounds, loads = priced(network, rate, down)
    own = groups.own_loads(LIMIT, spare=False).needs(loads, names(down))
    needs = bounds.needs(loads, names(down))
    least = {
        each: max(found[each].least for found in (own, needs) if each in found) for each in {*own, *needs}
    }
    members = sorted(NONE.union(*groups.with_spares))
    asleep = sleepers_within(least, chance.sample(members, len(members)), names(down))
    off = frozenset(map(int, asleep))
    assert not off & down
    assert network.fits_as_well(off, down, demands, LIMIT)
    assert survives(network, off, down, demands)
    assert bounds.excesses(loads, names(off), names(down)) == []
    seen["asleep with links down"] += bool(off and down)
    for more in chance.sample(members, min(4, len(members))):
        further = off | {int(more)} - down
        if groups.fallen(names(further | down)) != groups.fallen(names(down)):
            continue
        excesses, is_safe = (
            bounds.excesses(loads, names(further), names(down)),
            survives(network, further, down, demands),
        )
        assert is_safe or excesses != []
        seen["unknown" if excesses is None else f"safe {is_safe}, said {not excesses}"] += 1
    return +seen


@pytest.mark.parametrize("first", range(0, 60, 20))
def test_the_members_asked_for_survive_any_failure_and_fewer_are_never_called_safe_wrongly(first):
    seen = sum(map(run, range(first, first + 20)), Counter())
    assert seen.keys() >= {"asleep with links down", "safe False, said False", "unknown"}


def network_of(*groups):
    """Each has its ends, its members of capacity 1, and perhaps a risk for each."""
    return Network(
        [
            Cable(tuple(ends), (1, 1), (1, 1), (1, 1), f"g{number}", risks[member : member + 1])
            for number, (ends, size, *risks) in enumerate(groups)
            for risks in [tuple(risks)]
            for member in range(size)
        ]
    )


def needed(network, rates, down=NONE):
    """By each group's first member. ``rates`` are of single links, both ways."""
    _, bounds, loads = priced(network, lambda link, _: rates.get(int(link), 0), down)
    return {min(map(int, each)): need.least for each, need in bounds.needs(loads, names(down)).items()}


TRIANGLE = network_of(("ab", 4), ("bc", 4), ("ac", 1))


def test_a_single_links_loss_is_priced():
    assert needed(TRIANGLE, {8: 0.9, 0: 0.3, 4: 1.2}) == {0: 2, 4: 3}


def test_a_group_that_could_fall_still_holds_its_load_after_the_loss_of_one_of_several_members():
    network = network_of(("ab", 4), ("bc", 9), ("ac", 9))
    assert needed(network, {0: 1.1, 4: 4.1, 13: 4.1})[0] == 3
    assert needed(network, {0: 0.7, 4: 4.1, 13: 4.1})[0] == 1


def test_a_price_on_the_lighter_of_two_parallel_links_counts_their_mean():
    network = network_of(("ab", 4), ("bc", 4), ("ac", 1, "x"), ("ac", 1, "x"))
    assert needed(network, {8: 1, 9: 0.2}) == needed(network, {8: 0.2, 9: 1}) == {0: 2, 4: 2}
    three = network_of(("ab", 4), ("bc", 4), *[("ac", 1, "x")] * 3)
    assert [needed(three, {8: 1, 9: 1, 10: 1} | {light: 0.1})[0] for light in (8, 9, 10)] == [3, 3, 3]


def test_excesses_name_the_failure_the_members_that_it_leaves_and_their_load():
    _, bounds, loads = priced(TRIANGLE, lambda link, _: {"8": 0.9, "0": 1.5}.get(link, 0))
    found = bounds.excesses(loads, names({2}), names({3}))
    assert [(each.condition.failure, each.condition.members, each.share) for each in found] == [
        *[("a member", 1, pytest.approx(1.5))] * 2,
        *[("link 8", 2, pytest.approx(1.2))] * 2,
    ]
    # Sleep adds nothing to a group in which nothing sleeps.
    assert bounds.excesses(loads, NONE, names({2, 3})) == []


def test_the_fall_of_a_group_without_a_spare_counts_even_on_a_link_that_is_in_no_group():
    _, bounds, loads = priced(TRIANGLE, lambda link, _: {"8": 0.9, "0": 0.3}.get(link, 0))
    assert {
        (each.condition.failure, each.condition.direction.link)
        for each in bounds.excesses(loads, names({1, 2, 3}), NONE)
    } == {
        ("a member of g0", "8"),
        ("link 8", "0"),
    }


def test_only_members_with_others_to_spare_in_the_same_risks_can_be_down_without_new_prices():
    groups = Groups(weighted_topology(network_of(("ab", 3), ("bc", 4, "x", "x", "y", "y"), ("ac", 1))))
    assert groups.near_falling(names({0, 3, 7})) == names({3, 7})
    assert groups.near_falling(names({0, 1})) == names({0, 1})


def test_a_groups_fall_must_fit_with_a_link_that_is_down_and_after_its_return():
    network = network_of(("ab", 4), ("bc", 9), ("ac", 1), ("ac", 1))
    assert needed(network, {0: 0.7, 4: 4.1, 13: 0.45, 14: 0.45})[0] == 1
    assert needed(network, {0: 0.7, 4: 4.1, 13: 0.9}, down={14})[0] == 2
    assert run(831)
    # Once ad is back, half of what ab carried would join the load on bd.
    square = network_of(("ab", 4), ("bc", 9), ("ac", 9), ("bd", 4), ("ad", 1))
    assert needed(square, {0: 0.5, 4: 4.1, 13: 4.1, 22: 0.2}, down={26})[0] == 1
    assert needed(square, {0: 0.5, 4: 4.1, 13: 4.1, 22: 0.79}, down={26})[0] == 2


def test_following_the_load_keeps_a_member_beside_each_card_and_each_parent():
    topology = Topology(
        [Link("a", "b", 10, id=card, lag="g", source_card=card) for card in "wxyz"]
        + [Link("a", "c", 10, source_card="w")]
    )
    cards = tuple(Card("a", card, 1, parent="slot") for card in "wxy")
    groups, promise = Groups(topology), Promise(Envelope(0.01), "ecmp", True)
    loads = np.ones(len(groups.size))
    for listed, asleep in (((), ["z", "y"]), (cards, ["y", "x"])):
        asked = {
            "request": Request(topology, promise, Settings(cards=listed)),
            "limit": LIMIT,
            "loads": loads,
        }
        needs = (
            Prover().answer(WhatGroupsNeed(grounds="", down=NONE, renews=None, **asked)).needs(loads, NONE)
        )
        assert sleepers_within({each: need.least for each, need in needs.items()}, "zyxw", NONE) == asleep
    assert groups.near_falling(frozenset("x")) == {"x"}
