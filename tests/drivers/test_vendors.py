"""Each profile, on recorded replies, and on simulated routers that have their vendor's deviations."""

import json
import re
from contextlib import ExitStack

import pytest
from support.contract import check_the_contract, own_settings
from support.openconfig.leaves import at
from support.openconfig.rigs import strict, write_config
from support.openconfig.routers import DRAIN_METRICS, PORT, POWER
from support.rigs import using

from mmcfs_daemon import read_topology
from mmcfs_daemon.config.loader import load_config
from mmcfs_daemon.discovery.routers import findings_of
from mmcfs_daemon.drivers import Step
from mmcfs_daemon.drivers.openconfig.model import OpenConfigModel
from mmcfs_daemon.drivers.openconfig.profiles import OpenConfigDevice, OpenConfigOptions
from mmcfs_daemon.drivers.openconfig.router import Fetched
from mmcfs_daemon.drivers.openconfig.tree import Node, element
from mmcfs_daemon.service.checks.live import LiveCheck
from mmcfs_daemon.service.checks.plan_warnings import ExpectedPlans
from mmcfs_daemon.service.checks.prospects import prospects
from mmcfs_daemon.service.storage.state_file import StateStore

PORTS = ("eth1", "eth2", "eth3")
LDP = "network-instances/network-instance[name]/mpls/signaling-protocols/ldp"
FIRST, SECOND = "GigabitEthernet0/0/0/0", "GigabitEthernet0/0/0/1"


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:
        yield lambda transport="gnmi", **more: stack.enter_context(strict(tmp_path, transport, PORTS, **more))


def read(rig, **options):
    return using(rig.driver(**options), lambda driver: driver.read(rig.links))


def model(profile):
    return OpenConfigModel("r", OpenConfigOptions(igp="isis", profile=profile), OpenConfigDevice(), dict)


def put(fetched, path, content):
    steps = re.findall(r"([\w-]+)((?:\[.*?\])*)", path)
    keyed = (element(name, dict(re.findall(r"\[(.*?)=(.*?)\]", keys))) for name, keys in steps)
    fetched.root.put(tuple(keyed), content)


def recorded_iosxr(data, **swaps):
    """Each text in ``swaps`` trades places with its value."""
    fetched, swaps = Fetched(), swaps | {new: old for old, new in swaps.items()}
    for name in ("interfaces", "isis", "bgp", "mpls"):
        text = (data / "vendors" / f"iosxr-{name}.json").read_text()
        text = re.sub("|".join(map(re.escape, swaps)), lambda found: swaps[found[0]], text) if swaps else text
        for update in json.loads(text)["response"]:
            # The recording of BGP names the wrong end of its path.
            put(fetched, update["path"].replace("default]/global", "default]/bgp"), update["val"])
    return fetched


def test_the_ios_xr_recording_gives_its_limit_and_says_what_must_be_configured(data):
    reading = model("iosxr").read(recorded_iosxr(data), (0, 0), [FIRST])[FIRST]
    assert (reading.awake, reading.metrics, reading.path_limits, reading.misrouting) == (True, (1,), (8,), ())
    assert [why.endswith("through OpenConfig once") for why in reading.damage] == [True, True]


def test_the_ios_xr_recording_shows_a_native_session_and_the_overload_bit(data):
    swaps = {"100.100.100.107": "100.101.103.7", '"set-bit": false': '"set-bit": true'}
    found = model("iosxr").read(recorded_iosxr(data, **swaps), (0, 0), [FIRST, SECOND])
    assert ["BGP session with 100.101.103.7" in str(each.damage) for each in found.values()] == [True, False]
    assert found[SECOND].misrouting == (
        "r refuses transit, by the overload bit, so it counts as in maintenance until that ends",
    )


def test_the_ios_xr_recording_and_its_mirror_image_make_a_link_without_lldp(data):
    mirror = {"100.101.103.101": "100.101.103.103", "0100.0100.0101": "0100.0100.0103"}
    found = findings_of(
        {
            "a": model("iosxr").inventory(recorded_iosxr(data)),
            "b": model("iosxr").inventory(recorded_iosxr(data, **mirror)),
        }
    )
    ((source, target),) = (link.ends for link in found.links)
    assert (source.port, target.port, source.speed, source.metric) == (("a", FIRST), ("b", FIRST), 1e9, 1)
    assert "hears 0100.0100.0105 at 100.101.105.105" in found.unjoined["a", SECOND].text


@pytest.mark.parametrize(("instance", "pinned"), [("default", False), ("MGMT", True)])
def test_the_eos_recording_shows_a_static_route_only_in_its_own_instance(data, start, instance, pinned):
    router = start(profile="eos", instance=instance).counterpart.r1
    router.add_address("eth1", "10.20.30.255")
    fetched = Fetched()
    for path, value in (router.config | router.state()).items():
        fetched.root.put(tuple(element(name, dict(keys)) for name, keys in path), value)
    (reply,), _ = json.JSONDecoder().raw_decode((data / "vendors" / "eos-network-instances.json").read_text())
    for update in reply["updates"]:
        put(fetched, update["Path"], *update["values"].values())
    options = OpenConfigOptions(igp="isis", profile="eos", quirks={"instance": instance})
    reading = OpenConfigModel("r", options, OpenConfigDevice(), dict).read(fetched, (0, 0), ["eth1"])["eth1"]
    assert (reading.awake, "static route to 0.0.0.0/0" in str(reading.damage)) == (True, pinned)


@pytest.mark.parametrize(
    ("profile", "quirks", "limit"),
    [
        ("junos", {}, None),
        ("junos", {"max_paths": 16}, 16),
        ("eos", {"max_paths": 2}, 32),
        ("srlinux", {}, 1),
    ],
)
def test_the_limit_on_paths_is_the_devices_or_else_the_profiles(start, profile, quirks, limit):
    assert read(start(profile=profile), quirks=quirks)["eth1"].path_limits == (limit, limit)


@pytest.mark.parametrize(
    ("transport", "igp", "leaf", "said"),
    [
        ("gnmi", "isis", "isis/global/lsp-bit/overload-bit/state/set-bit", "maintenance"),
        ("gnmi", "isis", "isis/global/lsp-bit/overload-bit/config/advertise-high-metric", "maintenance"),
        ("gnmi", "isis", "isis/global/state/weighted-ecmp", "equal shares"),
        ("netconf", "ospf", "ospfv2/global/timers/max-metric/config/set", "maintenance"),
    ],
)
def test_a_router_that_routes_otherwise_than_the_proof_says_so(start, transport, igp, leaf, said):
    rig = start(transport, igp=igp)
    router = rig.counterpart.r2
    (router.extra_state if "/state/" in leaf else router.config)[router.protocol(igp.upper(), leaf)] = True
    reading = read(rig)["eth1"]
    (sentence,) = reading.misrouting
    assert (sentence[:3], said in sentence, reading.metrics) == ("r2 ", True, (37, 37))
    # The highest metric in the state is then neither a drain nor a metric to correct.
    if said == "maintenance":
        router.habits.overridden = dict.fromkeys(router.metrics["eth1"], DRAIN_METRICS[igp == "isis"])
        reading = read(rig)["eth1"]
        assert (reading.awake, reading.leftovers, reading.metrics) == (True, (), (37, None))


@pytest.mark.parametrize(
    ("igp", "metric", "reference", "native", "follows"),
    [
        ("ospf", 5, None, None, False),
        ("ospf", None, None, None, True),
        ("isis", None, None, None, False),
        ("isis", None, 400_000, None, True),
        ("isis", 5, 400_000, None, False),
        ("isis", None, None, 4, True),
    ],
)
def test_members_stay_awake_if_their_groups_metric_may_follow_its_bandwidth(
    start, igp, metric, reference, native, follows
):
    rig = start(igp=igp, groups={"ae0": PORTS[1:]})
    for router in rig.counterpart.routers.values():
        router.config |= dict.fromkeys(router.metrics["ae0"], metric) if metric else {}
        router.habits.overridden = dict.fromkeys(router.metrics["ae0"], native) if native else {}
        if reference:
            leaf = router.protocol("ISIS", "isis/global/reference-bandwidth/state/reference-bandwidth")
            router.extra_state[leaf] = reference
    assert ["configure that metric" in why for why in read(rig)["eth3"].damage] == [True, True] * follows


def run_ldp(router, **sessions):
    for port, state in sessions.items():
        address, ldp = f"10.0.{PORTS.index(port)}.1", at(LDP, "DEFAULT")
        entry = at("interface-attributes/interfaces/interface[interface-id]/state/interface-id", port)
        neighbour = ldp + at("neighbors/neighbor[lsr-id][label-space-id]", address, 0)
        hello = at(
            "hello-adjacencies/hello-adjacency[remote-address][local-address]/state", address, "0.0.0.0"
        )
        router.extra_state[ldp + entry] = port
        if state:
            router.extra_state[neighbour + at("state/session-state")] = state
            router.extra_state[neighbour + hello + at("remote-address")] = address


@pytest.mark.parametrize("transport", ["gnmi", pytest.param("netconf", marks=pytest.mark.slow)])
def test_a_link_that_wakes_is_not_up_before_its_ldp_session(start, transport):
    rig = start(transport)
    router = rig.counterpart.r1

    async def work(driver):
        run_ldp(router, eth1=None)
        assert "r1: it shows no LDP session" in str((await driver.read(rig.links))["eth1"].warnings)
        run_ldp(router, eth1="INITIALIZED", eth2="OPERATIONAL")
        found = await driver.read(rig.links)
        assert [(each.up, "LDP" in str(each.damage)) for each in found.values()] == [
            (True, True),
            *[(True, False)] * 2,
        ]
        await driver.switch(Step.DRAIN, rig.links, await own_settings(driver, rig))
        assert [each.up for each in (await driver.read(rig.links)).values()] == [False, True, True]
        run_ldp(router, eth1="OPERATIONAL")
        assert (await driver.read(rig.links))["eth1"].up

    using(rig.driver(), work)


@pytest.mark.parametrize("igp", ["isis", "ospf"])
def test_a_link_that_ldp_sync_holds_at_the_highest_metric_is_not_awake(start, igp):
    rig = start(igp=igp)
    router = rig.counterpart.r1
    if igp == "isis":
        router.extra_state[router.protocol("ISIS", "isis/global/mpls/igp-ldp-sync/state/enabled")] = True
        run_ldp(router, eth1=None, eth2="OPERATIONAL")
    for port in PORTS[:2] if igp == "ospf" else ():
        sync = router.circuits[port] + at("mpls/igp-ldp-sync/state")
        router.extra_state |= {sync + at("enabled"): True, sync + at("synchronized"): port == "eth2"}
    found = read(rig)
    assert [each.awake for each in found.values()] == [False, True, True]
    assert "eth1 on r1: it counts as down, since LDP is not ready on it" in found["eth1"].warnings


def test_junos_sleeps_with_its_optics_on_and_gives_no_state_over_netconf(start):
    assert (
        "optics on, since it shows no transceiver/config" in read(start(profile="junos"))["eth1"].warnings[0]
    )
    assert "reach Junos by gNMI" in str(read(start("netconf", profile="junos"))["eth1"])


def test_an_older_junos_names_the_same_instance_by_another_key():
    root = Node()
    root.put((element("network-instance", {"instance-name": "DEFAULT"}),), {"state": {"type": "x"}})
    assert root.at((element("network-instance", {"name": "DEFAULT"}),)).state("type") == "x"


def test_the_global_metric_of_eos_is_read_as_a_number(start):
    rig = start(profile="eos")
    router = rig.counterpart.r1
    router.config[
        router.protocol(
            "ISIS", "isis/global/afi-safi/af[afi-name][safi-name]/config/metric", "IPV4", "UNICAST"
        )
    ] = 25
    router.config[
        router.protocol(
            "ISIS", "isis/global/afi-safi/af[afi-name][safi-name]/config/metric", "IPV6", "UNICAST"
        )
    ] = 25
    router.habits.not_supported += ("af/state/metric",)
    reading = read(rig)["eth2"]
    assert (reading.metrics, reading.settings[0]["drain"][0]["own"]) == ((25, 10), "GLOBAL_METRIC")


@pytest.mark.parametrize("profile", ["eos", "iosxr"])
def test_ospf_without_adjacencies_sleeps_only_if_the_other_end_shows_them(start, profile):
    rig = start(profile=profile, igp="ospf")
    reading, far = read(rig)["eth1"], rig.counterpart.r2
    assert (reading.awake, reading.extra_adjacencies) == (True, None)
    assert "neither end shows the state of its OSPF adjacency" in reading.damage[0]
    far.habits.not_supported = ()
    assert read(rig)["eth1"].damage == ()
    rig.counterpart.without_adjacency.add("eth1")
    assert not read(rig)["eth1"].up


def test_eos_takes_the_four_steps_in_ospf(tmp_path):
    with strict(tmp_path, "gnmi", None, "eos", "ospf") as rig:
        check_the_contract(rig)


def test_ios_xr_warns_of_a_groups_least_bandwidth(start):
    found = read(start(profile="iosxr", groups={"ae0": PORTS[1:]}))
    assert ["minimum-active bandwidth" in str(each.warnings) for each in found.values()] == [
        False,
        True,
        True,
    ]


def test_a_port_that_cannot_be_understood_keeps_only_its_own_link_awake(start):
    rig = start(groups={"ae0": PORTS[1:]})
    router = rig.counterpart.r1
    router.config[at(f"{PORT}/aggregation/config/min-links", "ae0")] = "most"
    router.extra_state = {at(f"{PORT}/state/counters/out-octets", "eth1"): "n/a"}
    router.config[router.metrics["eth1"][0]] = "AUTO"
    found = read(rig)
    assert (found["eth1"].awake, found["eth1"].metrics, found["eth1"].damage) == (True, (None, 37), ())
    assert (found["eth3"].awake, "cannot be understood" in found["eth3"].damage[0]) == (True, True)


@pytest.mark.parametrize(("profile", "igp"), [("junos", "isis"), ("standard", "ospf"), ("eos", "ospf")])
def test_discover_pairs_parallel_links_without_lldp(mmcfs, start, tmp_path, profile, igp):
    rig = start(profile=profile, igp=igp)
    rig.counterpart.without_lldp |= {*PORTS}
    for router in rig.counterpart.routers.values():
        router.config |= dict.fromkeys(router.metrics["eth2"], 12)
    assert mmcfs("discover", write_config(rig), "-o", tmp_path / "new.csv").status == 0
    found = read_topology(tmp_path / "new.csv").links
    assert [(link.source_interface, link.target_interface, link.weight) for link in found] == list(
        zip(PORTS, PORTS, (37, 12, 40), strict=True)
    )


def check(mmcfs, rig, **changes):
    outcome = mmcfs("check", "--live", write_config(rig, **changes))
    assert ("OK:" in outcome.out, "mmcfs run" in outcome.out) == (outcome.status == 0,) * 2
    return outcome.status, " ".join(outcome.out.split())


def test_the_live_check_counts_what_could_sleep_and_fails_if_nothing_could(mmcfs, start):
    rig = start()
    router = rig.counterpart.r1
    assert "2 of the plan's 2 links could sleep. OK:" in check(mmcfs, rig)[1]
    # The plan goes around one link that must stay awake, whichever it is.
    for port, share in zip(PORTS[::-1], (2, 1, 0), strict=True):
        router.add_circuit(port, "ospf", 5)
        status, said = check(mmcfs, rig)
        assert (status, f"{share} of the plan's 2 links could sleep." in said) == (int(not share), True), said
    assert "Stays awake eth1 on r1, eth2 on r1, eth3 on r1: OSPF runs on it too" in said
    assert said.count("OSPF runs on it too") == 1


def test_the_live_check_fails_if_every_link_is_down_or_the_plan_is_empty(mmcfs, start):
    rig = start()
    status, said = check(mmcfs, rig, schedule=[{"from": "00:00", "to": "00:00", "alpha": 0.9}])
    assert (status, "0 of the plan's 0 links could sleep" in said) == (1, True), said
    rig.counterpart.without_adjacency.add("eth1")
    assert "At most 2 of the plan's 2 links" in check(mmcfs, rig)[1]
    rig.counterpart.without_adjacency |= {*PORTS}
    status, said = check(mmcfs, rig)
    assert (status, "Problem every link reads as down" in said) == (1, True)


def test_the_live_check_holds_a_routers_limit_on_paths_against_the_plan(mmcfs, start):
    rig = start(profile="srlinux")
    for router in rig.counterpart.routers.values():
        router.config |= {leaf: 1 for leaves in router.metrics.values() for leaf in leaves}
    status, said = check(mmcfs, rig, planning={"routing": "ecmp"})
    assert (status, "r1 uses at most 1 equal-cost path" in said) == (1, True), said
    for router in rig.counterpart.routers.values():
        router.habits.max_paths = ("state", 3)
    assert check(mmcfs, rig, planning={"routing": "ecmp"})[0] == 0


def test_the_live_check_reports_the_cards(mmcfs, start, monkeypatch):
    rig = start(cards={"FPC0": PORTS[:1], "FPC1": PORTS[1:]})
    keys = {"planning": {"cards": "cards.csv", "keep_awake": ["eth1"]}, "switching": {"cards_off": True}}
    assert "could sleep, and 2 of its 2 cards go off. OK:" in check(mmcfs, rig, **keys)[1]
    rig.counterpart.r2.habits.hides = ("power-admin-state",)
    said = check(mmcfs, rig, **keys)[1]
    assert "1 of its 2 cards go off" in said
    assert "Stays on FPC0 on r2, FPC1 on r2: the device shows no linecard" in said
    rig.counterpart.r1.config[at(POWER, "FPC1")] = "POWER_DISABLED"
    status, said = check(mmcfs, rig, **keys)
    assert (status, "Problem FPC1 on r1: it is powered off" in said) == (1, True)
    # As while a daemon has them off.
    monkeypatch.setattr(StateStore, "links", lambda _: {"FPC1 on r1", *PORTS[1:]})
    status, said = check(mmcfs, rig, **keys)
    assert (status, "Not awake eth2, eth3" in said) == (0, True)


def test_the_live_check_counts_the_spare_members_of_a_window_that_follows_the_load(start, tmp_path):
    config = write_config(
        start(groups={"ae0": PORTS}),
        schedule=[{"from": "00:00", "to": "00:00", "follow": "24h"}],
        planning={"routing": "ecmp"},
        telemetry={"url": "http://127.0.0.1:9", "load_query": "unasked", "link_label": "link"},
    )
    header, *rows = (tmp_path / "links.csv").read_text().splitlines()
    (tmp_path / "links.csv").write_text("\n".join([f"{header},lag", *(f"{row},x" for row in rows)]))
    plans = ExpectedPlans(load_config(config))
    barred = (set(PORTS[:count]) for count in range(4))
    assert [prospects(plans, LiveCheck(barred=each)).links for each in barred] == [2, 2, 1, 0]


def test_with_members_only_the_plan_chooses_which_member_stays(mmcfs, start, tmp_path):
    config = write_config(
        start(groups={"ae0": PORTS}), planning={"members_only": True, "keep_awake": ["eth3"]}
    )
    header, *rows = (tmp_path / "links.csv").read_text().splitlines()
    (tmp_path / "links.csv").write_text("\n".join([f"{header},lag", *(f"{row},x" for row in rows)]))
    assert "2 of the plan's 2 links could sleep" in mmcfs("check", "--live", config).out
