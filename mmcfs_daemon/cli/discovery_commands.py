"""``discover``."""

from __future__ import annotations

import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mmcfs_daemon.cli.options import ConfigFile, file_option
from mmcfs_daemon.cli.output import CHECK_FAILED, progress, say
from mmcfs_daemon.errors import InputError, printable
from mmcfs_daemon.wording import counted

if TYPE_CHECKING:
    from collections.abc import Sequence

    from mmcfs_daemon.discovery.findings import Findings, Remark


def discover(
    config_file: ConfigFile,
    output: Annotated[
        Path,
        file_option("-o --output", "The topology, as .csv or .yaml. One that exists is brought up to date."),
    ],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the differences, and write nothing.")
    ] = False,
    cards: Annotated[
        Path | None,
        file_option("--cards", "Also write a new CSV of the cards and their watts, to choose from."),
    ] = None,
) -> None:
    """Write the topology from what the routers or NetBox say. Changes nothing there."""
    from mmcfs_daemon.discovery.merge import merge
    from mmcfs_daemon.discovery.sources import ask, discovery_keys, reading_options
    from mmcfs_daemon.discovery.topology_file import TopologyFile
    from mmcfs_daemon.formats.text.files import check_writable
    from mmcfs_daemon.http_calls import HttpError
    from mmcfs_daemon.service.storage.state_file import StateStore

    config = discovery_keys(config_file)
    check_writable(output, [config_file])
    if cards:
        check_writable(cards, [config_file, output])
        if cards.exists():
            raise InputError("it exists, and may hold your choice of cards; give --cards a new name", cards)
        if cards.suffix.lower() != ".csv" or cards.resolve() == output.resolve():
            raise InputError(
                "cards go into a CSV file of their own; give another name that ends in .csv", cards
            )
    file = TopologyFile(output, reading_options(config, output))
    try:
        with progress("discovering"):
            findings = ask(config, file.rows)
    except HttpError as error:
        print(printable(f"mmcfs: wrote nothing: {error}"), file=sys.stderr)
        raise typer.Exit(CHECK_FAILED) from None
    asleep = set()
    # By the daemon's record, where this user may read it. The routers show a sleep too.
    with suppress(OSError):
        asleep = StateStore(config.state_dir, config.driver.type).links()
    merged = merge(file.rows, file.positions, findings, asleep)
    found = f"found {counted(len(findings.links), 'link')} on {counted(len(findings.devices), 'device')}"
    remarks = merged.remarks
    if not merged.differences:
        outcome = "wrote nothing" if file.is_new else f"{output} needs no change"
    else:
        content, on_new_rows = file.content_with(merged.rows, merged.positions)
        remarks += on_new_rows
        if dry_run:
            outcome = f"left {output} as it is"
        else:
            earlier = file.replace_with(content)
            outcome = f"wrote {output}" + (f", and kept the earlier one as {earlier}" if earlier else "")
    if cards:
        remarks.append(_offer_cards(findings, cards, dry_run))
    say(*merged.differences)
    problems = _say_remarks(remarks)
    say(f"{found}; {outcome}" + (f"; {counted(problems, 'problem')} to look at" if problems else ""))
    if problems or not merged.rows or not findings.devices:
        raise typer.Exit(CHECK_FAILED)


def _offer_cards(findings: Findings, path: Path, dry_run: bool) -> Remark:
    from mmcfs_daemon.discovery.cards_file import candidates, text_of
    from mmcfs_daemon.discovery.findings import Remark
    from mmcfs_daemon.formats.text.files import write_text

    if not (rows := candidates(findings)):
        return Remark(f"nothing shows a line card for any link, so {path} was not written")
    if not dry_run:
        write_text(path, text_of(rows))
    done = f"{'would write' if dry_run else 'wrote'} {counted(len(rows), 'card')} to {path}"
    return Remark(f"{done}; none can go off until you take away the # before its row", is_problem=False)


def _say_remarks(remarks: Sequence[Remark]) -> int:
    """The problems come last, where they are seen. Gives their number."""
    problems = [f"problem: {remark.text}" for remark in remarks if remark.is_problem]
    say(*(f"note: {remark.text}" for remark in remarks if not remark.is_problem), *problems)
    return len(problems)
