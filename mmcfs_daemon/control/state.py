"""What the controller remembers from one cycle to the next."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from mmcfs_daemon.control.peaks import Peaks
from mmcfs_daemon.network.cards import Card
from mmcfs_daemon.network.link import Link
from mmcfs_daemon.proofs.orders import Order
from mmcfs_daemon.proofs.questions import CheckedPlan, Excess, Proof, WhatGroupsNeed

if TYPE_CHECKING:
    from mmcfs_daemon.control.observations import Load

# In place of a link's id, this counts the trips that woke them all.
EVERY_LINK = ""


class Step(StrEnum):
    """What a driver does to both ends of a link. Sleeping is the first two, and waking undoes them."""

    DRAIN = "drain"
    SHUT = "shut"
    ENABLE = "enable"
    RESTORE = "restore"


class Phase(StrEnum):
    AWAKE = "awake"
    DRAINING = "draining"
    ASLEEP = "asleep"
    WAKING = "waking"


# In the order of their codes in mmcfs_link_state.
LINK_STATES = (*Phase, "down", "unknown")


class Mode(StrEnum):
    """While paused, no more links go to sleep. ``WAKE_ALL`` also wakes those that are."""

    RUNNING = "running"
    PAUSED = "paused"
    WAKE_ALL = "wake-all"


class Cause(StrEnum):
    FAILURE = "failure"
    SURGE = "surge"
    STALE = "stale"
    MISSING = "missing"
    UNREADABLE = "unreadable"
    DRIVER = "driver"
    INTERFERENCE = "interference"
    STORAGE = "storage"
    TOPOLOGY = "topology"
    UNSAFE = "unsafe"
    PROVER = "prover"
    STANDBY = "standby"


class Doubt(NamedTuple):
    """The ``excesses`` of a surge or an unsafe failure say where, and by how much."""

    cause: Cause
    reason: str
    links: tuple[str, ...] = ()
    excesses: Sequence[Excess] = ()


@dataclass(frozen=True)
class Switched(ABC):
    """How far a link or a card has come, from being chosen to sleep until it is back as it was found.

    ``step`` is None while a link is read one last time, for the ``settings`` that restore it.
    """

    reason: str
    since: float
    # A reading counts only if it began in this cycle or later.
    cycle: int
    step: Step | None = None
    settings: Any = None
    # The generation of the state that first held this step.
    generation: int = 0
    # When the step was first read back as done.
    confirmed_at: float | None = None
    # Since when every reading has shown the drained link out of use.
    quiet_since: float | None = None
    shut_by_us: bool = False
    # The ticks and the cycle from which no shut of ours can still take effect.
    shut_settled: tuple[float, int] = (math.inf, 0)
    # The end, 0 or 1, that is enabled again while the other is not. It is no longer ours to enable.
    enabled_end: int | None = None
    read_as_shut: bool = False
    tries: int = 0
    calls_under_way: int = 0
    retry_at: float = -math.inf
    blind_retry_at: float = -math.inf
    # Until then a call that failed may still take effect.
    unsure_until: float | None = None
    wake_by: float = math.inf
    overdue: bool = False
    # Its next step waits: for its turn in the order, since it would move traffic, or for a card to come on.
    queued: bool = False
    # Why it wakes without waiting for that turn.
    out_of_turn: str = ""
    # The other host may have woken it, and someone else shut it since. It is not enabled before it is read.
    unverified: bool = False

    @property
    @abstractmethod
    def unit(self) -> Link | Card: ...

    @cached_property
    def phase(self) -> Phase:
        if self.step is None:
            return Phase.AWAKE
        if self.step in (Step.ENABLE, Step.RESTORE):
            return Phase.WAKING
        return Phase.ASLEEP if self.step is Step.SHUT and self.confirmed_at is not None else Phase.DRAINING

    @property
    def in_first_call(self) -> bool:
        """A device that is slow to commit has not failed, so no time limit of the step runs meanwhile."""
        return self.tries == 1 and self.calls_under_way > 0

    @property
    def durable(self) -> tuple[object, ...]:
        """What a restart needs to know of it, beside the link and its settings."""
        return (
            self.step,
            self.phase,
            self.shut_by_us,
            self.enabled_end,
            self.unsure_until is not None,
            self.out_of_turn,
        )


@dataclass(frozen=True, kw_only=True)
class Sleeper(Switched):
    """A link, with its ports as they were when it was chosen."""

    link: Link

    @property
    def unit(self) -> Link:
        return self.link


@dataclass(frozen=True, kw_only=True)
class CardOff(Switched):
    """A card, with the ids of the links and the other cards in it. It has nothing to drain."""

    card: Card
    contents: frozenset[str]

    @property
    def unit(self) -> Card:
        return self.card


AnySwitched = TypeVar("AnySwitched", bound=Switched)


@dataclass(frozen=True)
class HoldDown:
    """``until`` is None while the doubt lasts."""

    seconds: float
    reason: str
    until: float | None = None


@dataclass(frozen=True)
class Hold:
    """An operator's wish that links, or all those of routers, stay awake. ``who`` is their own word."""

    targets: tuple[str, ...]
    who: str
    reason: str
    since: datetime
    until: datetime | None = None


class Trips(NamedTuple):
    times: int
    last: float


@dataclass(frozen=True)
class KeptAwake:
    """``until`` is None if it lasts for as long as the link's readings give the reason."""

    reason: str
    until: float | None = None


class Trouble(NamedTuple):
    """The hops that have fallen for links that are ``down``, and those that could for ``unreliable`` ones."""

    down: frozenset[int] = frozenset()
    unreliable: frozenset[int] = frozenset()


WHOLE = Trouble()


class Absence(NamedTuple):
    """The links that prices must reckon with."""

    down: frozenset[str] = frozenset()
    unreliable: frozenset[str] = frozenset()


class Priced(NamedTuple):
    question: WhatGroupsNeed
    answer: Proof
    at: float


@dataclass(frozen=True)
class Followed:
    """What is known for following the load. None of it is stored, since telemetry keeps the history."""

    # By span, and by the routes that the loads show.
    peaks: Mapping[tuple[float, Trouble], Peaks] = field(default_factory=dict)
    # The last sample that they took, and when.
    load: "Load | None" = None
    at: float = 0.0
    is_recalling: bool = False
    prices: Mapping[Absence, Priced] = field(default_factory=dict)
    # By link, when it was sent to sleep in the last day.
    slept: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    rests_until: float | None = None


@dataclass(frozen=True)
class State:
    """``generation`` grows with every command, and every change that must survive a restart."""

    generation: int = 0
    cycle: int = 0
    mode: Mode = Mode.RUNNING
    # An earlier state was lost, so links may be off without a record. Only an operator's resume ends that.
    lost: bool = False
    sleepers: Mapping[str, Sleeper] = field(default_factory=dict)
    down: frozenset[str] = frozenset()
    kept_awake: Mapping[str, KeptAwake] = field(default_factory=dict)
    cards: Mapping[str, CardOff] = field(default_factory=dict)
    # Those whose links all sleep, and which cannot go off.
    cards_kept_on: Mapping[str, KeptAwake] = field(default_factory=dict)
    # By link or card: the signs of a sleep that has no record, and how to mend them.
    leftovers: Mapping[str, str] = field(default_factory=dict)
    hold_down: HoldDown | None = None
    # The hold-downs of single links, where doubt woke only those.
    hold_downs: Mapping[str, HoldDown] = field(default_factory=dict)
    # By id, what operators have asked for.
    holds: Mapping[str, Hold] = field(default_factory=dict)
    # By the name of its exception, the links of planned work, from when they must start waking.
    work: Mapping[str, frozenset[str]] = field(default_factory=dict)
    # By link, why one of those two keeps it awake.
    held: Mapping[str, str] = field(default_factory=dict)
    trips: Mapping[str, Trips] = field(default_factory=dict)
    # Until then, since a surge has tripped the guard, no step is taken that might do so again.
    wary_until: float | None = None
    # The proved order of which the sleepers are a beginning, and the plan that accounts for them.
    order: Order = field(default_factory=Order)
    plan: CheckedPlan | None = None
    # Since when the sleepers wait for a proof, and the failures that they wait for it on.
    unproved_since: float | None = None
    open_doubts: tuple[Doubt, ...] = ()
    next_batch: float = -math.inf
    # Telemetry lags, so for a while it is not believed about a link that has just woken.
    just_woken: Mapping[str, float] = field(default_factory=dict)
    # By link, until when the counters may not show that it has begun or ceased to carry.
    changed: Mapping[str, float] = field(default_factory=dict)
    # By link, until when it is not counted on, since it has come back from being down.
    flapped: Mapping[str, float] = field(default_factory=dict)
    # The topology's links, and for those that a reload has added, until when nothing need be known of them.
    links: Collection[str] = ()
    unseen: Mapping[str, float] = field(default_factory=dict)
    followed: Followed = field(default_factory=Followed)

    def in_phase(self, *phases: Phase) -> frozenset[str]:
        return frozenset().union(*(self._by_phase[phase] for phase in phases))

    @cached_property
    def _by_phase(self) -> dict[Phase, list[str]]:
        links: dict[Phase, list[str]] = {phase: [] for phase in Phase}
        for link, sleeper in self.sleepers.items():
            links[sleeper.phase].append(link)
        return links

    @cached_property
    def touched(self) -> frozenset[str]:
        """The links that may carry no traffic because of the controller."""
        return self.in_phase(Phase.DRAINING, Phase.ASLEEP, Phase.WAKING)

    @cached_property
    def not_waking(self) -> frozenset[str]:
        """The sleepers that are asleep, or on their way there."""
        return self.in_phase(Phase.AWAKE, Phase.DRAINING, Phase.ASLEEP)

    @cached_property
    def dark(self) -> frozenset[str]:
        """The links and cards behind a card that is off. Their ports may be gone, so they are not read."""
        return frozenset[str]().union(*(each.contents for each in self.cards.values() if not each.overdue))

    @cached_property
    def cards_off(self) -> dict[str, Card]:
        """Also those on their way there, or back."""
        return {name: each.card for name, each in self.cards.items()}

    @cached_property
    def switched(self) -> Mapping[str, Switched]:
        return {**self.sleepers, **self.cards} if self.cards else self.sleepers

    @property
    def out_of_service(self) -> frozenset[str]:
        """The links that planned work may take down at any moment."""
        return frozenset[str]().union(*self.work.values())

    @property
    def unreliable(self) -> frozenset[str]:
        return self.down.union(self.flapped, *self.work.values())

    @property
    def durable(self) -> tuple[object, ...]:
        sleepers = {name: each.durable for name, each in self.switched.items() if each.step}
        return (
            self.mode,
            sleepers,
            self.down,
            self.order.only(sleepers),
            self.hold_downs.keys(),
            self.holds,
            self.flapped.keys(),
            self.hold_down and (self.hold_down.seconds, self.hold_down.reason),
        )
