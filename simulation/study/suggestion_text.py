"""A suggestion as YAML to paste, with its evidence in comments, or as JSON."""

from collections.abc import Iterator
from typing import Any

from mmcfs_daemon.control.schedule import DAY_NAMES, EVERY_DAY, Window
from simulation.report.findings import duration, facts, local_time
from simulation.results import plain
from simulation.study.suggestion import Suggestion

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


def yaml_lines(found: Suggestion) -> Iterator[str]:
    zone = found.schedule.zone
    fitted, judged = (
        " to ".join(local_time(time, zone) for time in span) for span in (found.fitted, found.judged)
    )
    room = f"room for {100 * found.margin:g}% more traffic"
    yield f"# Fitted on {fitted}, for {_ROUTINGS[found.routing]}, with {room}."
    if not found.measured:
        yield "# The traffic was generated. Name your own history under simulation.traffic."
    if not found.seen_both:
        yield "# Those days had no weekend, or no weekday, so one was taken to be like the other."
    if not found.schedule.windows:
        yield "# No hour leaves room to sleep any link."
        yield "schedule: []"
        return
    yield f"# Judged on {judged}, which it did not fit: {_outcome(found)}"
    for name, hours in found.hours_judged.items():
        yield f"#   {name} " + (
            f"was judged for {hours:.1f} h" if hours else "was NOT JUDGED, as it never slept on those days"
        )
    yield from (f"#   {label:<14}  {text}" for label, text in facts(found.replay, zone))
    if any(plan.new_single_points_of_failure for plan in found.replay.plans.values()):
        yield "# To rule out new single points of failure, set planning.redundant and ask again."
    yield f"timezone: {zone}"
    yield "schedule:"
    for keys in map(_keys, found.schedule.windows):
        days = f", days: [{', '.join(keys['days'])}]" if "days" in keys else ""
        yield '  - {{name: {name}, from: "{from}", to: "{to}", alpha: {alpha}{}}}'.format(days, **keys)


def as_json(found: Suggestion) -> dict[str, object]:
    return {
        "timezone": str(found.schedule.zone),
        "schedule": list(map(_keys, found.schedule.windows)),
        "margin": found.margin,
        "routing": found.routing,
        "fitted": [time.isoformat() for time in found.fitted],
        "judged": [time.isoformat() for time in found.judged],
        "hours_judged": found.hours_judged,
        "held": found.held,
        "result": {name: plain(getattr(found.replay, name)) for name in _TOTALS},
    }


def _outcome(found: Suggestion) -> str:
    if found.held is None:
        return "it is UNTESTED. Bring a longer history."
    if found.held:
        return "it HELD, with all traffic covered and no overload while links slept."
    overloaded = found.seconds_overloaded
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
