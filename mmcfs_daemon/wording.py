"""Small phrases shared by messages, logs and summaries."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from difflib import SequenceMatcher
from typing import Any

# A row of a summary: its label and its text.
Fact = tuple[str, str]
_SAMPLE = 6
# As a share of capacity. Beyond it, the figure says nothing more.
MOST_MEASURED = 100.0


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


def measured(share: float, digits: int = 0) -> str:
    """A broken counter can read as any number.

    >>> measured(1.204), measured(1e308)
    ('120%', 'over 10,000%')
    """
    return f"{share:.{digits}%}" if share <= MOST_MEASURED else f"over {MOST_MEASURED:,.0%}"


def duration(seconds: float) -> str:
    """
    >>> duration(75), duration(1800), duration(9000)
    ('75 s', '30 min', '2.5 h')
    """
    if seconds < 600:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def amount(number: float) -> str:
    """
    >>> amount(0.12345), amount(1234.5)
    ('0.123', '1,234')
    """
    return f"{number:,.3g}" if number < 999.5 else f"{number:,.0f}"


def by_defaults(least: float, most: float, unit: str) -> str:
    """What to add to an estimate that rests on the default watts of a port.

    >>> by_defaults(0.6, 3.8, "W"), by_defaults(5, 5, "W")
    ('; by the ports that were measured, 0.6 to 3.8 W', '')
    """
    return f"; by the ports that were measured, {amount(least)} to {amount(most)} {unit}" * (least < most)


def hold_in_words(hold: Mapping[str, Any], moment: Callable[[str], str]) -> tuple[str, str]:
    """The name and the rest of a hold, as the daemon's status gives it. ``moment`` words its times.

    >>> hold = {"id": "4f0a1c", "targets": ["ams"], "who": "noc", "reason": "", "since": "9", "until": None}
    >>> hold_in_words(hold, str)
    ('4f0a1c', 'ams, by noc since 9, until it is released')
    """
    until = moment(hold["until"]) if hold["until"] else "it is released"
    text = f"{listed(hold['targets'], 4)}, by {hold['who']} since {moment(hold['since'])}, until {until}"
    return hold["id"], text + f": {hold['reason']}" * bool(hold["reason"])


def group_in_words(group: Mapping[str, Any]) -> tuple[str, str]:
    """The name and the state of a group, as the daemon's status gives it.

    >>> ends = {"lag": "ae1", "source": "a", "target": "b"}
    >>> group_in_words(ends | {"members": "abcd", "awake": 2, "needed": 3, "why": "one is a spare"})
    ('ae1 (a to b)', '2 of 4 members awake, and 3 needed: one is a spare')
    """
    needed = f", and {group['needed']} needed" * (group["needed"] != group["awake"])
    return (
        f"{group['lag']} ({group['source']} to {group['target']})",
        f"{group['awake']} of {len(group['members'])} members awake{needed}: {group['why']}",
    )
