"""Small phrases shared by messages, logs and summaries."""

from collections.abc import Sequence

# A row of a summary: its label and its text.
Fact = tuple[str, str]


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """
    >>> counted(1, "link"), counted(1094, "link"), counted(2, "matrix", "matrices")
    ('1 link', '1,094 links', '2 matrices')
    """
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def listed(names: Sequence[str], most: int = 12) -> str:
    """
    >>> listed(["a", "b", "c"], most=2)
    'a, b and 1 more'
    """
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def above(share: float, limit: float) -> str:
    """With enough digits to tell it from the limit.

    >>> above(1.86775, 1), above(0.80001, 0.8)
    ('186.8%', '80.0010000%')
    """
    return f"{share:.{1 if share >= limit + 0.001 else 7}%}"
