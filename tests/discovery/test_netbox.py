import json
from pathlib import Path

import pytest
from support.netbox import FakeNetBox

from mmcfs_daemon import read_topology


@pytest.fixture
def netbox():
    with FakeNetBox().serving() as server:
        server.a, server.b = (
            server.device("a", site=(4.9, 52.4)),
            server.device("b", site=(1, 1), own=(13.4, 0)),
        )
        server.cable(server.port(server.a, "e0", metric=10), server.port(server.b, "e0", metric=20))
        yield server


@pytest.fixture
def discover(netbox, mmcfs, write):
    def run(token="nbt_key.secret", **keys):
        write("token", token)
        section = {"url": netbox.url, "token_file": "token"} | keys
        return mmcfs(
            "discover", write("c.yaml", json.dumps({"discovery": {"netbox": section}})), "-o", "t.csv"
        )

    return run


def links(*fields):
    return [tuple(getattr(link, name) for name in fields) for link in read_topology("t.csv").links]


def test_cables_circuits_groups_and_positions_come_from_every_page(netbox, discover):
    a, b, c = netbox.a, netbox.b, netbox.device("c")
    groups = netbox.port(a, "ae0", "lag", metric=5), netbox.port(c, "ae9", "lag", metric=5)
    for name in ("m10", "m2"):
        netbox.cable(netbox.port(a, name, lag=groups[0]), netbox.port(c, name, lag=groups[1]))
    for name, circuit in (
        ("x", netbox.circuit("x", 40_000_000)),
        ("y", netbox.circuit("y", None, port_speed=2500)),
    ):
        netbox.cable(netbox.port(b, name, metric=7), netbox.port(c, name, metric=7), circuit=circuit)
    assert discover(metric_field="igp_metric").status == 0
    assert links("id", "source_interface", "capacity", "weight", "reverse_weight", "lag") == [
        ("a-b", "e0", 100e9, 10, 20, None),
        ("a-c", "m2", 100e9, 5, None, "a-ae0"),
        ("a-c_2", "m10", 100e9, 5, None, "a-ae0"),
        ("b-c", "x", 40e9, 7, None, None),
        ("b-c_2", "y", 2.5e6, 7, None, None),
    ]
    assert read_topology("t.csv").positions == {"a": (4.9, 52.4), "b": (13.4, 0)}
    assert "needs no change" in discover(metric_field="igp_metric").out


def test_no_metric_is_made_up(discover):
    outcome = discover()
    assert (outcome.status, read_topology("t.csv").has_weights) == (0, False)
    assert "note: new links have no metric" in outcome.out


def test_a_new_link_without_a_metric_is_a_problem_beside_links_that_have_one(netbox, discover):
    discover(metric_field="igp_metric")
    netbox.cable(netbox.port(netbox.a, "e1"), netbox.port(netbox.b, "e1"))
    assert "problem: new links have no metric" in discover().out
    assert links("weight", "reverse_weight")[0] == (10, 20)


@pytest.mark.parametrize(("token", "header"), [("nbt_k.s", "Bearer nbt_k.s"), ("0123abc", "Token 0123abc")])
def test_each_version_of_token_has_its_scheme(netbox, discover, token, header):
    discover(token)
    assert set(netbox.requests) == {header}


def test_a_next_page_is_asked_of_the_configured_server_alone(netbox, discover):
    netbox.cable(netbox.port(netbox.a, "e1"), netbox.port(netbox.b, "e1"))
    with FakeNetBox().serving() as other:
        netbox.next_host = other.url.removeprefix("http://")
        assert discover().status == 0
    assert (len(links()), other.requests) == (2, [])


@pytest.mark.parametrize(
    ("kind", "capacity"),
    [("400gbase-x-qsfpdd", "400G"), ("2.5gbase-t", "2500M"), ("1000base-t", "1G"), ("other", "")],
)
def test_a_speed_that_is_not_entered_is_reported(netbox, discover, kind, capacity):
    netbox.cable(*(netbox.port(device, "e1", kind, speed=None) for device in (netbox.a, netbox.b)))
    outcome = discover()
    assert Path("t.csv").read_text().splitlines()[2].split(",")[3] == capacity
    assert outcome.status == (0 if capacity else 1)
    assert ("from the type" if capacity else "no speed is known for e1 on a, e1 on b") in outcome.out


def test_what_is_no_link_is_left_out_and_reported(netbox, discover):
    a, b, port = netbox.a, netbox.b, netbox.port
    netbox.cable(port(a, "planned"), port(b, "planned"), connected=False)
    netbox.cable(port(a, "ending"), port(b, "ending"), circuit=netbox.circuit("C1", status="offline"))
    netbox.cable(port(a, "new"), port(netbox.device("c", status="staged"), "new"))
    netbox.cable(port(a, "off"), port(b, "off", enabled=False))
    netbox.cable(port(a, "fxp0", mgmt_only=True), port(b, "fxp0", mgmt_only=True))
    netbox.cable(port(a, "down"), port(netbox.device("s", role="access"), "up"))
    netbox.cable(port(a, "split"), port(b, "s1"), port(b, "s2"))
    port(a, "loose", link_peers_type="dcim.frontport")
    for twin in (netbox.device("twin"), netbox.device("twin")):
        netbox.cable(port(a, f"t{twin['id']}"), port(twin, "e0"))
    outcome = discover(filter={"role": "core"})
    assert (outcome.status, links("id")) == (1, [("a-b",)])
    for text in (
        "planned on a is out of service: a cable on its path is not connected",
        "circuit C1 is offline",
        "device c is staged",
        "off on a or its far end is disabled",
        "down on a leads to up on s, which the filter leaves out",
        "problem: split on a is on a shared segment, with s1 on b, s2 on b",
        "loose on a is seen from one end",
        'which shares the name "twin"',
    ):
        assert text in outcome.out


def test_a_rerun_removes_what_is_out_of_service_and_keeps_what_is_disabled(netbox, discover):
    circuit, asleep = netbox.circuit("C1"), netbox.port(netbox.a, "e2")
    netbox.cable(netbox.port(netbox.a, "e1"), netbox.port(netbox.b, "e1"), circuit=circuit)
    netbox.cable(asleep, netbox.port(netbox.b, "e2"))
    discover()
    circuit["status"]["value"], asleep["enabled"] = "decommissioned", False
    outcome = discover()
    assert (outcome.status, links("id")) == (0, [("a-b",), ("a-b_3",)])
    assert "- a-b_2: circuit C1 is decommissioned" in outcome.out


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"filter": {"rolle": "core"}}, "filter.rolle: no value of it leaves out a device"),
        ({"filter": {"role": "croe"}}, "croe is not one of the available choices"),
        ({"filter": {"role": []}}, "NetBox would ignore it"),
        ({"filter": {"limit": "1"}}, "is no filter"),
        ({"metric_field": "igp_metrc"}, 'did you mean "igp_metric"?'),
        ({"token_file": "absent"}, "no such file"),
    ],
)
def test_a_key_that_would_be_ignored_is_refused(discover, keys, cause):
    assert cause in discover(**keys).refusal
    assert not Path("t.csv").exists()


def test_a_sound_filter_may_leave_out_nothing(discover):
    assert discover(filter={"role": ["core"]}).status == 0


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ((403, {"detail": "Invalid token"}), "give a token_file"),
        ((302, None), "answered 302"),
        ((200, None), "without JSON"),
        ((200, []), "not in NetBox's form"),
        ((200, {"count": 1, "next": None, "results": [{"id": 1}]}), "not in NetBox's form"),
        ((200, {"count": 9, "next": "http://127.0.0.1/?offset=1", "results": [{"id": 1}]}), "changed while"),
    ],
)
def test_half_an_answer_changes_nothing(netbox, discover, reply, cause):
    discover()
    before = Path("t.csv").read_text()
    netbox.before_reply = lambda path, _: reply if "interfaces" in path else None
    outcome = discover()
    assert (outcome.status, Path("t.csv").read_text()) == (1, before)
    assert cause in outcome.err
    assert "secret" not in outcome.err


def test_a_record_that_is_deleted_between_pages_is_noticed(netbox, discover):
    for name in ("e1", "e2"):
        netbox.cable(netbox.port(netbox.a, name), netbox.port(netbox.b, name))

    def delete_one(path, query):
        if "offset" in query:
            del netbox.tables["dcim/interfaces"][0]

    netbox.before_reply = delete_one
    assert "changed while they were read" in discover().err


def test_a_modules_bay_is_the_card_unless_the_file_names_one(netbox, discover):
    netbox.tables["dcim/interfaces"][0]["module"] = {"id": 9, "module_bay": {"id": 8, "name": "Slot 2"}}
    assert (discover().status, links("source_card", "target_card")) == (0, [("Slot 2", None)])
    Path("t.csv").write_text(Path("t.csv").read_text().replace("Slot 2", "FPC2"))
    assert "needs no change" in discover().out
