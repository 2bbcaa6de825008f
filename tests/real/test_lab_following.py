"""Real routers, counted by a real Prometheus, under traffic that rises and falls."""

import shutil
import time

import pytest
from follow import CABLES, MEMBER, Traffic, following_config, prometheus_of
from routers import Routers, wait_for, why_not
from support.daemons import running, wait_until_stored_asleep
from support.project import need

pytestmark = [pytest.mark.real, pytest.mark.xdist_group("following")]


def test_members_follow_the_load_without_a_loss_and_a_restart_switches_nothing(tmp_path):
    need(why_not() or (None if shutil.which("prometheus") else "needs prometheus"))

    def wait_until_awake(count):
        shut = {(end, cable.id) for cable in CABLES[count:] for end in ("r1", "r2")}
        wait_for(
            lambda: len(daemon.status()["asleep"]) == 4 - count and routers.shut_interfaces() == shut,
            f"{count} members are awake",
        )

    with Routers("ospf", CABLES) as routers, prometheus_of(routers) as url:
        config = following_config(routers, tmp_path, url, on_stop="keep")
        with Traffic(routers, 0.3 * MEMBER) as traffic:
            with running(config) as daemon:
                wait_for(
                    lambda: "watches for another" in daemon.status()["reason"], "it says how long it waits"
                )
                assert not routers.shut_interfaces()
                wait_until_awake(1)
                # Within what one member carries, and beyond its limit with the margin.
                traffic.rate = 0.72 * MEMBER
                wait_until_awake(2)
                wait_for(lambda: not daemon.status()["waking"], "the member has woken")
                (group,) = daemon.status()["groups"]
                assert (group["awake"], group["why"].endswith("from r1 to r2")) == (2, True)
                wait_until_stored_asleep(tmp_path / "state")
                traffic.rate = 0.3 * MEMBER
                daemon.process.terminate()
                assert daemon.process.wait(60) == 0
            with running(config) as daemon:
                daemon.wait_until_ready()
                time.sleep(5)
                # The load is low again, so only Prometheus knows of the peak.
                assert daemon.status()["groups"][0]["needed"] == 2
                assert not any(
                    value for name, value in daemon.metrics().items() if "transitions_total" in name
                )
                wait_until_awake(1)
        assert (traffic.received, traffic.sent > 5000) == (traffic.sent, True)
