"""The keys of the config file."""

from datetime import datetime, tzinfo
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, model_validator

from mmcfs_daemon.config.simulation_keys import SimulationSection
from mmcfs_daemon.config.values import (
    Address,
    Capacity,
    ClockTime,
    DayOrMoment,
    Duration,
    Interval,
    LeastMembers,
    Listen,
    Url,
    Weekdays,
    Zone,
    in_utc,
)
from mmcfs_daemon.control.rules import Guard, Switching
from mmcfs_daemon.control.schedule import DAY_NAMES, EVERY_DAY, Override, Window
from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.text.schema import Alpha, Section

DRY_RUN = "dry-run"
TELEMETRY_INTERVAL = 15.0
# Coherent optics need up to five minutes.
_REAL_SWITCHING = {"drain_time": 10.0, "wake_time": 300.0, "batch_size": 10, "batch_interval": 30.0}


class WindowSection(Section):
    name: str | None = None
    start: ClockTime = Field(alias="from")
    end: ClockTime = Field(alias="to")
    alpha: Alpha
    days: Weekdays = EVERY_DAY

    def window(self) -> Window:
        days = [] if self.days == EVERY_DAY else [DAY_NAMES[day][:3] for day in sorted(self.days)]
        name = self.name or "-".join([*days, f"{self.start:%H:%M}", f"{self.end:%H:%M}"])
        return Window(name, self.start, self.end, self.alpha, self.days)


class ExceptionSection(Section):
    name: str | None = None
    start: DayOrMoment = Field(alias="from")
    end: DayOrMoment | None = Field(default=None, alias="to")
    alpha: Alpha | None = None

    def override(self, zone: tzinfo) -> Override:
        """A day without a time counts whole, at either end."""
        if self.end is None and isinstance(self.start, datetime):
            raise InputError('an exception that starts at a time of day needs a "to"')
        start, end = in_utc(self.start, zone), in_utc(self.end or self.start, zone, end_of_day=True)
        if end <= start:
            raise InputError("it ends before it starts")
        return Override(self.name or self.start.isoformat(), start, end, self.alpha or 1.0)


class PlanningSection(Section):
    method: str = "auto"
    time_limit: float | None = None
    seed: int = 0
    redundant: bool = False
    keep_awake: list[str] = Field(default_factory=list)
    min_members: LeastMembers = ()
    max_utilization: float = 1.0
    objective: str = "links"
    previous: str | None = None
    switch_cost: float | None = None
    solver: str | None = None


class SwitchingSection(Section):
    drain_time: Duration | None = None
    wake_time: Duration | None = None
    timeout: Interval = Switching.timeout
    batch_size: int | None = Field(default=None, ge=1)
    batch_interval: Duration | None = None
    optics_off: bool = False

    def switching(self, driver: str) -> Switching:
        given = self.model_dump(exclude={"optics_off"}, exclude_none=True)
        return Switching(**(given if driver == DRY_RUN else _REAL_SWITCHING | given))


class GuardSection(Section):
    limit: float = Field(default=Guard.limit, gt=0, le=1)
    max_age: Interval = Guard.max_age
    hold_down: Duration = Guard.hold_down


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


def _unless_none(value: Any) -> Any:
    if isinstance(value, str) and value != "none":
        raise InputError(f"expected keys with values, or the word none, not {quoted(value)}")
    return None if value == "none" else value


class DriverOptions(Section):
    """The ``driver`` section. A driver with keys of its own subclasses this. Values arrive as text."""

    type: str = DRY_RUN
    timeout: Interval = 10.0
    poll_interval: Interval = 10.0


class ConfigFile(Section):
    topology: str
    directed: bool | None = None
    default_capacity: Capacity | None = None
    timezone: Zone = ZoneInfo("UTC")
    schedule: list[WindowSection]
    exceptions: list[ExceptionSection] = Field(default_factory=list)
    planning: PlanningSection = PlanningSection()
    switching: SwitchingSection = SwitchingSection()
    telemetry: Annotated[TelemetrySection | None, BeforeValidator(_unless_none)] = None
    guard: GuardSection = GuardSection()
    listen: Listen = Address("127.0.0.1", 9470)
    token_file: str | None = None
    state_dir: str = "state"
    on_stop: Literal["wake", "keep"] = "wake"
    reload_on_change: bool = True
    # Typed later, by the driver that it names.
    driver: dict[str, Any] = Field(default_factory=dict)
    simulation: SimulationSection = SimulationSection()
