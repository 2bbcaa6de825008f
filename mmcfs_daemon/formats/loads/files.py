"""Tables of loads: long, with a row for each rate, or wide, with a column for each direction."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from functools import reduce
from itertools import chain, groupby
from statistics import median_low

import numpy as np

from mmcfs_daemon.errors import FilePath, InputError, located, quoted
from mmcfs_daemon.formats.loads.naming import (
    RATE_FIELDS,
    Naming,
    UnknownPortError,
    naming_fields,
    notice_if_tiny,
)
from mmcfs_daemon.formats.tables.folders import read_each
from mmcfs_daemon.formats.tables.headings import matching
from mmcfs_daemon.formats.tables.kinds import kind_of, table_in
from mmcfs_daemon.formats.tables.table import Table
from mmcfs_daemon.formats.tables.traffic_headings import has_time
from mmcfs_daemon.formats.text.advice import FOR_LOADS
from mmcfs_daemon.formats.text.limits import MOST_NAMED_COLUMNS, check_columns
from mmcfs_daemon.formats.text.notes import Notes
from mmcfs_daemon.formats.text.sources import NothingToReadError, Source
from mmcfs_daemon.formats.traffic.options import TrafficOptions
from mmcfs_daemon.formats.traffic.rate_cells import RateCells
from mmcfs_daemon.formats.traffic.spool import SpooledRows
from mmcfs_daemon.formats.traffic.timed_rates import TimedRates, rate_columns
from mmcfs_daemon.formats.traffic.timed_rows import TimedRows
from mmcfs_daemon.network.edges import Floats
from mmcfs_daemon.network.loads import LoadSeries, worded
from mmcfs_daemon.network.topology import Topology

_EXPECTED = (
    "time, link, source and rate; or time, device, interface and rate. "
    f"If it has them under other names, {FOR_LOADS.column()}"
)
_IMPOSSIBLE = re.compile(r"(?i)-[0.,]*[1-9].*|[-+]?inf(?:inity)?")
TimedRow = tuple[datetime, Floats]

_ROUNDS_LOOKED_AT = 4
_MOST_ROWS_LOOKED_AT = 2000
_EPOCH = datetime.fromtimestamp(0, UTC)


def read_loads(
    path: FilePath,
    topology: Topology,
    zone: tzinfo,
    options: TrafficOptions | None = None,
    report: Callable[[str], None] = lambda _: None,
) -> LoadSeries:
    """Read a file, folder or archive. Times without an offset are in ``zone``. Glitches are kept.

    The rates stay in a temporary file while the series lives. ``report`` is told how far the reading is.
    """
    notes, options = Notes(), options or TrafficOptions()
    with located(path):
        reader = _Reader(path, notes, Naming(topology, options.renamed), zone, options, report)
        read_each(path, reader.read, notes, options.encoding, "loads")
        series = reader.series()
    notes.announce()
    return series


class _Reader(TimedRates):
    _series_noun, _row_noun = "directions", "round of polling"

    def __init__(
        self,
        path: FilePath,
        notes: Notes,
        naming: Naming,
        zone: tzinfo,
        options: TrafficOptions,
        report: Callable[[str], None],
    ) -> None:
        super().__init__(path, notes, report)
        self._naming, self._zone, self._options = naming, zone, options
        self._names += map(worded, naming.directions)
        self._other_ports: dict[str, None] = {}

    def read(self, source: Source) -> None:
        self.begin(source.path)
        table = table_in(
            source, kind_of(source), self._is_header, _EXPECTED, self._options.choices, FOR_LOADS
        )
        has_rows = (self._read_long if _is_long(table.header) else self._read_wide)(table, source)
        if not has_rows:
            raise NothingToReadError("there are no loads under the header", line=table.header_line)

    def _is_header(self, header: Sequence[str]) -> bool:
        check_columns(len(header), MOST_NAMED_COLUMNS)
        # pandas leaves the heading of its index empty.
        is_wide = (has_time(header) or header[:1] == [""]) and any(map(self._naming.is_series, header))
        return is_wide or (has_time(header) and _is_long(header))

    def _read_long(self, table: Table, source: Source) -> bool:
        columns = rate_columns(table, source, {**(naming_fields(table.header) or {}), **RATE_FIELDS})
        arc_of = self._naming.finder(columns)
        naming = [column.index for name, column in columns.items() if name not in RATE_FIELDS]
        rows = TimedRows(
            table,
            source,
            self._zone,
            self._options.date_order,
            lambda cells: tuple(cells[at] for at in naming),
        )

        def series_of(cells: list[str]) -> int | None:
            try:
                return arc_of(cells)
            except UnknownPortError:
                self._other_ports[" ".join(cells[at] for at in naming)] = None
                return None

        return self.add_long_table(rows, columns, self._options.unit, series_of)

    def _read_wide(self, table: Table, source: Source) -> bool:
        series = [index for index, text in enumerate(table.header) if self._naming.is_series(text)]
        arcs: dict[int, int] = {}
        for index in series:
            with located(None, table.header_line), suppress(UnknownPortError):
                arcs[index] = self._naming.by_series(table.header[index])
        rows = TimedRows(table.without(set(series)), source, self._zone, self._options.date_order)
        used = {*arcs, *table.filtered, *(column.index for column in rows.columns.values())}
        self._other_ports |= {text: None for at, text in enumerate(table.header) if text and at not in used}
        rates = RateCells(table, list(arcs), source, self._options.unit, rows)
        return self.add_wide_table(rows, rates, list(arcs.values()))

    def _usable(self, cell: str, source: Source, line: int) -> str:
        """An export that subtracts counters itself gives such rates when one wraps or starts again."""
        if not _IMPOSSIBLE.fullmatch(cell):
            return cell
        self._notes.count("left out {} below 0 or infinite", 1, "rate", source.path, line)
        return ""

    def _rows(self) -> Iterator[TimedRow]:
        absent = 0.0 if self._options.missing_rows == "zero" else np.nan
        for time, records, given in self._in_order():
            row = np.full(len(self._names), absent)
            row[records["series"]] = np.nan
            row[given["series"]] = given["rate"]
            yield time, row

    def series(self) -> LoadSeries:
        period, rows = polling_period(self._rows(), len(self._names))
        if period:
            notice = f"the ports have times of their own, so their rates were gathered into steps of {period}"
            self._notes.notice(notice, self._path)
        else:
            self._check_density()
        times, rates, peaks = [], SpooledRows(len(self._names)), np.full(len(self._names), np.nan)
        for time, row in gathered(rows, period) if period else rows:
            times.append(time)
            rates.append(row)
            peaks = np.fmax(peaks, row)
        self._records.close()
        other = f"such as {quoted(next(iter(self._other_ports), ''))}"
        if lacking := self._naming.lacking((~np.isnan(peaks)).tolist()):
            hint = f"; it has series of no link, {other}" if self._other_ports else ""
            raise InputError(f"there is no rate for {lacking}; give what each end of each link sent{hint}")
        self._notes.count(f"left out {{}} of no link, {other}", len(self._other_ports), "port", self._path)
        notice_if_tiny(peaks, self._naming.capacity, self._notes, self._path, FOR_LOADS)
        return LoadSeries(tuple(times), rates)


def _is_long(header: Sequence[str]) -> bool:
    fields = naming_fields(header) or {}
    return len(fields) == 2 or bool(fields and matching(header, "rate", RATE_FIELDS["rate"]))


def polling_period(rows: Iterator[TimedRow], width: int) -> tuple[timedelta | None, Iterator[TimedRow]]:
    """The time of one round, or None if a row is a round already. Then all the rows again.

    A poller visits one device after another, so the rates of one round can have times of their own.
    """
    seen: list[TimedRow] = []
    waits: list[float] = []
    latest = np.full(width, np.nan)
    for time, row in rows:
        seen.append((time, row))
        given = ~np.isnan(row)
        waits += (time.timestamp() - latest[given & ~np.isnan(latest)]).tolist()
        latest[given] = time.timestamp()
        if len(waits) >= _ROUNDS_LOOKED_AT * width or len(seen) == _MOST_ROWS_LOOKED_AT:
            break
    wait, length = median_low(waits or [0.0]), (seen[-1][0] - seen[0][0]).total_seconds() if seen else 0.0
    if wait <= 1.5 * length / max(len(seen) - 1, 1):
        return None, chain(seen, rows)
    seconds = round(wait / 60) * 60 if wait > 55 else max(round(wait), 1)
    return timedelta(seconds=seconds), chain(seen, rows)


def gathered(rows: Iterable[TimedRow], period: timedelta) -> Iterator[TimedRow]:
    """Where a direction has two rates in one period, the higher counts."""
    for number, together in groupby(rows, lambda each: (each[0] - _EPOCH) // period):
        yield _EPOCH + number * period, reduce(np.fmax, (row for _, row in together))
