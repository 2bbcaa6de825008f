"""One cycle's readings and counters: which links are down or kept awake, what is doubt, and what it wakes."""

from dataclasses import replace

import pytest
from support.cycles import (
    AWAKE,
    BOTH,
    DARK,
    DRAINED,
    LINKS,
    MEMBERS,
    NOW,
    ONE_END,
    SHUT,
    cycle,
    load,
    reading,
    rules,
    sleeper,
    state,
)

from mmcfs_daemon.control.counters import LiveProof
from mmcfs_daemon.control.guard import busiest, find_doubts, links_down, with_new_links
from mmcfs_daemon.control.hold_down import (
    constraints,
    wakes_every_link,
    with_hold_down,
    with_own_hold_downs,
    with_waits_ended,
)
from mmcfs_daemon.control.kept_awake import links_kept_awake, links_with_leftovers
from mmcfs_daemon.control.state import EVERY_LINK, Cause, Doubt, HoldDown, KeptAwake, Mode, Step, Trips
from mmcfs_daemon.control.weights import blind_spots, differences
from mmcfs_daemon.network.envelope import Direction
from mmcfs_daemon.proofs.questions import Condition, Excess, Relief

WAS_DOWN = {"down": frozenset({"ac"})}
HALF_A_DAY = 12 * 3600
SURGE, FAILURE, STALE = (Doubt(cause, str(cause)) for cause in (Cause.SURGE, Cause.FAILURE, Cause.STALE))


@pytest.mark.parametrize(
    ("before", "read", "counters", "is_down"),
    [
        (state(), reading(shut=ONE_END), load(), True),
        (state(), reading(drained=ONE_END), load(), True),
        (state(), AWAKE, load(down=["ac"]), True),
        (state(sleeper("ac", None)), AWAKE, load(down=["ac"]), True),
        (state(), None, load(), False),
        (state(**WAS_DOWN), AWAKE, load(), False),
        (state(**WAS_DOWN), None, load(), True),
        (state(**WAS_DOWN), AWAKE, load(ac=None), True),
        (state(**WAS_DOWN), AWAKE, None, True),
        (state(sleeper("ac", Step.DRAIN)), DARK, load(), False),
        (state(sleeper("ac", Step.DRAIN)), reading(shut=ONE_END), load(), True),
        (state(sleeper("ac", Step.DRAIN, confirmed_at=0.0)), DARK, load(), True),
        (state(sleeper("ac", Step.DRAIN, confirmed_at=0.0)), reading(shut=ONE_END), load(), True),
        (state(sleeper("ac", Step.DRAIN, confirmed_at=0.0)), None, load(), False),
        (state(sleeper("ac", Step.ENABLE)), DARK, load(), False),
        (state(sleeper("ac", Step.ENABLE), **WAS_DOWN), DARK, load(), True),
        (state(sleeper("ac", Step.ENABLE, overdue=True)), DARK, load(), True),
        (state(sleeper("ac", Step.ENABLE, overdue=True)), replace(DARK, shut=ONE_END), load(), False),
    ],
)
def test_which_links_count_as_down(before, read, counters, is_down):
    assert links_down(before, cycle(readings={"ac": read}, load=counters)) == ({"ac"} if is_down else set())


LATE = {"since": NOW - 60, "overdue": True}


@pytest.mark.parametrize(
    ("switching", "read", "reason"),
    [
        (sleeper("ac", Step.RESTORE, **LATE, confirmed_at=0.0), DRAINED, "ac will not wake"),
        (sleeper("ac", Step.RESTORE, overdue=True), DRAINED, None),
        (sleeper("ac", Step.RESTORE, since=NOW - 60), DRAINED, None),
        (sleeper("ac", Step.ENABLE, **LATE), SHUT, "ac will not wake"),
        (sleeper("ac", Step.ENABLE, **LATE), DARK, None),
        (sleeper("ac", Step.SHUT), AWAKE, "ac got its metric back, and not by mmcfs"),
        (sleeper("ac", Step.SHUT), reading(drained=ONE_END), None),
        (sleeper("ac", Step.SHUT), reading(shut=ONE_END), None),
        (sleeper("ac", Step.DRAIN, since=NOW - 60), AWAKE, "ac did not drain within 60 s"),
        (sleeper("ac", Step.DRAIN, since=NOW - 60, calls_under_way=1), AWAKE, None),
    ],
)
def test_which_links_in_mid_switch_are_doubt(switching, read, reason):
    doubts = find_doubts(state(switching), frozenset(), LiveProof(), cycle(readings={"ac": read}))
    assert [doubt.reason for doubt in doubts] == ([reason] if reason else [])


@pytest.mark.parametrize(
    ("counters", "causes"),
    [
        (replace(load(), at=NOW - 90), []),
        (replace(load(), at=NOW - 90.1), [Cause.STALE]),
        (load(ac=0.8, gone=2.0), []),
        (replace(load(ac=0.9), rates={Direction("ac", "a"): 0, Direction("ac", "c"): 0}), []),
        (replace(load(ac=0.9), rates={Direction("ac", "a"): 0}), [Cause.SURGE]),
    ],
)
def test_which_counters_are_doubt(counters, causes):
    assert [
        each.cause for each in find_doubts(state(), frozenset(), LiveProof(), cycle(load=counters))
    ] == causes


def test_the_busiest_link_is_named():
    assert busiest({"ac": 0.1, "bc": 0.7, "cd": 0.2}) == ("bc", 0.7)


@pytest.mark.parametrize(
    ("read", "count"),
    [
        (reading(extra_adjacencies=("a has one on eth7",)), 1),
        (reading(up=False, miswired=("a stranger",)), 1),
        (reading(shut=ONE_END, miswired=("a stranger",)), 0),
        (reading(drained=ONE_END, miswired=("a stranger",)), 0),
        (reading(metrics=(7, 7)), 2),
        (reading(drained=BOTH, metrics=(7, 7)), 0),
    ],
)
def test_every_link_that_carries_is_held_to_the_topology(read, count):
    assert len(list(differences({"bc": AWAKE, "ac": read}, rules()))) == count


@pytest.mark.parametrize(
    ("read", "counters", "is_unseen"),
    [(AWAKE, load(), False), (None, load(), True), (AWAKE, load(ac=None), True)],
)
def test_a_new_link_is_unseen_until_both_the_driver_and_telemetry_have_it(read, counters, is_unseen):
    before = state(links=LINKS.keys() - {"ac"})
    after = with_new_links(before, cycle(readings={"ac": read, "bc": None}, load=counters))
    assert after.unseen == ({"ac": NOW + 60} if is_unseen else {})


def test_one_router_whose_adjacencies_cannot_be_seen_is_a_blind_spot():
    seen = reading(metrics=(1, 1), extra_adjacencies=())
    assert list(blind_spots({"ac": seen, "bc": SHUT}, rules())) == []
    (warning,) = blind_spots({"ac": seen, "bc": replace(seen, extra_adjacencies=None)}, rules())
    assert warning.startswith("the driver cannot see whether the routers have adjacencies")


def test_what_keeps_a_link_awake_is_known_of_every_link_and_stands_until_it_reads_as_up():
    known = {link: KeptAwake("it would cut a session") for link in ("ac", "bc", "cd")}
    readings = {"ac": DARK, "bc": None, "ce": reading(damage=("it would lose an address",))}
    assert links_kept_awake(state(kept_awake=known), cycle(readings=readings)).keys() == {"ac", "bc", "ce"}


@pytest.mark.parametrize("before", [Mode.RUNNING, Mode.PAUSED])
@pytest.mark.parametrize("now", [Mode.RUNNING, Mode.PAUSED])
def test_a_drain_that_never_ended_is_tried_again_only_after_a_resume(before, now):
    kept = links_kept_awake(state(mode=before, kept_awake={"ac": KeptAwake("", NOW + 1)}), cycle(mode=now))
    assert bool(kept) != ((before, now) == (Mode.PAUSED, Mode.RUNNING))


def test_every_link_with_signs_of_a_sleep_and_no_record_is_a_leftover():
    readings = {
        "ac": DRAINED,
        "bc": reading(leftovers=("its saved config has it shut",)),
        "cd": DARK,
        "ce": SHUT,
    }
    found = links_with_leftovers(state("ce"), cycle(readings=readings))
    assert (found.keys(), found["bc"]) == ({"ac", "bc"}, "its saved config has it shut")


def test_one_doubt_that_leaves_the_daemon_blind_wakes_every_link():
    now = cycle(rules(guard={"wake": "needed"}))
    assert (wakes_every_link([SURGE, FAILURE], now), wakes_every_link([SURGE, STALE], now)) == (False, True)


@pytest.mark.parametrize(
    ("before", "doubt", "tripped", "seconds"),
    [
        ({}, FAILURE, False, 900),
        ({}, SURGE, False, None),
        ({"trips": {EVERY_LINK: Trips(2, 0)}}, SURGE, True, 3600),
        ({"trips": {EVERY_LINK: Trips(2, 0)}}, FAILURE, False, 900),
        ({"hold_down": HoldDown(3600, "")}, FAILURE, False, 3600),
    ],
)
def test_a_failure_holds_down_even_with_nothing_asleep_and_shortens_no_hold_down(
    before, doubt, tripped, seconds
):
    wait = with_hold_down(state(**before), [doubt], tripped, cycle()).hold_down
    assert (wait and wait.seconds) == seconds


@pytest.mark.parametrize(("doubts", "wary_until"), [([FAILURE], None), ([FAILURE, SURGE], NOW + HALF_A_DAY)])
def test_each_woken_link_is_held_and_a_surge_makes_the_daemon_wary(doubts, wary_until):
    after = with_own_hold_downs(state(), ["ab1", "ab2"], doubts, cycle())
    assert (after.hold_downs.keys(), after.wary_until) == ({"ab1", "ab2"}, wary_until)


@pytest.mark.parametrize("left", [1, -1])
def test_trips_and_wariness_last_half_a_day_and_a_hold_begins_once_its_link_is_awake(left):
    holds, trips = dict.fromkeys(("ac", "ce"), HoldDown(30, "")), {"ac": Trips(1, NOW - HALF_A_DAY + left)}
    before = state(sleeper("ac", Step.ENABLE), hold_downs=holds, trips=trips, wary_until=NOW + left)
    after = with_waits_ended(before, cycle())
    assert (after.hold_downs["ac"].until, after.hold_downs["ce"].until) == (None, NOW + 30)
    assert (bool(after.trips), bool(after.wary_until)) == (left > 0, left > 0)


def overload(*excesses):
    """Each is a link, the failure, the number of members that then carry, and each one's share."""
    found = [
        Excess(Condition(None, failure, link and Direction(link, LINKS[link].source), members, 1.0), share)
        for link, failure, members, share in excesses
    ]
    return [Doubt(Cause.UNSAFE, "", (), found)]


@pytest.mark.parametrize(
    ("before", "members", "share", "woken"),
    [
        (state("ab1", "ab2", "ab3"), 1, 2.5, {"ab1", "ab2"}),
        (state("ab1", "ab2"), 2, 1.6, {"ab1", "ab2"}),
        (state("ab1", "ab2", sleeper("ab3", Step.ENABLE)), 1, 2.5, {"ab1"}),
        (state("ab1", "ab2", sleeper("ac", Step.ENABLE)), 1, 2.5, {"ab1", "ab2"}),
        (state("ab1", "ab2", sleeper("ab3", Step.ENABLE), down=frozenset({"ab3"})), 1, 2.5, {"ab1", "ab2"}),
    ],
)
def test_a_group_gets_the_members_that_it_lacks_beside_those_on_their_way(before, members, share, woken):
    given = constraints(before, overload(("ab4", "link bc", members, share)), cycle())
    assert (given.barred & before.not_waking, given.relief) == (woken, set())


def test_a_surge_counts_no_member_that_is_down_and_no_change_in_another_group():
    before = state("ab1", "ab2", down=frozenset({"ab3"}), changed={"ac": NOW + 1})
    for share, woken in ((2.5, {"ab1", "ab2"}), (0.9, {"ab1"})):
        now = cycle(load=load("ab1", "ab2", "ab3", ab4=share))
        assert (
            constraints(before, overload(("ab4", None, 1, share)), now).barred
            - MEMBERS.difference(before.sleepers)
            == woken
        )


def test_every_excess_counts():
    doubts = overload((None, "link cd", 1, 0), ("bc", "link ac", 1, 1.2), ("cd", None, 1, 1.1))
    relief = constraints(state("ce"), doubts, cycle(load=load("ce", cd=1.1))).relief
    assert relief == {Relief(Direction("bc", "b"), "link ac"), Relief(Direction("cd", "c"))}


def test_under_the_best_routing_an_overload_bars_all_but_the_members_that_nothing_else_bars():
    before = state("ab1", "ab2", "ce", hold_downs={"ab2": HoldDown(1, "")})
    given = constraints(before, overload(("cd", None, 1, 1.1)), cycle(rules("best"), load=load(cd=1.1)))
    assert LINKS.keys() - given.barred == {"ab1"}
