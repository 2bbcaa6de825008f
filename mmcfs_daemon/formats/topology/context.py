"""One topology file while it is read: what the user said about it, and what was found out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.text.sources import Source
from mmcfs_daemon.formats.topology.options import TopologyOptions
from mmcfs_daemon.network.attributes import Unusable
from mmcfs_daemon.network.link import Link
from mmcfs_daemon.network.positions import NOT_DEGREES, Position, real_positions

LinkRow = tuple[int, Mapping[str, str | None]]
PlacedLink = tuple[int, Link]


@dataclass
class FileContext:
    """With ``only_nodes``, the file is read for its nodes, so its capacities need make no sense.

    ``listed_nodes`` are in the file's order, if it lists them. ``arcs_as_duplex`` is set where a directed
    file is read as duplex. ``unasked`` has the lenient fields that were taken on the strength of a heading
    alone, each with what the user can do about that. ``overloaded`` are the routers that refuse transit.
    """

    source: Source
    options: TopologyOptions = field(default_factory=TopologyOptions)
    only_nodes: bool = False
    is_own_output: bool = False
    format: str = ""
    has_weights: bool = False
    arcs_as_duplex: bool = False
    listed_nodes: tuple[str, ...] = ()
    units: dict[str, None] = field(default_factory=dict)
    unasked: dict[str, str] = field(default_factory=dict)
    overloaded: set[str] = field(default_factory=set)

    @property
    def as_written(self) -> bool:
        """Whether the file is read in order to write it, so that each row stays as it is."""
        return self.only_nodes or self.is_own_output

    @property
    def default_capacity(self) -> float | None:
        return self.options.default_capacity or (1.0 if self.only_nodes else None)

    def notice(self, text: str, line: int | None = None) -> None:
        self.source.notes.notice(text, self.source.path, line)

    def count(self, text: str, lines: Sequence[int], noun: str) -> None:
        self.source.notes.count(text, len(lines), noun, self.source.path, lines[0] if lines else None)

    def unusable(self, lines: Sequence[int], value: Unusable) -> None:
        """An error only where the value was surely written for this program."""
        if value.field not in self.unasked:
            raise InputError(value.cause, line=lines[value.place])
        self.notice(f"{value.instead}: {value.cause}{self.unasked[value.field]}", lines[value.place])

    def is_directed(self, file_says: bool | None, line: int | None = None) -> bool:
        asked = False if self.options.opposite_rows else self.options.directed
        if asked and file_says is False:
            raise InputError("the file is duplex, but was asked for as directed", line=line)
        self.arcs_as_duplex = bool(file_says) and asked is False
        return bool(file_says if asked is None else asked)

    def positions(self, coordinates: Mapping[str, tuple[Any, Any]]) -> dict[str, Position]:
        """From an x and y that may be those of a drawing, and that are 0 where they are unknown."""
        if (positions := real_positions(coordinates)) is None:
            self.source.notes.remark(NOT_DEGREES)
        return {node: place for node, place in (positions or {}).items() if any(place)}
