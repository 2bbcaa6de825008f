"""Whether the promise still holds after one link is switched. These are the kernel's entry points."""

from typing import NamedTuple

import numpy as np

from mmcfs_daemon.network.edges import Floats, Ints, Mask
from mmcfs_daemon.planning.ecmp.paths import (
    PathLimits,
    has_paths,
    has_ways_round_routers,
    paths_are_within,
    remember_paths,
    splits_too_widely,
)
from mmcfs_daemon.planning.ecmp.routes import (
    TOUCHED,
    UNREACHABLE,
    WORK,
    HopGraph,
    Routes,
    crossing,
    forget_changes,
    mend,
    touch,
    touch_downstream,
)
from mmcfs_daemon.planning.ecmp.simplex import COLUMNS, EFFORT, UNPAID, Program, Usage, paid, solve

NO_FAILURE = -1
# Room for the simplex's hair, and well within what the proof's check allows.
TOLERANCE = 3e-10
# Places in ``Links.counts``.
PATHS_NEEDED, ROUTERS_MAY_FAIL, CUTS, STALLS, MOST_PATHS = range(5)


class Links(NamedTuple):
    """Each link has one or two ``arcs``, with -1 for none. ``off`` counts its reasons: asleep, and failed.

    The members of arc ``a`` start at ``first_member[a]``. Each cut is a sum of ``worth`` over the awake links
    that must not fall by more than its ``slack``.
    """

    arcs: Ints
    off: Ints
    first_member: Ints
    member_link: Ints
    member_limit: Floats
    member_capacity: Floats
    may_share: Ints
    scratch: Ints
    worth: Floats
    slack: Floats
    counts: Ints


class Failures(NamedTuple):
    """With all awake, each leaves some pairs ``unreachable``, and each arc's members ``excused``."""

    first: Ints
    link: Ints
    unreachable: Ints
    excused: Floats


class Memory(NamedTuple):
    """Each arc's last ``prices`` with the ``bound`` that they give, and what last stopped each link."""

    prices: Floats
    bound: Floats
    renewed: Mask
    blamed_arc: Ints
    blamed_failure: Ints


class WalkState(NamedTuple):
    graph: HopGraph
    routes: Routes
    usage: Usage
    program: Program
    links: Links
    failures: Failures
    memory: Memory
    limits: PathLimits


def attempt(state: WalkState, candidates: Ints, taken: Mask, most_work: int) -> int:
    """Switch each link in turn to its other state, if that is safe. Returns how many were tried."""
    counts = state.routes.counts
    until = counts[WORK] + most_work
    forget_changes(state.routes)
    for index in range(len(candidates)):
        taken[index] = try_switch(state, candidates[index])
        if counts[WORK] > until:
            return index + 1
    return len(candidates)


def force(state: WalkState, links: Ints, change: int) -> None:
    """Turn links off (+1) or back on (-1) unchecked, and list the arcs that may now carry more."""
    forget_changes(state.routes)
    for link in links:
        set_unchecked(state, link, change)
    touch_downstream(state.graph, state.routes)


def reprice(state: WalkState, arcs: Ints, failure: int, afresh: bool) -> None:
    """Give these arcs the best prices, unless those that they have will do."""
    for arc in arcs:
        _fits(state, arc, 0.0 if afresh else limit_of(state.links, state.failures, arc, failure), np.inf)


def try_switch(state: WalkState, link: int) -> bool:
    graph, routes, links = state.graph, state.routes, state.links
    change = -1 if links.off[link] else 1
    if change > 0 and not _wishes_allow(graph, routes, links, link):
        return False
    remember_paths(routes, state.limits)
    set_unchecked(state, link, change)
    is_safe = paths_are_within(graph, routes, state.limits) and _is_safe(state, link)
    if not is_safe:
        set_unchecked(state, link, -change)
    forget_changes(routes)
    return is_safe


def set_unchecked(state: WalkState, link: int, change: int) -> None:
    links = state.links
    _switch(state.graph, state.routes, links, link, change)
    for cut in range(links.counts[CUTS]):
        links.slack[cut] -= change * links.worth[link, cut]


def members_needed(state: WalkState, link: int, needed: Ints) -> int:
    """List the sleeping members of groups whose waking would make room for this link's traffic.

    Returns how many, or 0 if there are not enough, or more than ``needed`` holds. It leaves the state as it
    was.
    """
    routes, links, count, fits = state.routes, state.links, 0, True
    set_unchecked(state, link, 1)
    touch_downstream(state.graph, routes)
    for arc in routes.touched[: routes.counts[TOUCHED]]:
        place = links.first_member[arc]
        while fits and not _is_within_limit(state, arc, NO_FAILURE):
            while place < links.first_member[arc + 1] and not links.off[links.member_link[place]]:
                place += 1
            fits = (
                count < len(needed)
                and place < links.first_member[arc + 1]
                and links.member_link[place] != link
            )
            if fits:
                needed[count] = links.member_link[place]
                set_unchecked(state, needed[count], -1)
                count += 1
    for member in needed[:count]:
        set_unchecked(state, member, 1)
    set_unchecked(state, link, -1)
    forget_changes(routes)
    return count if fits else 0


def _wishes_allow(graph: HopGraph, routes: Routes, links: Links, link: int) -> bool:
    """What needs no routing: the cuts, and that the link's ends stay connected, twice if so asked."""
    routes.counts[WORK] += 50 + links.counts[CUTS] // 2
    for cut in range(links.counts[CUTS]):
        if links.worth[link, cut] > links.slack[cut]:
            return False
    _count_members(routes, links, link, -1)
    arc, needed = links.arcs[link, 0], links.counts[PATHS_NEEDED]
    allowed = has_paths(graph, routes, arc, needed, links.may_share, links.scratch)
    if allowed and links.counts[ROUTERS_MAY_FAIL]:
        allowed = has_ways_round_routers(graph, routes, arc, links.scratch)
    _count_members(routes, links, link, 1)
    return allowed


def _count_members(routes: Routes, links: Links, link: int, change: int) -> None:
    for arc in links.arcs[link]:
        if arc >= 0:
            routes.members[arc] += change


def _switch(graph: HopGraph, routes: Routes, links: Links, link: int, change: int) -> None:
    was_off = links.off[link] > 0
    links.off[link] += change
    if was_off == (links.off[link] > 0):
        return
    for arc in links.arcs[link]:
        if arc >= 0:
            routes.members[arc] -= change
            touch(routes, arc)
            if routes.members[arc] == (0 if change > 0 else 1):
                mend(graph, routes, arc)


def _fail(state: WalkState, failure: int, change: int) -> None:
    if failure != NO_FAILURE:
        for place in range(state.failures.first[failure], state.failures.first[failure + 1]):
            _switch(state.graph, state.routes, state.links, state.failures.link[place], change)


def _is_safe(state: WalkState, link: int) -> bool:
    memory = state.memory
    # Mostly a link is stopped by what stopped it last time.
    arc, failure = memory.blamed_arc[link], memory.blamed_failure[link]
    if state.links.off[link] and arc >= 0:
        _fail(state, failure, 1)
        fits = _is_within_limit(state, arc, failure)
        _fail(state, failure, -1)
        if not fits:
            return False
    for failure in range(NO_FAILURE, len(state.failures.unreachable)):
        _fail(state, failure, 1)
        is_ruled_out = splits_too_widely(state.routes, state.links.counts[MOST_PATHS]) or (
            failure != NO_FAILURE and state.routes.counts[UNREACHABLE] > state.failures.unreachable[failure]
        )
        arc = -1 if is_ruled_out else _first_overloaded(state, link, failure)
        _fail(state, failure, -1)
        forget_changes(state.routes)
        if is_ruled_out or arc >= 0:
            if state.links.off[link]:
                memory.blamed_arc[link], memory.blamed_failure[link] = arc, failure
            return False
    return True


def _first_overloaded(state: WalkState, link: int, failure: int) -> int:
    routes = state.routes
    if routes.members[state.links.arcs[link, 0]] > (0 if state.links.off[link] else 1):
        # Its group is up with it and without it, so only the group's own members carry more than they did.
        forget_changes(routes)
        for own in state.links.arcs[link]:
            if own >= 0:
                touch(routes, own)
    touch_downstream(state.graph, routes)
    for index in range(routes.counts[TOUCHED]):
        arc: int = routes.touched[index]
        if not _is_within_limit(state, arc, failure):
            return arc
    return -1


def _is_within_limit(state: WalkState, arc: int, failure: int) -> bool:
    limit = limit_of(state.links, state.failures, arc, failure)
    return _fits(state, arc, limit, limit)


def limit_of(links: Links, failures: Failures, arc: int, failure: int) -> float:
    """Traffic splits evenly over the members, so the smallest decides."""
    least, members = np.inf, 0
    for place in range(links.first_member[arc], links.first_member[arc + 1]):
        if not links.off[links.member_link[place]]:
            own = links.member_limit[place] if failure == NO_FAILURE else links.member_capacity[place]
            least, members = min(least, own), members + 1
    if failure != NO_FAILURE:
        least = max(least, failures.excused[failure, arc])
    return least * members * (1 + TOLERANCE) if members else np.inf


def _fits(state: WalkState, arc: int, enough: float, limit: float) -> bool:
    """Whether the worst load is within ``limit``. Earlier prices are kept if they bound it by ``enough``."""
    usage, program, memory, counts = state.usage, state.program, state.memory, state.routes.counts
    if state.routes.members[arc] <= 0:
        return True
    columns = program.counts[COLUMNS] = crossing(state.graph, state.routes, arc, program.pair, program.gain)
    counts[WORK] += 10 * columns
    if memory.bound[arc] <= enough and _all_paid(usage, program, memory.prices[arc]):
        return True
    program.counts[EFFORT] = 0
    load = solve(usage, program, limit)
    counts[WORK] += program.counts[EFFORT] + len(usage.room)
    state.links.counts[STALLS] += load == np.inf
    if load > limit:
        return False
    bound = 0.0
    for other in range(len(usage.envelope)):
        price = memory.prices[arc, other] = program.price[other] if program.price[other] > 1e-14 else 0.0
        bound += price * usage.envelope[other]
    memory.bound[arc], memory.renewed[arc] = bound, True
    return bound <= limit


def _all_paid(usage: Usage, program: Program, prices: Floats) -> bool:
    for column in range(program.counts[COLUMNS]):
        if paid(usage, prices, program.pair[column]) < program.gain[column] * (1 - UNPAID):
            return False
    return True
