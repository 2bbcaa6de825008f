"""Traffic, devices, telemetry, failures and the daemon's own controller, as SimPy processes on one clock."""

import math
import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np
import simpy

from mmcfs_daemon.config.daemon_keys import TELEMETRY_INTERVAL
from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.control.controller import Decision, decide
from mmcfs_daemon.control.counters import question_about, unsafe_members
from mmcfs_daemon.control.observations import Answer, Load, Observations, TimedReading
from mmcfs_daemon.control.peaks import Peaks
from mmcfs_daemon.control.schedule import ANY_TRAFFIC, Window
from mmcfs_daemon.control.sizing import SizedPlan
from mmcfs_daemon.control.state import Phase, State
from mmcfs_daemon.network.edges import Floats
from mmcfs_daemon.network.loads import LoadSeries
from mmcfs_daemon.plans.promise import ECMP, Promise, promise_with
from mmcfs_daemon.proofs.outlook import Outlook
from mmcfs_daemon.proofs.questions import CheckedPlan, Proof, Question
from mmcfs_daemon.wording import duration
from simulation.plan_source import PlanSource, Report
from simulation.results import Action, Event, ReplayStep, beyond_envelope
from simulation.traffic.history import History, meter_for
from simulation.traffic.meter import Situation
from simulation.world.devices import TICKS_PER_SECOND, Devices, Process, ticks
from simulation.world.events import Failure, Outage, Surge, events_of
from simulation.world.records import Harms, Incidents, Moments

_ANSWERS_KEPT = 64
_TICK = timedelta(seconds=1 / TICKS_PER_SECOND)


def is_guarded(config: Config) -> bool:
    """A guard section or an outage, without telemetry, asks what the guard would do."""
    return (
        config.rules.guard.measured
        or bool(config.schedule.spans)
        or "guard" in config.keys.model_fields_set
        or bool(config.keys.simulation.outages)
    )


class World:
    """A window that follows the load begins with the ``peaks`` of its span, if there are any."""

    def __init__(
        self,
        config: Config,
        traffic: History,
        plans: PlanSource,
        report: Report,
        peaks: Mapping[float, Peaks] | None = None,
    ) -> None:
        self._peaks = peaks or {}
        self._config, self._traffic, self._source, self._report = config, traffic, plans, report
        self._keys = keys = config.keys.simulation
        self.guarded = is_guarded(config)
        self._rules = replace(
            config.rules,
            lease=None,
            guard=replace(config.rules.guard, measured=self.guarded, sees_sleep=True),
        )
        self._clock = simpy.Environment()
        self._news = self._clock.event()
        wake_delay = (
            config.rules.switching.wake_time_of if keys.wake_delay is None else lambda _: keys.wake_delay or 0
        )
        card_delay, cards = config.rules.switching.wake_time_of, config.rules.cards_to_switch
        self.wake_seconds = max(map(wake_delay, config.topology.links)) + max(
            (
                sum(card_delay(cards[each]) for each in config.rules.layout.chain(name) if each in cards)
                for name in cards
            ),
            default=0.0,
        )
        self.cards = Devices(self._clock, None, card_delay, self._tell_controller)
        self.cards.changed.update(cards)
        self.card_joules, self._card_watts, self._cards_switched_at = 0.0, 0.0, 0
        self.devices = Devices(self._clock, keys.drain_delay, wake_delay, self._tell_controller)
        self.devices.changed.update(config.rules.links)
        self._readings: dict[str, TimedReading] = {}
        only_follows = bool(config.schedule.spans) and not config.schedule.planned
        self._meter = meter_for(config.topology, traffic, only_follows, config.rules.settings.cards)
        self.network = self._meter.network
        self._state = State()
        self._load: Load | None = None
        self._failed: Counter[str] = Counter()
        self._noticed: frozenset[str] = frozenset()
        self._surges: list[Surge] = []
        self._matrix, self._rates = np.zeros(0), np.zeros(0)
        self._new_matrix = False
        self._window: Window | None = None
        self._plans: dict[str, CheckedPlan] = {}
        self._proofs: dict[Question, Proof] = {}
        self._answer = lru_cache(_ANSWERS_KEPT)(plans.prover.answer)
        self._outages = 0
        # While telemetry is silent, the last load that arrived, with its time.
        self._last_heard: Load | None = None
        # Mended while it was being woken. Its failure lasts until it carries traffic again.
        self._recovering: set[str] = set()
        self._measured: tuple[object, ...] = ()
        self.steps: list[ReplayStep] = []
        self.changes: list[ReplayStep] = []
        self.actions: list[Action] = []
        self.incidents = Incidents(self._meter, traffic.end)
        self.moments = Moments(self._meter, keys.routing, traffic.times[0], traffic.end)
        self.harms = Harms(self._meter, traffic.end)
        self.events: list[Event] = []
        self.trips: Counter[str] = Counter()
        # For each window, its moment with the highest load while links slept.
        self.busiest: dict[str, tuple[ReplayStep, Floats]] = {}
        # For each window that follows the load, its plan with the most links asleep on the whole network.
        self.fullest: dict[str, SizedPlan] = {}
        self._uncovered_by: Floats | None = None

    def run(self) -> None:
        clock, traffic = self._clock, self._traffic
        clock.process(self._send_traffic())
        for event in events_of(self._config, traffic.times[0], traffic.end):
            match event:
                case Failure():
                    clock.process(self._fail(event))
                case Surge():
                    clock.process(self._surge(event))
                case Outage():
                    clock.process(self._silence_telemetry(event))
        clock.process(self._control())
        last = max(self.tick_of(traffic.end) - 1, self.tick_of(traffic.times[-1]))
        told = 0
        while clock.peek() <= last:
            clock.step()
            # Only once everything that happens at this instant has happened.
            if clock.peek() > clock.now:
                self._observe()
                for each in self.events[told:]:
                    self.moments.keep_for(each)
                told = len(self.events)
        self._count_cards(self.tick_of(traffic.end))

    def tick_of(self, moment: datetime) -> int:
        return (moment - self._traffic.times[0]) // _TICK

    @property
    def _now(self) -> datetime:
        return self._traffic.times[0] + self._clock.now * _TICK

    @property
    def _promise(self) -> Promise:
        """Outside every window, all that the full network can carry."""
        schedule, plan = self._rules.schedule, self._state.plan
        promise = schedule.promise_of(self._window) if self._window else promise_with(ANY_TRAFFIC, schedule)
        if not promise.follows:
            return promise
        if plan and not isinstance(plan, SizedPlan):
            return plan.promise
        # The plan in use has the envelope, and the counters that it is made of show ECMP.
        return replace(promise, envelope=promise.envelope if plan else ANY_TRAFFIC, routing=ECMP)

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

    def _tell(self, kind: str, reason: str, links: Iterable[str] = ()) -> None:
        self.events.append(Event(time=self._now, kind=kind, links=tuple(links), reason=reason))

    def _lasting(self, event: Failure | Surge | Outage) -> str:
        if event.end > self._traffic.end:
            return "to the end"
        return f"for {duration((event.end - self._now).total_seconds())}"

    def _surge(self, surge: Surge) -> Process:
        yield self._until(surge.start)
        ends = f" from {surge.source}" * bool(surge.source) + f" to {surge.target}" * bool(surge.target)
        self._tell(
            "surge",
            f"{'the' if ends else 'all'} traffic{ends} times {surge.factor:g}, {self._lasting(surge)}",
        )
        self._surges.append(surge)
        self._apply_surges()
        yield self._until(surge.end)
        self._surges.remove(surge)
        self._apply_surges()

    def _apply_surges(self) -> None:
        self._rates = self._matrix
        for surge in self._surges:
            self._rates = self._meter.surged(self._rates, surge.factor, surge.source, surge.target)

    def _fail(self, failure: Failure) -> Process:
        for moment, change in ((failure.start, 1), (failure.end, -1)):
            yield self._until(moment)
            self._failed[failure.link] += change
            if change > 0:
                self._tell("failure", f"down {self._lasting(failure)}", [failure.link])
            elif not self._failed[failure.link]:
                self._tell("repair", "up again", [failure.link])
            self._clock.process(self._poll_devices())
        self._recovering |= {failure.link} & self._state.in_phase(Phase.WAKING)

    def _silence_telemetry(self, outage: Outage) -> Process:
        yield self._until(outage.start)
        self._tell("outage", f"telemetry is silent {self._lasting(outage)}")
        if not self._outages:
            self._last_heard = self._load and replace(self._load, at=self._clock.now / TICKS_PER_SECOND)
        self._outages += 1
        self._tell_controller()
        yield self._until(outage.end)
        yield self._next_poll(self._telemetry_interval)
        self._outages -= 1
        self._tell_controller()

    @property
    def _telemetry_interval(self) -> float:
        return telemetry.interval if (telemetry := self._config.keys.telemetry) else TELEMETRY_INTERVAL

    def _poll_devices(self) -> Process:
        yield self._next_poll(self._rules.poll_interval)
        self.devices.changed |= self._noticed ^ (failed := frozenset(+self._failed))
        self._noticed = failed
        self._tell_controller()

    def _deliver_telemetry(self, load: Load) -> Process:
        yield self._next_poll(self._telemetry_interval, self._keys.telemetry_lag)
        self._load = load
        self._tell_controller()

    def _tell_controller(self) -> None:
        if not self._news.triggered:
            self._news.succeed()

    def _control(self) -> Process:
        while True:
            self._news, answers = self._clock.event(), list[Answer]()
            self._window = self._rules.schedule.window_at(self._now)
            # Calls, readings, the disk and solves take no time, so cycles follow until one changes nothing.
            while True:
                before, decision = self._state, self._cycle(answers)
                answers = [Answer(each.step, each.links, ok=True) for each in decision.commands]
                answers += [Answer(each.step, each.links, ok=True) for each in decision.card_commands]
                has_solved = self._solve(decision)
                if not has_solved and (before.switched, before.down) == (
                    self._state.switched,
                    self._state.down,
                ):
                    break
            wait = ticks(decision.again) - self._clock.now if decision.again < math.inf else None
            yield self._news if wait is None else self._news | self._clock.timeout(max(wait, 1))

    def _solve(self, decision: Decision) -> bool:
        """Whether the controller wanted anything that it did not have."""
        plans = {
            digest: self._plans.get(digest) or self._source.answer(each)
            for digest, each in decision.requests.items()
        }
        proofs = {each: self._proofs.get(each) or self._answer(each) for each in decision.questions}
        is_new = plans.keys() - self._plans.keys() or proofs.keys() - self._proofs.keys()
        self._plans, self._proofs = plans, proofs
        return bool(is_new)

    def _read(self) -> dict[str, TimedReading]:
        """Devices answer at once, so a reading is as new as can be until its link changes."""
        for devices in (self.devices, self.cards):
            changed, devices.changed = devices.changed, set()
            for name in changed:
                self._readings[name] = TimedReading(
                    devices.read(name, name in self._noticed), math.inf, sys.maxsize
                )
        return self._readings

    def _cycle(self, answers: list[Answer]) -> Decision:
        state, seconds = self._state, self._clock.now / TICKS_PER_SECOND
        seen = Observations(
            readings=self._read(),
            plans=self._plans,
            proofs=self._proofs,
            answers=answers,
            load=self._last_heard if self._outages else self._load,
            history=self._peaks,
            stored=state.generation,
        )
        decision = decide(self._rules, state, self._now, seconds, seen)
        self._state = decision.state
        for step, sleepers in decision.commands:
            for sleeper in sleepers:
                self.devices.switch(step, sleeper.link)
        for step, cards in decision.card_commands:
            for each in cards:
                self.cards.switch(step, each.card)
            self._count_cards(int(self._clock.now))
        self.actions += [
            Action(time=self._now, to=str(to), links=links, reason=why)
            for to, links, why in decision.transitions
        ]
        for _, links, why in (each for each in decision.transitions if each.to == Phase.WAKING):
            self._tell_of_wake("trip" if decision.trips else "wake", why, links)
        self.trips.update({str(doubt.cause) for doubt in decision.trips})
        return decision

    def _tell_of_wake(self, kind: str, reason: str, links: tuple[str, ...]) -> None:
        """Links that start in their turns, for one reason, make one event."""
        last = self.events[-1] if self.events else None
        if last and (last.reason, last.kind) == (reason, "wake") and set(links).isdisjoint(last.links):
            self.events[-1] = replace(last, links=last.links + links)
            if moment := self.moments.of_events.pop(last, None):
                self.moments.of_events[self.events[-1]] = moment
        else:
            self._tell(kind, reason, links)

    def _count_cards(self, tick: int) -> None:
        """All together, since a child that is off saves nothing more once its parent is."""
        self.card_joules += self._card_watts * (tick - self._cards_switched_at) / TICKS_PER_SECOND
        self._card_watts, self._cards_switched_at = self._rules.layout.watts(self.cards.shut), tick

    def _observe(self) -> None:
        """Loads are evaluated whenever the traffic, the carrying links or the promise change."""
        idle = self.devices.idle
        self._recovering &= idle
        down = frozenset(+self._failed) | self._recovering
        plan = self._state.plan
        situation: tuple[object, ...] = (
            idle,
            down,
            self._window,
            plan if idle else None,
            tuple(self._surges),
        )
        is_covered_anew = False
        if isinstance(plan, SizedPlan):
            # Each cycle makes a new one. Its envelope matters only while the load is outside the last.
            situation = (
                idle,
                down,
                self._window,
                plan.unreliable,
                *self._surges,
                *self._state.followed.prices,
            )
            is_covered_anew = self._uncovered_by is not None and (plan.loads != self._uncovered_by).any()
        if not self._new_matrix and situation == self._measured and not is_covered_anew:
            return
        promise = self._promise
        step = self._meter.measure(self._rates, self._now, Situation(promise, idle, down, plan))
        if self._window and promise.survive:
            step = replace(step, failure_safe=self._is_failure_safe(idle, down))
        self._uncovered_by = plan.loads if isinstance(plan, SizedPlan) and beyond_envelope(step) else None
        if self._window and isinstance(plan, SizedPlan) and idle == plan.order.asleep and not down:
            earlier = self.fullest.get(self._window.name, plan)
            self.fullest[self._window.name] = max(plan, earlier, key=lambda each: len(each.order.links))
        moment = self.moments.note(step)
        step = moment.step
        (self.steps if self._new_matrix else self.changes).append(step)
        self._new_matrix, self._measured = False, situation
        self.incidents.note(step)
        self.harms.note(moment, self.moments.harms())
        if self._window and step.asleep and not down:
            worst = self.busiest.get(self._window.name)
            if worst is None or _with_all_awake(step) > _with_all_awake(worst[0]):
                self.busiest[self._window.name] = step, self._rates
        if self.guarded:
            self._clock.process(self._deliver_telemetry(self._counters(down)))

    def _is_failure_safe(self, idle: frozenset[str], down: frozenset[str]) -> bool | None:
        """As the daemon finds it once its counters show this moment. Replayed loads show all links awake."""
        if self._window and self._window.follows:
            known = self._state.down
            unsafe = unsafe_members(self._state, idle - known, self._meter.telemetry(ECMP), self._rules)
            return None if unsafe is None or down | idle != known | idle else not unsafe
        pretended = isinstance(self._traffic, LoadSeries)
        outlook = self._answer(
            replace(question_about(self._rules, self._promise, idle, down), pretended=pretended)
        )
        assert isinstance(outlook, Outlook)
        return not outlook.excesses(self._rates if pretended else self._meter.telemetry(ECMP))

    def _counters(self, down: frozenset[str]) -> Load:
        network, rates = self.network, self._meter.telemetry(self._keys.routing)
        busier = network.busier_direction(rates / network.arcs.capacity).tolist()
        by_link = {link.id: share for link, share in zip(network.topology.links, busier, strict=True)}
        # It is not delivered anew at each poll, so it must not grow old.
        return Load(math.inf, by_link, down, dict(zip(network.directions, rates.tolist(), strict=True)))


def _with_all_awake(step: ReplayStep) -> float:
    return step.ecmp_utilization_full if step.routing == ECMP else step.utilization_full
