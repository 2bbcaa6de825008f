"""The project's topology table, in CSV or a workbook: ``id,source,target,capacity,weight``."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from itertools import islice

from mmcfs_daemon.errors import InputError, located, quoted
from mmcfs_daemon.formats.tables.delimited import text_cell
from mmcfs_daemon.formats.tables.headings import Field, has_fields, heading, matching, renamed, squeezed
from mmcfs_daemon.formats.tables.leftovers import Leftovers
from mmcfs_daemon.formats.tables.link_headings import END_POSITIONS, ENDS, LINK_VALUES, OVERLOADS
from mmcfs_daemon.formats.tables.table import Numbers, Row, Table, is_total, with_unit
from mmcfs_daemon.formats.tables.table_units import notice_unknown_units, title_unit
from mmcfs_daemon.formats.text.advice import FOR_TOPOLOGY
from mmcfs_daemon.formats.text.limits import MOST_VALUES, check_values
from mmcfs_daemon.formats.topology.capacities import OR_DEFAULT_CAPACITY
from mmcfs_daemon.formats.topology.context import FileContext
from mmcfs_daemon.formats.topology.igp import note_overloads
from mmcfs_daemon.formats.topology.link_columns import LinkColumns, link_columns
from mmcfs_daemon.formats.topology.link_rows import links_from_rows, topology_of
from mmcfs_daemon.formats.topology.lookalikes import notice_lookalikes, with_one_name_a_router
from mmcfs_daemon.formats.topology.options import give_opposite_rows
from mmcfs_daemon.network.attributes import LINK_FIELDS, QUANTITIES, STRICT_FIELDS, values_of
from mmcfs_daemon.network.positions import AXES, Position, checked_position
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import exact_text
from mmcfs_daemon.wording import counted

EXPECTED_HEADER = (
    f"the columns source, target and capacity. If it has them under other names, {FOR_TOPOLOGY.column()}; "
    "if it is no table, its format is not supported"
)

_NODE_ROW = {"node": Field(), **{axis: Field(names) for axis, names in AXES.items()}}
TABLE_FIELDS = {
    **ENDS,
    **LINK_VALUES,
    **END_POSITIONS,
    **OVERLOADS,
    **_NODE_ROW,
    "directed": Field(),
    "unit": Field({"units", "capacityunit", "bandwidthunit", "speedunit"}),
}
# These say whether two rows are one cable.
_TELLING = ("id", "lag", "source_interface", "target_interface")
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}

_Row = tuple[int, dict[str, str]]


def is_links_header(header: Sequence[str]) -> bool:
    return has_fields(header, ENDS)


def table_topology(table: Table, context: FileContext) -> Topology:
    context.format = table.layout
    cells = list(islice(table.rows(), MOST_VALUES // len(table.header) + 1))
    check_values(len(cells) * len(table.header), cells[-1][0] if cells else None)
    table = _with_slips_mended(table, context)
    leftovers = Leftovers(context.source, FOR_TOPOLOGY)
    found = link_columns(table, _without_totals(table, cells, context), TABLE_FIELDS, context, leftovers)
    _check_misspelt_columns(table, found, context)
    leftovers.report()
    rows = with_one_name_a_router(list(_rows(table, found, context)), context)
    for _, row in rows:
        note_overloads(row, context)
    link_rows = [(line, row) for line, row in rows if not _is_node(row)]
    if "capacity" not in found.columns and context.default_capacity is None:
        cause = f"there is no capacity column for its {counted(len(link_rows), 'link')}"
        way_out = f"add one, {OR_DEFAULT_CAPACITY}, or {table.advice.column(meaning='capacity')}"
        raise InputError(f"{cause}; {way_out}", line=table.header_line)
    links = links_from_rows(link_rows, context, _units(table, found, context), decimal_mark=None)
    notice_lookalikes(links, context)
    _notice_equal_rows(found, context)
    nodes = [row["node"] for _, row in rows if _is_node(row)]
    known = {*nodes, *(end for _, link in links for end in (link.source, link.target))}
    try:
        positions = {node: position for node, position in _positions(rows).items() if node in known}
    except InputError as error:
        # Columns under other names were not written for this program, and a plan does not need them.
        if any(squeezed(text) in map(squeezed, (*END_POSITIONS, *AXES)) for text in table.header):
            raise
        context.notice(f"left out the positions: {error.cause}", error.line)
        positions = {}
    return topology_of(links, context, _is_directed(link_rows, context), nodes, positions)


def _without_totals(table: Table, rows: Sequence[Row], context: FileContext) -> list[Row]:
    ends = [column.index for column in table.columns(ENDS).values()]

    def sums_up(cells: Sequence[str]) -> bool:
        """A node may be called Total, but then its link has another end."""
        nameless = (
            re.fullmatch(r"(?i)|all|-|\*|\d+ \w+", cells[end]) or is_total(cells[end]) for end in ends
        )
        return all(nameless) and any(is_total(cells[index]) for index in (0, *ends))

    context.count("left out {} of totals", [line for line, cells in rows if sums_up(cells)], "row")
    return [(line, cells) for line, cells in rows if not sums_up(cells)]


def _with_slips_mended(table: Table, context: FileContext) -> Table:
    """A heading that lacks a letter of a field's name, has one more or has two swapped can mean no other."""
    header = list(table.header)
    lacking = [
        name for name in STRICT_FIELDS if len(name) > 4 and not matching(header, name, TABLE_FIELDS[name])
    ]
    for name in lacking:
        slips = [index for index, text in enumerate(header) if _is_slip(heading(text), squeezed(name))]
        if len(slips) == 1 and slips[0] not in table.named | table.filtered:
            written = table.written[slips[0]]
            header[slips[0]] = renamed(written, name)
            way_out = f"to confirm it, {table.advice.column(written, name)}, or else none"
            context.notice(f"took {quoted(written)} for {name}; {way_out}", table.header_line)
    return replace(table, header=header)


def _is_slip(text: str, name: str) -> bool:
    shorter, longer = sorted((text, name), key=len)
    return len(longer) - len(shorter) < 2 and any(
        shorter
        in (longer[:at] + longer[at + 1 :], longer[:at] + longer[at : at + 2][::-1] + longer[at + 2 :])
        for at in range(1, len(longer))
    )


def _check_misspelt_columns(table: Table, found: LinkColumns, context: FileContext) -> None:
    used = {column.index for column in found.columns.values()} | table.filtered
    unused = {
        heading(text): table.written[index]
        for index, text in enumerate(table.header)
        if text and index not in used
    }
    for field in (field for field in STRICT_FIELDS if field not in found.columns):
        is_vital = field in ("capacity", "weight")
        if near := get_close_matches(heading(field), unused, 1, 0.75 if is_vital else 0.85):
            written = unused[near[0]]
            way_out = f"{table.advice.column(written, field)}, or else none"
            if is_vital:
                raise InputError(
                    f"column {quoted(written)} looks like {field}; {way_out}", line=table.header_line
                )
            if near[0][0] == field[0]:
                context.notice(f"left out column {quoted(written)}; did you mean {field}?", table.header_line)


def _notice_equal_rows(found: LinkColumns, context: FileContext) -> None:
    """Equal rows are the plain way to write parallel links, unless all are repeated or have a name."""
    used = {column.index for column in found.columns.values()}
    lines: dict[tuple[str, ...], list[int]] = {}
    for line, cells in found.rows:
        lines.setdefault(tuple(cells), []).append(line)
    telling = [found.columns[name].index for name in _TELLING if name in found.columns]
    repeats = sorted(
        line
        for cells, each in lines.items()
        if not any(cells[index] for index in telling)
        for line in each[1:]
    )
    if not repeats or context.options.opposite_rows == "separate":
        return
    columns = (set(cells) for index, cells in enumerate(zip(*lines, strict=True)) if index not in used)
    have_names = any(len(cells - {""}) == len(lines) for cells in columns)
    if len(lines) > 1 and (have_names or {len(each) for each in lines.values()} == {2}):
        way_out = f"if it is another cable, give it an id, or {give_opposite_rows('separate')}"
        context.count(f"took {{}} equal to an earlier one as a parallel link; {way_out}", repeats, "row")
    else:
        context.source.notes.remark(
            f"took {counted(len(repeats), 'row')} equal to another as a parallel link"
        )


def _units(table: Table, found: LinkColumns, context: FileContext) -> dict[str, float | None]:
    units = dict(found.units)
    if "unit" in found.columns:
        notice_unknown_units(table, found.columns["unit"].index, context.source)
    if "capacity" in found.columns and not (units["capacity"] or context.options.unit):
        units["capacity"] = title_unit(table, [found.columns["capacity"].index], context.source)
    return units


def _rows(table: Table, found: LinkColumns, context: FileContext) -> Iterator[_Row]:
    numbers = Numbers(table, [column.index for name, column in found.columns.items() if name in QUANTITIES])
    # The other numbers may settle a delay, but a delay must not change how they are read.
    delays = Numbers(
        table, [column.index for name, column in found.columns.items() if name in (*QUANTITIES, "delay")]
    )
    for line, cells in found.rows:
        with located(None, line):
            row = found.values(cells)
            if not (_is_node(row) or row.get("source") or row.get("target")):
                raise InputError("source and target are missing; if the row is no link, start it with #")
            row |= {name: numbers.settled(row[name]) for name in QUANTITIES if name in row}
            row["delay"] = delays.settled(row.get("delay", ""))
            for name in row.keys() & {"capacity", "reverse_capacity"}:
                row[name] = with_unit(row[name], row.get("unit", ""))
        # In NetBox a cable may end at a circuit or a power feed.
        if any(row.get(f"{end}_interface") and not row.get(end) for end in ENDS):
            context.count("left out {} with an end on no device", [line], "cable")
        else:
            yield line, row


def _is_node(row: Mapping[str, str]) -> bool:
    return bool(row.get("node")) and not any(row.get(name) for name in STRICT_FIELDS)


def _positions(rows: Sequence[_Row]) -> dict[str, Position]:
    positions: dict[str, Position] = {}
    for line, row in rows:
        for end, prefix in [("node", "")] if _is_node(row) else [(end, f"{end}_") for end in ENDS]:
            longitude, latitude = (row.get(prefix + axis) for axis in AXES)
            if longitude or latitude:
                with located(None, line):
                    position = checked_position(row[end], longitude, latitude)
                if positions.setdefault(row[end], position) != position:
                    cause = f"{quoted(row[end])} has another position on an earlier line; keep one"
                    raise InputError(cause, line=line)
    return positions


def _is_directed(rows: Sequence[_Row], context: FileContext) -> bool:
    says, first_line = None, None
    for line, row in rows:
        if text := row.get("directed"):
            if (truth := _TRUTH.get(text.lower())) is None or says not in (None, truth):
                raise InputError(
                    f"directed must be true on all rows or false on all, not {quoted(text)}", line=line
                )
            says, first_line = truth, first_line or line
    return context.is_directed(says, first_line)


def csv_text(topology: Topology) -> str:
    def position(node: str, prefix: str) -> dict[str, float]:
        return dict(zip((prefix + axis for axis in AXES), topology.positions.get(node, ()), strict=False))

    directed = {"directed": "true"} if topology.directed else {}
    rows = [
        values_of(link, topology.has_weights)
        | position(link.source, "source_")
        | position(link.target, "target_")
        | directed
        for link in topology.links
    ]
    linked = {end for link in topology.links for end in (link.source, link.target)}
    rows += [{"node": node, **position(node, "")} for node in topology.nodes if node not in linked]
    header = [
        name
        for name in (*LINK_FIELDS, *END_POSITIONS, "directed", *_NODE_ROW)
        if name == "weight" or any(name in row for row in rows)
    ]
    cells = ((row.get(name, "") for name in header) for row in rows)
    lines = (
        ",".join(text_cell(cell) if isinstance(cell, str) else exact_text(cell) for cell in row)
        for row in cells
    )
    return "\n".join([",".join(header), *lines, ""])
