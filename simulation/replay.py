"""The replay: traffic and the daemon's controller, as SimPy processes on one clock."""

from collections.abc import Callable, Generator, Mapping
from datetime import datetime, timedelta

import simpy

from mmcfs_daemon.config.loader import Config, load_config
from mmcfs_daemon.config.traffic import read_measured_traffic
from mmcfs_daemon.control.controller import alpha_in_force
from mmcfs_daemon.drivers.driver import Switchboard
from mmcfs_daemon.drivers.dry_run import DryRunDriver
from mmcfs_daemon.errors import FilePath
from mmcfs_daemon.network.traffic import TrafficSeries
from mmcfs_daemon.planning.plan_file import GivenPlan, as_proposal
from mmcfs_daemon.planning.planner import make_plan
from mmcfs_daemon.planning.verification import Verification, verify
from simulation.gravity import gravity_traffic
from simulation.loads import LoadMeter
from simulation.results import Replay, Step

Process = Generator[simpy.Event, None, None]
Report = Callable[[str], None]

# Whole ticks, so that a matrix and a window that start together do so exactly.
_TICK = timedelta(microseconds=1)


def simulate(config: FilePath, *, plan: GivenPlan | None = None) -> Replay:
    """Replay a config's traffic against its schedule.

    ``plan`` is a plan, a plan file or a collection of link ids. It takes the planner's place in every
    window, even if it sleeps too much.
    """
    return replay_config(load_config(config), plan)


def replay_config(config: Config, plan: GivenPlan | None = None, report: Report = lambda _: None) -> Replay:
    given = None if plan is None else as_proposal(plan).asleep_in(config.topology)
    traffic = read_measured_traffic(config)
    traffic = traffic or gravity_traffic(config.topology, config.schedule.zone, config.keys.simulation)
    verdicts = {}
    for alpha in config.schedule.alphas:
        report(f"planning for alpha {alpha:g}")
        chosen = make_plan(config.topology, alpha, config.settings) if given is None else given
        verdicts[alpha] = verify(config.topology, chosen, alpha=alpha)
    return replay_traffic(config, traffic, verdicts, report)


def replay_traffic(
    config: Config, traffic: TrafficSeries, verdicts: Mapping[float, Verification], report: Report
) -> Replay:
    """Replay with the links that sleep at each alpha already chosen, whatever the verdict on them."""
    world = _World(
        config, traffic, {alpha: frozenset(each.asleep) for alpha, each in verdicts.items()}, report
    )
    world.run()
    return Replay(
        links=len(config.topology.links),
        end=traffic.end,
        plans={window.name: verdicts[window.alpha] for window in config.schedule.windows},
        steps=tuple(world.steps),
        changes=tuple(world.changes),
    )


class _World:
    def __init__(
        self, config: Config, traffic: TrafficSeries, sleepers: Mapping[float, frozenset[str]], report: Report
    ) -> None:
        self._schedule, self._traffic, self._sleepers, self._report = (
            config.schedule,
            traffic,
            sleepers,
            report,
        )
        self._clock = simpy.Environment()
        self._switchboard = Switchboard(DryRunDriver())
        self._meter = LoadMeter(config.topology, traffic)
        self.steps: list[Step] = []
        self.changes: list[Step] = []

    def run(self) -> None:
        self._clock.process(self._control())
        self._clock.process(self._send_traffic())
        self._clock.run()

    @property
    def _now(self) -> datetime:
        return self._traffic.times[0] + self._clock.now * _TICK

    def _until(self, moment: datetime) -> simpy.Event:
        return self._clock.timeout((moment - self._now) // _TICK)

    def _control(self) -> Process:
        matrix_times = set(self._traffic.times)
        while True:
            self._switchboard.cycle(self._schedule, self._now, self._sleepers)
            if self._now not in matrix_times:
                # The last matrix still holds, and must fit the new set of links too.
                self.changes.append(self._measure(len(self.steps) - 1))
            change = self._schedule.next_change(self._now)
            if change is None or (change >= self._traffic.end and change not in matrix_times):
                return
            yield self._until(change)

    def _send_traffic(self) -> Process:
        for matrix, moment in enumerate(self._traffic.times):
            yield self._until(moment)
            # Let the controller act first on a window that opens at this very instant.
            yield self._clock.timeout(0)
            self.steps.append(self._measure(matrix))
            self._report(f"replayed {matrix + 1:,} of {len(self._traffic.times):,} matrices")

    def _measure(self, matrix: int) -> Step:
        alpha = alpha_in_force(self._schedule, self._now)
        return self._meter.measure(matrix, self._now, alpha, self._switchboard.asleep)
