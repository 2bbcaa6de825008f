"""Everything that a plan depends on."""

import hashlib
import json
from dataclasses import dataclass, field, fields, replace
from operator import attrgetter

from mmcfs_daemon.network.cards import cards_of
from mmcfs_daemon.network.delays import delays_of
from mmcfs_daemon.network.failures import risks_by_link
from mmcfs_daemon.network.link import CARD_FIELDS, PORT_FIELDS, Link
from mmcfs_daemon.network.topology import Topology, bundles_of, next_hops_of, with_fallen_groups
from mmcfs_daemon.plans.plan import Plan
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.plans.settings import EVERY_BUNDLE, Settings, members_by_bundle

_CABLE = ("id", "source", "target", "capacity", "reverse_capacity")
_OF_THE_SEARCH = (
    "method",
    "time_limit",
    "seed",
    "keep_awake",
    "may_sleep",
    "objective",
    "previous",
    "switch_cost",
    "solver",
)
# Of a link. Each counts only where a plan reads it, if any does.
_KNOWN = ("watts", "optic_watts", "wake_time", "weight", "reverse_weight", "lag", "risks", *CARD_FIELDS)


@dataclass(frozen=True)
class Request:
    topology: Topology
    promise: Promise
    settings: Settings
    # Links that sleep now, in their order. A search starts from them, but any plan answers the request.
    near: tuple[str, ...] = field(default=(), compare=False)
    # A window's own plan, checked against this very request. It needs no search.
    pinned: Plan | None = field(default=None, compare=False, repr=False)

    @property
    def settings_to_search_with(self) -> Settings:
        if not self.near or self.settings.method == "rounding":
            return self.settings
        return replace(
            self.settings, previous=tuple(dict.fromkeys((*(self.settings.previous or ()), *self.near)))
        )

    def grounds(self) -> str:
        """A digest of what a proof rests on: not how it was searched for, or which links must stay awake."""
        search = {name: getattr(Settings(), name) for name in _OF_THE_SEARCH}
        return replace(self, settings=replace(self.settings, **search)).digest()

    def without(self, down: frozenset[str]) -> "Request":
        """The same wishes, as far as they can hold, for the network that remains."""
        topology, settings = self.topology, self.settings
        if not down:
            return self
        down, kept = with_fallen_groups(topology, down), settings.kept_awake(topology)
        # The member that gave its group's min_links may be one of those that are down.
        least = {each: hop.min_links for hop in next_hops_of(topology) for each in hop.links}
        left = [
            replace(link, min_links=least[index]) if least[index] > 1 else link
            for index, link in enumerate(topology.links)
            if link.id not in down
        ]
        settings = replace(
            settings,
            keep_awake=tuple(link for link in kept if link not in down),
            may_sleep=None,
            min_members=members_by_bundle(self._least_members_without(down)),
            previous=settings.previous and tuple(link for link in settings.previous if link not in down),
        )
        remaining = Topology(
            left,
            nodes=topology.nodes,
            directed=topology.directed,
            positions=topology.positions,
            has_weights=topology.has_weights,
        )
        return Request(
            remaining, replace(self.promise, envelope=self.promise.envelope.without(down)), settings
        )

    def _least_members_without(self, down: frozenset[str]) -> dict[str, int]:
        """What is left of a bundle is still one, even if that is a single link."""
        asked = dict(self.settings.min_members)
        least = {EVERY_BUNDLE: asked.pop(EVERY_BUNDLE)} if EVERY_BUNDLE in asked else {}
        everywhere = least.get(EVERY_BUNDLE, 0)
        for bundle in bundles_of(self.topology):
            members = [self.topology.links[index].id for index in bundle]
            left = [link for link in members if link not in down]
            named = [asked[link] for link in members if link in asked]
            if left and (named or (everywhere and left != members)):
                least[left[0]] = min(max(named, default=everywhere), len(left))
        return least

    def digest(self) -> str:
        """Of what a plan depends on: not row order, defaults, or the fields that are known to be ignored.

        A new field of a link, the promise or the settings counts without being named here. Stored plans are
        found by this, so what the older fields add to it must stay as it is.
        """
        links, promise, settings = self.topology.links, self.promise, self.settings
        chosen = _changed(settings, "cards", "optics_off") | _changed(
            promise, "envelope", "routing", "survive"
        )
        by_power = settings.objective == "power"
        for name, is_read, values in (
            ("watts", by_power, attrgetter("watts")),
            ("optics", by_power and settings.optics_off, attrgetter("optic_watts")),
            ("ports", by_power and settings.cards, cards_of),
            ("ecmp", promise.under_ecmp, attrgetter("weight", "reverse_weight", "lag")),
            ("risks", promise.survive, attrgetter("risks")),
        ):
            if is_read:
                chosen[name] = {link.id: values(link) for link in links}
        if by_power and settings.cards:
            chosen["cards"] = {card.id: (card.watts, card.parent) for card in settings.cards}
        if promise.survive and any(map(cards_of, links)):
            chosen["risks"] = risks_by_link(self.topology, settings.cards)
        known = (*_CABLE, *_KNOWN, *PORT_FIELDS)
        chosen |= {f"link {link.id}": more for link in links if (more := _changed(link, *known))}
        if settings.max_added_delay is not None:
            chosen["delays"] = delays_of(self.topology)
        if promise.envelope.rates:
            chosen["envelope"] = promise.envelope.rates
        inputs = [
            sorted(map(attrgetter(*_CABLE), links)),
            self.topology.directed,
            promise.envelope.alpha,
            chosen,
        ]
        return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:32]


def _changed(value: Link | Promise | Settings, *without: str) -> dict[str, object]:
    """The fields that differ from their defaults."""
    return {
        each.name: getattr(value, each.name)
        for each in fields(value)
        if each.name not in without and getattr(value, each.name) != each.default
    }
