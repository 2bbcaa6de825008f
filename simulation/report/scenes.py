"""What the report's map can show: each moment that the replay kept, and each window's plan."""

import math
from collections.abc import Iterator
from datetime import tzinfo
from typing import Any

import numpy as np

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.views.map.data import FRAGILE, Grouping, Scene, network_data
from mmcfs_daemon.wording import counted
from simulation.report import findings
from simulation.results import Moment, Replay


def map_data(replay: Replay, config: Config) -> dict[str, Any]:
    topology, group = config.topology, Grouping(config.topology)
    return {
        "network": network_data(topology),
        "moments": [
            {
                "caption": _caption(moment, topology, config.schedule.zone),
                "at": moment.step.time.isoformat(),
                "scene": _scene(moment, replay, group),
            }
            for moment in replay.moments
        ],
        "plans": [
            {
                "caption": f"The plan of window {name}, without loads: {findings.what_sleeps(plan)}.",
                "scene": Scene(
                    groups=group.alike("asleep", plan.asleep)
                    + group.alike("fragile", plan.new_single_points_of_failure, FRAGILE)
                ),
            }
            for name, plan in replay.plans.items()
        ],
    }


def _scene(moment: Moment, replay: Replay, group: Grouping) -> Scene:
    step = moment.step
    groups = group.alike("asleep", step.asleep) + group.alike("down", step.down)
    groups += group.alike("fragile", _fragile(replay, frozenset(step.asleep)), FRAGILE)
    loads = np.rint(1000 * moment.utilization.astype(np.float64)).astype(np.int64).tolist()
    return Scene(groups=groups, loads=loads, bounds=step.bounds and bool(step.asleep))


def _fragile(replay: Replay, asleep: frozenset[str]) -> Iterator[str]:
    for plan in replay.plans.values():
        if asleep == set(plan.asleep):
            yield from plan.new_single_points_of_failure


def _caption(moment: Moment, topology: Topology, zone: tzinfo) -> str:
    step, busiest = moment.step, int(moment.utilization.argmax())
    state = f"{counted(len(step.asleep), 'link')} asleep" if step.asleep else "no link asleep"
    state += f", {len(step.down):,} down" if step.down else ""
    share, how = f"{moment.utilization[busiest]:.1%}", f"under {findings.ROUTINGS[moment.routing]}"
    if step.bounds:
        share, how = (
            (f"{share} at most", f"by the proof's bounds {how}") if step.asleep else (share, "as measured")
        )
    lost = " Some traffic has no path." if step.utilization == math.inf else ""
    link = topology.links[busiest].id
    return f"{findings.local_time(step.time, zone)}: {state}.{lost} The busiest is {link}, at {share} {how}."
