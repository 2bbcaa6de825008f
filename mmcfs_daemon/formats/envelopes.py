"""Envelopes: a table with the columns ``link``, ``source`` and ``rate``, and a row for each direction."""

import logging
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TypeAlias

from mmcfs_daemon.errors import FilePath, InputError, located, quoted, unknown
from mmcfs_daemon.formats.text.advice import FOR_TRAFFIC
from mmcfs_daemon.formats.text.choices import Choices
from mmcfs_daemon.formats.text.headings import Field, has_fields, heading_unit, split_unit
from mmcfs_daemon.formats.text.kinds import kind_of, table_in
from mmcfs_daemon.formats.text.notes import Notes
from mmcfs_daemon.formats.text.sources import opened
from mmcfs_daemon.network.envelope import Direction, Envelope, capacities
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import RATE
from mmcfs_daemon.wording import counted, listed

logger = logging.getLogger(__name__)

GivenEnvelope: TypeAlias = FilePath | Mapping[tuple[str, str], float | str]

_FIELDS = {
    "link": Field({"id", "linkid"}),
    "source": Field({"from", "src"}),
    "rate": Field(set(), quantity=RATE),
}


def as_envelope(given: GivenEnvelope, topology: Topology) -> Envelope:
    """From a file, or from rates by link and source. Every direction must have one."""
    if isinstance(given, str | PathLike):
        return read_envelope(given, topology)
    rates = _Rates(topology)
    for (link, source), rate in given.items():
        rates.add(Direction(str(link), str(source)), RATE.parse(str(rate), "rate", 1.0, "."))
    return rates.envelope()


def read_envelope(path: FilePath, topology: Topology) -> Envelope:
    notes, rates = Notes(), _Rates(topology)
    with opened(path, notes) as source:
        table = table_in(source, kind_of(source), _is_header, "link, source and rate", Choices(), FOR_TRAFFIC)
        columns = table.columns(_FIELDS)
        unit = heading_unit(split_unit(table.header[columns["rate"].index])[1] or "bps") or 1.0
        for line, cells in table.rows():
            link, start, rate = (cells[columns[name].index] for name in _FIELDS)
            with located(None, line):
                rates.add(
                    Direction(link, start),
                    RATE.parse(rate, "rate", unit, table.usual_mark),
                )
        envelope = rates.envelope()
    notes.announce()
    return envelope


def _is_header(header: Sequence[str]) -> bool:
    return has_fields(header, _FIELDS)


class _Rates:
    def __init__(self, topology: Topology) -> None:
        self._links = {link.id: capacities(link, topology.directed) for link in topology.links}
        self._rates: dict[Direction, float] = {}

    def add(self, direction: Direction, rate: float) -> None:
        link, source = direction
        if link not in self._links:
            raise InputError(unknown("link", link, self._links))
        if direction not in self._links[link]:
            starts = " or ".join(each.source for each in self._links[link])
            raise InputError(f"link {quoted(link)} does not leave {quoted(source)}; its source is {starts}")
        if direction in self._rates:
            raise InputError(f"link {quoted(link)} from {source} has a rate already; keep one")
        if not rate >= 0:
            raise InputError(f"a rate must be 0 or more, not {rate:g}")
        self._rates[direction] = rate

    def envelope(self) -> Envelope:
        capacity = {direction: most for own in self._links.values() for direction, most in own.items()}
        if missing := [
            f"{link} from {source}" for link, source in capacity if (link, source) not in self._rates
        ]:
            raise InputError(
                f"the envelope has no rate for {listed(missing, 3)}; give one for every direction"
            )
        if beyond := [each.link for each, rate in self._rates.items() if rate > capacity[each] * (1 + 1e-9)]:
            logger.warning(
                "the envelope is above the capacity in %s, and was lowered to that: %s",
                *(counted(len(beyond), "direction"), listed(beyond, 3)),
            )
        return Envelope.of(self._rates)
