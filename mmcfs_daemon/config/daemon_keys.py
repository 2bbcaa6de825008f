"""The keys of the sections that are about running the network: ``driver``, ``switching`` and the like."""

import re
from dataclasses import replace
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from mmcfs_daemon.config.values import Duration, Interval, Texts, Url, UrlForAToken
from mmcfs_daemon.control.rules import Guard, Switching
from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.text.schema import Section

DRY_RUN, WEBHOOK = "dry-run", "webhook"
DEVICE_DRIVERS = ("frr", "gnmi", "netconf")
_REAL_SWITCHING = Switching(
    drain_time=10.0,
    # On default timers, IS-IS may hold a new metric back for 30 s before it floods it.
    blind_drain_time=60.0,
    # Coherent optics need up to five minutes.
    wake_time=300.0,
    batch_size=10,
    batch_interval=30.0,
    moves_traffic=True,
    restore_time=5.0,
    # OpenConfig's conformance test allows a line card twenty minutes.
    card_wake_time=1200.0,
)
TELEMETRY_INTERVAL = 15.0
_SHORTEST_LEASE = 4.0
_SHAPING_THE_REPLY = ("limit", "offset", "start", "ordering", "fields", "omit", "brief", "format")


class DriverOptions(Section):
    """The ``driver`` section. A driver with keys of its own subclasses this. Values arrive as text."""

    type: str = DRY_RUN
    timeout: Interval = 10.0
    poll_interval: Interval = 10.0


class SwitchingSection(Section):
    drain_time: Duration | None = None
    drain_timeout: Interval = Switching.drain_timeout
    wake_time: Duration | None = None
    restore_time: Duration | None = None
    timeout: Interval = Switching.timeout
    batch_size: int | None = Field(default=None, ge=1)
    batch_interval: Duration | None = None
    optics_off: bool = False
    cards_off: bool = False

    def switching(self, driver: str) -> Switching:
        given = self.model_dump(exclude={"optics_off"}, exclude_none=True)
        if self.drain_time is not None:
            given["blind_drain_time"] = self.drain_time
        # Its controller is told "awake", and has no word for a link that is enabled and still drained.
        given["wakes_in_one_step"] = driver == WEBHOOK
        return replace(Switching() if driver == DRY_RUN else _REAL_SWITCHING, **given)


class TlsSection(Section):
    """The first two are for the daemon, and the others for whoever calls it."""

    certificate_file: str | None = None
    key_file: str | None = None
    ca_file: str | None = None
    name: str | None = None

    @model_validator(mode="after")
    def _key_has_a_certificate(self) -> Self:
        if self.key_file and not self.certificate_file:
            raise InputError("key_file is of no use alone; give certificate_file too")
        return self


class StandbySection(Section):
    daemon: UrlForAToken
    lease: Interval = 60.0

    @field_validator("lease")
    @classmethod
    def _outlasts_a_hiccup(cls, lease: float) -> float:
        if lease < _SHORTEST_LEASE:
            raise InputError(f"a lease under {_SHORTEST_LEASE:g} s would take a busy moment for a lost host")
        return lease


class EnergySection(Section):
    """For each kWh: money in any currency, and kg of CO2."""

    price: float | None = Field(default=None, ge=0, le=1e6)
    co2: float | None = Field(default=None, ge=0, le=2)


class GuardSection(Section):
    limit: float = Field(default=Guard.limit, gt=0, le=1)
    max_age: Interval = Guard.max_age
    hold_down: Duration = Guard.hold_down
    wake: Literal["all", "needed"] | None = None


class TelemetrySection(Section):
    url: Url
    load_query: str
    status_query: str | None = None
    link_label: str | None = None
    device_label: str | None = None
    interface_label: str | None = None
    interval: Interval = TELEMETRY_INTERVAL
    timeout: Interval = 10.0
    token_file: str | None = None
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    tenant: str | None = None
    tenant_header: str = "X-Scope-OrgID"

    @field_validator("tenant")
    @classmethod
    def _fits_a_header(cls, tenant: str | None) -> str | None:
        if tenant is not None and not re.fullmatch(r"[!-~]+", tenant):
            raise InputError(f"{quoted(tenant)} cannot be sent as a tenant; use ASCII without spaces")
        return tenant

    @field_validator("tenant_header")
    @classmethod
    def _names_a_header(cls, name: str) -> str:
        taken = re.fullmatch(r"authorization|host|connection|transfer-encoding|content-.*", name.lower())
        if taken or not re.fullmatch(r"[A-Za-z0-9_-]+", name):
            raise InputError(f"{quoted(name)} cannot be the tenant's header; write it like X-Scope-OrgID")
        return name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.link_label) == bool(self.interface_label) or not (self.link_label or self.device_label):
            raise InputError("give either link_label, or device_label and interface_label")
        if "tenant_header" in self.model_fields_set and not self.tenant:
            raise InputError("tenant_header has nothing to send; give tenant too")
        if bool(self.username) != bool(self.password_file) or (self.username and self.token_file):
            raise InputError("give either token_file, or username and password_file")
        return self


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
