"""The whole desired state, as a network controller receives it or pulls it."""

from datetime import datetime, timedelta
from typing import Any

from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.control.state import Hold, State, Step
from mmcfs_daemon.network.link import Link, ports_of
from mmcfs_daemon.planning.plans import Plan

DESIRED_FORMAT = 1


def desired_state(
    rules: Rules, state: State, plan: Plan | None, wall: datetime, lease: float
) -> dict[str, Any]:
    """``plan`` covers the links that are touched. Their detours stay until they carry traffic again."""
    links = {**rules.links, **{link: hold.link for link, hold in state.holds.items()}}
    detours = [detour for detour in plan.detours if detour.link in state.holds] if plan else []
    return {
        "format": DESIRED_FORMAT,
        "generation": state.generation,
        "time": wall.isoformat(timespec="seconds"),
        "wake_after": (wall + timedelta(seconds=lease)).isoformat(timespec="seconds"),
        "alpha": rules.schedule.alpha_at(wall),
        "links": [_entry(link, state.holds.get(link.id)) for link in links.values()],
        "detours": [
            vars(detour)
            | {"paths": [{"links": list(path.links), "share": path.share} for path in detour.paths]}
            for detour in detours
        ],
    }


def _entry(link: Link, hold: Hold | None) -> dict[str, Any]:
    source, target = ports_of(link)
    return {
        "id": link.id,
        "state": _wanted(hold),
        "source": {"node": link.source, "device": source.device, "interface": source.interface or None},
        "target": {"node": link.target, "device": target.device, "interface": target.interface or None},
    }


def _wanted(hold: Hold | None) -> str:
    """A step towards sleep shows only once it is sent, and so only once it is stored."""
    if hold is not None and hold.step is Step.SHUT:
        return "asleep" if hold.tries else "drained"
    return "drained" if hold is not None and hold.step is Step.DRAIN and hold.tries else "awake"
