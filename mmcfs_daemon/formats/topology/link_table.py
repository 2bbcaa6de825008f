"""The project's topology table, in CSV or a workbook: ``id,source,target,capacity,weight``."""

from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from itertools import islice

from mmcfs_daemon.errors import InputError, located, quoted
from mmcfs_daemon.formats.text.delimited import text_cell
from mmcfs_daemon.formats.text.headings import Column, Field, has_fields, heading, squeezed, unit_mentioned
from mmcfs_daemon.formats.text.limits import MOST_VALUES, check_values
from mmcfs_daemon.formats.text.link_headings import END_POSITIONS, ENDS, LINK_VALUES
from mmcfs_daemon.formats.text.table import NO_VALUE, Numbers, Table, checked_cell, with_unit
from mmcfs_daemon.formats.topology.link_rows import (
    OR_DEFAULT_CAPACITY,
    Reading,
    links_from_rows,
    notice_lookalikes,
    topology_of,
)
from mmcfs_daemon.network.attributes import LINK_FIELDS, QUANTITIES, values_of
from mmcfs_daemon.network.positions import AXES, Position, checked_position
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import exact_text, has_unit
from mmcfs_daemon.wording import counted, listed

EXPECTED_HEADER = "the columns source, target and capacity"

_NODE_ROW = {"node": Field(), **{axis: Field(names) for axis, names in AXES.items()}}
_FIELDS = {
    **ENDS,
    **LINK_VALUES,
    **END_POSITIONS,
    **_NODE_ROW,
    "directed": Field(),
    "unit": Field({"units", "capacityunit", "bandwidthunit", "speedunit"}),
}
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}

_Row = tuple[int, dict[str, str]]


def is_links_header(header: Sequence[str]) -> bool:
    return has_fields(header, ENDS)


def table_topology(table: Table, reading: Reading) -> Topology:
    reading.format = table.layout
    columns = table.columns(_FIELDS)
    _check_unused_columns(table, columns, reading)
    rows = list(_rows(table, columns))
    link_rows = [(line, row) for line, row in rows if not _is_node(row)]
    if "capacity" not in columns and reading.options.default_capacity is None:
        cause = f"there is no capacity column for its {counted(len(link_rows), 'link')}"
        raise InputError(f"{cause}; add one, {OR_DEFAULT_CAPACITY}", line=table.header_line)
    units = {name: column.unit for name, column in columns.items()}
    links = links_from_rows(link_rows, reading, units, decimal_mark=None)
    notice_lookalikes(links, reading)
    is_bare = any(not has_unit(row.get("capacity", "")) for _, row in link_rows)
    if (
        is_bare
        and not (units.get("capacity") or reading.options.unit)
        and (unit := unit_mentioned(table.title))
    ):
        reading.notice(f"took bare numbers as bit/s, though the title says {unit}; put that in the heading")
    nodes = {row["node"] for _, row in rows if _is_node(row)}
    known = nodes | {end for _, link in links for end in (link.source, link.target)}
    try:
        positions = {node: position for node, position in _positions(rows).items() if node in known}
    except InputError as error:
        # Columns under other names were not written for this program, and a plan does not need them.
        if any(squeezed(text) in map(squeezed, (*END_POSITIONS, *AXES)) for text in table.header):
            raise
        reading.notice(f"left out the positions: {error.cause}", error.line)
        positions = {}
    return topology_of(links, reading, _is_directed(link_rows, reading), nodes, positions)


def _check_unused_columns(table: Table, columns: Mapping[str, Column], reading: Reading) -> None:
    used = {column.index for column in columns.values()}
    unused = [text for index, text in enumerate(table.header) if text and index not in used]
    names = [heading(text) for text in unused]
    for field in ("capacity", "weight"):
        if field not in columns and (near := get_close_matches(field, names, 1, 0.75)):
            cause = f"column {quoted(near[0])} looks like {field}; name it that, or something else"
            raise InputError(cause, line=table.header_line)
    for field in (field for field in LINK_FIELDS if field not in columns):
        if near := get_close_matches(heading(field), names, 1, 0.85):
            reading.notice(f"left out column {quoted(near[0])}; did you mean {field}?", table.header_line)
    if unused:
        reading.source.notes.remark(f"left out the columns {listed(unused)}")


def _rows(table: Table, columns: Mapping[str, Column]) -> Iterator[_Row]:
    numbers = Numbers(table, [column.index for name, column in columns.items() if name in QUANTITIES])
    rows = list(islice(table.rows(), MOST_VALUES // len(table.header) + 1))
    check_values(len(rows) * len(table.header), rows[-1][0] if rows else None)
    for line, cells in rows:
        with located(None, line):
            row = {name: _value(name, cells[column.index]) for name, column in columns.items()}
            if not (_is_node(row) or row.get("source") or row.get("target")):
                raise InputError("source and target are missing; if the row is no link, start it with #")
            row |= {name: numbers.settled(row[name]) for name in QUANTITIES if name in row}
            for name in row.keys() & {"capacity", "reverse_capacity"}:
                row[name] = with_unit(row[name], row.get("unit", ""))
        yield line, row


def _value(name: str, cell: str) -> str:
    # NA and None can be the name of a place, but not its capacity or its group.
    is_number = name in QUANTITIES or name.endswith(tuple(AXES))
    return (
        ""
        if (is_number or name in ("lag", "risks")) and cell.lower() in NO_VALUE
        else checked_cell(cell, name)
    )


def _is_node(row: Mapping[str, str]) -> bool:
    return bool(row.get("node")) and not any(row.get(name) for name in LINK_FIELDS)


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


def _is_directed(rows: Sequence[_Row], reading: Reading) -> bool:
    says, first_line = None, None
    for line, row in rows:
        if text := row.get("directed"):
            if (truth := _TRUTH.get(text.lower())) is None or says not in (None, truth):
                raise InputError(
                    f"directed must be true on all rows or false on all, not {quoted(text)}", line=line
                )
            says, first_line = truth, first_line or line
    return reading.is_directed(says, first_line)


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
