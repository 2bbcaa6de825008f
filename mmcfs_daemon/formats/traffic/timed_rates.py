"""Rates of numbered series, which come in any order and from any number of files, sorted by time on disk."""

import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmcfs_daemon.errors import FilePath, InputError, located
from mmcfs_daemon.formats.tables.headings import Column, Field
from mmcfs_daemon.formats.tables.leftovers import Leftovers
from mmcfs_daemon.formats.tables.table import Table
from mmcfs_daemon.formats.tables.table_units import ROWS_SAMPLED, notice_unknown_units
from mmcfs_daemon.formats.text import limits
from mmcfs_daemon.formats.text.notes import Notes
from mmcfs_daemon.formats.text.sources import Source
from mmcfs_daemon.formats.traffic.rate_cells import RateCells
from mmcfs_daemon.formats.traffic.spool import Buckets
from mmcfs_daemon.formats.traffic.timed_rows import TimedRows
from mmcfs_daemon.formats.traffic.times import utc_text
from mmcfs_daemon.network.edges import Ints

# A rate of NaN is an empty cell.
_RECORD = np.dtype([("series", "<i4"), ("file", "<i4"), ("line", "<i8"), ("rate", "<f8")])
_ONE_RECORD = struct.Struct("<iiqd")
_LINES_BETWEEN_REPORTS = 2**16


class TimedRates:
    """A subclass numbers the series, in ``_names``, and decides what a missing rate means."""

    _series_noun, _row_noun = "pairs", "matrix"

    def __init__(self, path: FilePath, notes: Notes, report: Callable[[str], None] = lambda _: None) -> None:
        self._report = report
        self._path = path
        self._notes = notes
        self._names: list[str] = []
        self._files: list[FilePath] = []
        self._times: dict[datetime, int] = {}
        self._whole_matrices: set[int] = set()
        self._records = Buckets()
        self._given = 0

    def begin(self, file: FilePath) -> None:
        self._files.append(file)

    def add_long_table(
        self,
        rows: TimedRows,
        columns: Mapping[str, Column],
        unit: float | None,
        series_of: Callable[[list[str]], int | None],
    ) -> bool:
        """With a rate on each row. ``series_of`` gives None to leave a row out. False if there is no row."""
        table, source = rows.table, rows.source
        notice_leftovers(table, source, {**columns, **rows.columns})
        rate, own_unit = columns["rate"].index, columns.get("unit")
        rates = RateCells(table, [rate], source, unit, rows)
        line = 0
        for line, time, cells in rows:
            try:
                if (series := series_of(cells)) is not None:
                    text = cells[rate] if cells[rate].isdecimal() else self._usable(cells[rate], source, line)
                    value = rates.rate(
                        text, self._names[series], 0, cells[own_unit.index] if own_unit else ""
                    )
                    self._add_rate(time, line, series, value)
            except InputError as error:
                error.line = error.line or line
                raise
            if not line % _LINES_BETWEEN_REPORTS:
                self._report(f"reading line {line:,} of {source.path}")
        return line > 0

    def add_wide_table(self, rows: TimedRows, rates: RateCells, series: Sequence[int]) -> bool:
        """With a column for each of the series. False if there is no row."""
        numbers, names = np.array(series, np.int64), [self._names[each] for each in series]
        line = 0
        for line, time, cells in rows:
            with located(None, line):
                try:
                    row = rates.row(cells, names)
                except InputError:
                    row = rates.row([self._usable(cell, rows.source, line) for cell in cells], names)
            self.add_matrix(time, line, numbers, row, whole=False)
            self._report(f"reading line {line:,} of {rows.source.path}")
        return line > 0

    def _usable(self, cell: str, source: Source, line: int) -> str:
        """A subclass may empty a cell that would otherwise be refused."""
        return cell

    def _add_rate(self, time: datetime, line: int, series: int, rate: float) -> None:
        self._records.add(self._bucket(time, 1), _ONE_RECORD.pack(series, len(self._files) - 1, line, rate))

    def add_matrix(
        self, time: datetime, line: int, series: Sequence[int] | Ints, rates: Sequence[float], whole: bool
    ) -> None:
        """In a ``whole`` matrix, a series that is not listed has no traffic."""
        records = np.empty(len(series), _RECORD)
        records["series"], records["rate"] = series, rates
        records["file"], records["line"] = len(self._files) - 1, line
        bucket = self._bucket(time, len(series))
        self._records.add(bucket, records.tobytes())
        if whole:
            self._whole_matrices.add(bucket)

    def _bucket(self, time: datetime, rates: int) -> int:
        self._given += rates
        bucket = self._times.setdefault(time, len(self._times))
        if len(self._times) * len(self._names) > limits.MOST_RATES:
            raise InputError(f"its matrices hold more than {limits.MOST_RATES:,} rates, which is the limit")
        return bucket

    def retime(self, moved: Mapping[datetime, datetime]) -> None:
        self._times = {moved[time]: bucket for time, bucket in self._times.items()}

    def _check_density(self) -> None:
        if len(self._times) * len(self._names) > max(
            limits.FREELY_FILLED_RATES, limits.MOST_RATES_FOR_ONE_GIVEN * self._given
        ):
            size = f"{len(self._times):,} times and {len(self._names):,} {self._series_noun}"
            cause = f"{size} have only {self._given:,} rates"
            raise InputError(f"{cause}; give the rates of one {self._row_noun} the same time")

    def _in_order(self) -> Iterator[tuple[datetime, NDArray[Any], NDArray[Any]]]:
        """Each time that has any rate, with all its records and those that are not empty."""
        for time in sorted(self._times):
            records = self._records_at(time)
            given = records[~np.isnan(records["rate"])]
            if not len(given):
                self._notes.count("left out {} without any rate", 1, "time", *self._place(records[0]))
                continue
            self._check_repeats(given, time)
            yield time, records, given

    def _records_at(self, time: datetime) -> NDArray[Any]:
        return np.frombuffer(self._records[self._times[time]], _RECORD)

    def _place(self, record: Any) -> tuple[FilePath, int]:
        return self._files[record["file"]], int(record["line"])

    def _check_repeats(self, given: NDArray[Any], time: datetime) -> None:
        ordered = given[np.argsort(given["series"], kind="stable")]
        repeats = np.flatnonzero(ordered["series"][1:] == ordered["series"][:-1])
        for index in repeats:
            earlier, later = ordered[index], ordered[index + 1]
            if earlier["rate"] != later["rate"]:
                name, (file, line) = self._names[later["series"]], self._place(earlier)
                where = f"line {line}" if earlier["file"] == later["file"] else f"{file}:{line}"
                cause = f"{name} already has a rate at {utc_text(time)}, on {where}; keep one"
                raise InputError(cause, *self._place(later))
        if len(repeats):
            place = self._place(ordered[repeats[0] + 1])
            self._notes.count("left out {} given twice for one time", len(repeats), "equal rate", *place)


def rate_columns(table: Table, source: Source, fields: Mapping[str, Field]) -> dict[str, Column]:
    """Of a table with a row for each rate, whatever that is the rate of."""
    columns = table.columns(fields)
    if "rate" not in columns:
        cause = f"there is no rate column; {table.advice.column(meaning='rate')}"
        raise InputError(cause, line=table.header_line)
    if "unit" in columns:
        notice_unknown_units(table, columns["unit"].index, source)
    return columns


def notice_leftovers(table: Table, source: Source, columns: Mapping[str, Column]) -> None:
    leftovers = Leftovers(source, table.advice)
    leftovers.add(table, list(islice(table.rows(), ROWS_SAMPLED)), columns)
    leftovers.report()
