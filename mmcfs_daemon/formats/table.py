"""Delimited text as people and spreadsheets save it."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.network.units import unit_size

Row = tuple[int, list[str]]

_DELIMITERS = ",;\t|"
_MOST_ROWS_ABOVE_HEADER = 50
_CLEAR_DECIMAL = re.compile(r"(?:\d+([.,])(?:\d{1,2}|\d{4,})|(?:0|\d{4,})([.,])\d+)(?![\d.,])")


@dataclass(frozen=True)
class Column:
    index: int
    bare_unit: float = 1.0


@dataclass(frozen=True)
class Table:
    header: list[str]
    header_line: int
    rows: list[Row]
    delimiter: str

    def columns(self, names: Mapping[str, Collection[str]], rate: str) -> dict[str, Column]:
        """Find each field under its own name or a synonym. The heading of field ``rate`` may give a unit."""
        found = {}
        for field, synonyms in names.items():
            matches = [index for index, text in enumerate(self.header) if heading(text) == field]
            matches = matches or [
                index for index, text in enumerate(self.header) if heading(text) in synonyms
            ]
            if len(matches) > 1:
                both = " and ".join(quoted(self.header[index]) for index in matches[:2])
                raise InputError(f"columns {both} both give the {field}; keep one", line=self.header_line)
            if matches:
                found[field] = self.rate_column(matches[0]) if field == rate else Column(matches[0])
        return found

    def rate_column(self, index: int) -> Column:
        _, unit = split_unit(self.header[index])
        if (size := unit_size(unit)) is None:
            cause = (
                f"the unit in column {quoted(self.header[index])} is unclear; write it like Gbit/s or MB/s"
            )
            raise InputError(cause, line=self.header_line)
        return Column(index, size)

    def decimal_mark(self, columns: Collection[Column]) -> str | None:
        """The mark that these columns use for decimals, or None if they do not show it."""
        if self.delimiter == ",":
            return "."
        cells = (cells[column.index] for _, cells in self.rows for column in columns)
        marks = {clear[1] or clear[2] for clear in map(_CLEAR_DECIMAL.match, cells) if clear}
        return marks.pop() if len(marks) == 1 else None


def split_unit(text: str) -> tuple[str, str]:
    """
    >>> split_unit("Capacity (Gbit/s)"), split_unit("capacity_mbps"), split_unit("link_speed")
    (('Capacity', 'Gbit/s'), ('capacity', 'mbps'), ('link_speed', ''))
    """
    if bracketed := re.fullmatch(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]", text):
        return bracketed[1], bracketed[2]
    if (suffixed := re.fullmatch(r"(.+?)(?: in)?[ _]([^ _]{2,})", text)) and unit_size(suffixed[2]):
        return suffixed[1], suffixed[2]
    return text, ""


def heading(text: str) -> str:
    """A column's name without its case, spacing or unit."""
    return re.sub(r"[\W_]", "", split_unit(text)[0].lower())


def read_table(text: str, is_header: Callable[[Sequence[str]], bool], expected: str) -> Table:
    """Find the header, under any title or comments, and with it the delimiter."""
    lines = io.StringIO(text).readlines()
    for index, line in enumerate(lines):
        if index >= _MOST_ROWS_ABOVE_HEADER and not _is_comment(line):
            break
        for delimiter in _DELIMITERS:
            header = _cells(line, delimiter)
            if is_header(header) and not _is_comment(line):
                rows = list(_rows(lines, index + 1, delimiter, len(header)))
                return Table(header, index + 1, rows, delimiter)
    first = next((number for number, line in enumerate(lines, 1) if not _is_comment(line)), 1)
    raise InputError(f"found no header; expected {expected}", line=first)


def _is_comment(line: str) -> bool:
    # "#" followed by a delimiter heads a column of row numbers.
    return not line.strip() or bool(re.match(r"\s*#(?![,;\t|])", line))


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [
            cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        ]
    except csv.Error:
        return []


def _rows(lines: list[str], start: int, delimiter: str, width: int) -> Iterator[Row]:
    remaining = enumerate(lines[start:], start + 1)
    for number, line in remaining:
        if _is_comment(line):
            if len(cells := _cells(line, delimiter)) >= width and re.match(r"#\d+$", cells[0]):
                cause = f"is {quoted(cells[0])} a name or a comment? Put it in quotes, or a space after #"
                raise InputError(cause, line=number)
            continue
        try:
            cells = _record(line, remaining, delimiter)
        except csv.Error as error:
            raise InputError(f"unreadable row: {error}", line=number) from None
        if any(cells[width:]):
            cause = (
                f"{len(cells)} cells under {width} headings; quote any cell that holds {quoted(delimiter)}"
            )
            raise InputError(cause, line=number)
        if any(cells):
            yield number, cells[:width] + [""] * (width - len(cells))


def _record(first_line: str, remaining: Iterator[tuple[int, str]], delimiter: str) -> list[str]:
    def lines() -> Iterator[str]:
        yield first_line
        for _, line in remaining:
            yield line
        # The reader would otherwise take the rest of the file for one cell, and its rows would be lost.
        raise csv.Error("a quote is never closed")

    return [cell.strip() for cell in next(csv.reader(lines(), delimiter=delimiter, skipinitialspace=True))]
