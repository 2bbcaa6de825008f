"""One traffic matrix, as the formats have it that keep each in a file of its own."""

from collections.abc import Sequence
from typing import NamedTuple


class Demand(NamedTuple):
    line: int
    source: str
    target: str
    rate: str


class Demands(NamedTuple):
    """A pair that is not listed has no traffic, and one that is listed twice has the sum.

    ``time`` is empty, and ``unit`` is None, where the file does not state it; ``usual_unit`` then applies.
    """

    entries: Sequence[Demand]
    time: str = ""
    unit: float | None = None
    usual_unit: float = 1.0


def unit_assumed(unit: str) -> str:
    return f"the file states no unit, so its numbers were taken as {unit}"
