"""The promise, its worst case, the next change and the energy, each as a figure and a sentence."""

from datetime import datetime
from typing import TypedDict

from mmcfs_daemon.config.daemon_keys import DRY_RUN
from mmcfs_daemon.control.sizing import SizedPlan
from mmcfs_daemon.control.state import Mode
from mmcfs_daemon.service.http.status import Status
from mmcfs_daemon.wording import by_defaults, counted, duration

_JOULES_PER_WH = 3600
_FAILURE_SAFE = {
    None: "",
    True: " By the loads now, any one failure fits.",
    False: " By the loads now, a failure may not fit.",
}


class Tile(TypedDict):
    title: str
    figure: str
    text: str


def tiles_of(status: Status) -> list[Tile]:
    parts = {"Promise": _promise, "Worst case": _worst_case, "Next change": _next_change, "Energy": _energy}
    return [
        Tile(title=title, figure=figure, text=text)
        for title, part in parts.items()
        for figure, text in [part(status)]
    ]


def _promise(status: Status) -> tuple[str, str]:
    schedule, window = status.config.schedule, status.window
    if window is None:
        return "The whole network", "Outside a window, every link is to be awake."
    how = "on the routers' own shortest paths" if schedule.under_ecmp else "under the best routing"
    failure = "any one link or router" if schedule.router_failures else "any one link"
    survives = f". If {failure} fails, sleep adds no overload" * schedule.survive
    if window.follows:
        lately, margin = duration(window.follows.span), f"{100 * window.follows.margin:.4g}%"
        return (
            "Loads within their recent peaks",
            f"Each group's peak of the last {lately}, and {margin} more, still fits{survives}.",
        )
    fits = f"still fits {how}{survives}"
    if alpha := window.envelope.single_alpha:
        share = f"{100 * alpha:.4g}%"
        return (
            f"Loads up to {share}",
            f"Any traffic that loads no link of the full network beyond {share} {fits}.",
        )
    learned = status.config.envelopes_learned.get(window.name)
    age = f" It was learned from loads up to {learned.astimezone(schedule.zone):%Y-%m-%d}." if learned else ""
    return (
        "Loads within the envelope",
        f"Any traffic within the envelope of window {window.name} {fits}.{age}",
    )


def _worst_case(status: Status) -> tuple[str, str]:
    if not status.state.touched - status.state.down:
        return "No added risk", "No link is switched off by mmcfs."
    if not (worst := status.worst_utilization):
        return "Not proved", "No plan covers the links that are off now."
    if "ecmp" in worst and (status.config.schedule.under_ecmp or isinstance(status.state.plan, SizedPlan)):
        most, text = worst["ecmp"], "No promised traffic can load a link beyond that."
        if "failure" in worst:
            text += f" After any one failure, {worst['failure']:.1%}"
            text += ", as with every link awake." if round(worst["failure"], 6) > 1 else "."
    else:
        most, text = (
            worst["detours"],
            "With the plan's detours, no promised traffic loads a link beyond that.",
        )
        text += (
            f" Plain ECMP can reach {worst['ecmp']:.1%}."
            if "ecmp" in worst
            else " Plain ECMP is not covered."
        )
    if round(most, 6) > 1:
        return (
            f"Up to {most:.1%}",
            "That is without the links that are down or were lately. With all others awake it is no less.",
        )
    is_safe = status.daemon.live.failure_safe
    if is_safe and status.daemon.sized:
        return f"Fits, at {most:.1%}", f"{text} By the loads now, sleep adds no overload to any one failure."
    return f"Fits, at {most:.1%}", text + _FAILURE_SAFE[is_safe]


def _next_change(status: Status) -> tuple[str, str]:
    """What will happen, which is not the schedule's word alone."""
    if status.state.mode is Mode.WAKE_ALL:
        return "None until resume", "wake-all is in force, so no link sleeps in any window."
    coming = [
        (work.start, f"The work of exception {work.name} begins, and its links are to be awake by then.")
        for work in status.config.rules.work
    ]
    coming += [(hold.until, f"Hold {name} ends.") for name, hold in status.state.holds.items() if hold.until]
    if change := status.next_change:
        coming.append((change, _change_of_window(status, change)))
    if not (ahead := [each for each in coming if each[0] > status.now]):
        return (
            "None scheduled",
            f"Window {status.window.name} stays open." if status.window else "No window opens.",
        )
    moment, text = min(ahead)
    return f"{local_time(status, moment, '%H:%M')}, in {span((moment - status.now).total_seconds())}", text


def _change_of_window(status: Status, change: datetime) -> str:
    schedule, state = status.config.schedule, status.state
    if (window := schedule.window_at(change)) is None:
        freeze, name = schedule.freeze_at(change), status.window and status.window.name
        ending = f"Exception {freeze.name} begins" if freeze else f"Window {name} ends"
        return f"{ending}, and every link is to be awake by then."
    freeze = schedule.freeze_at(status.now)
    opens = f"Window {window.name} opens" + (f" after exception {freeze.name}" if freeze else "")
    if state.mode is Mode.PAUSED:
        return f"{opens}, but no more links sleep until resume."
    if window.follows:
        return f"{opens}, and members of groups sleep as the load allows."
    if (plan := status.daemon.plan_for(schedule.promise_of(window))) is None:
        return f"{opens}. Its plan is not ready yet."
    held = plan.order.asleep.intersection(state.held)
    return f"{opens}, and {'up to ' * bool(held)}{counted(len(plan.order.asleep - held), 'link')} can sleep."


def _energy(status: Status) -> tuple[str, str]:
    daemon, hours = status.daemon, status.daemon.joules / _JOULES_PER_WH
    total = f"{hours:,.1f} Wh" if hours < 1000 else f"{hours / 1000:,.1f} kWh"
    verb = "Would save" if status.config.driver.type == DRY_RUN else "Saving"
    cards = f" and {counted(len(status.cards_off), 'card')} off" * bool(status.cards_off)
    spread = by_defaults(daemon.least_watts, daemon.watts, "W")
    return (
        f"{verb} {daemon.watts:,.1f}\N{NO-BREAK SPACE}W",
        f"That is an estimate for the links asleep{cards}{spread}. {total} since the daemon started.",
    )


def local_time(status: Status, moment: datetime, clock: str = "%H:%M:%S") -> str:
    """In the schedule's zone, with the day unless that is today."""
    then, now = (each.astimezone(status.config.schedule.zone) for each in (moment, status.now))
    day = "" if then.date() == now.date() else "%a " if abs(then - now).days < 6 else "%Y-%m-%d "
    return then.strftime(day + clock)


def span(seconds: float) -> str:
    """
    >>> span(20), span(7260), span(3 * 86400)
    ('1 min', '2 h 1 min', '3 days')
    """
    hours, minutes = divmod(max(round(seconds / 60), 1), 60)
    return (
        f"{hours // 24:,} days" if hours >= 48 else f"{hours} h {minutes} min" if hours else f"{minutes} min"
    )
