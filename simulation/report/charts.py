"""A replay over time: load against the promise, links asleep, and headroom."""

import math
from collections.abc import Callable
from datetime import tzinfo
from operator import attrgetter
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mmcfs_daemon.plans.promise import ECMP
from mmcfs_daemon.views.drawing import BLUE, GREEN, ORANGE, PURPLE, RED
from simulation.report.findings import is_under_ecmp
from simulation.results import Replay, ReplayStep, timeline

# A longer replay shows the worst value of each stretch, which keeps every peak and the page small.
_MOST_POINTS = {False: 2500, True: 400}
# In inches, wide and narrow. Text has one size in points, so it is larger where the figure is small.
_WIDTH = {False: 9.0, True: 3.9}
# By routing: its name, its colour, and a step's figures with links asleep and with all awake.
_LINES = {
    "best": ("Best routing", BLUE, "utilization", "utilization_full"),
    "detours": ("ECMP with detours", PURPLE, "detour_utilization", "ecmp_utilization_full"),
    ECMP: ("Plain ECMP", ORANGE, "ecmp_utilization", "ecmp_utilization_full"),
}


class _Stairs:
    def __init__(self, replay: Replay, is_narrow: bool) -> None:
        self._steps = steps = timeline(replay)
        self._starts = np.arange(0, len(steps), -(-len(steps) // _MOST_POINTS[is_narrow]))
        edges = dates.date2num([*(steps[start].time for start in self._starts), replay.end])  # type: ignore[no-untyped-call]
        # A single matrix has no duration, and is drawn as an hour.
        self._edges = edges if edges[-1] > edges[0] else edges + np.array([0, 1 / 24])
        self.span = self._edges[0], self._edges[-1]

    def draw(
        self, axes: Axes, value: Callable[[ReplayStep], float], worst: np.ufunc = np.maximum, **style: Any
    ) -> None:
        values = worst.reduceat(np.array([value(step) for step in self._steps], np.float64), self._starts)
        style.setdefault("baseline", None)
        # Traffic without a path leaves the chart at its edge.
        axes.stairs(
            np.nan_to_num(values, nan=np.nan, posinf=1e4, neginf=-1e4),
            self._edges,
            **style,
        )


def _routings(replay: Replay) -> list[str]:
    """The routers' own, and beside it the one that the paper's promise is about."""
    promised = ECMP if is_under_ecmp(replay) else "detours" if replay.of_loads else "best"
    return list(dict.fromkeys((promised, replay.routing)))


def _label(replay: Replay, routing: str) -> str:
    return _LINES[routing][0] + ", at most" * (replay.bounds and routing == ECMP)


def load_chart(replay: Replay, zone: tzinfo, is_narrow: bool) -> Figure:
    figure = Figure(figsize=(_WIDTH[is_narrow], 4.6), layout="constrained")
    stairs, steps = _Stairs(replay, is_narrow), timeline(replay)
    load, sleep = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    highest = 1.0
    for routing in _routings(replay):
        name, colour, asleep, awake = _LINES[routing]
        stairs.draw(load, attrgetter(awake), label=f"{name}, all awake", color=colour, linewidth=4, alpha=0.3)
        stairs.draw(load, attrgetter(asleep), label=_label(replay, routing), color=colour)
        highest = max([highest, *filter(math.isfinite, map(attrgetter(asleep), steps))])
    # No one line stands for an envelope.
    if not any(plan.has_envelope for plan in replay.plans.values()):
        stairs.draw(load, lambda step: step.alpha, np.minimum, label="Alpha", color="black", linestyle=":")
    load.axhline(1, color=RED, linewidth=0.8, label="Full", gid="full")
    load.set(ylabel="Busiest link", ylim=(0, 1.05 * highest))
    load.yaxis.set_major_formatter(PercentFormatter(1))
    _legend(load, is_narrow)
    stairs.draw(sleep, lambda step: len(step.asleep), label="Asleep", fill=True, baseline=0, color=GREEN)
    if any(step.down for step in steps):
        stairs.draw(sleep, lambda step: len(step.down), label="Failed", fill=True, baseline=0, color=RED)
        _legend(sleep, is_narrow=False)
    sleep.set(ylabel="Links", ylim=(0, max(sleep.get_ylim()[1], 1)))
    sleep.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    _date_axis(sleep, zone, is_narrow)
    return figure


def headroom_chart(replay: Replay, zone: tzinfo, is_narrow: bool) -> Figure:
    figure, stairs = (
        Figure(figsize=(_WIDTH[is_narrow], 2.8), layout="constrained"),
        _Stairs(replay, is_narrow),
    )
    axes = figure.subplots()
    lines = [(_label(replay, routing), *_LINES[routing][1:3]) for routing in _routings(replay)]
    for label, colour, load in (*lines, ("At the edge of the promise", "black", "scaled_utilization")):

        def spare(step: ReplayStep, load: str = load) -> float:
            return 1 - float(getattr(step, load)) if step.asleep else np.nan

        stairs.draw(axes, spare, np.fmin, label=label, color=colour)
    axes.axhline(0, color=RED, linewidth=0.8)
    axes.set(ylabel="Spare while asleep", ylim=(max(min(axes.get_ylim()[0], -0.05), -1), 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _legend(axes, is_narrow)
    _date_axis(axes, zone, is_narrow)
    axes.set_xlim(*stairs.span)
    return figure


def _legend(axes: Axes, is_narrow: bool) -> None:
    axes.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 0.98), ncols=1 if is_narrow else 3)


def _date_axis(axes: Axes, zone: tzinfo, is_narrow: bool) -> None:
    def label(tick: float, place: float) -> str:
        time = dates.num2date(tick, zone)  # type: ignore[no-untyped-call]
        day = f"{time:%a}\n{time.day} {time:%b}"
        if (time.hour, time.minute) == (0, 0):
            return day
        return f"{time:%H:%M}" + f"\n{time:%a} {time.day} {time:%b}" * (place == 0)

    axes.margins(x=0)
    axes.xaxis_date(zone)
    locator = dates.AutoDateLocator(
        zone, minticks=2, maxticks=5 if is_narrow else 10, interval_multiples=False
    )  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(label)
