"""The real daemon on six FRR routers, on tuned timers and on default ones."""

import re
import shlex
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
from lab import ALL_DAY, write_config
from routers import CABLES, Routers, wait_for, why_not
from support.daemons import eventually, running
from support.lab_pings import Pings
from support.project import ROOT, need
from support.servers import started

pytestmark = [pytest.mark.real, pytest.mark.xdist_group("lab of six")]

PAIRS = (("r1", "r2"), ("r1", "r4"), ("r3", "r4"), ("r5", "r6"), ("r2", "r5"))


def night_on_default_timers(igp, folder):
    """FRR and mmcfs as they come. The wake follows at once, while zebra would still keep its old groups."""
    with Routers(igp, tuned=False) as routers:
        before = routers.running_configs(), routers.kernel_state()
        assert not re.search("timers|interval|nexthop-group", str(before[0]))
        # So that a bundle's first member sleeps too, which isisd is apt to mix up with the second.
        planning = {"routing": "ecmp", "redundant": True, "keep_awake": ["r1r2b"]}
        config = write_config(routers, folder, planning=planning)
        assert not re.search("switching|guard|interval", config.read_text())
        with Pings(routers, PAIRS) as pings, running(config) as daemon:
            wait_for(lambda: len(daemon.status()["asleep"]) == 3, "three links sleep", seconds=400)
            assert routers.shut_interfaces() == both_ends(daemon.status()["asleep"])
            daemon.process.terminate()
            assert daemon.process.wait(400) == 0, daemon.log
            eventually(lambda: (routers.running_configs(), routers.kernel_state()) == before)
        return pings, daemon.log


@pytest.fixture(scope="module", autouse=True)
def default_nights(request, tmp_path_factory):
    """They mostly wait, so they run beside the other tests."""
    need(why_not())
    wanted = (
        item
        for item in request.session.items
        if getattr(item, "originalname", "") == "test_a_night_on_default_timers"
    )
    with ThreadPoolExecutor() as pool:
        yield {
            igp: pool.submit(night_on_default_timers, igp, tmp_path_factory.mktemp(igp))
            for igp in (item.callspec.params["igp"] for item in wanted)
        }


@pytest.fixture(scope="module")
def network():
    with Routers() as routers:
        yield routers, routers.running_configs()


@pytest.fixture
def routers(network):
    """Whatever a test does, it must leave every router as it was first configured."""
    routers, original = network
    eventually(routers.converged)
    yield routers
    assert (routers.running_configs(), routers.shut_interfaces()) == (original, set())


def both_ends(links):
    return {
        (end, cable.interface)
        for cable in CABLES
        if cable.id in links
        for end in (cable.source, cable.target)
    }


def asleep(daemon):
    """One member of each bundle."""
    return eventually(lambda: len(links := daemon.status()["asleep"]) == 3 and links)


def stop(daemon):
    daemon.process.terminate()
    assert daemon.process.wait(90) == 0, daemon.log


def test_a_window_opens_and_closes_under_continuous_pings(routers, tmp_path):
    config, before = write_config(routers, tmp_path, schedule=[]), routers.kernel_state()
    with Pings(routers, PAIRS) as pings, running(config) as daemon:
        assert (daemon.wait_until_ready().status()["unknown"], routers.shut_interfaces()) == ([], set())
        write_config(routers, tmp_path)
        sleepers = asleep(daemon)
        assert routers.shut_interfaces() == both_ends(sleepers)
        # An exception ends the window to the second.
        end = datetime.now(UTC) + timedelta(seconds=19)
        write_config(routers, tmp_path, exceptions=[{"from": end.isoformat(), "to": "2999-01-01"}])
        eventually(lambda: re.search("woke .*: exception .* begins at", daemon.log))
        eventually(lambda: daemon.metrics()["mmcfs_links_by_state awake"] == len(CABLES))
        stop(daemon)
    assert (pings.sent > 500, pings.lost) == (True, 0)
    eventually(lambda: routers.kernel_state() == before)


def test_one_region_sleeps_with_only_its_own_routers_configured(routers, tmp_path, mmcfs):
    driver = routers.driver()
    driver["devices"] = {name: driver["devices"][name] for name in ("r1", "r2")}
    planning = {"routing": "ecmp", "redundant": True, "may_sleep": ["r[12]"]}
    config = write_config(routers, tmp_path, driver=driver, planning=planning)
    checked = mmcfs("check", "--live", config)
    assert (checked.status, "the driver does not read r3, r4, r5 and 1 more" in checked.said) == (0, True)
    with Pings(routers, PAIRS) as pings, running(config) as daemon:
        (sleeper,) = eventually(lambda: daemon.status()["asleep"])
        assert (sleeper[:4], routers.shut_interfaces()) == ("r1r2", both_ends([sleeper]))
        stop(daemon)
    assert pings.lost == 0


def test_the_count_of_lost_pings_sees_an_outage(routers):
    with Pings(routers, PAIRS[:1]) as pings:
        routers.ip("r2", "route", "add", "blackhole", routers.address("r1"))
        for _ in range(3):
            assert not routers.reaches("r1", "r2")
        routers.ip("r2", "route", "delete", "blackhole", routers.address("r1"))
    assert (0 < pings.lost < pings.sent, pings.looped) == (True, 0)


@pytest.mark.parametrize("pair", [("r1", "r4"), ("r4", "r1")], ids=["requests", "replies"])
def test_the_count_of_lost_pings_tells_a_loop_from_an_outage(routers, pair):
    """The loop of a drain of the chord, held still: r1 has turned to r2, which still goes by r1."""
    # In the main table, zebra would give up its own route to this one, and leave a gap with none afterwards.
    detour = routers.address("r4"), "via", "198.51.100.2", "table", "7"
    routers.ip("r1", "route", "add", *detour)
    with Pings(routers, [pair]) as pings:
        before = routers.packets_out_of_hops()
        routers.ip("r1", "rule", "add", "table", "7")
        eventually(lambda: routers.packets_out_of_hops() > before)
        routers.ip("r1", "rule", "delete", "table", "7")
    routers.ip("r1", "route", "delete", *detour)
    assert 0 < pings.lost == pings.looped


def test_cutting_an_awake_link_wakes_the_sleepers_and_reachability_returns(routers, tmp_path):
    # Without redundancy, and with r2 hanging on one member, the cut takes r2 off the network.
    routers.ip("r2", "link", "set", "r2r3", "down")
    # At this alpha one member can carry what was promised to all three of r2's links.
    keys = {"planning": {}, "schedule": [ALL_DAY | {"alpha": 0.2}]}
    config = write_config(routers, tmp_path, **keys, guard={"hold_down": 0})
    with running(config) as daemon:
        sleepers = eventually(lambda: {"r1r2a", "r1r2b"} & set(links := daemon.status()["asleep"]) and links)
        (lifeline,) = {"r1r2a", "r1r2b"} - set(sleepers)
        write_config(routers, tmp_path, **keys, guard={"hold_down": "1h"})
        eventually(lambda: "reloaded" in daemon.log and routers.reaches("r2", "r4"))
        routers.ip("r1", "link", "set", lifeline, "down")
        assert not routers.reaches("r2", "r4")
        eventually(lambda: routers.reaches("r2", "r4"))
        eventually(lambda: daemon.metrics()["mmcfs_links_by_state awake"] == len(CABLES) - 2)
        assert (daemon.status()["down"], daemon.metrics()["mmcfs_guard_trips_total failure"]) == (
            sorted([lifeline, "r2r3"]),
            1,
        )
        stop(daemon)
    assert routers.shut_interfaces() == {("r1", lifeline), ("r2", "r2r3")}
    routers.ip("r1", "link", "set", lifeline, "up")
    routers.ip("r2", "link", "set", "r2r3", "up")


def test_a_kill_in_mid_drain_is_made_good_by_a_restart_and_another_by_wake_all(routers, tmp_path, mmcfs):
    config = write_config(routers, tmp_path, driver=routers.driver() | {"timeout": 4})
    with running(config):
        eventually(lambda: "cost 65535" in str(routers.running_configs()))
    assert routers.shut_interfaces() == set()
    with running(config) as daemon:
        assert routers.shut_interfaces() <= both_ends(sleepers := asleep(daemon)) == routers.shut_interfaces()
        assert sum(text.count("cost 65535") for text in routers.running_configs().values()) == 2 * len(
            sleepers
        )
    # With another drain metric, the drained links would not be known for drained.
    write_config(routers, tmp_path, driver=routers.driver() | {"drain_metric": 60000})
    assert "still has 3 links asleep" in mmcfs("run", config).err
    (tmp_path / "links.yaml").unlink()
    assert mmcfs("wake-all", config).status == 0


def test_one_command_starts_the_lab_and_ctrl_c_removes_it(tmp_path):
    log = tmp_path / "lab.log"
    command = [sys.executable, ROOT / "deploy" / "lab" / "lab.py", "--igp", "isis"]
    with started(
        command, log, lambda: re.search("INFO put .*r1r2", log.read_text()), ending=signal.SIGINT
    ) as lab:
        status, view = (shlex.split(line) for line in re.findall(r"(?m)^  [^#].*", log.read_text())[:2])
        assert "of 10 links asleep" in subprocess.check_output(status, text=True)
        assert re.search(r"r1r2[ab] +down", subprocess.check_output(view, text=True))
    assert lab.returncode == 0, log.read_text()
    (namespace,) = set(re.findall(r"mmcfs-\w+-r2", log.read_text()))
    assert namespace not in subprocess.check_output(["ip", "netns"], text=True)


@pytest.mark.parametrize("igp", ["ospf", "isis"])
def test_a_night_on_default_timers(default_nights, igp):
    pings, log = default_nights[igp].result()
    assert (pings.sent > 1000, pings.lost) == (True, 0), log
    assert not re.search("WARNING (?!there is no telemetry)|ERROR", log), log


def test_a_failure_wakes_only_what_it_must_and_its_repair_is_safe_and_not_trusted_at_once(routers, tmp_path):
    """One member of a bundle is cut while its twin sleeps."""
    guard = {"wake": "needed", "hold_down": "20s"}
    planning = {"routing": "ecmp", "redundant": True, "keep_awake": ["r1r4"]}
    with running(write_config(routers, tmp_path, guard=guard, planning=planning)) as daemon:
        sleepers = set(asleep(daemon))
        (twin,) = (link for link in sleepers if link.startswith("r3r4"))
        (cut,) = {"r3r4a", "r3r4b"} - {twin}
        routers.ip("r3", "link", "set", cut, "down")
        try:
            eventually(lambda: re.search(f"woke .*{cut} went down.*{twin}", daemon.log))
            eventually(lambda: all(routers.reaches(*pair) for pair in PAIRS))
            left = set(eventually(lambda: not (status := daemon.status())["waking"] and status)["asleep"])
            assert set() < left <= sleepers - {twin}
            assert routers.shut_interfaces() - both_ends({cut}) == both_ends(left)
        finally:
            routers.ip("r3", "link", "set", cut, "up")
        eventually(lambda: daemon.status()["not_counted_on"] == [cut])
        with Pings(routers, PAIRS) as pings:
            assert twin not in daemon.status()["asleep"]
            wait_for(lambda: set(daemon.status()["asleep"]) == sleepers, "the plan sleeps again", seconds=120)
        assert (pings.sent > 500, pings.lost) == (True, 0)
        assert not any(link in line for line in re.findall("waking .*", daemon.log) for link in left)
        stop(daemon)
