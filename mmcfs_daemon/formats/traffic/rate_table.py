"""Traffic tables: wide, with a ``SOURCE>TARGET`` column for each pair, or long, with a row for each rate."""

import math
import operator
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from itertools import islice

import numpy as np

from mmcfs_daemon.errors import InputError, located, quoted
from mmcfs_daemon.formats.text.delimited import text_cell
from mmcfs_daemon.formats.text.headings import split_unit, squeezed, unit_in, unit_mentioned
from mmcfs_daemon.formats.text.sources import NothingToReadError, Source
from mmcfs_daemon.formats.text.table import NO_VALUE, Numbers, Table, checked_cell, with_unit
from mmcfs_daemon.formats.text.traffic_headings import ARROW, LONG_FORM, WHEN, is_long_form
from mmcfs_daemon.formats.traffic.clock import Clock
from mmcfs_daemon.formats.traffic.collector import Collector, Pair
from mmcfs_daemon.formats.traffic.times import CLOCK_ALONE, utc_text, zone_named
from mmcfs_daemon.network.traffic import TrafficSeries
from mmcfs_daemon.network.units import RATE, exact_text, parse_rate, unit_size

_LARGEST_RATE = 1e21
_PLAIN_DIGITS = re.compile(r"[0-9.eE+;]*")
_THREE_DECIMALS = re.compile(r"\.\d{3}(?!\d)")

_TimedRows = Iterator[tuple[int, datetime, list[str]]]


def collect_table(table: Table, source: Source, zone: tzinfo, collector: Collector) -> None:
    collect = _collect_long if is_long_form(table.header) else _collect_wide
    if not collect(table, source, zone, collector):
        raise NothingToReadError("there is no traffic under the header", line=table.header_line)


def _timed_rows(
    table: Table,
    source: Source,
    zone: tzinfo,
    collector: Collector,
    series_of: Callable[[list[str]], Hashable],
) -> _TimedRows:
    """Each row with its time. ``series_of`` tells the rows that should follow each other in time."""
    columns = _time_columns(table)

    def time_text(cells: list[str]) -> str:
        text = cells[columns[0]]
        if len(columns) == 1 or not CLOCK_ALONE.match(text):
            return text
        # In a workbook a date is its midnight.
        return f"{cells[columns[1]].removesuffix('T00:00:00')} {text}"

    def stamps() -> Iterator[tuple[int, Hashable, str]]:
        return ((line, series_of(cells), time_text(cells)) for line, cells in table.rows())

    zone = _zone_of(table.header[columns[0]], zone, source)
    clock = Clock(
        source, zone, collector.options.date_order, stamps, repeats_times=is_long_form(table.header)
    )
    latest: dict[Hashable, datetime] = {}
    for line, cells in table.rows():
        try:
            time = clock.instant(line, time_text(cells))
        except InputError as error:
            error.line = error.line or line
            raise
        if time < latest.get(series := series_of(cells), time):
            source.notes.notice("the rows are not in order of time, and were sorted", source.path, line)
        latest[series] = time
        yield line, time, cells


def _time_columns(table: Table) -> list[int]:
    """That of the time, of the date, or both in this order; or else the first."""
    plain = replace(table, header=["" if ARROW.search(text) else text for text in table.header])
    return [column.index for column in plain.columns(WHEN).values()] or [0]


def _zone_of(heading: str, zone: tzinfo, source: Source) -> tzinfo:
    stated = split_unit(heading)[1].strip()
    if named := zone_named(stated) or (UTC if re.search("utc|gmt", squeezed(heading)) else None):
        return named
    own_names = {zone.tzname(datetime(2026, month, 1, tzinfo=zone)) for month in (1, 7)}
    if re.fullmatch("[A-Z]{1,4}[TZ]", stated) and stated not in own_names:
        notice = f"read the times in {zone}, though their heading says {stated}"
        source.notes.notice(f"{notice}; set traffic_timezone (--timezone)", source.path)
    return zone


def _bare_unit(table: Table, source: Source, collector: Collector) -> float:
    if not collector.options.unit and (unit := unit_mentioned(table.title)):
        notice = f"took bare numbers as bit/s, though the title says {unit}; set traffic_unit (--unit)"
        source.notes.notice(notice, source.path)
    return collector.options.unit or 1.0


def _collect_wide(table: Table, source: Source, zone: tzinfo, collector: Collector) -> bool:
    indices: dict[Pair, int] = {}
    stated_units = []
    time_columns = _time_columns(table)
    with located(None, table.header_line):
        for index, text in enumerate(table.header):
            if ARROW.search(text):
                pair, unit = _pair_and_unit(text, collector)
                if indices.setdefault(pair, index) != index:
                    raise InputError(f"column {quoted(text)} is repeated; keep one")
                stated_units.append(unit)
            elif text and index not in time_columns:
                source.notes.notice(
                    f"left out column {quoted(text)}, which is not SOURCE>TARGET", source.path
                )
        pairs = np.array([collector.pair(*pair) for pair in indices])
    bare = 1.0 if all(stated_units) else _bare_unit(table, source, collector)
    units = [unit or bare for unit in stated_units]
    numbers = Numbers(table, list(indices.values()))
    line = 0
    for line, time, cells in _timed_rows(table, source, zone, collector, lambda _: None):
        texts = [cells[index] for index in numbers.columns]
        with located(None, line):
            rates = _plain_rates(texts, units, numbers) or [
                rate_of(numbers.settled(text), unit, pair)
                for text, unit, pair in zip(texts, units, indices, strict=True)
            ]
        collector.add_matrix(time, line, pairs, rates, whole=False)
    return line > 0


def _plain_rates(texts: Sequence[str], units: Sequence[float], numbers: Numbers) -> list[float] | None:
    """A whole row at once: most cells are plain numbers, and there are millions of them."""
    joined = ";".join(texts)
    if _PLAIN_DIGITS.fullmatch(joined) and not (
        _THREE_DECIMALS.search(joined) and numbers.decimal_mark != "."
    ):
        with suppress(ValueError):
            rates = list(map(operator.mul, map(float, texts), units))
            return rates if max(rates) <= _LARGEST_RATE else None
    return None


def _collect_long(table: Table, source: Source, zone: tzinfo, collector: Collector) -> bool:
    columns = table.columns(LONG_FORM)
    if "rate" not in columns:
        raise InputError("there is no rate column", line=table.header_line)
    ends = operator.itemgetter(columns["source"].index, columns["target"].index)
    rate_index = columns["rate"].index
    name = table.header[rate_index]
    unit = columns["rate"].unit or unit_size(name) or _bare_unit(table, source, collector)
    numbers = Numbers(table, [rate_index])
    line = 0
    for line, time, cells in _timed_rows(table, source, zone, collector, ends):
        try:
            pair, text = ends(cells), numbers.settled(cells[rate_index])
            if "unit" in columns and text.lower() not in NO_VALUE:
                text = with_unit(text, cells[columns["unit"].index])
            collector.add_rate(time, line, collector.pair(*pair), rate_of(text, unit, pair))
        except InputError as error:
            error.line = error.line or line
            raise
    return line > 0


def _pair_and_unit(heading: str, collector: Collector) -> tuple[Pair, float | None]:
    name, unit = split_unit(heading)
    # Without a list of nodes, what looks like a unit cannot be shown to be part of a name.
    if not (unit and collector.takes_any_name) and (pair := _known_pair(heading, collector)):
        return pair, None
    source, target = map(str.strip, ARROW.split(name, maxsplit=1) if ARROW.search(name) else (name, ""))
    return _known_pair(name, collector) or (source, target), unit_in(heading, RATE)


def _known_pair(text: str, collector: Collector) -> Pair | None:
    """The one way to split a heading into two nodes, whose names may hold ">" themselves."""
    for arrow in (ARROW,) if collector.takes_any_name else (re.compile(">"), ARROW):
        marks = islice(arrow.finditer(text), 100)
        splits = ((text[: mark.start()].strip(), text[mark.end() :].strip()) for mark in marks)
        if readings := [pair for pair in splits if all(map(collector.node, pair))]:
            if len(readings) > 1:
                raise InputError(f"column {quoted(text)} fits more than one pair of nodes; use the long form")
            return readings[0]
    return None


def rate_of(text: str, unit: float, pair: Pair, decimal_mark: str | None = None) -> float:
    """In bit/s, or NaN if the cell holds no value."""
    if text.isdecimal() and (rate := float(text) * unit) <= _LARGEST_RATE:
        return rate
    if text.lower() in NO_VALUE:
        return math.nan
    what = f"the rate of {pair[0]}>{pair[1]}"
    if (rate := parse_rate(checked_cell(text, what), what, unit, decimal_mark)) < 0:
        raise InputError(f"{what} must not be negative, not {quoted(text)}")
    if rate > _LARGEST_RATE:
        raise InputError(f"{what} must be at most {_LARGEST_RATE:g} bit/s, not {quoted(text)}")
    return rate


def csv_lines(series: TrafficSeries) -> Iterator[str]:
    """The wide form, unless a name would make a heading unclear."""
    headings = [f"{source}>{target}" for source, target in series.pairs]
    is_wide = all(
        ARROW.findall(text) == [">"] and text.isprintable() and not split_unit(text)[1] for text in headings
    )
    ends = [f"{text_cell(source)},{text_cell(target)}" for source, target in series.pairs]
    yield f"time,{','.join(map(text_cell, headings)) if is_wide else 'source,target,rate'}\n"
    for time, row in zip(series.times, series.rates, strict=True):
        stamp = utc_text(time)
        if not ((row >= 0) & (row <= _LARGEST_RATE)).all():
            raise InputError(f"the matrix of {stamp} has a rate that is not from 0 to {_LARGEST_RATE:g}")
        rates = map(exact_text, row.tolist())
        if is_wide:
            yield f"{stamp},{','.join(rates)}\n"
        else:
            yield "".join(f"{stamp},{pair},{rate}\n" for pair, rate in zip(ends, rates, strict=True))
