"""Waking without a state: by the marks that a sleep leaves on the routers, and the topology's weights.

The mark is our drain. A port that is only shut may be someone else's, so it needs the operator's word.
"""

import asyncio
import tempfile
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.state import CardOff, Sleeper, State, Step
from mmcfs_daemon.drivers.base import DriverError, make_driver
from mmcfs_daemon.network.cards import Card
from mmcfs_daemon.network.link import Link, ports_of
from mmcfs_daemon.service.driver_calls import look_at
from mmcfs_daemon.service.storage.state_file import StateStore, first_generation
from mmcfs_daemon.service.switchboard import Switchboard
from mmcfs_daemon.service.wake_all import rules_for_waking, wake_on

_WHY = "it was left asleep without a record"


@dataclass
class Rescue:
    """By link or card: what was ``done``, why it was ``left`` alone, or why it ``failed``."""

    done: dict[str, str] = field(default_factory=dict)
    left: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)


async def rescue(config: Config, confirmed: Collection[str], recorded: Collection[str]) -> Rescue:
    """What is ``recorded`` was tried from the state. A rescue that is cut short can be run again."""
    found, rules = Rescue(), config.rules
    cards = {name: card for name, card in rules.cards_to_switch.items() if name not in recorded}
    # Parents first, since a child cannot be read while its parent is off.
    for depth in sorted({len(rules.layout.chain(name)) for name in cards}):
        level = [card for name, card in cards.items() if len(rules.layout.chain(name)) == depth]
        await _wake(config, State(cards=await _cards_off(config, level, confirmed, found)), found)
    links = [link for name, link in rules.links_to_read.items() if name not in recorded]
    readings = await _look(config, links)
    await _wake(config, State(sleepers=dict(_sleepers(config, readings, confirmed, found))), found)
    return found


async def _look(config: Config, units: Collection[Link | Card]) -> dict[str, Reading | str]:
    driver = make_driver(config, config.rules)
    try:
        return await look_at(driver, config.rules, State(), list(units))
    finally:
        await driver.close()


async def _cards_off(
    config: Config, cards: Collection[Card], confirmed: Collection[str], found: Rescue
) -> dict[str, CardOff]:
    """A card has no mark of its own. It is ours if each far end of its links that can be read is drained."""
    readings, rules, ours = await _look(config, cards), config.rules, {}
    for card in cards:
        if isinstance(reading := readings[card.id], str):
            found.failed[card.id] = f"it cannot be read: {reading}"
        elif any(reading.shut):
            far_ends = [_far_end(rules.links[link], card.device) for link in rules.layout.links_on[card.id]]
            marks = [
                any(each.drained)
                for each in (await _look(config, far_ends)).values()
                if not isinstance(each, str)
            ]
            if card.id in confirmed or (marks and all(marks)):
                ours[card.id] = CardOff(card=card, contents=frozenset(), **_as_found(reading))
                found.done[card.id] = "powered on"
            else:
                found.left[card.id] = "it is powered off, and its links do not all bear our marks"
    return ours


def _far_end(link: Link, device: str) -> Link:
    if ports_of(link)[0].device == device:
        return replace(link, source_interface=None)
    return replace(link, target_interface=None)


def _sleepers(
    config: Config, readings: Mapping[str, Reading | str], confirmed: Collection[str], found: Rescue
) -> Iterator[tuple[str, Sleeper]]:
    driver = make_driver(config, config.rules)
    for name, reading in readings.items():
        link = config.rules.links_to_read[name]
        if isinstance(reading, str):
            found.failed[name] = f"it cannot be read: {reading}"
        elif not any((*reading.shut, *reading.drained)):
            continue
        elif name not in confirmed and (why := _why_not_ours(name, reading, config)):
            found.left[name] = why
        else:
            try:
                settings = driver.settings_from_topology(link, reading)
            except DriverError as error:
                found.failed[name] = str(error)
                continue
            found.done[name] = _what_is_done(link, reading)
            yield name, Sleeper(link=link, settings=settings, **_as_found(reading))


def _why_not_ours(link: str, reading: Reading, config: Config) -> str:
    shut_ends = getattr(reading, "ends_shut", reading.shut)
    is_end_by_end = len(shut_ends) == len(reading.drained)
    unmarked = (
        any(shut and not drained for shut, drained in zip(shut_ends, reading.drained, strict=True))
        if is_end_by_end
        else any(reading.shut) and not (reading.drained and all(reading.drained))
    )
    if unmarked:
        return "it is shut without our drain, which may be someone else's doing"
    if link in config.rules.never_asleep:
        return "it is drained as we would, but the config never lets it sleep"
    now = datetime.now(UTC)
    work = next(
        (each for each in config.rules.work if link in each.links and each.start <= now < each.end), None
    )
    return f"it is drained as we would, but exception {work.name} has it out of service" if work else ""


def _what_is_done(link: Link, reading: Reading) -> str:
    weights = f"{link.weight:.12g}" + (f" and {link.reverse_weight:.12g}" if link.reverse_weight else "")
    restored = "given back to its group" if link.lag else f"given its weight of {weights}"
    return " and ".join(["enabled"] * any(reading.shut) + [restored] * any(reading.drained))


def _as_found(reading: Reading) -> dict[str, Any]:
    step, ticks = Step.SHUT if any(reading.shut) else Step.DRAIN, asyncio.get_running_loop().time()
    return {"reason": _WHY, "since": ticks, "cycle": 0, "step": step, "tries": 1, "shut_settled": (ticks, 0)}


async def _wake(config: Config, state: State, found: Rescue) -> None:
    """By the daemon's own steps. Nothing need be stored, since a link keeps its mark until it is awake."""
    if not state.switched:
        return
    wall, driver = datetime.now(UTC), make_driver(config, config.rules)
    with tempfile.TemporaryDirectory() as folder:
        store, state = (
            StateStore(Path(folder), config.driver.type),
            replace(state, generation=first_generation(wall)),
        )
        outcome = await wake_on(Switchboard(driver, store, rules_for_waking(config), state, wall), _WHY)
    for names, why in (
        (outcome.unconfirmed, "it is not confirmed awake"),
        (outcome.left_down, "it is still down"),
    ):
        found.failed |= {name: f"it was to be {found.done.pop(name)}, but {why}" for name in names}
