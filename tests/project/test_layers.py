"""Each floor imports only from those below it, and a proof is checked without a solver."""

import ast
import re
import subprocess
import sys
from collections import Counter

import pytest
from support.project import ROOT

FLOORS = [
    *(
        "network",
        "routing",
        "formats.text",
        "formats.tables",
        "formats.topology",
        "formats.traffic",
        "formats.loads",
    ),
    *(
        "plans",
        "proofs",
        "planning",
        "control",
        "config",
        "drivers",
        "views",
        "telemetry",
        "envelopes",
        "discovery",
    ),
    *("service", "cli"),
]
SOLVERS = ("highspy", "pulp", "numba", "scipy.optimize")


def files_of(package):
    paths = sorted(ROOT.joinpath(*package.split(".")).rglob("*.py"))
    assert paths
    return paths


def imports(package):
    for node in (node for path in files_of(package) for node in ast.walk(ast.parse(path.read_text("utf-8")))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_folder_is_a_floor():
    folders = {path.parent.name for path in (ROOT / "mmcfs_daemon").glob("*/__init__.py")}
    assert folders == {floor.split(".")[0] for floor in FLOORS}


@pytest.mark.parametrize("floor", FLOORS)
def test_no_floor_imports_one_above_it(floor):
    above = ("simulation", *(f"mmcfs_daemon.{name}." for name in FLOORS[FLOORS.index(floor) + 1 :]))
    assert [name for name in imports(f"mmcfs_daemon.{floor}") if name.startswith(above)] == []


@pytest.mark.parametrize("folder", ["world", "traffic", "report", "study"])
def test_only_the_simulators_commands_reach_the_terminal(folder):
    assert [name for name in imports(f"simulation.{folder}") if name.startswith("mmcfs_daemon.cli")] == []


@pytest.mark.parametrize("folder", ["world", "traffic"])
def test_the_simulated_world_knows_no_wording_or_chart(folder):
    views = ("simulation.report", "simulation.study", "mmcfs_daemon.views")
    assert [name for name in imports(f"simulation.{folder}") if name.startswith(views)] == []


def test_control_has_no_file_socket_or_solver():
    pure = (
        "abc",
        "bisect",
        "collections",
        "dataclasses",
        "datetime",
        "enum",
        "functools",
        "itertools",
        "math",
    )
    values = ("network", "plans.plan.", "plans.promise", "plans.request", "plans.settings", "proofs")
    allowed = (
        *pure,
        "numpy",
        "typing",
        *(f"mmcfs_daemon.{name}" for name in ("control", "wording", *values)),
    )
    assert [name for name in imports("mmcfs_daemon.control") if not name.startswith(allowed)] == []


def test_the_proofs_load_no_solver_and_no_search():
    package, barred = "mmcfs_daemon.proofs", (*SOLVERS, "mmcfs_daemon.planning")
    # What is imported inside a function shows only in the source, and what others import only in a process.
    named = sorted(name for name in imports(package) if name.startswith(("mmcfs_daemon", *barred)))
    program = "".join(f"import {package}.{path.stem};" for path in files_of(package))
    program += "".join(f"import {name.rpartition('.')[0] or name};" for name in named)
    loaded = subprocess.check_output([sys.executable, "-c", f"{program}import sys; print(*sys.modules)"])
    assert [name for name in [*named, *loaded.decode().split()] if name.startswith(barred)] == []


def test_a_class_name_means_one_thing():
    paths = [*files_of("mmcfs_daemon"), *files_of("simulation")]
    names = Counter(
        name for path in paths for name in re.findall(r"(?m)^class ([A-Z]\w*)", path.read_text("utf-8"))
    )
    assert [name for name, count in names.items() if count > 1] == ["Step"], "both Steps are released"
