"""What a user can say about a traffic file that the file itself leaves open."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from mmcfs_daemon.errors import FilePath
from mmcfs_daemon.formats.traffic.times import DateOrder

MissingRows = Literal["gap", "zero"]


@dataclass(frozen=True)
class TrafficOptions:
    """``renamed`` leads from the file's names to nodes. REPETITA's numbers are those of ``topology``."""

    unit: float | None = None
    date_order: DateOrder | None = None
    missing_rows: MissingRows | None = None
    renamed: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    topology: FilePath | None = None
