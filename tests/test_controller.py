from datetime import UTC, datetime, time

from mmcfs_daemon.control.schedule import Schedule, Window
from mmcfs_daemon.drivers.driver import Switchboard
from mmcfs_daemon.drivers.dry_run import DryRunDriver

SCHEDULE = Schedule((Window("late", time(20), time(23), 0.7), Window("night", time(23), time(6), 0.3)))
PLANS = {0.7: frozenset("ab"), 0.3: frozenset("bcd")}


def cycle(board, hour, plans=PLANS, **options):
    decisions = board.cycle(SCHEDULE, datetime(2026, 1, 5, hour, tzinfo=UTC), plans, **options)
    return [
        f"{verb} {''.join(sorted(links))}"
        for each in decisions
        for verb, links in vars(each.actions).items()
        if links
    ]


class StuckDriver(DryRunDriver):
    stuck = True

    def wake(self, links):
        if not self.stuck:
            super().wake(links)


def test_a_day_wakes_before_it_sleeps_and_touches_only_the_difference():
    board = Switchboard(DryRunDriver())
    assert [cycle(board, hour) for hour in (12, 20, 21, 23, 6, 7)] == [
        [],
        ["sleep ab"],
        [],
        ["wake a", "sleep cd"],
        ["wake bcd"],
        [],
    ]


def test_nothing_more_sleeps_until_a_wake_is_confirmed():
    board = Switchboard(driver := StuckDriver())
    assert [cycle(board, hour) for hour in (20, 23, 23)] == [["sleep ab"], ["wake a"], ["wake a"]]
    assert board.asleep == set("ab")
    driver.stuck = False
    assert cycle(board, 23) == ["wake a", "sleep cd"]


def test_links_stay_awake_without_a_plan():
    board = Switchboard(DryRunDriver())
    assert [cycle(board, 20), cycle(board, 23, {0.7: PLANS[0.7]})] == [["sleep ab"], ["wake ab"]]
    assert board.reason == "window night has no plan yet"


def test_stopping_wakes_everything():
    board = Switchboard(DryRunDriver())
    assert [cycle(board, 23), cycle(board, 23, stopping=True)] == [["sleep bcd"], ["wake bcd"]]


def test_a_link_that_someone_else_shut_is_left_alone_and_wakes_the_rest():
    board = Switchboard(driver := DryRunDriver())
    cycle(board, 20)
    driver.sleep(["x"])
    assert [cycle(board, 21), cycle(board, 22)] == [["wake ab"], []]
    assert (board.asleep, board.reason) == ({"x"}, "x is off, and not by mmcfs")
