"""The keys of the ``telemetry`` section."""

from typing import Self

from pydantic import model_validator

from mmcfs_daemon.config.values import Interval, Url
from mmcfs_daemon.errors import InputError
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

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        by_port = (self.device_label, self.interface_label)
        if any(by_port) if self.link_label else not all(by_port):
            raise InputError("give either link_label, or device_label and interface_label")
        if bool(self.username) != bool(self.password_file) or (self.username and self.token_file):
            raise InputError("give either token_file, or username and password_file")
        return self
