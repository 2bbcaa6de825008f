"""Fitting an envelope to loads: each direction's peak with all links awake, and a margin."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import compress

import numpy as np

from mmcfs_daemon.envelopes.plausibility import Doubts, near_zero
from mmcfs_daemon.envelopes.screening import Screening
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.network.edges import Floats, Mask, directions_of
from mmcfs_daemon.network.envelope import LOADED, MARGIN, OFTEN, Envelope, checked_margin, with_margin
from mmcfs_daemon.network.hops import Hops
from mmcfs_daemon.network.loads import LoadSeries, worded
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import format_rate
from mmcfs_daemon.wording import counted, listed

Chosen = Callable[[datetime], bool]

LEAST_DAYS = 2
_FINEST_STEP = timedelta(minutes=5)


class TooLittleDataError(InputError):
    """The loads do not show what every direction carries in every hour that the envelope is for."""


@dataclass(frozen=True)
class Fit:
    """Of the ``offered`` times, ``used`` had all links awake, and those ran from ``since`` to ``until``.

    ``until`` is the end of the last whole day, so that a short waking does not make old loads look new.
    ``dirt`` has a sentence for each kind that was met. ``wrong_weights`` is one more, or empty.
    """

    envelope: Envelope
    offered: int
    used: int
    since: datetime
    until: datetime
    dirt: tuple[str, ...]
    wrong_weights: str

    @property
    def caveats(self) -> tuple[str, ...]:
        return (self.wrong_weights, *self.dirt) if self.wrong_weights else self.dirt


def always(_: datetime) -> bool:
    return True


def fit_envelope(
    topology: Topology, loads: LoadSeries, chosen: Chosen = always, margin: float = MARGIN, zone: tzinfo = UTC
) -> Fit:
    """From the ``chosen`` times. Hours of the day are those of ``zone``."""
    return fit_screened(Screening(topology, loads), chosen, margin, zone)


def fit_screened(
    screening: Screening,
    chosen: Chosen = always,
    margin: float = MARGIN,
    zone: tzinfo = UTC,
    with_edges: bool = False,
) -> Fit:
    """``with_edges``, a counted row's time may be either end of its step, since exports differ in that."""
    checked_margin(margin)
    loads, capacity = screening.loads, screening.arcs.capacity
    doubts = Doubts(screening)
    if doubts.refusal:
        raise TooLittleDataError(doubts.refusal)
    offered = np.array([chosen(time) for time in loads.times], np.bool_)
    if not offered.any():
        raise TooLittleDataError("too little data: none of the loads is from the hours to learn")
    tally = _Tally(screening, zone)
    for index in np.flatnonzero(offered & screening.all_awake).tolist():
        tally.add(loads.times[index], loads.rates[index])
    dirt = (*_left_out(screening, offered), *tally.dirt())
    if lack := tally.lack(_days_by_hour(loads, chosen, zone)):
        # A cached counter's zeros pass for a link that slept.
        is_cached = doubts.cached and not screening.all_awake.all()
        raise TooLittleDataError(
            doubts.cached if is_cached else "; ".join((f"too little data: {lack}", *dirt))
        )
    if not loads.counted and (cause := near_zero(tally.peak, capacity)):
        raise TooLittleDataError(cause)
    for index in _at_the_edges(screening, chosen, offered) if with_edges and loads.counted else ():
        tally.peak = np.fmax(tally.peak, screening.cleaned(loads.rates[index]))
    # Under ECMP the lightest of parallel links would stand for all, though hashing is never quite even.
    peak = np.maximum(tally.peak, Hops.of(screening.topology).evened(tally.peak))
    rates = with_margin(peak, capacity, margin)
    # The true peaks of these are among what was left out, or were never seen.
    rates = np.where(tally.often(tally.glitches) | doubts.unknown, capacity, rates)
    if doubts.unknown.any():
        dirt = (
            f"gave {doubts.named(doubts.unknown)} the whole capacity, which is safe whatever the load",
            *dirt,
        )
    envelope = Envelope.of(dict(zip(tally.directions, rates.tolist(), strict=True)))
    used, until = tally.times, min(tally.times[-1], min(tally.latest_by_hour.values()) + timedelta(days=1))
    return Fit(
        envelope, int(offered.sum()), len(used), used[0], until, (*doubts.said, *dirt), tally.wrong_weights()
    )


def _at_the_edges(screening: Screening, chosen: Chosen, offered: Mask) -> Iterator[int]:
    """The other rows whose step may reach into the chosen hours."""
    loads, instant = screening.loads, timedelta(seconds=1)
    for index in np.flatnonzero(~offered & screening.all_awake).tolist():
        if any(chosen(loads.times[index] + shift) for shift in (-loads.step, -instant, loads.step - instant)):
            yield index


def _days_by_hour(loads: LoadSeries, chosen: Chosen, zone: tzinfo) -> Counter[int]:
    """On how many days each hour would be seen if the loads had no gap, and were long enough."""
    usual = loads.step or _FINEST_STEP
    step, start = usual * math.ceil(_FINEST_STEP / usual), loads.times[0]
    length = max(loads.end - start, timedelta(days=LEAST_DAYS))
    times = (start + step * count for count in range(math.ceil(length / step)))
    walls = (time.astimezone(zone) for time in times if chosen(time))
    return Counter(hour for _, hour in {(wall.date(), wall.hour) for wall in walls})


def _left_out(screening: Screening, offered: Mask) -> Iterator[str]:
    if lost := int((offered & ~screening.all_awake).sum()):
        times = set(compress(screening.loads.times, offered))
        seen = [each for each in screening.absences if each.times]
        by = ", ".join(f"{len(each.times & times):,} by {each.witness}" for each in seen)
        links = [link for link, _ in sum((each.links for each in seen), Counter[str]()).most_common()]
        yield (
            f"left out {lost:,} of {counted(len(times), 'time')} at which a link slept or was down "
            f"({by}, and those next to them)" + (f", most often {listed(links, 3)}" if links else "")
        )
    if idle := screening.never_loaded:
        yield (
            f"{listed(idle, 3)} never carried anything, which was taken as true; "
            "if that was sleep or a fault, learn from days with all links awake"
        )


class _Tally:
    """What is kept of the rows, which come in order of time. Its arrays have an entry for each arc."""

    def __init__(self, screening: Screening, zone: tzinfo) -> None:
        self._screening, self._zone = screening, zone
        self.directions = directions_of(screening.topology)
        self.times: list[datetime] = []
        self.latest_by_hour: dict[int, datetime] = {}
        self.peak, self.glitches, self._gaps, self._full, self._strayed = np.zeros((5, len(self.directions)))
        self._days_seen, self._last_day_seen = np.zeros((2, 24, len(self.directions)), np.int64)
        self._worst_glitch = (0.0, "")

    def add(self, time: datetime, row: Floats) -> None:
        screening, wall = self._screening, time.astimezone(self._zone)
        clean, capacity = screening.cleaned(row), screening.arcs.capacity
        known = ~np.isnan(clean)
        self.times.append(time)
        self.latest_by_hour[wall.hour] = time
        self.peak = np.fmax(self.peak, clean)
        self._days_seen[wall.hour] += known & (self._last_day_seen[wall.hour] != wall.toordinal())
        self._last_day_seen[wall.hour, known] = wall.toordinal()
        self._gaps += np.isnan(row)
        self._full += clean > capacity
        self._strayed += screening.off_path & (clean > LOADED * capacity) & ~self._may_be_of_reverse(clean)
        if (glitches := ~known & ~np.isnan(row)).any():
            self.glitches += glitches
            shares = np.where(glitches, row / capacity, 0.0)
            arc = int(shares.argmax())
            text = f"{format_rate(row[arc])} on {worded(self.directions[arc])} at {wall:%Y-%m-%d %H:%M %Z}"
            self._worst_glitch = max(self._worst_glitch, (float(shares[arc]), text))

    def _may_be_of_reverse(self, row: Floats) -> Mask:
        """Where series do not tell a link's directions apart, both get the higher rate."""
        if self._screening.topology.directed:
            return np.zeros(len(row), np.bool_)
        half = len(row) // 2
        same: Mask = (row == np.roll(row, half)) & ~np.roll(self._screening.off_path, half)
        return same

    def often(self, counts: Floats) -> Mask:
        return counts > max(OFTEN * len(self.times), 2)

    def _named(self, counts: Floats | Mask) -> str:
        """Those with the highest counts."""
        order = np.argsort(-counts.astype(np.float64), kind="stable")
        return listed([worded(self.directions[arc]) for arc in order if counts[arc]], 3)

    def lack(self, possible_days: Counter[int]) -> str:
        if not self.times:
            return "at no time were all links awake"
        needed = np.minimum([possible_days[hour] for hour in range(24)], LEAST_DAYS)
        if (never := self._days_seen.sum(axis=0) == 0).any():
            return f"there is no usable rate for {self._named(never)}"
        if not (short := self._days_seen < needed[:, None]).any():
            return ""
        hour = int(short.sum(axis=1).argmax())
        which = "the network" if short[hour].all() else self._named(short[hour])
        days = counted(int(self._days_seen[hour, short[hour]].max()), "day")
        return (
            f"from {hour:02}:00 to {hour + 1:02}:00, {which} was seen with all links awake on {days}, "
            f"and every hour needs {needed[hour]}"
        )

    def dirt(self) -> Iterator[str]:
        if glitches := int(self.glitches.sum()):
            kind = "a glitch:" if glitches == 1 else "glitches, such as"
            yield f"left out {counted(glitches, 'rate')} above the capacity as {kind} {self._worst_glitch[1]}"
        if (suspect := self.often(self.glitches)).any():
            yield (
                f"{self._named(suspect)} is often above its capacity, so its envelope is all of that; "
                "check the capacity, and that the loads are in bit/s and no raw counters"
            )
        if full := int(self._full.sum()):
            how = "just above" if self._screening.loads.counted else "above"
            rates = counted(full, "rate")
            yield f"took {rates} {how} the capacity for a full link, in {self._named(self._full)}"
        if gaps := int(self._gaps.sum()):
            share = gaps / (len(self.times) * len(self.directions))
            most = self._named(self._gaps)
            yield f"skipped {counted(gaps, 'gap')} ({share:.1%} of the rates), in {most}"

    def wrong_weights(self) -> str:
        if not (strayed := self.often(self._strayed)).any():
            return ""
        return (
            f"there is load on {self._named(strayed)}, which no shortest path uses, so the topology's "
            "weights are not the routers', or tunnels steer traffic; no proof under ECMP holds meanwhile"
        )
