import random

import numpy as np
import pytest

from mmcfs_daemon.control.peaks import SLOTS, Peaks

SPAN, CAPACITY = 9600.0, np.array([100.0, 100.0])
SLOT, GAP = SPAN / SLOTS, np.nan


def after(*samples, peaks=None, names="ab"):
    """Each sample is the two loads, and the seconds for which they hold."""
    peaks = peaks or Peaks.of_nothing(SPAN, tuple(names))
    for *loads, seconds in samples:
        peaks = peaks.with_sample(np.array(loads, float), CAPACITY).after(seconds)
    return peaks


@pytest.mark.parametrize("seed", range(5))
def test_a_peak_stays_for_the_span_of_seen_time_and_at_most_a_slot_longer(seed):
    chance, peaks, seen = random.Random(seed), after(), ([], [])
    for _ in range(600):
        loads = [chance.choice([GAP, *[100 * chance.random() ** 8] * 5]) for _ in seen]
        peaks = after((*loads, seconds := chance.choice([1, 15, 100, 250, 3000])), peaks=peaks)
        for hop, (load, ends) in enumerate(zip(loads, seen, strict=True)):
            if not np.isnan(load):
                ends.append((load, seconds + (ends[-1][1] if ends else 0)))
            least, most = (
                max((load for load, end in ends if end >= ends[-1][1] - age), default=0)
                for age in (SPAN, SPAN + SLOT)
            )
            assert least <= peaks.peak[hop] <= most
            assert peaks.unseen[hop] == max(SPAN - (ends[-1][1] if ends else 0), 0)
    assert peaks.highest.shape == after().highest.shape


def test_a_full_link_counts_and_a_glitch_does_not():
    assert after((105, 106, 15), (10, 10, 15)).peak.tolist() == [105, 10]


def test_frequent_glitches_hide_the_true_peak_until_they_have_left_the_span():
    peaks = after((1e9, 1e9, 0.05 * SPAN), (1e9, 10, 1), (10, 10, SPAN))
    assert peaks.peak.tolist() == [np.inf, 10]
    assert after((10, 10, SLOT), peaks=peaks).peak.tolist() == [10, 10]


def test_another_topology_keeps_the_peaks_of_the_hops_that_stay():
    peaks = after((30, 40, SPAN)).renamed(("b", "c"))
    assert (peaks.peak.tolist(), peaks.unseen.tolist()) == ([40, 0], [0, SPAN])


def test_history_adds_to_what_was_seen_and_only_where_that_is_less_than_a_span():
    own, history = after((20, GAP, SPAN), (20, 70, 60)), after((90, 50, 2 * SPAN))
    merged = own.with_history(history)
    assert (merged.peak.tolist(), merged.unseen.tolist()) == ([20, 70], [0, 0])
    assert after((1, 1, 60)).with_history(history).peak.tolist() == [90, 50]
    assert merged.with_history(history) is merged
