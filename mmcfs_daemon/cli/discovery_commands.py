"""``discover``."""

from __future__ import annotations

import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mmcfs_daemon.cli.options import ConfigFile, file_option
from mmcfs_daemon.cli.output import CHECK_FAILED, progress, say
from mmcfs_daemon.errors import printable
from mmcfs_daemon.wording import counted

if TYPE_CHECKING:
    from collections.abc import Sequence

    from mmcfs_daemon.discovery.findings import Remark


def discover(
    config_file: ConfigFile,
    output: Annotated[
        Path,
        file_option("-o --output", "The topology, as .csv or .yaml. One that exists is brought up to date."),
    ],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the differences, and write nothing.")
    ] = False,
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
    say(*merged.differences)
    problems = _say_remarks(remarks)
    say(f"{found}; {outcome}" + (f"; {counted(problems, 'problem')} to look at" if problems else ""))
    if problems or not merged.rows or not findings.devices:
        raise typer.Exit(CHECK_FAILED)


def _say_remarks(remarks: Sequence[Remark]) -> int:
    """The problems come last, where they are seen. Gives their number."""
    problems = [f"problem: {remark.text}" for remark in remarks if remark.is_problem]
    say(*(f"note: {remark.text}" for remark in remarks if not remark.is_problem), *problems)
    return len(problems)
