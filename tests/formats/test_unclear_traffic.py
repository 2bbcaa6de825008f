"""What a traffic file leaves in doubt, and the shapes in which people bring traffic."""

from datetime import UTC
from pathlib import Path

import pytest
from support.project import NIGHT

from mmcfs_daemon import InputError
from mmcfs_daemon.config.loader import load_config
from mmcfs_daemon.config.traffic import read_measured_traffic
from mmcfs_daemon.formats.tables.choices import Choices
from mmcfs_daemon.formats.traffic.files import read_traffic
from mmcfs_daemon.formats.traffic.options import TrafficOptions

ONE, TWO = "2026-05-04 10:00", "2026-05-04 10:01"
LONG = "time,source,target,rate"


def rates_of(series):
    rows = list(series.rates)
    return {">".join(pair): [row[index] for row in rows] for index, pair in enumerate(series.pairs)}


@pytest.fixture
def read(write, caplog):
    """The rates of each pair in a file, and its notices as one text."""

    def rates_and_notices(content, nodes=None, **options):
        caplog.clear()
        series = read_traffic(write("t.csv", content), nodes, UTC, TrafficOptions(**options))
        return rates_of(series), "\n".join(caplog.messages)

    return rates_and_notices


@pytest.mark.parametrize("nodes", [None, ["p", "q"]])
@pytest.mark.parametrize(
    ("text", "notice"),
    [
        (f"TIME,FROM,TO,KBPS\n{ONE},p,q,8\n{TWO},p,q,16", "took KBPS as kbit/s; if it means bytes"),
        (f"time,p>q (KBPS)\n{ONE},8\n{TWO},16", "took KBPS as kbit/s"),
        (f"time,p>q [kilobytes per second]\n{ONE},1\n{TWO},2", ""),
        (f"time,p>q\n,kbit/s\n{ONE},8\n{TWO},16", ""),
        (
            f"Label,kilobits per second\ntime,p>q\n{ONE},8\n{TWO},16",
            "since the title says kilobits per second",
        ),
        (f"{LONG},unit\n{ONE},p,q,8,(kbps)\n{TWO},p,q,16,kilobits/s", ""),
        (f"{LONG},unit\n{ONE},p,q,8000,Erlang\n{TWO},p,q,16000,", '"Erlang" in column "unit"'),
        (f"{LONG},samples\n{ONE},p,q,8k,5\n{TWO},p,q,16k,5", '"samples" (numbers)'),
        (f"{LONG},dir\n{ONE},p,q,8k,in\n{TWO},p,q,16k,in", '"dir" (directions)'),
        (f"{LONG},load\n{ONE},p,q,8k,1\n{TWO},p,q,16k,2", 'took "rate" for the rate, and left out "load"'),
        (f"time,src,dst,octets\n{ONE},p,q,60000\n{TWO},p,q,120000", "counted over 0:01:00"),
        (f"time,p>q (bytes)\n{TWO},120000\n{ONE},60000", "counted over 0:01:00"),
        (f"time,p>q\n{ONE},8k\n{TWO},16k\nTotal,24k", "left out 1 row of totals"),
        (f"{LONG}\n{ONE},p,q,8k\n{ONE},p,Total,8k\n{TWO},p,q,16k", 'of totals, such as "p>Total"'),
        (f'Time,"x{{job=""f"", src=""p"", dst=""q""}}"\n{ONE},8 kb/s\n{TWO},16 kb/s', ""),
        (f"Series;Time;Value\np -> q;{ONE};8000\np -> q;{TWO};16000", ""),
        (f"Time zone: Asia/Tokyo\ntime,p>q\n{ONE},8k\n{TWO},16k", "though the title says Asia/Tokyo"),
    ],
)
def test_one_series_however_it_is_written(read, nodes, text, notice):
    rates, notices = read(text, nodes)
    assert rates == {"p>q": [8e3, 16e3]}
    assert notice in notices if notice else not notices


def test_the_users_unit_settles_capitals_titles_and_volumes(read):
    for heading in ("time,p>q (MBPS)", "All in Gbit/s\ntime,p>q", "time,p>q (bytes)"):
        assert read(f"{heading}\n{ONE},2", unit=8e6) == ({"p>q": [16e6]}, "")


def test_a_small_m_is_milli_only_beside_a_capital_one(read):
    assert read(f"time,p>q,q>p\n{ONE},500 mb/s,2 Mb/s")[0] == {"p>q": [0.5], "q>p": [2e6]}
    rates, notices = read(f"time,p>q\n{ONE},500 mb/s")
    assert rates == {"p>q": [500e6]}
    assert "for mega" in notices
    assert "took mbps for megabits" in read(f"time,p>q,q>p\n{ONE},500 mbps,2 Mbps")[1]


@pytest.mark.parametrize("text", ["time,tz,p>q\n{},1", "time,Zone,source,target,rate\n{},p,q,1"])
@pytest.mark.parametrize(
    ("cells", "hour"),
    [(f"{ONE},Asia/Tokyo", 1), (f"{ONE},-02:00", 12), (f"{ONE}Z,Asia/Tokyo", 10), ("1777888800,+09:00", 10)],
)
def test_a_column_of_zones_counts_where_a_time_has_none(write, text, cells, hour):
    assert read_traffic(write("t.csv", text.format(cells)), None, UTC).times[0].hour == hour


def test_a_rate_far_above_its_neighbours_is_kept_with_a_notice(read):
    def series(middle):
        return "time,p>q,q>p\n" + "".join(
            f"2026-05-04 10:0{minute},{cells}\n"
            for minute, cells in enumerate(["1G,1", "1G,1", middle, "1G,1"])
        )

    rates, notices = read(series("5T,1"))
    assert rates["p>q"][2] == 5e12
    assert "p>q at 2026-05-04T10:02:00Z, with 5 Tbit/s beside 1 Gbit/s" in notices
    assert read(series("20G,1"))[1] == read(series("1G,5M"))[1] == ""


@pytest.mark.parametrize(
    "text",
    [
        "from,to,traffic\np,q,3\nq,p,5\nTotal,,8",
        "from,to,demand\np,q,1\np,q,2\nq,p,5",
        ",p,q\np,-,3\nq,5,0",
        "from\\to;p;q;Total\np;;3;3\nq;5;;5\nTotal;5;3;8",
        ",p,q,\np,0,3,\nq,5,0,",
        "0 3 5 0",
        "0,3\n5,0",
    ],
)
def test_one_matrix_without_a_time(read, text):
    rates, notices = read(text, ["q", "p"])
    assert rates == {"p>q": [3], "q>p": [5]}
    assert "no time is stated" in notices
    assert "states no unit" in notices


def test_a_square_says_what_it_lacks(read):
    notices = read(",p,q,r\np,0,,1\nq,5,0,1")[1]
    assert '"r" has a row or a column, but not both' in notices
    assert "took 1 empty cell as 0" in notices


def test_volumes_of_pairs_with_one_row_each_take_the_step_of_the_file(read):
    assert read(f"time,src,dst,bytes\n{ONE},p,q,60\n{TWO},q,p,120")[0] == {"p>q": [8, 0], "q>p": [0, 16]}


def test_the_corner_of_a_square_may_hold_its_unit(read):
    assert read("kbit/s,p,q\np,0,3\nq,5,0")[0] == {"p>q": [3e3], "q>p": [5e3]}


def test_flat_matrices_follow_the_order_in_which_the_topology_lists_its_nodes(mmcfs, write):
    write("net.yaml", "nodes: [z, a]\nlinks: [{source: a, target: z, capacity: 1G}]")
    write("tm.txt", "0 1 2 0\n0 3 4 0\n")
    config = write(
        "c.yaml", f"topology: net.yaml\n{NIGHT}simulation: {{traffic: tm.txt, traffic_unit: kbps}}"
    )
    expected = {"z>a": [1e3, 3e3], "a>z": [2e3, 4e3]}
    assert rates_of(read_measured_traffic(load_config(config))) == expected
    assert mmcfs("convert", "tm.txt", "out.csv", "--topology", "net.yaml", "--unit", "kbps").status == 0
    assert rates_of(read_traffic("out.csv", None, UTC)) == expected


def test_a_matrix_can_be_spread_over_a_day_in_its_own_unit(mmcfs, ring, write):
    write("m.csv", "source,target,demand\na,b,5\n")
    flags = "--matrix", "m.csv", "--traffic-unit", "Gbit/s", "--noise", 0, "--interval-minutes", 60
    assert mmcfs("traffic", ring, *flags, "-o", "day.csv").status == 0
    assert max(rates_of(read_traffic("day.csv", None, UTC))["a>b"]) == pytest.approx(5e9)


def test_flags_and_keys_say_which_columns_and_rows_count(mmcfs, ring, write):
    write("t.csv", f"When,source,target,In,Out,Class\n{ONE},a,b,1,2,gold\n{ONE},a,b,3,4,bronze\n")
    keys = "traffic_columns: {When: time, Out: rate (Mbit/s), In: none}, traffic_only: {Class: gold}"
    config = write("c.yaml", f"topology: ring.csv\n{NIGHT}simulation: {{traffic: t.csv, {keys}}}")
    assert rates_of(read_measured_traffic(load_config(config))) == {"a>b": [2e6]}
    columns = (f"--column={choice}" for choice in ("When=time", "Out=rate (Mbit/s)", "In=none"))
    assert mmcfs("convert", "t.csv", "out.csv", *columns, "--only", "Class=gold").err == ""
    assert Path("out.csv").read_text() == "time,a>b\n2026-05-04T10:00:00Z,2000000\n"


def test_wae_demands_are_of_one_level_and_between_nodes(read):
    plan = """\
        <Demands>
        Name|Source|Destination|Active
        off|q|p|F
        <DemandTraffic>
        Name|Source|Destination|TrafficLevel|Traffic
        d|if{p;e1}|q|Peak|2.5
        d|if{p;e1}|q|Night|1
        off|q|p|Peak|9
        far|p|AS{64500}|Peak|9
    """.replace("|", "\t").replace(";", "|")
    with pytest.raises(InputError, match='--only "TrafficLevel=VALUE"'):
        read(plan)
    rates, notices = read(plan, choices=Choices(only={"TrafficLevel": ["Peak"]}))
    assert rates == {"p>q": [2.5e6]}
    assert "1 demand not marked as active" in notices
    assert "1 demand with an end that is no node" in notices


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"time,src,dst,bytes\n{ONE},p,q,5", "no rate without an interval"),
        (
            "time,p>q (octets)\n" + "".join(f"2026-05-04 10:{n},{n}\n" for n in range(10, 30)),
            "as counters do",
        ),
        (f"when,src,dst,rate\n{ONE},p,q,1\n{TWO},p,q,2", '--column "when=time"'),
        (f"time,timezone,p>q\n{ONE},CST,1", f'"{ONE} CST" is not that of UTC'),
        (f"Series,Time,Value\nuplink,{ONE},1", 'series "uplink" names no pair'),
        ("0 1 2 3 0 4 5 6 0", "a matrix of 2 nodes has 4 rates, not 9"),
    ],
)
def test_what_cannot_be_read_says_why(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, ["p", "q"])


@pytest.mark.parametrize(
    ("name", "first_time", "sums"),
    [
        ("upper-case-unit.csv", "03-02 01", [15e9, 14e9]),
        ("unit-in-title.csv", "03-02 01", [9512e6, 9412e6]),
        ("millibits.csv", "03-02 01", [2.2e9, 1.1e9 + 0.533, 12500]),
        ("zone-column.csv", "03-02 07", [1e9, 5e9]),
        ("sndlib-time-span.txt", "03-02 00", [300]),
        ("wae-plan.txt", "01-05 00", [250.5e6]),
        ("one-matrix.csv", "01-05 00", [2e9]),
        ("square-matrix.csv", "01-05 00", [2510]),
        ("flat-matrices.txt", "01-05 00", [2510, 2430]),
        ("grafana-labels.csv", "03-02 01", [2.2e9, 2e9]),
        ("grafana-rows.csv", "03-02 00", [1721000142.283, 2042000538.5]),
        ("bytes-per-interval.csv", "03-02 01", [1e9, 2e9]),
    ],
)
def test_the_known_mistakes(data, name, first_time, sums):
    series = read_traffic(data / "mistakes" / name, None, UTC)
    assert (f"{series.times[0]:%m-%d %H}", [row.sum() for row in series.rates]) == (first_time, sums)
