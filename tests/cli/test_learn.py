"""``mmcfs learn`` from files. Prometheus is in ``tests/real``."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from support.project import RING

from mmcfs_daemon import read_topology
from mmcfs_daemon.formats.envelopes import read_envelope_file

# Without an offset, so in the config's zone.
START = datetime.fromisoformat("2026-03-02")
CONFIG = """\
topology: ring.csv
timezone: Asia/Tokyo
schedule:
  - {name: night, from: "23:00", to: "06:00", envelope: night.csv}
  - {name: noon, from: "11:00", to: "13:00", envelope: noon.csv}
exceptions: [{from: 2026-03-02, to: 2026-03-09}]
"""


def hourly(text_of):
    """Four days, of which the first has twice the load. A day has thrice that of 23:00 to 07:00."""
    times = (START + timedelta(hours=hour) for hour in range(96))
    return "".join(
        text_of(time, (3e9 if 6 < time.hour < 23 else 1e9) * (1 + (time.day == 2))) for time in times
    )


@pytest.fixture
def config(ring, write):
    directions = [(link, node) for link in ("ab", "bc", "cd", "da") for node in link]
    rows = hourly(lambda time, rate: "".join(f"{time},{link},{node},{rate}\n" for link, node in directions))
    write("loads.csv", f"time,link,source,rate\n{rows}")
    write("traffic.csv", "time,a>c\n" + hourly(lambda time, rate: f"{time},{rate / 1e6}\n"))
    return lambda more="": write("c.yaml", CONFIG + more)


def learned(name):
    envelope, time = read_envelope_file(name, read_topology("ring.csv"))
    return dict(envelope.rates), time


@pytest.mark.parametrize(
    ("flags", "rate"),
    [("", 7.3e9), ("--window night", 2.5e9), ("--window night --margin 0", 2.1e9), ("--days 3", 3.7e9)],
)
def test_the_flags_choose_the_times_and_the_margin(mmcfs, config, flags, rate):
    assert mmcfs("learn", config(), "--loads", "loads.csv", "-o", "e.csv", *flags.split()).status == 0
    rates, time = learned("e.csv")
    assert (len(rates), set(rates.values()), time) == (8, {rate}, datetime(2026, 3, 5, 14, tzinfo=UTC))


def test_the_summary_leads_with_the_answer_and_the_next_step(mmcfs, config):
    lines = mmcfs(
        "learn", config(), "--loads", "loads.csv", "--window", "night", "-o", "e.csv"
    ).out.splitlines()
    assert lines[0] == "wrote e.csv: an envelope of 8 directions, for the window night"
    assert 'give the window night the key "envelope: e.csv"' in lines[1]
    assert "28 of 28 times (100%), or 28 h" in lines[5]
    assert "less than a week" in lines[6]


def test_the_files_that_a_config_waits_for_can_be_learned(mmcfs, config):
    path = config("simulation: {loads: loads.csv}\n")
    assert mmcfs("check", path).status == 2
    for name in ("night", "noon"):
        assert (
            f"takes up the file for {name}" in mmcfs("learn", path, "--window", name, "-o", f"{name}.csv").out
        )
    assert mmcfs("check", path).status == 0


def test_the_configs_traffic_is_routed_and_its_unit_is_not_that_of_other_loads(mmcfs, config):
    path = config("simulation: {traffic: traffic.csv, traffic_unit: Mbit/s}\n")
    assert "routed by ECMP" in mmcfs("learn", path, "-o", "e.csv").out
    rates, _ = learned("e.csv")
    assert (rates["ab", "a"], rates["da", "a"], rates["ab", "b"]) == (3.7e9, 3.7e9, 1e8)
    assert mmcfs("learn", path, "--loads", "loads.csv", "-o", "e.csv").status == 0
    assert learned("e.csv")[0]["ab", "b"] == 7.3e9


@pytest.mark.parametrize(("routing", "status"), [("best", 0), ("ecmp", 1)])
def test_wrong_weights_stop_only_a_proof_under_ecmp(mmcfs, config, write, routing, status):
    weights = ("weight", 1, 1, 1, 9)
    write("ring.csv", "".join(f"{row},{weight}\n" for row, weight in zip(RING.split(), weights, strict=True)))
    done = mmcfs(
        "learn", config(f"planning: {{routing: {routing}}}\n"), "--loads", "loads.csv", "-o", "e.csv"
    )
    assert (done.status, Path("e.csv").exists()) == (status, status == 0)
    assert "there is load on da from d, da from a, which no shortest path uses" in done.out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-o noon.csv", "there are no loads to learn from; give --loads FILE"),
        ("--loads loads.csv -o noon.csv --days 1", "too little data"),
        ("--loads loads.csv -o noon.csv --window nigth", 'unknown window "nigth"; did you mean "night"?'),
        ("--loads loads.csv -o noon.csv --window night", "this is the envelope of noon"),
        ("--loads loads.csv -o noon.csv --margin 20", "for 20% write 0.2"),
        ("--loads loads.csv -o noon.csv --margin nan", "the margin must be at least 0"),
        ("--loads loads.csv -o loads.csv", "this command already uses that file"),
        ("--loads loads.csv -o ring.csv", "this command already uses that file"),
    ],
)
def test_a_refusal_leaves_the_old_envelope(mmcfs, config, write, flags, cause):
    old = write("noon.csv", "old")
    assert cause in mmcfs("learn", config(), *flags.split()).refusal
    assert old.read_text() == "old"
