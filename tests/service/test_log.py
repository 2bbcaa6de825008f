"""The log, and that a reader who falls behind holds nothing up."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from support.daemons import command, running, wait_until_stored_asleep

from mmcfs_daemon.service.logs.relay import BACKLOG_BYTES


def test_each_action_is_one_line_of_json(config):
    with running(config, "--log-format", "json") as daemon:
        sleepers = daemon.wait_until_ready().status()["asleep"]
        daemon.process.terminate()
        daemon.process.wait(60)
    lines = [json.loads(line) for line in daemon.log.splitlines()]
    opened, stopping = "window always is open, at alpha 0.4", "the daemon is stopping"
    assert [(line["event"], line["links"], line["reason"]) for line in lines if "event" in line] == [
        ("draining", sleepers, opened),
        ("asleep", sleepers, opened),
        ("command", [], "stop"),
        ("waking", sleepers, stopping),
        ("awake", sleepers, stopping),
    ]


@pytest.fixture
def full_pipe():
    """Its two ends. It holds empty lines, and a write to it waits."""
    outlet, inlet = os.pipe()
    os.set_blocking(inlet, False)
    with suppress(BlockingIOError):
        while True:
            os.write(inlet, b"\n" * 512)
    os.set_blocking(inlet, True)
    with os.fdopen(outlet, "rb") as reader, os.fdopen(inlet, "wb") as writer:
        yield reader, writer


@contextmanager
def process_of(arguments, **streams):
    with subprocess.Popen(arguments, **streams) as process:
        try:
            yield process
        finally:
            process.kill()


def relayed(program):
    start = "import logging, os, subprocess, sys; from mmcfs_daemon.service.logs import relay"
    return [sys.executable, "-c", f"{start}; relay.relay_output()\n{program}"]


@pytest.mark.slow
def test_the_daemon_switches_and_exits_while_nobody_reads_its_output(config, mmcfs, full_pipe):
    with process_of(command("run", config), stdout=full_pipe[1], stderr=full_pipe[1]) as daemon:
        wait_until_stored_asleep()
        assert [mmcfs(name, config).status for name in ("wake-all", "resume")] == [0, 0]
        wait_until_stored_asleep()
        daemon.terminate()
        assert daemon.wait(60) == 0
    assert json.loads(Path("state/state.json").read_text())["links"] == []


@pytest.mark.slow
def test_wake_all_wakes_and_exits_while_nobody_reads_its_output(left_asleep, write, full_pipe):
    write(left_asleep, "broken: [, so that a warning comes before any waking")
    with process_of(command("wake-all", left_asleep), stdout=full_pipe[1], stderr=full_pipe[1]) as waking:
        assert waking.wait(60) == 0
    assert json.loads(Path("state/state.json").read_text())["links"] == []


def test_a_childs_flood_is_bounded_and_each_line_is_written_or_counted(full_pipe):
    reader, writer = full_pipe
    lines = 8 * BACKLOG_BYTES // 100
    flood = f"import os\nfor number in range({lines}): os.write(2, b'%099d\\n' % number)"
    program = f"subprocess.run([sys.executable, '-c', {flood!r}]); print(relay.dropped_lines()); input()"
    with process_of(
        relayed(program), stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=writer
    ) as process:
        assert int(process.stdout.readline()) > lines / 2
        writer.close()
        written = []
        while not (line := reader.readline()).startswith(b"lines of output dropped"):
            assert line
            written += map(int, line.split())
        process.communicate(b"\n", timeout=60)
    rest = (line + reader.read()).splitlines()
    written += [int(line) for line in rest if line.isdigit()]
    dropped = sum(int(line.split()[-1]) for line in rest if not line.isdigit())
    assert (len(written) + dropped, written[-1], written) == (lines, lines - 1, sorted(written))
    assert 100 * len(written) < 2.1 * BACKLOG_BYTES


def test_a_last_traceback_is_written_after_all_that_came_before():
    done = subprocess.run(
        relayed("print('first', flush=True); raise KeyError('last')"),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    first, *_, last = done.stdout.splitlines()
    assert (done.returncode, first, last) == (1, b"first", b"KeyError: 'last'")


def test_lines_for_a_reader_that_is_gone_are_counted(full_pipe):
    reader, writer = full_pipe
    reader.close()
    program = "os.write(2, b'a\\nb\\n')\nwhile relay.dropped_lines() != 2: os.sched_yield()"
    assert subprocess.run(relayed(program), stderr=writer, timeout=60).returncode == 0


def test_a_closed_standard_error_loses_no_result():
    done = subprocess.run(
        relayed("os.write(2, b'log'); print('result')"),
        stdout=subprocess.PIPE,
        preexec_fn=lambda: os.close(2),
    )
    assert (done.returncode, done.stdout) == (0, b"result\n")
