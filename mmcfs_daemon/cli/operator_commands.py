"""``status``, ``pause``, ``resume``, ``wake-all`` and ``forget``."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import urlencode

import typer

from mmcfs_daemon.cli.daemon_commands import need_unix
from mmcfs_daemon.cli.options import ConfigFile, Json
from mmcfs_daemon.cli.output import (
    CHECK_FAILED,
    LOG_LINE,
    logging_to_stderr,
    progress,
    say,
    say_facts,
    say_json,
)
from mmcfs_daemon.errors import printable
from mmcfs_daemon.wording import Fact, counted, listed

if TYPE_CHECKING:
    from mmcfs_daemon.config.keys import Keys

_SECONDS_BETWEEN_LOOKS = 0.2
_HELD_AWAKE = "No link sleeps until mmcfs resume."


@contextmanager
def _reaching(config_file: Path) -> Iterator[list[Keys]]:
    need_unix()
    from mmcfs_daemon.service.http.client import DaemonError
    from mmcfs_daemon.service.storage.access import load_access

    try:
        yield load_access(config_file)
    except DaemonError as error:
        print(printable(f"mmcfs: {error}"), file=sys.stderr)
        raise typer.Exit(CHECK_FAILED) from None


def _call(config_file: Path, route: str, post: bool = True) -> dict[str, Any]:
    with _reaching(config_file) as configs:
        from mmcfs_daemon.service.http.client import call

        return call(configs[0], route, post)


def status(config_file: ConfigFile, as_json: Json = False) -> None:
    """Show what the running daemon is doing, and why."""
    state = _call(config_file, "status", post=False)
    if as_json:
        say_json(state)
        return
    say(f"{len(state['asleep']):,} of {counted(state['links'], 'link')} asleep: {state['reason']}.")
    say_facts(_status_facts(state))


def _status_facts(state: dict[str, Any]) -> Iterator[Fact]:
    yield "Driver", state["driver"] + ("" if state["mode"] == "running" else f", {state['mode']}")
    for key in ("asleep", "draining", "waking", "overdue", "down", "unknown", "single_points_of_failure"):
        if state[key]:
            yield key.replace("_", " ").capitalize(), listed(state[key])
    if state["asleep"]:
        yield "Saves", f"about {state['watts_saved']:,.1f} W"
        if state["headroom"] is not None:
            yield "Headroom", f"{state['headroom']:.1%} under the worst promised traffic"
    if state["traffic_headroom"] is not None:
        yield "Busiest link", f"{1 - state['traffic_headroom']:.1%}"
    if state["state_lost"]:
        yield "State", "was lost, so links may be off without a record"
    for key in ("hold_down_until", "next_change", "reload_error", "store_error"):
        for line in (state[key] or "").splitlines():
            yield key.replace("_", " ").capitalize(), line


def pause(config_file: ConfigFile) -> None:
    """Put no more links to sleep. Those asleep still wake on schedule, or on doubt."""
    asleep = counted(len(_call(config_file, "pause")["asleep"]), "link")
    say(f"Paused with {asleep} asleep. No more go to sleep until mmcfs resume.")


def resume(config_file: ConfigFile) -> None:
    """Follow the schedule again, after pause or wake-all."""
    say(f"Resumed: {_call(config_file, 'resume')['reason']}.")


def forget(config_file: ConfigFile, link: Annotated[str, typer.Argument(metavar="LINK")]) -> None:
    """Stop trying to wake an overdue link, such as one whose router is gone."""
    _call(config_file, f"forget?{urlencode({'link': link}, errors='replace')}")
    say(f"Forgot {link}. It may still be drained or shut; the daemon's log has its own settings.")


def wake_all(
    config_file: ConfigFile,
    after_stop: Annotated[
        bool,
        typer.Option(
            "--after-stop", help="For a service manager: the next daemon is not kept from sleeping."
        ),
    ] = False,
) -> None:
    """Wake every link now, and keep them awake until resume. Works when the daemon is dead."""
    with _reaching(config_file) as configs:
        awake = _wake_without_daemon(configs, pause=False) if after_stop else _wake_somehow(configs)
    if not awake:
        say("FAILED: some links are not confirmed awake.")
        raise typer.Exit(CHECK_FAILED)
    say(f"OK: every link that mmcfs put to sleep is awake. {'' if after_stop else _HELD_AWAKE}".strip())


def _wake_somehow(configs: list[Keys]) -> bool:
    from mmcfs_daemon.service.http.client import NoDaemonError, WakingError

    waited = False
    while True:
        try:
            return _wake_by_daemon(configs[0])
        except NoDaemonError:
            return _wake_without_daemon(configs, pause=True)
        except WakingError as other:
            if not waited:
                logging.getLogger(__name__).warning("%s; waiting for it", other)
            waited = True
            time.sleep(_SECONDS_BETWEEN_LOOKS)


def _wake_by_daemon(config: Keys) -> bool:
    from mmcfs_daemon.service.http.client import UnstoredError, call
    from mmcfs_daemon.service.storage.state_dir import LOST

    try:
        state = call(config, "wake-all", post=True)
    except UnstoredError as error:
        logging.getLogger(__name__).warning("%s", error)
        state = call(config, "status")
    with progress("waking") as show:
        while waiting := {*state["asleep"], *state["draining"], *state["waking"]} - set(state["overdue"]):
            show(f"waiting for {counted(len(waiting), 'link')} to wake")
            time.sleep(_SECONDS_BETWEEN_LOOKS)
            state = call(config, "status")
            if state["mode"] != "wake-all":
                return False
    if state["overdue"]:
        say(f"The daemon is still trying to wake {listed(state['overdue'])}.")
    if state["state_lost"]:
        say(f"But {LOST}.")
    return not (state["overdue"] or state["state_lost"])


def _wake_without_daemon(configs: list[Keys], pause: bool) -> bool:
    import asyncio

    from mmcfs_daemon.service.http.client import DaemonError
    from mmcfs_daemon.service.leaving import wake_without_daemon
    from mmcfs_daemon.service.storage.state_file import StateStore

    config = configs[0]
    if not StateStore(config.state_dir, config.driver.type).exists():
        raise DaemonError(
            f"there is no daemon, and no state in {config.state_dir} to say which links to wake"
        )
    with logging_to_stderr(LOG_LINE, logging.INFO):
        return asyncio.run(wake_without_daemon(configs, pause))


COMMANDS = (status, pause, resume, wake_all, forget)
