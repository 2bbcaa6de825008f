"""What a topology file leaves in doubt is corrected or gets a notice, and the user can settle it."""

import json
from pathlib import Path

import networkx as nx
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.project import NIGHT

from mmcfs_daemon import InputError, Link, Topology, read_topology
from mmcfs_daemon.config.loader import load_config
from simulation.study.cases import read_cases
from simulation.study.solving import solve_case

ENDS = "source,target,capacity"
PORTS = f"{ENDS},source_interface,target_interface"


@pytest.fixture
def read(write, caplog):
    """The links of a file, and its notices as one text."""

    def links_and_notices(content, name="t.csv", **options):
        caplog.clear()
        return read_topology(write(name, content), **options).links, "\n".join(caplog.messages)

    return links_and_notices


def saved(form, rows, directed=False):
    """Rows of source, target and attributes, as the content and name of a file."""
    if form in ("csv", "xlsx"):
        header = ["source", "target", *dict.fromkeys(name for *_, values in rows for name in values)]
        table = [
            header,
            *([a, b, *(str(values.get(name, "")) for name in header[2:])] for a, b, values in rows),
        ]
        if form == "csv":
            return "\n".join(map(",".join, table)), "t.csv"
        book = openpyxl.Workbook()
        for row in table:
            book.active.append(row)
        book.save("made.xlsx")
        return Path("made.xlsx").read_bytes(), "t.xlsx"
    graph = nx.MultiDiGraph(rows)
    if form == "json":
        return json.dumps(nx.node_link_data(graph, edges="edges") | {"directed": directed}), "t.json"
    if form == "gml":
        return "\n".join(nx.generate_gml(graph)).replace("directed 1", f"directed {int(directed)}"), "t.gml"
    text = "\n".join(nx.generate_graphml(graph))
    return text if directed else text.replace('"directed"', '"undirected"'), "t.graphml"


every_form = pytest.mark.parametrize("form", ["csv", "xlsx", "gml", "graphml", "json"])


def ported(source, target, near, far, **values):
    return source, target, {"capacity": "10G", "source_interface": near, "target_interface": far, **values}


@every_form
def test_a_cable_listed_from_both_ends_or_twice_is_one_link(read, form):
    rows = [
        ported("p", "q", "Gi0/1", "GigabitEthernet0/2", metric=5),
        ported("q", "p", "Gi0/2", "GigabitEthernet0/1", metric=7),
        *[ported("q", "r", "e1", "e1", metric=1)] * 2,
        ported("r", "q", "e2", "e2", metric=1),
    ]
    links, notices = read(*saved(form, rows))
    assert [
        (link.id, link.source_interface, link.target_interface, link.reverse_weight) for link in links
    ] == [
        ("p-q", "Gi0/1", "Gi0/2", 7),
        ("q-r", "e1", "e1", None),
        ("r-q", "e2", "e2", None),
    ]
    assert "1 cable listed from both ends" in notices
    assert "1 row of a cable that is already listed" in notices


@given(
    st.permutations(
        ["p,q,1G,e1,", "q,p,1G,e7,e1", "p,q,1G,e2,e8", "q,p,1G,e8,e2", "q,r,1G,-,-", "q,s,1G,-,-"]
    )
)
def test_the_order_of_rows_changes_no_cable_and_no_id(read, rows):
    links, _ = read("\n".join([PORTS, *rows]))
    assert {link.id: (link.source_interface, link.target_interface) for link in links} == {
        "p-q": ("e1", "e7"),
        "p-q_2": ("e2", "e8"),
        "q-r": (None, None),
        "q-s": (None, None),
    }


@every_form
def test_one_port_is_never_in_two_links(read, form):
    with pytest.raises(InputError, match='port "e1" of p is already in the link'):
        read(*saved(form, [ported("p", "q", "e1", "e1"), ported("p", "r", "e1", "e1")]))


def test_that_holds_for_yaml_and_for_a_driver_that_knows_no_ports(mmcfs, write):
    link = "{{source: p, target: {}, capacity: 1G, source_interface: e1}}".format
    write("t.yaml", f"links: [{link('q')}, {link('r')}]")
    assert 'port "e1" of p' in mmcfs("check", write("c.yaml", f"topology: t.yaml\n{NIGHT}")).refusal


@every_form
def test_opposite_rows_without_ports_stay_apart_until_the_user_says(read, form):
    file = saved(form, [(*ends, {"capacity": "1G"}) for ends in ("pq", "qp", "qr", "rs", "st")])
    links, notices = read(*file)
    assert len(links) == 5
    assert "--opposite-rows pair" in notices
    assert read(*file, opposite_rows="separate") == (links, "")
    links, notices = read(*file, opposite_rows="pair")
    assert ([link.id for link in links], notices) == (["p-q", "q-r", "r-s", "s-t"], "")


@pytest.mark.parametrize(
    ("rows", "is_doubtful"),
    [
        ("p,q,1G,W-1 p,q,1G,W-1 q,r,1G,W-2", True),
        ("p,q,1G q,r,1G p,q,1G q,r,1G", True),
        ("p,q,1G,W-1 p,q,1G,W-2 q,r,1G,W-3", False),
        ("p,q,1G p,q,1G q,r,1G", False),
    ],
)
def test_equal_rows_stay_parallel_links(read, rows, is_doubtful):
    links, notices = read("\n".join([f"{ENDS},circuit", *rows.split()]))
    assert len(links) == len(rows.split())
    assert ("equal to an earlier one" in notices) == is_doubtful


@every_form
@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Status", "Active", "Decommissioning"),
        ("ifOperStatus", "up", "lowerLayerDown"),
        ("link_state", "In service", "planned"),
        ("enabled", "true", "false"),
        ("is_deleted", "0", "1"),
    ],
)
def test_links_out_of_service_are_left_out(read, form, heading, good, bad):
    file = saved(form, [("p", "q", {"bw": "1G", heading: good}), ("q", "r", {"bw": "1G", heading: bad})])
    links, notices = read(*file)
    assert [link.id for link in links] == ["p-q"]
    assert f'left out 1 link with "{bad}" under "{heading}"' in notices
    links, notices = read(*file, only={heading: [good, bad.upper()]})
    assert (len(links), notices) == (2, "")


def test_a_state_that_is_not_known_is_kept_with_a_notice(read):
    links, notices = read(f"{ENDS},status\np,q,1G,Bestellt\n")
    assert len(links) == 1
    assert 'kept 1 link with "Bestellt"' in notices


def test_a_node_out_of_service_takes_its_links_along(read):
    graph = nx.path_graph("pqr")
    graph.nodes["r"]["status"] = "planned"
    file = "\n".join(nx.generate_gml(graph)), "t.gml"
    assert len(read(*file, default_capacity=1)[0]) == 1
    assert len(read(*file, default_capacity=1, columns={"status": "none"})[0]) == 2


@every_form
@pytest.mark.parametrize(
    ("value", "holds"),
    [
        ("40", "numbers"),
        ("4x10G", "numbers"),
        ("retired", "states"),
        ("Mbps", "units"),
        ("Europe/Oslo", "time zones"),
        ("one-way", "directions"),
        ("Acme Ltd", None),
        ("192.0.2.1", None),
    ],
)
def test_an_unused_column_gets_a_notice_by_what_it_holds(read, form, value, holds):
    file = saved(form, [("p", "q", {"capacity": "1G", "Zork": value})])
    notices = read(*file)[1]
    assert f'"Zork" ({holds}); give --column "Zork=FIELD"' in notices if holds else not notices
    assert read(*file, columns={"Zork": "none"})[1] == ""


@every_form
@pytest.mark.parametrize(
    ("values", "weights", "notice"),
    [
        (
            {"cost": 900, "isis_metric": 20},
            (20, None),
            'took "isis_metric" for the weight, and left out "cost"',
        ),
        ({"cost": "$900"}, (1, None), '"cost" (numbers)'),
        ({"cost": 9}, (9, None), 'took "cost" for the IGP metric'),
        ({"metric_a": 5, "metric_z": 6}, (5, 6), ""),
        ({"ISIS": 30}, (30, None), ""),
        ({"ISIS": "L2"}, (1, None), ""),
    ],
)
def test_the_metric(read, form, values, weights, notice):
    (link,), notices = read(*saved(form, [("p", "q", {"capacity": "1G", **values})]))
    assert (link.weight, link.reverse_weight) == weights
    assert notice in notices if notice else not notices


@every_form
@pytest.mark.parametrize(
    "values",
    [
        {"speed": "10G", "members": 3},
        {"capacity": "3x10G"},
        {"bw": "10GE x 3"},
        {"total_capacity": "30G", "members": 3},
    ],
)
def test_a_row_of_several_members_gives_one_group(read, form, values):
    links, notices = read(*saved(form, [("p", "q", values)]))
    assert links[0].lag
    assert ([(link.capacity, link.lag) for link in links], notices) == ([(10e9, links[0].lag)] * 3, "")


def test_a_capacity_that_may_be_the_total_stays_one_link_until_the_user_says(read):
    text = f"{ENDS},members\np,q,40G,4\n"
    links, notices = read(text)
    assert [link.capacity for link in links] == [40e9]
    assert '--column "capacity=member speed"' in notices
    assert [link.capacity for link in read(text, columns={"capacity": "member speed"})[0]] == [40e9] * 4
    assert [link.capacity for link in read(text, columns={"capacity": "total capacity"})[0]] == [10e9] * 4


def test_members_that_are_not_counted_get_a_notice(read):
    links, notices = read(f"{ENDS},members\np,q,2G,e1 e2\n")
    assert len(links) == 1
    assert 'left out the column "members"' in notices


def test_members_get_a_port_each_or_none(read):
    links, notices = read(f'id,{PORTS}\nx,p,q,2x1G,"e1, e2",ae0\n')
    assert [(link.id, link.lag, link.source_interface, link.target_interface) for link in links] == [
        ("x_1", "x", "e1", None),
        ("x_2", "x", "e2", None),
    ]
    assert "left out the interfaces of 1 row" in notices


@pytest.mark.parametrize(
    "text",
    [
        "source,target,CAPACITY (GBPS)\np,q,40",
        "source,target,capacity in gigabits per second\np,q,40",
        f"{ENDS}\n,,[Gbit/s]\np,q,40",
        f"{ENDS},unit\np,q,40,Gigabit per second",
        f"{ENDS}\np,q,40 (Gbps)",
        f"Speeds are Gbit/s\n{ENDS}\np,q,40",
        f"{ENDS}\n,,-\np,q,40G",
        f"All in gigabits\n{ENDS}\np,q,40",
        f"Core links (G)\n{ENDS}\np,q,40",
        f"Converted from Gbit/s\n{ENDS}\np,q,40000000000",
        "hostname,remote_hostname,ifHighSpeed\np,q,40000",
        "Side A,Side Z,Commit rate\np,q,40000000",
        "source  target  capacity\n\tp \t q\t 40G",
        f"{ENDS}\np,q,40G\nTotal,,40G",
    ],
)
def test_one_link_however_its_unit_is_given(read, text):
    assert read(text)[0] == (Link("p", "q", 40e9, id="p-q"),)


@every_form
@pytest.mark.parametrize("other", [{"capacity": "10G"}, {}])
def test_a_bare_number_cannot_be_bits_beside_a_unit_or_a_default(read, form, other):
    file = saved(form, [("p", "q", {"capacity": "40"}), ("q", "r", other)])
    with pytest.raises(InputError, match=r"capacity 40 has no unit.*--unit"):
        read(*file, default_capacity="10G")
    links, notices = read(*file, default_capacity="10G", unit="Gbit/s")
    assert ([link.capacity for link in links], notices) == ([40e9, 10e9], "")


@every_form
def test_a_link_of_capacity_0_is_left_out_or_takes_the_default(read, form):
    file = saved(form, [("p", "q", {"capacity": "1G"}), ("q", "r", {"capacity": "0.0"})])
    links, notices = read(*file)
    assert len(links) == 1
    assert "left out 1 link of capacity 0" in notices
    assert [link.capacity for link in read(*file, default_capacity="2G")[0]] == [1e9, 2e9]


def test_an_sndlib_link_that_is_yet_to_be_bought_does_not_refuse_the_others(read):
    text = "NODES (\np\nq\n)\nLINKS (\nold ( p q ) 10 0 0 0 ( )\nnew ( p q ) 0.00 0 0 0 ( 40 1 )\n)"
    links, notices = read(text, "t.txt")
    assert [link.id for link in links] == ["old"]
    assert "left out 1 link of capacity 0" in notices


def test_a_format_of_arcs_may_lack_an_opposite_if_the_user_says_so(read):
    text = "NODES 3\np\nq\nr\nEDGES 3\ne 0 1 1 5 0\ne 1 0 1 5 0\ne 2 1 1 5 0"
    assert [link.id for link in read(text, "t.graph", opposite_rows="pair")[0]] == ["p-q", "r-q"]
    assert len(read(text, "t.graph", opposite_rows="separate")[0]) == 3


@pytest.mark.parametrize("form", ["gml", "graphml", "json"])
def test_a_directed_file_whose_arcs_pair_up_can_be_duplex(read, form):
    arcs = [("p", "q", {"name": "x", "capacity": "1G"}), ("q", "p", {"name": "x", "capacity": "2G"})]
    file, ids = saved(form, arcs, directed=True), {"columns": {"name": "id"}}
    links, notices = read(*file, **ids)
    assert [link.id for link in links] == ["x", "x_reverse"]
    assert "every arc has an opposite" in notices
    assert read(*file, **ids, directed=True) == (links, "")
    duplex = (Link("p", "q", 1e9, id="x", reverse_capacity=2e9),), ""
    assert read(*file, **ids, directed=False) == read(*file, **ids, opposite_rows="pair") == duplex
    with pytest.raises(InputError, match=r"has no opposite.*--opposite-rows pair"):
        read(*saved(form, arcs[:1], directed=True), directed=False)


@pytest.mark.parametrize(
    ("arrows", "asked", "directed"),
    [(("none", "none"), None, False), (("none", "none"), True, True), (("none", "standard"), None, True)],
)
def test_a_drawing_is_directed_only_if_it_has_arrows(write, arrows, asked, directed):
    drawing = f"""<graphml xmlns:y="urn:y"><key id="g"/><graph edgedefault="directed">
    <node id="p"/><node id="q"/>
    <edge source="p" target="q"><data key="g"><y:Line><y:Arrows source="{arrows[0]}" target="{arrows[1]}"/>
    </y:Line></data></edge></graph></graphml>"""
    assert read_topology(write("t.graphml", drawing), directed=asked, default_capacity=1).directed == directed


def test_netbox_cables_keep_their_ports_and_need_a_device_at_each_end(read):
    text = "Termination A,Termination B,Device A,Device B\ne1,e2,p,q\ne3,Wave 7: Termination A,p,\n"
    links, notices = read(text, default_capacity="1G")
    assert links == (Link("p", "q", 1e9, id="p-q", source_interface="e1", target_interface="e2"),)
    assert "1 cable with an end on no device" in notices
    bulk = "side_a_device,side_a_type,side_a_name,side_b_device,side_b_type,side_b_name\np,x,e1,q,x,e2\n"
    assert read(bulk, default_capacity="1G") == (links, "")


def test_a_neighbour_with_its_domain_gets_a_notice(read):
    assert 'took "q" and "q.example.net" for two' in read(f"{ENDS}\np,q.example.net,1\nq,r,1\n")[1]


def test_a_wae_plan_gives_members_risks_and_a_metric_for_each_end(read):
    plan = """\
        <Nodes>
        Name|Active
        p|T
        q|T
        r|F
        <Circuits>
        Name|NodeA|InterfaceA|NodeB|InterfaceB|Capacity|Active
        core|p|be1|q|be2|na|T
        spare|p|e8|q|e8|1000|F
        edge|q|e9|r|e9|1000|T
        <Interfaces>
        Node|Interface|IGPMetric
        p|be1|4
        q|be2|6
        <Ports>
        Node|Port|Interface|Capacity
        p|e1|be1|400000
        p|e2|be1|100000
        <PortCircuits>
        Name|NodeA|PortA|NodeB|PortB
        one|p|e1|q|e3
        two|q|e4|p|e2
        <SRLGCircuits>
        SRLG|NodeA|InterfaceA|NodeB|InterfaceB
        duct|q|be2|p|be1
    """.replace("|", "\t")
    links, notices = read(plan, "plan.txt")
    common = {"weight": 4, "reverse_weight": 6, "lag": "core", "risks": ("duct",)}
    assert links == (
        Link("p", "q", 400e9, id="one", source_interface="e1", target_interface="e3", **common),
        Link("p", "q", 100e9, id="two", source_interface="e2", target_interface="e4", **common),
    )
    assert "left out 2 circuits not marked as active" in notices
    assert len(read(plan, "plan.txt", only={"Active": ["T", "F"]})[0]) == 4


def test_a_networkx_graph_does_not_lose_its_metric_in_silence(caplog):
    Topology.from_networkx(nx.Graph([("p", "q", {"capacity": 1, "igp_metric": 5, "colour": "red"})]))
    assert "left out the edge attributes igp_metric;" in caplog.text


ODD = "Von Ort,Nach Ort,CIR,Phase\np,q,100,live\nq,p,100,live\nq,r,100,live\nr,p,100,live\nr,s,100,idea\n"
FLAGS = [
    *("--column", "Von Ort=source", "--column", "nach_ort=target", "--column", "CIR=capacity"),
    *("--only", "Phase=live", "--unit", "Gbit/s", "--opposite-rows", "pair"),
]
KEYS = """\
columns: {Von Ort: source, nach_ort: target, CIR: capacity}
only: {Phase: live}
unit: Gbit/s
opposite_rows: pair
"""


def test_every_command_the_config_and_a_study_settle_a_file_alike(mmcfs, write):
    write("t.csv", ODD)
    assert "--column HEADING=FIELD" in mmcfs("info", "t.csv").refusal
    assert mmcfs("info", "t.csv", *FLAGS, "--json").json["capacity"] == 300e9
    for command in (
        ("convert", "t.csv", "clean.csv"),
        ("plan", "t.csv", "--alpha", 0.4, "--method", "rounding", "-o", "plan.json"),
        ("verify", "t.csv", "plan.json"),
        ("traffic", "t.csv", "--interval-minutes", 720, "-o", "traffic.csv"),
    ):
        outcome = mmcfs(*command, *FLAGS)
        assert (outcome.status, outcome.err) == (0, "")
    assert load_config(write("c.yaml", f"topology: t.csv\n{KEYS}{NIGHT}")).topology == read_topology(
        "clean.csv"
    )
    study = f"topologies: [t.csv]\nalphas: [0.4]\noptions: {{x: {{method: rounding}}}}\n{KEYS}"
    (case,), (other,) = (read_cases(write("s.yaml", text)) for text in (study, study.replace("live", "idea")))
    assert solve_case(case)["links"] == 3
    assert case.digest() != other.digest()


def test_every_command_gives_the_notice(mmcfs, write):
    write("t.csv", f"{ENDS},Zork\np,q,1G,5\n")
    write("c.yaml", f"topology: t.csv\n{NIGHT}simulation: {{interval_minutes: 720}}")
    write("none.json", "[]")
    for command in (
        ("plan", "t.csv", "--alpha", 0.5, "--method", "rounding"),
        ("verify", "t.csv", "none.json", "--alpha", 0.5),
        ("check", "c.yaml"),
        ("simulate", "c.yaml"),
    ):
        assert mmcfs(*command).err.count('"Zork" (numbers)') == 1, command


@pytest.mark.parametrize(
    ("name", "content", "flags", "message"),
    [
        (
            "t.csv",
            f"{ENDS},OSPF\np,q,1,2",
            ["--column", "OSFP=weight"],
            'column "OSFP"; did you mean "OSPF"?',
        ),
        ("t.csv", f"{ENDS},x\np,q,1,2", ["--column", "x=colour"], 'column "x" cannot be "colour" here'),
        ("t.csv", f"{ENDS}\np,q,1", ["--column", "x"], "needs a heading and ="),
        ("t.csv", f"{ENDS}\np,q,1", ["--only", "source=z"], "no link has the values that --only"),
        ("t.csv", f"{ENDS},status\np,q,1,down", [], 'no links in it: left out 1 link with "down"'),
        ("t.csv", f"{ENDS}\np,q,1", ["--directed", "--opposite-rows", "pair"], "does not go with directed"),
        ("t.yaml", "links: []", ["--only", "a=b"], "the fields of YAML are fixed"),
        ("t.n2p", '<network version="5"><node id="1"/><layer/></network>', [], "Net2Plan file, which is not"),
        ("t.json", '{"status": "ok", "links": [{"remote_port": "e1"}]}', [], "JSON is not supported"),
        ("t.dot", "digraph { p -> q }", [], "its format is not supported"),
        ("t.csv", ENDS + "," * 50_000 + "\np,q,1", [], "t.csv:1: there are more than 16,384 columns"),
        ("t.csv", ENDS + "," * 2_000_000 + "\np,q,1", [], "t.csv:1: there are more than 1,000,000 columns"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_cannot_be_read_says_why(mmcfs, write, name, content, flags, message):
    assert message in mmcfs("info", write(name, content), *flags).refusal


def test_a_message_quotes_a_value_whole(mmcfs, ring, write):
    config = write("c.yaml", f"topology: ring.csv\n{NIGHT}exceptions: [{{from: 24 Dec 2026}}]")
    assert '"24 Dec 2026" is not a date' in mmcfs("check", config).refusal


@pytest.mark.parametrize(
    ("name", "options", "gigabits", "weights"),
    [
        ("both-ends.csv", {}, [100] * 3, [1] * 3),
        ("both-ends-no-ports.csv", {"opposite_rows": "pair"}, [100] * 3, [10] * 3),
        ("planned-cable.csv", {}, [10, 100], [1, 1]),
        ("bare-and-default.csv", {"default_capacity": "10G", "unit": "Gbit/s"}, [100, 100, 10], [1] * 3),
        ("members.csv", {}, [100] * 6, [1] * 6),
        ("cost-and-metric.csv", {}, [100] * 3, [10, 20, 500]),
        ("ospf-column.txt", {}, [10] * 3, [10, 20, 500]),
        ("yed-no-arrows.graphml", {"default_capacity": "10G", "directed": False}, [10] * 3, [1] * 3),
        ("zero-capacity.csv", {}, [10, 10], [100, 100]),
        ("shared-ids.json", {"directed": False}, [10] * 3, [1] * 3),
        ("netbox-circuits.csv", {}, [100, 10], [1, 1]),
        ("librenms.csv", {}, [100, 100], [1, 1]),
        ("wae-plan.txt", {}, [10, 100], [10, 20]),
    ],
)
def test_the_known_mistakes(data, name, options, gigabits, weights):
    links = read_topology(data / "mistakes" / name, **options).links
    assert ([link.capacity / 1e9 for link in links], [link.weight for link in links]) == (gigabits, weights)
