"""Random networks through failures, repairs, surges, outages and restarts, with an oracle at every switch."""

import json
import os
import random
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from support.ecmp_oracle import TOLERANCE, network_with_groups, random_network, with_delays_and_min_links
from support.networks import promised, weighted_topology

from mmcfs_daemon import Topology
from mmcfs_daemon.config.loader import load_config
from mmcfs_daemon.control.state import Phase, Step
from mmcfs_daemon.formats.envelopes import as_envelope, write_envelope
from mmcfs_daemon.formats.topology.files import write_topology
from mmcfs_daemon.network.traffic import TrafficSeries
from mmcfs_daemon.service.storage.state_file import StateStore
from simulation.plan_source import PlanSource, quiet
from simulation.world.devices import TICKS_PER_SECOND, ticks
from simulation.world.processes import World

START, HOURS, CALM_HOURS, HOLD_DOWN = datetime(2026, 1, 5, tzinfo=UTC), 8, 3, 240
# Until the counters have shown a change of the traffic.
LAG = 60 + 15


def places(links):
    return frozenset(map(int, links))


class Case:
    def __init__(self, seed, with_wishes=False):
        self.chance = chance = random.Random(seed)
        self.routing = "best" if seed % 9 == 4 else "ecmp"
        self.survive, self.wake = seed % 3 == 2, ["needed", "all"][seed // 3 % 2]
        alpha = chance.choice([0.1, 0.2, None] if self.survive else [0.2, 0.3, 0.4, None])
        most = chance.choice([1, 1, 0.8])
        is_grouped = chance.random() < 0.4
        self.network = (
            network_with_groups(seed, alpha, most) if is_grouped else random_network(seed, alpha, 9, most)
        )
        self.wishes = {}
        if with_wishes:
            routers = self.survive and chance.random() < 0.6
            self.network = with_delays_and_min_links(self.network, seed, routers)
            self.wishes = {"router_failures": routers, "members_only": chance.random() < 0.2}
            if self.routing == "ecmp":
                self.wishes |= {
                    "loop_free": chance.random() < 0.7,
                    "max_added_delay": chance.choice(["3ms", "20ms"]),
                }
        plain = weighted_topology(self.network)
        links = (replace(link, wake_time=chance.choice([0, 5, 60, 300])) for link in plain.links)
        write_topology("links.yaml", topology := Topology(links, directed=plain.directed, has_weights=True))
        if not alpha:
            write_envelope(
                "envelope.csv", as_envelope(promised(self.network, None)["envelope"], topology), topology
            )
        traffic = {"alpha": alpha} if alpha else {"envelope": "envelope.csv"}
        pause = chance.choice([("00:00", "00:00"), ("03:20", "03:00")])
        keys = {
            "topology": "links.yaml",
            "schedule": [{"from": pause[0], "to": pause[1], **traffic}],
            "planning": {
                "routing": self.routing,
                "survive": self.survive,
                "max_utilization": most,
                **self.wishes,
            },
            "switching": {"drain_time": chance.choice([0, 10]), "batch_size": chance.choice([1, 2, 10])},
            "guard": {"wake": self.wake, "hold_down": HOLD_DOWN, "limit": chance.choice([0.8, 1])},
            "simulation": {
                "failures": [
                    self.span() | {"link": chance.choice(plain.links).id} for _ in range(chance.randint(2, 7))
                ],
                "surges": [
                    self.span() | {"factor": chance.choice([1.5, 3])} for _ in range(chance.randint(0, 2))
                ],
                "outages": [self.span() for _ in range(chance.randint(0, 1))],
            },
        }
        if needy := [link for link in plain.links if link.min_links]:
            # Chance alone hardly ever leaves a group with too few members.
            span, (spared, *others) = self.span(), needy
            keys["simulation"]["failures"] += [
                span | {"link": link.id}
                for link in others
                if {link.source, link.target} == {spared.source, spared.target}
            ]
        Path("c.yaml").write_text(json.dumps(keys))
        self.config = load_config("c.yaml")

    def is_safe(self, off, down=frozenset()):
        network = self.network
        if self.routing == "ecmp":
            return network.is_safe_whichever_return(off, self.survive, down)
        return not off or (
            network.has_detours(off) and network.has_detours(off | down) == network.has_detours(down)
        )

    def span(self):
        start = START + timedelta(seconds=self.chance.randrange(600, (HOURS - CALM_HOURS - 1) * 3600))
        end = start + timedelta(seconds=self.chance.choice([20, 100, 600, 3000]))
        return {"from": f"{start:%F %T}", "to": f"{end:%F %T}"}

    def traffic(self):
        """A few pairs at a time, up to the edge of the envelope and beyond. The last hours are quiet."""
        network, chance = self.network, self.chance
        pairs, rows = tuple(network.shares(frozenset())), []
        for number in range(2 * HOURS):
            demands = {pair: chance.choice([0, 0, 0, 1, 5]) + 1e-3 for pair in pairs}
            used = max(
                network.load(frozenset(), arc, demands) / network.of(arc, "envelope") for arc in network.arcs
            )
            edge = chance.choice([0.3, 0.7, 1, 1, 1.6]) if number < 2 * (HOURS - CALM_HOURS) else 0.01
            rows.append([rate * edge / used for rate in demands.values()])
        return TrafficSeries(
            tuple(START + timedelta(minutes=30 * each) for each in range(len(rows))), pairs, np.array(rows)
        )


class WatchedWorld(World):
    """It also restarts from its stored state now and then, and its proofs can be slow."""

    def __init__(self, case, traffic):
        super().__init__(case.config, traffic, PlanSource(), quiet)
        self.case, self.oracle, self.seen = case, case.network, Counter()
        self.left_the_order, self.changed_at, self.proofs_due = False, 0.0, {}
        self.cycles = Counter()
        self._switch, self.devices.switch = self.devices.switch, self.checked_switch
        self._clock.process(self.restarts())

    @property
    def seconds(self):
        return self._clock.now / TICKS_PER_SECOND

    def restarts(self):
        """Half of them in mid-switch."""
        for _ in range(4):
            yield self._clock.timeout(ticks(self.case.chance.uniform(0, 3600)))
            for _ in range(self.case.chance.choice([0, 30])):
                if not self._state.in_phase(Phase.DRAINING, Phase.WAKING):
                    yield self._clock.timeout(ticks(7))
            store = StateStore(Path(), "dry-run")
            store.save(self._state)
            self._state, self._proofs, self.proofs_due = (
                store.load(self._rules, self._now, self.seconds),
                {},
                {},
            )
            self.seen["restart with sleepers"] += bool(self._state.sleepers)
            self._tell_controller()

    def _solve(self, decision):
        for question in decision.questions:
            if question not in self.proofs_due:
                self.proofs_due[question] = self.seconds + (
                    delay := self.case.chance.choice([0, 0, 0, 2, 20])
                )
                self._clock.timeout(ticks(delay) + 1).callbacks.append(lambda _: self._tell_controller())
        due = tuple(each for each in decision.questions if self.proofs_due[each] <= self.seconds)
        return super()._solve(replace(decision, questions=due))

    def _apply_surges(self):
        super()._apply_surges()
        self.changed_at = self.seconds

    def _cycle(self, answers):
        decision = super()._cycle(answers)
        state = self._state
        self.cycles[self._clock.now] += 1
        assert self.cycles[self._clock.now] < 300, "it never comes to rest"
        for why in (each.reason for each in decision.transitions if each.to == "out of turn"):
            self.check_the_excuse(why)
            self.left_the_order = True
        self.left_the_order &= bool(state.in_phase(Phase.WAKING))
        at_rest = not state.in_phase(Phase.WAKING, Phase.DRAINING) and state.unproved_since is None
        if at_rest and self._window:
            self.check_with_links_down("at rest")
        if self._outages and self._last_heard and self.seconds > self._last_heard.at + 91:
            assert not state.not_waking, "blind, and not waking"
            self.seen["blind"] += 1
        return decision

    def demands(self):
        return dict(zip(self._traffic.pairs, self._rates.tolist(), strict=True))

    def check_with_links_down(self, when):
        off, down = places(self.devices.idle - self._state.down), places(self._state.unreliable)
        assert self.case.is_safe(off, down), (
            when,
            self._now,
            off,
            down,
        )
        self.seen[f"{when} with links down"] += bool(off and down)

    def check_the_excuse(self, why):
        state, shares = self._state, self.oracle.shares
        if why == "routers are cut apart":
            assert shares(places(state.touched | state.down)).keys() != shares(places(state.down)).keys()
        else:
            assert state.sleepers[why.removesuffix(" is overdue")].overdue
        self.seen[why.split()[-1]] += 1

    def checked_switch(self, step, link):
        state, before = self._state, self.devices.idle
        self._switch(step, link)
        self.left_the_order |= any(each.out_of_turn for each in state.sleepers.values())
        if self.devices.idle == before:
            return
        off = places(
            self.devices.idle
            - {name for name in state.down if name in state.sleepers and state.sleepers[name].overdue}
        )
        if step is Step.DRAIN:
            self.check_with_links_down("sleeping")
            self.check_the_paths(places(before), places(self.devices.idle), places(state.down))
            if self.case.routing == "ecmp":
                self.check_the_real_traffic(places(before), places(self.devices.idle))
        elif not self.left_the_order and not places(state.down) & off:
            assert self.case.is_safe(off), ("waking", self._now, off)
            self.seen["waking in order"] += bool(off)
            if not state.unreliable:
                self.check_the_paths(places(before), off, frozenset())

    def check_the_paths(self, before, after, down):
        oracle, wishes = self.oracle, self.case.wishes
        if wishes.get("loop_free"):
            assert not oracle.can_loop(before | down, after | down), (self._now, before, after, down)
            self.seen["loop-free"] += oracle.shares(before | down) != oracle.shares(after | down)
        if most := wishes.get("max_added_delay"):
            assert oracle.added_delay(after, down) <= int(most.removesuffix("ms")), (self._now, after, down)
        self.seen["a group fell"] += oracle.fallen(after | down) != after | down

    def check_the_real_traffic(self, before, after):
        """Covered or not, as long as the counters that admitted the step could have shown it."""
        oracle, down, demands = self.oracle, places(+self._failed), self.demands()
        if (
            self.seconds - self.changed_at > LAG + 60
            and down == places(self._state.down)
            and not self._outages
        ):
            for arc in oracle.arcs:
                load = oracle.load(after | down, arc, demands)
                assert load <= max(oracle.limit(arc), oracle.load(before | down, arc, demands)) * TOLERANCE
            self.seen["admitted beside sleepers"] += bool(before)

    def _is_failure_safe(self, idle, down):
        if is_safe := super()._is_failure_safe(idle, down):
            assert self.oracle.fits_any_failure(places(idle), places(down), self.demands())
        self.seen[f"failure_safe {is_safe}"] += bool(idle)
        return is_safe


def run(seed, with_wishes=False):
    case = Case(seed, with_wishes)
    world = WatchedWorld(case, case.traffic())
    world.run()
    # Once all is calm, nothing is left of the trouble.
    plan = world._source.checked(case.config, case.config.schedule.promises[0])
    assert world.devices.idle == plan.order.asleep
    return world.seen + Counter({f"{case.wake}: {cause}": count for cause, count in world.trips.items()})


@pytest.fixture(autouse=True)
def _in_an_empty_folder(write, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)


@pytest.mark.parametrize("seed", [*range(6), 109, 415, 432])
def test_every_state_that_is_chosen_is_proved(seed):
    assert run(seed)


@pytest.mark.parametrize("seed", range(3))
def test_so_it_is_with_router_failures_min_links_and_wishes_about_paths(seed):
    assert run(seed, with_wishes=True)


@pytest.mark.slow
def test_the_wishes_hold_through_every_kind_of_trouble():
    seen = sum((run(seed, with_wishes=True) for seed in range(3, 21)), Counter())
    assert seen.keys() >= {"loop-free", "a group fell", "sleeping with links down", "waking in order"}


@pytest.mark.slow
@pytest.mark.parametrize("first", [6, 30])
def test_so_it_is_through_every_kind_of_trouble(first):
    seen = sum(map(run, range(first, first + 24)), Counter())
    assert seen.keys() >= {
        *("restart with sleepers", "blind", "apart", "waking in order", "admitted beside sleepers"),
        *("sleeping with links down", "at rest with links down", "failure_safe True", "failure_safe False"),
        *(f"{wake}: {cause}" for wake in ("all", "needed") for cause in ("failure", "surge")),
    }
