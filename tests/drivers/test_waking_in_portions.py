"""200 ports wake whatever the driver and however slow the device, on a clock that jumps over the waits."""

import asyncio
import math
from contextlib import closing

import pytest
from support.bench import Bench, VirtualLoop
from support.fake_routers import FlakyDriver, PortDriver
from support.rigs import parallel_links

from mmcfs_daemon import Link
from mmcfs_daemon.drivers import DriverError, DriverOptions, Step
from mmcfs_daemon.drivers.devices import DeviceDriver
from mmcfs_daemon.drivers.netconf.driver import NetconfOptions

NIGHT = 'schedule: [{from: "23:00", to: "06:00", alpha: 0.004}]\ntelemetry: none\n'
NETCONF = "driver: {type: netconf, user: u, known_hosts: links.csv, key_file: links.csv}\n"
QUICK_TO_SLEEP = "switching: {drain_time: 0, wake_time: 300, batch_size: 100}\n"


def bundle(count, ports=True):
    header = "id,source,target,capacity" + ",source_interface,target_interface" * ports
    return "\n".join([header, *(f"p{n},a,b,1G" + f",p{n},p{n}" * ports for n in range(count))]) + "\n"


class Devices(DeviceDriver):
    """A change is all or nothing, and is lost if it is cut short."""

    def __init__(self, seconds_a_port=0.0, bad=(), dead=()):
        super().__init__(DriverOptions(), None)
        self.seconds_a_port, self.bad, self.dead, self.done = seconds_a_port, set(bad), set(dead), []

    def check_port(self, port):
        pass

    async def read_ports(self, device, interfaces):
        raise NotImplementedError

    async def switch_ports(self, device, step, settings):
        await asyncio.sleep(1e6 if device in self.dead else 0.1 + self.seconds_a_port * len(settings))
        if self.bad & settings.keys():
            raise DriverError("refused")
        self.done += [(device, step, name) for name in settings]

    async def take(self, step, links):
        try:
            await self.switch(step, links, {link.id: [None, None] for link in links})
        except DriverError:
            return False
        return True


def on_the_virtual_clock(driver, work):
    with closing(VirtualLoop()) as loop:
        began = loop.time()
        result = loop.run_until_complete(work)
        loop.run_until_complete(driver.close())
        return result, loop.time() - began


@pytest.mark.parametrize("seconds_a_port", [0, 0.5, 9])
@pytest.mark.parametrize("bad", [(), ("et-000",), ("et-007", "et-100", "et-199")])
def test_every_good_port_wakes_within_a_bounded_number_of_retries(seconds_a_port, bad):
    driver, links = Devices(seconds_a_port, bad), parallel_links(200)

    async def retry():
        fruitless = 0
        while left := [link for link in links if ("r1", Step.ENABLE, link.id) not in driver.done]:
            if {link.id for link in left} == set(bad):
                return
            before = len(driver.done)
            await driver.take(Step.ENABLE, left)
            fruitless = 0 if len(driver.done) > before else fruitless + 1
            # Each retry wakes some, halves the portion or passes a bad port.
            assert fruitless <= math.log2(200) + len(bad) + 1

    on_the_virtual_clock(driver, retry())
    assert {name for *_, name in driver.done} == {link.id for link in links} - set(bad)


def test_a_dead_device_costs_one_timeout_and_delays_no_link_of_its_neighbour():
    driver = Devices(dead=["r2"])
    other = Link("r1", "r3", 1e9, id="other", source_interface="x", target_interface="x")

    async def timed(links):
        began = (clock := asyncio.get_running_loop().time)()
        return await driver.take(Step.ENABLE, links), round(clock() - began, 1)

    async def both():
        return await asyncio.gather(timed(parallel_links(200)), timed([other]))

    assert on_the_virtual_clock(driver, both())[0] == [(False, 10), (True, 0.1)]


def test_waiting_calls_share_a_change_but_none_overtakes_another_of_the_same_port():
    driver, (a, b, c, d) = Devices(seconds_a_port=1), parallel_links(4)
    calls = [(Step.DRAIN, a), (Step.ENABLE, b), (Step.SHUT, c), (Step.ENABLE, d), (Step.ENABLE, c)]

    async def one_after_another():
        tasks = []
        for step, link in calls:
            tasks.append(asyncio.create_task(driver.take(step, [link])))
            await asyncio.sleep(0.01)
        await asyncio.gather(*tasks)

    on_the_virtual_clock(driver, one_after_another())
    order = [(step, name) for device, step, name in driver.done if device == "r1"]
    assert order == [(calls[n][0], calls[n][1].id) for n in (0, 1, 3, 2, 4)]


@pytest.mark.slow
@pytest.mark.parametrize("ports", [True, False], ids=["device by device", "a third party's"])
def test_the_daemon_wakes_200_links_that_no_single_call_could(tmp_path, monkeypatch, ports):
    kind, method = (PortDriver, "switch_ports") if ports else (FlakyDriver, "switch")
    quick = getattr(kind, method)

    async def slow(*arguments):
        await asyncio.sleep(0.5 * len(arguments[-1]))
        await quick(*arguments)

    with Bench(tmp_path, NIGHT + QUICK_TO_SLEEP, links=bundle(201, ports)) as bench:
        assert len(bench.start().until("23:01:00").shut()) == 200
        monkeypatch.setattr(kind, method, slow)
        # Stopping gives up when links are overdue, as wake-all does.
        assert bench.stop()
        assert (bench.touched(), bench.stored()) == ([], {})


@pytest.mark.slow
@pytest.mark.parametrize(("commit", "reads_wait"), [(40, True), (40, False), (100, False)])
def test_slow_commits_are_no_doubt_in_a_whole_night(tmp_path, monkeypatch, caplog, commit, reads_wait):
    switch_ports, read_ports, busy = PortDriver.switch_ports, PortDriver.read_ports, set()

    async def slow(driver, device, step, settings):
        busy.add(device)
        await asyncio.sleep(0.5 + commit)
        await switch_ports(driver, device, step, settings)
        busy.discard(device)

    async def waiting(driver, device, interfaces):
        while reads_wait and device in busy:
            await asyncio.sleep(0.5)
        return await read_ports(driver, device, interfaces)

    monkeypatch.setattr(PortDriver, "switch_ports", slow)
    monkeypatch.setattr(PortDriver, "read_ports", waiting)
    monkeypatch.setattr(PortDriver, "change_timeout", NetconfOptions.model_fields["commit_timeout"].default)
    with Bench(tmp_path, NIGHT + NETCONF, links=bundle(41)) as bench:
        assert len(bench.start().until("23:25:00").shut()) == 40
        assert {step for _, step, _ in bench.routers.calls} == {Step.DRAIN, Step.SHUT}
        assert bench.stop()
        assert bench.touched() == []
    assert "overdue" not in caplog.text


def test_a_shut_that_commits_long_after_the_daemon_died_is_still_undone(tmp_path, monkeypatch):
    switch_ports = PortDriver.switch_ports

    async def late(driver, device, step, settings):
        if step is not Step.SHUT:
            await switch_ports(driver, device, step, settings)
            return
        for name in settings:
            bench.loop.call_later(40, bench.routers.change, step, *driver.end(device, name), None)
        await asyncio.sleep(1e6)

    monkeypatch.setattr(PortDriver, "switch_ports", late)
    with Bench(tmp_path, NIGHT + NETCONF + QUICK_TO_SLEEP, links=bundle(2)) as bench:
        bench.start().until("23:00:03").kill()
        bench.routers.calls.clear()
        bench.set_clock("07:00:00").start().wait(200)
        assert (bench.touched(), bench.stored()) == ([], {})
        assert Step.ENABLE in {step for _, step, _ in bench.routers.calls}
