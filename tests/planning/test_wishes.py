"""What operators ask of a plan: each wish and every mix of them, against brute force."""

import json
import random
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import exact_oracle, oracle
from support.networks import alphas, any_small_network, awake_in, mesh, topology

from mmcfs_daemon import InputError, Topology, plan, read_plan, verify
from mmcfs_daemon.planning.auto import pieces

WISHES = ("redundant", "keep_awake", "min_members", "max_utilization", "objective", "previous")


class Case:
    """Random values for some wishes, and what they mean in the oracle's terms."""

    def __init__(self, network, alpha, wishes, seed):
        self.links, self.directed = self.network = network
        self.alpha, chance, count = alpha, random.Random(seed), len(self.links)
        self.watts = [chance.choice([0, 2, 9.4, 9.4, 25, 10 * chance.random()]) for _ in self.links]
        self.bundles = defaultdict(list)
        for index, link in enumerate(self.links):
            self.bundles[link[:2] if self.directed else frozenset(link[:2])].append(index)
        named = chance.choice(list(self.bundles.values()))
        values = {
            "redundant": True,
            "keep_awake": [str(link) for link in chance.sample(range(count), 2)],
            "min_members": {"*": chance.randint(0, 2), str(named[-1]): chance.randint(0, len(named))},
            "max_utilization": max(chance.choice([0.6, 0.8, 0.9]), alpha),
            "objective": "power",
            "previous": [str(link) for link in chance.sample(range(count), chance.randint(0, 3))],
        }
        self.options = {wish: values[wish] for wish in wishes}
        if "previous" in wishes:
            self.options["switch_cost"] = chance.choice([0.25, 0.6, 3])

    def allows(self, awake):
        least = self.options.get("min_members", {"*": 0})
        for members in self.bundles.values():
            usual = min(least["*"], len(members)) if len(members) > 1 else 0
            if len(awake.intersection(members)) < least.get(str(members[-1]), usual):
                return False
        return awake >= set(map(int, self.options.get("keep_awake", ()))) and (
            "redundant" not in self.options or oracle.is_redundant(*self.network, awake)
        )

    def cost(self, awake):
        running = sum(self.watts[link] for link in awake) if "objective" in self.options else len(awake)
        asleep = {str(link) for link in range(len(self.links)) if link not in awake}
        return running + self.options.get("switch_cost", 0) * len(
            asleep ^ set(self.options.get("previous", ()))
        )

    def candidates(self):
        share = self.alpha / self.options.get("max_utilization", 1)
        return [awake for awake in oracle.feasible_sets(*self.network, share) if self.allows(awake)]

    def plan(self, **more):
        return plan(topology(*self.network, self.watts), self.alpha, **self.options, **more)


def check_against_brute_force(case):
    candidates = case.candidates()
    least = min(map(case.cost, candidates))
    for method in ("auto", "exact"):
        found = case.plan(method=method)
        assert awake_in(found) in candidates
        assert found.optimal
        assert [found.cost, found.cost_bound, case.cost(awake_in(found))] == pytest.approx(
            [least] * 3, abs=2e-4
        )
        assert found.lower_bound <= min(map(len, candidates))
        assert (
            oracle.busiest_under_detours(*case.network, json.loads(found.to_json()))
            <= found.max_utilization + 1e-9
        )


@pytest.mark.slow
@pytest.mark.parametrize("wish", WISHES)
@settings(max_examples=25)
@given(network=any_small_network(), alpha=alphas, seed=st.integers(0, 999))
def test_each_wish_equals_brute_force(wish, network, alpha, seed):
    check_against_brute_force(Case(network, alpha, [wish], seed))


@pytest.mark.slow
@settings(max_examples=80)
@given(any_small_network(), alphas, st.sets(st.sampled_from(WISHES), min_size=2), st.integers(0, 999))
def test_wishes_combine(network, alpha, wishes, seed):
    check_against_brute_force(Case(network, alpha, wishes, seed))


@pytest.mark.slow
@settings(max_examples=50)
@given(any_small_network(), alphas, st.integers(0, 999))
def test_rounding_honours_kept_links_and_a_highest_utilisation(network, alpha, seed):
    case = Case(network, alpha, ["keep_awake", "max_utilization"], seed)
    found, candidates = case.plan(method="rounding"), case.candidates()
    assert awake_in(found) in candidates
    assert found.lower_bound <= min(map(len, candidates))
    assert found.awake <= max(found.max_utilization / alpha, 2) * found.lower_bound


@pytest.mark.parametrize(
    "wish", [{"redundant": True}, {"min_members": 1}, {"objective": "power"}, {"previous": []}]
)
def test_rounding_says_what_it_cannot_honour(ring, wish):
    with pytest.raises(InputError, match=r"^rounding cannot .*; use method auto or exact$"):
        plan(ring, 0.5, method="rounding", **wish)


@pytest.mark.slow
@settings(max_examples=25)
@given(any_small_network(), alphas, st.integers(0, 999))
def test_the_bound_stays_true_when_levels_are_thinned_out(network, alpha, seed):
    case = Case(network, alpha, ["objective"], seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pieces, "_MOST_LEVELS", 1)
        found = case.plan(time_limit=0.5)
    assert found.cost_bound - 2e-4 <= min(map(case.cost, case.candidates())) <= found.cost + 1e-6


def test_a_large_bundle_with_all_watts_different_is_planned():
    chance = random.Random(1)
    sizes = [chance.uniform(1, 100) for _ in range(40)]
    found = plan(topology([("a", "b", size) for size in sizes], watts=sizes), 0.5, objective="power")
    assert found.cost_bound <= sum(sizes) / 2 * 1.0001 <= found.cost * 1.0001 <= sum(sizes) / 2 * 1.05


@pytest.mark.slow
@settings(max_examples=100)
@given(
    any_small_network(capacities=(64e3, 64e3, 2e6, 10e9, 400e9, 800e9, 800e9), most_links=8),
    st.sampled_from([0.25, 0.5, 0.5, 0.75]),
)
def test_capacities_from_64k_to_800g_in_one_network(network, alpha):
    fewest = exact_oracle.fewest_awake(*network, alpha)
    for method in ("auto", "exact", "rounding"):
        found = plan(topology(*network), alpha, method=method)
        assert exact_oracle.keeps_promise(*network, alpha, awake_in(found))
        assert found.lower_bound <= fewest
        assert found.awake <= max(1 / alpha, 2) * found.lower_bound
        assert method == "rounding" or (found.awake, found.optimal) == (fewest, True)
        assert verify(topology(*network), found.asleep, alpha=alpha)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_full_800g_link_has_no_room_for_64k(method):
    network = topology([("a", "b", 800e9), ("a", "b", 800e9), ("a", "b", 64e3)])
    assert plan(network, 0.5, method=method).awake == 2
    assert not verify(network, ["1", "2"], alpha=0.5)


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("seconds", [0.005, 0.01, 0.02, 0.05])
def test_a_search_that_is_cut_short_claims_no_more_than_it_proved(method, seconds):
    wishes = {"previous": ["0", "1", "2", "3", "4", "5"], "switch_cost": 3}
    network = topology(mesh(9, degree=4, seed=2))
    best, hurried = (
        plan(network, 0.5, method=method, time_limit=limit, **wishes) for limit in (None, seconds)
    )
    assert hurried.cost_bound <= best.cost <= hurried.cost


def test_a_small_change_switches_few_links():
    before = topology(mesh(30, degree=4, seed=3))
    first = plan(before, 0.5)
    assert plan(before, 0.5, previous=first, seed=5).switched == ()
    lost = next(link for link in before.links if link.id not in first.asleep)
    after = Topology(
        replace(link, capacity=link.capacity / 2) if link is lost else link for link in before.links
    )
    near = plan(after, 0.5, previous=first, seed=5)
    assert set(near.switched) == set(near.asleep) ^ set(first.asleep)
    assert len(near.switched) <= 3 < len(first.asleep)


TRIANGLE = """\
id,source,target,capacity,watts
ab1,a,b,10G,5
ab2,a,b,10G,30
ab3,a,b,10G,7
bc,b,c,10G,6
ca,c,a,10G,8
"""


@pytest.mark.parametrize(
    ("flags", "keys", "asleep"),
    [
        ("", "", ["ab2", "ca"]),
        ("--keep-awake ab2 --keep-awake ca", "keep_awake: [ab2, ca]", ["ab3", "bc"]),
        ("--min-members 3", "min_members: 3", ["ca"]),
        ("--min-members ca=1", "min_members: {ca: 1}", ["ab2", "ab3"]),
        ("--max-utilization 0.6", "max_utilization: 0.6", []),
        ("--redundant", "redundant: true", ["ab2", "ab3"]),
        ("--previous old.txt --switch-cost 50", "previous: old.txt, switch_cost: 50", ["ab1"]),
    ],
)
def test_each_wish_is_a_flag_and_a_config_key(mmcfs, write, flags, keys, asleep):
    write("old.txt", "ab1\n")
    arguments = ("plan", write("t.csv", TRIANGLE), "--alpha", 0.5, "--objective", "power", *flags.split())
    summary = mmcfs(*arguments, "-o", "plan.json").out
    found = read_plan("plan.json")
    assert (list(found.asleep), mmcfs("verify", "t.csv", "plan.json").status) == (asleep, 0)
    assert f"{found.watts_saved:g} W" in summary
    window = '{name: w, from: "00:00", to: "00:00", alpha: 0.5}'
    write(
        "c.yaml",
        f"topology: t.csv\nschedule: [{window}]\nplanning: {{objective: power, {keys}}}\n"
        "simulation: {interval_minutes: 720}",
    )
    assert mmcfs("simulate", "c.yaml", "--json").json["plans"]["w"]["asleep"] == asleep


def test_verify_holds_a_plan_to_its_highest_utilisation(mmcfs, ring):
    mmcfs("plan", ring, "--alpha", 0.4, "--max-utilization", 0.9, "-o", "plan.json")
    assert mmcfs("verify", ring, "plan.json", "--alpha", 0.45).status == 0
    assert (
        "to 92.0%, above the plan's limit of 90%" in mmcfs("verify", ring, "plan.json", "--alpha", 0.46).out
    )


def test_a_previous_plan_may_name_links_that_are_gone_and_be_replaced(mmcfs, ring, write):
    outcome = mmcfs("plan", ring, "--alpha", 0.5, "--previous", write("p", "cd\nretired\n"), "-o", "p")
    assert (outcome.status, json.loads(Path("p").read_text())["asleep"]) == (0, ["cd"])
    assert "the topology lacks: retired" in outcome.err
