import gzip
import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from mmcfs_daemon import InputError
from mmcfs_daemon.config.loader import load_config
from mmcfs_daemon.config.traffic import read_measured_traffic
from mmcfs_daemon.formats.traffic import read_traffic
from mmcfs_daemon.formats.traffic_options import TrafficOptions

BERLIN = ZoneInfo("Europe/Berlin")
WIDE = "time,a>b,b>c\n2026-01-05T00:00:00Z,1000,0\n2026-01-05T01:00:00Z,2500,500\n"


@pytest.fixture
def read(write):
    def read_content(content, nodes="abc", **options):
        return read_traffic(write("traffic.csv", content), nodes, BERLIN, TrafficOptions(**options))

    return read_content


def rows(traffic):
    return [row.tolist() for row in traffic.rates]


@pytest.mark.parametrize(
    "content",
    [
        WIDE,
        gzip.compress(WIDE.encode("utf-16")),
        WIDE.replace("time", ""),
        "Datum;Zeit;a→b;b→c\n05.01.2026;01:00;1.000;0\n05.01.2026;02:00;2.500,0;500\n",
        "Time (UTC),a>b_kbps,b>c\n2026-01-05 00:00,1.000,0\n2026-01-05 01:00,2.500,500\n",
        "ts,from,to,value,unit\n1767571200,a,b,1,kbps\n1767574800,a,b,2.5,kbps\n1767574800,b,c,62.5,B/s\n",
        "time_utc,src,dst,Mbps\n2026-01-05,a,b,0.001\n2026-01-05 1:00,a,b,0.0025\n"
        "2026-01-05 1:00,b,c,0.0005\n",
        "time,a>b,b>c\n2026-01-05T02:00:00+01:00,2.5k,500\n2026-01-05 01:00,1e3,0\n",
        "Timestamp;a > b (kbit/s);b->c;a>a\n1767571200;1;0;\n1767574800000;2,5;500;7\n",
        "time,source,target,rate\n2026-01-05T00:00Z,a,b,1000\n2026-01-05T01:00Z,b,c,500\n2026-01-05T01:00Z,a,b,2500\n",
        "SRC,DST,Time,Rate (B/s)\na,b,2026-01-05 00:00 UTC,125\n"
        "a,b,2026-01-05 02:00,312.5\nb,c,2026-01-05 02:00,62.5\n",
    ],
)
def test_one_series_however_it_was_written(read, content):
    traffic = read(content)
    assert traffic.times == (datetime(2026, 1, 5, 0, tzinfo=UTC), datetime(2026, 1, 5, 1, tzinfo=UTC))
    assert (traffic.pairs, rows(traffic)) == (
        (("a", "b"), ("b", "c")),
        [[1000, 0], [2500, 500]],
    )
    assert traffic.end == datetime(2026, 1, 5, 2, tzinfo=UTC)


def test_the_hour_that_a_clock_change_repeats_is_read_in_order(read):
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


def test_node_names_may_hold_the_marks_of_a_heading(read):
    traffic = read("time,a>1>b (old)\n2026-01-05,5\n", nodes=["a>1", "b (old)"])
    assert traffic.pairs == (("a>1", "b (old)"),)


def test_a_pair_without_a_row_is_zero_with_a_notice(read, caplog):
    read("time,source,target,rate\n2026-01-05,a,b,1\n2026-01-06,b,c,1\n")
    assert "took 2 rates as 0" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (WIDE.replace("b>c", "b>C"), ':1: unknown node "C"; did you mean "c"?'),
        (WIDE.replace("b>c", "a>b"), ':1: column "a>b" is repeated'),
        (WIDE.replace("2500", "-1"), ':3: the rate of a>b must not be negative, not "-1"'),
        (WIDE.replace("2500", "5 MB"), ':3: the rate of a>b "5 MB" is ambiguous'),
        (WIDE.replace("2500", "1e30"), ":3: the rate of a>b must be at most 1e+21"),
        (WIDE.replace("b>c", "b>c (bytes)"), ':1: the unit in column "b>c (bytes)" is unclear'),
        (WIDE.replace(",", ";").replace("2500", "2.500"), ':3: the rate of a>b "2.500" is ambiguous'),
        ("time,a>b\n13/01/2026,1\n01/14/2026,1\n", ':3: "13/01/2026" and "01/14/2026" have day and month in'),
        ("time,a>b\n1.76757E+12,1\n", ':2: time "1.76757E+12" has lost digits'),
        ("time,a>b\n2026-01-05 00:00 CST,1\n", ':2: the zone of time "2026-01-05 00:00 CST" is not that of'),
        ("time,a>b\n2026-02-30 00:00,1\n", ':2: "2026-02-30 00:00" is not a time'),
        ("time,a>b\n23:00,1\n", ':2: "23:00" is not a time'),
        ("time,a>b\n2026-01-05,\n", ": there is no traffic in it"),
        (WIDE.replace("2500", "lots"), ':3: the rate of a>b "lots" is not a rate'),
        (WIDE.replace("T01", "T00"), ":3: a>b already has a rate at 2026-01-05T00:00:00Z"),
        (
            WIDE.replace("2026-01-05T01:00:00Z", "05/01/2026 01:00"),
            ':3: time "05/01/2026 01:00" does not show which is the day and which the month',
        ),
        (WIDE.replace("2026-01-05T01:00:00Z", "2026-03-29 02:30"), ':3: time "2026-03-29 02:30" is skipped'),
        (
            WIDE.replace("2026-01-05T01", "0001-01-01T00"),
            ':3: time "0001-01-01T00:00:00Z" is outside the years',
        ),
        ("time,a>b\n", ":1: there is no traffic under the header"),
        ("time,source,target\n2026-01-05,a,b\n", ":1: there is no rate column"),
        ("time,source,target,rate\n2026-01-05,a,zz,1\n", ':2: unknown node "zz"'),
        ("a>b\n1\n", ":1: found no header"),
    ],
)
def test_bad_traffic(read, content, message):
    with pytest.raises(InputError) as refusal:
        read(content)
    assert str(refusal.value).startswith("traffic.csv" + message)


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
def test_one_time_however_it_is_spelt(read, text):
    assert read(f"time;a>b\n{text};1\n").times == (datetime(2026, 1, 25, 12, 30, tzinfo=UTC),)


@pytest.mark.parametrize(("text", "hour"), [("12:00 AM", 0), ("12:00 PM", 12), ("9 am", 9), ("24:00", 24)])
def test_the_ends_of_a_day(read, text, hour):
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
def test_day_and_month_follow_the_rest_of_the_file_or_the_user(read, caplog, last, order, month):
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
def test_the_repeated_hour_in_other_orders(read, minutes, arranged):
    times, lines = night_of_the_clock_change(minutes)
    traffic = read("time,source,target,rate\n" + "".join(arranged(lines)))
    assert (traffic.times, rows(traffic)) == (times, [[index, index] for index in range(len(times))])


def test_the_repeated_hour_is_refused_in_shuffled_rows(read):
    _, lines = night_of_the_clock_change(15)
    random.Random(1).shuffle(lines)
    with pytest.raises(InputError, match="repeats this time, and the rows are in no order"):
        read("time,source,target,rate\n" + "".join(lines))


def hourly(*cells):
    return "".join(f"2026-01-05T{hour:02}:00Z,{row}\n" for hour, row in cells)


@pytest.mark.parametrize(
    ("content", "hours", "rates", "notice"),
    [
        (hourly((1, "3,4"), (0, "1,2")), [0, 1], [[1, 2], [3, 4]], ":3: the rows are not in order of time"),
        (hourly((0, "1,2"), (0, "1,2")), [0], [[1, 2]], ":3: left out 2 equal rates given twice"),
        (
            hourly((0, "1,"), (1, "NaN,4"), (2, "5")),
            [0, 1, 2],
            [[1, 4], [1, 4], [5, 4]],
            ":2: filled 3 empty cells",
        ),
        (
            hourly((0, "1,2"), (1, ","), (2, "5,6")),
            [0, 2],
            [[1, 2], [5, 6]],
            ":3: left out 1 time without any rate",
        ),
        (
            hourly((0, "1,"), (1, "3,")),
            [0, 1],
            [[1], [3]],
            ': left out 1 pair without any rate, such as "b>c"',
        ),
        (
            hourly((0, "1,2"), (1, "3,4"), (9, "5,6")),
            [0, 1, 9],
            [[1, 2], [3, 4], [5, 6]],
            ": a matrix holds through each of 1 gap in the times, which are mostly 1:00:00 apart; "
            "the longest is 8:00:00, from 2026-01-05T01:00:00Z",
        ),
    ],
)
def test_each_irregularity_has_its_rule_and_one_notice(read, caplog, content, hours, rates, notice):
    traffic = read("time,a>b,b>c\n" + content)
    assert ([time.hour for time in traffic.times], rows(traffic)) == (hours, rates)
    (given,) = caplog.messages
    assert given.startswith("traffic.csv" + notice)


def test_a_regular_file_gets_no_notice(read, caplog):
    read(WIDE)
    assert caplog.messages == []


def test_traffic_to_itself_is_left_out(read, caplog):
    assert read("time,a>a,a>b\n2026-01-05,1,2\n").pairs == (("a", "b"),)
    assert caplog.messages == ["traffic.csv: left out the traffic of 1 node to itself"]


@pytest.mark.parametrize(
    ("rule", "rates"), [(None, [0, 7, 7, 8, 0]), ("gap", [7, 7, 7, 8, 8]), ("zero", [0, 7, 0, 8, 0])]
)
def test_missing_rows_of_a_sparse_file(read, rule, rates):
    content = hourly(*((hour, "a,b,1") for hour in range(5)), (1, "b,c,7"), (3, "b,c,8"))
    traffic = read("time,source,target,rate\n" + content, missing_rows=rule)
    assert [row[1] for row in traffic.rates] == rates


def test_a_full_export_that_is_cut_short_does_not_end_in_zero(read, caplog):
    content = hourly(*[(hour, f"{pair},{hour + 1}") for hour in range(6) for pair in ("a,b", "b,c")][:-1])
    assert rows(read("time,source,target,rate\n" + content))[-1] == [6, 5]
    assert "held the pair's rate for 1 missing row" in caplog.text


def test_a_name_matches_however_its_accents_are_composed(read):
    assert read("time,Zu\u0308rich>b\n2026-01-05,1\n", nodes=["Zürich", "b"]).pairs == (("Zürich", "b"),)


def test_the_config_says_what_the_file_leaves_open(write, ring):
    write(
        "t.csv", "time,src,dst,rate\n03/04/2026,1,c,2\n03/04/2026,2,c,3\n04/04/2026,1,c,4\n05/04/2026,2,c,1\n"
    )
    config = """\
        topology: ring.csv
        timezone: Europe/Berlin
        schedule: []
        simulation:
          traffic: t.csv
          traffic_timezone: UTC
          traffic_unit: MB/s
          traffic_date_order: day-first
          traffic_missing_rows: zero
          traffic_nodes: {1: a, 2: a}
    """
    traffic = read_measured_traffic(load_config(write("c.yaml", config)))
    assert (traffic.times[0], traffic.pairs) == (datetime(2026, 4, 3, tzinfo=UTC), (("a", "c"),))
    assert rows(traffic) == [[40e6], [32e6], [8e6]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("traffic: ring.csv, traffic_unit: MB", 'the unit "MB" is unclear'),
        ("traffic: ring.csv, traffic_nodes: {1: A}", 'traffic_nodes.1: unknown node "A"; did you mean "a"?'),
        ("traffic_unit: Mbps", "traffic_unit says how to read a traffic file, and traffic names none"),
    ],
)
def test_bad_keys_about_a_traffic_file(mmcfs, write, ring, keys, message):
    refusal = mmcfs(
        "check", write("c.yaml", f"topology: ring.csv\nschedule: []\nsimulation: {{{keys}}}")
    ).refusal
    assert refusal.startswith("c.yaml:3: simulation")
    assert message in refusal
