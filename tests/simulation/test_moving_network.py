"""Replays in which traffic outgrows its envelope, telemetry falls silent, and links fail and return."""

import csv
from pathlib import Path

import pytest
from support.bench import GROUPS

from mmcfs_daemon import verify
from simulation import simulate

ALL_DAY = "topology: ring.csv\nschedule: [{name: day, from: 00:00, to: 00:00, %s}]\n"
SURVIVE = "planning: {routing: ecmp, survive: true, min_members: 2}\n"


@pytest.fixture
def groups(write):
    """A triangle of groups of four, with traffic from a to b each hour."""

    def config(*rates, promise="alpha: 0.25", keys="", simulation=""):
        write("ring.csv", GROUPS)
        ways = ((row.split(",")[0], end) for row in GROUPS.splitlines()[1:] for end in row.split(",")[1:3])
        write("day.csv", "link,source,rate\n" + "".join(f"{link},{end},25G\n" for link, end in ways))
        write(
            "traffic.csv",
            "time,a>b\n" + "".join(f"2026-01-05 {hour:02}:00,{rate}G\n" for hour, rate in enumerate(rates)),
        )
        return write(
            "c.yaml", ALL_DAY % promise + keys + f"simulation: {{traffic: traffic.csv, {simulation}}}\n"
        )

    return config


def test_each_step_says_whether_a_failure_fits_and_what_has_outgrown_the_envelope(groups, mmcfs):
    config = groups(90, 120, 90, promise="envelope: day.csv", keys=SURVIVE)
    summary = mmcfs("simulate", config, "--csv", "steps.csv").out
    assert (
        "any one failure fitted for 2.0 h of the 3.0 h in which links slept; not for 60 min asleep" in summary
    )
    assert "beyond the envelope were ab1 from a for 60 min, ab2 from a for 60 min" in summary
    with Path("steps.csv").open(encoding="utf-8-sig") as file:
        rows = [(row["failure_safe"], row["outgrown"][:10]) for row in csv.DictReader(file)]
    assert rows == [("true", ""), ("false", "ab1 from a"), ("true", "")]
    step = mmcfs("simulate", config, "--json").json["steps"][1]
    assert (step["failure_safe"], step["outgrown"][0]) == (False, ["ab1", "a"])


def test_without_that_promise_or_an_envelope_a_step_says_nothing_of_them(groups):
    assert {(step.failure_safe, step.outgrown) for step in simulate(groups(90, 120)).steps} == {(None, ())}


@pytest.mark.parametrize("wake", ["all", "needed"])
def test_a_guard_ends_the_risk_after_the_telemetrys_lag(groups, wake):
    replay = simulate(groups(90, 120, 120, keys=f"{SURVIVE}guard: {{wake: {wake}}}\n"))
    (woke, *_) = (action for action in replay.actions if action.to == "awake")
    assert (f"{woke.time:%T}", len(woke.links), replay.guard_trips) == (
        "01:01:15",
        6 if wake == "all" else 1,
        {"unsafe": 1},
    )
    assert (replay.steps[2].failure_safe, len(replay.steps[2].asleep)) == (True, 5)


def test_an_outage_of_telemetry_wakes_every_link_and_a_short_one_none(groups):
    short = "{from: 2026-01-05 00:20, to: 2026-01-05 00:21}"
    outages = f"outages: [{short}, {{from: 2026-01-05 01:00, to: 2026-01-05 01:30}}]"
    replay = simulate(groups(9, 9, 9, keys="guard: {wake: needed}\n", simulation=outages))
    log = [f"{action.time:%T} {action.to}" for action in replay.actions if action.to in ("asleep", "awake")]
    assert (log, replay.guard_trips) == (
        ["00:01:15 asleep", "01:01:30 awake", "01:45:15 asleep"],
        {"stale": 1},
    )


def test_an_outage_that_ends_before_it_starts_is_refused(groups, mmcfs):
    config = groups(9, simulation="outages: [{from: 2026-01-05 01:00, to: 2026-01-05 00:30}]")
    assert "it ends before it starts" in mmcfs("simulate", config).refusal


@pytest.mark.parametrize("routing", ["best", "ecmp"])
def test_with_a_link_down_traffic_is_still_covered_by_the_whole_network(groups, routing):
    failure = "failures: [{link: ab4, from: 2026-01-04 00:00, to: 2026-01-05 02:30}]"
    replay = simulate(
        groups(
            100,
            100,
            100,
            promise="alpha: 0.5",
            keys=f"planning: {{routing: {routing}}}\n",
            simulation=failure,
        )
    )
    step = replay.steps[1]
    assert (step.down, step.promised, bool(step.asleep)) == (("ab4",), True, True)
    assert (step.envelope_used, replay.ok) == (pytest.approx(0.5 if routing == "ecmp" else 0.25), True)


@pytest.mark.parametrize("name", ["kite", "second-night", "repair"])
def test_the_published_cases_overload_nothing(data, name):
    replay = simulate(data / "moves" / f"{name}.yaml")
    assert (replay.ok, replay.seconds["ecmp_overloaded"], replay.link_hours_asleep > 0) == (True, 0, True)


def test_the_published_order_of_an_uneven_group_fails(data):
    verdict = verify(data / "moves" / "uneven-group.csv", data / "moves" / "uneven-group.json")
    assert (
        "at step 1 of the order, after the loss of link ac, ECMP may load small from a to 153.3%"
        in verdict.problems[0]
    )


@pytest.mark.parametrize(("min_links", "busiest"), [(1, 0.4), (2, 0.1)])
def test_a_group_below_its_min_links_carries_nothing(groups, write, min_links, busiest):
    """40G are left to the last member of ab, or else go round by c, over groups of four."""
    failures = ", ".join(f"{{link: ab{number}, from: 2026-01-04 00:00}}" for number in (1, 2, 3))
    config = groups(40, 40, promise="alpha: 0.9", simulation=f"failures: [{failures}]")
    write("ring.csv", GROUPS.replace("lag\n", "lag,min_links\n").replace(",g\n", f",g,{min_links}\n"))
    assert [step.ecmp_utilization for step in simulate(config).steps] == pytest.approx([busiest] * 2)


def test_a_replay_and_its_report_name_the_pair_whose_delay_suffers_most(groups, write, mmcfs):
    config = groups(1, 1, promise="alpha: 0.1", keys="planning: {routing: ecmp, may_sleep: [a, b]}\n")
    write("ring.csv", GROUPS.replace("lag\n", "lag,delay\n").replace(",g\n", ",g,2ms\n"))
    said = mmcfs("simulate", config, "--report", "report.html").said
    for text in (said, Path("report.html").read_text()):
        assert "a to b suffers most: 2 ms more than its 2 ms" in text
