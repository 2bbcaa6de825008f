"""``discover`` over a file, with the findings given."""

import codecs
import re
from dataclasses import replace
from pathlib import Path

import pytest
from support.project import ROOT

from mmcfs_daemon import read_topology
from mmcfs_daemon.discovery import sources
from mmcfs_daemon.discovery.findings import Findings, FoundEnd, FoundLink
from mmcfs_daemon.network.link import Port
from mmcfs_daemon.service.storage.state_file import StateStore

HEADER = "id,source,target,capacity,weight,source_interface,target_interface"


def link(one, other, speed=100e9, metrics=(10, 10), **both):
    ends = zip((one, other), metrics, strict=True)
    return FoundLink(*(FoundEnd(Port(*port.split(":")), speed, metric, **both) for port, metric in ends))


@pytest.fixture
def discover(mmcfs, write, monkeypatch):
    def run(*links, output="t.csv", config="driver: {}", flags=(), **findings):
        heard = {"devices": {"a", "b", "c"}} | findings
        monkeypatch.setattr(sources, "ask", lambda *_: Findings(list(links), **heard))
        return mmcfs("discover", write("c.yaml", config), "-o", output, *flags)

    return run


def text(name="t.csv"):
    return Path(name).read_bytes().decode()


def links(*fields, name="t.csv"):
    return [tuple(getattr(each, field) for field in fields) for each in read_topology(name).links]


@pytest.mark.parametrize("name", ["t.csv", "t.yaml"])
def test_a_new_file_reads_back_and_a_second_run_leaves_it(discover, name):
    found = link("a:010", "b:=1", metrics=(10, 20), lag="ae0"), link("b:no", "c:1.10", 2.5e9)
    assert discover(*found, output=name, positions={"a": (-3.7, 40.0)}).status == 0
    assert links(
        "id", "source_interface", "target_interface", "capacity", "reverse_weight", "lag", name=name
    ) == [
        ("a-b", "010", "=1", 100e9, 20, "a-ae0"),
        ("b-c", "no", "1.10", 2.5e9, None, None),
    ]
    assert read_topology(name).positions == {"a": (-3.7, 40.0)}
    assert discover(*found, output=name).out == f"found 2 links on 3 devices; {name} needs no change\n"
    assert not Path(f"{name}.bak").exists()


def test_what_is_unknown_stays_empty_until_the_operator_fills_it_in(discover, mmcfs, write):
    outcome = discover(found := link("a:e0", "b:e0", None, (10, None)))
    assert (outcome.status, text()) == (1, f"{HEADER}\na-b,a,b,,,e0,e0\n")
    assert "no speed is known for e0 on a, e0 on b" in outcome.out
    assert "no metric above 0 is known for e0 on b" in outcome.out
    assert "capacity is missing" in mmcfs("info", "t.csv").refusal
    write("t.csv", filled := f"{HEADER}\na-b,a,b,40G,10,e0,e0\n")
    assert (discover(found).status, text()) == (0, filled)


def test_only_the_cells_that_differ_change(discover, write):
    before = (
        "# Ours\r\n"
        "Link ID;Router A;Router B;Speed (Gbit/s);Metric;Port A;Port B;Note;watts\r\n"
        'north;b;a;100;10;e0;e0;"two\r\nlines; ""quoted""";-0\r\n'
        "\r\n"
        "south;a;b;100;10;e1;e1;=A1&Zürich; 4,5\r\n"
    )
    write("t.csv", codecs.BOM_UTF8 + before.encode())
    outcome = discover(
        link("a:e0", "b:e0", metrics=(7, 8)), link("a:e1", "b:e1", 2.5e9), link("a:e2", "c:e0")
    )
    assert text() == (
        "\ufeff# Ours\r\n"
        "Link ID;Router A;Router B;Speed (Gbit/s);Metric;Port A;Port B;Note;watts;reverse_weight\r\n"
        'north;b;a;100;8;e0;e0;"two\r\nlines; ""quoted""";-0;7\r\n'
        "\r\n"
        "south;a;b;2500M;10;e1;e1;=A1&Zürich; 4,5;\r\n"
        "a-c;a;c;100G;10;e2;e0;;;\r\n"
    )
    assert outcome.out.splitlines()[:3] == [
        "~ north: weight 10 -> 8, reverse_weight none -> 7",
        "~ south: capacity 100G -> 2500M",
        "+ a-c: e2 on a to e0 on c, capacity 100G, weight 10",
    ]
    assert text("t.csv.bak") == "\ufeff" + before


def test_yaml_keeps_its_values_and_its_top_comment(discover, write):
    entry = "{id: x, source: a, target: b, capacity: 100 Gbit/s, weight: 1, watts: 4.50, risks: [duct, '7']}"
    write("t.yaml", f"# Ours\nnodes: [a, b, spare]\nlinks:\n- {entry}\n")
    assert discover(link("a:e0", "b:e0"), link("b:e1", "c:e0"), output="t.yaml").status == 0
    assert links("id", "weight", "watts", "risks", "source_interface", name="t.yaml") == [
        ("x", 10, 4.5, ("7", "duct"), "e0"),
        ("b-c", 10, None, (), "e1"),
    ]
    assert text("t.yaml").startswith("# Ours\n")
    assert "100 Gbit/s" in text("t.yaml")
    assert read_topology("t.yaml").nodes == ("a", "b", "c", "spare")


def test_ids_that_the_file_never_wrote_stay_with_their_links(discover, write):
    write(
        "t.csv",
        "source,target,source_interface,target_interface,capacity\na,b,e0,e0,10G # slow\na,b,e1,e1,100G\n",
    )
    before = links("id", "source_interface")
    discover(link("a:e0", "b:e0", 10e9), link("a:e1", "b:e1", 1e9), link("a:e2", "b:e2", 400e9))
    assert links("id", "source_interface") == [*before, ("a-b_3", "e2")]
    assert "# slow" in text()


def test_a_capacity_is_never_raised(discover, write):
    write("t.csv", before := f"{HEADER}\nx,a,b,40G,10,e0,e0\n")
    outcome = discover(link("a:e0", "b:e0"))
    assert (outcome.status, text()) == (0, before)
    assert "kept the capacity 40G, though 100G was found" in outcome.out


def test_a_drained_end_keeps_the_files_metric_and_the_other_is_updated(discover, write):
    write("t.csv", f"{HEADER}\nx,a,b,100G,10,e0,e0\n")
    assert discover(link("a:e0", "b:e0", metrics=(30, None), drained=True)).status == 0
    assert links("weight", "reverse_weight") == [(30, 10)]


@pytest.mark.parametrize(
    ("findings", "status", "said"),
    [
        ({"resting": {Port("b", "e0")}}, 0, "kept x, which is asleep or shut"),
        ({"devices": {"a"}}, 0, "kept x unchecked, since nothing was read of b"),
        ({}, 1, "problem: kept x, which was not found"),
    ],
)
def test_a_link_that_is_not_seen_stays(discover, write, findings, status, said):
    write("t.csv", f"{HEADER}\nx,a,b,100G,10,e0,e0\n")
    outcome = discover(link("a:e1", "c:e0"), **findings)
    assert (outcome.status, links("id")) == (status, [("x",), ("a-c",)])
    assert said in outcome.out


def test_a_link_that_the_daemon_must_wake_stays_though_it_is_retired(discover, write, monkeypatch):
    write("t.csv", before := f"{HEADER}\nx,a,b,100G,10,e0,e0\n")
    monkeypatch.setattr(StateStore, "links", lambda _: {"x"})
    assert "until it has woken" in discover(retired={Port("a", "e0"): "circuit 7 is offline"}).out
    assert text() == before


def test_a_moved_cable_keeps_its_id_unless_it_leads_to_another_router(discover, write):
    write("t.csv", f"{HEADER}\nx,a,b,100G,10,e0,e0\ny,a,b,100G,10,e1,e1\na-c,a,b,100G,10,e2,e2\n")
    outcome = discover(link("a:e0", "b:e1"), link("a:e1", "b:e0"), link("a:e2", "c:e0"))
    assert links("id", "source_interface", "target_interface") == [
        ("x", "e0", "e1"),
        ("y", "e1", "e0"),
        ("a-c_2", "e2", "e0"),
    ]
    assert "- a-c: e2 on a now leads elsewhere" in outcome.out


def test_rows_without_ports_get_them_and_are_not_doubled(discover, write):
    write("t.csv", "id,source,target,capacity\nslow,b,a,10G\nfast,a,b,100G\n")
    outcome = discover(link("a:e0", "b:f0"), link("a:e1", "b:f1", 10e9))
    assert links("id", "source_interface") == [("slow", "f1"), ("fast", "e0")]
    assert "check that it got the right ones" in outcome.out


def test_a_groups_name_and_the_ports_that_the_operator_paired_stay(discover, write):
    members = [link(f"a:e{number}", "b:", lag="bond0") for number in range(3)]
    assert "fill in target_interface" in discover(*members[:2]).out
    write("t.csv", f"{HEADER},lag\nx,a,b,100G,10,e0,f1,trunk\ny,b,a,100G,10,f0,e1,trunk\n")
    assert "needs no change" in discover(*members[:2]).out
    discover(*members)
    assert links("id", "target_interface", "lag") == [
        ("x", "f1", "trunk"),
        ("y", "e1", "trunk"),
        ("a-b", None, "trunk"),
    ]


def members(count, one, other):
    found = (link(f"a:e{number}", f"b:e{number}", lag="ae0") for number in range(count))
    return [
        FoundLink(replace(each.source, min_links=one), replace(each.target, min_links=other))
        for each in found
    ]


@pytest.mark.parametrize(
    ("before", "told", "after", "said"),
    [
        ("", (2, 3), 3, "~ x0: min_links none -> 3"),
        ("2", (None, 3), 3, "~ x0: min_links 2 -> 3"),
        ("3", (2, 0), 2, "~ x0: min_links 3 -> 2"),
        ("3", (1, 0), None, "~ x0: min_links 3 -> none"),
        ("3", (2, None), 3, "note: x0: kept min_links 3"),
        ("3", (None, None), 3, "needs no change"),
        ("1", (0, 0), 1, "needs no change"),
        ("", (1, 1), None, "needs no change"),
    ],
)
def test_min_links_is_lowered_only_on_the_word_of_both_ends(discover, write, before, told, after, said):
    rows = "".join(f"x{number},a,b,100G,10,e{number},e{number},ae0,{before}\n" for number in range(3))
    write("t.csv", f"{HEADER},lag,Minimum-Links\n{rows}")
    outcome = discover(*members(3, *told))
    assert (outcome.status, links("min_links")) == (0, [(after,)] * 3)
    assert said in outcome.out


@pytest.mark.parametrize("name", ["t.csv", "t.yaml"])
def test_a_group_that_lacks_members_is_a_problem_until_they_are_found(discover, name):
    outcome = discover(*members(2, 3, 3), output=name)
    assert outcome.status == 1
    assert "problem: group a-ae0 has min_links 3, but only 2 members" in outcome.out
    assert discover(*members(3, 3, 3), output=name).status == 0
    assert links("min_links", name=name) == [(3,)] * 3


@pytest.mark.parametrize(("heading", "delay"), [("RTT (ms)", 0.004), ("latency", None)])
def test_the_operators_delays_stay_as_written(discover, write, heading, delay):
    write("t.csv", f"{HEADER},{heading}\nx,a,b,100G,1,e0,e0,8.0\n")
    assert discover(link("a:e0", "b:e0"), link("a:e1", "c:e0")).status == 0
    assert text() == f"{HEADER},{heading}\nx,a,b,100G,10,e0,e0,8.0\na-c,a,c,100G,10,e1,e0,\n"
    assert links("delay") == [(delay,), (None,)]


def test_yaml_keeps_its_delays(discover, write):
    write("t.yaml", "links: [{source: a, target: b, capacity: 100G, delay: 4.0 ms}]")
    assert discover(link("a:e0", "b:e0"), output="t.yaml").status == 0
    assert links("weight", "delay", name="t.yaml") == [(10, 0.004)]


def test_new_links_join_the_nodes_that_the_file_has_for_their_routers(discover, write):
    write("t.csv", f"{HEADER},source_device,target_device\nx,Oslo,Rome,100G,10,e0,e0,a,b\n")
    discover(link("a:e0", "b:e0"), link("a:e1", "c:e0"))
    assert links("source", "source_device", "target") == [("Oslo", "a", "Rome"), ("Oslo", "a", "c")]


@pytest.mark.parametrize("config", ["driver: {}", "only: {status: active}"])
def test_a_row_that_does_not_count_is_neither_revived_nor_repeated(discover, write, config):
    write("t.csv", before := f"{HEADER},status\nx,a,b,100G,10,e0,e0,active\ny,a,b,100G,1,e1,e1,planned\n")
    outcome = discover(link("a:e0", "b:e0"), link("a:e1", "b:e1"), config=config)
    assert text() == before
    assert "y was found, but its row does not count" in outcome.out


def test_a_new_row_that_only_would_leave_out_is_a_problem(discover, write):
    write("t.csv", f"{HEADER},status\nx,a,b,100G,10,e0,e0,active\n")
    outcome = discover(link("a:e0", "b:e0"), link("a:e1", "b:e1"), config="only: {status: active}")
    assert (outcome.status, "the new row a-b does not count" in outcome.out) == (1, True)


def test_a_dry_run_shows_the_differences_and_writes_nothing(discover):
    assert discover(link("a:e0", "b:e0"), flags=["--dry-run"]).out.startswith("+ a-b: ")
    assert not Path("t.csv").exists()


def test_finding_nothing_writes_nothing(discover):
    assert (discover().status, Path("t.csv").exists()) == (1, False)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("t.csv", "source,target,capacity\na,b,2x100G\n", "shares its row"),
        ("t.csv", f"{HEADER}\n,a,b,1G,1,e0,f0\n,b,a,1G,1,f0,e0\n", "listed from both ends"),
        ("t.csv", "source,target,capacity,directed\na,b,1G,true\n", "is directed"),
        ("t.csv", "source target capacity\na b 1G\n", "cannot edit CSV with spaces"),
        ("t.csv", "Dear diary\n", "found no header"),
        ("t.csv", "source,target,capacity\na,b,1G\nsource,target,capacity\nb,c,1G\n", "would not read back"),
        ("t.yaml", "schedule: []\n", "t.yaml:1"),
        ("t.graphml", "<graphml/>", "end the name in .csv or .yaml"),
    ],
)
def test_a_file_that_cannot_be_edited_safely_is_left_alone(discover, write, name, content, cause):
    write(name, content)
    assert cause in discover(link("a:e0", "b:f0"), output=name).refusal
    assert text(name) == content


def test_an_edit_made_while_the_routers_are_asked_is_not_overwritten(mmcfs, write, monkeypatch):
    def ask(*_):
        write("t.csv", "edited")
        return Findings([link("a:e0", "b:e0")], {"a", "b"})

    monkeypatch.setattr(sources, "ask", ask)
    assert "edited meanwhile" in mmcfs("discover", write("c.yaml", "driver: {}"), "-o", "t.csv").refusal
    assert text() == "edited"


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ("timezone: UTC", "dry-run reaches no router itself"),
        ("discovry: {}", 'did you mean "discovery"?'),
        ("driver: {type: frr, igp: ospf, ssh: {}}", "list the routers to ask"),
        ("discovery: {devices: [a], netbox: {url: 'http://127.0.0.1'}}", "give either devices"),
    ],
)
def test_a_config_that_leads_nowhere_is_refused(mmcfs, write, config, cause):
    assert cause in mmcfs("discover", write("c.yaml", config), "-o", "t.csv").refusal


def test_the_configs_in_the_manual_are_sound(write):
    routers, netbox = re.findall(
        r"(?s)```yaml\n(.*?)```", (ROOT / "docs" / "discovery.md").read_text("utf-8")
    )
    assert len(sources.discovery_keys(write("c.yaml", routers)).keys.discovery.devices) == 3
    assert sources.discovery_keys(write("c.yaml", netbox)).keys.discovery.netbox.filter["role"] == ["core"]
