"""A replay as one HTML page that needs no network."""

import io
from datetime import tzinfo
from importlib.resources import files

import jinja2
import numpy as np
from matplotlib import dates, rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from simulation.findings import facts, local_time, percent, verdict
from simulation.results import Replay, timeline

_WORST_MOMENTS = 8


def report_html(replay: Replay, name: str, zone: tzinfo) -> str:
    source = files("simulation").joinpath("report.html").read_text("utf-8")
    template = jinja2.Environment(autoescape=True).from_string(source)
    moments = [step for step in timeline(replay) if step.asleep] or timeline(replay)
    return template.render(
        name=name,
        replay=replay,
        zone=zone,
        verdict=verdict(replay),
        facts=facts(replay, zone),
        chart=_chart(replay, zone),
        worst=sorted(moments, key=lambda step: -step.utilization)[:_WORST_MOMENTS],
        percent=percent,
        local_time=local_time,
    )


def _chart(replay: Replay, zone: tzinfo) -> str:
    """Inline SVG. It holds no text of the user's, since the page does not escape it."""
    steps = timeline(replay)
    edges = dates.date2num([*(step.time for step in steps), replay.end])  # type: ignore[no-untyped-call]
    figure = Figure(figsize=(10, 5), layout="constrained")
    load, sleep = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    for label, values, style in (
        ("Alpha", [step.alpha for step in steps], {"color": "black", "linestyle": ":"}),
        ("Plain ECMP", [step.ecmp_utilization for step in steps], {"color": "#e69f00"}),
        ("Best routing", [step.utilization for step in steps], {"color": "#0072b2", "linewidth": 2}),
        ("Best routing, all awake", [step.utilization_full for step in steps], {"color": "#999999"}),
    ):
        load.stairs(np.where(np.isfinite(values), values, np.nan), edges, baseline=None, label=label, **style)
    load.set(ylabel="Busiest link", ylim=(0, max(load.get_ylim()[1], 1.05)))
    load.yaxis.set_major_formatter(PercentFormatter(1))
    load.legend(ncols=4, frameon=False, loc="lower left", bbox_to_anchor=(0, 1))
    sleep.stairs([len(step.asleep) for step in steps], edges, fill=True, color="#009e73")
    sleep.set(ylabel="Links asleep", ylim=(0, max(sleep.get_ylim()[1], 1)))
    sleep.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    sleep.margins(x=0)
    sleep.xaxis_date(zone)
    ticks = sleep.xaxis.get_major_locator()
    labels = dates.ConciseDateFormatter(ticks, zone, show_offset=False)  # type: ignore[no-untyped-call]
    sleep.xaxis.set_major_formatter(labels)
    drawing = io.StringIO()
    with rc_context({"svg.hashsalt": "mmcfs"}):
        figure.savefig(drawing, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return drawing.getvalue()[drawing.getvalue().index("<svg") :]
