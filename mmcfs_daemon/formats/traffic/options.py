"""What a user can say about a traffic file that the file itself leaves open."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from mmcfs_daemon.errors import FilePath
from mmcfs_daemon.formats.tables.choices import Choices
from mmcfs_daemon.formats.topology.options import TopologyOptions
from mmcfs_daemon.formats.traffic.times import DateOrder

MissingRows = Literal["gap", "zero"]


@dataclass(frozen=True)
class TrafficOptions:
    """``renamed`` leads from the file's names to nodes. Nodes that have only a number are ``topology``'s.

    Only loads can be ``in_percent``, which stands in place of a ``unit``.
    """

    unit: float | None = None
    date_order: DateOrder | None = None
    missing_rows: MissingRows | None = None
    renamed: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    topology: FilePath | None = None
    topology_options: TopologyOptions = field(default_factory=TopologyOptions)
    choices: Choices = field(default_factory=Choices)
    in_percent: bool = False
