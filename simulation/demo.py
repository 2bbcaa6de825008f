"""The demo: the example backbone planned and replayed, and what to try next."""

import shlex
import shutil
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from mmcfs_daemon.cli.output import progress, say, say_summary
from mmcfs_daemon.errors import InputError, reason_of
from mmcfs_daemon.formats.text.files import read_text, write_text

EXAMPLE = Path(__file__).parent / "example"
_FILES = ("links.csv", "config.yaml", "groups.csv", "follow.yaml", "cards.csv", "cards.yaml", "learned.yaml")
# What it is for, and the commands that do it.
_Step = tuple[str, list[str]]


def run_demo() -> bool:
    from mmcfs_daemon.config.loader import load_config
    from mmcfs_daemon.planning.runtime.compiler import compiling_in_background
    from mmcfs_daemon.plans.promise import Promise
    from mmcfs_daemon.views.summaries import plan_facts, plan_headline
    from simulation.plan_source import PlanSource
    from simulation.replay import replay_history
    from simulation.report.findings import summary, verdict
    from simulation.traffic.history import history_of

    config = load_config(EXAMPLE / "config.yaml")
    topology, zone, (window,) = config.topology, config.schedule.zone, config.schedule.windows
    say(
        f"An example backbone joins {len(topology.nodes)} European cities with {len(topology.links)} links.",
        f"From {window.start:%H:%M} to {window.end:%H:%M}, any traffic that loads no link of the full network"
        f" beyond {window.alpha:.0%} must still fit.",
        "The routers do nothing but their usual shortest paths (ECMP).",
        "",
    )
    plans = PlanSource()
    with progress("planning"), compiling_in_background():
        plan = plans.plan(config, config.schedule.promise_of(window))
        papers = plans.plan(config, Promise(window.envelope))
    beside = (
        "Paper's plan",
        f"sleeps {len(papers.asleep):,}, but needs its detours installed on the routers",
    )
    say_summary(plan_headline(plan), [*plan_facts(plan), beside])
    say("", "A day of generated traffic, replayed through the daemon's controller:")
    with progress("generating traffic") as show:
        replay = replay_history(config, history_of(config), plans, show)
    say_summary(verdict(replay), summary(replay, zone))
    folder = Path("mmcfs-demo")
    say("", "Try next:")
    _say_steps([("Copy the example's files.", [_command("demo", "--save", folder)]), *_next_steps(folder)])
    return replay.ok


def save_example(folder: Path) -> None:
    texts = {folder / name: read_text(EXAMPLE / name) for name in _FILES}
    try:
        for path, text in texts.items():
            if path.exists() and path.read_bytes() != text.encode():
                raise InputError(
                    "this file differs from the example and would be lost; choose another folder", path
                )
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use this folder: {reason_of(error)}", folder) from None
    for path, text in texts.items():
        write_text(path, text)
    say(f"Saved the example's {len(_FILES)} files in {folder}. Put your own network in them, or try:")
    _say_steps(_next_steps(folder))


def _next_steps(folder: Path) -> Iterator[_Step]:
    links, config, week, envelope = (
        folder / name for name in ("links.csv", "config.yaml", "week.csv", "night.csv")
    )
    yield (
        "See the day as a page, with a map.",
        [_command("simulate", config, "--report", folder / "day.html")],
    )
    yield (
        "Start the daemon, which touches no device here, and open its page at http://127.0.0.1:9470/",
        [_command("run", config)],
    )
    yield (
        "In a real network, begin with members of groups that follow the load, proved for failures.",
        [_command("simulate", folder / "follow.yaml")],
    )
    yield (
        "Then power off the cards that this empties, where the watts are.",
        [_command("simulate", folder / "cards.yaml")],
    )
    yield (
        "Last, whole links: from a week of traffic, learn the most that each carries, and plan for that.",
        [
            _command("traffic", links, "--days", "7", "--timezone", "Europe/Berlin", "-o", week),
            _command("learn", folder / "learned.yaml", "--window", "night", "-o", envelope),
            _command("plan", links, "--envelope", envelope, "--routing", "ecmp", "--loop-free"),
        ],
    )


def _say_steps(steps: Iterable[_Step]) -> None:
    for purpose, commands in steps:
        say(f"  # {purpose}", *(f"  {command}" for command in commands))


def _command(*arguments: str | Path) -> str:
    """As this user can type it: a virtual environment that was never activated is not on the PATH."""
    on_path, started_as = shutil.which("mmcfs"), Path(sys.argv[0])
    if started_as.stem != "mmcfs":
        program = [sys.executable, "-m", "mmcfs_daemon"]
    elif on_path and Path(on_path).resolve() == started_as.resolve():
        program = ["mmcfs"]
    else:
        program = [
            str(started_as.relative_to(Path.cwd()) if started_as.is_relative_to(Path.cwd()) else started_as)
        ]
    return shlex.join([*program, *map(str, arguments)])
