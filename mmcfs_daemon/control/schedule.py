"""Windows on the wall clock, and the one that is in force at an instant."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo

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
        return _instant(day, self.start, zone), _instant(last_day, self.end, zone)


@dataclass(frozen=True)
class Schedule:
    windows: tuple[Window, ...]
    zone: tzinfo = UTC

    @property
    def alphas(self) -> tuple[float, ...]:
        return tuple(dict.fromkeys(window.alpha for window in self.windows))

    def window_at(self, now: datetime) -> Window | None:
        """Where windows overlap, the higher alpha wins, since it is the stronger promise."""
        open_now = [window for window, opens, closes in self._spans(now, 0) if opens <= now < closes]
        return max(open_now, key=lambda window: window.alpha, default=None)

    def next_change(self, now: datetime) -> datetime | None:
        """The first instant after ``now`` with another window in force, or none."""
        current = self.window_at(now)
        horizon = now + timedelta(days=_DAYS_AHEAD - 1)
        edges = {edge for _, *span in self._spans(now, _DAYS_AHEAD) for edge in span if now < edge < horizon}
        return next((edge for edge in sorted(edges) if self.window_at(edge) != current), None)

    def _spans(self, now: datetime, days_ahead: int) -> Iterator[tuple[Window, datetime, datetime]]:
        today = now.astimezone(self.zone).date()
        # One day more, because a clock that is set back at midnight returns to yesterday's date.
        for day in (today + timedelta(days=shift) for shift in range(-1, days_ahead + 2)):
            for window in self.windows:
                if day.weekday() in window.days:
                    yield window, *window.span(day, self.zone)


def _instant(day: date, clock: time, zone: tzinfo) -> datetime:
    """The first moment at which the wall clock shows this time, or has jumped past it."""
    wall = datetime.combine(day, clock)
    while (instant := wall.replace(tzinfo=zone).astimezone(UTC)).astimezone(zone).replace(
        tzinfo=None
    ) != wall:
        wall += timedelta(minutes=1)
    return instant
