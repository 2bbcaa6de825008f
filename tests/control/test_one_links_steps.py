"""One link in one cycle: when its step is done, when it is sent again, and when its turn has come."""

import math
from dataclasses import replace
from datetime import timedelta

import pytest
from support.cycles import (
    AWAKE,
    DRAINED,
    LINKS,
    NEITHER,
    NOW,
    NUMBER,
    ONE_END,
    SHUT,
    WALL,
    asleep,
    cycle,
    order,
    planned,
    reading,
    rules,
    sleeper,
    state,
)

from mmcfs_daemon.control.links import answered, is_due, sent, towards_awake, towards_sleep
from mmcfs_daemon.control.now import Now
from mmcfs_daemon.control.observations import Answer, TimedEnds, TimedReading
from mmcfs_daemon.control.order import (
    head_starts,
    longest_wake,
    next_to_leave,
    with_clocks_held,
    with_order_kept,
    with_turns,
)
from mmcfs_daemon.control.state import HoldDown, Step
from mmcfs_daemon.proofs.orders import Order

HALF_DRAINED, HALF_SHUT = reading(drained=ONE_END, used_by=()), replace(SHUT, shut=ONE_END)
IN_USE, NO_METRIC = replace(DRAINED, used_by=("a route",)), reading(drained=())


@pytest.mark.parametrize(
    ("step", "fields", "read", "is_done"),
    [
        (Step.DRAIN, {}, DRAINED, True),
        (Step.DRAIN, {}, AWAKE, False),
        (Step.DRAIN, {}, HALF_DRAINED, False),
        (Step.DRAIN, {}, replace(DRAINED, up=False), False),
        (Step.DRAIN, {"tries": 0}, DRAINED, False),
        (Step.DRAIN, {"calls_under_way": 1}, DRAINED, False),
        (Step.DRAIN, {"cycle": NUMBER + 1}, DRAINED, False),
        (Step.SHUT, {}, SHUT, True),
        (Step.SHUT, {}, HALF_SHUT, False),
    ],
)
def test_a_step_is_done_only_by_a_later_reading_of_both_ends(step, fields, read, is_done):
    given = rules(switching={"drain_time": 10})
    after = towards_sleep(sleeper("ac", step, **fields), cycle(given, {"ac": read}))
    assert (after.step, after.confirmed_at) == (step, NOW if is_done else None)


@pytest.mark.parametrize(
    ("routing", "read", "quiet_for", "step"),
    [
        ("ecmp", DRAINED, 10, Step.SHUT),
        ("ecmp", DRAINED, 9, Step.DRAIN),
        ("ecmp", TimedReading(DRAINED, NOW - 1, NUMBER), 10, Step.DRAIN),
        ("ecmp", replace(DRAINED, used_by=None), 29, Step.DRAIN),
        ("ecmp", replace(DRAINED, used_by=None), 30, Step.SHUT),
        ("ecmp", NO_METRIC, 0, Step.SHUT),
        ("best", NO_METRIC, 9, Step.DRAIN),
        ("best", NO_METRIC, 10, Step.SHUT),
    ],
)
def test_a_link_is_shut_once_it_has_been_read_as_quiet_for_long_enough(routing, read, quiet_for, step):
    given = rules(routing, switching={"drain_time": 10, "blind_drain_time": 30})
    after = towards_sleep(
        sleeper("ac", Step.DRAIN, confirmed_at=1.0, quiet_since=NOW - quiet_for), cycle(given, {"ac": read})
    )
    assert (after.step, after.confirmed_at) == (step, 1.0 if step is Step.DRAIN else None)


OLD = {"cycle": NUMBER + 1}


@pytest.mark.parametrize(
    ("step", "fields", "read", "due"),
    [
        # A step that is not on disk yet.
        (Step.DRAIN, {"tries": 0, "generation": 1, "since": 0.0}, AWAKE, False),
        (Step.ENABLE, {"tries": 0, "generation": 1}, SHUT, False),
        (Step.ENABLE, {"tries": 0, "generation": 1, "since": NOW - 0.25}, SHUT, True),
        # A step that has not taken effect.
        (Step.DRAIN, {}, HALF_DRAINED, True),
        (Step.SHUT, {}, DRAINED, True),
        (Step.SHUT, {}, IN_USE, False),
        (Step.SHUT, {}, replace(HALF_SHUT, used_by=("a route",)), True),
        (Step.SHUT, {}, SHUT, False),
        (Step.SHUT, {"confirmed_at": 0.0}, DRAINED, False),
        (Step.ENABLE, {}, HALF_SHUT, True),
        (Step.ENABLE, {}, DRAINED, False),
        (Step.ENABLE, {"shut_by_us": False}, SHUT, False),
        (Step.RESTORE, {}, reading(not_forwarding=("no route",)), True),
        (Step.RESTORE, {}, reading(up=False, not_forwarding=("no route",)), False),
        # No reading since the last call.
        (Step.SHUT, {}, None, False),
        (Step.ENABLE, {}, None, True),
        (Step.RESTORE, {}, None, True),
        (Step.RESTORE, OLD, HALF_DRAINED, True),
        (Step.RESTORE, OLD, AWAKE, False),
    ],
)
def test_which_steps_go_to_the_driver(step, fields, read, due):
    assert is_due(sleeper("ac", step, **fields), cycle(readings={"ac": read})) == due


def after_a_call(before, ok, step=None):
    answer = Answer(step or before.step, frozenset({"ac", "ce"}), ok)
    return answered({"ac": replace(before, calls_under_way=1)}, [answer], cycle())["ac"]


def test_a_shut_may_take_effect_until_its_call_has_ended_and_for_a_while_after_a_failed_one():
    shutting = sleeper("ac", Step.SHUT, shut_settled=(1.0, 1))
    assert sent(shutting).shut_settled == (math.inf, 0)
    assert after_a_call(shutting, ok=True).shut_settled == (NOW, NUMBER)
    assert after_a_call(shutting, ok=False).shut_settled == (NOW + 20, NUMBER)
    assert after_a_call(replace(shutting, unsure_until=NOW + 99), ok=False).unsure_until == NOW + 99
    assert after_a_call(sleeper("ac", Step.ENABLE), ok=True).shut_settled == (math.inf, 0)


@pytest.mark.parametrize(
    ("ok", "step", "took", "excused"),
    [
        (True, Step.ENABLE, 25, 15),
        (True, Step.ENABLE, 5, 0),
        (False, Step.ENABLE, 25, 0),
        (True, Step.SHUT, 25, 0),
    ],
)
def test_only_a_slow_first_call_that_succeeds_moves_the_time_limits(ok, step, took, excused):
    after = after_a_call(sleeper("ac", Step.ENABLE, since=NOW - took, wake_by=NOW), ok, step)
    assert (after.since, after.wake_by) == (NOW - took + excused, NOW + excused)


@pytest.mark.parametrize(
    ("tries", "ok", "wait", "blind_wait"), [(1, True, 1, 10), (3, False, 4, 4), (99, True, 30, 30)]
)
def test_retries_slow_down_to_one_in_half_a_minute(tries, ok, wait, blind_wait):
    after = after_a_call(sleeper("ac", Step.ENABLE, tries=tries), ok)
    assert (after.retry_at, after.blind_retry_at) == (NOW + wait, NOW + blind_wait)


@pytest.mark.parametrize(
    ("fields", "read", "ends", "is_ours"),
    [
        ({}, DRAINED, None, False),
        ({}, HALF_SHUT, None, True),
        ({}, DRAINED, TimedEnds(NEITHER, NOW, NUMBER), False),
        ({}, DRAINED, TimedEnds(NEITHER, NOW, NUMBER - 1), True),
        ({}, DRAINED, TimedEnds(NEITHER, NOW - 1, NUMBER), True),
        ({"tries": 0}, DRAINED, None, True),
    ],
)
def test_a_link_is_ours_to_enable_until_both_ends_were_seen_enabled_after_our_last_shut(
    fields, read, ends, is_ours
):
    waking = sleeper("ac", Step.ENABLE, shut_settled=(NOW, NUMBER), **fields)
    now = cycle(readings={"ac": read}, ends={"ac": ends} if ends else {})
    assert towards_awake(waking, "", now).shut_by_us == is_ours


@pytest.mark.parametrize(
    ("step", "fields", "read", "may_follow"),
    [
        (Step.DRAIN, {"confirmed_at": 0.0}, DRAINED, True),
        (Step.SHUT, {}, DRAINED, True),
        (Step.SHUT, {"confirmed_at": 0.0}, None, True),
        (None, {}, AWAKE, False),
        (Step.DRAIN, {}, DRAINED, False),
        (Step.DRAIN, {"confirmed_at": 0.0}, None, False),
        (Step.DRAIN, {"confirmed_at": 0.0}, IN_USE, False),
        (Step.DRAIN, {"confirmed_at": 0.0}, HALF_DRAINED, False),
        (Step.SHUT, {}, NO_METRIC, False),
    ],
)
def test_the_next_link_leaves_only_when_traffic_has_left_the_one_before(step, fields, read, may_follow):
    before = state(sleeper("ac", step, **fields), sleeper("ce", None))
    assert ("ce" in next_to_leave(before, cycle(readings={"ac": read}))) == may_follow


@pytest.mark.parametrize(
    ("read", "in_haste", "held", "waits"),
    [
        (SHUT, False, False, False),
        (NO_METRIC, False, False, True),
        (NO_METRIC, True, False, False),
        (NO_METRIC, False, True, False),
    ],
)
def test_an_enable_that_brings_traffic_waits_for_its_turn_unless_there_is_doubt(read, in_haste, held, waits):
    before = state(
        sleeper("ac", Step.ENABLE),
        sleeper("ce", Step.ENABLE),
        hold_downs={"ac": HoldDown(1, "")} if held else {},
    )
    after = with_turns(before, in_haste, cycle(readings={"ac": read})).sleepers["ac"]
    assert (after.queued, bool(after.out_of_turn)) == (waits, in_haste or held)


@pytest.mark.parametrize(("step", "seconds"), [(Step.ENABLE, 360), (Step.RESTORE, 60)])
def test_a_link_that_waits_for_its_turn_is_not_overdue_when_that_comes(step, seconds):
    waiting = {"ac": sleeper("ac", step, queued=True)}
    assert (
        with_clocks_held(waiting, cycle(rules(switching={"wake_time": 300})))["ac"].wake_by == NOW + seconds
    )


@pytest.mark.parametrize("calls_under_way", [0, 1])
def test_a_link_is_not_overdue_while_its_first_call_lasts(calls_under_way):
    late = sleeper("ac", Step.ENABLE, wake_by=NOW, calls_under_way=calls_under_way)
    assert towards_awake(late, "", cycle(readings={"ac": SHUT})).overdue == (not calls_under_way)


def test_each_link_starts_waking_early_enough_for_the_turns_of_those_before_it():
    links = LINKS | {"ce": replace(LINKS["ce"], wake_time=290)}
    now = cycle(rules(links=links, switching={"wake_time": 50, "restore_time": 5}), {"ac": NO_METRIC})
    sleepers = order("ac", "ab1", "cd", "ce")
    needed_at = dict.fromkeys(sleepers.links, WALL) | {"ac": WALL - timedelta(seconds=1)}
    assert head_starts(sleepers, needed_at, now) == {"ac": 0, "ab1": 61, "cd": 61, "ce": 66}
    assert longest_wake(sleepers, now) == 300 + 60 + 5 + 5


@pytest.mark.parametrize(
    ("planned_order", "fields", "found"),
    [
        (("ce", "ac", "ab1"), {}, order("ce", "ac")),
        (("ce", "cd", "ac"), {}, Order.any_of(["ac", "ce"])),
        (("ce", "ac"), {"hold_down": HoldDown(1, "")}, Order.any_of(["ac", "ce"])),
        (("ce", "ac"), {"order": order("ac")}, Order(("ac", "ce"), frozenset({"ce"}))),
    ],
)
def test_an_order_that_was_not_stored_is_taken_only_from_a_plan_that_proves_it(planned_order, fields, found):
    given, before = rules(), state(asleep("ac"), asleep("ce"), **{"order": Order()} | fields)
    assert with_order_kept(before, cycle(given, plans=planned(given, *planned_order))).order == found


def test_an_order_is_not_taken_from_a_plan_for_another_promise():
    now = cycle(plans=planned(rules(alpha=0.1), "ce", "ac"))
    assert with_order_kept(state("ac", "ce", order=Order()), now).order == Order.any_of(["ac", "ce"])


def test_the_next_cycle_comes_when_the_first_wait_ends():
    now = Now(WALL, NOW)
    assert ([now.passed(NOW + seconds) for seconds in (5, 0, 2, 9)], now.alarm) == (
        [False, True, False, False],
        NOW + 2,
    )
