"""The moment of a cycle."""

import math
from collections.abc import Mapping
from datetime import datetime

# Absorbs the rounding between a float of seconds and a datetime.
TOLERANCE = 1e-4


class Now:
    """``wall`` decides which window is open. Every wait counts monotonic ``ticks``, in seconds.

    It remembers the earliest future moment that it was asked about: nothing changes by itself before then.
    """

    def __init__(self, wall: datetime, ticks: float) -> None:
        self.wall, self.ticks = wall, ticks
        self.alarm = math.inf

    def passed(self, ticks: float) -> bool:
        if ticks <= self.ticks + TOLERANCE:
            return True
        self.alarm = min(self.alarm, ticks)
        return False

    def still_ahead(self, times: Mapping[str, float]) -> dict[str, float]:
        return {name: ticks for name, ticks in times.items() if not self.passed(ticks)}

    def within(self, seconds: float, before: datetime) -> bool:
        return self.passed(self.ticks + (before - self.wall).total_seconds() - seconds)
