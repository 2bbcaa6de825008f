"""Suggesting windows with learned envelopes, from loads and from traffic."""

import csv
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
import yaml

from simulation import simulate

MONDAY = datetime(2026, 1, 5, tzinfo=UTC)


def day_and_night(time):
    return 1.5e9 if time.hour >= 22 or time.hour < 4 else 4e9


@pytest.fixture(params=["loads", "traffic"])
def history(request, write):
    """Five links of 10G from a to b, each with the same load, and a hot spur that rules out any alpha."""
    members = [f"l{number}" for number in range(5)]
    rows = "".join(f"{link},a,b,10G,1\n" for link in members)
    write("links.csv", f"id,source,target,capacity,weight\n{rows}spur,b,c,10G,1\n")

    def config(rate_at=day_and_night, more=""):
        times = [MONDAY + timedelta(hours=hour) for hour in range(24 * 4)]
        if request.param == "traffic":
            lines = ["time,a>b,b>c", *(f"{time:%FT%TZ},{5 * rate_at(time)},9G" for time in times)]
        else:
            lines = ["time,link,source,rate"]
            for time in times:
                # A counted row at 04:00 may be of the hour before, so it counts for the night too.
                rate = rate_at(time - timedelta(hours=time.hour == 4))
                rates = [(link, "a", rate) for link in members] + [("spur", "b", "9G")]
                rates += [(link, "b", 0) for link in members] + [("spur", "c", 0)]
                lines += (f"{time:%FT%TZ},{link},{source},{rate}" for link, source, rate in rates)
        write("history.csv", "\n".join(lines) + "\n")
        keys = f"topology: links.csv\nsimulation: {{{request.param}: history.csv}}\n"
        return write("c.yaml", keys + "schedule: []\n" + more), keys

    return config


def test_the_yaml_and_its_files_can_be_pasted_and_the_plans_nest(mmcfs, history, write):
    config, keys = history(more="planning: {min_members: 1, keep_awake: [l2]}\n")
    assert mmcfs("suggest", config, "--json").json["schedule"] == []
    outcome = mmcfs("suggest", config, "--envelopes", "my: envelopes")
    assert (outcome.status, "which it did not fit: it HELD" in outcome.out) == (0, True)
    pasted = yaml.safe_load(outcome.out)
    assert pasted["planning"] == {"routing": "ecmp", "keep_awake": ["l2"], "min_members": {"*": 1}}
    assert [(each["from"], each["to"]) for each in pasted["schedule"]] == [
        ("04:00", "22:00"),
        ("22:00", "04:00"),
    ]
    night = Path(pasted["schedule"][1]["envelope"]).read_text().splitlines()
    rates = {(row["link"], row["source"]): float(row["rate"]) for row in csv.DictReader(night[1:])}
    assert (rates["l0", "a"], rates["l0", "b"], rates["spur", "b"]) == (1.9e9, 0.1e9, 10e9)
    replay = simulate(write("pasted.yaml", keys + outcome.out))
    # 24.5G by day need three links, and 9.5G at night need one. Only the two others ever switch again.
    assert (replay.ok, replay.link_hours_asleep) == (True, 4 * (2 * 18 + 4 * 6))
    assert replay.switchings == 4 + 4 * 2 * 2


def test_plain_redundant_and_failure_proof_plans_stand_side_by_side(mmcfs, history):
    config, _ = history(more="planning: {redundant: true}\n")
    result = mmcfs("suggest", config, "--envelopes", "e", "--json").json
    saved = {kind: each["result"] for kind, each in result["compared"].items()}
    expected = {"plain": 2 * 18 + 4 * 6, "redundant": 2 * 18 + 3 * 6, "failure-proof": 1 * 18 + 3 * 6}
    assert {kind: each["link_hours_asleep"] for kind, each in saved.items()} == expected
    assert [each["kwh_saved"] for each in saved.values()] == pytest.approx(
        [0.38e-3 * each for each in expected.values()]
    )
    assert (result["proposed"], result["result"]) == ("redundant", saved["redundant"])
    assert result["planning"] == {"routing": "ecmp", "redundant": True}
    # By day, 24.5G are left to two links of three, to three of four, and with all awake to four of five.
    worst = [each["worst_failure"] for each in result["compared"].values()]
    assert [each["utilization"] for each in worst] == pytest.approx([1.225, 1.225, 1], rel=1e-6)
    assert "123% (all awake: 100%)" in mmcfs("suggest", config, "--envelopes", "e").out


def test_a_link_that_is_overloaded_with_all_awake_too_fails_no_schedule(mmcfs, history, write):
    config, _ = history()
    lines = Path("history.csv").read_text().splitlines()
    hot = (line.replace("9G", "10.1G") if line.startswith("2026-01-08T02") else line for line in lines)
    write("history.csv", "\n".join(hot) + "\n")
    outcome = mmcfs("suggest", config, "--envelopes", "e")
    assert (outcome.status, "FAILED" in outcome.out) == (0, False)
    assert "HELD, with no overload that sleep caused" in outcome.out
    assert "For 60 min, links are overloaded with all awake too" in outcome.out


def test_but_it_excuses_no_other_links_overload(mmcfs, history, write):
    config, _ = history(lambda time: 3e9 if (time.day, time.hour) == (8, 2) else day_and_night(time))
    write("history.csv", Path("history.csv").read_text().replace("9G", "10.1G"))
    assert "it FAILED, with 60 min" in mmcfs("suggest", config, "--envelopes", "e").out


def test_the_judged_days_are_not_learned_from(mmcfs, history):
    def outcome(rate):
        config, _ = history(lambda time: rate if (time.day, time.hour) == (8, 2) else day_and_night(time))
        return mmcfs("suggest", config, "--envelopes", "e")

    outside, overloading = outcome(1.95e9), outcome(3e9)
    assert (outside.status, "some load was outside its envelope for 60 min" in outside.out) == (0, True)
    assert (overloading.status, "it FAILED, with 60 min" in overloading.out) == (1, True)


def test_envelopes_that_the_config_uses_are_not_overwritten(mmcfs, history, write):
    config, keys = history()
    pasted = write("pasted.yaml", keys + mmcfs("suggest", config, "--envelopes", "e", "--windows", 1).out)
    assert (
        "the config uses daily-00.csv in this folder" in mmcfs("suggest", pasted, "--envelopes", "e").refusal
    )
    assert "--alpha does not go" in mmcfs("suggest", config, "--envelopes", "e", "--alpha", 0.5).refusal


@pytest.mark.long
@pytest.mark.parametrize(("key", "file"), [("traffic", "traffic.csv"), ("loads", "loads.csv.gz")])
def test_geant_sleeps_around_the_clock_without_an_overload(mmcfs, write, data, key, file):
    network = f"topology: {data / 'geant' / 'links.csv'}\nguard: {{limit: 0.8}}\n"
    wishes = "schedule: []\nplanning: {routing: ecmp, max_utilization: 0.8}\n"
    config = write("c.yaml", network + wishes + f"simulation: {{{key}: {data / 'geant' / file}}}\n")
    result = mmcfs("suggest", config, "--envelopes", "e", "--json").json
    assert [time[:10] for time in result["fitted"] + result["judged"]] == [
        f"2005-05-{day:02}" for day in (5, 10, 10, 12)
    ]
    for kind, target in (("plain", 0.3), ("redundant", 0.15)):
        held, totals = (result["compared"][kind][key] for key in ("held", "result"))
        assert totals["link_hours_asleep"] / totals["link_hours"] >= target
        assert (held, totals["seconds"]["ecmp_overloaded"], totals["seconds"]["overloaded"]) == (True, 0, 0)
