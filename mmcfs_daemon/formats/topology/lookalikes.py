"""One router under two names, in formats that list no nodes. A neighbour often adds its domain."""

import unicodedata
from collections.abc import Iterable, Sequence

from mmcfs_daemon.errors import quoted
from mmcfs_daemon.formats.tables.spellings import Routers, hosts_in, plain_port
from mmcfs_daemon.formats.tables.table import is_total
from mmcfs_daemon.formats.topology.context import FileContext, PlacedLink

_Row = tuple[int, dict[str, str]]
_ENDS = ("source", "target")


def with_one_name_a_router(rows: Sequence[_Row], context: FileContext) -> Sequence[_Row]:
    """A neighbour takes the name that it gives itself, if some cable from both ends shows it to be that."""
    if context.as_written:
        return rows
    return _respelled(_respelled(rows, *_ENDS, context), "source_device", "target_device", context)


def _respelled(rows: Sequence[_Row], near: str, far: str, context: FileContext) -> Sequence[_Row]:
    linked = [(line, row) for line, row in rows if row.get(near) and row.get(far)]
    own = Routers(row[near] for _, row in linked)
    names = {name: own.find(name) or name for name in {row[far] for _, row in linked}}
    differing = [(line, row) for line, row in linked if names[row[far]] not in (row[far], row[near])]
    cables = {(row[near], names[row[far]], *_ports(row)): row[far] for _, row in linked if differing}

    def is_shown(row: dict[str, str]) -> bool:
        """Without ports, each end must have respelled the other."""
        said = cables.get((names[row[far]], row[near], *_ports(row)[::-1]))
        return said is not None and (any(_ports(row)) or said != row[near])

    if not any(is_shown(row) for _, row in differing):
        return rows
    line, first = differing[0]
    example = f"{quoted(first[far])} for {quoted(names[first[far]])}"
    context.notice(f"took names that differ in domain or case for one router, such as {example}", line)
    mended = {line: row | {far: names[row[far]]} for line, row in differing}
    return [(line, mended.get(line, row)) for line, row in rows]


def _ports(row: dict[str, str]) -> tuple[str, ...]:
    return tuple(plain_port(row.get(f"{end}_interface", "")) for end in _ENDS)


def notice_lookalikes(links: Iterable[PlacedLink], context: FileContext) -> None:
    """Nothing shows that they are one, and a slip of the hand makes a new node."""
    lines: dict[str, int] = {}
    for line, link in links:
        for node in (link.source, link.target):
            lines.setdefault(node, line)
    hosts = {node: hosts_in(" ".join(unicodedata.normalize("NFKC", node).split())) for node in lines}
    first = {spellings[0]: node for node, spellings in reversed(hosts.items())}
    for node, line in lines.items():
        if is_total(node):
            context.notice(
                f"took {quoted(node)} for a node; if its row sums up others, start it with #", line
            )
        if other := next((first[host] for host in hosts[node] if first.get(host, node) != node), None):
            cause = f"took {quoted(other)} and {quoted(node)} for two nodes"
            context.notice(f"{cause}; if only the domain or the spelling differs, give both one name", line)
            return
