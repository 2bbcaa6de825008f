"""What a user can say about any table: which column is which, and which rows count."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from mmcfs_daemon.errors import InputError, unknown
from mmcfs_daemon.formats.tables.headings import renamed, squeezed

# In place of a field, for a column that means nothing here.
NO_FIELD = "none"


@dataclass(frozen=True)
class Choices:
    """``columns`` leads from a heading to its field, and ``only`` to the values of the rows that count."""

    columns: Mapping[str, str] = field(default_factory=dict)
    only: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.columns or self.only)

    def header(self, written: Sequence[str]) -> list[str]:
        """As if the file had the headings that the user means. That of a column to leave out is empty."""
        header = list(written)
        for heading, meaning in self.columns.items():
            for index in places(heading, written):
                header[index] = "" if meaning == NO_FIELD else renamed(written[index], meaning)
        return header

    def named(self, written: Sequence[str]) -> frozenset[int]:
        return frozenset(index for heading in self.columns for index in places(heading, written))

    def filtered(self, written: Sequence[str]) -> frozenset[int]:
        return frozenset(index for heading in self.only for index in places(heading, written))

    def row_test(self, written: Sequence[str]) -> Callable[[Sequence[str]], bool]:
        """Whether a row counts. A column that is not there, as on some edges of a graph, is empty."""
        wanted = [
            (places(heading, written), {value.casefold() for value in values})
            for heading, values in self.only.items()
        ]
        return lambda cells: all(
            (cells[found[0]].casefold() if found else "") in values for found, values in wanted
        )

    def check(self, written: Sequence[str]) -> None:
        for heading in (*self.columns, *self.only):
            if not places(heading, written):
                raise InputError(unknown("column", heading, written))

    def refuse(self, file_format: str) -> None:
        if self:
            given = "--column (columns)" if self.columns else "--only (only)"
            raise InputError(
                f"the fields of {file_format} are fixed, so {given} does not apply; leave it out"
            )


def places(heading: str, written: Sequence[str]) -> list[int]:
    """Of the columns with just this heading, or else with it in any case and spacing."""
    exact = [index for index, text in enumerate(written) if text == heading]
    plain = squeezed(heading)
    return exact or [index for index, text in enumerate(written) if plain and squeezed(text) == plain]


def choices_of(columns: Mapping[str, str] | None, only: Mapping[str, str | Iterable[str]] | None) -> Choices:
    """Where one value counts, it needs no list."""
    wanted = {
        heading: tuple(map(str, values)) if isinstance(values, list | tuple | set) else (str(values),)
        for heading, values in (only or {}).items()
    }
    return Choices(dict(columns or {}), wanted)
