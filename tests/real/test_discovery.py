"""``discover`` and then ``run`` on FRR routers, with no topology typed."""

import json

import pytest
from lab import write_config
from routers import Cable, Routers, wait_for, why_not
from support.daemons import eventually, running
from support.project import need

from mmcfs_daemon import read_topology

pytestmark = [pytest.mark.real, pytest.mark.xdist_group("discovery")]

CABLES = (
    Cable("twin1", "r1", "r2", 7),
    Cable("twin2", "r1", "r2", 7),
    Cable("uneven", "r2", "r3", 20),
    Cable("plain", "r1", "r3", None),
)
METRIC = {"ospf": "ip ospf cost", "isis": "isis metric"}
DRAIN = {"ospf": 65535, "isis": 2**24 - 2}
# A veth says 10 Gbit/s, for which OSPF's default cost is 10, like IS-IS's default metric.
EXPECTED = {
    "r1-r2": ("twin1", "twin1", 10e9, 7, None),
    "r1-r2_2": ("twin2", "twin2", 10e9, 7, None),
    "r1-r3": ("plain", "plain", 10e9, 10, None),
    "r2-r3": ("uneven", "uneven", 4e9, 20, 25),
}


def links_in(path):
    return {
        link.id: (
            link.source_interface,
            link.target_interface,
            link.capacity,
            link.weight,
            link.reverse_weight,
        )
        for link in read_topology(path).links
    }


def add_shared_segment(routers):
    """A bridge in r1 with a port to each router, on which the IGP runs as on any LAN."""
    routers.ip("r1", "link", "add", "hub", "up", "type", "bridge")
    lines = {
        "ospf": ("ip ospf area 0", "ip ospf hello-interval 1", "ip ospf dead-interval 6"),
        "isis": ("ip router isis lab", "isis hello-interval 1"),
    }
    for number, name in enumerate(routers.names, 1):
        peer = ("peer", "name", "lan", "netns", routers.namespace(name))
        routers.ip("r1", "link", "add", f"hub{number}", "master", "hub", "up", "type", "veth", *peer)
        routers.ip(name, "address", "add", f"203.0.113.{number}/24", "dev", "lan")
        routers.ip(name, "link", "set", "lan", "up")
        routers.vtysh(name, "configure terminal", "interface lan", *lines[routers.igp])


@pytest.mark.parametrize("igp", ["ospf", "isis"])
def test_discover_run_and_discover_again(igp, mmcfs, tmp_path):
    need(why_not())
    with Routers(igp, CABLES) as routers:
        routers.vtysh("r3", "configure terminal", "interface uneven", f"{METRIC[igp]} 25", "bandwidth 4000")
        configs, links = routers.running_configs(), tmp_path / "found.csv"
        config = write_config(routers, tmp_path, topology=links.name)
        (tmp_path / "links.yaml").unlink()

        outcome = mmcfs("discover", config, "-o", links)
        assert (outcome.status, links_in(links)) == (0, EXPECTED), outcome.out
        assert routers.running_configs() == configs
        written = links.read_text()

        with running(config) as daemon:
            (sleeper,) = eventually(lambda: daemon.status()["asleep"], seconds=180)
            assert routers.shut_interfaces() == {(name, EXPECTED[sleeper][0]) for name in ("r1", "r2")}
            # From another folder, so that the routers alone tell of the sleep.
            (elsewhere := tmp_path / "elsewhere").mkdir()
            (bare := elsewhere / "c.yaml").write_text(json.dumps({"driver": routers.driver()}))
            outcome = mmcfs("discover", bare, "-o", links)
            assert (outcome.status, links.read_text()) == (0, written), outcome.out
            assert f"kept {sleeper}, which is asleep" in outcome.out
            outcome = mmcfs("discover", bare, "-o", elsewhere / "new.csv")
            assert (outcome.status, outcome.out.count("as if asleep")) == (1, 2)
            daemon.process.terminate()
            assert daemon.process.wait(180) == 0, daemon.log
        assert routers.running_configs() == configs

        routers.vtysh("r2", "configure terminal", "interface uneven", f"{METRIC[igp]} {DRAIN[igp]}")
        routers.vtysh("r1", "configure terminal", "interface plain", f"{METRIC[igp]} 12")
        eventually(routers.converged)
        outcome = mmcfs("discover", config, "-o", links)
        assert "a drain hides the metric of uneven on r2" in outcome.out
        assert links_in(links) == EXPECTED | {"r1-r3": ("plain", "plain", 10e9, 12, 10)}

        add_shared_segment(routers)
        wait_for(
            lambda: mmcfs("discover", config, "-o", links).out.count("shared segment") == 3,
            "each router reports it",
        )
        assert links_in(links).keys() == EXPECTED.keys()

        driver = routers.driver()
        driver["devices"]["r3"]["vtysh"] = ["false"]
        bare.write_text(json.dumps({"driver": driver}))
        outcome = mmcfs("discover", bare, "-o", links)
        assert (outcome.status, len(links_in(links))) == (1, 4)
        assert "problem: cannot read r3" in outcome.out
