"""The emergency exit, with the daemon alive or dead."""

import re
import resource
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from support.bench import NIGHT, Bench
from support.daemons import ALL_DAY, command, eventually, running, wait_until_stored_asleep
from support.project import RING, STORED

from mmcfs_daemon.control.state import State
from mmcfs_daemon.drivers.dry_run import DryRunDriver
from mmcfs_daemon.service.storage.state_dir import WAKING, locked
from mmcfs_daemon.service.storage.state_file import StateStore


@pytest.mark.parametrize(("flags", "mode"), [([], "wake-all"), (["--after-stop"], "running")])
def test_wake_all_works_when_the_daemon_is_dead(config, mmcfs, flags, mode):
    assert '"state", has no record of which links to wake' in mmcfs("wake-all", config).err
    with running(config):
        wait_until_stored_asleep()
    assert mmcfs("status", config).err.startswith("mmcfs: the daemon is not running: no process holds")
    outcome = mmcfs("wake-all", config, *flags)
    assert (outcome.status, "woke 1 link: wake-all was run" in outcome.err) == (0, True)
    with running(config) as daemon:
        assert daemon.wait_until_ready().status()["mode"] == mode


def test_wake_all_does_not_claim_success_without_a_sound_state(config, mmcfs, write):
    Path("state").mkdir()
    write("state/state.json", "{")
    outcome = mmcfs("wake-all", config)
    assert (outcome.status, "need wake-all --from-topology" in outcome.err) == (1, True)
    assert mmcfs("wake-all", config).status == 1


@pytest.mark.slow
@pytest.mark.parametrize("alive", [True, False])
@pytest.mark.parametrize("fault", ["schedule: [\n", "driver: {timout: 1}\n", None])
def test_no_typo_in_the_config_closes_the_emergency_exit(config, mmcfs, write, alive, fault):
    keys = ALL_DAY + "state_dir: 'else where'  # a comment\nreload_on_change: false\n"
    with running(write(config, keys)) as daemon:
        wait_until_stored_asleep("else where")
        if not alive:
            daemon.process.kill()
            daemon.process.wait()
        write(config, keys + fault if fault else "")
        outcome = mmcfs("wake-all", config if fault else "else where")
        assert outcome.status == 0
        eventually(lambda: "woke 1 link" in outcome.err + daemon.log)


def test_the_access_file_of_the_first_format_is_still_read(mmcfs, write):
    Path("state").mkdir()
    for name in ("state", "access"):
        shutil.copy(STORED / f"{name}-format-1.json", f"state/{name}.json")
    outcome = mmcfs("wake-all", "state")
    assert (outcome.status, "waking 4 links" in outcome.err) == (0, True)


def test_a_second_wake_all_waits_for_the_first(left_asleep):
    with locked(Path("state")) as first:
        first.publish(WAKING)
        second = subprocess.Popen(command("wake-all", left_asleep), stderr=subprocess.PIPE, text=True)
        line = second.stderr.readline()
    with second:
        assert "is waking its links; waiting for it" in line
        assert ("woke 1 link" in second.stderr.read(), second.wait(60)) == (True, 0)


@pytest.mark.parametrize(
    ("flags", "risk"), [([], "may put links to sleep"), (["--after-stop"], "outdated state")]
)
def test_without_a_daemon_or_room_on_the_disk_it_wakes_and_promises_nothing(left_asleep, flags, risk):
    done = subprocess.run(
        command("wake-all", left_asleep, *flags),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "woke 1 link" in done.stderr) == (1, True)
    assert re.fullmatch(f"FAILED: the state cannot be stored .*{risk}.*\n", done.stdout)


def test_a_link_that_is_down_after_waking_is_not_called_awake(left_asleep, mmcfs, monkeypatch):
    read = DryRunDriver.read

    async def cut_once_restored(driver, links):
        found = await read(driver, links)
        return {link: replace(each, up=each.up and any(each.drained)) for link, each in found.items()}

    monkeypatch.setattr(DryRunDriver, "read", cut_once_restored)
    outcome = mmcfs("wake-all", left_asleep)
    assert (outcome.status, outcome.out.startswith("FAILED: some links have their settings back")) == (
        1,
        True,
    )


@pytest.mark.parametrize(
    ("later", "status", "said"),
    [
        ({}, 0, "OK: every link that mmcfs put to sleep is awake."),
        ({"down": ["cd"]}, 0, "Down when last read: cd."),
        ({"down": ["ab"]}, 1, "FAILED: some links have their settings back, but are down: ab."),
        ({"waking": ["ab"], "overdue": ["ab"]}, 1, "FAILED: some links are not confirmed awake: ab."),
        ({"mode": "running"}, 1, "FAILED: someone ran mmcfs resume meanwhile"),
        ({"state_lost": True}, 1, "FAILED: the state was lost"),
    ],
)
def test_the_verdict_follows_the_daemons_last_status(config, mmcfs, monkeypatch, later, status, said):
    with Bench(Path.cwd(), NIGHT, links=RING) as bench:
        bench.start().set_mode("wake-all")
        calm = bench.status()
    replies = iter([calm | {"waking": ["ab"]}, calm | later])
    monkeypatch.setattr("mmcfs_daemon.service.http.client.call", lambda *_, **__: next(replies))
    outcome = mmcfs("wake-all", config)
    assert (outcome.status, said in outcome.out, "OK" in outcome.out) == (status, True, status == 0)


@pytest.mark.parametrize("has_state", [True, False])
def test_a_link_left_off_without_a_record_fails_it(config, mmcfs, monkeypatch, has_state):
    async def found(_):
        return {"cd": "it is still shut; enable it"}

    if has_state:
        Path("state").mkdir()
        StateStore(Path("state"), "dry-run").save(State())
    monkeypatch.setattr("mmcfs_daemon.service.checks.live.find_leftovers", found)
    outcome = mmcfs("wake-all", config)
    assert (outcome.status, outcome.out) == (1, "FAILED: cd: it is still shut; enable it.\n")
