import random
from datetime import UTC, datetime, timedelta

import pytest
from support.samples import BERLIN, rows
from support.samples import read_csv_traffic as read

from mmcfs_daemon import InputError

pytestmark = pytest.mark.usefixtures("write")


def test_the_hour_that_a_clock_change_repeats_is_read_in_order():
    clock = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    traffic = read("time,a>b\n" + "".join(f"2026-10-25 {time},{row}\n" for row, time in enumerate(clock)))
    assert [f"{time:%H:%M}" for time in traffic.times] == [
        "23:30",
        "00:00",
        "00:30",
        "01:00",
        "01:30",
        "02:00",
    ]
    assert [row[0] for row in traffic.rates] == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    "text",
    [
        *("2026-01-25T13:30:00+01:00", "2026-01-25 12:30:00.000Z", "2026-01-25 07:30 -0500", "20260125-1330"),
        *("2026-01-25 13:30 CET", "2026-01-25 14:30 UTC+2", "2026-01-25 21:30 Asia/Tokyo", "202601251330"),
        *("1769344200", "1769344200000", "1769344200000000000", "1.7693442E+09", "46047.5625", "46047,5625"),
        *(
            "25/01/2026 13:30",
            "1/25/26 1:30 PM",
            "1/25/2026 1:30:00\u202fpm",
            "25.1.2026, 13:30",
            "25-01-2026 13:30",
        ),
        *(
            "2026/01/25 13:30",
            "25-Jan-26 13:30",
            "January 25th, 2026 at 1:30 p.m.",
            "Sun, 25 Jan 2026 12:30:00 GMT",
        ),
    ],
)
def test_one_time_however_it_is_spelt(text):
    assert read(f"time;a>b\n{text};1\n").times == (datetime(2026, 1, 25, 12, 30, tzinfo=UTC),)


@pytest.mark.parametrize(("text", "hour"), [("12:00 AM", 0), ("12:00 PM", 12), ("9 am", 9), ("24:00", 24)])
def test_the_ends_of_a_day(text, hour):
    midnight = datetime(2026, 1, 25, tzinfo=BERLIN)
    assert read(f"time,a>b\n2026-01-25 {text},1\n").times == (midnight + timedelta(hours=hour),)


@pytest.mark.parametrize(
    ("last", "order", "month"),
    [
        ("13/04/2026", None, 4),
        ("04/13/2026", None, 3),
        ("05/05/2026", "day-first", 4),
        ("05/05/2026", "month-first", 3),
    ],
)
def test_day_and_month_follow_the_rest_of_the_file_or_the_user(caplog, last, order, month):
    assert read(f"time,a>b\n03/04/2026 12:00,1\n{last} 12:00,1\n", date_order=order).times[0].month == month
    assert (f"since there is {last}" in caplog.text) == (order is None)


def night_of_the_clock_change(minutes):
    times = [
        datetime(2026, 10, 24, 20, tzinfo=UTC) + timedelta(minutes=step) for step in range(0, 600, minutes)
    ]
    lines = [
        f"{time.astimezone(BERLIN):%Y-%m-%d %H:%M},{pair},{index}\n"
        for index, time in enumerate(times)
        for pair in ("a,b", "b,c")
    ]
    return tuple(times), lines


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize(
    "arranged",
    [
        reversed,
        lambda lines: sorted(lines, key=lambda line: line[:16]),
        lambda lines: sorted(lines, key=lambda line: line[17]),
    ],
    ids=["newest first", "by the text of the time", "by pair"],
)
def test_the_repeated_hour_in_other_orders(minutes, arranged):
    times, lines = night_of_the_clock_change(minutes)
    traffic = read("time,source,target,rate\n" + "".join(arranged(lines)))
    assert (traffic.times, rows(traffic)) == (times, [[index, index] for index in range(len(times))])


def test_the_repeated_hour_is_refused_in_shuffled_rows():
    _, lines = night_of_the_clock_change(15)
    random.Random(1).shuffle(lines)
    with pytest.raises(InputError, match="repeats this time, and the rows are in no order"):
        read("time,source,target,rate\n" + "".join(lines))


@pytest.mark.parametrize(
    ("zone", "hour", "notices"), [("UTC", 12, 0), ("UTC-3", 15, 0), ("CET", 11, 0), ("PST", 11, 1)]
)
def test_a_zone_in_the_heading(caplog, zone, hour, notices):
    assert read(f"Time ({zone}),a>b\n2026-01-25 12:00,1\n").times[0].hour == hour
    assert len(caplog.messages) == notices
