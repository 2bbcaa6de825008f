"""The project's topology CSV: ``id,source,target,capacity,weight``."""

from collections.abc import Sequence
from difflib import get_close_matches

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.link_rows import ReadOptions, links_from_rows
from mmcfs_daemon.formats.table import heading, read_table
from mmcfs_daemon.network.link import PORT_FIELDS
from mmcfs_daemon.network.topology import Topology

ENDS = {"source": {"src", "from"}, "target": {"dst", "dest", "destination", "to"}}
_COLUMNS = {
    **ENDS,
    "id": {"linkid"},
    "capacity": {"bandwidth", "bw", "speed"},
    "weight": {"metric", "cost"},
    "watts": set(),
    **{field: {heading(field)} for field in ("optic_watts", "wake_time", *PORT_FIELDS)},
}


def read_topology_csv(text: str, options: ReadOptions) -> Topology:
    table = read_table(text, names_both_ends, "the columns source, target and capacity")
    columns = table.columns(_COLUMNS, rate="capacity")
    for field in ("capacity", "weight"):
        if field not in columns and (near := get_close_matches(field, map(heading, table.header), 1, 0.75)):
            cause = f"column {quoted(near[0])} looks like {field}; name it that, or something else"
            raise InputError(cause, line=table.header_line)
    if "capacity" not in columns and options.default_capacity is None:
        cause = "there is no capacity column; add one, or give --default-capacity"
        raise InputError(cause, line=table.header_line)
    rows = [
        (line, {field: cells[column.index] for field, column in columns.items()})
        for line, cells in table.rows
    ]
    numeric = [columns[field] for field in ("capacity", "weight", "watts") if field in columns]
    bare_unit = columns["capacity"].bare_unit if "capacity" in columns else 1.0
    links = links_from_rows(rows, options, bare_unit, table.decimal_mark(numeric))
    return Topology((link for _, link in links), directed=bool(options.directed))


def names_both_ends(header: Sequence[str]) -> bool:
    names = set(map(heading, header))
    return all(names & {end, *synonyms} for end, synonyms in ENDS.items())
