"""The planner as a process: limits, interruptions, repeatability, its cache, and other solvers."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import highspy
import pulp
import pytest
from support.daemons import eventually
from support.networks import mesh, topology
from support.project import ROOT

from mmcfs_daemon import InputError, plan, verify
from mmcfs_daemon.planning.auto import method
from mmcfs_daemon.planning.runtime.processes import Channel

HARD = mesh(70, degree=5, seed=1)
MMCFS = [sys.executable, "-m", "mmcfs_daemon"]


@pytest.fixture
def hard(write):
    """No method proves its optimum within a test's time."""
    return write(
        "hard.csv", "source,target,capacity\n" + "".join("{},{},{}\n".format(*link) for link in HARD)
    )


@pytest.mark.parametrize(
    ("how", "seconds"), [("auto", 0.02), ("auto", 0.3), ("auto", 2), ("exact", 2), ("rounding", 0.01)]
)
def test_any_time_limit_ends_on_a_checked_plan(how, seconds):
    found = plan(topology(HARD), 0.5, method=how, time_limit=seconds)
    assert verify(topology(HARD), found)
    assert (found.optimal, found.gap) == (False, pytest.approx(found.awake / found.lower_bound - 1))


@pytest.mark.slow
def test_without_a_limit_the_seed_alone_decides(monkeypatch):
    monkeypatch.setattr(method, "default_effort", lambda pieces: 1.5)
    first, again, other = (plan(topology(HARD), 0.5, seed=seed) for seed in (7, 7, 8))
    assert first == again
    assert first.asleep != other.asleep
    assert first.awake < plan(topology(HARD), 0.5, method="rounding").awake
    assert first.gap < 0.1


def test_the_search_goes_on_if_no_second_process_can_start(monkeypatch, caplog):
    monkeypatch.setattr(method, "default_effort", lambda pieces: 0.2)
    monkeypatch.setattr(sys, "executable", "no-such-python")
    assert plan(topology(HARD), 0.5).gap < 0.1
    assert "without a second process" in caplog.text


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("how", ["auto", "exact"])
def test_a_terminal_shows_progress_and_ctrl_c_gives_the_best_plan_so_far(hard, how):
    ours, theirs = os.openpty()
    command = [
        *MMCFS,
        "plan",
        hard,
        "--alpha",
        "0.5",
        "--method",
        how,
        "--time-limit",
        "600",
        "--json",
        "-o",
        "plan.json",
    ]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(theirs)
        screen = b""
        while not (shown := re.search(rb"([1-9]\d+) of 175 links asleep, gap", screen)):
            screen += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        printed = process.communicate(timeout=90)[0]
    os.close(ours)
    assert process.returncode == 0
    assert len(json.loads(printed)["asleep"]) >= int(shown[1])
    assert verify(hard, "plan.json")


def test_a_solver_process_that_dies_loses_no_plan(monkeypatch, caplog):
    monkeypatch.setattr(sys, "executable", shutil.which("false"))
    assert (
        plan(topology(HARD), 0.5, method="exact").asleep
        == plan(topology(HARD), 0.5, method="rounding").asleep
    )
    assert "the solver's process died" in caplog.text


def test_a_small_network_is_planned_without_numba(ring):
    program = """if True:
        import sys, mmcfs_daemon, networkx
        mmcfs_daemon.plan(networkx.petersen_graph(), 0.4, default_capacity=1)
        print(*sys.modules)"""
    modules = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "highspy" in modules
    assert "numba" not in modules


@pytest.fixture
def read_only_install(hard, tmp_path):
    """Runs the kernel's loader in a copy whose cache folders cannot be made, even by root."""
    copy = shutil.copytree(
        ROOT / "mmcfs_daemon", tmp_path / "mmcfs_daemon", ignore=shutil.ignore_patterns("__pycache__")
    )
    (copy / "planning" / "runtime" / "__pycache__").touch()

    def load(cache_home, seconds=None, hurried=False):
        program = f"""if True:
            from contextlib import nullcontext
            from mmcfs_daemon.planning.auto.compiled import compiled_kernel
            from mmcfs_daemon.planning.runtime.compiler import compiling_in_background
            from mmcfs_daemon.routing.deadline import Deadline
            with compiling_in_background() if {hurried} else nullcontext():
                print("ready" if compiled_kernel(Deadline({seconds}), print) else "not ready")"""
        places = {"HOME": str(cache_home), "XDG_CACHE_HOME": str(cache_home), "NUMBA_CACHE_DIR": ""}
        done = subprocess.run(
            [sys.executable, "-c", program],
            env=os.environ | places,
            capture_output=True,
            text=True,
            check=True,
        )
        return done.stdout + done.stderr

    return load


@pytest.mark.slow
def test_a_time_limit_is_not_spent_compiling_and_the_users_cache_is_filled_for_next_time(
    read_only_install, tmp_path
):
    assert read_only_install(tmp_path / "home", seconds=60).startswith(
        "not ready\nthe search is being compiled"
    )
    eventually(lambda: list((tmp_path / "home").rglob("*.nbc")), seconds=300)
    assert read_only_install(tmp_path / "home") == "ready\n"


def test_a_search_in_a_hurry_does_not_wait_for_the_compiler(read_only_install, hard):
    assert read_only_install(hard.resolve() / "below-a-file", hurried=True).startswith("not ready\n")


@pytest.mark.slow
def test_the_kernel_works_with_nowhere_to_cache_it(read_only_install, hard):
    said = read_only_install(hard.resolve() / "below-a-file")
    assert said.startswith("compiling the search, which takes some seconds once\nready\n")
    assert "set NUMBA_CACHE_DIR" in said


SMALL = mesh(7, degree=3.5, seed=2)


@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
@pytest.mark.parametrize(
    "wishes", [{}, {"redundant": True, "keep_awake": ["3"], "objective": "power", "previous": ["1"]}]
)
def test_an_exported_model_has_the_same_optimum_in_a_solver_that_reads_it(tmp_path, name, wishes):
    network = topology(SMALL, watts=list(range(1, len(SMALL) + 1)))
    found = plan(network, 0.4, export=tmp_path / name, **wishes)
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(tmp_path / name)) == highspy.HighsStatus.kOk
    highs.run()
    text = (tmp_path / name).read_text()
    constant = re.search(r"add (\S+) to the objective", text)
    assert highs.getObjectiveValue() + (float(constant[1]) if constant else 0) == pytest.approx(found.cost)
    assert "x_3 '3'" in text
    assert found.asleep


def test_a_links_name_cannot_escape_its_comment(mmcfs, write):
    write("t.csv", 'id,source,target,capacity\n"é\nEnd",a,b,1\nx,a,b,1\n')
    assert mmcfs("plan", "t.csv", "--alpha", 0.5, "--export", "m.lp").status == 0
    assert Path("m.lp").read_text().startswith("\\ x_0 '\\xe9\\nEnd'\n")
    assert "must end in .lp or .mps" in mmcfs("plan", "t.csv", "--alpha", 0.5, "--export", "m.txt").refusal


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_every_solver_that_pulp_finds_reaches_the_same_optimum():
    best = plan(topology(SMALL), 0.4)
    for solver in pulp.listSolvers(onlyAvailable=True):
        found = plan(topology(SMALL), 0.4, method="exact", solver=solver.lower())
        assert (solver, found.awake, found.optimal) == (solver, best.awake, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "exact", "solver": "oracle"}, "PuLP finds no solver oracle here; it finds .*HiGHS"),
        ({"solver": "HiGHS"}, "method auto always uses HiGHS"),
        ({"switch_cost": 1}, "needs a previous plan"),
        ({"max_utilization": 90}, "above 0 and at most 1"),
        ({"min_members": 1.5}, "must be a whole number"),
    ],
)
def test_settings_that_cannot_be_used(options, message):
    with pytest.raises(InputError, match=message):
        plan(topology(SMALL), 0.4, **options)


def test_an_exact_model_that_would_fill_the_memory_is_refused():
    with pytest.raises(InputError, match="use method auto"):
        plan(topology(mesh(700, degree=4, seed=1)), 0.5, method="exact")


def test_a_message_is_unpacked_by_the_thread_that_takes_it_so_that_no_two_import_at_once():
    class WhoUnpacks:
        def __reduce__(self):
            return threading.get_ident, ()

    incoming, outgoing = os.pipe()
    channel = Channel(os.fdopen(incoming, "rb"), os.fdopen(outgoing, "wb"))
    channel.send(WhoUnpacks())
    assert channel.receive(60) == threading.get_ident()
    channel.finish()
