"""``discover``."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mmcfs_daemon.cli.options import ConfigFile, file_option
from mmcfs_daemon.cli.output import CHECK_FAILED, progress, say
from mmcfs_daemon.errors import printable
from mmcfs_daemon.wording import counted

if TYPE_CHECKING:
    from collections.abc import Sequence

    from mmcfs_daemon.service.discovery.findings import Remark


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
    from mmcfs_daemon.drivers.http import HttpError
    from mmcfs_daemon.formats.text.files import check_writable
    from mmcfs_daemon.service.discovery.merge import merge
    from mmcfs_daemon.service.discovery.sources import ask, discovery_keys, links_asleep, reading_options
    from mmcfs_daemon.service.discovery.topology_file import TopologyFile

    config = discovery_keys(config_file)
    check_writable(output, [config_file])
    file = TopologyFile(output, reading_options(config, output))
    try:
        with progress("discovering"):
            findings = ask(config, file.rows)
    except HttpError as error:
        print(printable(f"mmcfs: wrote nothing: {error}"), file=sys.stderr)
        raise typer.Exit(CHECK_FAILED) from None
    merged = merge(file.rows, file.positions, findings, links_asleep(config))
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
