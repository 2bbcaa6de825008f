"""A replay's steps as CSV."""

import csv
import io

from simulation.results import Replay

_LOADS = ("utilization_full", "utilization", "scaled_utilization", "ecmp_utilization")


def steps_csv(replay: Replay) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time", "alpha", "links_asleep", *_LOADS, "asleep"])
    for step in replay.steps:
        loads = (f"{getattr(step, name):.9g}" for name in _LOADS)
        writer.writerow([step.time.isoformat(), step.alpha, len(step.asleep), *loads, _as_text(step.asleep)])
    return text.getvalue()


def _as_text(links: tuple[str, ...]) -> str:
    # A spreadsheet would run a name that starts like a formula. Each is guarded, as it may split the cell.
    return " ".join(f"'{link}" if link.lstrip().startswith(("=", "+", "-", "@")) else link for link in links)
