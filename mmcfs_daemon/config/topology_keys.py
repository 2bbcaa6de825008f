"""The keys that say how to read a topology file, in a config and in a study."""

from pydantic import Field

from mmcfs_daemon.config.values import Capacity, Encoding, Texts, Unit
from mmcfs_daemon.formats.text.choices import Choices
from mmcfs_daemon.formats.text.schema import Section
from mmcfs_daemon.formats.topology.options import OppositeRows, TopologyOptions


class TopologyFileKeys(Section):
    directed: bool | None = None
    default_capacity: Capacity | None = None
    unit: Unit | None = None
    encoding: Encoding | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    only: dict[str, Texts] = Field(default_factory=dict)
    opposite_rows: OppositeRows | None = None

    def topology_options(self) -> TopologyOptions:
        choices = Choices(self.columns, self.only)
        return TopologyOptions(
            self.directed, self.default_capacity, self.unit, self.encoding, choices, self.opposite_rows
        )
