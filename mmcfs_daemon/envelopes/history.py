"""The loads of the past by the config's own queries, and the times at which links were absent."""

import math
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime
from itertools import groupby

import numpy as np

from mmcfs_daemon.config.daemon_keys import TelemetrySection
from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.control.peaks import Peaks
from mmcfs_daemon.control.state import LINK_STATES
from mmcfs_daemon.envelopes.fitting import Chosen
from mmcfs_daemon.envelopes.paging import STEP, Pager, Portion
from mmcfs_daemon.envelopes.screening import Absences, Screening
from mmcfs_daemon.formats.traffic.spool import SpooledRows
from mmcfs_daemon.http_calls import HttpError
from mmcfs_daemon.network.edges import Floats, Ints, directions_of
from mmcfs_daemon.network.loads import LoadSeries
from mmcfs_daemon.telemetry.loads import Telemetry
from mmcfs_daemon.telemetry.prometheus import Series

# The config's timeout is meant for the query of one instant.
_LEAST_TIMEOUT = 60.0
_MOST_SAMPLES_OF_A_SPAN = 1440
# More than one, to make up for gaps.
_SPANS_READ = 1.25
# The sum serves where the series of single links are not kept. A dry run only pretends.
_NOT_AWAKE = f"""max by (link) (
    (mmcfs_link_state > 0 != {LINK_STATES.index("unknown")} or mmcfs_link_asleep > 0
     or (mmcfs_links_asleep > 0 unless on (job, instance) mmcfs_link_asleep))
    unless on (job, instance) mmcfs_dry_run == 1)"""

LinksOf = Callable[[Mapping[str, str]], list[str]]


def _start_of(end: float) -> datetime:
    return datetime.fromtimestamp(end - STEP, UTC)


def _spans(since: datetime, until: datetime, chosen: Chosen) -> Iterator[range]:
    """The ends of the chosen steps, and of one more each side, in which an absence would matter too."""
    ends = range(int(since.timestamp()) // STEP * STEP + STEP, int(until.timestamp()) + 1, STEP)
    wanted = {end + shift for end in ends if chosen(_start_of(end)) for shift in (-STEP, 0, STEP)}
    for is_wanted, together in groupby(ends, wanted.__contains__):
        if is_wanted:
            run = list(together)
            yield range(run[0], run[-1] + STEP, STEP)


class History:
    """``report`` is told how far the work is. The loads stay in a temporary file."""

    def __init__(self, config: Config, keys: TelemetrySection, report: Callable[[str], None]) -> None:
        self._config, self._keys, self._report = config, keys, report
        self._telemetry = Telemetry(
            config, keys.model_copy(update={"timeout": max(keys.timeout, _LEAST_TIMEOUT)})
        )
        self._arc_of = {direction: arc for arc, direction in enumerate(directions_of(config.topology))}
        self._other_labels: Mapping[str, str] | None = None

    async def screened(self, since: datetime, until: datetime, chosen: Chosen) -> Screening:
        source, spans = self._config.source, list(_spans(since, until, chosen))
        if not spans:
            raise source.error("the window was not open on those days; give more --days", "schedule")
        try:
            loads = await self._loads(spans)
            # Prometheus may keep much less than was asked for.
            first = int(loads.times[0].timestamp())
            spans = [kept for span in spans if (kept := span[max(first - span[0], 0) // STEP :])]
            absences = [
                await self._absences("the daemon's metrics", _NOT_AWAKE, self._link_in_metrics, spans)
            ]
            if status := self._keys.status_query:
                not_up = f"abs(({status}\n) - 1) > 0"
                absences.append(await self._absences("the status query", not_up, self._links_of_port, spans))
        except HttpError as error:
            raise source.error(f"cannot read the history: {error}", "telemetry") from None
        self._report("looking for dirt")
        return Screening(self._config.topology, loads, absences)

    async def peaks(self, span: float, until: float) -> Peaks:
        """As a daemon that had followed the load up to then would have them. Raises ``HttpError``."""
        groups = self._config.rules.groups
        step = math.ceil(max(self._keys.interval, span / _MOST_SAMPLES_OF_A_SPAN))
        ends = range(int(until), int(until - _SPANS_READ * span), -step)[::-1]
        # Several times as many series make portions so small that the control loop hardly waits for one.
        pager = Pager(self._telemetry.prometheus, self._keys.load_query, 8 * len(self._arc_of), instants=True)
        # One step first, so that a wrong address, secret or query fails at once and not after every retry.
        await self._telemetry.prometheus.history(self._keys.load_query, ends[-1], ends[-1], step)
        peaks = Peaks.of_nothing(span, groups.names)
        async for portion in pager.portions(ends):
            for rates in self._rows(portion):
                # A member that slept may have no series.
                loads = np.where(
                    groups.sum(np.isfinite(rates) * 1.0) > 0, groups.sum(np.nan_to_num(rates)), np.nan
                )
                peaks = peaks.with_sample(loads, groups.most_counted).after(step)
        return peaks

    async def _each_portion(
        self, what: str, query: str, spans: list[range], use: Callable[[Portion], None]
    ) -> None:
        pager = Pager(self._telemetry.prometheus, query, len(self._arc_of))
        await pager.probe(spans[-1][-1])
        done, total = 0, sum(map(len, spans))
        for span in spans:
            async for portion in pager.portions(span):
                use(portion)
                done += len(portion.ends)
                self._report(
                    f"reading {what}: {done / total:.0%}, up to {_start_of(portion.ends[-1]):%Y-%m-%d}"
                )

    async def _loads(self, spans: list[range]) -> LoadSeries:
        times: list[datetime] = []
        rates = SpooledRows(len(self._arc_of))

        def keep(portion: Portion) -> None:
            for end, row in zip(portion.ends, self._rows(portion, with_groups=True), strict=True):
                if not np.isnan(row).all():
                    times.append(_start_of(end))
                    rates.append(row)

        await self._each_portion("the loads", self._keys.load_query, spans, keep)
        if not times:
            cause = f"it gives nothing since {_start_of(spans[0][0]):%Y-%m-%d} in the hours to learn"
            if self._other_labels is not None:
                cause = f"none of its series is of a link; one has the labels {self._other_labels}"
            raise self._config.source.error(f"too little data: {cause}", "telemetry", "load_query")
        return LoadSeries(tuple(times), rates)

    def _rows(self, portion: Portion, with_groups: bool = False) -> Floats:
        """A row for each step, by the rules of ``Telemetry.rates``."""
        directions, shape = self._telemetry.directions, (len(self._arc_of), len(portion.ends))
        highest, found, needed = np.zeros(shape), np.zeros(shape, np.int64), np.ones((shape[0], 1), np.int64)
        measured = directions.among(portion.series, with_groups=with_groups)
        if portion.series and not measured:
            self._other_labels = portion.series[0].labels
        for direction, samples in measured.items():
            arc = self._arc_of[direction]
            for series, size in samples:
                steps, values = _samples(series, portion.ends)
                # NaN stays in a maximum.
                values[~((values >= 0) & np.isfinite(values))] = np.nan
                highest[arc, steps] = np.maximum(highest[arc, steps], values * size)
                found[arc, steps] += 1
                needed[arc] = directions.series_needed(series.labels)
        return np.where(found >= needed, highest, np.nan).T

    async def _absences(self, witness: str, query: str, links_of: LinksOf, spans: list[range]) -> Absences:
        absences = Absences(witness)

        def note(portion: Portion) -> None:
            ends: set[float] = set()
            for series in portion.series:
                for link in links_of(series.labels):
                    ends.update(series.samples)
                    absences.links.update({link: len(series.samples)} if link else {})
            absences.times.update(map(_start_of, ends))

        await self._each_portion(witness, query, spans, note)
        return absences

    def _link_in_metrics(self, labels: Mapping[str, str]) -> list[str]:
        """An empty name stands for any link. One that is not the topology's is another daemon's."""
        link = labels.get("link", "")
        return [link] if not link or link in self._config.rules.links else []

    def _links_of_port(self, labels: Mapping[str, str]) -> list[str]:
        measured = self._telemetry.directions.among([Series(dict(labels), {})], are_loads=False)
        return list({direction.link for direction in measured})


def _samples(series: Series, ends: range) -> tuple[Ints, Floats]:
    """The steps that have a value, and those values."""
    count = len(series.samples)
    steps = np.rint((np.fromiter(series.samples, np.float64, count) - ends[0]) / ends.step).astype(np.int64)
    # A caching proxy may answer for a wider span than was asked for.
    within = (steps >= 0) & (steps < len(ends))
    return steps[within], np.fromiter(series.samples.values(), np.float64, count)[within]
