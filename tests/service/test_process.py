"""The daemon as a process: its start, its lock, signals and systemd."""

import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress

import pytest
from support.daemons import ALL_DAY, running


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGINT])
def test_stopping_wakes_every_link(daemon, ending):
    daemon.process.send_signal(ending)
    assert daemon.process.wait(60) == 0
    assert "woke 1 link: the daemon is stopping" in daemon.log


def test_a_state_folder_that_cannot_be_made_is_refused(mmcfs, config, write):
    write("state", "a file in the way")
    assert mmcfs("run", config).refusal.startswith("state: cannot keep the state here: a file is in the way")


def test_a_second_daemon_on_the_same_state_is_refused(daemon, mmcfs, config):
    assert f"another mmcfs, process {daemon.process.pid}, is using" in mmcfs("run", config).refusal
    assert "process" in mmcfs("wake-all", config, "--after-stop").refusal
    assert len(mmcfs("status", config, "--json").json["asleep"]) == 1


def test_a_port_in_use_is_bad_input(mmcfs, config, write):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        write(config, ALL_DAY.replace(":0\n", f":{taken.getsockname()[1]}\n"))
        assert mmcfs("run", config).refusal.endswith("address already in use")


@pytest.mark.parametrize("early", [signal.SIGHUP, signal.SIGTERM])
def test_a_signal_during_start_up_does_not_kill_the_daemon(config, write, early):
    # The signal is sent as the first heavy library is imported.
    hook = (
        f"lambda event, names: event == 'import' and names[0] == 'typer' and os.kill(os.getpid(), {early:d})"
    )
    program = f"import os, sys; sys.addaudithook({hook}); from mmcfs_daemon.cli import main; main()"
    with subprocess.Popen(
        [sys.executable, "-c", program, "run", config], stderr=subprocess.PIPE, text=True
    ) as process:
        assert "listening on" in process.stderr.readline()
        if early == signal.SIGHUP:
            process.terminate()
        assert (process.stderr.read().endswith("stopped\n"), process.wait(60)) == (True, 0)


def test_systemd_is_told_of_the_start_each_cycle_and_the_stop(config, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("notify")
        manager.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", "notify")
        with running(config) as daemon:
            assert [manager.recv(99) for _ in range(2)] == [b"READY=1", b"WATCHDOG=1"]
            daemon.process.terminate()
            # Without a pause, since a message that finds the socket full is dropped.
            assert b"STOPPING=1" in iter(lambda: manager.recv(99), None)


def test_a_service_manager_that_does_not_listen_blocks_nothing(config, monkeypatch):
    with ExitStack() as stack:
        manager = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        manager.bind("notify")
        filler = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        filler.setblocking(False)
        with suppress(BlockingIOError):
            while True:
                filler.sendto(b"x", "notify")
        monkeypatch.setenv("NOTIFY_SOCKET", "notify")
        daemon = stack.enter_context(running(config)).wait_until_ready()
        daemon.process.terminate()
        assert daemon.process.wait(60) == 0
