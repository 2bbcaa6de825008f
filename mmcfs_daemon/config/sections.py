"""The keys of the config file."""

from collections.abc import Mapping
from dataclasses import fields
from datetime import datetime, tzinfo
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, create_model, model_validator

from mmcfs_daemon.config.daemon_keys import (
    DiscoverySection,
    EnergySection,
    GuardSection,
    StandbySection,
    SwitchingSection,
    TelemetrySection,
    TlsSection,
)
from mmcfs_daemon.config.file_keys import TopologyFileKeys
from mmcfs_daemon.config.simulation_keys import SimulationSection
from mmcfs_daemon.config.values import (
    Address,
    ClockTime,
    DayOrMoment,
    Delay,
    LeastMembers,
    Listen,
    Span,
    Texts,
    Weekdays,
    Zone,
    in_utc,
)
from mmcfs_daemon.control.schedule import DAY_NAMES, EVERY_DAY, Override, Window
from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.text.schema import Alpha, Section
from mmcfs_daemon.network.envelope import MARGIN, Envelope, Following, checked_margin
from mmcfs_daemon.plans.promise import BEST, TERMS
from mmcfs_daemon.plans.settings import Settings


class PromisedTraffic(Section):
    """What a window and an exception have in common."""

    name: str | None = None
    alpha: Alpha | None = None
    envelope: str | None = Field(default=None, min_length=1)

    @model_validator(mode="after")
    def _one_of_the_two(self) -> Self:
        if self.alpha is not None and self.envelope is not None:
            raise InputError("give either alpha or an envelope, not both")
        return self


class WindowSection(PromisedTraffic):
    start: ClockTime = Field(alias="from")
    end: ClockTime = Field(alias="to")
    days: Weekdays = EVERY_DAY
    plan: str | None = Field(default=None, min_length=1)
    follow: Span | None = None
    margin: Annotated[float, AfterValidator(checked_margin)] = MARGIN

    @model_validator(mode="after")
    def _promises_something(self) -> Self:
        is_fixed = self.alpha is not None or self.envelope is not None
        if not (is_fixed or self.plan or self.follow):
            raise InputError(
                "say which traffic must fit: give alpha, such as 0.5, an envelope, or follow: 24h"
            )
        if is_fixed and self.follow:
            raise InputError(
                "follow takes the place of alpha and envelope; for both, let two windows overlap"
            )
        if "margin" in self.model_fields_set and not self.follow:
            raise InputError("margin is for a window that follows the load; add follow: 24h")
        return self

    def window(self, envelope: Envelope) -> Window:
        days = [] if self.days == EVERY_DAY else [DAY_NAMES[day][:3] for day in sorted(self.days)]
        name = self.name or "-".join([*days, f"{self.start:%H:%M}", f"{self.end:%H:%M}"])
        follows = Following(self.follow, self.margin) if self.follow else None
        return Window(name, self.start, self.end, envelope, self.days, follows=follows)


class ExceptionSection(PromisedTraffic):
    start: DayOrMoment = Field(alias="from")
    end: DayOrMoment | None = Field(default=None, alias="to")
    out_of_service: Texts | None = Field(default=None, min_length=1)

    def override(self, zone: tzinfo, envelope: Envelope) -> Override:
        """A day without a time counts whole, at either end."""
        if self.end is None and isinstance(self.start, datetime):
            raise InputError('an exception that starts at a time of day needs a "to"')
        start, end = in_utc(self.start, zone), in_utc(self.end or self.start, zone, end_of_day=True)
        if end <= start:
            raise InputError("it ends before it starts")
        return Override(self.name or self.start.isoformat(), start, end, envelope)


class PlanningSection(Section):
    """The promise's keys, and the settings that a config writes in a form of its own."""

    routing: str = BEST
    survive: bool = False
    router_failures: bool = False
    keep_awake: Texts = Field(default_factory=list)
    may_sleep: Texts | None = None
    max_added_delay: Delay | None = None
    min_members: LeastMembers = ()
    previous: str | None = None
    cards: str | None = Field(default=None, min_length=1)


def settings_among(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The planning keys that are no part of the promise, as ``Settings`` takes them."""
    return {
        key: tuple(sorted(value)) if isinstance(value, list) else value
        for key, value in keys.items()
        if key not in TERMS
    }


def _with_every_setting(section: type[PlanningSection]) -> type[PlanningSection]:
    others: dict[str, Any] = {
        each.name: (each.type, each.default)
        for each in fields(Settings)
        if each.name not in section.model_fields
    }
    return create_model(section.__name__, __base__=section, **others)


if not TYPE_CHECKING:
    PlanningSection = _with_every_setting(PlanningSection)


def _unless_none(value: Any) -> Any:
    if isinstance(value, str) and value != "none":
        raise InputError(f"expected keys with values, or the word none, not {quoted(value)}")
    return None if value == "none" else value


class ConfigFile(TopologyFileKeys):
    topology: str
    timezone: Zone = ZoneInfo("UTC")
    schedule: list[WindowSection]
    exceptions: list[ExceptionSection] = Field(default_factory=list)
    planning: PlanningSection = PlanningSection()
    switching: SwitchingSection = SwitchingSection()
    telemetry: Annotated[TelemetrySection | None, BeforeValidator(_unless_none)] = None
    guard: GuardSection = GuardSection()
    energy: EnergySection = EnergySection()
    listen: Listen = Address("127.0.0.1", 9470)
    tls: TlsSection = TlsSection()
    standby: StandbySection | None = None
    token_file: str | None = None
    state_dir: str = "state"
    on_stop: Literal["wake", "keep"] = "wake"
    reload_on_change: bool = True
    # Typed later, by the driver that it names.
    driver: dict[str, Any] = Field(default_factory=dict)
    discovery: DiscoverySection = DiscoverySection()
    simulation: SimulationSection = SimulationSection()
