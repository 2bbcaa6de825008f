"""The real daemon switches cards: over OpenConfig, and through a controller that knows them or does not."""

import json
import shutil

import jsonschema
import pytest
from support.daemons import eventually, running
from support.openconfig.rigs import strict, write_config
from support.project import ROOT
from support.servers import receiver, receiver_calls

pytestmark = pytest.mark.slow

CARDS = {"FPC0": ["eth1"], "FPC1": ["eth2", "eth3"]}
POWER = {"objective": "power", "cards": "cards.csv"}


def test_over_openconfig_they_go_off_and_are_rescued_without_a_state(tmp_path, mmcfs):
    with strict(
        tmp_path, "gnmi", ["eth1", "eth2", "eth3"], cards=CARDS, boot_seconds=1, vanishing="all"
    ) as rig:
        network, before = rig.counterpart, rig.look()
        switching = {"drain_time": 0, "batch_interval": 0, "cards_off": True}
        config = write_config(rig, planning=POWER | {"keep_awake": ["eth1"]}, switching=switching)
        # Only r1's card is listed, so the far ends can still show our marks.
        (tmp_path / "cards.csv").write_text("device,card,watts\nr1,FPC1,650\n")
        header, *rows = (links := tmp_path / "links.csv").read_text().splitlines()
        links.write_text("\n".join([f"{header},weight", *(f"{row},37" for row in rows)]))
        with running(config) as daemon:
            assert eventually(lambda: daemon.status()["cards_off"]) == ["FPC1 on r1"]
            assert "ERROR" not in daemon.log
        assert (list(network.r1.cards_off()), list(network.r2.cards_off())) == (["FPC1"], [])
        shutil.rmtree(tmp_path / "state")
        outcome = mmcfs("wake-all", config, "--from-topology")
        assert (outcome.status, outcome.out.splitlines()[0]) == (0, "FPC1 on r1 was powered on."), outcome.out
        assert (rig.shut(), list(network.r1.cards_off()), network.cut_in_use) == (set(), [], [])
        # The topology has one weight for a link, so every other metric of its ports gets that too.
        for name, config in rig.look().items():
            assert {value for _, value in config.items() - before[name].items()} <= {37, "POWER_ENABLED"}


@pytest.mark.parametrize("knows_cards", [True, False])
def test_a_controller_powers_them_off_last_and_on_first_or_is_not_asked_to(tmp_path, write, knows_cards):
    write("links.csv", "id,source,target,capacity,source_card\nab1,a,b,100G,lc\nab2,a,b,100G,other\n")
    write("cards.csv", "device,card,watts\na,lc,650\n")
    with receiver(tmp_path, *(["--card-program", tmp_path / "apply"] if knows_cards else [])) as (port, _):
        keys = {
            "topology": "links.csv",
            "listen": "127.0.0.1:0",
            "schedule": [{"from": "00:00", "to": "00:00", "alpha": 0.4}],
            "planning": POWER,
            "telemetry": "none",
            "switching": {"drain_time": 0, "cards_off": True},
            "driver": {
                "type": "webhook",
                "url": f"http://127.0.0.1:{port}/",
                "token_file": "token",
                "poll_interval": 0.2,
            },
        }
        with running(write("c.yaml", json.dumps(keys))) as daemon:
            found = eventually(lambda: daemon.status()["cards_off" if knows_cards else "cards_kept_on"])
            desired = json.loads(daemon.fetch("/api/v1/desired")[1])
            jsonschema.validate(
                desired, json.loads((ROOT / "deploy/webhook/desired.schema.json").read_text())
            )
            assert (list(found), daemon.status()["asleep"]) == (["lc on a"], ["ab1"])
            daemon.process.terminate()
            assert (daemon.process.wait(60), "ERROR" in daemon.log) == (0, False)
    cards = ["off", "on"] if knows_cards else []
    assert [call[0] for call in receiver_calls(tmp_path)] == ["drained", "asleep", *cards, "awake"]
