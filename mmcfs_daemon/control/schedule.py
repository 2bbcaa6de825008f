"""Windows on the wall clock, dated exceptions to them, and what is in force at an instant."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache

DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
EVERY_DAY = frozenset(range(7))
# Two weeks, since a clock change can swallow one occurrence of a weekly window.
_DAYS_AHEAD = 16


@dataclass(frozen=True)
class Window:
    """Opens at ``start`` on each of ``days`` (0 is Monday), and closes at the next ``end``."""

    name: str
    start: time
    end: time
    alpha: float
    days: frozenset[int] = EVERY_DAY

    def span(self, day: date, zone: tzinfo) -> tuple[datetime, datetime]:
        last_day = day + timedelta(days=self.end <= self.start)
        opens, closes = datetime.combine(day, self.start), datetime.combine(last_day, self.end)
        return instant(opens, zone), instant(closes, zone)


@dataclass(frozen=True)
class Override:
    """A dated exception. It raises the alpha of any open window, and at 1 it keeps every link awake."""

    name: str
    start: datetime
    end: datetime
    alpha: float = 1.0


@dataclass(frozen=True)
class Schedule:
    windows: tuple[Window, ...]
    zone: tzinfo = UTC
    overrides: tuple[Override, ...] = ()

    @property
    def alpha_by_name(self) -> dict[str, float]:
        """Every window, and every exception that can put an alpha of its own in force."""
        alphas = {window.name: window.alpha for window in self.windows}
        lowest = min(alphas.values(), default=1)
        return alphas | {each.name: each.alpha for each in self.overrides if lowest < each.alpha < 1}

    @property
    def alphas(self) -> tuple[float, ...]:
        return tuple(dict.fromkeys(self.alpha_by_name.values()))

    def window_at(self, now: datetime) -> Window | None:
        """Where windows and exceptions overlap, the higher alpha wins, since it is the stronger promise."""
        spans = _spans(self.windows, self.zone, now.astimezone(self.zone).date(), 0)
        open_now = [window for window, opens, closes in spans if opens <= now < closes]
        window = max(open_now, key=lambda window: window.alpha, default=None)
        override = self.override_at(now)
        if window is None or override is None or override.alpha <= window.alpha:
            return window
        return replace(window, name=override.name, alpha=override.alpha) if override.alpha < 1 else None

    def alpha_at(self, now: datetime) -> float:
        window = self.window_at(now)
        return window.alpha if window else 1.0

    def override_at(self, now: datetime) -> Override | None:
        current = [each for each in self.overrides if each.start <= now < each.end]
        return max(current, key=lambda each: each.alpha, default=None)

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
