"""Matrices without a time: as a list of pairs, as a square, or flat, one on a line."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from math import isnan, isqrt
from typing import NamedTuple

import numpy as np

from mmcfs_daemon.errors import InputError, located, quoted
from mmcfs_daemon.formats.tables.delimited import grid_rows
from mmcfs_daemon.formats.tables.headings import natural, split_unit
from mmcfs_daemon.formats.tables.table import Row, Table, is_total
from mmcfs_daemon.formats.tables.traffic_headings import EXPECTED_HEADER, is_list_header
from mmcfs_daemon.formats.text.advice import FOR_TRAFFIC
from mmcfs_daemon.formats.text.notes import unit_assumed
from mmcfs_daemon.formats.text.sources import NothingToReadError, Source
from mmcfs_daemon.formats.topology.files import nodes_in_order
from mmcfs_daemon.formats.traffic.collector import Collector
from mmcfs_daemon.formats.traffic.rate_cells import RateCells
from mmcfs_daemon.formats.traffic.rate_table import long_columns
from mmcfs_daemon.formats.traffic.timed_rates import notice_leftovers
from mmcfs_daemon.network.edges import Ints
from mmcfs_daemon.network.units import has_unit
from mmcfs_daemon.wording import counted, listed


class Matrix(NamedTuple):
    """``pairs`` are the collector's numbers. A pair that is not among them has no traffic."""

    line: int
    pairs: Sequence[int] | Ints
    rates: Sequence[float]


def table_matrix(table: Table, source: Source, collector: Collector) -> Matrix:
    rates = (_listed if is_list_header(table.header) else _square)(table, source, collector)
    if not rates:
        raise NothingToReadError("there is no traffic under the header", line=table.header_line)
    return Matrix(table.header_line, list(rates), list(rates.values()))


def _rate_cells(table: Table, columns: Sequence[int], source: Source, collector: Collector) -> RateCells:
    rates = RateCells(table, columns, source, collector.options.unit)
    cells = (row[index] for _, row in table.rows() for index in columns)
    if not rates.has_unit and any(cell.strip("0.") and not has_unit(cell) for cell in cells):
        source.notes.notice(unit_assumed("bit/s", table.advice), source.path)
    return rates


def _listed(table: Table, source: Source, collector: Collector) -> dict[int, float]:
    columns, ends = long_columns(table, source, collector)
    notice_leftovers(table, source, columns)
    rate, unit = columns["rate"].index, columns.get("unit")
    if unit:
        cells_of = RateCells(table, [rate], source, collector.options.unit)
    else:
        cells_of = _rate_cells(table, [rate], source, collector)
    used = {column.index for column in columns.values()}
    unused = [table.written[index] for index, text in enumerate(table.header) if text and index not in used]
    rates: dict[int, float] = {}
    for line, cells in table.rows():
        if is_total(next(filter(None, cells), "")) and not all(cells[index] for index in used):
            source.notes.count("left out {} of totals", 1, "row", source.path, line)
            continue
        with located(None, line):
            pair, name = collector.pair(*ends(cells)), ">".join(ends(cells))
            value = cells_of.rate(cells[rate], name, 0, cells[unit.index] if unit else "")
        if pair in rates and unused:
            as_time = table.advice.column(unused[0], "time")
            way_out = f"if {quoted(unused[0])} is the time, {as_time}, and to sum the rates, none"
            raise InputError(f"{name} has a second rate, and there is no time column; {way_out}", line=line)
        if pair in rates:
            source.notes.count("added {} to an earlier one of the same pair", 1, "rate", source.path, line)
        rates[pair] = (
            value if isnan(rates.get(pair, np.nan)) else rates[pair] + (0.0 if isnan(value) else value)
        )
    return rates


def _square(table: Table, source: Source, collector: Collector) -> dict[int, float]:
    """Sources go down and targets across. A cell that is empty has no traffic."""
    headings = {index: text for index, text in enumerate(table.header) if index and text}
    names = {
        index: split_unit(text)[0] if collector.takes_any_name or not collector.node(text) else text
        for index, text in headings.items()
    }
    sources = {cells[0] for _, cells in table.rows()}
    if not sources & {*names.values(), *headings.values()}:
        raise NothingToReadError(f"found no header; expected {EXPECTED_HEADER}", line=table.header_line)
    names |= {index: text for index, text in headings.items() if text in sources}
    targets = {index: name for index, name in names.items() if not collector.sums_up(name)}
    source.notes.count(
        "left out {} of totals", len(names) - len(targets), "column", source.path, table.header_line
    )
    if one_sided := sorted({name for name in sources if not collector.sums_up(name)} ^ {*targets.values()}):
        notice = f"{quoted(one_sided[0])} has a row or a column, but not both; is it misspelt?"
        source.notes.notice(notice, source.path, table.header_line)
    plain = {index for index, name in names.items() if name == headings[index]}
    # The corner may hold the unit.
    table = replace(table, title=f"{table.title}\n{table.header[0]}")
    cells_of = _rate_cells(table.without(plain), list(targets), source, collector)
    rates: dict[int, float] = {}
    for line, cells in table.rows():
        if collector.sums_up(cells[0]):
            source.notes.count("left out {} of totals", 1, "row", source.path, line)
            continue
        with located(None, line):
            row = cells_of.row(cells, [f"{cells[0]}>{target}" for target in targets.values()])
            for target, rate in zip(targets.values(), row, strict=True):
                if target != cells[0] or rate > 0:
                    if (pair := collector.pair(cells[0], target)) in rates:
                        raise InputError(f"{cells[0]}>{target} has a second rate; keep one")
                    source.notes.count("took {} as 0", int(isnan(rate)), "empty cell", source.path, line)
                    rates[pair] = 0.0 if isnan(rate) else rate
    return rates


def flat_matrices(source: Source, collector: Collector) -> Iterator[Matrix]:
    """Row by row, in the topology's order of nodes. N lines of N numbers are one matrix."""
    collector.options.choices.refuse("a flat matrix")
    line, first = next(grid_rows(source))
    nodes = _nodes(collector, len(first))
    is_square = len(first) == len(nodes)

    def rows() -> Iterator[Row]:
        given = grid_rows(source)
        for number, cells in [(line, [cell for _, row in given for cell in row])] if is_square else given:
            if len(cells) != len(nodes) ** 2:
                cause = f"a matrix of {counted(len(nodes), 'node')} has {len(nodes) ** 2:,} rates"
                raise InputError(f"{cause}, not {len(cells):,}", line=number)
            yield number, cells

    next(rows())
    ends = list(product(nodes, nodes))
    table = Table([""] * len(ends), line, rows, ".", "", "", FOR_TRAFFIC)
    cells_of = _rate_cells(table, range(len(ends)), source, collector)
    source.notes.notice(
        f"took the rows and columns of each matrix in the order {listed(nodes, 4)}", source.path
    )
    names = [">".join(pair) for pair in ends]
    between = np.array([start != end for start, end in ends])
    pairs = np.array([collector.pair(start, end) for start, end in ends if start != end])
    for number, cells in rows():
        with located(None, number):
            rates = np.array(cells_of.row(cells, names))
        if rates[~between].any():
            source.notes.notice("left out traffic from a node to itself", source.path, number)
        yield Matrix(number, pairs, rates[between].tolist())


def _nodes(collector: Collector, width: int) -> Sequence[str]:
    """Without a topology, they are numbered from 0."""
    options = collector.options
    if options.topology:
        return nodes_in_order(options.topology, options.topology_options)
    if not collector.takes_any_name:
        return sorted(collector.nodes, key=natural)
    return [str(number) for number in range(isqrt(width) if isqrt(width) ** 2 == width else width)]
