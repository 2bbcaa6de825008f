"""Rates of numbered series, which come in any order and from any number of files, sorted by time on disk."""

import struct
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmcfs_daemon.errors import FilePath, InputError
from mmcfs_daemon.formats.text import limits
from mmcfs_daemon.formats.text.notes import Notes
from mmcfs_daemon.formats.traffic.spool import Buckets
from mmcfs_daemon.formats.traffic.times import utc_text
from mmcfs_daemon.network.edges import Ints

# A rate of NaN is an empty cell.
_RECORD = np.dtype([("series", "<i4"), ("file", "<i4"), ("line", "<i8"), ("rate", "<f8")])
_ONE_RECORD = struct.Struct("<iiqd")


class TimedRates:
    """A subclass numbers the series, in ``_names``, and decides what a missing rate means."""

    _series_noun, _row_noun = "pairs", "matrix"

    def __init__(self, path: FilePath, notes: Notes) -> None:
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

    def add_rate(self, time: datetime, line: int, series: int, rate: float) -> None:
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
