"""A header and the rows under it, from delimited text or a workbook."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from mmcfs_daemon.errors import InputError, located, quoted
from mmcfs_daemon.formats.tables.choices import Choices
from mmcfs_daemon.formats.tables.headings import Column, Field, find_columns
from mmcfs_daemon.formats.text.advice import FOR_TOPOLOGY, Advice
from mmcfs_daemon.network.units import has_unit, unit_size

Row = tuple[int, list[str]]
IsHeader = Callable[[Sequence[str]], bool]

MOST_ROWS_ABOVE_HEADER = 50
NO_VALUE = {"", "-", "\u2013", "?", "na", "n/a", "#n/a", "nan", "-nan", "none", "null", "undefined", "\\n"}
UNCALCULATED = "#UNCALCULATED!"

_SPREADSHEET_ERRORS = {"#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#N/A"}
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?![\d.,])")
_CLEAR_DECIMAL = re.compile(
    r"(?:\d+([.,])(?:\d{1,2}|\d{4,})|(?:0|\d{4,})([.,])\d+"
    r"|\d{1,3}([.,' ])\d{3}(?:\3\d{3})*(?!\3)([.,])\d+)(?![\d.,])"
)
_RATE_LIKE = re.compile(r"(?i)(?:[kmgt]i? ?)?(?:b?e|b|p|bits?|bytes?|octets?|packets?)?(?:ps|/\w+)?")
_TOTAL = re.compile(r"(?i)(?:grand |sub-?)?totals?:?|(?:sum|summe|gesamt|average|avg|mean|maximum|minimum):?")
_BRACKETED = re.compile(r"\[[^\[\]]*\]|\{[^{}]*\}|\([^()]*\)")
_QUOTES = re.compile(r"""(?<![^\s,;])["']|["'](?![^\s,;])""")
_CLEAR_GROUPS = re.compile(r"\d{1,3}([.,])\d{3}(?:\1\d{3})+(?![\d.,])")


@dataclass(frozen=True)
class Table:
    """Each call of ``rows`` reads them anew. ``usual_mark`` is the decimal mark if no number shows it.

    ``header`` is as the user means it, who has ``named`` some columns and ``filtered`` the rows by others.
    """

    header: list[str]
    header_line: int
    rows: Callable[[], Iterator[Row]]
    usual_mark: str | None
    title: str
    layout: str
    advice: Advice = FOR_TOPOLOGY
    written: Sequence[str] = ()
    named: frozenset[int] = frozenset()
    filtered: frozenset[int] = frozenset()

    def chosen(self, choices: Choices, advice: Advice) -> "Table":
        counts = choices.row_test(self.header)
        return replace(
            self,
            header=choices.header(self.header),
            rows=(lambda: (row for row in self.rows() if counts(row[1]))) if choices.only else self.rows,
            advice=advice,
            written=self.header,
            named=choices.named(self.header),
            filtered=choices.filtered(self.header),
        )

    def without(self, columns: Collection[int]) -> "Table":
        """For finding fields among the other columns."""
        return replace(
            self, header=["" if index in columns else text for index, text in enumerate(self.header)]
        )

    def columns(self, fields: Mapping[str, Field]) -> dict[str, Column]:
        with located(None, self.header_line):
            return find_columns(self.header, fields, self.advice, self.named)


@dataclass(frozen=True)
class Numbers:
    """Settles whether ``1.234`` and ``1,234`` have decimals or thousands, by the other numbers of a table."""

    table: Table
    columns: Collection[int]

    @cached_property
    def shown_mark(self) -> str | None:
        marks = set()
        for _, cells in self.table.rows():
            for cell in (cells[index] for index in self.columns):
                if clear := _CLEAR_DECIMAL.match(cell):
                    marks.add(clear[1] or clear[2] or clear[4])
                elif grouped := _CLEAR_GROUPS.match(cell):
                    marks.add("." if grouped[1] == "," else ",")
        return marks.pop() if len(marks) == 1 else None

    @property
    def decimal_mark(self) -> str | None:
        return self.shown_mark or self.table.usual_mark

    def settled(self, cell: str) -> str:
        """The cell in a spelling that has one meaning, or as it is if the table does not tell."""
        if ambiguous := _AMBIGUOUS.match(cell):
            if ambiguous[1] == self.decimal_mark:
                return f"{ambiguous[0]}0{cell[ambiguous.end() :]}"
            if self.shown_mark:
                return cell.replace(ambiguous[1], "", 1)
        return cell


def checked_cell(cell: str, what: str) -> str:
    if cell == UNCALCULATED:
        raise InputError(f"{what} is a formula without a result; open the workbook and save it again")
    if cell in _SPREADSHEET_ERRORS:
        raise InputError(f"{what} is the spreadsheet error {quoted(cell)}; mend its formula")
    return cell


def without_brackets(cell: str) -> str:
    """Of a list as Python, JSON or PostgreSQL writes it into one cell.

    >>> without_brackets("['duct 4', 'Rhine']"), without_brackets("(a) or (b)")
    ('duct 4, Rhine', '(a) or (b)')
    """
    return _QUOTES.sub("", cell[1:-1]) if _BRACKETED.fullmatch(cell) else cell


def fitted(cells: list[str], width: int) -> list[str]:
    return cells if len(cells) == width else cells[:width] + [""] * (width - len(cells))


def with_unit(rate: str, unit: str) -> str:
    """A rate with the unit that a column of its own gives. That may also be of a rack or a firm."""
    return f"{rate} {unit}" if rate and is_rate_like(unit) and not has_unit(rate) else rate


def is_rate_like(unit: str) -> bool:
    return bool(unit and (_RATE_LIKE.fullmatch(unit) or unit_size(unit)))


def is_total(text: str) -> bool:
    """Whether a cell heads a row or a column that sums up the others."""
    return bool(_TOTAL.fullmatch(text))
