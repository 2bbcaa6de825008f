"""From each router's own ports to links."""

import json
from itertools import permutations

import pytest

from mmcfs_daemon.discovery.routers import findings_of
from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.drivers.frr.discovery import inventory_of
from mmcfs_daemon.drivers.frr.kernel import LinuxKernel
from mmcfs_daemon.drivers.frr.output import SHOW, RouterView
from mmcfs_daemon.drivers.inventory import Inventory, Neighbour, PortFacts


def lldp(name, *heard, **facts):
    return PortFacts(name=name, neighbours=tuple(Neighbour(*each.split()) for each in heard), **facts)


def igp(name, address, *heard, **facts):
    neighbours = tuple(Neighbour(addresses=frozenset([each])) for each in heard)
    return PortFacts(name=name, addresses=frozenset([address]), neighbours=neighbours, routed=True, **facts)


def found(**devices):
    return findings_of(
        {
            name: Inventory(ports=tuple(each)) if isinstance(each, list) else each
            for name, each in devices.items()
        }
    )


def ports(findings):
    return [" ".join(":".join(end.port) for end in link.ends) for link in findings.links]


def problems(findings):
    return [remark.text for remark in (*findings.remarks, *findings.unjoined.values()) if remark.is_problem]


def test_parallel_links_are_joined_by_address_in_any_order():
    devices = {
        "a": [igp("e0", "10.0.0.1", "10.0.0.2"), igp("e1", "10.0.1.1", "10.0.1.2")],
        "b": [igp("e0", "10.0.1.2", "10.0.1.1"), igp("e1", "10.0.0.2", "10.0.0.1")],
    }
    for order in permutations(devices.items()):
        assert ports(found(**dict(order))) == ["a:e0 b:e1", "a:e1 b:e0"]


@pytest.mark.parametrize(
    "heard",
    ["b e1", "B.example.net e1", "core-b e1", "core-b.example.net e1", "b 517 e1", "b 00:11:22:33:44:55"],
)
def test_lldp_names_a_device_and_a_port_in_several_ways(heard):
    far = Inventory(ports=(lldp("e0", "a e1"), lldp("e1", "a e0")), names=frozenset(["core-b.example.net"]))
    assert ports(found(a=[lldp("e0", heard), lldp("e1", "b e0")], b=far)) == ["a:e0 b:e1", "a:e1 b:e0"]


def test_an_address_that_every_router_uses_is_told_apart_by_the_routers_name():
    def port(name, router):
        address = frozenset(["fe80::1"])
        return PortFacts(name=name, addresses=address, neighbours=(Neighbour(router, addresses=address),))

    findings = found(a=[port("x", "b"), port("y", "c")], b=[port("x", "a")], c=[port("x", "a")])
    assert ports(findings) == ["a:x b:x", "a:y c:x"]


def test_members_that_cannot_be_told_apart_are_counted_but_not_paired():
    a, b = (
        [igp(name, own, heard, lag="bond0", speed=1e9, metric=metric) for name in ("e0", "e1")]
        for own, heard, metric in (("10.0.0.1", "10.0.0.2", 5), ("10.0.0.2", "10.0.0.1", 6))
    )
    findings = found(a=a, b=b)
    assert ports(findings) == ["a:e0 b:", "a:e1 b:"]
    assert {(link.capacity, link.target.metric, link.target.lag) for link in findings.links} == {
        (1e9, 6, "bond0")
    }
    uneven = found(a=a, b=b[:1])
    assert (ports(uneven), len(problems(uneven))) == ([], 3)


@pytest.mark.parametrize(
    ("devices", "problem"),
    [
        (
            {"a": [lldp("e0", "b e0")], "b": [lldp("e0")]},
            "e0 on a is seen from one end: it hears b at e0, but",
        ),
        (
            {"a": [igp("e0", "10.0.0.1", "10.0.0.2")]},
            "hears 10.0.0.2, which is on no other device that answered",
        ),
        (
            {"a": [lldp("e0", "b e0", "c e0")], "b": [lldp("e0", "a e0")], "c": [lldp("e0", "a e0")]},
            "e0 on a is on a shared segment, with b at e0, c at e0",
        ),
        (
            {"a": [lldp("e0", "b e0")], "b": DriverError("b: no answer within 10 s")},
            "cannot read b: no answer",
        ),
        ({"a": [lldp("e0", shut=True, drained=True)]}, "e0 on a is drained and hears nobody, as if asleep"),
    ],
)
def test_doubt_makes_a_problem_and_no_link(devices, problem):
    findings = found(**devices)
    assert findings.links == []
    assert any(problem in text for text in problems(findings))


def test_a_cable_without_the_igp_is_no_link():
    findings = found(a=[lldp("mgmt", "b mgmt", routed=False)], b=[lldp("mgmt", "a mgmt", routed=False)])
    assert (findings.links, problems(findings), len(findings.unjoined)) == ([], [], 2)


def bond_and_vlan():
    """The kernels that the tests run on may have neither, so the output is written after zebra's."""
    up = {"administrativeStatus": "up", "operationalStatus": "up", "speed": 10000}
    member = up | {"interfaceSlaveType": "Bond", "masterInterface": "bond0"}
    interfaces = {
        "bond0": up | {"index": 7, "speed": 20000, "ipAddresses": [{"address": "10.0.0.1/30"}]},
        "e0": member,
        "e1": member | {"operationalStatus": "down", "speed": 2**32 - 1},
        "e2.7": up | {"interfaceType": "Vlan"},
    }
    heard = {"converged": "Full", "ifaceAddress": "10.0.0.2", "ifaceName": "bond0:10.0.0.1"}
    documents = [interfaces, {"interfaces": {"bond0": {"cost": 7}}}, {"neighbors": {"192.0.2.2": [heard]}}]
    documents += [{}] * (sum(command.endswith("json") for command in SHOW["ospf"]) - len(documents))
    output = "\n".join([*map(json.dumps, documents), "Current configuration:", "end", ""])
    return RouterView(output, "ospf", 65535)


def test_an_frr_bond_is_its_members_and_a_vlan_has_no_speed_of_its_own():
    facts = inventory_of(bond_and_vlan()).ports
    assert [(each.name, each.speed, each.metric, each.lag, len(each.neighbours)) for each in facts] == [
        ("e0", 10e9, 7, "bond0", 1),
        ("e1", None, 7, "bond0", 0),
        ("e2.7", None, None, None, 0),
    ]


BONDS = json.dumps(
    [{}, {"ifname": "bond0", "linkinfo": {"info_kind": "bond", "info_data": {"min_links": 2}}}]
)


@pytest.mark.parametrize(
    ("index", "bonds", "least"),
    [(7, f"{BONDS}\n", 2), (8, f"{BONDS}\n", None), (7, "", None)],
    ids=["seen", "another kernel", "ip shows no details"],
)
def test_a_bonds_min_links_is_the_kernels_or_gets_a_note(index, bonds, least):
    links = json.dumps([{"ifname": "bond0", "ifindex": index}])
    kernel = LinuxKernel.parse(f"{links}\n[]\n{bonds}interface e0\n shutdown\n")
    inventory = inventory_of(bond_and_vlan(), kernel=kernel)
    assert [each.min_links for each in inventory.ports] == [least, least, None]
    assert any("min_links of bond0 is unknown" in note for note in inventory.notes) == (least is None)
    assert kernel.saved.of("e0") == ["shutdown"]
