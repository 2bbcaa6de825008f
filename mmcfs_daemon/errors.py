"""The errors that reach a user, and the wording of their messages."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from os import PathLike

FilePath = str | PathLike[str]

# Anything longer is no value that someone wrote, but a piece of a damaged file.
_LONGEST_QUOTE = 300


class InputError(ValueError):
    """Something the user gave cannot be used. Reads as one line: ``file:line: cause``."""

    def __init__(self, cause: str, file: FilePath | None = None, line: int | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.file = file
        self.line = line

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        return printable(f"{place}: {self.cause}" if place else self.cause)


class SeveralInputErrors(InputError):  # noqa: N818
    """Every fault of one file, a line each. ``cause``, ``file`` and ``line`` are those of the first."""

    def __init__(self, errors: Sequence[InputError]) -> None:
        super().__init__(errors[0].cause, errors[0].file, errors[0].line)
        self.errors = errors

    def __str__(self) -> str:
        return "\n".join(map(str, self.errors))


def each_of(error: InputError) -> Sequence[InputError]:
    return error.errors if isinstance(error, SeveralInputErrors) else [error]


class SolverError(RuntimeError):
    """A solver gave no usable answer to a problem that has one."""


@contextmanager
def located(file: FilePath | None, line: int | None = None) -> Iterator[None]:
    """Give a place to input errors that were raised without one."""
    try:
        yield
    except InputError as error:
        for each in (error, *each_of(error)):
            if each.file is None:
                each.file = file
                each.line = each.line or line
        raise


def describe(error: BaseException) -> str:
    return str(error) or type(error).__name__


def reason_of(error: Exception) -> str:
    """As the system words it, without its number or the file's name."""
    return (getattr(error, "strerror", None) or str(error)).lower()


def printable(text: str) -> str:
    """Escape line breaks and terminal controls, so that a name cannot forge output."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def quoted(text: object) -> str:
    shown = str(text)
    return f'"{shown}"' if len(shown) <= _LONGEST_QUOTE else f'"{shown[:77]}..."'


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that a name is unknown, and offer the nearest known one."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    nearest = get_close_matches(name[:200].lower(), by_lower_case, n=1)
    hint = f"; did you mean {quoted(by_lower_case[nearest[0]])}?" if nearest else ""
    return f"unknown {kind} {quoted(name)}{hint}"
