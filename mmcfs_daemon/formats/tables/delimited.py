"""Delimited text as people and spreadsheets save it, and text that holds nothing but rows of numbers."""

import csv
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from math import isqrt

from mmcfs_daemon.errors import InputError, located, quoted
from mmcfs_daemon.formats.tables.table import MOST_ROWS_ABOVE_HEADER, IsHeader, Row, Table, fitted
from mmcfs_daemon.formats.text.limits import MOST_COLUMNS, check_columns
from mmcfs_daemon.formats.text.sources import NothingToReadError, Source

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_MOST_COMMENTS_SEARCHED = 1000
# A spreadsheet would run such a cell as a formula, unless an apostrophe goes before it.
_FORMULA = re.compile(r"'*[-+=@]")
_COMMENT_AFTER_NUMBER = re.compile(r"(\d[^#]{0,40}?)\s+#\s")
_NUMBERS = re.compile(r"[\d\s.,;eE+-]+")


def delimited_table(source: Source, is_header: IsHeader, expected: str) -> Table:
    """Find the header, under any title or comments, and with it the delimiter."""
    top = _top_lines(source)
    plain = [(number, line) for number, line in top if not _is_comment(line)]
    commented = [(number, line.lstrip("# ")) for number, line in reversed(top) if _is_comment(line)]
    # The later two come last because a sentence in a title or comment can look like them.
    for lines, delimiters in ((plain, ",;\t|"), (commented, ",;\t|"), (plain[:1], " ")):
        for number, line in lines:
            for delimiter in delimiters:
                # A spreadsheet's heading may hold line breaks.
                following = islice(_lines_after(source, number), MOST_ROWS_ABOVE_HEADER)
                # Before the line is split. Spaces may only be those around another delimiter.
                check_columns(0 if delimiter == " " else line.count(delimiter) + 1, line=number)
                with located(None, number):
                    fits = is_header(header := _cells(line, delimiter, following))
                if fits:
                    rows = partial(_rows, source, number, line, delimiter)
                    title = "\n".join(text for above, text in top if above < number)
                    layout = f"CSV with {_DELIMITERS[delimiter]}"
                    return Table(header, number, rows, "." if delimiter == "," else None, title, layout)
    raise NothingToReadError(f"found no header; expected {expected}", line=plain[0][0] if plain else 1)


def _top_lines(source: Source) -> list[tuple[int, str]]:
    top: list[tuple[int, str]] = []
    plain = length = 0
    for number, line in enumerate(source.lines(), 1):
        if not _is_comment(line):
            top.append((number, line))
            plain, length = plain + 1, length + len(line)
            # No title is this long, and the rows of a wide table would be searched in vain.
            if plain == MOST_ROWS_ABOVE_HEADER or length > 100_000:
                break
        elif line.strip() and len(top) < _MOST_COMMENTS_SEARCHED:
            top.append((number, line))
    return top


def _is_comment(line: str) -> bool:
    # "#" followed by a delimiter heads a column of row numbers.
    text = line.lstrip()
    return not text or (text[0] == "#" and not text.startswith((",", ";", "\t", "|"), 1))


def _cells(line: str, delimiter: str, following: Iterable[tuple[int, str]] = ()) -> list[str]:
    try:
        return _record(line, iter(following), delimiter)
    except csv.Error:
        return []


def _lines_after(source: Source, number: int) -> Iterator[tuple[int, str]]:
    return islice(enumerate(source.lines(), 1), number, None)


def _rows(source: Source, header_line: int, header_text: str, delimiter: str) -> Iterator[Row]:
    remaining = _lines_after(source, header_line)
    header = _record(header_text, remaining, delimiter)
    width = len(header)
    for number, line in remaining:
        if _is_comment(line):
            if len(cells := _cells(line, delimiter)) >= width and re.match(
                r"#(\d+|[A-Z/0]+[!?]|N/A)$", cells[0]
            ):
                cause = f"is {quoted(cells[0])} a name or a comment? Put it in quotes, or a space after #"
                raise InputError(cause, line=number)
            continue
        try:
            cells = _record(line, remaining, delimiter)
        except csv.Error as error:
            raise InputError(f"unreadable row: {error}", line=number) from None
        if (
            len(cells) >= width
            and '"' not in line
            and (last := _COMMENT_AFTER_NUMBER.match(cells[width - 1]))
        ):
            cells[width - 1 :] = [last[1]]
        # With spaces, an empty cell leaves no trace, and those after it would move up.
        if any(cells[width:]) or (delimiter == " " and len(cells) < width):
            cause = (
                f"{len(cells)} cells under {width} headings; quote any cell that holds {quoted(delimiter)}"
            )
            raise InputError(cause, line=number)
        # Files that were joined repeat their header.
        if any(cells) and cells != header:
            yield number, fitted(cells, width)


def _record(first_line: str, remaining: Iterator[tuple[int, str]], delimiter: str) -> list[str]:
    def lines() -> Iterator[str]:
        yield (first_line.replace("\t", " ").strip() if delimiter == " " else first_line) + "\n"
        for _, line in remaining:
            yield line + "\n"
        # The reader would otherwise take the rest of the file for one cell, and its rows would be lost.
        raise csv.Error("a quote is never closed")

    if '"' in first_line or delimiter == " ":
        cells = next(csv.reader(lines(), delimiter=delimiter, skipinitialspace=True))
    else:
        cells = first_line.split(delimiter)
    stripped = list(map(str.strip, cells))
    if "'" in first_line or '"' in first_line:
        return [cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell for cell in stripped]
    return stripped


def text_cell(text: str) -> str:
    """A cell that stays text in a spreadsheet, and that reads back as it was."""
    cell = as_cell(text)
    # More is quoted than csv.writer would: a spreadsheet may split at any of these, and # starts a comment.
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[,;\t|"#\n\r]', cell) else cell


def as_cell(text: str) -> str:
    """Text that a spreadsheet shows, and does not run."""
    return f"'{text}" if _FORMULA.match(text.lstrip()) else text


def grid_rows(source: Source) -> Iterator[Row]:
    for number, line in enumerate(source.lines(), 1):
        if (text := line.strip()) and not text.startswith("#"):
            # Commas part the numbers, unless something else does and they are decimal marks.
            is_spaced = "," not in text or re.search(r"\d\s+\d", text)
            mark = ";" if ";" in text else None if is_spaced else ","
            cells = text.rstrip(";,").split(mark, MOST_COLUMNS)
            check_columns(len(cells), line=number)
            yield number, [cell.strip() for cell in cells]


def is_grid_of_numbers(source: Source) -> bool:
    """With a matrix on each line, or one square matrix in all. A list of links has no empty diagonal."""
    if not _NUMBERS.fullmatch(source.opening.partition("\n")[0]):
        return False
    _, first = next(grid_rows(source))
    if isqrt(len(first)) ** 2 == len(first) and len(first) > 4:
        return True
    rows = [cells for _, cells in islice(grid_rows(source), len(first) + 1)]
    if len(first) == 4 and all(_is_zero(cells[0]) and _is_zero(cells[-1]) for cells in rows):
        return True
    is_square = len(rows) > 1 and all(len(cells) == len(rows) for cells in rows)
    return is_square and all(_is_zero(cells[index]) for index, cells in enumerate(rows))


def _is_zero(cell: str) -> bool:
    return bool(re.fullmatch(r"0[0.,]*(?:[eE][-+]?\d+)?", cell))
