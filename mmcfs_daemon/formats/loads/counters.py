"""Telling raw counters from rates, by how their numbers change, and making rates of them."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import pairwise

import numpy as np

from mmcfs_daemon.errors import FilePath, InputError
from mmcfs_daemon.formats.loads.readings import Counted
from mmcfs_daemon.formats.text.notes import Notes
from mmcfs_daemon.formats.traffic.rate_cells import RISES_OF_A_COUNTER
from mmcfs_daemon.network.edges import Floats, Mask
from mmcfs_daemon.network.envelope import FULL_READING

WRAP = 2.0**32
USE_64_BITS = "use ifHCOutOctets, which has 64 bits"

_FEWEST_JUMPS = 20


class Changes:
    """Of rows that come in order of time. Each array has an entry for each series."""

    def __init__(self, width: int) -> None:
        self.rises, self.falls, self.highest, self._steps, self._jumps = np.zeros((5, width))
        self._latest = np.full(width, np.nan)

    def add(self, row: Floats) -> None:
        change = row - self._latest
        is_known = ~np.isnan(change)
        self.rises += change > 0
        self.falls += change < 0
        self._steps += is_known
        self._jumps += np.where(is_known, abs(change), 0.0)
        self.highest = np.fmax(self.highest, row)
        self._latest = np.where(np.isnan(row), self._latest, row)

    def only_rise(self, series: Mask) -> bool:
        """Taken together, since an idle port's counter stands still."""
        return bool(self.rises[series].sum() >= RISES_OF_A_COUNTER * (self.falls[series].sum() + 1))

    def wrap_at(self, ceiling: float) -> Mask:
        """A counter that wraps in every step gives numbers at random, up to just below its ceiling.

        Those lie a third of it apart on average. Traffic neither jumps like that, nor stops just there.
        """
        steps = np.maximum(self._steps, 1)
        reaches = (self.highest < ceiling) & (self.highest > ceiling * (1 - 5 / steps))
        wraps: Mask = reaches & (steps >= _FEWEST_JUMPS) & (self._jumps / steps > ceiling / 6)
        return wraps


class Counters:
    """``which`` of a file's series are raw counters. Those of one unit all are, or none is."""

    def __init__(self, series: Sequence[Counted], names: Sequence[str], changes: Changes) -> None:
        self._names = names
        self._unit, self._capacity = np.array([each.scale for each in series]).reshape(-1, 2).T
        # Whatever unit its rate would have had, a counter counts octets unless it says otherwise.
        self._size = np.maximum(self._unit, [1 if each.measure.size == 1 else 8 for each in series])
        self.which = np.zeros(len(series), np.bool_)
        is_beyond = changes.highest > FULL_READING * self._capacity
        kinds = [(each.measure.size, each.measure.is_rate) for each in series]
        for size, is_rate in set(kinds):
            alike = np.array([kind == (size, is_rate) for kind in kinds])
            # A rate can rise for long too, but stays within its link.
            may_count = (size and not is_rate) or is_beyond[alike].any()
            self.which |= alike & bool(may_count and changes.only_rise(alike))
        highest = changes.highest / self._unit
        self._has_wrapped = self.which & (changes.falls > 0) & (highest > WRAP / 2) & (highest < WRAP)

    def rates(
        self, rows: Iterable[tuple[datetime, Floats]], notes: Notes, path: FilePath
    ) -> Iterator[tuple[datetime, Floats]]:
        """``rows`` have the numbers, and under them the second at which each was read.

        A counter gives its rate until its next reading. After a fall it has counted from 0, at least.
        """
        if not self.which.any():
            yield from ((time, numbers) for time, (numbers, _) in rows)
            return
        notes.notice("took numbers that only rise for raw counters, and their differences for rates", path)
        latest = np.full((2, len(self.which)), np.nan)
        for (time, row), (_, (after, ended)) in pairwise(rows):
            before, began = latest = np.where(np.isnan(row), latest, row)
            if (unseen := self._has_wrapped & (self._capacity * (ended - began) > WRAP * self._size)).any():
                cause = f"{self._names[unseen.argmax()]} has a 32-bit counter, which can wrap unseen"
                raise InputError(f"{cause} within a step; {USE_64_BITS}")
            fell = self.which & (after < before)
            notes.count("counted from 0 in {} in which a counter fell", int(fell.sum()), "step", path)
            counted = np.where(fell, after, after - before) / self._unit * self._size
            yield time, np.where(self.which, counted / (ended - began), row[0])
