"""The rates in a table's cells, in bit/s. What they are the rates of is the caller's matter."""

import math
import operator
import re
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.tables.headings import heading_unit, split_unit, squeezed
from mmcfs_daemon.formats.tables.measures import (
    PERCENT,
    SHARE,
    Measure,
    describing,
    is_about_traffic,
    measure_in,
    measure_in_title,
    names_in_series,
)
from mmcfs_daemon.formats.tables.table import NO_VALUE, Numbers, Table, checked_cell, with_unit
from mmcfs_daemon.formats.tables.table_units import bare_numbers, column_unit, title_unit, units_mentioned
from mmcfs_daemon.formats.tables.traffic_headings import ARROW, VOLUMES
from mmcfs_daemon.formats.text.sources import Source
from mmcfs_daemon.formats.traffic.timed_rows import TimedRows
from mmcfs_daemon.network.units import parse_rate, unit_size

LARGEST_RATE = 1e21

_PLAIN_DIGITS = re.compile(r"[0-9.eE+;]*")
_THREE_DECIMALS = re.compile(r"\.\d{3}(?!\d)")
_FRACTION = re.compile(r"(?<=[\d ])([m\u00b5\u03bcn])([bB]/s|bit/s)$")
_FRACTIONS = {"m": 1e-3, "\u00b5": 1e-6, "\u03bc": 1e-6, "n": 1e-9}
_SIGNED = re.compile(r"-(?=[\d.,])")
_INFINITE = re.compile(r"(?i)[-+]?inf(?:inity)?")
# A series that rises this often for each fall is no traffic. A counter falls only to wrap or restart.
RISES_OF_A_COUNTER = 10
# A load reads a little above 100% at times. With more than this, the numbers are no share at all.
_MOST_PERCENT = 1000


class Scale(NamedTuple):
    """Of a link's series: the bit/s in a bare 1, and in 100%. Its rates may be below 0, or infinite."""

    unit: float
    capacity: float


def rate_of(text: str, unit: float, what: str, decimal_mark: str | None = None) -> float:
    """In bit/s, or NaN if the cell holds no value. ``what`` is the series, for a message."""
    if text.isdecimal() and (rate := float(text) * unit) <= LARGEST_RATE:
        return rate
    if text.lower() in NO_VALUE:
        return math.nan
    what = f"the rate of {what}"
    if (rate := parse_rate(checked_cell(text, what), what, unit, decimal_mark)) < 0:
        raise InputError(f"{what} must not be negative, not {quoted(text)}")
    if rate > LARGEST_RATE:
        raise InputError(f"{what} must be at most {LARGEST_RATE:g} bit/s, not {quoted(text)}")
    return rate


def _rounded(rate: float) -> float:
    return float(f"{rate:.15g}")


class RateCells:
    """``asked`` is the user's unit for bare numbers, or ``PERCENT``. Only ``timed`` rows can hold volumes.

    With ``of_links``, the caller gives each series a ``scale``, and sees to counters itself.
    """

    def __init__(
        self,
        table: Table,
        columns: Sequence[int],
        source: Source,
        asked: float | str | None,
        timed: TimedRows | None = None,
        of_links: bool = False,
    ) -> None:
        self._table, self._columns, self._source = table, columns, source
        self._asks_percent, self._asked = asked == PERCENT, None if isinstance(asked, str) else asked
        self._timed, self._of_links = timed, of_links
        self._numbers = Numbers(table, columns)
        self._stated = [self._stated_unit(index) for index in columns]
        self._scales: Sequence[Scale | None] = [None] * len(columns)
        units = [] if of_links else [self._unit(*each) for each in enumerate(self._measures())]
        self.has_unit = all(units)
        self._use([unit or 1.0 for unit in units])

    def _use(self, units: Sequence[float]) -> None:
        self._units = units
        # Such a unit is itself rounded, and would make 1000000000.0000001 of a round rate.
        self._has_fractions = not all(float(unit).is_integer() for unit in units)

    def use_scales(self, scales: Sequence[Scale]) -> None:
        """For ``row``, where each column is one series."""
        self._scales = scales
        self._use([scale.unit for scale in scales])

    def scale(self, place: int, measure: Measure, capacity: float) -> Scale:
        return Scale(self._unit(place, measure, capacity) or 1.0, capacity)

    def _measures(self) -> Iterator[Measure]:
        """Of traffic, by each column's heading and by the labels in the first row."""
        table, own = self._table, set(self._columns)
        labelled = [(index, text) for index, text in enumerate(table.header) if text and index not in own]
        _, first = next(table.rows(), (0, [])) if labelled else (0, [])
        labels = describing((text, first[index]) for index, text in labelled if first)
        for index in self._columns:
            headings = (table.header[index], table.written[index] if index in table.named else "")
            names = (name for text in headings if text for name in names_in_series(ARROW.split(text)[-1]))
            yield measure_in(*names, *labels)

    def _unit(self, place: int, measure: Measure, capacity: float = 0.0) -> float | None:
        """Of bare numbers, if anything says it."""
        if stated := self._stated[place]:
            return stated
        if measure.unit == PERCENT or self._asks_percent:
            if not capacity:
                cause = "its rates are in percent, and traffic between nodes has no capacity"
                raise InputError(
                    f"{cause}; if they are the loads of links, name the file in simulation.loads"
                )
            return capacity / 100
        if self._asked:
            return self._asked
        if not measure.unit or measure.unit == SHARE:
            if self._title_unit:
                return self._title_unit
            measure = self._title if self._title.unit else measure
        if measure.size == 8 and not measure.is_rate:
            way_out = f"to settle it, {self._table.advice.unit('B/s')}, or bit/s or B/5min if they are that"
            self._notice(f"took its numbers as octets, since it says {quoted(measure.unit)}; {way_out}")
        if measure.unit in (PERCENT, SHARE):
            return capacity and self._full and capacity / self._full
        return measure.size

    def _notice(self, text: str) -> None:
        self._source.notes.notice(text, self._source.path, self._table.header_line)

    @cached_property
    def _title(self) -> Measure:
        """One that names a rate's unit has rules of its own."""
        return Measure() if units_mentioned(self._table.title) else measure_in_title(self._table.title)

    @cached_property
    def _title_unit(self) -> float | None:
        bare = [index for index, unit in zip(self._columns, self._stated, strict=True) if not unit]
        return title_unit(self._table, bare, self._source)

    @cached_property
    def _full(self) -> float | None:
        """The number that means a full link, where a name only hints at shares."""
        highest = max(bare_numbers(self._table.rows(), self._columns), default=math.inf)
        if highest > _MOST_PERCENT:
            return None
        full, words = (100, "percent") if highest > 1 or self._title.unit == PERCENT else (1, "fractions")
        way_out = f"if they are percent, {self._table.advice.unit('percent')}, or else their own unit"
        self._notice(f"took its numbers as {words} of each link's capacity; {way_out}")
        return full

    def row(self, cells: Sequence[str], names: Sequence[str]) -> list[float]:
        """A rate for each column. Most cells are plain numbers, and there are millions of them."""
        texts = [cells[index] for index in self._columns]
        joined = ";".join(texts)
        if _PLAIN_DIGITS.fullmatch(joined) and not (
            _THREE_DECIMALS.search(joined) and self._numbers.decimal_mark != "."
        ):
            with suppress(ValueError):
                rates = list(map(operator.mul, map(float, texts), self._units))
                if max(rates) <= LARGEST_RATE:
                    return list(map(_rounded, rates)) if self._has_fractions else rates
        return [
            self.rate(text, name, place, scale=scale)
            for place, (text, name, scale) in enumerate(zip(texts, names, self._scales, strict=True))
        ]

    def rate(
        self, text: str, name: str, place: int = 0, unit_beside: str = "", scale: Scale | None = None
    ) -> float:
        """Of one cell of the column at this place among them all."""
        unit = scale.unit if scale else self._units[place]
        if not text.isdecimal():
            if scale and _INFINITE.fullmatch(text):
                return math.inf
            if scale and _SIGNED.match(text):
                return -self.rate(text[1:], name, place, unit_beside, scale)
            text = self._numbers.settled(text)
            if scale and text.endswith(PERCENT):
                return _rounded(rate_of(text[:-1].rstrip(), scale.capacity / 100, name))
        if unit_beside and text.lower() not in NO_VALUE:
            text = with_unit(text, unit_beside)
        if text.endswith("mbps") and self._has_mixed_cases:
            notice = "took mbps for megabits, like Mbps; if Grafana wrote it, export unformatted data"
            self._source.notes.notice(notice, self._source.path)
        if (
            text.endswith("/s")
            and (small := _FRACTION.search(text))
            and (small[1] != "m" or self._has_millis)
        ):
            return _FRACTIONS[small[1]] * rate_of(text[: small.start()] + small[2], 1.0, name)
        rate = rate_of(text, unit, name)
        return _rounded(rate) if unit % 1 else rate

    def _any_cell_ends(self, *endings: str) -> bool:
        return any(cell.endswith(endings) for _, row in self._table.rows() for cell in row)

    @cached_property
    def _has_mixed_cases(self) -> bool:
        return self._any_cell_ends("Mbps")

    @cached_property
    def _has_millis(self) -> bool:
        """People write mb/s for megabits, and Grafana for millibits."""
        if has_megas := self._any_cell_ends("Mb/s", "MB/s", "Mbit/s"):
            notice = "took a small m before a unit for milli, since the file also has M; write M for mega"
        else:
            notice = "took a small m before a unit for mega; if Grafana wrote it, export unformatted data"
        self._source.notes.notice(notice, self._source.path)
        return has_megas

    def _stated_unit(self, index: int) -> float | None:
        heading = self._table.header[index]
        name, unit = split_unit(heading)
        volume = squeezed(unit or name)
        # As in "Traffic (in)", "Out (speed)", "load (%)" and "rate(octets[5m])".
        is_remark = is_about_traffic(unit) and measure_in(unit).is_traffic and not heading_unit(unit)
        if volume not in VOLUMES and (is_remark or re.fullmatch(r"\d+[smhd]", unit)):
            return None
        # After a name, "bits" is short for bit/s, as in "traffic (bits)".
        if volume not in VOLUMES or (unit and volume == "bits"):
            return column_unit(self._table, index, self._source, self._asked)
        return self._asked or (unit_size(f"{volume.replace('octets', 'bytes')}/s") or 1.0) / self._seconds

    @cached_property
    def _seconds(self) -> float:
        """In which a volume was counted."""
        way_out = self._table.advice.unit("B/5min")
        step = self._timed and self._timed.usual_step()
        if not (self._timed and step):
            cause = "its volumes make no rate without an interval, and it has no two times"
            raise InputError(f"{cause}; {way_out}", line=self._table.header_line)
        if self._only_rises(self._timed):
            if self._of_links:
                return 1.0
            cause = "its volumes only ever rise, as counters do; export their rate, or if they are none"
            raise InputError(f"{cause}, {way_out}", line=self._table.header_line)
        notice = (
            f"took each volume as counted over {step}, the usual step of the times; to settle it, {way_out}"
        )
        self._source.notes.notice(notice, self._source.path, self._table.header_line)
        return step.total_seconds()

    def _only_rises(self, timed: TimedRows) -> bool:
        latest: dict[Hashable, tuple[float, float]] = {}
        rises = falls = 0
        for _, time, cells in timed:
            for index in (index for index in self._columns if cells[index].isdecimal()):
                series, now = (
                    (index, timed.series_of and timed.series_of(cells)),
                    (time.timestamp(), float(cells[index])),
                )
                before, latest[series] = latest.get(series, now), now
                change = (now[0] - before[0]) * (now[1] - before[1])
                rises, falls = rises + (change > 0), falls + (change < 0)
        return rises >= RISES_OF_A_COUNTER * (falls + 1)
