"""Reading a topology, whichever format it is in."""

from __future__ import annotations

import re
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from mmcfs_daemon.errors import FilePath, InputError, located
from mmcfs_daemon.formats.files import read_text
from mmcfs_daemon.formats.link_rows import ReadOptions
from mmcfs_daemon.formats.repetita import read_repetita
from mmcfs_daemon.formats.topology_csv import read_topology_csv
from mmcfs_daemon.formats.topology_yaml import read_topology_yaml
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import parse_capacity

if TYPE_CHECKING:
    import networkx as nx

Network: TypeAlias = "Topology | nx.Graph[Any] | FilePath"


def as_topology(network: Network, directed: bool | None, default_capacity: float | str | None) -> Topology:
    """Whatever the library was given, as a topology."""
    if isinstance(network, str | PathLike):
        return read_topology(network, directed=directed, default_capacity=default_capacity)
    if not isinstance(network, Topology):
        if not hasattr(network, "is_multigraph"):
            raise TypeError(f"expected a Topology, a NetworkX graph or a path, not {type(network).__name__}")
        network = Topology.from_networkx(network, default_capacity=default_capacity)
    if directed not in (None, network.directed):
        kind = "directed" if network.directed else "duplex"
        raise InputError(f"this network is {kind}; directed={directed} applies only to files")
    return network


def read_topology(
    path: FilePath, *, directed: bool | None = None, default_capacity: float | str | None = None
) -> Topology:
    """Read a CSV, YAML or REPETITA file.

    Links are duplex unless ``directed`` or the file says otherwise. ``default_capacity``, in bit/s or
    written like ``"10G"``, is for links that have none.
    """
    capacity = None if default_capacity is None else parse_capacity(default_capacity, "default capacity")
    text = read_text(path)
    with located(path):
        topology = _reader(path, text)(text, ReadOptions(path, directed, capacity))
        if not topology.links:
            raise InputError("there are no links in it")
    return topology


def _reader(path: FilePath, text: str) -> Callable[[str, ReadOptions], Topology]:
    suffix = Path(path).suffix.lower()
    if suffix == ".graph" or re.match(r"\s*NODES +\d", text):
        return read_repetita
    if suffix in (".yaml", ".yml") or (suffix != ".csv" and re.search(r"^links *:", text, re.MULTILINE)):
        return read_topology_yaml
    if suffix in (".gml", ".graphml", ".json", ".xml"):
        raise InputError(f"{suffix} is not a format that mmcfs reads; use CSV, YAML or REPETITA .graph")
    return read_topology_csv
