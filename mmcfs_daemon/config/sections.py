"""The keys of the config file."""

from datetime import date
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from mmcfs_daemon.config.traffic_keys import TrafficFileKeys
from mmcfs_daemon.config.values import (
    Address,
    Capacity,
    ClockTime,
    Day,
    LeastMembers,
    Listen,
    Weekdays,
    Zone,
)
from mmcfs_daemon.control.schedule import DAY_NAMES, EVERY_DAY, Window
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.schema import Alpha, Section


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


class DriverSection(Section):
    type: Literal["dry-run"] = "dry-run"


class SimulationSection(TrafficFileKeys):
    # A Monday. Fixed, so that the same config replays the same days whenever it is run.
    start: Day = date(2026, 1, 5)
    days: int = Field(default=1, ge=1, le=366)
    interval_minutes: int = Field(default=15, ge=1, le=1440)
    peak_utilization: float = Field(default=0.6, gt=0, le=100)
    seed: int = Field(default=0, ge=0)

    @model_validator(mode="after")
    def _one_source_of_traffic(self) -> Self:
        if self.traffic and (ignored := sorted(self.model_fields_set - set(TrafficFileKeys.model_fields))):
            raise InputError(
                f"{ignored[0]} shapes generated traffic, and would be ignored beside a traffic file"
            )
        return self


class ConfigFile(Section):
    topology: str
    directed: bool | None = None
    default_capacity: Capacity | None = None
    timezone: Zone = ZoneInfo("UTC")
    schedule: list[WindowSection]
    planning: PlanningSection = PlanningSection()
    listen: Listen = Address("127.0.0.1", 9470)
    token_file: str | None = None
    state_dir: str = "state"
    driver: DriverSection = DriverSection()
    simulation: SimulationSection = SimulationSection()
