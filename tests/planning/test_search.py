"""Each part of the default method by itself. In a whole run, another part would cover for its faults."""

import random
from itertools import islice

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from support import oracle
from support.networks import alphas, any_small_network, at, mesh, topology

from mmcfs_daemon import plan
from mmcfs_daemon.network.edges import link_ids
from mmcfs_daemon.planning.auto import kernel
from mmcfs_daemon.planning.auto.annealer import Annealer
from mmcfs_daemon.planning.auto.compiled import compiled_kernel
from mmcfs_daemon.planning.auto.core import Core
from mmcfs_daemon.planning.auto.cutsets import violated_cuts
from mmcfs_daemon.planning.auto.effort import Effort
from mmcfs_daemon.planning.auto.expansion import Choice, awake_under, detours_under
from mmcfs_daemon.planning.auto.reduction import reduced_blocks
from mmcfs_daemon.planning.auto.search import CoreSearch
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.plans.settings import Settings
from mmcfs_daemon.proofs.detours import check_detours
from mmcfs_daemon.routing.deadline import NEVER


def fast_kernel():
    return compiled_kernel(NEVER, lambda _: None)


def varied_problem(seed, nodes=24):
    """Chains, bundles and a mesh; duplex, unequal or directed; with and without redundancy and watts."""
    chance = random.Random(seed)
    speeds = chance.choice([(1,), (1, 1, 4), (1, 2.5, 10, 40), (64e3, 10e9, 800e9, 800e9)])
    links = mesh(nodes, chance.choice([2.8, 3.5, 4.5]), seed, speeds)
    links += [(*link[:2], chance.choice(speeds)) for link in chance.sample(links, nodes // 3)]
    kind = ["duplex", "duplex", "unequal", "directed"][seed % 4]
    if kind == "unequal":
        links = [(*link, chance.choice(speeds)) for link in links]
    if kind == "directed":
        links += [(link[1], link[0], link[2]) for link in chance.sample(links, nodes)]
    wishes = Settings(redundant=chance.random() < 0.4, objective=chance.choice(["links", "links", "power"]))
    watts = [chance.choice([4, 9.4, 21]) for _ in links]
    return Problem(
        topology(links, kind == "directed", watts), at(chance.choice([0.2, 1 / 3, 0.5, 0.6])), wishes
    )


def solved_by(problem, work):
    """Runs ``work`` on each core, checks the plan that this expands to, and returns its awake links."""
    choices = []
    for pieces in reduced_blocks(problem):
        if len(pieces) == 1:
            levels = [next(each for each in pieces[0].levels if min(each.room) >= 0 and each.paths == 2)]
            choices.append(Choice(pieces, levels, {}))
            continue
        core = Core.of(pieces, problem.edges.undirected)
        search = CoreSearch(core, problem.grid, Effort(NEVER), np.random.default_rng(0))
        for _ in () if search.closed else work(search):
            if search.closed:
                break
        levels = [level for piece in pieces for level in piece.levels]
        choices.append(Choice(pieces, [levels[index] for index in search.best.levels], search.best.routes))
    awake = awake_under(problem, choices)
    proof = check_detours(
        problem.topology, link_ids(problem.topology, ~awake), detours_under(problem, choices, awake)
    )
    assert (proof.faults, proof.keeps(problem.promise.envelope), problem.allows(awake)) == ((), True, True)
    return awake


def anneal_twice(search):
    yield from search.anneal(5e5, fast_kernel)
    yield from search.anneal(5e5, fast_kernel)


@pytest.mark.parametrize("seed", range(40))
def test_annealing_ends_on_a_proved_plan(seed):
    assert not solved_by(varied_problem(seed), anneal_twice).all()


@pytest.mark.parametrize("seed", range(16))
def test_reworking_regions_ends_on_a_proved_plan(seed):
    assert not solved_by(varied_problem(seed), lambda search: islice(search.rework_regions(), 5)).all()


@pytest.mark.parametrize("seed", range(20))
def test_branching_alone_equals_the_integer_program(seed):
    problem = varied_problem(seed, nodes=8)
    wishes = {"redundant": problem.settings.redundant, "objective": problem.settings.objective}
    exact = plan(problem.topology, problem.promise.envelope.alpha, method="exact", **wishes)
    assert exact.optimal
    assert problem.cost_of(solved_by(problem, CoreSearch.prove)) == pytest.approx(exact.cost)


@pytest.mark.parametrize("seed", range(30))
def test_a_series_parallel_network_folds_away_and_unfolds_to_a_proof(seed):
    chance, pairs = random.Random(seed), [(0, 1)]
    for node in range(2, 40):
        one, other = chance.choice(pairs)
        if chance.random() < 0.4:
            pairs.remove((one, other))
        pairs += [(one, node), (other, node)] if chance.random() < 0.8 else [(one, other)] * 2
    links = [(*pair, chance.choice([1, 1, 2, 3, 10])) for pair in pairs]
    problem = Problem(
        topology(links), at(chance.choice([0.2, 0.4, 0.5, 0.7])), Settings(redundant=seed % 3 == 0)
    )
    assert {len(block) for block in reduced_blocks(problem)} == {1}
    assert not solved_by(problem, None).all()


def test_at_a_low_alpha_the_relaxation_knows_that_a_tree_is_needed():
    problem = Problem(topology([(*edge, 1) for edge in nx.complete_graph(13).edges]), at(0.01))
    (pieces,) = reduced_blocks(problem)
    search = CoreSearch(Core.of(pieces, True), problem.grid, Effort(NEVER), np.random.default_rng(0))
    list(search.relax())
    assert search.bound == 12


def test_a_ring_of_thousands_needs_no_recursion():
    found = plan(nx.cycle_graph(3000), 0.5, default_capacity=1)
    assert (len(found.asleep), found.optimal) == (1, True)


@pytest.mark.parametrize("seed", range(4))
def test_the_compiled_kernel_equals_the_interpreted_one(seed):
    problem = varied_problem(seed)
    core, results = Core.of(max(reduced_blocks(problem), key=len), problem.edges.undirected), []
    for anneal in (fast_kernel(), kernel.anneal):
        annealer = Annealer(core, None, core.all_awake(), np.random.default_rng(seed))
        annealer.run(anneal, 0.1, 50_000)
        results.append((annealer.best().levels.tolist(), annealer.best().routes))
    assert results[0] == results[1]
    assert results[0][1]


@settings(max_examples=30)
@given(any_small_network(), alphas)
def test_no_cut_rules_out_a_plan_that_keeps_the_promise(network, alpha):
    problem, chance = Problem(topology(*network), at(alpha)), np.random.default_rng(0)
    feasible = set(oracle.feasible_sets(*network, alpha))
    blocks = list(reduced_blocks(problem))
    for pieces in (block for block in blocks if len(block) > 1):
        core, levels = (
            Core.of(pieces, problem.edges.undirected),
            [level for piece in pieces for level in piece.levels],
        )
        others = [
            Choice(block, [piece.levels[-1] for piece in block], {})
            for block in blocks
            if block is not pieces
        ]
        cuts = violated_cuts(core, np.isin(np.arange(len(levels)), core.first) * 1.0, 24, Effort(NEVER))
        for chosen in chance.integers(core.first[:-1], core.first[1:], (60, len(pieces))):
            awake = awake_under(problem, [*others, Choice(pieces, [levels[index] for index in chosen], {})])
            if frozenset(np.flatnonzero(awake).tolist()) in feasible:
                assert all(cut.worth @ np.isin(cut.levels, chosen) >= cut.least - 1e-9 for cut in cuts)
