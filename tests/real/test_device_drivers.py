"""What FRR's driver and NETCONF's both do, and what only FRR's does, on the real devices."""

import asyncio
import json
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import pytest
from support import rigs
from support.contract import check_the_contract, own_settings, rescue, take
from support.daemons import eventually
from support.rigs import using
from support.servers import ssh_key

from mmcfs_daemon import InputError
from mmcfs_daemon.drivers import DriverError, Step
from mmcfs_daemon.drivers.frr.kernel import LinuxKernel
from mmcfs_daemon.drivers.frr.output import SHOW, RouterView
from mmcfs_daemon.drivers.frr.readings import FrrRouter

pytestmark = pytest.mark.real

RIGS = {
    "ospf-over-ssh": partial(rigs.frr, igp="ospf", over_ssh=True),
    "isis": partial(rigs.frr, igp="isis", over_ssh=False),
    "netconf": rigs.netconf,
}


def on(*names):
    """Each rig starts once, in one worker."""
    cases = [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in names]
    return pytest.mark.parametrize("rig", cases, indirect=True)


@pytest.fixture(scope="module")
def rig_named(tmp_path_factory):
    with ExitStack() as stack:
        yield cache(lambda name: stack.enter_context(RIGS[name](tmp_path_factory.mktemp("rig"))))


@pytest.fixture
def rig(request, rig_named):
    return rig_named(request.param)


@on(*RIGS)
def test_the_contract(rig):
    check_the_contract(rig)


@on(*RIGS)
def test_the_topology_wakes_links_whose_settings_are_lost(rig):
    """The first is left in mid-switch. The second has the default metric, but for one end in IS-IS."""
    igp, before = rig.options.get("igp"), rig.look()
    chosen = [
        replace(rig.links[0], weight=37),
        replace(rig.links[1], weight=10, reverse_weight=55 if igp == "isis" else 10),
    ]

    async def work(driver):
        settings = await own_settings(driver, rig)
        await take(driver, rig, Step.DRAIN, chosen, settings)
        await take(driver, rig, Step.SHUT, chosen[1:], settings)
        await driver.switch(Step.DRAIN, chosen[:1], settings)
        await rescue(driver, rig, chosen)
        rescued = rig.look()
        for step in (Step.DRAIN, Step.RESTORE):
            await take(driver, rig, step, chosen[1:], settings)
        return rescued

    rescued = using(replace(rig, links=[*chosen, rig.links[2]]).driver(), work)
    # The topology knows no IS-IS levels, and a template no default.
    if igp:
        levels = "metric level-1 10\n isis metric level-2 55"
        assert rescued == {name: text.replace(levels, "metric 55") for name, text in before.items()}
    else:
        assert rescued == before | {(name, "eth1", "metric"): "10" for name in ("r1", "r2")}
    assert rig.look() == before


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


@on("ospf-over-ssh")
@pytest.mark.parametrize("name", ["eth1\nshutdown", "eth1 vrf x", "eth1|include", "eth?"])
def test_a_name_that_vtysh_would_interpret_is_refused(rig, name):
    with pytest.raises(InputError, match="vtysh cannot take"):
        replace(rig, links=[replace(rig.links[1], source_interface=name)]).driver()


def has_ended(pid):
    try:
        return ") Z " in Path(f"/proc/{pid}/stat").read_text()
    except (FileNotFoundError, ProcessLookupError):
        return True


@on("isis")
def test_a_device_that_hangs_is_ended_and_holds_up_no_other(rig):
    pid_file, before = rig.folder / "pid", rig.look()
    devices = rig.options["devices"] | {
        "r2": {"vtysh": ["sh", "-c", f"echo $$ > {pid_file}; exec sleep 600"]}
    }
    settings = using(rig.driver(), lambda driver: own_settings(driver, rig))

    async def work(driver):
        r1_is_done, switch_ports = asyncio.Event(), driver.switch_ports

        async def noting(*arguments):
            await switch_ports(*arguments)
            r1_is_done.set()

        driver.switch_ports = noting
        switching = asyncio.create_task(driver.switch(Step.DRAIN, rig.links[1:2], settings))
        await asyncio.to_thread(eventually, lambda: pid_file.exists() and pid_file.read_text().endswith("\n"))
        await asyncio.wait_for(r1_is_done.wait(), rigs.PATIENCE)
        assert not switching.done()
        # The hung device's time runs out now, however long the other one took.
        loop = asyncio.get_running_loop()
        loop.time = lambda clock=loop.time: clock() + 300
        with pytest.raises(DriverError, match=r"^r2: no answer within 300 s$"):
            await switching

    using(rig.driver(devices=devices, timeout=300), work)
    assert [rig.look()[name] == before[name] for name in ("r1", "r2")] == [False, True]
    eventually(lambda: has_ended(pid_file.read_text().strip()))
    using(rig.driver(), lambda driver: take(driver, rig, Step.RESTORE, rig.links[1:2], settings))


@on("ospf-over-ssh")
def test_a_link_without_a_metric_of_its_own_is_only_shut(rig):
    reading = using(rig.driver(igp="none"), lambda driver: driver.read(rig.links))["plain"]
    assert (reading.awake, reading.drained) == (True, ())
    shown = rig.counterpart.vtysh("r1", *SHOW["ospf"])
    as_bond_member = shown.replace('"interfaceSlaveType":"None"', '"interfaceSlaveType":"Bond"')
    assert tuple(
        FrrRouter("r1", RouterView(text, "ospf", 65535), LinuxKernel()).reading("eth1").drained
        for text in (as_bond_member, shown)
    ) == ((), (False, False))
