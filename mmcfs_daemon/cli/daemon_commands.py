"""``check`` and ``run``."""

from __future__ import annotations

import logging
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from functools import cache
from itertools import chain
from typing import TYPE_CHECKING, Annotated

import typer

from mmcfs_daemon.cli import early_stops
from mmcfs_daemon.cli.options import ConfigFile, LogFormat
from mmcfs_daemon.cli.output import CHECK_FAILED, LOG_LINE, command, logging_to_stderr, say, say_facts
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.wording import Fact, counted, listed

if TYPE_CHECKING:
    from mmcfs_daemon.config.loader import Config
    from mmcfs_daemon.service.checks.plan_warnings import ExpectedPlans
    from mmcfs_daemon.service.setup import Setup

_CHANGES_SHOWN = 6


def check(
    config_file: ConfigFile,
    live: Annotated[
        bool, typer.Option("--live", help="Also read the devices and telemetry once. Switches nothing.")
    ] = False,
) -> None:
    """Check a config and the files it names, and show the coming changes."""
    from mmcfs_daemon.config.traffic import read_measured_loads, read_measured_traffic
    from mmcfs_daemon.control.weights import unchecked_region
    from mmcfs_daemon.service.checks.plan_warnings import (
        ExpectedPlans,
        warnings_about_following,
        warnings_about_plans,
    )
    from mmcfs_daemon.service.setup import load_setup

    matrices = []

    def count_traffic(config: Config) -> None:
        if config.topology.links and (traffic := read_measured_traffic(config)):
            matrices.append(counted(len(traffic.times), "traffic matrix", "traffic matrices"))
        if config.topology.links and (loads := read_measured_loads(config)):
            matrices.append(counted(len(loads.times), "sample of loads", "samples of loads"))

    setup = load_setup(config_file, [count_traffic])
    config, plans = setup.config, ExpectedPlans(setup.config)
    found = [counted(len(config.topology.links), "link"), counted(len(config.schedule.windows), "window")]
    say(f"{config_file} is valid: {', '.join(found + matrices)}. Times are in {config.schedule.zone}.")
    say_facts(_coming_changes(config, datetime.now(UTC)))
    for warning in chain(
        unchecked_region(config.rules), warnings_about_following(config), warnings_about_plans(plans)
    ):
        say(f"Warning: {warning}.")
    if live and not _say_live(setup, plans):
        raise typer.Exit(CHECK_FAILED)
    say(f"Next: {_after_check(config, live)}")


def _after_check(config: Config, was_live: bool) -> str:
    from mmcfs_daemon.config.daemon_keys import DRY_RUN

    path = config.source.path
    if config.driver.type == DRY_RUN:
        return f"{command('run', path)}  # a dry run, which touches no device"
    if was_live:
        return f"{command('run', path)}  # switches real links"
    return f"{command('check', path, '--live')}  # reads the devices, and switches nothing"


def _coming_changes(config: Config, now: datetime) -> Iterator[Fact]:
    schedule, rules = config.schedule, config.rules
    lead = max(map(rules.switching.lead, rules.links.values()))
    waking = f"; waking starts up to {lead:g} s before" if lead else ""
    if waking and schedule.under_ecmp:
        waking += ", and sooner for each link that waits its turn"
    moment, before = now, None
    for _ in range(1 + _CHANGES_SHOWN):
        window, freeze = schedule.window_at(moment), schedule.freeze_at(moment)
        when = "now" if moment == now else f"{moment.astimezone(schedule.zone):%a %Y-%m-%d %H:%M}"
        what = "all links awake" + (f", for {freeze.name}" if freeze else "")
        if window:
            what = f"{window.name}, {str(schedule.promise_of(window)).removeprefix('at ')}"
            what += (
                "" if window.only is None else f", only the {counted(len(window.only), 'link')} of its plan"
            )
        rises = before and (window is None or window.follows or not before.envelope.includes(window.envelope))
        yield when, what + (waking if rises else "")
        if (change := schedule.next_change(moment)) is None:
            return
        moment, before = change, window


def _say_live(setup: Setup, plans: ExpectedPlans) -> bool:
    import asyncio

    from mmcfs_daemon.service.checks.live import probe
    from mmcfs_daemon.service.checks.prospects import prospects

    found, rules = asyncio.run(probe(setup, list(plans.splits()))), setup.config.rules
    planned, could = prospects(plans), prospects(plans, found)
    # These counts take no account of the traffic of links that are down, or of the load that is followed.
    bound = "At most " if could.links and (found.down or rules.schedule.spans) else ""
    share = (
        f"{bound}{min(could.links, planned.links)} of the plan's {counted(planned.links, 'link')} could sleep"
    )
    if rules.switching.cards_off:
        share += f", and {min(could.cards, planned.cards)} of its {counted(planned.cards, 'card')} go off"
    if found.problems:
        verdict = "FAILED: the daemon would keep every link awake."
    elif found.faults:
        verdict = "FAILED: some links must be mended."
    elif not planned.links:
        verdict = "FAILED: no window lets a link sleep; mmcfs explain says why a link stays awake."
    elif not could.links:
        verdict = "FAILED: the daemon would keep every link awake, for the reasons below."
    else:
        which = "every link at the region's routers" if rules.unmanaged else "every link"
        verdict = f"OK: {which} can be seen."
    say(f"{share}.", verdict)
    sentences = {
        "Problem": (*found.problems, *found.faults),
        "Stays awake": found.kept_awake,
        "Stays on": found.kept_on,
        "Warning": found.warnings,
    }
    facts = [(label, line) for label, some in sentences.items() for line in _grouped(some)]
    if found.not_awake:
        facts.append(("Not awake", listed(found.not_awake)))
    if found.busiest:
        facts.append(("Busiest link", "{} at {:.1%}".format(*found.busiest)))
    say_facts(facts)
    return bool(could.links and not found.faults)


def _grouped(sentences: Iterable[str]) -> Iterator[str]:
    """One line for each reason, with its places. A link's name gives way to those of its ports.

    >>> list(_grouped(["a: e1 on r1: it is hot", "a: e1 on r2: it is hot", "b: e2 on r1: it is cold"]))
    ['e1 on r1, e1 on r2: it is hot', 'b: e2 on r1: it is cold']
    """
    by_reason: dict[str, dict[str, str]] = {}
    for sentence in sentences:
        parts = re.fullmatch(r"(?:\S+: (?=\S+ on \S+: ))?(\S+(?: on \S+)?): (.*)", sentence, re.DOTALL)
        place, reason = parts.groups() if parts else ("", sentence)
        by_reason.setdefault(reason, {})[place] = sentence
    for reason, places in by_reason.items():
        yield f"{listed(list(places))}: {reason}" if len(places) > 1 else next(iter(places.values()))


def run(
    config_file: ConfigFile,
    log_format: LogFormat = "text",
) -> None:
    """Start the daemon: follow the schedule, and serve its page and metrics. SIGHUP reloads."""
    need_unix()
    import asyncio

    from mmcfs_daemon.service.storage.access import keys_of_access
    from mmcfs_daemon.service.storage.state_dir import locked

    with logging_to_stderr(LOG_LINE, logging.INFO, as_json=log_format == "json"), ExitStack() as held:
        lock = cache(lambda folder: held.enter_context(locked(folder)))
        # Before the slow imports, so that a command which follows finds a daemon starting. Errors come later.
        with suppress(InputError):
            lock(keys_of_access(config_file).state_dir)
        from mmcfs_daemon.service.process import serve

        if not asyncio.run(serve(config_file, lock, lambda: bool(early_stops))):
            raise typer.Exit(CHECK_FAILED)


def need_unix() -> None:
    if sys.platform == "win32":
        raise InputError("the daemon needs Unix signals; run it on Linux or macOS")
