"""One look at the devices and the telemetry, for an operator who has yet to start the daemon."""

import asyncio
import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from mmcfs_daemon.config.loader import Config, load_config
from mmcfs_daemon.control.guard import busiest
from mmcfs_daemon.control.kept_awake import leftovers_of, objections_to_sleep
from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.state import State
from mmcfs_daemon.control.weights import blind_spots, differences
from mmcfs_daemon.drivers.base import DEFAULT_LEASE, Driver, DriverError, make_driver
from mmcfs_daemon.errors import FilePath, describe, reason_of
from mmcfs_daemon.service.desired_state import DesiredState
from mmcfs_daemon.service.setup import Setup
from mmcfs_daemon.service.storage.state_file import StateStore
from mmcfs_daemon.wording import listed

if TYPE_CHECKING:
    from mmcfs_daemon.proofs.path_limits import Split

logger = logging.getLogger(__name__)

_Outcomes = Mapping[str, Reading | DriverError]


@dataclass
class LiveCheck:
    """``problems`` would keep every link awake. ``faults`` are of single links, and must be mended.

    ``barred`` are the links that could not sleep as they are, and the cards that could not go off.
    """

    problems: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    kept_awake: list[str] = field(default_factory=list)
    kept_on: list[str] = field(default_factory=list)
    barred: set[str] = field(default_factory=set)
    down: set[str] = field(default_factory=set)
    sleepers: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)
    not_awake: list[str] = field(default_factory=list)
    leftovers: dict[str, str] = field(default_factory=dict)
    readings: dict[str, Reading] = field(default_factory=dict)
    busiest: tuple[str, float] | None = None


async def look_at_devices(config: Config, driver: Driver) -> LiveCheck:
    found = LiveCheck()
    # Before and after, since a running daemon may be switching meanwhile.
    found.sleepers = _sleepers(config, found)
    links, cards = await _read(config, driver, found)
    found.sleepers |= _sleepers(config, found)
    for card, reading in cards.items():
        _judge_card(card, reading, found)
    # A port may vanish while its card is off or starting.
    dark = (card for card, each in cards.items() if isinstance(each, Reading) and not each.up)
    unseen = found.sleepers & {link for card in dark for link in config.rules.layout.links_on[card]}
    for link, reading in links.items():
        if isinstance(reading, Reading):
            _judge_link(link, reading, link in config.rules.never_asleep, found)
        elif link in unseen:
            found.not_awake.append(link)
        else:
            found.problems.append(describe(reading))
    found.warnings = list(dict.fromkeys(found.warnings))
    return found


def _judge_link(link: str, reading: Reading, never_asleep: bool, found: LiveCheck) -> None:
    found.readings[link] = reading
    found.not_awake += [link] * (not reading.awake)
    found.warnings += reading.warnings
    if link in found.sleepers:
        return
    if leftovers := leftovers_of(reading):
        found.leftovers[link] = "; ".join(leftovers)
        found.faults += [f"{link}: {why}" for why in leftovers]
    if not reading.up:
        found.down.add(link)
        return
    found.faults += [f"{link}: {why}" for why in reading.miswired]
    found.warnings += [f"{link}: {why}" for why in reading.not_forwarding]
    if objections_to_sleep(reading) and not never_asleep:
        found.barred.add(link)
        found.kept_awake += [f"{link}: {why}" for why in reading.damage]


def _judge_card(card: str, reading: Reading | DriverError, found: LiveCheck) -> None:
    if card in found.sleepers:
        return
    if isinstance(reading, DriverError):
        reasons = [f"{card}: it cannot be read: {describe(reading)}"]
    elif reading.leftovers:
        found.leftovers[card] = "; ".join(reading.leftovers).removeprefix(f"{card}: ")
        found.faults.append(f"{card}: {found.leftovers[card]}")
        return
    else:
        whys = reading.damage or ["it is not active"] * (not reading.up)
        reasons = [f"{card}: {why.removeprefix(f'{card}: ')}" for why in whys]
    found.kept_on += reasons
    found.barred.update([card] * bool(reasons))


async def find_leftovers(config_file: FilePath) -> dict[str, str]:
    """By link or card, for when no daemon runs. Raises ``InputError`` for a broken config or topology."""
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


async def _read(config: Config, driver: Driver, found: LiveCheck) -> tuple[_Outcomes, _Outcomes]:
    """Those of the links, and of the cards."""
    links, cards, patience = (
        config.rules.links_to_read,
        config.rules.cards_to_switch,
        2 * config.driver.timeout,
    )
    try:
        # Generation 0 is older than anything a daemon has sent, so no controller acts on it.
        driver.announce(DesiredState().document(config.rules, State(), datetime.now(UTC), DEFAULT_LEASE))
        results = dict(await asyncio.wait_for(driver.read(list(links.values())), patience))
        if cards:
            results |= await asyncio.wait_for(driver.read_cards(list(cards.values())), patience)
    except Exception as error:
        found.problems.append(describe(error))
        return {}, {}
    finally:
        await driver.close()

    def outcomes(names: Iterable[str]) -> _Outcomes:
        return {
            name: results.get(name) or DriverError(f"the driver says nothing of {name}") for name in names
        }

    return outcomes(links), outcomes(cards)


async def probe(setup: Setup, splits: Sequence["Split"] = ()) -> LiveCheck:
    """``splits`` are those that the plans rest on."""
    config = setup.config
    found = await look_at_devices(config, setup.driver)
    if config.schedule.under_ecmp:
        found.problems += differences(found.readings, config.rules, splits)
        found.faults = [fault for fault in found.faults if fault not in found.problems]
        if config.rules.switching.moves_traffic:
            found.warnings += blind_spots(found.readings, config.rules, splits)
    if setup.telemetry:
        try:
            load = await setup.telemetry.measure()
        except Exception as error:
            found.problems.append(describe(error))
        else:
            found.not_awake = sorted({*found.not_awake, *load.down})
            found.down |= load.down - found.sleepers
            found.busiest = busiest(load.utilization) if load.utilization else None
            if missing := config.rules.links.keys() - load.utilization.keys() - {*found.not_awake}:
                found.problems.append(f"telemetry has no data for {listed(sorted(missing))}")
    if found.readings and found.readings.keys() <= found.down:
        found.problems.append("every link reads as down")
    found.barred |= found.down
    found.problems = list(dict.fromkeys(found.problems))
    found.warnings = [warning for warning in found.warnings if warning not in found.problems]
    return found
