"""From a config to a replay: its traffic, its plans, and the totals."""

from collections.abc import Callable, Mapping
from functools import cache

from mmcfs_daemon.config.loader import Config, load_config
from mmcfs_daemon.config.traffic import read_measured_traffic
from mmcfs_daemon.control.observations import PlanKey
from mmcfs_daemon.control.plan_requests import forerunner, request_for
from mmcfs_daemon.errors import FilePath
from mmcfs_daemon.network.edges import awake_mask
from mmcfs_daemon.network.power import watts_saved
from mmcfs_daemon.network.traffic import TrafficSeries
from mmcfs_daemon.planning.best_detours import best_detours
from mmcfs_daemon.planning.plan_file import GivenPlan, as_proposal
from mmcfs_daemon.planning.planner import make_plan
from mmcfs_daemon.planning.plans import Plan
from mmcfs_daemon.planning.promise import Promise
from mmcfs_daemon.planning.proofs.detours import check_detours
from mmcfs_daemon.planning.verification import Verification, verdict_on
from simulation.results import FailureStudy, Replay
from simulation.traffic.gravity import traffic_for_config
from simulation.traffic.loads import Sleepers
from simulation.traffic.resilience import worst_failure
from simulation.world.processes import Report, World

Plans = Callable[[PlanKey], Plan]

_JOULES_PER_KWH = 3.6e6


def quiet(_: str) -> None:
    pass


def simulate(config: FilePath, *, plan: GivenPlan | None = None, failures: bool = False) -> Replay:
    """Replay a config's traffic against its schedule.

    ``plan`` is a plan, a plan file or a collection of link ids. It takes the planner's place in every
    window, even if it sleeps too much. ``failures`` also finds each window's worst single link failure.
    """
    return replay_config(load_config(config), plan, failures=failures)


def replay_config(
    config: Config, plan: GivenPlan | None = None, report: Report = quiet, failures: bool = False
) -> Replay:
    given = None if plan is None else _given_sleepers(config, plan)
    traffic = traffic_of(config)
    if given is None:
        return replay_traffic(config, traffic, planner_for(config, report), report, failures)
    proposal = as_proposal(_in_topology_order(config, given.asleep))
    verdicts = {each: verdict_on(config.topology, proposal, each) for each in config.schedule.promises}
    world = World(config, traffic, lambda key: None if key.down else given, report)
    return _run(world, config, traffic, verdicts, report, failures)


def _in_topology_order(config: Config, links: frozenset[str]) -> list[str]:
    return [link.id for link in config.topology.links if link.id in links]


def traffic_of(config: Config) -> TrafficSeries:
    return read_measured_traffic(config) or traffic_for_config(config)


def planner_for(config: Config, report: Report = quiet) -> Plans:
    @cache
    def plan(key: PlanKey) -> Plan:
        first = forerunner(key, config.rules)
        request = request_for(key, config.topology, config.settings, plan(first).order if first else ())
        report(f"planning {key.promise}" + (" after a failure" if key.down else ""))
        return make_plan(request.topology, request.promise, request.settings)

    return plan


def replay_traffic(
    config: Config, traffic: TrafficSeries, plans: Plans, report: Report = quiet, failures: bool = False
) -> Replay:
    @cache
    def sleepers(key: PlanKey) -> Sleepers | None:
        if len(key.down) == len(config.topology.links):
            return None
        return Sleepers(frozenset(plans(key).asleep), plans(key).detours, key.down, plans(key).order)

    verdicts = {
        each: verdict_on(config.topology, as_proposal(plans(PlanKey(each))), each)
        for each in config.schedule.promises
    }
    return _run(World(config, traffic, sleepers, report), config, traffic, verdicts, report, failures)


def _given_sleepers(config: Config, plan: GivenPlan) -> Sleepers:
    """With its own detours if they are sound, or else with the best that there are."""
    proposal, topology = as_proposal(plan), config.topology
    asleep, detours = proposal.asleep_in(topology), proposal.detours or ()
    if check_detours(topology, asleep, detours).faults:
        detours = best_detours(topology, awake_mask(topology, asleep)).detours
    return Sleepers(frozenset(asleep), detours, order=proposal.order or asleep)


def _run(
    world: World,
    config: Config,
    traffic: TrafficSeries,
    verdicts: Mapping[Promise, Verification],
    report: Report,
    failures: bool,
) -> Replay:
    world.run()
    end, windows = world.tick_of(traffic.end), config.schedule.promise_by_name
    shut = [(link, world.devices.seconds_shut(link.id, end)) for link in config.topology.links]
    ports, with_optics = (
        sum(watts_saved(link, optics_off) * seconds for link, seconds in shut) / _JOULES_PER_KWH
        for optics_off in (False, True)
    )
    studies = {}
    for name in (name for name in windows if failures and name in world.busiest):
        step, rates = world.busiest[name]
        sleepers = frozenset(verdicts[windows[name]].asleep)
        asleep, full = (
            worst_failure(world.network, links, rates, report) for links in (sleepers, frozenset[str]())
        )
        studies[name] = FailureStudy(time=step.time, asleep=asleep, full=full)
    return Replay(
        links=len(config.topology.links),
        end=traffic.end,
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
    )
