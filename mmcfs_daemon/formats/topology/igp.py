"""What an export of the IGP lists like any link, though routers do not use it so."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.tables.link_headings import OVERLOADS
from mmcfs_daemon.formats.text.advice import FOR_TOPOLOGY
from mmcfs_daemon.formats.topology.context import FileContext, LinkRow, PlacedLink
from mmcfs_daemon.network.link import ports_of
from mmcfs_daemon.wording import listed

# IS-IS computes no path over a link with this metric (RFC 5305, section 3).
_NO_PATH = 2**24 - 1
# Also as the last of the three bits in a database's ATT/P/OL.
_IS_SET = re.compile(r"(?i)(?:[01]/[01]/)?1|true|t|yes|y|on|set|enabled|ol|overload(?:ed)?")
_IS_CLEAR = re.compile(r"(?i)(?:[01]/[01]/)?0|false|f|no|n|off|clear|not set|unset|disabled")
_ISIS_NODE = re.compile(r"(?i).+\.([0-9a-f]{2})(?:-00)?")
SHARED_SEGMENT = (
    "a shared segment is no link; make its circuits point-to-point, or leave out its rows so that no plan "
    "relies on it"
)


def is_bit(text: str) -> bool:
    return bool(_IS_SET.fullmatch(text) or _IS_CLEAR.fullmatch(text))


def note_overload(router: str, bit: str, context: FileContext) -> None:
    if _IS_SET.fullmatch(bit):
        context.overloaded.add(router)


def note_overloads(row: Mapping[str, str], context: FileContext) -> None:
    for field in OVERLOADS:
        end = field.removesuffix("_overload")
        note_overload(
            row.get(f"{end}_device") or row.get(end) or row.get("node", ""), row.get(field, ""), context
        )


def refuse_shared_segments(rows: Sequence[LinkRow]) -> None:
    """The IGP lists one as a node that reaches each router at no cost. IS-IS names it like r1.02."""
    weights: dict[str, list[str]] = defaultdict(list)
    for _, row in rows:
        weights[row.get("source") or ""].append(row.get("weight") or "")
    lines = {row.get(end) or "": line for line, row in reversed(rows) for end in ("source", "target")}
    free = [node for node, own in weights.items() if len(own) > 1 and set(own) == {"0"}]
    numbers = {node: named[1] for node in lines if (named := _ISIS_NODE.fullmatch(node))}
    numbered = [node for node, number in numbers.items() if number != "00"]
    # Where every metric is 0, or few nodes are numbered 00, the cause is another.
    segments = free * (len(free) < len(weights)) + numbered * (
        2 * (len(numbers) - len(numbered)) > len(lines)
    )
    if node := min(segments, key=lines.__getitem__, default=None):
        raise InputError(f"{quoted(node)} is a pseudonode, not a router: {SHARED_SEGMENT}", line=lines[node])


def carrying_transit(links: Sequence[PlacedLink], context: FileContext) -> list[PlacedLink]:
    """No detour may rely on the others, so they are left out, and never sleep."""
    unused = [line for line, link in links if _NO_PATH in (link.weight, link.reverse_weight)]
    text = (
        f"left out {{}} with the metric {_NO_PATH}, which IS-IS does not route over; to count it, lower that"
    )
    context.count(text, unused, "link")
    kept = [(line, link) for line, link in links if _NO_PATH not in (link.weight, link.reverse_weight)]
    peers: dict[str, set[str]] = defaultdict(set)
    for near, far in (ports_of(link) for _, link in kept if context.overloaded):
        peers[near.device].add(far.device)
        peers[far.device].add(near.device)
    # Nothing passes through a router with one neighbour anyway.
    closed = {router for router in context.overloaded if len(peers[router]) > 1}
    is_open = [closed.isdisjoint(port.device for port in ports_of(link)) for _, link in kept]
    context.count(
        f"left out {{}} of {listed(sorted(closed), 3)}, whose overload bit bars transit, so no proof covers "
        f"its own traffic; if the bit is clear by now, {FOR_TOPOLOGY.column(meaning='none')}",
        [line for (line, _), is_so in zip(kept, is_open, strict=True) if not is_so],
        "link",
    )
    return [each for each, is_so in zip(kept, is_open, strict=True) if is_so]
