"""A replay as one HTML page that needs no network."""

from collections import defaultdict
from collections.abc import Iterator
from importlib.resources import files

import jinja2

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.planning.promise import ECMP
from mmcfs_daemon.views.drawing import inline_svg
from mmcfs_daemon.views.network_map import draw_map
from simulation.report import findings
from simulation.report.charts import headroom_chart, load_chart
from simulation.results import Replay, Step, timeline

_WORST_MOMENTS = 8
_INCIDENTS_SHOWN = 12


def report_html(replay: Replay, config: Config) -> str:
    source, zone = files(__package__).joinpath("page.html").read_text("utf-8"), config.schedule.zone
    template = jinja2.Environment(autoescape=True).from_string(source)
    moments = [step for step in timeline(replay) if step.asleep] or timeline(replay)
    order = list(findings.INCIDENT_NAMES)
    incidents = sorted(replay.incidents, key=lambda each: (order.index(each.kind), -each.utilization))
    return template.render(
        name=config.source.path.name,
        replay=replay,
        zone=zone,
        verdict=findings.verdict(replay),
        facts=findings.facts(replay, zone),
        maps=_maps(replay, config),
        load_chart=inline_svg(load_chart(replay, zone), "load"),
        headroom_chart=inline_svg(headroom_chart(replay, zone), "headroom"),
        incidents=incidents[:_INCIDENTS_SHOWN],
        worst=sorted(moments, key=_as_routed, reverse=True)[:_WORST_MOMENTS],
        words=findings,
    )


def _as_routed(step: Step) -> float:
    # In this order, an unknown bound loses.
    return max(step.utilization, step.ecmp_utilization if step.routing == ECMP else 0)


def _maps(replay: Replay, config: Config) -> Iterator[tuple[str, str]]:
    """One for each promise, named after its windows."""
    windows = defaultdict(list)
    for name, plan in replay.plans.items():
        windows[plan].append(name)
    for number, (plan, names) in enumerate(windows.items()):
        title = findings.what_sleeps(plan)
        figure = draw_map(config.topology, plan.asleep, plan.new_single_points_of_failure, title)
        yield ", ".join(names), inline_svg(figure, f"map{number}")
