"""What is replayed: traffic matrices, or the loads of each direction with every link awake."""

import logging
import tempfile
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.config.traffic import read_measured_loads, read_measured_traffic
from mmcfs_daemon.control.peaks import Peaks
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.envelopes.plausibility import Doubts
from mmcfs_daemon.envelopes.screening import Screening
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.network.cards import Card
from mmcfs_daemon.network.edges import directions_of
from mmcfs_daemon.network.loads import LoadSeries, SomeRows, worded
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.traffic import TrafficSeries
from mmcfs_daemon.wording import counted, listed
from simulation.traffic.bounds_meter import BoundsMeter
from simulation.traffic.gravity import traffic_for_config
from simulation.traffic.matrix_meter import MatrixMeter
from simulation.traffic.meter import Meter
from simulation.traffic.routings import Network

logger = logging.getLogger(__name__)

History = TrafficSeries | LoadSeries
AnyHistory = TypeVar("AnyHistory", bound=History)


def history_of(config: Config) -> History:
    """Loads are as the file has them, with its gaps and glitches."""
    if keys := config.keys.simulation.keys_without_a_file():
        cause = "it says how to read a file, and neither traffic nor loads names one"
        raise config.source.error(cause, "simulation", keys[0])
    return read_measured_loads(config) or read_measured_traffic(config) or traffic_for_config(config)


def meter_for(
    topology: Topology, history: History, is_exact: bool = False, cards: tuple[Card, ...] = ()
) -> Meter:
    if isinstance(history, LoadSeries):
        return BoundsMeter(topology, is_exact)
    return MatrixMeter(Network(topology, *history.ends_in(topology), cards))


def peaks_of(history: History, rules: Rules) -> dict[float, Peaks]:
    """For each span that is followed, as they stand at the history's end."""
    found, spans = {}, rules.schedule.spans
    groups, meter = rules.groups, meter_for(rules.topology, history)
    for span in spans:
        peaks = Peaks.of_nothing(span, groups.names)
        for rates, (start, end) in zip(history.rates, pairwise((*history.times, history.end)), strict=True):
            loads = groups.sum(meter.all_awake(rates))
            peaks = peaks.with_sample(loads, groups.most_counted).after((end - start).total_seconds())
        found[span] = peaks
    return found


def part_of(history: AnyHistory, part: slice) -> AnyHistory:
    rates = SomeRows(history.rates, range(len(history.times))[part])
    return replace(history, times=history.times[part], rates=rates)


def without_gaps(topology: Topology, history: History) -> History:
    """Where a load is missing or cannot be trusted, the direction's last good one holds, with a notice."""
    if not isinstance(history, LoadSeries):
        return history
    screening, directions = Screening(topology, history), directions_of(topology)
    doubts = Doubts(screening)
    for doubt in filter(None, (doubts.refusal, *doubts.said)):
        logger.warning("%s", doubt)
    with tempfile.TemporaryFile() as file:
        rates = np.memmap(file, np.float64, "w+", shape=(len(history.times), len(directions)))
    last, first, patched = np.full(len(directions), np.nan), np.full(len(directions), np.nan), 0
    for index, row in enumerate(history.rates):
        good = screening.cleaned(row) if screening.all_awake[index] else np.full(len(row), np.nan)
        patched += bool(np.isnan(good).any())
        rates[index] = last = np.where(np.isnan(good), last, good)
        first = np.where(np.isnan(first), good, first)
    if unseen := [worded(directions[arc]) for arc in np.flatnonzero(np.isnan(first))]:
        cause = f"the loads have no usable rate for {listed(unseen, 3)}, at a time with every link awake"
        raise InputError(f"{cause}; a replay needs every direction")
    for row in rates:
        if not (before_the_first := np.isnan(row)).any():
            break
        row[before_the_first] = first[before_the_first]
    if patched:
        logger.warning(
            "%d of %s of loads had a gap, a glitch, or a link asleep or down; the last good rates stand in",
            *(patched, counted(len(history.times), "sample")),
        )
    return replace(history, rates=np.asarray(rates))
