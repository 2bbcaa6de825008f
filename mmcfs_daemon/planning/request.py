"""Everything that a plan depends on."""

import hashlib
import json
from dataclasses import asdict, dataclass, replace

from mmcfs_daemon.network.topology import Topology, bundles_of
from mmcfs_daemon.planning.promise import Promise
from mmcfs_daemon.planning.settings import EVERY_BUNDLE, Settings, members_by_bundle


@dataclass(frozen=True)
class Request:
    topology: Topology
    promise: Promise
    settings: Settings

    def without(self, down: frozenset[str]) -> "Request":
        """The same wishes, as far as they can hold, for the network that remains."""
        topology, settings = self.topology, self.settings
        if not down:
            return self
        left = [link for link in topology.links if link.id not in down]
        settings = replace(
            settings,
            keep_awake=tuple(link for link in settings.keep_awake if link not in down),
            min_members=members_by_bundle(self._least_members_without(down)),
            previous=settings.previous and tuple(link for link in settings.previous if link not in down),
        )
        remaining = Topology(
            left, nodes=topology.nodes, directed=topology.directed, has_weights=topology.has_weights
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
        """Of what a plan depends on: not row order, default settings, or what its promise ignores."""
        links = sorted(
            (link.id, link.source, link.target, link.capacity, link.reverse_capacity)
            for link in self.topology.links
        )
        defaults = asdict(Settings())
        chosen = {name: value for name, value in asdict(self.settings).items() if value != defaults[name]}
        if self.settings.objective == "power":
            chosen["watts"] = {link.id: link.watts for link in self.topology.links}
        if self.promise.envelope.rates:
            chosen["envelope"] = self.promise.envelope.rates
        if self.promise.under_ecmp:
            chosen["ecmp"] = {
                link.id: (link.weight, link.reverse_weight, link.lag) for link in self.topology.links
            }
        if self.promise.survive:
            chosen["risks"] = {link.id: link.risks for link in self.topology.links}
        inputs = json.dumps(
            [links, self.topology.directed, self.promise.envelope.alpha, chosen], sort_keys=True
        )
        return hashlib.sha256(inputs.encode()).hexdigest()[:32]
