"""One look at the devices and the telemetry, for an operator who has yet to start the daemon."""

import asyncio
import logging
from dataclasses import dataclass, field
from datetime import UTC, datetime

from mmcfs_daemon.config.loader import Config, load_config
from mmcfs_daemon.control.guard import busiest
from mmcfs_daemon.control.kept_awake import leftovers_of
from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.state import State
from mmcfs_daemon.control.weights import blind_spots, differences
from mmcfs_daemon.drivers.base import DEFAULT_LEASE, Driver, make_driver
from mmcfs_daemon.errors import FilePath, describe, reason_of
from mmcfs_daemon.service.desired_state import DesiredState
from mmcfs_daemon.service.setup import Setup
from mmcfs_daemon.service.storage.state_file import StateStore
from mmcfs_daemon.wording import listed

logger = logging.getLogger(__name__)


@dataclass
class LiveCheck:
    """``problems`` would keep every link awake. ``faults`` are of single links, and must be mended."""

    problems: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    kept_awake: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    not_awake: list[str] = field(default_factory=list)
    leftovers: dict[str, str] = field(default_factory=dict)
    readings: dict[str, Reading] = field(default_factory=dict)
    busiest: tuple[str, float] | None = None


async def look_at_devices(config: Config, driver: Driver) -> LiveCheck:
    found = LiveCheck()
    # Before and after, since a running daemon may be switching meanwhile.
    sleepers = _sleepers(config, found)
    readings = found.readings = await _read(config, driver, found)
    sleepers |= _sleepers(config, found)
    for link, reading in readings.items():
        if not reading.awake:
            found.not_awake.append(link)
        found.warnings += reading.warnings
        if link in sleepers:
            continue
        if leftovers := leftovers_of(reading):
            found.leftovers[link] = "; ".join(leftovers)
            found.faults.append(f"{link}: {found.leftovers[link]}")
        if reading.up:
            found.faults += [f"{link}: {why}" for why in reading.miswired]
            found.warnings += [f"{link}: {why}" for why in reading.not_forwarding]
            if link not in config.rules.never_asleep:
                found.kept_awake += [f"{link}: {why}" for why in reading.damage]
    found.warnings = list(dict.fromkeys(found.warnings))
    return found


async def find_leftovers(config_file: FilePath) -> dict[str, str]:
    """By link, for when no daemon runs. Raises ``InputError`` if the config or its topology is broken."""
    config = load_config(config_file)
    found = await look_at_devices(config, make_driver(config, config.rules))
    for problem in dict.fromkeys(found.problems):
        logger.warning("could not look everywhere for links left off without a record: %s", problem)
    return found.leftovers


def _sleepers(config: Config, found: LiveCheck) -> set[str]:
    try:
        return StateStore(config.state_dir, config.driver.type).links()
    except OSError as error:
        found.warnings.append(
            f"cannot read the state in {config.state_dir} ({reason_of(error)}), so a link that sleeps "
            "looks left over; run this as the daemon's user"
        )
        return set()


async def _read(config: Config, driver: Driver, found: LiveCheck) -> dict[str, Reading]:
    readings = {}
    try:
        # Generation 0 is older than anything a daemon has sent, so no controller acts on it.
        driver.announce(DesiredState().document(config.rules, State(), datetime.now(UTC), DEFAULT_LEASE))
        links = config.rules.links_to_read
        results = await asyncio.wait_for(driver.read(list(links.values())), 2 * config.driver.timeout)
        for link in links:
            if isinstance(result := results.get(link), Reading):
                readings[link] = result
            else:
                found.problems.append(describe(result) if result else f"the driver says nothing of {link}")
    except Exception as error:
        found.problems.append(describe(error))
    finally:
        await driver.close()
    return readings


async def probe(setup: Setup) -> LiveCheck:
    config = setup.config
    found = await look_at_devices(config, setup.driver)
    if config.schedule.under_ecmp:
        found.problems += differences(found.readings, config.rules)
        found.faults = [fault for fault in found.faults if fault not in found.problems]
        if config.rules.switching.moves_traffic:
            found.warnings += blind_spots(found.readings, config.rules)
    if setup.telemetry:
        try:
            load = await setup.telemetry.measure()
        except Exception as error:
            found.problems.append(describe(error))
        else:
            found.not_awake = sorted({*found.not_awake, *load.down})
            found.busiest = busiest(load.utilization) if load.utilization else None
            if missing := config.rules.links.keys() - load.utilization.keys() - {*found.not_awake}:
                found.problems.append(f"telemetry has no data for {listed(sorted(missing))}")
    found.problems = list(dict.fromkeys(found.problems))
    return found
