"""The routers' limit on equal-cost paths: in plans, verdicts, revisions and the daemon's doubts."""

import random
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from support import cycles
from support.ecmp_oracle import Cable, Network, network_with_groups, random_network
from support.networks import weighted_topology
from support.wish_cases import Case, off

from mmcfs_daemon import InputError, plan, verify
from mmcfs_daemon.config.pinned_plans import serves_as_it_is
from mmcfs_daemon.control.plan_book import PlanBook
from mmcfs_daemon.control.rules import PlanKey
from mmcfs_daemon.control.state import Absence, Followed, Priced, State
from mmcfs_daemon.control.weights import blind_spots, differences
from mmcfs_daemon.network.envelope import Envelope, Following
from mmcfs_daemon.planning.live.prover import Prover
from mmcfs_daemon.plans.plan import promise_of
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.plans.settings import Settings
from mmcfs_daemon.proofs.groups import Groups
from mmcfs_daemon.proofs.orders import Order
from mmcfs_daemon.proofs.questions import CheckedPlan, WhatGroupsNeed, WhatMaySleep, even_groups_for


def cable(ends, weight=1, lag=None, alpha=0.6, capacity=10):
    return Cable(tuple(ends), (capacity,) * 2, (weight,) * 2, (alpha * capacity,) * 2, lag)


# Only once ad sleeps do a and d have two ways to each other.
DIAMOND = Network([cable("ad", 3), cable("ab", 4), cable("bd", 6), cable("ac", 5), cable("cd", 5)])
# The corners have two ways to each other anyway. Cables 0 to 2 are a group, and 3 and 4 are routed.
SQUARE = Network(
    [*[cable("ab", lag="g", alpha=0.2)] * 3, *(cable(ends, alpha=0.2) for ends in ("bc", "bc", "cd", "ad"))]
)


def test_the_diamond_that_is_proved_at_90_percent_carries_120_with_one_path():
    topology, only_ad = weighted_topology(DIAMOND), {"alpha": 0.6, "routing": "ecmp", "may_sleep": ["0"]}
    found = plan(topology, **only_ad)
    assert (found.asleep, found.ecmp_utilization) == (("0",), pytest.approx(0.9))
    assert DIAMOND.utilization({0}) == pytest.approx(0.9)
    assert Network(DIAMOND.cables, most_paths=1).utilization({0}) == pytest.approx(1.2)
    assert verify(topology, found, max_paths=1).problems == (
        "once 0 sleeps, a has 2 equal-cost next hops towards d, more than the 1 of max_paths",
    )
    assert [plan(topology, **only_ad, max_paths=most).asleep for most in (1, 2)] == [(), ("0",)]
    assert not verify(topology, replace(found, max_paths=1))


@pytest.mark.parametrize("members_only", [False, True])
@pytest.mark.parametrize(
    "beside", [[cable("ad", 3, "g")] * 2, [cable("ad", 4), cable("ad", 3)]], ids=["group", "routed"]
)
def test_a_split_that_only_a_failure_widens_counts_with_survive(beside, members_only):
    topology = weighted_topology(Network([*beside, *DIAMOND.cables[1:]]))
    promise = {
        "alpha": 0.1,
        "routing": "ecmp",
        "survive": True,
        "may_sleep": ["0"],
        "members_only": members_only,
    }
    wide, narrow = (plan(topology, **promise, max_paths=most) for most in (2, 1))
    assert (wide.asleep, narrow.asleep, narrow.optimal) == (("0",), (), True)
    assert (
        verify(topology, wide, max_paths=1)
        .problems[0]
        .startswith("once 0 sleeps and after the loss of link 1")
    )
    assert verify(topology, wide, max_paths=1, survive=False)


def tied_case(seed):
    """Its limit is just what the full network needs, or with members only sometimes less."""
    case = Case(seed, loop_free=False, max_added_delay=None)
    states = {frozenset(), *(case.oracle.failures(frozenset()).values() if case.survive else ())}
    needed = max(max(case.oracle.next_hops(state).values()) for state in states)
    case.wishes["max_paths"] = max(needed - (case.wishes["members_only"] and not case.survive), 1)
    return case


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 27, 29])
def test_the_plan_is_the_best_within_the_limit_and_holds_on_routers_that_have_it(seed):
    case = tied_case(seed)
    case.check(found := case.plan())
    assert (len(found.asleep), found.optimal) == (case.most_asleep(), True)
    oracle = case.oracle
    real = Network(
        oracle.cables, oracle.directed, oracle.max_utilization, oracle.router_failures, found.max_paths
    )
    assert real.is_safe(off(found.asleep), case.survive)


@pytest.mark.parametrize("wishes", [{}, {"members_only": True, "survive": True}], ids=str)
def test_a_full_network_beyond_the_limit_is_refused_with_what_can_be_promised(wishes):
    with pytest.raises(
        InputError, match=r"with every link awake, . has 3 .* max_paths to 3, or ask for members_only"
    ):
        plan(weighted_topology(SQUARE), 0.2, routing="ecmp", max_paths=2, **wishes)


def test_there_only_members_of_groups_sleep_and_it_says_so(caplog):
    topology = weighted_topology(Network([*SQUARE.cables, cable("de"), cable("de")]))
    assert plan(topology, 0.2, routing="ecmp", members_only=True, max_paths=1).asleep == ("1", "2")
    assert "only members of groups sleep" in caplog.text
    # Its own split is narrower, but where the measured traffic went is not known.
    (problem,) = verify(topology, ["3"], alpha=0.2, routing="ecmp", max_paths=2).problems
    assert problem.startswith("with every link awake")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--max-paths", 2), "add routing ecmp"),
        (("--routing", "ecmp", "--max-paths", 0), "a whole number from 1"),
    ],
)
def test_a_limit_that_means_nothing_is_refused(mmcfs, ring, flags, cause):
    assert cause in mmcfs("plan", ring, "--alpha", 0.5, *flags).refusal


def test_a_pinned_plan_must_keep_the_configs_limit_and_the_config_the_plans():
    topology = weighted_topology(DIAMOND)
    found = plan(topology, 0.6, routing="ecmp", may_sleep=["0"], max_paths=2)
    lower, same, none = (
        Request(topology, promise_of(found), Settings(max_paths=each)) for each in (1, 2, None)
    )
    assert (serves_as_it_is(found, lower), serves_as_it_is(found, same)) == (False, True)
    with pytest.raises(InputError, match="max_paths: 2"):
        serves_as_it_is(found, none)


def revision(network, survive, most_paths, down):
    topology = weighted_topology(network)
    request = Request(topology, Promise(Envelope(0.1), "ecmp", survive), Settings(max_paths=most_paths))
    links = random.Random(len(down)).sample([link.id for link in topology.links], len(topology.links))
    target, unreliable = Order.under_ecmp(links, even_groups_for(request)), frozenset(map(str, down))
    return Prover().answer(
        WhatMaySleep(grounds="", request=request, unreliable=unreliable, target=target, start=Order())
    )


@pytest.mark.parametrize("seed", range(10))
def test_a_revision_knows_each_routers_widest_split_and_keeps_to_the_limit(seed):
    network, survive = (network_with_groups if seed % 2 else random_network)(seed, 0.1), seed % 4 < 2
    down = random.Random(seed).sample(range(len(network.cables)), 1 + seed % 3 // 2)
    ways = [frozenset(way) for count in range(3) for way in combinations(down, count)]
    for most_paths in (None, 1, 2, 3):
        found, widest = revision(network, survive, most_paths, down), dict.fromkeys(network.nodes, 1)
        steps = [off(found.order.links[: step + 1]) for step in range(len(found.order.links))]
        for state in {
            each for step in steps for way in ways for each in network.routes_relied_on(step, survive, way)
        }:
            widest = {
                router: max(count, widest[router]) for router, count in network.next_hops(state).items()
            }
        assert {each.router: each.paths for each in found.splits} == {
            r: n for r, n in widest.items() if n > 1
        }
        assert max(widest.values()) <= (most_paths or 99)


def test_links_that_are_down_and_make_a_split_too_wide_are_an_obstacle():
    network = Network([*DIAMOND.cables, *[cable("de", lag="g")] * 2])
    assert revision(network, False, 2, [0]).order.links
    found = revision(network, False, 1, [0])
    assert not found.order.links
    assert "while some links are down, a has 2 equal-cost next hops" in found.obstacle


def test_following_the_load_lets_no_group_fall_into_too_wide_a_split():
    topology = weighted_topology(
        Network([each._replace(lag="g") for each in DIAMOND.cables for _ in range(3)])
    )
    loads, group = np.full(len(Groups(topology).size), 0.1), frozenset("012")

    def answer(most_paths, down=frozenset()):
        request = Request(topology, Promise(Envelope(0.01), "ecmp", True), Settings(max_paths=most_paths))
        asked = {"unreliable": down, "down": down, "limit": 0.8, "renews": None, "loads": loads}
        return Prover().answer(WhatGroupsNeed(grounds="", request=request, **asked))

    assert [answer(most).needs(loads, frozenset())[group].least for most in (2, 1)] == [1, 2]
    assert ({each.router for each in answer(None).splits} >= {"a", "d"}, answer(1).splits) == (True, [])
    assert "more than the 1 of max_paths" in answer(1, group).obstacle
    state = State(followed=Followed(prices={Absence(): Priced(None, answer(None), 0.0)}))
    following = Promise(Envelope(0.01), "ecmp", True, follows=Following(3600, 0.2))
    assert PlanBook(cycles.rules(), {}, {}).splits(following, state) == answer(None).splits


class Running:
    """A daemon with its window's plan, on routers that have these limits."""

    def __init__(self, network, limits, alpha, **wishes):
        topology = weighted_topology(network)
        self.rules = cycles.rules(
            links={link.id: link for link in topology.links}, alpha=alpha, settings=Settings(**wishes)
        )
        (self.promise,) = self.rules.schedule.promises
        digest, request = self.rules.request(PlanKey(self.promise), ())
        self.plan = CheckedPlan.of(request, plan(topology, alpha, routing="ecmp", **wishes))
        self.book = PlanBook(self.rules, {digest: self.plan}, {})
        self.readings = {
            link.id: cycles.reading(path_limits=(limits.get(link.source), limits.get(link.target)))
            for link in topology.links
        }

    def differences(self, promise, state=State()):  # noqa: B008
        return list(differences(self.readings, self.rules, self.book.splits(promise, state)))


@pytest.mark.parametrize("max_paths", [None, 8])
def test_a_router_whose_limit_is_too_low_for_the_plan_differs_from_the_topology(max_paths):
    run = Running(DIAMOND, {"a": 1, "b": 1, "c": 1, "d": 2}, 0.6, may_sleep=("0",), max_paths=max_paths)
    (difference,) = run.differences(run.promise)
    assert difference.startswith("a uses at most 1 equal-cost path, and the proof needs more: once 0 sleeps")
    assert difference.endswith("raise that limit to 2, or set planning.max_paths: 1")


def test_once_the_window_has_closed_the_plan_counts_only_while_its_links_are_off():
    run = Running(DIAMOND, {"a": 1}, 0.6, may_sleep=("0",))
    assert run.differences(None, State(plan=run.plan)) == []
    assert run.differences(
        None, State(plan=run.plan, sleepers={"0": replace(cycles.asleep("bc"), link=run.rules.links["0"])})
    )


def test_a_revision_counts_before_any_link_sleeps_by_it():
    run = Running(Network([*DIAMOND.cables, *[cable("de", lag="g")] * 3]), {"a": 1}, 0.6, members_only=True)
    assert (len(run.plan.order.links), run.differences(run.promise)) == (1, [])
    asked = {"grounds": run.plan.grounds, "request": run.rules.request(PlanKey(run.promise), ())[1]}
    question = WhatMaySleep(**asked, unreliable=frozenset("0"), target=run.plan.order, start=Order())
    run.book = PlanBook(run.rules, {}, {question: Prover().answer(question)})
    assert len(run.differences(run.promise)) == 1


def test_members_of_groups_sleep_whatever_the_limit():
    run = Running(SQUARE, dict.fromkeys("abcd", 1), 0.2, may_sleep=("1", "2"))
    assert (len(run.plan.order.links), run.differences(run.promise)) == (2, [])


@pytest.mark.parametrize(("max_paths", "warnings"), [(None, 1), (2, 0)])
def test_a_limit_that_matters_and_cannot_be_seen_is_a_blind_spot(max_paths, warnings):
    run = Running(DIAMOND, {"a": 2}, 0.6, may_sleep=("0",), max_paths=max_paths)
    unseen = blind_spots(run.readings, run.rules, run.plan.splits)
    assert sum("limit on equal-cost paths of d," in each for each in unseen) == warnings


def test_suggest_compares_only_the_kinds_of_plan_that_the_limit_allows(mmcfs, write):
    rows = (f"{each.ends[0]},{each.ends[1]},10G,{each.weight[0]}\n" for each in DIAMOND.cables)
    write("links.csv", "source,target,capacity,weight\n" + "".join(rows))
    hours = (f"2026-01-0{5 + hour // 24}T{hour % 24:02}:00Z,1G\n" for hour in range(96))
    write("traffic.csv", "time,a>d\n" + "".join(hours))
    keys = "topology: links.csv\nschedule: []\nsimulation: {traffic: traffic.csv}\n"
    keys += "planning: {routing: ecmp, max_paths: 1}"
    done = mmcfs("suggest", write("c.yaml", keys), "--envelopes", "e", "--json")
    assert list(done.json["compared"]) == ["plain", "redundant"]
    assert (
        "left failure-proof plans out of the comparison: with every link awake and after the loss" in done.err
    )
