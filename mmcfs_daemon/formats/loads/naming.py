"""The ways in which a table names a direction: by link and source, by port, or by its two ends."""

import operator
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property

from mmcfs_daemon.errors import FilePath, InputError, quoted, unknown
from mmcfs_daemon.formats.tables.headings import Column, Field, has_fields, matching, split_unit
from mmcfs_daemon.formats.tables.link_headings import ENDS, INTERFACES, LINK_VALUES
from mmcfs_daemon.formats.tables.traffic_headings import ARROW, PAIR, RATES, labels_in
from mmcfs_daemon.formats.text.advice import Advice
from mmcfs_daemon.formats.text.notes import Notes
from mmcfs_daemon.network.edges import Floats, arcs_of, directions_of
from mmcfs_daemon.network.link import ports_of
from mmcfs_daemon.network.loads import worded
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import RATE
from mmcfs_daemon.wording import listed

_SOURCE = Field(ENDS["source"].synonyms, [*ENDS["source"].last_resorts, {"node", "instance"}])
_PORT = Field(
    LINK_VALUES["source_interface"].synonyms, [INTERFACES, {"interfacename", "portname"}, {"ifdescr"}]
)
# The first that a header has counts. An "id" beside a port more likely numbers the rows.
_FORMS: Sequence[Mapping[str, Field]] = (
    {"link": Field({"linkid"}, [{"linkname"}]), "source": _SOURCE},
    {"device": Field({"router", "hostname"}, [_SOURCE.synonyms, {"source"}, *_SOURCE.last_resorts])}
    | {"interface": _PORT},
    {"link": Field({"id"}, [{"circuit", "circuitid"}]), "source": _SOURCE},
    ENDS,
    {"series": PAIR["pair"]},
)
_SENT = {word + unit for word in ("out", "tx", "outbound", "egress") for unit in ("", "rate", "bps")}
RATE_FIELDS = RATES | {
    "rate": Field(RATES["rate"].synonyms, [{"envelope", "peak"}, _SENT, *RATES["rate"].last_resorts], RATE)
}
_SEPARATORS = (" ", ":", ": ", " - ", "/", " from ")
# Of the capacity. Numbers in kbit/s, or in any larger unit, stay below this if they are read as bit/s.
_HARDLY_USED = 1e-3


class UnknownPortError(InputError):
    """In an export of counters, that is no fault: most ports are of no backbone link."""


def naming_fields(header: Sequence[str]) -> Mapping[str, Field] | None:
    return next((form for form in _FORMS if has_fields(header, form)), None)


def _composed(name: str) -> str:
    # macOS spells an accented letter as two characters.
    return unicodedata.normalize("NFC", name)


class Naming:
    """Finds the number of an arc of ``arcs_of``. ``renamed`` leads from a file's names to nodes."""

    def __init__(self, topology: Topology, renamed: Mapping[str, str] | None = None) -> None:
        arcs = arcs_of(topology)
        self.directions, self.capacity = directions_of(topology), arcs.capacity
        self._renamed = renamed or {}
        self._of_link: dict[str, dict[str, int]] = defaultdict(dict)
        self._of_port: dict[tuple[str, str], set[int]] = defaultdict(set)
        self._of_ends: dict[tuple[str, str], list[int]] = defaultdict(list)
        for arc, (link, source) in enumerate(self.directions):
            device, interface = ports_of(topology.links[arcs.link[arc]])[arc >= len(topology.links)]
            self._of_link[_composed(link)].setdefault(_composed(device), arc)
            self._of_link[_composed(link)][_composed(source)] = arc
            self._of_ends[_composed(source), _composed(topology.nodes[arcs.head[arc]])].append(arc)
            for name in (device, source) if interface else ():
                self._of_port[_composed(name), _composed(interface)].add(arc)

    def finder(self, columns: Mapping[str, Column]) -> Callable[[Sequence[str]], int]:
        """From a row of a table with these columns to its arc."""
        find = cache(self._by_fields)
        fields = next(tuple(form) for form in _FORMS if form.keys() <= columns.keys())
        names = operator.itemgetter(*(columns[field].index for field in fields))
        return lambda cells: find(fields, names(cells))

    def _by_fields(self, fields: tuple[str, ...], names: str | tuple[str, ...]) -> int:
        if isinstance(names, str):
            return self.by_series(names)
        for field, name in zip(fields, names, strict=True):
            if not name:
                raise InputError(f"{field} is missing")
        return {"link": self.by_link, "device": self._by_port, "source": self._by_ends}[fields[0]](*names)

    def _node(self, name: str) -> str:
        return _composed(self._renamed.get(name, name))

    def by_link(self, link: str, source: str) -> int:
        if (own := self._of_link.get(_composed(link))) is None:
            raise InputError(unknown("link", link, self._of_link))
        if (arc := own.get(self._node(source))) is None:
            starts = " or ".join(self.directions[arc].source for arc in sorted(set(own.values())))
            raise InputError(f"link {quoted(link)} does not leave {quoted(source)}; its source is {starts}")
        return arc

    def _by_port(self, device: str, interface: str) -> int:
        if not self._of_port:
            raise InputError("this names ports, and the topology has none; add its interfaces, or name links")
        arcs = self._of_port.get((self._node(device), _composed(interface)), set())
        if not arcs:
            raise UnknownPortError(f"no link has the port {quoted(f'{device} {interface}')}")
        if len(arcs) > 1:
            raise InputError(f"several links have the port {quoted(f'{device} {interface}')}; name the link")
        return min(arcs)

    def _by_ends(self, source: str, target: str) -> int:
        arcs = self._of_ends.get((self._node(source), self._node(target)), [])
        ends = f"{quoted(source)} to {quoted(target)}"
        if not arcs:
            raise InputError(f"no link leads from {ends}; give the loads of links, not traffic between nodes")
        if len(arcs) > 1:
            raise InputError(f"{len(arcs)} links lead from {ends}; name each by its link or its port")
        return arcs[0]

    @cached_property
    def _spelled_out(self) -> dict[str, tuple[tuple[str, ...], tuple[str, str]]]:
        by_link = [(link, source) for link, own in self._of_link.items() for source in own]
        forms = ((("link", "source"), by_link), (("device", "interface"), list(self._of_port)))
        return {
            separator.join(names): (fields, names)
            for fields, known in forms
            for names in known
            for separator in _SEPARATORS
        }

    def _parts(self, text: str) -> tuple[tuple[str, ...], tuple[str, ...]] | None:
        """The fields that one text gives, and their values."""
        plain = split_unit(text)[0]
        for name in (text, plain):
            if known := self._spelled_out.get(_composed(name)):
                return known
        labels = labels_in(text)
        if (form := naming_fields(list(labels))) and len(form) == 2:
            values = list(labels.values())
            return tuple(form), tuple(values[matching(list(labels), *each)[0]] for each in form.items())
        ends = tuple(map(str.strip, ARROW.split(plain)))
        return (tuple(ENDS), ends) if len(ends) == 2 else None

    def is_series(self, text: str) -> bool:
        return self._parts(text) is not None

    def by_series(self, text: str) -> int:
        """From a heading like ``r1 xe-0/0/1``, ``a>b`` or ``{link="ab", source="a"}``."""
        if (parts := self._parts(text)) is None:
            raise UnknownPortError(f"{quoted(text)} names no direction of a link")
        return self._by_fields(*parts)

    def lacking(self, is_given: Sequence[bool]) -> str:
        missing = [worded(each) for each, given in zip(self.directions, is_given, strict=True) if not given]
        return listed(missing, 3)


def notice_if_tiny(peaks: Floats, capacity: Floats, notes: Notes, path: FilePath, advice: Advice) -> None:
    if 0 < (peaks / capacity).max(initial=0) <= _HARDLY_USED:
        cause = f"no rate is above {_HARDLY_USED:.1%} of its link's capacity"
        notes.notice(f"{cause}; if the numbers are not in bit/s, {advice.unit()}", path)
