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
        (GOOD.replace("    alpha: 0.5\n", ""), '4: schedule[0]: key "alpha" is missing'),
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
        (GOOD + "driver: {type: magic}\n", "9: driver.type: expected 'dry-run', not \"magic\""),
        (GOOD + "planning: {method: guess}\n", "9: planning.method: method must be auto, rounding or exact"),
        (
            GOOD + "planning: {time_limit: -1}\n",
            "9: planning.time_limit: the time limit must be 0 or more seconds",
        ),
        (GOOD + "simulation: {traffic: t.csv, days: 2}\n", "9: simulation: days shapes generated traffic"),
        (
            GOOD + "planning:\n  seed: 1\n  keep_awake: [abb]\n",
            '11: planning.keep_awake: unknown link "abb"; did you',
        ),
        (
            GOOD + "planning: {min_members: {ab: 2}}\n",
            '9: planning.min_members: the bundle of "ab" has 1 member',
        ),
        (GOOD + "planning: {min_members: two}\n", "9: planning.min_members: a least number of members must"),
        (GOOD + "planning: {max_utilization: 0.4}\n", "9: planning.max_utilization: alpha 0.5 alone fills"),
        (GOOD + "planning: {objective: power}\n", "9: planning.objective: least power needs the watts"),
        (GOOD + "planning: {previous: gone.json}\n", "9: planning.previous: no such file"),
        (GOOD + "default_capacity: 0\n", "9: default_capacity: capacity must be above 0"),
        ("topology: ring.csv\n", '1: key "schedule" is missing'),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_config_gets_its_line_and_key(mmcfs, ring, write, command, content, message):
    assert mmcfs(command, write("c.yaml", content)).refusal.startswith(f"c.yaml:{message}")
