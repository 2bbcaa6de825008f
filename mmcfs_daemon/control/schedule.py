"""Windows on the wall clock, dated exceptions to them, and what is in force at an instant."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cached_property, lru_cache, reduce

from mmcfs_daemon.network.envelope import Envelope, Following
from mmcfs_daemon.plans.promise import BEST, ECMP, Promise, promise_with

DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
EVERY_DAY = frozenset(range(7))
# Two weeks, since a clock change can swallow one occurrence of a weekly window.
_DAYS_AHEAD = 16
_ANY_WEEK = datetime(2024, 1, 1, tzinfo=UTC)
# No link can sleep if every one may be full.
ANY_TRAFFIC = Envelope(1.0)


@dataclass(frozen=True)
class Window:
    """Opens at ``start`` on each of ``days`` (0 is Monday), and closes at the next ``end``.

    If it pins a plan, ``only`` has that plan's links in their order. If it ``follows`` the load, its own
    envelope is only the least that is promised.
    """

    name: str
    start: time
    end: time
    envelope: Envelope = field(hash=False)
    days: frozenset[int] = EVERY_DAY
    only: tuple[str, ...] | None = field(default=None, hash=False)
    follows: Following | None = None

    @property
    def alpha(self) -> float:
        """Beside an envelope's rates, a share that every direction is promised."""
        return self.envelope.alpha

    def span(self, day: date, zone: tzinfo) -> tuple[datetime, datetime]:
        last_day = day + timedelta(days=self.end <= self.start)
        opens, closes = datetime.combine(day, self.start), datetime.combine(last_day, self.end)
        return instant(opens, zone), instant(closes, zone)


@dataclass(frozen=True)
class Override:
    """A dated exception. It raises the envelope of any open window, by default until no link can sleep."""

    name: str
    start: datetime
    end: datetime
    envelope: Envelope = field(default=ANY_TRAFFIC, hash=False)

    @property
    def keeps_all_awake(self) -> bool:
        return self.envelope == ANY_TRAFFIC


@dataclass(frozen=True)
class Schedule:
    """Each window has its own envelope. The last three fields complete the promises of them all."""

    windows: tuple[Window, ...]
    zone: tzinfo = UTC
    overrides: tuple[Override, ...] = ()
    routing: str = BEST
    survive: bool = False
    router_failures: bool = False

    @property
    def under_ecmp(self) -> bool:
        return self.routing == ECMP

    def promise_of(self, window: Window) -> Promise:
        return replace(promise_with(window.envelope, self), only=window.only, follows=window.follows)

    @cached_property
    def promise_by_name(self) -> dict[str, Promise]:
        """Every window, and whatever else overlaps and exceptions can put in force."""
        dated = {self._overrides_at(edge) for each in self.overrides for edge in (each.start, each.end)}
        dated |= {(each,) for each in self.overrides}
        raised = (
            _in_force(windows, overrides)
            for windows in (*((each,) for each in self.windows), *_open_together(self.windows))
            for overrides in sorted(dated | {()}, key=lambda together: [each.name for each in together])
        )
        return {each.name: self.promise_of(each) for each in (*self.windows, *raised) if each}

    @property
    def promises(self) -> tuple[Promise, ...]:
        return tuple(dict.fromkeys(self.promise_by_name.values()))

    @cached_property
    def planned(self) -> tuple[Promise, ...]:
        """Those that take a search for a plan."""
        return tuple(promise for promise in self.promises if not promise.follows)

    @cached_property
    def spans(self) -> tuple[float, ...]:
        """Of the windows that follow the load."""
        return tuple(sorted({window.follows.span for window in self.windows if window.follows}))

    def window_at(self, now: datetime) -> Window | None:
        """Where windows and exceptions overlap, each direction is promised the most that any gives it."""
        open_now = _open_at(self.windows, self.zone, now)
        return _in_force(open_now, self._overrides_at(now)) if open_now else None

    def promise_at(self, now: datetime) -> Promise | None:
        window = self.window_at(now)
        return self.promise_of(window) if window else None

    def alpha_at(self, now: datetime) -> float:
        window = self.window_at(now)
        return window.alpha if window else 1.0

    def freeze_at(self, now: datetime) -> Override | None:
        """An exception that keeps every link awake."""
        return next((each for each in self._overrides_at(now) if each.keeps_all_awake), None)

    def _overrides_at(self, now: datetime) -> tuple[Override, ...]:
        return tuple(each for each in self.overrides if each.start <= now < each.end)

    def next_change(self, now: datetime) -> datetime | None:
        """The first instant after ``now`` with another window in force, or none."""
        current = self.window_at(now)
        dated = sorted(edge for each in self.overrides for edge in (each.start, each.end) if edge > now)
        # Between two dated edges the weeks repeat, so the first two of them show any change.
        for start, end in zip([now, *dated], [*dated, None], strict=True):
            horizon = start + timedelta(days=_DAYS_AHEAD - 1)
            edges = _edges(self.windows, self.zone, start.astimezone(self.zone).date())
            for edge in (start, *edges[bisect_right(edges, start) :]):
                if edge < min(horizon, end or horizon) and self.window_at(edge) != current:
                    return edge
        return None


@lru_cache(maxsize=256)
def _in_force(windows: tuple[Window, ...], overrides: tuple[Override, ...]) -> Window | None:
    """Named after the one that includes the others, or else after all that add to it, as in night+backup."""
    if any(each.keeps_all_awake for each in overrides):
        return None
    parts: list[Window | Override] = []
    given: tuple[Window | Override, ...] = (*windows, *overrides)
    for new in given:
        if not any(_includes(part, new) for part in parts):
            parts = [*(part for part in parts if not _includes(new, part)), new]
    pinned = [window.only for window in windows if window.only is not None]
    return replace(
        max(windows, key=lambda window: window.alpha),
        name="+".join(part.name for part in parts),
        envelope=reduce(Envelope.raised_to, (part.envelope for part in parts)),
        only=tuple(filter(set(pinned[0]).intersection(*pinned).__contains__, pinned[0])) if pinned else None,
        follows=_widest(*windows),
    )


def _widest(*parts: Window | Override) -> Following | None:
    """The longest span that any follows, with the largest margin."""
    followed = [part.follows for part in parts if isinstance(part, Window) and part.follows]
    return Following(*map(max, zip(*followed, strict=True))) if followed else None


def _includes(one: Window | Override, other: Window | Override) -> bool:
    """Whether it promises as much traffic, and lets no other link sleep."""
    allowed, others = (each.only if isinstance(each, Window) else None for each in (one, other))
    is_as_strict = others is None or (allowed is not None and set(allowed) <= set(others))
    return is_as_strict and _widest(one, other) == _widest(one) and one.envelope.includes(other.envelope)


def _open_at(windows: tuple[Window, ...], zone: tzinfo, now: datetime) -> tuple[Window, ...]:
    spans = _spans(windows, zone, now.astimezone(zone).date(), 0)
    open_now = {window for window, opens, closes in spans if opens <= now < closes}
    return tuple(window for window in windows if window in open_now)


def _open_together(windows: tuple[Window, ...]) -> Iterator[tuple[Window, ...]]:
    """A clock change keeps the edges in their order, so a week without one shows every overlap."""
    week = (edge for edge in _edges(windows, UTC, _ANY_WEEK.date()) if 0 <= (edge - _ANY_WEEK).days < 7)
    return filter(None, dict.fromkeys(_open_at(windows, UTC, edge) for edge in week))


@lru_cache(maxsize=64)
def _spans(
    windows: tuple[Window, ...], zone: tzinfo, today: date, days_ahead: int
) -> list[tuple[Window, datetime, datetime]]:
    # One day more, because a clock that is set back at midnight returns to yesterday's date.
    days = (today + timedelta(days=shift) for shift in range(-1, days_ahead + 2))
    return [(each, *each.span(day, zone)) for day in days for each in windows if day.weekday() in each.days]


@lru_cache(maxsize=16)
def _edges(windows: tuple[Window, ...], zone: tzinfo, today: date) -> list[datetime]:
    return sorted({edge for _, *span in _spans(windows, zone, today, _DAYS_AHEAD) for edge in span})


def instant(wall: datetime, zone: tzinfo) -> datetime:
    """The first moment at which the wall clock shows this time, or has jumped past it."""
    while (found := wall.replace(tzinfo=zone).astimezone(UTC)).astimezone(zone).replace(tzinfo=None) != wall:
        wall += timedelta(minutes=1)
    return found
