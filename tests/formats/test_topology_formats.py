"""The topology formats of other programs."""

import csv
import gzip
import json
from collections import Counter

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.samples import GML, GRAPHML, NODE_LINK, PYNTM, SNDLIB, SNDLIB_XML, workbook, zipped

from mmcfs_daemon import InputError, Link, Topology, plan, read_topology, verify

SNDLIB_NETWORK = Topology([Link("a", "b", 40e9, id="L1")], positions={"a": (8.5, 47.25), "b": (-6, 46)})
CIRCUITS = [
    Link("a", "b", 100, id="red", weight=20, source_interface="a2", target_interface="b1"),
    Link(
        "a", "b", 100, id="blue", weight=20, reverse_weight=30, source_interface="a1", target_interface="b2"
    ),
]
MODEL = Topology(CIRCUITS, nodes=["spare"], positions={"a": (8.5, 47)})
SHEET = workbook(
    {"B4": "000", "C5": '0.0 "Gbit/s"'},
    cover=[["Our network"]],
    traffic=[["time", "source", "target", "rate"]],
    links=[["Backbone"], [], ["From", "To", "Speed (Mbit/s)"], ["a", 10, 2.125], [7, "a", 2.5], ["# old"]],
)
FILES = {
    "zoo.gml": (
        GML,
        Topology(
            [
                Link("São Paulo", "None_1", 10e9),
                Link("São Paulo", "None_1", 155e6, id="e7"),
                Link("None_2", "AT&T &not", 2.5e9),
            ],
            positions={"São Paulo": (-46.6, -23.5)},
        ),
    ),
    "yed.graphml": (GRAPHML, Topology([Link("a", "n1", 10e9, id="e0"), Link("n1", "a", 1e9, id="e1")])),
    "d3.json": (NODE_LINK, Topology([Link("a", "b", 1e9), Link("b", "a", 10e9)], positions={"a": (8, 47)})),
    "sndlib.txt": (SNDLIB, SNDLIB_NETWORK),
    "sndlib.xml": (SNDLIB_XML, SNDLIB_NETWORK),
    "model.csv": (PYNTM, MODEL),
    "old-model.csv": (PYNTM.replace(",", " \t"), MODEL),
    "links.xlsx": (SHEET, Topology([Link("a", "010", 2.125e6), Link("7", "a", 2.5e9)])),
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_by_its_name_by_its_content_and_gzipped(write, name):
    content, expected = FILES[name]
    saved = write(name, content).read_bytes()
    for path in (
        name,
        write("nameless", saved),
        write("wrong.yaml.gz" if "json" not in name else "x.gz", gzip.compress(saved)),
    ):
        assert read_topology(path) == expected


ONE_SIDED = Topology(
    [
        Link("z", "a", 10e9, id="x", reverse_capacity=1e9, source_device="r1", source_interface="et-1"),
        Link("z", "a", 1e9, id="y", watts=3, optic_watts=7, wake_time=90, target_interface="010"),
    ],
    positions={"z": (-0.5, 51.25)},
)


def write_json(graph, path, key):
    path.write_text(json.dumps(nx.node_link_data(graph, edges=key)))


@pytest.mark.parametrize(
    "save",
    [
        nx.write_gml,
        nx.write_graphml,
        *(lambda *both, key=key: write_json(*both, key) for key in ("links", "edges")),
    ],
)
def test_ports_stay_at_their_end_through_the_files_of_networkx(tmp_path, save):
    graph = ONE_SIDED.to_networkx()
    assert next(iter(graph.edges))[:2] == ("a", "z")
    assert Topology.from_networkx(graph) == ONE_SIDED
    save(graph, tmp_path / "saved")
    assert read_topology(tmp_path / "saved") == ONE_SIDED


def test_a_graph_whose_ports_have_no_end_gets_a_notice(caplog):
    graph = nx.Graph([("a", "b", {"capacity": 1, "source_interface": "et-1", "wake_time": "2m"})])
    assert Topology.from_networkx(graph).links[0].wake_time == 120
    assert "the ports of 1 edge may be swapped" in caplog.text


@pytest.mark.parametrize("save", [nx.write_gml, nx.write_graphml, lambda *both: write_json(*both, "edges")])
def test_a_directed_graph_stays_directed_and_numbered_keys_are_no_ids(tmp_path, save):
    save(nx.MultiDiGraph([("b", "a", {"capacity": 1}), ("a", "b", {"capacity": 2})]), tmp_path / "saved")
    assert read_topology(tmp_path / "saved") == Topology(
        [Link("b", "a", 1), Link("a", "b", 2)], directed=True
    )


@given(
    st.permutations(["a b a1 1 10", "b a b1 1 10", "a b a2 1 10", "b a b2 1 10", "a b a3 2 5", "b a b3 3 7"])
)
def test_interfaces_without_a_circuit_pair_alike_in_any_order(write, caplog, rows):
    header = ["INTERFACES_TABLE", "node_object_name remote_node_object_name name cost capacity"]
    links = read_topology(write("model", "\n".join(header + rows))).links
    assert {link.id: (link.source_interface, link.target_interface) for link in links} == {
        "a-b": ("a1", "b1"),
        "a-b_2": ("a2", "b2"),
        "a-b_3": ("a3", "b3"),
    }
    assert "paired the interfaces of 3 parallel links" in caplog.text


def test_a_unit_is_for_files_that_state_none(mmcfs, write):
    assert "states no unit" in mmcfs("info", write("model.csv", PYNTM)).err
    assert mmcfs("info", "model.csv", "--unit", "Gbps", "--json").json["capacity"] == 200e9
    assert mmcfs("info", write("sndlib", SNDLIB), "--unit", "kbps", "--json").json["capacity"] == 40e9


def test_the_coordinates_of_a_drawing_are_no_positions(write):
    assert read_topology(write("t.xml", SNDLIB_XML.replace("geographical", "pixel"))).positions == {}
    assert read_topology(write("t.txt", SNDLIB.replace("8.5 47.25", "283 248"))).positions == {}


def test_a_second_sheet_of_links_gets_a_notice(mmcfs, write):
    rows = [["source", "target", "capacity"], ["a", "b", 1]]
    assert (
        'read sheet "old" and left out "new"'
        in mmcfs("info", write("t.xlsx", workbook(old=rows, new=rows))).err
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            GML.replace("capacity_gbps", "colour"),
            ":11: capacity is missing on 1 of 3 links, first here; fill it",
        ),
        (GML.replace("target 3", "target 4"), ':11: unknown node "4"'),
        (GML.replace("id 2", "id 1"), ':6: two nodes have the id "1"'),
        (GML[:-3], ":11: not valid GML: it ends in the middle"),
        (GRAPHML.replace('id="e1"', 'directed="true"'), ":9: directed and undirected edges are mixed"),
        (GRAPHML.replace("</graph>", ""), ":11: not valid XML: mismatched tag"),
        (NODE_LINK.replace('"10G"', '"10 GB"'), ':4: capacity "10 GB" is ambiguous'),
        (NODE_LINK.replace('"watts"', '"capacity"'), ':3: key "capacity" is repeated'),
        (NODE_LINK.replace('"b"', r'"\ud800"'), ':3: target "\\ud800" holds a broken character'),
        ('{"format": 1, "links": 14}', ": expected node-link JSON"),
        (SNDLIB.replace("40.00 0.00", "0.00 0.00"), ":12: capacity is missing on 1 of 1 link"),
        (SNDLIB.replace("L1 ( a b )", "L1 ( a B )"), ':12: unknown node "B"; did you mean "b"?'),
        (SNDLIB.partition(")\nDEMANDS")[0], ":13: section LINKS is never closed"),
        (SNDLIB.replace("GBITPERSEC", "ERLANG"), ': the unit "ERLANG" is unclear'),
        (
            PYNTM.replace("30,100,blue", "30,100,green"),
            ":5: the row from b to a has no opposite, like 1 other row",
        ),
        (
            workbook(links=[["source", "target", "capacity"], ["a", "b", "=2*5"]]),
            ":2: capacity is a formula without",
        ),
        (zipped({"links.csv": "source,target,capacity\na,b,1\n"}), ": this is an archive"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith(":") else "",
)
def test_bad_files(mmcfs, write, content, message):
    assert mmcfs("info", write("file", content)).refusal.startswith("file" + message)


def cables(topology):
    return Counter((frozenset((link.source, link.target)), link.capacity) for link in topology.links)


def test_every_way_of_saving_the_sample_network(data):
    paths = [path for path in (data / "inputs").iterdir() if path.name != "README.md"]
    with (data / "inputs" / "clean.csv").open(encoding="utf-8") as clean:
        expected = Counter((frozenset(row[:2]), float(row[2])) for row in list(csv.reader(clean))[1:])
    assert len(paths) >= 10
    for path in paths:
        assert cables(read_topology(path)) == expected, path.name


@pytest.mark.slow
def test_the_zoo_is_the_same_in_both_formats_and_as_networkx_reads_it(data, caplog):
    paths = sorted((data / "zoo" / "graphml").iterdir())
    with_speeds = 0
    for path in paths:
        found = read_topology(path, default_capacity=7)
        other = read_topology(data / "zoo" / "gml" / f"{path.stem}.gml", default_capacity=7)
        assert (set(found.links), found.nodes, found.positions) == (
            set(other.links),
            other.nodes,
            other.positions,
        )
        graph = nx.read_graphml(path, force_multigraph=True)
        graph.remove_edges_from(list(nx.selfloop_edges(graph)))
        assert sorted(dict(found.to_networkx().degree).values()) == sorted(dict(graph.degree).values())
        speeds = Counter(speed for *_, speed in graph.edges(data="LinkSpeedRaw") if speed)
        assert speeds <= Counter(link.capacity for link in found.links)
        assert len(found.positions) == len(nx.get_node_attributes(graph, "Longitude"))
        with_speeds += all(link.capacity != 7 for link in found.links)
    assert (len(paths), with_speeds) == (276, 29)
    assert any("Interoute" in notice and "from a node to itself" in notice for notice in caplog.messages)


@pytest.mark.slow
def test_the_whole_zoo_can_be_planned(data):
    for path in (data / "zoo" / "gml").iterdir():
        topology = read_topology(path, default_capacity="10G")
        assert verify(topology, plan(topology, 0.5, method="rounding")), path.name


def test_a_zoo_network_without_speeds_is_not_given_any(data):
    with pytest.raises(InputError, match=r"missing on 14 of 14 links.*--default-capacity"):
        read_topology(data / "zoo" / "gml" / "Abilene.gml")
