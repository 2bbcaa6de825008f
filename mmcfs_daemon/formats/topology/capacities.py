"""The rules for capacities that are missing, 0, or bare numbers of an unclear unit."""

import re
from collections.abc import Sequence

from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.text.advice import FOR_TOPOLOGY
from mmcfs_daemon.formats.topology.context import FileContext, LinkRow
from mmcfs_daemon.network.link import Link
from mmcfs_daemon.network.units import format_rate, format_unit, has_unit
from mmcfs_daemon.wording import counted

OR_DEFAULT_CAPACITY = "or give --default-capacity (in a config or a study, default_capacity)"

# No link is this slow, so beside links of ordinary speed such a number has lost its unit.
_SLOWEST_RATE = 1e3
_ORDINARY_RATE = 1e6
_AMBIGUOUS_RATIO = 100
_SATURATED_GAUGE = 2**32 - 1
_ZERO = re.compile(r"0[0.,]*(?:[eE][-+]?\d+)?\s*(?:[A-Za-z][A-Za-z/ ]*)?")


def with_capacities(rows: Sequence[LinkRow], context: FileContext) -> list[LinkRow]:
    """Exports write 0 for a speed that they do not know, as that of a tunnel or a VLAN."""
    zeros = [index for index, (_, row) in enumerate(rows) if _ZERO.fullmatch(row.get("capacity") or "")]
    lines, kept = [rows[index][0] for index in zeros], dict(enumerate(rows))
    if context.default_capacity is not None:
        context.count("took the default capacity for {} of capacity 0", lines, "link")
        kept |= {index: (rows[index][0], {**rows[index][1], "capacity": ""}) for index in zeros}
    elif len(zeros) < len(rows):
        context.count(f"left out {{}} of capacity 0; fill it in, {OR_DEFAULT_CAPACITY}", lines, "link")
        for index in zeros:
            del kept[index]
    lacking = [
        line
        for line, row in kept.values()
        if row.get("source") and row.get("target") and not row.get("capacity")
    ]
    if lacking and context.default_capacity is None:
        share = f"{len(lacking):,} of {counted(len(kept), 'link')}"
        cause = f"capacity is missing on {share}, first here; fill it in, {OR_DEFAULT_CAPACITY}"
        raise InputError(cause, line=lacking[0])
    if lacking:
        context.source.notes.remark(f"took the default capacity for {counted(len(lacking), 'link')}")
    return list(kept.values())


def check_units(
    rows: Sequence[LinkRow], links: Sequence[Link], context: FileContext, unit: float | None
) -> None:
    """``unit`` is that of bare numbers, if the file or the user has said it."""
    bare: list[tuple[int, float]] = []
    written, defaults = [], []
    for (line, row), link in zip(rows, links, strict=True):
        if not row.get("capacity"):
            defaults.append(line)
        for name in ("capacity", "reverse_capacity"):
            if text := row.get(name):
                rate = getattr(link, name) or link.capacity
                if has_unit(text):
                    written.append(rate)
                else:
                    bare.append((line, rate))
    if bare:
        context.units[f"bare numbers are {format_unit(unit or 1)}"] = None
    if written:
        context.units["as written with each capacity"] = None
    if context.only_nodes:
        return
    default = [context.default_capacity] if defaults and context.default_capacity else []
    if unit is None and (written or default):
        _check_bare(bare, max(written + default), context)
    if default and has_lost_unit(default[0], max(link.capacity for link in links)):
        notice = f"took the default capacity as {format_rate(default[0])}, far below the others"
        context.notice(f"{notice}; write it with a unit, like 10G", defaults[0])
    saturated = [line for line, rate in bare if rate == _SATURATED_GAUGE]
    text = "took {} as 4.29 Gbit/s, the most that ifSpeed can show; export ifHighSpeed instead"
    context.count(text, saturated, "link")


def has_lost_unit(bare: float, fastest: float) -> bool:
    return bare < _SLOWEST_RATE and fastest >= _ORDINARY_RATE


def _check_bare(bare: Sequence[tuple[int, float]], fastest: float, context: FileContext) -> None:
    beside = f"beside {format_rate(fastest)}"
    for line, rate in bare:
        if has_lost_unit(rate, fastest):
            cause = f"capacity {rate:g} has no unit, and {beside} it cannot be bit/s"
            raise InputError(f"{cause}; write one, or {FOR_TOPOLOGY.unit('Gbit/s')}", line=line)
    slow = [line for line, rate in bare if rate * _AMBIGUOUS_RATIO <= fastest]
    text = f"took a number without a unit as bit/s on {{}}, {beside}; to settle it, {FOR_TOPOLOGY.unit()}"
    context.count(text, slow, "link")
