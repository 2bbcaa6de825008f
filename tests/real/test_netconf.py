"""The NETCONF driver against netconfd behind OpenSSH, with a proxy that gives r1 the quirks of routers."""

import os
import re
import signal
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from support import rigs
from support.contract import check_the_contract, own_settings, take
from support.project import ROOT
from support.rigs import using
from support.servers import ssh_key

from mmcfs_daemon.drivers import DriverError, Step
from mmcfs_daemon.drivers.netconf.templates import BASE

pytestmark = [pytest.mark.real, pytest.mark.xdist_group("quirky netconf")]


@pytest.fixture(scope="module")
def devices(tmp_path_factory):
    with rigs.netconf(tmp_path_factory.mktemp("rig"), quirky=True) as rig:
        yield rig


@pytest.fixture
def rig(devices):
    yield devices
    rigs.set_quirks(devices.folder)


@pytest.mark.parametrize("obstacle", ["a lock", "an uncommitted edit"])
def test_netconf_leaves_someone_elses_work_alone(rig, obstacle):
    theirs, link = (
        rig.counterpart[0]["r1"],
        replace(rig.links[1], target_device="r1", target_interface="eth2"),
    )
    before = rig.look()
    if obstacle == "a lock":
        theirs.lock("running")
    else:
        edit = '<optics xmlns="urn:example:router"><optic><name>theirs</name></optic></optics>'
        theirs.edit_config(target="candidate", config=f'<config xmlns="{BASE}">{edit}</config>')
    try:
        with pytest.raises(DriverError, match="r1: the device refused"):
            using(rig.driver(), lambda driver: driver.switch(Step.SHUT, [link], {"plain": [{}, {}]}))
        assert rig.look() == before
        assert ("theirs" in theirs.get_config("candidate").data_xml) == (obstacle != "a lock")
    finally:
        theirs.unlock("running") if obstacle == "a lock" else theirs.discard_changes()


def test_netconf_times_out_on_a_frozen_device_and_connects_again(rig):
    process = rig.counterpart[1]["r2"][1]

    async def work(driver):
        await own_settings(driver, rig)
        patient, driver.options = driver.options, driver.options.model_copy(update={"timeout": 1})
        process.send_signal(signal.SIGSTOP)
        try:
            os.waitpid(process.pid, os.WUNTRACED)
            assert isinstance((await driver.read(rig.links))["plain"], DriverError)
        finally:
            process.send_signal(signal.SIGCONT)
        driver.options = patient
        return (await driver.read(rig.links))["plain"]

    assert using(rig.driver(), work).awake


def test_netconf_needs_the_operational_status_unless_told_otherwise(rig):
    found = using(rig.driver(oper_status=True), lambda driver: driver.read(rig.links))
    assert "set oper_status: false" in str(found["plain"])


def test_what_waking_needs_changes_with_a_template_and_not_with_an_address(rig):
    moved = {name: own | {"port": 1} for name, own in rig.options["devices"].items()}
    (rig.folder / "other.xml").write_text(
        Path(rig.options["drain_template"]).read_text().replace("65535", "9")
    )
    needs = [
        rig.driver(**change).waking_needs()
        for change in ({}, {"devices": moved}, {"drain_template": "other.xml"})
    ]
    assert needs[0] == needs[1] != needs[2]


def test_shutting_and_status_follow_templates_of_their_own(rig):
    """Here a port is shut by its optic, and is up while its metric is 40."""
    templates = ROOT / "deploy" / "netconf"
    (rig.folder / "status.xml").write_text((templates / "drain.xml").read_text().replace("65535", "40"))
    options = {"shut_template": str(templates / "optics.xml"), "status_template": "status.xml"}
    before, chosen = rig.look(), rig.links[2:]

    async def work(driver):
        found = await driver.read(rig.links)
        assert [reading.up for reading in found.values()] == [False, False, True]
        settings = {"bystander": found["bystander"].settings}
        await take(driver, rig, Step.SHUT, chosen, settings)
        assert rig.look() == before | {(name, "eth2", "powered-off"): None for name in ("r1", "r2")}
        await take(driver, rig, Step.ENABLE, chosen, settings)

    using(rig.driver(**options, optics_template=None, drain_template=None), work)
    assert rig.look() == before


def test_a_device_that_refuses_the_second_lock_is_switched(rig):
    rigs.set_quirks(rig.folder, one_lock=True)
    check_the_contract(rig)


def test_a_warning_in_every_reply_is_logged_and_stops_nothing(rig, caplog):
    rigs.set_quirks(rig.folder, warning=True)
    check_the_contract(rig)
    # Once by the session that reads, and once by the one that writes.
    assert caplog.messages == ["127.0.0.1 warns: operation-failed, statement has no effect"] * 2


def test_several_errors_in_one_reply_are_each_named_and_their_port_keeps_no_other_shut(rig):
    async def work(driver):
        settings = await own_settings(driver, rig)
        await take(driver, rig, Step.SHUT, rig.links, settings)
        rigs.set_quirks(rig.folder, bad_port="eth2")
        with pytest.raises(DriverError, match=r"r1: .*invalid-value, no optic.*bad-element, no card$"):
            await driver.switch(Step.ENABLE, rig.links, settings)
        assert [link for link, found in (await driver.read(rig.links)).items() if not found.up] == [
            "bystander"
        ]
        rigs.set_quirks(rig.folder)
        await take(driver, rig, Step.ENABLE, rig.links, settings)

    using(rig.driver(), work)


def test_a_held_lock_is_asked_for_once_and_not_for_each_port(rig):
    theirs = rig.counterpart[0]["r1"]
    settings = using(rig.driver(), lambda driver: own_settings(driver, rig))
    with theirs.locked("candidate"):
        rigs.set_quirks(rig.folder)
        with pytest.raises(DriverError, match="r1: the device refused: lock-denied"):
            using(rig.driver(), lambda driver: driver.switch(Step.ENABLE, rig.links, settings))
        assert rigs.requests(rig.folder) == {"lock": 1}


def read_with(rig, known_hosts):
    """``known_hosts`` may name r1 as {host} and its keys by their kind. r2's own line is added."""
    r1, r2 = (rig.options["devices"][name]["port"] for name in ("r1", "r2"))
    keys = {kind: ssh_key(rig.folder / f"host{r1}{kind}") for kind in ("rsa", "ecdsa", "ed25519")}
    text = known_hosts.format(host=f"[127.0.0.1]:{r1}", other=ssh_key(rig.folder / "other"), **keys)
    (file := rig.folder / "hosts").write_text(
        f"{text}\n[127.0.0.1]:{r2} {ssh_key(rig.folder / f'host{r2}ed25519')}\n"
    )
    if text.endswith("hash me"):
        subprocess.run(["ssh-keygen", "-qHf", file], check=True, capture_output=True)
        assert "127.0.0.1" not in file.read_text()
    return using(rig.driver(known_hosts="hosts"), lambda driver: driver.read(rig.links))["plain"]


@pytest.mark.parametrize(
    "known_hosts",
    [
        "{host} {rsa}",
        "{host} {ecdsa}",
        "{host} {rsa} hash me",
        "@cert-authority * {other}\n{host} {ed25519}",
        "@revoked * {ed25519}\n{host} {ed25519}\n{host} {rsa}",
        "{host} {other}\n{host} {ed25519}",
        "\ufeff# a comment\r\n\r\nbroken\r\n|1|x|y {other}\r\n  router,[127.0.0.?]:*\t{rsa} a remark\r",
    ],
)
def test_any_key_that_known_hosts_has_for_the_device_is_accepted(rig, known_hosts):
    assert read_with(rig, known_hosts).awake


@pytest.mark.parametrize(
    ("known_hosts", "message"),
    [
        ("@cert-authority * {ed25519}", "only a certificate authority .* add the host's own key"),
        ("@revoked * {rsa}\n{host} {rsa}", "no key for .* that is not revoked"),
        ("[*]:*,!{host} {rsa}", "has no key for"),
        ("# {host} {rsa}", "has no key for"),
        ("{host} {other}\nelsewhere {ed25519}", "host key differs"),
    ],
)
def test_no_other_key_is_accepted(rig, known_hosts, message):
    assert re.match(f"r1: .*{message}", str(read_with(rig, known_hosts)))
