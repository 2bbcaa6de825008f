"""Envelopes: a table with the columns ``link``, ``source`` and ``rate``, and a row for each direction."""

import hashlib
import json
import math
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from os import PathLike
from typing import NamedTuple, TypeAlias

import numpy as np

from mmcfs_daemon.errors import FilePath, InputError, located, quoted
from mmcfs_daemon.formats.loads.naming import BY_LINK, Naming, Place, naming_fields
from mmcfs_daemon.formats.loads.readings import Counted, Directed, LongTable, counted_at, name_of
from mmcfs_daemon.formats.tables.choices import Choices
from mmcfs_daemon.formats.tables.delimited import text_cell
from mmcfs_daemon.formats.tables.headings import words_of
from mmcfs_daemon.formats.tables.kinds import kind_of, table_in
from mmcfs_daemon.formats.tables.measures import BELOW_PEAKS, Measure, measure_in_title
from mmcfs_daemon.formats.tables.table import Table, is_total, with_unit
from mmcfs_daemon.formats.tables.traffic_headings import has_time
from mmcfs_daemon.formats.text.advice import FOR_ENVELOPE
from mmcfs_daemon.formats.text.files import write_pieces
from mmcfs_daemon.formats.text.notes import Notes
from mmcfs_daemon.formats.text.sources import Source, opened
from mmcfs_daemon.formats.topology.capacities import has_lost_unit
from mmcfs_daemon.formats.traffic.rate_cells import RateCells, Scale, rate_of
from mmcfs_daemon.formats.traffic.timed_rates import notice_leftovers
from mmcfs_daemon.formats.traffic.times import utc_text
from mmcfs_daemon.network.envelope import LOADED, Envelope
from mmcfs_daemon.network.loads import worded
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import exact_text, format_rate, has_unit
from mmcfs_daemon.wording import counted, listed

GivenEnvelope: TypeAlias = FilePath | Mapping[tuple[str, str], float | str]

_MARK = "# Learned from loads until"
_MARKED_TIME = re.compile(rf"{_MARK} *([^\s,;|\"]*)")
# The first format's mark ends after the time.
_FORMAT = 2
_MARKED_NETWORK = re.compile(r"[Ff]ormat (\d+) for the links and weights *([0-9a-f]*)")


class EnvelopeFile(NamedTuple):
    """``learned`` is the time of the newest loads that it was fitted to. A typed envelope has none."""

    envelope: Envelope
    learned: datetime | None


def as_envelope(given: GivenEnvelope, topology: Topology) -> Envelope:
    """From a file, or from rates by link and source. Every direction must have one."""
    if isinstance(given, str | PathLike):
        return read_envelope(given, topology)
    notes, rates = Notes(), _Rates(topology)
    for (link, source), rate in given.items():
        place = Place(BY_LINK, (str(link), str(source)))
        series = Counted(place, rates.naming.find(place), Measure(), Scale(1.0, 0.0))
        rates.add(series, rate_of(str(rate), 1.0, name_of(series, rates.naming), "."), str(rate))
    envelope = rates.envelope(notes, "envelope")
    notes.announce()
    return envelope


def read_envelope(path: FilePath, topology: Topology) -> Envelope:
    return read_envelope_file(path, topology).envelope


def read_envelope_file(path: FilePath, topology: Topology) -> EnvelopeFile:
    notes, rates = Notes(), _Rates(topology)
    with opened(path, notes) as source:
        expected = "link, source and rate; or device, interface and rate"
        table = table_in(source, kind_of(source), _is_header, expected, Choices(), FOR_ENVELOPE)
        _read_rows(table, source, rates)
        found = EnvelopeFile(rates.envelope(notes, path), _learned(table.title))
        _notice_other_network(table.title, topology, notes, path)
    notes.announce()
    return found


def write_envelope(
    path: FilePath, envelope: Envelope, topology: Topology, learned: datetime | None = None
) -> None:
    """``learned`` goes into the file, since a copy or a checkout would renew the file's own time."""
    network = f"in format {_FORMAT} for the links and weights {_fingerprint(topology)}"
    # One line, since other programs skip just that.
    mark = [f"{_MARK} {utc_text(learned)} {network}\n"] if learned else []
    rows = [
        f"{text_cell(link)},{text_cell(source)},{exact_text(rate)}\n"
        for (link, source), rate in envelope.rates
    ]
    write_pieces(path, [*mark, "link,source,rate\n", *rows])


def _fingerprint(topology: Topology) -> str:
    """Of all that decides which links traffic takes. It is the same whichever way a link is written."""
    ways = (
        (link.id, *way, link.lag or "")
        for link in topology.links
        for way in [
            (link.source, link.target, link.weight),
            (link.target, link.source, link.reverse_weight or link.weight),
        ][: 2 - topology.directed]
    )
    return hashlib.sha256(json.dumps(sorted(ways)).encode()).hexdigest()[:12]


def _notice_other_network(title: str, topology: Topology, notes: Notes, path: FilePath) -> None:
    if mark := _MARKED_NETWORK.search(title):
        if mark[1] != str(_FORMAT):
            raise InputError(f"envelope format {quoted(mark[1])} is unknown to this release; upgrade mmcfs")
        if mark[2] != _fingerprint(topology):
            cause = "it was learned before a change of the links or their weights, which moves traffic"
            notes.notice(f"{cause}; run mmcfs learn again, on loads from after that change", path)


def _is_header(header: Sequence[str]) -> bool:
    return len(naming_fields(header) or {}) == 2


def _learned(title: str) -> datetime | None:
    if not (mark := _MARKED_TIME.search(title)):
        return None
    try:
        time = datetime.fromisoformat(mark[1])
        return time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC)
    except (ValueError, OverflowError):
        cause = f"{quoted(mark[0])} has no time like 2026-03-01T06:00:00Z; mend that line, or remove it"
        raise InputError(cause) from None


class _Rates:
    def __init__(self, topology: Topology) -> None:
        self.naming = Naming(topology)
        self._rates: dict[Counted, float] = {}
        self._given: set[tuple[object, bool]] = set()
        self._bare: list[tuple[float, Counted, int | None]] = []
        self._with_units: list[float] = []

    def add(
        self, series: Counted, rate: float, text: str, line: int | None = None, if_repeated: str = "keep one"
    ) -> None:
        name, way = name_of(series, self.naming), (series.found.arcs, bool(series.measure.received))
        if way in self._given:
            raise InputError(f"{name} has a rate already; {if_repeated}")
        if math.isnan(rate):
            raise InputError(f"the rate of {name} is missing; write 0 if it carries nothing")
        if not 0 <= rate < math.inf:
            raise InputError(f"the rate of {name} must not be negative or infinite, not {quoted(text)}")
        self._given.add(way)
        self._rates[series] = rate
        if has_unit(text):
            self._with_units.append(rate)
        elif rate and series.scale.unit == 1 and not series.measure.size:
            self._bare.append((rate, series, line))

    def envelope(self, notes: Notes, place: FilePath) -> Envelope:
        directed, capacity = Directed(list(self._rates), self.naming), self.naming.capacity
        by_arc = directed.rates(np.array(list(self._rates.values())))
        if lacking := self.naming.lacking((~np.isnan(by_arc)).tolist()):
            raise InputError(f"the envelope has no rate for {lacking}; give one for every direction")
        directed.report(notes, place)
        self._check_bare(notes, place)
        if 0 < (by_arc / capacity).max(initial=0) <= LOADED:
            cause = f"no rate is above {LOADED:.1%} of its link's capacity"
            notes.notice(f"{cause}; if the numbers are not in bit/s, {FOR_ENVELOPE.unit()}", place)
        too_high = np.flatnonzero(by_arc > capacity * (1 + 1e-9)).tolist()
        if beyond := [worded(self.naming.directions[arc]) for arc in too_high]:
            cause = f"the envelope is above the capacity in {counted(len(beyond), 'direction')}"
            notes.notice(f"{cause}, and was lowered to that: {listed(beyond, 3)}", place)
        return Envelope.of(dict(zip(self.naming.directions, by_arc.tolist(), strict=True)))

    def _check_bare(self, notes: Notes, place: FilePath) -> None:
        """Among rates with units, a small bare number has more likely lost its own than it is in bit/s."""
        highest = max(self._with_units, default=0.0)
        for rate, series, line in self._bare:
            name, beside = name_of(series, self.naming), f"beside {format_rate(highest)}"
            if has_lost_unit(rate, highest):
                cause = f"the rate {rate:g} of {name} has no unit, and {beside} it cannot be bit/s"
                raise InputError(f"{cause}; write one, like {rate:g}G or {rate:g}M", line=line)
            if rate <= LOADED * highest:
                text = f"took {{}} without a unit as bit/s, {beside}; write each with its unit"
                notes.count(text, 1, "rate", place, line)


def _read_rows(table: Table, source: Source, rates: _Rates) -> None:
    long, title = LongTable(table, source), measure_in_title(table.title)
    notice_leftovers(table, source, long.columns)
    for heading in (table.header[index] for index in long.rates):
        if BELOW_PEAKS.intersection(words_of(heading)):
            notice = f"{quoted(heading)} is no peak, and no proof covers traffic above it; give each maximum"
            source.notes.notice(notice, source.path, table.header_line)
    cells_of_rates = RateCells(table, long.rates, source, None, of_links=True)
    if_repeated = (
        "if these are loads over time, make an envelope of them with mmcfs learn"
        if has_time(table.header)
        else "keep one"
    )
    for line, cells in table.rows():
        words = [cell for cell in cells if cell and not cell[0].isdecimal()]
        if len(words) == 1 and is_total(words[0]):
            source.notes.count("left out {} of totals", 1, "row", source.path, line)
            continue
        with located(None, line):
            for at, place in enumerate(long.places(long.key(cells), rates.naming)):
                series = counted_at(place, rates.naming, cells_of_rates, at, title)
                text, unit = cells[long.rates[at]], cells[long.unit.index] if long.unit else ""
                value = cells_of_rates.rate(text, name_of(series, rates.naming), at, unit, series.scale)
                rates.add(series, value, with_unit(text, unit), line, if_repeated)
