"""``check`` and ``run``."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from mmcfs_daemon.cli import early_stops
from mmcfs_daemon.cli.options import ConfigFile
from mmcfs_daemon.cli.output import CHECK_FAILED, LOG_LINE, logging_to_stderr, say, say_facts
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.wording import Fact, counted, listed

if TYPE_CHECKING:
    from mmcfs_daemon.config.loader import Config
    from mmcfs_daemon.service.setup import Setup

_CHANGES_SHOWN = 6
_SECONDS_TO_PLAN = 2.0


def check(
    config_file: ConfigFile,
    live: Annotated[
        bool, typer.Option("--live", help="Also read the devices and telemetry once. Switches nothing.")
    ] = False,
) -> None:
    """Check a config and the files it names, and show the coming changes."""
    from mmcfs_daemon.config.traffic import read_measured_traffic
    from mmcfs_daemon.service.setup import load_setup

    matrices = []

    def count_traffic(config: Config) -> None:
        if config.topology.links and (traffic := read_measured_traffic(config)):
            matrices.append(counted(len(traffic.times), "traffic matrix", "traffic matrices"))

    setup = load_setup(config_file, [count_traffic])
    config = setup.config
    found = [counted(len(config.topology.links), "link"), counted(len(config.schedule.windows), "window")]
    say(f"{config_file} is valid: {', '.join(found + matrices)}. Times are in {config.schedule.zone}.")
    say_facts(_coming_changes(config, datetime.now(UTC)))
    if warning := _single_points_of_failure(config):
        say(f"Warning: {warning}.")
    if live and not _say_live(setup):
        raise typer.Exit(CHECK_FAILED)


def _coming_changes(config: Config, now: datetime) -> Iterator[Fact]:
    schedule, rules = config.schedule, config.rules
    lead = max(map(rules.switching.lead, rules.links.values()))
    moment, before = now, 0.0
    for _ in range(1 + _CHANGES_SHOWN):
        window, freeze, alpha = (
            schedule.window_at(moment),
            schedule.freeze_at(moment),
            schedule.alpha_at(moment),
        )
        when = "now" if moment == now else f"{moment.astimezone(schedule.zone):%a %Y-%m-%d %H:%M}"
        what = (
            f"{window.name}, {str(schedule.promise_of(window)).removeprefix('at ')}"
            if window
            else "all links awake"
        )
        if freeze:
            what += f", for {freeze.name}"
        yield when, what + (f"; waking starts up to {lead:g} s before" if lead and 0 < before < alpha else "")
        if (change := schedule.next_change(moment)) is None:
            return
        moment, before = change, alpha


def _single_points_of_failure(config: Config) -> str | None:
    """By the daemon's stored plans, or else by quick ones, which may differ from those that it will find."""
    from mmcfs_daemon.config.switching_keys import DRY_RUN

    if config.driver.type == DRY_RUN or config.settings.redundant:
        return None
    from mmcfs_daemon.planning.planner import make_plan
    from mmcfs_daemon.planning.request import Request
    from mmcfs_daemon.service.storage.plan_store import PlanStore

    topology, settings = config.topology, config.settings
    quick = replace(settings, time_limit=min(settings.time_limit or _SECONDS_TO_PLAN, _SECONDS_TO_PLAN))
    remedy = "if one fails, routers are cut off until the sleepers have woken; set planning.redundant: true"
    doubtful = None
    for promise in sorted(config.schedule.promises, key=lambda promise: promise.envelope.alpha):
        stored = PlanStore(config.state_dir).load(Request(topology, promise, settings))
        plan = stored or make_plan(topology, promise, quick)
        if links := plan.new_single_points_of_failure:
            return f"{promise}, sleeping makes single points of failure of {listed(links)}; {remedy}"
        if not stored and not plan.optimal:
            doubtful = f"{promise}, a longer search may make new single points of failure; {remedy}"
    return doubtful


def _say_live(setup: Setup) -> bool:
    import asyncio

    from mmcfs_daemon.service.probe import probe

    found = asyncio.run(probe(setup))
    if found.problems:
        say("FAILED: the daemon would keep every link awake.")
    else:
        say("FAILED: some links must be mended." if found.faults else "OK: every link can be seen.")
    facts = [("Problem", problem) for problem in (*found.problems, *found.faults)]
    facts += [("Stays awake", reason) for reason in found.kept_awake]
    facts += [("Warning", warning) for warning in found.warnings]
    if found.not_awake:
        facts.append(("Not awake", listed(found.not_awake)))
    if found.busiest:
        facts.append(("Busiest link", "{} at {:.1%}".format(*found.busiest)))
    say_facts(facts)
    return not (found.problems or found.faults)


def run(
    config_file: ConfigFile,
    log_format: Annotated[
        Literal["text", "json"], typer.Option(help="For the log on standard error.")
    ] = "text",
) -> None:
    """Start the daemon: follow the schedule and serve metrics. SIGHUP reloads."""
    need_unix()
    import asyncio

    from mmcfs_daemon.service.process import serve

    with logging_to_stderr(LOG_LINE, logging.INFO, as_json=log_format == "json"):
        if not asyncio.run(serve(config_file, lambda: bool(early_stops))):
            raise typer.Exit(CHECK_FAILED)


def need_unix() -> None:
    if sys.platform == "win32":
        raise InputError("the daemon needs Unix signals; run it on Linux or macOS")
