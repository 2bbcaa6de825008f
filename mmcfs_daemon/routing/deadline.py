"""A point in time that long computations respect."""

import math
import time


class OutOfTimeError(Exception):
    """The deadline passed before there was an answer."""


class Deadline:
    def __init__(self, seconds: float | None = None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds

    @property
    def limited(self) -> bool:
        return self._end < math.inf

    def remaining(self) -> float:
        return max(self._end - time.monotonic(), 0.0)

    def share(self, fraction: float) -> "Deadline":
        """An earlier deadline, after this fraction of the remaining time."""
        return Deadline(self.remaining() * fraction if self.limited else None)

    def less(self, seconds: float) -> "Deadline":
        return Deadline(self.remaining() - seconds if self.limited else None)

    def check(self) -> None:
        if self.remaining() <= 0:
            raise OutOfTimeError


NEVER = Deadline()
