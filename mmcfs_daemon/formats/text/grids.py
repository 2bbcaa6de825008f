"""Text that holds nothing but rows of numbers."""

import re
from collections.abc import Iterator
from itertools import islice
from math import isqrt

from mmcfs_daemon.formats.text.limits import MOST_COLUMNS, check_columns
from mmcfs_daemon.formats.text.sources import Source
from mmcfs_daemon.formats.text.table import Row

_NUMBERS = re.compile(r"[\d\s.,;eE+-]+")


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
