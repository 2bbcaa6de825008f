"""``mmcfs explain``: each reason is the true one, by the oracle."""

import pytest
from support.ecmp_oracle import network_with_groups, random_network
from support.networks import weighted_topology
from support.project import STORED

from mmcfs_daemon import plan
from mmcfs_daemon.planning.explanation import Explainer
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.plans.plan import promise_of
from mmcfs_daemon.plans.settings import Settings

# A group of four, and a stub behind a bundle of two.
LINKS = "id,source,target,capacity,weight,lag\n" + "".join(
    [*(f"ab{number},a,b,10G,1,g\n" for number in (1, 2, 3, 4)), "bc1,b,c,100G,1,\n", "bc2,b,c,1G,5,\n"]
)


def explained(network, **arguments):
    topology = weighted_topology(network)
    found = plan(topology, max_utilization=network.max_utilization, **arguments)
    problem = Problem(topology, promise_of(found), Settings(max_utilization=network.max_utilization))
    explainer = Explainer(problem, found.order, lambda _: None)
    asleep = frozenset(map(int, found.asleep))
    for link in set(range(found.links)) - asleep:
        yield asleep | {link}, explainer.explain(str(link))


@pytest.mark.parametrize("survive", [False, True])
@pytest.mark.parametrize("make", [random_network, network_with_groups])
def test_the_demands_are_covered_and_overload_the_link_that_is_named(make, survive):
    overloads = 0
    for network in (make(seed, 0.3, max_utilization=0.8) for seed in range(6)):
        for off, why in explained(network, alpha=0.3, routing="ecmp", survive=survive):
            lost = network.failures(off)[why.failure] if why.failure else frozenset()
            assert why.cause in ("cut", "overload")
            assert (network.shares(off | lost).keys() != network.shares(lost).keys()) == (why.cause == "cut")
            if why.cause == "overload" and "ECMP" in why.reason:
                demands, overloads = {each[:2]: each[2] for each in map(_fields, why.demands)}, overloads + 1
                for arc in network.arcs:
                    assert network.load(frozenset(), arc, demands) <= network.of(arc, "envelope") * 1.000001
                on_it = max(
                    network.load(off | lost, arc, demands) / network.of(arc, "capacity")
                    for arc in network.arcs
                    if str(arc[0]) in why.bottleneck
                )
                assert on_it == pytest.approx(why.utilization)
                assert on_it > (1 if lost else 0.8)
    assert overloads


def _fields(demand):
    return demand.source, demand.target, demand.rate


@pytest.mark.parametrize("seed", range(6))
def test_under_the_best_routing_no_link_of_a_proved_plan_could_sleep_too(seed):
    network = random_network(seed, 0.5)
    for off, why in explained(network, alpha=0.5):
        is_cut = network.shares(off).keys() != network.shares(frozenset()).keys()
        assert (why.cause, network.has_detours(off)) == ("cut" if is_cut else "overload", False)
        assert is_cut or why.utilization is None or why.utilization > 1


@pytest.fixture
def planned(mmcfs, write):
    def explain(*flags):
        write("links.csv", LINKS)
        kept = ("--routing", "ecmp", "--may-sleep", "ab[234]", "--may-sleep", "bc?")
        assert mmcfs("plan", "links.csv", *kept, *flags, "-o", "plan.json").status == 0
        return lambda *more: mmcfs("explain", "links.csv", "plan.json", *more)

    return explain


def test_the_failure_the_link_and_the_demands_are_named(planned):
    """0.6 of 40G needs three members, and one to spare."""
    outcome = planned("--alpha", 0.6, "--survive")("ab2")
    assert outcome.said.startswith("ab2 stays awake: if it slept too, after the loss of link ab")
    assert "ECMP could load the group of ab1 from" in outcome.said
    assert "to 120.0%, above its limit of 100%. Demands " in outcome.said
    assert outcome.said.endswith(": 24 Gbit/s")


def test_where_only_members_sleep_a_group_that_is_full_is_named_and_not_the_wish(planned):
    found = planned("--alpha", 0.6, "--members-only")("ab2", "--json").json
    assert (found["cause"], found["utilization"]) == ("overload", pytest.approx(1.2))


def test_without_a_link_the_obstacles_are_ranked(planned):
    explain = planned("--alpha", 0.8)
    ranked = [(each["links"], each["example"]["cause"]) for each in explain("--json").json["obstacles"]]
    assert ranked == [(["ab2", "ab3", "ab4"], "overload"), (["ab1"], "may_sleep"), (["bc1"], "cut")]
    assert explain().said.startswith(
        "What keeps 5 of 6 links awake at alpha 0.8 under ECMP: 3 links ab2, ab3"
    )


def test_a_link_that_sleeps_or_that_nothing_keeps_awake_is_not_given_a_reason(planned, write):
    assert (
        planned("--alpha", 0.8)("bc2").said
        == "bc2 is not awake: it sleeps in this plan, as number 1 of the order."
    )
    explain = planned("--alpha", 0.1, "--previous", write("none.txt", "bc2\n"), "--switch-cost", 9)
    assert explain("ab2", "--json").json["cause"] == "nothing"


@pytest.mark.parametrize(("link", "wish"), [("ab1", "keep_awake"), ("ab2", "min_links"), ("bc", "may_sleep")])
def test_the_wish_that_forbids_it_is_named(mmcfs, link, wish):
    files = STORED / "links-with-delays.csv", STORED / "plan-format-3.json"
    assert mmcfs("explain", *files, link, "--json").json["cause"] == wish


@pytest.mark.parametrize(
    ("flags", "wish"),
    [
        ("--loop-free", "loop_free"),
        ("--max-added-delay 1ms", "max_added_delay"),
        ("--members-only", "members_only"),
    ],
)
def test_so_is_a_wish_about_paths(mmcfs, write, flags, wish):
    rows = "ab,a,b,10G,1,1\nbc,b,c,100G,2,1\ncd,c,d,100G,1,1\nda,d,a,100G,1,1\n"
    square = write("square.csv", f"id,source,target,capacity,weight,delay (ms)\n{rows}")
    wishes = ("--alpha", 0.1, "--routing", "ecmp", "--may-sleep", "ab", *flags.split())
    mmcfs("plan", square, *wishes, "-o", "plan.json")
    assert mmcfs("explain", square, "plan.json", "ab", "--json").json["cause"] == wish


def test_what_cannot_be_explained_is_refused(planned, write):
    explain = planned("--alpha", 0.5)
    assert 'unknown link "ab9"' in explain("ab9").refusal
    write("links.csv", LINKS.replace("ab1,a,b,10G", "ab1,a,b,1G"))
    assert "the plan does not hold here, as mmcfs verify shows" in explain().refusal
    write("plan.json", '{"asleep": ["ab2"]}')
    assert "this names no promise" in explain().refusal
