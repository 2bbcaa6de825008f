"""Each floor imports only from those below it."""

import ast

import pytest
from conftest import ROOT

FLOORS = ["network", "routing", "formats", "planning", "control", "config", "drivers", "service", "cli"]


def imports(floor):
    paths = list((ROOT / "mmcfs_daemon" / floor).rglob("*.py"))
    assert paths
    for node in (node for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8")))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("floor", FLOORS)
def test_no_floor_imports_one_above_it(floor):
    above = ("simulation", *(f"mmcfs_daemon.{name}" for name in FLOORS[FLOORS.index(floor) + 1 :]))
    assert [name for name in imports(floor) if name.startswith(above)] == []


def test_control_has_no_file_socket_or_solver():
    pure = ("bisect", "collections", "dataclasses", "datetime", "enum", "functools", "math", "typing")
    allowed = (*pure, "mmcfs_daemon.control", "mmcfs_daemon.network.link", "mmcfs_daemon.wording")
    assert [name for name in imports("control") if not name.startswith(allowed)] == []
