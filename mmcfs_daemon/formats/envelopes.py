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
from mmcfs_daemon.formats.loads.naming import RATE_FIELDS, Naming, naming_fields, notice_if_tiny
from mmcfs_daemon.formats.tables.choices import Choices
from mmcfs_daemon.formats.tables.delimited import text_cell
from mmcfs_daemon.formats.tables.kinds import kind_of, table_in
from mmcfs_daemon.formats.tables.table import Table, is_total
from mmcfs_daemon.formats.tables.traffic_headings import has_time
from mmcfs_daemon.formats.text.advice import FOR_ENVELOPE
from mmcfs_daemon.formats.text.files import write_pieces
from mmcfs_daemon.formats.text.notes import Notes
from mmcfs_daemon.formats.text.sources import Source, opened
from mmcfs_daemon.formats.traffic.rate_cells import RateCells, rate_of
from mmcfs_daemon.formats.traffic.timed_rates import notice_leftovers, rate_columns
from mmcfs_daemon.formats.traffic.times import utc_text
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.network.loads import worded
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import exact_text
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
        arc = rates.naming.by_link(str(link), str(source))
        rates.add(arc, rate_of(str(rate), 1.0, rates.name(arc), "."))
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
        notice_if_tiny(rates.by_arc, rates.naming.capacity, notes, path, FOR_ENVELOPE)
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
        self.by_arc = np.full(len(self.naming.directions), np.nan)

    def name(self, arc: int) -> str:
        return worded(self.naming.directions[arc])

    def add(self, arc: int, rate: float, if_repeated: str = "keep one") -> None:
        if not math.isnan(self.by_arc[arc]):
            raise InputError(f"{self.name(arc)} has a rate already; {if_repeated}")
        if math.isnan(rate):
            raise InputError(f"the rate of {self.name(arc)} is missing; write 0 if it carries nothing")
        self.by_arc[arc] = rate

    def envelope(self, notes: Notes, place: FilePath) -> Envelope:
        if lacking := self.naming.lacking((~np.isnan(self.by_arc)).tolist()):
            raise InputError(f"the envelope has no rate for {lacking}; give one for every direction")
        too_high = self.by_arc > self.naming.capacity * (1 + 1e-9)
        if beyond := [self.name(arc) for arc in np.flatnonzero(too_high).tolist()]:
            cause = f"the envelope is above the capacity in {counted(len(beyond), 'direction')}"
            notes.notice(f"{cause}, and was lowered to that: {listed(beyond, 3)}", place)
        return Envelope.of(dict(zip(self.naming.directions, self.by_arc.tolist(), strict=True)))


def _read_rows(table: Table, source: Source, rates: _Rates) -> None:
    columns = rate_columns(table, source, {**(naming_fields(table.header) or {}), **RATE_FIELDS})
    notice_leftovers(table, source, columns)
    arc_of, rate, unit = rates.naming.finder(columns), columns["rate"].index, columns.get("unit")
    cells_of_rates = RateCells(table, [rate], source, None)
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
            arc = arc_of(cells)
            value = cells_of_rates.rate(cells[rate], rates.name(arc), 0, cells[unit.index] if unit else "")
            rates.add(arc, value, if_repeated)
