"""The daemon's plans: stored, checked again, and solved in another process."""

import asyncio
import json
import os
import signal
from pathlib import Path
from types import SimpleNamespace

import networkx as nx
import pytest
from support.daemons import ALL_DAY, children_of, eventually, running, wait_until_stored_asleep

from mmcfs_daemon import Topology
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.planning import planner
from mmcfs_daemon.planning.auto import compiled as auto_compiled
from mmcfs_daemon.planning.ecmp import compiled as ecmp_compiled
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.plans.settings import Settings
from mmcfs_daemon.service import plan_keeper


@pytest.mark.slow
def test_a_restart_reuses_the_stored_plan_but_only_after_checking_it(config):
    def start(line):
        with running(config) as daemon:
            daemon.wait_for_line(line)
            eventually(lambda: daemon.fetch("/api/v1/plan")[0] == 200 and len(daemon.status()["asleep"]) == 1)
            wait_until_stored_asleep()
            return "solved" if "mmcfs_plan_solve_duration_seconds 0.4" in daemon.metrics() else "reused"

    assert start("planning for") == "solved"
    assert start("stored earlier and checked again") == "reused"
    (stored,) = Path("state/plans").iterdir()
    stored.write_text(json.dumps(json.loads(stored.read_text()) | {"asleep": ["ab", "bc", "cd"]}))
    assert start("the stored plan is unusable") == "solved"


def is_running(pid):
    try:
        return "State:\tZ" not in Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return False


@pytest.fixture
def solving(config, write):
    """A daemon in the middle of a solve that would outlast the test, and its solver's process id."""
    edges = nx.random_regular_graph(5, 40, seed=1).edges
    write("ring.csv", "source,target,capacity\n" + "".join(f"{one},{other},1G\n" for one, other in edges))
    with running(write(config, ALL_DAY + "planning: {method: exact}\n")) as daemon:
        yield daemon, eventually(lambda: children_of(daemon.process))[0]


@pytest.mark.parametrize(("ending", "status"), [(signal.SIGTERM, 0), (signal.SIGKILL, -signal.SIGKILL)])
def test_a_long_solve_blocks_nothing_and_ends_with_the_daemon(solving, ending, status):
    daemon, solver = solving
    assert daemon.metrics()["mmcfs_links_asleep"] == 0
    eventually(lambda: daemon.fetch("/-/ready") == (503, "window always has no plan yet\n"))
    assert [daemon.fetch(route)[0] for route in ("/-/healthy", "/api/v1/plan")] == [200, 503]
    daemon.process.send_signal(ending)
    assert daemon.process.wait(60) == status
    eventually(lambda: not is_running(solver))


def test_a_solver_that_dies_leaves_the_links_awake(solving):
    daemon, solver = solving
    os.kill(solver, signal.SIGKILL)
    daemon.wait_for_line("no plan for alpha 0.4, so its links stay awake")
    assert (daemon.status()["asleep"], daemon.fetch("/-/healthy")[0]) == ([], 200)


def test_a_solver_that_overruns_its_limit_is_ended(monkeypatch):
    monkeypatch.setattr(plan_keeper, "_GRACE_SECONDS", -599.5)
    network = Topology.from_networkx(nx.random_regular_graph(5, 40, seed=1), default_capacity=1)
    with pytest.raises(TimeoutError, match=r"ended after 0\.5 s"):
        asyncio.run(
            plan_keeper.solve_apart(
                Request(network, Promise(Envelope(0.4)), Settings(method="exact", time_limit=600))
            )
        )


@pytest.mark.parametrize(("routing", "kernel"), [("best", auto_compiled), ("ecmp", ecmp_compiled)])
def test_the_search_is_compiled_before_a_time_limit_starts(monkeypatch, routing, kernel):
    events = []
    monkeypatch.setattr(plan_keeper, "lower_priority", lambda _: None)
    monkeypatch.setattr(kernel, "compiled_kernel", lambda deadline, _: events.append(deadline.limited))
    monkeypatch.setattr(planner, "make_plan", lambda *_: "plan")
    network = Topology.from_networkx(nx.complete_graph(6), default_capacity=1)
    request = Request(network, Promise(Envelope(0.4), routing), Settings(time_limit=5))
    plan_keeper._plan_in_child(SimpleNamespace(send=events.append), request)
    assert events == [False, "compiled", "plan"]
