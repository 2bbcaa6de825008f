"""``status``."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mmcfs_daemon.cli.operator_commands import moment, reaching
from mmcfs_daemon.cli.options import ConfigFile, Json
from mmcfs_daemon.cli.output import (
    command,
    say,
    say_facts,
    say_json,
)
from mmcfs_daemon.wording import (
    Fact,
    by_defaults,
    counted,
    group_in_words,
    hold_in_words,
    listed,
    measured,
    sampled,
)

if TYPE_CHECKING:
    pass

# A daemon of an earlier release lacks these keys.
_REMARKS = {
    "leftovers": "Left over",
    "kept_awake": "Stays awake",
    "not_forwarding": "Not forwarding",
    "cards_kept_on": "Stays on",
}


def status(
    config_file: ConfigFile,
    as_json: Json = False,
    history: Annotated[
        bool, typer.Option("--history", help="List the latest actions and commands instead.")
    ] = False,
) -> None:
    """Show what the running daemon is doing, and why."""
    with reaching(config_file) as configs:
        from mmcfs_daemon.service.http.client import call, page_of

        state, page = call(configs[0], "history" if history else "status"), page_of(configs[0])
    if as_json:
        say_json(state)
        return
    if history:
        say(*map(_line, state["history"]) if state["history"] else ["Nothing has been done yet."])
        return
    say(f"{len(state['asleep']):,} of {counted(state['links'], 'link')} asleep: {state['reason']}.")
    facts = [*_troubles(state), *_status_facts(state), ("Page", page)]
    if state["mode"] != "running":
        facts.append(("Next", f"{command('resume', config_file)}  # follow the schedule again"))
    say_facts(facts)


def _line(entry: dict[str, Any]) -> str:
    return f"{moment(entry['time'])}  {entry['text']}" + f" ({sampled(entry['links'])})" * bool(
        entry["links"]
    )


def _label(key: str) -> str:
    return key.replace("_", " ").capitalize()


def _troubles(state: dict[str, Any]) -> Iterator[Fact]:
    for key in ("overdue", "down", "unknown"):
        if state[key]:
            yield _label(key), listed(state[key])
    for key, label in _REMARKS.items():
        for link, remark in state.get(key, {}).items():
            yield label, f"{link}: {remark}"
    for hold in state.get("holds", ()):
        yield "Hold", ": ".join(hold_in_words(hold, moment))
    for name, links in state.get("out_of_service", {}).items():
        yield "Planned work", f"{name}: awake, and not counted on, are {sampled(links)}"
    held = state.get("held_awake", {})
    for why in dict.fromkeys(held.values()):
        yield "Held awake", f"{sampled([link for link in held if held[link] == why])}: {why}"
    if flapped := state.get("not_counted_on"):
        yield "Not counted on", f"{listed(flapped)}, for having been down lately"
    if outgrown := [
        f"{each['link']} from {each['source']} ({measured(each['factor'])})"
        for each in state.get("outgrown", ())
    ]:
        yield "Outgrown", f"{sampled(outgrown)}; if that lasts, run mmcfs learn again"
    if state["state_lost"]:
        yield "State", "was lost, so links may be off without a record"
    for key in ("reload_error", "store_error"):
        for line in (state[key] or "").splitlines():
            yield _label(key), line


def _status_facts(state: dict[str, Any]) -> Iterator[Fact]:
    is_dry = state["driver"] == "dry-run"
    mode = "" if state["mode"] == "running" else f"; the mode is {state['mode']}"
    mode += f", by {caller}" if (caller := state.get("mode_set_by")) else ""
    yield "Driver", state["driver"] + ", which touches no device" * is_dry + mode
    if (is_up := state.get("standby_up")) is not None:
        yield "Standby", "is in touch" if is_up else "is silent, or cannot reach the links; its log says why"
    for key in ("asleep", "draining", "waking", "cards_off", "cards_waking", "single_points_of_failure"):
        if state.get(key):
            yield _label(key), sampled(state[key])
    if state["asleep"]:
        watts = state["watts_saved"]
        spread = by_defaults(state.get("watts_saved_least", watts), watts, "W")
        yield "Would save" if is_dry else "Saves", f"about {watts:,.1f} W{spread}"
        yield from _worst_cases(state)
    if state["traffic_headroom"] is not None:
        yield "Busiest link", f"{measured(1 - state['traffic_headroom'], 1)}, as measured now"
    if (is_safe := state.get("failure_safe")) is not None:
        yield (
            "Failure-safe",
            "yes, by the loads now" if is_safe else "no: by the loads now, one failure may overload a link",
        )
    for group in state.get("groups", ()):
        yield "Group", ": ".join(group_in_words(group))
    if windows := state.get("timed_out"):
        yield "Search", f"ran out of time for {listed(windows)}; a longer planning.time_limit may find more"
    for window, learned in state.get("envelopes_learned", {}).items():
        yield "Envelope", f"of {window} was learned from loads until {moment(learned)}"
    for key in ("hold_down_until", "next_change"):
        if state[key]:
            yield _label(key), moment(state[key])


def _worst_cases(state: dict[str, Any]) -> Iterator[Fact]:
    """Of the promised traffic, which may be far more than flows now."""
    # A daemon of an earlier release sends neither the routing nor the worst cases.
    worst, headroom = state.get("worst_utilization", {}), state["headroom"]
    # Members of groups need no detours.
    under_ecmp = state.get("routing") == "ecmp" or bool(state.get("groups"))
    if (most := worst.get("ecmp" if under_ecmp else "detours", 0)) > 1 and (
        state["down"] or state.get("not_counted_on")
    ):
        yield (
            "Warning",
            f"without the links that failed, promised traffic could load one to {most:.1%}, asleep or not",
        )
    elif headroom is not None and headroom < 0:
        yield "Warning", f"until more links wake, promised traffic could load one to {1 - headroom:.1%}"
    elif state.get("groups") and "ecmp" in worst:
        yield "Proved", f"the recent peaks fit with their margin: no link goes above {worst['ecmp']:.1%}"
    elif under_ecmp and "ecmp" in worst:
        yield "Proved", f"the plan's promised traffic fits under ECMP: no link goes above {worst['ecmp']:.1%}"
    elif headroom is not None:
        yield "Proved", f"all promised traffic fits with the detours: no link goes above {1 - headroom:.1%}"
    if "failure" in worst:
        yield "One failure", f"loads no link beyond {worst['failure']:.1%}"
    if not under_ecmp and "ecmp" in worst:
        reach = f"its worst case is {worst['ecmp']:.1%}"
        yield "Plain ECMP", f"is not promised, and {reach}; planning.routing: ecmp plans for it"
