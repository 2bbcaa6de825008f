"""Prices between any two states, and what follows from them, against the oracle."""

import math
import random
from collections import defaultdict
from dataclasses import replace
from itertools import combinations, pairwise, product

import numpy as np
import pytest
from support.ecmp_oracle import (
    TOLERANCE,
    Cable,
    Network,
    network_with_groups,
    random_network,
    with_delays_and_min_links,
)
from support.networks import promised, weighted_topology

from mmcfs_daemon import Link, Topology
from mmcfs_daemon.network.envelope import Direction, Envelope
from mmcfs_daemon.network.failures import risks_by_link
from mmcfs_daemon.planning.live.prover import Prover
from mmcfs_daemon.planning.planner import make_plan
from mmcfs_daemon.plans.arguments import promise_from
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.plans.settings import Settings
from mmcfs_daemon.proofs.orders import EvenGroups, Order, groups_of
from mmcfs_daemon.proofs.pricing import Pricing
from mmcfs_daemon.proofs.questions import (
    CheckedPlan,
    Relief,
    WhatCountersProve,
    WhatMaySleep,
    even_groups_for,
)
from mmcfs_daemon.proofs.states import MOST_RETURNS
from mmcfs_daemon.routing.shares import WorstCase


def ids(places):
    return frozenset(map(str, places))


def places(links):
    return frozenset(map(int, links))


class Setting:
    def __init__(self, seed, survive=False, routing="ecmp", network=None, **wishes):
        self.chance, self.survive = random.Random(seed), survive
        alpha = None if network else [0.15, 0.3, None][seed % 3]
        most = [1, 0.8][seed // 2 % 2]
        self.oracle = network or (network_with_groups if seed % 2 else random_network)(
            seed, alpha, max_utilization=most
        )
        topology = weighted_topology(self.oracle)
        terms = {"routing": routing, "survive": survive, "router_failures": self.oracle.router_failures}
        promise = promise_from(
            topology, {"alpha": None, "envelope": None, **promised(self.oracle, alpha), **terms}
        )
        self.request = Request(
            topology, promise, Settings(max_utilization=self.oracle.max_utilization, **wishes)
        )
        self.prover, self.about = Prover(), {"grounds": "", "request": self.request}
        self.links = range(len(self.oracle.cables))
        self.arcs = sorted(self.oracle.arcs, key=lambda arc: arc[::-1])

    @property
    def proofs(self):
        return self.prover.proofs_for("", self.request)

    def some(self, most, without=()):
        others = [link for link in self.links if link not in without]
        return frozenset(self.chance.sample(others, self.chance.randint(0, most)))

    def demands(self, *connected_in):
        """Of about the envelope's size, between pairs that have a path."""
        oracle = self.oracle
        pairs = [pair for pair in oracle.pairs if all(pair in oracle.shares(off) for off in connected_in)]
        rates = {pair: self.chance.choice([0, 0, 1, 4]) + 1e-3 for pair in pairs}
        used = max(oracle.load(frozenset(), arc, rates) / oracle.of(arc, "envelope") for arc in oracle.arcs)
        scale = self.chance.choice([0.5, 1, 2, 3]) / (used or 1)
        return {pair: rate * scale for pair, rate in rates.items()}

    def loads(self, off, demands):
        return np.array([self.oracle.load(off, arc, demands) for arc in self.arcs], float)


def lazy_solver(base, most, pairs, gain):
    """Its prices pay for too little, and its traffic is not covered."""
    return WorstCase(pairs, np.full(len(pairs), 1e3), 1e9, np.resize([0.3, -1.0, 0.0], len(most)))


@pytest.mark.parametrize("solver", [None, lazy_solver])
@pytest.mark.parametrize("seed", range(6))
def test_prices_bound_any_traffic_in_one_state_by_its_loads_in_any_other(seed, solver):
    case = Setting(seed)
    proofs, oracle = case.proofs, case.oracle
    model, pricing = proofs.model, Pricing(proofs.model, solver) if solver else proofs.pricing
    for _ in range(4):
        measured, later = case.some(3), case.some(3)
        carrying, (base, target) = (
            proofs.mask_without(ids(later)),
            (pricing.routing(proofs.mask_without(ids(each))) for each in (measured, later)),
        )
        for pair in oracle.shares(measured):
            loads = model.hops.loads(case.loads(measured, {pair: 1}), np.frombuffer(base, np.bool_))
            for rows in (pricing.quick(base, target).rows, pricing.best(base, target)):
                assert (
                    case.loads(later, {pair: 1}) <= model.member_loads(rows @ loads, carrying) + 1e-9
                ).all()
        members, hop_of = (
            model.hops.members(carrying),
            dict(zip(case.arcs, model.hops.of_arc.tolist(), strict=True)),
        )
        for arc in (arc for arc in case.arcs if arc[0] not in later):
            least, most = pricing.least_worst_on(target, hop_of[arc]), pricing.worst_on(target, hop_of[arc])
            assert least / TOLERANCE <= oracle.worst(later, arc) * members[hop_of[arc]] <= most * TOLERANCE
            assert solver or least == pytest.approx(most)


@pytest.mark.parametrize("seed", range(16))
def test_a_state_with_links_down_is_safe_just_if_the_oracle_says_so(seed):
    case = Setting(seed, survive=seed % 4 > 1)
    proofs, oracle = case.proofs, case.oracle
    for _ in range(3 if case.survive else 12):
        asleep = case.some(3, without=(down := case.some(2)))
        # A revision never leaves a group to its members that are down.
        if not any(
            places(group) <= asleep | down and places(group) & asleep and places(group) & down
            for group in proofs.groups.without(())
        ):
            breaches = list(proofs.breaches(ids(asleep), proofs.returns(ids(down), ids(asleep))))
            assert (not breaches) == oracle.is_safe_whichever_return(asleep, case.survive, down), (
                asleep,
                down,
            )


@pytest.mark.parametrize("seed", range(12))
def test_a_revision_is_safe_at_every_step_and_on_the_way_to_it(seed):
    case = Setting(seed, survive=seed % 4 == 3)
    oracle, groups, order = case.oracle, case.proofs.groups, []
    for link in case.chance.sample(case.links, len(case.links)):
        order += [link] * oracle.is_safe(frozenset([*order, link]), case.survive)
    target = Order.under_ecmp([str(link) for link in order], groups)
    for _ in range(3):
        down, barred = case.some(2), case.some(1)
        start = target.only(target.proved_part(ids(order[: case.chance.randint(0, len(order))]) - ids(down)))
        question = WhatMaySleep(
            **case.about, unreliable=ids(down), target=target, start=start, barred=ids(barred)
        )
        found = case.prover.answer(question)
        assert found.order.asleep <= target.asleep - ids(down | barred)
        for count in range(len(found.order.links) + 1):
            asleep = found.order.links[:count]
            for awake in [(), *combinations(found.order.free.intersection(asleep), 1)]:
                assert oracle.is_safe_whichever_return(places(asleep) - places(awake), case.survive, down)
        for count in range(len(start.links) + 1) if found.approach else ():
            assert found.approach.asleep == start.asleep
            assert oracle.is_safe(places(found.approach.links[:count]), case.survive)
        ways = (frozenset(way) for count in range(3) for way in combinations(down, count))
        assert found.worst["ecmp"] * TOLERANCE >= max(
            oracle.utilization(places(found.order.links) | way) for way in ways
        )


@pytest.mark.parametrize("seed", range(12))
def test_under_the_best_routing_a_revision_leaves_room_for_the_traffic_of_the_links_that_are_down(seed):
    case = Setting(seed, routing="best")
    for _ in range(3):
        down = case.some(2)
        target = Order.any_of(ids(case.links))
        found = case.prover.answer(
            WhatMaySleep(**case.about, unreliable=ids(down), target=target, start=Order())
        )
        asleep = places(found.order.links)
        assert asleep.isdisjoint(down)
        assert case.oracle.shares(asleep | down).keys() == case.oracle.shares(down).keys()
        if (
            case.oracle.shares(down).keys() == case.oracle.shares(frozenset()).keys()
            and found.worst["detours"] <= case.oracle.max_utilization
        ):
            assert case.oracle.has_detours(asleep | down)


@pytest.mark.parametrize("pretended", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_failures_are_said_to_fit_only_if_the_real_traffic_would(seed, pretended):
    case = Setting(seed, survive=True)
    for _ in range(3):
        asleep = case.some(2, without=(down := case.some(1)))
        outlook = case.prover.answer(
            WhatCountersProve(**case.about, asleep=ids(asleep), down=ids(down), pretended=pretended)
        )
        for demands in (case.demands(asleep | down) for _ in range(6)):
            if not outlook.excesses(case.loads(down if pretended else asleep | down, demands)):
                assert case.oracle.fits_any_failure(asleep, down, demands)


@pytest.mark.parametrize("seed", range(16))
def test_an_admitted_step_overloads_nothing_whichever_links_return_and_can_stay(seed):
    case = Setting(seed, survive=seed % 4 > 1)
    oracle = case.oracle
    for _ in range(3):
        asleep = case.some(1, without=(down := case.some(1)))
        steps = sorted(case.some(3, without=asleep | down), reverse=True) or [
            min(set(case.links) - asleep - down)
        ]
        state = WhatCountersProve(**case.about, asleep=ids(asleep), down=ids(down), unreliable=ids(down))
        outlook = case.prover.answer(replace(state, steps=tuple(map(str, steps))))
        for demands in (case.demands(asleep | down) for _ in range(5)):
            measured, before = case.loads(asleep | down, demands), asleep
            refused = {excess.condition.step for excess in outlook.excesses(measured)}
            could_stay = not case.prover.answer(state).excesses(measured)
            for step in steps[: min((steps.index(int(each)) for each in refused), default=3)]:
                for lost in (down, frozenset()):
                    assert oracle.shares(before | {step} | lost).keys() == oracle.shares(lost).keys()
                    limits = np.maximum(
                        [oracle.limit(arc) for arc in case.arcs], case.loads(before | lost, demands)
                    )
                    assert (case.loads(before | {step} | lost, demands) <= limits * TOLERANCE).all()
                before |= {step}
                if could_stay and case.survive:
                    assert not case.prover.answer(replace(state, asleep=ids(before))).excesses(
                        case.loads(before | down, demands)
                    )


def worst_by_place(outlook, rates):
    """Each condition's bound over its limit, by step, failure and hop. The hop is None for a cut."""
    arc_of, found = {way: arc for arc, way in enumerate(outlook.directions)}, defaultdict(float)
    # A million times the traffic makes an excess of every condition that it touches.
    for (step, failure, way, _, limit), share in outlook.excesses(1e6 * rates):
        place = step, failure, way and outlook.hops.of_arc[arc_of[way]]
        found[place] = max(found[place], share / 1e6 / limit if way else math.inf)
    return found


@pytest.mark.parametrize("seed", range(24))
def test_each_load_after_each_step_and_failure_is_bounded_by_a_condition_of_its_own(seed):
    """So none hides behind another's excess. Sparing the conditions that a step leaves alone loses none."""
    case = Setting(seed | 1 if seed % 4 else seed, survive=True)
    case.chance.seed(seed)
    oracle, asleep = case.oracle, case.some(1)
    steps = case.chance.sample(sorted(set(case.links) - asleep), 3)
    state = WhatCountersProve(**case.about, asleep=ids(asleep))
    outlooks = [case.prover.answer(replace(state, steps=each)) for each in ((), tuple(map(str, steps)))]
    hop_of = dict(zip(case.arcs, outlooks[0].hops.of_arc.tolist(), strict=True))
    for pair in oracle.shares(asleep):
        bounds = defaultdict(float)
        for outlook in outlooks:
            bounds |= worst_by_place(outlook, case.loads(asleep, {pair: 1}))
        for count in range(len(steps) + 1):
            off, so_far = asleep.union(steps[:count]), [None, *map(str, steps[:count])]
            for failure, lost in oracle.failures(off).items():
                for arc, load in oracle.shares(off | lost).get(pair, {}).items():
                    allowed = max(oracle.of(arc, "capacity"), oracle.worst(lost, arc))
                    places = product(so_far, (None, failure), [hop_of[arc]])
                    assert load / allowed <= max(bounds[each] for each in places) * TOLERANCE


def ring(*cables, share=0.3):
    """Each is its ends, capacity, weight and number of members."""
    return Network(
        [
            Cable(tuple(ends), (size,) * 2, (weight,) * 2, (share * size,) * 2, "g")
            for ends, size, weight, members in cables
            for _ in range(members)
        ]
    )


def test_the_bounds_are_exact_where_only_members_sleep():
    case = Setting(0, survive=True, network=ring(("ab", 10, 1, 4), ("bc", 10, 1, 4), ("ac", 10, 1, 4)))
    outlook = case.prover.answer(WhatCountersProve(**case.about, asleep=ids([0, 1])))
    assert outlook.excesses(case.loads(frozenset([0, 1]), {("a", "b"): 10})) == []
    found = outlook.excesses(case.loads(frozenset([0, 1]), {("a", "b"): 11}))
    assert [(each.condition.failure, each.condition.direction, each.share) for each in found] == [
        ("link 2", Direction("3", "a"), pytest.approx(1.1)),
        ("link 3", Direction("2", "a"), pytest.approx(1.1)),
    ]
    assert outlook.use_of_envelope(case.loads(frozenset([0, 1]), {("a", "b"): 18})).max() == pytest.approx(
        1.5
    )


def test_the_smallest_member_of_a_group_sets_its_bound():
    network = ring(("ab", 10, 1, 2), ("ab", 4, 1, 1))
    case = Setting(0, network=network)
    outlook = case.prover.answer(WhatCountersProve(**case.about, asleep=frozenset(), steps=("0",)))
    (excess,) = outlook.excesses(case.loads(frozenset(), {("a", "b"): 9}))
    assert excess == (("0", None, Direction("2", "a"), 2, 1), pytest.approx(4.5 / 4))


@pytest.mark.parametrize(("rate", "is_safe"), [(18, True), (18.1, False)])
def test_live_loads_may_make_a_failure_as_bad_as_covered_traffic_can_and_no_worse(rate, is_safe):
    """With ac lost, ab gets all that a sends to c, and covered traffic can put 18 on it."""
    case = Setting(0, survive=True, network=ring(("ab", 10, 1, 1), ("bc", 50, 1, 1), ("ac", 50, 1, 1)))
    outlook = case.prover.answer(WhatCountersProve(**case.about, asleep=frozenset()))
    assert (not outlook.excesses(case.loads(frozenset(), {("a", "c"): rate}))) == is_safe


def test_a_state_is_excused_only_what_the_links_that_are_down_do_by_themselves():
    """Without ac, covered traffic puts 21 on the two members of ab, and without one of those on the other."""
    proofs = Setting(0, network=ring(("ab", 10, 1, 2), ("bc", 50, 1, 1), ("ac", 50, 1, 1))).proofs
    down = [proofs.mask_without({"3"})]
    assert (list(proofs.breaches((), down)), bool(list(proofs.breaches({"0"}, down)))) == ([], True)
    returns = proofs.returns(frozenset("3"))
    assert (
        proofs.worst_utilization((), returns)
        == proofs.worst_utilization((), returns[::-1])
        == pytest.approx(1.05)
    )


def test_no_step_adds_to_an_overload_that_the_links_that_are_down_would_excuse():
    case = Setting(0, network=ring(("ab", 10, 1, 2), ("bc", 50, 1, 1), ("ac", 50, 1, 1)))
    outlook = case.prover.answer(WhatCountersProve(**case.about, asleep=ids([]), down=ids([3]), steps=("0",)))
    assert outlook.excesses(case.loads(frozenset([3]), {("a", "c"): 10.2}))


def test_a_shared_risk_is_checked_while_only_some_of_its_links_carry():
    cables = ring(("ab", 10, 1, 4)).cables
    network = Network(
        [cable._replace(risks=("pole", "duct")[: 2 * (place < 3)]) for place, cable in enumerate(cables)]
    )
    proofs = Setting(0, survive=True, network=network).proofs
    scenarios = proofs.scenarios(proofs.mask_without(()), proofs.mask_without({"0"}))
    assert {each.failure: each.carrying.sum() for each in scenarios} == {
        None: 3,
        "link 1": 2,
        "link 2": 2,
        "link 3": 2,
        "risk duct": 1,
        "risk pole": 1,
    }


@pytest.mark.parametrize(("wary", "refused"), [(False, ["1"]), (True, ["1", "4"])])
def test_no_step_surely_trips_the_guard_and_after_a_surge_none_may(wary, refused):
    case = Setting(0, network=ring(("ab", 10, 1, 3), ("bc", 10, 1, 1), ("ac", 10, 1, 1)))
    loads, found = case.loads(frozenset([0]), {("a", "b"): 8.5, ("a", "c"): 4.5, ("b", "c"): 4}), []
    for step in ("1", "4"):
        question = WhatCountersProve(**case.about, asleep=ids([0]), steps=(step,), guard_limit=0.8, wary=wary)
        found += {excess.condition.step for excess in case.prover.answer(question).excesses(loads)}
    assert found == refused


def test_relief_wakes_only_what_adds_to_the_direction():
    two_triangles = [(ends, 10, 1, 1) for ends in ("ab", "bc", "ac", "cd", "de", "ce")]
    case = Setting(0, network=ring(*two_triangles))
    order = Order(("0", "4"))
    question = WhatMaySleep(
        **case.about, target=order, start=order, relief=frozenset({Relief(Direction("2", "a"))})
    )
    found = case.prover.answer(question)
    assert (found.order.links, found.approach.links) == (("4",), ("4", "0"))
    assert case.prover.answer(replace(question, relief=frozenset())).order == order


@pytest.mark.parametrize("count", [MOST_RETURNS, MOST_RETURNS + 1])
def test_with_too_many_links_down_nothing_sleeps_and_it_says_why(count):
    case = Setting(0, network=ring(("ab", 10, 1, 2), *((f"a{leaf}", 10, 1, 1) for leaf in "cdefghi")))
    question = WhatMaySleep(
        **case.about, target=Order(("0",)), start=Order(), unreliable=ids(range(2, 2 + count))
    )
    found = case.prover.answer(question)
    assert (found.order.links, "too many to prove" in found.obstacle) == (
        (("0",), False) if count == MOST_RETURNS else ((), True)
    )


@pytest.mark.parametrize("routing", ["best", "ecmp"])
@pytest.mark.parametrize(
    ("wishes", "asleep"), [({}, 2), ({"redundant": True}, 1), ({"min_members": (("*", 3),)}, 0)]
)
def test_a_revision_keeps_the_wishes_on_the_network_that_remains(routing, wishes, asleep):
    case = Setting(0, routing=routing, network=ring(("ab", 10, 1, 4), share=0.1), **wishes)
    question = WhatMaySleep(**case.about, target=Order.any_of("012"), start=Order(), unreliable=ids([3]))
    assert len(case.prover.answer(question).order.links) == asleep


@pytest.mark.parametrize(("down", "asleep"), [([5], 1), ([3, 4], 0)])
def test_under_the_best_routing_a_lost_leaf_is_no_obstacle_and_a_lost_router_in_transit_is(down, asleep):
    cables = ("ab", 10, 1, 3), ("bc", 10, 1, 1), ("ac", 10, 1, 1), ("ad", 10, 1, 1)
    case = Setting(0, routing="best", network=ring(*cables))
    found = case.prover.answer(
        WhatMaySleep(**case.about, target=Order.any_of("0"), start=Order(), unreliable=ids(down))
    )
    assert (len(found.order.links), bool(found.obstacle)) == (asleep, not asleep)


@pytest.mark.parametrize(
    ("other", "rate", "is_even"),
    [
        ({}, 7, True),
        ({"capacity": 20}, 7, False),
        ({"reverse_capacity": 20}, 7, False),
        ({"risks": ("duct",)}, 7, False),
        ({}, 9, False),
    ],
)
def test_a_group_is_even_only_if_no_proof_can_tell_its_members_apart(other, rate, is_even):
    one = Link("a", "b", 10, id="one", lag="g")
    topology = Topology(
        [
            one,
            replace(one, source="b", target="a", id="two", **other),
            Link("a", "b", 10, risks=("duct",)),
            Link("b", "c", 10, id="far", lag="g"),
        ]
    )
    assert groups_of(topology) == [{"one", "two"}, {"far"}]
    found = EvenGroups(topology, Envelope.of({Direction("one", "a"): rate}), 0.8, risks_by_link(topology))
    assert found.without(["one"]) == [{"one", "two"}] * is_even + [{"far"}]
    assert Order.under_ecmp(["one"], found).free == ({"one"} if is_even else set())
    assert Order.under_ecmp(["one", "two", "far"], found).free == set()


def test_two_orders_share_only_what_both_can_reach():
    one, other = Order(("a", "m", "b", "c"), frozenset("m")), Order(("b", "a", "c", "m"), frozenset("m"))
    assert one.shared_part(other, "abcm") == set("abcm")
    assert one.shared_part(other, "abm") == set("ab")
    assert one.shared_part(other, "acm") == one.shared_part(other, "bcm") == set()
    assert not one.proves("ax")


def test_an_order_that_follows_another_keeps_its_place_and_what_is_free():
    joined = Order(("a", "m"), frozenset("m")).then(Order(("n", "b"), frozenset("n")))
    assert joined == Order(("a", "m", "n", "b"), frozenset("mn"))


def test_arcs_of_opposite_directions_are_no_members_of_one_group():
    arcs = [Link("a", "b", 10, id="there", lag="g"), Link("b", "a", 10, id="back", lag="g")]
    assert groups_of(Topology(arcs, directed=True)) == [{"there"}, {"back"}]


@pytest.mark.parametrize(("routing", "is_free"), [("best", True), ("ecmp", False)])
def test_only_under_the_best_routing_may_a_plans_single_links_wake_in_any_order(routing, is_free):
    case = Setting(0, routing=routing, network=ring(("ab", 10, 1, 1), ("bc", 10, 1, 1), ("ac", 10, 1, 1)))
    checked = CheckedPlan.of(case.request, make_plan(case.request.topology, case.request.promise, Settings()))
    assert (len(checked.order.links), bool(checked.order.free), bool(checked.detour_loads)) == (
        1,
        is_free,
        is_free,
    )
    question = WhatMaySleep(**case.about, target=checked.order, start=Order(), unreliable=frozenset("1"))
    assert (checked.unreliable, case.prover.answer(question).unreliable) == (set(), {"1"})


@pytest.mark.parametrize("wish", [{"loop_free": True}, {"max_added_delay": 0.002}], ids=str)
def test_a_revision_and_the_way_to_it_keep_the_wishes_about_paths(wish):
    def keeps_it(oracle, order, down):
        states = [places(order[:step]) for step in range(len(order) + 1)]
        return not any(
            oracle.can_loop(before | down, after | down)
            if "loop_free" in wish
            else oracle.added_delay(after, down) > 2
            for before, after in pairwise(states)
        )

    slept = 0
    for seed in range(30):
        case = Setting(seed, network=with_delays_and_min_links(random_network(seed, 0.1), seed), **wish)
        order = Order(tuple(map(str, case.chance.sample(case.links, len(case.links)))))
        down, start = case.some(1), Order(tuple(order.links[:3]))
        found = case.prover.answer(
            WhatMaySleep(
                **case.about, unreliable=ids(down), barred=ids(order.links[:1]), target=order, start=start
            )
        )
        slept += len(found.order.links)
        assert keeps_it(case.oracle, found.order.links, down)
        assert keeps_it(case.oracle, found.order.links, frozenset())
        assert keeps_it(case.oracle, found.approach.links if found.approach else (), frozenset())
    assert slept > 10


@pytest.mark.parametrize(("min_links", "asleep"), [(1, 1), (2, 0)])
def test_under_the_best_routing_no_detour_leads_over_a_group_that_has_fallen(min_links, asleep):
    single, member = (Cable(tuple(ends), (10, 10), (1, 1), (1, 1)) for ends in ("ac", "ab"))
    members = [member._replace(lag="g", min_links=min_links)] * 2
    case = Setting(0, routing="best", network=Network([single, single._replace(ends=("b", "c")), *members]))
    question = WhatMaySleep(**case.about, target=Order.any_of("0"), start=Order(), unreliable=ids("2"))
    assert len(case.prover.answer(question).order.links) == asleep


@pytest.mark.parametrize("seed", range(8))
def test_members_on_different_cards_are_free_only_where_waking_them_is_safe(seed):
    chance, groups = random.Random(seed), network_with_groups(seed, 0.15).cables
    cables = [cable._replace(risks=(chance.choice("wxyz"),)) for cable in (*groups, *groups[:4])]
    case = Setting(seed, survive=True, network=Network(cables))
    down, target = case.some(1), Order(tuple(map(str, chance.sample(case.links, len(case.links)))))
    target = Order.under_ecmp(target.links[: len(cables) // 2], case.proofs.groups)
    question = WhatMaySleep(
        **case.about, unreliable=ids(down), target=target, start=Order(), barred=frozenset("?")
    )
    order = case.prover.answer(question).order
    assert order.links
    for awake in (places(some) for count in range(3) for some in combinations(order.free, count)):
        assert case.oracle.is_safe_whichever_return(places(order.links) - awake, True, down)


def test_a_group_is_even_while_it_outlasts_the_loss_of_each_card():
    links = [Link("a", "b", 10, id=card + port, lag="g", source_card=card) for card in "xy" for port in "12"]
    topology, promise = Topology(links), Promise(Envelope(0.1), "ecmp", survive=True)
    groups = even_groups_for(Request(topology, promise, Settings()))
    assert Order.under_ecmp(["x1", "y1"], groups).free == {"x1", "y1"}
    assert Order.under_ecmp(["x1", "x2"], groups).free == set()
    assert Order.under_ecmp(["x1"], groups, down=frozenset({"x2"})).free == set()
    returns = Prover().proofs_for("", Request(topology, promise, Settings())).returns
    assert [len(returns(frozenset({"x1"}), asleep)) for asleep in (["y1"], ["x2"])] == [1, 2]
    groups = even_groups_for(Request(topology, replace(promise, survive=False), Settings()))
    assert Order.under_ecmp(["x1", "x2"], groups).free == {"x1", "x2"}


def test_the_loss_of_a_card_wakes_no_more_members_than_the_next_loss_needs():
    links = [
        Link("hub", f"leaf{leaf}", 10, id=f"{leaf}{card}", lag="g", source_card=card)
        for leaf in range(MOST_RETURNS + 1)
        for card in "wxyz"
    ]
    request = Request(Topology(links), Promise(Envelope(0.1), "ecmp", survive=True), Settings())
    on = {card: [link.id for link in links if link.source_card == card] for card in "wxyz"}
    target = Order.under_ecmp(on["y"] + on["z"], even_groups_for(request))
    question = WhatMaySleep(
        grounds="", request=request, unreliable=frozenset(on["w"]), target=target, start=target
    )
    assert Prover().answer(question).order == Order(tuple(on["y"]), frozenset(on["y"]))
