"""Tables of loads: long, with a row for each rate, or wide, with a column for each direction."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache, reduce
from itertools import chain, groupby
from statistics import median_low

import numpy as np

from mmcfs_daemon.errors import FilePath, InputError, located, quoted
from mmcfs_daemon.formats.loads.counters import Changes, Counters
from mmcfs_daemon.formats.loads.naming import Naming, Place, UnknownPortError, naming_fields
from mmcfs_daemon.formats.loads.readings import Counted, Directed, LongTable, counted_at, name_of
from mmcfs_daemon.formats.tables.folders import read_each
from mmcfs_daemon.formats.tables.kinds import kind_of, table_in
from mmcfs_daemon.formats.tables.measures import PERCENT, measure_in, measure_in_title, names_rates
from mmcfs_daemon.formats.tables.table import Table
from mmcfs_daemon.formats.tables.traffic_headings import has_time
from mmcfs_daemon.formats.text.advice import FOR_LOADS
from mmcfs_daemon.formats.text.limits import MOST_NAMED_COLUMNS, check_columns
from mmcfs_daemon.formats.text.notes import Notes
from mmcfs_daemon.formats.text.sources import NothingToReadError, Source
from mmcfs_daemon.formats.traffic.options import TrafficOptions
from mmcfs_daemon.formats.traffic.rate_cells import RateCells
from mmcfs_daemon.formats.traffic.spool import SpooledRows
from mmcfs_daemon.formats.traffic.timed_rates import TimedRates, counting, notice_leftovers
from mmcfs_daemon.formats.traffic.timed_rows import TimedRows
from mmcfs_daemon.network.edges import Floats, Mask
from mmcfs_daemon.network.loads import LoadSeries
from mmcfs_daemon.network.topology import Topology

_EXPECTED = (
    "time, link, source and rate; or time, device, interface and rate; "
    'or time and a column for each port of the topology, like "r1 et-0/0/1 Out". '
    f"If it has them under other names, {FOR_LOADS.column()}"
)
_AS_ONE_TABLE = "join all ports in one CSV table with the columns time, device, interface, in and out"
_BY_TELEMETRY = "learn from Prometheus itself, by a telemetry section"
# By how each begins.
_OTHER_FORMATS = {
    r'\{.*"resultType"': f"an answer of Prometheus's API; {_BY_TELEMETRY}, or save Grafana's panel as CSV",
    r'[\w:]+\{\w+="[^\n]*\} \d': f"one scrape of an exporter; {_BY_TELEMETRY}",
    r"(?:<[?!][^>]*>|\s)*<(?:xport|rrd)>|\{.*RRDtool": (
        'an export of RRDtool; use "rrdtool graph - -a CSV", with XPORT legends like "r1 et-0/0/1 Out"'
    ),
    r'"?Title.*Vertical Label': f"one graph of Cacti, whose port is only in its title; {_AS_ONE_TABLE}",
    r"\w+,\w+=\S+ \w+=": "InfluxDB's line protocol; export a query's result as CSV",
    r'[{\[]\s*[{\["]|<\?xml': f"JSON or XML; {_AS_ONE_TABLE}",
}
TimedRow = tuple[datetime, Floats]

_ROUNDS_LOOKED_AT = 4
_MOST_ROWS_LOOKED_AT = 2000
_MOST_KEYS_REMEMBERED = 2**17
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
    """Keeps each series as the file has it, since only all its numbers show a sign or a counter."""

    _series_noun, _row_noun, _advice = "series", "round of polling", FOR_LOADS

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
        self._unit = PERCENT if options.in_percent else options.unit
        self._series: dict[Counted, int] = {}
        self._others: dict[str, None] = {}

    def read(self, source: Source) -> None:
        self.begin(source.path)
        try:
            table = table_in(
                source, kind_of(source), self._is_header, _EXPECTED, self._options.choices, FOR_LOADS
            )
        except NothingToReadError:
            for pattern, what in () if source.is_zip else _OTHER_FORMATS.items():
                if re.match(pattern, source.opening[:2000], re.DOTALL):
                    raise NothingToReadError(f"only tables of loads are read, and this is {what}") from None
            raise
        has_rows = (self._read_long if _is_long(table.header) else self._read_wide)(table, source)
        if not has_rows:
            raise NothingToReadError("there are no loads under the header", line=table.header_line)

    def _is_header(self, header: Sequence[str]) -> bool:
        check_columns(len(header), MOST_NAMED_COLUMNS)
        if has_time(header) and _is_long(header):
            return True
        # pandas leaves the heading of its index empty.
        return (has_time(header) or header[:1] == [""]) and any(map(self._naming.place_in, header))

    def _number(self, series: Counted) -> int:
        if series not in self._series:
            self._series[series], self._scales[len(self._names)] = len(self._names), series.scale
            self._names.append(name_of(series, self._naming))
        return self._series[series]

    def _read_long(self, table: Table, source: Source) -> bool:
        long, title = LongTable(table, source), measure_in_title(table.title)
        rows = TimedRows(table, source, self._zone, self._options.date_order, long.key)
        notice_leftovers(table, source, long.columns | rows.columns)
        rates = RateCells(table, long.rates, source, self._unit, rows, of_links=True)

        @lru_cache(_MOST_KEYS_REMEMBERED)
        def series_of(key: tuple[str, ...]) -> list[tuple[int, int]]:
            try:
                return [
                    (long.rates[at], self._number(counted_at(place, self._naming, rates, at, title)))
                    for at, place in enumerate(long.places(key, self._naming))
                ]
            except UnknownPortError as error:
                self._others[error.name] = None
                return []

        return self.add_long_table(rows, rates, long.unit, lambda cells: series_of(long.key(cells)))

    def _read_wide(self, table: Table, source: Source) -> bool:
        places: dict[int, Place] = {}
        named = {
            index: place for index, text in enumerate(table.header) if (place := self._naming.place_in(text))
        }
        rows = TimedRows(table.without(named), source, self._zone, self._options.date_order)
        for index, place in named.items():
            if index in table.named:
                # Its old heading may still tell the unit, but no longer the way.
                place = place._replace(about=(*place.about, measure_in(table.written[index]).unit))
            try:
                with located(None, table.header_line):
                    self._naming.measured(place)
                places[index] = place
            except UnknownPortError as error:
                self._others[error.name] = None
        used = {*named, *table.filtered, *(column.index for column in rows.columns.values())}
        self._others |= {text: None for at, text in enumerate(table.header) if text and at not in used}
        if not places:
            return True
        rates, title = (
            RateCells(table, list(places), source, self._unit, rows, of_links=True),
            measure_in_title(table.title),
        )
        series = [
            counted_at(place, self._naming, rates, at, title) for at, place in enumerate(places.values())
        ]
        rates.use_scales([each.scale for each in series])
        return self.add_wide_table(rows, rates, list(map(self._number, series)))

    def series(self) -> LoadSeries:
        times, is_mirrored, is_two_way, changes = self._survey()
        counters = Counters(list(self._series), self._names, changes)
        period, rows = polling_period(self._rows(times, is_mirrored, counters.which), len(self._names))
        if period:
            notice = f"the ports have times of their own, so their rates were gathered into steps of {period}"
            self._notes.notice(notice, self._path)
            rows = gathered(rows, period)
        else:
            self._check_density()
        directed, width = Directed(list(self._series), self._naming, is_two_way), len(self._naming.directions)
        absent = 0.0 if self._options.missing_rows == "zero" else np.nan
        times, rates, is_given = [], SpooledRows(width), np.zeros(width, np.bool_)
        for time, row in counters.rates(rows, self._notes, self._path):
            times.append(time)
            rates.append(loads := np.where(directed.has_series, directed.rates(row), absent))
            is_given |= ~np.isnan(loads)
        self._records.close()
        other = f"such as {quoted(next(iter(self._others), ''))}"
        if lacking := self._naming.lacking(is_given.tolist()):
            way_out = "give what each end of each link sent, or what one end sent and received"
            hint = f"; it has series of no link, {other}, and to rename a router, {FOR_LOADS.nodes()}"
            raise InputError(f"there is no rate for {lacking}; {way_out}{hint * bool(self._others)}")
        self._notes.count(f"left out {{}} of no link, {other}", len(self._others), "port", self._path)
        directed.report(self._notes, self._path)
        return LoadSeries(tuple(times), rates)

    def _survey(self) -> tuple[list[datetime], Mask, Mask, Changes]:
        """The times that have any rate; the series that are mostly below 0; and those above it too.

        A graph often has one way below its axis, and so has its export.
        """
        times, changes = [], Changes(len(self._names))
        seen, below, above = np.zeros((3, len(self._names)))
        for time, _, given in self._in_order():
            times.append(time)
            is_below = given["rate"] < 0
            seen[given["series"]] += 1
            below[given["series"][is_below]] += 1
            above[given["series"][given["rate"] > 0]] += 1
            row, usable = np.full(len(self._names), np.nan), given[~is_below & np.isfinite(given["rate"])]
            row[usable["series"]] = usable["rate"]
            changes.add(row)
        is_mirrored = 2 * below > seen
        has_no_way = np.array([each.measure.received is None for each in self._series], np.bool_)
        is_two_way = is_mirrored & has_no_way & (2 * above > seen)
        by_name = 'to say which way each goes, end its name with "In" or "Out"'
        for text, which in (
            (
                f"took the rates below 0 on {{}} as sent, without their sign; {by_name}",
                is_mirrored & has_no_way & ~is_two_way,
            ),
            (f"gave both ways the higher rate on {{}} with rates of both signs; {by_name}", is_two_way),
        ):
            self._notes.count(text, int(which.sum()), "port", self._path)
        return times, is_mirrored, is_two_way, changes

    def _rows(self, times: Sequence[datetime], is_mirrored: Mask, is_counter: Mask) -> Iterator[TimedRow]:
        """Each has the series' numbers, and under them the second at which each was read."""
        absent = np.where((self._options.missing_rows == "zero") & ~is_counter, 0.0, np.nan)
        for time in times:
            records = self._records_at(time)
            given, _ = counting(records)
            # An export that subtracts counters itself gives such rates when one wraps or starts again.
            is_glitch = np.isinf(given["rate"]) | ((given["rate"] < 0) & ~is_mirrored[given["series"]])
            if is_glitch.any():
                place = self._place(given[is_glitch][0])
                self._notes.count("left out {} below 0 or infinite", int(is_glitch.sum()), "rate", *place)
            row = absent.copy()
            row[records["series"]] = np.nan
            np.fmax.at(row, given["series"][~is_glitch], abs(given["rate"][~is_glitch]))
            yield time, np.stack((row, row * 0 + time.timestamp()))


def _is_long(header: Sequence[str]) -> bool:
    fields = naming_fields(header) or {}
    return len(fields) == 2 or bool(fields and any(map(names_rates, header)))


def polling_period(rows: Iterator[TimedRow], width: int) -> tuple[timedelta | None, Iterator[TimedRow]]:
    """The time of one round, or None if a row is a round already. Then all the rows again.

    A poller visits one device after another, so the rates of one round can have times of their own.
    """
    seen: list[TimedRow] = []
    waits: list[float] = []
    latest = np.full(width, np.nan)
    for time, row in rows:
        seen.append((time, row))
        given = ~np.isnan(row[0])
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
