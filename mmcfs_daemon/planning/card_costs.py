"""The cards in the objective. Each costs its watts while any of its links is awake."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from mmcfs_daemon.network.cards import Card, CardLayout
from mmcfs_daemon.network.edges import Floats, Mask, sum_by
from mmcfs_daemon.network.topology import Topology


class CardCosts:
    """``names``, ``watts`` and ``links`` go by card. A parent has the links of its children too.

    ``holding`` has the cards of each link.
    """

    def __init__(self, topology: Topology, cards: Iterable[Card]) -> None:
        layout, own = CardLayout(topology.links, cards), defaultdict[str, float](float)
        for name, card in layout.listed.items():
            # A child without links goes off only with the nearest ancestor that has some.
            holder = next((each for each in layout.chain(name) if each in layout.links_on), None)
            if holder in layout.listed and card.watts:
                own[holder] += card.watts
        place = {link.id: index for index, link in enumerate(topology.links)}
        self.names, self.watts = list(own), np.array(list(own.values()), np.float64)
        self.links = [sorted(place[link] for link in layout.links_on[name]) for name in own]
        ends = [{link.source, link.target} for link in topology.links]
        self._ends, self._routers = (
            ends,
            [set.intersection(*(ends[link] for link in on)) for on in self.links],
        )
        self._card = np.repeat(np.arange(len(own)), list(map(len, self.links)))
        self._link = np.array([link for links in self.links for link in links], np.int64)
        self.holding: list[tuple[int, ...]] = [() for _ in place]
        for card_number, link in zip(self._card.tolist(), self._link.tolist(), strict=True):
            self.holding[link] += (card_number,)

    def __len__(self) -> int:
        return len(self.names)

    def _counts(self, links: Mask) -> Floats:
        return sum_by(self._card, links[self._link].astype(np.float64), len(self))

    def empty(self, awake: Mask) -> Mask:
        return np.asarray(self._counts(awake) == 0)

    def cost_of(self, awake: Mask) -> float:
        return math.fsum(self.watts[~self.empty(awake)])

    def spread(self, awake: Mask) -> Floats:
        """A cost for each link, such that these pay for their cards. Waking an empty card costs all of it."""
        each = self.watts / np.maximum(self._counts(awake), 1)
        return sum_by(self._link, each[self._card], len(self.holding))

    def needed_for(self, links: Sequence[int], least: int) -> Iterator[tuple[list[int], int]]:
        """If so many of a router's links are awake: some of its cards, and the fewest of them that are on.

        A solver finds that out slowly, since it would have each card half on.
        """
        router = set.intersection(*(self._ends[link] for link in links))
        own = {card for link in links for card in self.holding[link] if self._routers[card] & router}
        held = {card: set(self.links[card]).intersection(links) for card in sorted(own)}
        while held:
            # Parents, and then their children.
            elsewhere, sizes = set(links), {}
            for card in sorted(held, key=lambda card: -len(held[card])):
                if held[card] <= elsewhere:
                    elsewhere -= held[card]
                    sizes[card] = len(held.pop(card))
            ports = np.cumsum([len(elsewhere), *sizes.values()])
            yield list(sizes), min(int(np.searchsorted(ports, least)), len(sizes))
