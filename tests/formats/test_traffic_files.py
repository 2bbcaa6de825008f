import gzip
from datetime import UTC, datetime

import pytest
from support.samples import read_csv_traffic as read
from support.samples import rows

from mmcfs_daemon import InputError
from mmcfs_daemon.config.loader import load_config
from mmcfs_daemon.config.traffic import read_measured_traffic

pytestmark = pytest.mark.usefixtures("write")

WIDE = "time,a>b,b>c\n2026-01-05T00:00:00Z,1000,0\n2026-01-05T01:00:00Z,2500,500\n"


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
def test_one_series_however_it_was_written(content):
    traffic = read(content)
    assert traffic.times == (datetime(2026, 1, 5, 0, tzinfo=UTC), datetime(2026, 1, 5, 1, tzinfo=UTC))
    assert (traffic.pairs, rows(traffic)) == (
        (("a", "b"), ("b", "c")),
        [[1000, 0], [2500, 500]],
    )
    assert traffic.end == datetime(2026, 1, 5, 2, tzinfo=UTC)


def test_node_names_may_hold_the_marks_of_a_heading():
    traffic = read("time,a>1>b (old)\n2026-01-05,5\n", nodes=["a>1", "b (old)"])
    assert traffic.pairs == (("a>1", "b (old)"),)


def test_a_pair_without_a_row_is_zero_with_a_notice(caplog):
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
        (WIDE.replace("b>c", "b>c (packets)"), ':1: the unit in column "b>c (packets)" is unclear'),
        (WIDE.replace(",", ";").replace("2500", "2.500"), ':3: the rate of a>b "2.500" is ambiguous'),
        ("time,a>b\n13/01/2026,1\n01/14/2026,1\n", ':3: "13/01/2026" and "01/14/2026" have day and month in'),
        ("time,a>b\n1.76757E+12,1\n", ':2: time "1.76757E+12" has lost digits'),
        ("time,a>b\n2026-01-05 00:00 CST,1\n", ':2: the zone of time "2026-01-05 00:00 CST" is not that of'),
        ("time,a>b\n2026-02-30 00:00,1\n", ':2: "2026-02-30 00:00" is not a time'),
        ("time,a>b\n23:00,1\n", ':2: "23:00" is not a time'),
        ("time,a>b\n2026-01-05,\n", ": there is no traffic in it"),
        (WIDE.replace("2500", "lots"), ':3: the rate of a>b "lots" is not a rate'),
        (
            "time,src,dst,class,rate\n"
            + "".join(f"2026-01-0{day},a,b,{n},{n}\n" for day in "567" for n in "19"),
            ":7: a>b often has rates far apart at one time, as at 2026-01-06T23:00:00Z here and on line 6",
        ),
        (
            WIDE.replace("b>c", "b>c (%)"),
            ": its rates are in percent, and traffic between nodes has no capacity",
        ),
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
def test_bad_traffic(content, message):
    with pytest.raises(InputError) as refusal:
        read(content)
    assert str(refusal.value).startswith("traffic.csv" + message)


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
def test_each_irregularity_has_its_rule_and_one_notice(caplog, content, hours, rates, notice):
    traffic = read("time,a>b,b>c\n" + content)
    assert ([time.hour for time in traffic.times], rows(traffic)) == (hours, rates)
    (given,) = caplog.messages
    assert given.startswith("traffic.csv" + notice)


def test_a_regular_file_gets_no_notice(caplog):
    read(WIDE)
    assert caplog.messages == []


def test_traffic_to_itself_is_left_out(caplog):
    assert read("time,a>a,a>b\n2026-01-05,1,2\n").pairs == (("a", "b"),)
    assert caplog.messages == ["traffic.csv: left out traffic from a node to itself, at 1 node"]
    assert rows(read("time,a>a\n2026-01-05,1\n")) == [[]]


@pytest.mark.parametrize(
    ("rule", "rates"), [(None, [0, 7, 7, 8, 0]), ("gap", [7, 7, 7, 8, 8]), ("zero", [0, 7, 0, 8, 0])]
)
def test_missing_rows_of_a_sparse_file(rule, rates):
    content = hourly(*((hour, "a,b,1") for hour in range(5)), (1, "b,c,7"), (3, "b,c,8"))
    traffic = read("time,source,target,rate\n" + content, missing_rows=rule)
    assert [row[1] for row in traffic.rates] == rates


def test_a_full_export_that_is_cut_short_does_not_end_in_zero(caplog):
    content = hourly(*[(hour, f"{pair},{hour + 1}") for hour in range(6) for pair in ("a,b", "b,c")][:-1])
    assert rows(read("time,source,target,rate\n" + content))[-1] == [6, 5]
    assert "held the pair's rate for 1 missing row" in caplog.text


def test_a_name_matches_however_its_accents_are_composed():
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
        ("traffic: ring.csv, traffic_unit: '%'", "only the loads of links can be in percent"),
    ],
)
def test_bad_keys_about_a_traffic_file(mmcfs, write, ring, keys, message):
    refusal = mmcfs(
        "check", write("c.yaml", f"topology: ring.csv\nschedule: []\nsimulation: {{{keys}}}")
    ).refusal
    assert refusal.startswith("c.yaml:3: simulation")
    assert message in refusal
