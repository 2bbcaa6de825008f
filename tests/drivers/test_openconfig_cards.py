"""Line cards over both OpenConfig drivers, against strict simulated routers."""

import asyncio
from contextlib import ExitStack
from dataclasses import replace
from unittest.mock import Mock

import pytest
from support.contract import own_settings, take
from support.openconfig.leaves import at
from support.openconfig.rigs import cards_in, strict, write_config
from support.openconfig.routers import COMPONENT, PORT, POWER, VENDORS, RefusedError
from support.rigs import using

from mmcfs_daemon import InputError, read_topology
from mmcfs_daemon.drivers import Card, DriverError, Step
from mmcfs_daemon.drivers.frr.driver import FrrDriver
from mmcfs_daemon.formats.cards import read_cards

PORTS = ("eth1", "eth2", "eth3")
CARDS = {"FPC0": PORTS[:1], "FPC1": PORTS[1:]}
CARD = Card("r1", "FPC1", 650)


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:
        yield lambda transport="gnmi", **more: stack.enter_context(
            strict(tmp_path, transport, PORTS, **{"cards": CARDS} | more)
        )


async def read(driver, card=CARD):
    return (await driver.read_cards([card]))[card.id]


def shut_by_hand(rig, *ports):
    rig.counterpart.r1.config |= {at(f"{PORT}/config/enabled", port): False for port in ports}


@pytest.mark.parametrize(
    ("transport", "profile"),
    [*(("gnmi", name) for name in VENDORS), pytest.param("netconf", "iosxr", marks=pytest.mark.slow)],
)
def test_a_card_goes_off_after_its_ports_and_is_up_once_it_has_started(start, transport, profile):
    rig = start(transport, profile=profile, boot_seconds=1e6)
    before, router = rig.look(), rig.counterpart.r1

    async def night(driver):
        driver.check_cards(cards_in(rig))
        settings, awake = await own_settings(driver, rig), await read(driver)
        assert (awake.up, awake.shut, awake.damage, awake.leftovers) == (True, (False,), (), ())
        assert awake.used_by == ("FPC1 on r1: it holds the enabled ports eth2, eth3",)
        await driver.switch(Step.SHUT, rig.links[1:2], settings)
        with pytest.raises(DriverError, match=r"^r1: FPC1 stays on: it holds the enabled port eth3$"):
            await driver.switch_cards(Step.SHUT, [CARD])
        await driver.switch(Step.SHUT, rig.links[2:], settings)
        assert ((await read(driver)).used_by, router.cards_off()) == ((), set())
        for _ in range(2):
            await driver.switch_cards(Step.SHUT, [CARD])
        off = await read(driver)
        assert (off.up, off.shut, off.damage, router.cards_off()) == (False, (True,), (), {"FPC1"})
        assert "mmcfs wake-all CONFIG --from-topology" in off.leftovers[0]
        await driver.switch_cards(Step.ENABLE, [CARD])
        starting = await read(driver)
        assert (starting.up, starting.shut, starting.leftovers) == (False, (False,), ())
        router.add_card("FPC1", CARDS["FPC1"])
        assert (await read(driver)).up
        await take(driver, rig, Step.ENABLE, rig.links[1:], settings)

    using(rig.driver(), night)
    assert rig.look() == before


@pytest.mark.parametrize("vanishing", ["state", "all"])
@pytest.mark.parametrize("group", [PORTS[:2], PORTS[1:2]])
def test_ports_that_vanish_spoil_no_other_link(start, vanishing, group):
    rig = start(groups={"ae0": group}, vanishing=vanishing)
    rig = replace(rig, links=[replace(link, lag="x" if link.id in group else None) for link in rig.links])
    router = rig.counterpart.r1
    stale = {path: value for path, value in router.state().items() if path[-1][0] == "adjacency-state"}
    router.extra_state = stale | {at(f"{PORT}/state/oper-status", "ae0"): "DOWN"}

    async def work(driver):
        before = (await driver.read(rig.links))["eth1"]
        router.config[at(POWER, "FPC1")] = "POWER_DISABLED"
        found = await driver.read(rig.links)
        assert found["eth1"] == before
        assert before.extra_adjacencies == ()
        assert all(str(found[port]).endswith("its card FPC1 is off or starting") for port in PORTS[1:])

    using(rig.driver(), work)


def test_a_card_that_is_active_is_not_up_before_its_ports_are_back(start):
    rig = start(boot_seconds=1e6)
    router = rig.counterpart.r1
    router.config[at(POWER, "FPC1")] = "POWER_DISABLED"
    router.commit({at(POWER, "FPC1"): "POWER_ENABLED"})
    router.extra_state[at(f"{COMPONENT}/state/oper-status", "FPC1")] = "ACTIVE"
    assert not using(rig.driver(), read).up
    router.habits.vanishing, router.extra_state = None, {}
    assert not using(rig.driver(), read).up


def _unknown_port(rig):
    shut_by_hand(rig, "eth2")
    return replace(rig, links=rig.links[:2])


def _misplaced_port(rig):
    shut_by_hand(rig, "eth2", "eth3")
    return replace(rig, links=[*rig.links[:2], replace(rig.links[2], source_card="FPC0")])


def _hiding(leaf):
    def hide(rig):
        shut_by_hand(rig, "eth2", "eth3")
        rig.counterpart.r1.habits.hides = (leaf,)
        return rig

    return hide


@pytest.mark.parametrize(
    ("name", "arrange", "why"),
    [
        ("FPC1", _unknown_port, "no link of the topology has eth3;"),
        ("FPC1", _misplaced_port, "it holds eth3, which the topology does not put on it"),
        ("FPC1:NPU0", _hiding("nothing"), "its type is INTEGRATED_CIRCUIT"),
        ("FPC1", _hiding("power-admin-state"), "shows no linecard/config/power-admin-state"),
        ("FPC1", _hiding("hardware-port"), "does not show which card holds eth1;"),
        ("FPC1", _hiding("parent"), "does not show which card holds eth1;"),
    ],
)
def test_a_card_that_can_never_go_off_says_why_and_is_refused(start, name, arrange, why):
    rig, card = arrange(start()), replace(CARD, name=name)

    async def work(driver):
        assert why in "".join((await read(driver, card)).damage)
        with pytest.raises(DriverError, match=why):
            await driver.switch_cards(Step.SHUT, [card])

    using(rig.driver(), work)
    assert rig.counterpart.r1.commits == []


def test_a_port_may_name_the_asic_of_a_listed_card(start):
    rig = start()
    driver = replace(
        rig, links=[replace(link, source_card=f"{link.source_card}:NPU0") for link in rig.links]
    ).driver()
    driver.check_cards([CARD, Card("r1", "FPC1:NPU0", 120, parent="FPC1")])
    assert using(driver, read).damage == ()


def test_a_shut_that_a_native_setting_overrides_empties_no_card_and_powers_off_none(start):
    rig = start()
    router = rig.counterpart.r1
    shut_by_hand(rig, "eth2", "eth3")
    router.config[at(POWER, "FPC1")] = "POWER_DISABLED"
    router.habits.overridden = {
        at(f"{PORT}/config/enabled", "eth2"): True,
        at(POWER, "FPC1"): "POWER_ENABLED",
    }
    reading = using(rig.driver(), read)
    assert (reading.shut, reading.used_by) == ((True, False), ("FPC1 on r1: it holds the enabled port eth2",))


@pytest.mark.parametrize(
    ("habit", "name", "why"),
    [
        ({}, "FPC11", "no such component.*FPC1"),
        ({"hides": ("oper-status",)}, "FPC1", "reports no oper-status"),
        ({"lacks": ("components",)}, "FPC1", "does not give OpenConfig's /components"),
    ],
)
def test_a_card_that_cannot_be_seen_is_not_switched_off(start, habit, name, why):
    rig, card = start(**habit), replace(CARD, name=name)
    assert isinstance(using(rig.driver(), lambda driver: read(driver, card)), DriverError)
    with pytest.raises(DriverError, match=why):
        using(rig.driver(), lambda driver: driver.switch_cards(Step.SHUT, [card]))
    assert rig.counterpart.r1.commits == []


def test_a_card_without_any_config_gets_its_name_too_and_wakes_without_state(start):
    rig = start(profile="iosxr")
    router = rig.counterpart.r1
    del router.config[at(POWER, "FPC1")], router.config[at(f"{COMPONENT}/config/name", "FPC1")]
    shut_by_hand(rig, "eth2", "eth3")
    using(rig.driver(), lambda driver: driver.switch_cards(Step.SHUT, [CARD]))
    assert router.cards_off() == {"FPC1"}
    router.state = None
    using(rig.driver(), lambda driver: driver.switch_cards(Step.ENABLE, [CARD]))
    assert router.cards_off() == set()


def test_a_card_comes_on_though_it_cannot_be_read_just_then(start):
    rig = start()
    router = rig.counterpart.r1
    router.config[at(POWER, "FPC1")] = "POWER_DISABLED"
    router.read = Mock(side_effect=RefusedError("busy"))
    using(rig.driver(), lambda driver: driver.switch_cards(Step.ENABLE, [CARD]))
    assert router.cards_off() == set()


def test_cards_and_ports_reach_a_device_in_the_order_of_their_calls(start):
    rig = start(vanishing="all")
    router = rig.counterpart.r1

    async def work(driver):
        settings = await own_settings(driver, rig)
        await driver.switch(Step.SHUT, rig.links[:1], settings)
        router.commits.clear()
        # The last could share the first one's commit, but its card would be off by then.
        await asyncio.gather(
            driver.switch(Step.ENABLE, rig.links[:1], settings),
            driver.switch(Step.SHUT, rig.links[1:2], settings),
            driver.switch_cards(Step.ENABLE, [CARD]),
            driver.switch(Step.SHUT, rig.links[2:], settings),
            driver.switch_cards(Step.SHUT, [CARD]),
            driver.switch_cards(Step.ENABLE, [CARD]),
        )

    using(rig.driver(), work)
    assert [(list(writes)[-1][1][1][0][1], list(writes.values())[-1]) for writes in router.commits] == [
        ("eth1", True),
        ("optic of eth2", False),
        ("optic of eth3", False),
        ("FPC1", "POWER_DISABLED"),
        ("FPC1", "POWER_ENABLED"),
    ]


def test_frr_and_templates_refuse_cards(start, tmp_path):
    rig = start("netconf")
    rig.driver().check_cards([CARD])
    devices = rig.options["devices"] | {"r1": {"model": "templates"}}
    with pytest.raises(InputError, match="templates cannot switch the cards of r1"):
        rig.driver(devices=devices).check_cards([CARD])
    with pytest.raises(InputError, match="cannot switch cards"):
        FrrDriver(FrrDriver.Options(igp="ospf"), tmp_path).check_cards([CARD])


def test_discover_names_each_ports_card_and_lists_none_for_powering_off(mmcfs, start, tmp_path):
    rig, links, cards = start(profile="junos"), tmp_path / "links.csv", tmp_path / "found.csv"
    config = write_config(rig)
    links.write_text(links.read_text().replace("FPC0,FPC0", "FPC0:NPU0,FPC7").replace("FPC1,FPC1", ","))
    outcome = mmcfs("discover", config, "-o", links, "--cards", cards)
    topology = read_topology(links)
    assert (outcome.status, "wrote 4 cards" in outcome.out) == (0, True)
    assert [(link.source_card, link.target_card) for link in topology.links] == [
        ("FPC0:NPU0", "FPC0"),
        *[("FPC1", "FPC1")] * 2,
    ]
    with pytest.raises(InputError, match="lists no card"):
        read_cards(cards, topology)
    cards.write_text(chosen := cards.read_text().replace("# r1,FPC1", "r1,FPC1"))
    assert read_cards(cards, topology) == (CARD,)
    assert "give --cards a new name" in mmcfs("discover", config, "-o", links, "--cards", cards).err
    assert cards.read_text() == chosen
