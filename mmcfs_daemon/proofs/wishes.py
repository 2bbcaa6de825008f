"""What a plan must respect beside its promise. The searches, ``verify`` and the daemon all ask here."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mmcfs_daemon.errors import quoted, unknown
from mmcfs_daemon.network.bridges import new_critical_routers, new_single_points_of_failure
from mmcfs_daemon.network.delays import delays_of
from mmcfs_daemon.network.edges import Floats, Mask, arcs_of, awake_mask, link_ids, shares_of, sum_by
from mmcfs_daemon.network.failures import failures_of
from mmcfs_daemon.network.hops import Hops
from mmcfs_daemon.network.topology import Topology, bundles_of, next_hops_of
from mmcfs_daemon.network.units import format_delay
from mmcfs_daemon.plans.plan import AddedDelay
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.plans.settings import EVERY_BUNDLE, SettingError, Settings
from mmcfs_daemon.proofs.detours import LOAD_TOLERANCE
from mmcfs_daemon.wording import counted, listed

if TYPE_CHECKING:
    from mmcfs_daemon.proofs.path_limits import Situation, Split, Splits
    from mmcfs_daemon.proofs.paths import Paths

_WHY_KEPT = {
    "keep_awake": "keep_awake names {} or one of its routers",
    "may_sleep": "may_sleep names neither {} nor both of its routers",
    "plan": "the window's own plan does not have {}",
}


class BrokenWish(NamedTuple):
    """``key`` is the wish as a config spells it."""

    key: str
    text: str


def check_combination(topology: Topology, promise: Promise, settings: Settings) -> None:
    """Refuses a wish that would mean nothing here."""
    if promise.router_failures and not (promise.survive or settings.redundant):
        cause = "router failures add to survive or redundant; ask for one of those too"
        raise SettingError(cause, "router_failures")
    has_delay = settings.max_added_delay is not None
    for key, is_asked, what in (
        ("max_added_delay", has_delay, "added delay is"),
        ("loop_free", settings.loop_free, "micro-loops are"),
        ("max_paths", settings.max_paths, "a limit on equal-cost paths is"),
    ):
        if is_asked and not promise.under_ecmp:
            raise SettingError(f"{what} about the routers' shortest paths; add routing ecmp", key)
    known = delays_of(topology)
    if has_delay and (lacking := [link.id for link in topology.links if link.id not in known]):
        remedy = "give each link one, or each router a position; mmcfs info shows what was read"
        cause = f"no delay is known for {listed(lacking, 3)}; {remedy}"
        raise SettingError(cause, "max_added_delay")


class Wishes:
    """``kept`` are the links that never sleep. ``least_members`` has a number for each of the ``bundles``."""

    def __init__(self, topology: Topology, promise: Promise, settings: Settings) -> None:
        self._topology, self._promise, self._settings = topology, promise, settings
        pinned = {link.id for link in topology.links} if promise.only is not None else set[str]()
        self._kept_by = dict.fromkeys(pinned.difference(promise.only or ()), "plan")
        self._kept_by |= settings.kept_awake(topology)
        self.kept: Mask = ~awake_mask(topology, self._kept_by)
        self.bundles, self.next_hops = bundles_of(topology), next_hops_of(topology)
        self.least_members = list(self._least_members())

    @cached_property
    def paths(self) -> Paths:
        # It loads SciPy, which the paper's promise does without.
        from mmcfs_daemon.proofs.paths import Paths

        return Paths(self._topology, self._hops)

    @cached_property
    def splits(self) -> Splits:
        from mmcfs_daemon.proofs.path_limits import Splits

        topology, promise = self._topology, self._promise
        failures = (
            failures_of(topology, self._settings.cards, promise.router_failures) if promise.survive else {}
        )
        return Splits(topology, self._hops, self.paths, failures)

    @cached_property
    def too_wide_anyway(self) -> Split | None:
        """A split beyond ``max_paths`` that needs no link asleep. Then no next hop may go down."""
        return self._too_wide(self.splits.of_full_network()) if self._limits_paths else None

    def too_wide(self, situations: Iterable[Situation]) -> str | None:
        """Why no proof may rest on all of these, if so."""
        split = self._too_wide(self.splits.relied_on(situations)) if self._limits_paths else None
        return split and f"{split}, more than the {self._settings.max_paths} of max_paths"

    def _too_wide(self, widest_first: Sequence[Split]) -> Split | None:
        return next((each for each in widest_first if each.paths > (self._settings.max_paths or 0)), None)

    @cached_property
    def _limits_paths(self) -> bool:
        most = self._settings.max_paths
        return self._promise.under_ecmp and most is not None and most < self.splits.most_possible

    @property
    def are_about_paths(self) -> bool:
        settings = self._settings
        has_limit = settings.max_added_delay is not None or self._limits_paths
        return self._promise.under_ecmp and (settings.loop_free or has_limit)

    def broken_by(self, asleep: Collection[str]) -> Iterator[BrokenWish]:
        """These hold for any part of the links if they hold for all."""
        topology, settings, awake = self._topology, self._settings, awake_mask(self._topology, asleep)
        for link in link_ids(topology, self.kept & ~awake):
            key = self._kept_by[link]
            yield BrokenWish(key, f"{_WHY_KEPT[key].format(link)}, so it may not sleep")
        for links, min_links in self.next_hops:
            if min_links > 1 and awake[links].sum() < min_links:
                group = f"the group of {topology.links[links[0]].id}"
                yield BrokenWish("min_links", f"{group} goes down whole with fewer than {min_links} members")
        for links, least in zip(self.bundles, self.least_members, strict=True):
            if least and awake[links].sum() < least:
                bundle = f"the bundle of {topology.links[links[0]].id}"
                yield BrokenWish("min_members", f"{bundle} is to keep {counted(least, 'member')} awake")
        if settings.members_only:
            yield from (BrokenWish("members_only", text) for text in self._beyond_members(awake))
        if settings.redundant and (links_at_risk := new_single_points_of_failure(topology, asleep)):
            text = (
                f"the plan is marked redundant, but makes single points of failure of {listed(links_at_risk)}"
            )
            yield BrokenWish("redundant", text)
        if self._promise.router_failures and (routers := new_critical_routers(topology, asleep)):
            text = (
                f"the loss of {'any of ' * (len(routers) > 1)}{listed(routers)} would cut other routers apart"
            )
            yield BrokenWish("router_failures", text)

    def added_delay(self, asleep: Collection[str]) -> AddedDelay | None:
        """Of the pair that suffers most. None unless every link has a delay."""
        return self.paths.added_delay(awake_mask(self._topology, ()), awake_mask(self._topology, asleep))

    def broken_by_steps(self, order: Sequence[str]) -> Iterator[BrokenWish]:
        everything = np.ones(len(self._topology.links), np.bool_)
        for step, link in enumerate(order if self.are_about_paths else ()):
            yield from self.broken_by_step(everything, order[:step], link)

    def broken_by_step(self, up: Mask, asleep: Collection[str], link: str) -> Iterator[BrokenWish]:
        """As one more link goes to sleep, or wakes again. Only the links that are ``up`` count."""
        if not self.are_about_paths:
            return
        from mmcfs_daemon.proofs.paths import DELAY_TOLERANCE

        if text := self.too_wide(self.splits.new_at_step(up, asleep, link)) if self._limits_paths else None:
            yield BrokenWish("max_paths", text)
        before, after = (up & awake_mask(self._topology, each) for each in (asleep, [*asleep, link]))
        if ((self._hops.members(before) > 0) == (self._hops.members(after) > 0)).all():
            return
        if self._settings.loop_free and (loop := self.paths.micro_loop(before, after)):
            circling = f"traffic for {loop.target} can loop among {listed(loop.routers, 4)}"
            yield BrokenWish("loop_free", f"while {link} is switched, {circling}")
        most = self._settings.max_added_delay
        worst = None if most is None else self.paths.added_delay(up, after)
        if most is not None and worst and worst.added > most + DELAY_TOLERANCE:
            longer = f"takes {format_delay(worst.added)} longer, above the {format_delay(most)} allowed"
            text = f"once {link} sleeps, the way from {worst.source} to {worst.target} {longer}"
            yield BrokenWish("max_added_delay", text)

    @cached_property
    def _hops(self) -> Hops:
        return Hops.of(self._topology)

    def _beyond_members(self, awake: Mask) -> Iterator[str]:
        """A bundle must go on carrying all its own traffic, and under ECMP draw just as much."""
        topology, arcs = self._topology, arcs_of(self._topology)
        bundles, bundle = arcs.bundled()
        promised = self._shares * arcs.capacity
        limit = np.maximum(promised, self._settings.max_utilization * arcs.capacity) * awake[arcs.link]
        held, needed = (sum_by(bundle, each, len(bundles)) for each in (limit, promised))
        is_short = (needed > held * (1 + LOAD_TOLERANCE))[bundle] & ~awake[arcs.link]
        if last := link_ids(topology, arcs.link[is_short & (held == 0)[bundle]]):
            yield f"only members may sleep, and no parallel link stays awake beside {listed(last, 3)}"
        elif short := link_ids(topology, arcs.link[is_short]):
            yield f"only members may sleep, and the other members cannot carry what {listed(short, 3)} did"
        elif self._promise.under_ecmp and (
            moving := link_ids(topology, arcs.link[self._moves_traffic(awake)])
        ):
            yield f"only members may sleep, and without {listed(moving, 3)} traffic moves to other routers"

    def _moves_traffic(self, awake: Mask) -> Mask:
        """For each arc. A hop may go if it is unused, or leaves an equal one that ties with no other."""
        hops, everything = self._hops, np.ones(len(awake), np.bool_)
        present = hops.members(awake) > 0
        leaves_an_equal = (np.bincount(hops.parallel, present) > 0)[hops.parallel]
        matters = self.paths.in_use(everything) & (self.paths.tied(everything) | ~leaves_an_equal)
        moves: Mask = (matters & ~present)[hops.of_arc]
        return moves

    @cached_property
    def _shares(self) -> Floats:
        return shares_of(self._topology, self._promise.envelope)

    def _least_members(self) -> Iterator[int]:
        ids, asked = [link.id for link in self._topology.links], dict(self._settings.min_members)
        everywhere = asked.pop(EVERY_BUNDLE, 0)
        for link in asked.keys() - ids:
            raise SettingError(unknown("link", link, ids), "min_members")
        for links in self.bundles:
            counts = [asked[ids[link]] for link in links if ids[link] in asked]
            if max(counts, default=0) > len(links):
                has = f"has {counted(len(links), 'member')}, fewer than {max(counts)}"
                raise SettingError(f"the bundle of {quoted(ids[links[0]])} {has}", "min_members")
            yield max(counts, default=min(everywhere, len(links)) if len(links) > 1 else 0)
