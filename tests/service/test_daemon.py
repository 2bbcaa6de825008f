import asyncio
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from importlib.metadata import version
from pathlib import Path
from urllib.parse import urlsplit

import networkx as nx
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from prometheus_client import generate_latest
from support.bench import Bench
from support.daemons import ALL_DAY, children_of, eventually, fetch, running, samples
from support.project import RING, STORED

from mmcfs_daemon import Topology, read_topology, verify
from mmcfs_daemon.planning.request import Request
from mmcfs_daemon.planning.settings import Settings
from mmcfs_daemon.service import plans
from mmcfs_daemon.service.daemon import OVERDUE_SECONDS, Daemon
from mmcfs_daemon.service.http.metrics import metrics_registry
from mmcfs_daemon.service.process import MOST_CONNECTIONS, listening
from mmcfs_daemon.service.setup import load_setup
from mmcfs_daemon.service.storage.state_dir import WAKING, locked


@pytest.fixture
def config(ring, write, monkeypatch):
    monkeypatch.delenv("MMCFS_TOKEN", raising=False)
    return write("c.yaml", ALL_DAY)


@pytest.fixture
def daemon(config):
    with running(config) as started:
        yield started.wait_until_ready()


def connect(daemon):
    return socket.create_connection(("127.0.0.1", urlsplit(daemon.url).port), 30)


def reload(daemon):
    def count():
        return daemon.log.count("reloaded") + daemon.log.count("kept the running config")

    before = count()
    daemon.process.send_signal(signal.SIGHUP)
    eventually(lambda: count() > before)


def test_metrics_status_and_plan_tell_one_story(daemon, write):
    (sleeper,) = daemon.status()["asleep"]
    expected = {
        "mmcfs_links": 4,
        "mmcfs_links_asleep": 1,
        "mmcfs_alpha": 0.4,
        "mmcfs_retention_ratio": 0.5,
        "mmcfs_headroom_ratio": 0.2,
        "mmcfs_traffic_headroom_ratio": None,
        "mmcfs_config_last_reload_successful": 1,
        "mmcfs_single_points_of_failure": 3,
        "mmcfs_power_saved_watts": pytest.approx(0.38),
        "mmcfs_plan_optimality_gap_ratio 0.4": 0,
        "mmcfs_transitions_total asleep": 1,
        "mmcfs_guard_trips_total surge": 0,
        f"mmcfs_build_info {version('mmcfs')}": 1,
        **{f"mmcfs_link_asleep {link}": link == sleeper for link in ("ab", "bc", "cd", "da")},
        **{f"mmcfs_link_state {link}": 2 * (link == sleeper) for link in ("ab", "bc", "cd", "da")},
    }
    metrics = daemon.metrics()
    assert {name: metrics.get(name) for name in expected} == expected
    assert metrics["mmcfs_plan_solve_duration_seconds 0.4"] > 0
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
    eventually(lambda: (daemon.status()["alpha"], daemon.status()["asleep"]) == (0.9, []))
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

    assert (post("anything")[0], post(Path("state/token").read_text().strip())[0]) == (401, 200)
    assert Path("state/token").stat().st_mode & 0o077 == 0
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
    with connect(daemon) as client:
        client.sendall(b"POST /-/reload HTTP/1.1\r\nAuthorization : Bearer s3cret\r\n\r\n")
        assert b" 400 " in client.recv(100)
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
    request = Request(read_topology(STORED / "links.csv"), 0.5, Settings())
    assert request.digest() == "aa12e49247a31a7d88254d3b375c9d36"


def test_a_state_folder_that_cannot_be_made_is_refused(mmcfs, config, write):
    write("state", "a file in the way")
    assert mmcfs("run", config).refusal.startswith("state: cannot keep the state here: a file is in the way")


def test_a_second_daemon_on_the_same_state_is_refused(daemon, mmcfs, config):
    assert f"another mmcfs, process {daemon.process.pid}, is using" in mmcfs("run", config).refusal
    assert "process" in mmcfs("wake-all", config, "--after-stop").refusal
    assert len(mmcfs("status", config, "--json").json["asleep"]) == 1


def test_the_operators_commands_work_even_with_a_broken_config(daemon, mmcfs, config, write):
    assert mmcfs("status", config).out.startswith("1 of 4 links asleep: window always is open")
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


@pytest.mark.parametrize(("flags", "mode"), [([], "wake-all"), (["--after-stop"], "running")])
def test_wake_all_works_when_the_daemon_is_dead(config, mmcfs, flags, mode):
    assert "no state in state" in mmcfs("wake-all", config).err
    with running(config) as daemon:
        eventually(
            lambda: (
                '"asleep": true' in Path("state/state.copy.json").read_text()
                if daemon.status()["asleep"]
                else None
            )
        )
    assert mmcfs("status", config).err == "mmcfs: no daemon is running on state\n"
    outcome = mmcfs("wake-all", config, *flags)
    assert (outcome.status, "woke 1 link: wake-all was run" in outcome.err) == (0, True)
    with running(config) as daemon:
        assert daemon.wait_until_ready().status()["mode"] == mode


def test_wake_all_does_not_claim_success_without_a_sound_state(config, mmcfs, write):
    Path("state").mkdir()
    write("state/state.json", "{")
    outcome = mmcfs("wake-all", config)
    assert (outcome.status, "must be woken by hand" in outcome.err) == (1, True)
    assert mmcfs("wake-all", config).status == 1


@pytest.mark.parametrize("alive", [True, False])
@pytest.mark.parametrize("fault", ["schedule: [\n", "driver: {timout: 1}\n", None])
def test_no_typo_in_the_config_closes_the_emergency_exit(config, mmcfs, write, alive, fault):
    keys = ALL_DAY + "state_dir: 'else where'  # a comment\nreload_on_change: false\n"
    with running(write(config, keys)) as daemon:
        daemon.wait_until_ready()
        if not alive:
            daemon.process.kill()
            daemon.process.wait()
        write(config, keys + fault if fault else "")
        outcome = mmcfs("wake-all", config if fault else "else where")
        assert (outcome.status, "woke 1 link" in outcome.err + daemon.log) == (0, True)


def test_the_access_file_of_the_first_format_is_still_read(mmcfs, write):
    Path("state").mkdir()
    for name in ("state", "access"):
        shutil.copy(STORED / f"{name}-format-1.json", f"state/{name}.json")
    outcome = mmcfs("wake-all", "state")
    assert (outcome.status, "waking 4 links" in outcome.err) == (0, True)


def test_a_second_wake_all_waits_for_the_first(config, mmcfs):
    with running(config) as daemon:
        daemon.wait_until_ready()
    with ExitStack() as first:
        first.enter_context(locked(Path("state"))).publish(WAKING)
        threading.Timer(1, first.close).start()
        outcome = mmcfs("wake-all", config)
    assert (outcome.status, "is waking its links; waiting for it" in outcome.err) == (0, True)


@pytest.mark.parametrize(
    ("keys", "header"),
    [("token_file: secret", "Bearer s3cret"), ("username: me, password_file: secret", "Basic bWU6czNjcmV0")],
)
def test_telemetry_is_asked_with_its_secret_and_counts_against_each_directions_capacity(write, keys, header):
    async def answer(request):
        assert request.headers["Authorization"] == header
        series = [
            {"metric": {"d": node, "i": "e"}, "value": [0, rate]}
            for node, rate in (("a", "5e9"), ("b", "6e8"))
        ]
        return web.json_response({"data": {"resultType": "vector", "result": series}})

    async def measure():
        (app := web.Application()).router.add_post("/prefix/api/v1/query", answer)
        async with TestServer(app, host="127.0.0.1") as server:
            query = (
                f"url: '{server.make_url('/prefix/')}', load_query: q, device_label: d, interface_label: i"
            )
            config = write("c.yaml", f"{ALL_DAY}telemetry: {{{query}, {keys}}}")
            return await load_setup(config).telemetry.measure()

    write("secret", "s3cret\n")
    write(
        "ring.csv",
        "source,target,capacity,reverse_capacity,source_interface,target_interface\na,b,10G,1G,e,e\n",
    )
    assert asyncio.run(measure()).utilization == {"a-b": 0.6}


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
        ("waking", sleepers, stopping),
        ("awake", sleepers, stopping),
    ]


def test_slow_clients_and_large_bodies_block_nothing(daemon):
    token = {"Authorization": f"Bearer {Path('state/token').read_text().strip()}"}
    with ExitStack() as stack:
        slow = [stack.enter_context(connect(daemon)) for _ in range(MOST_CONNECTIONS + 20)]
        for client in slow:
            client.sendall(b"GET /metrics HTTP/1.1\r\nHo")
        assert daemon.metrics()["mmcfs_links"] == 4
        with suppress(ConnectionResetError):
            assert slow[0].recv(1) == b""
    assert daemon.fetch("/api/v1/pause", "POST", token, b"x" * 10_000)[0] == 413
    assert daemon.status()["mode"] == "running"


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
        assert (process.communicate(timeout=60)[1].endswith("stopped\n"), process.returncode) == (True, 0)


def test_systemd_is_told_of_the_start_each_cycle_and_the_stop(config, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("notify")
        manager.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", "notify")
        with running(config) as daemon:
            assert [manager.recv(99) for _ in range(2)] == [b"READY=1", b"WATCHDOG=1"]
            manager.settimeout(0)
            daemon.wait_until_ready()
            with suppress(BlockingIOError):
                while manager.recv(99):
                    pass
            manager.settimeout(60)
            daemon.process.terminate()
            eventually(lambda: manager.recv(99) == b"STOPPING=1")


def test_a_port_in_use_is_bad_input(mmcfs, config, write):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        write(config, ALL_DAY.replace(":0\n", f":{taken.getsockname()[1]}\n"))
        assert mmcfs("run", config).refusal.endswith("address already in use")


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


def test_a_solver_that_overruns_its_limit_is_ended(monkeypatch):
    monkeypatch.setattr(plans, "_GRACE_SECONDS", -599.5)
    network = Topology.from_networkx(nx.random_regular_graph(5, 40, seed=1), default_capacity=1)
    with pytest.raises(TimeoutError, match=r"ended after 0\.5 s"):
        asyncio.run(plans.solve_apart(Request(network, 0.4, Settings(method="exact", time_limit=600))))


def test_the_metrics_follow_the_clock_through_a_night_and_a_step_back(tmp_path):
    windows = "schedule: [{from: 21:00, to: 23:00, alpha: 0.9}, {from: 23:00, to: 06:00, alpha: 0.5}]\n"
    with Bench(tmp_path, windows + "switching: {optics_off: true}\n", links=RING) as bench:

        def visit(clock, *names, seconds=2):
            bench.set_clock(clock).wait(seconds)
            metrics = samples(generate_latest(metrics_registry(bench.daemon)).decode())
            return [metrics[f"mmcfs_{name}"] for name in names]

        bench.start()
        names = ("alpha", "links_asleep", "retention_ratio", "headroom_ratio")
        awake, late, night = [1, 0, 1, 0], [0.9, 0, 1, 0.1], [0.5, 1, 0.5, 0]
        assert [visit(f"{hour:02}:00", *names) for hour in (12, 22, 23, 5, 6)] == [
            awake,
            late,
            night,
            night,
            awake,
        ]
        names = ("energy_saved_joules_total", "next_transition_timestamp_seconds")
        (before, _), (after, change) = (visit("01:00", *names, seconds=100) for _ in range(2))
        # Two 10G ports of 0.19 W, and their optics of 1 W.
        assert after - before == pytest.approx(238, abs=3)
        assert change == bench.now.replace(hour=6, minute=0, second=0, microsecond=0).timestamp()


def test_liveness_fails_when_the_loop_is_overdue(config, monkeypatch):
    async def probe():
        Path("state").mkdir()
        async with listening(Daemon(load_setup(config), {})) as address:
            fresh = await asyncio.to_thread(fetch, f"http://{address}/-/healthy")
            later = asyncio.get_running_loop().time() + OVERDUE_SECONDS
            monkeypatch.setattr(asyncio.get_running_loop(), "time", lambda: later)
            return fresh[0], (await asyncio.to_thread(fetch, f"http://{address}/-/healthy"))[0]

    assert asyncio.run(probe()) == (200, 503)
