"""``plan`` and ``verify``."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from mmcfs_daemon.cli.options import Json, TopologyFile, file_option, same_reading, with_reading_flags
from mmcfs_daemon.cli.output import CHECK_FAILED, command, progress, say, say_json, say_summary
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.topology.options import TopologyOptions
from mmcfs_daemon.network.units import checked_alpha
from mmcfs_daemon.wording import counted


def _alpha(value: float | None) -> float | None:
    try:
        return None if value is None else checked_alpha(value)
    except InputError as error:
        raise typer.BadParameter(error.cause) from None


def _wish(meaning: str, *flags: str, **details: Any) -> Any:
    return typer.Option(*flags, help=meaning, rich_help_panel="What the plan must respect", **details)


def _promised(meaning: str, *flags: str, **details: Any) -> Any:
    return typer.Option(*flags, help=meaning, rich_help_panel="The promise", **details)


EnvelopeFile = Annotated[
    Path | None,
    _promised("In place of alpha: the most that each direction carries.", metavar="FILE", readable=False),
]
Survive = Annotated[
    bool, _promised("With ECMP: also after the loss of any one link or risk group.", "--survive")
]


@with_reading_flags
def plan(
    reading: TopologyOptions,
    topology_file: TopologyFile,
    alpha: Annotated[
        float | None,
        _promised("The share of any routable traffic that must fit.", metavar="A", callback=_alpha),
    ] = None,
    envelope: EnvelopeFile = None,
    routing: Annotated[
        str, _promised("ecmp proves the plan for plain OSPF and IS-IS as well.", metavar="best|ecmp")
    ] = "best",
    survive: Survive = False,
    method: Annotated[
        str, typer.Option(metavar="auto|rounding|exact", help="rounding and exact are the paper's.")
    ] = "auto",
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Return the best checked plan by then.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the search.")] = 0,
    redundant: Annotated[bool, _wish("Make no new single point of failure.", "--redundant")] = False,
    keep_awake: Annotated[
        list[str] | None, _wish("A link that never sleeps. Repeat for more.", metavar="LINK")
    ] = None,
    min_members: Annotated[
        list[str] | None,
        _wish("Keep N members awake in every bundle, or in that of LINK.", metavar="[LINK=]N"),
    ] = None,
    max_utilization: Annotated[
        float, _wish("Promised traffic fills no link beyond this.", metavar="SHARE")
    ] = 1.0,
    objective: Annotated[str, _wish("What to have least of awake.", metavar="links|power")] = "links",
    previous: Annotated[
        Path | None, _wish("Stay near this earlier plan.", metavar="PLAN", readable=False)
    ] = None,
    switch_cost: Annotated[
        float | None,
        _wish("Links or watts that one switch is worth; by default a quarter of a link.", metavar="COST"),
    ] = None,
    solver: Annotated[
        str | None, typer.Option(metavar="NAME", help="For method exact: any that PuLP finds.")
    ] = None,
    export: Annotated[
        Path | None, file_option("--export", "Also write the exact model.", "FILE.lp|FILE.mps")
    ] = None,
    plot: Annotated[Path | None, file_option("--plot", "Draw a map.", "FILE.svg|FILE.png|FILE.pdf")] = None,
    as_json: Json = False,
    output: Annotated[Path | None, file_option("--output -o", "Save the plan as JSON.")] = None,
) -> None:
    """Find the fewest links that must stay awake."""
    from mmcfs_daemon.formats.text.files import check_writable
    from mmcfs_daemon.formats.topology.files import understand
    from mmcfs_daemon.planning.planner import make_plan
    from mmcfs_daemon.plans.arguments import notice_assumptions, promise_from, settings_from
    from mmcfs_daemon.plans.settings import parse_members
    from mmcfs_daemon.views.summaries import plan_facts, plan_headline

    # The previous plan may be replaced by its successor, but by nothing else.
    inputs = [topology_file, envelope, previous]
    for path, others in (
        (output, [topology_file, envelope]),
        (export, [*inputs, output]),
        (plot, [*inputs, output, export]),
    ):
        if path:
            check_writable(path, filter(None, others))
    if plot:
        from mmcfs_daemon.views import drawing, network_map

        drawing.picture_format(plot)
    topology = understand(topology_file, reading).topology
    promise = promise_from(topology, alpha, envelope, routing, survive)
    settings = settings_from(topology, locals() | {"min_members": dict(parse_members(min_members or ()))})
    notice_assumptions(topology, promise, settings)
    with progress(f"planning {counted(len(topology.links), 'link')}") as show:
        result = make_plan(topology, promise, settings, show, export=export, interruptible=True)
    if output:
        result.save(output)
    if plot:
        title = f"{len(result.asleep):,} of {counted(result.links, 'link')} can sleep {promise}"
        drawing.save(
            network_map.draw_map(topology, result.asleep, result.new_single_points_of_failure, title), plot
        )
    if as_json:
        print(result.to_json(), end="")
    else:
        if not result.asleep:
            advice = "promise less traffic: a lower --alpha, or an --envelope from mmcfs learn"
            advice = "leave out --redundant or --survive, or " * (redundant or survive) + advice
        elif output:
            advice = command("verify", topology_file, output) + same_reading(reading)
        else:
            advice = "add -o plan.json to save the plan with its proof, or --plot map.svg to see it"
        say_summary(plan_headline(result), [*plan_facts(result), ("Next", advice)])
        say(*(f"Saved to {path}." for path in (output, export, plot) if path))


@with_reading_flags
def verify(
    reading: TopologyOptions,
    topology_file: TopologyFile,
    plan_file: Annotated[
        Path, typer.Argument(metavar="PLAN", help="Plan JSON, or link ids one on a line.", readable=False)
    ],
    alpha: Annotated[
        float | None, _promised("Check against this, not the plan's own.", metavar="A", callback=_alpha)
    ] = None,
    envelope: EnvelopeFile = None,
    routing: Annotated[
        str | None, _promised("ecmp finds the true worst case under OSPF or IS-IS.", metavar="best|ecmp")
    ] = None,
    survive: Survive = False,
    witness: Annotated[
        Path | None, file_option("--witness", "Write the demands that cause ECMP's worst case, as traffic.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Check that a plan, or a list of links, keeps the promise."""
    from mmcfs_daemon.formats.text.files import check_writable
    from mmcfs_daemon.formats.topology.files import understand
    from mmcfs_daemon.planning.verification import verify_proposal
    from mmcfs_daemon.plans.arguments import envelope_from
    from mmcfs_daemon.plans.plan_file import as_proposal
    from mmcfs_daemon.views.summaries import verdict_facts, verdict_headline

    if witness:
        check_writable(witness, filter(None, (topology_file, plan_file, envelope)))
        if routing == "best":
            raise InputError("--witness is of ECMP's worst case, so it does not go with --routing best")
        routing = routing or "ecmp"
    proposal = as_proposal(plan_file)
    # A CSV file does not say whether it is directed, but its plan does.
    if reading.directed is None and proposal.directed:
        reading = replace(reading, directed=True)
    topology = understand(topology_file, reading).topology
    with progress("checking"):
        traffic = envelope_from(topology, alpha, envelope)
        verdict = verify_proposal(topology, proposal, traffic, routing, survive or None)
    demands = (verdict.failure_witness if survive else verdict.witness) or ()
    if witness:
        from mmcfs_daemon.formats.traffic.files import write_steady_traffic

        write_steady_traffic(witness, {(each.source, each.target): each.rate for each in demands})
    if as_json:
        say_json(asdict(verdict))
    else:
        facts = list(verdict_facts(verdict))
        if not verdict:
            advice = "mmcfs plan, with the same promise, finds links that can sleep"
            if verdict.ecmp_bottleneck and not witness:
                advice += "; --witness FILE writes the traffic of the worst case"
            facts.append(("Next", advice))
        say_summary(verdict_headline(verdict), facts)
        if witness and not demands:
            say(f"Saved to {witness}, but with no demands, since no worst case was found.")
        elif witness:
            with_failure = f", and the loss of {verdict.worst_failure}" if survive else ""
            replay = f"To replay it, simulate it as traffic with --plan {plan_file}{with_failure}."
            say(f"Saved to {witness}. {replay}")
    if not verdict:
        raise typer.Exit(CHECK_FAILED)
