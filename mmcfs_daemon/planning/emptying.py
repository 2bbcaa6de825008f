"""Emptying cards. The searches know only what each link costs, so small integer programs see to the rest.

One lets equal members trade places, which moves no traffic. Another knows of routing only by cuts. It gives
the bound, and says which cards to aim at. A search then runs with each card's watts spread over its links.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
import pulp

from mmcfs_daemon.network.bridges import ends_of, only_ways
from mmcfs_daemon.network.edges import Mask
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
from mmcfs_daemon.routing.deadline import Deadline

Report = Callable[[str], None]
# Its last argument is the share of its usual effort.
Search = Callable[[Incumbent, Deadline, Report, float], None]

_ROUNDS, _EFFORT_OF_A_ROUND = 5, 0.2
# Each divided by the number of links.
_NODES_FOR_THE_BOUND, _CUTS_TO_LEARN = 10_000, 2_000


def solve_with_cards(incumbent: Incumbent, search: Search, deadline: Deadline, report: Report) -> None:
    """Under the best routing. The best plan of members comes first, so none ends worse."""
    problem, by_cuts = incumbent.problem, CutModel(incumbent.problem)
    report("choosing the members that empty cards")
    only_members = problem.settings.members_only
    members, bound = _model(problem, _member_cuts(problem)).solve_briefly(
        problem, deadline.share(0.9 if only_members else 0.3)
    )
    if members is not None:
        budget = replace(problem.budget, within_bundles=True)
        incumbent.offer_with(members, best_detours(problem.topology, members, budget=budget).detours)
    if only_members:
        incumbent.raise_bound(bound)
    aim, rounds = incumbent.awake, 0
    while not incumbent.optimal and (deadline.limited or rounds < _ROUNDS):
        before, rounds = incumbent.cost, rounds + 1
        trial = Incumbent(problem.with_costs(problem.costs + problem.cards.spread(aim)))
        try:
            if not trial.optimal:
                search(trial, deadline.share(0.6 if rounds == 1 else 0.3), lambda _: None, _EFFORT_OF_A_ROUND)
        finally:
            incumbent.offer_with(trial.awake, trial.detours)
        asleep = np.flatnonzero(~trial.awake).tolist()
        order, detours = traded(problem, problem.peers, asleep, trial.detours, deadline.share(0.3))
        incumbent.offer_with(all_but(order, problem.link_count), detours)
        if rounds == 1 and len(problem.edges) <= MOST_EDGES_SOLVED_IN_PLACE:
            solve_exactly(incumbent, deadline, report)
            return
        by_cuts.learn_from(trial)
        aim, is_stuck = incumbent.awake, problem.grid.meets(before, incumbent.cost)
        if is_stuck or rounds == (1 if deadline.limited else _ROUNDS):
            hoped_for = by_cuts.tighten(incumbent, deadline.share(0.3))
            aim = hoped_for if is_stuck else incumbent.awake
        report(incumbent.describe(int(incumbent.awake.sum()), incumbent.cost))
        deadline.check()


class CutModel:
    """Cuts that every plan meets."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._cuts = list((_member_cuts if problem.settings.members_only else cuts_around_nodes)(problem))

    def learn_from(self, trial: Incumbent) -> None:
        """Whatever costs a search was given, no plan is below its bound by those."""
        self._cuts.append(DetourCut(trial.problem.costs, trial.bound - trial.problem.grid.noise))

    def solve(self, deadline: Deadline) -> tuple[Mask | None, float]:
        nodes = _NODES_FOR_THE_BOUND // self._problem.link_count + 1
        return _model(self._problem, self._cuts).solve_briefly(self._problem, deadline, nodes)

    def tighten(self, incumbent: Incumbent, deadline: Deadline) -> Mask:
        """Each solution is a plan, or gives a cut. Returns the last one."""
        problem, last = self._problem, incumbent.awake
        for left in reversed(range(_CUTS_TO_LEARN // problem.link_count or 1)):
            awake, bound = self.solve(deadline)
            incumbent.raise_bound(bound)
            last = last if awake is None else awake
            if awake is None or incumbent.optimal or not (left and deadline.remaining()):
                break
            found = best_detours(problem.topology, awake, budget=problem.budget, any_will_do=True)
            if incumbent.offer_with(awake, found.detours):
                break
            self._cuts.append(cut_against(problem, awake, found))
        return last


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
