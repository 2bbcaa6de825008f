"""Small phrases shared by messages, logs and summaries."""

from collections.abc import Iterable, Sequence
from difflib import SequenceMatcher

# A row of a summary: its label and its text.
Fact = tuple[str, str]
_SAMPLE = 6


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


def sampled(names: Sequence[str]) -> str:
    """For a summary whose ``--json`` has the whole list.

    >>> sampled("abc"), sampled("abcdefgh")
    ('a, b, c', 'a, b, c, d, e, f and 2 more (--json lists them)')
    """
    return listed(names, _SAMPLE) + " (--json lists them)" * (len(names) > _SAMPLE)


def by_wording(sentences: Iterable[str]) -> list[list[str]]:
    """Gathers the sentences that have most of their words in common.

    >>> by_wording(["link ab is down", "nothing leads to c", "link bc is down"])
    [['link ab is down', 'link bc is down'], ['nothing leads to c']]
    """
    kinds: list[list[str]] = []
    for sentence in sentences:
        for kind in kinds:
            if SequenceMatcher(a=kind[0].split(), b=sentence.split()).ratio() > 0.5:
                kind.append(sentence)
                break
        else:
            kinds.append([sentence])
    return kinds


def above(share: float, limit: float) -> str:
    """With enough digits to tell it from the limit.

    >>> above(1.86775, 1), above(0.80001, 0.8)
    ('186.8%', '80.0010000%')
    """
    return f"{share:.{1 if share >= limit + 0.001 else 7}%}"
