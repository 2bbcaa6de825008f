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
from mmcfs_daemon.wording import Fact, counted, listed

if TYPE_CHECKING:
    from mmcfs_daemon.planning.explanation import Explanation, Obstacle

_OBSTACLES_SHOWN, _DEMANDS_SHOWN = 10, 5


@with_reading_flags
def explain(
    reading: TopologyOptions,
    topology_file: TopologyFile,
    plan_file: Annotated[
        Path, typer.Argument(metavar="PLAN", help="As mmcfs plan saved it.", readable=False)
    ],
    link: Annotated[str | None, typer.Argument(metavar="[LINK]", help="Without it, all are ranked.")] = None,
    as_json: Json = False,
) -> None:
    """Say why a link stays awake, or which bottlenecks keep the most links awake."""
    from mmcfs_daemon.planning.explanation import Explainer
    from mmcfs_daemon.planning.problem import Problem
    from mmcfs_daemon.planning.verification import claims_of, verdict_on
    from mmcfs_daemon.plans.plan import wishes_in
    from mmcfs_daemon.plans.settings import Settings

    topology, proposal = with_its_topology(plan_file, topology_file, reading)
    if "alpha" not in proposal.stated:
        raise InputError("this names no promise; give a plan that mmcfs plan -o saved", plan_file)
    if link is not None and link not in (known := [each.id for each in topology.links]):
        raise InputError(unknown("link", link, known))
    proposal, promise = claims_of(topology, proposal, {})
    with progress("checking the plan") as show:
        if not (verdict := verdict_on(topology, proposal, promise)):
            raise InputError(
                f"the plan does not hold here, as mmcfs verify shows: {verdict.problems[0]}", plan_file
            )
        problem = Problem(topology, promise, Settings(**wishes_in(proposal)))
        explainer = Explainer(problem, proposal.order or proposal.asleep, show)
        found, ranked = (None, explainer.obstacles()) if link is None else (explainer.explain(link), [])
    if as_json:
        say_json(asdict(found) if found else {"obstacles": list(map(asdict, ranked))})
    elif found:
        say_summary(_headline(found), _evidence(found))
    else:
        awake = f"{verdict.links - len(verdict.asleep):,} of {counted(verdict.links, 'link')}"
        one_link = command("explain", topology_file, plan_file, "LINK") + same_reading(reading)
        say_summary(f"What keeps {awake} awake {promise}:", [*_ranking(ranked), ("Next", one_link)])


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


def _ranking(ranked: Sequence[Obstacle]) -> Iterator[Fact]:
    for each in ranked[:_OBSTACLES_SHOWN]:
        yield counted(len(each.links), "link"), listed(each.links, 3)
        yield "", f"without {each.example.link}: {each.example.reason}"
    if rest := ranked[_OBSTACLES_SHOWN:]:
        others = counted(sum(len(each.links) for each in rest), "link")
        yield others, f"for {counted(len(rest), 'other reason')}; --json lists them"
