"""A replay as CSV, with a row for each matrix."""

import csv
import io
import math
from bisect import bisect_right

from mmcfs_daemon.formats.tables.delimited import as_cell
from mmcfs_daemon.network.loads import worded
from simulation.results import TIMED, Replay, lasting

_LOADS = (
    *("utilization_full", "utilization", "scaled_utilization", "ecmp_utilization", "ecmp_utilization_full"),
    *("detour_utilization", "stretch", "longest_stretch", "gap"),
)


def steps_csv(replay: Replay) -> str:
    """The seconds cover the whole interval, so trouble between two matrices shows too."""
    starts = [step.time for step in replay.steps]
    seconds = [dict.fromkeys(TIMED, 0.0) for _ in starts]
    for moment, time in lasting(replay):
        for name in (name for name, test in TIMED.items() if test(moment)):
            seconds[bisect_right(starts, moment.time) - 1][name] += time
    # A column that is added goes last, for programs that count them.
    *first, last = TIMED
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(
        [
            *("time", "alpha", "links_asleep", *_LOADS, *(f"seconds_{name}" for name in first)),
            *(
                "asleep",
                "down",
                "routing",
                "envelope_used",
                "bounds",
                "failure_safe",
                "outgrown",
                f"seconds_{last}",
            ),
        ]
    )
    for step, timed in zip(replay.steps, seconds, strict=True):
        numbers = map(_cell, (*(getattr(step, name) for name in _LOADS), *(timed[name] for name in first)))
        # Each name is guarded, as a spreadsheet may split the cell.
        names = ("|".join(map(as_cell, links)) for links in (step.asleep, step.down))
        promise = step.routing, _cell(step.envelope_used), str(step.bounds).lower()
        is_safe = "" if step.failure_safe is None else str(step.failure_safe).lower()
        live = is_safe, "|".join(as_cell(worded(direction)) for direction in step.outgrown)
        writer.writerow(
            [
                step.time.isoformat(),
                step.alpha,
                len(step.asleep),
                *numbers,
                *names,
                *promise,
                *live,
                _cell(timed[last]),
            ]
        )
    return text.getvalue()


def _cell(number: float) -> str:
    return "" if math.isnan(number) else f"{number:.9g}"
