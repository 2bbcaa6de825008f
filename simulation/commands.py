"""``simulate`` and ``demo``, which join the ``mmcfs`` command by entry point."""

from pathlib import Path
from typing import Annotated

import typer

from mmcfs_daemon.cli.options import ConfigFile, Json, file_option
from mmcfs_daemon.cli.output import CHECK_FAILED, progress, say, say_facts


def simulate(
    config_file: ConfigFile,
    as_json: Json = False,
    report: Annotated[Path | None, file_option("--report", "Write an HTML page.", "FILE.html")] = None,
    csv: Annotated[Path | None, file_option("--csv", "Write a row for each matrix.")] = None,
    plan: Annotated[Path | None, file_option("--plan", "Replay this plan or list of links instead.")] = None,
) -> None:
    """Replay traffic against the schedule, and confirm that it stays routable."""
    from mmcfs_daemon.config.loader import load_config
    from mmcfs_daemon.formats.files import check_writable, write_text
    from simulation.findings import facts, verdict
    from simulation.replay import replay_config
    from simulation.steps_csv import steps_csv

    config = load_config(config_file)
    named = (config.keys.topology, config.keys.simulation.traffic, config.keys.planning.previous)
    taken = [config_file, *filter(None, [plan]), *(config.source.beside(name) for name in named if name)]
    for output in filter(None, (report, csv)):
        check_writable(output, taken)
        taken.append(output)
    with progress("reading the traffic") as show:
        replay = replay_config(config, plan, show)
    if report:
        from simulation.report import report_html

        write_text(report, report_html(replay, config_file.name, config.schedule.zone))
    if csv:
        write_text(csv, steps_csv(replay))
    if as_json:
        print(replay.to_json(), end="")
    else:
        say(verdict(replay))
        say_facts(facts(replay, config.schedule.zone))
        say(*(f"Saved to {output}." for output in (report, csv) if output))
    if not replay.ok:
        raise typer.Exit(CHECK_FAILED)


def demo(
    save: Annotated[
        Path | None, file_option("--save", "Only copy the example's files there.", "FOLDER")
    ] = None,
) -> None:
    """Plan and replay a day on an example backbone."""
    from simulation.demo import run_demo, save_example

    if save:
        save_example(save)
    elif not run_demo():
        raise typer.Exit(CHECK_FAILED)
