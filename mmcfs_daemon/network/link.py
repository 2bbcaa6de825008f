"""A link: what can be switched off."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple

from mmcfs_daemon.errors import InputError

# Far outside real use. Beyond them, sums and ratios would overflow or vanish.
_SMALLEST, _LARGEST = 1e-9, 1e21
LONGEST_WAKE_TIME = 86400
# Seconds. No path on Earth, nor one over a satellite, takes as long.
LONGEST_DELAY = 10
AMOUNT_FIELDS = ("watts", "optic_watts", "wake_time")
PORT_FIELDS = ("source_device", "source_interface", "target_device", "target_interface")
CARD_FIELDS = ("source_card", "target_card")


@dataclass(frozen=True)
class Link:
    """One cable with both its directions, or one arc in a directed topology.

    ``capacity`` is in bit/s for each direction and ``weight`` is the IGP metric. The ``reverse_`` values
    are for a link whose direction from target to source differs. ``watts`` is what shutting it saves and
    ``optic_watts`` what powering off its optics saves on top, both ends together. ``wake_time`` is the
    seconds that it needs to carry traffic again. A device that is not named is the node at that end. With
    an empty ``id``, the topology names the link after its ends. Parallel links with one ``lag`` are a link
    aggregation group, which routers see as one next hop. With fewer than ``min_links`` members up, the group
    is down whole. Links that share one of ``risks`` can fail together. ``delay`` is in seconds, one way.
    ``source_card`` and ``target_card`` name the card or ASIC that holds each port, on that port's device.
    """

    source: str
    target: str
    capacity: float
    _: KW_ONLY
    id: str = ""
    weight: float = 1.0
    reverse_capacity: float | None = None
    reverse_weight: float | None = None
    watts: float | None = None
    optic_watts: float | None = None
    wake_time: float | None = None
    source_device: str | None = None
    source_interface: str | None = None
    target_device: str | None = None
    target_interface: str | None = None
    lag: str | None = None
    risks: tuple[str, ...] = ()
    delay: float | None = None
    min_links: int | None = None
    source_card: str | None = None
    target_card: str | None = None

    def __post_init__(self) -> None:
        for name in ("source", "target", "id"):
            if not isinstance(text := getattr(self, name), str):
                raise InputError(f"{name} must be text, not {text!r}")
            if not text and name != "id":
                raise InputError(f"{name} is missing")
        if self.source == self.target:
            raise InputError(f"a link cannot join {self.source} to itself")
        for name in ("capacity", "weight"):
            forward = _positive(getattr(self, name), name)
            given = getattr(self, f"reverse_{name}")
            reverse = forward if given is None else _positive(given, f"reverse_{name}")
            object.__setattr__(self, name, forward)
            object.__setattr__(self, f"reverse_{name}", None if reverse == forward else reverse)
        for name in (*AMOUNT_FIELDS, "delay"):
            if (amount := getattr(self, name)) is not None:
                object.__setattr__(self, name, 0.0 if amount == 0 else _positive(amount, name))
        if (self.wake_time or 0) > LONGEST_WAKE_TIME:
            raise InputError(f"wake_time must be at most {LONGEST_WAKE_TIME} seconds, not {self.wake_time:g}")
        if (self.delay or 0) > LONGEST_DELAY:
            raise InputError(f"delay must be at most {LONGEST_DELAY} seconds, not {self.delay:g}")
        if self.min_links is not None:
            object.__setattr__(self, "min_links", _whole(self.min_links, "min_links"))
        object.__setattr__(self, "risks", risk_names(self.risks))
        for name in (*PORT_FIELDS, *CARD_FIELDS, "lag"):
            if not isinstance(text := getattr(self, name), str | None):
                raise InputError(f"{name} must be text, not {text!r}")
            object.__setattr__(self, name, text or None)


def risk_names(risks: str | Iterable[str] | None) -> tuple[str, ...]:
    """From names, or from one text that lists them. A space parts only numbers.

    >>> risk_names("Rhine bridge; duct 4"), risk_names("102 101")
    (('Rhine bridge', 'duct 4'), ('101', '102'))
    """
    listed = risks if isinstance(risks, Iterable) and not isinstance(risks, str) else [risks or ""]
    names: set[str] = set()
    for part in (part.strip() for each in listed for part in re.split("[,;|\n]", str(each))):
        names.update(part.split() if re.fullmatch(r"[0-9\s]*", part) else [part])
    return tuple(sorted(names))


class Port(NamedTuple):
    device: str
    interface: str


def ports_of(link: Link) -> tuple[Port, Port]:
    """The source's end and the target's. An interface that the topology does not name is empty."""
    return (
        Port(link.source_device or link.source, link.source_interface or ""),
        Port(link.target_device or link.target, link.target_interface or ""),
    )


def _positive(value: float, name: str) -> float:
    try:
        usable = math.isfinite(value) and value > 0
    except (TypeError, OverflowError):
        raise InputError(f"{name} must be a number, not {value!r}") from None
    if not usable:
        raise InputError(f"{name} must be above 0 and finite, not {float(value):g}")
    if not _SMALLEST <= value <= _LARGEST:
        raise InputError(f"{name} must be from {_SMALLEST:g} to {_LARGEST:g}, not {float(value):g}")
    return float(value)


def _whole(value: float, name: str) -> int | None:
    """Devices write 0 where none is set."""
    if value != 0 and not _positive(value, name).is_integer():
        raise InputError(f"{name} must be a whole number, not {float(value):g}")
    return int(value) or None


def with_ids(links: Sequence[Link], *, in_given_order: bool = False) -> tuple[Link, ...]:
    """Name unnamed links ``a-b``, ``a-b_2``, ...: the fastest first, so that reordering rows renames none."""
    named = list(links)
    taken = {link.id for link in links}
    last_number: dict[str, int] = {}
    unnamed = [index for index, link in enumerate(links) if not link.id]
    for index in (
        unnamed if in_given_order else sorted(unnamed, key=lambda index: _naming_order(links[index]))
    ):
        link = links[index]
        name = ends = f"{link.source}-{link.target}"
        while name in taken:
            last_number[ends] = last_number.get(ends, 1) + 1
            name = f"{ends}_{last_number[ends]}"
        taken.add(name)
        named[index] = replace(link, id=name)
    return tuple(named)


def _naming_order(link: Link) -> tuple[str | float, ...]:
    """Only links that are alike in all these can trade names. One more field would rename users' links."""
    reverse = (link.reverse_capacity or 0, link.reverse_weight or 0)
    first = (link.source, link.target, -link.capacity, link.weight, *reverse, link.watts or 0)
    amounts = (-1 if (amount := getattr(link, name)) is None else amount for name in AMOUNT_FIELDS)
    ports = (getattr(link, name) or "" for name in PORT_FIELDS)
    return *first, *ports, *amounts, link.lag or "", *link.risks
