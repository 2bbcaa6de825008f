"""From a config to a fitted envelope: which hours count, and where their loads come from."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.config.traffic import read_measured_traffic, traffic_options
from mmcfs_daemon.control.schedule import Schedule
from mmcfs_daemon.envelopes.fitting import Chosen, Fit, always, fit_screened
from mmcfs_daemon.envelopes.history import History
from mmcfs_daemon.envelopes.plausibility import Doubts
from mmcfs_daemon.envelopes.screening import Screening
from mmcfs_daemon.errors import InputError, unknown
from mmcfs_daemon.formats.loads.files import read_loads
from mmcfs_daemon.network.loads import LoadSeries
from mmcfs_daemon.routing.loads import all_awake_loads
from mmcfs_daemon.wording import listed

HISTORY_DAYS = 90


@dataclass(frozen=True)
class LearnedEnvelope:
    """``source`` says in words where the loads came from, and ``step`` is the time that each stands for.

    ``hints`` are of faults that true loads can look like.
    """

    fit: Fit
    source: str
    step: timedelta
    hints: tuple[str, ...]


def hours_of(config: Config, name: str | None) -> Chosen:
    """Exceptions do not count: the days on which one keeps all links awake are the ones to learn from."""
    if name is None:
        return always
    windows = {window.name: window for window in config.schedule.windows}
    if name not in windows:
        cause = unknown("window", name, windows)
        names = f"; it has {listed(list(windows)) or 'none'}"
        raise config.source.error(cause if cause.endswith("?") else cause + names, "schedule")
    alone = Schedule((windows[name],), config.schedule.zone)
    return lambda time: alone.window_at(time) is not None


def learn(
    config: Config,
    hours: Chosen,
    margin: float,
    loads_file: Path | None = None,
    days: int | None = None,
    report: Callable[[str], None] = lambda _: None,
) -> LearnedEnvelope:
    """From ``loads_file``, else from Prometheus, else from the file that the config simulates."""
    if loads_file is None and (keys := config.keys.telemetry):
        now = datetime.now(UTC)
        since = now - timedelta(days=days or HISTORY_DAYS)
        screening = asyncio.run(History(config, keys, report).screened(since, now, hours))
        source = "Prometheus"
    else:
        loads, source = _from_file(config, loads_file, report)
        since = loads.end - timedelta(days=days) if days else loads.times[0]
        report("looking for dirt")
        screening = Screening(config.topology, loads.since(since))
    report("fitting")
    fit = fit_screened(screening, hours, margin, config.schedule.zone, with_edges=True)
    return LearnedEnvelope(fit, source, screening.loads.step, tuple(Doubts(screening).hints()))


def _from_file(config: Config, path: Path | None, report: Callable[[str], None]) -> tuple[LoadSeries, str]:
    keys = config.keys.simulation
    if path := path or (config.source.existing(keys.loads, "simulation", "loads") if keys.loads else None):
        # Beside a traffic file, the traffic_ keys are about that one.
        has_keys = keys.loads or keys.keys_without_a_file()
        zone = (keys.traffic_timezone if has_keys else None) or config.schedule.zone
        options = traffic_options(config) if has_keys else None
        return read_loads(path, config.topology, zone, options, report), str(path)
    if traffic := read_measured_traffic(config):
        return all_awake_loads(
            config.topology, traffic
        ), f"{keys.traffic}, routed by ECMP with all links awake"
    raise InputError(
        "there are no loads to learn from; give --loads FILE, a telemetry section, or simulation.traffic",
        config.source.path,
    )
