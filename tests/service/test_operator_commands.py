"""``status``, ``pause``, ``resume`` and ``forget``: every message and exit status is true."""

import asyncio
import re
import time
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer, make_mocked_request
from support.bench import NIGHT, Bench
from support.daemons import (
    ALL_DAY,
    eventually,
    running,
    wait_until_stored_asleep,
)
from support.fake_routers import FlakyDriver
from support.project import RING

from mmcfs_daemon.service.http import client, routes
from mmcfs_daemon.service.storage.state_dir import locked


def test_the_operators_commands_work_even_with_a_broken_config(daemon, mmcfs, config, write):
    assert mmcfs("status", config).out.startswith("1 of 4 links asleep: window always is open")
    assert re.search(f"Page +{daemon.url}/\n", mmcfs("status", config).out)
    assert f"the page is at {daemon.url}/\n" in daemon.log
    write(config, ALL_DAY.replace("0.4", "oops").replace("ring.csv", "gone.csv"))
    eventually(lambda: "Reload error" in mmcfs("status", config).out)
    assert mmcfs("pause", config).out.startswith("Paused with 1 link asleep.")
    assert (
        mmcfs("wake-all", config).status,
        daemon.status()["asleep"],
        daemon.metrics()["mmcfs_paused"],
    ) == (0, [], 1)
    assert mmcfs("resume", config).status == 0
    eventually(lambda: daemon.status()["asleep"])
    assert mmcfs("forget", config, "a&b").err == 'mmcfs: unknown overdue link "a&b"\n'
    for route in ("pause", "resume", "wake-all", "forget"):
        assert daemon.fetch(f"/api/v1/{route}", "POST")[0] == 401


def test_the_token_may_come_from_the_environment(config, mmcfs, monkeypatch):
    monkeypatch.setenv("MMCFS_TOKEN", "rïght")
    with running(config):
        assert (mmcfs("pause", config).status, Path("state/token").exists()) == (0, False)
        monkeypatch.setenv("MMCFS_TOKEN", "wrong")
        outcome = mmcfs("pause", config)
        assert (outcome.status, "refused the token" in outcome.err) == (1, True)


def test_pause_during_wake_all_says_that_it_changed_nothing(daemon, config, mmcfs):
    assert mmcfs("wake-all", config).status == 0
    outcome = mmcfs("pause", config)
    assert (outcome.status, daemon.status()["mode"]) == (0, "wake-all")
    assert outcome.out.startswith("Nothing changed: wake-all is in force")


def test_a_dry_run_does_not_claim_to_save_power(daemon, config, mmcfs):
    assert re.search(r"Would save +about 0\.4 W", mmcfs("status", config).out)


def test_no_command_succeeds_while_its_effect_cannot_be_stored(daemon, config, mmcfs):
    wait_until_stored_asleep()
    Path("state/state.json").unlink()
    Path("state/state.json").mkdir()
    for name in ("pause", "resume"):
        outcome = mmcfs(name, config)
        assert (outcome.status, outcome.out, "a restart may undo it" in outcome.err) == (1, "", True)
    outcome = mmcfs("wake-all", config)
    assert (outcome.status, daemon.status()["asleep"]) == (1, [])
    assert re.fullmatch(
        r"FAILED: the state cannot be stored .* may put links to sleep again.*\n", outcome.out
    )


@pytest.mark.parametrize(("disk_is_full", "status"), [(False, 200), (True, 507)])
def test_forget_says_whether_it_was_stored(tmp_path, disk_is_full, status):
    async def refuse(*_):
        raise OSError("the router is gone")

    async def forget(link):
        routed = routes.application(bench.daemon).router.routes()
        (handler,) = (route.handler for route in routed if route.resource.canonical == "/api/v1/forget")
        return await handler(make_mocked_request("POST", f"/api/v1/forget?link={link}"))

    with Bench(tmp_path, NIGHT, links=RING) as bench:
        bench.start().until("23:10")
        with patch.object(FlakyDriver, "switch", refuse):
            bench.set_mode("wake-all")
            (link,) = bench.wait(900).status()["overdue"]
            bench.disk_is_full = disk_is_full
            assert bench.do(forget(link)).status == status
            assert (link in bench.stored()) == disk_is_full


def test_a_command_waits_for_a_process_that_holds_the_lock_and_does_not_listen(config, mmcfs, monkeypatch):
    with ExitStack() as holder:
        holder.enter_context(locked(Path("state")))
        monkeypatch.setattr(
            client, "time", SimpleNamespace(monotonic=time.monotonic, sleep=lambda _: holder.close())
        )
        assert mmcfs("status", config).err.splitlines() == [
            'mmcfs: the daemon is not running: no process holds its state folder, "state"',
            f"  To start it: mmcfs run {config}",
            f"  To wake any links that it left asleep: mmcfs wake-all {config}",
        ]


def test_another_program_at_the_address_is_not_taken_for_the_daemon(config, write, mmcfs):
    async def agree(_):
        return web.json_response({"ok": True})

    async def pause():
        (app := web.Application()).router.add_post("/api/v1/pause", agree)
        async with TestServer(app, host="127.0.0.1") as server:
            write(config, ALL_DAY.replace(":0\n", f":{server.port}\n"))
            return await asyncio.to_thread(mmcfs, "pause", config)

    outcome = asyncio.run(pause())
    assert (outcome.status, outcome.err.startswith("mmcfs: no daemon answers at")) == (1, True)
