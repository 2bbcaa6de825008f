"""Every fault at once, in seeded random order, with the daemon's rules checked at each change of a router."""

import gc
import logging
import random
import shutil
import sys
import tempfile

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from support.bench import LINKS, NIGHT, TELEMETRY, Bench
from support.fake_routers import DRAINED

from mmcfs_daemon.control.state import Phase
from mmcfs_daemon.drivers import Step
from mmcfs_daemon.service import setup, switchboard

DRAIN_TIME, WAKE_DELAY, BATCH, LONGEST_RETRY = 2, 2, 2, 32
TIMINGS = f"""\
driver: {{timeout: 1, poll_interval: 2}}
switching: {{drain_time: {DRAIN_TIME}, wake_time: 3, timeout: 8, batch_size: {BATCH}, batch_interval: 1}}
guard: {{max_age: 3, hold_down: 1}}
{TELEMETRY.replace("interval: 5", "interval: 1")}"""
ROWS = LINKS.splitlines(keepends=True)
links = st.sampled_from([row.split(",")[0] for row in ROWS[1:]])
a_while = st.sampled_from([0, 0.3, 1, 2.5, 6, 15])


def config(alpha, routing):
    late = f"{{name: late, from: 21:00, to: 23:00, alpha: {alpha + 0.3}}}"
    night = f"{{name: night, from: 23:00, to: 06:00, alpha: {alpha}}}"
    return f"schedule: [{late}, {night}]\nplanning: {{routing: {routing}}}\n{TIMINGS}"


class Backbone(RuleBasedStateMachine):
    """The checks record what they find, since the daemon would take an exception for a driver's error."""

    routing = "best"

    def __init__(self):
        super().__init__()
        self.folder = tempfile.mkdtemp()
        self.bench = Bench(
            self.folder, config(0.4, self.routing), "2026-01-05T23:30Z", wake_delay=WAKE_DELAY
        ).__enter__()
        self.routers, self.broken, self.shut_by_others = self.bench.routers, [], set()
        self.routers.before = self.before_a_change
        self.routers.after = self.after_a_change
        self.forbidden_since, self.was_faulty, self.working_from = {}, False, 0

    @initialize(seed=st.integers(0, 999), seconds=a_while)
    def begin(self, seed, seconds):
        self.routers.chance = random.Random(seed)
        self.routers.fault_rate = self.was_faulty = self.routers.chance.choice([0, 0.3])
        self.bench.start().wait(seconds)

    def expect(self, kept, rule):
        if not kept:
            self.broken.append(f"{rule}, at {self.bench.now:%T}")

    def before_a_change(self, step, link, end):
        ticks = self.bench.loop.time()
        if step in (Step.DRAIN, Step.SHUT):
            record = self.bench.stored().get(link.id, {})
            own = [each.own_metric for each in self.routers.ends(link)]
            self.expect(record.get("settings") == own, f"the metrics of {link.id} are stored before {step}")
            self.expect(step is Step.DRAIN or record.get("shut"), f"the shut of {link.id} is stored first")
            # Long enough for the news to arrive, and for a call that was under way to take effect.
            for why, since in self.forbidden_since.items():
                self.expect(ticks < since + 8, f"nothing goes to sleep while {why}")
        if step is Step.SHUT and not self.was_faulty and not end.shut:
            drained = max(each.drained_at for each in self.routers.ends(link))
            self.expect(ticks >= drained + DRAIN_TIME - 1e-3, f"{link.id} drains before it is shut")
        if step is Step.ENABLE:
            self.expect(
                link.id not in self.shut_by_others, f"{link.id} was shut by someone else, and stays so"
            )

    def after_a_change(self):
        self.bench.count_effect()
        self.carrying_links_include_a_plan()

    def carrying_links_include_a_plan(self):
        bench = self.bench
        ours = {name for name in bench.touched() if name not in self.shut_by_others}
        covered = any(
            ours & {link.id for link in request.topology.links} <= set(plan.asleep)
            for request, plan in bench.plans.items()
        )
        self.expect(covered or not ours, f"{sorted(ours)} are among the sleepers of one checked plan")

    def wait(self, seconds):
        self.bench.wait(seconds)
        if not self.bench.alive:
            self.bench.kill()
            self.bench.start()
            self.working_from = max(self.working_from, self.bench.loop.time())
        self.doubt_has_woken_every_link()

    def pass_time(self, seconds):
        """Faults would pile up until nothing ever slept, so half the time they end and sleep starts anew."""
        self.wait(seconds)
        if self.routers.chance.random() < 0.5:
            self.bench.load, self.bench.prometheus_is_up, self.bench.disk_is_full = {"*": 0.1}, True, False
            self.bench.solver_works, self.routers.unreachable, self.forbidden_since = True, set(), {}
            self.bench.set_clock("23:30").set_mode("running")
            self.wait(self.routers.chance.uniform(0, 12))

    def doubt_has_woken_every_link(self):
        ticks = self.bench.loop.time()
        if self.routers.fault_rate or self.routers.unreachable:
            self.working_from = ticks + LONGEST_RETRY
        for why in self.forbidden_since.keys() & {"telemetry is bad", "no window is open"}:
            if ticks > max(self.forbidden_since[why], self.working_from) + 5:
                self.expect(set(self.bench.shut()) <= self.shut_by_others, f"every link wakes while {why}")

    def forbid(self, why, active):
        if active:
            self.forbidden_since.setdefault(why, self.bench.loop.time())
        else:
            self.forbidden_since.pop(why, None)

    def is_claimed(self, link):
        sleeper = self.bench.daemon.board.state.sleepers.get(link)
        # No daemon can know of a shut that comes between its last reading and its own.
        racing = self.bench.loop.time() <= self.routers.replying_until
        return self.bench.stored().get(link, {}).get("shut") or (sleeper and (sleeper.shut_by_us or racing))

    @rule(rate=st.sampled_from([0, 0.2, 0.6]), seconds=a_while)
    def driver_errors_and_hangs(self, rate, seconds):
        self.routers.fault_rate, self.was_faulty = rate, self.was_faulty or rate > 0
        self.pass_time(seconds)

    @rule(link=links, seconds=a_while)
    def a_device_is_unreachable(self, link, seconds):
        self.routers.unreachable ^= {link}
        self.pass_time(seconds)

    @rule(effects=st.integers(0, 12), seconds=a_while)
    def kill_after_some_writes_and_commands(self, effects, seconds):
        self.bench.effects_left = effects
        self.pass_time(seconds)

    @rule(alpha=st.sampled_from([0.2, 0.4, 0.6, 7]), without=st.none() | links, seconds=a_while)
    def reload(self, alpha, without, seconds):
        self.bench.write(
            config(alpha, self.routing), "".join(row for row in ROWS if not row.startswith(f"{without},"))
        )
        self.bench.do(self.bench.daemon.reloader.reload())
        self.expect(bool(self.bench.daemon.reloader.error) == (alpha == 7), "only a bad file is refused")
        if alpha == 7:
            self.bench.write(config(0.4, self.routing))
        self.pass_time(seconds)

    @rule(link=links, seconds=a_while)
    def a_link_fails_or_returns(self, link, seconds):
        self.routers.failed ^= {link}
        self.pass_time(seconds)

    @rule(link=links, seconds=a_while)
    def someone_shuts_or_enables_a_link(self, link, seconds):
        if link in self.shut_by_others or not self.is_claimed(link):
            self.shut_by_others ^= {link}
            self.bench.ends(link)[0].shut = link in self.shut_by_others
        self.pass_time(seconds)

    @rule(clock=st.sampled_from(["05:59:40", "12:00", "20:59:55", "22:59:45", "02:00"]), seconds=a_while)
    def the_clock_steps(self, clock, seconds):
        self.bench.set_clock(clock)
        self.forbid("no window is open", clock == "12:00")
        self.pass_time(seconds)

    @rule(load=st.sampled_from([0.1, 0.5, 0.95, None]), prometheus=st.booleans(), seconds=a_while)
    def telemetry_changes(self, load, prometheus, seconds):
        self.bench.load, self.bench.prometheus_is_up = {"*": load}, prometheus
        self.forbid("telemetry is bad", not prometheus or load in (0.95, None))
        self.pass_time(seconds)

    @rule(full=st.booleans(), solver_works=st.booleans(), seconds=a_while)
    def the_disk_or_the_solver_fails(self, full, solver_works, seconds):
        self.bench.disk_is_full, self.bench.solver_works = full, solver_works
        self.forbid("the disk is full", full)
        self.pass_time(seconds)

    @precondition(lambda self: not self.bench.disk_is_full)
    @rule(mode=st.sampled_from(["paused", "wake-all"]), seconds=a_while)
    def an_operator_steps_in(self, mode, seconds):
        self.forbid("paused", self.bench.set_mode(mode))
        self.pass_time(seconds)

    @invariant()
    def the_rules_hold(self):
        self.carrying_links_include_a_plan()
        stored = self.bench.stored()
        for name in self.bench.known_links:
            off = any(end.metric == DRAINED for end in self.bench.ends(name))
            off |= any(end.shut for end in self.bench.ends(name)) and name not in self.shut_by_others
            self.expect(not off or name in stored, f"{name} is off only with a record on disk")
        drains = [names for _, step, names in self.routers.calls if step is Step.DRAIN]
        self.expect(all(len(names) <= BATCH for names in drains), "sleeping is paced")
        assert self.broken == []

    def teardown(self):
        """Once the faults end, everything is as it was found."""
        try:
            if self.bench.daemon and not self.broken:
                self.routers.fault_rate, self.routers.failed, self.routers.unreachable = 0, set(), set()
                self.bench.disk_is_full = False
                self.bench.set_clock("12:00")
                for seconds in (10, 10, 40):
                    self.wait(seconds)
                self.bench.effects_left = 1000
                self.wait(15)
                assert (self.broken, self.bench.touched()) == ([], sorted(self.shut_by_others))
                assert all(end.metric == end.own_metric for end in self.routers.interfaces.values())
                assert (self.bench.stop(), self.bench.stored()) == (True, {})
        finally:
            self.bench.__exit__()
            shutil.rmtree(self.folder)


class BackboneUnderEcmp(Backbone):
    routing = "ecmp"
    woke_at_once = False

    def carrying_links_include_a_plan(self):
        """From a wake out of turn until its end, any of a plan's links may be off."""
        super().carrying_links_include_a_plan()
        bench = self.bench
        if not bench.alive:
            return
        state = bench.daemon.board.state
        if any(sleeper.out_of_turn for sleeper in state.sleepers.values()):
            self.woke_at_once = True
        elif not state.in_phase(Phase.WAKING):
            self.woke_at_once = False
        ours = set(bench.touched()) - self.shut_by_others
        orders = [(request, plan.order) for request, plan in bench.plans.items()]
        for question, revision in bench.revisions.items():
            orders += [(question.request, each.links) for each in (revision.order, revision.approach) if each]
        in_order = any(
            (known := ours & {link.id for link in request.topology.links}) == set(order[: len(known)])
            for request, order in orders
        )
        self.expect(in_order or not ours or self.woke_at_once, f"{sorted(ours)} begin the order of a plan")


TestBackboneUnderEcmp = pytest.mark.slow(BackboneUnderEcmp.TestCase)
TestBackboneUnderEcmp.settings = settings(max_examples=16, stateful_step_count=50)
TestBackbone = pytest.mark.slow(Backbone.TestCase)
TestBackbone.settings = settings(max_examples=24, stateful_step_count=50)


@pytest.mark.long
def test_a_year_of_nights_leaves_memory_flat(tmp_path, monkeypatch, request):
    # Cycles with nothing to do are spaced out, or a year would be 31 million of them.
    monkeypatch.setattr(switchboard, "CYCLE_SECONDS", 7200)
    monkeypatch.setattr(setup, "WATCH_SECONDS", 86400)
    # pytest would keep every record.
    logging.disable()
    request.addfinalizer(lambda: logging.disable(logging.NOTSET))
    slow = (
        TELEMETRY.replace("interval: 5", "interval: 3h")
        + "guard: {max_age: 7h}\ndriver: {poll_interval: 3h}\n"
    )
    with Bench(tmp_path, NIGHT + slow + "timezone: Europe/Berlin\n", "2026-01-01T12:00Z") as bench:
        bench.start()
        blocks = []
        for day in range(365):
            bench.until("00:30").load["*"] = 0.9 if day % 10 == 0 else 0.1
            bench.until("12:00").load["*"] = 0.1
            if day % 7 == 0:
                bench.write(NIGHT.replace("night", f"night{day}") + slow + "timezone: Europe/Berlin\n")
                assert bench.do(bench.daemon.reloader.reload()) is None
            bench.routers.calls.clear()
            if day in (153, 363):  # As long after a reload and a surge as each other.
                gc.collect()
                sys._clear_type_cache()  # It holds up to 4,096 names of attributes.
                blocks.append(sys.getallocatedblocks())
        journal = bench.daemon.board.journal
        assert (journal.transitions["asleep"], journal.transitions["awake"], bench.touched()) == (
            1460,
            1460,
            [],
        )
        assert journal.trips == {"surge": 37}
    # One object kept for each switch would add 1,680 blocks.
    assert blocks[1] - blocks[0] < 500
