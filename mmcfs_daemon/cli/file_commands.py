"""Commands about files: ``info``."""

from dataclasses import asdict

from mmcfs_daemon.cli.options import DefaultCapacity, Directed, Json, TopologyFile
from mmcfs_daemon.cli.output import say, say_facts, say_json
from mmcfs_daemon.network.units import format_rate
from mmcfs_daemon.wording import counted, listed


def info(
    topology_file: TopologyFile,
    directed: Directed = False,
    default_capacity: DefaultCapacity = None,
    as_json: Json = False,
) -> None:
    """Show what was understood of a topology."""
    from mmcfs_daemon.formats.topology import read_topology
    from mmcfs_daemon.network.overview import overview_of

    topology = read_topology(topology_file, directed=directed or None, default_capacity=default_capacity)
    overview = overview_of(topology)
    if as_json:
        say_json(asdict(overview))
        return
    kind = "directed link" if overview.directed else "duplex link"
    say(f"{topology_file}: {counted(overview.nodes, 'node')}, {counted(overview.links, kind)}")
    speeds = sorted({link.capacity for link in topology.links})
    span = " to ".join(dict.fromkeys(map(format_rate, (speeds[0], speeds[-1]))))
    say_facts(
        [
            ("Capacity", f"{format_rate(overview.capacity)} in all; links of {span}"),
            ("Bundles of parallel links", f"{overview.bundles:,}"),
            ("Separate parts", f"{overview.components:,}"),
            ("Single points of failure", listed(overview.single_points_of_failure) or "none"),
        ]
    )


COMMANDS = (info,)
