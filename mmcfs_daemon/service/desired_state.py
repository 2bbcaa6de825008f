"""The whole desired state, as a network controller receives it or pulls it."""

import json
from datetime import datetime, timedelta
from typing import Any

from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.control.sizing import alpha_promised
from mmcfs_daemon.control.state import CardOff, Sleeper, State, Step
from mmcfs_daemon.network.link import Link, ports_of
from mmcfs_daemon.proofs.questions import CheckedPlan

DESIRED_FORMAT = 1


class DesiredState:
    """Keeps the parts of its last document, since most calls change only the times."""

    def __init__(self) -> None:
        self._plan: CheckedPlan | None = None
        self._detours: list[dict[str, Any]] = []
        self._entries: dict[str, tuple[Link, dict[str, Any]]] = {}

    def document(self, rules: Rules, state: State, wall: datetime, lease: float) -> dict[str, Any]:
        """The detours of the links that are touched stay until those carry traffic again."""
        if (plan := state.plan) is not self._plan:
            self._plan, self._detours = (
                plan,
                json.loads(json.dumps(plan.detours if plan else (), default=vars)),
            )
        links = {**rules.links, **{link: sleeper.link for link, sleeper in state.sleepers.items()}}
        self._entries = {name: self._entry(link) for name, link in links.items()}
        cards = [
            {"id": name, "device": card.device, "card": card.name, "state": _power(state.cards.get(name))}
            for name, card in (rules.cards_to_switch | state.cards_off).items()
        ]
        return {
            "format": DESIRED_FORMAT,
            "generation": state.generation,
            "time": wall.isoformat(timespec="seconds"),
            "wake_after": (wall + timedelta(seconds=lease)).isoformat(timespec="seconds"),
            "alpha": alpha_promised(rules.schedule, state, wall),
            "links": [
                entry | {"state": _wanted(state.sleepers.get(name))}
                for name, (_, entry) in self._entries.items()
            ],
            "detours": [detour for detour in self._detours if detour["link"] in state.sleepers],
            **({"cards": cards} if cards else {}),
        }

    def _entry(self, link: Link) -> tuple[Link, dict[str, Any]]:
        if (kept := self._entries.get(link.id)) and kept[0] is link:
            return kept
        ends = zip(("source", "target"), (link.source, link.target), ports_of(link), strict=True)
        ports = {
            end: {"node": node, "device": port.device, "interface": port.interface or None}
            for end, node, port in ends
        }
        return link, {"id": link.id, **ports}


def _wanted(sleeper: Sleeper | None) -> str:
    """A step towards sleep shows only once it is sent, and so stored. A wake shows only in its turn."""
    if sleeper is not None and sleeper.queued and sleeper.step:
        return "asleep" if sleeper.step is Step.ENABLE else "drained"
    if sleeper is not None and sleeper.step is Step.SHUT:
        return "asleep" if sleeper.tries else "drained"
    return "drained" if sleeper is not None and sleeper.step is Step.DRAIN and sleeper.tries else "awake"


def _power(card: CardOff | None) -> str:
    is_off = card is not None and (card.queued or (card.step is Step.SHUT and card.tries > 0))
    return "off" if is_off else "on"
