import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmcfs_daemon import InputError, Link, Topology, read_topology
from mmcfs_daemon.network.link import ports_of
from mmcfs_daemon.network.units import parse_rate

CLEAN = "source,target,capacity\nZürich,NO,2500000000\nNO,010,10000000000\n"
EXPECTED = Topology([Link("Zürich", "NO", 2.5e9), Link("NO", "010", 10e9)])
YAML = """\
links:
  - {source: Zürich, target: NO, capacity: 2.5G}
  - {source: NO, target: 010, capacity: 10e9}
"""
GRAPH = """\
NODES 3
label x y
a 0 0
b 0 0
c 0 0

EDGES 4
label src dest weight bw delay
e0 0 1 10 1000 1
e1 2 1 5 2000 1
e2 1 0 10 1000 1
e3 1 2 7 4000 1
"""


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("clean.csv", CLEAN),
        ("marked.csv", CLEAN.encode("utf-8-sig")),
        ("wide.txt", CLEAN.replace(",", "\t").encode("utf-16")),
        ("windows.csv", CLEAN.replace("\n", "\r\n").encode("cp1252")),
        ("mac.csv", CLEAN.replace("\n", "\r")),
        ("german.csv", "Netz;;\n;;\nSource;Target;Capacity (Gbit/s)\nZürich;NO;2,5\nNO;010;10\n;;\n"),
        ("typed.csv", '# core\n SRC , DST , Speed, Note\n\nZürich , NO , 2.5G, "a, b"\n# x\nNO, 010, 10GE\n'),
        ("grouped.csv", 'from,to,bandwidth_mbps\nZürich,NO,"2,500.0"\nNO,010,"10,000,000k"\n'),
        ("unmarked.txt", CLEAN.encode("utf-16-be")),
        ("twice.csv", CLEAN.replace("\n", "\r\r\n") + "\x1a"),
        ("packed.csv.gz", gzip.compress(CLEAN.encode("utf-16"))),
        ("joined.csv", CLEAN.replace("NO,010", "\ufeffsource,target,capacity\nNO,010")),
        ("wrapped.csv", '"Node\nA";Node B;"Link\ncapacity\n(Gbit/s)"\nZürich;NO;2,5\nNO;010;10\n'),
        ("numpy.csv", "# " + CLEAN),
        ("aligned.txt", "source  target  capacity\nZürich  NO      2.5G\nNO      010     10G\n"),
        ("remarks.csv", "sep=;\nA-End;Z-End;Link Speed\nZürich;NO;2.5G # old; renew\nNO;010;10G\n"),
        ("sites.csv", "Site A,Site B,Router A,Router B,capacityGbps\nx,y,Zürich,NO,2.5\ny,z,NO,010,10\n"),
        ("units.csv", "source,target,capacity,unit\nZürich,NO,2500,Mbps\nNO,010,1.25,GB/s\n"),
        ("thousands.csv", "source;target;capacity [Mbit/s];watts\nZürich;NO;2.500;n/a\nNO;010;10.000,0;\n"),
        ("english.csv", 'source,target,capacity in Mbps\nZürich,NO,"2,500"\nNO,010,"10,000.00"\n'),
        ("misnamed.csv", YAML),
        ("misnamed.yaml", CLEAN),
        ("links.yaml", YAML),
        ("no-suffix", YAML),
        (
            "merged.yml",
            "links:\n- &x {source: Zürich, target: NO, capacity: 2.5G}\n"
            "- {<<: *x, source: NO, target: 010, capacity: 10G}",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_one_network_however_it_was_saved(write, name, content):
    assert read_topology(write(name, content)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        *[
            (text, 10e9)
            for text in ("10G", "10g", "10 Gbps", "10Gb/s", "10GbE", "10 GBit/s", "1e10", "10000M")
        ],
        *[(text, 10e9) for text in ("1.25GB/s", "1.25 GBps", "10 000 000 000", "10.000.000.000", "10'000M")],
        ("64k", 64e3),
        ("1 KiB/s", 8192),
        ("OC-48", 2488.32e6),
        ("STM-64", 9953.28e6),
        ("2.488G", 2.488e9),
        ("1.6T", 1.6e12),
    ],
)
def test_rates(text, rate):
    assert parse_rate(text, "capacity") == rate


HEADER = "source,target,capacity\n"
PLACED = "source,target,capacity,source_longitude,source_latitude\n"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.csv", "", ": the file is empty"),
        ("t.csv", CLEAN.encode() + b"a\xff,b,1", ":4: the text is damaged or in an unknown encoding"),
        ("t.csv", (HEADER + "Москва,b,1").encode("cp1251"), ":2: the encoding is unknown"),
        ("t.csv", HEADER, ": there are no links in it"),
        ("t.csv", b"\x89PNG\0\0\0\r", ": this is not a text file"),
        ("t.csv", b"PK\3\4\0\0", ": cannot unpack it, so it may be damaged"),
        ("t.xls", b"\xd0\xcf\x11\xe0\0", ": this is an .xls workbook"),
        ("t.csv", (HEADER + "Wrocław,b,1").encode("cp1250"), ":2: the encoding is unknown"),
        ("t.csv", "time,a>b\n2026-01-05,1\n", ": this is traffic, not a topology"),
        ("t.csv", "time,source,target,rate\n2026-01-05,a,b,1\n", ": this is traffic, not a topology"),
        ("t.csv", HEADER + "a,b,2000x10G\n", ":2: 2,000 members are more than 1,024"),
        ("t.csv", HEADER + "a,#REF!,1\n", ':2: target is the spreadsheet error "#REF!"'),
        ("t.csv", HEADER + "a,b,1\n,,1\n", ":3: source and target are missing; if the row is no link"),
        ("t.csv", "source,target,capacity,unit\na,b,10,GB\n", ':2: capacity "10 GB" is ambiguous'),
        (
            "t.csv",
            "source,target,capacity,directed\na,b,1,yes\nb,a,1,no\n",
            ":3: directed must be true on all",
        ),
        (
            "t.csv",
            "source,target,capacity,wake_time\na,b,1,2 weeks\n",
            ':2: wake_time "2 weeks" has an unknown',
        ),
        ("t.csv", PLACED + "a,b,1,47,181\n", ':2: the latitude of "a" must be from -90 to 90 degrees'),
        ("t.csv", PLACED + "a,b,1,8,\n", ':2: the latitude of "a" is missing'),
        ("t.csv", PLACED + "a,b,1,8,47\na,c,1,9,47\n", ':3: "a" has another position on an earlier line'),
        ("t.yaml", YAML + "positions: {N0: {longitude: 1, latitude: 2}}", ':4: unknown node "N0"'),
        ("t.yaml", YAML + "positions: {NO: {longitude: 200, latitude: 2}}", ':4: the longitude of "NO" must'),
        ("t.csv", "a,b,10G\n", ":1: found no header; expected the columns source, target and capacity"),
        ("t.csv", "source,target\na,b\n", ":1: there is no capacity column"),
        ("t.csv", "source,target,capacity,height\na,b,1,5\n", ':1: column "height" looks like weight'),
        ("t.csv", "source,target,capacity,Capacity\na,b,1,2\n", ':1: columns "capacity" and "Capacity" both'),
        (
            "t.csv",
            "source,target,capacity (GB)\na,b,1\n",
            ':1: the unit in column "capacity (GB)" is unclear',
        ),
        ("t.csv", HEADER + "a,b,1\nb,c,-5\n", ":3: capacity must be above 0 and finite, not -5"),
        ("t.csv", HEADER + "a,b,0\n", ":2: capacity must be above 0"),
        ("t.csv", HEADER + "a,b,inf\n", ':2: capacity "inf" is not a rate'),
        ("t.csv", HEADER + "a,b,nan\n", ":2: capacity is missing on 1 of 1 link"),
        ("t.csv", HEADER + "a,b,1e999\n", ':2: capacity "1e999" is not a number'),
        ("t.csv", HEADER + "a,b,1e-300\n", ":2: capacity must be from 1e-09 to 1e+21, not 1e-300"),
        (
            "t.csv",
            HEADER + "a,b,\nb,c\nc,d,1\n",
            ":2: capacity is missing on 2 of 3 links, first here; fill it in, or give --default-capacity",
        ),
        (
            "t.csv",
            HEADER + "a,b,10 GB\n",
            ':2: capacity "10 GB" is ambiguous; write 10Gbps for bits or 10GB/s for',
        ),
        ("t.csv", HEADER + "a,b,10 furlongs\n", ':2: capacity "10 furlongs" has an unknown unit'),
        ("t.csv", HEADER + 'a,b,"2,488"\n', ':2: capacity "2,488" is ambiguous; write 2488 or 2.4880'),
        ("t.csv", "source;target;capacity\na;b;1.000\n", ':2: capacity "1.000" is ambiguous'),
        ("t.csv", HEADER + "a,b,2,5G\n", ":2: 4 cells under 3 headings"),
        ("t.csv", HEADER + ",b,1\n", ":2: source is missing"),
        (
            "t.csv",
            'source,target,capacity,note\na,b,1,"x\nb,c,1,y\n',
            ":2: unreadable row: a quote is never closed",
        ),
        ("t.csv", "id," + HEADER + "x,a,b,1\nx,b,c,1\n", ':3: id "x" is already used on line 2'),
        ("t.csv", "id," + HEADER + "#1,a,b,1\n", ':2: is "#1" a name or a comment?'),
        ("t.csv", "source,target,capacity,weight\na,b,1,0\n", ":2: weight must be above 0"),
        ("t.gml", "graph [ ]", ": there are no links in it"),
        ("t.yaml", "# nothing\n", ": the file holds only comments"),
        ("t.yaml", "links: [\n", ":2: not valid YAML"),
        ("t.yaml", "- a\n", ":1: expected keys with values"),
        ("t.yaml", YAML + "nodes: [Zurich, NO, 010]\n", ':2: unknown node "Zürich"; did you mean "Zurich"?'),
        (
            "t.yaml",
            YAML.replace("capacity: 10e9", "capcity: 1"),
            ':3: links[1]: unknown key "capcity"; did you',
        ),
        ("t.yaml", YAML.replace(", capacity: 10e9", ""), ":3: capacity is missing"),
        ("t.yaml", YAML.replace("target: 010, ", ""), ':3: links[1]: key "target" is missing'),
        ("t.yaml", YAML + "links: []\n", ':4: key "links" is repeated'),
        (
            "t.yaml",
            YAML.replace("10e9", "1G, reverse_weight: 2") + "directed: true\n",
            ":3: a directed link has no",
        ),
        ("t.yaml", "links: &a [*a]\n", ":1: values are nested more than 30 deep"),
        ("t.yaml", "links: " + "[" * 5000, ":1: values are nested more than 30 deep"),
        ("t.graph", GRAPH.replace("e3 1 2", "e3 1 9"), ':12: unknown node "9"; nodes are numbered 0 to 2'),
        ("t.graph", GRAPH.replace("e3 1 2", "e3 2 1"), ":12: the row from c to b has no opposite"),
        ("t.graph", GRAPH.replace("EDGES 4", "EDGES 6"), ":7: EDGES announces 6 rows, but 4 follow"),
        ("t.graph", GRAPH.replace("4000 1", "4000"), ":12: expected label, src, dest, weight, bw and delay"),
        ("t.graph", GRAPH[:30], ":4: there is no EDGES section"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_bad_input_gets_one_line_and_no_output(mmcfs, write, tmp_path, name, content, message):
    outcome = mmcfs("plan", write(name, content), "--alpha", 0.5, "--json", "-o", "plan.json")
    assert outcome.refusal.startswith(name + message)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_repetita_rows_pair_into_duplex_links_even_where_they_differ(write):
    assert read_topology(write("t.graph", GRAPH)).links == (
        Link("a", "b", 1e6, id="a-b", weight=10),
        Link("b", "c", 4e6, id="b-c", weight=7, reverse_capacity=2e6, reverse_weight=5),
    )
    assert [link.id for link in read_topology("t.graph", directed=True).links] == ["a-b", "c-b", "b-a", "b-c"]


def test_repetita_nodes_that_share_a_label_stay_distinct(write):
    assert read_topology(write("t.graph", GRAPH.replace("c 0 0", "a 0 0"))).nodes == ("a_0", "a_2", "b")


def test_a_default_capacity_fills_only_what_is_missing(write):
    links = read_topology(write("t.csv", HEADER + "a,b,\nb,c,1G\n"), default_capacity="10G").links
    assert [link.capacity for link in links] == [10e9, 1e9]


def test_a_missing_weight_among_given_ones_gets_a_notice(mmcfs, write):
    outcome = mmcfs("info", write("t.csv", "source,target,capacity,weight\na,b,1,50\nb,c,1,\n"))
    assert outcome.err == "note: t.csv:3: took weight 1 for 1 link without one\n"


def test_a_loop_is_left_out_with_a_notice(mmcfs, write):
    outcome = mmcfs("info", write("t.csv", HEADER + "a,b,1\nb,b,1\n"), "--json")
    assert (outcome.json["links"], outcome.err) == (
        1,
        "note: t.csv:3: left out 1 row from a node to itself\n",
    )


@given(
    st.permutations(
        [
            Link("a", "b", 1),
            Link("a", "b", 5),
            Link("a-b", "c", 1),
            Link("a", "b-c", 2),
            Link("x", "y", 1, id="a-b_2"),
        ]
    )
)
def test_made_up_ids_are_unique_and_do_not_depend_on_row_order(links):
    assert {link.id: (link.source, link.capacity) for link in Topology(links).links} == {
        "a-b": ("a", 5),
        "a-b_2": ("x", 1),
        "a-b_3": ("a", 1),
        "a-b-c": ("a", 2),
        "a-b-c_2": ("a-b", 1),
    }


@given(st.permutations(range(5)))
def test_ids_stay_with_their_ports_when_links_differ_in_nothing_else(write, order):
    rows = ["et-2,et-8,,", "et-1,et-9,,", ",et-7,,", ",,0,", ",,,5"]
    text = "source,target,capacity,source_interface,target_interface,watts,wake_time\n"
    links = read_topology(write("t.csv", text + "".join(f"a,b,1,{rows[index]}\n" for index in order))).links
    assert {link.id: (link.source_interface, link.target_interface, link.watts) for link in links} == {
        "a-b": (None, None, None),
        "a-b_2": (None, None, 0),
        "a-b_3": (None, "et-7", None),
        "a-b_4": ("et-1", "et-9", None),
        "a-b_5": ("et-2", "et-8", None),
    }


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        (
            "watts,optic_watts,wake_time,source_device,source_interface,target_device,target_interface",
            "20,9 W,90s,r1,et-1,r2,et-2",
        ),
        (
            "Power (kW),Optics Watts,Wake time (min),Device A,Port A,Device Z,Port Z",
            "0.02,9,1.5,r1,et-1,r2,et-2",
        ),
        (
            "watts,optic_power_w,wake_time_ms,local host,local interface,remote host,remote port,Power (dBm)",
            "20,9,1.5m,r1,et-1,r2,et-2,-3",
        ),
    ],
)
def test_what_the_hardware_columns_may_be_called(write, header, cells):
    (link,) = read_topology(write("t.csv", f"source,target,capacity,{header}\na,b,1,{cells}\n")).links
    assert (link.watts, link.optic_watts, link.wake_time) == (20, 9, 90)
    assert ports_of(link) == (("r1", "et-1"), ("r2", "et-2"))


def test_a_table_places_nodes_on_a_link_or_on_a_row_of_their_own(write):
    text = """\
        From;To;Speed;From lat;From lon;Node;Longitude;Latitude
        a;b;1G;47,376;-8,541
        a;c;1G
        ;;;;;b;6;46
        ;;;;;spare
    """
    topology = read_topology(write("t.csv", text))
    assert topology.nodes == ("a", "b", "c", "spare")
    assert topology.positions == {"a": (-8.541, 47.376), "b": (6, 46)}


@pytest.mark.parametrize("positions", [{"c": (1, 2)}, {"a": (181, 0)}, {"a": (0, float("nan"))}, {"a": 5}])
def test_a_topology_takes_only_real_positions_of_its_own_nodes(positions):
    with pytest.raises(InputError, match=r'"[ac]"'):
        Topology([Link("a", "b", 1)], positions=positions)


def test_repetita_positions_are_those_that_are_known_and_on_the_globe(write):
    placed = GRAPH.replace("a 0 0", "a -74.0 40.7")
    assert read_topology(write("t.graph", placed)).positions == {"a": (-74, 40.7)}
    assert read_topology(write("t.graph", placed.replace("b 0 0", "b 300 20"))).positions == {}
