"""A rollout in one region: only its routers are contacted, and the rest is said to go unseen."""

from dataclasses import replace

import pytest
from support.bench import NIGHT, TELEMETRY, Bench
from support.daemons import eventually, running
from support.openconfig.leaves import at
from support.openconfig.rigs import link_at, strict, write_config
from support.openconfig.routers import PORT

from mmcfs_daemon.config.loader import load_config

OUTSIDE = (
    replace(link_at("eth3"), target="far1"),
    *(replace(link_at(port), source="far1", target="far2") for port in ("xe1", "xe2")),
)
REGION = {"planning": {"may_sleep": ["r?"]}}
UNSEEN = (
    "the driver does not read far1, far2, where no link may sleep, so their metrics, cabling and other "
    "adjacencies go unchecked, and only telemetry.status_query shows a failure of 2 links"
)


@pytest.fixture
def rig(tmp_path):
    with strict(tmp_path, "gnmi", ("eth1", "eth2", "eth3")) as routers:
        yield replace(routers, links=[*routers.links[:2], *OUTSIDE])


def test_only_the_regions_devices_are_needed_and_check_says_what_goes_unchecked(mmcfs, rig):
    assert "does not read" not in mmcfs("check", write_config(rig)).said
    outcome = mmcfs("check", "--live", write_config(rig, **REGION))
    assert UNSEEN in outcome.said
    assert (outcome.status, "OK: every link at the region's routers can be seen" in outcome.said) == (0, True)


def test_a_link_that_may_sleep_needs_both_its_devices(rig):
    assert load_config(write_config(rig, planning={"may_sleep": ["r?", "eth3"]})).rules.unmanaged == {"far2"}


def test_a_device_outside_that_is_configured_is_read(rig):
    devices = rig.options["devices"] | {"far1": rig.options["devices"]["r2"]}
    rules = load_config(
        write_config(replace(rig, options=rig.options | {"devices": devices}), **REGION)
    ).rules
    assert (rules.unmanaged, len(rules.links_to_read)) == ({"far2"}, 5)


@pytest.mark.slow
def test_the_daemon_sleeps_there_and_sees_a_link_out_of_the_region_fail(rig):
    with running(write_config(rig, **REGION)) as daemon:
        eventually(lambda: len(daemon.status()["asleep"]) == 1)
        assert daemon.status()["asleep"] == sorted(rig.shut())
        rig.counterpart.routers["r2"].config[at(f"{PORT}/config/enabled", "eth3")] = False
        eventually(lambda: daemon.status()["down"] == ["eth3"] and not daemon.status()["asleep"])


def test_telemetry_shows_a_failure_that_the_driver_cannot_see(tmp_path, monkeypatch):
    monkeypatch.setattr("mmcfs_daemon.config.loader._unmanaged", lambda *_: frozenset("cd"))
    with Bench(tmp_path, NIGHT + TELEMETRY + "planning: {may_sleep: [a, b]}\n") as bench:
        assert len(bench.start().until("23:02").shut()) == 1
        assert "cd" not in bench.daemon.board.readable
        bench.reported_down = {"cd"}
        assert (bench.wait(20).status()["down"], bench.shut()) == (["cd"], [])
        bench.reported_down = set()
        assert bench.wait(20).status()["down"] == []
