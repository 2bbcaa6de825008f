"""The manual's examples run, and it names everything that is public."""

import doctest
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from support import interface
from support.daemons import ALL_DAY, running
from support.project import ROOT

import mmcfs_daemon
import simulation
from mmcfs_daemon import drivers
from mmcfs_daemon.cli.app import build_app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = "".join(path.read_text("utf-8") for path in PAGES)


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text("utf-8")


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["planning", "simulation", "studies", "daemon", "formats"])
def test_shell_examples(checkout, name):
    script = "".join(blocks(page(name), "sh"))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", script], env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout


@pytest.mark.parametrize(
    "path", [ROOT / "README.md", ROOT / "docs" / "library.md"], ids=lambda path: path.name
)
def test_python_examples(path):
    failed, attempted = doctest.testfile(str(path), module_relative=False, encoding="utf-8")
    assert (failed, attempted > 0) == (0, True)


def test_the_readme_lists_every_page():
    table = (ROOT / "README.md").read_text("utf-8").split("## Manual")[1]
    assert [path.name for path in PAGES[1:] if f"](docs/{path.name}) |" not in table] == []


def test_the_drawn_example_of_the_promise(mmcfs, write):
    rows = ["source,target,capacity,weight", "a,b,10G,1", "b,c,40G,1", "a,c,40G,1", "a,d,40G,2", "d,c,40G,2"]
    links = write("links.csv", "\n".join(rows))

    def verdict(link, *flags):
        return mmcfs("verify", links, write("asleep.txt", link), "--alpha", 0.5, *flags, "--json").json

    assert verdict("a-c")["ok"]
    assert verdict("a-c", "--routing", "ecmp")["ecmp_utilization"] == pytest.approx(2.5)
    assert verdict("a-b", "--routing", "ecmp")["ecmp_utilization"] == pytest.approx((20 + 5) / 40)


@pytest.mark.slow
def test_the_readmes_counts_are_the_demos(mmcfs):
    links = ROOT / "simulation" / "example" / "links.csv"
    counts = re.search(
        r"sleeps (\d+) of 65 links\. .* which sleeps (\d+)", PAGES[0].read_text("utf-8")
    ).groups()
    plans = [mmcfs("plan", links, "--alpha", 0.5, "--routing", each, "--json") for each in ("ecmp", "best")]
    assert [len(plan.json["asleep"]) for plan in plans] == [int(count) for count in counts]


def test_file_examples(checkout, mmcfs, write):
    files = page("files")
    (topology, traffic), (as_yaml,), (plan,) = (
        blocks(files, language) for language in ("csv", "yaml", "json")
    )
    write("links.csv", topology)
    write("traffic.csv", traffic)
    config = write("c.yaml", "{topology: links.csv, schedule: [], simulation: {traffic: traffic.csv}}")
    assert "2 traffic matrices" in mmcfs("check", config).out
    assert mmcfs("info", write("links.yaml", as_yaml), "--json").json["nodes"] == 3
    triangle = write("t.csv", "source,target,capacity\na,b,1\na,c,1\nc,b,1\n")
    assert mmcfs("verify", triangle, write("plan.json", plan)).status == 0
    assert mmcfs("check", write("c.yaml", *blocks(page("config"), "yaml"))).status == 0


def test_every_flag_is_documented():
    commands = typer.main.get_command(build_app()).commands.values()
    flags = {
        flag for command in commands for each in command.params for flag in each.opts if flag.startswith("-")
    }
    assert len(flags) > 20
    assert [flag for flag in flags if not re.search(rf"[` ]{flag}[` ,]", MANUAL)] == []


def test_every_config_key_is_documented():
    keys = {re.split("[ .]", line.removesuffix(" may be left out"))[-1] for line in interface.config_keys()}
    assert len(keys) > 50
    assert sorted(key for key in keys if f"`{key}`" not in MANUAL) == []


def test_every_route_and_key_of_the_status_is_documented(ring, write):
    with running(write("c.yaml", ALL_DAY)) as daemon:
        names = [*daemon.status(), *(line.split()[1] for line in daemon.fetch("/")[1].splitlines()[1:])]
    assert [name for name in names if not re.search(f"[` ]{name}[`?]", page("daemon"))] == []
    assert [name for name in drivers.__all__ if f"`{name}" not in page("drivers")] == []


def test_every_public_name_and_argument_is_documented():
    names = [*mmcfs_daemon.__all__, *simulation.__all__, *inspect.signature(mmcfs_daemon.plan).parameters]
    assert [name for name in names if not re.search(rf"\b{name}\b", page("library"))] == []


def test_every_key_of_a_plan_and_a_replay_is_documented(checkout, mmcfs):
    plan = mmcfs("plan", "configs/data/metro.csv", "--alpha", 0.5, "--json").json
    plan |= mmcfs("plan", "configs/data/metro.csv", "--alpha", 0.5, "--routing", "ecmp", "--json").json
    replay = mmcfs("simulate", "configs/traffic-file.yaml", "--json").json
    assert [key for key in plan if f"`{key}`" not in page("files")] == []
    assert [key for key in [*replay, *replay["steps"][0]] if f"`{key}`" not in page("simulation")] == []


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", path.read_text("utf-8")):
        destination = path.parent / target if target else path
        assert destination.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", destination.read_text("utf-8"))
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], (target, anchor)
