"""The dry-run driver, and a driver that someone else wrote."""

import re
from pathlib import Path

from support import rigs
from support.contract import check_the_contract
from support.daemons import ALL_DAY, eventually, running
from support.project import ROOT


def test_the_dry_run_driver_keeps_the_contract(tmp_path):
    with rigs.dry_run(tmp_path) as rig:
        check_the_contract(rig)


def test_a_third_party_driver_is_found_by_entry_point(ring, write, monkeypatch, tmp_path, mmcfs):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "drivers.md").read_text(), re.DOTALL)
    write("my_driver.py", example)
    (tmp_path / "mine-1.dist-info").mkdir()
    write("mine-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    write("mine-1.dist-info/entry_points.txt", "[mmcfs.drivers]\nfiles = my_driver:FileDriver\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    (tmp_path / "off").mkdir()
    keys = ALL_DAY + "telemetry: none\n"
    with running(
        write("c.yaml", keys + "switching: {drain_time: 0}\ndriver: {type: files, directory: off}\n")
    ) as daemon:
        assert eventually(lambda: daemon.status()["asleep"]) == [path.name for path in Path("off").iterdir()]
        daemon.process.terminate()
        assert (daemon.process.wait(60), list(Path("off").iterdir())) == (0, [])
