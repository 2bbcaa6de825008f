"""A replay over time: load against the promise, links asleep, and headroom."""

import math
from collections.abc import Callable
from datetime import tzinfo
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mmcfs_daemon.views.drawing import BLUE, GREEN, GREY, ORANGE, PURPLE, RED
from simulation.report.findings import is_under_ecmp
from simulation.results import Replay, ReplayStep, timeline

# A longer replay shows the worst value of each stretch, which keeps every peak and the page small.
_MOST_POINTS = 2500
_LEGEND = {"frameon": False, "loc": "lower left", "bbox_to_anchor": (0, 0.98), "ncols": 5, "fontsize": 9}


class _Stairs:
    def __init__(self, replay: Replay) -> None:
        self._steps = steps = timeline(replay)
        self._starts = np.arange(0, len(steps), -(-len(steps) // _MOST_POINTS))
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


def load_chart(replay: Replay, zone: tzinfo) -> Figure:
    figure, stairs, steps = Figure(figsize=(10, 5), layout="constrained"), _Stairs(replay), timeline(replay)
    load, sleep = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    # No one line stands for an envelope.
    if not any(plan.has_envelope for plan in replay.plans.values()):
        stairs.draw(load, lambda step: step.alpha, np.minimum, label="Alpha", color="black", linestyle=":")
    by_ecmp = replay.bounds or is_under_ecmp(replay)
    stairs.draw(
        load,
        lambda step: step.ecmp_utilization_full if by_ecmp else step.utilization_full,
        label=("Measured" if replay.of_loads else "ECMP" if by_ecmp else "Best routing") + ", all awake",
        color=GREY,
        linewidth=3,
        alpha=0.6,
    )
    if not replay.of_loads:
        stairs.draw(load, lambda step: step.utilization, label="Best routing", color=BLUE)
    stairs.draw(load, lambda step: step.detour_utilization, label="ECMP with detours", color=PURPLE)
    stairs.draw(load, lambda step: step.ecmp_utilization, label=_plain_ecmp(replay), color=ORANGE)
    loads = (load for step in steps for load in (step.ecmp_utilization, step.detour_utilization))
    highest = max(filter(math.isfinite, loads), default=1)
    load.set(ylabel="Busiest link", ylim=(0, 1.05 * max(highest, 1)))
    load.yaxis.set_major_formatter(PercentFormatter(1))
    load.legend(**_LEGEND)
    stairs.draw(sleep, lambda step: len(step.asleep), label="Asleep", fill=True, baseline=0, color=GREEN)
    if any(step.down for step in steps):
        stairs.draw(sleep, lambda step: len(step.down), label="Failed", fill=True, baseline=0, color=RED)
        sleep.legend(**_LEGEND)
    sleep.set(ylabel="Links asleep", ylim=(0, max(sleep.get_ylim()[1], 1)))
    sleep.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    _date_axis(sleep, zone)
    return figure


def headroom_chart(replay: Replay, zone: tzinfo) -> Figure:
    figure, stairs = Figure(figsize=(10, 2.8), layout="constrained"), _Stairs(replay)
    axes = figure.subplots()
    for label, colour, load in (
        ("ECMP with detours", PURPLE, "detour_utilization")
        if replay.of_loads
        else ("Best routing", BLUE, "utilization"),
        (_plain_ecmp(replay), ORANGE, "ecmp_utilization"),
        ("The same traffic at the edge of the promise", "black", "scaled_utilization"),
    ):

        def spare(step: ReplayStep, load: str = load) -> float:
            return 1 - float(getattr(step, load)) if step.asleep else np.nan

        stairs.draw(axes, spare, np.fmin, label=label, color=colour)
    axes.axhline(0, color=RED, linewidth=0.8)
    axes.set(ylabel="Spare while asleep", ylim=(max(min(axes.get_ylim()[0], -0.05), -1), 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(**_LEGEND)
    _date_axis(axes, zone)
    axes.set_xlim(*stairs.span)
    return figure


def _plain_ecmp(replay: Replay) -> str:
    return "Plain ECMP" + ", by its upper bound" * replay.bounds


def _date_axis(axes: Axes, zone: tzinfo) -> None:
    axes.margins(x=0)
    axes.xaxis_date(zone)
    labels = dates.ConciseDateFormatter(axes.xaxis.get_major_locator(), zone, show_offset=False)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(labels)
