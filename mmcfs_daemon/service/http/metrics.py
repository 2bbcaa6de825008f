"""Prometheus metrics, built at each scrape so that a removed link leaves no series behind."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from importlib.metadata import version

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from mmcfs_daemon.config.daemon_keys import DRY_RUN
from mmcfs_daemon.control.state import LINK_STATES, Cause, Mode, Phase, Step
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.service.daemon import Daemon
from mmcfs_daemon.service.http.status import Status
from mmcfs_daemon.service.logs.relay import dropped_lines

_VERSION = version("mmcfs")


class _StatusCollector(Collector):
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon

    def collect(self) -> Iterator[Metric]:
        status = Status(self._daemon)
        for name, meaning, value in _gauges(status):
            if value is not None:
                number = value.timestamp() if isinstance(value, datetime) else float(value)
                yield GaugeMetricFamily(f"mmcfs_{name}", meaning, value=number)
        yield from _labelled_gauges(status)
        yield from _counters(self._daemon)


def _gauges(status: Status) -> Iterable[tuple[str, str, float | datetime | None]]:
    daemon, state = status.daemon, status.state
    complete = status.telemetry_complete if status.config.rules.guard.measured else None
    return (
        ("links", "Links in the topology.", len(status.config.topology.links)),
        ("links_asleep", "Links that the driver confirms asleep.", len(status.asleep)),
        ("links_overdue", "Links and cards that have not woken in time.", len(status.overdue)),
        ("cards", "Cards that may be powered off.", len(status.config.rules.cards_to_switch)),
        ("cards_off", "Cards that the driver confirms off.", len(status.cards_off)),
        ("cards_kept_on", "Cards whose links all sleep, and which cannot go off.", len(status.cards_kept_on)),
        ("links_kept_awake", "Links that work and are unsafe to shut.", len(status.kept_awake)),
        ("links_held_awake", "Links in a hold-down of their own.", len(state.hold_downs)),
        (
            "failure_safe",
            "Whether, by the loads now, any one promised failure fits.",
            daemon.live.failure_safe,
        ),
        (
            "directions_outgrown",
            "Directions that carry more than their envelope explains.",
            len(daemon.live.outgrown),
        ),
        (
            "links_with_leftovers",
            "Links and cards with signs of a sleep that has no record.",
            len(state.leftovers),
        ),
        ("plans_timed_out", "Windows whose search the time limit ended.", len(status.timed_out)),
        ("alpha", "The promised share of any routable traffic; 1 outside a window.", status.alpha),
        ("retention_ratio", "The share that the awake links really keep.", status.retention),
        ("headroom_ratio", "What is spare under the worst promised traffic.", status.headroom),
        ("traffic_headroom_ratio", "What is spare on the busiest link now.", status.traffic_headroom),
        (
            "single_points_of_failure",
            "Links whose loss would cut the network.",
            len(status.single_points_of_failure),
        ),
        ("power_saved_watts", "What the links asleep and the cards off are estimated to save.", daemon.watts),
        (
            "power_saved_least_watts",
            "The same, if ports without their own watts save little.",
            daemon.least_watts,
        ),
        ("power_saved_by_cards_watts", "The cards' part of it.", daemon.card_watts),
        (
            "topology_differences",
            "Live metrics and adjacencies that the ECMP proof is not for.",
            status.topology_differences,
        ),
        ("holds", "Holds that operators have placed.", len(state.holds)),
        ("standby_up", "Whether the standby is in touch, and could wake the links.", status.standby_up),
        ("dry_run", "Whether the driver only pretends to switch.", status.config.driver.type == DRY_RUN),
        ("paused", "Whether pause or wake-all is in force.", state.mode is not Mode.RUNNING),
        ("state_lost", "Whether links may be off without a record, until resume.", state.lost),
        ("hold_down", "Whether sleep waits after a guard trip or a failure.", state.hold_down is not None),
        ("next_transition_timestamp_seconds", "When the window in force next changes.", status.next_change),
        ("last_cycle_timestamp_seconds", "When the control loop last ran.", status.now),
        ("telemetry_usable", "Whether telemetry is fresh and covers every awake link.", complete),
        ("telemetry_last_success_timestamp_seconds", "When Prometheus last answered.", daemon.measured_at),
        ("config_last_reload_successful", "Whether the last reload was accepted.", not daemon.reloader.error),
        (
            "state_last_store_successful",
            "Whether the state last reached the disk.",
            not daemon.board.store_error,
        ),
    )


def _labelled_gauges(status: Status) -> Iterator[Metric]:
    states, counts = status.link_states, Counter(status.link_states.values())
    code = {name: number for number, name in enumerate(LINK_STATES)}
    plans = {label: status.daemon.plan_for(promise) for label, promise in _labelled(status).items()}
    jobs = {label: job for label, plan in plans.items() if (job := status.daemon.plans.job_of(plan))}
    seconds = {alpha: job.solve_seconds for alpha, job in jobs.items() if job.solve_seconds is not None}
    gaps = {alpha: checked.plan.gap for alpha, checked in plans.items() if checked and checked.plan}
    learned = {name: time.timestamp() for name, time in status.config.envelopes_learned.items()}
    codes = ", ".join(f"{number} {name}" for name, number in code.items())
    for name, meaning, label, values in (
        (
            "link_asleep",
            "Whether the driver confirms it asleep.",
            "link",
            {link: link in status.asleep for link in states},
        ),
        ("link_state", f"{codes}.", "link", {link: code[state] for link, state in states.items()}),
        ("links_by_state", "Links in each state.", "state", {name: counts[name] for name in LINK_STATES}),
        ("plan_solve_duration_seconds", "How long a plan took to find.", "alpha", seconds),
        ("plan_optimality_gap_ratio", "How far above its lower bound a plan's cost is.", "alpha", gaps),
        (
            "worst_utilization_ratio",
            "The most that promised traffic can load a link.",
            "case",
            status.worst_utilization,
        ),
        (
            "envelope_learned_timestamp_seconds",
            "The time of the newest loads that an envelope was learned from.",
            "window",
            learned,
        ),
        ("build_info", "The running release.", "version", {_VERSION: 1}),
    ):
        yield _filled(GaugeMetricFamily(f"mmcfs_{name}", meaning, labels=[label]), values)
    meaning = "A direction's load over the most that its envelope explains, while that is above 1."
    outgrown = GaugeMetricFamily("mmcfs_outgrown_ratio", meaning, labels=["link", "source"])
    for direction, factor in status.daemon.live.outgrown.items():
        outgrown.add_metric(direction, factor)
    yield outgrown
    cards = GaugeMetricFamily(
        "mmcfs_card_off", "Whether the driver confirms it off.", labels=["device", "card"]
    )
    for name, card in (status.config.rules.cards_to_switch | status.state.cards_off).items():
        cards.add_metric([card.device, card.name], name in status.cards_off)
    yield cards


def _labelled(status: Status) -> dict[str, Promise]:
    """By alpha, or by the name of its window where an envelope takes alpha's place."""
    return {
        f"{alpha:.12g}" if (alpha := promise.envelope.single_alpha) else f"envelope {name}": promise
        for name, promise in status.config.schedule.promise_by_name.items()
        if not promise.follows
    }


def _counters(daemon: Daemon) -> Iterator[Metric]:
    journal = daemon.board.journal
    for name, meaning, value in (
        ("energy_saved_joules", "What sleeping is estimated to have saved.", daemon.joules),
        (
            "plan_failures",
            "Solves that gave no plan or proof.",
            daemon.plans.failures + daemon.proofs.failures,
        ),
        ("log_lines_dropped", "Lines of the log that nobody read in time.", dropped_lines()),
        ("telemetry_errors", "Queries that failed.", journal.errors["telemetry"]),
    ):
        yield CounterMetricFamily(f"mmcfs_{name}", meaning, value=value)
    # Every label value starts at 0, so that its first rise shows in a rate.
    for name, meaning, label, known, counts in (
        ("transitions", "Links that entered a state.", "to", [*Phase], journal.transitions),
        ("guard_trips", "Times that doubt woke the links.", "reason", [*Cause], journal.trips),
        ("driver_errors", "Errors in calls to the driver.", "call", ["read", *Step], journal.errors),
    ):
        yield _filled(
            CounterMetricFamily(f"mmcfs_{name}", meaning, labels=[label]), {key: counts[key] for key in known}
        )


def _filled(family: GaugeMetricFamily | CounterMetricFamily, values: Mapping[str, float]) -> Metric:
    for label, value in values.items():
        family.add_metric([str(label)], float(value))
    return family


def metrics_registry(daemon: Daemon) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_StatusCollector(daemon))
    ProcessCollector(registry=registry)
    return registry
