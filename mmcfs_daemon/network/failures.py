"""What can fail at once: a link, the links of a shared risk or of a card, or those of a router."""

from collections import defaultdict
from collections.abc import Iterable

from mmcfs_daemon.network.cards import Card, CardLayout
from mmcfs_daemon.network.topology import Topology


def risks_by_link(topology: Topology, cards: Iterable[Card] = ()) -> dict[str, tuple[str, ...]]:
    """Any card that the topology names can fail. The listed ``cards`` add only their parents.

    >>> from mmcfs_daemon.network.link import Link
    >>> link = Link("a", "b", 1, risks=("duct",), source_card="PFE1")
    >>> risks_by_link(Topology([link]), [Card("a", "PFE1", 120, parent="FPC0")])
    {'a-b': ('card FPC0 on a', 'card PFE1 on a', 'risk duct')}
    """
    layout = CardLayout(topology.links, cards)
    return {
        link.id: (
            *sorted({f"card {card}" for chain in layout.chains_of(link.id) for card in chain}),
            *(f"risk {risk}" for risk in link.risks),
        )
        for link in topology.links
    }


def failures_of(topology: Topology, cards: Iterable[Card], router_failures: bool) -> dict[str, list[int]]:
    """The places of the links that each takes, by names like ``link a-b``, ``risk duct`` and ``router a``."""
    shared, risks = defaultdict(list), risks_by_link(topology, cards)
    for index, link in enumerate(topology.links):
        routers = (f"router {link.source}", f"router {link.target}") if router_failures else ()
        for name in (*risks[link.id], *routers):
            shared[name].append(index)
    alone = {f"link {link.id}": [index] for index, link in enumerate(topology.links)}
    return alone | dict(sorted(shared.items()))
