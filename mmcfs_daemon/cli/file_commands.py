"""Commands about files: ``info`` and ``convert``."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from mmcfs_daemon.cli.options import Json, TopologyFile, file_option, same_reading, with_reading_flags
from mmcfs_daemon.cli.output import command, say, say_facts, say_json
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.topology.options import TopologyOptions
from mmcfs_daemon.network.units import format_delay, format_rate
from mmcfs_daemon.wording import counted, sampled

if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from mmcfs_daemon.formats.traffic.options import TrafficOptions
    from mmcfs_daemon.network.topology import Topology


@with_reading_flags
def info(
    reading: TopologyOptions,
    topology_file: TopologyFile,
    as_json: Json = False,
) -> None:
    """Show what was understood of a topology."""
    from mmcfs_daemon.formats.topology.files import understand
    from mmcfs_daemon.network.overview import overview_of

    found = understand(topology_file, reading)
    topology, notes = found.topology, found.notes
    overview = overview_of(topology)
    if as_json:
        said = {"format": found.format, "units": found.units, "notes": notes.notices + notes.remarks}
        say_json(asdict(overview) | said)
        return
    say(f"{topology_file}: {_counts(topology)}")
    span = _span([link.capacity for link in topology.links], format_rate)
    delays = [link.delay for link in topology.links if link.delay is not None]
    minimums = [
        f"{group.lag} ({group.source} to {group.target}) needs {group.min_links} of {group.members}"
        for group in overview.min_links
    ]
    plan = command("plan", topology_file, "--alpha", 0.5, "--routing", "ecmp")
    say_facts(
        [
            ("Format", found.format),
            ("Units", found.units),
            ("Capacity", f"{format_rate(overview.capacity)} in all; links of {span}"),
            ("Bundles of parallel links", f"{overview.bundles:,}"),
            ("Link aggregation groups", f"{overview.lags:,}"),
            *([("Groups with min_links", sampled(minimums))] if minimums else []),
            *(
                [("Links with a delay", f"{len(delays):,}, of {_span(delays, format_delay)}")]
                if delays
                else []
            ),
            ("Shared risks", f"{overview.risks:,}"),
            ("Separate parts", f"{overview.components:,}"),
            ("Single points of failure", sampled(overview.single_points_of_failure) or "none"),
            ("Nodes with a position", f"{overview.positions:,}"),
            *(("" if index else "Assumed or left out", text) for index, text in enumerate(notes.remarks)),
            ("Next", plan + same_reading(reading)),
        ]
    )


@with_reading_flags
def convert(
    reading: TopologyOptions,
    source: Annotated[
        Path, typer.Argument(help="A topology; or traffic as a file, folder or archive.", readable=False)
    ],
    output: Annotated[
        Path, typer.Argument(help="Ends in .csv, .yaml or .graphml, and in .gz to gzip it.", readable=False)
    ],
    traffic: Annotated[
        bool, typer.Option("--traffic", help="Take the traffic of a file that also holds a topology.")
    ] = False,
    topology_file: Annotated[
        Path | None, file_option("--topology", "Check the traffic's nodes against this topology.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Of traffic times without an offset; UTC by default.")
    ] = None,
    date_order: Annotated[
        Literal["day-first", "month-first"] | None, typer.Option(help="Of dates like 05/01/2026.")
    ] = None,
    missing_rows: Annotated[
        Literal["gap", "zero"] | None, typer.Option(help="What it means if a pair has no row at some time.")
    ] = None,
) -> None:
    """Write a topology as CSV, YAML or GraphML, or traffic as CSV."""
    from mmcfs_daemon.formats.text.archives import is_folder
    from mmcfs_daemon.formats.text.files import check_writable
    from mmcfs_daemon.formats.text.limits import MOST_TRAFFIC_BYTES
    from mmcfs_daemon.formats.topology.files import (
        IsTrafficError,
        nodes_in_order,
        understand,
        write_topology,
        writer_for,
    )
    from mmcfs_daemon.formats.traffic.options import TrafficOptions

    check_writable(output, filter(None, (source, topology_file)))
    writer_for(output)
    if not (traffic or topology_file or timezone or date_order or missing_rows or is_folder(source)):
        try:
            found = understand(source, reading, MOST_TRAFFIC_BYTES)
        except IsTrafficError:
            if not source.is_file():
                raise InputError("this is traffic, and a pipe is read once; give --traffic", source) from None
        else:
            write_topology(output, found.topology)
            say(f"wrote {output}: {_counts(found.topology)}", *(f"  {text}" for text in found.notes.remarks))
            return
    of_topology = TopologyOptions(reading.directed, encoding=reading.encoding)
    nodes = None
    if topology_file:
        nodes = nodes_in_order(topology_file, of_topology)
    options = TrafficOptions(
        reading.unit,
        date_order,
        missing_rows,
        encoding=reading.encoding,
        topology=topology_file,
        topology_options=of_topology,
        choices=reading.choices,
    )
    _convert_traffic(source, output, nodes, timezone, options)


def _convert_traffic(
    source: Path, output: Path, nodes: tuple[str, ...] | None, timezone: str | None, options: TrafficOptions
) -> None:
    from mmcfs_daemon.config.values import parse_zone
    from mmcfs_daemon.formats.text.sources import format_suffix
    from mmcfs_daemon.formats.traffic.files import read_traffic, write_traffic
    from mmcfs_daemon.formats.traffic.times import utc_text

    if format_suffix(output) != ".csv":
        raise InputError("traffic is written only as CSV; end the name in .csv or .csv.gz", output)
    series = read_traffic(source, nodes, parse_zone(timezone or "UTC"), options)
    write_traffic(output, series)
    matrices, pairs = counted(len(series.times), "matrix", "matrices"), counted(len(series.pairs), "pair")
    first, last = utc_text(series.times[0]), utc_text(series.times[-1])
    say(f"wrote {output}: {matrices} of {pairs}, from {first} to {last}")
    if not timezone:
        say("  took any time without an offset as UTC; --timezone changes that")


def _span(values: Sequence[float], text_of: Callable[[float], str]) -> str:
    return " to ".join(dict.fromkeys(map(text_of, (min(values), max(values)))))


def _counts(topology: Topology) -> str:
    kind = "directed link" if topology.directed else "duplex link"
    return f"{counted(len(topology.nodes), 'node')}, {counted(len(topology.links), kind)}"


COMMANDS = (info, convert)
