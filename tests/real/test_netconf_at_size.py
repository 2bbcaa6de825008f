"""200 ports of one NETCONF device, which is as slow as a router."""

import asyncio
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import rigs
from support.contract import own_settings, take
from support.daemons import eventually, running

from mmcfs_daemon.drivers import DriverError, Step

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


def test_ports_that_are_too_many_for_one_edit_wake_in_portions(tmp_path):
    async def sleep(driver):
        settings = await own_settings(driver, rig)
        await take(driver, rig, Step.SHUT, rig.links, settings)
        return settings

    async def wake(driver):
        errors = []
        for _ in range(30):
            try:
                await driver.switch(Step.ENABLE, rig.links, settings)
                break
            except DriverError as error:
                errors.append(str(error))
                # The device keeps the lock of a session that has left, until it ends the edit.
                await asyncio.sleep(1)
        return errors

    with rigs.netconf(tmp_path, rigs.parallel_links(200), quirky=True) as rig:
        before = rig.look()
        settings = rigs.using(rig.driver(), sleep)
        rigs.set_quirks(tmp_path, port_seconds=0.02)
        assert rigs.using(rig.driver(commit_timeout=3), wake), "all at once must have been too many"
        assert rig.look() == before
