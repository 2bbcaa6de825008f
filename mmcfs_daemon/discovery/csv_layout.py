"""Editing a topology table in place. Every cell and line that is not edited stays as it was written."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from mmcfs_daemon.discovery.rows import Row, Value, written
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.tables.choices import Choices
from mmcfs_daemon.formats.tables.delimited import text_cell
from mmcfs_daemon.formats.tables.kinds import Kind, table_in
from mmcfs_daemon.formats.tables.leftovers import Leftovers
from mmcfs_daemon.formats.tables.link_headings import END_POSITIONS, ENDS
from mmcfs_daemon.formats.tables.table import Table
from mmcfs_daemon.formats.text.advice import FOR_TOPOLOGY
from mmcfs_daemon.formats.topology import link_table
from mmcfs_daemon.formats.topology.context import FileContext
from mmcfs_daemon.formats.topology.link_columns import link_columns
from mmcfs_daemon.network.attributes import LINK_FIELDS
from mmcfs_daemon.network.positions import AXES, Position

EMPTY = "id,source,target,capacity,weight,source_interface,target_interface\n"

_DELIMITER_OF = {
    "CSV with commas": ",",
    "CSV with semicolons": ";",
    "CSV with tabs": "\t",
    "CSV with bars": "|",
}
_COMMENT_AFTER_NUMBER = re.compile(r"\s+(#\s.*)")


class CsvLayout:
    """A row's place is its line."""

    def __init__(self, reading: FileContext) -> None:
        self.topology = link_table.table_topology(_table(reading, reading.options.choices), reading)
        # Also the rows that ``only`` leaves out, or their links would be added anew at every run.
        table = _table(reading, replace(reading.options.choices, only={}))
        if table.layout not in _DELIMITER_OF:
            raise InputError(f"discover cannot edit {table.layout}; part the cells by commas")
        rows = list(table.rows())
        leftovers = Leftovers(reading.source, FOR_TOPOLOGY)
        columns = link_columns(table, rows, link_table.TABLE_FIELDS, reading, leftovers)
        every = ((line, columns.values(cells)) for line, cells in rows)
        self.fields: Mapping[int, Mapping[str, str]] = {
            line: row for line, row in every if row.get("source") and row.get("target")
        }
        self._columns = {name: column.index for name, column in columns.columns.items()}
        self._table, self._cells, self._delimiter = table, dict(rows), _DELIMITER_OF[table.layout]
        self._lines = reading.source.text().removesuffix("\n").split("\n")

    def text(self, rows: Sequence[Row], positions: Mapping[str, Position]) -> str:
        edits = [(row.place, self._with_positions(row, positions)) for row in rows]
        wanted = {name for _, values in edits for name, value in values.items() if value is not None}
        added = [name for name in (*LINK_FIELDS, *END_POSITIONS) if name in wanted - self._columns.keys()]
        columns = self._columns | {name: index for index, name in enumerate(added, len(self._table.header))}
        kept = {place: values for place, values in edits if place}
        if added:
            kept[self._table.header_line] = {name: name for name in added}
        pieces, line = [], 1
        while line <= len(self._lines):
            is_record = line in self._cells or line == self._table.header_line
            record = self._record_at(line) if is_record else self._lines[line - 1]
            if line in kept:
                pieces.append(
                    self._edited(record, line, kept[line], columns) if kept[line] or added else record
                )
            elif line not in self.fields:
                pieces.append(record)
            line += record.count("\n") + 1
        pieces += (self._edited("", 0, values, columns) for place, values in edits if not place)
        return "\n".join([*pieces, ""])

    def _with_positions(self, row: Row, positions: Mapping[str, Position]) -> dict[str, Value]:
        """A new row repeats what is known, in case it outlives the rows that say so now."""
        known = {**positions, **self.topology.positions} if row.place is None else positions
        return row.edits | {
            f"{end}_{axis}": degrees
            for end in ENDS
            for axis, degrees in zip(AXES, known.get(row.text(end), ()), strict=False)
        }

    def _split(self, record: str) -> list[str]:
        """With the quotes and spaces that each cell has."""
        mark = re.escape(self._delimiter)
        return re.findall(rf'( *"(?:[^"]|"")*"[^{mark}]*|[^{mark}]*){mark}', record + self._delimiter)

    def _record_at(self, line: int) -> str:
        """A quoted cell may hold line breaks."""
        record = self._lines[line - 1]
        while any(re.fullmatch(r' *"(?:[^"]|"")*', cell) for cell in self._split(record)):
            record, line = f"{record}\n{self._lines[line]}", line + 1
        return record

    def _edited(self, record: str, line: int, values: Mapping[str, Value], columns: Mapping[str, int]) -> str:
        cells, last, above = self._split(record), len(self._table.header) - 1, ""
        # A comment may follow only the last cell, which may cease to be the last.
        comment = _COMMENT_AFTER_NUMBER.search(self._delimiter.join(cells[last:]))
        if comment and line in self._cells and "#" not in self._cells[line][last]:
            cells[last:], above = [self._cells[line][last]], comment[1] + "\n"
        cells += [""] * (max(last, *columns.values()) + 1 - len(cells))
        for name, value in values.items():
            if name in columns:
                text = written(name, value)
                cells[columns[name]] = text_cell(text) if isinstance(value, str) else text
        return above + self._delimiter.join(cells)


def _table(reading: FileContext, choices: Choices) -> Table:
    is_header, expected = link_table.is_links_header, link_table.EXPECTED_HEADER
    return table_in(reading.source, Kind.DELIMITED, is_header, expected, choices, FOR_TOPOLOGY)
