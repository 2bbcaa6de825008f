"""Failures, surges and outages of telemetry: those that the config lists, and those drawn from its seed."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.config.simulation_keys import EventSection, RandomFailuresSection
from mmcfs_daemon.config.values import in_utc

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Failure:
    start: datetime
    end: datetime
    link: str


@dataclass(frozen=True)
class Surge:
    """Multiplies the traffic from ``source`` to ``target``. Either may be None, for every node."""

    start: datetime
    end: datetime
    factor: float
    source: str | None = None
    target: str | None = None


@dataclass(frozen=True)
class Outage:
    """Telemetry is silent."""

    start: datetime
    end: datetime


def events_of(config: Config, start: datetime, end: datetime) -> list[Failure | Surge | Outage]:
    keys, zone, topology = config.keys.simulation, config.schedule.zone, config.topology

    def span(section: EventSection) -> tuple[datetime, datetime]:
        forever = end + timedelta(days=1)
        return in_utc(section.start, zone), in_utc(
            section.end, zone, end_of_day=True
        ) if section.end else forever

    events: list[Failure | Surge | Outage] = [Failure(*span(each), each.link) for each in keys.failures]
    events += [Surge(*span(each), each.factor, each.source, each.target) for each in keys.surges]
    events += [Outage(*span(each)) for each in keys.outages]
    within = [event for event in events if event.start <= end and event.end > start]
    if len(within) < len(events):
        logger.warning(
            "left out %d of the %s, which are outside the traffic's time",
            len(events) - len(within),
            "failures, surges and outages" if keys.outages else "failures and surges",
        )
    # A stream for each kind, so that adding surges leaves the failures as they were.
    for_failures, for_surges = np.random.default_rng([keys.seed, 1]).spawn(2)
    for times in _drawn(keys.random_failures, start, end, for_failures):
        within.append(Failure(*times, topology.links[for_failures.integers(len(topology.links))].id))
    if surges := keys.random_surges:
        for times in _drawn(surges, start, end, for_surges):
            within.append(
                Surge(*times, surges.factor, topology.nodes[for_surges.integers(len(topology.nodes))])
            )
    return within


def _drawn(
    keys: RandomFailuresSection | None, start: datetime, end: datetime, random: np.random.Generator
) -> Iterator[tuple[datetime, datetime]]:
    """A Poisson process, in whole seconds."""
    elapsed = 0.0
    while (
        keys
        and (elapsed := elapsed + random.exponential(86400 / keys.per_day)) < (end - start).total_seconds()
    ):
        moment = start + timedelta(seconds=int(elapsed))
        yield moment, moment + timedelta(seconds=keys.duration)
