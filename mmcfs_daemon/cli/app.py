"""Gathers the commands, and turns every outcome into an exit status.

Commands import what they need when they run, so that none pays for another's libraries.
"""

import io
import sys
from collections.abc import Sequence
from importlib.metadata import entry_points, version
from typing import Annotated

import typer

from mmcfs_daemon.cli import (
    daemon_commands,
    discovery_commands,
    explain_command,
    file_commands,
    learning_commands,
    operator_commands,
    planning_commands,
    status_command,
    waking_commands,
)
from mmcfs_daemon.cli.output import BAD_INPUT, CHECK_FAILED, logging_to_stderr
from mmcfs_daemon.errors import InputError, SolverError, printable


def _show_version(asked: bool) -> None:
    if asked:
        print(f"mmcfs {version('mmcfs')}")
        raise typer.Exit


def _overview(
    context: typer.Context,
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Put backbone links to sleep, with a proof that the traffic still fits. Start with: mmcfs demo"""
    if context.invoked_subcommand is None:
        print(context.get_help())


def build_app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
        epilog="Exit status: 0 fine, 1 a check failed, 2 bad input.",
    )
    app.callback(invoke_without_command=True)(_overview)
    added = {entry.name: entry.load() for entry in entry_points(group="mmcfs.commands")}
    if "demo" in added:
        app.command("demo", rich_help_panel="Start here")(added.pop("demo"))
    for command in (*file_commands.COMMANDS, discovery_commands.discover):
        app.command(rich_help_panel="Describe your network")(command)
    for planning in (
        planning_commands.plan,
        planning_commands.verify,
        explain_command.explain,
        learning_commands.learn,
    ):
        app.command(rich_help_panel="Find the links that can sleep")(planning)
    for name, simulating in added.items():
        app.command(name, rich_help_panel="Try it on traffic")(simulating)
    for operating in (
        daemon_commands.check,
        daemon_commands.run,
        status_command.status,
        *operator_commands.COMMANDS,
        waking_commands.wake_all,
        waking_commands.standby,
    ):
        app.command(rich_help_panel="Run the daemon")(operating)
    return app


def run_command(arguments: Sequence[str]) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with logging_to_stderr():
            return build_app()(args=list(arguments), prog_name="mmcfs", standalone_mode=False) or 0
    except InputError as error:
        print(error if error.file else f"mmcfs: {error}", file=sys.stderr)
    except SolverError as error:
        print(f"mmcfs: could not finish the check: {error}", file=sys.stderr)
        return CHECK_FAILED
    except typer.TyperException as error:
        print(printable(f"mmcfs: {error.format_message()}"), file=sys.stderr)
    return BAD_INPUT
