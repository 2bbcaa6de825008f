"""A replay's steps as CSV."""

import csv
import io

from mmcfs_daemon.formats.delimited import as_cell
from simulation.results import Replay

_LOADS = (
    *("utilization_full", "utilization", "scaled_utilization", "ecmp_utilization", "ecmp_utilization_full"),
    *("detour_utilization", "stretch", "gap"),
)


def steps_csv(replay: Replay) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time", "alpha", "links_asleep", *_LOADS, "asleep", "down"])
    for step in replay.steps:
        loads = (f"{getattr(step, name):.9g}" for name in _LOADS)
        writer.writerow(
            [
                step.time.isoformat(),
                step.alpha,
                len(step.asleep),
                *loads,
                *map(_as_text, (step.asleep, step.down)),
            ]
        )
    return text.getvalue()


def _as_text(links: tuple[str, ...]) -> str:
    # Each name is guarded, as a spreadsheet may split the cell.
    return " ".join(map(as_cell, links))
