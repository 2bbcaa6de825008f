"""The command ``learn``."""

from __future__ import annotations

import os
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Annotated

import typer

from mmcfs_daemon.cli.options import ConfigFile, file_option
from mmcfs_daemon.cli.output import CHECK_FAILED, command, progress, say_summary
from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.wording import Fact, counted, listed

if TYPE_CHECKING:
    from mmcfs_daemon.config.loader import Config
    from mmcfs_daemon.envelopes.learning import LearnedEnvelope
    from mmcfs_daemon.network.envelope import Envelope

_WEEK = timedelta(days=7)


def learn(
    config_file: ConfigFile,
    output: Annotated[Path, file_option("-o --output", "Where to write the envelope, as CSV.")],
    loads: Annotated[
        Path | None,
        file_option("--loads", "Learn from this file, not from Prometheus or the config's traffic."),
    ] = None,
    window: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this window's hours; all hours by default.")
    ] = None,
    margin: Annotated[float, typer.Option(help="Added to each peak, as a share of it.")] = 0.2,
    days: Annotated[
        int | None,
        typer.Option(
            min=1, max=3660, help="Only the last days: 90 of Prometheus by default, and all of a file."
        ),
    ] = None,
) -> None:
    """Learn an envelope from past loads: the most that each link carries, each way."""
    from mmcfs_daemon.config.loader import load_config
    from mmcfs_daemon.envelopes import learning
    from mmcfs_daemon.formats.envelopes import write_envelope
    from mmcfs_daemon.network.envelope import checked_margin

    checked_margin(margin)
    config = load_config(config_file, with_envelopes=False)
    hours = learning.hours_of(config, window)
    _check_output(config, output, loads, window)
    with progress("reading the loads") as report:
        learned = learning.learn(config, hours, margin, loads, days, report)
    fit = learned.fit
    # The daemon would take up the file at once, and plan by weights that are not the routers'.
    if fit.wrong_weights and config.schedule.under_ecmp:
        way_out = f"mend the weights in {config.keys.topology}, and learn again"
        say_summary(
            "No envelope was written: the weights are wrong", [("Why", fit.wrong_weights), ("Next", way_out)]
        )
        raise typer.Exit(CHECK_FAILED)
    write_envelope(output, fit.envelope, config.topology, fit.until)
    for_hours = "all hours" if window is None else f"the window {window}"
    say_summary(
        f"wrote {output}: an envelope of {counted(len(fit.envelope.rates), 'direction')}, for {for_hours}",
        [
            *_next_steps(config, output, window),
            ("Envelope", f"each peak plus {margin * 100:g}%, plus 1% of the capacity"),
            ("", _size(config, fit.envelope)),
            *_evidence(config, learned),
        ],
    )


def _windows_that_use(config: Config, path: Path) -> list[str]:
    files = config.envelope_files
    names = (window.name for window in config.schedule.windows)
    return [name for name in names if name in files and files[name].resolve() == path.resolve()]


def _check_output(config: Config, output: Path, loads: Path | None, window: str | None) -> None:
    from mmcfs_daemon.formats.text.files import check_writable

    inputs = set(config.data_files) - set(config.envelope_files.values())
    check_writable(output, filter(None, (config.source.path, loads, *inputs)))
    if window and (others := [name for name in _windows_that_use(config, output) if name != window]):
        cause = f"this is the envelope of {listed(others)}, whose hours --window would leave out"
        raise InputError(f"{cause}; choose another file, or leave out --window", output)


def _next_steps(config: Config, output: Path, window: str | None) -> Iterator[Fact]:
    check = command("check", config.source.path)
    if users := _windows_that_use(config, output):
        yield "Next", f"{check}; a running daemon takes up the file for {listed(users)} when it reloads"
    else:
        key = f"envelope: {os.path.relpath(output, config.source.path.parent)}"
        which = "a window" if window is None else f"the window {window}"
        yield "Next", f"give {which} the key {quoted(key)} in place of any alpha, then: {check}"


def _size(config: Config, envelope: Envelope) -> str:
    from mmcfs_daemon.network.edges import arcs_of, directions_of
    from mmcfs_daemon.network.loads import worded

    capacity = dict(zip(directions_of(config.topology), arcs_of(config.topology).capacity, strict=True))
    shares = {direction: rate / capacity[direction] for direction, rate in envelope.rates}
    fullest = max(shares, key=shares.__getitem__)
    return (
        f"the median direction may carry {median(shares.values()):.0%} of its capacity, "
        f"and the fullest {shares[fullest]:.0%} ({worded(fullest)})"
    )


def _evidence(config: Config, learned: LearnedEnvelope) -> Iterator[Fact]:
    fit, zone = learned.fit, config.schedule.zone
    since, until = (f"{time.astimezone(zone):%Y-%m-%d %H:%M}" for time in (fit.since, fit.until))
    hours = fit.used * learned.step / timedelta(hours=1)
    yield "Loads", f"{learned.source}, from {since} to {until} ({zone})"
    yield (
        "Used",
        f"{fit.used:,} of {counted(fit.offered, 'time')} ({fit.used / fit.offered:.0%}), or {hours:,.0f} h",
    )
    caveats = list(fit.caveats)
    if fit.until - fit.since < _WEEK - timedelta(days=1):
        caveats.append("these loads cover less than a week, and other weekdays may be busier")
    caveats += learned.hints
    if (age := datetime.now(UTC) - fit.until) > _WEEK:
        caveats.append(
            f"the newest usable day is {counted(age.days, 'day')} old; "
            "if links have slept since, keep them awake for a week by an exception, and learn again"
        )
    yield from (("" if index else "Mind", text) for index, text in enumerate(caveats))
