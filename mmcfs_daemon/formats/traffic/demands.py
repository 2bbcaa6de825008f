"""One traffic matrix, as the formats have it that keep each in a file of its own."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.text.table import fitted
from mmcfs_daemon.formats.topology import pyntm, repetita, sndlib


class Demand(NamedTuple):
    line: int
    source: str
    target: str
    rate: str


class Demands(NamedTuple):
    """A pair that is not listed has no traffic, and one that is listed twice has the sum.

    ``time`` is empty, and ``unit`` is None, where the file does not state it; ``usual_unit`` then applies.
    """

    entries: Sequence[Demand]
    time: str = ""
    unit: float | None = None
    usual_unit: float = 1.0


def pyntm_demands(text: str) -> Demands:
    _, rows = pyntm.titled_tables(text).get("DEMANDS_TABLE", ([], []))
    return Demands([Demand(line, *fitted(cells, 3)) for line, cells in rows])


def repetita_demands(text: str, nodes: Mapping[str, str] | None) -> Demands:
    """Without ``nodes``, the numbers stay as they are."""
    entries = []
    for line, fields in repetita.section(repetita.split_rows(text), "DEMANDS"):
        if len(fields) != 4:
            raise InputError(f"expected label, src, dest and bw, not {len(fields)} values", line=line)
        source, target = (
            repetita.node_name(number, nodes, line) if nodes else number for number in fields[1:3]
        )
        entries.append(Demand(line, source, target, fields[3]))
    return Demands(entries, unit=repetita.KBIT)


def sndlib_demands(instance: sndlib.Instance) -> Demands:
    time = instance.meta.get("time", "")
    # A matrix that stands for a year or a month is dated just so.
    if re.fullmatch(r"\d{4}(\d\d)?", time):
        time = f"{time}0101"[:8]
    return Demands([Demand(*row) for row in instance.demands], time, instance.unit, sndlib.MBIT)
