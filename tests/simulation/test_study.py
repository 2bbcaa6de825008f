import csv
import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import networkx as nx
import pytest
from distributed import LocalCluster
from support.bench import LINKS
from support.daemons import children_of, eventually
from support.project import NIGHT, RING, ROOT

from mmcfs_daemon import plan
from simulation import simulate
from simulation.study.results import Folder

# Only so that a broken test ends. A worker may have to compile the planner's kernel on a busy machine.
PATIENCE = 300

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


def dask_cluster(workers):
    quiet = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    return LocalCluster(
        host="127.0.0.1",
        n_workers=workers,
        threads_per_worker=1,
        dashboard_address=None,
        scheduler_kwargs=quiet,
    )


@contextmanager
def studying(*flags):
    """The command as a process that heeds Ctrl-C, with its standard error in the file "log"."""
    command = [sys.executable, "-m", "mmcfs_daemon", "study", "study.yaml", "-o", "out", *flags]
    with Path("log").open("w") as log:
        process = subprocess.Popen(
            command, stderr=log, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def times_said(words):
    return Path("log").read_text().count(words)


def finished_cases():
    return list(Path("out").glob("cases/*.json"))


@pytest.fixture
def endless(ring, write):
    """A study whose second case never finishes, so that a test is never too late to interrupt it."""
    edges = nx.random_regular_graph(5, 40, seed=1).edges
    write("endless.csv", "source,target,capacity\n" + "".join(f"{one},{other},1G\n" for one, other in edges))
    write("last.csv", LINKS)
    write(
        "study.yaml",
        "{topologies: [ring.csv, endless.csv, last.csv], alphas: [0.4], options: {exact: {method: exact}}}",
    )


@pytest.mark.slow
def test_local_cores_and_a_dask_cluster_give_one_table_which_is_right(mmcfs, study, write):
    assert mmcfs("study", study, "-o", "out").out.startswith("Finished 24 of 24 cases.")
    with dask_cluster(2) as cluster:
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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["the worker", "the study"])
def test_a_worker_that_dies_or_ctrl_c_keeps_the_finished_cases(endless, victim):
    with studying("--workers", "1") as process:
        eventually(finished_cases, PATIENCE)
        (worker,) = children_of(process)
        os.kill(*((worker, signal.SIGKILL) if victim == "the worker" else (process.pid, signal.SIGINT)))
        assert process.wait(PATIENCE) == 1
    after = [("", "its process ended without a result"), ("4", "")] if victim == "the worker" else []
    assert [(row["asleep"], row["error"]) for row in table()] == [("1", ""), *after]


def test_ctrl_c_just_after_a_case_is_stored_leaves_it_in_the_table(mmcfs, ring, write, monkeypatch):
    store = Folder.store

    def store_and_interrupt(*arguments):
        store(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(Folder, "store", store_and_interrupt)
    study = write("study.yaml", "{topologies: [ring.csv], alphas: [0.4, 0.3]}")
    assert mmcfs("study", study, "-o", "out", "--workers", 1).out.startswith("Finished 1 of 2 cases.")
    assert [row["asleep"] for row in table()] == ["1"]


@pytest.mark.slow
def test_a_study_says_when_dask_has_no_workers_at_first_and_when_the_last_one_leaves(endless):
    with dask_cluster(0) as cluster, studying("--scheduler", cluster.scheduler_address) as process:
        eventually(lambda: times_said(f'start one with "dask worker {cluster.scheduler_address}"'), PATIENCE)
        cluster.scale(1)
        eventually(lambda: times_said("has joined") and finished_cases(), PATIENCE)
        cluster.scale(0)
        eventually(lambda: times_said("has no workers") == 2, PATIENCE)
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 1
    assert (table()[0]["asleep"], times_said("\n")) == ("1", 3)


@pytest.mark.slow
def test_a_study_ends_when_its_scheduler_is_lost(endless):
    with dask_cluster(0) as cluster, studying("--scheduler", cluster.scheduler_address) as process:
        eventually(lambda: len(cluster.scheduler.tasks) == 3, PATIENCE)
        cluster.close()
        assert process.wait(PATIENCE) == 1
    assert ["scheduler" in row["error"] for row in table()] == [True] * 3
    assert times_said("Traceback") == 0


def test_plans_under_ecmp_are_compared_by_their_worst_failure(mmcfs, write):
    """0.2 of 40G is left to one link of two, and with all awake to three of four."""
    write("bundle.csv", "source,target,capacity\n" + "a,b,10G\n" * 4)
    options = "{plain: {}, safe: {routing: ecmp, survive: true}}"
    mmcfs(
        "study", write("s.yaml", f"topologies: [bundle.csv]\nalphas: [0.2]\noptions: {options}"), "-o", "out"
    )
    plain, safe = ([row[f"worst_failure_utilization{end}"] for end in ("", "_full")] for row in table())
    assert (plain, list(map(float, safe))) == (["", ""], pytest.approx([0.8, 0.8 / 3]))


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


@pytest.mark.slow
def test_the_example_study_runs(mmcfs, tmp_path):
    assert mmcfs("study", ROOT / "configs" / "studies" / "sweep.yaml", "-o", tmp_path).status == 0
