"""What the config tells the controller. All durations are in seconds."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property, lru_cache, partial
from itertools import chain
from typing import NamedTuple

from mmcfs_daemon.control.schedule import ANY_TRAFFIC, Schedule
from mmcfs_daemon.network.cards import Card, CardLayout
from mmcfs_daemon.network.envelope import ALLOWANCE, Direction, Envelope, capacities_of
from mmcfs_daemon.network.link import Link, ports_of
from mmcfs_daemon.network.patterns import links_named
from mmcfs_daemon.network.positions import Position
from mmcfs_daemon.network.power import watts_saved
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.plan import Plan
from mmcfs_daemon.plans.promise import Promise, promise_with
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.plans.settings import Settings
from mmcfs_daemon.proofs.groups import Bounds, Groups
from mmcfs_daemon.proofs.orders import groups_of

# For the two calls and the two readings that a wake takes, beside the link's own time.
_WAKE_MARGIN = 10.0


@dataclass(frozen=True)
class Switching:
    """``timeout`` is how long a step may stay unconfirmed. A ``batch_size`` of None has no limit.

    A drained link must be out of use for ``drain_time``, or ``blind_drain_time`` if its driver cannot see its
    use. Telemetry can then still object, if ``moves_traffic`` says that a drain is real.

    Links that wake in an order get their metrics back one by one, and ``restore_time`` is allowed for each.
    With ``wakes_in_one_step``, the driver cannot enable a link without restoring it.
    With ``cards_off``, a card goes off once its links sleep. ``card_wake_time`` is for one without its own.
    """

    drain_time: float = 0.0
    wake_time: float = 0.0
    timeout: float = 60.0
    batch_size: int | None = None
    batch_interval: float = 0.0
    blind_drain_time: float = 0.0
    drain_timeout: float = 600.0
    moves_traffic: bool = False
    restore_time: float = 0.0
    wakes_in_one_step: bool = False
    cards_off: bool = False
    card_wake_time: float = 0.0

    @property
    def longest_drain_time(self) -> float:
        return max(self.drain_time, self.blind_drain_time)

    def wake_time_of(self, unit: Link | Card) -> float:
        if unit.wake_time is not None:
            return unit.wake_time
        return self.card_wake_time if isinstance(unit, Card) else self.wake_time

    def lead(self, unit: Link | Card) -> float:
        """How long before it is needed its waking starts."""
        seconds = self.wake_time_of(unit)
        return seconds + _WAKE_MARGIN if seconds else 0.0


@dataclass(frozen=True)
class Guard:
    """Without ``measured`` there is no telemetry, and only what the driver reads can trip it.

    In a dry run it never ``sees_sleep``: the counters go on showing every link awake. Without ``wake``, doubt
    wakes all links, and in a window that follows the load only those needed.
    """

    measured: bool = False
    limit: float = 0.8
    max_age: float = 90.0
    hold_down: float = 900.0
    wake: str | None = None
    sees_sleep: bool = True


class PlannedWork(NamedTuple):
    """An exception, in which these links may be out of service."""

    name: str
    start: datetime
    end: datetime
    links: frozenset[str]


class PlanKey(NamedTuple):
    """A plan is for one promise, on the whole network, with some links kept awake."""

    promise: Promise
    kept_awake: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Rules:
    schedule: Schedule
    links: Mapping[str, Link]
    switching: Switching = Switching()
    guard: Guard = Guard()
    call_timeout: float = 10.0
    poll_interval: float = 10.0
    # How long a device that answers may take over one change.
    commit_timeout: float = 0.0
    directed: bool = False
    nodes: tuple[str, ...] = ()
    settings: Settings = field(default_factory=Settings)
    positions: Mapping[str, Position] = field(default_factory=dict)
    # The windows' own plans, where they serve as they are.
    pinned: Mapping[Promise, Plan] = field(default_factory=dict)
    # Devices outside the region in which links may sleep, which the driver does not contact.
    unmanaged: frozenset[str] = frozenset()
    work: tuple[PlannedWork, ...] = ()
    # With a standby: for how long the daemon may be silent before that wakes every link.
    lease: float | None = None
    has_weights: bool = False

    @cached_property
    def topology(self) -> Topology:
        return Topology(
            self.links.values(),
            nodes=self.nodes,
            directed=self.directed,
            positions=self.positions,
            has_weights=self.has_weights,
        )

    @cached_property
    def never_asleep(self) -> dict[str, str]:
        """The links that the config keeps awake, each with its key."""
        return self.settings.kept_awake(self.topology)

    @cached_property
    def links_named(self) -> Callable[[tuple[str, ...]], frozenset[str]]:
        return lru_cache(256)(partial(links_named, self.topology))

    @cached_property
    def links_to_read(self) -> Mapping[str, Link]:
        """Those with a managed end. Any other end has no interface here, so the driver leaves it alone."""
        managed = {}
        for name, link in self.links.items():
            source, target = (port.device not in self.unmanaged for port in ports_of(link))
            if source and target:
                managed[name] = link
            elif source or target:
                managed[name] = (
                    replace(link, target_interface=None) if source else replace(link, source_interface=None)
                )
        return managed

    @cached_property
    def layout(self) -> CardLayout:
        return CardLayout(self.links.values(), self.settings.cards)

    @cached_property
    def cards_to_switch(self) -> dict[str, Card]:
        listed = self.layout.listed if self.switching.cards_off else {}
        return {
            name: card
            for name, card in listed.items()
            if name in self.layout.links_on and card.device not in self.unmanaged
        }

    def card_lead(self, link: str, off: Mapping[str, Card]) -> float:
        """How long these cards keep the link waiting. A parent comes on before its child."""
        ends = (filter(None, map(off.get, chain)) for chain in self.layout.chains_of(link))
        return max((sum(map(self.switching.lead, cards)) for cards in ends), default=0.0)

    @cached_property
    def card_leads(self) -> dict[str, float]:
        """By link, the longest that it can be kept waiting."""
        cards = self.cards_to_switch
        return {link: self.card_lead(link, cards) for name in cards for link in self.layout.links_on[name]}

    @cached_property
    def capacities(self) -> dict[Direction, float]:
        return capacities_of(self.topology)

    @cached_property
    def group_of(self) -> dict[str, frozenset[str]]:
        """For each member of a link aggregation group, all its members."""
        return {link: group for group in groups_of(self.topology) for link in group}

    def falls_without(self, link: str, off: Collection[str]) -> bool:
        """Whether this link's group is down once these are off. So it is for a link that has no group."""
        group = self.group_of.get(link, ())
        return len(set(group).difference(off)) < max(
            (self.links[each].min_links or 1 for each in group), default=1
        )

    @cached_property
    def groups(self) -> Groups:
        return Groups(self.topology)

    @cached_property
    def members_to_sleep(self) -> list[str]:
        """For following the load. The last of a group sleep first, as in a plan, unless others save more."""
        members = frozenset[str]().union(*self.groups.with_spares)
        links = [link for link in reversed(self.topology.links) if link.id in members]
        if self.settings.objective == "power":
            links.sort(key=lambda link: -watts_saved(link, self.settings.optics_off))
        # All groups favour the same cards, so that those empty as the load falls.
        on_cards = (sorted(self.layout.links_on[name]) for name in self.cards_to_empty)
        return list(dict.fromkeys([*chain.from_iterable(on_cards), *(link.id for link in links)]))

    @cached_property
    def cards_to_empty(self) -> dict[str, float]:
        """Those that following the load could empty, with their watts. The most for each link come first."""
        layout, members = self.layout, frozenset[str]().union(*self.groups.with_spares)
        emptied = layout.emptied_by(members.difference(self.never_asleep))
        watts = {name: layout.listed[name].watts for name in emptied}
        return dict(sorted(watts.items(), key=lambda each: -each[1] / len(layout.links_on[each[0]])))

    @property
    def member_limit(self) -> float:
        """How far a group's envelope may fill its members, which must not trip the guard."""
        return min(self.settings.max_utilization, self.guard.limit)

    @cached_property
    def own_loads(self) -> Bounds:
        """With ``survive``, the prices of failures tell which groups need a spare."""
        return self.groups.own_loads(self.member_limit, self.settings.redundant and not self.schedule.survive)

    @cached_property
    def least_members(self) -> dict[frozenset[str], int]:
        """For each bundle that ``min_members`` is about."""
        # Imported here, so that waking without a daemon loads no NetworkX.
        from mmcfs_daemon.proofs.wishes import Wishes

        wishes = Wishes(self.topology, Promise(ANY_TRAFFIC), self.settings)
        bundles = (frozenset(self.topology.links[each].id for each in links) for links in wishes.bundles)
        return {links: least for links, least in zip(bundles, wishes.least_members, strict=True) if least}

    @cached_property
    def request_for_prices(self) -> tuple[str, Request]:
        """After its grounds. One serves all windows that follow the load."""
        request = self.request(PlanKey(promise_with(Envelope(ALLOWANCE), self.schedule)), ())[1]
        # Loads and prices go by the places of hops, which depend on the order of the topology's rows.
        return f"{request.grounds()} {self.groups.names}", request

    @cached_property
    def strongest_first(self) -> list[Promise]:
        """The windows' own promises, by how much traffic they cover."""
        planned = (window for window in self.schedule.windows if not window.follows)
        own = dict.fromkeys(map(self.schedule.promise_of, planned))
        return sorted(
            own,
            key=lambda promise: (
                -sum(promise.envelope.share(*each) * each[1] for each in self.capacities.items())
            ),
        )

    @cached_property
    def grounds(self) -> dict[Promise, str]:
        """For each promise, what a proof of it rests on."""
        return {
            promise: self.request(PlanKey(promise), ())[1].grounds() for promise in self.schedule.promises
        }

    @cached_property
    def request(self) -> Callable[[PlanKey, tuple[str, ...]], tuple[str, Request]]:
        """For a key and the order that its plan should begin with: the request, after its digest."""
        topology, settings = self.topology, self.settings

        @lru_cache(256)
        def request(key: PlanKey, begin_with: tuple[str, ...]) -> tuple[str, Request]:
            kept = (*settings.keep_awake, *sorted(key.kept_awake.difference(settings.keep_awake)))
            previous = begin_with or (key.promise.under_ecmp and key.promise.only) or settings.previous
            made = Request(
                topology,
                key.promise,
                replace(settings, keep_awake=kept, previous=previous),
                pinned=None if key.kept_awake else self.pinned.get(key.promise),
            )
            return made.digest(), made

        return request

    @property
    def reading_max_age(self) -> float:
        """Allows for one missed round, while another device makes each round as slow as it can be."""
        return 3 * (self.call_timeout + self.poll_interval)

    @property
    def late_effect(self) -> float:
        """How long after a failed call the device may still carry it out."""
        return max(2 * self.call_timeout, self.commit_timeout)
