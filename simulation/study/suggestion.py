"""A schedule of alphas, fitted to the first days of a history."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.network.edges import Mask
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.plans.promise import ECMP, Promise, promise_with
from simulation.results import ReplayStep
from simulation.study.trial import Suggestion, Trial, over_the_week, watts_of, with_windows
from simulation.study.windows import best_windows
from simulation.traffic.history import meter_for, without_gaps
from simulation.traffic.meter import Situation
from simulation.world.processes import is_guarded


def suggest_alphas(trial: Trial, margin: float, most_windows: int, alphas: Sequence[float]) -> Suggestion:
    config = with_windows(trial.config, ())
    routing = _routing(config)
    # Of two alphas that save the same, the higher promises more.
    allowed = _allowed_hours(trial, sorted(set(alphas), reverse=True), 1 + margin)
    watts = {
        envelope: watts_of(config, trial.plans.plan(config, _promise(config, envelope)))
        for envelope in allowed
    }
    return trial.judge(with_windows(config, best_windows(allowed, watts, most_windows)), margin, routing)


def _routing(config: Config) -> str:
    keys = config.keys.simulation
    if config.schedule.under_ecmp:
        return ECMP
    # Of loads, a plan without a proof under ECMP shows only what its detours carry.
    return "detours" if keys.loads else keys.routing


def _promise(config: Config, envelope: Envelope) -> Promise:
    return promise_with(envelope, config.schedule)


def _allowed_hours(trial: Trial, alphas: Sequence[float], growth: float) -> dict[Envelope, Mask]:
    """An hour allows an alpha if it did on every fitted day of its kind: weekday, or weekend."""
    config, history = trial.config, without_gaps(trial.config.topology, trial.fitted)
    meter, routing = meter_for(config.topology, history), _routing(config)
    limit = config.rules.guard.limit if is_guarded(config) else 1
    plan_at = cache(lambda alpha: trial.plans.checked(config, _promise(config, Envelope(alpha))))
    seen, refused = np.zeros((2, 24), np.bool_), {alpha: np.zeros((2, 24), np.bool_) for alpha in alphas}
    for number, (start, rates, hours) in enumerate(
        zip(history.times, history.rates, trial.hours(), strict=True), 1
    ):
        seen[hours] = True
        full = meter.measure(rates, start, Situation(Promise(Envelope(1.0))))
        for alpha in (alpha for alpha in alphas if not refused[alpha][hours].all()):
            if not (
                _may_start(config, full, growth, alpha)
                and meter.busiest_asleep(rates, plan_at(alpha), routing) * growth <= limit
            ):
                refused[alpha][hours] = True
        trial.report(f"fitted {number:,} of {len(history.times):,} matrices")
    week = {Envelope(alpha): over_the_week(~refused[alpha], seen) for alpha in alphas}
    return {envelope: hours for envelope, hours in week.items() if hours.any()}


def _may_start(config: Config, full: ReplayStep, growth: float, alpha: float) -> bool:
    """The traffic must be covered, and a guard must find the measured load within alpha."""
    routing = _routing(config)
    by_ecmp = config.schedule.under_ecmp or routing == "detours" or (routing == ECMP and is_guarded(config))
    return (full.ecmp_utilization_full if by_ecmp else full.utilization_full) * growth <= alpha
