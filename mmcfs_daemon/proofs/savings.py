"""What a plan saves, and which cards it empties. The planner states both, and ``verify`` adds them up."""

import math
from collections.abc import Collection, Iterator

from mmcfs_daemon.network.cards import CardLayout
from mmcfs_daemon.network.power import watts_saved
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.plan import Plan
from mmcfs_daemon.plans.settings import Settings
from mmcfs_daemon.wording import listed


def saved_by(
    topology: Topology, asleep: Collection[str], wishes: Settings | Plan
) -> tuple[tuple[str, ...], float]:
    """The listed cards that are empty, and the watts of those, the ports, and the optics if they go off."""
    sleeping, layout = set(asleep), CardLayout(topology.links, wishes.cards)
    empty = tuple(layout.emptied_by(sleeping))
    by_links = (watts_saved(link, wishes.optics_off) for link in topology.links if link.id in sleeping)
    return empty, round(math.fsum(by_links) + layout.watts(empty), 9)


def nearly_empty(layout: CardLayout, asleep: Collection[str]) -> dict[str, list[str]]:
    """The listed cards that one or two links keep on, with those. First come most watts for each link."""
    sleeping = set(asleep)
    awake = {
        card: sorted(links - sleeping) for card, links in layout.links_on.items() if card in layout.listed
    }
    held = [card for card, links in awake.items() if 0 < len(links) <= 2]
    return {
        card: awake[card]
        for card in sorted(held, key=lambda card: (-layout.listed[card].watts / len(awake[card]), card))
    }


def overstated(topology: Topology, plan: Plan) -> Iterator[str]:
    """By the plan's own cards. Only a plan that counts cards or optics makes a claim of its watts."""
    empty, watts = saved_by(topology, plan.asleep, plan)
    if in_use := [card for card in plan.empty_cards if card not in empty]:
        yield f"the plan has as empty what holds an awake link or none, or is not listed: {listed(in_use, 3)}"
    if (plan.cards or plan.optics_off) and (claim := plan.watts_saved or 0) > watts * (1 + 1e-9):
        yield f"the plan gives watts_saved as {claim:,.9g}, but its links and cards save only {watts:,.9g}"
