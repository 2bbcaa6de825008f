"""Inventories whose rows are not each one usable link, or whose names differ from row to row."""

import json

import pytest

from mmcfs_daemon import Link, Topology, read_topology
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.topology.files import write_topology

NEIGHBOURS = "hostname,ifName,remote_hostname,remote_port,speed"


@pytest.fixture
def read(write):
    return lambda *lines, **options: read_topology(write("t.csv", "\n".join(lines) + "\n"), **options)


def ids(topology):
    return [link.id for link in topology.links]


@pytest.mark.parametrize(
    "rows",
    [
        ("p,xe-0/0/0,q,xe-0/0/1.0", "q,xe-0/0/1,p,xe-0/0/0.0"),
        ("p,xe-0/0/0,q,xe-0/0/1", "p,xe-0/0/0.0,q,xe-0/0/1.0"),
        ("p,Te0/1,q,", "q,Te0/2,p,TenGigabitEthernet0/1"),
        ("p,e1,q.core.example,e2", "q,e2,p.core.example,e1"),
        ("p,e1,Q,e2", "q,e2,p,e1"),
    ],
)
def test_a_cable_in_two_spellings_is_one_link(read, rows):
    found = read(NEIGHBOURS, *(f"{row},10G" for row in rows))
    assert (found.nodes, ids(found)) == (("p", "q"), ["p-q"])


def test_routers_that_respell_each_other_are_one_without_ports_too(read):
    found = read("source,target,capacity", "p,q.net,1G", "q,p.net,1G", opposite_rows="pair")
    assert (found.nodes, ids(found)) == (("p", "q"), ["p-q"])


@pytest.mark.parametrize(
    "rows",
    [
        ("p,e1,q.lab,e2", "q,e3,p,e4"),
        ("r.nyc,e1,r.chi,e2", "r.chi,e3,r.den,e1"),
        ("p,e1,q.a,e2", "q.b,e2,p,e3"),
    ],
)
def test_names_that_no_cable_shows_to_be_one_router_stay_apart(read, rows):
    found = read(NEIGHBOURS, *(f"{row},10G" for row in rows))
    assert (len(found.nodes), len(found.links)) == (3, 2)


def test_a_port_and_its_unit_0_cannot_sleep_apart(read):
    with pytest.raises(InputError, match=r"is already in the link on line 2.*a shared segment is no link"):
        read(NEIGHBOURS, "p,e1,q,e1,1G", "p,e1.0,r,e1,1G")


@pytest.mark.parametrize(
    "group", ["g,p,ae0,q,ae0.0,200G,7,9,,[1]", "ae0,q,,p,,200G,9,7,,1", "g,p,ae0,q,ae4,200G,7,9,ae0,1"]
)
def test_a_group_beside_its_members_only_gives_them_what_they_lack(read, caplog, group):
    header = "id,source,port A,target,port B,capacity,weight,reverse_weight,lag,risks"
    found = read(
        header, group, "m1,p,e1,q,e1,100G,,,ae0,[2]", "m2,p,e2,q,e2,100G,,,ae0,", "x,p,ae0x,r,ae0,1G,3,,,"
    )
    assert [(each.id, each.weight, each.reverse_weight, each.risks) for each in found.links] == [
        ("m1", 7, 9, ("1", "2")),
        ("m2", 7, 9, ("1",)),
        ("x", 3, None, ()),
    ]
    assert caplog.messages == ["t.csv:2: left out 1 row of a group whose members are listed too"]


def test_a_groups_port_beside_others_is_doubted_where_no_lag_tells(read, caplog):
    read(NEIGHBOURS, "p,Bundle-Ether1,q,BE1,200G", "p,BE2,q,BE2,200G")
    assert not caplog.text
    read(NEIGHBOURS, "p,Bundle-Ether1,q,BE1,200G", "p,Hu0/1,q,Hu0/1,100G")
    assert "t.csv:2: took 1 link on a group's port for one more beside others" in caplog.text


@pytest.mark.parametrize("heading", ["srlgs", "SRLG names", "Shared Risk Link Groups", "srlg_ids"])
@pytest.mark.parametrize(
    "cell", ["[101, 102]", "['101', '102']", '[""101"",""102""]', "{101,102}", "[ 101 102 ]"]
)
def test_risks_in_any_list_and_under_any_of_their_names(read, heading, cell):
    found = read(f"source,target,capacity,{heading}", f'p,q,1G,"{cell}"', "p,r,1G,[]")
    assert [link.risks for link in found.links] == [("101", "102"), ()]


@pytest.mark.parametrize(("heading", "holds"), [("Duct ID", "shared risks"), ("In bundle", "groups")])
def test_a_column_that_may_group_links_is_not_dropped_in_silence(read, caplog, heading, holds):
    read(f"source,target,capacity,{heading}", "p,q,1G,north")
    assert f'left out the column "{heading}" ({holds})' in caplog.text


@pytest.mark.parametrize(
    ("heading", "field", "value"),
    [
        *((heading, "weight", 5) for heading in ("wieght", "weights", "IS-IS L2 metric")),
        ("Parent Interface", "lag", "5"),
        ("Source Interface Name", "source_interface", "5"),
    ],
)
def test_a_heading_with_one_meaning_is_read(read, heading, field, value):
    (link,) = read(f"Source Node Name,Target Node Name,capacty (Gbit/s),{heading}", "p,q,10,5").links
    assert (link.capacity, getattr(link, field)) == (1e10, value)


def test_a_link_with_the_highest_isis_metric_either_way_carries_nothing(read, caplog):
    rows = ("a,p,q,1G,16777214", "b,p,r,1G,16777215", "c,q,s,1G,10", "c,s,q,1G,16777215")
    found = read("id,source,target,capacity,metric", *rows)
    assert (ids(found), found.nodes) == (["a"], ("p", "q", "r", "s"))
    assert "t.csv:3: left out 2 links with the metric 16777215" in caplog.text
    write_topology("out.csv", Topology([Link("p", "q", 1e9, weight=16777215)]))


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("ATT/P/OL", ["1/0/0", "0/0/1", "0/0/0"]),
        ("Overload bit", ["", "set", "no"]),
        ("remote overload", ["y", "n", "n"]),
    ],
)
def test_no_traffic_passes_through_a_router_with_the_overload_bit(read, caplog, heading, cells):
    rows = [
        f"{ends},{ends[0]},{ends[1]},1G,{cell}" for ends, cell in zip(("pq", "qr", "rp"), cells, strict=True)
    ]
    assert ids(read(f"id,source,target,capacity,{heading}", *rows)) == ["rp"]
    assert "left out 2 links of q, whose overload bit bars transit" in caplog.text
    assert len(read(f"id,source,target,capacity,{heading}", *rows, columns={heading: "none"}).links) == 3


def test_the_overload_bit_of_a_graphs_node_counts_unless_it_has_one_neighbour(write):
    nodes = [{"id": name, "overload": name in "qs"} for name in "pqrs"]
    links = [
        {"id": ends, "source": ends[0], "target": ends[1], "capacity": 1e9}
        for ends in ("pq", "qr", "rp", "ps")
    ]
    assert ids(read_topology(write("g.json", json.dumps({"nodes": nodes, "links": links})))) == ["rp", "ps"]


@pytest.mark.parametrize(
    "rows",
    [
        ("p,lan,10", "q,lan,10", "lan,p,0", "lan,q,0"),
        ("p.00,p.02,10", "q.00,p.02,10", "p.02,p.00,1", "p.02,q.00,1"),
    ],
)
def test_a_shared_segment_is_named(read, rows):
    with pytest.raises(InputError, match=r't.csv:2: "(lan|p.02)" is a pseudonode.*shared segment'):
        read("source,target,metric,capacity", *(f"{row},1G" for row in rows))
    assert len(read("source,target,capacity", "r.00,r.01,1G", "r.01,r.02,1G").links) == 2
