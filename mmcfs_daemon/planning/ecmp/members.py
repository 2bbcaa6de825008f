"""The plan in which only members of groups and bundles sleep. Every search starts from it.

No route depends on such a plan. So each hop's worst load after each failure is found once, and says how many
members it needs. Groups depend on each other only where one keeps no member to spare, since one loss then
takes it down whole and loads the others. A small integer program weighs that, and any wishes.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mmcfs_daemon.network.bridges import ends_of, only_ways
from mmcfs_daemon.network.edges import Floats, Ints, Mask
from mmcfs_daemon.planning.ecmp.arrays import Blocks
from mmcfs_daemon.planning.ecmp.checks import NO_FAILURE, TOLERANCE
from mmcfs_daemon.planning.ecmp.compiled import Kernel
from mmcfs_daemon.planning.ecmp.detour_cuts import member_cuts, wish_cuts
from mmcfs_daemon.planning.ecmp.machine import Machine
from mmcfs_daemon.planning.ecmp.routes import UNREACHABLE
from mmcfs_daemon.planning.ilp.models import Model
from mmcfs_daemon.planning.lower_bounds import Cut
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.routing.deadline import Deadline


class MembersPlan(NamedTuple):
    """Any part of its ``order`` is safe too. No plan of members costs less than ``bound``."""

    order: tuple[int, ...] = ()
    bound: float = -math.inf


def plan_members(problem: Problem, blocks: Blocks, kernel: Kernel, deadline: Deadline) -> MembersPlan:
    teams = _Teams(problem)
    if not (teams.size > teams.min_links).any():
        return MembersPlan()
    model = Model.over(problem, integer=True)
    _Sizing(teams, blocks, kernel, deadline).constrain(model)
    for worth, least in (*wish_cuts(problem), *member_cuts(problem)):
        model.require_worth(worth, least)
    # Of equal members the last sleep, so that plans for different traffic nest.
    for first, second in (pair for twins in problem.twins for pair in pairwise(twins)):
        if teams.of_link[first] == teams.of_link[second] and teams.risks[first] == teams.risks[second]:
            model.require(model.awake[first] - model.awake[second] >= 0)
    awake, bound = model.solve_briefly(problem, deadline.share(0.2))
    asleep = [] if awake is None else np.flatnonzero(~awake).tolist()[::-1]
    earlier = (problem.ecmp.index_of[link] for link in problem.settings.previous or ())
    order = dict.fromkeys([*filter(set(asleep).__contains__, earlier), *asleep])
    return MembersPlan(tuple(order), bound if teams.are_plain() else -math.inf)


class _Teams:
    """A team splits one load evenly, whichever of its ``links`` sleep.

    It is a group, or else parallel links of one weight that tie with no other neighbour, or one link alone.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.model = problem, problem.ecmp
        self.everything = np.ones(problem.link_count, np.bool_)
        self.failures = self.model.failures if problem.promise.survive else {}
        self.risks = problem.risks
        self.routed = list(self._routed_bundles())
        for left in (self.everything, *(self.model.after(each, self.everything) for each in self.failures)):
            self.routed = self.untied(left)
        joined = {link for links in self.routed for link in links}
        hops = [hop for hop in problem.wishes.next_hops if hop.links[0] not in joined]
        self.links = [*(hop.links for hop in hops), *self.routed]
        self.size = np.array([len(links) for links in self.links], np.int64)
        self.min_links = np.array([*(hop.min_links for hop in hops), *[1] * len(self.routed)], np.int64)
        self.of_link = np.zeros(problem.link_count, np.int64)
        for team, links in enumerate(self.links):
            self.of_link[links] = team

    def untied(self, carrying: Mask) -> list[list[int]]:
        if not self.routed:
            return []
        hops = self.model.hops
        is_tied = np.bincount(hops.arcs.link, self.model.paths.tied(carrying)[hops.of_arc])
        return [links for links in self.routed if not is_tied[links[0]]]

    def are_plain(self) -> bool:
        """Whether each bundle is one team of equals. Only then is nothing lost by sizing them this way."""
        model, count = self.model, self.problem.link_count
        ways = np.c_[model.hops.arcs.tail, model.capacity, model.envelope].tolist()
        kinds = [
            (self.of_link[link], self.risks[link], frozenset(map(tuple, ways[link::count])))
            for link in range(count)
        ]
        return not (self.routed and self.failures) and all(
            len({kinds[link] for link in links}) == 1 for links in self.problem.bundles
        )

    def _routed_bundles(self) -> Iterator[list[int]]:
        hops, count = self.model.hops, self.problem.link_count
        kind_of_arc = hops.parallel[hops.of_arc]
        by_kind: dict[frozenset[int], list[int]] = {}
        for links, _ in self.problem.wishes.next_hops:
            if len(links) == 1:
                by_kind.setdefault(frozenset(kind_of_arc[links[0] :: count].tolist()), []).append(links[0])
        arcs_of_kind = np.bincount(kind_of_arc)
        for kinds, links in by_kind.items():
            if len(links) > 1 and all(arcs_of_kind[kind] == len(links) for kind in kinds):
                yield links


class _Sizing:
    """How many members each team needs: as it is, after each failure, and after another's fall."""

    def __init__(self, teams: _Teams, blocks: Blocks, kernel: Kernel, deadline: Deadline) -> None:
        self._teams, self._blocks, self._deadline = teams, blocks, deadline
        self._machine, self._model = Machine(blocks, kernel), teams.model
        arcs, hops = self._model.hops.arcs, self._model.hops
        self._team_of_arc = teams.of_link[arcs.link]
        self._way_of_arc = np.unique(self._team_of_arc * arcs.node_count + arcs.tail, return_inverse=True)[1]
        team_of_hop = teams.of_link[hops.edges.link]
        self._has_spares = (teams.size > teams.min_links)[team_of_hop][blocks.hop_of_arc]
        self._unreachable = self._machine.state.routes.counts[UNREACHABLE]
        self._usual = self._worst_loads(np.flatnonzero(self._has_spares), np.zeros(len(hops)))

    def constrain(self, model: Model) -> None:
        teams = self._teams
        least = np.maximum(
            self._members_for(self._usual, self._model.limit, teams.everything), teams.min_links
        )
        # Of each team: how many it needs in order to lose one.
        to_lose_one = np.zeros(len(least), np.int64)
        for lost in teams.failures.values():
            needed = np.maximum(self._members_after(lost, self._has_spares)[0], teams.min_links)
            hit = np.unique(teams.of_link[lost])
            for team in hit.tolist():
                left = np.setdiff1d(teams.links[team], lost)
                if len(left) >= teams.min_links[team] and len(lost) == 1:
                    to_lose_one[team] = max(to_lose_one[team], needed[team] + 1)
                elif len(left) >= teams.min_links[team]:
                    model.add_cut(Cut(left, min(needed[team], len(left))))
            needed[hit] = 0
            least = np.maximum(least, needed)
        least = np.minimum(np.maximum(least, (teams.min_links + 1) * self._must_not_fall()), teams.size)
        for team, links in enumerate(teams.links):
            could_do_without_a_spare = least[team] == teams.min_links[team] == to_lose_one[team] - 1
            if could_do_without_a_spare and (after_its_fall := self._after_the_fall_of(links)) is not None:
                falls = model.program.add_variable(f"falls_{team}", 0, 1, "Integer")
                model.require(model.count(links) + falls >= int(to_lose_one[team]))
                for other in np.flatnonzero(after_its_fall > least).tolist():
                    more = int(after_its_fall[other] - least[other])
                    model.require(model.count(teams.links[other]) - more * falls >= int(least[other]))
            else:
                model.require(model.count(links) >= int(min(max(least[team], to_lose_one[team]), len(links))))

    def _must_not_fall(self) -> Mask:
        """The teams whose fall would cut routers apart, where the plan is to be redundant."""
        problem = self._teams.problem
        ends = [ends_of(link, problem.topology.directed) for link in problem.topology.links]
        critical = only_ways(set(ends), problem.topology.directed) if problem.settings.redundant else ()
        return np.array([ends[links[0]] in critical for links in self._teams.links], np.bool_)

    def _after_the_fall_of(self, links: list[int]) -> Ints | None:
        """What each team then needs. None if no choice of members makes the fall safe."""
        teams = self._teams
        needed, is_cut = self._members_after(links, np.ones(len(self._has_spares), np.bool_))
        is_tied = len(teams.untied(self._without(links))) < len(teams.routed)
        is_too_wide = teams.problem.wishes.too_wide([("", self._without(links))])
        return None if is_cut or is_tied or is_too_wide or (needed > teams.size).any() else needed

    def _members_after(self, lost: Sequence[int], asked: Mask) -> tuple[Ints, bool]:
        """Also says whether the loss cuts routers apart. Only the ``asked`` arcs are solved for."""
        self._deadline.check()
        touched = self._machine.force(lost, 1)
        loads = self._worst_loads(touched[asked[touched]], self._usual)
        is_cut = self._machine.state.routes.counts[UNREACHABLE] > self._unreachable
        self._machine.force(lost, -1)
        return self._members_for(loads, self._model.capacity, self._without(lost)), is_cut

    def _without(self, links: Sequence[int]) -> Mask:
        return ~np.isin(np.arange(len(self._teams.everything)), links)

    def _worst_loads(self, arcs: Ints, otherwise: Floats) -> Floats:
        """For each hop."""
        machine, loads = self._machine, otherwise.copy()
        machine.kernel.reprice(machine.state, arcs, NO_FAILURE, True)
        loads[self._blocks.hop_of_arc[arcs]] = machine.state.memory.bound[arcs]
        return loads

    def _members_for(self, hop_loads: Floats, room: Floats, carrying: Mask) -> Ints:
        """The smallest member decides, even if it sleeps, so that any part of the plan is safe."""
        each = self._model.member_loads(hop_loads, carrying)
        whole = np.bincount(self._way_of_arc, each)[self._way_of_arc] * (each > 0)
        members = np.zeros(len(self._teams.size), np.int64)
        np.maximum.at(members, self._team_of_arc, np.ceil(whole / room / (1 + TOLERANCE)).astype(np.int64))
        return members
