"""What the commands print: the answer first, then what bears on it, then what to do."""

import re
import shlex
from collections import defaultdict
from pathlib import Path

import pytest

from mmcfs_daemon.cli.status_command import _troubles, _worst_cases

NOT_COVERED = "this promise does not cover plain OSPF or IS-IS"
NIGHT = 'topology: ring.csv\nschedule: [{name: night, from: "23:00", to: "06:00", alpha: 0.5}]\n'


def rows(outcome):
    """Each label with its text, without the headline."""
    return [
        tuple(re.split(r"  +", line[2:], maxsplit=1)) for line in outcome.out.splitlines() if line[:2] == "  "
    ]


def suggested(text):
    program, *arguments = shlex.split(text, comments=True)
    assert program == "mmcfs"
    return arguments


def test_the_papers_promise_says_that_it_does_not_cover_ospf(mmcfs, ring):
    plan = dict(rows(mmcfs("plan", ring, "--alpha", 0.5, "-o", "p.json")))
    verdict = dict(rows(mmcfs("verify", ring, "p.json")))
    for facts in (plan, verdict):
        assert facts["Proved"] == "all promised traffic fits with the detours: no link goes above 100.0%"
        assert facts["Routing"].startswith(f"{NOT_COVERED}; --routing ecmp")
    assert plan["Detours"] == "the longest crosses 3 links; they keep any alpha up to 0.5"
    assert verdict["Retention"] == "the awake links keep any alpha up to 0.5"


def test_under_ecmp_the_detours_are_left_out(mmcfs, ring):
    plan = rows(mmcfs("plan", ring, "--alpha", 0.3, "--routing", "ecmp", "-o", "p.json"))
    assert [label for label, _ in plan] == ["Proved", "Risk", "Asleep", "Awake", "Next"]
    assert [label for label, _ in rows(mmcfs("verify", ring, "p.json"))] == ["ECMP", "Risk", "Checked"]


def test_a_plan_for_an_envelope_does_not_speak_of_alpha(mmcfs, ring, write):
    both_ways = (f"{a}{b},{source},1G" for a, b in ("ab", "bc", "cd", "da") for source in (a, b))
    write("e.csv", "link,source,rate\n" + "\n".join(both_ways))
    for outcome in (
        mmcfs("plan", ring, "--envelope", "e.csv", "-o", "p.json"),
        mmcfs("verify", ring, "p.json"),
    ):
        assert "within the envelope" in outcome.out
        assert "no link goes above 20.0%" in outcome.out
        assert "alpha" not in outcome.out


def test_each_suggested_command_works_as_printed(mmcfs, ring, write):
    spaced = write("my ring.csv", ring.read_text())
    planning = suggested(dict(rows(mmcfs("info", spaced)))["Next"])
    checking = suggested(dict(rows(mmcfs(*planning, "-o", "my plan.json")))["Next"])
    assert mmcfs(*checking).out.startswith(
        "OK: 1 of 4 links asleep keeps the promise at alpha 0.5 under ECMP"
    )
    assert mmcfs("info", spaced, "--directed").out.endswith("with the same flags for reading the topology\n")
    assert "\nNext: mmcfs run c.yaml  # a dry run" in mmcfs("check", write("c.yaml", NIGHT)).out


def test_a_plan_that_sleeps_nothing_says_what_to_change(mmcfs, ring):
    assert "leave out --redundant" in dict(rows(mmcfs("plan", ring, "--alpha", 0.5, "--redundant")))["Next"]
    assert "a lower --alpha" in dict(rows(mmcfs("plan", ring, "--alpha", 0.9)))["Next"]


def test_a_long_list_of_sleepers_is_left_to_json(mmcfs, write):
    write("t.csv", "id,source,target,capacity\n" + "".join(f"m{n},a,b,1G\n" for n in range(20)))
    asleep = mmcfs("plan", "t.csv", "--alpha", 0.5, "--json").json["asleep"]
    shown = dict(rows(mmcfs("plan", "t.csv", "--alpha", 0.5)))["Asleep"]
    assert shown == f"{', '.join(asleep[:6])} and 4 more (--json lists them)"


def test_problems_of_one_kind_do_not_drown_the_verdict(mmcfs, write):
    write("t.csv", "id,source,target,capacity\n" + "".join(f"s{n},hub,n{n},1G\n" for n in range(12)))
    arguments = "verify", "t.csv", write("list.txt", "\n".join(f"s{n}" for n in range(12))), "--alpha", 0.5
    outcome = mmcfs(*arguments)
    assert (outcome.status, len(mmcfs(*arguments, "--json").json["problems"])) == (1, 12)
    assert [label for label, _ in rows(outcome)] == ["Problem", "Problem", "", "Checked", "Next"]
    assert "and 10 more; --json lists them all" in outcome.out


@pytest.mark.parametrize(
    ("routing", "headroom", "expected"),
    [
        ("ecmp", 0.0, {"Proved": "fits under ECMP: no link goes above 90.0%"}),
        (
            "best",
            0.0,
            {"Proved": "with the detours: no link goes above 100.0%", "Plain ECMP": "not promised"},
        ),
        ("ecmp", -0.2, {"Warning": "could load one to 120.0%"}),
    ],
)
def test_status_alarms_only_if_promised_traffic_does_not_fit(routing, headroom, expected):
    worst = {"detours": 1.0, "ecmp": 0.9}
    facts = dict(_worst_cases({"routing": routing, "headroom": headroom, "worst_utilization": worst}))
    assert facts.keys() == expected.keys()
    assert all(text in facts[label] for label, text in expected.items())


@pytest.mark.parametrize(
    ("routing", "loads"), [("best", ["Best routing", "Routing"]), ("ecmp", ["Plain ECMP"])]
)
def test_a_replay_shows_the_routing_in_use_and_leaves_details_to_the_report(
    mmcfs, ring, write, routing, loads
):
    traffic = "simulation: {peak_utilization: 0.2, interval_minutes: 120}"
    config = write("c.yaml", f"{NIGHT}planning: {{routing: {routing}}}\n{traffic}")
    labels = [label for label, _ in rows(mmcfs("simulate", config, "--report", "r.html"))]
    assert labels == ["Window", "Risk", "Asleep", "Saved", "In a year", *loads, "Waking"]
    report = Path("r.html").read_text()
    assert ("Plain ECMP" in report, "Stretch" in report) == (True, True)
    assert ("Best routing" in report) == (routing == "best")


def test_the_status_gives_each_link_that_is_held_awake_its_own_reason():
    held = {"ab1": "ab4 is at 90%", "bc1": "bc4 went down", "ab2": "ab4 is at 90%"}
    assert list(_troubles(defaultdict(dict, held_awake=held))) == [
        ("Held awake", "ab1, ab2: ab4 is at 90%"),
        ("Held awake", "bc1: bc4 went down"),
    ]
