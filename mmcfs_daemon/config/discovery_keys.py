"""The keys of the ``discovery`` section."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from mmcfs_daemon.config.values import Interval, Texts, Url
from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.text.schema import Section

_SHAPING_THE_REPLY = ("limit", "offset", "start", "ordering", "fields", "omit", "brief", "format")


class NetBoxSection(Section):
    url: Url
    token_file: str | None = None
    ca_file: str | None = None
    timeout: Interval = 60.0
    filter: dict[str, Texts] = Field(default_factory=dict)
    metric_field: str | None = None

    @field_validator("filter")
    @classmethod
    def _chooses_devices(cls, filters: dict[str, list[str]]) -> dict[str, list[str]]:
        for name, values in filters.items():
            if name in _SHAPING_THE_REPLY:
                raise InputError(f"{quoted(name)} is no filter of devices; leave it out")
            if not values or not all(values):
                raise InputError(f"{quoted(name)} has no value, so NetBox would ignore it; give one")
        return filters


class DiscoverySection(Section):
    devices: Texts = Field(default_factory=list)
    netbox: NetBoxSection | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.devices and self.netbox:
            raise InputError("give either devices, to ask the routers, or netbox, which has its own filter")
        return self
