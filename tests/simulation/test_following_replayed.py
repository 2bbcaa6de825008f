"""Following the load in the config and the commands. A group of four leads from a to b, at 10G each."""

import json
from datetime import timedelta
from pathlib import Path

import pytest
from support.cuts import Judge

from simulation import simulate
from simulation.results import lasting, timeline

LINKS = "id,source,target,capacity,lag\n" + "".join(f"ab{each},a,b,10G,g\n" for each in (1, 2, 3, 4))
WINDOW = {"name": "always", "from": "00:00", "to": "00:00", "follow": "2h"}
# In Gbit/s, an hour each.
DAY = (4, 4, 4, 7, 4, 4, 4, 4)


@pytest.fixture
def config(write):
    def config(window=(), rates=DAY, source="traffic", links=LINKS, **keys):
        times = [f"2026-01-{5 + hour // 24:02} {hour % 24:02}:00" for hour in range(len(rates))]
        rows = list(zip(times, rates, strict=True))
        write("traffic.csv", "time,a>b\n" + "".join(f"{time},{rate}G\n" for time, rate in rows))
        # Routers hash unevenly.
        shares = {"ab1": 0.1, "ab2": 0.2, "ab3": 0.3, "ab4": 0.4}
        loads = (
            f"{time},{link},a,{rate * share}G\n{time},{link},b,1M\n"
            for time, rate in rows
            for link, share in shares.items()
        )
        write("loads.csv", "time,link,source,rate\n" + "".join(loads))
        simulation = {source: f"{source}.csv"} | keys.pop("simulation", {})
        keys |= {"topology": str(write("links.csv", links)), "schedule": [WINDOW | dict(window)]}
        return write("c.yaml", json.dumps(keys | {"simulation": simulation}))

    return config


@pytest.mark.parametrize("source", ["traffic", "loads"])
def test_members_wake_after_a_rise_and_sleep_once_it_has_left_the_span_with_exact_figures(config, source):
    replay = simulate(config(source=source, switching={"wake_time": "5m"}))
    changes = [(f"{each.time:%H:%M:%S}", each.to, len(each.links)) for each in replay.actions]
    assert [each for each in changes if each[1] in ("asleep", "awake")] == [
        ("02:01:15", "asleep", 3),
        ("03:06:15", "awake", 1),
        ("06:06:15", "asleep", 1),
    ]
    assert [step.ecmp_utilization for step in replay.steps[3:]] == pytest.approx([0.7, 0.2, 0.2, 0.2, 0.4])
    assert (replay.ok, replay.bounds, replay.followed) == (True, False, {"always": 7200})
    # From the rise until the member carries.
    assert replay.seconds["uncovered"] == 375
    assert replay.plans["always"].asleep == ("ab4", "ab3", "ab2")


def test_a_replay_of_loads_names_no_bounds_and_no_best_routing(config, mmcfs):
    said = mmcfs("simulate", config(source="loads"), "--report", "r.html").said
    assert said.startswith("OK: all 8 samples of loads fitted, and the promise held.")
    assert "up to 3 of 4 links sleep, by the peaks of the last 2.0 h" in said
    assert [word for word in ("bound", "Best routing") if word in said] == []
    assert "Best routing" not in Path("r.html").read_text()


def test_a_rise_beyond_the_margin_is_an_overload_until_the_optics_are_awake(config, mmcfs):
    path = config(rates=(4, 4, 4, 15, 15), switching={"wake_time": "5m"})
    assert sum(seconds for step, seconds in lasting(simulate(path)) if step.overloaded_by_sleep) == 375
    result = mmcfs("simulate", path)
    assert (result.status, "a larger margin or a longer span" in result.said) == (1, True)


def test_an_overload_with_all_awake_too_is_not_blamed_on_the_schedule(config, mmcfs):
    result = mmcfs("simulate", config(rates=(50, 4, 4, 4)))
    assert (result.status, "no schedule can help" in result.said) == (1, True)


def test_a_replay_shorter_than_the_span_says_why_nothing_slept(config, mmcfs):
    assert "begins once 24.0 h of it have been seen" in mmcfs("simulate", config({"follow": "24h"})).said


def test_the_load_that_a_failure_moves_is_followed_without_any_weights_and_leaves_with_it(config):
    detour = LINKS + "".join(
        f"{ends}{each},{ends[0]},{ends[1]},10G,g\n" for ends in ("ac", "cb") for each in (1, 2)
    )
    failures = [
        {"from": "2026-01-05 03:00", "to": "2026-01-05 06:00", "link": f"ab{each}"} for each in (1, 2, 3, 4)
    ]
    replay = simulate(config(rates=[7] * 8, links=detour, simulation={"failures": failures}))
    during, after = (
        [step for step in timeline(replay) if f"{step.time:%H:%M}" < clock][-1]
        for clock in ("05:30", "06:30")
    )
    assert (during.asleep, after.asleep) == ((), ("ab3", "ab4", "ac2", "cb2"))


@pytest.mark.parametrize(
    ("window", "links", "cause"),
    [
        ({"follow": 24}, LINKS, "give the span a unit, as in 24h"),
        ({"alpha": 0.5}, LINKS, "follow takes the place of alpha and envelope"),
        ({"margin": 20}, LINKS, "for 20% write 0.2"),
        (
            {"follow": None, "alpha": 0.5, "margin": 0.1},
            LINKS,
            "margin is for a window that follows the load",
        ),
        ({}, LINKS.replace(",g\n", ",\n"), "the topology has no group with one to spare"),
    ],
)
def test_a_window_that_cannot_follow_is_refused_with_the_way_out(config, mmcfs, window, links, cause):
    assert cause in mmcfs("simulate", config(window, links=links)).refusal


def test_a_daemon_needs_telemetry_and_is_warned_of_a_short_span_and_of_no_spare(config, mmcfs):
    assert "needs a telemetry section" in mmcfs("check", config()).refusal
    telemetry = {"url": "http://127.0.0.1:1", "load_query": "load", "link_label": "link"}
    said = mmcfs("check", config({"follow": "30m"}, telemetry=telemetry, switching={"wake_time": "5m"})).said
    assert "always, within the peaks of the last 30 min" in said
    assert ("short beside a wake of 300 s" in said, "no member to spare" in said) == (True, True)


def test_a_plan_cannot_take_its_place_and_one_in_the_window_limits_it(config, mmcfs):
    path = config(planning={"keep_awake": ["ab4"]})
    mmcfs("plan", "links.csv", "--alpha", 0.7, "--keep-awake", "ab4", "-o", "plan.json")
    assert "takes no plan in its place" in mmcfs("simulate", path, "--plan", "plan.json").refusal
    signed = tuple(json.loads(Path("plan.json").read_text())["asleep"])
    replay = simulate(config({"plan": "plan.json"}))
    assert (replay.steps[-1].asleep, {each.links for each in replay.actions}, len(signed)) == (
        signed,
        {signed},
        1,
    )


def test_a_link_that_has_slept_three_times_rests_until_the_first_is_a_day_old(config):
    replay = simulate(config({"follow": "30m"}, rates=[4, 7] * 15, planning={"keep_awake": ["ab1"]}))
    slept = [f"{each.time:%d %H}" for each in replay.actions if each.to == "asleep" and "ab2" in each.links]
    assert slept[:5] == ["05 00", "05 02", "05 04", "06 00", "06 02"]


def test_suggest_offers_it_only_where_there_are_groups(config, mmcfs, write):
    path = config(rates=[4] * 72)
    offer = mmcfs("suggest", path, "--json").json["follow"]
    assert offer["schedule"] == [WINDOW | {"follow": "24h", "margin": 0.2}]
    assert (offer["held"], offer["result"]["link_hours_asleep"]) == (True, pytest.approx(3 * 24, rel=0.01))
    assert "follow: 24h, margin: 0.2}" in mmcfs("suggest", path).out
    write("links.csv", LINKS.replace(",g\n", ",\n"))
    assert mmcfs("suggest", path, "--json").json["follow"] is None


@pytest.mark.slow
def test_geants_winter_sleeps_more_than_half_and_is_hardly_ever_at_risk(write, data):
    links, winter = data / "geant" / "groups.csv", data / "geant" / "winter.csv.gz"
    keys = {
        "topology": str(links),
        "schedule": [WINDOW | {"follow": "24h"}],
        "planning": {"routing": "ecmp", "survive": True, "max_utilization": 0.8},
        "simulation": {"traffic": str(winter)},
    }
    replay = simulate(write("c.yaml", json.dumps(keys)))
    spans = [(step.time, step.asleep, seconds) for step, seconds in lasting(replay)]
    totals = Judge(links, winter, timedelta(days=7)).totals(spans)
    assert (totals.share_asleep >= 0.55, totals.hours_overloaded) == (True, 0)
    assert (totals.hours_at_risk <= 1, totals.switchings_a_day <= 30) == (True, True)
    assert (all(replay.plans.values()), replay.guarantee_violations) == (True, 0)
