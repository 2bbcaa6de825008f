"""What only the gNMI driver has: TLS, logins and gNMI's forms of data."""

import json
from contextlib import contextmanager

import pytest
import trustme
from pydantic import ValidationError
from pygnmi.spec.v080 import gnmi_pb2
from support.openconfig.gnmi_server import gnmi_server
from support.openconfig.rigs import PASSWORD, link_at
from support.openconfig.routers import Network
from support.rigs import Rig, using

from mmcfs_daemon import InputError
from mmcfs_daemon.drivers.gnmi.messages import merge
from mmcfs_daemon.drivers.openconfig.tree import Node

OURS, THEIRS = trustme.CA(), trustme.CA()
BY_PASSWORD = {"user": "mmcfs", "password_file": "password", "ca_file": "ours.pem"}
BY_CERTIFICATE = {"cert_file": "client.pem", "key_file": "client.key", "ca_file": "ours.pem"}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    (tmp_path / "wrong").write_text("guess\n")
    (tmp_path / "umlaut").write_text("pässword\n")
    OURS.cert_pem.write_to_path(tmp_path / "ours.pem")
    THEIRS.cert_pem.write_to_path(tmp_path / "theirs.pem")
    client = OURS.issue_cert("mmcfs")
    client.cert_chain_pems[0].write_to_path(tmp_path / "client.pem")
    client.private_key_pem.write_to_path(tmp_path / "client.key")
    THEIRS.issue_cert("mmcfs").private_key_and_cert_chain_pem.write_to_path(tmp_path / "stranger.pem")
    return tmp_path


def driver_with(folder, options, **device):
    devices = {"r1": {"host": "127.0.0.1"} | device}
    return Rig(
        {"type": "gnmi", "igp": "isis", "devices": devices} | options, folder, [link_at("eth1")]
    ).driver()


@contextmanager
def router(name="127.0.0.1", **login):
    with gnmi_server(Network(["eth1"]).r1, OURS.issue_cert(name), **login) as port:
        yield port


def outcome(driver):
    found = using(driver, lambda driver: driver.inventory_in_time("r1"))
    return str(found) if isinstance(found, Exception) else "read"


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, "read"),
        ({"password_file": "wrong"}, "r1: unauthenticated, wrong user or password"),
        ({"ca_file": "theirs.pem"}, "CERTIFICATE_VERIFY_FAILED"),
        ({"ca_file": None}, "check ca_file"),
        ({"ca_file": None, "tls": False}, "r1: unavailable"),
    ],
)
def test_a_password_goes_only_to_a_device_that_is_trusted(folder, change, expected):
    with router(password=PASSWORD) as port:
        assert expected in outcome(driver_with(folder, BY_PASSWORD | change, port=port))


def test_the_certificate_must_be_for_that_device(folder):
    with router("r1.example.net", password=PASSWORD) as port:
        names = None, "r2.example.net", "r1.example.net"
        found = [outcome(driver_with(folder, BY_PASSWORD, port=port, server_name=name)) for name in names]
    assert (["server_name" in each for each in found], found[2]) == ([True, True, False], "read")


def test_a_client_certificate_logs_in(folder):
    stranger = {"cert_file": "stranger.pem", "key_file": None}
    with router(clients_of=OURS) as port:
        logins = BY_CERTIFICATE, BY_CERTIFICATE | stranger, BY_PASSWORD
        found = [outcome(driver_with(folder, login, port=port)) for login in logins]
    assert [each.split(",")[0] for each in found] == ["read", "r1: unavailable", "r1: unavailable"]


def test_a_password_is_read_anew_at_each_use(folder):
    with router(password="the next one") as port:
        driver = driver_with(folder, BY_PASSWORD, port=port)
        (folder / "password").write_text("the next one")
        assert outcome(driver) == "read"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give user and password_file, or cert_file"),
        ({"password_file": "password"}, "needs a user"),
        (BY_PASSWORD | {"tls": False}, "no use with tls: false"),
        (BY_PASSWORD | {"password_file": "umlaut"}, "only printable ASCII in a password"),
        (BY_PASSWORD | {"ca_file": "password"}, "no certificate in PEM"),
        (BY_PASSWORD | {"ca_file": "absent"}, "absent: no such file"),
        (BY_CERTIFICATE | {"key_file": "stranger.pem"}, "its own key"),
        (BY_PASSWORD | {"profile": "juno"}, 'did you mean "junos"'),
        (BY_PASSWORD | {"profile": "srlinux", "igp": "ospf"}, "r1 has no OSPF in OpenConfig"),
        (BY_PASSWORD | {"igp": "ospf", "drain_metric": 65536}, "at most 65535"),
    ],
)
def test_a_config_that_could_never_work_is_refused_at_once(folder, options, message):
    with pytest.raises((InputError, ValidationError), match=message):
        driver_with(folder, options)


ENTRY = {"name": "a:1/2", "config": {"enabled": False}, "vendor:more": [{"x": 1}], "tags": ["y"]}


@pytest.mark.parametrize(
    ("steps", "content"),
    [
        ([], {"openconfig-interfaces:interfaces": {"interface": [ENTRY]}}),
        (["interfaces"], {"openconfig-interfaces:interface": [ENTRY]}),
        (["openconfig-interfaces:interfaces"], {"interfaces": {"interface": [ENTRY]}}),
        (["interfaces", "interface"], [ENTRY]),
        (["interfaces", "interface"], {"interface": [ENTRY]}),
        (["interfaces", ("interface", "a:1/2")], ENTRY),
        (["interfaces", ("interface", "a:1/2"), "config", "enabled"], False),
        (["interfaces", ("interface", "a:1/2"), "config", "enabled"], {"oc:enabled": False}),
    ],
)
def test_data_reads_the_same_wherever_a_device_cuts_the_tree(steps, content):
    notification, root = gnmi_pb2.Notification(), Node()
    update = notification.update.add()
    update.val.json_ietf_val = json.dumps(content).encode()
    for step in steps:
        name, key = (step, {}) if isinstance(step, str) else (step[0], {"name": step[1]})
        update.path.elem.add(name=name, key=key)
    merge([notification], root)
    assert [(port.key, port.config("enabled")) for port in root.each("interfaces/interface")] == [
        ("a:1/2", "false")
    ]
