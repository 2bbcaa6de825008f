"""Traffic tables: wide, with a ``SOURCE>TARGET`` column for each pair, or long, with a row for each rate."""

import operator
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import tzinfo
from functools import cache
from itertools import islice

from mmcfs_daemon.errors import InputError, located, quoted
from mmcfs_daemon.formats.tables.delimited import text_cell
from mmcfs_daemon.formats.tables.headings import Column, has_fields, split_unit
from mmcfs_daemon.formats.tables.link_headings import ENDS
from mmcfs_daemon.formats.tables.table import Table
from mmcfs_daemon.formats.tables.traffic_headings import (
    ARROW,
    PAIR,
    RATES,
    is_long_form,
    labelled_pair,
    names_pair,
)
from mmcfs_daemon.formats.text.limits import MOST_COLUMNS
from mmcfs_daemon.formats.text.sources import NothingToReadError, Source
from mmcfs_daemon.formats.traffic.collector import Collector, Pair
from mmcfs_daemon.formats.traffic.rate_cells import LARGEST_RATE, RateCells
from mmcfs_daemon.formats.traffic.timed_rates import notice_leftovers, rate_columns
from mmcfs_daemon.formats.traffic.timed_rows import TimedRows
from mmcfs_daemon.formats.traffic.times import utc_text
from mmcfs_daemon.network.traffic import TrafficSeries
from mmcfs_daemon.network.units import exact_text
from mmcfs_daemon.wording import listed


def collect_table(table: Table, source: Source, zone: tzinfo, collector: Collector) -> None:
    collect = _collect_long if is_long_form(table.header) else _collect_wide
    if not collect(table, source, zone, collector):
        raise NothingToReadError("there is no traffic under the header", line=table.header_line)


def _collect_wide(table: Table, source: Source, zone: tzinfo, collector: Collector) -> bool:
    indices: dict[Pair, int] = {}
    with located(None, table.header_line):
        for index, text in enumerate(table.header):
            if names_pair(text) and indices.setdefault(_pair_in(text, collector), index) != index:
                way_out = f"keep one, or {table.advice.column(table.written[index], 'none')}"
                raise InputError(f"column {quoted(text)} is repeated; {way_out}")
        pairs = [collector.pair(*pair) for pair in indices]
    rows = TimedRows(table.without(set(indices.values())), source, zone, collector.options.date_order)
    used = {column.index for column in rows.columns.values()} | table.filtered
    if unused := [table.written[at] for at, text in enumerate(rows.table.header) if text and at not in used]:
        columns = (
            f"column {quoted(unused[0])}, which is"
            if len(unused) == 1
            else f"columns {listed(list(map(quoted, unused)))}, which are"
        )
        way_out = f"{table.advice.column(unused[0], 'SOURCE>TARGET')}, or else none"
        source.notes.notice(f"left out {columns} not SOURCE>TARGET; {way_out}", source.path)
    # What looks like a unit may be the end of a node's name.
    plain = {index for pair, index in indices.items() if table.header[index].endswith(pair[1])}
    rates = RateCells(table.without(plain), list(indices.values()), source, collector.options.unit, rows)
    return collector.add_wide_table(rows, rates, pairs)


def _collect_long(table: Table, source: Source, zone: tzinfo, collector: Collector) -> bool:
    columns, ends = long_columns(table, source, collector)
    rows = TimedRows(table, source, zone, collector.options.date_order, ends)
    notice_leftovers(table, source, columns | rows.columns)
    rate = columns["rate"].index
    rates = RateCells(table, [rate], source, collector.options.unit, rows)
    return collector.add_long_table(
        rows, rates, columns.get("unit"), lambda cells: [(rate, collector.pair(*ends(cells)))]
    )


def long_columns(
    table: Table, source: Source, collector: Collector
) -> tuple[dict[str, Column], Callable[[Sequence[str]], Pair]]:
    """The columns of a table with a row for each rate, and how to find a row's pair."""
    columns = rate_columns(table, source, (ENDS if has_fields(table.header, ENDS) else PAIR) | RATES)
    if "pair" not in columns:
        return columns, operator.itemgetter(columns["source"].index, columns["target"].index)

    @cache
    def pair_of(text: str) -> Pair:
        if not names_pair(text):
            raise InputError(f"series {quoted(text)} names no pair; write it like SOURCE>TARGET")
        return _pair_in(text, collector)

    return columns, lambda cells: pair_of(cells[columns["pair"].index])


def _pair_in(text: str, collector: Collector) -> Pair:
    if not ARROW.search(text) and (labelled := labelled_pair(text)):
        return labelled
    name, unit = split_unit(text)
    # Without a list of nodes, what looks like a unit cannot be shown to be part of a name.
    if not (unit and collector.takes_any_name) and (pair := _known_pair(text, collector)):
        return pair
    source, target = map(str.strip, ARROW.split(name, maxsplit=1) if ARROW.search(name) else (name, ""))
    return _known_pair(name, collector) or (source, target)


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


def csv_lines(series: TrafficSeries) -> Iterator[str]:
    """The wide form, unless a name would make a heading unclear."""
    headings = [f"{source}>{target}" for source, target in series.pairs]
    is_wide = len(headings) < MOST_COLUMNS and all(
        ARROW.findall(text) == [">"] and text.isprintable() and not split_unit(text)[1] for text in headings
    )
    ends = [f"{text_cell(source)},{text_cell(target)}" for source, target in series.pairs]
    yield f"time,{','.join(map(text_cell, headings)) if is_wide else 'source,target,rate'}\n"
    for time, row in zip(series.times, series.rates, strict=True):
        stamp = utc_text(time)
        if not ((row >= 0) & (row <= LARGEST_RATE)).all():
            raise InputError(f"the matrix of {stamp} has a rate that is not from 0 to {LARGEST_RATE:g}")
        rates = map(exact_text, row.tolist())
        if is_wide:
            yield f"{stamp},{','.join(rates)}\n"
        else:
            yield "".join(f"{stamp},{pair},{rate}\n" for pair, rate in zip(ends, rates, strict=True))
