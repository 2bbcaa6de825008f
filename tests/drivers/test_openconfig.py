"""The contract and the safety rules of both OpenConfig drivers, against strict simulated routers."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace

import pytest
from support.contract import check_the_contract, own_settings, rescue, take
from support.openconfig.leaves import at
from support.openconfig.rigs import link_at, strict
from support.openconfig.routers import PORT, VENDORS, RefusedError
from support.rigs import PATIENCE, using

from mmcfs_daemon import Topology
from mmcfs_daemon.drivers import DriverError, DriverOptions, Step

# NETCONF takes a tenth of a second for each request.
NETCONF = pytest.param("netconf", marks=pytest.mark.slow)
both = pytest.mark.parametrize("transport", ["gnmi", NETCONF])
PORTS = ("eth1", "eth2", "eth3")
OSPFV3 = "network-instances/network-instance/protocols/protocol/ospfv3"
MANY_PORTS = [f"et-{number:03}" for number in range(200)]


@pytest.fixture
def transport():
    return "gnmi"


@pytest.fixture
def start(tmp_path, transport):
    with ExitStack() as stack:
        yield lambda ports=PORTS, **more: stack.enter_context(strict(tmp_path, transport, ports, **more))


def read(rig, **options):
    return using(rig.driver(**options), lambda driver: driver.read(rig.links))


def through(rig, steps, chosen, settings=None, **options):
    async def work(driver):
        own = settings or await own_settings(driver, rig)
        for step in steps:
            await take(driver, rig, step, chosen, own)
        return own

    return using(rig.driver(**options), work)


@both
@pytest.mark.parametrize(("profile", "igp"), [*((name, "isis") for name in VENDORS), ("junos", "ospf")])
def test_the_contract(start, profile, igp):
    check_the_contract(start(None, profile=profile, igp=igp, netconf_gives_state=True))


@both
@pytest.mark.parametrize(
    ("profile", "quirk", "failure"),
    [
        ("junos", {"state_apart": False}, "Get gives only config|it has no OpenConfig config"),
        ("eos", {"instance": "DEFAULT"}, "not an active IS-IS interface of network instance DEFAULT"),
        ("eos", {"one_isis_metric": False}, "both levels must have one metric"),
    ],
)
def test_each_quirk_is_needed(start, profile, quirk, failure):
    rig = start(profile=profile, netconf_gives_state=True)

    def night():
        reading = read(rig, quirks=quirk)["eth1"]
        if isinstance(reading, DriverError) or reading.damage:
            raise DriverError(reading)
        through(rig, Step, rig.links[:1], quirks=quirk)

    with pytest.raises(DriverError, match=failure):
        night()


@both
@pytest.mark.parametrize("profile", ["standard", "eos", "srlinux"])
def test_a_member_is_drained_without_its_groups_metric(start, profile):
    rig = start(profile=profile, groups={"ae0": PORTS})
    before, router = rig.look(), rig.counterpart.r1
    assert [bool(reading.damage) for reading in read(rig).values()] == [True, False, False]
    settings = through(rig, [Step.DRAIN], rig.links[1:])
    assert router.commits == [{at(f"{PORT}/config/forwarding-viable", port): False for port in PORTS[1:]}]
    through(rig, [Step.SHUT], rig.links[1:], settings)
    assert rig.shut() == {"eth2", "eth3"}
    through(rig, [Step.ENABLE, Step.RESTORE], rig.links[1:], settings)
    assert rig.look() == before


def test_a_groups_only_member_is_drained_by_the_groups_metric(start):
    rig = start(groups={"ae0": ["eth1"]})
    assert read(rig)["eth1"].damage == ()
    through(rig, [Step.DRAIN], rig.links[:1])
    router = rig.counterpart.r1
    assert router.commits == [dict.fromkeys(router.metrics["ae0"], 2**24 - 2)]


@pytest.mark.parametrize(
    ("only_members", "lags", "min_links", "held"),
    [
        (True, "xxx", 2, 0),
        (False, "xxx", 2, 2),
        (True, "xxx", None, 2),
        (True, "xxy", 2, 2),
        (True, "xx", 2, 2),
    ],
)
def test_no_member_is_held_back_if_every_plan_leaves_the_group_enough(
    start, only_members, lags, min_links, held
):
    rig = start(groups={"ae0": PORTS})
    rig.counterpart.r1.config[at(f"{PORT}/aggregation/config/min-links", "ae0")] = 2
    links = [replace(link, lag=lag, min_links=min_links) for link, lag in zip(rig.links, lags, strict=False)]
    (driver := rig.driver())._only_members_sleep = only_members
    driver.check(Topology(links))
    assert (
        sum(bool(each.damage) for each in using(driver, lambda driver: driver.read(links)).values()) == held
    )


def test_a_group_keeps_its_least_members(start):
    rig = start(groups={"ae0": PORTS})
    for router in rig.counterpart.routers.values():
        router.config[at(f"{PORT}/aggregation/config/min-links", "ae0")] = 2
    found = read(rig)
    assert [bool(reading.damage) for reading in found.values()] == [True, True, False]
    assert "its group needs 2 working members" in found["eth2"].damage[0]
    settings = through(rig, [Step.DRAIN], rig.links[2:])
    # A member that was to stay fails between the drain and the shut.
    rig.counterpart.r2.config[at(f"{PORT}/config/enabled", "eth1")] = False
    with pytest.raises(DriverError, match="without eth3, ae0 would have fewer working members than 2"):
        through(rig, [Step.SHUT], rig.links[2:], settings)
    assert rig.counterpart.r1.is_up("eth3")


@both
def test_a_drained_link_is_in_use_until_its_counters_say_otherwise(start):
    rig = start(profile="iosxr")
    rig.counterpart.only_path.add("eth1")

    async def until(driver, condition):
        async with asyncio.timeout(PATIENCE):
            while not condition(uses := (await driver.read(rig.links[:1]))["eth1"].used_by):
                assert uses
                await asyncio.sleep(0.02)

    async def work(driver):
        await take(driver, rig, Step.DRAIN, rig.links[:1], await own_settings(driver, rig))
        await until(driver, lambda uses: "eth1 on r1: it still sends" in str(uses))
        rig.counterpart.only_path.clear()
        await until(driver, lambda uses: uses == ())

    # Shorter than the counters' refresh, so that equal values would pass for quiet.
    using(rig.driver(quirks={"quiet_time": "0.1s"}), work)


@both
def test_swapped_ports_are_miswired(start):
    rig = start(profile="junos", groups={"ae0": PORTS}, netconf_gives_state=True)
    rig.counterpart.crossed = {"eth2": "eth3", "eth3": "eth2"}
    found = read(rig)
    assert found["eth1"].miswired == ()
    assert found["eth2"].miswired == (
        "the LLDP neighbour of eth2 on r1 is 502 on r2.example.net, which is not eth2 on r2; "
        "correct the link's interfaces in the topology",
    )


def test_a_wrong_port_shows_though_the_link_reads_as_down(start):
    rig = start()
    rig.counterpart.r2.config[at(f"{PORT}/config/enabled", "eth2")] = False
    found = read(replace(rig, links=[replace(rig.links[0], target_interface="eth2")]))["eth1"]
    assert (found.up, "is eth1 on r2.example.net" in found.miswired[0]) == (False, True)


def test_the_right_port_of_another_router_is_miswired(start):
    rig = start()
    for router in rig.counterpart.routers.values():
        heard = at("lldp/interfaces/interface[name]/neighbors/neighbor[id]/state/system-name", "eth1", 1)
        router.extra_state[heard] = "r22.example.net"
    assert "is eth1 on r22.example.net" in read(rig)["eth1"].miswired[0]


def test_without_lldp_subnets_decide_and_a_member_stays_awake(start):
    rig = start((*PORTS, "eth4", "eth5"), groups={"ae0": ["eth4", "eth5"]})
    rig.counterpart.without_lldp |= {*PORTS, "eth5"}
    swapped = replace(link_at("eth2"), target_interface="eth3")
    found = read(replace(rig, links=[rig.links[0], swapped, rig.links[4]]))
    assert found["eth1"].miswired == found["eth1"].damage == ()
    assert "are in different subnets" in found["eth2"].miswired[0]
    assert "turn on LLDP" in found["eth5"].damage[0]


def _without(router, *names):
    def is_kept(path):
        return not set(names) <= {part for name, keys in path for part in (name, *dict(keys).values())}

    router.config = {path: value for path, value in router.config.items() if is_kept(path)}


def _set(identifier, pattern, value, *keys):
    return lambda router: router.config.update({router.protocol(identifier, pattern, *keys): value})


def _second_neighbour(router):
    other = at("levels/level[level-number]/adjacencies/adjacency[system-id]/state", 2, "0000.0000.0003")
    router.extra_state[router.circuits["eth1"] + other + at("adjacency-state")] = "UP"


def _no_family(router):
    _without(router, "eth1", "af")
    del router.metrics["eth1"]


_HOP = "static-routes/static[prefix]/next-hops/next-hop[index]"
DAMAGE = {
    "OSPF runs on it too": lambda router: router.add_circuit("eth1", "ospf", 5),
    "OSPFv3 runs on it too": _set(
        "OSPF3", "ospfv3/areas/area[identifier]/interfaces/interface[id]/config/id", "eth1.0", 0, "eth1.0"
    ),
    "BGP session with 10.0.0.1": _set(
        "BGP", "bgp/neighbors/neighbor[neighbor-address]/config/enabled", True, "10.0.0.1"
    ),
    "BGP session with 10.0.0.1 would": lambda router: router.extra_state.update(
        {router.protocol("BGP", "bgp/neighbors/neighbor[neighbor-address]/state/enabled", "10.0.0.1"): True}
    ),
    "BGP session with fe80::1%eth1": _set(
        "BGP", "bgp/neighbors/neighbor[neighbor-address]/config/enabled", True, "fe80::1%eth1"
    ),
    "static route to 192.0.2.0/24": _set("STATIC", f"{_HOP}/config/next-hop", "10.0.0.1", "192.0.2.0/24", 0),
    "static route to ::/0": _set("STATIC", f"{_HOP}/interface-ref/config/interface", "eth1", "::/0", 0),
    "several subinterfaces": lambda router: router.add_address("eth1", "10.9.9.0", index=7),
    "several neighbours": _second_neighbour,
    "not an active IS-IS interface": _set(
        "ISIS", "isis/interfaces/interface[interface-id]/config/passive", True, "eth1"
    ),
    "IS-IS settings are not in the OpenConfig config": lambda router: _without(router, "isis", "eth1"),
    "level 2 has no address family": _no_family,
    "it has no OpenConfig config": lambda router: _without(router, "eth1", "config"),
}


@both
def test_a_link_that_a_shut_would_damage_says_why(start):
    rig = start()
    router = rig.counterpart.r1
    config, metrics = router.config, router.metrics

    async def work(driver):
        for reason, configure in DAMAGE.items():
            router.config, router.metrics, router.extra_state = dict(config), dict(metrics), {}
            configure(router)
            found = await driver.read(rig.links)
            assert reason in "; ".join(found["eth1"].damage)
            assert found["eth2"].damage == (), reason

    using(rig.driver(), work)


def test_narrow_metrics_need_their_own_drain_metric(start):
    rig = start()
    _set("ISIS", "isis/levels/level[level-number]/config/metric-style", "NARROW_METRIC", 2)(
        rig.counterpart.r1
    )
    assert "set driver.drain_metric to 63" in read(rig)["eth1"].damage[0]
    assert read(rig, drain_metric=63)["eth1"].damage == ()


def test_an_optic_that_other_ports_share_stays_on(start):
    rig = start()
    router = rig.counterpart.r1
    router.optics["eth2"] = router.optics["eth1"]
    assert "other ports share their optics" in read(rig)["eth1"].warnings[0]
    through(rig, [Step.DRAIN, Step.SHUT], rig.links[:1])
    assert (router.is_enabled("eth1"), router.is_up("eth2")) == (False, True)


def test_an_optic_comes_back_on_though_its_port_no_longer_names_it(start):
    rig = start()
    before, settings = rig.look(), through(rig, [Step.DRAIN, Step.SHUT], rig.links[:1])
    rig.counterpart.r1.habits.hides = ("transceiver",)
    through(rig, [Step.ENABLE, Step.RESTORE], rig.links[:1], settings)
    assert rig.look() == before


def test_an_optic_comes_back_on_though_optics_cannot_be_read_just_then(start):
    rig = start()
    settings, router = through(rig, [Step.DRAIN, Step.SHUT], rig.links[:1]), rig.counterpart.r1
    answer = router.read

    def without_optics(wanted, **kinds):
        if wanted[0][0][0] == "components":
            raise RefusedError("the line card is busy")
        return answer(wanted, **kinds)

    router.read = without_optics
    using(rig.driver(), lambda driver: driver.switch(Step.ENABLE, rig.links[:1], settings))
    assert router.is_up("eth1")


@both
def test_what_a_device_lacks_is_said_and_the_rest_works(start):
    rig = start(lacks=("lldp", "components", "lacp", OSPFV3), hides=("out-octets",))
    reading = read(rig)["eth1"]
    assert (reading.used_by, reading.damage) == (None, ())
    for lack in ("not report LLDP", "not report OSPFv3", "no out-octets", "will sleep with their optics on"):
        assert lack in "; ".join(reading.warnings)
    through(rig, [Step.DRAIN, Step.SHUT], rig.links[:1])
    assert (rig.counterpart.r1.is_enabled("eth1"), rig.counterpart.r1.is_lit("eth1")) == (False, True)


def test_a_member_that_cannot_be_drained_stays_awake_unless_the_operator_allows_it(start):
    rig = start(groups={"ae0": PORTS}, hides=("forwarding-viable",))
    assert "shows no forwarding-viable" in read(rig)["eth2"].damage[0]
    reading = read(rig, quirks={"drain_members": False})["eth2"]
    assert reading.damage == reading.drained == ()


@both
@pytest.mark.parametrize(
    ("habit", "message"),
    [
        ({"lacks": ("interfaces",)}, "does not give OpenConfig's /interfaces"),
        ({"lacks": ("network-instances",)}, "does not give OpenConfig's isis/interfaces"),
        ({"hides": ("oper-status",)}, "reports no oper-status"),
    ],
)
def test_a_device_that_lacks_the_essentials_is_unreadable(start, habit, message):
    assert message in str(read(start(**habit))["eth1"])


@both
def test_a_sleep_without_a_record_is_a_leftover_and_a_plain_shut_is_none(start):
    rig = start((*PORTS, "eth4"), groups={"ae0": ["eth3", "eth4"]})
    through(rig, [Step.DRAIN, Step.SHUT], [rig.links[0], rig.links[3]])
    rig.counterpart.r1.config[at(f"{PORT}/config/enabled", "eth2")] = False
    found = read(rig)
    assert "the drain metric 16777214 and mmcfs has no record" in found["eth1"].leftovers[0]
    assert "it has forwarding-viable false and mmcfs has no record" in found["eth4"].leftovers[0]
    assert (found["eth2"].leftovers, any(found["eth2"].shut)) == ((), True)


def weighted(rig, *weights):
    return replace(
        rig, links=[replace(link, weight=each) for link, each in zip(rig.links, weights, strict=True)]
    )


@pytest.mark.parametrize(
    ("transport", "profile"),
    [*(("gnmi", name) for name in VENDORS), pytest.param("netconf", "eos", marks=pytest.mark.slow)],
)
def test_the_topology_wakes_links_whose_settings_are_lost(start, profile):
    rig = start((*PORTS, "eth4"), profile=profile, groups={"ae0": ["eth3", "eth4"]})
    rig, router = weighted(rig, 37, 10, 40, 40), rig.counterpart.r2
    rig.links[0] = replace(rig.links[0], reverse_weight=38)
    router.config |= dict.fromkeys(router.metrics["eth1"], 38)
    before, chosen = rig.look(), [*rig.links[:2], rig.links[3]]
    through(rig, [Step.DRAIN, Step.SHUT], chosen)
    using(rig.driver(), lambda driver: rescue(driver, rig, chosen))
    assert rig.look() == before


@pytest.mark.parametrize(
    ("igp", "leaf", "value"),
    [
        ("ospf", "ospfv2/global/config/router-id", "192.0.2.1"),
        ("isis", "isis/global/reference-bandwidth/config/reference-bandwidth", 400_000),
        ("isis", "isis/global/afi-safi/af[afi-name][safi-name]/config/metric", 20),
    ],
)
def test_a_weight_is_written_out_unless_it_is_known_to_be_the_default(start, igp, leaf, value):
    rig = weighted(start(igp=igp), 37, 10, 40)
    _set(igp.upper(), leaf, value, "IPV4", "UNICAST")(router := rig.counterpart.r1)
    through(rig, [Step.DRAIN], rig.links[1:2])
    using(rig.driver(), lambda driver: rescue(driver, rig, rig.links[1:2]))
    assert router.config[router.metrics["eth2"][0]] == 10


@pytest.mark.parametrize(
    ("weights", "why"),
    [((1, 1, 1), "has no weights"), ((0.5, 1, 1), "0.5 is no whole"), ((65535, 1, 1), "65535")],
)
def test_a_weight_that_is_no_metric_is_not_restored(start, weights, why):
    rig = weighted(start(igp="ospf"), *weights)
    through(rig, [Step.DRAIN], rig.links[:1])
    with pytest.raises(DriverError, match=f"eth1 on r1: .*{why}"):
        using(rig.driver(), lambda driver: rescue(driver, rig, rig.links[:1]))


def test_a_shut_port_that_hides_its_igp_and_its_optic_still_wakes_from_the_topology(start):
    rig = weighted(start(), 37, 10, 40)
    before, routers = rig.look(), rig.counterpart.routers.values()
    through(rig, [Step.DRAIN, Step.SHUT], rig.links[:1])
    for router in routers:
        router.habits.hides, router.extra_state = (
            ("transceiver",),
            {router.circuits["eth1"] + at("state/enabled"): False},
        )
    reading = read(rig)["eth1"]
    settings = {"eth1": rig.driver().settings_from_topology(rig.links[0], reading)}
    assert reading.drained == (True,) * 4
    for router in routers:
        router.habits.hides, router.extra_state = (), {}
    through(rig, [Step.ENABLE, Step.RESTORE], rig.links[:1], settings)
    assert rig.look() == before


def test_awake_means_adjacent_and_distributing(start):
    rig = start(groups={"ae0": ["eth2", "eth3"]})
    rig.counterpart.without_adjacency.add("eth1")
    member = at("lacp/interfaces/interface[name]/members/member[interface]/state/distributing", "ae0", "eth3")
    rig.counterpart.r2.extra_state[member] = False
    found = read(rig)
    assert (found["eth1"].up, found["eth2"].awake, found["eth2"].not_forwarding) == (False, True, ())
    assert "shows no adjacency" in found["eth1"].warnings[0]
    assert found["eth3"].not_forwarding == ("eth3 on r2: LACP does not distribute traffic to it",)


@pytest.mark.parametrize("step", [Step.DRAIN, Step.SHUT])
def test_a_write_without_effect_is_not_read_back_as_done(start, step):
    rig = start()
    router = rig.counterpart.r1
    router.habits.overridden = {router.metrics["eth1"][0]: 37, at(f"{PORT}/config/enabled", "eth1"): True}

    async def work(driver):
        await driver.switch(step, rig.links[:1], await own_settings(driver, rig))
        return (await driver.read(rig.links))["eth1"]

    reading = using(rig.driver(), work)
    assert set(reading.drained if step is Step.DRAIN else reading.shut) == {True, False}


@both
def test_a_metric_that_someone_set_meanwhile_stands(start):
    rig = start(igp="ospf")
    settings, router = through(rig, [Step.DRAIN], rig.links[:1]), rig.counterpart.r1
    router.config[router.metrics["eth1"][0]] = 41
    through(rig, [Step.RESTORE], rig.links[:1], settings)
    assert read(rig)["eth1"].metrics == (41, 37)


def test_metrics_and_adjacencies_outside_the_topology_are_reported(start):
    rig = start((*PORTS, "eth4"), groups={"ae0": ["eth3", "eth4"]}, profile="junos")
    found = read(rig)
    assert [reading.metrics for reading in found.values()] == [(37, 37), (10, 10), (40, 40), (40, 40)]
    assert found["eth1"].extra_adjacencies == ()
    assert read(replace(rig, links=rig.links[1:]))["eth2"].extra_adjacencies == tuple(
        f"{name} has an IS-IS adjacency on eth1, which the topology lacks" for name in ("r1", "r2")
    )
    assert read(rig, igp="none")["eth1"].extra_adjacencies is None


@both
def test_an_absent_interface_is_an_error_and_is_not_created(start):
    rig = start()
    ghost, before = replace(rig.links[0], target_interface="eth9"), rig.look()

    async def work(driver):
        assert str((await driver.read([ghost]))["eth1"]) == 'r2: there is no interface "eth9"'
        with pytest.raises(DriverError, match="eth9"):
            await driver.switch(Step.ENABLE, [ghost], await own_settings(driver, rig))

    using(rig.driver(), work)
    assert rig.look() == before


def test_stored_settings_still_wake_a_link(start):
    """This is their released form, and must never change."""
    rig = start(igp="ospf")
    before = rig.look()
    through(rig, [Step.DRAIN, Step.SHUT], rig.links[:1])
    path = [
        *(["network-instances", {}], ["network-instance", {"name": "DEFAULT"}], ["protocols", {}]),
        *(["protocol", {"identifier": "OSPF", "name": "core"}], ["ospfv2", {}], ["areas", {}]),
        *(["area", {"identifier": "0"}], ["interfaces", {}], ["interface", {"id": "eth1"}]),
        *(["config", {}], ["metric", {}]),
    ]
    stored = {"drain": [{"path": path, "own": "37"}], "optic": "optic of eth1"}
    through(rig, [Step.ENABLE, Step.RESTORE], rig.links[:1], {"eth1": [stored, stored]})
    assert rig.look() == before
    assert rig.driver().waking_needs() == {
        "": {"igp": "OSPF", "drain_metric": 65535, "instance": "DEFAULT", "drain_members": True}
    }


@both
def test_waking_needs_no_state_and_one_bad_port_keeps_no_other_shut(start):
    rig = start()
    settings, router = through(rig, [Step.DRAIN, Step.SHUT], rig.links), rig.counterpart.r1
    router.habits.bad_port, router.state = "eth2", None
    with pytest.raises(DriverError, match=r"r1: the device refused: .*no card"):
        using(rig.driver(), lambda driver: driver.switch(Step.ENABLE, rig.links, settings))
    assert [router.is_up(port) for port in PORTS] == [True, False, True]


@pytest.mark.slow
@pytest.mark.parametrize("transport", ["gnmi", "netconf"])
def test_200_ports_wake_in_portions_where_one_commit_is_too_slow(start):
    rig = start(MANY_PORTS)
    before, router = rig.look(), rig.counterpart.r1
    settings, commit = through(rig, [Step.DRAIN, Step.SHUT], rig.links), router.commit

    def only_small(writes):
        """As a device that drops a change which its client has given up on."""
        if len(writes) > 120:
            time.sleep(3)
        else:
            commit(writes)

    router.commit = only_small

    async def wake(driver):
        for step in (Step.ENABLE, Step.RESTORE):
            with suppress(DriverError):
                await driver.switch(step, rig.links, settings)

    using(rig.driver(commit_timeout="2s"), wake)
    assert rig.look() == before


@pytest.mark.slow
def test_200_ports_are_enabled_on_default_settings_though_a_commit_takes_40_s(tmp_path):
    def wake(transport):
        (tmp_path / transport).mkdir()
        with strict(tmp_path / transport, transport, MANY_PORTS) as rig:
            settings = through(rig, [Step.SHUT], rig.links)
            for router in rig.counterpart.routers.values():
                router.habits.commit_seconds = 40.5
            driver = rig.driver(timeout=DriverOptions().timeout)
            using(driver, lambda driver: driver.switch(Step.ENABLE, rig.links, settings))
            return all(map(rig.counterpart.r1.is_up, MANY_PORTS)), len(rig.counterpart.r1.commits)

    with ThreadPoolExecutor() as side_by_side:
        assert list(side_by_side.map(wake, ["gnmi", "netconf"])) == [(True, 2)] * 2


@both
def test_a_device_that_hangs_is_given_up_and_holds_up_no_other(start):
    rig = start()
    settings, network = through(rig, [Step.DRAIN, Step.SHUT], rig.links), rig.counterpart
    network.r2.habits.answering.clear()

    async def work(driver):
        waking = asyncio.create_task(driver.switch(Step.ENABLE, rig.links, settings))
        async with asyncio.timeout(PATIENCE):
            while not network.r1.is_enabled("eth1"):
                await asyncio.sleep(0.02)
        assert not waking.done()
        network.r2.habits.answering.set()
        await waking

    using(rig.driver(), work)
    network.r1.habits.answering.clear()
    assert "r1: no answer " in str(read(rig, timeout="0.3s")["eth1"])
    network.r1.habits.answering.set()


@both
def test_the_inventory_has_each_port_and_its_neighbour(start):
    rig = start((*PORTS, "eth4"), groups={"ae0": ["eth3", "eth4"]}, profile="eos")
    through(rig, [Step.DRAIN, Step.SHUT], rig.links[1:2])
    commits = len(rig.counterpart.r1.commits)
    found = using(rig.driver(), lambda driver: driver.inventory("r1"))
    assert (found.names, found.notes) == ({"r1.example.net"}, ())
    assert [(port.name, port.metric, port.drained, port.shut, port.lag) for port in found.ports] == [
        ("eth1", 37, False, False, None),
        ("eth2", None, True, True, None),
        ("eth3", 40, False, False, "ae0"),
        ("eth4", 40, False, False, "ae0"),
    ]
    assert {(port.speed, port.routed) for port in found.ports} == {(1e11, True)}
    assert [(each.name, each.port) for each in found.ports[3].neighbours] == [("r2.example.net", "eth4")]
    assert len(rig.counterpart.r1.commits) == commits
