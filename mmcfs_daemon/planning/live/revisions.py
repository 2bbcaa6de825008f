"""Revising a plan: which of its links may sleep while others are down, or must stay awake.

A revision only leaves links out, and prefers those that sleep already, so that few must switch.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import groupby

import networkx as nx
import numpy as np

from mmcfs_daemon.network.bridges import cuts_apart
from mmcfs_daemon.network.edges import Floats, arcs_of, awake_mask, link_ids, shares_of
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.network.topology import Topology, with_fallen_groups
from mmcfs_daemon.planning.best_detours import Budget, Rerouting, best_detours
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.proofs.detour_loads import DetourLoads
from mmcfs_daemon.proofs.detours import LOAD_TOLERANCE, DetourProof, check_detours
from mmcfs_daemon.proofs.orders import NONE, Order
from mmcfs_daemon.proofs.questions import CheckedPlan, Question, WhatMaySleep
from mmcfs_daemon.proofs.states import MOST_RETURNS, Breach, StateProofs, TooManyDownError
from mmcfs_daemon.proofs.wishes import Wishes

_REMEDY = "mend them, or take those that will not return out of the topology"
TOO_MANY_DOWN = (
    f"more than {MOST_RETURNS} links or groups are down, too many to prove every way back; {_REMEDY}"
)
MORE_PATHS = "mend the links that are down, or raise the routers' limit and max_paths"
_CUT_OFF = f"the links that are down cut off routers that carried others' traffic; {_REMEDY}"


def no_revision(question: Question, obstacle: str = "") -> CheckedPlan:
    promise, asked = question.request.promise, question if isinstance(question, WhatMaySleep) else None
    return CheckedPlan(
        promise=promise, grounds=question.grounds, order=Order(), answers=asked, obstacle=obstacle
    )


def _candidates(question: WhatMaySleep) -> list[str]:
    """Those asleep first, and only as many as the wishes allow on the network that remains."""
    target, remaining = question.target or question.start, question.request.without(question.unreliable)
    possible = target.asleep & {link.id for link in remaining.topology.links} - question.barred
    wanted = [link for link in dict.fromkeys(question.start.links + target.links) if link in possible]
    if not wanted:
        return wanted
    problem = Problem(remaining.topology, remaining.promise, remaining.settings)

    def is_allowed(asleep: list[str]) -> bool:
        # Routers that are cut apart have no single point of failure between them, but have one as links wake.
        is_cut = remaining.settings.redundant and cuts_apart(remaining.topology, frozenset(asleep), NONE)
        return not is_cut and problem.allows(awake_mask(remaining.topology, asleep))

    if is_allowed(wanted):
        return wanted
    allowed: list[str] = []
    for link in wanted:
        allowed += [link] * is_allowed([*allowed, link])
    return allowed


def revise_under_ecmp(proofs: StateProofs, question: WhatMaySleep) -> CheckedPlan:
    request, down, groups = question.request, question.unreliable, proofs.groups
    wanted, safe = _candidates(question), list[str]()
    for group in (group for group in groups.without(down) if group & down):
        # Otherwise a member's return would move routes by itself, at once or after a failure.
        while group.intersection(wanted) and (
            group <= (off := down.union(wanted)) or not groups.stays_even(group, off)
        ):
            wanted = _without_last(wanted, [group])
    try:
        returns = proofs.returns(down, wanted)
    except TooManyDownError:
        return no_revision(question, TOO_MANY_DOWN)
    wishes = Wishes(request.topology, request.promise, request.settings)
    if too_wide := wishes.too_wide(each for up in returns for each in wishes.splits.with_failures(up)):
        return no_revision(question, f"{too_wide}; {MORE_PATHS}")
    free = Order.under_ecmp(wanted, groups, down).free
    for are_free, together in groupby(wanted, free.__contains__):
        for batch in [list(together)] if are_free else [[link] for link in together]:
            links: list[str] = []
            for link in batch:
                links += [link] * (
                    not any(any(wishes.broken_by_step(up, safe + links, link)) for up in returns)
                )
            while links and (breaches := list(proofs.breaches([*safe, *links], returns, question.relief))):
                fewer = _without_last(links, _groups_behind(breaches, links, proofs))
                links = fewer if fewer != links else []
            safe += links
    order, target = Order.under_ecmp(safe, groups, down), question.target
    if (
        target
        and order.asleep != target.asleep
        and not (question.unreliable or question.barred or question.relief)
    ):
        # Nothing stands in the plan's way but the order in which links sleep now, and that must not last.
        order = target
    approach = _approach(proofs, wishes, question.start, order)
    return replace(
        no_revision(question),
        order=order,
        detours=[
            detour
            for detour in question.detours
            if detour.link in order.asleep
            and all(question.unreliable.isdisjoint(path.links) for path in detour.paths)
        ],
        approach=approach,
        splits=wishes.splits.of_order(order.links, returns)
        + wishes.splits.of_order(approach.links if approach else ()),
        worst={"ecmp": proofs.worst_utilization(order.links, returns)},
    )


def _without_last(links: Sequence[str], groups: Collection[frozenset[str]]) -> list[str]:
    last = {next((link for link in reversed(links) if link in group), None) for group in groups}
    return [link for link in links if link not in last]


def _groups_behind(
    breaches: Sequence[Breach], links: Collection[str], proofs: StateProofs
) -> set[frozenset[str]]:
    """Where one of these links should stay awake: at an overload, or in a group that a failure empties."""
    model, hops = proofs.model, proofs.model.hops
    has_candidate = hops.members(~proofs.mask_without(links)) > 0
    blamed = np.zeros(len(hops), np.bool_)
    for scenario, hop in breaches:
        if hop is not None and has_candidate[hop]:
            blamed[hop] = True
        else:
            blamed |= has_candidate & (hops.members(scenario.carrying) == 0)
    members = (hops.arcs.link[hops.of_arc == hop] for hop in np.flatnonzero(blamed))
    return {frozenset(link_ids(model.topology, each)) for each in members}


def _approach(proofs: StateProofs, wishes: Wishes, start: Order, order: Order) -> Order | None:
    """The links that stay, and then those that wake, if the whole network is safe on the way down to them."""
    staying = order.only(order.proved_part(start.asleep))
    links = staying.links + start.only(start.asleep - staying.asleep).links
    approach, whole = Order.under_ecmp(links, proofs.groups), [proofs.mask_without(())]
    on_the_way = (
        links[:count]
        for count in range(len(staying.links) + 1, len(links))
        if links[count] not in approach.free
    )
    steps = range(len(staying.links), len(links))
    if any(any(wishes.broken_by_step(whole[0], links[:count], links[count])) for count in steps):
        return None
    return None if any(next(proofs.breaches(asleep, whole), None) for asleep in on_the_way) else approach


def revise_for_best_routing(question: WhatMaySleep) -> CheckedPlan:
    """The links that are down need detours like those that sleep, and all must fit together."""
    request, down = question.request, with_fallen_groups(question.request.topology, question.unreliable)
    if stranded := frozenset(best_detours(request.topology, awake_mask(request.topology, down)).stranded):
        if not _lead_nowhere_else(request.topology, down, stranded):
            return no_revision(question, _CUT_OFF)
        request, down = request.without(stranded), down - stranded
    topology, arcs, asleep = request.topology, arcs_of(request.topology), _candidates(question)
    promised = shares_of(topology, request.promise.envelope) * arcs.capacity
    limit = _limits_without(down, request, promised)
    budget = Budget(arcs.with_capacity(limit), promised / limit)
    while True:
        off = [*down, *asleep]
        found = best_detours(topology, awake_mask(topology, off), budget=budget)
        proof = check_detours(topology, off, found.detours)
        loads = DetourLoads(topology, off, found.detours).after(promised, off)
        if not asleep or (not proof.faults and (loads <= limit * (1 + LOAD_TOLERANCE)).all()):
            break
        asleep.remove(_most_in_the_way(found, proof, request.promise.envelope, asleep))
    remaining = request.without(down).topology
    detours = [detour for detour in found.detours if detour.link not in down]
    return replace(
        no_revision(question),
        order=Order.any_of(asleep),
        detours=detours,
        detour_loads=DetourLoads(remaining, asleep, detours),
        retention=check_detours(remaining, asleep, detours).retention,
        worst={"detours": float((loads / arcs.capacity).max(initial=0))},
    )


def _limits_without(down: frozenset[str], request: Request, promised: Floats) -> Floats:
    """Each direction's own, or what it carries with only these links on their detours, if that is more."""
    topology, most = request.topology, request.settings.max_utilization
    up = awake_mask(topology, down)
    found = best_detours(topology, up, budget=Budget.of(topology, request.promise.envelope, most))
    # Where only full links lead round, any detours will do.
    detours = (best_detours(topology, up) if found.stranded else found).detours
    loads = DetourLoads(topology, down, detours).after(promised, down)
    return np.maximum(np.maximum(loads, promised), most * arcs_of(topology).capacity)


def _most_in_the_way(found: Rerouting, proof: DetourProof, envelope: Envelope, asleep: Sequence[str]) -> str:
    """By its traffic over the bottleneck. Of equals the last, which may be awake yet."""
    harm = defaultdict(float, dict.fromkeys(found.stranded, 1.0))
    for away, onto, share in proof.moves:
        if onto.link in found.bottleneck:
            harm[away.link] += share * envelope.share(away, proof.capacity[away]) * proof.capacity[away]
    return max(reversed(asleep), key=harm.__getitem__)


def _lead_nowhere_else(topology: Topology, down: frozenset[str], stranded: frozenset[str]) -> bool:
    """Whether all traffic over the stranded links is cut off: none can have left its part and returned."""
    graph = nx.Graph([(link.source, link.target) for link in topology.links if link.id not in down])
    graph.add_nodes_from(topology.nodes)
    part = {node: number for number, nodes in enumerate(nx.connected_components(graph)) for node in nodes}
    bundles = {frozenset((link.source, link.target)) for link in topology.links if link.id in stranded}
    between: nx.MultiGraph[int] = nx.MultiGraph([tuple(map(part.__getitem__, ends)) for ends in bundles])
    return not topology.directed and nx.is_forest(between)
