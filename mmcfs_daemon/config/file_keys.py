"""The keys that name a file of links, traffic or loads, and say how to read it."""

from typing import Self

from pydantic import Field, model_validator

from mmcfs_daemon.config.values import Capacity, Encoding, Texts, Unit, Zone
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.tables.choices import Choices
from mmcfs_daemon.formats.text.schema import Section
from mmcfs_daemon.formats.topology.options import OppositeRows, TopologyOptions
from mmcfs_daemon.formats.traffic.options import MissingRows
from mmcfs_daemon.formats.traffic.times import DateOrder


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


class TrafficFileKeys(Section):
    traffic: str | None = None
    loads: str | None = None
    traffic_timezone: Zone | None = None
    traffic_unit: Unit | None = None
    traffic_date_order: DateOrder | None = None
    traffic_missing_rows: MissingRows | None = None
    traffic_nodes: dict[str, str] = Field(default_factory=dict)
    traffic_encoding: Encoding | None = None
    traffic_columns: dict[str, str] = Field(default_factory=dict)
    traffic_only: dict[str, Texts] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _only_beside_a_file(self) -> Self:
        given = (self.model_fields_set & set(TrafficFileKeys.model_fields)) - {"traffic", "loads"}
        if given and not (self.traffic or self.loads or "matrix" in self.model_fields_set):
            raise InputError(f"{min(given)} says how to read a traffic file, and traffic names none")
        return self
