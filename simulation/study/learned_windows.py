"""Windows with learned envelopes, for plain, redundant and failure-proof plans, and the files of those."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time
from pathlib import Path

import numpy as np

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.control.schedule import Window
from mmcfs_daemon.envelopes.fitting import Fit, TooLittleDataError, fit_screened
from mmcfs_daemon.envelopes.screening import Screening
from mmcfs_daemon.errors import InputError, reason_of
from mmcfs_daemon.formats.envelopes import write_envelope
from mmcfs_daemon.network.edges import Floats, Mask
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.network.loads import LoadSeries
from mmcfs_daemon.planning.planner import checked_problem
from mmcfs_daemon.plans.promise import BEST, ECMP, promise_with
from mmcfs_daemon.plans.settings import SettingError
from mmcfs_daemon.routing.loads import all_awake_loads
from simulation.study.trial import Suggestion, Trial, over_the_week, watts_of, with_windows
from simulation.study.windows import HOURS, best_windows
from simulation.world.processes import is_guarded

PLAIN, REDUNDANT, FAILURE_PROOF = KINDS = ("plain", "redundant", "failure-proof")
# Each costs a search for a plan, so there are few.
_QUIET_HOURS = (12, 6)
_WEEKEND = np.arange(HOURS) // 24 >= 5

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Comparison:
    """A suggestion for each kind of plan. The ``asked`` one has the config's own wishes."""

    by_kind: Mapping[str, Suggestion]
    asked: str
    fits: Mapping[Envelope, Fit]

    @property
    def proposed(self) -> Suggestion:
        return self.by_kind[self.asked]

    @property
    def caveats(self) -> tuple[str, ...]:
        """The first fit is of every hour, so it met all that the others did."""
        return next(iter(self.fits.values())).caveats


def suggest_envelopes(
    trial: Trial, margin: float, most_windows: int, kinds: Sequence[str] = KINDS
) -> Comparison:
    config, fits, allowed = trial.config, dict[Envelope, Fit](), dict[Envelope, Mask]()
    for fit, hours in _fits(trial, margin):
        fits.setdefault(fit.envelope, fit)
        allowed[fit.envelope] = hours | allowed.get(fit.envelope, False)
    asked = FAILURE_PROOF if config.schedule.survive else REDUNDANT if config.settings.redundant else PLAIN
    by_kind = {}
    for kind in kinds:
        wished = _with_wishes(config, kind)
        try:
            checked_problem(config.topology, promise_with(next(iter(fits)), wished.schedule), wished.settings)
        except SettingError as error:
            if error.key != "max_paths" or kind == asked:
                raise
            logger.warning("left %s plans out of the comparison: %s", kind, error.cause)
            continue
        watts = {each: _watts_when_nested(trial, wished, next(iter(fits)), each) for each in fits}
        # Of loads, a plan without a proof under ECMP shows only what its detours carry.
        without_ecmp = "detours" if isinstance(trial.fitted, LoadSeries) else config.keys.simulation.routing
        routing = ECMP if wished.schedule.under_ecmp else without_ecmp
        by_kind[kind] = trial.judge(
            with_windows(wished, best_windows(allowed, watts, most_windows)), margin, routing
        )
    return Comparison(by_kind, asked, fits)


def _fits(trial: Trial, margin: float) -> Iterator[tuple[Fit, Mask]]:
    """For all hours that were seen, and then for quieter parts of them. Hours count from Monday 00:00."""
    topology, zone, history = trial.config.topology, trial.config.schedule.zone, trial.fitted
    trial.report("screening the loads")
    screening = Screening(
        topology, history if isinstance(history, LoadSeries) else all_awake_loads(topology, history)
    )
    seen, peaks = np.zeros((2, 24), np.bool_), np.zeros((24, len(screening.arcs)))
    for row, hours, is_usable in zip(screening.loads.rates, trial.hours(), screening.all_awake, strict=True):
        if is_usable:
            seen[hours] = True
            peaks[hours[1]] = np.fmax(peaks[hours[1]], screening.cleaned(row) / screening.arcs.capacity)

    def fit_to(hours: Mask) -> tuple[Fit, Mask]:
        def chosen(moment: datetime) -> bool:
            wall = moment.astimezone(zone)
            return bool(hours[24 * wall.weekday() + wall.hour])

        trial.report("learning envelopes")
        return fit_screened(screening, chosen, margin, zone, with_edges=True), hours

    known = over_the_week(seen, seen)
    yield fit_to(known if known.any() else ~known)
    parts = [np.tile(_quietest(peaks, seen[0] | seen[1], length), 7) for length in _QUIET_HOURS]
    for part in parts + [_WEEKEND] * trial.seen_both:
        try:
            yield fit_to(known & part)
        except TooLittleDataError:
            continue  # The envelope of all hours serves these too.


def _quietest(peaks: Floats, seen: Mask, length: int) -> Mask:
    """The hours of the day, in one stretch, whose envelope would be the smallest."""
    stretches = [(start + np.arange(length)) % 24 for start in range(24)]
    hours = min(stretches, key=lambda hours: (-seen[hours].sum(), peaks[hours].max(axis=0).sum()))
    return np.isin(np.arange(24), hours)


def _with_wishes(config: Config, kind: str) -> Config:
    """Proved for the routing that is simulated, and so that covered loads do not trip the guard."""
    settings, survive = config.settings, kind == FAILURE_PROOF
    under_ecmp = survive or config.schedule.under_ecmp or config.keys.simulation.routing == ECMP
    limit = config.rules.guard.limit if is_guarded(config) else 1.0
    settings = replace(
        settings,
        method="auto",
        solver=None,
        redundant=settings.redundant if survive else kind == REDUNDANT,
        max_utilization=min(settings.max_utilization, limit),
    )
    routers = config.schedule.router_failures and kind != PLAIN
    schedule = replace(
        config.schedule, routing=ECMP if under_ecmp else BEST, survive=survive, router_failures=routers
    )
    return replace(config, rules=replace(config.rules, schedule=schedule, settings=settings))


def _watts_when_nested(trial: Trial, config: Config, widest: Envelope, envelope: Envelope) -> float:
    """Planned as the daemon would beside a window of the widest envelope: starting from that one's links."""
    windows = (Window(name, time(), time(), each) for name, each in (("widest", widest), ("this", envelope)))
    config = with_windows(config, windows)
    return watts_of(config, trial.plans.plan(config, config.schedule.promise_of(config.schedule.windows[1])))


def prepare_folder(folder: Path, config: Config) -> None:
    """Before the work. A running daemon would take up a rewritten envelope, with its old hours."""
    if used := next((file for file in config.data_files if file.resolve().parent == folder.resolve()), None):
        raise InputError(f"the config uses {used.name} in this folder; give the envelopes a new one", folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use this folder: {reason_of(error)}", folder) from None


def write_envelopes(folder: Path, found: Comparison) -> dict[str, str]:
    """A file for each window. Returns their paths by its name, as the config must give them."""
    paths, config = {}, found.proposed.config
    for window in config.schedule.windows:
        file = folder / f"{window.name}.csv"
        write_envelope(file, window.envelope, config.topology, found.fits[window.envelope].until)
        paths[window.name] = Path(
            os.path.relpath(file.resolve(), config.source.path.parent.resolve())
        ).as_posix()
    return paths
