"""Which columns of a table, or attributes of a graph's edges, give a link's fields, and which rows count."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from mmcfs_daemon.errors import quoted
from mmcfs_daemon.formats.tables.headings import (
    Column,
    Field,
    heading,
    heading_unit,
    matching,
    split_unit,
    squeezed,
    words_of,
)
from mmcfs_daemon.formats.tables.leftovers import Leftovers
from mmcfs_daemon.formats.tables.link_headings import (
    IMPLIED_UNITS,
    INTERFACES,
    LINK_VALUES,
    OVERLOADS,
    PROTOCOLS,
    ROUND_TRIPS,
)
from mmcfs_daemon.formats.tables.states import is_in_service, is_state_heading
from mmcfs_daemon.formats.tables.table import NO_VALUE, Row, Table, checked_cell
from mmcfs_daemon.formats.tables.table_units import column_unit
from mmcfs_daemon.formats.topology.context import FileContext
from mmcfs_daemon.formats.topology.igp import is_bit
from mmcfs_daemon.formats.topology.members import COUNT, IS_TOTAL, with_count
from mmcfs_daemon.network.attributes import IS_ROUND_TRIP, LENIENT_FIELDS, QUANTITIES
from mmcfs_daemon.network.positions import AXES
from mmcfs_daemon.network.units import DELAY, format_unit, has_unit
from mmcfs_daemon.wording import listed

_MONEY = re.compile(
    r"(?i)[$\u00a2-\u00a5\u20a0-\u20bf]|\b(?:k?eur|euros?|usd|gbp|chf|jpy|cny|inr|aud|cad|sek|nok|dkk|pln|brl"
    r"|dollars?|month(?:ly)?|year(?:ly)?|annual|mrc)\b"
)
_OF_EACH_MEMBER = {"speed", "rate", "member", "port"}
_OF_ALL_MEMBERS = {"total", "lag", "bundle", "commit"}
_VAGUE = {
    "weight": ("the IGP metric", {"cost"}),
    "members": ("the number of members", {"count", "qty", "quantity", "links"}),
}


@dataclass(frozen=True)
class LinkColumns:
    """``rows`` are those in service, and ``units`` what the file says that bare numbers count in."""

    rows: Sequence[Row]
    columns: Mapping[str, Column]
    units: Mapping[str, float | None]
    is_total: bool
    delay_heading: str

    def values(self, cells: Sequence[str]) -> dict[str, str]:
        row = {name: _value(name, cells[column.index]) for name, column in self.columns.items()}
        if delay := row.get("delay"):
            name, unit = split_unit(self.delay_heading, DELAY)
            row["delay"] = f"{delay} {unit.removeprefix('in ')}" if unit and not has_unit(delay) else delay
            row[IS_ROUND_TRIP] = "yes" if squeezed(name) in ROUND_TRIPS else ""
        return with_count(row | {IS_TOTAL: "yes"} if self.is_total else row)


def _value(name: str, cell: str) -> str:
    if name in LENIENT_FIELDS:
        return "" if cell.lower() in NO_VALUE else cell
    # NA and None can be the name of a place, but not its capacity or its group.
    may_lack = name in (*QUANTITIES, "lag", "risks", "members") or name.endswith(tuple(AXES))
    return "" if may_lack and cell.lower() in NO_VALUE else checked_cell(cell, name)


def link_columns(
    table: Table, rows: Sequence[Row], fields: Mapping[str, Field], context: FileContext, leftovers: Leftovers
) -> LinkColumns:
    unclear = set(_unclear_headings(table, context))
    columns = table.without({*_misleading(table, rows), *unclear}).columns(fields)
    taken = {column.index for column in columns.values()}
    states = [
        index for index, text in enumerate(table.header) if index not in taken and is_state_heading(text)
    ]
    leftovers.add(table, rows, columns, {*states, *unclear})
    rows = in_service(table, rows, states, context)
    _notice_vague_headings(table, columns, context)
    is_total = _is_total(table, rows, columns, context)
    if is_total is None:
        del columns["members"]
    units = {name: _unit(table, name, columns[name].index, context) for name in QUANTITIES if name in columns}
    _note_unasked(table, columns, context)
    delay_heading = table.header[columns["delay"].index] if "delay" in columns else ""
    return LinkColumns(rows, columns, units, bool(is_total), delay_heading)


def _unclear_headings(table: Table, context: FileContext) -> Iterator[int]:
    """Every column of a lenient field, if two could give it or one has more than a unit in brackets."""
    for name in LENIENT_FIELDS:
        field = LINK_VALUES[name]
        found = [index for index, text in enumerate(table.header) if matching([text], name, field)]
        if not found or not table.named.isdisjoint(found):
            continue
        best = matching(table.header, name, field)
        unit = split_unit(table.header[best[0]], field.quantity)[1]
        if len(best) > 1 or (unit and not heading_unit(unit, field.quantity)):
            headings = listed([quoted(table.written[index]) for index in found])
            cause = "it is unclear which gives the" if len(best) > 1 else f"{quoted(unit)} is no unit of"
            text = f"left out {headings}, since {cause} {name}; {_naming(table, best[0], name)}"
            context.notice(text, table.header_line)
            yield from found


def _naming(table: Table, index: int, name: str) -> str:
    written = table.written[index]
    if name == "delay":
        name = "rtt (ms)" if any(each in squeezed(written) for each in ROUND_TRIPS) else "delay (ms)"
    return f"to say what it is, {table.advice.column(written, name)}, or else none"


def _note_unasked(table: Table, columns: Mapping[str, Column], context: FileContext) -> None:
    for name in LENIENT_FIELDS:
        if name in columns and (index := columns[name].index) not in table.named:
            context.unasked[name] = f"; {_naming(table, index, name)}"
            if heading(table.header[index], DELAY) in ROUND_TRIPS:
                written = table.written[index]
                way_out = f"to confirm it, {table.advice.column(written, 'rtt')}, or else none"
                context.notice(f"took {quoted(written)} for twice the delay; {way_out}", table.header_line)


def _misleading(table: Table, rows: Sequence[Row]) -> Iterator[int]:
    """The columns that have the name of a field, but something else under it."""

    def values(index: int) -> list[str]:
        return [cells[index] for _, cells in rows if cells[index].lower() not in NO_VALUE]

    has_far_interface = matching(table.header, "target_interface", LINK_VALUES["target_interface"])
    for index in (index for index, text in enumerate(table.header) if text):
        text = table.header[index]
        name = squeezed(split_unit(text)[0])
        if matching([text], "members", LINK_VALUES["members"]):
            is_misleading = not all(map(COUNT.fullmatch, values(index)))
        elif any(matching([text], *field) for field in OVERLOADS.items()):
            is_misleading = not all(map(is_bit, values(index)))
        elif index in table.named:
            is_misleading = False
        elif name in PROTOCOLS:
            is_misleading = not all(re.fullmatch(r"[1-9]\d*(\.0+)?", value) for value in values(index))
        elif name.endswith("cost"):
            is_misleading = any(map(_MONEY.search, (text, *values(index))))
        else:
            is_misleading = name in INTERFACES and not has_far_interface
        if is_misleading:
            yield index


def in_service(
    table: Table, rows: Sequence[Row], states: Collection[int], context: FileContext, noun: str = "link"
) -> Sequence[Row]:
    """A plan must not rely on a link that is yet to be built, is down, or is being removed."""
    for index in (index for index in states if index not in table.filtered):
        name, written = table.header[index], table.written[index]
        verdicts = {value: is_in_service(name, value) for value in {cells[index] for _, cells in rows}}
        way_out = f"to settle it, {table.advice.only(written)}"
        for verb, verdict in (("left out", False), ("kept", None)):
            values = {
                value for value, each in verdicts.items() if each is verdict and value.lower() not in NO_VALUE
            }
            lines = [line for line, cells in rows if cells[index] in values]
            said = listed(sorted(map(quoted, values)), 4)
            context.count(f"{verb} {{}} with {said} under {quoted(written)}; {way_out}", lines, noun)
        rows = [(line, cells) for line, cells in rows if verdicts[cells[index]] is not False]
    return rows


def _notice_vague_headings(table: Table, columns: Mapping[str, Column], context: FileContext) -> None:
    for name, (meaning, headings) in _VAGUE.items():
        index = columns[name].index if name in columns else None
        if index is not None and index not in table.named and heading(table.header[index]) in headings:
            written = table.written[index]
            way_out = f"to confirm it, {table.advice.column(written, name)}, or else none"
            context.notice(f"took {quoted(written)} for {meaning}; {way_out}", table.header_line)


def _is_total(
    table: Table, rows: Sequence[Row], columns: Mapping[str, Column], context: FileContext
) -> bool | None:
    """Whether a row's capacity is that of all its members or of each. None if nothing tells."""
    if not {"members", "capacity"} <= columns.keys():
        return False
    members, capacity = columns["members"].index, columns["capacity"].index
    words = set(words_of(split_unit(table.header[capacity])[0]))
    if words & (_OF_EACH_MEMBER | _OF_ALL_MEMBERS):
        return bool(words & _OF_ALL_MEMBERS)
    lines = [
        line
        for line, cells in rows
        if _value("members", cells[members]) not in ("", "1")
        and "members" not in with_count({"capacity": cells[capacity]})
    ]
    written = table.written[capacity]
    way_out = f"{table.advice.column(written, 'member speed')} if it is each member's, or else total capacity"
    text = f"took {{}} with several {quoted(table.written[members])} as one link of its {quoted(written)}"
    context.count(f"{text}; {way_out}", lines, "row")
    return None if lines else False


def _unit(table: Table, name: str, index: int, context: FileContext) -> float | None:
    asked = context.options.unit
    if stated := column_unit(table, index, context.source, asked, QUANTITIES[name]):
        return stated
    implied = None if asked else IMPLIED_UNITS.get(squeezed(table.header[index]))
    if implied and not squeezed(table.header[index]).startswith("if"):
        notice = f"took {quoted(table.written[index])} as {format_unit(implied)}, as NetBox writes it"
        context.notice(f"{notice}; to settle it, {table.advice.unit('kbit/s')}", table.header_line)
    return implied
