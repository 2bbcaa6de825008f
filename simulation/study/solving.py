"""One case: a plan, and for a config a replay too."""

import time
from dataclasses import replace
from typing import Any

from mmcfs_daemon.config.loader import load_config
from mmcfs_daemon.config.sections import settings_among
from mmcfs_daemon.errors import describe
from mmcfs_daemon.formats.cards import read_cards
from mmcfs_daemon.formats.topology.files import understand
from mmcfs_daemon.network.cards import CardLayout
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.network.power import watts_saved
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.planning.planner import make_plan
from mmcfs_daemon.planning.verification import worst_failure
from mmcfs_daemon.plans.plan import Plan, promise_of
from mmcfs_daemon.plans.promise import ECMP, TERMS, Promise, promise_with
from mmcfs_daemon.plans.settings import Settings
from simulation.plan_source import PlanSource
from simulation.replay import replay_history
from simulation.results import plain
from simulation.study.cases import Case
from simulation.traffic.history import history_of, without_gaps

Row = dict[str, Any]

PLAN_COLUMNS = (
    *("nodes", "links", "asleep", "share_asleep", "lower_bound", "optimal", "gap", "retention"),
    *("new_single_points_of_failure", "watts_saved", "watts_saved_optics_off"),
)
# Cases that were stored before plans had a routing lack these.
PROMISE_COLUMNS = ("routing", "survive", "ecmp_utilization", "failure_utilization", "timed_out")
# Under ECMP, with the plan and with all awake. Older cases lack these too.
FAILURE_COLUMNS = ("worst_failure_utilization", "worst_failure_utilization_full")
# Where cards are listed.
CARD_COLUMNS = ("empty_cards", "watts_saved_cards")
_TOTALS = ("ok", "link_hours_asleep", "kwh_saved", "kwh_saved_optics_off", "switchings", "stretch")
_SECONDS = ("overloaded", "broken_promise", "uncovered", "ecmp_overloaded")
REPLAY_COLUMNS = (*_TOTALS, "guard_trips", *(f"seconds_{name}" for name in _SECONDS))


def solve_case(case: Case) -> Row:
    """A case that fails gives a row with only its ``error``."""
    started = time.monotonic()
    try:
        row = _replayed(case) if case.is_config else _planned(case)
    except Exception as error:
        return {"error": describe(error)}
    return row | {"run_seconds": round(time.monotonic() - started, 3)}


def _settings(case: Case, base: Settings, topology: Topology) -> Settings:
    chosen = settings_among(case.chosen)
    if "cards" in chosen:
        chosen["cards"] = read_cards(case.cards, topology) if case.cards else ()
    return replace(base, **chosen, seed=case.seed)


def _promise(case: Case, base: Promise) -> Promise:
    return replace(base, **{key: case.chosen[key] for key in TERMS if key in case.chosen})


def _planned(case: Case) -> Row:
    topology = understand(case.path, case.reading).topology
    promise = _promise(case, Promise(Envelope(case.alpha)))
    return _plan_row(topology, make_plan(topology, promise, _settings(case, Settings(), topology)))


def _replayed(case: Case) -> Row:
    """Every window takes the case's alpha, and the seed also draws the traffic and the events."""
    config = load_config(case.path)
    schedule = config.schedule
    promise = _promise(case, promise_with(Envelope(case.alpha), schedule))
    windows = tuple(
        replace(window, envelope=promise.envelope, only=None, follows=None) for window in schedule.windows
    )
    schedule = replace(schedule, windows=windows, **{key: getattr(promise, key) for key in TERMS})
    simulation = config.keys.simulation.model_copy(update={"seed": case.seed})
    config = replace(
        config,
        keys=config.keys.model_copy(update={"simulation": simulation}),
        rules=replace(
            config.rules, schedule=schedule, settings=_settings(case, config.settings, config.topology)
        ),
    )
    history = without_gaps(config.topology, history_of(config))
    replay = replay_history(config, history, plans := PlanSource())
    trips = None if replay.guard_trips is None else sum(replay.guard_trips.values())
    values = (*(plain(getattr(replay, name)) for name in _TOTALS), trips, *map(replay.seconds.get, _SECONDS))
    return _plan_row(config.topology, plans.plan(config, promise)) | dict(
        zip(REPLAY_COLUMNS, values, strict=True)
    )


def _plan_row(topology: Topology, plan: Plan) -> Row:
    sleeping = set(plan.asleep)
    asleep = [link for link in topology.links if link.id in sleeping]
    values = (
        *(len(topology.nodes), plan.links, len(asleep), len(asleep) / plan.links),
        *(plan.lower_bound, plan.optimal, plan.gap, plan.retention, len(plan.new_single_points_of_failure)),
        *(sum(watts_saved(link, optics_off) for link in asleep) for optics_off in (False, True)),
    )
    promised = {name: getattr(plan, name) for name in PROMISE_COLUMNS}
    for name, links in zip(FAILURE_COLUMNS, (plan.asleep, ()), strict=True) if plan.routing == ECMP else ():
        promised[name] = worst_failure(topology, links, promise_of(plan), cards=plan.cards).utilization
    if plan.cards:
        by_cards = CardLayout(topology.links, plan.cards).watts(plan.empty_cards)
        promised |= zip(CARD_COLUMNS, (len(plan.empty_cards), by_cards), strict=True)
    return dict(zip(PLAN_COLUMNS, values, strict=True)) | promised
