"""A replay as one HTML page that needs no network."""

from collections import Counter
from collections.abc import Callable
from datetime import tzinfo

import jinja2
from matplotlib.figure import Figure

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.views.drawing import inline_svg
from mmcfs_daemon.views.map.data import MAP_CSS, MAP_HTML, MAP_JS, policy, text_of
from simulation.report import findings
from simulation.report.charts import headroom_chart, load_chart
from simulation.report.scenes import map_data
from simulation.results import Replay, ReplayStep, lasting

_FAILURES_SHOWN = 8


def report_html(replay: Replay, config: Config) -> str:
    source, zone = text_of(__package__, "page.html"), config.schedule.zone
    template = jinja2.Environment(autoescape=True).from_string(source)
    template.environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    script = MAP_JS + text_of(__package__, "moments.js")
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
        load_chart=_at_both_widths(load_chart, replay, zone),
        headroom_chart=_at_both_widths(headroom_chart, replay, zone),
        harms=[harm for harm in replay.harms if harm in replay.moment_of],
        events=[event for event in replay.events if event in replay.moment_of],
        after_failures=_sleepers_after_failures(replay),
        most_failures=_FAILURES_SHOWN,
        words=findings,
    )


def _at_both_widths(
    chart: Callable[[Replay, tzinfo, bool], Figure], replay: Replay, zone: tzinfo
) -> dict[str, str]:
    """A picture that is scaled down for a phone takes its text with it."""
    return {
        width: inline_svg(chart(replay, zone, width == "narrow"), f"{chart.__name__} {width}")
        for width in ("wide", "narrow")
    }


def _sleepers_after_failures(replay: Replay) -> list[ReplayStep]:
    """For each set of links that were down, a step with those that slept longest meanwhile."""
    seconds, first = Counter[tuple[tuple[str, ...], ...]](), dict[tuple[tuple[str, ...], ...], ReplayStep]()
    for step, time in lasting(replay):
        if step.down and step.asleep:
            seconds[step.down, step.asleep] += round(time)
            first.setdefault((step.down, step.asleep), step)
    longest = {key[0]: first[key] for key, _ in reversed(seconds.most_common())}
    return sorted(longest.values(), key=lambda step: step.time)
