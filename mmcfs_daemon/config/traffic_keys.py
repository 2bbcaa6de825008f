"""The keys of the ``simulation`` section that name a traffic file and say how to read it."""

from typing import Annotated, Self

from pydantic import Field, PlainValidator, model_validator

from mmcfs_daemon.config.values import Zone
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.text.schema import Section
from mmcfs_daemon.formats.traffic.options import MissingRows
from mmcfs_daemon.formats.traffic.times import DateOrder
from mmcfs_daemon.network.units import parse_unit

Unit = Annotated[float, PlainValidator(lambda text: parse_unit(str(text), "the unit"))]


class TrafficFileKeys(Section):
    traffic: str | None = None
    traffic_timezone: Zone | None = None
    traffic_unit: Unit | None = None
    traffic_date_order: DateOrder | None = None
    traffic_missing_rows: MissingRows | None = None
    traffic_nodes: dict[str, str] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _only_beside_a_file(self) -> Self:
        given = (self.model_fields_set & set(TrafficFileKeys.model_fields)) - {"traffic"}
        if given and not self.traffic:
            raise InputError(f"{min(given)} says how to read a traffic file, and traffic names none")
        return self
