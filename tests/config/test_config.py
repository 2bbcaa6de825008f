from datetime import time

import pytest

from mmcfs_daemon.config.loader import load_config

GOOD = """\
topology: ring.csv
timezone: Europe/Berlin
schedule:
  - name: off
    from: 22:00
    to: 6:00
    alpha: 0.5
    days: [Sat, sunday]
"""
WEBHOOK = "driver: {type: webhook, url: 'https://controller.example', token_file: ring.token}\n"


def test_unquoted_values_mean_what_they_say(ring, write):
    (window,) = load_config(write("c.yaml", GOOD)).schedule.windows
    assert (window.name, window.start, window.end, window.days) == ("off", time(22), time(6), {5, 6})


def test_paths_are_relative_to_the_file(ring, write, tmp_path, monkeypatch):
    write("c.yaml", GOOD)
    monkeypatch.chdir(tmp_path.parent)
    assert len(load_config(tmp_path / "c.yaml").topology.links) == 4


def test_check_shows_the_coming_changes(mmcfs, ring, write):
    outcome = mmcfs("check", write("c.yaml", GOOD))
    assert outcome.status == 0
    assert outcome.out.startswith("c.yaml is valid: 4 links, 1 window. Times are in Europe/Berlin.")
    assert outcome.out.count("22:00  off, alpha 0.5") == outcome.out.count("06:00  all links awake") == 3


@pytest.mark.parametrize("command", ["check", "simulate", "run"])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GOOD.replace("0.5", "1"), "7: schedule[0].alpha: alpha must be above 0 and below 1, not 1"),
        (GOOD.replace("0.5", "half"), '7: schedule[0].alpha: expected a number, not "half"'),
        (GOOD.replace("    alpha: 0.5\n", ""), "4: schedule[0]: say which traffic must fit"),
        (GOOD.replace("alpha", "alpah"), '7: schedule[0]: unknown key "alpah"; did you mean "alpha"?'),
        (GOOD.replace("22:00", "25:00"), '5: schedule[0].from: "25:00" is not a time of day'),
        (GOOD.replace("Sat", "caturday"), '8: schedule[0].days: "caturday" is not a day'),
        (GOOD.replace("[Sat, sunday]", "[]"), "8: schedule[0].days: no day is listed"),
        (
            GOOD.replace("Berlin", "Berlim"),
            '2: timezone: unknown time zone "Europe/Berlim"; did you mean "Europe/Berlin"',
        ),
        (GOOD.replace("ring.csv", "gone.csv"), "1: topology: no such file: gone.csv"),
        (
            GOOD + "  - {name: off, from: 1:00, to: 2:00, alpha: 0.2}\n",
            '9: schedule: two windows are named "off"',
        ),
        (GOOD + "timezone: UTC\n", '9: key "timezone" is repeated'),
        (GOOD + "listen: 9470\n", '9: listen: "9470" is not a host and port'),
        (GOOD + "driver: {type: magic}\n", '9: driver.type: unknown driver "magic" (installed: dry-run, frr'),
        (GOOD + "driver: {timeout: soon}\n", '9: driver.timeout: duration "soon" is not a number'),
        (GOOD + WEBHOOK, "9: driver: a real driver needs a telemetry section"),
        (GOOD + WEBHOOK.replace("https", "http"), "9: driver.url: the url must be https"),
        (GOOD + WEBHOOK.replace("//", "//me:pw@"), "9: driver.url: a URL appears in logs"),
        (GOOD + "telemetry: off\n", "9: telemetry: expected keys with values, or the word none"),
        (GOOD + "telemetry: {url: 'http://h', load_query: q}\n", "9: telemetry: give either link_label"),
        (
            GOOD + "telemetry: {url: 'http://h', load_query: q, link_label: l}\nguard: {max_age: 20s}\n",
            "10: guard.max_age: 20 s must be at least twice",
        ),
        (GOOD + "guard: {limit: 80}\n", "9: guard.limit: expected less than or equal to 1"),
        (GOOD + "exceptions: [{from: 2026-02-02, to: 2026-02-01}]\n", "9: exceptions: it ends before"),
        (
            GOOD + "exceptions: [{from: 2026-02-02 20:00}]\n",
            "9: exceptions: an exception that starts at a time",
        ),
        (GOOD + "exceptions: [{from: 02/03/2026}]\n", '9: exceptions[0].from: "02/03/2026" is not a date'),
        (
            GOOD + "simulation: {failures: [{link: x, from: 2026-01-05}]}\n",
            '9: simulation.failures: unknown link "x"',
        ),
        (GOOD + "planning: {method: guess}\n", "9: planning.method: method must be auto, rounding or exact"),
        (
            GOOD + "planning: {time_limit: -1}\n",
            "9: planning.time_limit: the time limit must be 0 or more seconds",
        ),
        (GOOD + "simulation: {traffic: t.csv, days: 2}\n", "9: simulation: days shapes generated traffic"),
        (
            GOOD + "planning:\n  seed: 1\n  keep_awake: [abb]\n",
            '11: planning.keep_awake: unknown link or router "abb"; did you',
        ),
        (
            GOOD + "planning: {min_members: {ab: 2}}\n",
            '9: planning.min_members: the bundle of "ab" has 1 member',
        ),
        (GOOD + "planning: {min_members: two}\n", "9: planning.min_members: a least number of members must"),
        (GOOD + "planning: {max_utilization: 0.4}\n", "9: planning.max_utilization: alpha 0.5 alone fills"),
        (GOOD + "planning: {previous: gone.json}\n", "9: planning.previous: no such file"),
        (GOOD + "default_capacity: 0\n", "9: default_capacity: capacity must be above 0"),
        ("topology: ring.csv\n", '1: key "schedule" is missing'),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_config_gets_its_line_and_key(mmcfs, ring, write, command, content, message):
    write("ring.token", "t")
    assert mmcfs(command, write("c.yaml", content)).refusal.startswith(f"c.yaml:{message}")


def test_check_reports_every_error_at_once(mmcfs, ring, write):
    broken = GOOD.replace("0.5", "5").replace("22:00", "late").replace("timezone", "timezon")
    more = """\
planning: {seed: many, method: guess, keep_awake: [xy]}
token_file: gone
driver: {timeot: 1}
simulation: {traffic: lost.csv}
listen: 127.0.0.1:0
listen: 127.0.0.1:0
"""
    outcome = mmcfs("check", write("c.yaml", broken + more))
    assert (outcome.status, outcome.out) == (2, "")
    assert [line.split(": ")[:2] for line in outcome.err.splitlines()] == [
        ["c.yaml:2", 'unknown key "timezon"; did you mean "timezone"?'],
        ["c.yaml:5", "schedule[0].from"],
        ["c.yaml:7", "schedule[0].alpha"],
        ["c.yaml:9", "planning.seed"],
        ["c.yaml:9", "planning.method"],
        ["c.yaml:9", "planning.keep_awake"],
        ["c.yaml:10", "token_file"],
        ["c.yaml:11", "driver"],
        ["c.yaml:12", "simulation.traffic"],
        ["c.yaml:14", 'key "listen" is repeated; keep one'],
    ]


def test_an_exceptions_days_count_whole_and_its_times_are_in_the_zone(ring, write):
    dated = "exceptions: [{from: 2026-03-29}, {from: 2026-07-19 9:30, to: 2026-07-20T01:00Z, alpha: 0.8}]\n"
    overrides = load_config(write("c.yaml", GOOD + dated)).schedule.overrides
    assert [
        (f"{each.start:%d %H:%M%z}", f"{each.end:%d %H:%M%z}", each.envelope.alpha) for each in overrides
    ] == [
        ("28 23:00+0000", "29 22:00+0000", 1),
        ("19 07:30+0000", "20 01:00+0000", 0.8),
    ]
