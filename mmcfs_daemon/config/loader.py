"""From a config file to everything it describes, or to a line for each thing that is wrong with it."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from mmcfs_daemon.config.daemon_keys import DEVICE_DRIVERS, DRY_RUN
from mmcfs_daemon.config.file_keys import TopologyFileKeys
from mmcfs_daemon.config.keys import Keys, read_keys
from mmcfs_daemon.config.pinned_plans import serves_as_it_is
from mmcfs_daemon.config.schedule import ANY_ENVELOPE, ScheduleReader
from mmcfs_daemon.config.sections import settings_among
from mmcfs_daemon.config.source import Faults, Fingerprints
from mmcfs_daemon.config.values import in_utc
from mmcfs_daemon.control.rules import Guard, Rules
from mmcfs_daemon.control.schedule import Schedule
from mmcfs_daemon.errors import FilePath, InputError, quoted, unknown
from mmcfs_daemon.formats.cards import read_cards
from mmcfs_daemon.formats.topology.files import understand
from mmcfs_daemon.network.link import ports_of
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.planning.planner import checked_problem
from mmcfs_daemon.plans.arguments import notice_assumptions
from mmcfs_daemon.plans.plan import Plan
from mmcfs_daemon.plans.plan_file import previous_sleepers
from mmcfs_daemon.plans.promise import Promise, promise_with
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.plans.settings import SettingError, Settings

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Config(Keys):
    topology: Topology
    rules: Rules
    # By the name of the window or exception.
    envelope_files: Mapping[str, Path]
    envelopes_learned: Mapping[str, datetime]

    @property
    def schedule(self) -> Schedule:
        return self.rules.schedule

    @property
    def settings(self) -> Settings:
        return self.rules.settings


def load_config(
    path: FilePath,
    checks: Iterable[Callable[[Config], object]] = (),
    files: Fingerprints | None = None,
    *,
    with_envelopes: bool = True,
) -> Config:
    """``checks`` add what only some commands need. ``files`` receives those read, even if loading fails.

    A check sees defaults in place of the parts at fault, and a topology without links if that is one.
    Without ``with_envelopes``, their files need not exist, and the schedule is good for its hours only.
    """
    read = read_keys(path, faults := Faults(), files)
    keys = read.keys
    topology = Topology([])
    if keys.topology and not faults.keys & TopologyFileKeys.model_fields.keys():
        with faults.noting():
            file = read.source.existing(keys.topology, "topology")
            topology = understand(file, keys.topology_options()).topology
    elif not faults.errors:
        faults.errors.append(read.source.error("name a file", "topology"))
    reader = ScheduleReader(read, topology if topology.links and with_envelopes else None, faults)
    schedule = reader.schedule()
    settings = _settings(read, topology, schedule, faults)
    _check_guard(read, faults)
    _check_cards(read, topology, settings, faults)
    if topology.links:
        faults.errors += _faults_in_events(read, topology)
    rules = replace(rules_of(read, schedule, topology, settings), work=tuple(reader.work))
    rules = _with_pinned_plans(rules, reader.plans, read, faults)
    config = Config(read.source, keys, read.driver, topology, rules, reader.files, reader.learned)
    for check in checks:
        with faults.noting():
            check(config)
    faults.raise_any()
    notice_assumptions(topology, _any_promise(schedule), settings)
    return config


def rules_of(read: Keys, schedule: Schedule, topology: Topology, settings: Settings) -> Rules:
    keys, driver = read.keys, read.driver
    return Rules(
        schedule,
        {link.id: link for link in topology.links},
        keys.switching.switching(driver.type),
        Guard(measured=keys.telemetry is not None, sees_sleep=driver.type != DRY_RUN, **dict(keys.guard)),
        driver.timeout,
        driver.poll_interval,
        commit_timeout=getattr(driver, "commit_timeout", 0.0),
        directed=topology.directed,
        nodes=topology.nodes,
        settings=settings,
        positions=topology.positions,
        unmanaged=_unmanaged(read, topology, settings),
        has_weights=topology.has_weights,
        lease=keys.standby.lease if keys.standby else None,
    )


def _unmanaged(read: Keys, topology: Topology, settings: Settings) -> frozenset[str]:
    """A driver that talks to each router needs only those where ``may_sleep`` lets a link sleep."""
    if settings.may_sleep is None or read.driver.type not in DEVICE_DRIVERS:
        return frozenset()
    outside = Settings(may_sleep=settings.may_sleep).kept_awake(topology)
    needed = {port.device for link in topology.links if link.id not in outside for port in ports_of(link)}
    devices = frozenset(port.device for link in topology.links for port in ports_of(link))
    return devices.difference(needed, dict(read.driver)["devices"])


def _with_pinned_plans(rules: Rules, plans: Mapping[int, Plan], read: Keys, faults: Faults) -> Rules:
    pinned = {}
    for index, plan in plans.items():
        window = rules.schedule.windows[index]
        promise = rules.schedule.promise_of(window)
        try:
            serves = serves_as_it_is(plan, Request(rules.topology, promise, rules.settings))
            if promise.follows:
                continue
            if serves:
                pinned[promise] = plan
            else:
                logger.warning(
                    "window %s asks for what its plan does not prove, so only some of its links may sleep",
                    window.name,
                )
        except InputError as error:
            faults.errors.append(read.source.error(error.cause, "schedule", index, "plan"))
    return replace(rules, pinned=pinned)


def _any_promise(schedule: Schedule) -> Promise:
    return promise_with(ANY_ENVELOPE, schedule)


def _settings(read: Keys, topology: Topology, schedule: Schedule, faults: Faults) -> Settings:
    """Tried on every window, so that the daemon never accepts what its planner would refuse."""
    source, keys = read.source, read.keys.planning
    given: dict[str, Any] = settings_among(dict(keys)) | {"previous": None, "cards": ()}
    given["optics_off"] |= read.keys.switching.optics_off and given["objective"] == "power"
    if keys.cards and topology.links:
        with faults.noting():
            given["cards"] = read_cards(source.existing(keys.cards, "planning", "cards"), topology)
    if keys.previous:
        given["previous"] = ()
        with faults.noting():
            path = source.existing(keys.previous, "planning", "previous")
            given["previous"] = previous_sleepers(path, topology) if topology.links else ()
    while True:
        try:
            settings = Settings(**given)
            for promise in (schedule.promises or [_any_promise(schedule)]) if topology.links else ():
                checked_problem(topology, promise, settings)
            return settings
        except SettingError as error:
            faults.errors.append(source.error(error.cause, "planning", error.key))
            if error.key not in given:
                return Settings()
            del given[error.key]


def _faults_in_events(read: Keys, topology: Topology) -> Iterator[InputError]:
    keys, zone, links = read.keys.simulation, read.keys.timezone, [link.id for link in topology.links]
    for key, events in (("failures", keys.failures), ("surges", keys.surges), ("outages", keys.outages)):
        for index, event in enumerate(events):
            causes = []
            if event.end and in_utc(event.end, zone, end_of_day=True) <= in_utc(event.start, zone):
                causes.append("it ends before it starts")
            for field, kind, known in (
                ("link", "link", links),
                ("source", "node", topology.nodes),
                ("target", "node", topology.nodes),
            ):
                if (name := getattr(event, field, None)) is not None and name not in known:
                    causes.append(unknown(kind, name, known))
            yield from (read.source.error(cause, "simulation", key, index) for cause in causes)


def _check_cards(read: Keys, topology: Topology, settings: Settings, faults: Faults) -> None:
    source, keys = read.source, read.keys
    if keys.switching.cards_off and not keys.planning.cards and "planning" not in faults.keys:
        cause = "only listed cards go off; name their file under planning.cards"
        faults.errors.append(source.error(cause, "switching", "cards_off"))
    if dict(keys.planning)["optics_off"] and not keys.switching.optics_off and "switching" not in faults.keys:
        cause = "the plan would count optics that stay on; set switching.optics_off instead"
        faults.errors.append(source.error(cause, "planning", "optics_off"))
    if shared := {card.id for card in settings.cards} & {link.id for link in topology.links}:
        cause = f"{quoted(min(shared))} names both a card and a link; give the link another id"
        faults.errors.append(source.error(cause, "planning", "cards"))


def _check_guard(read: Keys, faults: Faults) -> None:
    source, keys = read.source, read.keys
    if faults.keys & {"telemetry", "guard"}:
        return
    if read.driver.type != DRY_RUN and "telemetry" not in keys.model_fields_set:
        cause = "a real driver needs a telemetry section; to sleep by the clock alone, write telemetry: none"
        faults.errors.append(source.error(cause, "driver"))
    if keys.telemetry and keys.guard.max_age < 2 * keys.telemetry.interval:
        cause = (
            f"{keys.guard.max_age:g} s must be at least twice telemetry.interval, or fresh data looks stale"
        )
        faults.errors.append(source.error(cause, "guard", "max_age"))
