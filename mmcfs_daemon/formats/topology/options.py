"""What a user can say about a topology file that the file itself leaves open."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.tables.choices import Choices, choices_of
from mmcfs_daemon.network.units import parse_capacity, parse_unit

OppositeRows = Literal["pair", "separate"]


@dataclass(frozen=True)
class TopologyOptions:
    """None leaves a matter to the file. ``unit`` is for bare numbers whose unit the file does not state."""

    directed: bool | None = None
    default_capacity: float | None = None
    unit: float | None = None
    encoding: str | None = None
    choices: Choices = field(default_factory=Choices)
    opposite_rows: OppositeRows | None = None

    def __post_init__(self) -> None:
        if self.opposite_rows not in (None, *get_args(OppositeRows)):
            raise InputError(f"opposite_rows must be pair or separate, not {quoted(self.opposite_rows)}")
        if self.directed and self.opposite_rows:
            raise InputError("opposite_rows makes duplex links, so it does not go with directed")


def parse_options(
    directed: bool | None = None,
    default_capacity: float | str | None = None,
    unit: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    only: Mapping[str, str | Iterable[str]] | None = None,
    opposite_rows: OppositeRows | None = None,
) -> TopologyOptions:
    """From the values as a command or a caller of the library gives them."""
    return TopologyOptions(
        directed,
        None if default_capacity is None else parse_capacity(default_capacity, "default capacity"),
        None if unit is None else parse_unit(unit, "--unit"),
        encoding,
        choices_of(columns, only),
        opposite_rows,
    )


def give_opposite_rows(value: OppositeRows) -> str:
    return f"give --opposite-rows {value} (in a config, opposite_rows)"
