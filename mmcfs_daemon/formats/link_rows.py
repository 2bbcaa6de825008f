"""Links from rows of text, with the same rules for every topology format."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mmcfs_daemon.errors import FilePath, InputError, located, quoted
from mmcfs_daemon.network.link import PORT_FIELDS, Link
from mmcfs_daemon.network.units import parse_number, parse_rate
from mmcfs_daemon.wording import counted

logger = logging.getLogger(__name__)

LinkRow = tuple[int, Mapping[str, str | None]]


@dataclass(frozen=True)
class ReadOptions:
    """``directed`` is None where the user left it to the file."""

    path: FilePath
    directed: bool | None
    default_capacity: float | None


def links_from_rows(
    rows: Iterable[LinkRow], options: ReadOptions, bare_unit: float = 1.0, decimal_mark: str | None = "."
) -> list[tuple[int, Link]]:
    """Each link with its line. A row from a node to itself is left out with a notice."""
    kept = _without_loops(list(rows), options.path)
    _refuse_repeated_ids(kept)
    lacking = [
        line for line, row in kept if row.get("source") and row.get("target") and not row.get("capacity")
    ]
    if lacking and options.default_capacity is None:
        others = f" here and on {counted(len(lacking) - 1, 'more link')}" if len(lacking) > 1 else ""
        raise InputError(
            f"capacity is missing{others}; fill it in, or give --default-capacity", line=lacking[0]
        )
    unweighted = [line for line, row in kept if not row.get("weight")]
    links = []
    for line, row in kept:
        with located(options.path, line):
            values: dict[str, Any] = {"capacity": options.default_capacity or 0.0}
            for name in ("capacity", "reverse_capacity"):
                if text := row.get(name):
                    values[name] = parse_rate(text, name, bare_unit, decimal_mark)
            for name in ("weight", "reverse_weight", "watts", "optic_watts", "wake_time"):
                if text := row.get(name):
                    values[name] = parse_number(text, name, decimal_mark)
            values |= {name: row.get(name) or None for name in PORT_FIELDS}
            source, target, link_id = (row.get(name) or "" for name in ("source", "target", "id"))
            links.append((line, Link(source, target, id=link_id, **values)))
    if 0 < len(unweighted) < len(kept):
        lacking_weight = counted(len(unweighted), "link")
        logger.warning("%s:%d: took weight 1 for %s without one", options.path, unweighted[0], lacking_weight)
    return links


def _without_loops(rows: Sequence[LinkRow], path: FilePath) -> list[LinkRow]:
    loops = {
        index
        for index, (_, row) in enumerate(rows)
        if row.get("source") and row["source"] == row.get("target")
    }
    if loops:
        first_line = rows[min(loops)][0]
        logger.warning(
            "%s:%d: left out %s from a node to itself", path, first_line, counted(len(loops), "row")
        )
    return [row for index, row in enumerate(rows) if index not in loops]


def _refuse_repeated_ids(rows: Iterable[LinkRow]) -> None:
    first_line: dict[str, int] = {}
    for line, row in rows:
        if link_id := row.get("id"):
            if link_id in first_line:
                raise InputError(
                    f"id {quoted(link_id)} is already used on line {first_line[link_id]}", line=line
                )
            first_line[link_id] = line
