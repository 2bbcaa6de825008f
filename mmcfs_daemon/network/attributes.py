"""A link as named values, the way that files and graphs hold it."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.network.link import CARD_FIELDS, PORT_FIELDS, Link
from mmcfs_daemon.network.units import DELAY, DURATION, NUMBER, POWER, RATE, exact_delay, has_unit
from mmcfs_daemon.wording import counted

QUANTITIES = {
    "capacity": RATE,
    "weight": NUMBER,
    "reverse_capacity": RATE,
    "reverse_weight": NUMBER,
    "watts": POWER,
    "optic_watts": POWER,
    "wake_time": DURATION,
}
STRICT_FIELDS = ("id", "source", "target", *QUANTITIES, *PORT_FIELDS, "lag", "risks")
# Earlier releases passed these by. So that what they read is still read, with the same links, these never
# decide which rows are links, and a value that is of no use is left out instead of refused.
LENIENT_FIELDS = ("delay", "min_links")
LINK_FIELDS = (*STRICT_FIELDS, *LENIENT_FIELDS, *CARD_FIELDS)
# The key of a row whose delay is there and back.
IS_ROUND_TRIP = "is_round_trip"

# An undirected graph forgets which end came first, and NetworkX overwrites "source" when it writes JSON or
# GML. Ports and reverse_ values depend on that end, so an edge that has any names it under this attribute.
SOURCE_NODE = "source_node"
_ONE_SIDED = ("reverse_capacity", "reverse_weight", *PORT_FIELDS, *CARD_FIELDS)


def values_of(link: Link, weighted: bool = True) -> dict[str, Any]:
    """Without ``weighted``, the weight is a mere default, and must not be read back as a given one."""
    values = {name: getattr(link, name) for name in LINK_FIELDS} | {"risks": ";".join(link.risks) or None}
    if link.delay is not None:
        values["delay"] = exact_delay(link.delay)
    if not weighted:
        del values["weight"]
    return {name: value for name, value in values.items() if value is not None}


def edge_attributes(link: Link, weighted: bool = True) -> dict[str, Any]:
    values = values_of(link, weighted)
    del values["source"], values["target"]
    return values | ({SOURCE_NODE: link.source} if values.keys() & _ONE_SIDED else {})


def is_turned(source: str, target: str, attributes: Mapping[str, Any]) -> bool:
    """Whether the attributes of an edge say that its link starts at ``target``."""
    stated = attributes.get(SOURCE_NODE, attributes.get("source"))
    return stated is not None and str(stated) == target != source


class Unusable(NamedTuple):
    """The first value of a lenient field that is of no use, by the ``place`` of its link in the list."""

    field: str
    place: int
    cause: str
    instead: str


def with_lenient_fields(
    links: Sequence[Link],
    rows: Sequence[Mapping[str, str | None]],
    report: Callable[[Unusable], None],
    decimal_mark: str | None = ".",
) -> list[Link]:
    """One unclear delay casts doubt on the unit of all. Each ``min_links`` stands for itself."""
    read, causes = list(links), dict[str, tuple[int, str]]()
    for place, row in enumerate(rows):
        for name in filter(row.get, LENIENT_FIELDS):
            try:
                read[place] = replace(read[place], **{name: _number(name, row, decimal_mark)})
            except InputError as error:
                causes.setdefault(name, (place, error.cause))
    for name, (place, cause) in causes.items():
        which = "all delays" if name == "delay" else f"each such {name}"
        report(Unusable(name, place, cause, f"left out {which}"))
    return [replace(link, delay=None) for link in read] if "delay" in causes else read


def _number(name: str, row: Mapping[str, str | None], decimal_mark: str | None) -> Any:
    text = row[name] or ""
    if name == "min_links":
        return NUMBER.parse(text, name, 1.0, decimal_mark)
    seconds = DELAY.parse(text, name, 1.0, decimal_mark)
    # Even 0, which is what an export writes where nothing was measured.
    if not has_unit(text):
        raise InputError(f"delay {quoted(text)} has no unit; write it like {text}ms")
    return seconds / 2 if row.get(IS_ROUND_TRIP) else seconds


def with_reachable_min_links(
    links: Sequence[Link], directed: bool, report: Callable[[Unusable], None]
) -> list[Link]:
    """A group that asks for more members than it has needs all of them, which is the most that it can."""
    groups = [(link.lag, *(list if directed else sorted)((link.source, link.target))) for link in links]
    members = Counter(groups)
    lowered, causes = list(links), []
    for place, (link, group) in enumerate(zip(links, groups, strict=True)):
        if (link.min_links or 1) > (members[group] if link.lag else 1):
            lowered[place] = replace(link, min_links=members[group] if link.lag else None)
            lack = (
                f"group {quoted(link.lag)} has {counted(members[group], 'member')}; list each, or lower it"
                if link.lag
                else "the link is in no group; give each member a lag, or leave it empty"
            )
            causes.append((place, f"min_links is {link.min_links}, but {lack}"))
    if causes:
        instead = f"lowered min_links to the number of members on {counted(len(causes), 'link')}"
        report(Unusable("min_links", *causes[0], instead))
    return lowered
