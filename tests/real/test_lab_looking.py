"""What the FRR driver sees before, during and after a sleep, on three real routers."""

import asyncio
import json
import os
import re
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import pytest
from lab import write_config
from routers import DAEMONS, Cable, Routers, run, wait_for, why_not
from support.daemons import eventually, running
from support.project import need
from support.rigs import using

from mmcfs_daemon import Link
from mmcfs_daemon.drivers import DriverError, Step
from mmcfs_daemon.drivers.frr.changes import lines_for
from mmcfs_daemon.drivers.frr.driver import FrrDriver
from mmcfs_daemon.drivers.frr.output import HIGHEST_METRIC, SHOW, RouterView

pytestmark = [pytest.mark.real, pytest.mark.xdist_group("lab")]

# A bundle in a triangle.
CABLES = (
    Cable("a", "r1", "r2", 11),
    Cable("b", "r1", "r2", 11),
    Cable("c", "r2", "r3", 11),
    Cable("d", "r3", "r1", 30),
)
LINKS = {
    each.id: Link(
        each.source, each.target, 1e9, id=each.id, source_interface=each.id, target_interface=each.id
    )
    for each in CABLES
}
DONE = {
    Step.DRAIN: lambda reading: reading.up and all(reading.drained) and not reading.used_by,
    Step.SHUT: lambda reading: all(reading.shut),
    Step.ENABLE: lambda reading: reading.up,
    Step.RESTORE: lambda reading: reading.awake and not reading.not_forwarding,
}
under_both = pytest.mark.parametrize("routers", ["ospf", "isis"], indirect=True)


@pytest.fixture(scope="module")
def labs():
    need(why_not())
    with Routers("ospf", CABLES) as ospf, Routers("isis", CABLES) as isis:
        yield {"ospf": ospf, "isis": isis}


@pytest.fixture
def routers(request, labs):
    """Each test leaves the routers as it found them."""
    routers = labs[getattr(request, "param", "ospf")]
    wait_for(routers.converged, "the routers have converged")
    before = routers.running_configs(), routers.kernel_state()
    yield routers
    assert routers.running_configs() == before[0]
    wait_for(lambda: routers.kernel_state() == before[1], "the kernels are as before", seconds=60)


def driver_for(routers, **changes):
    return FrrDriver(FrrDriver.Options.model_validate(routers.driver() | changes), routers.folder)


def read(routers, link, **changes):
    return using(driver_for(routers, **changes), lambda driver: driver.read([link]))[link.id]


def take(routers, link, settings, *steps, **changes):
    for step in steps:
        using(
            driver_for(routers, **changes),
            lambda driver, step=step: driver.switch(step, [link], {link.id: settings}),
        )
        wait_for(
            lambda step=step: DONE[step](read(routers, link, **changes)), f"the {step} is done", seconds=60
        )


def configure(routers, router, *lines):
    routers.vtysh(router, "configure terminal", *lines)


@contextmanager
def configured(routers, router, *lines):
    """The last line is undone afterwards."""
    *place, line = lines
    configure(routers, router, *lines)
    try:
        yield
    finally:
        configure(
            routers, router, *place, line.removeprefix("no ") if line.startswith("no ") else f"no {line}"
        )


def ports_towards(routers, router, other):
    return {port for target, port, _ in routers.kernel_routes(router) if target == routers.address(other)}


@under_both
def test_each_member_in_turn_is_quiet_only_once_the_kernels_have_left_it(routers):
    """After its first wake a member has the newest adjacency, which makes isisd mix up the two metrics."""
    for name, other in ("ab", "ab", "ba"):
        settings = read(routers, link := LINKS[name]).settings
        take(routers, link, settings, Step.DRAIN)
        assert ports_towards(routers, "r1", "r2") == ports_towards(routers, "r2", "r1") == {other}
        take(routers, link, settings, Step.SHUT, Step.ENABLE, Step.RESTORE)
        eventually(
            lambda: ports_towards(routers, "r1", "r2") == ports_towards(routers, "r2", "r1") == {"a", "b"}
        )


def view_of_r1(routers):
    return RouterView(routers.vtysh("r1", *SHOW["isis"]), "isis", HIGHEST_METRIC["isis"])


def lines_that_drain(routers, port):
    return lines_for(Step.DRAIN, view_of_r1(routers), {port: None})[1:-1]


@pytest.mark.parametrize("routers", ["isis"], indirect=True)
def test_no_route_leaves_a_bundle_if_isisd_calculates_between_the_lines_of_a_drain(routers):
    """r1's own LSP is held as the first line left it, while news from r3 makes r1 calculate."""
    (process,) = re.findall("(?m)^router isis .*", routers.running_configs()["r1"])

    def r1_knows(prefix):
        return any(target == prefix for target, *_ in routers.kernel_routes("r1"))

    # One of the two is the first of r1's circuits when its turn comes.
    for link in (LINKS["a"], LINKS["b"]):
        settings, adverts = read(routers, link).settings, view_of_r1(routers).database.own_adverts
        first, *others = lines_that_drain(routers, link.id)
        try:
            configure(routers, "r1", f"interface {link.id}", first)
            eventually(lambda adverts=adverts: view_of_r1(routers).database.own_adverts != adverts)
            configure(routers, "r1", process, "lsp-gen-interval 30")
            for line in others:
                configure(routers, "r1", f"interface {link.id}", line)
                with configured(routers, "r3", "interface lo", "ip address 203.0.113.3/32"):
                    eventually(lambda: r1_knows("203.0.113.3"))
                    assert ports_towards(routers, "r1", "r2") <= {"a", "b"}
                eventually(lambda: not r1_knows("203.0.113.3"))
        finally:
            configure(routers, "r1", process, "lsp-gen-interval 1")
            take(routers, link, settings, Step.RESTORE)


@pytest.mark.parametrize("routers", ["isis"], indirect=True)
@pytest.mark.parametrize("then", [[Step.RESTORE], [Step.DRAIN, Step.RESTORE]], ids=["woken", "tried again"])
def test_a_drain_that_is_cut_short_after_any_line_leaves_nothing_behind(routers, then):
    settings = read(routers, LINKS["a"]).settings
    for count in (1, 2):
        configure(routers, "r1", "interface a", *lines_that_drain(routers, "a")[:count])
        take(routers, LINKS["a"], settings, *then)


@under_both
def test_a_link_is_not_quiet_until_a_remote_router_is_seen_to_know_of_its_drain(routers):
    async def until(driver, links, used_by):
        async with asyncio.timeout(60):
            while (await driver.read(links))["a"].used_by != used_by:
                await asyncio.sleep(0.3)

    async def work(driver):
        settings = {"a": (await driver.read(list(LINKS.values())))["a"].settings}
        await driver.switch(Step.DRAIN, [LINKS["a"]], settings)
        await until(
            driver, [LINKS["a"]], tuple(f"a on {end}: the drain has not reached r3" for end in ("r1", "r2"))
        )
        await until(driver, list(LINKS.values()), ())
        await driver.switch(Step.RESTORE, [LINKS["a"]], settings)

    using(driver_for(routers), work)


def test_a_drain_that_moves_nothing_is_given_up_and_nothing_is_shut(routers, tmp_path):
    waits = {"drain_time": 1, "drain_timeout": 3}
    config = write_config(routers, tmp_path, driver=routers.driver() | {"drain_metric": 5}, switching=waits)
    with running(config) as daemon:
        kept = eventually(lambda: daemon.status()["kept_awake"])
        daemon.process.terminate()
        assert daemon.process.wait(90) == 0
    assert "routes still lead over it, to 192.0.2." in str(kept)
    assert ("stays awake: it was still in use" in daemon.log, "INFO put" in daemon.log) == (
        True,
        False,
    )


@pytest.mark.skipif((DAEMONS / "mgmtd").exists(), reason="FRR 10.3 puts the member back by itself")
def test_a_member_that_the_kernel_has_dropped_is_seen_and_repaired(routers):
    """Shut undrained, with zebra's default of keeping old groups."""
    link, undrained = LINKS["b"], {"igp": "none"}
    with configured(routers, "r1", "no zebra nexthop-group keep 1"):
        assert "r1: a link that is shut undrained" in read(routers, link, **undrained).warnings[0]
        take(routers, link, [None, None], Step.SHUT, Step.ENABLE, **undrained)
        eventually(
            lambda: ", b," in routers.vtysh("r1", "show ip route ospf").partition("192.0.2.2")[2][:150]
        )
        assert ports_towards(routers, "r1", "r2") == {"a"}
        assert "b on r1: the kernel's next-hop group" in read(routers, link).not_forwarding[0]
        devices = routers.driver()["devices"]
        devices["r1"]["shell"][-1:] = ["setpriv", "--reuid=nobody", "sh"]
        with pytest.raises(
            DriverError, match=r"r1: cannot repair the kernel's next-hop groups: .*not permitted"
        ):
            take(routers, link, [None, None], Step.RESTORE, devices=devices)
        take(routers, link, [None, None], Step.RESTORE)
        assert ports_towards(routers, "r1", "r2") == {"a", "b"}


@pytest.mark.parametrize(
    ("shell", "why"), [([], "there is no shell"), (["false"], "ended with 1"), (None, "other")]
)
def test_a_router_whose_kernel_cannot_be_seen_is_read_with_a_warning(routers, shell, why):
    devices = routers.driver()["devices"]
    devices["r1"]["shell"] = devices["r3"]["shell"] if shell is None else shell
    reading = read(routers, LINKS["a"], devices=devices)
    (warning,) = reading.warnings
    assert (reading.awake, warning.startswith("r1: cannot see the kernel"), why in warning) == (True,) * 3


@under_both
def test_swapped_ports_fail_the_live_check_and_are_never_switched(routers, tmp_path, mmcfs):
    config = write_config(routers, tmp_path, driver=routers.driver() | {"timeout": 30})
    assert mmcfs("check", config, "--live").status == 0
    a, b, c, d = routers.topology()
    a["target_interface"], b["target_interface"] = "b", "a"
    (tmp_path / "links.yaml").write_text(json.dumps({"links": [a, b, c, d]}))
    outcome = mmcfs("check", config, "--live")
    assert (outcome.status, "FAILED" in outcome.out) == (1, True)
    assert "a: the neighbour of a on r1 is 198.51.100.2, which is not b on r2" in " ".join(
        outcome.out.split()
    )
    assert (
        "different subnets"
        in read(routers, replace(LINKS["a"], target_interface="b"), igp="none").miswired[0]
    )


def test_a_link_that_a_shut_would_damage_stays_awake_and_the_plan_goes_around_it(routers, tmp_path, mmcfs):
    config = write_config(routers, tmp_path)
    for port in "ab":
        routers.ip("r1", "address", "add", f"2001:db8:{port}::1/64", "dev", port, "nodad")
    outcome = mmcfs("check", config, "--live")
    assert (outcome.status, outcome.out.count("a shut would remove 2001:db8:")) == (1, 2)
    assert "0 of the plan's 1 link could sleep" in outcome.out
    addresses = routers.kernel_addresses("r1")
    with running(config) as daemon:
        eventually(lambda: daemon.metrics()["mmcfs_links_kept_awake"] == 2 and "b stays awake" in daemon.log)
        assert "keep_addr_on_down" in mmcfs("status", config).out
        run(
            "ip",
            "netns",
            "exec",
            routers.namespace("r1"),
            "sh",
            "-c",
            "echo 1 > /proc/sys/net/ipv6/conf/b/keep_addr_on_down",
        )
        assert eventually(lambda: daemon.status()["asleep"]) == ["b"]
        daemon.process.terminate()
        assert daemon.process.wait(90) == 0
    eventually(lambda: routers.kernel_addresses("r1") == addresses)
    for port in "ab":
        routers.ip("r1", "address", "delete", f"2001:db8:{port}::1/64", "dev", port)


def test_an_address_in_frrs_config_is_no_damage_since_it_comes_back(routers):
    with configured(routers, "r1", "interface a", "ipv6 address 2001:db8::1/64"):
        eventually(lambda: ("a", "2001:db8::1") in routers.kernel_addresses("r1"))
        reading = read(routers, LINKS["a"])
        assert reading.damage == ()
        take(routers, LINKS["a"], reading.settings, *Step)
        eventually(lambda: ("a", "2001:db8::1") in routers.kernel_addresses("r1"))


@pytest.mark.parametrize(
    "route", ["203.0.113.0/24 via 198.51.100.2", "203.0.113.0/24 dev a table 77", "2001:db8::/48 dev a"]
)
def test_a_route_set_outside_frr_is_damage(routers, route):
    routers.ip("r1", "route", "add", *route.split())
    (damage,) = eventually(lambda: read(routers, LINKS["a"]).damage)
    assert damage.startswith(f"a on r1: a shut would remove the route to {route.split()[0]} for good")
    assert read(routers, LINKS["b"]).damage == ()
    routers.ip("r1", "route", "delete", *route.split())


def test_what_a_drain_does_not_move_is_damage():
    need(why_not())
    cases = {
        ("interface a", "ipv6 ospf6 area 0"): "OSPFv3 runs on it too",
        ("router bgp 64500", "neighbor 198.51.100.2 remote-as 64501"): "BGP runs on it too",
        ("ip route 203.0.113.0/24 198.51.100.2",): "a drain does not move the static route to 203.0.113.0/24",
    }
    with Routers("ospf", CABLES[:2]) as routers:
        for daemon in ("ospf6d", "bgpd", "staticd"):
            routers.start_daemon("r1", daemon)
        for lines, damage in cases.items():
            with configured(routers, "r1", *lines):
                eventually(lambda damage=damage: damage in str(read(routers, LINKS["a"]).damage))
                assert read(routers, LINKS["b"]).damage == ()
        # These go by the IGP, and so follow it off the link.
        configure(
            routers,
            "r1",
            "ip route 203.0.113.0/24 192.0.2.2",
            "router bgp 64500",
            "neighbor 192.0.2.2 remote-as 64500",
        )
        eventually(lambda: "203.0.113.0/24" in routers.ip("r1", "route"))
        reading = read(routers, LINKS["a"])
        assert reading.damage == ()
        take(routers, LINKS["a"], reading.settings, *Step)
        eventually(lambda: ("203.0.113.0/24", "a", "198.51.100.2") in routers.kernel_routes("r1"))


def test_without_link_detect_a_port_is_up_until_it_loses_its_carrier(routers):
    link = replace(LINKS["d"], target_device="r3", target_interface="c")  # Only the ends at r3 are read.
    with configured(routers, "r3", "interface d", "no link-detect"):
        assert read(routers, LINKS["d"]).awake
        routers.ip("r1", "link", "set", "dev", "d", "down")
        eventually(lambda: not read(routers, link, igp="none").up)
        routers.ip("r1", "link", "set", "dev", "d", "up")
    wait_for(routers.converged, "the routers have converged")


@pytest.mark.parametrize("igp", ["ospf", "isis"])
def test_a_config_saved_during_a_sleep_fails_both_commands_until_it_is_mended(igp, tmp_path, mmcfs):
    need(why_not())
    with Routers(igp, CABLES[:2]) as routers:
        config = write_config(routers, tmp_path, planning={}, switching={"drain_time": 0, "wake_time": 5})

        def verdicts():
            outcomes = mmcfs("check", config, "--live"), mmcfs("wake-all", config)
            return [(each.status, " ".join((each.out + each.err).split())) for each in outcomes]

        with running(config) as daemon:
            (port,) = eventually(lambda: daemon.status()["asleep"])
            assert mmcfs("check", config, "--live").status == 0
            routers.save_config("r1")
        assert mmcfs("wake-all", config).status == 1
        for status, text in verdicts():
            assert (status, f"{port} on r1: the saved config has it drained" in text) == (1, True), text
        routers.restart("r1")
        eventually(lambda: routers.shut_interfaces() == {("r1", port)})
        for status, text in verdicts():
            assert (status, "mmcfs wake-all CONFIG --from-topology" in text) == (1, True), text
        if igp == "isis":
            with pytest.raises(DriverError, match="on r1: it has lost its IS-IS lines"):
                driver_for(routers).settings_from_topology(LINKS[port], read(routers, LINKS[port]))
        own = {"ospf": ["ip ospf cost 11"], "isis": ["ip router isis lab", "isis metric 11"]}[igp]
        configure(routers, "r1", f"interface {port}", "no shutdown", *own)
        routers.save_config("r1")
        assert [status for status, _ in verdicts()] == [0, 0]


def test_a_held_config_lock_is_named(routers):
    """FRR before 9 has no such lock, so there a stand-in refuses as FRR 10 does."""
    devices = routers.driver()["devices"]
    settings = {"a": read(routers, LINKS["a"]).settings}
    with ExitStack() as stack:
        if (DAEMONS / "mgmtd").exists():
            holder = stack.enter_context(
                os.popen(" ".join([*routers.vtysh_command("r1"), ">/dev/null"]), "w")
            )
            print("configure terminal file-lock", file=holder, flush=True)
            attempt = [
                *routers.vtysh_command("r1"),
                "-c",
                "configure terminal",
                "-c",
                "interface a",
                "-c",
                "no shutdown",
            ]
            eventually(lambda: subprocess.run(attempt, capture_output=True).returncode)
        else:
            refusal = "% command failed, could not lock candidate DS"
            refuse = f'case "$*" in *configure*) echo "{refusal}"; exit 1;; esac'
            devices["r1"]["vtysh"] = ["sh", "-c", f'{refuse}; exec "$@"', "sh", *routers.vtysh_command("r1")]
        link = replace(LINKS["a"], target_interface=None)
        with pytest.raises(DriverError, match="r1: another session holds the config lock"):
            using(
                driver_for(routers, devices=devices),
                lambda driver: driver.switch(Step.SHUT, [link], settings),
            )
