"""Replaying a file of loads, with no matrix, by the proof's bounds."""

import csv
import random
from pathlib import Path

import pytest
from support.ecmp_oracle import random_network
from support.networks import weighted_topology
from support.project import NIGHT

from mmcfs_daemon import plan
from mmcfs_daemon.formats.topology.files import write_topology
from simulation import simulate

ECMP = "planning: {routing: ecmp}\n"
BUNDLE = "id,source,target,capacity,weight\none,a,b,10G,1\ntwo,a,b,10G,1\n"


@pytest.fixture
def counted(write):
    """Two links from a to b, of which one sleeps. Each row has a time, and a rate for both or for each."""
    write("links.csv", BUNDLE)

    def config(*rows, more=ECMP, keys=""):
        lines = [
            f"2026-01-{time},{link},a,{rate}\n2026-01-{time},{link},b,0.1G\n"
            for time, *rates in (row.split(",") for row in rows)
            for link, rate in zip(("one", "two"), rates * 2, strict=False)
        ]
        write("loads.csv", "time,link,source,rate\n" + "".join(lines))
        return write(
            "c.yaml", f"topology: links.csv\n{NIGHT}{more}simulation: {{loads: loads.csv, {keys}}}\n"
        )

    return config


def test_every_output_says_that_its_figures_are_bounds(mmcfs, counted):
    config = counted("05T22:00Z,8G", "05T23:00Z,4G", "06T00:00Z,2G")
    outcome = mmcfs("simulate", config, "--json", "--csv", "r.csv", "--report", "r.html")
    result, step = outcome.json, outcome.json["steps"][1]
    assert (outcome.status, result["bounds"], result["bounded_intervals"], result["link_hours_asleep"]) == (
        0,
        True,
        3,
        2,
    )
    keys = ("ecmp_utilization_full", "ecmp_utilization", "utilization", "envelope_used", "scaled_utilization")
    assert [step[key] for key in keys] == pytest.approx([0.4, 0.8, 0.8, 0.8, 1])
    assert (step["stretch"], result["stretch"], result["longest_stretch"]) == (None, None, None)
    rows = list(csv.DictReader(Path("r.csv").read_text().splitlines()))
    assert [rows[1][key] for key in ("bounds", "ecmp_utilization", "stretch")] == ["true", "0.8", ""]
    summary = mmcfs("simulate", config).out
    assert "OK: by the proof's upper bounds, all 3 samples of loads fitted." in summary
    assert "busiest link at most 80.0%" in summary
    assert "Worst moments, as upper bounds" in Path("r.html").read_text()


def test_a_bound_above_the_capacity_fails_the_run_and_is_no_broken_promise(mmcfs, counted):
    config = counted("05T23:00Z,4G", "06T00:00Z,6G")
    outcome = mmcfs("simulate", config, "--report", "r.html")
    assert "FAILED: under plain ECMP a link may have been overloaded" in outcome.out
    replay = simulate(config)
    (incident,) = replay.incidents
    assert (outcome.status, replay.guarantee_violations, incident.utilization) == (1, 0, pytest.approx(1.2))


def test_the_guard_sees_the_bound_and_a_surge_multiplies_every_load(counted):
    surge = "surges: [{from: 2026-01-06 01:00, to: 2026-01-06 01:10, factor: 1.5}]"
    replay = simulate(
        counted("05T22:00Z,3G", "06T00:00Z,3G", more=ECMP + "guard: {limit: 0.8}\n", keys=surge)
    )
    assert (replay.guard_trips, replay.ok) == ({"surge": 1}, True)
    assert any("at 90%" in action.reason for action in replay.actions)


def test_without_a_proof_under_ecmp_only_the_detours_are_known(mmcfs, counted):
    config = counted("05T23:00Z,4G", "06T00:00Z,2G", more="")
    step = mmcfs("simulate", config, "--json", "--report", "r.html").json["steps"][0]
    assert (step["detour_utilization"], step["ecmp_utilization"]) == (pytest.approx(0.8), None)
    assert "does not cover plain OSPF" in mmcfs("simulate", config, "--report", "r.html").out
    assert "unknown; only a plan with planning.routing ecmp" in Path("r.html").read_text()


def test_gaps_glitches_and_times_of_sleep_are_not_replayed_as_they_stand(mmcfs, counted):
    rows = ["05T23:00Z,,1G", "05T23:10Z,2G", "05T23:20Z,,3G", "05T23:30Z,99G,1G", "05T23:40Z,1G"]
    rows += ["05T23:50Z,1G", "06T00:00Z,8G,0", "06T00:10Z,1G", "06T00:20Z,3G"]
    config = counted(*rows)
    loads = Path("loads.csv")
    loads.write_text(loads.read_text().replace("00:00Z,two,b,0.1G", "00:00Z,two,b,0"))
    outcome = mmcfs("simulate", config, "--json")
    assert [step["detour_utilization"] for step in outcome.json["steps"]] == pytest.approx(
        [0.3, 0.4, 0.5, 0.3, 0.2, 0.2, 0.2, 0.2, 0.6]
    )
    assert "6 of 9 samples of loads had a gap, a glitch, or a link asleep or down" in outcome.err


@pytest.mark.parametrize("seed", range(8))
def test_the_bounds_are_never_below_what_the_traffic_behind_the_loads_does(write, seed):
    network, chance = random_network(seed, alpha=0.2), random.Random(seed)
    write_topology("links.yaml", weighted_topology(network))
    lines, matrices = [], []
    for hour in range(4):
        matrices.append({pair: 0.01 + chance.random() ** 4 / 3 for pair in network.shares(frozenset())})
        for arc in network.arcs:
            rate = network.load(frozenset(), arc, matrices[-1])
            lines.append(f"2026-01-06T0{hour}:00Z,{arc[0]},{network.ends(arc)[0]},{rate}\n")
    write("loads.csv", "time,link,source,rate\n" + "".join(lines))
    keys = f"topology: links.yaml\n{NIGHT.replace('0.5', '0.2')}{ECMP}simulation: {{loads: loads.csv}}"
    steps = simulate(write("c.yaml", keys)).steps
    for step, demands in zip(steps, matrices, strict=True):
        off = frozenset(map(int, step.asleep))
        true = max(network.load(off, arc, demands) / network.of(arc, "capacity") for arc in network.arcs)
        assert off
        assert true <= step.ecmp_utilization * (1 + 1e-9)
        assert step.ecmp_utilization <= step.envelope_used * (1 + 1e-7)


def test_a_given_plans_bounds_do_not_rest_on_its_own_proof(counted, write):
    config = counted("05T23:00Z,4G")
    plan("links.csv", 0.5, routing="ecmp").save("plan.json")
    sound = Path("plan.json").read_text()
    forged = sound.replace("2.0]", "1.5]")
    assert forged != sound
    for given in ("plan.json", write("list", "one"), write("forged.json", forged)):
        assert simulate(config, plan=given).steps[0].ecmp_utilization == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("keys", "flags", "message"),
    [
        ("traffic: loads.csv", [], "either traffic or loads"),
        ("days: 2", [], "would be ignored beside a file of loads"),
        ("failures: [{link: one, from: 2026-01-06}]", [], "where a failure sends traffic"),
        ("surges: [{from: 2026-01-06, factor: 2, source: a}]", [], "where one node's surge sends traffic"),
        ("routing: best", [], "where the best routing sends traffic"),
        ("", ["--failures"], "for --failures, give traffic"),
        ("", ["--csv", "loads.csv"], "already uses that file"),
    ],
)
def test_what_loads_cannot_show_is_refused(mmcfs, counted, keys, flags, message):
    assert message in mmcfs("simulate", counted("05T23:00Z,4G", keys=keys), *flags).refusal


def test_a_direction_with_nothing_but_glitches_is_refused(mmcfs, counted):
    outcome = mmcfs("simulate", counted("05T23:00Z,99G,1G", "06T00:00Z,99G,1G"))
    assert (outcome.status, "no usable rate for one from a" in outcome.err) == (2, True)
