"""Emptying cards on OVH: by members beside an independent integer program, and under the other promises."""

import logging
import sys
import time
from pathlib import Path
from typing import Any

from cases import parser_for, warm_up

from mmcfs_daemon import Plan, Topology, plan, read_topology, verify
from mmcfs_daemon.formats.cards import read_cards
from mmcfs_daemon.network.cards import Card

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from support.card_layouts import laid_out, most_saved_by_members

ALPHAS = (0.5, 0.4, 0.25)
# The ports of a card, how they are dealt, and how many cards share a parent.
LAYOUTS = (
    (8, "in blocks", None),
    (8, "at random", None),
    (4, "in turn", None),
    (4, "at random", None),
    (36, "in turn", None),
    (8, "in turn", 2),
    (4, "at random", 3),
)
PROMISES: dict[str, dict[str, Any]] = {
    "The best routing": {"alpha": 0.5},
    "ECMP": {"alpha": 0.5, "routing": "ecmp"},
    "Members, failure-proof": {
        "alpha": 0.25,
        "routing": "ecmp",
        "survive": True,
        "members_only": True,
        "max_utilization": 0.8,
    },
}
LINK_WATTS, LONGEST_CROSS_CHECK = 3.8, 120


def timed(topology: Topology, **arguments: Any) -> tuple[Plan, float]:
    started = time.perf_counter()
    found = plan(topology, **{"objective": "power"} | arguments)
    seconds = time.perf_counter() - started
    assert verify(topology, found)
    return found, seconds


def by_members(name: str, topology: Topology, cards: tuple[Card, ...], alpha: float) -> None:
    table = {(card.device, card.name): (card.watts, card.parent) for card in cards}
    saved, most = most_saved_by_members(topology.links, table, alpha, LINK_WATTS, LONGEST_CROSS_CHECK)
    theirs = f"{saved:,.1f}" + f" to {most:,.1f}" * (most > saved + 0.1)
    for routing in ("best", "ecmp"):
        found, seconds = timed(topology, alpha=alpha, routing=routing, members_only=True, cards=cards)
        ours = f"{len(found.empty_cards)} of {len(cards)} | {found.watts_saved:,.1f} | {found.gap:.2%}"
        print(
            f"| {name} | {alpha} | {routing} | {len(found.asleep)} | {ours} | {theirs} | {seconds:.1f} s |",
            flush=True,
        )


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--only", choices=("given", "layouts", "promises"), help="one part alone")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    warm_up(ecmp=True)
    topology = read_topology(arguments.data / "ovh" / "with-cards.csv")
    cards = read_cards(arguments.data / "ovh" / "cards.csv", topology)
    if arguments.only != "promises":
        print("| Layout | Alpha | Routing | Asleep | Empty | Watts | Gap | Independent watts | Time |")
    for alpha in ALPHAS if arguments.only in (None, "given") else ():
        by_members("8 in turn", topology, cards, alpha)
    for size, how, under in LAYOUTS if arguments.only in (None, "layouts") else ():
        links, table = laid_out(topology.links, size, how, under=under)
        own = tuple(Card(*card, watts, parent=parent) for card, (watts, parent) in table.items())
        name = f"{size} {how}" + f", {under} to a parent" * bool(under)
        for alpha in (0.5, 0.25):
            by_members(name, Topology(links, has_weights=True), own, alpha)
    if arguments.only in (None, "promises"):
        print("| Promise | Asleep | Empty | Watts | Gap | Time | With the fewest links: asleep, empty |")
        for name, promise in PROMISES.items():
            (found, seconds), (blind, _) = (
                timed(topology, cards=cards, objective=objective, **promise)
                for objective in ("power", "links")
            )
            ours = (
                f"{len(found.asleep)} | {len(found.empty_cards)} | {found.watts_saved:,.0f} | {found.gap:.1%}"
            )
            print(
                f"| {name} | {ours} | {seconds:.0f} s | {len(blind.asleep)}, {len(blind.empty_cards)} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
