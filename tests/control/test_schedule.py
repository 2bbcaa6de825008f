from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mmcfs_daemon.control.schedule import Override, Schedule, Window
from mmcfs_daemon.network.envelope import Envelope

BERLIN = ZoneInfo("Europe/Berlin")
NIGHT = Window("night", time(23), time(6), Envelope(0.5))


def changes(schedule, start, count):
    moment, found = datetime.fromisoformat(start).astimezone(UTC), []
    for _ in range(count):
        moment = schedule.next_change(moment)
        window = schedule.window_at(moment)
        found.append(f"{moment.astimezone(schedule.zone):%a %H:%M%z} {window.name if window else '-'}")
    return found


def test_a_window_crosses_midnight():
    assert changes(Schedule((NIGHT,), BERLIN), "2026-01-05T12:00Z", 3) == [
        "Mon 23:00+0100 night",
        "Tue 06:00+0100 -",
        "Tue 23:00+0100 night",
    ]


def test_days_are_those_on_which_a_window_opens():
    sunday_night = Window("late", time(23), time(6), Envelope(0.5), frozenset({6}))
    assert changes(Schedule((sunday_night,)), "2026-01-04T03:00Z", 2) == [
        "Sun 23:00+0000 late",
        "Mon 06:00+0000 -",
    ]


def test_equal_ends_are_all_day():
    weekend = Window("weekend", time(0), time(0), Envelope(0.7), frozenset({5, 6}))
    assert changes(Schedule((weekend,)), "2026-01-05T12:00Z", 2) == [
        "Sat 00:00+0000 weekend",
        "Mon 00:00+0000 -",
    ]
    always, now = (
        Schedule((Window("always", time(7), time(7), Envelope(0.7)),), BERLIN),
        datetime(2026, 3, 20, tzinfo=UTC),
    )
    assert (always.window_at(now).name, always.next_change(now)) == ("always", None)


def test_the_higher_alpha_wins_where_windows_overlap():
    backup = Window("backup", time(1), time(2), Envelope(0.8))
    assert changes(Schedule((NIGHT, backup)), "2026-01-05T00:00Z", 3) == [
        "Mon 01:00+0000 backup",
        "Mon 02:00+0000 night",
        "Mon 06:00+0000 -",
    ]


@pytest.mark.parametrize(
    ("window", "start", "expected"),
    [
        (NIGHT, "2026-03-28T12:00Z", ["Sat 23:00+0100 night", "Sun 06:00+0200 -"]),
        (NIGHT, "2026-10-24T12:00Z", ["Sat 23:00+0200 night", "Sun 06:00+0100 -"]),
        (
            Window("w", time(1), time(2, 30), Envelope(0.5)),
            "2026-03-28T12:00Z",
            ["Sun 01:00+0100 w", "Sun 03:00+0200 -"],
        ),
        (
            Window("w", time(2), time(2, 30), Envelope(0.5)),
            "2026-03-28T12:00Z",
            ["Mon 02:00+0200 w", "Mon 02:30+0200 -"],
        ),
        (
            Window("w", time(1), time(2, 30), Envelope(0.5)),
            "2026-10-24T12:00Z",
            ["Sun 01:00+0200 w", "Sun 02:30+0200 -", "Mon 01:00+0100 w"],
        ),
    ],
)
def test_a_clock_change_neither_skips_nor_repeats_a_night(window, start, expected):
    assert changes(Schedule((window,), BERLIN), start, len(expected)) == expected


def dated(name, start, end, alpha=1.0):
    return Override(
        name, *(datetime.fromisoformat(f"2026-{moment}Z") for moment in (start, end)), Envelope(alpha)
    )


def test_an_exception_only_ever_raises_alpha():
    match, quiet = (
        dated("match", "01-05T20:00", "01-06T01:00", 0.8),
        dated("quiet", "01-06T03:00", "01-06T12:00", 0.2),
    )
    schedule = Schedule((NIGHT,), UTC, (match, quiet))
    assert changes(schedule, "2026-01-05T12:00Z", 3) == [
        "Mon 23:00+0000 match",
        "Tue 01:00+0000 night",
        "Tue 06:00+0000 -",
    ]
    assert [promise.envelope.alpha for promise in schedule.promises] == [0.5, 0.8]


def test_the_next_change_is_found_beyond_a_long_freeze_and_far_ahead():
    freeze = dated("freeze", "01-01T00:00", "03-04T12:00")
    assert changes(Schedule((NIGHT,), UTC, (freeze,)), "2026-01-05T12:00Z", 1) == ["Wed 23:00+0000 night"]
    always = Schedule((Window("always", time(0), time(0), Envelope(0.5)),), UTC, (freeze,))
    assert always.next_change(datetime(2025, 6, 1, tzinfo=UTC)) == freeze.start


clock_times = st.builds(time, st.integers(0, 23), st.sampled_from([0, 30]))
windows = st.builds(
    Window,
    st.just("w"),
    clock_times,
    clock_times,
    st.sampled_from([0.3, 0.5]).map(Envelope),
    st.frozensets(st.integers(0, 6), min_size=1),
)


@settings(max_examples=60)
@given(
    st.lists(windows, min_size=1, max_size=3), st.sampled_from(["Asia/Kolkata", "Pacific/Kiritimati", "UTC"])
)
def test_a_week_agrees_with_counting_minutes_on_the_wall_clock(some, zone):
    schedule, monday = Schedule(tuple(some), ZoneInfo(zone)), datetime(2026, 6, 1, tzinfo=ZoneInfo(zone))
    for minute in range(0, 7 * 1440, 30):
        open_alphas = []
        for window in some:
            start, end = (clock.hour * 60 + clock.minute for clock in (window.start, window.end))
            length = (end - start) % 1440 or 1440
            open_alphas += [
                window.alpha for day in window.days if (minute - day * 1440 - start) % 10080 < length
            ]
        found = schedule.window_at(monday + timedelta(minutes=minute))
        assert (found.alpha if found else None) == max(open_alphas, default=None)
