"""From a config to a replay: its history, its plans, and the totals."""

from collections.abc import Mapping
from dataclasses import replace

from mmcfs_daemon.config.loader import Config, load_config
from mmcfs_daemon.errors import FilePath
from mmcfs_daemon.network.power import watts_saved
from mmcfs_daemon.planning.verification import verdict_on
from mmcfs_daemon.plans.plan import wishes_in
from mmcfs_daemon.plans.plan_file import GivenPlan, as_proposal
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.proofs.verdicts import Verification
from simulation.plan_source import PlanSource, Report, given_plan, quiet
from simulation.results import FailureStudy, Replay
from simulation.traffic.history import History, history_of, without_gaps
from simulation.traffic.resilience import worst_failure, worst_failure_under_ecmp
from simulation.world.processes import World

_JOULES_PER_KWH = 3.6e6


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
    given, proposal = given_plan(topology, plan)
    history = without_gaps(topology, history_of(config))
    verdicts = {each: verdict_on(topology, proposal, each) for each in config.schedule.promises}
    world = World(config, history, PlanSource(report, given), report)
    return _run(world, config, history, verdicts, report, failures)


def replay_history(
    config: Config, history: History, plans: PlanSource, report: Report = quiet, failures: bool = False
) -> Replay:
    """Loads must have no gaps."""
    found = {each: plans.plan(config, each) for each in config.schedule.promises}
    verdicts = {
        promise: verdict_on(
            config.topology, replace(as_proposal(plan), **wishes_in(config.settings)), promise
        )
        for promise, plan in found.items()
    }
    replay = _run(World(config, history, plans, report), config, history, verdicts, report, failures)
    windows = config.schedule.promise_by_name.items()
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
    shut = [(link, world.devices.seconds_shut(link.id, end)) for link in config.topology.links]
    ports, with_optics = (
        sum(watts_saved(link, optics_off) * seconds for link, seconds in shut) / _JOULES_PER_KWH
        for optics_off in (False, True)
    )
    studies, worst_of = {}, worst_failure_under_ecmp if config.schedule.under_ecmp else worst_failure
    for name in (name for name in windows if failures and name in world.busiest):
        step, rates = world.busiest[name]
        sleepers = frozenset(verdicts[windows[name]].asleep)
        asleep, full = (
            worst_of(world.network, links, rates, report) for links in (sleepers, frozenset[str]())
        )
        studies[name] = FailureStudy(time=step.time, asleep=asleep, full=full)
    return Replay(
        links=len(config.topology.links),
        end=history.end,
        kwh_saved=ports,
        kwh_saved_optics_off=with_optics,
        watts_assumed=any(seconds and None in (link.watts, link.optic_watts) for link, seconds in shut),
        switchings=world.devices.switchings,
        wake_seconds=world.wake_seconds,
        guard_trips=dict(world.trips) if world.guarded or world.trips else None,
        plans={name: verdicts[promise] for name, promise in windows.items()},
        worst_failures=studies if failures else None,
        incidents=tuple(world.incidents.found),
        actions=tuple(world.actions),
        steps=tuple(world.steps),
        changes=tuple(world.changes),
        moments=world.moments.kept,
    )
