"""The traffic formats of other programs, as files, folders and archives."""

import gzip
import re
import tracemalloc
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from support.samples import (
    DEMANDS,
    GRAPH,
    PYNTM,
    SNDLIB,
    SNDLIB_XML,
    as_bytes,
    tarred,
    totem,
    workbook,
    zipped,
)

from mmcfs_daemon import InputError
from mmcfs_daemon.config.loader import load_config
from mmcfs_daemon.config.traffic import read_measured_traffic
from mmcfs_daemon.formats.traffic.files import read_traffic

START = datetime(2026, 1, 5, 3, tzinfo=UTC)
DRIFTED = START.replace(tzinfo=None) - timedelta(milliseconds=4)


def read(path, nodes="abcz"):
    traffic = read_traffic(path, nodes, UTC)
    matrices = [dict(zip(map("".join, traffic.pairs), row, strict=True)) for row in traffic.rates]
    return dict(zip(traffic.times, matrices, strict=True))


def as_folder(files):
    for name, content in files.items():
        Path("series", name).parent.mkdir(parents=True, exist_ok=True)
        Path("series", name).write_bytes(as_bytes(content))


@pytest.mark.parametrize(
    ("name", "content", "rate"),
    [
        ("native", SNDLIB, 2.5e9),
        ("xml", SNDLIB_XML, 2.5e9),
        ("totem.gz", gzip.compress(totem(0).encode()), 1.5e6),
        ("model-20260105-0300.csv", PYNTM, 42),
        (
            "wide",
            workbook(week=[["Week 2"], ["Time", "a>b (kbit/s)"], [DRIFTED, 1.125]]),
            1125,
        ),
        (
            "long",
            workbook(x=[["Date", "Time", "From", "To", "Rate"], [START.date(), START.time(), "a", "b", 5]]),
            5,
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_one_matrix_in_each_format(write, name, content, rate):
    assert read(write(name, content)) == {START: {"ab": rate}}


@pytest.mark.parametrize(("stated", "month"), [("2004", 1), ("200406", 6), ("20040601", 6)])
def test_an_sndlib_matrix_may_stand_for_a_longer_time(write, stated, month):
    assert list(read(write("t", SNDLIB.replace("20260105-0300", stated)))) == [
        datetime(2004, month, 1, tzinfo=UTC)
    ]


SERIES = {
    "tm/later.xml": totem(15, '<dst id="c">2</dst>'),
    "tm/first.xml.gz": gzip.compress(totem(0).encode()),
    "tm/failed.xml": totem(5, ""),
    "tm/._first.xml": b"\0\5\x16\7",
    "README": "The matrices of one morning.",
}


@pytest.mark.parametrize(
    "packed",
    [None, zipped(SERIES), *(tarred(SERIES, kind) for kind in ("", "gz", "bz2", "xz"))],
    ids=["folder", "zip", "tar", "gz", "bz2", "xz"],
)
def test_a_series_of_files(write, caplog, packed):
    path = write("series", packed) if packed else as_folder(SERIES) or "series"
    assert read(path) == {
        START: {"ab": 1.5e6, "ac": 0},
        START + timedelta(minutes=15): {"ab": 0, "ac": 2e6},
    }
    (notice,) = caplog.messages
    assert notice.endswith("left out 2 files without traffic")


def test_tables_of_several_days_make_one_series(write):
    days = {f"{day}.csv": f"time,a>b\n2026-01-0{day},{day}\n" for day in (6, 5)}
    assert list(read(write("days.zip", zipped(days))).values()) == [{"ab": 5}, {"ab": 6}]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"1.xml": totem(0), "2.xml": totem(5)[:-9]}), "series/2.xml:1: not valid XML"),
        (
            zipped({f"{n}.xml": totem(0, f'<dst id="b">{2**n}</dst>') for n in range(1, 5)}),
            "series/4.xml:1: a>b often has rates far apart at one time, as at 2026-01-05T03:00:00Z here and "
            "on series/3.xml:1",
        ),
        (
            zipped({"1.xml": totem(0, '<dst id="17">9</dst>')}),
            'series/1.xml:1: unknown node "17"; traffic_nodes',
        ),
        (
            zipped({"1.xml": totem(0), "model": PYNTM}),
            "series/model: it states no time, though other files do",
        ),
        (zipped({"1.csv": "tim,a>b\n2026-01-05,1\n"}), "series/1.csv:1: found no header"),
        (zipped({}), "series: there are no files in it"),
        (tarred({"1.xml": totem(0), "2.xml": totem(5)})[:1024], "series: cannot unpack it"),
        (tarred({"1.xml": totem(0)}, "gz")[:-20], "series: cannot unpack it"),
        (DEMANDS, "series: its nodes are only numbers; put their series.graph beside it"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith("series") else "",
)
def test_bad_series(write, content, message):
    with pytest.raises(InputError, match="^" + re.escape(message)):
        read(write("series", content))


def test_matrices_without_a_time_are_an_hour_apart_in_order_of_name(write, caplog):
    models = {f"tm{number}": PYNTM.replace("30,one", f"{number},one") for number in (10, 2, 1)}
    found = read(write("series", tarred(models)))
    assert {time.hour: matrix["ab"] - 12 for time, matrix in found.items()} == {0: 1, 1: 2, 2: 10}
    assert "no time is stated" in caplog.text


def test_repetita_demands_are_numbered_as_their_graph_lists_its_nodes(write):
    write("net.graph", GRAPH)
    assert list(read(write("net.0000.demands", DEMANDS)).values()) == [{"ab": 5000, "za": 7000}]
    write("other", DEMANDS.replace("2 1 5", "2 0 5"))
    config = write("c.yaml", "{topology: net.graph, schedule: [], simulation: {traffic: other}}")
    assert read_measured_traffic(load_config(config)).pairs == (("a", "z"), ("z", "a"))


def test_the_published_totem_matrices(data):
    traffic = read_traffic(data / "totem", None, UTC)
    assert [f"{time:%Y-%m-%d %H:%M}" for time in traffic.times[::3]] == [
        "2005-01-03 02:00",
        "2005-01-03 02:45",
    ]
    for path, row in zip(sorted((data / "totem").iterdir()), traffic.rates, strict=True):
        expected = {
            (source, target): float(rate) * 1000
            for source, block in re.findall(r'(?s)<src id="(\d+)">(.*?)</src>', path.read_text())
            for target, rate in re.findall(r'id="(\d+)">([\d.]+)<', block)
            if source != target and float(rate)
        }
        assert {pair: rate for pair, rate in zip(traffic.pairs, row, strict=True) if rate} == expected


def test_the_published_repetita_demands(data):
    path = data / "repetita" / "zoo" / "Abilene.0000.demands"
    traffic = read_traffic(path, None, UTC)
    assert traffic.pairs[0] == ("0_New_York", "1_Chicago")
    assert traffic.rates[0].tolist() == (1000 * np.loadtxt(path, skiprows=2, usecols=3)).tolist()


def test_rows_in_any_order_come_back_in_order_of_time(write):
    """Enough of them that they pass through the temporary file several times."""
    rates = np.random.default_rng(1).integers(10**9, size=(400, 300))
    lines = [
        f"{1767571200 + 300 * step},a,{node},{rates[step, node]}\n"
        for node in range(300)
        for step in range(400)
    ]
    traffic = read_traffic(write("t.csv", ("time,source,target,rate\n" + "".join(lines)).encode()), None, UTC)
    assert np.array_equal(list(traffic.rates), rates)
    assert np.array_equal(traffic.rates[-1], rates[-1])
    with pytest.raises(IndexError):
        traffic.rates[400]


def test_a_longer_file_takes_no_memory_for_its_rates(write):
    def peak(matrices):
        cells = ",".join(["123456789"] * 1000)
        lines = ["time," + ",".join(f"a>{node}" for node in range(1000))]
        lines += [f"{1767571200 + 300 * step},{cells}" for step in range(matrices)]
        path = write("t.csv.gz", gzip.compress("\n".join(lines).encode(), 1))
        tracemalloc.start()
        try:
            assert sum(row.sum() for row in read_traffic(path, None, UTC).rates) == 123456789000 * matrices
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    more_rates = 8 * 1000 * (400 - 150)
    assert peak(400) - peak(150) < more_rates / 10
