import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mmcfs_daemon import InputError, Link, Topology, read_topology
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
        ("2.488G", 2.488e9),
        ("1.6T", 1.6e12),
    ],
)
def test_rates(text, rate):
    assert parse_rate(text, "capacity") == rate


HEADER = "source,target,capacity\n"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.csv", "", ": the file is empty"),
        ("t.csv", CLEAN.encode() + b"a\xff,b,1", ":4: the text is damaged or in an unknown encoding"),
        ("t.csv", (HEADER + "Москва,b,1").encode("cp1251"), ":2: the encoding is unknown"),
        ("t.csv", HEADER, ": there are no links in it"),
        ("t.csv", b"PK\3\4\0\0", ": this is not a text file"),
        ("t.csv", "a,b,10G\n", ":1: found no header; expected the columns source, target and capacity"),
        ("t.csv", "source,target\na,b\n", ":1: there is no capacity column"),
        ("t.csv", "source,target,capacity,wieght\na,b,1,5\n", ':1: column "wieght" looks like weight'),
        ("t.csv", "source,target,capacity,Capacity\na,b,1,2\n", ':1: columns "capacity" and "Capacity" both'),
        (
            "t.csv",
            "source,target,capacity (GB)\na,b,1\n",
            ':1: the unit in column "capacity (GB)" is unclear',
        ),
        ("t.csv", HEADER + "a,b,1\nb,c,-5\n", ":3: capacity must be above 0 and finite, not -5"),
        ("t.csv", HEADER + "a,b,0\n", ":2: capacity must be above 0"),
        ("t.csv", HEADER + "a,b,nan\n", ':2: capacity "nan" is not a rate'),
        ("t.csv", HEADER + "a,b,1e999\n", ':2: capacity "1e999" is not a number'),
        ("t.csv", HEADER + "a,b,1e-300\n", ":2: capacity must be from 1e-09 to 1e+21, not 1e-300"),
        ("t.csv", HEADER + "a,b,\nb,c\nc,d,1\n", ":2: capacity is missing here and on 1 more link"),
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
        ("t.gml", "graph [ ]", ": .gml is not a format that mmcfs reads"),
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
            YAML.replace("10e9", "1, reverse_weight: 2") + "directed: true\n",
            ":3: a directed link has no",
        ),
        ("t.yaml", "links: &a [*a]\n", ":1: values are nested more than 30 deep"),
        ("t.yaml", "links: " + "[" * 5000, ": values are nested more than 30 deep"),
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


@settings(max_examples=600)
@given(st.sampled_from([("t.csv", CLEAN), ("t.yaml", YAML), ("t.graph", GRAPH)]), st.data())
def test_a_damaged_file_gives_a_topology_or_an_input_error(write, sample, draws):
    name, content = sample[0], bytearray(sample[1].encode())
    for _ in range(draws.draw(st.integers(1, 4))):
        start = draws.draw(st.integers(0, len(content)))
        noise = st.binary(max_size=3) | st.text(",;:\"'\n\t#&*![]{}-.e0 ", max_size=3).map(str.encode)
        content[start : start + draws.draw(st.integers(0, 5))] = draws.draw(noise)
    try:
        outcome = read_topology(write(name, bytes(content))).links
    except InputError as error:
        outcome = str(error).startswith(name) and "\n" not in str(error)
    assert outcome
