"""The worst that the failure of any one link would do, before the daemon has woken anything."""

from collections.abc import Callable

import numpy as np

from mmcfs_daemon.network.edges import Floats
from mmcfs_daemon.routing.matrix_router import Routed
from simulation.results import WorstFailure
from simulation.traffic.routings import Network, Routings


def worst_failure_under_ecmp(
    network: Network, asleep: frozenset[str], rates: Floats, report: Callable[[str], None]
) -> WorstFailure:
    """Traffic that a failure cuts off is counted apart, and loads nothing."""
    load, cut = {}, {}
    awake = [link.id for link in network.topology.links if link.id not in asleep]
    for number, failed in enumerate(awake, 1):
        report(f"failed {number:,} of {len(awake):,} links in turn")
        left = Routings(network, asleep | {failed})
        load[failed], cut[failed] = (
            left.busiest(left.ecmp.loads(rates)),
            float(rates[left.ecmp.cut_off].sum()),
        )
    worst = max(awake, key=lambda link: round(load[link], 9), default="")
    cutting = max((link for link in awake if cut[link]), key=cut.__getitem__, default=None)
    share = cut[cutting] / float(rates.sum()) if cutting else 0.0
    return WorstFailure(
        link=worst, utilization=load.get(worst, 0.0), cut_link=cutting, cut_share=share, gap=0.0
    )


def worst_failure(
    network: Network, asleep: frozenset[str], rates: Floats, report: Callable[[str], None]
) -> WorstFailure:
    """Under the best routing. Traffic that a failure cuts off is counted apart, and loads nothing."""
    intact = Routings(network, asleep).best
    intact.route(np.where(intact.cut_off, 0, rates))
    load = network.busier_direction(intact.utilizations[network.bundle_of_arc])
    # Equal members of a bundle fail alike. The busiest come first, so that most others need no full solve.
    ranked = (network.topology.links[index] for index in np.argsort(-load, kind="stable"))
    kinds: dict[object, str] = {}
    for link in ranked:
        if link.id not in asleep:
            kinds.setdefault((link.source, link.target, link.capacity, link.reverse_capacity), link.id)
    highest, worst, most_cut, cutting, certain = -1.0, "", 0.0, None, 0.0
    for number, failed in enumerate(kinds.values(), 1):
        report(f"failed {number:,} of {len(kinds):,} links in turn")
        router = Routings(network, asleep | {failed}).best
        if (cut := float(rates[router.cut_off].sum())) > most_cut:
            most_cut, cutting = cut, failed
        utilization, bound = router.route(np.where(router.cut_off, 0, rates), enough=highest)
        certain = max(certain, bound)
        if utilization > highest * (1 + 1e-9):
            highest, worst = utilization, failed
    share = most_cut / float(rates.sum()) if most_cut else 0.0
    gap = Routed(highest, certain).gap
    return WorstFailure(link=worst, utilization=max(highest, 0.0), cut_link=cutting, cut_share=share, gap=gap)
