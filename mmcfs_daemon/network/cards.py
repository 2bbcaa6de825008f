"""Cards that may be powered off, and the links that each one holds. An ASIC counts as a card."""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.network.link import LONGEST_WAKE_TIME, Link, ports_of

_MOST_WATTS = 1e6


@dataclass(frozen=True)
class Card:
    """``watts`` is what powering it off saves beside its ports, their optics and its children.

    ``wake_time`` is the seconds until its ports can be enabled again. The ``parent`` is on the same device.
    """

    device: str
    name: str
    watts: float
    wake_time: float | None = None
    parent: str | None = None

    def __post_init__(self) -> None:
        for what, text in (("device", self.device), ("card", self.name)):
            if not isinstance(text, str) or not text:
                raise InputError(f"{what} is missing")
        for what, most in (("watts", _MOST_WATTS), ("wake_time", LONGEST_WAKE_TIME)):
            amount = getattr(self, what)
            if amount is not None and not (math.isfinite(amount) and 0 <= amount <= most):
                raise InputError(f"{what} must be from 0 to {most:,.0f}, not {amount:g}")

    @property
    def id(self) -> str:
        return card_id(self.device, self.name)


def card_id(device: str, name: str) -> str:
    """
    >>> card_id("ams", "FPC0")
    'FPC0 on ams'
    """
    return f"{name} on {device}"


def cards_of(link: Link) -> list[tuple[str, str]]:
    """The device and the card of each end that names one."""
    ends = zip(ports_of(link), (link.source_card, link.target_card), strict=True)
    return [(port.device, name) for port, name in ends if name]


class CardLayout:
    """Everything here goes by ids. Only the ``listed`` cards may be powered off, but any card can fail.

    ``links_on`` has each card that holds a link, by itself or through its children.
    """

    def __init__(self, links: Iterable[Link], cards: Iterable[Card] = ()) -> None:
        self.listed: dict[str, Card] = {}
        for card in cards:
            if self.listed.setdefault(card.id, card) is not card:
                raise InputError(f"card {quoted(card.id)} is listed twice; keep one row")
        self._parent = {
            name: card_id(card.device, card.parent) for name, card in self.listed.items() if card.parent
        }
        self._above = {name: tuple(self._ancestors(name)) for name in self.listed}
        self._below: dict[str, list[str]] = {}
        for name, above in self._above.items():
            for ancestor in above:
                self._below.setdefault(ancestor, []).append(name)
        # By link, a chain for each end: from the card that holds the port to its last ancestor.
        self._chains = {
            link.id: [self.chain(card_id(*end)) for end in ends] for link in links if (ends := cards_of(link))
        }
        held: dict[str, set[str]] = {}
        for link, chains in self._chains.items():
            for name in (name for chain in chains for name in chain):
                held.setdefault(name, set()).add(link)
        self.links_on = {name: frozenset(links) for name, links in held.items()}

    def _ancestors(self, name: str) -> Iterator[str]:
        seen = {name}
        while name := self._parent.get(name, ""):
            if name in seen:
                raise InputError(f"card {quoted(name)} is its own parent, or its child's child; mend that")
            seen.add(name)
            yield name

    def chain(self, card: str) -> tuple[str, ...]:
        """The card and its ancestors."""
        return card, *self._above.get(card, ())

    def chains_of(self, link: str) -> list[tuple[str, ...]]:
        return self._chains.get(link, [])

    def children(self, card: str) -> list[str]:
        """And theirs."""
        return self._below.get(card, [])

    def emptied_by(self, asleep: Collection[str]) -> list[str]:
        """The listed cards whose links all sleep. One without links may hold ports that we do not know."""
        touched = {name for link in asleep for chain in self.chains_of(link) for name in chain}
        return sorted(
            name
            for name in touched
            if name in self.listed and all(each in asleep for each in self.links_on[name])
        )

    def watts(self, off: Collection[str]) -> float:
        """Saved by these cards. A card that is off takes its children with it."""
        dark = set(off)
        return sum(
            card.watts for name, card in self.listed.items() if dark and not dark.isdisjoint(self.chain(name))
        )
