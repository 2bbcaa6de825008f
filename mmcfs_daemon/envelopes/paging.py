"""A long history in portions that the server will give. Its limits are found by trying."""

import asyncio
import logging
from collections.abc import AsyncIterator
from typing import NamedTuple

from mmcfs_daemon.http_calls import HttpError
from mmcfs_daemon.telemetry.prometheus import Prometheus, Series

logger = logging.getLogger(__name__)

STEP = 300
# A peak between two steps still counts, since the query is tried this often.
_FINE_STEP = 60
# Prometheus refuses more than 11,000.
_MOST_STEPS = 10_000
# A reply takes some 300 bytes of memory for each.
_MOST_POINTS = 400_000
_PAUSES = (1.0, 4.0, 15.0)
_SUCCESSES_BEFORE_GROWING = 8


class Portion(NamedTuple):
    """``ends`` are seconds since 1970. Each sample is about the step that ends at its time."""

    ends: range
    series: list[Series]


class Pager:
    """Gives the highest value of a query in each step. ``expected_series`` sizes the portions.

    With ``instants`` it gives the value at each step's end, so that series can be added up.
    """

    def __init__(
        self, prometheus: Prometheus, query: str, expected_series: int, instants: bool = False
    ) -> None:
        self._prometheus, self._plain = prometheus, query
        # The line ends since the query may close with a comment. The range leaves out the step before.
        self._query = query if instants else f"max_over_time(({query}\n)[{STEP - 1}s:{_FINE_STEP}s])"
        self._series = max(expected_series, 1)
        self._steps = _MOST_STEPS
        self._successes = 0

    async def probe(self, end: int) -> None:
        """One step, so that a wrong address, secret or query fails at once and not after every retry."""
        step = range(end, end + STEP, STEP)
        try:
            await self._ask(step)
        except HttpError as error:
            finely, self._query = self._query, self._plain
            await self._ask(step)
            self._query = finely
            try:
                await self._ask(step)
            except HttpError:
                self._query = self._plain
                logger.warning("only every %d s was looked at, since a subquery failed: %s", STEP, error)

    async def portions(self, ends: range) -> AsyncIterator[Portion]:
        """Raises ``HttpError`` if even one step fails again and again."""
        pauses = iter(_PAUSES)
        while ends:
            asked = ends[: max(min(self._steps, _MOST_POINTS // self._series), 1)]
            try:
                series = await self._ask(asked)
            except HttpError:
                # Servers word their limits on samples, time and size each in their own way.
                self._steps, self._successes = max(len(asked) // 2, 1), 0
                if len(asked) == 1:
                    if (pause := next(pauses, None)) is None:
                        raise
                    await asyncio.sleep(pause)
                continue
            yield Portion(asked, series)
            ends, pauses = ends[len(asked) :], iter(_PAUSES)
            self._successes += 1
            # The failure may have been a passing one.
            if self._successes % _SUCCESSES_BEFORE_GROWING == 0:
                self._steps = min(2 * self._steps, _MOST_STEPS)

    async def _ask(self, ends: range) -> list[Series]:
        series = await self._prometheus.history(self._query, ends[0], ends[-1], ends.step)
        self._series = max(self._series, len(series))
        return series
