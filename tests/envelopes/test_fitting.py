"""Fitting an envelope to loads, clean and dirty."""

import csv
import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from mmcfs_daemon import Link, Topology, read_topology
from mmcfs_daemon.envelopes.fitting import TooLittleDataError, fit_envelope
from mmcfs_daemon.formats.loads.files import read_loads
from mmcfs_daemon.formats.traffic.files import read_traffic
from mmcfs_daemon.network.loads import LoadSeries
from mmcfs_daemon.network.traffic import TrafficSeries
from mmcfs_daemon.routing.loads import all_awake_loads

START = datetime(2026, 3, 2, tzinfo=UTC)
AB, BC, CA, SPUR, STANDBY = range(5)
NETWORK = Topology(
    [
        *(Link(*ends, 1e10, id=ends) for ends in ("ab", "bc", "ca")),
        Link("c", "d", 1e10, id="spur"),
        Link("a", "b", 1e10, id="standby", weight=5),
    ]
)


@pytest.fixture
def rates():
    """By hour, way and link."""
    usual = np.full((96, 2, 5), 1e9)
    usual[:, :, STANDBY] = 0
    return usual


def fit(rates, counted=True, **options):
    times = tuple(START + timedelta(hours=hour) for hour in range(len(rates)))
    return fit_envelope(NETWORK, LoadSeries(times, rates.reshape(len(rates), -1), counted), **options)


def of(found, link, source):
    return dict(found.envelope.rates)[link, source]


def test_the_peak_gets_the_margin_and_stays_within_the_capacity(rates):
    rates[5, 0, AB], rates[6, 1, AB] = 4e9, 9e9
    found = fit(rates, margin=0.5)
    assert (of(found, "ab", "a"), of(found, "ab", "b"), of(found, "standby", "a")) == (6.1e9, 1e10, 1e8)
    assert (found.used, found.offered, found.caveats) == (96, 96, ())


def test_a_glitch_is_left_out_and_a_full_link_is_not(rates):
    rates[5, 0, AB], rates[6, 0, BC] = 4e18, 1.01e10
    found = fit(rates)
    assert (of(found, "ab", "a"), of(found, "bc", "b")) == (1.3e9, 1e10)
    assert "1 rate above the capacity as a glitch: " in found.dirt[0]
    assert "on ab from a at 2026-03-02 05:00 UTC" in found.dirt[0]
    assert "for a full link, in bc from b" in found.dirt[1]


def test_frequent_glitches_do_not_lower_the_envelope(rates):
    rates[:10, 0, AB] = 2e10
    found = fit(rates)
    assert of(found, "ab", "a") == 1e10
    assert "check the capacity" in found.dirt[1]


def test_computed_loads_have_no_dirt(rates):
    rates[5, 0, AB], rates[:90, :, BC] = 2e10, 0
    found = fit(rates, counted=False)
    assert (of(found, "ab", "a"), found.used) == (1e10, 96)


def test_the_times_of_a_silent_link_and_those_next_to_them_are_left_out(rates):
    rates[10:13, :, AB], rates[9:14, :, BC], rates[10:13, :, STANDBY] = 2e3, 7e9, 1e9
    found = fit(rates)
    assert (of(found, "bc", "b"), of(found, "standby", "a"), found.used) == (1.3e9, 1e8, 91)
    assert "left out 5 of 96 times" in found.dirt[0]
    assert "most often ab" in found.dirt[0]
    assert not found.wrong_weights


def test_a_gap_a_spur_a_light_link_and_one_idle_way_are_no_absence(rates):
    rates[3, :, AB], rates[10:50, :, SPUR], rates[20:60, 0, BC] = math.nan, 0, 0
    rates[::2, :, CA], rates[1::2, :, CA] = 0, 1e6
    found = fit(rates)
    assert found.used == 96
    assert found.dirt == ("skipped 2 gaps (0.2% of the rates), in ab from a, ab from b",)


def test_a_link_that_never_carried_anything_is_named(rates):
    rates[:, :, BC] = 0
    assert fit(rates).dirt[0].startswith("bc never carried anything")


def test_load_where_no_shortest_path_goes_shows_wrong_weights(rates):
    rates[:, 1, STANDBY] = 5e8
    assert "there is load on standby from b, which no shortest path uses" in fit(rates).wrong_weights


@pytest.mark.parametrize(
    ("where", "value", "cause"),
    [
        (np.s_[:, 1, BC], math.nan, "there is no usable rate for bc from c"),
        (np.s_[:, 1, BC], 1e12, "there is no usable rate for bc from c; left out 96 rates above"),
        (
            np.s_[20:70:24, 0, AB],
            math.nan,
            "from 20:00 to 21:00, ab from a was seen with all links awake on 1 day",
        ),
        (np.s_[3::24, :, AB], 0, "from 02:00 to 03:00, the network was seen with all links awake on 0 days"),
        (np.s_[np.arange(96) % 3 != 1, :, AB], 0, "at no time were all links awake"),
        (np.s_[::2, :, AB], 0, "ab from a, ab from b alternate between 0 and more, as when a router caches"),
    ],
)
def test_too_little_data_is_refused(rates, where, value, cause):
    rates[where] = value
    with pytest.raises(TooLittleDataError, match=cause):
        fit(rates)


@pytest.mark.parametrize("hours", [1, 24, 47])
def test_less_than_two_days_is_refused(rates, hours):
    with pytest.raises(TooLittleDataError, match="every hour needs 2"):
        fit(rates[:hours])


def test_a_short_waking_does_not_make_old_loads_look_new(rates):
    rates[49:90, :, AB] = 0
    assert fit(rates).until == START + timedelta(days=2)


def test_a_group_is_one_next_hop():
    links = [*(Link("a", "b", 1e10, lag="g") for _ in "12"), Link("a", "b", 1e10)]
    traffic = TrafficSeries((START,), (("a", "b"),), np.array([[8.0]]))
    assert all_awake_loads(Topology(links), traffic).rates[0].tolist() == [2, 2, 4, 0, 0, 0]


@pytest.mark.parametrize("source", ["loads", "traffic"])
def test_geants_envelopes_come_from_its_first_five_days(data, source):
    folder = data / "geant"
    topology = read_topology(folder / "links.csv")
    if source == "loads":
        loads = read_loads(folder / "loads.csv.gz", topology, UTC)
    else:
        loads = all_awake_loads(topology, read_traffic(folder / "traffic.csv", topology.nodes, UTC))
    end = loads.times[0] + timedelta(days=5)
    for name, hours in (("day", range(24)), ("night", (23, *range(6)))):
        found = fit_envelope(topology, loads, lambda time, hours=hours: time < end and time.hour in hours)
        rows = csv.DictReader((folder / f"envelope-{name}.csv").read_text().splitlines())
        expected = {(row["link"], row["source"]): float(row["rate"]) for row in rows}
        assert dict(found.envelope.rates) == pytest.approx(expected, abs=2)
        assert found.caveats == ()
