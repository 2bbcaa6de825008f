"""The rows of a table, each with its time. What the rows hold is the caller's matter."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cached_property
from itertools import islice, pairwise

from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.tables.headings import Column, split_unit, squeezed
from mmcfs_daemon.formats.tables.table import Row, Table, is_total
from mmcfs_daemon.formats.tables.table_units import ROWS_SAMPLED
from mmcfs_daemon.formats.tables.traffic_headings import WHEN, ZONE
from mmcfs_daemon.formats.text.sources import Source
from mmcfs_daemon.formats.traffic.clock import Clock, Stamp
from mmcfs_daemon.formats.traffic.times import CLOCK_ALONE, DateOrder, zone_named

_ABBREVIATION = r"[A-Z]{1,4}[TZ]"
_ZONE_IN_TITLE = re.compile(
    rf"\b([A-Z][a-z]+/[A-Z][\w/+-]+|(?:UTC|GMT)(?:[-+][\d:]+)?)"
    rf"|(?i:zone|times? (?:are )?in)\W+({_ABBREVIATION})\b"
)
_SET_ZONE = "set traffic_timezone (--timezone)"


@dataclass(frozen=True)
class TimedRows:
    """Each pass reads the table anew.

    ``series_of`` tells the rows that should follow each other in time. It is None for a wide table, which has
    one row for a time. The headings of columns that hold a series are best left out of ``table``.
    """

    table: Table
    source: Source
    zone: tzinfo
    date_order: DateOrder | None
    series_of: Callable[[list[str]], Hashable] | None = None

    @cached_property
    def columns(self) -> dict[str, Column]:
        """Of the time, the date and the zone, as far as there are such. The first serves for the time."""
        found = self.table.columns(WHEN) or {"time": Column(0)}
        for name, column in self.table.columns(ZONE).items():
            is_vague = squeezed(self.table.header[column.index]) in ("zone", "offset")
            cells = (cells[column.index] for _, cells in islice(self.table.rows(), ROWS_SAMPLED))
            if not is_vague or any(re.fullmatch(_ABBREVIATION, cell) or zone_named(cell) for cell in cells):
                found[name] = column
        return found

    def __iter__(self) -> Iterator[tuple[int, datetime, list[str]]]:
        clock, written, series_of = self._clock, self._written, self.series_of
        latest: dict[Hashable, datetime] = {}
        for line, cells in self._rows():
            try:
                time = clock.instant(line, written(cells))
            except InputError as error:
                error.line = error.line or line
                raise
            if time < latest.get(series := series_of and series_of(cells), time):
                self.source.notes.notice(
                    "the rows are not in order of time, and were sorted", self.source.path, line
                )
            latest[series] = time
            yield line, time, cells

    def usual_step(self) -> timedelta | None:
        """The commonest time from one row of a series to its next, or else from one time to the next."""
        latest: dict[Hashable, datetime] = {}
        steps: Counter[timedelta] = Counter()
        for _, time, cells in self:
            series = self.series_of and self.series_of(cells)
            steps[abs(time - latest.get(series, time))] += 1
            latest[series] = time
        del steps[timedelta()]
        steps = steps or Counter(later - earlier for earlier, later in pairwise(sorted(set(latest.values()))))
        return min(steps, key=lambda step: (-steps[step], step), default=None)

    @cached_property
    def _totals(self) -> set[int]:
        """The lines that sum up others, as far as the table has been read."""
        return set()

    def _rows(self) -> Iterator[Row]:
        first = next(iter(self.columns.values())).index
        for line, cells in self.table.rows():
            if cells[first][:1].isdecimal() or not is_total(cells[first] or next(filter(None, cells), "")):
                yield line, cells
            elif line not in self._totals:
                self._totals.add(line)
                self.source.notes.count("left out {} of totals", 1, "row", self.source.path, line)

    @cached_property
    def _written(self) -> Callable[[list[str]], tuple[str, str]]:
        first = next(iter(self.columns.values())).index
        date = self.columns["date"].index if {"time", "date"} <= self.columns.keys() else None
        zone = self.columns["timezone"].index if "timezone" in self.columns else None

        def written(cells: list[str]) -> tuple[str, str]:
            text = cells[first]
            if date is not None and CLOCK_ALONE.match(text):
                # In a workbook a date is its midnight.
                text = f"{cells[date].removesuffix('T00:00:00')} {text}"
            return text, "" if zone is None else cells[zone]

        return written

    @cached_property
    def _clock(self) -> Clock:
        def stamps() -> Iterator[Stamp]:
            for line, cells in self._rows():
                yield line, self.series_of and self.series_of(cells), self._written(cells)

        return Clock(self.source, self._usual_zone(), self.date_order, stamps, self.series_of is not None)

    def _usual_zone(self) -> tzinfo:
        heading = self.table.header[next(iter(self.columns.values())).index]
        stated = split_unit(heading)[1].strip()
        if named := zone_named(stated) or (UTC if re.search("utc|gmt", squeezed(heading)) else None):
            return named
        if re.fullmatch(_ABBREVIATION, stated):
            self._notice_other_zone(stated, "their heading")
        for name, abbreviation in (
            () if "timezone" in self.columns else _ZONE_IN_TITLE.findall(self.table.title)
        ):
            if abbreviation or zone_named(name):
                self._notice_other_zone(name or abbreviation, "the title")
        return self.zone

    def _notice_other_zone(self, name: str, where: str) -> None:
        seasons = [datetime(2026, month, 1, tzinfo=self.zone) for month in (1, 7)]
        if other := zone_named(name):
            is_same = all(each.utcoffset() == each.astimezone(other).utcoffset() for each in seasons)
        else:
            is_same = name in (each.tzname() for each in seasons)
        if not is_same:
            notice = f"read the times in {self.zone}, though {where} says {name}; {_SET_ZONE}"
            self.source.notes.notice(notice, self.source.path)
