"""Links from rows of text, with the same rules for every topology format."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mmcfs_daemon.errors import InputError, located, quoted
from mmcfs_daemon.formats.text.sources import Source
from mmcfs_daemon.formats.topology.options import TopologyOptions
from mmcfs_daemon.network.attributes import QUANTITIES
from mmcfs_daemon.network.link import PORT_FIELDS, Link
from mmcfs_daemon.network.positions import NOT_DEGREES, Position, real_positions
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import RATE, format_unit, has_unit
from mmcfs_daemon.wording import counted

LinkRow = tuple[int, Mapping[str, str | None]]
PlacedLink = tuple[int, Link]

# No link is this slow, so among rates with units such a number has lost its own.
_SLOWEST_BARE_RATE = 1000

OR_DEFAULT_CAPACITY = "or give --default-capacity (in a config or a study, default_capacity)"


@dataclass
class Reading:
    """One topology file, what the user said about it, and what was found out."""

    source: Source
    options: TopologyOptions = field(default_factory=TopologyOptions)
    format: str = ""
    has_weights: bool = False
    units: dict[str, None] = field(default_factory=dict)

    def notice(self, text: str, line: int | None = None) -> None:
        self.source.notes.notice(text, self.source.path, line)

    def count(self, text: str, lines: Sequence[int], noun: str) -> None:
        self.source.notes.count(text, len(lines), noun, self.source.path, lines[0] if lines else None)

    def is_directed(self, file_says: bool | None, line: int | None = None) -> bool:
        if {file_says, self.options.directed} == {True, False}:
            says, asked = ("directed", "duplex") if file_says else ("duplex", "directed")
            raise InputError(f"the file is {says}, but was asked for as {asked}", line=line)
        return bool(file_says or self.options.directed)

    def positions(self, coordinates: Mapping[str, tuple[Any, Any]]) -> dict[str, Position]:
        """From an x and y that may be those of a drawing, and that are 0 where they are unknown."""
        if (positions := real_positions(coordinates)) is None:
            self.source.notes.remark(NOT_DEGREES)
        return {node: place for node, place in (positions or {}).items() if any(place)}


def links_from_rows(
    rows: Iterable[LinkRow],
    reading: Reading,
    units: Mapping[str, float | None] | None = None,
    decimal_mark: str | None = ".",
) -> list[PlacedLink]:
    """Each link with its line. ``units`` has what the file says that a field's bare numbers count in."""
    kept = _without_loops(list(rows), reading)
    _refuse_repeated_ids(kept)
    stated = {name: size for name, size in (units or {}).items() if size}
    rate_unit = stated.get("capacity") or reading.options.unit or 1.0
    bare = {name: rate_unit if quantity is RATE else 1.0 for name, quantity in QUANTITIES.items()} | stated
    _check_capacities(kept, reading)
    links = []
    for line, row in kept:
        with located(None, line):
            values: dict[str, Any] = {"capacity": reading.options.default_capacity or 0.0}
            for name, quantity in QUANTITIES.items():
                if text := row.get(name):
                    values[name] = quantity.parse(text, name, bare[name], decimal_mark)
            values |= {
                name: _name(row, name) for name in ("id", "source", "target", "lag", "risks", *PORT_FIELDS)
            }
            links.append((line, Link(**values)))
    _note_units(kept, links, reading, rate_unit)
    unweighted = [line for line, row in kept if not row.get("weight")]
    reading.has_weights = len(unweighted) < len(kept)
    if reading.has_weights:
        reading.count("took weight 1 for {} without one", unweighted, "link")
    else:
        reading.source.notes.remark("took weight 1 for every link")
    return links


def _name(row: Mapping[str, str | None], key: str) -> str:
    text = row.get(key) or ""
    # JSON and YAML can spell half a character, which no output could hold.
    if not text.isascii() and any("\ud800" <= char <= "\udfff" for char in text):
        raise InputError(f"{key} {quoted(text)} holds a broken character")
    return text


def _check_capacities(rows: Sequence[LinkRow], reading: Reading) -> None:
    lacking = [
        line for line, row in rows if row.get("source") and row.get("target") and not row.get("capacity")
    ]
    if lacking and reading.options.default_capacity is None:
        share = f"{len(lacking):,} of {counted(len(rows), 'link')}"
        raise InputError(
            f"capacity is missing on {share}, first here; fill it in, {OR_DEFAULT_CAPACITY}",
            line=lacking[0],
        )
    if lacking:
        reading.source.notes.remark(f"took the default capacity for {counted(len(lacking), 'link')}")


def _note_units(rows: Sequence[LinkRow], links: Sequence[PlacedLink], reading: Reading, unit: float) -> None:
    given = [
        (text, placed) for (_, row), placed in zip(rows, links, strict=True) if (text := row.get("capacity"))
    ]
    bare = [placed for text, placed in given if not has_unit(text)]
    if bare:
        reading.units[f"bare numbers are {format_unit(unit)}"] = None
    if len(bare) < len(given):
        reading.units["as written with each capacity"] = None
        slow = [line for line, link in bare if link.capacity < _SLOWEST_BARE_RATE]
        reading.count(
            "took a small number without a unit as bit/s on {}, though others have one", slow, "link"
        )


def _without_loops(rows: Sequence[LinkRow], reading: Reading) -> list[LinkRow]:
    def is_loop(row: Mapping[str, str | None]) -> bool:
        return bool(row.get("source")) and row["source"] == row.get("target")

    reading.count("left out {} from a node to itself", [line for line, row in rows if is_loop(row)], "row")
    return [(line, row) for line, row in rows if not is_loop(row)]


def _refuse_repeated_ids(rows: Iterable[LinkRow]) -> None:
    first_line: dict[str, int] = {}
    for line, row in rows:
        if link_id := row.get("id"):
            if link_id in first_line:
                raise InputError(
                    f"id {quoted(link_id)} is already used on line {first_line[link_id]}", line=line
                )
            first_line[link_id] = line


def topology_of(
    links: Sequence[PlacedLink],
    reading: Reading,
    directed: bool,
    nodes: Iterable[str] = (),
    positions: Mapping[str, Position] | None = None,
) -> Topology:
    for line, link in links:
        if directed and (link.reverse_capacity or link.reverse_weight):
            raise InputError("a directed link has no reverse direction; add a link for it", line=line)
    if unnamed := sum(not link.id for _, link in links):
        reading.source.notes.remark(f"named {counted(unnamed, 'link')} after the ends")
    ends = Counter((link.source, link.target) for _, link in links)
    if (
        not directed
        and len(ends) > 2
        and all(ends[back, forth] == count for (forth, back), count in ends.items())
    ):
        reading.notice(
            "every link has an opposite, and each was taken as a duplex link of its own; "
            "if the two are one cable, remove one or give --directed"
        )
    return Topology(
        (link for _, link in links),
        nodes=nodes,
        directed=directed,
        positions=positions,
        has_weights=reading.has_weights,
    )


def notice_lookalikes(links: Iterable[PlacedLink], reading: Reading) -> None:
    """For formats that list no nodes, where a slip of the hand makes a new one."""
    spelling: dict[str, str] = {}
    for line, link in links:
        for node in (link.source, link.target):
            first = spelling.setdefault(
                " ".join(unicodedata.normalize("NFKC", node).casefold().split()), node
            )
            if first != node:
                reading.notice(
                    f"took {quoted(first)} and {quoted(node)} for two nodes; is one misspelt?", line
                )
                return


def distinct_names(labels: Mapping[str, str], reading: Reading | None = None) -> dict[str, str]:
    """A name for each node id: its label, followed by the id where nodes share one."""
    uses = Counter(labels.values())
    shared = sum(count for count in uses.values() if count > 1)
    if shared and reading:
        reading.source.notes.remark(f"added the id to the names of {shared:,} nodes that share a label")
    names = {}
    for node, label in sorted(labels.items(), key=lambda item: (len(item[0]), item[0])):
        name = label
        while uses[name] > (name == label):
            name += f"_{node}"
        if name != label:
            uses[name] = 1
        names[node] = name
    return names
