"""Every overload and cut of a replay, with its length and cause, on a ring whose loads are plain to see.

Traffic from a to b takes ab, and without that the other three links. Each carries 10G.
"""

import csv
import re
from pathlib import Path

import pytest
from support.project import NIGHT

from simulation import simulate

CUT_CD = 'failures: [{link: cd, from: "2026-01-05 23:30", to: "2026-01-05 23:50"}]'


def harms(replay):
    return [
        (each.kind, each.caused_by_sleep, f"{each.start:%H:%M}", f"{each.end:%H:%M}") for each in replay.harms
    ]


@pytest.mark.parametrize(("planning", "status"), [("", 0), ("planning: {routing: ecmp}\n", 0)])
def test_an_overload_while_nothing_sleeps_is_named_for_its_whole_length_and_fails_nothing(
    scenario, mmcfs, planning, status
):
    config = scenario("05T10:00Z,12G", "05T11:00Z,14G", "05T12:00Z,1G", schedule=NIGHT + planning)
    replay, outcome = simulate(config), mmcfs("simulate", config)
    assert (harms(replay), replay.seconds["caused_by_sleep"]) == ([("overload", False, "10:00", "12:00")], 0)
    assert (replay.harms[0].links, replay.harms[0].utilization) == (("ab",), pytest.approx(1.4))
    assert (outcome.status, outcome.out.splitlines()[0]) == (
        status,
        "CAUTION: the promise held, but under plain ECMP a link was overloaded for 2.0 h, to 140.0% "
        "(there with all links awake too).",
    )


def test_one_links_overload_with_all_awake_excuses_no_others(scenario, mmcfs, write):
    config = scenario("05T22:00Z,12G", "05T23:00Z,12G", "06T00:00Z,1G")
    replay = simulate(config, plan=["ab"])
    assert harms(replay) == [("overload", False, "22:00", "23:00"), ("overload", True, "23:00", "00:00")]
    assert (sorted(replay.harms[1].links), replay.seconds["caused_by_sleep"]) == (["bc", "cd", "da"], 3600)
    mmcfs("simulate", config, "--plan", write("p.txt", "ab\n"), "--csv", "r.csv")
    rows = list(csv.reader(Path("r.csv").read_text().splitlines()))
    assert [row[-1] for row in rows] == ["seconds_caused_by_sleep", "0", "3600", "0"]


def test_traffic_that_is_cut_off_is_not_called_overloaded(scenario, mmcfs, write):
    config = scenario(
        "05T23:00Z,1G", "06T00:00Z,1G", keys=CUT_CD, schedule=NIGHT + "switching: {wake_time: 2m}\n"
    )
    replay, outcome = (
        simulate(config, plan=["ab"]),
        mmcfs("simulate", config, "--plan", write("p.txt", "ab\n")),
    )
    ((harm,), seconds) = replay.harms, replay.seconds["caused_by_sleep"]
    # The driver's poll comes within 10 s, and then the link takes its two minutes.
    assert (harm.kind, harm.caused_by_sleep, harm.cut_share, seconds) == ("cut", True, 1, 130)
    assert (outcome.status, "overload" in outcome.out.lower()) == (1, False)
    assert outcome.out.startswith("FAILED: under plain ECMP traffic was cut off for 130 s (caused by sleep).")
    assert [(each.kind, each.links) for each in replay.events] == [
        ("failure", ("cd",)),
        ("trip", ("ab",)),
        ("repair", ("cd",)),
    ]


def test_a_cut_that_no_link_could_mend_is_not_blamed_on_sleep(scenario, mmcfs):
    keys = CUT_CD.replace("}]", '}, {link: ab, from: "2026-01-05 23:30", to: "2026-01-05 23:40"}]')
    config = scenario("05T23:00Z,1G", "06T00:00Z,1G", keys=keys)
    assert harms(simulate(config))[0] == ("cut", False, "23:30", "23:40")
    assert "no schedule can help" in mmcfs("simulate", config).out


@pytest.mark.parametrize(
    ("routing", "found"), [("best", []), ("detours", [("overload", False, "10:00", "11:00")])]
)
def test_it_goes_by_what_the_routers_do(scenario, routing, found):
    assert harms(simulate(scenario("05T10:00Z,12G", "05T11:00Z,1G", keys=f"routing: {routing}"))) == found


def test_under_ecmp_the_report_has_no_other_routing(scenario, mmcfs):
    mmcfs(
        "simulate",
        scenario("05T22:00Z,6G", "05T23:00Z,3G", schedule=NIGHT + "planning: {routing: ecmp}\n"),
        "--report",
        "r.html",
    )
    page = Path("r.html").read_text("utf-8")
    # The best routing would halve these.
    assert re.search(r"<td>60.0%</td><td>60.0%</td>.*<td>30.0%</td><td>30.0%</td>", page, re.DOTALL)
    assert not re.search("(?i)best routing|detours", page)
