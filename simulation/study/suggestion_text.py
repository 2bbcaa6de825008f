"""A suggestion as YAML to paste, with its evidence in comments, or as JSON."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.control.schedule import DAY_NAMES, EVERY_DAY, Window
from mmcfs_daemon.network.units import exact_delay
from mmcfs_daemon.plans.promise import TERMS
from mmcfs_daemon.wording import amount, counted, duration
from simulation.report.findings import local_time, summary
from simulation.results import plain
from simulation.study.learned_windows import Comparison
from simulation.study.trial import Suggestion

_ROUTINGS = {"best": "the best routing", "ecmp": "plain ECMP", "detours": "ECMP with the detours"}
_TOTALS = (
    *("bounds", "seconds", "link_hours", "link_hours_asleep"),
    *("kwh_saved", "kwh_saved_optics_off", "switchings", "guard_trips"),
)
_OUTCOMES = {True: "held", False: "FAILED", None: "none slept"}
_ANSWERS = {
    True: "This schedule passed its trial. Paste it into the config, and run mmcfs check.",
    False: "This schedule failed its trial, so do not use it as it is.",
    None: "This schedule could not be tried, so do not rely on it yet.",
}
# By the window's name.
Files = Mapping[str, str]


def yaml_lines(found: Suggestion) -> Iterator[str]:
    yield from _evidence(found)
    if found.schedule.windows:
        if any(plan.new_single_points_of_failure for plan in found.replay.plans.values()):
            yield "# To rule out that one failure cuts routers off or overloads a link, set planning.survive."
        yield f"timezone: {found.schedule.zone}"
    yield "# One alpha is set by the busiest link. With --envelopes FOLDER, more links can often sleep."
    yield from _schedule(found, {})


def compared_yaml_lines(found: Comparison, files: Files) -> Iterator[str]:
    proposed = found.proposed
    yield from _evidence(proposed)
    yield from (f"# In the fitted loads: {caveat}." for caveat in found.caveats)
    yield "#"
    yield from (f"#   {line}" for line in _side_by_side(found))
    yield "#"
    yield "# The worst failure is the most that covered traffic then loads a link, under plain ECMP."
    yield f"# Below is the {found.asked} one. For another, set planning.redundant or .survive, and ask again."
    yield f"timezone: {proposed.schedule.zone}"
    yield f"planning: {_flow(_planning(proposed.config))}"
    yield from _schedule(proposed, files)


def following_lines(found: Suggestion | None) -> Iterator[str]:
    """As comments, to stand after another suggestion."""
    if found is None or found.held is None:
        return
    replay = found.replay
    share, saved = replay.link_hours_asleep / replay.link_hours, amount(replay.kwh_saved)
    switchings = counted(replay.switchings, "switching")
    yield "# Members of groups can follow the load instead, with no schedule to tune and nothing to learn."
    yield f"#   On the judged days, {share:.1%} of link-hours slept, for {saved} kWh, in {switchings}, and"
    yield f"#   {_outcome(found)}"
    yield from (f"#   {line}" for line in _schedule(found, {}))


def following_json(found: Suggestion | None) -> dict[str, object]:
    return {"follow": found and {"schedule": [_keys(found.schedule.windows[0], {})]} | _result(found)}


def as_json(found: Suggestion, files: Files | None = None) -> dict[str, object]:
    return {
        "timezone": str(found.schedule.zone),
        "schedule": [_keys(window, files or {}) for window in found.schedule.windows],
        "margin": found.margin,
        "routing": found.routing,
        "fitted": [time.isoformat() for time in found.fitted],
        "judged": [time.isoformat() for time in found.judged],
        "hours_judged": found.hours_judged,
    } | _result(found)


def compared_json(found: Comparison, files: Files) -> dict[str, object]:
    return as_json(found.proposed, files) | {
        "planning": _planning(found.proposed.config),
        "doubts": found.caveats,
        "proposed": found.asked,
        "compared": {kind: _result(each) | _worst_failure_json(each) for kind, each in found.by_kind.items()},
    }


def _result(found: Suggestion) -> dict[str, object]:
    return {"held": found.held, "result": {name: plain(getattr(found.replay, name)) for name in _TOTALS}}


def _evidence(found: Suggestion) -> Iterator[str]:
    zone, keys = found.schedule.zone, found.config.keys.simulation
    fitted, judged = (
        " to ".join(local_time(time, zone) for time in span) for span in (found.fitted, found.judged)
    )
    room = f"room for {100 * found.margin:g}% more traffic"
    yield (
        f"# {_ANSWERS[found.held]}" if found.schedule.windows else "# No hour leaves room to sleep any link."
    )
    yield f"# Fitted on {fitted}, for {_ROUTINGS[found.routing]}, with {room}."
    if not (keys.traffic or keys.loads):
        yield "# The traffic was generated. Name your own history under simulation.traffic or .loads."
    if not found.seen_both:
        yield "# Those days had no weekend, or no weekday, so one was taken to be like the other."
    if not found.schedule.windows:
        return
    yield f"# Judged on {judged}, which it did not fit: {_outcome(found)}"
    for name, hours in found.hours_judged.items():
        yield f"#   {name} " + (
            f"was judged for {hours:.1f} h" if hours else "was NOT JUDGED, as it never slept on those days"
        )
    yield from (f"#   {label:<14}  {text}" for label, text in summary(found.replay, zone, found.routing))


def _outcome(found: Suggestion) -> str:
    if found.held is None:
        return "it is UNTESTED. Bring a longer history."
    uncovered, anyway = found.seconds_uncovered, found.seconds_overloaded_anyway
    caveat = f" For {duration(anyway)}, links are overloaded with all awake too." if anyway else ""
    calm = "no overload that sleep caused" if anyway else "no overload while links slept"
    if found.held and uncovered:
        outside = f"some load was outside its envelope for {duration(uncovered)}"
        return f"it HELD, with {calm}, though {outside}.{caveat}"
    if found.held:
        return f"it HELD, with {'all traffic covered and ' * (not anyway)}{calm}.{caveat}"
    overloaded = "possibly overloaded" if found.replay.bounds else "overloaded"
    trouble = f"{duration(found.seconds_overloaded)} {overloaded} and {duration(uncovered)} not covered"
    return f"it FAILED, with {trouble}. Try a larger --margin.{caveat}"


def _side_by_side(found: Comparison) -> Iterator[str]:
    rows = [
        (
            "Plans",
            "Link-hours asleep",
            "kWh",
            "With optics off",
            "Switchings",
            "On the judged days",
            "Worst failure",
        )
    ]
    for kind, each in found.by_kind.items():
        replay = each.replay
        asleep = f"{replay.link_hours_asleep:,.0f} ({replay.link_hours_asleep / replay.link_hours:.1%})"
        saved = amount(replay.kwh_saved), amount(replay.kwh_saved_optics_off)
        rows.append(
            (kind, asleep, *saved, f"{replay.switchings:,}", _OUTCOMES[each.held], _worst_failure(each))
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _worst_failure(found: Suggestion) -> str:
    if found.worst_failures is None:
        return "none slept"
    asleep, awake = found.worst_failures
    cuts = any(plan.new_single_points_of_failure for plan in found.replay.plans.values())
    return f"{asleep.utilization:,.0%} (all awake: {awake.utilization:,.0%})" + ", or routers cut off" * cuts


def _worst_failure_json(found: Suggestion) -> dict[str, object]:
    asleep, awake = found.worst_failures or (None, None)
    return {"worst_failure": asleep and awake and asleep._asdict() | {"utilization_full": awake.utilization}}


def _planning(config: Config) -> dict[str, Any]:
    """The config's own keys, with what the suggestion changed."""
    keys, settings = config.keys.planning, config.settings
    changed = {name: getattr(settings, name) for name in ("method", "solver", "redundant", "max_utilization")}
    promised = {name: getattr(config.schedule, name) for name in TERMS}
    given = {name: value for name, value in dict(keys).items() if name in keys.model_fields_set}
    defaults = dict(type(keys)())
    wished = {
        name: value
        for name, value in (promised | given | changed | promised).items()
        if value != defaults[name]
    }
    if keys.max_added_delay is not None:
        wished["max_added_delay"] = exact_delay(keys.max_added_delay)
    return wished | ({"min_members": dict(keys.min_members)} if keys.min_members else {})


def _schedule(found: Suggestion, files: Files) -> Iterator[str]:
    yield "schedule:" if found.schedule.windows else "schedule: []"
    for keys in (_keys(window, files) for window in found.schedule.windows):
        # Flow style quotes a path only where it must.
        promised = _flow({name: value for name, value in keys.items() if name not in ("name", "from", "to")})
        yield '  - {{name: {name}, from: "{from}", to: "{to}", {}'.format(promised.removeprefix("{"), **keys)


def _flow(keys: Mapping[str, Any]) -> str:
    return yaml.safe_dump(
        keys, default_flow_style=True, sort_keys=False, allow_unicode=True, width=math.inf
    ).strip()


def _keys(window: Window, files: Files) -> dict[str, Any]:
    keys: dict[str, Any] = {"name": window.name, "from": f"{window.start:%H:%M}", "to": f"{window.end:%H:%M}"}
    if follows := window.follows:
        return keys | {"follow": f"{follows.span / 3600:g}h", "margin": follows.margin}
    keys |= {"alpha": window.alpha} if window.envelope.single_alpha else {"envelope": files[window.name]}
    if window.days != EVERY_DAY:
        keys["days"] = [DAY_NAMES[day][:3] for day in sorted(window.days)]
    return keys
