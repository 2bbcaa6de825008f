import csv
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest
from distributed import LocalCluster
from support.bench import LINKS
from support.daemons import children_of, eventually
from support.project import NIGHT, RING, ROOT

from mmcfs_daemon import plan
from simulation import simulate

STUDY = """\
topologies: ["nets/*.csv"]
configs: [c.yaml]
alphas: [0.3, 0.6]
options: {plain: {}, "=redundant": {redundant: true}}
seeds: [0, 1]
"""
CONFIG = "topology: nets/mesh.csv\n" + NIGHT + "simulation: {interval_minutes: 360, peak_utilization: 0.3}\n"


@pytest.fixture
def study(write):
    Path("nets").mkdir()
    write("nets/ring.csv", RING)
    write("nets/mesh.csv", LINKS)
    write("c.yaml", CONFIG)
    return write("study.yaml", STUDY)


def table(folder="out"):
    rows = csv.DictReader(Path(folder, "table.csv").read_text().splitlines())
    return [row | {"run_seconds": None} for row in rows]


def test_local_cores_and_a_dask_cluster_give_one_table_which_is_right(mmcfs, study, write):
    assert mmcfs("study", study, "-o", "out").out.startswith("Finished 24 of 24 cases.")
    quiet = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(
        host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address=None, scheduler_kwargs=quiet
    ) as cluster:
        assert mmcfs("study", study, "-o", "far", "--scheduler", cluster.scheduler_address).status == 0
    assert table() == table("far")
    assert Path("out/savings.svg").read_bytes() == Path("far/savings.svg").read_bytes()
    for row in table():
        network = row["network"].replace("c.yaml", "nets/mesh.csv")
        expected = plan(
            network, float(row["alpha"]), redundant=row["option"] == "'=redundant", seed=int(row["seed"])
        )
        assert (row["asleep"], row["optimal"]) == (str(len(expected.asleep)), "true")
    (row,) = (row for row in table() if list(row.values())[:4] == ["c.yaml", "0.6", "plain", "1"])
    replay = simulate(write("same.yaml", CONFIG.replace("0.5", "0.6").replace("0.3}", "0.3, seed: 1}")))
    assert [float(row[key]) for key in ("kwh_saved", "stretch")] == pytest.approx(
        [replay.kwh_saved, replay.stretch]
    )


def test_a_failed_case_loses_no_other_and_only_what_changed_is_run_again(mmcfs, study, write):
    write("nets/ring.csv", RING.replace("10G", "-1"))
    outcome = mmcfs("study", study, "-o", "out")
    assert (outcome.status, outcome.out.splitlines()[0]) == (1, "Finished 16 of 24 cases.")
    assert {row["network"] for row in table() if "capacity must be above 0" in row["error"]} == {
        "nets/ring.csv"
    }
    write("nets/ring.csv", RING)
    min(Path("out/cases").iterdir()).write_text("{")
    assert mmcfs("study", study, "-o", "out", "--workers", 1).out.startswith(
        "Finished 24 of 24 cases, 15 of them earlier."
    )
    write("nets/mesh.csv", LINKS.replace("20G", "30G"))
    assert mmcfs("study", study, "-o", "out").out.startswith("Finished 24 of 24 cases, 8 of them earlier.")


@pytest.mark.parametrize("victim", ["the worker", "the study"])
def test_a_worker_that_dies_or_ctrl_c_keeps_the_finished_cases(ring, write, victim):
    edges = nx.random_regular_graph(5, 40, seed=1).edges
    write("endless.csv", "source,target,capacity\n" + "".join(f"{one},{other},1G\n" for one, other in edges))
    write("last.csv", LINKS)
    write(
        "study.yaml",
        "{topologies: [ring.csv, endless.csv, last.csv], alphas: [0.4], options: {exact: {method: exact}}}",
    )
    command = [sys.executable, "-m", "mmcfs_daemon", "study", "study.yaml", "-o", "out", "--workers", "1"]
    with subprocess.Popen(
        command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        eventually(lambda: list(Path("out").glob("cases/*.json")))
        (worker,) = children_of(process)
        os.kill(*((worker, signal.SIGKILL) if victim == "the worker" else (process.pid, signal.SIGINT)))
        assert process.wait(60) == 1
    after = [("", "its process ended without a result"), ("4", "")] if victim == "the worker" else []
    assert [(row["asleep"], row["error"]) for row in table()] == [("1", ""), *after]


def test_a_case_of_the_first_format_is_still_found_and_read(mmcfs, write):
    shutil.copytree(ROOT / "tests" / "stored" / "study-format-1", "out/cases")
    shutil.copy(ROOT / "tests" / "stored" / "links.csv", ".")
    assert (
        "1 of them earlier"
        in mmcfs("study", write("s.yaml", "{topologies: [links.csv], alphas: [0.5]}"), "-o", "out").out
    )
    (stored,) = Path("out/cases").iterdir()
    assert table()[0]["asleep"] == str(json.loads(stored.read_text())["row"]["asleep"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STUDY.replace("nets/*", "gone/*"), "study.yaml:1: topologies: no file matches"),
        (STUDY.replace("0.6", "6"), "study.yaml:3: alphas[1]: alpha must be"),
        (STUDY.replace("redundant: true", "seed: 3"), "options cannot set seed"),
        ("alphas: [0.5]", "list some topologies"),
    ],
)
def test_a_bad_study_is_refused_before_any_work(mmcfs, study, write, text, message):
    assert message in mmcfs("study", write(study, text), "-o", "out").refusal
    assert not Path("out").exists()


def test_the_example_study_runs(mmcfs, tmp_path):
    assert mmcfs("study", ROOT / "configs" / "studies" / "sweep.yaml", "-o", tmp_path).status == 0
