"""What the page says, answer first. This runs on the control loop, so it only reads what is known."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from typing import Literal, TypedDict

from mmcfs_daemon.config.daemon_keys import DRY_RUN
from mmcfs_daemon.control.counters import unsafe_text
from mmcfs_daemon.control.guard import busiest
from mmcfs_daemon.control.state import Cause, Doubt, Mode, Phase
from mmcfs_daemon.network.loads import worded
from mmcfs_daemon.service.daemon import Daemon
from mmcfs_daemon.service.http.page.scene import scene_of
from mmcfs_daemon.service.http.page.tiles import local_time, span, tiles_of
from mmcfs_daemon.service.http.status import Status
from mmcfs_daemon.views.map.data import Kind, Scene
from mmcfs_daemon.wording import counted, group_in_words, hold_in_words, listed, measured

# The loop cycles every second.
_STALE_SECONDS = 10.0
_MOST_NAMES, _MOST_REASONS, _MOST_ACTIONS = 4, 12, 10
_OPENINGS = {
    "window",
    "no",
    "the",
    "exception",
    "sleeping",
    "holding",
    "draining",
    "put",
    "waking",
    "woke",
    "powering",
    "powered",
    "telemetry",
    "failures",
    "nothing",
}
# The other doubts have words of their own here.
_TOLD_AS_IT_IS = {Cause.SURGE, Cause.MISSING, Cause.INTERFERENCE, Cause.TOPOLOGY, Cause.PROVER, Cause.STANDBY}
_KINDS: dict[Kind, str] = {
    "fault": "to be mended",
    "down": "down",
    "unknown": "not readable",
    "asleep": "asleep",
    "draining": "draining",
    "waking": "waking",
    "kept": "kept awake",
    "waiting": "held back",
}


class Alert(TypedDict):
    tone: Literal["failed", "caution"]
    text: str


def snapshot(daemon: Daemon, ticks: float) -> dict[str, object]:
    status, config = Status(daemon), daemon.config
    scene = scene_of(status)
    alerts = [Alert(tone="failed", text=text) for text in _faults(status)]
    alerts += [Alert(tone="caution", text=text) for text in _cautions(status)]
    time = local_time(status, status.now, "%H:%M:%S %Z")
    stalled = daemon.board.state.cycle and ticks - daemon.board.ticks > _STALE_SECONDS
    driver = (
        "dry run: no device is touched" if config.driver.type == DRY_RUN else f"driver {config.driver.type}"
    )
    return {
        "source": f"{config.source.path.name} · {driver}",
        "time": time,
        "stale": f"Out of date: the daemon answers, but its control loop last ran at {time}."
        if stalled
        else None,
        "tone": alerts[0]["tone"] if alerts else "ok",
        "headline": _headline(status),
        "reason": _reason(status),
        "alerts": alerts,
        "cards": tiles_of(status),
        "reasons": list(_reasons(status, scene)),
        "groups": [
            _row(*group_in_words(each)) | {"links": each["members"][:1], "count": 1} for each in status.groups
        ],
        "holds": [
            _row(*hold_in_words(each, lambda time: local_time(status, datetime.fromisoformat(time), "%H:%M")))
            for each in status.holds
        ],
        "actions": [
            {
                "time": local_time(status, action.time),
                "text": _capitalized(action.text),
                "links": action.links[:_MOST_NAMES],
                "count": len(action.links),
            }
            for action in daemon.board.history.entries[: -_MOST_ACTIONS - 1 : -1]
        ],
        "scene": scene,
    }


def _headline(status: Status) -> str:
    states, links = list(status.link_states.values()), len(status.config.topology.links)
    if set(states) == {Phase.AWAKE}:
        return f"All {links:,} links are awake." if links > 1 else "The one link is awake."
    # As in the status, a link that is still shut is asleep, whatever it has been told.
    asleep, waking = len(status.asleep), status.state.in_phase(Phase.WAKING)
    lead = (
        f"{asleep:,} of {counted(links, 'link')} {'is' if asleep == 1 else 'are'}" if asleep else "No link is"
    )
    counts = {
        "of them told to wake": len(waking & status.asleep),
        "draining": states.count("draining"),
        "waking": len(waking - status.asleep - status.state.down),
        "down": states.count("down"),
    }
    others = (f"{count:,} {name}" for name, count in counts.items() if count)
    cards = [f"{counted(len(status.cards_off), 'card')} off"] if status.cards_off else []
    return ", ".join([f"{lead} asleep", *others, *cards]) + "."


def _reason(status: Status) -> str:
    load, text = status.traffic_headroom, f"{_capitalized(status.daemon.reason)}."
    return (
        f"{text} No load is measured."
        if load is None
        else f"{text} The busiest link is at {measured(1 - load)}."
    )


def _faults(status: Status) -> Iterator[str]:
    state, daemon = status.state, status.daemon
    if (load := daemon.fresh_load) and (
        full := [link for link, share in load.utilization.items() if share >= 1]
    ):
        worst = measured(busiest(load.utilization)[1])
        yield f"Overloaded: {listed(sorted(full), _MOST_NAMES)}, the worst at {worst}."
    if status.overdue:
        yield f"{listed(status.overdue, _MOST_NAMES)} did not wake in time. Check the devices."
    if state.leftovers:
        names = listed(sorted(state.leftovers), _MOST_NAMES)
        yield f"Nothing more sleeps until these signs of a sleep without a record are mended: {names}."
    if state.lost:
        yield "The state was lost, so links may be off. Run mmcfs wake-all --from-topology, then resume."
    if daemon.board.store_error:
        yield f"The state cannot be stored, so no link goes to sleep: {daemon.board.store_error}"


def _cautions(status: Status) -> Iterator[str]:
    state, daemon = status.state, status.daemon
    if daemon.reloader.error:
        yield f"The last reload was refused, and the config before it is in force: {daemon.reloader.error}"
    if state.down:
        yield f"Down, and not by mmcfs: {listed(sorted(state.down), _MOST_NAMES)}."
    if unsafe := daemon.live.unsafe:
        yield f"{unsafe_text(unsafe[0]).replace('by', 'By', 1)}."
    if outgrown := [f"{worded(way)} ({measured(factor)})" for way, factor in daemon.live.outgrown.items()]:
        yield f"Beyond the envelope: {listed(outgrown, _MOST_NAMES)}. If that lasts, run mmcfs learn again."
    if daemon.board.polled and (unknown := list(status.link_states.values()).count("unknown")):
        yield f"The driver cannot read {counted(unknown, 'link')}; the log says why."
    if status.config.rules.guard.measured and state.cycle and daemon.fresh_load is None:
        since = f"since {local_time(status, daemon.measured_at)}" if daemon.measured_at else "yet"
        yield f"Telemetry has not answered {since}, so the map shows no loads."
    yield from (
        f"{_capitalized(doubt.reason)}."
        for doubt in _first_of_each(daemon.doubts)
        if doubt.cause in _TOLD_AS_IT_IS
    )
    if not status.config.rules.guard.measured and status.config.driver.type != DRY_RUN:
        yield "There is no telemetry, so links sleep whatever their load."
    if (wait := state.hold_down) and wait.until:
        until = local_time(status, status.now + timedelta(seconds=wait.until - daemon.board.ticks))
        yield f"Links stay awake until {until}, after trouble that is over. It began with: {wait.reason}."
    elif wait:
        yield (
            "Links stay awake until this is over"
            + f", and for {span(wait.seconds)} more" * (wait.seconds > 0)
            + "."
        )
    if state.mode is not Mode.RUNNING and not state.lost:
        by = (
            f", as {entry.caller} asked at {local_time(status, entry.time)}"
            if (entry := status.mode_command)
            else ""
        )
        yield f"No more links go to sleep until you run mmcfs resume{by}."
    if state.touched and (worst := status.worst_utilization.get("ecmp", 0)) > 1:
        yield (
            f"On shortest paths, promised traffic can load a link to {worst:.0%}. "
            "Install the plan's detours, or set planning.routing: ecmp."
        )


def _first_of_each(doubts: Sequence[Doubt]) -> Iterable[Doubt]:
    return {doubt.cause: doubt for doubt in reversed(doubts)}.values()


def _reasons(status: Status, scene: Scene) -> Iterator[dict[str, object]]:
    links, groups = status.config.topology.links, [each for each in scene["groups"] if each["kind"] in _KINDS]
    for group in groups[:_MOST_REASONS]:
        names, count = [links[place].id for place in group["links"][:_MOST_NAMES]], len(group["links"])
        what = f"{counted(count, 'link')} {_KINDS[group['kind']]}"
        yield {"what": what, "why": group["why"], "links": names, "count": count}
    yield from (_row(*each) for each in _cards(status))
    if more := {place for group in groups[_MOST_REASONS:] for place in group["links"]}:
        yield _row(counted(len(more), "more link"), "choose one on the map for its reason")
    if rest := len(links) - len({place for group in groups for place in group["links"]}):
        yield _row(f"{counted(rest, 'link')} awake", scene["otherwise"])


def _cards(status: Status) -> Iterator[tuple[str, str]]:
    for names, what, why in (
        (status.cards_off, "off", "all their links sleep"),
        (status.cards_waking, "coming on", "their links wait for them"),
    ):
        if names:
            yield f"{counted(len(names), 'card')} {what}", f"{why} ({listed(names, _MOST_NAMES)})"
    for card, why in list(status.cards_kept_on.items())[:_MOST_REASONS]:
        yield f"{card} stays on", why


def _row(what: str, why: str) -> dict[str, object]:
    return {"what": what, "why": why, "links": [], "count": 0}


def _capitalized(text: str) -> str:
    """Only a plain word: a reason may begin with a link's name."""
    first = text.partition(" ")[0]
    return text[0].upper() + text[1:] if first in _OPENINGS else text
