"""What the routes and metrics say, and what no client can do to the daemon."""

import asyncio
import gzip
import socket
from contextlib import ExitStack, suppress
from importlib.metadata import version
from pathlib import Path

import pytest
from prometheus_client import generate_latest
from support.bench import Bench
from support.daemons import (
    authorized,
    fetch,
    samples,
)
from support.project import RING

from mmcfs_daemon import verify
from mmcfs_daemon.service.daemon import OVERDUE_SECONDS, Daemon
from mmcfs_daemon.service.http import routes
from mmcfs_daemon.service.http.metrics import metrics_registry
from mmcfs_daemon.service.process import MOST_CONNECTIONS, listening
from mmcfs_daemon.service.setup import load_setup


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


def test_slow_clients_and_large_bodies_block_nothing(daemon):
    with ExitStack() as stack:
        slow = [stack.enter_context(daemon.connect()) for _ in range(MOST_CONNECTIONS + 20)]
        for client in slow:
            with suppress(ConnectionError):  # The oldest may be closed already.
                client.sendall(b"GET /metrics HTTP/1.1\r\nHo")
        assert daemon.metrics()["mmcfs_links"] == 4
        with suppress(ConnectionResetError):
            assert slow[0].recv(1) == b""
    assert daemon.fetch("/api/v1/pause", "POST", authorized(), b"x" * 10_000)[0] == 413
    assert daemon.status()["mode"] == "running"


def test_no_malformed_request_gives_a_500_a_traceback_or_a_change(daemon):
    def status_of(line, headers="", body=b""):
        with daemon.connect() as client:
            client.sendall(f"{line} HTTP/1.1\r\nHost: h\r\n{headers}\r\n".encode("latin-1") + body)
            return int(client.recv(100).split()[1])

    pause, token = "POST /api/v1/pause", f"Authorization: {authorized()['Authorization']}\r\n"
    for encoding in ("gzip", "deflate", "br", "zstd", "nonsense"):
        for body in (b"not packed", gzip.compress(b"x" * 99)[:-9], gzip.compress(bytes(10**6))):
            headers = f"Content-Encoding: {encoding}\r\nContent-Length: {len(body)}\r\n"
            assert status_of(pause, token + headers, body) == 415
            assert status_of(pause, headers, body) == 401
            assert status_of("GET /metrics", headers, body) == 200
    assert status_of(pause, token + "Transfer-Encoding: chunked\r\n", b"zz\r\n") == 400
    assert status_of(pause, token + "Content-Length: -1\r\n") == 400
    assert status_of(pause, "Authorization: Bearer \xff\r\n") == 401
    for accept in ("version=x", "version=1.x", "version", "version=1.0.0;escaping", "\xff"):
        for kind in ("application/openmetrics-text", "text/plain"):
            assert status_of("GET /metrics", f"Accept: {kind};{accept}\r\n") == 200
    assert status_of("GET /api/v1/plan?window=%ff%00") == 404
    assert status_of("POST /api/v1/forget?link=%ed%a0%80", token) == 404
    with daemon.connect() as client:
        client.sendall(f"{pause} HTTP/1.1\r\nHost: h\r\n{token}Content-Length: 9\r\n\r\ncut".encode())
        client.shutdown(socket.SHUT_WR)
        assert b" 200 " not in client.recv(100)
    assert daemon.status()["mode"] == "running"
    daemon.process.terminate()
    assert (daemon.process.wait(60), "Traceback" in daemon.log) == (0, False)


def test_control_runs_between_any_two_reports_however_many_are_asked_for(config, monkeypatch):
    events = []

    def report(_):
        events.append("report")
        return {}

    async def control():
        while True:
            events.append("control")
            await asyncio.sleep(0)

    async def crowd():
        Path("state").mkdir()
        async with listening(Daemon(load_setup(config), {})) as address:
            clients = [await asyncio.open_connection(*address) for _ in range(20)]
            controlling = asyncio.create_task(control())
            for _, writer in clients:
                writer.write(b"GET /api/v1/status HTTP/1.0\r\n\r\n")
            for reader, writer in clients:
                assert b" 200 " in await reader.read()
                writer.close()
            controlling.cancel()

    monkeypatch.setattr(routes.Status, "as_json", report)
    asyncio.run(crowd())
    assert (events.count("report"), "report report" in " ".join(events)) == (20, False)
