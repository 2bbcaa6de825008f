"""The keys that name a file of links, traffic or loads, and say how to read it."""

from typing import Annotated, Self

from pydantic import Field, PlainValidator, model_validator

from mmcfs_daemon.config.values import Capacity, Encoding, Texts, Unit, Zone
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.tables.choices import Choices
from mmcfs_daemon.formats.tables.measures import PERCENT
from mmcfs_daemon.formats.text.schema import Section
from mmcfs_daemon.formats.topology.options import OppositeRows, TopologyOptions
from mmcfs_daemon.formats.traffic.options import MissingRows
from mmcfs_daemon.formats.traffic.times import DateOrder
from mmcfs_daemon.network.units import parse_unit


def _unit_or_percent(text: object) -> float | str:
    return PERCENT if str(text).strip().lower() in (PERCENT, "percent") else parse_unit(str(text), "the unit")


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
    traffic_unit: Annotated[float | str, PlainValidator(_unit_or_percent)] | None = None
    traffic_date_order: DateOrder | None = None
    traffic_missing_rows: MissingRows | None = None
    traffic_nodes: dict[str, str] = Field(default_factory=dict)
    traffic_encoding: Encoding | None = None
    traffic_columns: dict[str, str] = Field(default_factory=dict)
    traffic_only: dict[str, Texts] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _percent_only_of_links(self) -> Self:
        if self.traffic_unit == PERCENT and (self.traffic or "matrix" in self.model_fields_set):
            raise InputError("only the loads of links can be in percent; name such a file in loads")
        return self

    def keys_without_a_file(self) -> list[str]:
        """They can only be meant for the file that ``learn --loads`` is given."""
        if self.traffic or self.loads or "matrix" in self.model_fields_set:
            return []
        return sorted((self.model_fields_set & set(TrafficFileKeys.model_fields)) - {"traffic", "loads"})
