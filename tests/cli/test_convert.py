import csv
import gzip
from datetime import UTC, datetime, timedelta
from itertools import pairwise, permutations
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support.samples import GML, SNDLIB, totem, zipped

from mmcfs_daemon import InputError, Link, Topology, read_topology
from mmcfs_daemon.formats.tables.table import NO_VALUE
from mmcfs_daemon.formats.topology.files import write_topology
from mmcfs_daemon.formats.traffic.files import read_traffic, write_traffic
from mmcfs_daemon.network.link import AMOUNT_FIELDS, CARD_FIELDS, PORT_FIELDS, ports_of
from mmcfs_daemon.network.traffic import TrafficSeries

AWKWARD = [
    "NO",
    "010",
    "1.10",
    "22:00",
    "null",
    "~",
    "<<",
    "n/a",
    "#1",
    "# x",
    "=1+1",
    "'=x",
    "-",
    "a>b",
    "a-",
]
AWKWARD += [
    "b (old)",
    "c_mbps",
    "source",
    "1 # x",
    'say "x", y',
    "two\nlines",
    "x\nlinks:\ny",
    "<&>",
    "Zürich",
    "東京",
]
names = st.sampled_from(AWKWARD) | st.text("ab1 ,;'\"#:>-", min_size=1, max_size=4).map(str.strip).filter(
    bool
)
amounts = st.sampled_from([1.234, 100.125, 1e10]) | st.floats(1e-9, 1e21)


@st.composite
def topologies(draw):
    nodes = draw(st.lists(names, min_size=2, max_size=4, unique=True))
    directed = draw(st.booleans())
    optional = {
        "weight": amounts,
        **dict.fromkeys(() if directed else ("reverse_capacity", "reverse_weight"), amounts),
        **dict.fromkeys(AMOUNT_FIELDS, st.sampled_from([0, 0.1, 1.234, 90])),
        **dict.fromkeys(PORT_FIELDS, names),
        **dict.fromkeys(CARD_FIELDS, names.filter(lambda name: name.lower() not in NO_VALUE)),
    }
    links = [
        Link(
            *draw(st.permutations(nodes))[:2],
            draw(amounts),
            id=name,
            **draw(st.fixed_dictionaries({}, optional=optional)),
        )
        for name in draw(st.lists(names | st.just(""), min_size=1, max_size=3, unique=True))
    ]
    ports = [port for link in links for port in ports_of(link) if port.interface]
    # No file holds a port in two links, or one whose name means that there is none.
    assume(len(set(ports)) == len(ports) and not any(port.interface in NO_VALUE for port in ports))
    positions = draw(
        st.dictionaries(st.sampled_from(nodes), st.tuples(st.floats(-180, 180), st.floats(-90, 90)))
    )
    return Topology(links, nodes=nodes, directed=directed, positions=positions)


@settings(max_examples=150)
@given(topologies())
def test_a_round_trip_loses_nothing(tmp_path, topology):
    for name in ("t.csv", "t.yaml", "t.graphml.gz"):
        write_topology(tmp_path / name, topology)
        assert read_topology(tmp_path / name) == topology


def test_a_chain_of_conversions_ends_where_it_began(mmcfs, write):
    chain = [write("zoo.gml", GML), "1.csv.gz", "2.yaml", "3.graphml"]
    for source, output in pairwise(chain):
        assert mmcfs("convert", source, output).out.startswith(f"wrote {output}: 4 nodes, 3 duplex links")
    assert read_topology(output) == read_topology("zoo.gml")
    assert gzip.decompress(Path("1.csv.gz").read_bytes()).startswith(b"id,source,target,capacity,weight")
    graph = nx.read_graphml(output)
    assert (graph.size("capacity"), graph.nodes["São Paulo"]["latitude"]) == (12.655e9, -23.5)


def test_no_name_becomes_a_formula(mmcfs, write):
    write("t.yaml", 'links: [{source: "=1+1", target: "a;@b", capacity: 1}]')
    mmcfs("convert", "t.yaml", "t.csv")
    assert Path("t.csv").read_text().splitlines()[1] == """"'=1+1-a;@b",'=1+1,"a;@b",1,"""


def test_another_code_page_is_read_when_it_is_named(mmcfs, write):
    write("t.csv", "source,target,capacity\nŁódź,Wrocław,1\n".encode("cp1250"))
    assert "give --encoding" in mmcfs("info", "t.csv").refusal
    mmcfs("convert", "t.csv", "utf8.csv", "--encoding", "cp1250")
    assert read_topology("utf8.csv").nodes == ("Wrocław", "Łódź")


@pytest.mark.parametrize(
    ("source", "content", "flags", "row"),
    [
        (
            "t.zip",
            zipped({"1.xml": totem(0)}),
            "--timezone Europe/Berlin",
            ["2026-01-05T02:00:00Z", "1500000"],
        ),
        ("t.xml", totem(0), "", ["2026-01-05T03:00:00Z", "1500000"]),
        ("t.txt", SNDLIB, "--traffic", ["2026-01-05T03:00:00Z", "2500000000"]),
        (
            "t.csv",
            "time,a>b\n03/04/2026,2\n",
            "--date-order month-first --unit kB/s",
            ["2026-03-04T00:00:00Z", "16000"],
        ),
    ],
    ids=["archive", "file", "beside a topology", "table"],
)
def test_traffic_is_converted(mmcfs, write, source, content, flags, row):
    assert mmcfs("convert", write(source, content), "out.csv", *flags.split()).status == 0
    assert list(csv.reader(Path("out.csv").read_text().splitlines())) == [["time", "a>b"], row]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("ring.csv ring.csv", "ring.csv: this command already uses that file"),
        ("ring.csv out.gml", "out.gml: cannot tell the format from this name"),
        ("ring.csv out.csv --encoding rot13", 'unknown encoding "rot13"'),
        ("ring.csv out.csv --unit MB", '--unit "MB" is unclear'),
        ("ring.csv out.csv --traffic", "ring.csv:1: found no header; expected time and"),
        ("spaced.yaml out.csv", 'out.csv: this format cannot hold the name " a"'),
        ("traffic.csv out.yaml", "out.yaml: traffic is written only as CSV"),
        ("traffic.csv out.csv --timezone Europe/Berln", 'did you mean "Europe/Berlin"?'),
        ("traffic.csv out.csv --topology ring.csv", 'traffic.csv:1: unknown node "B"; did you mean "b"?'),
    ],
)
def test_a_refused_conversion_writes_nothing(mmcfs, write, ring, tmp_path, arguments, message):
    write("traffic.csv", "time,a>B\n2026-01-05,1\n")
    write("spaced.yaml", 'links: [{source: " a", target: b, capacity: 1}]')
    before = set(tmp_path.iterdir())
    assert message in mmcfs("convert", *arguments.split()).refusal
    assert set(tmp_path.iterdir()) == before


def series_of(pairs, rows):
    start = datetime(2026, 1, 5, 0, 0, 0, 250, tzinfo=UTC)
    return TrafficSeries(tuple(start + timedelta(minutes=step) for step in range(3)), tuple(pairs), rows)


@given(
    st.lists(names, min_size=2, max_size=3, unique=True), st.sampled_from(["t.csv", "t.csv.gz"]), st.data()
)
def test_written_traffic_reads_back(tmp_path, nodes, name, draws):
    pairs = list(permutations(nodes, 2))
    row = st.lists(amounts | st.just(0.0), min_size=len(pairs), max_size=len(pairs))
    rows = [draws.draw(row) for _ in range(3)]
    written = series_of(pairs, map(np.array, rows))
    write_traffic(tmp_path / name, written)
    for known in (nodes, None):
        found = read_traffic(tmp_path / name, known, UTC)
        assert (found.times, found.pairs) == (written.times, written.pairs)
        assert [row.tolist() for row in found.rates] == rows


def test_traffic_that_fails_on_the_way_leaves_the_old_file(write, tmp_path):
    path = write("t.csv", "old")
    with pytest.raises(InputError, match="has a rate that is not from 0"):
        write_traffic(path, series_of([("a", "b")], np.array([[1], [2], [np.nan]])))
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("t.csv", "old")]
