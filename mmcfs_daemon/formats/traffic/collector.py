"""From rates in any order, and from any number of files, to traffic: the rules for nodes and gaps."""

import unicodedata
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median_high, median_low
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmcfs_daemon.errors import FilePath, InputError, quoted, unknown
from mmcfs_daemon.formats.tables.table import is_total
from mmcfs_daemon.formats.text.notes import Notes
from mmcfs_daemon.formats.traffic.options import TrafficOptions
from mmcfs_daemon.formats.traffic.spool import SpooledRows
from mmcfs_daemon.formats.traffic.timed_rates import TimedRates, counting
from mmcfs_daemon.formats.traffic.times import utc_text
from mmcfs_daemon.network.edges import Floats, Ints
from mmcfs_daemon.network.traffic import TrafficSeries
from mmcfs_daemon.network.units import format_rate

Pair = tuple[str, str]

_SHORTEST_GAP = 1.5
_DENSE_SHARE = 0.9
# A spike is thousands of times the rates around it, as a counter that wraps or restarts gives.
_FACTOR = 1000
_NEIGHBOURS = 8
_FEWEST_PAIRS = 4


class Spike(NamedTuple):
    matrix: int
    pair: int
    rate: float
    usual: float


class Collector(TimedRates):
    """Without ``nodes``, any name is taken for a node."""

    def __init__(
        self, path: FilePath, nodes: Collection[str] | None, options: TrafficOptions, notes: Notes
    ) -> None:
        super().__init__(path, notes)
        self.options = options
        self._nodes = None if nodes is None else {node: node for node in nodes} | dict(options.renamed)
        self._composed = {
            unicodedata.normalize("NFC", name): node for name, node in (self._nodes or {}).items()
        }
        self._pairs: dict[Pair, int] = {}
        self._ends: list[Pair] = []
        # They have no ends, and so are left out like traffic from a node to itself.
        self._totals: set[int] = set()

    @property
    def takes_any_name(self) -> bool:
        return self._nodes is None

    @property
    def nodes(self) -> set[str]:
        return set((self._nodes or {}).values())

    def sums_up(self, name: str) -> bool:
        """Whether a name stands for the total of some nodes. Only a topology can show that it is a node."""
        return is_total(name) and name not in (self._nodes or self.options.renamed)

    def node(self, name: str) -> str | None:
        if self._nodes is None:
            return self.options.renamed.get(name, name) or None
        # macOS spells an accented letter as two characters.
        return self._nodes.get(name) or self._composed.get(unicodedata.normalize("NFC", name))

    def pair(self, source: str, target: str) -> int:
        if (number := self._pairs.get((source, target))) is None:
            if self.sums_up(source) or self.sums_up(target):
                self._totals.add(len(self._ends))
                self._ends.append(("", ""))
            else:
                self._ends.append((self._known(source, "source"), self._known(target, "target")))
            number = self._pairs[source, target] = len(self._pairs)
            self._names.append(f"{source}>{target}")
        return number

    def _known(self, name: str, end: str) -> str:
        if node := self.node(name):
            return node
        if not name:
            raise InputError(f"{end} is missing")
        cause = unknown("node", name, self._nodes or ())
        raise InputError(
            cause if cause.endswith("?") else f"{cause}; traffic_nodes in a config can rename it"
        )

    def series(self) -> TrafficSeries:
        self._check_density()
        times, first_rates, spans = self._survey()
        if not times:
            raise InputError("there is no traffic in it")
        pairs, columns = self._columns(measured=~np.isnan(first_rates))
        kept = columns >= 0
        rates = SpooledRows(len(pairs))
        peaks = []
        for row in self._filled(times, first_rates, spans):
            rates.append(matrix := np.bincount(columns[kept], row[kept], len(pairs)).astype(np.float64))
            peaks.append(float(matrix.max(initial=0)))
        self._records.close()
        self._notice_gaps(times)
        self._notice_spikes(list(spikes_in(rates, peaks)), times, pairs)
        return TrafficSeries(tuple(times), pairs, rates)

    def _survey(self) -> tuple[list[datetime], Floats, Ints]:
        """The times that have any rate; each pair's first rate; and its first and last place among them."""
        times: list[datetime] = []
        first_rates = np.full(len(self._pairs), np.nan)
        spans = np.full((2, len(self._pairs)), -1)
        for time, records, given in self._in_order():
            new = given[np.isnan(first_rates[given["series"]])]
            first_rates[new["series"]] = new["rate"]
            listed = records["series"]
            spans[0, listed[spans[0, listed] < 0]] = spans[1, listed] = len(times)
            times.append(time)
        return times, first_rates, spans

    def _columns(self, measured: NDArray[np.bool_]) -> tuple[tuple[Pair, ...], Ints]:
        """The pairs of the series, and for each pair of the files its place among them, or -1."""
        places: dict[Pair, int] = {}
        columns = np.full(len(self._ends), -1)
        for number, (source, target) in enumerate(self._ends):
            if source != target and measured[number]:
                columns[number] = places.setdefault((source, target), len(places))
        own = {source for source, target in self._ends if source == target} - {""}
        if self._totals:
            example = quoted(self._names[min(self._totals)])
            self._notes.count(
                f"left out {{}} of totals, such as {example}", len(self._totals), "pair", self._path
            )
        self._notes.count("left out traffic from a node to itself, at {}", len(own), "node", self._path)
        unknown_pairs = [
            ends for ends, known in zip(self._ends, measured, strict=True) if ends[0] != ends[1] and not known
        ]
        if unknown_pairs:
            example = quoted(">".join(unknown_pairs[0]))
            self._notes.count(
                f"left out {{}} without any rate, such as {example}", len(unknown_pairs), "pair", self._path
            )
        return tuple(places), columns

    def _filled(self, times: Sequence[datetime], first_rates: Floats, spans: Ints) -> Iterator[Floats]:
        counts = ~np.isnan(first_rates) & np.array([source != target for source, target in self._ends])
        latest = np.nan_to_num(first_rates)
        # Some exports leave out the rows that would be 0, and a file need not say so.
        is_dense = self._given >= _DENSE_SHARE * len(times) * len(self._pairs)
        rule = self.options.missing_rows or ("gap" if is_dense else None)
        for index, time in enumerate(times):
            records = self._records_at(time)
            given, _ = counting(records)
            empty = records[np.isnan(records["rate"]) & counts[records["series"]]]
            latest[given["series"]] = given["rate"]
            if len(empty):
                text = "filled {} with the pair's rate before, or else its first"
                self._notes.count(text, len(empty), "empty cell", *self._place(empty[0]))
            absent = counts.copy()
            absent[records["series"]] = False
            if self._times[time] not in self._whole_matrices and rule != "zero":
                is_gap = absent & (((spans[0] < index) & (index < spans[1])) | (rule == "gap"))
                absent &= ~is_gap
                self._notice_absent(int(is_gap.sum()), int(absent.sum()))
            yield np.where(absent, 0.0, latest)

    def _notice_absent(self, gaps: int, zeros: int) -> None:
        held = (
            "held the pair's rate for {}; if that means 0, set traffic_missing_rows (--missing-rows) to zero"
        )
        self._notes.count(held, gaps, "missing row", self._path)
        self._notes.count(
            "took {} as 0, before a pair's first row or after its last", zeros, "rate", self._path
        )

    def _notice_spikes(
        self, spikes: Sequence[Spike], times: Sequence[datetime], pairs: Sequence[Pair]
    ) -> None:
        if worst := max(spikes, key=lambda spike: spike.rate, default=None):
            largest = f"{'>'.join(pairs[worst.pair])} at {utc_text(times[worst.matrix])}"
            sizes = f"{format_rate(worst.rate)} beside {format_rate(worst.usual)}"
            text = f"kept {{}} over 1,000 times those nearby, such as {largest}, with {sizes}"
            self._notes.count(
                f"{text}; if it is a fault of measuring, empty its cell", len(spikes), "rate", self._path
            )

    def _notice_gaps(self, times: Sequence[datetime]) -> None:
        if len(times) > 2:
            usual = median_low(later - earlier for earlier, later in pairwise(times))
            gaps = [(b - a, a) for a, b in pairwise(times) if b - a > _SHORTEST_GAP * usual]
            longest, start = max(gaps, default=(timedelta(), times[0]))
            text = f"a matrix holds through each of {{}} in the times, which are mostly {usual} apart"
            longest_one = f"the longest is {longest}, from {utc_text(start)}"
            self._notes.count(f"{text}; {longest_one}", len(gaps), "gap", self._path)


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
