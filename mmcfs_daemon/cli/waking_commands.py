"""``wake-all`` and ``standby``, which wake links even when the daemon cannot."""

from __future__ import annotations

import logging
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mmcfs_daemon.cli.daemon_commands import need_unix
from mmcfs_daemon.cli.operator_commands import HELD_AWAKE, not_awake, reaching, wait_until_awake
from mmcfs_daemon.cli.options import ConfigFile, LogFormat
from mmcfs_daemon.cli.output import (
    CHECK_FAILED,
    LOG_LINE,
    command,
    logging_to_stderr,
    say,
)
from mmcfs_daemon.errors import InputError, each_of, unknown
from mmcfs_daemon.wording import listed

if TYPE_CHECKING:
    from mmcfs_daemon.config.keys import Keys
    from mmcfs_daemon.service.wake_outcome import WakeOutcome

logger = logging.getLogger(__name__)

_SECONDS_BETWEEN_LOOKS = 0.2


def wake_all(
    config_file: ConfigFile,
    after_stop: Annotated[
        bool,
        typer.Option(
            "--after-stop", help="For a service manager: the next daemon is not kept from sleeping."
        ),
    ] = False,
    from_topology: Annotated[
        bool, typer.Option("--from-topology", help="Also wake what bears our marks and has no record.")
    ] = False,
    confirm: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="With --from-topology: wake this link or card, though it has no mark."
        ),
    ] = None,
) -> None:
    """Wake every link now, and keep them awake until resume. Works when the daemon is dead."""
    if confirm and not from_topology:
        raise InputError("--confirm is about what has no record; add --from-topology")
    with reaching(config_file) as configs:
        from mmcfs_daemon.service.http.client import NoStateError

        # Given a state folder, this is the config that its daemon had.
        path = configs[0].source.path
        try:
            outcome = (
                _wake_without_daemon(configs, False, from_topology)
                if after_stop
                else _wake_somehow(configs, from_topology)
            )
        except NoStateError:
            say(*(f"FAILED: {link}: {signs}." for link, signs in _leftovers(path, {}).items()))
            raise
    left_off: Mapping[str, str] = {}
    if from_topology:
        left_off = _rescue(path, confirm or (), outcome.unconfirmed)
        outcome = replace(outcome, state_lost=False, others_down=(), leftovers={})
    outcome = replace(outcome, leftovers={**_leftovers(path, outcome.leftovers), **left_off})
    if failures := list(outcome.failures(holding=not after_stop)):
        say(*(f"FAILED: {failure}." for failure in failures))
        raise typer.Exit(CHECK_FAILED)
    held = "" if after_stop else f" {HELD_AWAKE}"
    if outcome.others_down:
        say(f"OK: mmcfs keeps no link asleep.{held}", f"Down when last read: {listed(outcome.others_down)}.")
    elif from_topology:
        say(f"OK: no link of the topology is drained or shut.{held}")
    else:
        say(f"OK: every link that mmcfs put to sleep is awake.{held}")


def _rescue(config_file: Path, confirmed: Sequence[str], recorded: Sequence[str]) -> dict[str, str]:
    """Says what it has done, and gives a sentence for each link or card that may still be off."""
    import asyncio

    from mmcfs_daemon.config.loader import load_config
    from mmcfs_daemon.service.rescue import rescue

    config = load_config(config_file, with_envelopes=False)
    known = (*config.rules.links, *config.rules.cards_to_switch)
    if stranger := next((name for name in confirmed if name not in known), None):
        raise InputError(unknown("link or card", stranger, known))
    with logging_to_stderr(LOG_LINE, logging.INFO):
        found = asyncio.run(rescue(config, confirmed, recorded))
    say(*(f"{name} was {what}." for name, what in found.done.items()))
    if found.left:
        flags = (part for name in found.left for part in ("--confirm", name))
        again = command("wake-all", config_file, "--from-topology", *flags)
        say(f"To wake those that are left alone too, once you know that nobody wants them off: {again}")
    return found.failed | {name: f"left alone, since {why}" for name, why in found.left.items()}


def _leftovers(config_file: Path, known: Mapping[str, str]) -> Mapping[str, str]:
    """By a fresh reading. That needs the whole config, which waking does not, so it comes last."""
    import asyncio

    from mmcfs_daemon.service.checks.live import find_leftovers

    try:
        return asyncio.run(find_leftovers(config_file))
    except InputError as error:
        logger.warning("did not look for links left off without a record, since %s", each_of(error)[0])
        return known


def _wake_somehow(configs: list[Keys], needs_no_state: bool) -> WakeOutcome:
    from mmcfs_daemon.service.http.client import NoDaemonError, WakingError
    from mmcfs_daemon.service.storage.state_dir import InUseError

    waited = False
    while True:
        try:
            return _wake_by_daemon(configs[0])
        except NoDaemonError:
            # A daemon or another wake-all may take the lock first.
            with suppress(InUseError):
                return _wake_without_daemon(configs, True, needs_no_state)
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
    ours = not_awake(state)
    state = wait_until_awake(
        config, state, lambda now: not_awake(now) if now["mode"] == "wake-all" else set()
    )
    if state["overdue"]:
        say(f"The daemon is still trying to wake {listed(state['overdue'])}.")
    resumed, store_error = state["mode"] != "wake-all", None
    if not stored and not resumed:
        try:
            call(config, "wake-all", post=True)  # The disk may have recovered meanwhile.
        except UnstoredError:
            store_error = state["store_error"] or "the disk does not answer"
    down = set(state["down"]) - not_awake(state)
    return WakeOutcome(
        unconfirmed=sorted(not_awake(state)),
        left_down=sorted(down & ours),
        others_down=sorted(down - ours),
        state_lost=state["state_lost"],
        store_error=store_error,
        resumed=resumed,
        leftovers=state.get("leftovers", {}),
    )


def _wake_without_daemon(configs: list[Keys], pause: bool, needs_no_state: bool) -> WakeOutcome:
    import asyncio

    from mmcfs_daemon.service.http.client import NoStateError, caller
    from mmcfs_daemon.service.storage.state_file import StateStore
    from mmcfs_daemon.service.wake_all import wake_without_daemon

    config = configs[0]
    if not needs_no_state and not StateStore(config.state_dir, config.driver.type).exists():
        raise NoStateError(
            f'the daemon is not running, and its state folder, "{config.state_dir}", '
            "has no record of which links to wake; --from-topology needs none"
        )
    with logging_to_stderr(LOG_LINE, logging.INFO):
        return asyncio.run(wake_without_daemon(configs, pause, caller()))


def standby(
    config_file: ConfigFile,
    log_format: LogFormat = "text",
) -> None:
    """On a second host: keep a copy of the daemon's state, and wake every link if the daemon falls silent."""
    need_unix()
    import asyncio

    from mmcfs_daemon.service.standby import stand_by

    with logging_to_stderr(LOG_LINE, logging.INFO, as_json=log_format == "json"):
        asyncio.run(stand_by(config_file))
