"""Reading and writing traffic, whichever format it is in."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta, tzinfo
from itertools import chain, islice
from pathlib import Path, PurePath

import numpy as np

from mmcfs_daemon.errors import FilePath, InputError, located, quoted
from mmcfs_daemon.formats.tables.delimited import is_grid_of_numbers
from mmcfs_daemon.formats.tables.folders import read_each
from mmcfs_daemon.formats.tables.headings import natural
from mmcfs_daemon.formats.tables.kinds import Kind, kind_of, table_in
from mmcfs_daemon.formats.tables.table import IsHeader, Table
from mmcfs_daemon.formats.tables.traffic_headings import (
    EXPECTED_HEADER,
    is_list_header,
    is_square_header,
    is_traffic_header,
)
from mmcfs_daemon.formats.text.advice import FOR_TRAFFIC
from mmcfs_daemon.formats.text.files import write_pieces
from mmcfs_daemon.formats.text.notes import Notes, unit_assumed
from mmcfs_daemon.formats.text.sources import NothingToReadError, Source, opened
from mmcfs_daemon.formats.text.xml_text import read_xml
from mmcfs_daemon.formats.topology import repetita, sndlib
from mmcfs_daemon.formats.traffic.collector import Collector
from mmcfs_daemon.formats.traffic.demands import (
    Demands,
    pyntm_demands,
    repetita_demands,
    sndlib_demands,
    totem_demands,
    wae_demands,
)
from mmcfs_daemon.formats.traffic.matrices import Matrix, flat_matrices, table_matrix
from mmcfs_daemon.formats.traffic.options import TrafficOptions
from mmcfs_daemon.formats.traffic.rate_cells import rate_of
from mmcfs_daemon.formats.traffic.rate_table import collect_table, csv_lines
from mmcfs_daemon.formats.traffic.times import DateOrder, parse_time, unclear_date
from mmcfs_daemon.network.traffic import TrafficSeries
from mmcfs_daemon.network.units import format_unit

# The Monday on which generated traffic starts too.
_FIRST_DAY = (2026, 1, 5)
_TIME_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)-?(\d\d)-?(\d\d)[-_T]?(\d\d)[-_:]?(\d\d)(?!\d)")


def read_traffic(
    path: FilePath, nodes: Collection[str] | None, zone: tzinfo, options: TrafficOptions | None = None
) -> TrafficSeries:
    """Read a file, folder or archive of traffic between ``nodes``, or between any nodes if that is None.

    Times without an offset are in ``zone``. The rates stay in a temporary file while the series lives.
    """
    notes, options = Notes(), options or TrafficOptions()
    with located(path):
        reader = _Reader(zone, Collector(path, nodes, options, notes), notes)
        read_each(path, reader.read, notes, options.encoding, "traffic")
        reader.order_untimed()
        series = reader.collector.series()
    notes.announce()
    return series


def write_traffic(path: FilePath, series: TrafficSeries) -> None:
    """Write the project's CSV, a matrix at a time, and gzipped if the name ends in .gz."""
    with located(path):
        if not (series.pairs and series.times):
            raise InputError("there is no traffic between two nodes to write")
        for name in {node for pair in series.pairs for node in pair}:
            if name != name.strip() or re.search("[\0\r\ufeff\ud800-\udfff]", name):
                raise InputError(f"CSV cannot hold the name {quoted(name)}; change it")
        write_pieces(path, csv_lines(series))


@dataclass
class _Reader:
    zone: tzinfo
    collector: Collector
    notes: Notes
    has_times: bool = False
    untimed: list[str] = field(default_factory=list)

    def read(self, source: Source) -> None:
        kind = kind_of(source)
        self.collector.begin(source.path)
        if kind is Kind.DELIMITED and is_grid_of_numbers(source):
            self._add_untimed(flat_matrices(source, self.collector), source)
        elif kind in (Kind.DELIMITED, Kind.WORKBOOK):
            self._read_table(source, kind)
        else:
            self._add(self._demands(source, kind), source)
        if self.has_times and self.untimed:
            raise InputError("it states no time, though other files do; put one in its name", self.untimed[0])

    def _read_table(self, source: Source, kind: Kind) -> None:
        def table(is_header: IsHeader) -> Table:
            return table_in(
                source, kind, is_header, EXPECTED_HEADER, self.collector.options.choices, FOR_TRAFFIC
            )

        # A title can look like the header of one matrix, so a header with a time is sought first.
        for is_header in (is_traffic_header, is_list_header):
            with suppress(NothingToReadError):
                found = table(is_header)
                break
        else:
            found = table(is_square_header)
        if is_traffic_header(found.header):
            collect_table(found, source, self.zone, self.collector)
            self.has_times = True
        else:
            self._add_untimed([table_matrix(found, source, self.collector)], source)

    def _add_untimed(self, matrices: Iterable[Matrix], source: Source) -> None:
        """The name of a file can give the time of one matrix, but not of several."""
        rest = iter(matrices)
        first = list(islice(rest, 2))
        for line, pairs, rates in chain(first, rest):
            time = self._time("", source) if len(first) == 1 else self._next_hour(source)
            self.collector.add_matrix(time, line, pairs, rates, whole=True)

    def _demands(self, source: Source, kind: Kind) -> Demands:
        if kind is Kind.WAE:
            return wae_demands(source, self.collector.options.choices)
        self.collector.options.choices.refuse("this format")
        match kind:
            case Kind.SNDLIB:
                return sndlib_demands(sndlib.native_instance(source.text()))
            case Kind.PYNTM:
                return pyntm_demands(source.text())
            case Kind.REPETITA_DEMANDS:
                return repetita_demands(source.text(), self._node_numbers(source))
            case Kind.XML:
                root = read_xml(source.text())
                if root.tag == "TrafficMatrixFile":
                    return totem_demands(root)
                if root.tag == "network":
                    return sndlib_demands(sndlib.xml_instance(root))
        raise NothingToReadError(
            "this is no traffic; expected a table, or SNDlib, TOTEM, REPETITA, pyNTM or WAE demands"
        )

    def _node_numbers(self, demands: Source) -> dict[str, str] | None:
        """From the topology if that is a REPETITA graph, or else from the graph beside the demands."""
        beside = Path(demands.path).with_name(PurePath(demands.path).name.partition(".")[0] + ".graph")
        for path in (self.collector.options.topology, beside, f"{beside}.gz"):
            if path and os.path.isfile(path):  # noqa: PTH113
                with opened(path, Notes(), demands.asked_encoding) as graph:
                    if kind_of(graph) is Kind.REPETITA:
                        return repetita.node_numbers(graph.text())
        if not (self.collector.node("0") or self.collector.node("1")):
            raise InputError(f"its nodes are only numbers; put their {beside.name} beside it, unpacked")
        self.notes.notice(
            f"took the node numbers as names, since there is no {beside.name} beside it", demands.path
        )
        return None

    def _add(self, demands: Demands, source: Source) -> None:
        # The published series have such files where the measurement failed.
        if not demands.entries:
            raise NothingToReadError("there are no demands in it")
        if not (unit := demands.unit or self.collector.options.unit):
            unit = demands.usual_unit
            self.notes.notice(unit_assumed(format_unit(unit), FOR_TRAFFIC), source.path)
        rates: dict[int, float] = defaultdict(float)
        for line, start, end, text in demands.entries:
            with located(None, line):
                rates[self.collector.pair(start, end)] += rate_of(text, unit, f"{start}>{end}", ".")
        time, line = self._time(demands.time, source), demands.entries[0].line
        self.collector.add_matrix(time, line, list(rates), list(rates.values()), whole=True)

    def _time(self, text: str, source: Source) -> datetime:
        if not text and (named := _TIME_IN_NAME.search(PurePath(source.path).name)):
            text = "{}-{}-{}T{}:{}".format(*named.groups())
            self.notes.notice("took the time from the file's name", source.path)
        if not text:
            return self._next_hour(source)
        self.has_times = True
        instant, *later = parse_time(text, self.zone, lambda _: self._date_order(text))
        if later:
            notice = f"a clock change in {self.zone} repeats an hour; its times were read as the first"
            self.notes.notice(notice, source.path)
        return instant

    def _date_order(self, text: str) -> DateOrder:
        if order := self.collector.options.date_order:
            return order
        raise unclear_date(text)

    def _next_hour(self, source: Source) -> datetime:
        self.untimed.append(str(source.path))
        return self._hour(len(self.untimed) - 1)

    def _hour(self, number: int) -> datetime:
        return datetime(*_FIRST_DAY, tzinfo=self.zone).astimezone(UTC) + timedelta(hours=number)

    def order_untimed(self) -> None:
        """An archive lists its files in no order, so their hours are dealt out again by name."""
        if self.untimed:
            ordered = sorted(range(len(self.untimed)), key=lambda number: natural(self.untimed[number]))
            self.collector.retime({self._hour(old): self._hour(new) for new, old in enumerate(ordered)})
            order = " in order of name" if len(set(self.untimed)) > 1 else ""
            when = f"one matrix an hour{order}, from" if len(ordered) > 1 else "the matrix at"
            self.notes.notice(
                f"no time is stated, so put {when} {date(*_FIRST_DAY)} 00:00", self.untimed[ordered[0]]
            )


def write_steady_traffic(path: FilePath, rates: Mapping[tuple[str, str], float]) -> None:
    """It holds for a week and a day, so that every window of any schedule meets it whole."""
    days = tuple(datetime(2026, 1, 5, tzinfo=UTC) + timedelta(days=day) for day in range(8))
    write_traffic(path, TrafficSeries(days, tuple(rates), np.tile(list(rates.values()), (len(days), 1))))
