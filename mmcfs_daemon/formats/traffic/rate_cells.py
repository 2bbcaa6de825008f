"""The rates in a table's cells, in bit/s. What they are the rates of is the caller's matter."""

import math
import operator
import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import cached_property

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.tables.headings import split_unit, squeezed
from mmcfs_daemon.formats.tables.table import NO_VALUE, Numbers, Table, checked_cell, with_unit
from mmcfs_daemon.formats.tables.table_units import column_unit, title_unit
from mmcfs_daemon.formats.tables.traffic_headings import VOLUMES
from mmcfs_daemon.formats.text.sources import Source
from mmcfs_daemon.formats.traffic.timed_rows import TimedRows
from mmcfs_daemon.network.units import parse_rate, unit_size

LARGEST_RATE = 1e21

_PLAIN_DIGITS = re.compile(r"[0-9.eE+;]*")
_THREE_DECIMALS = re.compile(r"\.\d{3}(?!\d)")
_FRACTION = re.compile(r"(?<=[\d ])([m\u00b5\u03bcn])([bB]/s|bit/s)$")
_FRACTIONS = {"m": 1e-3, "\u00b5": 1e-6, "\u03bc": 1e-6, "n": 1e-9}
# A series that rises this often and never falls is no traffic, but a counter.
_RISES_OF_A_COUNTER = 10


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
    """``asked`` is the user's unit for bare numbers. Only with ``timed`` rows can a column hold volumes."""

    def __init__(
        self,
        table: Table,
        columns: Sequence[int],
        source: Source,
        asked: float | None,
        timed: TimedRows | None = None,
    ) -> None:
        self._table, self._columns, self._source = table, columns, source
        self._asked, self._timed = asked, timed
        self._numbers = Numbers(table, columns)
        stated = [self._stated_unit(index) for index in columns]
        bare = [index for index, unit in zip(columns, stated, strict=True) if not unit]
        usual = asked or (title_unit(table, bare, source) if bare else None)
        self.has_unit = bool(usual) or not bare
        self._units = [unit or usual or 1.0 for unit in stated]
        # Such a unit is itself rounded, and would make 1000000000.0000001 of a round rate.
        self._has_fractions = not all(float(unit).is_integer() for unit in self._units)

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
            self.rate(text, name, place) for place, (text, name) in enumerate(zip(texts, names, strict=True))
        ]

    def rate(self, text: str, name: str, place: int = 0, unit_beside: str = "") -> float:
        """Of one cell of the column at this place among them all."""
        if not text.isdecimal():
            text = self._numbers.settled(text)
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
        rate = rate_of(text, self._units[place], name)
        return _rounded(rate) if self._has_fractions else rate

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
        # A counter falls only when it wraps, or when its router starts again.
        return rises >= _RISES_OF_A_COUNTER * (falls + 1)
