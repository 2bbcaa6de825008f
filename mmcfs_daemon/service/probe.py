"""One look at the devices and the telemetry, for an operator who has yet to start the daemon."""

import asyncio
from dataclasses import dataclass, field
from datetime import UTC, datetime

from mmcfs_daemon.control.guard import busiest
from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.state import State
from mmcfs_daemon.drivers.base import DEFAULT_LEASE
from mmcfs_daemon.errors import describe
from mmcfs_daemon.service.desired import DesiredState
from mmcfs_daemon.service.setup import Setup
from mmcfs_daemon.wording import listed


@dataclass
class Findings:
    problems: list[str] = field(default_factory=list)
    not_awake: list[str] = field(default_factory=list)
    busiest: tuple[str, float] | None = None


async def probe(setup: Setup) -> Findings:
    found, config, driver = Findings(), setup.config, setup.driver
    try:
        # Generation 0 is older than anything a daemon has sent, so no controller acts on it.
        driver.announce(
            DesiredState().document(config.rules, State(), None, datetime.now(UTC), DEFAULT_LEASE)
        )
        readings = await asyncio.wait_for(driver.read(config.topology.links), 2 * config.driver.timeout)
        for link in config.rules.links:
            if not isinstance(reading := readings.get(link), Reading):
                found.problems.append(describe(reading) if reading else f"the driver says nothing of {link}")
            elif not reading.awake:
                found.not_awake.append(link)
    except Exception as error:
        found.problems.append(describe(error))
    finally:
        await driver.close()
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
