"""The keys of the ``telemetry`` section."""

import re
from typing import Self

from pydantic import field_validator, model_validator

from mmcfs_daemon.config.values import Interval, Url
from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.text.schema import Section

TELEMETRY_INTERVAL = 15.0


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
