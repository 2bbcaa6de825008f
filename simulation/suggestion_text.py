"""A suggestion as YAML to paste, with its evidence in comments, or as JSON."""

from collections.abc import Iterator
from datetime import tzinfo
from typing import Any

from mmcfs_daemon.control.schedule import DAY_NAMES, EVERY_DAY, Window
from simulation.findings import duration, facts
from simulation.results import plain
from simulation.suggestion import Suggestion

_ROUTINGS = {"best": "the best routing", "ecmp": "plain ECMP", "detours": "ECMP with the detours"}
_TOTALS = (
    "seconds",
    "link_hours",
    "link_hours_asleep",
    "kwh_saved",
    "kwh_saved_optics_off",
    "switchings",
    "guard_trips",
)


def yaml_lines(found: Suggestion, zone: tzinfo) -> Iterator[str]:
    yield "# Fitted on {} to {}, for {}, with room for {:g}% more traffic.".format(
        *found.fitted, _ROUTINGS[found.routing], 100 * found.margin
    )
    if not found.measured:
        yield "# The traffic was generated. Name your own history under simulation.traffic."
    if not found.seen_both:
        yield "# Those days had no weekend, or no weekday, so one was taken to be like the other."
    if not found.windows:
        yield "# No hour leaves room to sleep any link."
        yield "schedule: []"
        return
    yield "# Judged on {} to {}, which it did not fit: {}".format(*found.judged, _outcome(found))
    yield from (f"#   {label:<14}  {text}" for label, text in facts(found.replay, zone))
    if any(plan.new_single_points_of_failure for plan in found.replay.plans.values()):
        yield "# To rule out new single points of failure, set planning.redundant and ask again."
    yield f"timezone: {zone}"
    yield "schedule:"
    for keys in map(_keys, found.windows):
        days = f", days: [{', '.join(keys['days'])}]" if "days" in keys else ""
        yield '  - {{name: {name}, from: "{from}", to: "{to}", alpha: {alpha}{}}}'.format(days, **keys)


def as_json(found: Suggestion, zone: tzinfo) -> dict[str, object]:
    return {
        "timezone": str(zone),
        "schedule": list(map(_keys, found.windows)),
        "margin": found.margin,
        "routing": found.routing,
        "fitted": [day.isoformat() for day in found.fitted],
        "judged": [day.isoformat() for day in found.judged],
        "held": found.held,
        "result": {name: plain(getattr(found.replay, name)) for name in _TOTALS},
    }


def _outcome(found: Suggestion) -> str:
    if found.held:
        return "it HELD, with no overload and all traffic covered."
    overloaded = max(found.seconds_overloaded, found.replay.seconds["overloaded"])
    uncovered = found.replay.seconds["uncovered"]
    trouble = f"{duration(overloaded)} overloaded and {duration(uncovered)} not covered"
    return f"it FAILED, with {trouble}. Try a larger --margin."


def _keys(window: Window) -> dict[str, Any]:
    keys = {
        "name": window.name,
        "from": f"{window.start:%H:%M}",
        "to": f"{window.end:%H:%M}",
        "alpha": window.alpha,
    }
    return (
        keys
        if window.days == EVERY_DAY
        else keys | {"days": [DAY_NAMES[day][:3] for day in sorted(window.days)]}
    )
