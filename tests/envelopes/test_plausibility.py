"""``learn`` on loads whose names say nothing wrong, and whose numbers cannot be this network's."""

import csv
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

START = datetime(2026, 3, 2, tzinfo=UTC)
DIRECTIONS = ("a>b", "b>a", "b>c", "c>b", "c>d", "d>c", "d>a", "a>d")
CONFIG = (
    'topology: ring.csv\ntimezone: UTC\nschedule: [{name: night, from: "00:00", to: "06:00", alpha: 0.3}]\n'
)


@pytest.fixture
def rates():
    """Each half hour of three days, on links of 10G."""
    return np.outer(3e9 + 1e9 * np.sin(np.arange(144) * np.pi / 24), np.ones(8)).round()


@pytest.fixture
def learn(mmcfs, ring, write):
    def run(rates, *flags, step=timedelta(minutes=30), keys="", command="learn"):
        rows = (f"{START + step * at:%FT%TZ},{','.join(map(str, row))}\n" for at, row in enumerate(rates))
        write("loads.csv", f"time,{','.join(DIRECTIONS)}\n{''.join(rows)}")
        more = ("--loads", "loads.csv", "-o", "e.csv") if command == "learn" else ()
        return mmcfs(command, write("c.yaml", f"{CONFIG}simulation: {{{keys}}}\n"), *more, *flags)

    return run


def learned():
    rows = csv.DictReader(Path("e.csv").read_text().splitlines()[1:])
    return {f"{row['source']}>{row['link'].replace(row['source'], '')}": float(row["rate"]) for row in rows}


def but(**changed):
    return dict.fromkeys(DIRECTIONS, 4.9e9) | {">".join(ends): rate for ends, rate in changed.items()}


def test_true_loads_raise_no_doubt(learn, rates):
    said = learn(rates).said
    assert (learned(), "check" in said.partition("Mind")[2], "hides" in said) == (but(), False, False)


@pytest.mark.parametrize(("size", "unit"), [(1e3, "kbit/s"), (1e8, "'%'")])
def test_loads_near_0_give_no_envelope_until_their_unit_is_set(learn, rates, size, unit):
    assert "the loads are all near 0" in learn(rates / size).refusal
    assert not Path("e.csv").exists()
    assert (learn(rates / size, keys=f"traffic_unit: {unit}").status, learned()) == (0, but())


def test_keys_for_a_file_are_not_dropped_from_a_replay_without_one(learn, rates):
    refusal = learn(rates, keys="traffic_unit: Mbps", command="simulate").refusal
    assert "simulation.traffic_unit: it says how to read a file" in refusal


def test_traffic_near_0_gives_no_envelope_either(mmcfs, scenario):
    config = scenario(*(f"0{5 + hour // 24}T{hour % 24:02}:00Z,900" for hour in range(48)))
    assert "the loads are all near 0" in mmcfs("learn", config, "-o", "e.csv").refusal


@pytest.mark.parametrize("factor", [0, 1e-6, 1e-3])
def test_a_router_far_below_its_neighbours_gets_its_whole_capacity(learn, rates, factor):
    rates[:, [0, 7]] *= factor
    assert "what leaves a is under 1% of what arrives there" in learn(rates).said
    assert learned() == but(ab=1e10, ad=1e10)


def test_so_does_one_whose_neighbours_have_the_same_fault(learn, rates):
    rates[:, [0, 1, 2, 3, 4, 7]] /= 1000
    assert "what leaves a, b, c is under 1%" in learn(rates).said
    assert [name for name, rate in learned().items() if rate < 1e10] == ["d>c", "d>a"]


@pytest.mark.parametrize(
    ("columns", "factor", "said"),
    [
        ([0], 0, "ab from a never carried anything, though the other way did"),
        ([0, 7], 1 / 8, "what leaves a is under 20% of what arrives there; check that it is counted in bits"),
        (slice(None), 1 / 8, "no load is above an eighth of its link's capacity"),
    ],
)
def test_what_may_be_true_is_taken_so_and_named(learn, rates, columns, factor, said):
    rates[:, columns] *= factor
    assert said in learn(rates).said
    assert learned()["a>b"] == 4.8e9 * factor + 1e8


def test_counters_that_wrap_in_each_step_are_known_by_their_jumps(learn, rates):
    wrapped = (rates * 1800 / 8 * np.linspace(1, 1.7, 8)).round().cumsum(axis=0) % 2**32
    assert "as raw 32-bit counters do" in learn(wrapped).refusal
    assert "as raw 32-bit counters do" in learn(wrapped, keys="traffic_unit: B/s").refusal
    rates[:, 2] = wrapped[:, 2]
    assert "the loads of bc from b jump at random" in learn(rates).said
    assert learned() == but(bc=1e10)


def test_a_cached_counter_is_named_and_the_advice_mends_it(learn, rates):
    rates = np.repeat(rates, 2, axis=0)
    rates[::2, :2], rates[1::2, :2] = 0, 2 * rates[1::2, :2]
    refusal = learn(rates, step=timedelta(minutes=15)).refusal
    assert ("average them over a longer step, such as 30 min" in refusal, "slept" in refusal) == (True, False)
    assert (learn((rates[::2] + rates[1::2]) / 2).status, learned()) == (0, but())


def test_long_averages_are_doubted_and_longer_ones_refused(learn, rates):
    assert "an average over 2.0 h hides shorter peaks" in learn(rates, step=timedelta(hours=2)).said
    assert "24.0 h apart, and so long an average hides" in learn(rates, step=timedelta(days=1)).refusal


def test_a_replay_has_the_same_doubts(learn, rates):
    done = learn(rates[:6] / 1e6, keys="loads: loads.csv", command="simulate")
    assert "the loads are all near 0" in done.err


@pytest.mark.parametrize(("half_hour", "rate"), [(47, 4.9e9), (48, 8.5e9), (60, 8.5e9), (61, 4.9e9)])
def test_a_window_counts_the_rows_on_both_its_edges(learn, rates, half_hour, rate):
    rates[:] = 4e9
    rates[half_hour, 0] = 7e9
    assert "36 of 36 times" in learn(rates, "--window", "night").said
    assert learned() == but(ab=rate)


def test_a_row_whose_step_reaches_into_the_window_counts_unless_a_link_slept(learn, rates):
    rates[:] = 4e9
    # At 23:20, for the 50 minutes until 00:10.
    rates[28, 0] = 7e9
    assert (learn(rates, "--window", "night", step=timedelta(minutes=50)).status, learned()) == (
        0,
        but(ab=8.5e9),
    )
    rates[28, 2:4] = 0
    assert (learn(rates, "--window", "night", step=timedelta(minutes=50)).status, learned()) == (0, but())
