from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from mmcfs_daemon import InputError
from mmcfs_daemon.formats.traffic import read_traffic

BERLIN = ZoneInfo("Europe/Berlin")
WIDE = "time,a>b,b>c\n2026-01-05T00:00:00Z,1000,0\n2026-01-05T01:00:00Z,2500,500\n"


@pytest.fixture
def read(write):
    return lambda content, nodes="abc": read_traffic(write("traffic.csv", content), nodes, BERLIN)


@pytest.mark.parametrize(
    "content",
    [
        WIDE,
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
    assert (traffic.pairs, [row.tolist() for row in traffic.rates]) == (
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
        (WIDE.replace("2500", ""), ":3: the rate of a>b is empty"),
        (WIDE.replace(",500", ""), ":3: the rate of b>c is empty"),
        (WIDE.replace("2500", "lots"), ':3: the rate of a>b "lots" is not a rate'),
        (WIDE.replace("T01", "T00"), ":3: a>b already has a rate at 2026-01-05T00:00:00Z"),
        (
            WIDE.replace("2026-01-05T01:00:00Z", "05/01/2026 01:00"),
            ':3: time "05/01/2026 01:00" is not ISO 8601',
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
