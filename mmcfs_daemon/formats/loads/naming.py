"""The ways in which a table names a direction: by link and source, by port, or by its two ends."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import dropwhile, product
from typing import NamedTuple

from mmcfs_daemon.errors import InputError, quoted, unknown
from mmcfs_daemon.formats.tables.headings import Field, has_fields, matching, split_unit
from mmcfs_daemon.formats.tables.link_headings import ENDS, INTERFACES, LINK_VALUES
from mmcfs_daemon.formats.tables.measures import Measure, is_about_traffic, measure_in, names_in_series
from mmcfs_daemon.formats.tables.spellings import Routers, composed, plain_port
from mmcfs_daemon.formats.tables.traffic_headings import ARROW, PAIR, labels_in
from mmcfs_daemon.network.edges import arcs_of, directions_of
from mmcfs_daemon.network.link import ports_of
from mmcfs_daemon.network.loads import worded
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.wording import listed

BY_LINK, BY_PORT, BY_ENDS = ("link", "source"), ("device", "interface"), ("source", "target")

# Telegraf's "host" is the one that it runs on.
_POLLED = ({"sysname"}, {"agenthost"})
_SOURCE = Field(ENDS["source"].synonyms, [*_POLLED, *ENDS["source"].last_resorts, {"node", "instance"}])
_PORT = Field(
    LINK_VALUES["source_interface"].synonyms, [INTERFACES, {"interfacename", "portname"}, {"ifdescr"}]
)
# The first that a header has counts. An "id" beside a port more likely numbers the rows.
_FORMS: Sequence[Mapping[str, Field]] = (
    {"link": Field({"linkid"}, [{"linkname"}]), "source": _SOURCE},
    {
        "device": Field(
            {"router", "hostname"},
            [{"devicename", "routername", "nodename"}, _SOURCE.synonyms, {"source"}, *_SOURCE.last_resorts],
        ),
        "interface": _PORT,
    },
    {"link": Field({"id"}, [{"circuit", "circuitid"}]), "source": _SOURCE},
    ENDS,
    {"series": PAIR["pair"]},
)
_SEPARATORS = (" ", ":", ": ", " - ", "/", " from ")
# A router, a port and the rest, as in "r1:161 Te0/1 Out" or Zabbix's "r1: Interface ae0(core): Bits sent".
_LEGEND = re.compile(
    r"(\S+?(?::\d+(?=\s))?)[\s:/,|]+(?:- )?(?i:interface |port |traffic - )*"
    r"(\S*?\d)(?:\([^)]*\))?(?:(?:[\s,]|[:_](?!\d))(.*))?"
)
_MOST_WORDS_OF_A_LEGEND = 20


class UnknownPortError(InputError):
    """In an export of counters, that is no fault: most ports are of no backbone link."""

    def __init__(self, cause: str, name: str) -> None:
        super().__init__(cause)
        self.name = name


class Place(NamedTuple):
    """Where something was counted, as a file has it. ``about`` is whatever else its name says."""

    fields: tuple[str, ...]
    names: tuple[str, ...]
    about: tuple[str, ...] = ()


class Match(NamedTuple):
    """The ``arcs`` of a group are its members. It ``is_exact`` if it names one link as the topology does."""

    arcs: tuple[int, ...]
    is_group: bool
    is_exact: bool


def naming_fields(header: Sequence[str]) -> Mapping[str, Field] | None:
    return next((form for form in _FORMS if has_fields(header, form)), None)


class Naming:
    """Finds the number of an arc of ``arcs_of``. ``renamed`` leads from a file's names to nodes."""

    def __init__(self, topology: Topology, renamed: Mapping[str, str] | None = None) -> None:
        arcs = arcs_of(topology)
        self.directions, self.capacity = directions_of(topology), arcs.capacity
        self._renamed = renamed or {}
        self._links = [topology.links[index] for index in arcs.link]
        self._ids = {composed(link.id) for link in topology.links}
        self._lags = {composed(link.lag) for link in topology.links if link.lag}
        # By the fields that name them, whether the router receives them, the router, and the other name.
        self._arcs: dict[tuple[object, ...], set[int]] = defaultdict(set)
        self._of_plain_port: dict[tuple[object, ...], set[int]] = defaultdict(set)
        self._of_group: dict[tuple[object, ...], set[int]] = defaultdict(set)
        for arc, received in product(range(len(arcs)), (False, True)):
            self._add(arc, received, at_target=(arc >= len(topology.links)) != received)
        self._routers = Routers(str(key[2]) for key in self._arcs)
        self._has_ports = bool(self._of_plain_port)

    def _add(self, arc: int, received: bool, at_target: bool) -> None:
        link = self._links[arc]
        node, peer = (link.target, link.source) if at_target else (link.source, link.target)
        device, interface = ports_of(link)[at_target]
        self._arcs[BY_ENDS, received, composed(node), composed(peer)].add(arc)
        for router in {composed(node), composed(device)}:
            self._arcs[BY_LINK, received, router, composed(link.id)].add(arc)
            if interface:
                self._arcs[BY_PORT, received, router, composed(interface)].add(arc)
                self._of_plain_port[received, router, plain_port(interface)].add(arc)
            if link.lag:
                self._of_group[received, router, plain_port(link.lag)].add(arc)

    def _router(self, name: str) -> str:
        name = composed(self._renamed.get(name, name))
        return self._routers.find(name) or name

    def measured(self, place: Place, received: bool | None = None) -> tuple[Match, Measure]:
        """``received`` counts where the place's own name tells no way."""
        measure = measure_in(*place.about)
        if not measure.is_traffic:
            name = " ".join(
                (*place.names, *(text for text in place.about if not measure_in(text).is_traffic))
            )
            raise UnknownPortError(f"{quoted(name)} counts no bits or octets", name)
        measure = measure._replace(received=received) if measure.received is None else measure
        return self.find(place, bool(measure.received)), measure

    def find(self, place: Place, received: bool = False) -> Match:
        """What is sent at that place, or else what arrives there."""
        fields, names, _ = place
        for field, name in zip(fields, names, strict=True):
            if not name:
                raise InputError(f"{field} is missing")
        written, other = names[::-1] if fields == BY_LINK else names
        router, other = self._router(written), self._router(other) if fields == BY_ENDS else composed(other)
        is_exact = router == composed(self._renamed.get(written, written))
        arcs = self._arcs.get((fields, received, router, other), set())
        if not arcs and fields == BY_PORT:
            arcs, is_exact = self._of_plain_port.get((received, router, plain_port(other)), set()), False
        if len(arcs) == 1:
            return Match(tuple(arcs), False, is_exact)
        members = arcs if fields == BY_ENDS else self._of_group.get((received, router, plain_port(other)), ())
        links = [self._links[arc] for arc in members]
        if len({(link.lag or link.id, frozenset((link.source, link.target))) for link in links}) == 1:
            return Match(tuple(sorted(members)), True, False)
        raise self._fault(place, len(arcs) or len(members), received)

    def _fault(self, place: Place, fitting: int, received: bool) -> InputError:
        first, second = place.names
        if place.fields == BY_ENDS:
            ends = " to ".join(map(quoted, (second, first) if received else (first, second)))
            if fitting:
                return InputError(f"{fitting} links lead from {ends}; name each by its link or its port")
            return InputError(
                f"no link leads from {ends}; give the loads of links, not traffic between nodes"
            )
        if place.fields == BY_PORT:
            port = quoted(f"{first} {second}")
            if fitting:
                return InputError(f"several links have the port {port}; name the link")
            if self._has_ports or (self._lags and self._routers.find(first)):
                return UnknownPortError(f"no link has the port {port}", f"{first} {second}")
            return InputError(
                "this names ports, and the topology has none; add its interfaces, or name links"
            )
        if not self.knows_link(first):
            return InputError(unknown("link", first, self._ids))
        if fitting:
            return InputError(
                f"several groups of {quoted(second)} are called {quoted(first)}; name each link"
            )
        own = (
            each
            for each, link in zip(self.directions, self._links, strict=True)
            if first in (link.id, link.lag)
        )
        starts = " or ".join(dict.fromkeys(direction.source for direction in own))
        verb = "arrive at" if received else "leave"
        return InputError(f"link {quoted(first)} does not {verb} {quoted(second)}; its source is {starts}")

    def knows_link(self, name: str) -> bool:
        return composed(name) in self._ids or composed(name) in self._lags

    @cached_property
    def _spelled_out(self) -> dict[str, Place]:
        places = (
            Place(BY_LINK, (str(other), str(router)))
            if fields == BY_LINK
            else Place(BY_PORT, (str(router), str(other)))
            for fields, _, router, other in self._arcs
            if fields != BY_ENDS
        )
        return {separator.join(place.names): place for place in places for separator in _SEPARATORS}

    def place_in(self, text: str) -> Place | None:
        """From a heading like ``r1 xe-0/0/1 In``, ``a>b`` or ``octets{link="ab", source="a"}``."""
        if known := self._spelled_out.get(composed(text)):
            return known
        plain, unit = split_unit(text)
        if known := self._spelled_out.get(composed(plain)):
            return known._replace(about=(unit,))
        labels = labels_in(text)
        # Where node_exporter counts, the device is the port.
        if {"instance", "device"} <= labels.keys() and len(naming_fields(list(labels)) or ()) < 2:
            labels["interface"] = labels.pop("device")
        if (form := naming_fields(list(labels))) and len(form) == 2:
            keys = [list(labels)[matching(list(labels), *each)[0]] for each in form.items()]
            return Place(tuple(form), tuple(labels[key] for key in keys), tuple(names_in_series(text, keys)))
        return self._place_in_legend(plain, unit)

    def _place_in_legend(self, text: str, unit: str) -> Place | None:
        """Words about traffic may stand before and after the place, and anything after a port."""

        def is_aside(word: str) -> bool:
            return not self._routers.find(word.rstrip(":,")) and (
                is_about_traffic(word) or not any(map(str.isalnum, word))
            )

        words = text.split(maxsplit=_MOST_WORDS_OF_A_LEGEND)
        rest = list(dropwhile(is_aside, words))
        before, named = words[: len(words) - len(rest)], list(dropwhile(is_aside, rest[::-1]))[::-1]
        name, about = " ".join(named).rstrip(":,"), (" ".join(before), " ".join(rest[len(named) :]), unit)
        if known := self._spelled_out.get(composed(name)):
            return known._replace(about=about)
        if len(ends := tuple(map(str.strip, ARROW.split(name)))) == 2:
            return Place(BY_ENDS, ends, about)
        legend = _LEGEND.fullmatch(" ".join(rest)[:300])
        if legend and self._routers.find(self._router(legend[1])):
            return Place(BY_PORT, (legend[1], legend[2]), (about[0], legend[3] or "", unit))
        return None

    def lacking(self, is_given: Sequence[bool]) -> str:
        missing = [worded(each) for each, given in zip(self.directions, is_given, strict=True) if not given]
        return listed(missing, 3)
