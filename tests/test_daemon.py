import asyncio
import json
import os
import signal
import socket
from datetime import UTC, datetime
from pathlib import Path

import networkx as nx
import pytest
from daemons import eventually, fetch, running, samples

from mmcfs_daemon import read_topology, verify
from mmcfs_daemon.config.loader import load_config
from mmcfs_daemon.drivers.dry_run import DryRunDriver
from mmcfs_daemon.planning.settings import Settings
from mmcfs_daemon.service.daemon import Daemon
from mmcfs_daemon.service.process import listening
from mmcfs_daemon.service.store import Request

ALL_DAY = """\
topology: ring.csv
listen: 127.0.0.1:0
schedule:
  - {name: always, from: "00:00", to: "00:00", alpha: 0.4}
"""


@pytest.fixture
def config(ring, write, monkeypatch):
    monkeypatch.delenv("MMCFS_TOKEN", raising=False)
    return write("c.yaml", ALL_DAY)


@pytest.fixture
def daemon(config):
    with running(config) as started:
        yield started.wait_until_ready()


def reload(daemon):
    def count():
        return daemon.log.count("reloaded") + daemon.log.count("kept the running config")

    before = count()
    daemon.process.send_signal(signal.SIGHUP)
    eventually(lambda: count() > before)


def test_metrics_status_and_plan_tell_one_story(daemon, write):
    (sleeper,) = daemon.status()["asleep"]
    assert {name: value for name, value in daemon.metrics().items() if name.startswith("mmcfs")} == {
        "mmcfs_links": 4,
        "mmcfs_links_asleep": 1,
        "mmcfs_alpha": 0.4,
        "mmcfs_retention_ratio": 0.5,
        "mmcfs_headroom_ratio": 0.2,
        "mmcfs_config_last_reload_successful": 1,
        **{f"mmcfs_link_asleep {link}": link == sleeper for link in ("ab", "bc", "cd", "da")},
    }
    verdict = verify("ring.csv", write("served.json", daemon.fetch("/api/v1/plan")[1]))
    assert (verdict.ok, verdict.asleep, verdict.checked_by) == (True, (sleeper,), "detours")
    assert daemon.fetch("/-/healthy") == (200, "healthy\n")
    assert daemon.fetch("/api/v1/plan?window=never")[0] == 404
    assert "GET /metrics" in daemon.fetch("/")[1]


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGINT])
def test_stopping_wakes_every_link(daemon, ending):
    daemon.process.send_signal(ending)
    assert daemon.process.wait(60) == 0
    assert "woke 1 link: the daemon is stopping" in daemon.log


def test_good_bad_good(daemon, write):
    first = daemon.status()["asleep"]
    for broken in (ALL_DAY.replace("0.4", "4"), "", ALL_DAY.replace(":0\n", ":1\n")):
        write("c.yaml", broken)
        reload(daemon)
        assert (daemon.metrics()["mmcfs_config_last_reload_successful"], daemon.status()["asleep"]) == (
            0,
            first,
        )
        assert daemon.status()["reload_error"].startswith("c.yaml:")
    write("c.yaml", ALL_DAY.replace("0.4", "0.9"))
    reload(daemon)
    assert (daemon.status()["alpha"], daemon.status()["asleep"]) == (0.9, [])
    assert daemon.metrics()["mmcfs_config_last_reload_successful"] == 1
    write("c.yaml", ALL_DAY)
    reload(daemon)
    eventually(lambda: daemon.status()["asleep"] == first)


def test_an_unrelated_edit_switches_nothing(daemon, write, ring):
    header, *rows = ring.read_text().splitlines()
    write(ring, "\n".join([header, *reversed(rows)]))
    write("c.yaml", ALL_DAY.replace("always", "renamed"))
    reload(daemon)
    assert (daemon.status()["window"], len(daemon.status()["asleep"])) == ("renamed", 1)
    assert "woke" not in daemon.log


def test_a_new_topology_is_planned_and_old_series_vanish(daemon, write, ring):
    write(ring, 'id,source,target,capacity\nbig,a,b,100G\n"odd ""one""\\",a,b,10G\n')
    reload(daemon)
    eventually(lambda: daemon.status()["asleep"] == ['odd "one"\\'])
    each = {name: value for name, value in daemon.metrics().items() if name.startswith("mmcfs_link_asleep")}
    assert each == {"mmcfs_link_asleep big": 0, 'mmcfs_link_asleep odd "one"\\': 1}


def test_reload_over_http_needs_the_token(daemon, write):
    def post(token=None):
        return daemon.fetch("/-/reload", "POST", {"Authorization": f"Bearer {token}"} if token else {})

    assert post("anything")[0] == 403
    write("token", "s3cret\n")
    write("c.yaml", ALL_DAY + "token_file: token\n")
    reload(daemon)
    assert [post()[0], post("wröng")[0], post("s3cret")[0], daemon.fetch("/-/reload")[0]] == [
        401,
        401,
        200,
        405,
    ]
    write("c.yaml", "schedule: [")
    assert post("s3cret")[0] == 500
    assert "s3cret" not in daemon.log + daemon.fetch("/api/v1/status")[1]


def test_a_restart_reuses_the_stored_plan_but_only_after_checking_it(config):
    def start():
        with running(config) as daemon:
            assert len(daemon.wait_until_ready().status()["asleep"]) == 1
            return daemon.log

    assert "planning for" in start()
    assert "planning for" not in start()
    (stored,) = Path("state/plans").iterdir()
    stored.write_text(json.dumps(json.loads(stored.read_text()) | {"asleep": ["ab", "bc", "cd"]}))
    assert "the stored plan is unusable" in start()


def test_stored_plans_keep_their_names_between_releases():
    request = Request(read_topology(Path(__file__).parent / "stored" / "links.csv"), 0.5, Settings())
    assert request.digest() == "aa12e49247a31a7d88254d3b375c9d36"


def test_a_state_folder_that_cannot_be_written_costs_only_a_warning(config, write):
    write("state", "a file in the way")
    with running(config) as daemon:
        assert len(daemon.wait_until_ready().status()["asleep"]) == 1
        assert "could not store the plan" in daemon.log


def test_a_port_in_use_is_bad_input(mmcfs, config, write):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        write(config, ALL_DAY.replace(":0\n", f":{taken.getsockname()[1]}\n"))
        assert mmcfs("run", config).refusal.endswith("address already in use")


def children_of(process):
    return [
        int(pid)
        for task in Path(f"/proc/{process.pid}/task").iterdir()
        for pid in (task / "children").read_text().split()
    ]


def is_running(pid):
    try:
        return "State:\tZ" not in Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return False


@pytest.fixture
def solving(config, write):
    """A daemon in the middle of a solve that would outlast the test, and its solver's process id."""
    if not Path(f"/proc/self/task/{os.getpid()}/children").exists():
        pytest.skip("needs Linux's list of a process's children")
    edges = nx.random_regular_graph(5, 40, seed=1).edges
    write("ring.csv", "source,target,capacity\n" + "".join(f"{one},{other},1G\n" for one, other in edges))
    with running(write(config, ALL_DAY + "planning: {method: exact}\n")) as daemon:
        yield daemon, eventually(lambda: children_of(daemon.process))[0]


@pytest.mark.parametrize(("ending", "status"), [(signal.SIGTERM, 0), (signal.SIGKILL, -signal.SIGKILL)])
def test_a_long_solve_blocks_nothing_and_ends_with_the_daemon(solving, ending, status):
    daemon, solver = solving
    assert daemon.metrics()["mmcfs_links_asleep"] == 0
    assert daemon.fetch("/-/ready") == (503, "window always has no plan yet\n")
    assert [daemon.fetch(route)[0] for route in ("/-/healthy", "/api/v1/plan")] == [200, 503]
    daemon.process.send_signal(ending)
    assert daemon.process.wait(60) == status
    eventually(lambda: not is_running(solver))


def test_a_solver_that_dies_leaves_the_links_awake(solving):
    daemon, solver = solving
    os.kill(solver, signal.SIGKILL)
    eventually(lambda: "no plan for alpha 0.4, so its links stay awake" in daemon.log)
    assert (daemon.status()["asleep"], daemon.fetch("/-/healthy")[0]) == ([], 200)


def test_the_daemon_follows_the_clock_through_a_night_and_a_step_back(config, write):
    windows = """\
  - {name: late, from: "21:00", to: "23:00", alpha: 0.9}
  - {name: night, from: "23:00", to: "06:00", alpha: 0.5}
"""
    write(config, ALL_DAY[: ALL_DAY.index("  - ")] + windows)
    clock = [datetime(2026, 1, 5, 12, tzinfo=UTC)]

    def visit(daemon, url, hour):
        clock[0] = clock[0].replace(hour=hour)
        eventually(lambda: len(daemon.plans) == 2 and daemon.status().now == clock[0])
        metrics = eventually(lambda: samples(fetch(f"{url}/metrics")[1]))
        return [
            metrics[f"mmcfs_{name}"]
            for name in ("alpha", "links_asleep", "retention_ratio", "headroom_ratio")
        ]

    async def day():
        daemon = Daemon(load_config(config), DryRunDriver(), wall_clock=lambda: clock[0])
        async with listening(daemon) as address:
            loop = asyncio.create_task(daemon.run())
            seen = [
                await asyncio.to_thread(visit, daemon, f"http://{address}", hour)
                for hour in (12, 22, 23, 5, 6)
            ]
            daemon.stop()
            await loop
        return seen

    awake, late, night = [1, 0, 1, 0], [0.9, 0, 1, 0.1], [0.5, 1, 0.5, 0]
    assert asyncio.run(day()) == [awake, late, night, night, awake]


def test_liveness_fails_when_the_loop_is_overdue(config):
    async def probe():
        seconds = [0]
        async with listening(
            Daemon(load_config(config), DryRunDriver(), monotonic=lambda: seconds[0])
        ) as address:
            fresh = await asyncio.to_thread(fetch, f"http://{address}/-/healthy")
            seconds[0] = 31
            return fresh[0], (await asyncio.to_thread(fetch, f"http://{address}/-/healthy"))[0]

    assert asyncio.run(probe()) == (200, 503)
