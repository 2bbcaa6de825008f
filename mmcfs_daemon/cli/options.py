"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

# readable=False: our own readers name the cause when a file cannot be read.
TopologyFile = Annotated[
    Path,
    typer.Argument(
        metavar="TOPOLOGY",
        help="CSV, YAML, .xlsx, GML, GraphML, JSON, SNDlib, REPETITA or pyNTM.",
        readable=False,
    ),
]
ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML config file.", readable=False)]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Directed = Annotated[bool, typer.Option("--directed", help="Read each row as one arc, not a duplex link.")]
DefaultCapacity = Annotated[
    str | None, typer.Option(metavar="RATE", help="The capacity of links that have none, like 10G.")
]


def file_option(flags: str, meaning: str, metavar: str = "FILE") -> Any:
    return typer.Option(*flags.split(), metavar=metavar, help=meaning, readable=False)
