"""Rates of numbered series, which come in any order and from any number of files, sorted by time on disk."""

import struct
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmcfs_daemon.errors import FilePath, InputError, located
from mmcfs_daemon.formats.tables.headings import Column, Field
from mmcfs_daemon.formats.tables.leftovers import Leftovers
from mmcfs_daemon.formats.tables.measures import PERCENT, names_rates
from mmcfs_daemon.formats.tables.table import Table
from mmcfs_daemon.formats.tables.table_units import ROWS_SAMPLED, notice_unknown_units
from mmcfs_daemon.formats.text import limits
from mmcfs_daemon.formats.text.advice import FOR_TRAFFIC
from mmcfs_daemon.formats.text.notes import Notes
from mmcfs_daemon.formats.text.sources import Source
from mmcfs_daemon.formats.traffic.rate_cells import RateCells, Scale
from mmcfs_daemon.formats.traffic.spool import Buckets
from mmcfs_daemon.formats.traffic.timed_rows import TimedRows
from mmcfs_daemon.formats.traffic.times import utc_text
from mmcfs_daemon.network.edges import Ints
from mmcfs_daemon.network.envelope import OFTEN

# A rate of NaN is an empty cell.
_RECORD = np.dtype([("series", "<i4"), ("file", "<i4"), ("line", "<i8"), ("rate", "<f8")])
_ONE_RECORD = struct.Struct("<iiqd")
_LINES_BETWEEN_REPORTS = 2**16
# Two readings of one thing are closer than this. Rates that often are not may be parts of a whole.
_FAR_APART = 1.25


class TimedRates:
    """A subclass numbers the series, in ``_names``, and decides what a missing rate means."""

    _series_noun, _row_noun, _advice = "pairs", "matrix", FOR_TRAFFIC

    def __init__(self, path: FilePath, notes: Notes, report: Callable[[str], None] = lambda _: None) -> None:
        self._report = report
        self._path = path
        self._notes = notes
        self._names: list[str] = []
        self._scales: dict[int, Scale] = {}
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
        rates: RateCells,
        unit: Column | None,
        series_of: Callable[[list[str]], Iterable[tuple[int, int]]],
    ) -> bool:
        """``series_of`` gives the column and the series of each rate in a row. False if there is no row."""
        line = 0
        for line, time, cells in rows:
            try:
                for column, series in series_of(cells):
                    beside, scale = cells[unit.index] if unit else "", self._scales.get(series)
                    value = rates.rate(cells[column], self._names[series], 0, beside, scale)
                    self._add_rate(time, line, series, value)
            except InputError as error:
                error.line = error.line or line
                raise
            if not line % _LINES_BETWEEN_REPORTS:
                self._report(f"reading line {line:,} of {rows.source.path}")
        return line > 0

    def add_wide_table(self, rows: TimedRows, rates: RateCells, series: Sequence[int]) -> bool:
        """With a column for each of the series. False if there is no row."""
        numbers, names = np.array(series, np.int64), [self._names[each] for each in series]
        line = 0
        for line, time, cells in rows:
            with located(None, line):
                row = rates.row(cells, names)
            self.add_matrix(time, line, numbers, row, whole=False)
            self._report(f"reading line {line:,} of {rows.source.path}")
        return line > 0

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
        """Each time that has any rate, with all its records and those that count."""
        far_apart: Counter[int] = Counter()
        for time in sorted(self._times):
            records = self._records_at(time)
            given, repeats = counting(records)
            if not len(given):
                self._notes.count("left out {} without any rate", 1, "time", *self._place(records[0]))
                continue
            for lower, higher in repeats:
                self._check_repeat(lower, higher, time, far_apart)
            yield time, records, given

    def _records_at(self, time: datetime) -> NDArray[Any]:
        return np.frombuffer(self._records[self._times[time]], _RECORD)

    def _place(self, record: Any) -> tuple[FilePath, int]:
        return self._files[record["file"]], int(record["line"])

    def _check_repeat(self, lower: Any, higher: Any, time: datetime, far_apart: Counter[int]) -> None:
        earlier, later = sorted((lower, higher), key=lambda record: (record["file"], record["line"]))
        far_apart[later["series"]] += abs(higher["rate"]) > _FAR_APART * abs(lower["rate"])
        if far_apart[later["series"]] > max(OFTEN * len(self._times), 2):
            name, (file, line) = self._names[later["series"]], self._place(earlier)
            where = f"line {line}" if earlier["file"] == later["file"] else f"{file}:{line}"
            cause = (
                f"{name} often has rates far apart at one time, as at {utc_text(time)} here and on {where}"
            )
            way_out = f"if they are parts, export their sum, and if not, {self._advice.only('HEADING')}"
            raise InputError(f"{cause}; {way_out}", *self._place(later))
        if lower["rate"] == higher["rate"]:
            self._notes.count("left out {} given twice for one time", 1, "equal rate", *self._place(later))
        else:
            text = "left out {} given for a time that has a higher one too"
            self._notes.count(text, 1, "rate", *self._place(lower))


def counting(records: NDArray[Any]) -> tuple[NDArray[Any], list[tuple[Any, Any]]]:
    """Of one time, the largest record of each series and sign. Then each other one, with the next larger."""
    given = records[~np.isnan(records["rate"])]
    keys = 2 * given["series"] + (given["rate"] < 0)
    if not len(given) or np.bincount(keys).max() == 1:
        return given, []
    order = np.lexsort((abs(given["rate"]), keys))
    given, is_lower = given[order], np.r_[keys[order][1:] == keys[order][:-1], False]
    return given[~is_lower], [(given[index], given[index + 1]) for index in np.flatnonzero(is_lower)]


def rate_columns(table: Table, source: Source, fields: Mapping[str, Field]) -> dict[str, Column]:
    """Of a table with a row for each rate, whatever that is the rate of."""
    columns = table.columns(fields)
    if "rate" not in columns:
        used = {column.index for column in columns.values()}
        fitting = [
            index for index, text in enumerate(table.header) if index not in used and names_rates(text)
        ]
        if len(fitting) != 1:
            way_out = table.advice.column(table.written[fitting[0]] if fitting else None, "rate")
            cause = f"{len(fitting)} columns could give the rate" if fitting else "there is no rate column"
            raise InputError(f"{cause}; {way_out}", line=table.header_line)
        columns["rate"] = Column(fitting[0])
    if "unit" in columns:
        notice_unknown_units(table, columns["unit"].index, source, (PERCENT, "percent"))
    return columns


def notice_leftovers(table: Table, source: Source, columns: Mapping[str, Column]) -> None:
    leftovers = Leftovers(source, table.advice)
    leftovers.add(table, list(islice(table.rows(), ROWS_SAMPLED)), columns)
    leftovers.report()
