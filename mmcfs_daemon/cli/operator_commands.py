"""``pause``, ``resume``, ``hold``, ``release`` and ``forget``, and reaching the daemon for any command."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mmcfs_daemon.cli.daemon_commands import need_unix
from mmcfs_daemon.cli.options import ConfigFile
from mmcfs_daemon.cli.output import (
    CHECK_FAILED,
    command,
    say,
)
from mmcfs_daemon.errors import printable
from mmcfs_daemon.wording import counted, hold_in_words, listed

if TYPE_CHECKING:
    from mmcfs_daemon.config.keys import Keys

logger = logging.getLogger(__name__)

_SECONDS_BETWEEN_LOOKS = 0.2
HELD_AWAKE = "No link sleeps until mmcfs resume."


@contextmanager
def reaching(config_file: Path) -> Iterator[list[Keys]]:
    need_unix()
    from mmcfs_daemon.service.http.client import DaemonError, NoDaemonError
    from mmcfs_daemon.service.storage.access import load_access

    try:
        yield load_access(config_file)
    except DaemonError as error:
        print(printable(f"mmcfs: {error}"), file=sys.stderr)
        if isinstance(error, NoDaemonError):
            start, wake = command("run", config_file), command("wake-all", config_file)
            print(printable(f"  To start it: {start}"), file=sys.stderr)
            print(printable(f"  To wake any links that it left asleep: {wake}"), file=sys.stderr)
        raise typer.Exit(CHECK_FAILED) from None


def _call(config_file: Path, route: str, **query: str) -> dict[str, Any]:
    with reaching(config_file) as configs:
        from mmcfs_daemon.service.http.client import call

        return call(configs[0], route, True, **query)


def moment(iso_time: str) -> str:
    """
    >>> moment("2026-01-05T07:00:00+01:00")
    'Mon 2026-01-05 07:00:00 UTC+01:00'
    """
    return f"{datetime.fromisoformat(iso_time):%a %Y-%m-%d %H:%M:%S %Z}"


def not_awake(state: dict[str, Any]) -> set[str]:
    cards = (*state.get("cards_off", ()), *state.get("cards_waking", ()))
    return {*state["asleep"], *state["draining"], *state["waking"], *state["overdue"], *cards}


def wait_until_awake(
    config: Keys, state: dict[str, Any], wanted: Callable[[dict[str, Any]], set[str]]
) -> dict[str, Any]:
    """The first status in which none of the links that are ``wanted`` is still on its way."""
    from mmcfs_daemon.service.http.client import call

    announced = 0
    while waiting := (wanted(state) & not_awake(state)) - set(state["overdue"]):
        if len(waiting) != announced:
            logger.warning("waiting for %s to wake", counted(announced := len(waiting), "link"))
        time.sleep(_SECONDS_BETWEEN_LOOKS)
        state = call(config, "status")
    return state


def pause(config_file: ConfigFile) -> None:
    """Put no more links to sleep. Those asleep still wake on schedule, or on doubt."""
    state = _change_mode(config_file, "pause", "paused", "wake-all")
    if state["mode"] == "wake-all":
        say(f"Nothing changed: wake-all is in force, which goes further than pause. {HELD_AWAKE}")
    else:
        asleep = counted(len(state["asleep"]), "link")
        say(f"Paused with {asleep} asleep. No more go to sleep until mmcfs resume.")


def resume(config_file: ConfigFile) -> None:
    """Follow the schedule again, after pause or wake-all. Holds stay."""
    state = _change_mode(config_file, "resume", "running")
    ended = [f"That ended the {state['ended']}."] if state.get("ended") else []
    say(f"Resumed: {state['reason']}.", *ended, *_other_holds(state))


def _change_mode(config_file: Path, route: str, *expected: str) -> dict[str, Any]:
    state = _call(config_file, route)
    if state["mode"] not in expected:
        say(f"FAILED: another command came at the same time, and the mode is now {state['mode']}.")
        raise typer.Exit(CHECK_FAILED)
    return state


def forget(config_file: ConfigFile, link: Annotated[str, typer.Argument(metavar="LINK")]) -> None:
    """Stop trying to wake an overdue link or card, such as one whose router is gone."""
    _call(config_file, "forget", link=link)
    say(f"Forgot {link}. It may still be drained or shut; the daemon's log has its own settings.")


def hold(
    config_file: ConfigFile,
    targets: Annotated[list[str], typer.Argument(metavar="TARGET...", help="Links or routers, or patterns.")],
    until: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Like 2h, 06:00 or 2026-03-01 20:00. By default, until release."),
    ] = None,
    reason: Annotated[
        str, typer.Option(metavar="TEXT", help="For colleagues, in the status and the log.")
    ] = "",
) -> None:
    """Wake these links or routers, and keep them awake. No resume ends that."""
    with reaching(config_file) as configs:
        from mmcfs_daemon.service.http.client import call

        query: dict[str, Any] = {"target": targets, "reason": reason} | (
            {} if until is None else {"until": until}
        )
        state = call(configs[0], "hold", post=True, **query)
        name = state["hold"]
        (placed,) = (each for each in state["holds"] if each["id"] == name)
        links = set(placed["links"])
        say("Hold {}: {}.".format(*hold_in_words(placed, moment)))
        state = wait_until_awake(configs[0], state, lambda now: links if name in _hold_ids(now) else set())
    if name not in _hold_ids(state):
        say("FAILED: the hold has ended meanwhile, so its links may sleep.")
    elif stuck := sorted(links & not_awake(state)):
        say(f"FAILED: the hold stands, but the daemon is still trying to wake {listed(stuck)}.")
    else:
        down = (
            f" Down when last read: {listed(sorted(down))}." if (down := links & set(state["down"])) else ""
        )
        say(f"OK: mmcfs keeps none of its {counted(len(links), 'link')} asleep.{down}")
        say(f"To end it: {command('release', config_file, name)}")
        return
    raise typer.Exit(CHECK_FAILED)


def _hold_ids(state: dict[str, Any]) -> list[str]:
    return [each["id"] for each in state.get("holds", ())]


def release(config_file: ConfigFile, name: Annotated[str, typer.Argument(metavar="HOLD")]) -> None:
    """End one hold, by the id that hold and status give."""
    say(f"Released hold {name}.", *_other_holds(_call(config_file, "release", hold=name)))


def _other_holds(state: dict[str, Any]) -> list[str]:
    return ["Hold {} stands: {}.".format(*hold_in_words(each, moment)) for each in state.get("holds", ())]


COMMANDS = (pause, resume, hold, release, forget)
