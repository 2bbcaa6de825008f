"""The series of a table of loads or of an envelope: what each one measures, and on which directions."""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from mmcfs_daemon.errors import FilePath, quoted
from mmcfs_daemon.formats.loads.naming import Match, Naming, Place, UnknownPortError, naming_fields
from mmcfs_daemon.formats.tables.headings import Column, Field, words_of
from mmcfs_daemon.formats.tables.measures import (
    BELOW_PEAKS,
    PEAKS,
    Measure,
    describing,
    is_describing,
    measure_in,
    names_rates,
    tells_measure,
)
from mmcfs_daemon.formats.tables.table import Table
from mmcfs_daemon.formats.tables.table_units import ROWS_SAMPLED
from mmcfs_daemon.formats.tables.traffic_headings import RATES
from mmcfs_daemon.formats.text.notes import Notes
from mmcfs_daemon.formats.text.sources import Source
from mmcfs_daemon.formats.traffic.rate_cells import RateCells, Scale
from mmcfs_daemon.formats.traffic.timed_rates import rate_columns
from mmcfs_daemon.network.edges import Floats
from mmcfs_daemon.network.envelope import LOADED
from mmcfs_daemon.network.loads import worded

_RATE = replace(RATES["rate"], last_resorts=[{"envelope", "peak"}, *RATES["rate"].last_resorts])


class Counted(NamedTuple):
    """One series."""

    place: Place
    found: Match
    measure: Measure
    scale: Scale


class LongTable:
    """A table whose rows each name a place. ``rates`` are its columns of rates: in and out may be two."""

    def __init__(self, table: Table, source: Source) -> None:
        self._table = table
        form = naming_fields(table.header) or {}
        self._fields, naming = tuple(form), table.columns(form)
        others = table.without({column.index for column in naming.values()})
        ways = _columns_of_ways(others)
        self.columns = naming | (
            {f"rate {index}": Column(index) for index in ways} | others.columns({"unit": RATES["unit"]})
            if ways
            else rate_columns(others, source, RATES | {"rate": _RATE})
        )
        self.rates = ways or [self.columns["rate"].index]
        self.unit = self.columns.get("unit")
        used = {column.index for name, column in self.columns.items() if name != "unit"}
        sample = [cells for _, cells in islice(table.rows(), ROWS_SAMPLED)]
        labels = [
            index
            for index, text in enumerate(table.header)
            if index not in used
            and text
            and (is_describing(text) or describing((text, cell) for cell in {row[index] for row in sample}))
        ]
        self.columns |= {
            f"label {index}": Column(index)
            for index in labels
            if any(tells_measure(cells[index]) for cells in sample)
        }
        # Twice the first, since one index alone would give no tuple.
        indices = [column.index for column in naming.values()] + labels
        self.key: Callable[[Sequence[str]], tuple[str, ...]] = operator.itemgetter(*indices, indices[0])

    def places(self, key: tuple[str, ...], naming: Naming) -> Iterator[Place]:
        """For each of ``rates``. A column's new name goes before its old one, which may tell the unit."""
        count = len(self._fields)
        if (place := Place(self._fields, key[:count]) if count == 2 else naming.place_in(key[0])) is None:
            raise UnknownPortError(f"{quoted(key[0])} names no direction of a link", key[0])
        for index in self.rates:
            headings = (self._table.header[index], self._table.written[index])
            yield place._replace(about=(*headings, *place.about, *filter(tells_measure, key[count:-1])))


def _columns_of_ways(table: Table) -> list[int]:
    """The best for what was sent and for what was received. None where one is plainly the rate."""
    plain = Field(_RATE.synonyms, [{"envelope"}], _RATE.quantity)
    measures = {index: measure_in(text) for index, text in enumerate(table.header) if names_rates(text)}
    ways = {index: measure for index, measure in measures.items() if measure.received is not None}
    if named := [index for index in measures if index in table.named]:
        return named if ways.keys() & named else []
    if "rate" in table.without(ways).columns({"rate": plain}):
        return []

    def worth(index: int) -> tuple[bool, ...]:
        words = words_of(table.header[index])
        return not PEAKS.isdisjoint(words), BELOW_PEAKS.isdisjoint(words), ways[index].is_rate

    best = (
        max((index for index in ways if ways[index].received is received), key=worth, default=None)
        for received in (False, True)
    )
    return [index for index in best if index is not None]


def counted_at(place: Place, naming: Naming, cells: RateCells, column: int, title: Measure) -> Counted:
    """``column`` is its number among those of ``cells``. Raises ``UnknownPortError`` for what is no load."""
    found, measure = naming.measured(place, title.received)
    scale = cells.scale(column, measure, float(naming.capacity[list(found.arcs)].sum()))
    return Counted(place._replace(about=()), found, measure, scale)


class Directed:
    """From a rate for each series to one for each direction, which is the highest if it has several.

    A group's rate is shared evenly by its members. That, and a name in another spelling, only fill gaps.
    """

    def __init__(self, series: Sequence[Counted], naming: Naming, is_two_way: Iterable[bool] = ()) -> None:
        self._series, self._naming = series, naming
        ways = [(number, each.found, bool(each.measure.received)) for number, each in enumerate(series)]
        ways += [
            (number, naming.find(series[number].place, True), True)
            for number, is_so in enumerate(is_two_way)
            if is_so
        ]
        entries = [
            (number, arc, len(found.arcs), 2 * received + (not found.is_exact))
            for number, found, received in ways
            for arc in found.arcs
        ]
        self._number, arc, self._members, kind = np.array(entries, np.int64).reshape(-1, 4).T
        self.has_series = np.bincount(arc, minlength=len(naming.directions)) > 0
        self._slot = kind * len(naming.directions) + arc
        self._compared, self._apart = np.zeros((2, len(naming.directions)))

    def rates(self, by_series: Floats) -> Floats:
        slots = np.full(4 * len(self._compared), np.nan)
        np.fmax.at(slots, self._slot, by_series[self._number] / self._members)
        exact, other = slots.reshape(2, 2, -1).transpose(1, 0, 2)
        sent, received = np.where(np.isnan(exact), other, exact)
        self._compared += ~np.isnan(sent + received)
        self._apart += abs(sent - received) > np.minimum(sent, received) + LOADED * self._naming.capacity
        rates: Floats = np.fmax(sent, received)
        return rates

    def report(self, notes: Notes, path: FilePath) -> None:
        if apart := self._naming.lacking((2 * self._apart <= self._compared).tolist()):
            cause = f"what one end sent and the other received differ twofold or more on {apart}"
            notes.notice(f"{cause}, so the higher counts; check the units, and the topology's ports", path)
        if self._series and all(each.measure.received for each in self._series):
            cause = "its names say that all rates were received, so each counts for what the other end sent"
            notes.notice(f"{cause}; if they were sent, call them out", path)
        own = {arc for each in self._series if not each.found.is_group for arc in each.found.arcs}
        if groups := [each for each in self._series if not own.issuperset(each.found.arcs)]:
            example = quoted(" ".join(groups[0].place.names))
            notes.notice(f"shared the rate of each group, such as {example}, evenly among its members", path)


def name_of(series: Counted, naming: Naming) -> str:
    return (
        " ".join(series.place.names)
        if series.found.is_group
        else worded(naming.directions[series.found.arcs[0]])
    )
