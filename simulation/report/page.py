"""A replay as one HTML page that needs no network."""

import jinja2

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.views.drawing import inline_svg
from mmcfs_daemon.views.map.data import MAP_CSS, MAP_HTML, MAP_JS, policy, text_of
from simulation.report import findings
from simulation.report.charts import headroom_chart, load_chart
from simulation.report.scenes import map_data
from simulation.results import WORST_MOMENTS, Replay, as_routed, timeline

_INCIDENTS_SHOWN = 12


def report_html(replay: Replay, config: Config) -> str:
    source, zone = text_of(__package__, "page.html"), config.schedule.zone
    template = jinja2.Environment(autoescape=True).from_string(source)
    template.environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    script = MAP_JS + text_of(__package__, "moments.js")
    moments = [step for step in timeline(replay) if step.asleep] or timeline(replay)
    order = list(findings.INCIDENT_NAMES)
    incidents = sorted(replay.incidents, key=lambda each: (order.index(each.kind), -each.utilization))
    return template.render(
        name=config.source.path.name,
        replay=replay,
        zone=zone,
        verdict=findings.verdict(replay),
        facts=findings.facts(replay, zone),
        # Matplotlib styles each element of a chart by itself.
        policy=policy(script, "style-src 'unsafe-inline'"),
        map={"html": MAP_HTML, "style": MAP_CSS, "script": script, "data": map_data(replay, config)},
        is_thinned=len(replay.moments) < len(replay.steps) + len(replay.changes),
        load_chart=inline_svg(load_chart(replay, zone), "load"),
        headroom_chart=inline_svg(headroom_chart(replay, zone), "headroom"),
        incidents=incidents[:_INCIDENTS_SHOWN],
        worst=sorted(moments, key=as_routed, reverse=True)[:WORST_MOMENTS],
        words=findings,
    )
