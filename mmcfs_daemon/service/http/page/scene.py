"""Each link's state and load, and the reason for it."""

import math
from collections.abc import Iterator

from mmcfs_daemon.control.state import Phase
from mmcfs_daemon.network.envelope import Direction
from mmcfs_daemon.service.http.status import Status
from mmcfs_daemon.views.map.data import FRAGILE, Group, Grouping, Kind, Scene
from mmcfs_daemon.wording import listed

_SWITCHED: dict[Phase, Kind] = {Phase.ASLEEP: "asleep", Phase.DRAINING: "draining", Phase.WAKING: "waking"}
# Far beyond any real reading, and a number that JSON can hold.
_HIGHEST_SHARE = 1e6
_NEEDED = {
    False: "needed by the plan, to carry the promised traffic",
    True: "its group needs it, as told under Groups, or it is in no group",
}


def scene_of(status: Status) -> Scene:
    config, daemon = status.config, status.daemon
    planned = daemon.plan_for(config.schedule.promise_at(status.now))
    scene = Scene(
        groups=list(_groups(status, planned.order.asleep if planned else frozenset())),
        otherwise=_NEEDED[bool(daemon.sized)] if planned else daemon.reason,
    )
    if load := daemon.fresh_load:
        links, rates = config.topology.links, load.rates
        scene["loads"] = [_thousandths(load.utilization.get(link.id)) for link in links]
        scene["directions"] = [
            [
                _thousandths(rates.get(Direction(link.id, link.source)), link.capacity),
                _thousandths(
                    rates.get(Direction(link.id, link.target)), link.reverse_capacity or link.capacity
                ),
            ]
            for link in links
        ]
    return scene


def _thousandths(amount: float | None, whole: float = 1.0) -> int | None:
    return None if amount is None or math.isnan(amount) else round(1000 * min(amount / whole, _HIGHEST_SHARE))


def _groups(status: Status, planned: frozenset[str]) -> Iterator[Group]:
    state, states, group = status.state, status.link_states, Grouping(status.config.topology)
    overdue = {link: status.not_forwarding.get(link, "still trying") for link in status.overdue}
    yield from group.by_reason(
        "fault", {link: f"it did not wake in time: {why}" for link, why in overdue.items()}
    )
    yield from group.by_reason("fault", state.leftovers)
    yield from group.alike("down", state.down, "it is down, and mmcfs is not the cause")
    unknown = (link for link, name in states.items() if name == "unknown")
    yield from group.alike("unknown", unknown, "the driver has no recent reading of it")
    for phase, kind in _SWITCHED.items():
        reasons = {
            link: sleeper.reason for link, sleeper in state.sleepers.items() if states.get(link) == phase
        }
        yield from group.by_reason(kind, reasons)
    yield from group.by_reason("kept", state.held)
    yield from group.by_reason("kept", status.kept_awake)
    yield from group.by_reason(
        "kept", {link: f"it is held down after this: {why}" for link, why in status.held_awake.items()}
    )
    wished = status.config.rules.never_asleep
    yield from group.by_reason(
        "kept", {link: f"the config says so, in {key}" for link, key in wished.items()}
    )
    waiting = (link for link in planned if states.get(link) == Phase.AWAKE and link not in state.held)
    yield from group.alike("waiting", waiting, _why_waiting(status))
    # The plan's own list, since finding them anew would cost the control loop.
    if (plan := state.plan and state.plan.plan) and status.asleep.issuperset(plan.asleep):
        yield from group.alike("fragile", plan.new_single_points_of_failure, FRAGILE)


def _why_waiting(status: Status) -> str:
    if not status.daemon.is_unhindered:
        return status.daemon.reason
    if status.state.unreliable:
        return f"not proved with {listed(sorted(status.state.unreliable), 3)} down, or waiting for its turn"
    return "waiting for its turn, or the window ends too soon for a sleep to pay"
