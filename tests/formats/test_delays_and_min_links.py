"""Delays and ``min_links`` in every format, which never cost a file its links."""

import json

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.samples import GRAPH, workbook

from mmcfs_daemon import InputError, Link, Topology, read_topology
from mmcfs_daemon.formats.topology.files import write_topology

ENDS = "source,target,capacity"


@pytest.fixture
def read(write, caplog):
    """One field of each link, and the notices as one text."""

    def values_and_notices(field, content, name="t.csv", **options):
        caplog.clear()
        links = read_topology(write(name, content), **options).links
        return [getattr(link, field) for link in links], "\n".join(caplog.messages)

    return values_and_notices


def ms(*delays):
    return [delay and pytest.approx(delay / 1000, rel=1e-12) for delay in delays]


def save(graph, path):
    if path.suffix == ".json":
        path.write_text(json.dumps(nx.node_link_data(graph, edges="edges")))
    else:
        {".gml": nx.write_gml, ".graphml": nx.write_graphml}[path.suffix](graph, path)
    return path


@given(delay=st.just(0.0) | st.floats(1e-9, 10) | st.integers(1, 9999).map(lambda whole: whole / 1e6))
def test_every_writer_keeps_the_exact_values(tmp_path, delay):
    topology = Topology(
        [
            Link("a", "b", 1e9, id="one", lag="ae0", min_links=2, delay=delay),
            Link("a", "b", 1e9, id="two", lag="ae0"),
        ]
    )
    for suffix in ("csv", "yaml", "graphml"):
        write_topology(path := tmp_path / f"own.{suffix}", topology)
        assert read_topology(path) == topology
    assert Topology.from_networkx(nx.read_graphml(tmp_path / "own.graphml")) == topology
    assert Topology.from_networkx(graph := topology.to_networkx()) == topology
    for suffix in ("gml", "graphml", "json"):
        assert read_topology(save(graph, tmp_path / f"networkx.{suffix}")) == topology


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("delay (ms)", "2.5"),
        ("delay_ms", "2.5"),
        ("Delay in ms", "2.5"),
        ("Latency (us)", "2500"),
        ("Latency [\u00b5s]", "2500"),
        ("One-way delay (s)", "0.0025"),
        ("propagation_delay", "2.5ms"),
        ("latency (ms)", "2500 us"),
    ],
)
def test_the_headings_of_a_delay(read, heading, cell):
    assert read("delay", f"{ENDS},{heading}\na,b,1G,{cell}\nb,c,1G,n/a") == (ms(2.5, None), "")


@pytest.mark.parametrize("heading", ["min-links", "Minimum-Links", "min active links", "LACP min links"])
def test_the_headings_of_min_links(read, heading):
    rows = "a,b,1G,ae0,2.0\nb,a,2G,ae0,\nb,c,1G,,0\nc,d,1G,,1"
    table = f"{ENDS},lag,{heading}\n{rows}"
    assert read("min_links", table, opposite_rows="separate") == ([2, None, None, 1], "")


def test_a_workbook_and_a_row_of_units(read):
    rows = [["source", "target", "capacity", "Latency"], [None, None, None, "ms"], ["ms", "us", "1G", 1.875]]
    assert read("delay", workbook(links=rows), "t.xlsx") == (ms(1.875), "")
    assert read("source", "source,target\nms,us", default_capacity="1G") == (["ms"], "")


@pytest.mark.parametrize("heading", ["RTT (ms)", "round-trip time (ms)", "rtt_ms", "Two-way latency (ms)"])
def test_a_round_trip_is_halved_with_a_notice_until_it_is_confirmed(read, heading):
    delays, notices = read("delay", table := f"{ENDS},{heading}\na,b,1G,7")
    assert (delays, "for twice the delay" in notices) == (ms(3.5), True)
    assert read("delay", table, columns={heading: "rtt"}) == (ms(3.5), "")
    assert read("delay", table, columns={heading: "delay"}) == (ms(7), "")


def test_one_way_goes_before_a_round_trip(read):
    delays, notices = read("delay", f"{ENDS},RTT (ms),latency (ms)\na,b,1G,7,3")
    assert (delays, 'left out "RTT (ms)"' in notices) == (ms(3), True)


@pytest.mark.parametrize(
    ("headings", "cells", "notice"),
    [
        ("delay", ("5", "6"), 't.csv:2: left out all delays: delay "5" has no unit; write it like 5ms'),
        ("delay", ("0", "0"), '--column "delay=delay (ms)"'),
        ("RTT", ("5", "6"), '--column "RTT=rtt (ms)"'),
        ("delay (ms)", ("5", "65535"), "t.csv:3: left out all delays: delay must be at most 10 seconds"),
        ("delay (ms)", ("5", "-1"), "t.csv:3: left out all delays"),
        ("latency", ("5ms", "low"), 'delay "low" is not a number'),
        ("latency (ms)", ("5", "#REF!"), "is not a number"),
        ("delay (days)", ("5", "6"), '"days" is no unit of delay'),
        ("Latency (round trip)", ("5ms", "6ms"), '--column "Latency (round trip)=rtt (ms)"'),
        ("latency (ms),link delay (ms)", ("5,6", "5,6"), "it is unclear which gives the delay"),
    ],
)
def test_unclear_delays_are_all_left_out_with_a_notice(read, headings, cells, notice):
    delays, notices = read("delay", f"{ENDS},{headings}\na,b,1G,{cells[0]}\nb,c,1G,{cells[1]}")
    assert delays == [None, None]
    assert notice in notices


def test_naming_a_column_settles_it_and_makes_its_faults_errors(read):
    table = f"{ENDS},latency,Fibre (us)\na,b,1G,5,800"
    assert read("delay", table, columns={"latency": "delay (ms)", "Fibre (us)": "none"}) == (ms(5), "")
    assert read("delay", table, columns={"latency": "none", "Fibre (us)": "delay"}) == (ms(0.8), "")
    with pytest.raises(InputError, match=r't\.csv:2: delay "5" has no unit'):
        read("delay", table, columns={"latency": "delay"})


def test_other_numbers_settle_a_delays_decimal_mark_but_not_the_other_way(read):
    assert read("delay", "source;target;capacity;delay (ms)\na;b;2,5G;1,875") == (ms(1.875), "")
    assert read("capacity", f'{ENDS},delay (ms)\na,b,1.200G,"2,5"') == ([1.2e9], "")


@pytest.mark.parametrize("second", ["x,b,a", "x,a,b"], ids=["from the other end", "repeated"])
def test_two_rows_of_one_cable_stay_one_link_with_the_larger_values(read, second):
    table = f"id,{ENDS},lag,delay (ms),min_links\nx,a,b,1G,g,3,2\n{second},1G,g,4,1\ny,a,b,1G,g,,"
    assert read("delay", table)[0] == ms(4, None)
    assert read("min_links", table)[0] == [2, None]


def test_a_row_of_a_node_stays_one_beside_a_delay(write):
    table = f"{ENDS},node,delay (ms)\na,b,1G,,1\n,,,spare,0"
    assert read_topology(write("t.csv", table)).nodes == ("a", "b", "spare")


def test_each_member_of_a_row_has_both(read):
    table = f"{ENDS},delay (ms),min_links\na,b,3x100G,4,2"
    assert (read("delay", table), read("min_links", table)) == ((ms(4, 4, 4), ""), ([2, 2, 2], ""))


@pytest.mark.parametrize(
    ("lag", "given", "taken", "cause"),
    [
        ("ae0", "3", 2, 'min_links is 3, but group "ae0" has 2 members; list each, or lower it'),
        ("", "2", None, "min_links is 2, but the link is in no group; give each member a lag"),
        ("ae0", "1.5", None, "min_links must be a whole number"),
        ("ae0", "all", None, 'min_links "all" is not a number'),
    ],
)
def test_a_wrong_min_links_is_an_error_only_where_it_was_surely_meant(read, lag, given, taken, cause):
    table = f"{ENDS},lag,min_links\na,b,2G,{lag},1\na,b,1G,{lag},{given}\nb,c,1G,{lag},"
    values, notices = read("min_links", table)
    assert (values, notices.startswith("t.csv:3: "), cause in notices) == ([1, taken, None], True, True)
    with pytest.raises(InputError, match=f"t.csv:3: {cause}"):
        read("min_links", table, columns={"min_links": "min_links"})
    entry = f"- {{source: a, target: b, capacity: 1G, lag: '{lag}'"
    with pytest.raises(InputError, match=f"t.yaml:3: {cause}"):
        read("min_links", f"links:\n{entry}}}\n{entry}, min_links: {given}}}", "t.yaml")


def test_each_direction_of_a_directed_group_counts_its_own_members(read):
    table = f"{ENDS},lag,min_links\na,b,1G,g,2\na,b,1G,g,2\nb,a,1G,g,2"
    assert read("min_links", table, directed=True)[0] == [2, 2, 1]


def test_a_delay_in_yaml_needs_its_unit(read):
    with pytest.raises(InputError, match=r't\.yaml:1: delay "5" has no unit'):
        read("delay", "links: [{source: a, target: b, capacity: 1G, delay: 5}]", "t.yaml")


@pytest.mark.parametrize("suffix", ["gml", "graphml", "json"])
@pytest.mark.parametrize(("name", "delays"), [("delay_ms", (5, 6)), ("delay", (None, None))])
def test_a_graph_files_bare_delay_needs_a_unit_in_its_name(tmp_path, caplog, suffix, name, delays):
    graph = nx.Graph([("a", "b", {name: 5, "capacity": "1G"}), ("b", "c", {"capacity": "1G", name: 6})])
    links = read_topology(save(graph, tmp_path / f"t.{suffix}")).links
    assert [link.delay for link in links] == ms(*delays)
    assert ("has no unit" in caplog.text) == (name == "delay")


@pytest.mark.parametrize(
    ("attributes", "warning"),
    [
        ({"delay": 5}, 'left out all delays: delay "5" has no unit'),
        ({"delay": [1, 2]}, "left out all delays"),
        ({"latency": "5ms"}, "left out the edge attributes latency"),
        ({"min_links": 2}, "the link is in no group"),
        ({"min_links": "some"}, "is not a number"),
    ],
)
def test_a_graph_keeps_its_links_whatever_these_attributes_hold(caplog, attributes, warning):
    graph = nx.Graph([("a", "b", {"capacity": 1e9} | attributes)])
    assert Topology.from_networkx(graph) == Topology([Link("a", "b", 1e9)])
    assert warning in caplog.text


def test_repetitas_delays_count_once_their_unit_is_given(read, mmcfs):
    graph = GRAPH.replace("e1 2 0 1 1000 1", "e1 2 0 1 1000 7")
    assert read("delay", graph, "t.graph") == ([None], "")
    assert '--column "delay=delay (ms)"' in mmcfs("info", "t.graph").out
    assert read("delay", graph, "t.graph", columns={"delay": "delay (ms)"}) == (ms(7), "")
    assert read("delay", graph, "t.graph", columns={"delay": "delay_us"}) == (ms(0.007), "")
    assert read("delay", graph, "t.graph", columns={"delay": "none"}) == ([None], "")
    assert read("delay", GRAPH, "t.graph") == ([None], "")
    with pytest.raises(InputError, match="the fields of REPETITA are fixed"):
        read("delay", graph, "t.graph", columns={"delay": "weight"})


@pytest.mark.parametrize(
    ("cells", "delays"),
    [
        (("2.5", "0"), (2.5, 0)),
        (("4", "na"), (4, None)),
        (("0", "0"), (None, None)),
        (("4", "x"), (None, None)),
    ],
)
def test_a_wae_circuits_delay_is_in_milliseconds(read, cells, delays):
    header = "NodeA|InterfaceA|NodeB|InterfaceB|Capacity|Delay"
    plan = f"<Circuits>\n{header}\np|e1|q|e1|1000|{cells[0]}\nq|e2|r|e1|1000|{cells[1]}\n"
    found, notices = read("delay", plan.replace("|", "\t"), "plan.txt")
    assert (found, "left out all delays" in notices) == (ms(*delays), "x" in cells)
