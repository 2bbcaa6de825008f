import csv
from datetime import timedelta
from pathlib import Path

import pytest
from support.project import NIGHT

from simulation import simulate


def test_a_night_worked_out_by_hand(mmcfs, scenario):
    outcome = mmcfs(
        "simulate", scenario("05T22:00Z,8G", "05T23:00Z,4G", "06T05:00Z,0", "06T06:00Z,2G"), "--json"
    )
    result = outcome.json
    assert (outcome.status, result["intervals"], result["link_hours"], result["link_hours_asleep"]) == (
        0,
        4,
        36,
        7,
    )
    keys = ("alpha", "utilization_full", "utilization", "scaled_utilization", "ecmp_utilization")
    assert [(len(step["asleep"]), *(round(step[key], 9) for key in keys)) for step in result["steps"]] == [
        (0, 1, 0.4, 0.4, 1, 0.8),
        (1, 0.5, 0.2, 0.4, 1, 0.4),
        (1, 0.5, 0, 0, 0, 0),
        (0, 1, 0.1, 0.1, 1, 0.2),
    ]
    assert result["steps"][1]["time"] == "2026-01-05T23:00:00+00:00"


def test_a_plan_that_sleeps_too_much_is_a_violation_even_under_light_traffic(mmcfs, scenario, write):
    config = scenario("05T22:00Z,1G", "05T23:00Z,1G", schedule=NIGHT.replace("0.5", "0.6"))
    outcome = mmcfs("simulate", config, "--plan", write("list.txt", "ab\n"), "--json")
    assert (outcome.status, outcome.json["guarantee_violations"], outcome.json["overloaded_intervals"]) == (
        1,
        1,
        0,
    )
    assert outcome.json["steps"][1]["scaled_utilization"] == pytest.approx(1.2)
    assert "FAILED: the promise was broken for 1 of 2" in mmcfs("simulate", config, "--plan", "list.txt").out


def test_a_plan_that_sleeps_too_much_fails_even_if_no_matrix_shows_it(mmcfs, scenario, write):
    config = scenario("05T23:00Z,0", schedule=NIGHT.replace("0.5", "0.6"))
    outcome = mmcfs("simulate", config, "--plan", write("list.txt", "ab\n"))
    assert outcome.status == 1
    assert "promised traffic would load" in outcome.out


def test_a_plan_that_cuts_the_network(mmcfs, scenario, write):
    arguments = ("simulate", scenario("05T23:00Z,1G"), "--plan", write("list.txt", "ab\ncd\n"))
    outcome = mmcfs(*arguments, "--json", "--report", "r.html", "--csv", "r.csv")
    assert (outcome.status, outcome.json["guarantee_violations"], outcome.json["overloaded_intervals"]) == (
        1,
        1,
        1,
    )
    assert outcome.json["steps"][0]["utilization"] is None
    assert "some traffic has no path" in mmcfs(*arguments).out


def test_traffic_beyond_alpha_overloads_without_breaking_the_promise(mmcfs, scenario):
    outcome = mmcfs("simulate", scenario("05T23:00Z,12G"), "--json")
    counts = [
        outcome.json[key] for key in ("guarantee_violations", "overloaded_intervals", "uncovered_intervals")
    ]
    assert (outcome.status, counts) == (1, [0, 1, 1])


def test_a_window_that_opens_between_two_matrices_is_checked_against_the_first(scenario):
    replay = simulate(scenario("05T22:30Z,12G", "05T23:30Z,1G"))
    assert [step.utilization for step in replay.steps] == pytest.approx([0.6, 0.1])
    assert [(f"{step.time:%H:%M}", step.utilization) for step in replay.changes] == [
        ("23:00", pytest.approx(1.2))
    ]
    assert (replay.ok, replay.overloaded_intervals) == (False, 1)


def test_the_schedule_is_in_the_configs_zone(scenario):
    replay = simulate(
        scenario("05T13:00Z,1", "05T14:00Z,1", "05T21:00Z,1", schedule=NIGHT + "timezone: Asia/Tokyo\n")
    )
    assert [step.alpha for step in replay.steps] == [1, 0.5, 1]


def test_a_replay_in_which_nothing_sleeps_says_so(mmcfs, scenario):
    assert "no link slept" in mmcfs("simulate", scenario("05T12:00Z,1G")).out


@pytest.mark.parametrize("command", ["simulate", "check"])
def test_traffic_that_the_topology_has_no_path_for_is_bad_input(mmcfs, scenario, write, command):
    config = scenario("05T22:00Z,0", "05T23:00Z,1G")
    write("ring.csv", "source,target,capacity\na,c,1\nb,d,1\n")
    assert mmcfs(command, config).refusal.startswith("traffic.csv: a>b has traffic at 2026-01-05T23:00")


def test_generated_traffic_is_seeded_and_follows_the_local_day(ring, write):
    def loads(keys):
        config = write("c.yaml", f"topology: ring.csv\n{NIGHT}timezone: Asia/Tokyo\nsimulation: {{{keys}}}\n")
        return {
            (step.time + timedelta(hours=9)).strftime("%H:%M"): step.utilization_full
            for step in simulate(config).steps
        }

    day = loads("peak_utilization: 0.4")
    assert len(day) == 96
    assert day == loads("peak_utilization: 0.4") != loads("peak_utilization: 0.4, seed: 1")
    assert "02:00" <= min(day, key=day.get) <= "06:00"
    assert "18:00" <= max(day, key=day.get) <= "22:00"
    assert pytest.approx(0.4) in day.values()


@pytest.mark.parametrize("directed", ["true", "false"])
def test_traffic_is_generated_only_where_there_is_a_path(write, directed):
    write("t.csv", "source,target,capacity\na,b,1G\nb,c,1G\na,c,1G\nx,y,1G\n")
    replay = simulate(
        write(
            "c.yaml", f"topology: t.csv\ndirected: {directed}\n{NIGHT}simulation: {{peak_utilization: 0.4}}"
        )
    )
    assert (replay.ok, replay.link_hours_asleep) == (True, 7)


def test_names_stay_text_in_the_page_and_the_spreadsheet(mmcfs, scenario, write):
    config = scenario("05T23:00Z,1G", "06T00:00Z,2G", schedule=NIGHT.replace("night", "<b>x</b>"))
    write("ring.csv", Path("ring.csv").read_text().replace("ab,", "=<script>,"))
    assert (
        mmcfs(
            "simulate", config, "--plan", write("l", "=<script>"), "--report", "r.html", "--csv", "r.csv"
        ).status
        == 0
    )
    page = Path("r.html").read_text()
    assert ("=<script>" in page, "<b>x" in page, "=&lt;script&gt;" in page, "<svg" in page) == (
        False,
        False,
        True,
        True,
    )
    rows = list(csv.DictReader(Path("r.csv").read_text().splitlines()))
    assert [(row["utilization"], row["asleep"]) for row in rows] == [
        ("0.1", "'=<script>"),
        ("0.2", "'=<script>"),
    ]


@pytest.mark.parametrize("target", ["traffic.csv", "ring.csv", "c.yaml", "r.html", "no/folder.csv"])
def test_a_bad_output_path_is_refused_before_anything_is_written(mmcfs, scenario, tmp_path, target):
    config = scenario("05T23:00Z,1G")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert mmcfs("simulate", config, "--report", "r.html", "--csv", target).refusal.startswith(target)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
