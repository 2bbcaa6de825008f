"""Under ECMP, every state that the routers pass through is proved. An oracle checks each change."""

import re
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta
from itertools import pairwise

import pytest
from support.bench import MESH, TELEMETRY
from support.ecmp_oracle import Cable, Network
from support.fake_routers import Routers

from mmcfs_daemon.control.controller import decide
from mmcfs_daemon.control.observations import Answer, Observations, TimedReading
from mmcfs_daemon.control.rules import PlanKey, Rules, Switching
from mmcfs_daemon.control.schedule import Schedule, Window
from mmcfs_daemon.control.state import State, Step
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.network.link import Link
from mmcfs_daemon.plans.plan import Plan
from mmcfs_daemon.proofs.questions import CheckedPlan

ECMP = "planning: {routing: ecmp}\n"
NIGHT = "schedule: [{name: night, from: 23:00, to: 06:00, alpha: 0.3}]\n" + ECMP
TWO_WINDOWS = NIGHT.replace("}]", "}, {name: dawn, from: 06:00, to: 06:30, alpha: 0.45}]")
PACED = "switching: {drain_time: 20, wake_time: 60, restore_time: 5, batch_size: 3, batch_interval: 5}\n"


class Watched:
    """``states`` has each set of links that were out of use, and ``unsafe`` those that the oracle refuses."""

    def __init__(self, run):
        self.run, self.states, self.unsafe, self._oracles = run, [frozenset()], [], {}
        run.routers.after = self.note

    def note(self):
        run = self.run
        run.count_effect()
        if (off := frozenset(run.touched())) != self.states[-1]:
            self.states.append(off)
            links, alpha = run.daemon.config.topology.links, run.daemon.config.schedule.alpha_at(run.now)
            if alpha not in self._oracles:
                cables = [
                    Cable((each.source, each.target), (1, 1), (each.weight,) * 2, (alpha, alpha))
                    for each in links
                ]
                self._oracles[alpha] = Network(cables)
            places = frozenset(place for place, link in enumerate(links) if link.id in off)
            if off and not self._oracles[alpha].is_safe(places, False):
                self.unsafe.append(sorted(off))

    def order(self, alpha=0.3):
        return next(plan.order for plan in self.run.plans.values() if plan.alpha == alpha)

    def assert_proved(self):
        beginnings = {
            frozenset(plan.order[:count]) for plan in self.run.plans.values() for count in range(11)
        }
        assert [sorted(off) for off in self.states if off not in beginnings] == []
        assert self.unsafe == []


@pytest.fixture
def watched(bench):
    def start(config=NIGHT + PACED, links=MESH, wake_delay=60):
        run = bench(config, links=links, wake_delay=wake_delay)
        return run, Watched(run)

    return start


def calls(run, step):
    return [(at, links) for at, called, links in run.routers.calls if called is step]


def test_links_sleep_in_the_order_and_are_back_in_its_reverse_before_the_window_ends(watched):
    run, seen = watched()
    order = seen.order()
    assert len(order) >= 4
    assert list(order) != sorted(order)
    assert run.until("23:05").shut() == sorted(order)
    assert run.set_clock("05:55").until("05:58").shut() == sorted(order)
    assert run.until("05:59:59").touched() == []
    assert [links for _, links in calls(run, Step.DRAIN)] == [[link] for link in order]
    assert [links for _, links in calls(run, Step.RESTORE)] == [[link] for link in reversed(order)]
    # The waits overlap: a batch takes one drain time, and the wake one wake time.
    assert calls(run, Step.SHUT)[0][0] > calls(run, Step.DRAIN)[2][0]
    assert calls(run, Step.ENABLE)[-1][0] < calls(run, Step.RESTORE)[0][0]
    seen.assert_proved()


def test_a_drain_waits_until_traffic_has_left_the_link_before_it(watched):
    run, seen = watched()
    order = seen.order()
    run.routers.seen[order[1]] = {"used_by": ("a route",)}
    assert run.until("23:04").touched() == sorted(order[:2])
    assert run.daemon.board.journal.trips == {}
    run.routers.seen[order[1]] = {"used_by": ()}
    assert run.wait(90).shut() == sorted(order)
    seen.assert_proved()


def test_the_last_link_may_be_the_slowest_to_wake(watched):
    run, seen = watched()
    last = seen.order()[-1]
    header, *rows = MESH.splitlines()
    timed = [f"{row},{300 if row.startswith(f'{last},') else 1}" for row in rows]
    run.write(links="\n".join([f"{header},wake_time", *timed]))
    run.do(run.daemon.reloader.reload())
    run.routers.wake_delay, run.routers.slow = 1, {last: 300}
    run.until("23:05").set_clock("05:50")
    assert run.until("05:59:59").touched() == []
    assert run.daemon.board.journal.transitions["overdue"] == 0
    seen.assert_proved()


def test_plans_nest_so_that_a_change_of_window_switches_only_the_difference(watched):
    run, seen = watched(TWO_WINDOWS + PACED)
    night, dawn = seen.order(), seen.order(0.45)
    assert 0 < len(dawn) < len(night)
    assert night[: len(dawn)] == dawn
    run.until("23:05").set_clock("05:55")
    assert run.until("06:01").shut() == sorted(dawn)
    assert run.set_clock("06:27").until("06:30").touched() == []
    assert len(calls(run, Step.DRAIN)) == len(night)
    seen.assert_proved()


@pytest.mark.slow
def test_plans_that_do_not_nest_pass_through_their_shared_beginning(watched):
    run, seen = watched(TWO_WINDOWS.replace("0.3", "0.2") + PACED)
    night, dawn = seen.order(0.2), seen.order(0.45)
    assert night[0] != dawn[0]
    assert set(night) & set(dawn)
    run.until("23:05").set_clock("05:55")
    assert run.until("05:59:59").touched() == []
    assert run.until("06:02").shut() == sorted(dawn)
    seen.assert_proved()


def test_a_pause_keeps_a_beginning_even_if_a_later_link_was_shut_first(watched):
    run, seen = watched(NIGHT + PACED.replace("drain_time: 20", "drain_time: 20, timeout: 300"))
    order = seen.order()
    run.until("23:00:10").routers.deaf.add(order[1])
    assert run.wait(20).shut() == sorted([order[0], order[2]])
    run.set_mode("paused")
    run.routers.deaf.clear()
    assert run.wait(120).touched() == [order[0]]
    run.set_mode("running")
    assert run.wait(120).shut() == sorted(order)
    seen.assert_proved()


@pytest.mark.slow
def test_a_link_that_is_never_quiet_is_planned_around(watched):
    run, seen = watched(NIGHT + PACED.replace("drain_time: 20", "drain_time: 20, drain_timeout: 100"))
    order = seen.order()
    run.routers.seen[order[1]] = {"used_by": ("a route",)}
    asleep = run.until("23:08").shut()
    assert (order[0] in asleep, order[1] in asleep, len(asleep) > 1) == (True, False, True)
    assert [links for _, links in calls(run, Step.DRAIN)].count([order[0]]) == 1
    seen.assert_proved()


@pytest.mark.parametrize("clock", ["23:00:10", "23:05", "05:59:00", "05:59:36"])
def test_a_restart_finds_the_order_again(watched, clock):
    run, seen = watched(TWO_WINDOWS + PACED)
    if clock < "06":
        run.until("23:05").set_clock("05:55")
    run.until(clock).kill()
    run.start().wait(180)
    assert run.shut() == sorted(seen.order(0.45 if clock < "06" else 0.3))
    assert calls(run, Step.ENABLE) == [] or clock < "06"
    beginnings = [frozenset(seen.order()[:count]) for count in range(11)]
    assert all(off in beginnings for off in seen.states)


def test_a_reload_passes_to_the_new_plan_through_proved_states(watched):
    run, seen = watched()
    run.until("23:05").write(NIGHT.replace("0.3", "0.2") + PACED)
    assert run.wait(300).shut() == sorted(seen.order(0.2))
    seen.assert_proved()


def test_doubt_in_the_middle_of_an_ordered_wake_keeps_the_order(watched):
    run, seen = watched(NIGHT + PACED + TELEMETRY)
    order = seen.order()
    run.until("23:05").routers.slow = {order[-1]: 100}
    run.set_clock("05:57").until("05:59:50")
    assert run.touched() == sorted(order)
    run.load["*"] = 0.9
    assert (run.wait(7).touched(), run.wait(30).touched()) == (sorted(order), [])
    assert [links for _, links in calls(run, Step.RESTORE)] == [[link] for link in reversed(order)]


@pytest.mark.slow
def test_after_a_failure_links_sleep_in_an_order_for_the_network_that_remains(watched):
    run, seen = watched(NIGHT + PACED + "guard: {hold_down: 100}\n")
    failed = next(link for link in run.known_links if link not in seen.order())
    run.until("23:05").routers.failed.add(failed)
    run.routers.calls.clear()
    run.wait(400)
    assert [links for _, links in calls(run, Step.ENABLE)] == [sorted(seen.order())]
    revised = run.daemon.board.state.plan
    assert (revised.unreliable, revised.order.asleep < set(seen.order())) == ({failed}, True)
    assert [links for _, links in calls(run, Step.DRAIN)] == [[link] for link in revised.order.links] != []


@pytest.mark.parametrize(
    ("sees", "reason"),
    [
        ({"metrics": (None, 7)}, "ab has metric 7 at b, and the proof is for 1; correct"),
        ({"extra_adjacencies": ("a has one on eth7",)}, "a has one on eth7"),
        ({"miswired": ("its neighbour is another",)}, "ab: its neighbour is another"),
    ],
)
def test_routers_that_differ_from_the_topology_are_doubt(watched, sees, reason):
    run, _ = watched()
    run.routers.seen["ab"] = {"metrics": (1, 1), "extra_adjacencies": ()}
    assert run.until("23:05").shut()
    run.routers.seen["ab"] = sees
    assert run.wait(90).touched() == []
    assert re.match(reason, run.status()["reason"])
    assert run.daemon.board.journal.trips == {"topology": 1}


def test_the_papers_promise_does_not_rest_on_metrics(bench):
    run = bench()
    run.routers.seen["cd"] = {"metrics": (7, 7), "extra_adjacencies": ("one",)}
    assert run.until("23:01").shut()


def test_a_port_that_is_cabled_to_a_stranger_is_doubt_though_its_link_is_down(watched):
    run, _ = watched(NIGHT + "guard: {hold_down: 1}\n", wake_delay=0)
    run.routers.failed.add("ab")
    run.routers.seen["ab"] = {"miswired": ("its neighbour is another",)}
    assert (run.until("23:01").shut(), run.status()["reason"]) == ([], "ab: its neighbour is another")


def night_of(links, switching, has_metric, seconds_for_a_call=2):
    """The controller alone. Gives each second of the night with the links that then carry nothing."""
    order = tuple(link.id for link in links[1:])
    schedule = Schedule((Window("night", time(0), time(6), Envelope(0.1)),), routing="ecmp")
    rules = Rules(schedule, {link.id: link for link in links}, switching)
    digest, request = rules.request(PlanKey(schedule.promises[0]), ())
    plans = {digest: CheckedPlan.of(request, Plan(asleep=order, order=order))}
    state, ticks, answers, timeline = State(), 0.0, [], []
    routers = Routers(lambda: ticks, wake_delay=switching.wake_time)
    while ticks <= 6 * 3600:
        readings = {link.id: routers.read(link) for link in links}
        if not has_metric:
            readings = {link: replace(each, drained=()) for link, each in readings.items()}
        timeline.append((ticks, {link for link, each in readings.items() if not each.awake}))
        timed = {link: TimedReading(each, ticks, state.cycle + 1) for link, each in readings.items()}
        seen = Observations(readings=timed, plans=plans, answers=answers, stored=state.generation)
        decision = decide(
            rules, state, datetime(2026, 1, 5, tzinfo=UTC) + timedelta(seconds=ticks), ticks, seen
        )
        for step, sleepers in decision.commands:
            for sleeper in sleepers:
                for side in (0, 1):
                    routers.change(step, sleeper.link, side, sleeper.settings)
        answers = [Answer(command.step, command.links, ok=True) for command in decision.commands]
        changed, state = decision.state.generation != state.generation, decision.state
        if answers or changed:
            ticks += seconds_for_a_call if answers else 0.01
        else:
            ticks = min(decision.again, ticks + (2 if decision.watch else 3600))
    return order, timeline


REAL = Switching(drain_time=10, wake_time=300, batch_size=10, batch_interval=30, restore_time=5)


@pytest.mark.slow
def test_hundreds_of_links_sleep_and_wake_in_order_within_minutes():
    order, timeline = night_of([Link("a", "b", 1e9, id=f"{number}") for number in range(201)], REAL, True)
    assert all(off == set(order[: len(off)]) for _, off in timeline)
    all_asleep = [at for at, off in timeline if len(off) == 200]
    assert all_asleep[0] < 20 * 60
    assert all_asleep[-1] > 6 * 3600 - 25 * 60
    assert timeline[-1][1] == set()


@pytest.mark.parametrize(("capacities", "together"), [((1, 1, 1, 1), True), ((4, 3, 2, 1), False)])
def test_group_members_have_no_drain_so_only_equal_ones_wake_together(capacities, together):
    links = [Link("a", "b", 1e9 * each, id=f"m{place}", lag="g") for place, each in enumerate(capacities)]
    order, timeline = night_of(links, REAL, has_metric=False)
    sizes = [(at, len(off)) for at, off in timeline]
    wakes = [at for (_, before), (at, after) in pairwise(sizes) if after < before]
    assert (max(size for _, size in sizes), sizes[-1][1]) == (3, 0)
    assert (wakes[-1] - wakes[0] < 10) == together
    assert all(off == set(order[: len(off)]) for _, off in timeline) or together


@pytest.mark.slow
def test_a_controller_is_told_to_wake_one_link_at_a_time(watched):
    webhook = "driver: {type: webhook, url: 'http://127.0.0.1:1', token_file: links.csv}\ntelemetry: none\n"
    run, seen = watched()
    run.kill()
    (run.folder / "token").write_text("secret")
    run.write(NIGHT + PACED + webhook.replace("links.csv", "token"))
    run.start().until("23:05").set_clock("05:45")
    told = set()
    while run.wait(5).now.hour < 6:
        told.add(
            frozenset(each["id"] for each in run.daemon.board.desired()["links"] if each["state"] != "awake")
        )
    assert told == {frozenset(seen.order()[:count]) for count in range(11)}
    assert run.touched() == []


@pytest.mark.parametrize(("metrics", "differences"), [((1, 5), 0), ((1, 1), 1), ((5, 1), 2)])
def test_each_end_is_held_to_its_own_weight(bench, metrics, differences):
    run = bench(
        NIGHT,
        links="id,source,target,capacity,weight,reverse_weight\nab,a,b,1G,1,5\nbc,b,c,1G,1,\nac,a,c,1G,9,\n",
    )
    assert run.until("23:01").shut()
    run.routers.seen = {
        name: {"metrics": metrics if name == "ab" else (link.weight,) * 2}
        for name, link in run.known_links.items()
    }
    run.set_mode("wake-all")
    assert run.wait(20).metrics()["topology_differences"] == differences


@pytest.mark.parametrize("when", ["22:50", "23:05"])
def test_a_limit_on_paths_wakes_links_only_if_the_plan_needs_more(bench, when):
    """Only once ad sleeps do a and d have two ways to each other."""
    rows = (
        f"{ends},{ends[0]},{ends[1]},1G,{weight}\n"
        for ends, weight in zip(("ad", "ab", "bd", "ac", "cd"), (3, 4, 6, 5, 5), strict=True)
    )
    run = bench(
        NIGHT.replace("ecmp", "ecmp, may_sleep: [ad]"),
        links="id,source,target,capacity,weight\n" + "".join(rows),
    )

    def limit(**at):
        run.routers.seen = {
            name: {"path_limits": (at.get(link.source, 1), at.get(link.target, 1))}
            for name, link in run.known_links.items()
        }

    limit(a=2, d=2)
    assert (list(run.until(when).shut()), run.metrics()["topology_differences"]) == (
        ["ad"] * (when > "23"),
        0,
    )
    limit(a=1, d=2)
    assert (run.until("23:10").touched(), run.metrics()["topology_differences"]) == ([], 1)
    limit(a=2, d=2)
    assert list(run.until("23:50").shut()) == ["ad"]
