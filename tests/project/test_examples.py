"""The demo and every example config, run as a new user would run them."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from support.daemons import running
from support.project import ROOT

from mmcfs_daemon.config.loader import load_config


def on_a_free_port(config):
    config.write_text(re.sub(r"(?m)^listen:.*$", "", config.read_text()) + "listen: 127.0.0.1:0\n")
    return config


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "configs").glob("*.yaml")))
def test_example_config(mmcfs, tmp_path, name):
    config = shutil.copytree(ROOT / "configs", tmp_path / "configs") / name
    assert mmcfs("check", config).status == 0
    outcome = mmcfs("simulate", config, "--json")
    assert outcome.status == 0
    assert (outcome.json["link_hours_asleep"] > 0) == (name != "paper.yaml")
    with running(on_a_free_port(config)) as daemon:
        assert daemon.wait_until_ready().metrics()["mmcfs_links"] == outcome.json["links"]


@pytest.mark.slow
def test_the_demo_writes_nothing_and_every_command_it_suggests_works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    demo = subprocess.run(
        [sys.executable, "-m", "mmcfs_daemon", "demo"], capture_output=True, text=True, check=True
    )
    warnings = [line for line in demo.stderr.splitlines() if "compiled in the background" not in line]
    under_ecmp = re.search(r"(\d+) of 65 links can sleep at alpha 0.5 under ECMP", demo.stdout)
    assert 0 < int(under_ecmp[1]) < int(re.search(r"Paper's plan +sleeps (\d+)", demo.stdout)[1])
    assert "OK: all 96 traffic matrices stayed routable, and the promise held.\n" in demo.stdout
    assert not re.search("overload|Warning", demo.stdout)
    assert (warnings, list(tmp_path.iterdir())) == ([], [])
    advice = demo.stdout.split("Try next:\n")[1]
    copy, report, daemon_command, *advised = filter(
        None, (shlex.split(line, comments=True) for line in advice.splitlines())
    )
    *_, members, cards, _, _, whole_links = [
        subprocess.run(each, check=True, capture_output=True, text=True).stdout
        for each in (copy, report, *advised)
    ]
    assert re.search(
        "^OK: .*by the peaks of the last.*sleep added no overload to any one failure", members, re.DOTALL
    )
    kwh = [
        int(re.search(r"an estimated ([\d,]+) kWh", each)[1].replace(",", "")) for each in (members, cards)
    ]
    assert (cards[:2], kwh[1] > 2 * kwh[0]) == ("OK", True)
    assert re.match(r"[1-9]\d* of 65 links can sleep within the envelope under ECMP", whole_links)
    assert f"its page at http://{load_config(daemon_command[-1]).keys.listen}/\n" in advice
    assert Path("mmcfs-demo/day.html").exists()
    with running(on_a_free_port(Path(daemon_command[-1]))) as daemon:
        assert daemon.wait_until_ready().metrics()["mmcfs_links"] == 65


def test_saving_the_demo_never_overwrites_an_edit(mmcfs, write):
    assert [mmcfs("demo", "--save", "mine").status for _ in range(2)] == [0, 0]
    write("mine/links.csv", "my own network")
    assert "would be lost" in mmcfs("demo", "--save", "mine").refusal
    assert Path("mine/links.csv").read_text() == "my own network"


def test_the_scrape_config_points_at_the_default_address():
    (job,) = yaml.safe_load((ROOT / "deploy" / "prometheus" / "prometheus.yml").read_text())["scrape_configs"]
    assert job["static_configs"] == [
        {"targets": [str(load_config(ROOT / "configs" / "minimal.yaml").keys.listen)]}
    ]
