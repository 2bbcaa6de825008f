"""Which row of the file is which link that was found."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from mmcfs_daemon.discovery.findings import FoundLink
from mmcfs_daemon.discovery.rows import Row
from mmcfs_daemon.network.link import Port

_Ports = tuple[Port, Port]


def _same_ports(row: _Ports, found: _Ports) -> bool:
    return row == found and all(port.interface for port in row)


def _same_source(row: _Ports, found: _Ports) -> bool:
    return row[0] == found[0] and bool(row[0].interface)


def _same_target(row: _Ports, found: _Ports) -> bool:
    return row[1] == found[1] and bool(row[1].interface)


def _nothing_differs(row: _Ports, found: _Ports) -> bool:
    """The row names no port, or only the one that could not be told."""
    is_untold = not all(port.interface for port in found)
    return not any(port.interface for port in row) or (
        is_untold
        and not any(one.interface and other.interface for one, other in zip(row, found, strict=True))
    )


# The surest first. A cable that was moved at one end is still the same link.
_SIGNS: Sequence[Callable[[_Ports, _Ports], bool]] = (
    _same_ports,
    _same_source,
    _same_target,
    _nothing_differs,
)


def matched(rows: Sequence[Row], links: Sequence[FoundLink]) -> tuple[dict[Row, FoundLink], list[FoundLink]]:
    """Each link with its row, turned as the row is; and the links that have none."""
    between: dict[frozenset[str], list[FoundLink]] = defaultdict(list)
    for link in links:
        between[frozenset(end.port.device for end in link.ends)].append(link)
    pairs: dict[Row, FoundLink] = {}
    for fits in _SIGNS:
        # A row that counts comes before an old one that the reader leaves out.
        for row in sorted((row for row in rows if row not in pairs), key=lambda row: row.link is None):
            free = between[frozenset(port.device for port in row.ports)]
            turned = {link: link.starting_at(row.ports[0].device) for link in free}
            fitting = [
                link for link, each in turned.items() if fits(row.ports, (each.source.port, each.target.port))
            ]
            if fitting and (row.link or fits is _same_ports or not any(port.interface for port in row.ports)):
                best = min(fitting, key=lambda link: _unlikeness(row, link))
                pairs[row] = turned[best]
                free.remove(best)
    left = {link for free in between.values() for link in free}
    return pairs, [link for link in links if link in left]


def _unlikeness(row: Row, link: FoundLink) -> tuple[bool, bool]:
    if row.link is None:
        return True, True
    return row.link.capacity != link.capacity, row.link.weight not in (link.source.metric, link.target.metric)
