"""Links and routers by their names, or by patterns such as ``ams-*``."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import NamedTuple

from mmcfs_daemon.errors import InputError, unknown
from mmcfs_daemon.network.topology import Topology


class Named(NamedTuple):
    links: set[str]
    routers: set[str]
    unmatched: list[str]


def named_by(topology: Topology, names: Iterable[str]) -> Named:
    """Each name is the first that fits: a link's id, a router, a pattern of routers, or one of links.

    Routers go before links, since the id of a link often starts with the router at one of its ends.

    >>> from mmcfs_daemon import Link
    >>> network = Topology([Link("ams1", "fra1", 1), Link("ams2", "fra1", 1, id="wave-7")])
    >>> sorted(named_by(network, ["ams*"]).routers), named_by(network, ["wave-?", "lon*"])
    (['ams1', 'ams2'], Named(links={'wave-7'}, routers=set(), unmatched=['lon*']))
    """
    found = Named(set(), set(), [])
    links, routers = {link.id for link in topology.links}, set(topology.nodes)
    for name in names:
        if name in links or name in routers:
            (found.links if name in links else found.routers).add(name)
        elif matches := {each for each in routers if fnmatchcase(each, name)}:
            found.routers.update(matches)
        elif matches := {each for each in links if fnmatchcase(each, name)}:
            found.links.update(matches)
        else:
            found.unmatched.append(name)
    return found


def links_named(topology: Topology, names: Iterable[str]) -> frozenset[str]:
    """With every link of a router that is named."""
    found = named_by(topology, names)
    at_routers = (link.id for link in topology.links if found.routers & {link.source, link.target})
    return frozenset(found.links).union(at_routers)


def check_names(topology: Topology, names: Iterable[str]) -> None:
    for name in named_by(topology, names).unmatched:
        raise InputError(
            unknown("link or router", name, (*(link.id for link in topology.links), *topology.nodes))
        )
