"""What an operator relies on. Once started, each check finds two links asleep and leaves them so.

A check's docstring is its line in the report.
"""

import os
import re
import signal
from contextlib import suppress

from building import TrialError
from network import Network, expect, fetch, status, wait_for
from services import Container, Unit

Service = Unit | Container


def starts(service: Service, network: Network) -> None:
    """It starts without privileges, plans, becomes ready, and puts links to sleep"""
    service.start()
    wait_for("/-/ready", lambda: fetch("/-/ready"))
    network.wait_for_sleepers(2)
    process = dict(re.findall(r"(\w+):\t(\w+)", service.daemon_status()))
    expect("whether it runs as root", process["Uid"] == "0", False)
    expect("its capabilities", int(process["CapBnd"], 16), 0)
    expect("what it complained of", re.findall(r".*(?:ERROR|Traceback|Warning).*", service.log()), [])


def reloads(service: Service, network: Network) -> None:
    """A reload applies an edit, and a bad edit changes nothing"""
    daemon = service.pid()
    network.configure(0.25)
    service.reload()
    network.wait_for_sleepers(3)
    before = network.changes()
    network.configure("nonsense")
    service.signal("HUP")
    wait_for("the edit to be refused", lambda: status().get("reload_error"))
    expect("the changes", network.changes(), before)
    network.configure(0.5)
    service.reload()
    network.wait_for_sleepers(2)
    expect("the daemon's process", service.pid(), daemon)


def fails_a_bad_reload(unit: Unit, network: Network) -> None:
    """On a bad edit systemctl reload fails, and the daemon goes on"""
    daemon, before = unit.pid(), network.changes()
    network.configure("nonsense")
    with suppress(TrialError):
        unit.reload()
    expect("the reload's result", unit.show("ReloadResult"), "exit-code")
    network.configure(0.5)
    unit.reload()
    expect("the daemon and its changes", (unit.pid(), network.changes()), (daemon, before))


def outlives_its_solver(service: Service, network: Network) -> None:
    """When memory runs out the solver is killed, though the daemon is larger, and the daemon goes on"""
    daemon = service.pid()
    own_bytes = 1024 * int(re.findall(r"RssAnon:\s*(\d+)", service.daemon_status())[0])
    service.limit_memory(own_bytes * 3 // 2)
    network.configure(0.75)
    service.signal("HUP")
    wait_for(
        "a process to be killed",
        lambda: "the solver's process ended" in service.log() or not fetch("/-/healthy"),
    )
    expect("whether the daemon answers", bool(fetch("/-/healthy")), True)
    service.limit_memory(None)
    # By the daemon's own retry.
    network.wait_for_sleepers(1)
    network.configure(0.5)
    service.reload()
    network.wait_for_sleepers(2)
    expect("the daemon's process", service.pid(), daemon)


def wakes_after_a_crash(unit: Unit, network: Network) -> None:
    """After kill -9 the links wake, and a new daemon puts them back to sleep"""
    with network.waking_all():
        unit.signal("KILL")
    network.wait_for_sleepers(2)


def wakes_after_a_stall(unit: Unit, network: Network) -> None:
    """The watchdog ends a daemon that has stalled, and the links wake"""
    expect("whether it ended a healthy daemon", "Watchdog timeout" in unit.log(), False)
    with network.waking_all():
        unit.signal("STOP")
    expect("whether the watchdog did it", "Watchdog timeout" in unit.log(), True)
    network.wait_for_sleepers(2)


def wakes_under_a_bad_config(unit: Unit, network: Network) -> None:
    """The links wake after kill -9 even if the config is broken, and the unit then stops trying"""
    network.configure("nonsense")
    with network.waking_all():
        unit.signal("KILL")
    wait_for("the unit to fail", lambda: unit.show("ActiveState") == "failed")
    expect("the exit status", unit.show("ExecMainStatus"), "2")
    network.configure(0.5)
    unit.start()
    network.wait_for_sleepers(2)


def takes_over_after_a_crash(container: Container, network: Network) -> None:
    """After kill -9 the container restarts, and takes over its sleeping links without a switch"""
    before, started = network.changes(), container.show("State.StartedAt")
    os.kill(int(container.pid()), signal.SIGKILL)
    wait_for("a restart", lambda: container.show("State.StartedAt") != started and fetch("/-/ready"))
    network.wait_for_sleepers(2)
    expect("the changes", network.changes(), before)


def wakes_by_hand(service: Service, network: Network) -> None:
    """With the daemon gone, wake-all wakes the links, and they stay awake until resume"""
    service.halt()
    with network.waking_all():
        service.mmcfs("wake-all")
    before = network.changes()
    service.start()
    wait_for("/-/ready", lambda: fetch("/-/ready"))
    expect("the mode and the changes", (status()["mode"], network.changes()), ("wake-all", before))
    service.mmcfs("resume")
    network.wait_for_sleepers(2)


def stops(service: Service, network: Network) -> None:
    """A stop wakes the links before it returns, and exits with 0"""
    expect("the exit status", service.stop(), 0)
    expect("the links' states", set(dict(network.changes()).values()), {"awake"})


OF_THE_UNIT = (
    starts,
    reloads,
    fails_a_bad_reload,
    outlives_its_solver,
    wakes_after_a_crash,
    wakes_after_a_stall,
    wakes_under_a_bad_config,
    wakes_by_hand,
    stops,
)
OF_THE_IMAGE = (starts, reloads, outlives_its_solver, takes_over_after_a_crash, wakes_by_hand, stops)
