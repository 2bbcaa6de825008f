"""The most that each direction of a link carries with every link awake."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from mmcfs_daemon.errors import InputError
from mmcfs_daemon.network.link import Link
from mmcfs_daemon.network.topology import Topology

if TYPE_CHECKING:
    from mmcfs_daemon.network.edges import Floats

# A direction without traffic still needs a detour, so no rate counts as less than this share of capacity.
LEAST_SHARE = 1e-6
_LARGEST_ALPHA = 0.999999

# How an envelope is made of measured peaks, be it learned once or followed.
MARGIN, LARGEST_MARGIN = 0.2, 5
# Of the capacity, on top of the margin. A light link's load jumps by more than any share of itself.
ALLOWANCE = 0.01
# A full link reads a little high, since a counter and its time are not read at one instant. More is a glitch.
FULL_READING = 1.05
# From this share of its capacity on, a direction has traffic.
LOADED = 1e-3
# What happens at more than this share of the times is no accident.
OFTEN = 0.05


class Following(NamedTuple):
    """An envelope that is always each direction's peak of the last ``span`` seconds, with a ``margin``."""

    span: float
    margin: float = MARGIN


def checked_margin(margin: float) -> float:
    if not 0 <= margin < LARGEST_MARGIN:
        hint = f"; for {margin:g}% write {margin / 100:g}" if LARGEST_MARGIN <= margin < 500 else ""
        raise InputError(f"the margin must be at least 0 and below {LARGEST_MARGIN}, not {margin:g}{hint}")
    return margin


def with_margin(peak: Floats, capacity: Floats, margin: float) -> Floats:
    rates: Floats = (peak * (1 + margin) + ALLOWANCE * capacity).round().clip(max=capacity)
    return rates


class Direction(NamedTuple):
    """A link's id, and the node that it is left from."""

    link: str
    source: str


def capacities(link: Link, directed: bool) -> dict[Direction, float]:
    forward = {Direction(link.id, link.source): link.capacity}
    return (
        forward
        if directed
        else forward | {Direction(link.id, link.target): link.reverse_capacity or link.capacity}
    )


@dataclass(frozen=True)
class Envelope:
    """Each direction may carry ``alpha`` times its capacity, or its own rate in bit/s if that is more.

    >>> night = Envelope.of({Direction("ab", "a"): 7e9, Direction("ab", "b"): 1e9}).raised_to(Envelope(0.3))
    >>> night.share(Direction("ab", "a"), 10e9), night.share(Direction("ab", "b"), 10e9)
    (0.7, 0.3)
    """

    alpha: float = 0.0
    rates: tuple[tuple[Direction, float], ...] = ()

    @classmethod
    def of(cls, rates: Mapping[Direction, float], alpha: float = 0.0) -> Envelope:
        return cls(alpha, tuple(sorted(rates.items())))

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Promises are looked up at every cycle. Numbers alone hash the same in every process."""
        return hash((self.alpha, *(rate for _, rate in self.rates)))

    @cached_property
    def _rate_of(self) -> dict[Direction, float]:
        return dict(self.rates)

    def share(self, direction: Direction, capacity: float) -> float:
        """Of the direction's capacity."""
        if not self.rates:
            return self.alpha
        return min(max(self.alpha, self._rate_of.get(direction, 0.0) / capacity, LEAST_SHARE), 1.0)

    def limit(self, direction: Direction, capacity: float, highest: float) -> float:
        """The share that it may be filled to: ``highest``, or more if it is known to run that hot.

        A learned rate knows that. One alpha knows nothing of any link.
        """
        return max(highest, self.share(direction, capacity)) if self.rates else highest

    @property
    def single_alpha(self) -> float | None:
        """If that is all there is to it. Only wording, files and the paper's own results need to ask."""
        return None if self.rates else self.alpha

    def includes(self, other: Envelope) -> bool:
        return self.raised_to(other) == self

    def raised_to(self, other: Envelope) -> Envelope:
        """The larger of the two, direction by direction."""
        rates = dict(self.rates)
        for direction, rate in other.rates:
            rates[direction] = max(rate, rates.get(direction, 0.0))
        return Envelope.of(rates, max(self.alpha, other.alpha))

    def without(self, links: Collection[str]) -> Envelope:
        return Envelope(self.alpha, tuple(each for each in self.rates if each[0].link not in links))


def capacities_of(topology: Topology) -> dict[Direction, float]:
    return {
        direction: capacity
        for link in topology.links
        for direction, capacity in capacities(link, topology.directed).items()
    }


def alpha_within(topology: Topology, envelope: Envelope) -> float:
    """The largest alpha whose promise is a part of this envelope's."""
    if not envelope.rates:
        return envelope.alpha
    return min(_LARGEST_ALPHA, *(envelope.share(*each) for each in capacities_of(topology).items()))
