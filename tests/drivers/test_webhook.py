"""The webhook driver, against the example receiver."""

import asyncio
import importlib
import json
from collections import Counter
from contextlib import closing

import jsonschema
import pytest
from support import rigs
from support.bench import VirtualLoop
from support.clocked_receiver import put
from support.contract import check_the_contract, own_settings, take
from support.daemons import eventually, fetch, running
from support.project import ROOT
from support.rigs import ODD, using
from support.servers import receiver, receiver_calls

from mmcfs_daemon.drivers import DriverError, Step
from mmcfs_daemon.drivers.base import DEFAULT_LEASE

pytestmark = pytest.mark.xdist_group("webhook")


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with rigs.webhook(tmp_path_factory.mktemp("rig")) as rig:
        yield rig


def test_the_contract(rig):
    check_the_contract(rig)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"ca_file": None}, "certificate of .* is not trusted"), ({"token_file": "wrong"}, "answered 401")],
)
def test_the_webhook_verifies_and_authenticates(rig, change, message):
    (rig.folder / "wrong").write_text("guess")
    with pytest.raises(DriverError, match=message):
        using(rig.driver(**change), lambda driver: own_settings(driver, rig))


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


@pytest.mark.slow
def test_a_controller_follows_the_real_daemon_and_wakes_everything_by_itself_when_it_dies(
    ring, write, tmp_path, mmcfs
):
    def lease_ends():
        return float((tmp_path / "lease_ends").read_text())

    def has_woken_with_the_lease_over():
        put(tmp_path / "clock", lease_ends())  # A last renewal may still be on its way.
        return receiver_calls(tmp_path)[-1][:2] == ["awake", sleeper]

    def reply_to_the_old_wish():
        body = json.dumps(desired | {"generation": 2**52}).encode()
        reply = json.loads(fetch(url, "POST", {"Authorization": "Bearer s3cret"}, body)[1])
        jsonschema.validate(reply, schema("reply"))
        return set(reply["links"].values())

    # The program lingers, as on a busy machine: it has noted its call well before the receiver knows.
    with receiver(tmp_path, clocked=True, then="sleep 0.1") as (port, _):
        url = f"http://127.0.0.1:{port}/"
        config = write(
            "c.yaml",
            f"""\
            topology: ring.csv
            listen: 127.0.0.1:0
            schedule: [{{from: 00:00, to: 00:00, alpha: 0.4}}]
            telemetry: none
            switching: {{drain_time: 0, wake_time: 0}}
            driver: {{type: webhook, url: "{url}", token_file: token, poll_interval: 0.2, timeout: 60}}
            """,
        )
        assert "OK: every link can be seen" in mmcfs("check", config, "--live").out
        with running(config) as daemon:
            (sleeper,) = eventually(lambda: daemon.status()["asleep"])
            desired = json.loads(daemon.fetch("/api/v1/desired")[1])
            jsonschema.validate(desired, schema("desired"))
            assert [link["id"] for link in desired["links"] if link["state"] == "asleep"] == [sleeper]
            assert [len(detour["paths"][0]["links"]) for detour in desired["detours"]] == [3, 3]
            for now in (200, 400):  # Beyond one lease, which the daemon must renew.
                put(tmp_path / "clock", now)
                eventually(lambda now=now: lease_ends() == now + DEFAULT_LEASE)
            assert [call[:2] for call in receiver_calls(tmp_path)] == [
                ["drained", sleeper],
                ["asleep", sleeper],
            ]
            assert "s3cret" not in daemon.log
        eventually(has_woken_with_the_lease_over)
        # A daemon that returns with the old wish does not put the link straight back to sleep.
        eventually(lambda: reply_to_the_old_wish() == {"awake"})
        assert [reply_to_the_old_wish() for _ in range(2)] == [{"awake"}] * 2
        assert [call[0] for call in receiver_calls(tmp_path)] == ["drained", "asleep", "awake"]


def test_the_receiver_wakes_after_a_crash_what_it_had_put_to_sleep(tmp_path):
    with receiver(tmp_path) as (port, _):
        options = {"type": "webhook", "url": f"http://127.0.0.1:{port}/", "token_file": "token"}
        rig = rigs.Rig(options, tmp_path, rigs.links("eth0"))
        using(rig.driver(), lambda driver: take(driver, rig, Step.SHUT, rig.links[1:2], {}))
    with receiver(tmp_path):
        eventually(lambda: receiver_calls(tmp_path)[-1][:2] == ["awake", "plain"])


@pytest.mark.slow
def test_200_links_wake_though_each_takes_a_slow_device_half_a_second(tmp_path):
    async def night(driver):
        for step in (Step.SHUT, Step.RESTORE):
            await take(driver, rig, step, rig.links, {})

    with receiver(tmp_path, then='[ "$1" != awake ] || sleep 0.5') as (port, _):
        options = {"type": "webhook", "url": f"http://127.0.0.1:{port}/", "token_file": "token"}
        rig = rigs.Rig(options, tmp_path, rigs.parallel_links(200))
        using(rig.driver(), night)
    assert Counter(call[0] for call in receiver_calls(tmp_path)) == {
        "drained": 200,
        "asleep": 200,
        "awake": 200,
    }


def test_the_receiver_gives_a_program_that_ran_out_of_time_longer_until_it_ends(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "deploy" / "webhook")
    monkeypatch.setattr("receiver.PROGRAM_SECONDS", 0.05)
    (program := tmp_path / "slow").write_text("#!/bin/sh\nexec sleep 0.3\n")
    program.chmod(0o755)
    controller = importlib.import_module("receiver").Controller(str(program), tmp_path / "memory")
    link = rigs.Rig({}, tmp_path, rigs.links("eth0")).desired()["links"][0]

    async def wake():
        async with asyncio.timeout(rigs.PATIENCE):
            while not await controller.apply("awake", link):
                assert controller.longer
        return controller.longer

    assert asyncio.run(wake()) == {}
