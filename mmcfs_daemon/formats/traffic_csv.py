"""Traffic CSV: wide, with a ``SOURCE>TARGET`` column for each pair, or long, with a row for each rate."""

import logging
import math
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, tzinfo
from functools import cache

import numpy as np

from mmcfs_daemon.errors import FilePath, InputError, located, quoted, unknown
from mmcfs_daemon.formats.files import read_text
from mmcfs_daemon.formats.table import Column, Table, heading, read_table, split_unit
from mmcfs_daemon.formats.times import parse_time
from mmcfs_daemon.formats.topology_csv import ENDS, names_both_ends
from mmcfs_daemon.network.traffic import TrafficSeries
from mmcfs_daemon.network.units import parse_rate
from mmcfs_daemon.wording import counted

logger = logging.getLogger(__name__)

Pair = tuple[str, str]
# A line, its time as written, and its rates.
_Entry = tuple[int, str, dict[Pair, float]]

_TIME = {"time": {"timestamp", "datetime", "date"}}
_LONG_COLUMNS = {**ENDS, "rate": {"demand", "traffic", "value"}}


def read_traffic(path: FilePath, nodes: Collection[str], zone: tzinfo) -> TrafficSeries:
    """Read traffic between the given nodes. Times without an offset are in ``zone``."""
    with located(path):
        expected = "time and a SOURCE>TARGET column for each pair, or time, source, target and rate"
        table = read_table(read_text(path), _is_header, expected)
        entries = _long_entries if names_both_ends(table.header) else _wide_entries
        time_column = table.columns(_TIME, rate="")["time"].index
        matrices = _by_time(entries(table, time_column, set(nodes), path), zone, path)
        if not matrices:
            raise InputError("there is no traffic under the header", line=table.header_line)
    given = dict.fromkeys(pair for matrix in matrices.values() for pair in matrix)
    pairs = tuple(pair for pair in given if pair[0] != pair[1])
    if len(pairs) < len(given):
        logger.warning(
            "%s: left out the traffic of %s to itself", path, counted(len(given) - len(pairs), "node")
        )
    if absent := sum(len(given) - len(matrix) for matrix in matrices.values()):
        logger.warning("%s: took %s as 0, where a pair has no row at a time", path, counted(absent, "rate"))
    times = tuple(sorted(matrices))
    rates = np.array([[matrices[time].get(pair, 0.0) for pair in pairs] for time in times], np.float64)
    return TrafficSeries(times, pairs, rates)


def _is_header(cells: Sequence[str]) -> bool:
    has_time = any(heading(cell) in {"time", *_TIME["time"]} for cell in cells)
    return has_time and (names_both_ends(cells) or any(">" in cell for cell in cells))


def _wide_entries(table: Table, time_column: int, nodes: set[str], path: FilePath) -> Iterator[_Entry]:
    columns: dict[Pair, Column] = {}
    with located(path, table.header_line):
        for index, text in enumerate(table.header):
            if ">" in text:
                whole = _readings(text, nodes)
                pair = _pair(text if whole else split_unit(text)[0], nodes)
                if pair in columns:
                    raise InputError(f"column {quoted(text)} is repeated; keep one")
                columns[pair] = Column(index) if whole else table.rate_column(index)
            elif text and index != time_column:
                logger.warning("%s: left out column %s, which is not SOURCE>TARGET", path, quoted(text))
    mark = table.decimal_mark(columns.values())
    for line, cells in table.rows:
        with located(path, line):
            rates = {pair: _rate(cells, column, pair, mark) for pair, column in columns.items()}
        yield line, cells[time_column], rates


def _long_entries(table: Table, time_column: int, nodes: set[str], path: FilePath) -> Iterator[_Entry]:
    columns = table.columns(_LONG_COLUMNS, rate="rate")
    if "rate" not in columns:
        raise InputError("there is no rate column", line=table.header_line)
    mark = table.decimal_mark([columns["rate"]])
    for line, cells in table.rows:
        with located(path, line):
            pair = _known(cells[columns["source"].index], cells[columns["target"].index], nodes)
            rate = _rate(cells, columns["rate"], pair, mark)
        yield line, cells[time_column], {pair: rate}


def _readings(text: str, nodes: set[str]) -> list[Pair]:
    """Every way to split a heading into two known nodes, whose names may hold ">" themselves."""
    splits = (
        (text[:index].strip(), text[index + 1 :].strip()) for index, char in enumerate(text) if char == ">"
    )
    return [pair for pair in splits if nodes.issuperset(pair)]


def _pair(text: str, nodes: set[str]) -> Pair:
    readings = _readings(text, nodes) or _readings(text.replace("->", ">"), nodes)
    if len(readings) > 1:
        raise InputError(f"column {quoted(text)} fits more than one pair of nodes; use the long form")
    source, _, target = text.partition(">")
    return readings[0] if readings else _known(source.strip(), target.strip(), nodes)


def _known(source: str, target: str, nodes: set[str]) -> Pair:
    for end, node in (("source", source), ("target", target)):
        if node not in nodes:
            raise InputError(unknown("node", node, nodes) if node else f"{end} is missing")
    return source, target


def _rate(cells: Sequence[str], column: Column, pair: Pair, decimal_mark: str | None) -> float:
    text = cells[column.index]
    # Most cells are plain integers, and there are millions of them.
    if text.isdecimal() and math.isfinite(rate := float(text) * column.bare_unit):
        return rate
    what = f"the rate of {pair[0]}>{pair[1]}"
    if not text:
        if pair[0] == pair[1]:
            return 0.0
        raise InputError(f"{what} is empty; write 0 for no traffic, or remove the row")
    if (rate := parse_rate(text, what, column.bare_unit, decimal_mark)) < 0:
        raise InputError(f"{what} must not be negative, not {quoted(text)}")
    return rate


def _by_time(entries: Iterator[_Entry], zone: tzinfo, path: FilePath) -> dict[datetime, dict[Pair, float]]:
    instants = cache(lambda text: parse_time(text, zone))
    matrices: dict[datetime, dict[Pair, float]] = {}
    latest: dict[Pair, datetime] = {}
    for line, time_text, rates in entries:
        with located(path, line):
            candidates = instants(time_text)
            # In the hour that a clock change repeats, a time that goes back is the second pass.
            first_pair = next(iter(rates))
            went_back = first_pair in latest and candidates[0] <= latest[first_pair]
            time = latest[first_pair] = candidates[-1 if went_back else 0]
            matrix = matrices.setdefault(time, {})
            if repeated := next((pair for pair in rates if pair in matrix), None):
                raise InputError(f"{'>'.join(repeated)} already has a rate at {time_text}; keep one")
            matrix.update(rates)
    return matrices
