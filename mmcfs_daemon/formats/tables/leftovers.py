"""The columns that gave no field. Those that could change the result get a notice, whatever their name."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.tables.headings import Column, heading_unit, squeezed, words_of
from mmcfs_daemon.formats.tables.states import is_state_heading, is_truth, state_named
from mmcfs_daemon.formats.tables.table import NO_VALUE, Row, Table
from mmcfs_daemon.formats.text.advice import Advice
from mmcfs_daemon.formats.text.sources import Source
from mmcfs_daemon.wording import listed

_LONGEST_VALUE = 60
_NUMBER = re.compile(
    r"(?i)(?:\d+ ?[x*\u00d7] ?|oc-?|stm-?|[-+<>~$\u20ac\u00a3] ?)?"
    r"\d[\d.,' ]*(?:e[-+]?\d+)?[^\d:-]{0,20}(?:x\d+)?"
)
_ADDRESS_OR_DATE = re.compile(r"\d+\.\d+\.\d+(?:\.\d+)?")
_ZONE = re.compile(
    r"(?:Africa|America|Asia|Atlantic|Australia|Etc|Europe|Pacific|US)/.+|UTC.*|GMT.*|[A-Z]{1,2}[SDE]T"
)
_DIRECTIONS = {
    *("in", "out", "inbound", "outbound", "ingress", "egress", "rx", "tx", "forward", "reverse", "both"),
    *("oneway", "twoway", "unidirectional", "bidirectional", "simplex", "duplex", "directed"),
}
_GROUPINGS = re.compile(r"\b(?:(srlg|risk|duct|conduit|fate)|lag|lacp|bundle|aggregat(?:e|ion))s?\b")
_LABELS = {"id", "index", "idx", "no", "nr", "row", "key", "vlan", "asn", "table"}
_KINDS: Mapping[str, Callable[[str], object]] = {
    "numbers": lambda text: _NUMBER.fullmatch(text) and not _ADDRESS_OR_DATE.fullmatch(text),
    "states": lambda text: (len(text) > 1 and is_truth(text)) or state_named(text) is not None,
    "units": lambda text: len(text) > 2 and heading_unit(text),
    "time zones": _ZONE.fullmatch,
    "directions": lambda text: squeezed(text) in _DIRECTIONS or text in ("->", "<-", "<->"),
}


def what_it_holds(heading: str, cells: Collection[str]) -> str | None:
    """None for names, remarks and the like, which change nothing.

    >>> what_it_holds("CIR", ["10", "", "40G"]), what_it_holds("Circuit ID", ["7"])
    ('numbers', None)
    """
    values = {cell for cell in cells if cell.lower() not in NO_VALUE}
    short = [value for value in values if len(value) <= _LONGEST_VALUE]
    words = words_of(heading)
    if values and (grouping := _GROUPINGS.search(" ".join(words))):
        return "shared risks" if grouping[1] else "groups"
    if not values or heading == "#" or (words and words[-1] in _LABELS):
        return None
    if is_state_heading(heading) or any(state_named(value) is False for value in short):
        return "states"
    if all(is_truth(value) and value.isalpha() for value in values):
        return "states"
    if "members" in words:
        return "members"
    if "direction" in words:
        return "directions"
    if all(value.startswith("{") for value in values):
        return "values of its own"
    return next(
        (kind for kind, fits in _KINDS.items() if 2 * sum(map(bool, map(fits, short))) >= len(values)), None
    )


class Leftovers:
    """Gathers over tables, since the edges of a graph need not all have the same attributes."""

    def __init__(self, source: Source, advice: Advice, noun: str = "column") -> None:
        self._source, self._advice, self._noun = source, advice, noun
        self._unused: dict[str, str | None] = {}
        self._line: int | None = None

    def add(
        self,
        table: Table,
        rows: Sequence[Row],
        columns: Mapping[str, Column],
        also_used: Collection[int] = (),
    ) -> None:
        used = {column.index for column in columns.values()} | {*also_used, *table.filtered}
        for name, column in columns.items():
            if column.rivals:
                self._notice_rivals(table, name, column)
                used.update(column.rivals)
        for index, text in enumerate(table.header):
            if index in used or (index in table.named and not text):
                continue
            heading = table.written[index]
            if index in table.named:
                cause = f"{self._noun} {quoted(heading)} cannot be {quoted(text)} here"
                raise InputError(
                    f"{cause}; name a field of this kind of file, or none", line=table.header_line
                )
            # pandas leaves the heading of its index empty.
            holds = what_it_holds(heading, [cells[index] for _, cells in rows]) if heading or index else None
            if heading:
                self._unused[heading] = self._unused.get(heading) or holds
                self._line = self._line or (table.header_line if holds else None)
            elif holds:
                text = "left out {} of numbers or states without a heading; give each a heading"
                self._source.notes.count(text, 1, self._noun, self._source.path, table.header_line)

    def _notice_rivals(self, table: Table, name: str, column: Column) -> None:
        others = [table.written[index] for index in column.rivals]
        taken = table.written[column.index]
        took = f"took {quoted(taken)} for the {name}, and left out {listed(list(map(quoted, others)))}"
        way_out = self._advice.column(taken, name)
        self._source.notes.notice(
            f"{took}; to settle it, {way_out}, or name the other", self._source.path, table.header_line
        )

    def report(self) -> None:
        notes = self._source.notes
        if ambiguous := {heading: holds for heading, holds in self._unused.items() if holds}:
            columns = listed([f"{quoted(heading)} ({holds})" for heading, holds in ambiguous.items()])
            way_out = self._advice.unused(next(iter(ambiguous)))
            text = f"left out the {self._noun}{'s' * (len(ambiguous) > 1)} {columns}"
            notes.notice(f"{text}; {way_out}", self._source.path, self._line)
        if harmless := [heading for heading, holds in self._unused.items() if not holds]:
            notes.remark(f"left out the {self._noun}s {listed(harmless)}")
