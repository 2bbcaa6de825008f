"""A topology file as rows that can be edited, whichever format it is in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from mmcfs_daemon.network.attributes import QUANTITIES
from mmcfs_daemon.network.link import Link, Port
from mmcfs_daemon.network.positions import Position
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import RATE, exact_text

Value = str | float | None


@dataclass(eq=False)
class Row:
    """One link of the file. ``place`` is where it stands, and None if it is new.

    ``given`` has the text of each field as the file has it, and ``link`` what that reads as: None for a row
    that the reader leaves out, as for its status. An edit to None empties the field.
    """

    place: int | None = None
    given: Mapping[str, str] = field(default_factory=dict)
    link: Link | None = None
    edits: dict[str, Value] = field(default_factory=dict)

    def text(self, name: str) -> str:
        if name in self.edits:
            return written(name, self.edits[name])
        return (getattr(self.link, name) if self.link else self.given.get(name)) or ""

    @property
    def name(self) -> str:
        return self.text("id") or f"{self.text('source')}-{self.text('target')}"

    @property
    def ports(self) -> tuple[Port, Port]:
        source, target = (
            Port(self.text(f"{end}_device") or self.text(end), self.text(f"{end}_interface"))
            for end in ("source", "target")
        )
        return source, target


class Layout(Protocol):
    """``topology`` has a capacity of 1 where the file gives none. ``fields`` are by place, in file order."""

    topology: Topology
    fields: Mapping[int, Mapping[str, str]]

    def text(self, rows: Sequence[Row], positions: Mapping[str, Position]) -> str:
        """The file with just these rows, as edited, and with these positions beside those that it has."""


def written(name: str, value: Value) -> str:
    """A rate always has its unit, and no decimals, so that no heading or locale can change its meaning.

    >>> written("capacity", 100e9), written("capacity", 2.5e9), written("weight", 10.0)
    ('100G', '2500M', '10')
    """
    if value is None or isinstance(value, str):
        return value or ""
    if QUANTITIES.get(name) is RATE:
        prefixes = (("G", 1e9), ("M", 1e6), ("k", 1e3))
        prefix, size = next((each for each in prefixes if value % each[1] == 0), ("bps", 1))
        return exact_text(value / size) + prefix
    return exact_text(value)
