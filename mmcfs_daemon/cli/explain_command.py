"""``explain``: why links stay awake."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mmcfs_daemon.cli.options import Json, TopologyFile, same_reading, with_reading_flags
from mmcfs_daemon.cli.output import command, progress, say_json, say_summary
from mmcfs_daemon.cli.planning_commands import with_its_topology
from mmcfs_daemon.errors import InputError, unknown
from mmcfs_daemon.formats.topology.options import TopologyOptions
from mmcfs_daemon.network.units import format_rate
from mmcfs_daemon.wording import Fact, counted, listed, sampled

if TYPE_CHECKING:
    from mmcfs_daemon.planning.explanation import CardExplanation, Explanation, Obstacle

_OBSTACLES_SHOWN, _DEMANDS_SHOWN, _CARDS_SHOWN = 10, 5, 5


@with_reading_flags
def explain(
    reading: TopologyOptions,
    topology_file: TopologyFile,
    plan_file: Annotated[
        Path, typer.Argument(metavar="PLAN", help="As mmcfs plan saved it.", readable=False)
    ],
    link: Annotated[
        str | None, typer.Argument(metavar="[LINK]", help="Or a card. Without it, all are ranked.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Say why a link stays awake or a card on, or which bottlenecks keep the most links awake."""
    from mmcfs_daemon.network.cards import CardLayout
    from mmcfs_daemon.planning.explanation import Explainer
    from mmcfs_daemon.planning.problem import Problem
    from mmcfs_daemon.planning.verification import claims_of, verdict_on
    from mmcfs_daemon.plans.plan import wishes_in
    from mmcfs_daemon.plans.settings import Settings
    from mmcfs_daemon.proofs.savings import nearly_empty

    topology, proposal = with_its_topology(plan_file, topology_file, reading)
    if "alpha" not in proposal.stated:
        raise InputError("this names no promise; give a plan that mmcfs plan -o saved", plan_file)
    layout, known = CardLayout(topology.links, proposal.cards), [each.id for each in topology.links]
    cards = [card for card in layout.listed if card in layout.links_on]
    if link is not None and link not in (*known, *cards):
        raise InputError(unknown("link or listed card" if cards else "link", link, (*known, *cards)))
    proposal, promise = claims_of(topology, proposal, {})
    with progress("checking the plan") as show:
        if not (verdict := verdict_on(topology, proposal, promise)):
            raise InputError(
                f"the plan does not hold here, as mmcfs verify shows: {verdict.problems[0]}", plan_file
            )
        problem = Problem(topology, promise, Settings(**wishes_in(proposal)))
        explainer = Explainer(problem, proposal.order or proposal.asleep, show)
        if link is None:
            ranked, empty = explainer.obstacles(), layout.emptied_by(set(proposal.asleep))
            held = [explainer.explain_card(card) for card in nearly_empty(layout, proposal.asleep)]
        elif link in known:
            found = explainer.explain(link)
        else:
            held = [explainer.explain_card(link)]
    if link in known and as_json:
        say_json(asdict(found))
    elif link in known:
        say_summary(_headline(found), _evidence(found))
    elif link and as_json:
        say_json(asdict(held[0]))
    elif link:
        state = f"stays on for {counted(len(held[0].links), 'awake link')}:" if held[0].links else "is empty."
        say_summary(f"{link} {state}", _holding(held[0]))
    elif as_json:
        of_cards = {"empty_cards": empty, "nearly_empty_cards": list(map(asdict, held))} if cards else {}
        say_json({"obstacles": list(map(asdict, ranked)), **of_cards})
    else:
        awake = f"{verdict.links - len(verdict.asleep):,} of {counted(verdict.links, 'link')}"
        one_link = command("explain", topology_file, plan_file, "LINK") + same_reading(reading)
        facts = [*_ranking(ranked), *(_cards(empty, held) if cards else ()), ("Next", one_link)]
        say_summary(f"What keeps {awake} awake {promise}:", facts)


def _headline(found: Explanation) -> str:
    from mmcfs_daemon.planning.explanation import ASLEEP, CUT, NOTHING, OVERLOAD

    state = {NOTHING: "is awake", ASLEEP: "is not awake"}.get(found.cause, "stays awake")
    if_it_slept = "if it slept too, " * (found.cause in (CUT, OVERLOAD))
    return f"{found.link} {state}: {if_it_slept}{found.reason}."


def _evidence(found: Explanation) -> Iterator[Fact]:
    from mmcfs_daemon.planning.explanation import NOTHING

    for number, each in enumerate(found.demands[:_DEMANDS_SHOWN]):
        rate = format_rate(float(f"{each.rate:.3g}"))
        yield "Demands" * (not number), f"{each.source} to {each.target}: {rate}"
    if more := found.demands[_DEMANDS_SHOWN:]:
        yield "", f"and {len(more):,} more; --json lists them"
    if found.cause == NOTHING:
        yield "Why", "the search did not get to it, or --previous or its watts made that not worth a switch"


def _holding(card: CardExplanation) -> Iterator[Fact]:
    return (("", f"without {each.link}: {each.reason}") for each in card.links)


def _cards(empty: Sequence[str], held: Sequence[CardExplanation]) -> Iterator[Fact]:
    yield "Empty cards", sampled(empty) or "none"
    for each in held[:_CARDS_SHOWN]:
        yield "Nearly empty", each.card
        yield from _holding(each)
    if more := held[_CARDS_SHOWN:]:
        yield "Nearly empty", f"{len(more):,} more; --json lists them, or give a card in place of LINK"


def _ranking(ranked: Sequence[Obstacle]) -> Iterator[Fact]:
    for each in ranked[:_OBSTACLES_SHOWN]:
        yield counted(len(each.links), "link"), listed(each.links, 3)
        yield "", f"without {each.example.link}: {each.example.reason}"
    if rest := ranked[_OBSTACLES_SHOWN:]:
        others = counted(sum(len(each.links) for each in rest), "link")
        yield others, f"for {counted(len(rest), 'other reason')}; --json lists them"
