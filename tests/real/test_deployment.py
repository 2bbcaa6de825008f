"""The systemd unit, the container files and the driver examples, as far as a test can try them."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import kubernetes_validate
import networkx as nx
import pytest
import trustme
import yaml
from support.daemons import ALL_DAY, children_of, eventually, running
from support.project import RING, ROOT
from support.servers import program

# Only so that a broken test ends. The daemon may have to compile its kernel on a busy machine.
PATIENCE = 300
DEPLOY = ROOT / "deploy"
MMCFS = Path(sys.executable).parent / "mmcfs"
UNIT = (DEPLOY / "systemd" / "mmcfs.service").read_text().replace("/opt/mmcfs/bin/mmcfs", str(MMCFS))


@pytest.mark.real
@pytest.mark.parametrize("name", ["mmcfs.service", "mmcfs-standby.service"])
def test_systemd_accepts_the_unit_and_finds_it_hardened(write, name):
    text = (DEPLOY / "systemd" / name).read_text().replace("/opt/mmcfs/bin/mmcfs", str(MMCFS))
    analyze, unit = program("systemd-analyze"), write(name, text).absolute()
    subprocess.run([analyze, "verify", "--recursive-errors=no", unit], check=True)
    subprocess.run([analyze, "security", "--offline=true", "--threshold=20", unit], check=True)


def test_a_solver_that_is_killed_for_memory_does_not_stop_the_unit():
    assert re.findall(r"(?m)^OOMPolicy=(.*)", UNIT) == ["continue"]


def test_the_kernel_would_kill_the_solver_before_the_daemon(write):
    # Too hard to solve exactly, so the solver is there whenever the test looks.
    edges = nx.random_regular_graph(5, 40, seed=1).edges
    write("ring.csv", "source,target,capacity\n" + "".join(f"{one},{other},1G\n" for one, other in edges))
    with running(write("c.yaml", ALL_DAY + "planning: {method: exact}")) as daemon:

        def scores(pids):
            return [Path(f"/proc/{pid}/oom_score_adj").read_text().strip() for pid in pids]

        eventually(lambda: scores(children_of(daemon.process)) == ["1000"], PATIENCE)
        assert scores([daemon.process.pid]) == scores(["self"])


def test_the_trial_loads_and_its_config_is_valid(mmcfs, tmp_path):
    """The trial itself takes minutes, and is run by hand."""
    script = "import sys, pathlib, trial, network; network.Network(pathlib.Path(sys.argv[1]))"
    subprocess.run(
        [sys.executable, "-c", script, tmp_path], cwd=ROOT / "tests/support/trials/deployment", check=True
    )
    assert mmcfs("check", tmp_path / "etc" / "config.yaml").status == 0


@pytest.mark.slow
@pytest.mark.parametrize(("result", "woken"), [("signal", True), ("success", False)])
def test_the_units_last_command_wakes_the_links_unless_the_daemon_ended_well(write, result, woken):
    write("ring.csv", RING)
    keys = ALL_DAY + "on_stop: keep"
    with running(write("c.yaml", keys)) as daemon:
        eventually(lambda: daemon.status()["asleep"], PATIENCE)
        daemon.process.terminate()
        assert daemon.process.wait(PATIENCE) == 0
    command = re.search(r"ExecStopPost=(.*)", UNIT)[1].replace("/etc/mmcfs/config.yaml", "c.yaml")
    done = subprocess.run(
        shlex.split(command), env={"SERVICE_RESULT": result}, capture_output=True, text=True
    )
    assert (done.returncode, "woke 1 link" in done.stderr) == (0, woken)


def test_the_compose_file_fits_its_schema_and_its_daemon_runs(write):
    folder = DEPLOY / "docker"
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*check, folder / "compose.yaml"], check=True)
    services = yaml.safe_load((folder / "compose.yaml").read_text())["services"]
    mounts = [volume.split(":")[:2] for service in services.values() for volume in service["volumes"]]
    assert [source for source, _ in mounts if not (folder / source).exists()] == ["state"]
    for source, target in mounts:
        if target.startswith("/etc/mmcfs/"):
            text = (folder / source).read_text().replace("0.0.0.0:9470", "127.0.0.1:0")
            write(Path(target).name, text.replace("/var/lib/mmcfs", "state"))
    with running("config.yaml") as daemon:
        eventually(lambda: daemon.status()["asleep"], PATIENCE)


def test_the_image_copies_all_that_the_package_needs_and_is_not_root():
    lines = (DEPLOY / "docker" / "Dockerfile").read_text().splitlines()
    copied = {name for line in lines if re.match(r"COPY \w", line) for name in line.split()[1:-1]}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert copied == {"pyproject.toml", project["project"]["readme"], *packages}
    assert [line for line in lines if line.startswith("USER")] == ["USER 10001:10001"]


def test_the_manifests_fit_the_kubernetes_schema_and_hold_a_valid_config(write, mmcfs):
    documents = list(yaml.safe_load_all((DEPLOY / "kubernetes" / "mmcfs.yaml").read_text()))
    for document in documents:
        kubernetes_validate.validate(document, "1.32", strict=True)
    for name, text in documents[0]["data"].items():
        write(name, text)
    assert mmcfs("check", "config.yaml").status == 0


def test_every_chart_of_the_dashboard_has_a_legend_that_names_what_it_shows():
    panels = json.loads((DEPLOY / "grafana" / "dashboards" / "mmcfs.json").read_text())["panels"]
    charts = [panel for panel in panels if panel["type"] != "stat"]
    assert {chart["type"] for chart in charts} == {"timeseries", "state-timeline"}
    for chart in charts:
        legend = chart["options"]["legend"]
        assert (legend["showLegend"], legend["displayMode"]) == (True, "list"), chart["title"]
        assert all(target["legendFormat"] for target in chart["targets"]), chart["title"]
        if chart["type"] == "state-timeline":
            # Otherwise Grafana lists its default thresholds, and not the states.
            assert chart["fieldConfig"]["defaults"]["color"]["mode"] == "fixed", chart["title"]


@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "configs" / "drivers").glob("*.yaml")))
def test_driver_example(tmp_path, mmcfs, name):
    for folder in ("configs", "deploy/netconf"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    folder = tmp_path / "configs" / "drivers"
    assert "no such file" in mmcfs("check", folder / name).refusal
    # Simulating needs no secret.
    assert mmcfs("simulate", folder / name, "--json").json["switchings"] > 0
    for secret in ("id_ed25519", "known_hosts", "token", "gnmi-password"):
        (folder / secret).write_text("x")
    trustme.CA().cert_pem.write_to_path(folder / "routers-ca.pem")
    assert "waking starts up to 310 s before" in mmcfs("check", folder / name).out
