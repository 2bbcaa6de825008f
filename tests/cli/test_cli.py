import os
import subprocess
import sys
from pathlib import Path

import pytest

from mmcfs_daemon import InputError
from mmcfs_daemon.formats.text.files import write_text


def test_info(mmcfs, ring, write):
    write(ring, ring.read_text() + "ba,b,a,2.5G\nxy,x,y,1G\n")
    assert mmcfs("info", ring, "--json").json == {
        "positions": 0,
        "format": "CSV with commas",
        "units": "as written with each capacity",
        "notes": ["took weight 1 for every link"],
        "nodes": 6,
        "links": 6,
        "capacity": 43.5e9,
        "directed": False,
        "bundles": 1,
        "lags": 0,
        "delays": 0,
        "min_links": [],
        "risks": 0,
        "has_weights": False,
        "components": 2,
        "single_points_of_failure": ["xy"],
    }
    assert "43.5 Gbit/s in all; links of 1 Gbit/s to 10 Gbit/s" in mmcfs("info", ring).out


def test_plan_prints_and_saves_the_same_document(mmcfs, ring):
    outcome = mmcfs("plan", ring, "--alpha", 0.5, "--json", "-o", "plan.json")
    assert (outcome.status, outcome.err, outcome.out) == (0, "", Path("plan.json").read_text())
    core = {
        key: outcome.json[key] for key in ("format", "alpha", "method", "links", "lower_bound", "optimal")
    }
    assert core == {
        "format": 1,
        "alpha": 0.5,
        "method": "auto",
        "links": 4,
        "lower_bound": 3,
        "optimal": True,
    }
    assert mmcfs("verify", ring, "plan.json").status == 0


def test_the_summary_names_the_risk_and_the_way_out(mmcfs, ring):
    summary = mmcfs("plan", ring, "--alpha", 0.5).out
    assert summary.startswith("1 of 4 links can sleep at alpha 0.5.")
    assert "3 new single points of failure" in summary
    assert "; also routers " in summary
    assert "--redundant --router-failures rules that out" in summary
    assert mmcfs("plan", ring, "--alpha", 0.5, "--redundant").out.startswith("0 of 4 links")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *[
            (f"plan ring.csv --alpha {alpha}", "'--alpha': alpha must be above 0")
            for alpha in (0, 1, -0.5, "nan")
        ],
        ("plan ring.csv --alpha half", "Invalid value for '--alpha'"),
        ("plan ring.csv", "give --alpha, such as 0.5, or --envelope"),
        ("plan ring.csv --alpha 0.5 --method best", "method must be auto, rounding or exact"),
        ("plan ring.csv --alpha 0.5 --time-limit -1", "the time limit must be 0 or more seconds"),
        ("plan ring.csv --alpha 0.5 --seed -1", "the seed must be from 0"),
        ("plan ring.csv --alpha 0.5 --default-capacity fast", 'default capacity "fast" is not a rate'),
        ("plan ring.csv --alpha 0.5 -o ring.csv", "ring.csv: this command already uses that file"),
        ("plan ring.csv --alpha 0.5 -o no/plan.json", "no/plan.json: cannot write it: there is no folder no"),
        ("plan ring.csv --alpha 0.5 -o .", "cannot write it: it is a folder"),
        ("plan gone.csv --alpha 0.5", "gone.csv: no such file"),
        ("verify ring.csv gone.json", "gone.json: no such file"),
        ("info .", ".: cannot read it: is a directory"),
        ("simulate gone.yaml", "gone.yaml: no such file"),
        ("paln", "No such command 'paln'"),
    ],
)
def test_bad_arguments_get_one_line(mmcfs, ring, arguments, message):
    assert message in mmcfs(*arguments.split()).refusal


def test_a_name_cannot_forge_a_line_or_move_the_cursor(mmcfs, write):
    write("t.csv", 'source,target,capacity\n"a\n\x1b[2Jb",c,1\n')
    assert r"a\n\x1b[2Jb-c" in mmcfs("info", "t.csv").out


def test_a_failed_write_leaves_the_old_file_and_no_draft(write, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = write("plan.json", "old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="cannot write it: no space left on device"):
        write_text(path, "new")
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("plan.json", "old")]


def test_help_loads_no_numerical_library():
    program = "import sys; from mmcfs_daemon.cli.app import run_command; run_command([]); print(*sys.modules)"
    words = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout.split()
    assert {"demo", "simulate", "plan", "run"} <= set(words)
    assert not {"numpy", "networkx", "matplotlib", "numba"} & set(words)
