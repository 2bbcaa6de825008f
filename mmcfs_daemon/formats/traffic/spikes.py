"""Rates that are thousands of times those around them, as a counter that wraps or restarts gives."""

from collections.abc import Iterator, Sequence
from statistics import median_high, median_low
from typing import NamedTuple

import numpy as np

from mmcfs_daemon.formats.traffic.spool import SpooledRows

_FACTOR = 1000
_NEIGHBOURS = 8
_FEWEST_PAIRS = 4


class Spike(NamedTuple):
    matrix: int
    pair: int
    rate: float
    usual: float


def spikes_in(rows: SpooledRows, peaks: Sequence[float]) -> Iterator[Spike]:
    """``peaks`` has each matrix's largest rate. Small pairs come and go, so only these count."""
    if len(peaks) == 1:
        rates = np.sort((row := rows[0])[row > 0])
        if len(rates) >= _FEWEST_PAIRS and rates[-1] >= _FACTOR * rates[-2]:
            yield Spike(0, int(row.argmax()), float(rates[-1]), float(rates[-2]))
        return
    usual_peak = median_low(peaks)
    for index in (index for index, peak in enumerate(peaks) if peak > 10 * usual_peak):
        pair = int(rows[index].argmax())
        near = range(max(index - _NEIGHBOURS, 0), min(index + _NEIGHBOURS + 1, len(peaks)))
        usual = median_high(float(rows[other][pair]) for other in near if other != index) or usual_peak
        if usual and peaks[index] >= _FACTOR * usual:
            yield Spike(index, pair, peaks[index], usual)
