"""Tables in .xlsx workbooks, with each cell as the text that a CSV file would hold."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from functools import lru_cache, partial
from itertools import islice, repeat
from typing import Any

import openpyxl

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.tables.table import MOST_ROWS_ABOVE_HEADER, UNCALCULATED, IsHeader, Row, Table
from mmcfs_daemon.formats.text.limits import MOST_DOCUMENT_BYTES
from mmcfs_daemon.formats.text.sources import Allowance, NothingToReadError, Source, unpacking
from mmcfs_daemon.network.units import DURATION, POWER, RATE, exact_text
from mmcfs_daemon.wording import listed

# Its readers warn of styles and extensions that saving would lose, and nothing is saved here. The filter
# stays, since catch_warnings is not safe in a thread.
warnings.filterwarnings(
    "ignore",
    category=UserWarning,
    module=r"openpyxl\.(reader|packaging|styles\.stylesheet|worksheet\._reader)",
)

_MOST_ROWS = 2**20
_MOST_ROWS_SEARCHED = 200
_FORMULA_WITHOUT_RESULT = re.compile(rb"(?:</f>|<f [^<>]*/>)(?:<v ?/>|<v></v>)?</c>")


def workbook_table(source: Source, is_header: IsHeader, expected: str) -> Table:
    """The first sheet with such a header. Hidden sheets come last."""
    lacks_results = _checked_parts(source)
    with _reading():
        sheets = _sheets(source, results=True)
        formulas = _sheets(source, results=False) if lacks_results else {}
    found = []
    for name, sheet in sheets.items():
        rows = partial(_rows, sheet, formulas.get(name))
        top = list(islice(rows(max_row=_MOST_ROWS_SEARCHED), MOST_ROWS_ABOVE_HEADER))
        for index, (number, header) in enumerate(top):
            while not header[-1]:
                header.pop()
            if is_header(header):
                title = "\n".join(" ".join(cells) for _, cells in top[:index])
                body = partial(_body, rows, number, header)
                found.append(
                    (name, Table(header, number, body, ".", title, f"workbook, sheet {quoted(name)}"))
                )
                break
    if not found:
        raise NothingToReadError(f"found no header on any sheet; expected {expected}")
    (name, table), *others = found
    if others:
        left = listed([quoted(other) for other, _ in others])
        source.notes.notice(
            f"read sheet {quoted(name)} and left out {left}; put the right one first", source.path
        )
    return table


def _checked_parts(source: Source) -> bool:
    """Apply the limits, and tell whether a formula may lack its result."""
    lacks_results = False
    with unpacking(), zipfile.ZipFile(source.stream) as archive:
        parts = archive.infolist()
        sheets = [part for part in parts if part.filename.startswith("xl/worksheets/")]
        Allowance(source.most, source.packed).take(sum(part.file_size for part in parts))
        # Only sheets are streamed.
        held = (
            part for part in parts if part.filename.endswith(".xml") and "worksheets/" not in part.filename
        )
        Allowance(MOST_DOCUMENT_BYTES, source.packed).take(sum(part.file_size for part in held))
        for sheet in sheets:
            with archive.open(sheet) as content:
                overlap = b""
                while not lacks_results and (chunk := content.read(2**16)):
                    lacks_results = bool(_FORMULA_WITHOUT_RESULT.search(overlap + chunk))
                    overlap = chunk[-200:]
    return lacks_results


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        # openpyxl has no error of its own for damage: it raises whatever the damage leads to.
        if "EntitiesForbidden" in repr((error, error.__cause__)):
            raise InputError("XML entities are not expanded; save the workbook again") from None
        raise InputError("the workbook is damaged; open it and save it again, or as CSV") from None


def _sheets(source: Source, results: bool) -> dict[str, Any]:
    book = openpyxl.load_workbook(source.stream, read_only=True, data_only=results, keep_links=False)
    sheets: list[Any] = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs state them wrongly, which would cut rows off.
    return {sheet.title: sheet for sheet in sheets}


def _rows(sheet: Any, formulas: Any, **bounds: int) -> Iterator[Row]:
    """Bounds keep one stray cell in a far corner from costing all the cells before it."""
    with _reading():
        written = formulas.iter_rows(values_only=True, **bounds) if formulas else repeat(())
        for number, (cells, as_written) in enumerate(
            zip(sheet.iter_rows(**bounds), written, strict=False), 1
        ):
            if number > _MOST_ROWS:
                raise InputError(f"a sheet has more than {_MOST_ROWS:,} rows, which no spreadsheet writes")
            texts = list(map(_text, cells))
            for index, formula in enumerate(as_written):
                # A formula whose result is empty text has the type of text.
                if formula is not None and cells[index].value is None and cells[index].data_type == "n":
                    texts[index] = UNCALCULATED
            if any(texts) and not re.match(r"#(\s|[a-zA-Z][a-z])", texts[0]):
                yield number, texts


def _body(rows: partial[Iterator[Row]], header_line: int, header: list[str]) -> Iterator[Row]:
    for number, cells in rows(max_col=len(header)):
        if number > header_line and cells != header:
            yield number, cells


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, str):
        return (value or "").strip()
    if isinstance(value, datetime):
        # A time is stored as a fraction of a day, and one that was filled down drifts by milliseconds.
        return (value + timedelta(milliseconds=500)).isoformat(timespec="seconds")
    if isinstance(value, time):
        return value.isoformat(timespec="seconds")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    digits, unit = _shown(cell.number_format)
    text = str(value).zfill(digits) if isinstance(value, int) else exact_text(value)
    # A fourth decimal keeps a number from being taken for one with thousands.
    return (f"{text}0" if text[-4:-3] == "." and text[-3:].isdecimal() else text) + unit


@lru_cache(maxsize=256)
def _shown(number_format: str) -> tuple[int, str]:
    """What a cell's format adds to its number: the zeros of 010, or the unit of 10 Gbit/s."""
    if re.fullmatch("0+", number_format):
        return len(number_format), ""
    # A comma after the digits shows the number in thousands; the cell itself is then bare.
    shown = re.fullmatch(r'(?:General|[#0,.]*[#0])[\\ ]*"([^"]+)"', number_format)
    unit = shown[1].strip() if shown else ""
    is_unit = unit and (unit.endswith("B") or any(kind.size_of(unit) for kind in (RATE, DURATION, POWER)))
    return 0, f" {unit}" if is_unit else ""
