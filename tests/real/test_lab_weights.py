"""What an ECMP proof rests on, as the FRR driver reads it from real routers: metrics and adjacencies."""

import json
import re

import pytest
from lab import write_config
from routers import Cable, Routers, wait_for, why_not
from support.daemons import eventually, running
from support.project import need
from support.rigs import using

from mmcfs_daemon import Link, Topology
from mmcfs_daemon.drivers.frr.driver import FrrDriver
from mmcfs_daemon.drivers.frr.kernel import LinuxKernel
from mmcfs_daemon.drivers.frr.output import HIGHEST_METRIC, SHOW, SHOW_LDP_SYNC, RouterView
from mmcfs_daemon.drivers.frr.readings import FrrRouter

pytestmark = [pytest.mark.real, pytest.mark.xdist_group("lab")]

# A bundle, and a router beyond it.
CABLES = (Cable("a", "r1", "r2", 11), Cable("b", "r1", "r2", 11), Cable("c", "r2", "r3", None))
A, B, C = (
    Link(each.source, each.target, 1e9, id=each.id, source_interface=each.id, target_interface=each.id)
    for each in CABLES
)
METRIC = {"ospf": "ip ospf cost", "isis": "isis metric"}
HEADING = {"ospf": "router ospf", "isis": "router isis lab"}
NAME = {"ospf": "OSPF", "isis": "IS-IS"}


@pytest.fixture(scope="module", params=["ospf", "isis"])
def network(request):
    need(why_not())
    with Routers(request.param, CABLES) as routers:
        yield routers


@pytest.fixture
def routers(network):
    wait_for(network.converged, "the routers have converged")
    before = network.running_configs()
    yield network
    assert network.running_configs() == before


def read(routers, link, among=(A, B, C), **changes):
    """Only the one link, as while it is switched."""
    driver = FrrDriver(FrrDriver.Options.model_validate(routers.driver() | changes), routers.folder)
    if among:
        driver.check(Topology(among))
    return using(driver, lambda driver: driver.read([link]))[link.id]


def set_metric(routers, router, port, metric):
    routers.vtysh(router, "configure terminal", f"interface {port}", f"{METRIC[routers.igp]} {metric}")


def list_links(folder, links):
    (folder / "links.yaml").write_text(json.dumps({"links": links}))


def test_each_end_gives_the_metric_in_force_also_a_default(routers):
    set_metric(routers, "r2", "a", 12)
    assert (read(routers, A).metrics, read(routers, C).metrics) == ((11, 12), (10, 10))
    set_metric(routers, "r2", "a", 11)


def test_a_metric_that_another_line_decides_is_seen(routers):
    line, undo, metric = {
        "ospf": (["bandwidth 1000"], ["no bandwidth"], 100),
        "isis": (["isis metric level-1 7", "isis metric level-2 9"], ["no isis metric"], 9),
    }[routers.igp]
    routers.vtysh("r3", "configure terminal", "interface c", *line)
    eventually(lambda: read(routers, C).metrics == (10, metric))
    routers.vtysh("r3", "configure terminal", "interface c", *undo)


def test_a_router_that_refuses_transit_is_in_maintenance_and_keeps_its_metrics(routers):
    line = {"ospf": "max-metric router-lsa administrative", "isis": "set-overload-bit"}[routers.igp]
    routers.vtysh("r1", "configure terminal", HEADING[routers.igp], line)
    (sentence,) = eventually(lambda: read(routers, A).misrouting)
    assert (sentence.startswith("r1 refuses transit"), "in maintenance" in sentence) == (True, True)
    reading = read(routers, A)
    assert (reading.awake, reading.metrics, reading.warnings[0]) == (True, (11, 11), sentence)
    routers.vtysh("r1", "configure terminal", HEADING[routers.igp], f"no {line}")
    eventually(lambda: not read(routers, A).misrouting)


def test_each_end_gives_its_limit_on_paths(routers):
    built_in, _ = read(routers, A).path_limits
    assert built_in >= 16
    if routers.igp == "ospf":
        routers.vtysh("r2", "configure terminal", "router ospf", "maximum-paths 1")
        assert read(routers, A).path_limits == (built_in, 1)
        routers.vtysh("r2", "configure terminal", "router ospf", "no maximum-paths")


def test_a_drained_link_is_not_up_before_ldp_is_ready(routers):
    """No ldpd runs, so it never is."""
    routers.vtysh("r1", "configure terminal", HEADING[routers.igp], "mpls ldp-sync")
    assert "LDP runs on it but is not ready" in eventually(lambda: read(routers, A).damage)[0]
    shown, highest = routers.vtysh("r1", *SHOW[routers.igp]), HIGHEST_METRIC[routers.igp]
    sync = routers.vtysh("r1", SHOW_LDP_SYNC[routers.igp])
    routers.vtysh("r1", "configure terminal", HEADING[routers.igp], "no mpls ldp-sync")
    drained = shown.replace(f"{METRIC[routers.igp]} 11", f"{METRIC[routers.igp]} {highest}")
    held = re.sub(r'("cost":|Metric: )11', rf"\g<1>{highest}", shown)
    unsynced = shown.replace(" mpls ldp-sync\n", "exit\nmpls ldp\n address-family ipv4\n  interface a\n")

    def reading(text, state=sync):
        (view := RouterView(text, routers.igp, highest)).learn_ldp_sync(state)
        return FrrRouter("r1", view, LinuxKernel()).reading("a")

    assert ["labelled" in str(reading(text).warnings) for text in (shown, unsynced)] == [False, True]
    readings = [
        *map(reading, (shown, drained, held)),
        reading(drained, sync.replace("not achieved", "achieved")),
    ]
    assert [(each.up, any(each.drained)) for each in readings] == [
        (True, False),
        (False, True),
        (False, False),
        (True, True),
    ]


def test_an_adjacency_is_extra_if_the_topology_lacks_its_port_or_its_router(routers):
    def extra(*among):
        return [text.partition(" with ")[0] for text in read(routers, A, among).extra_adjacencies]

    start = f"has an {NAME[routers.igp]} adjacency on"
    assert extra(A, B, C) == []
    assert extra(A, C) == [f"r1 {start} b", f"r2 {start} b"]
    assert extra(A, B) == [f"r2 {start} c"]


def test_what_cannot_be_seen_is_not_said_to_be_in_order(routers):
    assert read(routers, A, among=()).extra_adjacencies is None
    blind = read(routers, A, igp="none")
    assert (blind.metrics, blind.extra_adjacencies) == ((None, None), None)


def test_a_member_has_its_bonds_metric_and_adjacency(routers):
    """Few kernels for tests have bonds, so a member of "c" is written into what the router says."""
    member = '"m": {"interfaceSlaveType": "Bond", "masterInterface": "c", "administrativeStatus": "up"},'
    view = RouterView(routers.vtysh("r3", *SHOW[routers.igp]).replace("{", "{" + member, 1), routers.igp, 99)
    reading = FrrRouter("r3", view, LinuxKernel(unseen="no shell"), known={"m"}).reading("m")
    assert (reading.metrics, reading.extra_adjacencies) == ((10,), ())
    assert ("may follow the awake bandwidth" in str(reading.damage)) == (routers.igp == "ospf")
    shown = routers.vtysh("r1", *SHOW[routers.igp]).replace("{", "{" + member.replace('"c"', '"a"'), 1)
    assert FrrRouter("r1", RouterView(shown, routers.igp, 99), LinuxKernel()).reading("m").damage == ()


def test_the_live_check_fails_on_a_metric_a_missing_link_and_a_stranger_on_a_known_port(
    routers, tmp_path, mmcfs
):
    driver = routers.driver() | {"timeout": 30}
    config = write_config(routers, tmp_path, driver=driver, planning={"routing": "ecmp"})
    a, b, c = routers.topology()

    def check(*links):
        list_links(tmp_path, links)
        outcome = mmcfs("check", config, "--live")
        return outcome.status, " ".join((outcome.out + outcome.err).split())

    status, text = check(a, b, c)
    assert (status, "cannot see" in text) == (0, False), text
    for links, why in (
        ((a, b, c | {"reverse_weight": 20}), "c has metric 10 at r3, and the proof is for 20"),
        ((a, b), "adjacency on c with"),
        ((a, b, c | {"target_interface": "lo"}), "the neighbour of c on r2 is 198.51.100.10"),
    ):
        status, text = check(*links)
        assert (status, why in text) == (1, True), text


def test_the_daemon_wakes_for_a_changed_metric_and_follows_a_corrected_topology(routers, tmp_path):
    waits = {"switching": {"drain_time": 0, "wake_time": 5}, "guard": {"hold_down": 0}}
    config = write_config(routers, tmp_path, planning={"routing": "ecmp"}, **waits)
    a, b, c = routers.topology()
    list_links(tmp_path, [a, b])
    with running(config) as daemon:
        eventually(lambda: "adjacency on c" in daemon.status()["reason"])
        assert routers.shut_interfaces() == set()
        list_links(tmp_path, [a, b, c])
        eventually(lambda: daemon.status()["asleep"])
        # Its own drain metric is no difference.
        trips = daemon.metrics()["mmcfs_guard_trips_total topology"]
        assert "has metric" not in daemon.log
        set_metric(routers, "r3", "c", 25)
        eventually(lambda: daemon.metrics()["mmcfs_links_by_state awake"] == len(CABLES))
        daemon.wait_for_line("c has metric 25 at r3, and the proof is for 10")
        assert (daemon.metrics()["mmcfs_guard_trips_total topology"], routers.shut_interfaces()) == (
            trips + 1,
            set(),
        )
        routers.vtysh("r3", "configure terminal", "interface c", f"no {METRIC[routers.igp]}")
        eventually(lambda: daemon.status()["asleep"])
        daemon.process.terminate()
        assert daemon.process.wait(90) == 0, daemon.log
