"""One cycle's choice: what the counters admit, what the plan book calls proved, and what then switches."""

from dataclasses import replace
from datetime import timedelta

import pytest
from support.cycles import (
    AWAKE,
    DARK,
    LINKS,
    NOW,
    NUMBER,
    WALL,
    cycle,
    decision,
    load,
    order,
    plan,
    planned,
    rules,
    sleeper,
    state,
)

from mmcfs_daemon.control.counters import admitted, live_proof
from mmcfs_daemon.control.plan_book import Constraints, PlanBook, order_by
from mmcfs_daemon.control.state import HoldDown, Mode, Phase, Step
from mmcfs_daemon.proofs.orders import Order

JUST_NOW = NOW + 90


def down(*links):
    return {"down": frozenset(links)}


def changed(*links):
    return {"changed": dict.fromkeys(links, JUST_NOW)}


@pytest.mark.parametrize(
    ("before", "counters", "is_known"),
    [
        (state("ab1"), load("ab1"), True),
        # Only a group's members have changed, and another has carried throughout.
        (state("ab1"), load(), True),
        (state("ab1", "ab2", **changed("ab3")), load("ab1", "ab2"), True),
        (state("ab1", "ab2", **changed("ab3", "ab4")), load("ab1", "ab2"), False),
        (state("ab1", "ab2", **changed("ab3"), **down("ab4")), load("ab1", "ab2", "ab4"), False),
        (state("ce"), load(), False),
        (state(**down("ce")), load(), False),
        (state(**changed("ce")), load(), False),
    ],
)
def test_counters_that_may_not_show_the_present_routes_say_nothing_of_failures(before, counters, is_known):
    given = rules(survive=True)
    live = live_proof(*given.schedule.promises, before, cycle(given, load=counters))
    assert live.failure_safe is (True if is_known else None)


@pytest.mark.parametrize("sees_sleep", [True, False])
def test_only_in_a_dry_run_are_the_counters_taken_to_show_every_link_awake(sees_sleep):
    now = cycle(given := rules(survive=True, guard={"sees_sleep": sees_sleep}))
    live = live_proof(*given.schedule.promises, state("ce", **changed("ce")), now)
    assert [each.pretended for each in now.book.asked] == [not sees_sleep]
    assert live.failure_safe is (None if sees_sleep else False)
    assert live_proof(*given.schedule.promises, state(**changed("ce")), now).failure_safe is None


@pytest.mark.parametrize(
    ("before", "counters", "waiting", "chosen"),
    [
        (state(), load(), ["ab1", "ce"], ["ab1", "ce"]),
        (state("ac", **changed("ac")), load("ac"), ["ab1", "ce"], []),
        (state("ac"), load(), ["ab1", "ce"], []),
        # A member's change shows late in its own group, and in whatever a step would move there.
        (state("ab1", **changed("ab1")), load("ab1"), ["ab2"], []),
        (state("ab1", **changed("ab1")), load("ab1"), ["ce"], []),
    ],
)
def test_no_step_is_admitted_by_counters_that_lag(before, counters, waiting, chosen):
    given = rules()
    followed = plan(given, *before.sleepers, *waiting)
    assert admitted(waiting, followed, before, cycle(given, load=counters)) == (chosen, "")


def chosen_after(before, *planned_order, given=None, **more):
    given = given or rules()
    after = decision(given, before, plans=planned(given, *planned_order), **more).state
    return after.sleepers.keys() - before.sleepers.keys()


@pytest.mark.parametrize(
    ("before", "more", "is_chosen"),
    [
        (state(), {}, True),
        (state(), {"mode": Mode.PAUSED}, False),
        (state(just_woken={"bc": JUST_NOW}), {}, False),
        (state(unseen={"bc": JUST_NOW}), {"readings": {"bc": None}}, False),
        (state(), {"wall": WALL + timedelta(hours=3, seconds=-130)}, False),
        (state(), {"wall": WALL + timedelta(hours=3, seconds=-131)}, True),
    ],
)
def test_when_a_link_is_chosen_to_sleep(before, more, is_chosen):
    given = rules(switching={"wake_time": 50, "drain_time": 10})
    assert chosen_after(before, "ce", given=given, **more) == ({"ce"} if is_chosen else set())


def test_nothing_more_sleeps_by_a_plan_that_is_proved_and_no_longer_wanted():
    """It is the plan from before a reload, and the new one is not ready."""
    given = rules()
    after = decision(given, state("ab1", plan=plan(given, "ab1", "ce"))).state
    assert (after.sleepers.keys(), after.in_phase(Phase.ASLEEP)) == ({"ab1"}, {"ab1"})


def test_a_cycle_notes_what_has_changed_and_when_to_look_again():
    given = rules(guard={"wake": "needed"})
    before = state(sleeper("ab1", Step.DRAIN), sleeper("ab2", Step.RESTORE), **down("ce", "cd"))
    decided = decision(given, before, {"ab1": AWAKE, "ab2": AWAKE, "cd": DARK}, plans=planned(given, "ab1"))
    after = decided.state
    assert (after.cycle, after.flapped, after.down) == (NUMBER, {"ce": NOW + 900}, {"cd"})
    assert after.changed == dict.fromkeys(("ab2", "ce"), JUST_NOW)
    assert (
        decision(rules(guard={"measured": False}), state(), wall=WALL - timedelta(hours=3, seconds=7)).again
        == NOW + 7
    )


def test_the_counters_are_not_believed_for_as_long_as_a_link_drains():
    given = rules()
    decided = decision(given, state(sleeper("ce", Step.DRAIN)), {"ce": AWAKE}, plans=planned(given, "ce"))
    assert decided.state.changed == {"ce": JUST_NOW}


@pytest.mark.parametrize(
    ("fields", "observed", "at_once"),
    [
        ({}, {"wall": WALL + timedelta(hours=4)}, False),
        ({}, {"leaving": "the daemon is stopping"}, True),
        ({}, {"mode": Mode.WAKE_ALL}, True),
        ({"hold_down": HoldDown(900, "a surge")}, {}, True),
    ],
)
def test_doubt_a_stop_and_wake_all_wait_for_no_enable(fields, observed, at_once):
    given = rules(switching={"wakes_in_one_step": True})
    after = decision(given, state("ac", "ce", **fields), plans=planned(given, "ac", "ce"), **observed).state
    assert [each.queued for each in after.sleepers.values()] == [not at_once, False]


def test_links_that_were_chosen_together_drain_one_by_one():
    given, before = rules(), state(sleeper("ac", None), sleeper("ce", None))
    after = decision(given, before, plans=planned(given, "ac", "ce")).state
    assert [each.step for each in after.sleepers.values()] == [Step.DRAIN, None]


def test_a_sleeper_that_the_windows_plan_lacks_waits_for_no_proof():
    given = rules()
    after = decision(given, state("ac", "ce"), plans=planned(given, "ac")).state
    assert (after.in_phase(Phase.WAKING), after.unproved_since) == ({"ce"}, None)


def test_a_pause_keeps_no_link_asleep_beyond_its_window():
    given = rules(switching={"wake_time": 50})
    late = WALL + timedelta(hours=3, seconds=-60)
    decided = decision(given, state("ce"), wall=late, plans=planned(given, "ce"), mode=Mode.PAUSED)
    assert decided.state.sleepers["ce"].step is Step.ENABLE


@pytest.mark.parametrize("overdue", [False, True])
def test_only_an_overdue_link_can_be_forgotten(overdue):
    decided = decision(
        rules(), state(sleeper("ce", Step.ENABLE, overdue=overdue)), forgotten=frozenset({"ce"})
    )
    assert (bool(decided.state.sleepers), [each.to for each in decided.transitions]) == (
        not overdue,
        ["forgotten"] * overdue,
    )


@pytest.mark.parametrize("has_plan", [True, False])
def test_a_link_that_has_moved_to_other_ports_wakes_at_once(has_plan):
    given = rules(links=LINKS | {"ce": replace(LINKS["ce"], source_interface="new", target_interface="new")})
    decided = decision(given, state("ac", "ce"), plans=planned(given, "ac", "ce") if has_plan else {})
    assert decided.transitions == (
        ("waking", ("ce",), "the topology no longer has this link on these ports"),
    )


def test_a_member_that_a_surge_needs_wakes_while_a_failure_waits_for_its_proof():
    given = rules(guard={"wake": "needed"})
    counters = load("ab1", "ab2", ab3=0.9, ab4=0.9)
    decided = decision(
        given, state("ab1", "ab2"), {"ce": DARK}, load=counters, plans=planned(given, "ab1", "ab2")
    )
    assert (decided.kind, decided.state.in_phase(Phase.WAKING)) == ("proving", {"ab1"})
    assert [doubt.cause for doubt in decided.trips] == ["failure", "surge"]


def test_sleepers_that_the_plan_does_not_begin_with_are_not_taken_as_proved():
    given = rules()
    book = PlanBook(given, planned(given, "ac", "ce"), {})
    selection = book.choose(*given.schedule.promises, state("ce"), Constraints())
    assert (selection.staying, selection.is_current, selection.is_open) == (set(), False, True)


def test_no_plan_is_followed_that_sleeps_a_link_that_is_kept_awake():
    given = rules()
    book, (promise,) = PlanBook(given, planned(given, "ac", "ce"), {}), given.schedule.promises
    assert (book.plan_for(promise, frozenset({"ce"})), bool(book.plan_for(promise, frozenset({"bc"})))) == (
        None,
        True,
    )
    assert [len(book.wanted(promise, frozenset({link}), Order())) for link in ("ce", "bc")] == [2, 1]


@pytest.mark.parametrize(
    ("alpha", "before", "is_proved"),
    [
        (0.2, state("ac"), True),
        (0.1, state("ac"), False),
        (0.2, state("ce"), False),
        (0.2, state("ac", **down("bc")), False),
    ],
)
def test_a_state_is_proved_only_by_a_plan_for_this_promise_these_sleepers_and_these_failures(
    alpha, before, is_proved
):
    book = PlanBook(rules(), {}, {})
    assert book.proves(replace(before, plan=plan(rules(alpha=alpha), "ac", "ce"))) == is_proved
    assert not book.proves(before)


def test_the_plan_in_use_is_one_that_accounts_for_the_sleepers():
    given = rules()
    last, next_one, outdated = plan(given, "ce"), plan(given, "ac"), plan(rules(alpha=0.1), "ce")
    book = PlanBook(given, {"next": next_one, "last": last}, {})
    assert [book.in_use(state("ce", plan=outdated), next_one), book.in_use(state(plan=last), None)] == [
        last,
        None,
    ]


@pytest.mark.parametrize(
    ("before", "orders", "found"),
    [
        (state("ac", "ce"), [order("ce", "ac")], ("ce", "ac")),
        (state("ac", "ce"), [order("ce", "cd", "ac")], ("ac", "ce")),
        (state("ac", "ce"), [order("cd"), order("ce", "ac")], ("ce", "ac")),
        (state("ac", "ce", sleeper("cd", Step.ENABLE)), [order("ce", "ac")], ("ce", "ac", "cd")),
        (state("ac", sleeper("ce", Step.DRAIN)), [order("ce", "ac")], ("ac", "ce")),
        (state("ac", sleeper("ab1", Step.DRAIN)), [order("ab1", "ac")], ("ab1", "ac")),
        (state("ac", sleeper("ab1", Step.DRAIN)), [Order(("ab1", "ac"))], ("ac", "ab1")),
        (state("ac", sleeper("ce", Step.DRAIN)), [Order.any_of(["ce", "ac"])], ("ac", "ce")),
    ],
)
def test_sleepers_take_another_order_only_if_it_proves_them_and_no_traffic_is_leaving_by_the_old(
    before, orders, found
):
    taken = order_by(plan(rules(), **dict(zip(("order", "approach"), orders, strict=False))), before)
    assert (taken.links, taken.free <= before.order.free) == (found, True)
