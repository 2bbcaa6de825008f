"""200 ports of one device, which is made as slow as a router."""

import asyncio
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
import routers as lab
from support import rigs
from support.contract import own_settings, take
from support.daemons import eventually, running
from support.project import need

from mmcfs_daemon.drivers import DriverError, DriverOptions, Reading, Step

pytestmark = [pytest.mark.real, pytest.mark.slow]


def config_for(rig):
    """Only going to sleep is hurried. All that bears on waking has its default."""
    rows = "".join(f"{link.id},r1,r2,1G,{link.id},{link.id}\n" for link in rig.links)
    (rig.folder / "links.csv").write_text(
        f"id,source,target,capacity,source_interface,target_interface\n{rows}"
    )
    keys = {
        "topology": "links.csv",
        "listen": "127.0.0.1:0",
        "schedule": [{"from": "00:00", "to": "00:00", "alpha": 0.004}],
        "telemetry": "none",
        "switching": {"drain_time": 0, "batch_size": 200},
        "driver": rig.options,
    }
    (config := rig.folder / "c.yaml").write_text(json.dumps(keys))
    return config


def sleep_and_wake(folder, daemon_dies):
    folder.mkdir()
    with rigs.netconf(folder, rigs.parallel_links(201), quirky=True) as rig:
        before = rig.look()
        with running(config := config_for(rig)) as daemon:
            eventually(lambda: len(daemon.status()["asleep"]) == 200, seconds=300)
            assert len(rig.shut()) == 200
            if daemon_dies:
                daemon.process.kill()
                daemon.process.wait()
            rigs.set_quirks(folder, edit_seconds=0.5, commit_seconds=40)
            command = [sys.executable, "-m", "mmcfs_daemon", "wake-all", config]
            woken = subprocess.run(command, capture_output=True, text=True, timeout=600)
            assert woken.returncode == 0, woken.stderr + daemon.log
        assert rig.look() == before
        return rigs.requests(folder)


def test_200_ports_wake_at_half_a_second_an_edit_and_40_s_a_commit_with_the_daemon_alive_or_dead(tmp_path):
    with ThreadPoolExecutor() as side_by_side:
        for requests in side_by_side.map(
            sleep_and_wake, [tmp_path / "alive", tmp_path / "dead"], [False, True]
        ):
            assert (requests["edit-config"], requests["commit"]) == (3, 2)


async def wake_with_retries(driver, links, settings):
    """The number of calls that it took."""
    calls = 0
    async with asyncio.timeout(300):
        while True:
            calls += 1
            with suppress(DriverError):
                await driver.switch(Step.ENABLE, links, settings)
                return calls
            await asyncio.sleep(0.5)


def test_netconf_ports_that_are_too_many_for_one_edit_wake_in_portions(tmp_path):
    async def sleep(driver):
        settings = await own_settings(driver, rig)
        await take(driver, rig, Step.SHUT, rig.links, settings)
        return settings

    with rigs.netconf(tmp_path, rigs.parallel_links(200), quirky=True) as rig:
        before = rig.look()
        settings = rigs.using(rig.driver(), sleep)
        rigs.set_quirks(tmp_path, port_seconds=0.02)
        driver = rig.driver(commit_timeout=3)
        assert rigs.using(driver, lambda _: wake_with_retries(driver, rig.links, settings)) > 1
        assert rig.look() == before


async def until_awake(driver, links):
    async with asyncio.timeout(rigs.PATIENCE):
        while not all(
            isinstance(each, Reading) and each.awake for each in (await driver.read(links)).values()
        ):
            await asyncio.sleep(0.1)


def shut_in_the_kernel(routers):
    ports = (port for name in ("r1", "r2") for port in json.loads(routers.ip(name, "-json", "link")))
    return sum(port["ifname"].startswith("et-") and "UP" not in port["flags"] for port in ports)


def test_frr_ports_that_are_too_many_for_one_vtysh_wake_in_portions(tmp_path):
    need(lab.why_not())
    links = rigs.parallel_links(200)
    settings = {link.id: [None, None] for link in links}
    # Waits 60 ms for each port, so that all of them together outlast the default timeout.
    slowly = ["sh", "-c", 'for word; do [ "$word" != exit ] || sleep 0.06; done; exec "$@"', "sh"]
    with lab.Routers("ospf", [lab.Cable("first", "r1", "r2", None, interface="eth1")]) as routers:
        # Without addresses, of which the lab has too few.
        plug = "link add {0} up type veth peer name {0} netns " + routers.namespace("r2") + "\n"
        for router, line in (("r1", plug), ("r2", "link set {0} up\n")):
            (tmp_path / "batch").write_text("".join(line.format(link.id) for link in links))
            routers.ip(router, "-batch", tmp_path / "batch")
        rig = rigs.Rig(routers.driver() | {"igp": "none"}, tmp_path, links)
        rigs.using(rig.driver(), lambda driver: until_awake(driver, links))
        rigs.using(rig.driver(), lambda driver: take(driver, rig, Step.SHUT, links, settings))
        assert shut_in_the_kernel(routers) == 400
        devices = rig.options["devices"]
        driver = rig.driver(
            devices=devices | {"r1": {"vtysh": slowly + devices["r1"]["vtysh"]}},
            timeout=DriverOptions().timeout,
        )
        assert rigs.using(driver, lambda _: wake_with_retries(driver, links, settings)) > 1
        assert shut_in_the_kernel(routers) == 0
        rigs.using(rig.driver(), lambda driver: until_awake(driver, links))
