"""The controller's state on disk: which links it may have touched, and what restores them.

There are two copies, each with a checksum, since nothing else knows a drained link's own metric.
"""

import hashlib
import json
import logging
import os
import shutil
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from mmcfs_daemon.config.daemon_keys import DRY_RUN
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.control.state import CardOff, Hold, HoldDown, Mode, Phase, Sleeper, State, Step, Switched
from mmcfs_daemon.errors import InputError, quoted, reason_of
from mmcfs_daemon.formats.text.files import write_text
from mmcfs_daemon.network.attributes import values_of
from mmcfs_daemon.network.cards import Card
from mmcfs_daemon.network.link import Link
from mmcfs_daemon.proofs.orders import Order
from mmcfs_daemon.service.storage.state_dir import give_to_owner
from mmcfs_daemon.wording import counted

logger = logging.getLogger(__name__)

# A state is written in the first format that has all its keys, so that as many releases as possible read it.
STATE_FORMATS = (1, 2, 3)
_DAMAGE = (ValueError, KeyError, TypeError, AttributeError, RecursionError)
_COPIES = ("state.json", "state.copy.json")


class StateStore:
    """``needs`` are the driver's options that waking depends on."""

    def __init__(self, folder: Path, driver: str, needs: Any = None) -> None:
        self.folder, self._driver = folder, {"type": driver, "needs": json.loads(json.dumps(needs))}
        self._paths = [folder / name for name in _COPIES]
        # The generation and the text that were last saved, for a standby.
        self.saved: tuple[int, str] | None = None

    def exists(self) -> bool:
        return any(map(os.path.exists, self._paths))

    def links(self) -> set[str]:
        """The links and cards that a sound copy has a record of. This changes nothing, and needs no lock.

        Raises ``PermissionError`` if the state is another user's.
        """
        found = set()
        for path in self._paths:
            with suppress(FileNotFoundError, _NewerFormatError, *_DAMAGE):
                document = _checked(path.read_bytes())
                found |= {record["link"]["id"] for record in document["links"]}
                found |= {Card(**record["card"]).id for record in document.get("cards", ())}
        return found

    def load(self, rules: Rules, wall: datetime, ticks: float) -> State:
        """Any damage keeps every link awake until an operator resumes."""
        sound, damaged, unreadable = [], [], []
        for path in self._paths:
            try:
                document = _checked(path.read_bytes())
                sound.append((_state(document, rules, ticks), dict(document["driver"])))
            except FileNotFoundError:
                continue
            except OSError as error:
                unreadable.append(InputError(f"cannot read the state: {reason_of(error)}", path))
                damaged.append(path)
            except _NewerFormatError as error:
                raise InputError(
                    f"state format {error} is unknown to this release; upgrade mmcfs", path
                ) from None
            except _DAMAGE:
                damaged.append(path)
        if unreadable and not sound:
            raise unreadable[0]
        state, driver = max(sound, key=lambda each: each[0].generation, default=(State(), self._driver))
        if driver != self._driver and state.switched:
            if driver["type"] != DRY_RUN:
                raise self._other_driver(driver, len(state.sleepers))
            state = replace(state, sleepers={}, cards={}, order=Order())
        for path in damaged:
            _set_aside(path, wall, bool(sound))
        return replace(
            state,
            generation=max(state.generation + 1, first_generation(wall)),
            mode=Mode.WAKE_ALL if damaged else state.mode,
            lost=state.lost or bool(damaged and not sound),
        )

    def note_needs(self, needs: Any) -> bool:
        """Whether they differ from those that were stored so far."""
        before, self._driver = self._driver, self._driver | {"needs": json.loads(json.dumps(needs))}
        return self._driver != before

    def _other_driver(self, driver: dict[str, Any], links: int) -> InputError:
        options = f" with {json.dumps(driver['needs'])}" if driver["needs"] else ""
        cause = f"driver {driver['type']}{options} still has {counted(links, 'link')} asleep"
        return InputError(f"{cause}; run mmcfs wake-all before changing it or its templates", self._paths[0])

    def save(self, state: State) -> None:
        """Returns once both copies would survive a power cut."""
        wait, newer, newest = state.hold_down, _keys_of_format_2(state), _keys_of_format_3(state)
        document = {
            "format": 3 if newest else 2 if newer else 1,
            "driver": self._driver,
            "generation": state.generation,
            "mode": state.mode,
            "lost": state.lost,
            "down": sorted(state.down),
            "hold_down": wait and {"seconds": wait.seconds, "reason": wait.reason},
            "links": [_link_record(each) for _, each in sorted(state.sleepers.items()) if each.step],
            **newer,
            **newest,
        }
        text = json.dumps(document | {"checksum": _checksum(document)}, allow_nan=False) + "\n"
        self.write(text)
        self.saved = state.generation, text

    def usable(self, text: str, rules: Rules, ticks: float) -> State:
        """Another host's state, or ``InputError`` if this one could not wake its links."""
        try:
            state = _state(document := _checked(text), rules, ticks)
        except _NewerFormatError as error:
            raise InputError(f"state format {error} is unknown to this release; upgrade mmcfs") from None
        except _DAMAGE:
            raise InputError("the state arrived damaged") from None
        if document["driver"] != self._driver:
            raise InputError(
                "its driver is set up otherwise than the daemon's; give both hosts the same config"
            )
        return state

    def write(self, text: str) -> None:
        for path in self._paths:
            write_text(path, text)
            give_to_owner(path)
        folder = os.open(self.folder, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def first_generation(wall: datetime) -> int:
    """Controllers order what they are sent by generation, so it must grow even if the state was lost."""
    return round(wall.timestamp() * 1000)


class _NewerFormatError(Exception):
    pass


def _checksum(document: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()


def _checked(text: str | bytes) -> dict[str, Any]:
    document: dict[str, Any] = json.loads(text)
    # Every format keeps this checksum, so a damaged digit is never taken for a newer release.
    if document.pop("checksum") != _checksum(document):
        raise ValueError("the checksum differs")
    if document["format"] not in STATE_FORMATS:
        raise _NewerFormatError(quoted(document["format"]))
    return document


def _set_aside(path: Path, wall: datetime, recovered: bool) -> None:
    kept = path.with_name(f"{path.name}.damaged-{wall:%Y%m%dT%H%M%S}")
    with suppress(OSError):
        shutil.copyfile(path, kept)
    outcome = (
        "the other copy is used" if recovered else "links that were asleep need wake-all --from-topology"
    )
    logger.error("%s is damaged, so %s, and nothing sleeps until mmcfs resume", path, outcome)


def _keys_of_format_2(state: State) -> dict[str, Any]:
    order = state.order.only(state.touched)
    keys = {
        "order": order.free != order.asleep and {"links": order.links, "free": sorted(order.free)},
        "out_of_turn": {
            link: sleeper.out_of_turn for link, sleeper in state.sleepers.items() if sleeper.out_of_turn
        },
        "holds": {
            link: {"seconds": wait.seconds, "reason": wait.reason} for link, wait in state.hold_downs.items()
        },
        "flapped": sorted(state.flapped),
    }
    return {key: value for key, value in keys.items() if value}


def _keys_of_format_3(state: State) -> dict[str, Any]:
    cards = [
        {"card": asdict(each.card), "contents": sorted(each.contents), **_record(each)}
        for _, each in sorted(state.cards.items())
    ]
    keys = {
        "cards": cards,
        "operator_holds": {name: hold_as_json(hold) for name, hold in state.holds.items()},
    }
    return {key: value for key, value in keys.items() if value}


def hold_as_json(hold: Hold) -> dict[str, Any]:
    since, until = (time and time.isoformat(timespec="seconds") for time in (hold.since, hold.until))
    return {
        "targets": list(hold.targets),
        "who": hold.who,
        "reason": hold.reason,
        "since": since,
        "until": until,
    }


def _hold(record: dict[str, Any]) -> Hold:
    since, until = (record[key] and datetime.fromisoformat(record[key]) for key in ("since", "until"))
    return Hold(tuple(record["targets"]), str(record["who"]), str(record["reason"]), since, until)


def _link_record(sleeper: Sleeper) -> dict[str, Any]:
    # Waking needs none of these, and the formats have no place for them.
    link = replace(sleeper.link, delay=None, min_links=None, source_card=None, target_card=None)
    return {"link": values_of(link), **_record(sleeper)}


def _record(sleeper: Switched) -> dict[str, Any]:
    return {
        "step": sleeper.step,
        "asleep": sleeper.phase is Phase.ASLEEP,
        "shut": sleeper.shut_by_us,
        "enabled_end": sleeper.enabled_end,
        "unsure": sleeper.unsure_until is not None,
        "reason": sleeper.reason,
        # As it will read back, so that the checksum holds for keys that are not text.
        "settings": json.loads(json.dumps(sleeper.settings)),
    }


def _state(document: dict[str, Any], rules: Rules, ticks: float) -> State:
    links = ((Link(**record["link"]), record) for record in document["links"])
    sleepers = {
        link.id: Sleeper(link=link, **_progress(record, link, rules, ticks)) for link, record in links
    }
    cards = ((Card(**record["card"]), record) for record in document.get("cards", ()))
    sleepers |= {
        link: replace(sleepers[link], out_of_turn=str(why))
        for link, why in document.get("out_of_turn", {}).items()
    }
    wait, order = document["hold_down"], document.get("order", {"links": (), "free": ()})
    return State(
        generation=int(document["generation"]),
        mode=Mode(document["mode"]),
        lost=bool(document["lost"]),
        sleepers=sleepers,
        cards={
            card.id: CardOff(
                card=card, contents=frozenset(record["contents"]), **_progress(record, card, rules, ticks)
            )
            for card, record in cards
        },
        order=Order(tuple(order["links"]), frozenset(order["free"])),
        down=frozenset(document["down"]),
        hold_down=wait and _hold_down(wait),
        holds={name: _hold(each) for name, each in document.get("operator_holds", {}).items()},
        hold_downs={link: _hold_down(each) for link, each in document.get("holds", {}).items()},
        flapped=dict.fromkeys(document.get("flapped", ()), ticks + rules.guard.hold_down),
        next_batch=ticks + rules.switching.batch_interval if sleepers else State.next_batch,
    )


def _hold_down(record: dict[str, Any]) -> HoldDown:
    return HoldDown(float(record["seconds"]), str(record["reason"]))


def _progress(record: dict[str, Any], unit: Link | Card, rules: Rules, ticks: float) -> dict[str, Any]:
    """Every wait starts anew. A step that was not confirmed may have been sent, and may yet take effect."""
    asleep = bool(record["asleep"])
    unsure_until = ticks + rules.call_timeout + rules.late_effect if record["unsure"] or not asleep else None
    return {
        "reason": str(record["reason"]),
        "since": ticks,
        "cycle": 0,
        "step": Step(record["step"]),
        "settings": record["settings"],
        "confirmed_at": ticks if asleep else None,
        "shut_by_us": bool(record["shut"]),
        "shut_settled": (unsure_until or ticks, 0),
        "enabled_end": record["enabled_end"],
        "read_as_shut": asleep,
        "unverified": rules.lease is not None and record["step"] in (Step.SHUT, Step.ENABLE),
        "tries": 1,
        "unsure_until": unsure_until,
        "wake_by": ticks + rules.switching.wake_time_of(unit) + rules.switching.timeout,
    }
