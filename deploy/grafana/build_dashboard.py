"""Writes dashboards/mmcfs.json. Needs the test extra."""

import json
from pathlib import Path
from string import ascii_uppercase

from grafana_foundation_sdk.builders import common as options
from grafana_foundation_sdk.builders import dashboard, prometheus, stat, statetimeline, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common
from grafana_foundation_sdk.models import dashboard as model

TARGET = Path(__file__).parent / "dashboards" / "mmcfs.json"
SOURCE = common.DataSourceRef(type_val="prometheus", uid="${datasource}")
OURS = '{instance="$instance"}'
# In the order of their codes in mmcfs_link_state.
STATE_COLOURS = {
    "awake": "#8e8e8e",
    "draining": "yellow",
    "asleep": "green",
    "waking": "blue",
    "down": "red",
    "unknown": "purple",
}


def panel(builder, title: str, meaning: str, unit: str, span: int, height: int, queries: dict[str, str]):
    builder.title(title).description(meaning).datasource(SOURCE).unit(unit).span(span).height(height)
    for letter, (legend, expression) in zip(ascii_uppercase, queries.items(), strict=False):
        builder.with_target(prometheus.Dataquery().expr(expression).legend_format(legend).ref_id(letter))
    return builder


def colours(first: str, *later: tuple[float, str]) -> dashboard.ThresholdsConfig:
    steps = [model.Threshold(None, first), *(model.Threshold(value, colour) for value, colour in later)]
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps)


def figure(title: str, meaning: str, unit: str, expression: str, thresholds=None):
    """As it is at the end of the range, so that a daemon that is gone shows as no data."""
    built = panel(stat.Panel(), title, meaning, unit, 4, 4, {}).thresholds(thresholds or colours("text"))
    return built.with_target(prometheus.Dataquery().expr(expression).instant().ref_id("A"))


def legend() -> options.VizLegendOptions:
    """Grafana shows one by default, but the SDK writes that it is hidden."""
    shown = options.VizLegendOptions().show_legend(True)
    return shown.display_mode(common.LegendDisplayMode.LIST).placement(common.LegendPlacement.BOTTOM)


def chart(title: str, meaning: str, unit: str, span: int, queries: dict[str, str]):
    built = panel(timeseries.Panel(), title, meaning, unit, span, 8, queries).legend(legend())
    return built.line_interpolation(common.LineInterpolation.STEP_AFTER).min(0)


def named(states: dict[str, str]) -> list[model.ValueMap]:
    results = {
        str(code): model.ValueMappingResult(text=name, color=colour, index=code)
        for code, (name, colour) in enumerate(states.items())
    }
    return [model.ValueMap(options=results)]


def timeline(
    title: str, meaning: str, span: int, height: int, queries: dict[str, str], states: dict[str, str]
):
    built = panel(statetimeline.Panel(), title, meaning, "none", span, height, queries)
    # Coloured by thresholds, which is the default, the legend would list those in place of the states.
    by_state = dashboard.FieldColor().mode(model.FieldColorModeId.FIXED)
    return built.mappings(named(states)).color_scheme(by_state).legend(legend())


def at_a_glance():
    hours = f"sum(increase(mmcfs_energy_saved_joules_total{OURS}[$__range])) / 3600"
    yield figure("Links asleep", "As the driver confirms it.", "none", f"mmcfs_links_asleep{OURS}")
    yield figure(
        "Headroom now",
        "What is spare on the busiest link. Needs telemetry.",
        "percentunit",
        f"mmcfs_traffic_headroom_ratio{OURS}",
        colours("red", (0.2, "yellow"), (0.3, "green")),
    )
    yield figure("Power saved", "An estimate, for links and cards.", "watt", f"mmcfs_power_saved_watts{OURS}")
    yield figure("Energy saved", "Over the time shown.", "watth", hours)
    yield figure(
        "Single points of failure",
        "With the links that are off.",
        "none",
        f"mmcfs_single_points_of_failure{OURS}",
    )
    yield figure(
        "Links that will not wake",
        "mmcfs status names them.",
        "none",
        f"mmcfs_links_overdue{OURS}",
        colours("green", (1, "red")),
    )


def over_time():
    states = 'mmcfs_links_by_state{instance="$instance", state!="awake"}'
    off = {"{{state}}": states, "cards off": f"mmcfs_cards_off{OURS}"}
    yield chart("Links off", "Every link that is not awake, and the cards that are off.", "none", 12, off)
    yield chart(
        "Headroom",
        "Under the worst promised traffic it is 0 outside a window, where that traffic fills the network.",
        "percentunit",
        12,
        {
            "measured": f"mmcfs_traffic_headroom_ratio{OURS}",
            "worst promised traffic": f"mmcfs_headroom_ratio{OURS}",
        },
    )
    yield chart(
        "Proved worst case",
        "The most that promised traffic can load any link: with the detours, under ECMP, or after a failure.",
        "percentunit",
        24,
        {"{{case}}": f"mmcfs_worst_utilization_ratio{OURS}"},
    )
    yield chart(
        "Alpha against retention",
        "The promise holds while retention is at least alpha.",
        "percentunit",
        8,
        {"alpha, promised": f"mmcfs_alpha{OURS}", "retention, kept": f"mmcfs_retention_ratio{OURS}"},
    )
    yield chart(
        "Power saved over time",
        "An estimate. The least is lower where ports have no watts of their own.",
        "watt",
        8,
        {
            "saved": f"mmcfs_power_saved_watts{OURS}",
            "at least": f"mmcfs_power_saved_least_watts{OURS}",
            "by cards": f"mmcfs_power_saved_by_cards_watts{OURS}",
        },
    )
    trips = f"sum by (reason) (increase(mmcfs_guard_trips_total{OURS}[$__rate_interval]))"
    yield chart("Guard trips", "Each one woke links.", "none", 8, {"{{reason}}": f"ceil({trips})"})
    each = 'mmcfs_link_state{instance="$instance", link=~"$link"}'
    yield (
        timeline("Each link", "Choose links at the top.", 24, 16, {"{{link}}": each}, STATE_COLOURS)
        .show_value(common.VisibilityMode.NEVER)
        .per_page(40)
    )


def health():
    checks = {
        "scraped": f"up{OURS}",
        "deciding": f"timestamp(mmcfs_links{OURS}) - mmcfs_last_cycle_timestamp_seconds{OURS} < bool 30",
        "config accepted": f"mmcfs_config_last_reload_successful{OURS}",
        "state stored": f"mmcfs_state_last_store_successful{OURS}",
        "telemetry usable": f"mmcfs_telemetry_usable{OURS}",
        "standby up": f"mmcfs_standby_up{OURS}",
        "failure-safe": f"mmcfs_failure_safe{OURS}",
        "within the envelope": f"mmcfs_directions_outgrown{OURS} == bool 0",
        "not paused": f"1 - mmcfs_paused{OURS}",
        "not holding down": f"1 - mmcfs_hold_down{OURS}",
    }
    yield timeline("Daemon health", "Red needs a look.", 12, 8, checks, {"no": "red", "yes": "green"})
    errors = {
        "driver: {{call}}": f"sum by (call) (rate(mmcfs_driver_errors_total{OURS}[$__rate_interval]))",
        "telemetry": f"rate(mmcfs_telemetry_errors_total{OURS}[$__rate_interval])",
        "planner": f"rate(mmcfs_plan_failures_total{OURS}[$__rate_interval])",
    }
    yield chart("Errors", "The log has their text.", "ops", 6, errors)
    gap = {"alpha {{alpha}}": f"mmcfs_plan_optimality_gap_ratio{OURS}"}
    yield chart("Optimality gap", "0 for a plan that is proved best.", "percentunit", 6, gap)


def chooser(name: str, query: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(name)
        .datasource(SOURCE)
        .query(query)
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
    )


def build() -> str:
    board = dashboard.Dashboard("mmcfs").uid("mmcfs").tags(["mmcfs"]).refresh("30s").time("now-24h", "now")
    board.tooltip(model.DashboardCursorSync.CROSSHAIR)
    board.with_variable(dashboard.DatasourceVariable("datasource").type("prometheus"))
    board.with_variable(chooser("instance", "label_values(mmcfs_links, instance)"))
    links = chooser("link", f"label_values(mmcfs_link_state{OURS}, link)")
    board.with_variable(links.multi(True).include_all(True).all_value(".*"))
    for number, each in enumerate((*at_a_glance(), *over_time(), *health()), 1):
        board.with_panel(each.id(number))
    document = json.loads(JSONEncoder().encode(board.build()))
    for variable in document["templating"]["list"]:
        # The SDK writes these on every variable, and Grafana's schema does not have them.
        for key in ("auto", "auto_min", "auto_count"):
            variable.pop(key, None)
    return json.dumps(document, indent=2, sort_keys=True) + "\n"


if __name__ == "__main__":
    TARGET.write_text(build())
