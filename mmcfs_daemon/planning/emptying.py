"""Emptying cards. The searches know only what each link costs, so small integer programs see to the rest.

One chooses among members, which moves no traffic. Another chooses the cards, and knows of routing only by
cuts. No plan spends less on its cards than that one's bound, nor on its links than a search's.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from itertools import chain, count

import numpy as np
import pulp

from mmcfs_daemon.errors import SolverError
from mmcfs_daemon.network.bridges import ends_of, only_ways
from mmcfs_daemon.network.edges import Ints, Mask
from mmcfs_daemon.planning.best_detours import best_detours
from mmcfs_daemon.planning.ecmp.detour_cuts import (
    DetourCut,
    at_least,
    bundle_cuts,
    cut_against,
    cuts_around_nodes,
    wish_cuts,
)
from mmcfs_daemon.planning.ilp.exact import MOST_EDGES_SOLVED_IN_PLACE, solve_exactly
from mmcfs_daemon.planning.ilp.models import Model
from mmcfs_daemon.planning.incumbent import Incumbent
from mmcfs_daemon.planning.lower_bounds import node_cuts
from mmcfs_daemon.planning.problem import Problem, all_but
from mmcfs_daemon.plans.plan import Detour
from mmcfs_daemon.routing.deadline import Deadline, OutOfTimeError
from mmcfs_daemon.wording import counted

Report = Callable[[str], None]
# Its last argument is the share of its usual effort.
Search = Callable[[Incumbent, Deadline, Report, float], None]

_EFFORT_OF_A_SEARCH, _NODES_FOR_MEMBERS = 0.3, 2000
# Each divided by the number of links.
_ROUNDS, _NODES_TO_BRANCH_ON = 1200, 3000


def solve_with_cards(incumbent: Incumbent, search: Search, deadline: Deadline, report: Report) -> None:
    """Under the best routing. The best plan of members comes first, so none ends worse."""
    problem, only_members = incumbent.problem, incumbent.problem.settings.members_only
    report("choosing the members that empty cards")
    model = _model(problem, _member_cuts(problem))
    share, nodes = (0.9, 2**30 if deadline.limited else _NODES_FOR_MEMBERS) if only_members else (0.4, 500)
    members, bound = model.solve_briefly(problem, deadline.share(share), nodes)
    if members is not None:
        budget = replace(problem.budget, within_bundles=True)
        incumbent.offer_with(members, best_detours(problem.topology, members, budget=budget).detours)
    if only_members:
        incumbent.raise_bound(bound)
        incumbent.timed_out = deadline.limited
        if members is not None:
            return
    for_links = _searched(incumbent, problem.with_costs(problem.costs), search, deadline.share(0.25), report)
    if len(problem.edges) <= MOST_EDGES_SOLVED_IN_PLACE:
        solve_exactly(incumbent, deadline, report)
        return
    report("choosing the cards to empty")
    best = best_for_cards(problem, deadline.share(0.6))
    incumbent.raise_bound(for_links + best.bound)
    incumbent.offer_with(best.awake, best.detours)
    # The first search mostly keeps these cards empty, and sleeps links. The second may prefer others.
    for weight, share in ((0.25, 0.6), (1.0, 1.0)):
        if not incumbent.optimal:
            costs = problem.costs + problem.cards.spread(best.awake) * np.where(best.awake, weight, 1)
            _searched(incumbent, problem.with_costs(costs, best.awake), search, deadline.share(share), report)
    incumbent.timed_out |= best.timed_out


def _searched(
    incumbent: Incumbent, by_links: Problem, search: Search, deadline: Deadline, report: Report
) -> float:
    """Offers what the search finds, with its members traded. Returns its bound, which is by its own costs."""
    problem, trial = incumbent.problem, Incumbent(by_links)
    report(f"searching, with {counted(int(problem.cards.empty(incumbent.awake).sum()), 'card')} empty")
    try:
        if not trial.optimal:
            search(trial, deadline.share(0.7), lambda _: None, _EFFORT_OF_A_SEARCH)
    except OutOfTimeError:
        trial.timed_out = True
    finally:
        incumbent.offer_with(trial.awake, trial.detours)
    asleep = np.flatnonzero(~trial.awake).tolist()
    order, detours = traded(problem, problem.peers, asleep, trial.detours, deadline.share(0.7))
    incumbent.offer_with(all_but(order, problem.link_count), detours)
    incumbent.timed_out |= trial.timed_out
    return trial.bound


def best_for_cards(problem: Problem, deadline: Deadline) -> Incumbent:
    """By the watts of the cards alone, so only their links sleep.

    The program's choice is mostly too bold. So cards are emptied as far as that fits, its own first, and
    each that does not fit gives a cut for the next round.
    """
    by_cards = problem.with_costs(np.zeros(problem.link_count), cards=problem.cards)
    best, cards = Incumbent(by_cards), problem.cards
    cuts = list((_member_cuts if problem.settings.members_only else cuts_around_nodes)(problem))
    random, everything = np.random.default_rng(problem.settings.seed), best.awake

    def emptied(awake: Mask, more: Ints) -> Mask:
        """All at once, or else by halves."""
        fewer = awake & all_but([link for card in more for link in cards.links[card]], len(awake))
        if (fewer == awake).all():
            return awake
        if not (problem.kept & ~fewer).any() and all(worth @ fewer >= least for worth, least in cuts):
            found = best_detours(problem.topology, fewer, deadline, problem.budget, any_will_do=True)
            if best.offer_with(fewer, found.detours):
                return fewer
            cuts.append(cut_against(problem, fewer, found))
        return reduce(emptied, np.array_split(more, 2), awake) if len(more) > 1 else awake

    with suppress(OutOfTimeError, SolverError):
        for number in count(1):
            nodes = _NODES_TO_BRANCH_ON * (number if deadline.limited else 1) // problem.link_count + 1
            model = _with_counts(_model(by_cards, cuts), by_cards)
            aim, bound = model.solve_briefly(by_cards, deadline.share(0.5), nodes)
            best.raise_bound(bound)
            if best.optimal:
                break
            is_chosen, known = cards.empty(everything if aim is None else aim), len(cuts)
            dearest = np.argsort(-cards.watts * random.uniform(0.5, 1, len(cards)))
            awake = emptied(everything, dearest[is_chosen[dearest]])
            reduce(emptied, dearest[~is_chosen[dearest], None], awake)
            has_enough = len(cuts) == known or number >= _ROUNDS / problem.link_count
            if best.optimal or (has_enough and not deadline.limited):
                break
            deadline.check()
    best.timed_out = not deadline.remaining()
    return best


def traded(
    problem: Problem,
    peers: Sequence[list[int]],
    order: Sequence[int],
    detours: Sequence[Detour],
    deadline: Deadline,
) -> tuple[tuple[int, ...], tuple[Detour, ...]]:
    """The same plan, in which ``peers`` have traded places so that it costs least."""
    awake, place = all_but(order, problem.link_count), np.arange(problem.link_count)
    model = Model.over(problem, integer=True)
    for links in (*peers, *([link] for link in np.setdiff1d(place, [*chain(*peers)]).tolist())):
        model.require(model.count(links) == int(awake[links].sum()))
    cheapest, _ = model.solve_briefly(problem, deadline)
    if cheapest is not None and problem.cost_of(cheapest) < problem.cost_of(awake):
        for own in map(np.array, peers):
            waking, sleeping = own[cheapest[own] > awake[own]], own[cheapest[own] < awake[own]]
            place[waking], place[sleeping] = sleeping, waking
    ids = [link.id for link in problem.topology.links]
    other = {link: ids[each] for link, each in zip(ids, place.tolist(), strict=True)}

    def renamed(detour: Detour) -> Detour:
        paths = (replace(path, links=tuple(other[link] for link in path.links)) for path in detour.paths)
        return replace(detour, link=other[detour.link], paths=tuple(paths))

    return tuple(place[list(order)].tolist()), tuple(map(renamed, detours))


def _model(problem: Problem, cuts: Iterable[DetourCut]) -> Model:
    model = Model.over(problem, integer=True)
    for worth, least in (*wish_cuts(problem), *cuts):
        model.require_worth(worth, least)
    return model


def _with_counts(model: Model, problem: Problem) -> Model:
    """Of the links and the cards that each router needs."""
    for cut in node_cuts(problem):
        model.add_cut(cut)
        for cards, fewest in problem.cards.needed_for(cut.links.tolist(), cut.least):
            model.require(pulp.lpSum(model.powered[card] for card in cards) >= fewest)
    return model


def _member_cuts(problem: Problem) -> Iterator[DetourCut]:
    """All that a plan of members needs. In a redundant one, a bundle with no way round keeps a spare."""
    yield from bundle_cuts(problem)
    topology = problem.topology
    ends = [ends_of(link, topology.directed) for link in topology.links]
    critical = only_ways(set(ends), topology.directed) if problem.settings.redundant else ()
    beyond_one = {hop.links[0]: hop.min_links - 1 for hop in problem.wishes.next_hops}
    for links in (links for links in problem.bundles if ends[links[0]] in critical):
        yield at_least(problem, links, min(2 + sum(beyond_one.get(link, 0) for link in links), len(links)))
