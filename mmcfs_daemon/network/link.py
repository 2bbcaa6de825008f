"""A link: what can be switched off."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

from mmcfs_daemon.errors import InputError

# Far outside real use. Beyond them, sums and ratios would overflow or vanish.
_SMALLEST, _LARGEST = 1e-9, 1e21


@dataclass(frozen=True)
class Link:
    """One cable with both its directions, or one arc in a directed topology.

    ``capacity`` is in bit/s for each direction and ``weight`` is the IGP metric. The ``reverse_`` values
    are for a link whose direction from target to source differs. ``watts`` is what sleeping saves, both ends
    together. With an empty ``id``, the topology names the link after its ends.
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
        if self.watts is not None:
            object.__setattr__(self, "watts", 0.0 if self.watts == 0 else _positive(self.watts, "watts"))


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


def _naming_order(link: Link) -> tuple[str, str, float, float, float, float, float]:
    reverse = (link.reverse_capacity or 0, link.reverse_weight or 0)
    return link.source, link.target, -link.capacity, link.weight, *reverse, link.watts or 0
