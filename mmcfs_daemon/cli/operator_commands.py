"""``status``, ``pause``, ``resume``, ``wake-all`` and ``forget``."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import urlencode

import typer

from mmcfs_daemon.cli.daemon_commands import need_unix
from mmcfs_daemon.cli.options import ConfigFile, Json
from mmcfs_daemon.cli.output import (
    CHECK_FAILED,
    LOG_LINE,
    command,
    logging_to_stderr,
    say,
    say_facts,
    say_json,
)
from mmcfs_daemon.errors import InputError, each_of, printable
from mmcfs_daemon.wording import Fact, by_defaults, counted, group_in_words, listed, sampled

if TYPE_CHECKING:
    from mmcfs_daemon.config.keys import Keys
    from mmcfs_daemon.service.wake_outcome import WakeOutcome

logger = logging.getLogger(__name__)

_SECONDS_BETWEEN_LOOKS = 0.2
# A daemon of an earlier release lacks these keys.
_REMARKS = {
    "leftovers": "Left over",
    "kept_awake": "Stays awake",
    "not_forwarding": "Not forwarding",
    "cards_kept_on": "Stays on",
}
_HELD_AWAKE = "No link sleeps until mmcfs resume."


@contextmanager
def _reaching(config_file: Path) -> Iterator[list[Keys]]:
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


def _call(config_file: Path, route: str) -> dict[str, Any]:
    with _reaching(config_file) as configs:
        from mmcfs_daemon.service.http.client import call

        return call(configs[0], route, post=True)


def status(config_file: ConfigFile, as_json: Json = False) -> None:
    """Show what the running daemon is doing, and why."""
    with _reaching(config_file) as configs:
        from mmcfs_daemon.service.http.client import call, page_of

        state, page = call(configs[0], "status"), page_of(configs[0])
    if as_json:
        say_json(state)
        return
    say(f"{len(state['asleep']):,} of {counted(state['links'], 'link')} asleep: {state['reason']}.")
    facts = [*_troubles(state), *_status_facts(state), ("Page", page)]
    if state["mode"] != "running":
        facts.append(("Next", f"{command('resume', config_file)}  # follow the schedule again"))
    say_facts(facts)


def _label(key: str) -> str:
    return key.replace("_", " ").capitalize()


def _troubles(state: dict[str, Any]) -> Iterator[Fact]:
    for key in ("overdue", "down", "unknown"):
        if state[key]:
            yield _label(key), listed(state[key])
    for key, label in _REMARKS.items():
        for link, remark in state.get(key, {}).items():
            yield label, f"{link}: {remark}"
    held = state.get("held_awake", {})
    for why in dict.fromkeys(held.values()):
        yield "Held awake", f"{sampled([link for link in held if held[link] == why])}: {why}"
    if flapped := state.get("not_counted_on"):
        yield "Not counted on", f"{listed(flapped)}, for having been down lately"
    if outgrown := [
        f"{each['link']} from {each['source']} ({each['factor']:.0%})" for each in state.get("outgrown", ())
    ]:
        yield "Outgrown", f"{sampled(outgrown)}; if that lasts, run mmcfs learn again"
    if state["state_lost"]:
        yield "State", "was lost, so links may be off without a record"
    for key in ("reload_error", "store_error"):
        for line in (state[key] or "").splitlines():
            yield _label(key), line


def _status_facts(state: dict[str, Any]) -> Iterator[Fact]:
    is_dry = state["driver"] == "dry-run"
    mode = "" if state["mode"] == "running" else f"; the mode is {state['mode']}"
    yield "Driver", state["driver"] + ", which touches no device" * is_dry + mode
    for key in ("asleep", "draining", "waking", "cards_off", "cards_waking", "single_points_of_failure"):
        if state.get(key):
            yield _label(key), sampled(state[key])
    if state["asleep"]:
        watts = state["watts_saved"]
        spread = by_defaults(state.get("watts_saved_least", watts), watts, "W")
        yield "Would save" if is_dry else "Saves", f"about {watts:,.1f} W{spread}"
        yield from _worst_cases(state)
    if state["traffic_headroom"] is not None:
        yield "Busiest link", f"{1 - state['traffic_headroom']:.1%}, as measured now"
    if (is_safe := state.get("failure_safe")) is not None:
        yield (
            "Failure-safe",
            "yes, by the loads now" if is_safe else "no: by the loads now, one failure may overload a link",
        )
    for group in state.get("groups", ()):
        yield "Group", ": ".join(group_in_words(group))
    if windows := state.get("timed_out"):
        yield "Search", f"ran out of time for {listed(windows)}; a longer planning.time_limit may find more"
    for window, learned in state.get("envelopes_learned", {}).items():
        yield "Envelope", f"of {window} was learned from loads until {_moment(learned)}"
    for key in ("hold_down_until", "next_change"):
        if state[key]:
            yield _label(key), _moment(state[key])


def _worst_cases(state: dict[str, Any]) -> Iterator[Fact]:
    """Of the promised traffic, which may be far more than flows now."""
    # A daemon of an earlier release sends neither the routing nor the worst cases.
    worst, headroom = state.get("worst_utilization", {}), state["headroom"]
    # Members of groups need no detours.
    under_ecmp = state.get("routing") == "ecmp" or bool(state.get("groups"))
    if (most := worst.get("ecmp" if under_ecmp else "detours", 0)) > 1 and (
        state["down"] or state.get("not_counted_on")
    ):
        yield (
            "Warning",
            f"without the links that failed, promised traffic could load one to {most:.1%}, asleep or not",
        )
    elif headroom is not None and headroom < 0:
        yield "Warning", f"until more links wake, promised traffic could load one to {1 - headroom:.1%}"
    elif state.get("groups") and "ecmp" in worst:
        yield "Proved", f"the recent peaks fit with their margin: no link goes above {worst['ecmp']:.1%}"
    elif under_ecmp and "ecmp" in worst:
        yield "Proved", f"the plan's promised traffic fits under ECMP: no link goes above {worst['ecmp']:.1%}"
    elif headroom is not None:
        yield "Proved", f"all promised traffic fits with the detours: no link goes above {1 - headroom:.1%}"
    if "failure" in worst:
        yield "One failure", f"loads no link beyond {worst['failure']:.1%}"
    if not under_ecmp and "ecmp" in worst:
        reach = f"its worst case is {worst['ecmp']:.1%}"
        yield "Plain ECMP", f"is not promised, and {reach}; planning.routing: ecmp plans for it"


def _moment(iso_time: str) -> str:
    """
    >>> _moment("2026-01-05T07:00:00+01:00")
    'Mon 2026-01-05 07:00:00 UTC+01:00'
    """
    return f"{datetime.fromisoformat(iso_time):%a %Y-%m-%d %H:%M:%S %Z}"


def pause(config_file: ConfigFile) -> None:
    """Put no more links to sleep. Those asleep still wake on schedule, or on doubt."""
    state = _change_mode(config_file, "pause", "paused", "wake-all")
    if state["mode"] == "wake-all":
        say(f"Nothing changed: wake-all is in force, which goes further than pause. {_HELD_AWAKE}")
    else:
        asleep = counted(len(state["asleep"]), "link")
        say(f"Paused with {asleep} asleep. No more go to sleep until mmcfs resume.")


def resume(config_file: ConfigFile) -> None:
    """Follow the schedule again, after pause or wake-all."""
    say(f"Resumed: {_change_mode(config_file, 'resume', 'running')['reason']}.")


def _change_mode(config_file: Path, route: str, *expected: str) -> dict[str, Any]:
    state = _call(config_file, route)
    if state["mode"] not in expected:
        say(f"FAILED: another command came at the same time, and the mode is now {state['mode']}.")
        raise typer.Exit(CHECK_FAILED)
    return state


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
        from mmcfs_daemon.service.http.client import NoStateError

        try:
            outcome = _wake_without_daemon(configs, pause=False) if after_stop else _wake_somehow(configs)
        except NoStateError:
            say(*(f"FAILED: {link}: {signs}." for link, signs in _leftovers(config_file, {}).items()))
            raise
    outcome = replace(outcome, leftovers=_leftovers(config_file, outcome.leftovers))
    if failures := list(outcome.failures(holding=not after_stop)):
        say(*(f"FAILED: {failure}." for failure in failures))
        raise typer.Exit(CHECK_FAILED)
    held = "" if after_stop else f" {_HELD_AWAKE}"
    if outcome.others_down:
        say(f"OK: mmcfs keeps no link asleep.{held}", f"Down when last read: {listed(outcome.others_down)}.")
    else:
        say(f"OK: every link that mmcfs put to sleep is awake.{held}")


def _leftovers(config_file: Path, known: Mapping[str, str]) -> Mapping[str, str]:
    """By a fresh reading. That needs the whole config, which waking does not, so it comes last."""
    import asyncio

    from mmcfs_daemon.service.checks.live import find_leftovers

    try:
        return asyncio.run(find_leftovers(config_file))
    except InputError as error:
        logger.warning("did not look for links left off without a record, since %s", each_of(error)[0])
        return known


def _wake_somehow(configs: list[Keys]) -> WakeOutcome:
    from mmcfs_daemon.service.http.client import NoDaemonError, WakingError
    from mmcfs_daemon.service.storage.state_dir import InUseError

    waited = False
    while True:
        try:
            return _wake_by_daemon(configs[0])
        except NoDaemonError:
            # A daemon or another wake-all may take the lock first.
            with suppress(InUseError):
                return _wake_without_daemon(configs, pause=True)
        except WakingError as other:
            if not waited:
                logger.warning("%s; waiting for it", other)
            waited = True
        time.sleep(_SECONDS_BETWEEN_LOOKS)


def _wake_by_daemon(config: Keys) -> WakeOutcome:
    from mmcfs_daemon.service.http.client import UnstoredError, call
    from mmcfs_daemon.service.wake_outcome import WakeOutcome

    try:
        state, stored = call(config, "wake-all", post=True), True
    except UnstoredError:
        state, stored = call(config, "status"), False
    ours, announced = _not_awake(state), 0
    while state["mode"] == "wake-all" and (waiting := _not_awake(state) - set(state["overdue"])):
        if len(waiting) != announced:
            logger.warning("waiting for %s to wake", counted(announced := len(waiting), "link"))
        time.sleep(_SECONDS_BETWEEN_LOOKS)
        state = call(config, "status")
    if state["overdue"]:
        say(f"The daemon is still trying to wake {listed(state['overdue'])}.")
    resumed, store_error = state["mode"] != "wake-all", None
    if not stored and not resumed:
        try:
            call(config, "wake-all", post=True)  # The disk may have recovered meanwhile.
        except UnstoredError:
            store_error = state["store_error"] or "the disk does not answer"
    down = set(state["down"]) - _not_awake(state)
    return WakeOutcome(
        unconfirmed=sorted(_not_awake(state)),
        left_down=sorted(down & ours),
        others_down=sorted(down - ours),
        state_lost=state["state_lost"],
        store_error=store_error,
        resumed=resumed,
        leftovers=state.get("leftovers", {}),
    )


def _not_awake(state: dict[str, Any]) -> set[str]:
    cards = (*state.get("cards_off", ()), *state.get("cards_waking", ()))
    return {*state["asleep"], *state["draining"], *state["waking"], *state["overdue"], *cards}


def _wake_without_daemon(configs: list[Keys], pause: bool) -> WakeOutcome:
    import asyncio

    from mmcfs_daemon.service.http.client import NoStateError
    from mmcfs_daemon.service.storage.state_file import StateStore
    from mmcfs_daemon.service.wake_all import wake_without_daemon

    config = configs[0]
    if not StateStore(config.state_dir, config.driver.type).exists():
        raise NoStateError(
            f'the daemon is not running, and its state folder, "{config.state_dir}", '
            "has no record of which links to wake"
        )
    with logging_to_stderr(LOG_LINE, logging.INFO):
        return asyncio.run(wake_without_daemon(configs, pause))


COMMANDS = (status, pause, resume, wake_all, forget)
