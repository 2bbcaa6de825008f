"""The keys of the ``simulation`` section."""

from datetime import date
from typing import Literal, Self

from pydantic import Field, model_validator

from mmcfs_daemon.config.file_keys import TrafficFileKeys
from mmcfs_daemon.config.values import Day, DayOrMoment, Duration, Interval
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.text.schema import Section


class GeneratedKeys(Section):
    # A Monday. Fixed, so that the same config replays the same days whenever it is run.
    start: Day = date(2026, 1, 5)
    days: int = Field(default=1, ge=1, le=366)
    interval_minutes: int = Field(default=15, ge=1, le=1440)
    peak_utilization: float = Field(default=0.6, gt=0, le=100)
    noise: float = Field(default=0.1, ge=0, le=2)
    matrix: str | None = None
    seed: int = Field(default=0, ge=0)


class EventSection(Section):
    start: DayOrMoment = Field(alias="from")
    end: DayOrMoment | None = Field(default=None, alias="to")


class FailureSection(EventSection):
    link: str


class SurgeSection(EventSection):
    factor: float = Field(gt=0, le=1e6)
    source: str | None = None
    target: str | None = None


class RandomFailuresSection(Section):
    per_day: float = Field(gt=0, le=1000)
    duration: Interval = 3600.0


class RandomSurgesSection(RandomFailuresSection):
    factor: float = Field(default=2.0, gt=0, le=1e6)


class SimulationSection(TrafficFileKeys, GeneratedKeys):
    routing: Literal["ecmp", "detours", "best"] = "ecmp"
    drain_delay: Duration = 0.0
    wake_delay: Duration | None = None
    telemetry_lag: Duration = 60.0
    failures: list[FailureSection] = Field(default_factory=list)
    surges: list[SurgeSection] = Field(default_factory=list)
    outages: list[EventSection] = Field(default_factory=list)
    random_failures: RandomFailuresSection | None = None
    random_surges: RandomSurgesSection | None = None

    @model_validator(mode="after")
    def _one_source_of_traffic(self) -> Self:
        seeds_events = {"seed"} if self.random_failures or self.random_surges else set()
        ignored = sorted(self.model_fields_set & GeneratedKeys.model_fields.keys() - seeds_events)
        if self.traffic and self.loads:
            raise InputError("give either traffic or loads, not both")
        if (self.traffic or self.loads) and ignored:
            file = "a traffic file" if self.traffic else "a file of loads"
            raise InputError(f"{ignored[0]} shapes generated traffic, and would be ignored beside {file}")
        return self

    @model_validator(mode="after")
    def _only_what_loads_can_show(self) -> Self:
        for what, is_asked in (
            ("a failure", self.failures or self.random_failures),
            (
                "one node's surge",
                self.random_surges or any(each.source or each.target for each in self.surges),
            ),
            ("the best routing", self.routing == "best"),
        ):
            if self.loads and is_asked:
                raise InputError(f"loads do not show where {what} sends traffic; give traffic instead")
        return self
