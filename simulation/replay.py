"""From a config to a replay: its history, its plans, and the totals."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain

from mmcfs_daemon.config.loader import Config, load_config
from mmcfs_daemon.control.sizing import SizedPlan
from mmcfs_daemon.errors import FilePath
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.network.link import Link
from mmcfs_daemon.network.loads import LoadSeries
from mmcfs_daemon.network.power import least_watts_saved, watts_saved
from mmcfs_daemon.planning.verification import verdict_on
from mmcfs_daemon.plans.plan import wishes_in
from mmcfs_daemon.plans.plan_file import GivenPlan, Proposal, as_proposal
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.proofs.verdicts import Verification
from simulation.plan_source import PlanSource, Report, given_plan, quiet
from simulation.results import FailureStudy, Replay, YearlyEstimate
from simulation.traffic.history import History, history_of, peaks_of, without_gaps
from simulation.traffic.resilience import worst_failure, worst_failure_under_ecmp
from simulation.world.processes import World

_JOULES_PER_KWH = 3.6e6
_SECONDS_A_YEAR = 365 * 86400


def simulate(config: FilePath, *, plan: GivenPlan | None = None, failures: bool = False) -> Replay:
    """Replay a config's traffic, or its loads, against its schedule.

    ``plan`` is a plan, a plan file or a collection of link ids. It takes the planner's place in every
    window, even if it sleeps too much. ``failures`` also finds each window's worst single link failure.
    """
    return replay_config(load_config(config), plan, failures=failures)


def replay_config(
    config: Config, plan: GivenPlan | None = None, report: Report = quiet, failures: bool = False
) -> Replay:
    topology, has_loads = config.topology, bool(config.keys.simulation.loads)
    if has_loads and failures:
        cause = "loads do not show where a failure sends traffic; for --failures, give traffic instead"
        raise config.source.error(cause, "simulation", "loads")
    if plan is None:
        history = without_gaps(topology, history_of(config))
        return replay_history(config, history, PlanSource(report), report, failures)
    if config.schedule.spans:
        cause = (
            "a window that follows the load takes no plan in its place; name the plan in it, as plan: FILE"
        )
        raise config.source.error(cause, "schedule")
    given, proposal = given_plan(topology, plan)
    history = without_gaps(topology, history_of(config))
    verdicts = {each: verdict_on(topology, proposal, each) for each in config.schedule.promises}
    world = World(config, history, PlanSource(report, given), report)
    return _run(world, config, history, verdicts, report, failures)


def replay_history(
    config: Config,
    history: History,
    plans: PlanSource,
    report: Report = quiet,
    failures: bool = False,
    before: History | None = None,
) -> Replay:
    """Loads must have no gaps. A window that follows the load has seen what went ``before``."""
    found = {each: plans.plan(config, each) for each in config.schedule.planned}
    verdicts = {
        promise: verdict_on(
            config.topology, replace(as_proposal(plan), **wishes_in(config.settings)), promise
        )
        for promise, plan in found.items()
    }
    peaks = peaks_of(before, config.rules) if before and config.schedule.spans else None
    world = World(config, history, plans, report, peaks)
    replay = _run(world, config, history, verdicts, report, failures)
    windows = ((name, each) for name, each in config.schedule.promise_by_name.items() if each in found)
    searched = (name for name, each in windows if found[each].timed_out and each not in config.rules.pinned)
    return replace(replay, timed_out=tuple(searched))


def _run(
    world: World,
    config: Config,
    history: History,
    verdicts: Mapping[Promise, Verification],
    report: Report,
    failures: bool,
) -> Replay:
    world.run()
    end, windows = world.tick_of(history.end), config.schedule.promise_by_name
    by_window = {
        name: _verdict_on_members(config, promise, world.fullest.get(name))
        if promise.follows
        else verdicts[promise]
        for name, promise in windows.items()
    }
    shut = [(link, world.devices.seconds_shut(link.id, end)) for link in config.topology.links]
    ports, with_optics = (
        sum(watts_saved(link, optics_off) * seconds for link, seconds in shut) / _JOULES_PER_KWH
        for optics_off in (False, True)
    )
    studies, worst_of = {}, worst_failure_under_ecmp if config.schedule.under_ecmp else worst_failure
    for name in (name for name in windows if failures and name in world.busiest):
        step, rates = world.busiest[name]
        sleepers = frozenset(step.asleep if windows[name].follows else by_window[name].asleep)
        asleep, full = (
            worst_of(world.network, links, rates, report) for links in (sleepers, frozenset[str]())
        )
        studies[name] = FailureStudy(time=step.time, asleep=asleep, full=full)
    harms, gravest = world.harms.finish()
    moments = world.moments.kept(gravest.values())
    return Replay(
        links=len(config.topology.links),
        end=history.end,
        kwh_saved=ports,
        kwh_saved_optics_off=with_optics,
        watts_assumed=any(seconds and None in (link.watts, link.optic_watts) for link, seconds in shut),
        kwh_saved_cards=world.card_joules / _JOULES_PER_KWH,
        card_hours_off=sum(world.cards.seconds_shut(card, end) for card in config.rules.cards_to_switch)
        / 3600,
        card_switchings=world.cards.switchings,
        yearly_estimate=_yearly(
            config, shut, world.card_joules, (history.end - history.times[0]).total_seconds()
        ),
        switchings=world.devices.switchings,
        wake_seconds=world.wake_seconds,
        guard_trips=dict(world.trips) if world.guarded or world.trips else None,
        of_loads=isinstance(history, LoadSeries),
        plans=by_window,
        followed={name: promise.follows.span for name, promise in windows.items() if promise.follows},
        worst_failures=studies if failures else None,
        incidents=tuple(world.incidents.found),
        actions=tuple(world.actions),
        steps=tuple(world.steps),
        changes=tuple(world.changes),
        routing=next((each for each in moments if each.step.asleep), moments[0]).routing,
        harms=harms,
        events=tuple(world.events),
        moments=moments,
        worst_moments=world.moments.worst,
        moment_of=dict(chain(world.moments.of_events.items(), gravest.items())),
    )


def _yearly(
    config: Config, shut: Sequence[tuple[Link, float]], card_joules: float, seconds: float
) -> YearlyEstimate | None:
    if not seconds:
        return None
    optics_off, rates = config.keys.switching.optics_off, config.keys.energy
    kwh, least = (
        (card_joules + sum(watts(link, optics_off) * time for link, time in shut))
        / _JOULES_PER_KWH
        * _SECONDS_A_YEAR
        / seconds
        for watts in (watts_saved, least_watts_saved)
    )
    money, co2 = (None if rate is None else rate * kwh for rate in (rates.price, rates.co2))
    return YearlyEstimate(kwh=kwh, kwh_least=least, money=money, co2_kg=co2)


def _verdict_on_members(config: Config, promise: Promise, plan: SizedPlan | None) -> Verification:
    """By ``verify``, which owes nothing to the way in which the groups were sized."""
    wishes = wishes_in(config.settings) | {"members_only": False}
    proposal = Proposal.of({"asleep": plan.order.links if plan else (), **wishes})
    if plan:
        rates = dict(zip(plan.groups.directions, plan.rates.tolist(), strict=True))
        promise = replace(promise, envelope=Envelope.of(rates))
    return verdict_on(config.topology, proposal, promise)
