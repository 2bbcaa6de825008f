"""What the controller is told at each cycle."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mmcfs_daemon.control.peaks import Peaks
from mmcfs_daemon.control.state import Hold, Mode, Step
from mmcfs_daemon.network.edges import Floats
from mmcfs_daemon.network.envelope import Direction
from mmcfs_daemon.proofs.questions import CheckedPlan, Proof, Question


@dataclass(frozen=True, kw_only=True)
class Reading:
    """A link as its devices report it.

    ``up`` says that it passes packets, and has its routing adjacency if it needs one. ``shut`` and
    ``drained`` have a flag for each thing that those steps change, usually one for each end. A link with
    nothing to drain has no such flags. ``settings`` is any JSON value that will help to restore the link.

    The rest is for drivers that can see more. Each is a tuple of sentences for the operator:

    used_by         What still sends traffic over the drained link, or may yet. None if that cannot be seen.
    not_forwarding  Why a link that is up and has its metric is not yet back in the forwarding plane.
    miswired        Why its two ends are not each other's neighbours.
    damage          What a shut would destroy or cut, with the remedy.
    leftovers       Signs of a sleep, with the way to mend them. They count only if the link is no sleeper.
    warnings        What the operator should know before it first sleeps.

    A proof under ECMP rests on four more. ``metrics`` has the routing metric out of each end, the source's
    first, or None where it cannot be seen. ``path_limits`` likewise has the most equal-cost paths that each
    end's router uses. ``extra_adjacencies`` has a sentence for each adjacency of those routers that is on no
    link of the topology, and is None if those cannot be seen. ``misrouting`` has one for whatever else makes
    them route otherwise than the proof assumes, such as the overload bit.

    A card has a reading too. It is ``shut`` while its power is set to off, and ``up`` once its ports can be
    enabled. Each enabled port on it is in ``used_by``, and ``damage`` says why it can never go off as it is.
    """

    up: bool
    shut: tuple[bool, ...]
    drained: tuple[bool, ...] = ()
    settings: Any = None
    used_by: tuple[str, ...] | None = None
    not_forwarding: tuple[str, ...] = ()
    miswired: tuple[str, ...] = ()
    damage: tuple[str, ...] = ()
    leftovers: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    metrics: tuple[float | None, ...] = ()
    extra_adjacencies: tuple[str, ...] | None = None
    path_limits: tuple[int | None, ...] = ()
    misrouting: tuple[str, ...] = ()

    @property
    def awake(self) -> bool:
        return self.up and not any(self.shut) and not any(self.drained)


class TimedReading(NamedTuple):
    """A reading, with the ticks and the cycle at which it was asked for."""

    reading: Reading
    at: float
    cycle: int


class TimedEnds(NamedTuple):
    """Whether the source's end is shut, and the target's. None for an end that could not be read."""

    shut: tuple[bool | None, bool | None]
    at: float
    cycle: int


class Answer(NamedTuple):
    """A driver's call has ended. Whether it had any effect shows only in a later reading."""

    step: Step
    links: frozenset[str]
    ok: bool


@dataclass(frozen=True)
class Load:
    """Telemetry. ``utilization`` is of a link's busier direction, and lacks any link without full data.

    ``rates`` are in bit/s. A direction without one counts as being as busy as its link.
    """

    at: float
    utilization: Mapping[str, float]
    down: frozenset[str] = frozenset()
    rates: Mapping[Direction, float] = field(default_factory=dict)

    def share(self, direction: Direction, capacity: float) -> float:
        rate = self.rates.get(direction)
        return self.utilization.get(direction.link, 0.0) if rate is None else rate / capacity

    def of(self, directions: Sequence[Direction], capacities: Mapping[Direction, float]) -> Floats:
        """In bit/s."""
        rates = np.array(list(map(self.rates.get, directions)), np.float64)
        for place in np.flatnonzero(np.isnan(rates)).tolist():
            rates[place] = self.share(way := directions[place], capacities[way]) * capacities[way]
        return rates


@dataclass(frozen=True, kw_only=True)
class Observations:
    """``stored`` is the newest generation of the state that is safe on disk, and at any standby."""

    readings: Mapping[str, TimedReading]
    # From drivers that see each end apart.
    ends: Mapping[str, TimedEnds] = field(default_factory=dict)
    # By the digests of their requests.
    plans: Mapping[str, CheckedPlan] = field(default_factory=dict)
    proofs: Mapping[Question, Proof] = field(default_factory=dict)
    # Why the last question got no answer.
    proof_error: str | None = None
    answers: Sequence[Answer] = ()
    load: Load | None = None
    # By span, what telemetry has kept of the time before. None while that is being read.
    history: Mapping[float, Peaks] | None = field(default_factory=dict)
    stored: int = -1
    store_error: str | None = None
    # The ticks at which we last said something that the standby has heard, and why it could not wake links.
    standby_heard: float = -math.inf
    standby_trouble: str | None = None
    mode: Mode = Mode.RUNNING
    holds: Mapping[str, Hold] = field(default_factory=dict)
    # Overdue links that the operator has taken over.
    forgotten: frozenset[str] = frozenset()
    # Why every link must wake and none may sleep, such as that the daemon is stopping.
    leaving: str | None = None
