"""Each link's load at the moments that a replay keeps for the report's map."""

import json
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from support.project import NIGHT

from simulation import simulate
from simulation.world import records


def map_data(mmcfs, config):
    mmcfs("simulate", config, "--report", "r.html")
    return json.loads(re.search('id="map-data">(.*?)</script>', Path("r.html").read_text("utf-8"))[1])


@pytest.mark.parametrize("routing", ["ecmp", "best"])
def test_loads_are_those_worked_out_by_hand(scenario, routing):
    config = scenario("05T22:00Z,6G", "05T23:00Z,4G", keys=f"routing: {routing}")
    day, night = simulate(config, plan=["ab"]).moments
    assert day.utilization.tolist() == pytest.approx([0.6, 0, 0, 0] if routing == "ecmp" else [0.3] * 4)
    assert (night.step.asleep, night.utilization.tolist()) == (("ab",), pytest.approx([0, 0.4, 0.4, 0.4]))


def test_a_long_replay_keeps_few_moments_and_among_them_the_worst(mmcfs, ring, write, monkeypatch):
    monkeypatch.setattr(records, "_MOST_STRETCHES", 4)
    hours = [datetime(2026, 1, 5, tzinfo=UTC) + timedelta(hours=hour) for hour in range(240)]
    rates = [9000 if hour == 132 else 1000 + hour * 37 % 240 for hour in range(240)]
    write(
        "t.csv", "time,a>b\n" + "".join(f"{time},{rate}M\n" for time, rate in zip(hours, rates, strict=True))
    )
    kept = map_data(mmcfs, write("c.yaml", f"topology: ring.csv\n{NIGHT}simulation: {{traffic: t.csv}}"))[
        "moments"
    ]
    # Two of each stretch, the worst eight, and those of ten mornings' wakes.
    assert 2 * 4 <= len(kept) <= 2 * 4 + 8 + 10
    assert max(max(moment["scene"]["loads"]) for moment in kept) == 900
    in_the_table = re.findall('data-at="(.*?)"', Path("r.html").read_text("utf-8"))
    assert (len(in_the_table), set(in_the_table) - {moment["at"] for moment in kept}) == (8 + 10, set())


@pytest.mark.parametrize(("planning", "how"), [("planning: {routing: ecmp}\n", "plain ECMP"), ("", "ECMP")])
def test_a_replay_of_loads_gives_bounds_only_while_links_sleep(mmcfs, write, planning, how):
    write("links.csv", "id,source,target,capacity\none,a,b,10G\ntwo,a,b,10G\n")
    rows = [
        f"2026-01-05T{hour}:00Z,{link},{node},{rate}G\n"
        for hour, rate in ((22, 7), (23, 3))
        for link in ("one", "two")
        for node in "ab"
    ]
    write("loads.csv", "time,link,source,rate\n" + "".join(rows))
    config = write("c.yaml", f"topology: links.csv\n{NIGHT}{planning}simulation: {{loads: loads.csv}}")
    day, night = map_data(mmcfs, config)["moments"]
    assert (day["scene"]["loads"], day["scene"]["bounds"]) == ([700, 700], False)
    assert (sorted(night["scene"]["loads"]), night["scene"]["bounds"]) == ([0, 600], True)
    assert f"60.0% at most by the proof's bounds under {how}" in night["caption"]
