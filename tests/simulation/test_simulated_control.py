"""The controller in the simulator: delays, the guard, failures and surges, worked out on paper."""

import csv
import logging
import os
import subprocess
import sys
from pathlib import Path

import pytest
from support.bench import LINKS, TELEMETRY, Bench
from support.project import NIGHT

from simulation import simulate

SLOW = NIGHT + "switching: {drain_time: 10, wake_time: 60}\n"
BUNDLE = "id,source,target,capacity,watts,optic_watts\none,a,b,10G,4,6\ntwo,a,b,10G,4,6\n"


@pytest.fixture
def bundle(scenario, write):
    """Two links from a to b, of which "two" sleeps."""
    write("ring.csv", BUNDLE)
    return scenario


def log(replay):
    return [f"{action.time:%T} {action.to}" for action in replay.actions]


def test_energy_counts_only_the_time_shut_and_optics_apart(bundle):
    replay = simulate(bundle("05T22:00Z,1G", "06T07:00Z,1G", schedule=SLOW))
    assert log(replay) == ["23:00:00 draining", "23:00:10 asleep", "05:58:50 waking", "05:59:50 awake"]
    shut = 7 * 3600 - 10 - 70
    assert (replay.kwh_saved, replay.kwh_saved_optics_off) == pytest.approx(
        (4 * shut / 3.6e6, 10 * shut / 3.6e6)
    )
    assert (replay.link_hours_asleep, replay.switchings, replay.watts_assumed) == (
        pytest.approx(7 - 10 / 3600),
        2,
        False,
    )
    assert replay.ok


@pytest.mark.parametrize(
    ("speed", "port", "optic"), [("10G", 0.19, 1), ("100G", 1.9, 2.8), ("400G", 1.9, 10.5)]
)
def test_default_watts_go_by_speed_and_count_both_ends(scenario, write, speed, port, optic):
    write("ring.csv", f"source,target,capacity\na,b,{speed}\na,b,{speed}\n")
    replay = simulate(scenario("05T23:00Z,1", "06T00:00Z,1"))
    assert (replay.kwh_saved, replay.kwh_saved_optics_off) == pytest.approx(
        (4 * port / 1e3, 4 * (port + optic) / 1e3)
    )
    assert replay.watts_assumed


def test_an_overload_while_a_link_is_still_waking_is_counted_in_seconds(bundle):
    replay = simulate(bundle("05T23:00Z,1G", "06T06:00Z,15G", schedule=SLOW, keys="wake_delay: 100s"))
    assert (replay.seconds["overloaded"], replay.seconds["broken_promise"], replay.ok) == (30, 30, False)
    (incident,) = replay.incidents
    assert (incident.kind, f"{incident.start:%T}", f"{incident.end:%T}", incident.links) == (
        "broken_promise",
        "06:00:00",
        "06:00:30",
        ("one",),
    )


def test_traffic_leaves_a_drained_link_only_after_the_drain_delay(bundle):
    replay = simulate(bundle("05T22:00Z,1G", "05T23:30Z,1G", schedule=SLOW, keys="drain_delay: 4s"))
    assert [(f"{step.time:%T}", step.asleep) for step in replay.changes] == [
        ("23:00:00", ()),
        ("23:00:04", ("two",)),
    ]


def test_a_surge_overloads_for_the_telemetrys_lag_and_the_wake_time(bundle):
    surge = "surges: [{from: 2026-01-06 01:00:01, to: 2026-01-06 01:10, factor: 3}], telemetry_lag: 20s"
    replay = simulate(
        bundle("05T22:00Z,4G", "06T00:30Z,4G", schedule=SLOW + "guard: {limit: 0.9}\n", keys=surge)
    )
    # Seen at the first poll after the lag, and held down for 15 minutes once it is seen to have eased.
    assert log(replay)[2:] == ["01:00:30 waking", "01:01:30 awake", "01:17:00 draining", "01:17:10 asleep"]
    assert replay.actions[2].reason == "one is at 120%, above the 90% limit"
    assert (replay.guard_trips, replay.seconds["overloaded"], replay.guarantee_violations) == (
        {"surge": 1},
        89,
        0,
    )


@pytest.mark.parametrize(("routing", "sleeps"), [("best", True), ("detours", False), ("ecmp", False)])
def test_the_guard_measures_the_routing_that_the_config_names(scenario, routing, sleeps):
    # ECMP puts all 6G on the direct link, and the best routing halves it.
    replay = simulate(
        scenario("05T23:00Z,6G", "06T00:00Z,6G", schedule=NIGHT + "guard: {}\n", keys=f"routing: {routing}")
    )
    assert bool(replay.link_hours_asleep) == sleeps


def test_the_three_kinds_of_trouble_are_told_apart_with_their_links_and_demands(mmcfs, ring, write):
    rows = ["05T23:00Z,4G,3G,0", "06T00:00Z,1G,0,0", "06T07:00Z,20G,5G,1G", "06T08:00Z,0,0,0"]
    write("traffic.csv", "time,a>b,d>b,c>b\n" + "".join(f"2026-01-{row}\n" for row in rows))

    def incidents(alpha, factor):
        surge = f"surges: [{{from: 2026-01-05, to: 2026-01-05, factor: {factor}}}]"
        keys = (
            f"topology: ring.csv\n{NIGHT.replace('0.5', alpha)}simulation: {{traffic: traffic.csv, {surge}}}"
        )
        found = simulate(write("c.yaml", keys), plan=["bc"]).incidents
        return [
            (
                each.kind,
                round(each.utilization, 6),
                each.links,
                [(one.source, one.rate) for one in each.demands],
            )
            for each in found
        ]

    too_much = ("beyond_full_network", 1.3, ("ab", "bc"), [("a", 20e9), ("d", 5e9), ("c", 1e9)])
    assert incidents("0.5", 2) == [("not_covered", 1.4, ("ab",), [("a", 8e9), ("d", 6e9)]), too_much]
    assert incidents("0.6", 1) == [("broken_promise", 1.2, ("ab",), [("a", 4e9), ("d", 3e9)]), too_much]
    assert "ab at 225.0%; a>b 20 Gbit/s, d>b 5 Gbit/s" in mmcfs("simulate", "c.yaml").out


def test_detours_fit_where_plain_ecmp_overloads_and_the_verdict_says_so(mmcfs, scenario, write):
    # With ab asleep, the short way round is the thin one.
    round_ways = "ac,a,c,1G,1\ncb,c,b,1G,1\nad,a,d,20G,2\ndb,d,b,20G,2\n"
    write(
        "ring.csv",
        "id,source,target,capacity,weight\nab,a,b,10G,1\n" + round_ways,
    )
    arguments = ("simulate", scenario("05T23:00Z,4G", "06T00:00Z,4G"), "--plan", write("list", "ab"))
    result = mmcfs(*arguments, "--json").json
    keys = ("utilization", "detour_utilization", "ecmp_utilization", "ecmp_utilization_full", "stretch")
    assert [result["steps"][0][key] for key in keys] == pytest.approx([4 / 21, 4 / 21, 4, 0.4, 2])
    assert (result["seconds"]["ecmp_overloaded"], result["seconds"]["detours_overloaded"]) == (7200, 0)
    assert "CAUTION: the promise held, but under plain ECMP a link was overloaded" in mmcfs(*arguments).out


@pytest.mark.parametrize("seed", range(3))
def test_the_detours_never_overload_while_full_network_ecmp_is_within_alpha(write, seed):
    write("links.csv", LINKS)
    always = "schedule: [{from: 0:00, to: 0:00, alpha: 0.4}]\n"
    keys = always + f"simulation: {{seed: {seed}, noise: 1.5, peak_utilization: 1}}"
    steps = simulate(write("c.yaml", "topology: links.csv\n" + keys)).steps
    assert all(step.detour_utilization <= step.ecmp_utilization_full / 0.4 * (1 + 1e-9) for step in steps)
    assert all(
        step.utilization <= min(step.detour_utilization, step.ecmp_utilization) * (1 + 1e-7) for step in steps
    )
    assert any(step.detour_utilization > 1.5 * step.ecmp_utilization_full for step in steps)


def test_a_failure_cuts_the_network_until_the_sleeper_is_up_and_is_no_broken_promise(bundle):
    failure = "failures: [{link: one, from: 2026-01-06 01:00:03, to: 2026-01-06 02:00}]"
    replay = simulate(bundle("05T22:00Z,1G", "06T01:30Z,1G", schedule=SLOW, keys=failure))
    # For a hold-down after its repair, the link is not counted on.
    assert log(replay)[2:6] == ["01:00:10 waking", "01:01:10 awake", "02:15:10 draining", "02:15:20 asleep"]
    (incident,) = replay.incidents
    assert (incident.kind, incident.utilization, incident.demands[0].target) == (
        "not_covered",
        float("inf"),
        "b",
    )
    assert (replay.seconds["overloaded"], replay.guarantee_violations, replay.steps[1].down) == (
        67,
        0,
        ("one",),
    )


@pytest.mark.parametrize("mended", ["03:00", "06:00:30", "12:00:03"])
def test_a_link_that_fails_in_its_sleep_breaks_no_promise_and_uncovers_nothing(scenario, write, mended):
    write("ring.csv", BUNDLE + "spare,a,b,1G,1,1\n" + "also,a,b,1G,1,1\n")
    failure = f"failures: [{{link: spare, from: 2026-01-06 01:00, to: 2026-01-06 {mended}}}]"
    replay = simulate(scenario("05T22:00Z,1G", "06T10:00Z,1G", schedule=SLOW, keys=failure))
    assert (replay.ok, set(replay.seconds.values()), "spare" in replay.plans["night"].asleep) == (
        True,
        {0},
        True,
    )


def test_a_plan_that_needs_no_new_sleeper_still_brings_its_own_detours(scenario, write):
    def detour_load(first_alpha):
        windows = (
            f"[{{from: 22:00, to: 23:00, alpha: {first_alpha}}}, {{from: 23:00, to: 06:00, alpha: 0.5}}]"
        )
        config = scenario(
            "05T22:00Z,1G",
            "05T23:00Z,12G",
            schedule=f"schedule: {windows}\nplanning: {{keep_awake: [thin]}}\n",
        )
        return simulate(config).steps[1].detour_utilization

    # At 0.1 only the thin link stays. At 0.5 the wide one is back, and must take its share of the detour.
    write("ring.csv", "id,source,target,capacity,weight\nthin,a,b,10G,5\nwide,a,b,40G,5\nused,a,b,30G,1\n")
    assert detour_load(0.1) == detour_load(0.5) == pytest.approx(12 / 50)


def test_the_promise_is_back_once_a_failed_link_is(scenario, write):
    write("ring.csv", BUNDLE + "far,b,c,1G,1,1\n")
    failure = "failures: [{link: far, from: 2026-01-06 00:00, to: 2026-01-06 01:00:05}]"
    replay = simulate(scenario("05T22:00Z,1G", "06T03:00Z,1G", keys=failure))
    # From the failure to the next poll. What sleeps after that is proved for the repair too.
    assert (replay.seconds["uncovered"], replay.steps[1].promised) == (10, True)


def test_each_window_has_its_own_worst_moment_and_a_row_has_the_trouble_within_it(mmcfs, bundle):
    windows = (
        "[{name: noon, from: 12:00, to: 13:00, alpha: 0.5}, {name: late, from: 22:30, to: 23:00, alpha: 0.5}]"
    )
    config = bundle("05T12:00Z,1G", "05T22:00Z,12G", schedule=f"schedule: {windows}\n")
    studies = mmcfs("simulate", config, "--failures", "--json", "--csv", "r.csv").json["worst_failures"]
    assert {name: study["time"][11:16] for name, study in studies.items()} == {
        "noon": "12:00",
        "late": "22:30",
    }
    rows = csv.DictReader(Path("r.csv").read_text().splitlines())
    assert [(row["utilization"], row["seconds_overloaded"]) for row in rows] == [
        ("0.1", "0"),
        ("0.6", "1800"),
    ]


def test_a_terminal_sees_progress(bundle):
    terminal, its_end = os.openpty()
    command = [sys.executable, "-m", "mmcfs_daemon", "simulate", bundle("05T12:00Z,1G", "05T22:00Z,1G")]
    environment = os.environ | {"TERM": "xterm"}
    subprocess.run(command, stderr=its_end, stdout=subprocess.DEVNULL, env=environment, check=True)
    assert b"replayed 2 of 2 matrices" in os.read(terminal, 100_000)
    for descriptor in (terminal, its_end):
        os.close(descriptor)


def test_random_events_follow_their_seed_and_their_rate(write):
    write("links.csv", LINKS)

    def replay(seed):
        events = "random_failures: {per_day: 4, duration: 10m}, random_surges: {per_day: 4, factor: 9}"
        keys = f"simulation: {{days: 5, interval_minutes: 240, seed: {seed}, {events}}}"
        return simulate(write("c.yaml", f"topology: links.csv\n{NIGHT}{keys}"))

    first = replay(1)
    assert first.to_json() == replay(1).to_json() != replay(2).to_json()
    assert 10 <= sum(bool(step.down) for step in first.changes) <= 35
    assert first.seconds["beyond_full_network"] > 0


def test_the_worst_single_failure_stands_beside_the_full_networks(scenario, write):
    write(
        "ring.csv",
        "id,source,target,capacity\nbig,a,b,20G\nmid,a,b,10G\nsmall,a,b,5G\nbc1,b,c,5G\nbc2,b,c,5G\n",
    )
    config = scenario()
    write("traffic.csv", "time,a>b,a>c\n2026-01-05T23:00Z,3G,1G\n2026-01-06T00:00Z,7G,1G\n")
    study = simulate(config, plan=["small", "bc2"], failures=True).worst_failures["night"]
    assert f"{study.time:%H:%M}" == "00:00"
    assert tuple(vars(study.asleep).values()) == ("big", pytest.approx(8 / 10), "bc1", 1 / 8, 0)
    assert tuple(vars(study.full).values()) == ("big", pytest.approx(8 / 15), None, 0, 0)


def test_where_a_bound_stands_in_for_the_best_routing_the_output_says_so(mmcfs, write, monkeypatch):
    write("links.csv", LINKS)
    monkeypatch.setattr("mmcfs_daemon.routing.matrix_router.MOST_ROUNDS", 1)
    config = write("c.yaml", f"topology: links.csv\n{NIGHT}simulation: {{interval_minutes: 720}}")
    assert "the best routing is an upper bound" in mmcfs("simulate", config).out
    result = mmcfs("simulate", config, "--json").json
    assert (
        result["bounded_intervals"] > 0,
        result["steps"][0]["gap"] > 0,
        result["guarantee_violations"],
    ) == (True, True, 0)


def test_the_daemon_and_the_simulator_take_the_same_actions_on_one_timeline(tmp_path, caplog):
    """A window, a surge, a failure and its repair, a second window, and the morning."""
    keys = f"""\
schedule:
  - {{name: one, from: 23:00, to: 23:25, alpha: 0.4}}
  - {{name: two, from: 23:25, to: 23:30, alpha: 0.7}}
switching: {{drain_time: 10, wake_time: 30, batch_size: 2, batch_interval: 20}}
guard: {{max_age: 20, hold_down: 100}}
{TELEMETRY}simulation:
  traffic: traffic.csv
  telemetry_lag: 0
  surges: [{{from: 2026-01-05 23:03:02, to: 2026-01-05 23:04:02, factor: 9}}]
  failures: [{{link: ab1, from: 2026-01-05 23:09:07, to: 2026-01-05 23:16:07}}]
"""
    (tmp_path / "traffic.csv").write_text("time,c>d\n2026-01-05T22:59:00Z,10G\n2026-01-05T23:20:00Z,10G\n")
    caplog.set_level(logging.INFO)
    with Bench(tmp_path, keys, wake_delay=30) as daemon:
        caplog.handler.addFilter(lambda record: setattr(record, "at", daemon.now) or True)
        daemon.start().until("23:03:02").load["cd"] = 0.9
        daemon.until("23:04:02").load["cd"] = 0.1
        daemon.until("23:09:07").routers.failed.add("ab1")
        daemon.until("23:16:07").routers.failed.clear()
        daemon.until("23:35")
    lived = [
        (record.at, record.fields) for record in caplog.records if "links" in getattr(record, "fields", ())
    ]
    simulated = simulate(tmp_path / "c.yaml").actions
    assert [(fields["event"], fields["links"], fields["reason"]) for _, fields in lived] == [
        (action.to, action.links, action.reason) for action in simulated
    ]
    # After its repair at 23:16, ab1 is not counted on until the hold-down has passed.
    assert [f"{each.time:%M} {each.to}" for each in simulated if each.to in ("asleep", "awake")] == [
        *("00 asleep", "00 asleep", "03 awake", "05 asleep", "06 asleep", "09 awake"),
        *("12 asleep", "18 asleep", "24 awake", "29 awake"),
    ]
    # The daemon looks at a switching link once a second, and the simulator sees it at once.
    assert (
        max(abs(at - action.time).total_seconds() for (at, _), action in zip(lived, simulated, strict=True))
        < 5
    )


@pytest.mark.parametrize(
    ("rate", "keys", "cause"),
    [
        ("6G", "", "under traffic that is not covered in 1 interval, for 60 min"),
        (
            "1G",
            "failures: [{link: cd, from: 2026-01-05 23:30}], wake_delay: 60s",
            "after a failure that their plan did not cover in 1 interval",
        ),
    ],
)
def test_a_warning_tells_traffic_beyond_the_promise_from_a_failure(mmcfs, scenario, rate, keys, cause):
    config = scenario(
        f"05T23:00Z,{rate}", "06T00:00Z,1G", schedule=NIGHT + "planning: {routing: ecmp}\n", keys=keys
    )
    (warning,) = (line for line in mmcfs("simulate", config).out.splitlines() if "Warning" in line)
    assert f"links slept {cause}" in warning
