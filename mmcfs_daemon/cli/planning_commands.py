"""``plan`` and ``verify``."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mmcfs_daemon.cli import started
from mmcfs_daemon.cli.options import Json, TopologyFile, file_option, same_reading, with_reading_flags
from mmcfs_daemon.cli.output import CHECK_FAILED, command, progress, say, say_json, say_summary
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.topology.options import TopologyOptions
from mmcfs_daemon.network.units import checked_alpha
from mmcfs_daemon.wording import Fact, counted

if TYPE_CHECKING:
    from mmcfs_daemon.network.topology import Topology
    from mmcfs_daemon.plans.plan import Plan
    from mmcfs_daemon.plans.plan_file import Proposal
    from mmcfs_daemon.plans.promise import Promise
    from mmcfs_daemon.routing.deadline import Deadline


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
    bool, _promised("With ECMP: also after the loss of any one link, card or risk group.", "--survive")
]
RouterFailures = Annotated[
    bool, _promised("With --survive or --redundant: the loss of any one router too.", "--router-failures")
]
Redundant = Annotated[bool, _wish("Make no link a new single point of failure.", "--redundant")]
KeepAwake = Annotated[
    list[str] | None,
    _wish(
        "A link or router, or a pattern like ams-*, that never sleeps. Repeat for more.", metavar="PATTERN"
    ),
]
MaySleep = Annotated[
    list[str] | None,
    _wish("Only these links may sleep, or those among these routers. Repeat for more.", metavar="PATTERN"),
]
MembersOnly = Annotated[
    bool, _wish("Only members of groups and bundles sleep, so no traffic moves.", "--members-only")
]
MaxAddedDelay = Annotated[
    str | None, _wish("With ECMP: no pair's slowest path grows by more, like 3ms.", metavar="DELAY")
]
LoopFree = Annotated[bool, _wish("With ECMP: no step can make a micro-loop.", "--loop-free")]
MaxPaths = Annotated[
    int | None, _wish("With ECMP: the routers use at most this many equal-cost paths.", metavar="N")
]
CardsFile = Annotated[
    Path | None, _wish("The cards that may be powered off, with their watts.", metavar="FILE", readable=False)
]
PlanFile = Annotated[
    Path, typer.Argument(metavar="PLAN", help="Plan JSON, or link ids one on a line.", readable=False)
]

# For saving and printing the plan, and for Python's own exit.
_SECONDS_TO_FINISH = 0.6
# A limit that leaves less than this after starting up is overrun, so that a small network is still planned.
_LEAST_SECONDS_TO_SEARCH = 1.0
_LONGEST_COMPARISON = 30.0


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
    router_failures: RouterFailures = False,
    method: Annotated[
        str, typer.Option(metavar="auto|rounding|exact", help="rounding and exact are the paper's.")
    ] = "auto",
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="End by then, with the best checked plan.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the search.")] = 0,
    redundant: Redundant = False,
    keep_awake: KeepAwake = None,
    may_sleep: MaySleep = None,
    members_only: MembersOnly = False,
    max_added_delay: MaxAddedDelay = None,
    loop_free: LoopFree = False,
    max_paths: MaxPaths = None,
    min_members: Annotated[
        list[str] | None,
        _wish("Keep N members awake in every bundle, or in that of LINK.", metavar="[LINK=]N"),
    ] = None,
    max_utilization: Annotated[
        float, _wish("Promised traffic fills no link beyond this.", metavar="SHARE")
    ] = 1.0,
    objective: Annotated[str, _wish("What to have least of awake.", metavar="links|power")] = "links",
    cards: CardsFile = None,
    optics_off: Annotated[bool, _wish("Count the optics too, since they go off.", "--optics-off")] = False,
    previous: Annotated[
        Path | None,
        _wish("Stay near this earlier plan, and show what differs.", metavar="PLAN", readable=False),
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
    began = started[0] if started else time.monotonic()
    from mmcfs_daemon.formats.text.files import check_writable
    from mmcfs_daemon.formats.topology.files import understand
    from mmcfs_daemon.planning.planner import make_plan
    from mmcfs_daemon.plans.arguments import notice_assumptions, promise_from, settings_from
    from mmcfs_daemon.plans.plan_file import as_proposal
    from mmcfs_daemon.plans.settings import parse_members
    from mmcfs_daemon.views.summaries import differences, plan_facts, plan_headline

    # The previous plan may be replaced by its successor, but by nothing else.
    inputs = [topology_file, envelope, cards, previous]
    for path, others in (
        (output, [topology_file, envelope, cards]),
        (export, [*inputs, output]),
        (plot, [*inputs, output, export]),
    ):
        if path:
            check_writable(path, filter(None, others))
    if plot:
        from mmcfs_daemon.views import drawing, network_map

        drawing.picture_format(plot)
    topology = understand(topology_file, reading).topology
    promise = promise_from(topology, locals())
    settings = settings_from(topology, locals() | {"min_members": dict(parse_members(min_members or ()))})
    notice_assumptions(topology, promise, settings)
    earlier = as_proposal(previous) if previous and not as_json else None
    deadline = _deadline(time_limit, time.monotonic() - began, bool(plot))
    with progress(f"planning {counted(len(topology.links), 'link')}") as show:
        searching = deadline.share(0.85) if earlier and promise.under_ecmp else deadline
        result = make_plan(
            topology, promise, settings, show, export=export, interruptible=True, deadline=searching
        )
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
        facts = list(plan_facts(result, topology))
        if earlier:
            facts += differences(result, earlier)
        if earlier and promise.under_ecmp:
            with progress("finding the worst failure of each plan"):
                facts += _worst_failures(topology, promise, result, settings.previous or (), deadline)
        advice = _after_planning(result, topology_file, output, reading)
        say_summary(plan_headline(result), [*facts, ("Next", advice)])
        say(*(f"Saved to {path}." for path in (output, export, plot) if path))


def _deadline(limit: float | None, spent: float, has_plot: bool) -> "Deadline":
    """For the planner. What starting has taken shows how slowly this machine will finish, and draw."""
    from mmcfs_daemon.routing.deadline import Deadline

    if limit is None:
        return Deadline()
    left = limit - spent - _SECONDS_TO_FINISH - spent * (1.5 if has_plot else 0.3)
    return Deadline(max(left, min(limit, _LEAST_SECONDS_TO_SEARCH)))


def _after_planning(
    result: "Plan", topology_file: Path, output: Path | None, reading: TopologyOptions
) -> str:
    if result.asleep and output:
        return command("verify", topology_file, output) + same_reading(reading)
    if result.asleep:
        return "add -o plan.json to save the plan with its proof, or --plot map.svg to see it"
    if result.timed_out:
        return "give it a longer --time-limit" + ", or ask for --members-only, which is quick" * (
            result.survive and not result.members_only
        )
    cautious = "leave out --redundant or --survive, or " * (result.redundant or result.survive)
    less = "promise less traffic: a lower --alpha, or an --envelope from mmcfs learn"
    return f"{cautious}{less}; given the saved plan, mmcfs explain says what keeps each link awake"


def _worst_failures(
    topology: "Topology", promise: "Promise", result: "Plan", previous: Sequence[str], deadline: "Deadline"
) -> Iterator[Fact]:
    """All for the traffic that is promised now, so that they can be compared."""
    from mmcfs_daemon.network.bridges import new_single_points_of_failure
    from mmcfs_daemon.planning.verification import worst_failure
    from mmcfs_daemon.routing.deadline import Deadline, OutOfTimeError

    patience, label = Deadline(min(deadline.remaining(), _LONGEST_COMPARISON)), "Worst failure"
    for name, asleep in (("this plan", result.asleep), ("the previous", previous), ("all awake", ())):
        try:
            utilization, failure, link = worst_failure(topology, asleep, promise, patience, result.cards)
            text = f"losing {failure} loads {link} to {utilization:.1%}" if failure else "none loads a link"
        except OutOfTimeError:
            text = "not found in time; mmcfs verify --survive finds it"
        cutting = len(new_single_points_of_failure(topology, asleep))
        yield (
            label,
            f"{name}: {text}" + f"; {counted(cutting, 'other link')} would cut routers off" * bool(cutting),
        )
        label = ""


@with_reading_flags
def verify(
    reading: TopologyOptions,
    topology_file: TopologyFile,
    plan_file: PlanFile,
    alpha: Annotated[
        float | None, _promised("Check against this, not the plan's own.", metavar="A", callback=_alpha)
    ] = None,
    envelope: EnvelopeFile = None,
    routing: Annotated[
        str | None, _promised("ecmp finds the true worst case under OSPF or IS-IS.", metavar="best|ecmp")
    ] = None,
    survive: Survive = False,
    router_failures: RouterFailures = False,
    redundant: Redundant = False,
    keep_awake: KeepAwake = None,
    may_sleep: MaySleep = None,
    members_only: MembersOnly = False,
    max_added_delay: MaxAddedDelay = None,
    loop_free: LoopFree = False,
    max_paths: MaxPaths = None,
    cards: CardsFile = None,
    witness: Annotated[
        Path | None, file_option("--witness", "Write the demands that cause ECMP's worst case, as traffic.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Check that a plan, or a list of links, keeps the promise and meets the wishes."""
    from mmcfs_daemon.formats.text.files import check_writable
    from mmcfs_daemon.planning.verification import verify_proposal
    from mmcfs_daemon.views.summaries import verdict_facts, verdict_headline

    if witness:
        check_writable(witness, filter(None, (topology_file, plan_file, envelope, cards)))
        if routing == "best":
            raise InputError("--witness is of ECMP's worst case, so it does not go with --routing best")
        routing = routing or "ecmp"
    # A flag that is left out leaves the plan's own.
    asked = {name: value for name, value in locals().items() if value is not False}
    with progress("checking"):
        verdict = verify_proposal(*with_its_topology(plan_file, topology_file, reading), asked)
    survive = survive or (router_failures and verdict.survive)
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


def with_its_topology(
    plan_file: Path, topology_file: Path, reading: TopologyOptions
) -> tuple["Topology", "Proposal"]:
    from mmcfs_daemon.formats.topology.files import understand
    from mmcfs_daemon.plans.plan_file import as_proposal

    proposal = as_proposal(plan_file)
    # A CSV file does not say whether it is directed, but its plan does.
    if reading.directed is None and proposal.directed:
        reading = replace(reading, directed=True)
    return understand(topology_file, reading).topology, proposal
