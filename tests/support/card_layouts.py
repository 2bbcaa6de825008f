"""Ways to put ports on cards, and the most that members can then save, by a program of its own.

Nothing here imports the project. A link is anything with a source, a target and their cards.
"""

import math
import random
from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import lil_array

ENDS = ("source", "target")


def laid_out(links, size, how, seed=0, under=None):
    """The links on cards of so many ports, and by router and name each card's watts and parent.

    A router's ports are dealt "in turn", "in blocks" or "at random". So many cards go ``under`` one parent.
    """
    ports, named, cards = defaultdict(list), [{} for _ in links], {}
    for index, link in enumerate(links):
        for end in ENDS:
            ports[getattr(link, end)].append((index, end))
    chance = random.Random(seed)
    for router, own in ports.items():
        if how == "at random":
            chance.shuffle(own)
        for place, (index, end) in enumerate(own):
            number = place % math.ceil(len(own) / size) if how == "in turn" else place // size
            name = named[index][f"{end}_card"] = f"card{number}"
            cards[router, name] = 15 * size, (parent := under and f"slot{number // under}")
            if parent:
                cards[router, parent] = 200, None
    return [replace(link, **names) for link, names in zip(links, named, strict=True)], cards


def cards_above(link, cards):
    """Those that hold its ports, and their ancestors, listed or not."""
    for end in ENDS:
        name = getattr(link, f"{end}_card")
        while name:
            yield (card := (getattr(link, end), name))
            name = cards.get(card, (0, None))[1]


def dark_cards(links, cards, asleep):
    """The listed ones that hold links, all asleep, and whatever lies under those."""
    held = {card for link in links for card in cards_above(link, cards)}
    on = {card for link in links if link.id not in asleep for card in cards_above(link, cards)}
    dark = (held - on) & cards.keys()
    while under := {card for card, (_, parent) in cards.items() if (card[0], parent) in dark} - dark:
        dark |= under
    return dark


def most_saved_by_members(links, cards, alpha, link_watts, seconds=None):
    """For bundles of equal links: the watts of the best plan found, and a bound on those of any."""
    column = {card: len(links) + place for place, card in enumerate(cards)}
    bundles = defaultdict(list)
    for index, link in enumerate(links):
        bundles[frozenset((link.source, link.target))].append(index)
    pairs = [(column[card], index) for index, link in enumerate(links) for card in cards_above(link, cards)]
    rows = lil_array((len(bundles) + len(pairs), len(links) + len(cards)))
    for row, members in enumerate(bundles.values()):
        rows[row, members] = 1
    for row, (card, link) in enumerate(pairs, len(bundles)):
        rows[row, card], rows[row, link] = 1, -1
    spare = [len(members) - math.ceil(alpha * len(members) - 1e-9) for members in bundles.values()]
    saved = np.array([link_watts] * len(links) + [watts for watts, _ in cards.values()], float)
    found = milp(
        -saved,
        integrality=1,
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(rows.tocsr(), ub=spare + [0] * len(pairs)),
        options={"mip_rel_gap": 0} | ({"time_limit": seconds} if seconds else {}),
    )
    return -found.fun, -found.mip_dual_bound
