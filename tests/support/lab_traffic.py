"""Steady UDP traffic between the lab's routers, over links that carry no more than their capacity."""

import json
import os
import selectors
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass

from routers import Routers, wait_for

Pair = tuple[str, str]
# A router and its interface.
Port = tuple[str, str]

_PACKET_BYTES = 500
_PAYLOAD = bytes(_PACKET_BYTES - 42)  # Less the headers of Ethernet, IP and UDP.
# At each end of a demand. Every pair of them is a flow, and a thousand flows hash about evenly.
_SOCKETS = 32
# A sender that was held up for longer goes on from there, so a busy machine causes no burst.
_MOST_SECONDS_TO_CATCH_UP = 0.05


@dataclass(frozen=True)
class Measured:
    """``offered`` is the bit/s that was routed to each port, whether it was then sent or dropped."""

    sent: int
    lost: int
    offered: Mapping[Port, float]
    dropped: Mapping[Port, int]


def limit_rates(routers: Routers) -> None:
    """Each port gets its cable's capacity, written as in "1M", and a queue of a quarter of a second."""
    for cable in routers.cables:
        for router in (cable.source, cable.target):
            shaper = "tbf", "rate", f"{cable.capacity}bit", "burst", "4k", "latency", "250ms"
            routers.inside(router, "tc", "qdisc", "replace", "dev", cable.interface, "root", *shaper)


def send(routers: Routers, demands: Mapping[Pair, float], seconds: float) -> Measured:
    """Demands are in bit/s on the wire. Loads are by the sender's clock, which stops while it is held up."""
    gaps = {pair: 8 * _PACKET_BYTES / rate for pair, rate in demands.items()}
    packets = sorted(
        (number * gap, pair, number) for pair, gap in gaps.items() for number in range(round(seconds / gap))
    )
    before, received = _queues(routers), 0
    with ExitStack() as stack:
        ends = {
            name: routers.sockets(name, _SOCKETS, stack) for name in {end for pair in demands for end in pair}
        }
        arrivals = stack.enter_context(selectors.DefaultSelector())
        for each in (each for some in ends.values() for each in some):
            arrivals.register(each, selectors.EVENT_READ)
        start = time.monotonic()
        for due, (source, target), number in packets:
            received += _take(arrivals)
            start = max(start, time.monotonic() - due - _MOST_SECONDS_TO_CATCH_UP)
            time.sleep(max(0, start + due - time.monotonic()))
            far, near = divmod(number % _SOCKETS**2, _SOCKETS)
            ends[source][near].sendto(_PAYLOAD, ends[target][(far + near) % _SOCKETS].getsockname())
        wait_for(lambda: not any(each["qlen"] for each in _queues(routers).values()), "the queues are empty")
        after = _queues(routers)
        received += _take(arrivals)
    dropped = {port: after[port]["drops"] - before[port]["drops"] for port in after}
    offered = {
        port: 8 * (after[port]["bytes"] - before[port]["bytes"] + dropped[port] * _PACKET_BYTES) / seconds
        for port in after
    }
    return Measured(len(packets), len(packets) - received, offered, dropped)


def _queues(routers: Routers) -> dict[Port, dict[str, int]]:
    return {
        (router, queue["dev"]): queue
        for router in routers.names
        for queue in json.loads(routers.inside(router, "tc", "-json", "-statistics", "qdisc"))
        if queue["kind"] == "tbf"
    }


def _take(arrivals: selectors.BaseSelector) -> int:
    count = 0
    while ready := arrivals.select(0):
        for key, _ in ready:
            os.read(key.fd, _PACKET_BYTES)
        count += len(ready)
    return count
