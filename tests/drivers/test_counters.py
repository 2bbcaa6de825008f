"""When counters show that a drained port is unused, at the default settings."""

import pytest

from mmcfs_daemon.drivers.openconfig.counters import OctetMeter, Sample
from mmcfs_daemon.drivers.openconfig.profiles import Quirks

HELLOS, TRAFFIC = 30_000, 10**7


def quiet_seconds(octets_at, refresh=1):
    """The seconds at which a port reads as unused, if its device refreshes the counter only so often."""
    meter = OctetMeter(Quirks())
    samples = (Sample(second, second + 0.1, octets_at(second - second % refresh)) for second in range(300))
    return [sample.asked for sample in samples if not meter.signs_of_use(sample)]


@pytest.mark.parametrize("refresh", [1, 10, 30, 60])
@pytest.mark.parametrize("leaves_at", [0, 31, 100])
def test_it_is_quiet_only_after_traffic_has_left_and_for_longer_than_a_default_timer(refresh, leaves_at):
    quiet = quiet_seconds(lambda second: TRAFFIC * min(second, leaves_at) + HELLOS * second, refresh)
    assert leaves_at + 30 < quiet[0] <= leaves_at + 36 + 2 * refresh
    assert quiet == list(range(quiet[0], 300))


@pytest.mark.parametrize(
    "octets_at",
    [lambda second: TRAFFIC * second, lambda second: 7, lambda second: TRAFFIC * second % 2**28],
    ids=["in use", "frozen", "cleared again and again"],
)
@pytest.mark.parametrize("refresh", [1, 10])
def test_it_is_never_quiet_without_proof(octets_at, refresh):
    assert quiet_seconds(octets_at, refresh) == []


def test_a_counter_that_stops_no_longer_counts():
    assert quiet_seconds(lambda second: HELLOS * min(second, 50))[-1] < 120


def test_an_older_reading_that_arrives_late_is_no_cleared_counter():
    meter = OctetMeter(Quirks())
    for sample in (Sample(0, 1, 100), Sample(20, 21, 300), Sample(19, 22, 200)):
        assert meter.signs_of_use(sample)
    assert meter.signs_of_use(Sample(40, 41, 400)) == []
