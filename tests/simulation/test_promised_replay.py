"""A replay under ECMP, with failures and with envelopes, judged by the window's own promise."""

import csv
import json
import logging
import random
from pathlib import Path

import pytest
from support.bench import LINKS, Bench
from support.ecmp_oracle import random_network
from support.networks import weighted_topology
from support.project import NIGHT

from mmcfs_daemon import plan, verify
from mmcfs_daemon.formats.topology.files import write_topology
from simulation import simulate

ECMP = "planning: {routing: ecmp}\n"
SURVIVE = "planning: {routing: ecmp, survive: true}\n"
# The best routing sends ab's traffic the wide way round. ECMP takes the short one, which is thin.
THIN_WAY_ROUND = """\
id,source,target,capacity,weight
ab,a,b,10G,1
ac,a,c,2G,1
cb,c,b,2G,1
ad,a,d,20G,2
db,d,b,20G,2
"""


def bundle_of(count, risks=()):
    rows = (f"l{number},a,b,10G,1,{'duct' * (number in risks)}\n" for number in range(count))
    return "id,source,target,capacity,weight,risks\n" + "".join(rows)


def failing(*links):
    events = (f"{{link: {link}, from: 2026-01-06 01:00:01}}" for link in links)
    return f"failures: [{', '.join(events)}]"


def test_covered_traffic_that_overloads_ecmp_breaks_an_ecmp_promise_and_no_other(mmcfs, scenario, write):
    write("ring.csv", THIN_WAY_ROUND)
    rows, sleeping = ("05T23:00Z,4G", "06T00:00Z,4G"), write("list", "ab")
    assert mmcfs("simulate", scenario(*rows), "--plan", sleeping).status == 0
    outcome = mmcfs("simulate", scenario(*rows, schedule=NIGHT + ECMP), "--plan", sleeping, "--json")
    assert (outcome.status, outcome.json["guarantee_violations"], outcome.json["uncovered_intervals"]) == (
        1,
        2,
        0,
    )
    keys = ("envelope_used", "ecmp_utilization", "scaled_utilization")
    assert [outcome.json["steps"][0][key] for key in keys] == pytest.approx([0.8, 2, 2.5])
    (incident,) = outcome.json["incidents"]
    assert (incident["kind"], incident["links"], incident["demands"][0]["rate"]) == (
        "broken_promise",
        ["ac"],
        4e9,
    )


def test_under_ecmp_traffic_is_covered_by_what_ecmp_does_with_all_awake(scenario):
    # The best routing halves the 6G. ECMP puts it all on one link.
    uncovered = [
        simulate(scenario("05T23:00Z,6G", schedule=NIGHT + keys)).uncovered_intervals for keys in ("", ECMP)
    ]
    assert uncovered == [0, 1]


def test_an_ecmp_overload_by_other_traffic_fails_the_run_and_breaks_no_promise(mmcfs, scenario, write):
    write("ring.csv", bundle_of(2) + "ac,a,c,10G,5,\ncb,c,b,10G,5,\n")
    config = scenario("05T23:00Z,12G", schedule=NIGHT + ECMP)
    outcome = mmcfs("simulate", config, "--plan", write("list", "l0"), "--json")
    counts = [
        outcome.json[key]
        for key in ("guarantee_violations", "overloaded_intervals", "ecmp_overloaded_intervals")
    ]
    assert (outcome.status, outcome.json["plans"]["night"]["ok"], counts) == (1, True, [0, 0, 1])
    assert "FAILED: under plain ECMP a link was overloaded" in mmcfs("simulate", config, "--plan", "list").out


@pytest.mark.parametrize(
    ("planning", "asleep", "lost", "promised", "broken"),
    [
        # Promised 18G. Two links carry that, and one does not.
        (SURVIVE, 3, ["l5"], True, False),
        (SURVIVE, 4, ["l5"], True, True),
        (ECMP, 4, ["l5"], False, False),
        (SURVIVE, 3, ["l3", "l4"], True, True),
        (SURVIVE, 3, ["l4", "l5"], False, False),
        (SURVIVE, 4, ["l0"], True, False),
    ],
)
def test_the_promise_outlasts_one_failure_or_risk_group_only_if_it_says_so(
    scenario, write, planning, asleep, lost, promised, broken
):
    write("ring.csv", bundle_of(6, risks=(3, 4)))
    schedule = NIGHT.replace("0.5", "0.3") + planning
    config = scenario("05T23:00Z,17G", "06T02:00Z,17G", schedule=schedule, keys=failing(*lost))
    replay = simulate(config, plan=[f"l{number}" for number in range(asleep)])
    step = next(step for step in replay.changes if step.down)
    assert (step.promised, step.envelope_used) == (promised, pytest.approx(17 / 18))
    assert replay.seconds["broken_promise"] == 9 * broken


@pytest.mark.parametrize(("parent", "promised"), [("FPC", True), ("", False)])
def test_the_promise_outlasts_the_loss_of_two_cards_only_if_one_parent_holds_both(
    scenario, write, parent, promised
):
    rows = (f"l{number},a,b,10G,1,NPU{number}\n" for number in range(6))
    write("ring.csv", "id,source,target,capacity,weight,source_card\n" + "".join(rows))
    cards = [f"a,NPU4,120,{parent}", f"a,NPU5,120,{parent}", *["a,FPC,800,"] * promised]
    write("cards.csv", "\n".join(["device,card,watts,parent", *cards]))
    schedule = NIGHT.replace("0.5", "0.3") + SURVIVE.replace("true", "true, cards: cards.csv")
    config = scenario("05T23:00Z,17G", "06T02:00Z,17G", schedule=schedule, keys=failing("l4", "l5"))
    replay = simulate(config, plan=["l0", "l1", "l2"])
    assert next(step for step in replay.changes if step.down).promised == promised
    assert bool(replay.seconds["broken_promise"]) == promised


def test_an_overload_that_the_failure_causes_with_all_awake_too_is_not_promised_away(scenario, write):
    write("ring.csv", bundle_of(2) + "".join(f"bc{number},b,c,10G,1,\n" for number in range(9)))
    schedule = NIGHT.replace("0.5", "0.6") + SURVIVE
    config = scenario("05T23:00Z,9G", "06T02:00Z,9G", schedule=schedule, keys=failing("l0"))
    replay = simulate(config, plan=["bc0", "bc1"])
    step = next(step for step in replay.changes if step.down)
    assert (step.promised, step.scaled_utilization, replay.ok) == (False, pytest.approx(1.2), True)


@pytest.mark.parametrize(("routing", "used"), [("best", 6 / 9), ("ecmp", 6 / 7)])
def test_a_window_with_an_envelope_covers_what_its_routing_keeps_inside(scenario, write, routing, used):
    rows = (
        f"{link},{end},{'7G' if link == 'ab' else '2G'}\n"
        for link in ("ab", "bc", "cd", "da")
        for end in link
    )
    write("night.csv", "link,source,rate\n" + "".join(rows))
    schedule = NIGHT.replace("alpha: 0.5", "envelope: night.csv") + f"planning: {{routing: {routing}}}\n"
    replay = simulate(scenario("05T23:00Z,6G", "06T00:00Z,9.5G", schedule=schedule))
    first = replay.steps[0]
    assert (len(first.asleep), first.alpha, first.envelope_used) == (
        1,
        pytest.approx(0.2),
        pytest.approx(used),
    )
    assert first.scaled_utilization == pytest.approx(0.6 / used)
    assert (replay.uncovered_intervals, replay.ok) == (1, True)


def config_for(network, write, planning, simulation):
    write_topology("links.yaml", weighted_topology(network))
    keys = f"topology: links.yaml\n{NIGHT.replace('0.5', '0.3')}{planning}"
    return write("c.yaml", keys + f"simulation: {{traffic: traffic.csv, {simulation}}}\n")


def some_links_that_cut_nothing(network, seed):
    off, pairs = frozenset(), network.shares(frozenset()).keys()
    for index in random.Random(seed).sample(range(len(network.cables)), 3):
        off |= {index} if network.shares(off | {index}).keys() == pairs else set()
    return off


@pytest.mark.parametrize("seed", range(8))
def test_ecmp_loads_equal_the_oracles_with_groups_as_one_next_hop(write, seed):
    network, chance = random_network(seed, alpha=0.3), random.Random(seed)
    demands = {pair: chance.random() for pair in network.shares(frozenset())}
    off, rates = some_links_that_cut_nothing(network, seed), ",".join(map(str, demands.values()))
    write("traffic.csv", f"time,{','.join(map('>'.join, demands))}\n2026-01-05T23:00Z,{rates}\n")
    (step,) = simulate(config_for(network, write, ECMP, ""), plan=map(str, off)).steps
    expected = [
        max(network.load(state, arc, demands) / network.of(arc, "capacity") for arc in network.arcs)
        for state in (frozenset(), off)
    ]
    assert [step.ecmp_utilization_full, step.ecmp_utilization] == pytest.approx(expected)


def test_a_group_gets_one_share_however_many_members_it_has(scenario, write):
    members = "".join(f"m{number},a,b,10G,2,bond\n" for number in range(3))
    write("ring.csv", "id,source,target,capacity,weight,lag\n" + members + "ac,a,c,10G,1,\ncb,c,b,10G,1,\n")
    (step,) = simulate(scenario("05T23:00Z,6G"), plan=["m0"]).steps
    assert (step.ecmp_utilization_full, step.ecmp_utilization) == pytest.approx((0.3, 0.3))


@pytest.mark.parametrize("survive", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_witness_replays_to_the_verdicts_figure(mmcfs, write, seed, survive):
    network = random_network(seed + 10, alpha=0.3)
    off = some_links_that_cut_nothing(network, seed)
    config_for(network, write, ECMP, "")
    flags = ["--alpha", 0.3, "--routing", "ecmp", "--witness", "traffic.csv", *["--survive"] * survive]
    verdict = mmcfs("verify", "links.yaml", write("list", "\n".join(map(str, off))), *flags, "--json").json
    lost = network.failures(off)[verdict["worst_failure"]] if survive else ()
    config = config_for(network, write, SURVIVE if survive else ECMP, failing(*lost))
    replay = simulate(config, plan="list")
    step = next(
        step
        for step in (*replay.steps, *replay.changes)
        if len(step.down) == len(lost) and set(map(int, step.asleep + step.down)) >= off
    )
    figure = verdict["failure_utilization" if survive else "ecmp_utilization"]
    assert (step.ecmp_utilization, step.envelope_used) == pytest.approx((figure, 1))
    assert replay.ok == verdict["ok"]


def test_the_witness_against_the_papers_plan_for_geant(mmcfs, write, data):
    asleep = "at1-si1 be1-lu1 ch1-it1 cz1-pl1 cz1-sk1 de1-fr1 gr1-it1 ie1-uk1 il1-it1 ny1-uk1 pt1-uk1"
    links, sleeping = data / "geant" / "links.csv", write("list", asleep.replace(" ", "\n"))
    mmcfs("verify", links, sleeping, "--alpha", 0.5, "--routing", "ecmp", "--witness", "w.csv")
    config = write("c.yaml", f"topology: {links}\n{NIGHT}{ECMP}simulation: {{traffic: w.csv}}\n")
    outcome = mmcfs("simulate", config, "--plan", sleeping, "--json")
    worst = max(outcome.json["incidents"], key=lambda incident: incident["utilization"])
    assert (outcome.status, outcome.json["uncovered_intervals"]) == (1, 0)
    assert (worst["kind"], worst["links"]) == ("broken_promise", ["de1-nl1"])
    assert outcome.json["steps"][0]["ecmp_utilization"] == pytest.approx(1.86775, abs=1e-5)


def test_single_failures_are_studied_under_the_promises_routing(scenario, write):
    write("ring.csv", THIN_WAY_ROUND + "spare,c,d,1G,9\n")

    def worst(keys):
        replay = simulate(scenario("05T23:00Z,4G", schedule=NIGHT + keys), plan=["spare"], failures=True)
        return replay.worst_failures["night"].asleep

    assert (worst("").utilization, worst(ECMP).utilization) == pytest.approx((4 / 12, 2))
    assert worst(ECMP).link == "ab"


def switched(actions, to):
    return [link for action in actions if action.to == to for link in action.links]


def test_the_simulator_and_the_daemon_sleep_in_the_plans_order_and_wake_in_its_reverse(tmp_path, caplog):
    keys = "schedule: [{name: one, from: 23:00, to: 23:25, alpha: 0.2}]\n" + ECMP
    keys += "switching: {drain_time: 10, wake_time: 30}\nsimulation: {traffic: traffic.csv}\n"
    (tmp_path / "traffic.csv").write_text("time,c>d\n2026-01-05T22:59:00Z,10G\n2026-01-05T23:20:00Z,10G\n")
    caplog.set_level(logging.INFO)
    with Bench(tmp_path, keys, wake_delay=30) as daemon:
        daemon.start().until("23:35")
    (order,) = (list(each.order) for each in daemon.plans.values())
    lived = [record.fields for record in caplog.records if "links" in getattr(record, "fields", ())]
    replay = simulate(tmp_path / "c.yaml")
    for to, expected in (("draining", order), ("awake", order[::-1])):
        by_daemon = [link for fields in lived if fields["event"] == to for link in fields["links"]]
        assert switched(replay.actions, to) == by_daemon == expected
    assert (order != sorted(order), replay.ok) == (True, True)
    assert all(set(step.asleep) == set(order[: len(step.asleep)]) for step in replay.changes)


@pytest.mark.parametrize("given", ["plan.json", "list"])
def test_a_given_plan_is_switched_in_its_own_order(scenario, write, given):
    made = plan(write("ring.csv", LINKS), 0.2, routing="ecmp")
    made.save("plan.json")
    order = list(made.order) if given == "plan.json" else sorted(made.order, reverse=True)
    write("list", "\n".join(order))
    schedule = NIGHT.replace("0.5", "0.2") + ECMP + "switching: {drain_time: 10, wake_time: 30}\n"
    replay = simulate(scenario("05T22:00Z,1G", "06T07:00Z,1G", schedule=schedule), plan=given)
    assert (switched(replay.actions, "draining"), switched(replay.actions, "awake")) == (order, order[::-1])


@pytest.mark.slow
def test_a_study_takes_the_routing_and_failures_as_options(mmcfs, write):
    write("links.csv", LINKS)
    write(
        "c.yaml",
        f"topology: links.csv\n{NIGHT}{ECMP}simulation: {{interval_minutes: 720, peak_utilization: 0.05}}\n",
    )
    options = {
        "paper": {"routing": "best"},
        "as written": {},
        "failure": {"routing": "ecmp", "survive": True},
    }
    study = {"topologies": ["links.csv"], "configs": ["c.yaml"], "alphas": [0.2], "options": options}
    assert mmcfs("study", write("s.yaml", json.dumps(study)), "-o", "out", "--workers", 1).status == 0
    rows = list(csv.DictReader(Path("out/table.csv").read_text().splitlines()))
    assert [(row["routing"], row["survive"]) for row in rows] == [
        *[("best", "false"), ("best", "false"), ("ecmp", "true")],
        *[("best", "false"), ("ecmp", "false"), ("ecmp", "true")],
    ]
    for row in (row for row in rows if row["routing"] == "ecmp"):
        made = plan("links.csv", 0.2, routing="ecmp", survive=row["survive"] == "true")
        assert float(row["ecmp_utilization"]) == pytest.approx(
            verify("links.csv", made, routing="ecmp").ecmp_utilization
        )
        assert (int(row["asleep"]), bool(row["failure_utilization"])) == (len(made.asleep), made.survive)
