"""``check`` and ``run``."""

import logging
import sys
from collections.abc import Iterator
from datetime import UTC, datetime

from mmcfs_daemon.cli.options import ConfigFile
from mmcfs_daemon.cli.output import Fact, logging_to_stderr, say, say_facts
from mmcfs_daemon.control.schedule import Schedule
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.wording import counted

_CHANGES_SHOWN = 6


def check(config_file: ConfigFile) -> None:
    """Check a config and the files it names, and show the coming changes."""
    from mmcfs_daemon.config.loader import load_config
    from mmcfs_daemon.config.token import read_token
    from mmcfs_daemon.config.traffic import read_measured_traffic

    config = load_config(config_file)
    read_token(config)
    traffic = read_measured_traffic(config)
    found = [counted(len(config.topology.links), "link"), counted(len(config.schedule.windows), "window")]
    if traffic:
        found.append(counted(len(traffic.times), "traffic matrix", "traffic matrices"))
    say(f"{config_file} is valid: {', '.join(found)}. Times are in {config.schedule.zone}.")
    say_facts(_coming_changes(config.schedule, datetime.now(UTC)))


def _coming_changes(schedule: Schedule, now: datetime) -> Iterator[Fact]:
    moment: datetime | None = now
    for _ in range(1 + _CHANGES_SHOWN):
        if moment is None:
            return
        window = schedule.window_at(moment)
        when = "now" if moment == now else f"{moment.astimezone(schedule.zone):%a %Y-%m-%d %H:%M}"
        yield when, f"{window.name}, alpha {window.alpha:g}" if window else "all links awake"
        moment = schedule.next_change(moment)


def run(config_file: ConfigFile) -> None:
    """Start the daemon: follow the schedule and serve metrics. SIGHUP reloads."""
    if sys.platform == "win32":
        raise InputError("the daemon needs Unix signals; run it on Linux or macOS")
    import asyncio

    from mmcfs_daemon.service.process import serve

    with logging_to_stderr("%(asctime)s %(levelname)s %(message)s", logging.INFO):
        asyncio.run(serve(config_file))
