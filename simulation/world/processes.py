"""Traffic, devices, telemetry, failures and the daemon's own controller, as SimPy processes on one clock."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import simpy

from mmcfs_daemon.config.daemon_keys import TELEMETRY_INTERVAL
from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.control.controller import Decision, decide
from mmcfs_daemon.control.observations import Answer, Load, Observations, PlanKey, TimedReading
from mmcfs_daemon.control.schedule import ANY_TRAFFIC, Window
from mmcfs_daemon.control.state import Phase, State
from mmcfs_daemon.network.edges import Floats
from mmcfs_daemon.plans.promise import ECMP, Promise
from simulation.plan_source import Report
from simulation.results import Action, ReplayStep
from simulation.traffic.history import History, meter_for
from simulation.traffic.meter import Situation
from simulation.traffic.sleepers import Sleepers
from simulation.world.devices import TICKS_PER_SECOND, Devices, Process, ticks
from simulation.world.events import Failure, Surge, events_of
from simulation.world.records import Incidents, Moments

Planner = Callable[[PlanKey], Sleepers | None]

_TICK = timedelta(seconds=1 / TICKS_PER_SECOND)


def is_guarded(config: Config) -> bool:
    """A guard section without telemetry asks what the guard would do."""
    return config.rules.guard.measured or "guard" in config.keys.model_fields_set


class World:
    def __init__(self, config: Config, traffic: History, planner: Planner, report: Report) -> None:
        self._config, self._traffic, self._planner, self._report = config, traffic, planner, report
        self._keys = keys = config.keys.simulation
        self.guarded = is_guarded(config)
        self._rules = replace(config.rules, guard=replace(config.rules.guard, measured=self.guarded))
        self._clock = simpy.Environment()
        self._news = self._clock.event()
        wake_delay = (
            config.rules.switching.wake_time_of if keys.wake_delay is None else lambda _: keys.wake_delay or 0
        )
        self.wake_seconds = max(map(wake_delay, config.topology.links))
        self.devices = Devices(self._clock, keys.drain_delay, wake_delay, self._tell_controller)
        self._meter = meter_for(config.topology, traffic)
        self.network = self._meter.network
        self._state, self._plan_in_use = State(), Sleepers()
        self._load: Load | None = None
        self._failed: Counter[str] = Counter()
        self._noticed: frozenset[str] = frozenset()
        self._surges: list[Surge] = []
        self._matrix, self._rates = np.zeros(0), np.zeros(0)
        self._new_matrix = False
        self._window: Window | None = None
        self._plans: dict[PlanKey, Sleepers] = {}
        # Mended while it was being woken. Its failure lasts until it carries traffic again.
        self._recovering: set[str] = set()
        self._measured: tuple[object, ...] = ()
        self.steps: list[ReplayStep] = []
        self.changes: list[ReplayStep] = []
        self.actions: list[Action] = []
        self.incidents = Incidents(self._meter, traffic.end)
        self.moments = Moments(self._meter, keys.routing, traffic.times[0], traffic.end)
        self.trips: Counter[str] = Counter()
        # For each window, its moment with the highest load while links slept.
        self.busiest: dict[str, tuple[ReplayStep, Floats]] = {}

    def run(self) -> None:
        clock, traffic = self._clock, self._traffic
        clock.process(self._send_traffic())
        for event in events_of(self._config, traffic.times[0], traffic.end):
            clock.process(self._fail(event) if isinstance(event, Failure) else self._surge(event))
        clock.process(self._control())
        last = max(self.tick_of(traffic.end) - 1, self.tick_of(traffic.times[-1]))
        while clock.peek() <= last:
            clock.step()
            # Only once everything that happens at this instant has happened.
            if clock.peek() > clock.now:
                self._observe()

    def tick_of(self, moment: datetime) -> int:
        return (moment - self._traffic.times[0]) // _TICK

    @property
    def _now(self) -> datetime:
        return self._traffic.times[0] + self._clock.now * _TICK

    @property
    def _promise(self) -> Promise:
        """Outside every window, all that the full network can carry."""
        schedule = self._rules.schedule
        return Promise(
            self._window.envelope if self._window else ANY_TRAFFIC, schedule.routing, schedule.survive
        )

    def _until(self, moment: datetime) -> simpy.Event:
        return self._clock.timeout(max(self.tick_of(moment) - self._clock.now, 0))

    def _next_poll(self, interval: float, lag: float = 0.0) -> simpy.Event:
        now, period = int(self._clock.now), ticks(interval)
        return self._clock.timeout(((now + ticks(lag)) // period + 1) * period - now)

    def _send_traffic(self) -> Process:
        times = self._traffic.times
        for number, (moment, matrix) in enumerate(zip(times, self._traffic.rates, strict=True), 1):
            yield self._until(moment)
            self._matrix, self._new_matrix = matrix, True
            self._apply_surges()
            self._report(f"replayed {number:,} of {len(times):,} matrices")

    def _surge(self, surge: Surge) -> Process:
        for moment, change in ((surge.start, self._surges.append), (surge.end, self._surges.remove)):
            yield self._until(moment)
            change(surge)
            self._apply_surges()

    def _apply_surges(self) -> None:
        self._rates = self._matrix
        for surge in self._surges:
            self._rates = self._meter.surged(self._rates, surge.factor, surge.source, surge.target)

    def _fail(self, failure: Failure) -> Process:
        for moment, change in ((failure.start, 1), (failure.end, -1)):
            yield self._until(moment)
            self._failed[failure.link] += change
            self._clock.process(self._poll_devices())
        self._recovering |= {failure.link} & self._state.in_phase(Phase.WAKING)

    def _poll_devices(self) -> Process:
        yield self._next_poll(self._rules.poll_interval)
        self._noticed = frozenset(+self._failed)
        self._tell_controller()

    def _deliver_telemetry(self, load: Load) -> Process:
        telemetry = self._config.keys.telemetry
        yield self._next_poll(
            telemetry.interval if telemetry else TELEMETRY_INTERVAL, self._keys.telemetry_lag
        )
        self._load = load
        self._tell_controller()

    def _tell_controller(self) -> None:
        if not self._news.triggered:
            self._news.succeed()

    def _control(self) -> Process:
        while True:
            self._news, answers = self._clock.event(), list[Answer]()
            self._window = self._rules.schedule.window_at(self._now)
            # Calls, readings and the disk take no time here, so cycles follow until one changes nothing.
            while True:
                before, decision = self._state, self._cycle(answers)
                answers = [Answer(command.step, command.links, ok=True) for command in decision.commands]
                if (before.sleepers, before.down) == (self._state.sleepers, self._state.down):
                    break
            wait = ticks(decision.again) - self._clock.now if decision.again < math.inf else None
            yield self._news if wait is None else self._news | self._clock.timeout(max(wait, 1))

    def _cycle(self, answers: list[Answer]) -> Decision:
        state, seconds = self._state, self._clock.now / TICKS_PER_SECOND
        # As the daemon has them: for the whole network, and for the one that remains.
        networks = {frozenset[str](), state.down}
        keys = (PlanKey(promise, down) for down in networks for promise in self._rules.schedule.promises)
        self._plans = {key: plan for key in keys if (plan := self._planner(key))}
        seen = Observations(
            readings={
                link: TimedReading(self.devices.read(link, link in self._noticed), seconds, state.cycle)
                for link in self._rules.links
            },
            plans=self._plans,
            answers=answers,
            load=self._load and replace(self._load, at=seconds),
            stored=state.generation,
        )
        decision = decide(self._rules, state, self._now, seconds, seen)
        self._state = decision.state
        for step, sleepers in decision.commands:
            for sleeper in sleepers:
                self.devices.switch(step, sleeper.link)
        self.actions += [
            Action(time=self._now, to=str(to), links=links, reason=why)
            for to, links, why in decision.transitions
        ]
        if decision.trip:
            self.trips[str(decision.trip.cause)] += 1
        return decision

    def _observe(self) -> None:
        """Loads are evaluated whenever the traffic, the carrying links or the promise change."""
        idle = self.devices.idle
        self._recovering &= idle
        down = frozenset(+self._failed) | self._recovering
        if plan := self._plans.get(PlanKey(self._promise, self._state.down)):
            self._take_up(plan, idle - down)
        situation = (idle, down, self._window, self._plan_in_use if idle else None, tuple(self._surges))
        if not self._new_matrix and situation == self._measured:
            return
        step = self._meter.measure(
            self._rates, self._now, Situation(self._promise, idle, down, self._plan_in_use)
        )
        (self.steps if self._new_matrix else self.changes).append(step)
        self._new_matrix, self._measured = False, situation
        self.incidents.note(step)
        self.moments.note(step)
        if self._window and step.asleep and not down:
            worst = self.busiest.get(self._window.name)
            if worst is None or _with_all_awake(step) > _with_all_awake(worst[0]):
                self.busiest[self._window.name] = step, self._rates
        if self.guarded:
            self._clock.process(self._deliver_telemetry(self._counters(down)))

    def _take_up(self, plan: Sleepers, asleep: frozenset[str]) -> None:
        """The window's plan takes over from the one in use once it accounts for the links asleep."""
        if plan.proves(asleep) or (asleep <= plan.asleep and not self._plan_in_use.proves(asleep)):
            self._plan_in_use = plan

    def _counters(self, down: frozenset[str]) -> Load:
        network, rates = self.network, self._meter.telemetry(self._keys.routing)
        busier = network.busier_direction(rates / network.arcs.capacity).tolist()
        by_link = {link.id: share for link, share in zip(network.topology.links, busier, strict=True)}
        return Load(0.0, by_link, down, dict(zip(network.directions, rates.tolist(), strict=True)))


def _with_all_awake(step: ReplayStep) -> float:
    return step.ecmp_utilization_full if step.routing == ECMP else step.utilization_full
