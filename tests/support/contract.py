"""What every driver must do, and the steps from which tests of drivers are made."""

import asyncio
import json

from mmcfs_daemon.drivers import Reading, Step
from support import rigs
from support.rigs import ODD, using

DONE = {
    Step.DRAIN: lambda reading: all(reading.drained) and reading.up and not any(reading.shut),
    Step.SHUT: lambda reading: all(reading.shut) and not reading.up,
    Step.ENABLE: lambda reading: reading.up and not any(reading.shut),
    Step.RESTORE: lambda reading: reading.awake,
}


async def take(driver, rig, step, chosen, settings, times=1):
    for _ in range(times):
        driver.announce(rig.desired(step, chosen))
        await driver.switch(step, chosen, settings)
    async with asyncio.timeout(2 * rigs.PATIENCE):
        while not all(map(DONE[step], (await driver.read(chosen)).values())):
            await asyncio.sleep(0.1)


async def own_settings(driver, rig):
    driver.announce(rig.desired())
    found = await driver.read(rig.links)
    assert [isinstance(each, Reading) and each.awake for each in found.values()] == [True] * len(rig.links), (
        found
    )
    # Through JSON, as a restart would have them.
    return json.loads(json.dumps({link: reading.settings for link, reading in found.items()}))


async def rescue(driver, rig, chosen):
    """Wakes them as if the state were lost."""
    found = await driver.read(chosen)
    assert all(
        any(reading.drained) and "--from-topology" in reading.leftovers[0] for reading in found.values()
    )
    settings = {link.id: driver.settings_from_topology(link, found[link.id]) for link in chosen}
    for step in (Step.ENABLE, Step.RESTORE):
        await take(driver, rig, step, chosen, json.loads(json.dumps(settings)))


def check_the_contract(rig):
    """Each step reads back, may be repeated, touches no other link, and leaves the devices as they were."""
    *chosen, bystander = rig.links
    before = rig.look and rig.look()

    async def night(driver):
        settings = await own_settings(driver, rig)
        for step in Step:
            await take(driver, rig, step, chosen, settings, times=2)
            assert (await driver.read([bystander]))["bystander"].awake
            # The step has been read back, so whatever carries it out has ended.
            if rig.look:
                assert rig.shut() == ({ODD, "plain"} if step is Step.SHUT else set())
                assert step is Step.ENABLE or (rig.look() == before) == (step is Step.RESTORE)

    using(rig.driver(), night)
