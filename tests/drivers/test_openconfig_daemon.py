"""The commands and the daemon, with each OpenConfig driver and strict simulated routers."""

import csv
import json
import subprocess
from dataclasses import replace

import pytest
from support.daemons import authorized, command, eventually, running, wait_until_stored_asleep
from support.openconfig.rigs import link_at, strict, write_config

PORTS = ("eth1", "eth2", "eth3")
both = pytest.mark.parametrize("transport", ["gnmi", pytest.param("netconf", marks=pytest.mark.slow)])


@both
def test_check_says_what_a_device_lacks_and_changes_nothing(mmcfs, tmp_path, transport):
    lacks = {"lacks": ("components",), "hides": ("forwarding-viable",)}
    with strict(tmp_path, transport, (*PORTS, "eth4"), groups={"ae0": ["eth3", "eth4"]}, **lacks) as rig:
        outcome = mmcfs("check", "--live", config := write_config(rig))
        said = " ".join((outcome.out + outcome.err).split())
        assert "eth3 on r1, eth3 on r2, eth4 on r1, eth4 on r2: the device shows no forwarding-viable" in said
        assert "r1, r2: some ports will sleep with their optics on" in said
        assert outcome.status == 0
        rig.counterpart.crossed = {"eth1": "eth2", "eth2": "eth1"}
        outcome = mmcfs("check", "--live", config)
        assert outcome.status != 0
        assert "the LLDP neighbour of eth1 on r1 is eth2" in " ".join((outcome.out + outcome.err).split())
        assert rig.counterpart.r1.commits == []


@both
def test_discover_writes_the_topology_from_lldp(mmcfs, tmp_path, transport):
    with strict(tmp_path, transport, PORTS, groups={"ae0": ["eth2", "eth3"]}) as rig:
        rig.counterpart.crossed = {"eth2": "eth3", "eth3": "eth2"}
        config, topology = write_config(rig), tmp_path / "links.csv"
        for router in rig.counterpart.routers.values():
            router.config |= dict.fromkeys(router.metrics["ae0"], {"r1": 20, "r2": 25}[router.name])
        topology.unlink()
        assert mmcfs("discover", config, "-o", topology).status == 0
        assert mmcfs("check", "--live", config).status == 0
    rows = list(csv.DictReader(topology.read_text().splitlines()))
    columns = "source_interface", "target_interface", "capacity", "weight", "reverse_weight"
    assert [tuple(map(row.get, columns)) for row in rows] == [
        ("eth1", "eth1", "100G", "37", ""),
        ("eth2", "eth3", "100G", "20", "25"),
        ("eth3", "eth2", "100G", "20", "25"),
    ]
    assert rows[0]["lag"] != rows[1]["lag"] == rows[2]["lag"]


@pytest.mark.slow
@pytest.mark.parametrize("transport", ["gnmi", "netconf"])
def test_a_night_cuts_nothing_in_use_and_a_dead_daemons_links_wake(tmp_path, transport):
    profile = {"gnmi": "junos", "netconf": "iosxr"}[transport]
    with strict(tmp_path, transport, PORTS, profile, groups={"ae0": PORTS}, flood_seconds=3) as rig:
        before = rig.look()
        with running(config := write_config(rig)):
            eventually(lambda: rig.shut() == {"eth2", "eth3"})
            wait_until_stored_asleep(tmp_path / "state")
        woken = subprocess.run(command("wake-all", config), capture_output=True, text=True, timeout=300)
        assert woken.returncode == 0, woken.stderr
        assert (rig.look(), rig.counterpart.cut_in_use) == (before, [])


@pytest.mark.slow
@pytest.mark.parametrize("transport", ["gnmi", "netconf"])
def test_a_reload_adds_devices_while_links_sleep_and_a_restart_still_wakes_them(tmp_path, transport):
    (more := tmp_path / "more").mkdir()
    with strict(tmp_path, transport, PORTS) as rig, strict(more, transport, ["xe1", "xe2"], "eos") as added:
        for name in ("ca.pem", "known_hosts"):
            if (more / name).exists():
                (tmp_path / name).write_text((tmp_path / name).read_text() + (more / name).read_text())
        before, (r3, r4) = (rig.look(), added.look()), added.options["devices"].values()
        devices = rig.options["devices"] | {"r3": r3 | {"profile": "eos"}, "r4": r4 | {"profile": "eos"}}
        links = [*rig.links, *(replace(link_at(port), source="r3", target="r4") for port in ("xe1", "xe2"))]

        def reload(**options):
            write_config(replace(rig, links=links, options=rig.options | options), reload_on_change=False)
            return daemon.fetch("/-/reload", "POST", authorized(tmp_path / "state"))

        with running(config := write_config(rig, reload_on_change=False)) as daemon:
            eventually(lambda: len(daemon.status()["asleep"]) == 2)
            moved = reload(devices=devices | {"r1": r3})
            assert "driver.devices: links of r1 are asleep" in moved[1]
            assert "only with a restart" in reload(devices=devices, drain_metric=63)[1]
            assert reload(devices=devices)[0] == 200
            eventually(lambda: len(daemon.status()["asleep"]) == 3)
            assert (len(rig.shut()), len(added.shut())) == (2, 1)
            wait_until_stored_asleep(tmp_path / "state")
            assert "r3" in json.loads((tmp_path / "state" / "state.json").read_text())["driver"]["needs"]
        woken = subprocess.run(command("wake-all", config), capture_output=True, text=True, timeout=300)
        assert woken.returncode == 0, woken.stderr
        assert (rig.look(), added.look()) == before
