"""The simulator's commands, which join the ``mmcfs`` command by entry point."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mmcfs_daemon.cli.options import ConfigFile, Json, TopologyFile, file_option, with_reading_flags
from mmcfs_daemon.cli.output import CHECK_FAILED, progress, say, say_facts, say_json, say_summary
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.topology.options import TopologyOptions
from mmcfs_daemon.wording import counted

_FAILURES_SHOWN = 10


def _option(metavar: str, meaning: str, *flags: str, **limits: Any) -> Any:
    return typer.Option(*flags, metavar=metavar, help=meaning, **limits)


def simulate(
    config_file: ConfigFile,
    as_json: Json = False,
    report: Annotated[Path | None, file_option("--report", "Write an HTML page.", "FILE.html")] = None,
    csv: Annotated[Path | None, file_option("--csv", "Write a row for each matrix.")] = None,
    plan: Annotated[Path | None, file_option("--plan", "Replay this plan or list of links instead.")] = None,
    failures: Annotated[bool, typer.Option("--failures", help="Find the worst single link failure.")] = False,
) -> None:
    """Replay traffic or loads against the schedule, and confirm that it stays routable."""
    from mmcfs_daemon.config.loader import load_config
    from mmcfs_daemon.formats.text.files import check_writable, write_text
    from simulation.replay import replay_config
    from simulation.report.findings import after_failing, summary, verdict
    from simulation.report.steps_csv import steps_csv

    config = load_config(config_file)
    taken = [config_file, *filter(None, [plan]), *config.data_files]
    for output in filter(None, (report, csv)):
        check_writable(output, taken)
        taken.append(output)
    with progress("reading the traffic") as show:
        replay = replay_config(config, plan, show, failures)
    if report:
        from simulation.report.page import report_html

        write_text(report, report_html(replay, config))
    if csv:
        write_text(csv, steps_csv(replay))
    if as_json:
        print(replay.to_json(), end="")
    else:
        facts = list(summary(replay, config.schedule.zone))
        if not replay.ok and not plan:
            facts.append(("Next", after_failing(replay)))
        elif not report:
            facts.append(("Next", "add --report FILE.html for the map, the charts and the other routings"))
        say_summary(verdict(replay), facts)
        say(*(f"Saved to {output}." for output in (report, csv) if output))
    if not replay.ok:
        raise typer.Exit(CHECK_FAILED)


@with_reading_flags
def traffic(
    reading: TopologyOptions,
    topology_file: TopologyFile,
    output: Annotated[Path, file_option("--output -o", "The CSV to write; .gz is gzipped.")],
    start: Annotated[str | None, _option("DATE", "The first day; by default 2026-01-05, a Monday.")] = None,
    days: Annotated[int | None, _option("N", "By default 1.")] = None,
    interval_minutes: Annotated[int | None, _option("N", "Between two matrices; by default 15.")] = None,
    peak_utilization: Annotated[
        float | None,
        _option("SHARE", "Of the busiest link at the worst time, under the best routing; by default 0.6."),
    ] = None,
    noise: Annotated[float | None, _option("SHARE", "Of each rate; by default 0.1.")] = None,
    seed: Annotated[int | None, _option("N", "By default 0.")] = None,
    timezone: Annotated[str, _option("ZONE", "Of the days, and of nodes without a position.")] = "UTC",
    matrix: Annotated[Path | None, file_option("--matrix", "Spread this one matrix, as the peak.")] = None,
    traffic_unit: Annotated[str | None, _option("UNIT", "Of the matrix's bare numbers, like Mbit/s.")] = None,
) -> None:
    """Write seeded day-night traffic for a topology."""
    from mmcfs_daemon.config.simulation_keys import GeneratedKeys
    from mmcfs_daemon.config.values import parse_zone
    from mmcfs_daemon.formats.text.files import check_writable
    from mmcfs_daemon.formats.text.schema import validated
    from mmcfs_daemon.formats.topology.files import understand
    from mmcfs_daemon.formats.traffic.files import write_traffic
    from mmcfs_daemon.formats.traffic.options import TrafficOptions
    from mmcfs_daemon.network.units import parse_unit
    from simulation.traffic.gravity import generate_traffic

    given = {"start": start, "days": days, "interval_minutes": interval_minutes}
    given_too = {"peak_utilization": peak_utilization, "noise": noise, "seed": seed}
    keys = validated(
        GeneratedKeys, {key: value for key, value in (given | given_too).items() if value is not None}
    )
    zone = parse_zone(timezone)
    if traffic_unit and not matrix:
        raise InputError("--traffic-unit says how to read a matrix, and --matrix names none")
    unit = parse_unit(traffic_unit, "--traffic-unit") if traffic_unit else None
    of_matrix = TrafficOptions(unit, topology=topology_file, topology_options=reading)
    check_writable(output, filter(None, (topology_file, matrix)))
    topology = understand(topology_file, reading).topology
    with progress("scaling to the peak") as show:
        series = generate_traffic(topology, zone, keys, matrix, of_matrix)
        show(f"writing {output}")
        write_traffic(output, series)
    matrices = counted(len(series.times), "matrix", "matrices")
    say(f"Saved {matrices} of {counted(len(series.pairs), 'pair')} to {output}.")


def suggest(
    config_file: ConfigFile,
    margin: Annotated[float, _option("SHARE", "Leave room for this much more traffic.")] = 0.2,
    windows: Annotated[int, _option("N", "The most windows.", min=1, max=24)] = 3,
    alpha: Annotated[
        list[float] | None, _option("A", "An alpha to choose from. Repeat for more; by default tenths.")
    ] = None,
    envelopes: Annotated[
        Path | None,
        file_option(
            "--envelopes", "Learn an envelope for each window instead, and write them there.", "FOLDER"
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Fit a schedule to the config's traffic or loads, and judge it on days that it did not fit."""
    from mmcfs_daemon.config.loader import load_config
    from mmcfs_daemon.network.envelope import LARGEST_MARGIN
    from mmcfs_daemon.network.units import checked_alpha
    from simulation.study import learned_windows, suggestion, suggestion_text
    from simulation.study.trial import Trial
    from simulation.traffic.history import history_of

    if not 0 <= margin <= 10:
        raise InputError(f"the margin is a share from 0 to 10, such as 0.2 for 20%, not {margin:g}")
    if envelopes and alpha:
        raise InputError(
            "a learned envelope takes the place of alpha, so --alpha does not go with --envelopes"
        )
    config = load_config(config_file, with_envelopes=False)
    tenths = [tenth / 10 for tenth in range(1, 10) if tenth / 10 < config.settings.max_utilization]
    alphas = list(map(checked_alpha, alpha or tenths))
    if envelopes:
        learned_windows.prepare_folder(envelopes, config)
    with progress("reading the traffic") as show:
        trial = Trial.on_the_last_days(config, history_of(config), show)
        if envelopes:
            compared = learned_windows.suggest_envelopes(trial, margin, windows)
            found, files = compared.proposed, learned_windows.write_envelopes(envelopes, compared)
            result = suggestion_text.compared_json(compared, files)
            lines = suggestion_text.compared_yaml_lines(compared, files)
        else:
            found = suggestion.suggest_alphas(trial, margin, windows, alphas)
            result, lines = suggestion_text.as_json(found), suggestion_text.yaml_lines(found)
        following = trial.following(margin) if margin < LARGEST_MARGIN else None
    if as_json:
        say_json(result | suggestion_text.following_json(following))
    else:
        say(*lines, *suggestion_text.following_lines(following))
    if found.schedule.windows and not found.held:
        raise typer.Exit(CHECK_FAILED)


def study(
    study_file: Annotated[Path, typer.Argument(metavar="STUDY", help="A YAML study file.", readable=False)],
    output: Annotated[
        Path, file_option("--output -o", "For the results. A study resumes from it.", "FOLDER")
    ],
    workers: Annotated[
        int | None, _option("N", "Local processes; by default one for each core.", min=1, max=1024)
    ] = None,
    scheduler: Annotated[str | None, _option("ADDRESS", "Run on this Dask scheduler instead.")] = None,
) -> None:
    """Sweep topologies, alphas, options and seeds into a table and a savings curve."""
    from simulation.study.results import CURVE, TABLE
    from simulation.study.workers import run_study

    if workers and scheduler:
        raise InputError("--workers counts local processes, so it does not go with --scheduler")
    with progress("starting") as show:
        outcome = run_study(study_file, output, workers, scheduler, show)
    failed = [(case, row["error"]) for case, row in outcome.results if "error" in row]
    earlier = f", {outcome.reused:,} of them earlier" if outcome.reused else ""
    say(f"Finished {len(outcome.results) - len(failed):,} of {counted(outcome.cases, 'case')}{earlier}.")
    say_facts(
        ("Failed", f"{case.network}, alpha {case.alpha:g}, {case.option}, seed {case.seed}: {error}")
        for case, error in failed[:_FAILURES_SHOWN]
    )
    say(f"Saved to {output / TABLE} and {output / CURVE}.")
    if failed or len(outcome.results) < outcome.cases:
        say("The same command again runs only what is left.")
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
