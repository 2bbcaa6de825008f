"""Arguments that several commands share."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.topology.options import OppositeRows, TopologyOptions, parse_options

# readable=False: our own readers name the cause when a file cannot be read.
TopologyFile = Annotated[
    Path,
    typer.Argument(
        metavar="TOPOLOGY",
        help="CSV, YAML, .xlsx, GML, GraphML, JSON, SNDlib, REPETITA, pyNTM or Cisco WAE.",
        readable=False,
    ),
]
ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML config file.", readable=False)]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
LogFormat = Annotated[Literal["text", "json"], typer.Option(help="For the log on standard error.")]


def file_option(flags: str, meaning: str, metavar: str = "FILE") -> Any:
    return typer.Option(*flags.split(), metavar=metavar, help=meaning, readable=False)


def _how(flag: str, meaning: str, metavar: str | None = None) -> Any:
    return typer.Option(flag, metavar=metavar, help=meaning, rich_help_panel="How to read the file")


def _reading(
    directed: Annotated[bool, _how("--directed", "Read each row as one arc, not a duplex link.")] = False,
    default_capacity: Annotated[
        str | None, _how("--default-capacity", "The capacity of links that have none, like 10G.", "RATE")
    ] = None,
    unit: Annotated[
        str | None, _how("--unit", "Of bare numbers whose unit the file does not state, like Mbit/s.", "UNIT")
    ] = None,
    encoding: Annotated[
        str | None, _how("--encoding", "Of text that is not Unicode or Windows-1252, like cp1250.", "NAME")
    ] = None,
    column: Annotated[
        list[str] | None,
        _how(
            "--column", "What a column is, like OSPF=weight or Cost=none. Repeat for more.", "HEADING=FIELD"
        ),
    ] = None,
    only: Annotated[
        list[str] | None,
        _how("--only", "The rows that count, like Status=Active. Repeat for more.", "HEADING=VALUE"),
    ] = None,
    opposite_rows: Annotated[
        OppositeRows | None, _how("--opposite-rows", "Whether a,b and b,a are one duplex link or two.")
    ] = None,
) -> TopologyOptions:
    columns = dict(_sides(text, "--column", "OSPF=weight") for text in column or ())
    values: dict[str, list[str]] = {}
    for heading, value in (_sides(text, "--only", "Status=Active") for text in only or ()):
        values.setdefault(heading, []).append(value)
    return parse_options(directed or None, default_capacity, unit, encoding, columns, values, opposite_rows)


def _sides(text: str, flag: str, example: str) -> tuple[str, str]:
    heading, _, value = text.rpartition("=")
    if not heading:
        raise InputError(f"{flag} {quoted(text)} needs a heading and =; write it like {example}")
    return heading.strip(), value.strip()


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the flags that say how to read a file, in place of its argument ``reading``."""
    flags = inspect.signature(_reading).parameters
    own = inspect.signature(command, eval_str=True).parameters

    @wraps(command)
    def run(**given: Any) -> None:
        reading = _reading(**{name: given.pop(name) for name in flags})
        command(reading=reading, **given)

    parameters = [each for each in (*own.values(), *flags.values()) if each.name != "reading"]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def same_reading(reading: TopologyOptions) -> str:
    """Ends a suggested command that reads the topology again."""
    return "" if reading == TopologyOptions() else ", with the same flags for reading the topology"
