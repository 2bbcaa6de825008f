"""A row that stands for several members of a link aggregation group."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.tables.spellings import plain_port
from mmcfs_daemon.formats.tables.table import without_brackets
from mmcfs_daemon.formats.text.limits import MOST_MEMBERS, check_values
from mmcfs_daemon.formats.topology.context import FileContext, LinkRow, PlacedLink
from mmcfs_daemon.network.attributes import IS_ROUND_TRIP
from mmcfs_daemon.network.link import CARD_FIELDS, Link

# The key of a row whose values are those of all its members together.
IS_TOTAL = "is_total"
COUNT = re.compile(r"(\d{1,9})(?:\.0+)?")

_COUNT_FIRST = re.compile(r"(?P<count>[1-9]\d{0,8}) ?[xX*\u00d7] ?(?P<rate>\d.*|OC.*|STM.*)")
_COUNT_LAST = re.compile(r"(?P<rate>[1-9][\d.]*\s?[A-Za-z][A-Za-z/]*?) ?[xX*\u00d7] ?(?P<count>\d{1,9})")
_SHARED_OUT = ("capacity", "reverse_capacity", "watts", "optic_watts")
_PORTS = ("source_interface", "target_interface")
_GROUPS_PORT = re.compile(r"(?:ae|be|po|bond|lag-?|eth-trunk)\d+")


def with_count(row: Mapping[str, Any]) -> dict[str, Any]:
    """
    >>> with_count({"capacity": "4x100G"})
    {'capacity': '100G', 'members': '4', 'is_total': ''}
    """
    text = row.get("capacity") or ""
    if not (bundle := _COUNT_FIRST.fullmatch(text) or _COUNT_LAST.fullmatch(text)):
        return dict(row)
    if (given := row.get("members")) and given != bundle["count"]:
        raise InputError(f"capacity {quoted(text)} does not have {given} members; mend one of the two")
    return {**row, "capacity": bundle["rate"], "members": bundle["count"], IS_TOTAL: ""}


def without_own_groups(rows: Sequence[LinkRow], context: FileContext) -> list[LinkRow]:
    """A list of interfaces has a row for the group too. The metric is often only there."""

    def ends(row: Mapping[str, str | None]) -> frozenset[str | None]:
        return frozenset((row.get("source"), row.get("target")))

    def names(row: Mapping[str, str | None]) -> list[str]:
        ports = [plain_port(port) for key in _PORTS if (port := row.get(key))]
        return ports or ([] if row.get("lag") else [plain_port(row.get("id") or "")])

    members: dict[object, list[int]] = defaultdict(list)
    for index, (_, row) in enumerate(rows):
        if (lag := row.get("lag")) and plain_port(lag) not in names(row):
            members[ends(row), plain_port(lag)].append(index)
    kept = dict(enumerate(rows))
    for index, (line, group) in enumerate(rows if members else ()):
        own = [each for name in names(group) for each in members.get((ends(group), name), ())]
        for each in kept.keys() & own:
            kept[each] = kept[each][0], _with_values_of(group, kept[each][1], rows[each][1])
        if own:
            del kept[index]
            context.count("left out {} of a group whose members are listed too", [line], "row")
    return list(kept.values())


def _with_values_of(
    group: Mapping[str, str | None], member: Mapping[str, str | None], own: Mapping[str, str | None]
) -> dict[str, str | None]:
    """``own`` is the member's row as it was. The group may be listed from either end, or from both."""
    values = {name: member.get(name) or group.get(name) for name in ("min_links", "delay", IS_ROUND_TRIP)}
    values["risks"] = ";".join(without_brackets(row.get("risks") or "") for row in (member, group))
    if not own.get("weight"):
        near, far = ("weight", "reverse_weight")[:: 1 if group["source"] == member["source"] else -1]
        values |= {
            near: group.get("weight"),
            far: group.get("reverse_weight") or member.get(far) or group.get("weight"),
        }
    return {**member, **values}


def notice_unnamed_groups(links: Sequence[PlacedLink], context: FileContext) -> None:
    """Without a ``lag``, only a port's name hints that a link is made of others."""
    loose: dict[frozenset[str], list[PlacedLink]] = defaultdict(list)
    for line, link in links:
        if link.source_interface and not link.lag:
            loose[frozenset((link.source, link.target))].append((line, link))
    for parallel in loose.values():
        groups = [
            each for each in parallel if _GROUPS_PORT.fullmatch(plain_port(each[1].source_interface or ""))
        ]
        if len(groups) < len(parallel):
            text = "took {} on a group's port for one more beside others"
            context.count(
                f"{text}; if those are its members, add their lag", [line for line, _ in groups], "link"
            )


def with_members(rows: Sequence[LinkRow], links: Sequence[Link], context: FileContext) -> list[PlacedLink]:
    placed: list[PlacedLink] = []
    groups: Counter[str] = Counter()
    for (line, row), link in zip(rows, links, strict=True):
        count = int(float(row.get("members") or 1))
        if count > MOST_MEMBERS:
            raise InputError(
                f"{count:,} members are more than {MOST_MEMBERS:,}, which is the limit", line=line
            )
        if count == 0:
            context.count("left out {} without members", [line], "row")
        elif count == 1:
            placed.append((line, link))
        else:
            check_values(len(placed) + count, line)
            groups[ends := f"{link.source}-{link.target}"] += 1
            lag = link.lag or link.id or (ends if groups[ends] == 1 else f"{ends}_{groups[ends]}")
            shared_by = count if row.get(IS_TOTAL) and row.get("capacity") else 1
            placed += [
                (line, member) for member in _members(replace(link, lag=lag), count, shared_by, context, line)
            ]
            context.source.notes.remark("made a link of each member, where a row has several")
    return placed


def _members(link: Link, count: int, shared_by: int, context: FileContext, line: int) -> list[Link]:
    shares = {name: value / shared_by for name in _SHARED_OUT if (value := getattr(link, name))}
    values: list[dict[str, Any]] = [
        {**shares, "id": link.id and f"{link.id}_{number}"} for number in range(1, count + 1)
    ]
    lacking = set()
    for field in (*_PORTS, *CARD_FIELDS):
        names = [name.strip() for name in re.split("[,;]", getattr(link, field) or "") if name.strip()]
        # One card can hold them all. One interface is the group's, and shutting that would shut every member.
        names *= count if field in CARD_FIELDS and len(names) == 1 else 1
        if len(names) not in (0, count):
            lacking.add("cards" if field in CARD_FIELDS else "interfaces")
        for index, member in enumerate(values):
            member[field] = names[index] if len(names) == count else None
    for things in sorted(lacking):
        text = f"left out the {things} of {{}} with several members; list one for each, parted by commas"
        context.count(text, [line], "row")
    return [replace(link, **member) for member in values]
