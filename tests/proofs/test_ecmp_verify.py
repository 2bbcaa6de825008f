"""``verify`` under ECMP: worst cases worked out on paper, and proofs that claim too much."""

import json
import re
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from support.project import STORED

from mmcfs_daemon import InputError, Link, Plan, Topology, plan, read_plan, read_topology, verify
from mmcfs_daemon.envelopes.fitting import fit_envelope
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.network.loads import LoadSeries
from mmcfs_daemon.planning.incumbent import Incumbent
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.planning.verification import verify_proposal
from mmcfs_daemon.plans.plan import Demand
from mmcfs_daemon.plans.plan_file import Proposal
from mmcfs_daemon.plans.promise import Promise
from simulation.traffic.bounds_meter import BoundsMeter

# With ac asleep, a's traffic to c has a detour over d, but shortest paths send it all over the small link ab.
KITE = """\
id,source,target,capacity,weight
ab,a,b,10G,1
bc,b,c,40G,1
ac,a,c,40G,1
ad,a,d,40G,2
dc,d,c,40G,2
"""
# Two sites, each with a pair of routers. The two cables between the sites share a duct.
LADDER = """\
id,source,target,capacity,weight,risks
west,a,b,10G,1,
east,c,d,10G,1,
north,a,c,10G,1,duct
south,b,d,10G,1,duct
cross,a,d,10G,2,
back,b,c,8G,2,
"""


@pytest.fixture
def kite(write):
    return write("kite.csv", KITE)


@pytest.fixture
def saved(write, mmcfs):
    """A plan that survives a failure, and a way to check it with a change."""
    write("ladder.csv", LADDER)
    flags = ("--alpha", 0.25, "--routing", "ecmp", "--survive", "--json")
    document = mmcfs("plan", "ladder.csv", *flags).json

    def check(change=lambda document: None, *flags):
        copy = json.loads(json.dumps(document))
        change(copy)
        return mmcfs("verify", "ladder.csv", write("plan.json", json.dumps(copy)), *flags)

    assert document["asleep"]
    return check


def test_a_list_that_keeps_the_papers_promise_can_overload_under_ecmp(kite, write, mmcfs):
    write("tonight.txt", "ac\n")
    assert mmcfs("verify", kite, "tonight.txt", "--alpha", 0.5).status == 0
    outcome = mmcfs("verify", kite, "tonight.txt", "--alpha", 0.5, "--routing", "ecmp", "--witness", "w.csv")
    assert outcome.status == 1
    assert "FAILED: 1 of 5 links asleep fails at alpha 0.5 under ECMP." in outcome.out
    assert "ECMP may load ab from a to 250.0%, above its limit of 100%" in outcome.out
    verdict = verify(kite, ["ac"], alpha=0.5, routing="ecmp")
    assert [(each.source, each.target, each.rate) for each in verdict.witness] == [
        ("a", "c", pytest.approx(20e9)),
        ("a", "b", pytest.approx(5e9)),
    ]
    assert "ac" not in plan(kite, 0.5, routing="ecmp").asleep


@pytest.mark.parametrize(("lag", "worst"), [("ae1", 0.4), (None, 0.4 * 1.5)])
def test_a_group_is_one_next_hop_and_parallel_links_are_two(lag, worst):
    """Without the group, a third of a's traffic to d crossed cd, and now half of it does."""
    pair = [Link("a", "b", 100, id=f"ab{number}", lag=lag) for number in (1, 2)]
    topology = Topology([*pair, Link("b", "d", 100), Link("a", "c", 100), Link("c", "d", 10)])
    rates = {
        (link.id, end): 4 if link.id == "c-d" else 10
        for link in topology.links
        for end in (link.source, link.target)
    }
    verdict = verify(topology, ["ab2"], envelope=rates, routing="ecmp")
    assert (verdict.ecmp_bottleneck, verdict.ecmp_utilization) == ("c-d", pytest.approx(worst))


def test_the_worst_failure_is_named_and_may_be_a_shared_risk(write):
    ladder = write("ladder.csv", LADDER)
    verdict = verify(ladder, ["cross"], alpha=0.3, survive=True)
    assert (verdict.worst_failure, verdict.failure_bottleneck) == ("risk duct", "back")
    # Covered traffic sends 3G each over north, south and cross, and only back is left for all of it.
    assert (verdict.ok, verdict.failure_utilization) == (False, pytest.approx(9 / 8))
    both = verify(ladder, ["cross", "back"], alpha=0.3, survive=True)
    assert both.problems == ("after the loss of risk duct, nothing leads from c to a",)


def test_a_plan_is_checked_without_a_solver(saved):
    assert "by arithmetic on the plan's detours and its ECMP proof" in saved().out
    program = "import sys, mmcfs_daemon as m; assert m.verify('ladder.csv', 'plan.json'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "mmcfs_daemon.proofs.prices" in loaded
    assert {"highspy", "pulp", "numba", "scipy.optimize"}.isdisjoint(loaded)


def scale_prices(factor):
    def change(document):
        for row in document["ecmp_proof"]["rows"]:
            row["prices"] = [[direction, price * factor] for direction, price in row["prices"]]

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (scale_prices(0.999999), "its prices do not cover the traffic"),
        (scale_prices(-1), "a price that is not 0 or more"),
        (scale_prices(3), "the ECMP proof does not show enough"),
        (lambda plan: plan["ecmp_proof"]["states"].pop(), "after the loss of"),
        (lambda plan: plan["ecmp_proof"].update(states=[]), "its prices do not cover the traffic"),
        (lambda plan: plan["ecmp_proof"]["states"][0].update(rows=[0, 10**6]), "a row that is not there"),
        (
            lambda plan: plan["ecmp_proof"]["rows"][0].update(direction=-1),
            "a direction that it does not list",
        ),
        (
            lambda plan: plan["ecmp_proof"]["rows"][0].update(direction=10**6),
            "a direction that it does not list",
        ),
        (lambda plan: plan["ecmp_proof"]["directions"].append(["ab", "a"]), "which the topology lacks"),
        (lambda plan: plan.update(ecmp_utilization=0.1), "gives ecmp_utilization as 0.1"),
        (lambda plan: plan.update(failure_utilization=0.3), "gives failure_utilization as 0.3"),
        (lambda plan: plan.update(alpha=0.9), "does not show enough"),
    ],
)
def test_a_proof_that_claims_too_much_is_rejected(saved, change, message):
    outcome = saved(change, "--json")
    assert outcome.status == 1
    assert message in " ".join(outcome.json["problems"])


def test_an_overload_is_excused_only_by_traffic_that_is_covered(kite):
    found = plan(kite, 0.3, routing="ecmp", survive=True)
    assert (found.failure_utilization, verify(kite, found).ok) == (pytest.approx(1.5), True)
    document = json.loads(found.to_json())
    for excuse in document["ecmp_proof"]["excuses"]:
        excuse["demands"] = [{"source": "a", "target": "b", "rate": 1e15}]
    kite.with_name("plan.json").write_text(json.dumps(document))
    assert "does not show enough: after the loss of link bc" in verify(kite, "plan.json").problems[0]


@pytest.mark.parametrize(
    ("forge", "message"),
    [
        # The same traffic a thousand times over shows no more than it did.
        (lambda demands: [replace(each, rate=1000 * each.rate) for each in demands], None),
        (lambda demands: [replace(each, rate=each.rate / 1000) for each in demands], None),
        (lambda demands: [*demands, Demand("a", "d", -1.0)], "has an unknown node or a rate below 0"),
        (lambda demands: [*demands, Demand("a", "z", 1.0)], "has an unknown node or a rate below 0"),
    ],
)
def test_an_excuse_counts_by_its_shape_and_not_by_its_size(kite, forge, message):
    found = plan(kite, 0.3, routing="ecmp", survive=True)
    excuses = tuple(replace(each, demands=tuple(forge(each.demands))) for each in found.ecmp_proof.excuses)
    forged = replace(found, ecmp_proof=replace(found.ecmp_proof, excuses=excuses))
    verdict = verify(kite, forged)
    assert message in verdict.problems[0] if message else (verdict.ok and verdict.ecmp_checked_by == "proof")
    doubled = [
        replace(row, prices=tuple((each, 2 * price) for each, price in row.prices))
        for row in found.ecmp_proof.rows
    ]
    overstated = replace(
        forged,
        ecmp_proof=replace(forged.ecmp_proof, rows=tuple(doubled)),
        ecmp_utilization=None,
        failure_utilization=None,
    )
    assert not verify(kite, overstated).ok


def test_an_infinite_price_is_rejected(kite):
    found = plan(kite, 0.3, routing="ecmp", survive=True)
    rows = tuple(replace(row, prices=((0, np.inf), *row.prices)) for row in found.ecmp_proof.rows)
    verdict = verify(kite, replace(found, ecmp_proof=replace(found.ecmp_proof, rows=rows)))
    assert "a price that is not 0 or more" in verdict.problems[0]


def test_a_proof_is_void_with_other_weights(kite, write):
    found = plan(kite, 0.3, routing="ecmp")
    other = write("other.csv", KITE.replace("40G,2", "40G,0.4"))
    assert "is for other weights or links" in verify(other, found).problems[0]


def test_an_order_is_held_to_every_step(write):
    """While ac sleeps and ab does not, shortest paths cross the small link ab."""
    topology = read_topology(write("kite.csv", KITE))
    listed = {"format": 2, "alpha": 0.3, "routing": "ecmp", "asleep": ["ab", "ac"]}
    assert verify(topology, write("p.json", json.dumps(listed | {"order": ["ab", "ac"]})))
    verdict = verify(topology, write("p.json", json.dumps(listed | {"order": ["ac", "ab"]})))
    assert verdict.problems[0].startswith("at step 1 of the order, ECMP may load ab from a to 150.0%")
    with pytest.raises(InputError, match="order must list each link of asleep once"):
        verify(topology, write("p.json", json.dumps(listed | {"order": ["ab"]})))


def test_another_promise_than_the_plans_own_is_judged_on_its_merits(saved):
    assert saved(lambda _: None, "--alpha", 0.1, "--json").json["ecmp_checked_by"] == "proof"
    higher = saved(lambda _: None, "--alpha", 0.9, "--json").json
    assert (higher["ok"], higher["ecmp_checked_by"]) == (False, "solver")
    assert not any("proof" in problem for problem in higher["problems"])
    assert saved(lambda _: None, "--routing", "best", "--json").json["ecmp_utilization"] is None


def test_a_saved_plan_reads_back_whole(kite):
    rates = {(link.id, end): 3e9 for link in read_topology(kite).links for end in (link.source, link.target)}
    found = plan(kite, envelope=rates, routing="ecmp", survive=True)
    found.save("plan.json")
    assert read_plan("plan.json") == found
    assert (found.alpha, verify(kite, "plan.json").has_envelope) == (0.075, True)


def test_the_papers_promise_is_still_written_in_the_first_format(kite):
    document = json.loads(plan(kite, 0.5).to_json())
    released = json.loads((STORED / "plan-format-1.json").read_text()).keys()
    # Older releases pass over keys that they do not know.
    assert document.keys() == released | {"new_critical_routers", "timed_out", "keep_awake", "min_members"}
    assert document["format"] == 1


def test_a_plan_of_the_second_format_opens_whole():
    opened, text = read_plan(STORED / "plan-format-2.json"), (STORED / "plan-format-2.json").read_text()
    assert (opened.survive, len(opened.envelope), bool(opened.order)) == (True, 14, True)
    again = json.loads(opened.to_json())
    assert [key for key, value in json.loads(text).items() if again[key] != value] == []
    verdict = verify(STORED / "links.csv", opened)
    assert (verdict.ok, verdict.ecmp_checked_by) == (True, "proof")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plan kite.csv --alpha 0.5 --survive", "proved under ECMP only; add routing ecmp"),
        ("plan kite.csv --alpha 0.5 --routing ospf", 'routing must be best or ecmp, not "ospf"'),
        ("plan kite.csv --alpha 0.5 --routing ecmp --method exact", "use method auto with ECMP"),
        ("plan kite.csv --alpha 0.5 --routing ecmp --method rounding", "use method auto with ECMP"),
        ("plan kite.csv --alpha 0.5 --routing ecmp --export m.lp", "knows nothing of ECMP"),
        ("plan kite.csv --alpha 0.5 --envelope tonight.txt", "either alpha or an envelope"),
        ("verify kite.csv tonight.txt --routing ecmp", "give alpha or an envelope"),
        ("verify kite.csv tonight.txt --alpha 0.5 --routing best --survive", "proved under ECMP only"),
        ("verify kite.csv tonight.txt --alpha 0.5 --routing best --witness w.csv", "does not go with"),
        ("verify kite.csv tonight.txt --alpha 0.5 --witness kite.csv", "kite.csv"),
    ],
)
def test_what_cannot_combine_says_so(kite, write, mmcfs, arguments, message):
    write("tonight.txt", "ac\n")
    assert message in mmcfs(*arguments.split()).refusal


def test_what_is_assumed_gets_a_notice(ring, kite, write, mmcfs):
    flags = ("--alpha", 0.3, "--routing", "ecmp")
    assert "the topology has no weights" in mmcfs("plan", ring, *flags).err
    assert mmcfs("plan", ring, "--alpha", 0.3).err == mmcfs("plan", kite, *flags).err == ""
    uneven = write("lag.csv", "source,target,capacity,weight,lag\na,b,1G,1,ae1\nb,a,1G,2,ae1\n")
    assert "the least of its members' weights was taken in ae1" in mmcfs("plan", uneven, *flags).err
    by_power = mmcfs("plan", kite, "--alpha", 0.3, "--objective", "power", "--json")
    assert "took the default watts of its speed for 5 links" in by_power.err
    watts = {link.id: 3.8 * link.capacity / 100e9 for link in read_topology(kite).links}
    assert by_power.json["watts_saved"] == pytest.approx(sum(map(watts.get, by_power.json["asleep"]))) != 0


@pytest.mark.parametrize("lag", [None, "ae1"])
@pytest.mark.parametrize("measured", [(1, 3), (3, 1)])
def test_uneven_hashing_hides_no_load_from_the_proof(lag, measured):
    pair = Topology([Link("a", "b", 10, lag=lag), Link("a", "b", 10, lag=lag)])
    coverage = BoundsMeter(pair)._coverage(Envelope(0.5))
    assert coverage.priced(np.array([*measured, 0.0, 0.0]), frozenset({"a-b"})).max() == pytest.approx(4)


@pytest.mark.parametrize("lag", [None, "ae1"])
def test_an_envelope_learned_under_uneven_hashing_covers_the_sum(lag):
    """Together the two carry 11, so neither may sleep, though one carries only 2."""
    pair = Topology([Link("a", "b", 10e9, lag=lag), Link("a", "b", 10e9, lag=lag)])
    times = tuple(datetime(2026, 1, 5, tzinfo=UTC) + timedelta(hours=hour) for hour in range(48))
    loads = LoadSeries(times, np.tile([2e9, 9e9, 1e9, 1e9], (48, 1)))
    rates = dict(fit_envelope(pair, loads, margin=0).envelope.rates)
    assert plan(pair, envelope=rates, routing="ecmp").asleep == ()


def test_a_row_that_is_repriced_is_checked_though_no_traffic_moves(write, mmcfs):
    """A member's sleep moves no route, and the forged row claims that the group carries half as much."""
    write("pair.csv", "id,source,target,capacity,lag\none,a,b,10G,g\ntwo,a,b,10G,g\n")
    document = mmcfs("plan", "pair.csv", "--alpha", 0.5, "--routing", "ecmp", "--json").json
    directions, proof = [tuple(each) for each in document["ecmp_proof"]["directions"]], document["ecmp_proof"]
    both = [[directions.index((link, end)) for link in ("one", "two")] for end in "ab"]
    proof["rows"] = [{"direction": own[0], "prices": [[each, 0.5] for each in own]} for own in both]
    proof["states"] = [{"step": 1, "failure": None, "rows": [0, 1]}]
    verdict = mmcfs(
        "verify", "pair.csv", write("plan.json", json.dumps(document | {"ecmp_utilization": 0.5})), "--json"
    ).json
    assert (verdict["ok"], verdict["ecmp_utilization"]) == (False, pytest.approx(1))
    assert "its prices do not cover the traffic" in verdict["problems"][0]


def test_a_price_pays_only_for_the_share_of_a_pair_that_it_is_on():
    """Each link carried half of the pair's traffic, so its own load does not bound the whole."""
    pair = Topology([Link("a", "b", 10), Link("a", "b", 10)])
    found = plan(pair, 0.5, routing="ecmp")
    assert verify(pair, found).ecmp_utilization == pytest.approx(1)
    forged = replace(found, ecmp_proof=replace(found.ecmp_proof, states=()))
    assert "its prices do not cover the traffic" in verify(pair, forged).problems[0]


def ordered(links, order, alpha):
    """The verdict on a list of links that sleep in this order, with any one failure."""
    topology = Topology(
        Link(*ends, sizes[0], reverse_capacity=sizes[-1], id=name, lag="g", risks=risks)
        for name, ends, *sizes, risks in links
    )
    keys = {"asleep": tuple(order), "order": tuple(order), "routing": "ecmp", "survive": True, "alpha": alpha}
    return verify_proposal(topology, Proposal.of(keys), {})


@pytest.mark.parametrize(("sizes", "is_safe"), [((10, 100), False), ((100, 10), False), ((100, 100), True)])
def test_failures_are_checked_before_the_smallest_member_of_a_group_sleeps(sizes, is_safe):
    """Losing xz sends all its traffic through the group. Once the thin member sleeps too, that fits again."""
    group = [
        ("thin", "xy", *sizes, ()),
        *((name, "xy", 100, ()) for name in ("first", "second", "third")),
    ]
    links = [*group, ("yz", "yz", 100, ()), ("xz", "xz", 100, ())]
    verdict = ordered(links, ["first", "thin"], 0.25)
    assert verdict.ok == is_safe
    assert all(
        re.match("at step 1 of the order, after the loss of .* ECMP may load thin", each)
        for each in verdict.problems
    )
    assert ordered(links, ["thin", "first"], 0.25).ok


def test_failures_are_checked_that_leave_the_next_sleeper_alone_in_its_group():
    """Only with "last" asleep too does the duct's cut take the whole group, so that traffic goes round."""
    group = [
        ("first", "xy", 10, ()),
        ("last", "xy", 10, ()),
        *((name, "xy", 10, ("duct",)) for name in ("one", "two", "three")),
    ]
    round_about = [(f"{ends}{member}", ends, 100, ()) for ends in ("xz", "zy") for member in (1, 2)]
    assert ordered([*group, *round_about], ["first", "last"], 0.2).ok
    verdict = ordered([*group, *round_about], ["first", "last"], 0.3)
    assert {problem.split(", ECMP")[0] for problem in verdict.problems} == {
        "at step 1 of the order, after the loss of risk duct"
    }


def test_a_proof_that_is_silent_on_the_smallest_member_is_completed_by_the_solver():
    """As release 0.1 wrote them. The plan is safe, so it must still pass."""
    group = [
        Link("x", "y", size, id=name, lag="g")
        for name, size in (("first", 100), ("thin", 60), ("one", 100), ("two", 100))
    ]
    topology = Topology([*group, Link("y", "z", 400, id="yz"), Link("x", "z", 100, id="xz")])
    found = plan(
        topology,
        0.2,
        routing="ecmp",
        survive=True,
        keep_awake=["one", "two", "xz", "yz"],
        previous=Plan(asleep=("first", "thin"), order=("first", "thin"), routing="ecmp", links=6),
    )
    assert (found.order, verify(topology, found).ecmp_checked_by) == (("first", "thin"), "proof")
    states = tuple(state for state in found.ecmp_proof.states if state.step == 2 or not state.failure)
    verdict = verify(topology, replace(found, ecmp_proof=replace(found.ecmp_proof, states=states)))
    assert (verdict.ok, verdict.ecmp_checked_by) == (True, "solver")


@pytest.mark.parametrize("alpha", [0.2, 0.5])
def test_the_planner_takes_no_order_whose_true_proof_shows_an_overload(kite, alpha):
    """The prices are right at any alpha. At 0.5 they show 250%."""
    topology = read_topology(kite)
    found = plan(topology, 0.2, routing="ecmp", keep_awake=["ab", "bc", "ad", "dc"])
    incumbent = Incumbent(Problem(topology, Promise(Envelope(alpha), "ecmp")))
    assert incumbent.offer_ordered([2], found.detours, found.ecmp_proof) == (alpha == 0.2)
    assert incumbent.plan().asleep == ("ac",) * (alpha == 0.2)
