"""One contract for every driver, each against its real counterpart, and then what is special to each."""

import asyncio
import json
import re
import signal
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace

import jsonschema
import pytest
from lxml import etree
from support import rigs
from support.bench import VirtualLoop
from support.daemons import ALL_DAY, eventually, fetch, running
from support.project import ROOT
from support.rigs import ODD, using
from support.servers import receiver, receiver_calls, ssh_key

from mmcfs_daemon import InputError
from mmcfs_daemon.drivers import DriverError, Reading, Step
from mmcfs_daemon.drivers.frr.output import SHOW, RouterView
from mmcfs_daemon.drivers.netconf.model import oper_statuses
from mmcfs_daemon.drivers.netconf.templates import BASE, Template

RIGS = {
    "dry-run": rigs.dry_run,
    "webhook": rigs.webhook,
    "ospf-over-ssh": partial(rigs.frr, igp="ospf", over_ssh=True),
    "isis": partial(rigs.frr, igp="isis", over_ssh=False),
    "netconf": rigs.netconf,
}
DONE = {
    Step.DRAIN: lambda reading: all(reading.drained) and reading.up and not any(reading.shut),
    Step.SHUT: lambda reading: all(reading.shut) and not reading.up,
    Step.ENABLE: lambda reading: reading.up and not any(reading.shut),
    Step.RESTORE: lambda reading: reading.awake,
}


def on(*names):
    """Each rig starts once, in one worker."""
    marks = {
        name: [pytest.mark.xdist_group(name), *[pytest.mark.real] * (name not in ("dry-run", "webhook"))]
        for name in names
    }
    return pytest.mark.parametrize(
        "rig", [pytest.param(name, marks=marks[name]) for name in names], indirect=True
    )


@pytest.fixture(scope="module")
def rig_named(tmp_path_factory):
    with ExitStack() as stack:
        yield cache(lambda name: stack.enter_context(RIGS[name](tmp_path_factory.mktemp("rig"))))


@pytest.fixture
def rig(request, rig_named):
    return rig_named(request.param)


async def take(driver, rig, step, chosen, settings, times=1):
    for _ in range(times):
        driver.announce(rig.desired(step, chosen))
        await driver.switch(step, chosen, settings)
    async with asyncio.timeout(60):
        while not all(map(DONE[step], (await driver.read(chosen)).values())):
            await asyncio.sleep(0.1)


async def own_settings(driver, rig):
    driver.announce(rig.desired())
    found = await driver.read(rig.links)
    assert [isinstance(each, Reading) and each.awake for each in found.values()] == [True] * 3, found
    # Through JSON, as a restart would have them.
    return json.loads(json.dumps({link: reading.settings for link, reading in found.items()}))


@on(*RIGS)
def test_the_contract(rig):
    """Each step reads back, may be repeated, touches no other link, and leaves the devices as they were."""
    *chosen, bystander = rig.links
    before = rig.look and rig.look()

    async def night(driver):
        settings = await own_settings(driver, rig)
        for step in Step:
            await take(driver, rig, step, chosen, settings, times=2)
            assert (await driver.read([bystander]))["bystander"].awake
            if rig.look:
                assert rig.shut() == ({ODD, "plain"} if step is Step.SHUT else set())
                assert step is Step.ENABLE or (rig.look() == before) == (step is Step.RESTORE)

    using(rig.driver(), night)


@on("isis", "netconf")
def test_an_absent_interface_is_an_error_is_not_created_and_spoils_no_other(rig):
    ghost, before = replace(rig.links[2], id="ghost", target_interface="eth9"), rig.look()

    async def work(driver):
        found = await driver.read([ghost, rig.links[1]])
        assert (str(found["ghost"]), found["plain"].awake) == ('r2: there is no interface "eth9"', True)
        with pytest.raises(DriverError, match="eth9"):
            await driver.switch(Step.ENABLE, [ghost], {"ghost": found["plain"].settings})

    using(rig.driver(), work)
    assert rig.look() == before


@on("isis", "netconf")
def test_a_metric_that_someone_set_meanwhile_stands(rig):
    async def work(driver):
        settings, chosen = await own_settings(driver, rig), rig.links[2:]
        await take(driver, rig, Step.DRAIN, chosen, settings)
        await take(driver, rig, Step.RESTORE, chosen, json.loads(json.dumps(settings).replace("40", "41")))
        theirs = rig.look()
        await take(driver, rig, Step.RESTORE, chosen, settings)
        assert rig.look() == theirs
        assert "41" in str(theirs)

    using(rig.driver(), work)


@on("isis", "netconf")
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"source_interface": None}, "give source_interface and target_interface in the topology for plain"),
        ({"source_interface": "eth2"}, 'links plain and bystander both use "eth2" on r1'),
        ({"source_interface": "a\x01"}, "cannot"),
        ({"source_device": "-oProxyCommand=x"}, "not a host name|unknown device"),
    ],
)
def test_a_link_that_could_never_be_switched_is_refused_at_once(rig, change, message):
    with pytest.raises(InputError, match=message):
        replace(rig, links=[replace(rig.links[1], **change), rig.links[2]]).driver()


@on("ospf-over-ssh")
@pytest.mark.parametrize("name", ["eth1\nshutdown", "eth1 vrf x", "eth1|include", "eth?"])
def test_a_name_that_vtysh_would_interpret_is_refused(rig, name):
    with pytest.raises(InputError, match="vtysh cannot take"):
        replace(rig, links=[replace(rig.links[1], source_interface=name)]).driver()


@on("ospf-over-ssh", "netconf")
@pytest.mark.parametrize("known", ["another key", "no key"])
def test_a_host_key_that_is_not_known_is_refused(rig, known):
    hosts = [line.split()[0] for line in (rig.folder / "known_hosts").read_text().splitlines()]
    hosts = hosts if known == "another key" else ["elsewhere"]
    (rig.folder / "wrong").write_text("".join(f"{host} {ssh_key(rig.folder / 'other')}\n" for host in hosts))
    change = (
        {"ssh": rig.options["ssh"] | {"known_hosts": "wrong"}}
        if "ssh" in rig.options
        else {"known_hosts": "wrong"}
    )
    found = using(rig.driver(**change), lambda driver: driver.read(rig.links[1:2]))
    assert isinstance(found["plain"], DriverError)
    assert " key " in str(found["plain"])


@on("isis")
def test_a_device_that_hangs_is_ended_and_holds_up_no_other(rig):
    pid_file, before = rig.folder / "pid", rig.look()
    devices = rig.options["devices"] | {
        "r2": {"vtysh": ["sh", "-c", f"echo $$ > {pid_file}; exec sleep 600"]}
    }
    settings = using(rig.driver(), lambda driver: own_settings(driver, rig))
    with pytest.raises(DriverError, match=r"^r2: no answer within 2 s$"):
        using(
            rig.driver(devices=devices, timeout=2),
            lambda driver: driver.switch(Step.DRAIN, rig.links[1:2], settings),
        )
    assert [rig.look()[name] == before[name] for name in ("r1", "r2")] == [False, True]
    stat = Path(f"/proc/{pid_file.read_text().strip()}/stat")
    eventually(lambda: not stat.exists() or ") Z " in stat.read_text())
    using(rig.driver(), lambda driver: take(driver, rig, Step.RESTORE, rig.links[1:2], settings))


@on("ospf-over-ssh")
def test_a_link_without_a_metric_of_its_own_is_only_shut(rig):
    reading = using(rig.driver(igp="none"), lambda driver: driver.read(rig.links))["plain"]
    assert (reading.awake, reading.drained) == (True, ())
    shown = rig.counterpart.vtysh("r1", *SHOW["ospf"])
    as_bond_member = RouterView(
        shown.replace('"interfaceSlaveType":"None"', '"interfaceSlaveType":"Bond"'), "ospf", 65535
    )
    assert (
        as_bond_member.reading("eth1").drained,
        RouterView(shown, "ospf", 65535).reading("eth1").drained,
    ) == ((), (False, False))


@on("netconf")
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


@on("netconf")
def test_netconf_times_out_on_a_frozen_device_and_connects_again(rig):
    process = rig.counterpart[1]["r2"][1]

    async def work(driver):
        await own_settings(driver, rig)
        process.send_signal(signal.SIGSTOP)
        try:
            assert isinstance((await driver.read(rig.links))["plain"], DriverError)
        finally:
            process.send_signal(signal.SIGCONT)
        async with asyncio.timeout(60):
            while not isinstance(reading := (await driver.read(rig.links))["plain"], Reading):
                pass
        return reading

    assert using(rig.driver(timeout=3), work).awake


@on("netconf")
def test_netconf_needs_the_operational_status_unless_told_otherwise(rig):
    found = using(rig.driver(oper_status=True), lambda driver: driver.read(rig.links))
    assert "set oper_status: false" in str(found["plain"])


@pytest.mark.parametrize("top", ["interfaces", "interfaces-state"])
def test_the_operational_status_is_found_in_either_revision_of_the_model(top):
    entries = "".join(
        f"<interface><name>{name}</name><oper-status>{name}</oper-status></interface>"
        for name in ("up", "dormant")
    )
    data = etree.fromstring(
        f'<data><{top} xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces">{entries}</{top}></data>'
    )
    device = SimpleNamespace(state=lambda subtree: data if subtree.startswith(f"<{top} ") else None)
    assert oper_statuses(device) == {"up": "up", "dormant": "dormant"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<a>", "not valid XML"),
        ("<a><name>{interface}</name></a>", "mark each leaf to set"),
        (
            f'<a xmlns:nc="{BASE}"><name>{{interfce}}</name><b nc:operation="replace"/></a>',
            'did you mean "interface"',
        ),
        (f'<a xmlns:nc="{BASE}"><b nc:operation="replace">1</b></a>', "must name"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "no DOCTYPE"),
    ],
)
def test_a_bad_template_says_why(text, message):
    with pytest.raises(InputError, match=message):
        Template(text)


@on("webhook")
@pytest.mark.parametrize(
    ("change", "message"),
    [({"ca_file": None}, "certificate of .* is not trusted"), ({"token_file": "wrong"}, "answered 401")],
)
def test_the_webhook_verifies_and_authenticates(rig, change, message):
    (rig.folder / "wrong").write_text("guess")
    with pytest.raises(DriverError, match=message):
        using(rig.driver(**change), lambda driver: own_settings(driver, rig))


@on("webhook")
def test_an_older_generation_changes_nothing_and_generation_0_only_reads(rig):
    async def work(driver):
        old = rig.desired(Step.SHUT, rig.links[:1])
        await own_settings(driver, rig)
        driver.announce(old | {"generation": 0})
        assert (await driver.read(rig.links))[ODD].awake
        driver.announce(old)
        with pytest.raises(DriverError, match="is another one running"):
            await driver.switch(Step.SHUT, rig.links[:1], {})

    using(rig.driver(), work)
    assert rig.look() == {}


def test_the_webhook_backs_off_but_never_delays_a_wake(tmp_path, monkeypatch):
    loop, calls = VirtualLoop(), []

    async def refuse(*_, **__):
        calls.append(round(loop.time() - 1000))
        return 503, None

    async def work():
        for _ in range(100):
            with pytest.raises(DriverError, match="answered 503"):
                await driver.read([])
            await asyncio.sleep(1)
        with pytest.raises(DriverError):
            await driver.switch(Step.ENABLE, [], {})

    monkeypatch.setattr("mmcfs_daemon.drivers.webhook.post", refuse)
    (tmp_path / "token").write_text("t")
    rig = rigs.Rig({"type": "webhook", "url": "http://127.0.0.1:1", "token_file": "token"}, tmp_path, [])
    (driver := rig.driver()).announce(rig.desired())
    with closing(loop):
        loop.run_until_complete(work())
    assert calls == [0, 1, 3, 7, 15, 31, 61, 91, 100]


def schema(name):
    document = json.loads((ROOT / "deploy" / "webhook" / f"{name}.schema.json").read_text())
    jsonschema.Draft202012Validator.check_schema(document)
    return document


def test_a_controller_follows_the_real_daemon_and_wakes_everything_by_itself_when_it_dies(
    ring, write, tmp_path, mmcfs
):
    with receiver(tmp_path) as (port, _):
        url = f"http://127.0.0.1:{port}/"
        config = write(
            "c.yaml",
            f"""\
            topology: ring.csv
            listen: 127.0.0.1:0
            schedule: [{{from: 00:00, to: 00:00, alpha: 0.4}}]
            telemetry: none
            switching: {{drain_time: 0, wake_time: 0}}
            driver: {{type: webhook, url: "{url}", token_file: token, poll_interval: 0.5, lease: 4}}
            """,
        )
        assert "OK: every link can be seen" in mmcfs("check", config, "--live").out
        with running(config) as daemon:
            (sleeper,) = eventually(lambda: daemon.status()["asleep"])
            desired = json.loads(daemon.fetch("/api/v1/desired")[1])
            jsonschema.validate(desired, schema("desired"))
            assert [link["id"] for link in desired["links"] if link["state"] == "asleep"] == [sleeper]
            assert [len(detour["paths"][0]["links"]) for detour in desired["detours"]] == [3, 3]
            time.sleep(4.5)  # Beyond one lease, which the daemon must have renewed.
            assert [call[:2] for call in receiver_calls(tmp_path)] == [
                ["drained", sleeper],
                ["asleep", sleeper],
            ]
            assert "s3cret" not in daemon.log
        eventually(lambda: receiver_calls(tmp_path)[-1][:2] == ["awake", sleeper])
        # A daemon that returns with the old wish does not put the link straight back to sleep.
        headers = {"Authorization": "Bearer s3cret"}
        for _ in range(2):
            reply = json.loads(
                fetch(url, "POST", headers, json.dumps(desired | {"generation": 2**52}).encode())[1]
            )
        jsonschema.validate(reply, schema("reply"))
        assert set(reply["links"].values()) == {"awake"}


def test_the_receiver_wakes_after_a_crash_what_it_had_put_to_sleep(tmp_path):
    with receiver(tmp_path) as (port, _):
        options = {"type": "webhook", "url": f"http://127.0.0.1:{port}/", "token_file": "token"}
        rig = rigs.Rig(options, tmp_path, rigs.links("eth0"))
        using(rig.driver(), lambda driver: take(driver, rig, Step.SHUT, rig.links[1:2], {}))
    with receiver(tmp_path):
        eventually(lambda: receiver_calls(tmp_path)[-1][:2] == ["awake", "plain"])


@on("netconf")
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


def test_a_third_party_driver_is_found_by_entry_point(ring, write, monkeypatch, tmp_path, mmcfs):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "drivers.md").read_text(), re.DOTALL)
    write("my_driver.py", example)
    (tmp_path / "mine-1.dist-info").mkdir()
    write("mine-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    write("mine-1.dist-info/entry_points.txt", "[mmcfs.drivers]\nfiles = my_driver:FileDriver\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    (tmp_path / "off").mkdir()
    keys = ALL_DAY + "telemetry: none\n"
    with running(
        write("c.yaml", keys + "switching: {drain_time: 0}\ndriver: {type: files, directory: off}\n")
    ) as daemon:
        assert eventually(lambda: daemon.status()["asleep"]) == [path.name for path in Path("off").iterdir()]
        daemon.process.terminate()
        assert (daemon.process.wait(60), list(Path("off").iterdir())) == (0, [])
