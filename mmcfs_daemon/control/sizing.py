"""The plan of a window that follows the load: as many members of each group as its envelope leaves over."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.control.schedule import Schedule
from mmcfs_daemon.control.state import WHOLE, Absence, State, Trouble
from mmcfs_daemon.network.edges import Floats, awake_mask, shares_of
from mmcfs_daemon.network.envelope import ALLOWANCE, Envelope, with_margin
from mmcfs_daemon.network.units import format_rate
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.proofs.groups import ANY_MEMBER, Bounds, Groups, Members, Need, sleepers_within
from mmcfs_daemon.proofs.orders import NONE, Order
from mmcfs_daemon.proofs.questions import CheckedPlan
from mmcfs_daemon.wording import counted, duration, listed

# In any 24 hours, to spare the optics.
MOST_SLEEPS = 3


class Wait(NamedTuple):
    """Why nothing more goes to sleep for now."""

    kind: str
    reason: str


@dataclass(frozen=True, eq=False, kw_only=True)
class SizedPlan(CheckedPlan):
    """Any part of it is safe for the ``loads``, which are the envelope of each hop, as routes are now.

    ``least`` has the count for each set of members, and ``needs`` the loads and failures that ask for those.
    """

    groups: Groups
    loads: Floats
    least: Mapping[Members, int]
    needs: Mapping[Members, Need]
    unseen: Floats
    not_counted_on: frozenset[str]
    is_proved_without: bool
    wait: Wait | None

    @property
    def unreliable(self) -> frozenset[str]:
        return self.not_counted_on if self.is_proved_without else NONE

    @property
    def alpha(self) -> float:
        """The largest whose promise is a part of this one's."""
        return float((self.loads / self.groups.most_counted).min())

    @property
    def rates(self) -> Floats:
        """The envelope of each direction: its even share of its hop's."""
        rates: Floats = (self.loads / self.groups.size)[self.groups.hops.of_arc]
        return rates

    def why_awake(self, group: Members) -> str:
        """What asks for the members that it does not let sleep."""
        off = self.order.asleep | self.not_counted_on
        tight = [each for each in self._sets_in[group] if len(each - off) <= self.least[each]]
        if not tight:
            return "the config, a hold-down or the limit on switching keeps the others awake"
        members = max(tight, key=lambda each: self.least[each] - len(each - off))
        need, lost = self.needs.get(members), sorted(group & self.not_counted_on)
        if need is None or need.least < self.least[members]:
            return "planning.min_members asks for them"
        return self._reason(need) + f", without {listed(lost, 2)}" * bool(lost)

    def why_woken(self, link: str) -> str | None:
        group = next((group for group in self.groups.with_spares if link in group), None)
        if group is None or self.obstacle:
            return None
        needed = (
            f"{len(group - self.order.asleep - self.not_counted_on)} of its {counted(len(group), 'member')}"
        )
        return f"group {self.groups.name_of(group)[-1]} needs {needed}: {self.why_awake(group)}"

    @cached_property
    def _sets_in(self) -> dict[Members, list[Members]]:
        group_of = {link: group for group in self.groups.with_spares for link in group}
        sets: dict[Members, list[Members]] = {group: [] for group in self.groups.with_spares}
        for members in self.least:
            for group in {group_of[link] for link in members if link in group_of}:
                sets[group].append(members)
        return sets

    def _reason(self, need: Need) -> str:
        row = need.row
        source, target, _ = self.groups.names[row.hop]
        load = f"{format_rate(float(f'{need.load:.3g}'))} from {source} to {target}"
        if self.unseen[row.hop]:
            return f"its loads have yet to be seen for {duration(self.unseen[row.hop])}"
        if row.failure == ANY_MEMBER:
            return f"the loss of a member must leave room for {load}" if need.load else "one is a spare"
        if row.failure:
            return f"the loss of {row.failure} could bring {load}"
        return f"its envelope is {load}"


def alpha_promised(schedule: Schedule, state: State, wall: datetime) -> float:
    """While following the load, that of the envelope which the awake members are sized for."""
    if (window := schedule.window_at(wall)) and window.follows:
        return (
            state.plan.alpha if isinstance(state.plan, SizedPlan) else window.alpha if state.touched else 1.0
        )
    return schedule.alpha_at(wall)


def trouble_of(state: State, rules: Rules) -> Trouble:
    return Trouble(rules.groups.fallen(state.down), rules.groups.fallen(state.unreliable))


def absence_of(state: State, rules: Rules) -> Absence:
    """A member of a group that has others to spare changes no price."""
    unreliable = rules.groups.near_falling(state.unreliable.intersection(rules.links))
    return Absence(state.down & unreliable, unreliable)


def sized_plan(promise: Promise, state: State, barred: frozenset[str], rules: Rules) -> SizedPlan:
    """It keeps to the members that sleep already."""
    assert promise.follows
    groups, followed, span = rules.groups, state.followed, promise.follows.span
    down, unreliable = (each.intersection(rules.links) for each in (state.down, state.unreliable))
    trouble = trouble_of(state, rules)
    unseen = followed.peaks[span, WHOLE].unseen * (not followed.is_recalling)
    # Of a hop that has not been seen for a span, any load must be expected.
    whole = np.where(unseen > 0, groups.capacity, _envelope(promise, state, WHOLE, rules))
    lately = whole if trouble == WHOLE else _envelope(promise, state, trouble, rules)
    usual, present = (followed.prices.get(key) for key in (Absence(), absence_of(state, rules)))
    troubled = (
        _envelope(promise, state, each, rules)
        for its, each in followed.peaks
        if its == span and each != WHOLE
    )
    sources = [(rules.own_loads, np.max([whole, *troubled], axis=0)), (usual and usual.answer, whole)]
    if present and present is not usual:
        sources.append((present.answer, lately))
    needs: dict[Members, Need] = {}
    for bounds, loads in sources:
        for members, need in (bounds.needs(loads, unreliable) if isinstance(bounds, Bounds) else {}).items():
            if members not in needs or need.least > needs[members].least:
                needs[members] = need
    least = {members: need.least for members, need in needs.items()}
    least |= {bundle: max(count, least.get(bundle, 0)) for bundle, count in rules.least_members.items()}
    obstacle = present.answer.obstacle if present and isinstance(present.answer, CheckedPlan) else ""
    staying, further = ([], []) if obstacle else _candidates(promise, state, barred, rules)
    asleep = sleepers_within(least, staying + further, unreliable)
    if rules.cards_to_empty and asleep != staying:
        asleep = sleepers_within(least, _whole_cards_first(staying, further, asleep, rules), unreliable)
    is_priced = bool(usual and present) or not promise.survive
    is_measured = trouble == WHOLE or followed.peaks[span, trouble].has_samples
    loads = lately if trouble.down and is_measured else whole
    retention, worst = _figures(groups, loads, frozenset(asleep), down)
    return SizedPlan(
        promise=promise,
        grounds=rules.grounds[promise],
        order=Order(tuple(asleep), frozenset(asleep)),
        retention=retention,
        worst={"detours": worst, "ecmp": worst},
        obstacle=obstacle,
        groups=groups,
        loads=loads,
        least=least,
        needs=needs,
        unseen=unseen,
        not_counted_on=unreliable,
        is_proved_without=is_priced and is_measured,
        wait=_wait(state, unseen[groups.has_spares], span, is_priced, is_measured),
    )


def _envelope(promise: Promise, state: State, trouble: Trouble, rules: Rules) -> Floats:
    """For each hop. Another window or an exception may raise it."""
    assert promise.follows
    groups, (span, margin) = rules.groups, promise.follows
    followed = with_margin(state.followed.peaks[span, trouble].peak, groups.capacity, margin)
    if promise.envelope == Envelope(ALLOWANCE):
        return followed
    raised = groups.sum(shares_of(rules.topology, promise.envelope) * groups.hops.arcs.capacity)
    return np.maximum(followed, raised)


def _candidates(
    promise: Promise, state: State, barred: frozenset[str], rules: Rules
) -> tuple[list[str], list[str]]:
    """Those that sleep, and the others. None may sleep in the place of one that the guard has woken."""
    held = NONE.union(*(rules.group_of.get(link, NONE) for link in state.hold_downs))
    worn = (link for link, times in state.followed.slept.items() if len(times) >= MOST_SLEEPS)
    allowed = set(rules.members_to_sleep if promise.only is None else promise.only) - barred
    staying = allowed & state.not_waking
    further = allowed.difference(staying, held, worn)
    ranked = rules.members_to_sleep
    return [link for link in ranked if link in staying], [link for link in ranked if link in further]


def _whole_cards_first(staying: list[str], further: list[str], asleep: list[str], rules: Rules) -> list[str]:
    """The candidates in a better order, which sleeps about as many of each group as ``asleep`` has.

    It takes card after card: the one with the most watts for the share of the groups' room that it uses.
    """
    group_of, links_on = rules.group_of, rules.layout.links_on
    room, taken = Counter(group_of[link] for link in asleep), dict[str, None]()

    def take(links: Iterable[str]) -> None:
        for link in links:
            if link not in taken and room[group_of[link]]:
                taken[link] = None
                room[group_of[link]] -= 1

    def cost(card: str) -> float:
        needs = Counter(group_of[link] for link in links_on[card] if link not in taken)
        return sum(
            count / room[group] if count <= room[group] else math.inf for group, count in needs.items()
        )

    for candidates in (staying, further):
        within = {*taken, *candidates}
        cards = [card for card in rules.cards_to_empty if links_on[card] <= within]
        while costs := {card: each for card in cards if 0 < (each := cost(card)) < math.inf}:
            cards = list(costs)
            take(sorted(links_on[max(cards, key=lambda card: rules.cards_to_empty[card] / costs[card])]))
        take(candidates)
    return list(dict.fromkeys([*taken, *staying, *further]))


def _figures(
    groups: Groups, loads: Floats, asleep: frozenset[str], down: frozenset[str]
) -> tuple[float, float]:
    """The share of any traffic that the awake members keep, and the most that the loads fill a link."""
    room, whole = (
        groups.hops.most_within(groups.hops.arcs.capacity, awake_mask(groups.topology, off))
        for off in (asleep | down, down)
    )
    up = groups.sum(groups.hops.arcs.capacity * awake_mask(groups.topology, down)[groups.hops.arcs.link])
    thinned, standing = room != whole, room > 0
    retention = (room[thinned] / up[thinned]).min(initial=1.0)
    return float(retention), float((loads[standing] / room[standing]).max(initial=0.0))


def _wait(state: State, unseen: Floats, span: float, is_priced: bool, is_measured: bool) -> Wait | None:
    followed = state.followed
    if followed.is_recalling:
        return Wait("proving", f"reads the loads of the last {duration(span)} from Prometheus")
    if unseen.all():
        more = duration(unseen.min()) + ", with every link up" * bool(state.down)
        return Wait(
            "watching", f"has no history of the last {duration(span)}, and watches for another {more}"
        )
    if not is_measured:
        return Wait("proving", "waits for the counters to show the new routes")
    if not is_priced:
        return Wait("proving", "waits for the prices of failures, before more links sleep")
    if followed.rests_until is not None:
        return Wait("resting", "keeps to the links that slept before the restart, for now")
    return None
