"""Plans that count cards and optics, under any mix of promises and wishes, against the oracle."""

import random
from dataclasses import replace

import pytest
from support.card_layouts import ENDS, cards_above, dark_cards, laid_out, most_saved_by_members
from support.ecmp_oracle import Network
from support.networks import at
from support.wish_cases import Case, off, seeds

from mmcfs_daemon import Link, Topology, plan, read_topology, verify
from mmcfs_daemon.network.cards import Card
from mmcfs_daemon.planning import emptying
from mmcfs_daemon.planning.ecmp import method, worker
from mmcfs_daemon.planning.ecmp.detour_cuts import bundle_cuts
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.plans.settings import Settings
from mmcfs_daemon.routing.deadline import NEVER


def listed(table):
    return tuple(Card(*card, watts, parent=parent) for card, (watts, parent) in table.items())


class CardCase(Case):
    """Some ports have no card, some cards no row, and some rows no port. The oracle has cards as risks."""

    def __init__(self, seed, routing="ecmp", **fixed):
        super().__init__(seed, routing, **fixed)
        chance, oracle = random.Random(-seed), self.oracle
        self.table = {
            (router, name): (
                chance.choice([0, 3, 10, 50]),
                None if name == "slot" else chance.choice(["slot", None]),
            )
            for router in oracle.nodes
            for name in ("x", "y", "idle", "slot")
            if chance.random() < 0.8
        }
        self.links = [
            replace(
                link,
                watts=chance.choice([0, 1, 2, 5]),
                optic_watts=chance.choice([0, 8]),
                **{f"{end}_card": chance.choice(["x", "x", "y", "y", "z", None]) for end in ENDS},
            )
            for link in self.topology.links
        ]
        self.topology = Topology(self.links, directed=oracle.directed, has_weights=True)
        cables = [
            cable._replace(risks=(*cable.risks, *cards_above(link, self.table)))
            for cable, link in zip(oracle.cables, self.links, strict=True)
        ]
        self.oracle = Network(cables, oracle.directed, oracle.max_utilization, oracle.router_failures)
        self.optics_off = chance.random() < 0.5
        self.before = frozenset(chance.sample(range(len(cables)), 2)) if chance.random() < 0.3 else None

    def plan(self, **more):
        near = {"previous": map(str, self.before), "switch_cost": 2.5} if self.before else {}
        cards = listed(self.table)
        return super().plan(objective="power", cards=cards, optics_off=self.optics_off, **near, **more)

    def watts(self, state):
        by_links = sum(
            self.links[each].watts + self.links[each].optic_watts * self.optics_off for each in state
        )
        dark = dark_cards(self.links, self.table, set(map(str, state)))
        return by_links + sum(self.table[card][0] for card in dark)

    def cost(self, state):
        switches = 2.5 * len(state ^ self.before) if self.before else 0
        return self.watts(range(len(self.links))) - self.watts(state) + switches

    def shortfall(self, found):
        """Checks the plan and its bounds, and says how much dearer it is than the best."""
        self.check(found)
        states, own = list(self.states()), off(found.asleep)
        assert (found.watts_saved, found.cost) == pytest.approx((self.watts(own), self.cost(own)))
        least = min(map(self.cost, states))
        assert found.cost_bound <= least + 1e-6
        assert found.lower_bound <= len(self.links) - max(map(len, states))
        return round(found.cost - least, 6)


@pytest.mark.parametrize("seed", seeds(6, 6))
def test_under_ecmp_the_plan_is_the_cheapest_of_any_order(seed):
    case = CardCase(seed, survive=seed % 3 == 0)
    assert (case.shortfall(found := case.plan()), found.optimal) == (0, True)


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("seed", range(4))
def test_under_the_best_routing_too(seed, method):
    case = CardCase(seed, "best")
    assert (case.shortfall(found := case.plan(method=method)), found.optimal) == (0, True)


def test_what_large_networks_get_has_a_true_bound_and_is_mostly_the_best(monkeypatch):
    monkeypatch.setattr(emptying, "MOST_EDGES_SOLVED_IN_PLACE", 0)
    cases = [CardCase(seed, "best", members_only=False) for seed in (43, 68, 100, 101, 102)]
    assert [case.shortfall(case.plan()) for case in cases].count(0) >= 3


@pytest.mark.slow
def test_the_compiled_kernel_empties_cards_by_itself(monkeypatch):
    monkeypatch.setattr(method, "_FEW_LINKS", 0)
    monkeypatch.setattr(method, "_WORK_IN_A_ROUND", 2_000_000)
    monkeypatch.setattr(worker, "_MOST_TRIES_OF_ALL", -1)
    cases = [CardCase(seed) for seed in range(200, 206)]
    assert [case.shortfall(case.plan()) for case in cases].count(0) >= 5


def ring_of_groups(size):
    ends = [*zip("abcdef", "bcdefa", strict=True), "ad", "be"]
    return [
        Link(*pair, 100e9, id=f"{number}.{member}", lag="g")
        for number, pair in enumerate(ends)
        for member in range(size + number % 3)
    ]


@pytest.mark.parametrize("routing", ["best", "ecmp"])
@pytest.mark.parametrize(("how", "under"), [("in turn", None), ("in blocks", 2), ("at random", 2)])
def test_members_save_what_an_independent_program_finds(how, under, routing):
    links, table = laid_out(ring_of_groups(4), 3, how, under=under)
    found = plan(
        Topology(links), 0.4, routing=routing, members_only=True, objective="power", cards=listed(table)
    )
    assert found.empty_cards
    assert (found.watts_saved, found.optimal) == (
        pytest.approx(most_saved_by_members(links, table, 0.4, 3.8)[0]),
        True,
    )


def test_members_trade_places_and_take_their_detours_along():
    links, table = laid_out(ring_of_groups(4), 3, "at random")
    topology, cards = Topology(links), listed(table)
    blind = plan(topology, 0.4, cards=cards)
    problem = Problem(topology, at(0.4), Settings(objective="power", cards=cards))
    asleep = [index for index, link in enumerate(links) if link.id in blind.asleep]
    order, detours = emptying.traded(problem, problem.peers, asleep, blind.detours, NEVER)
    traded = {links[index].id for index in order}
    assert verify(
        topology, replace(blind, asleep=tuple(traded), order=tuple(traded), detours=detours, empty_cards=())
    )
    assert len(traded) == len(asleep)
    assert len(dark_cards(links, table, traded)) > len(blind.empty_cards)


def test_a_program_that_stops_at_its_last_node_still_gives_its_plan_and_bound():
    links, table = laid_out(ring_of_groups(12), 4, "at random")
    problem = Problem(Topology(links), at(0.5), Settings(objective="power", cards=listed(table)))
    model = emptying._model(problem, bundle_cuts(problem))
    awake, bound = model.solve_briefly(problem, NEVER, nodes=1)
    assert model.program.solverModel.getModelStatus().name == "kSolutionLimit"
    assert problem.allows(awake)
    assert 0 < bound < problem.cost_of(awake)


@pytest.mark.parametrize(("alpha", "asleep", "empty"), [(0.5, 430, 51), (0.4, 458, 54), (0.25, 617, 76)])
def test_the_most_cards_that_members_empty_on_ovh(data, alpha, asleep, empty):
    topology, cards = read_topology(data / "ovh" / "with-cards.csv"), data / "ovh" / "cards.csv"
    found = plan(topology, alpha, members_only=True, objective="power", cards=cards)
    assert (len(found.asleep), len(found.empty_cards), found.optimal) == (asleep, empty, True)
