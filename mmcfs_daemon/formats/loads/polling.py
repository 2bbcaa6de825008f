"""A poller visits one device after another, so that the rates of one round have times of their own."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from functools import reduce
from itertools import chain, groupby
from statistics import median_low

import numpy as np

from mmcfs_daemon.network.edges import Floats

TimedRow = tuple[datetime, Floats]

_ROUNDS_LOOKED_AT = 4
_MOST_ROWS_LOOKED_AT = 2000
_EPOCH = datetime.fromtimestamp(0, UTC)


def polling_period(rows: Iterator[TimedRow], width: int) -> tuple[timedelta | None, Iterator[TimedRow]]:
    """The time of one round, or None if a row is a round already. Then all the rows again."""
    seen: list[TimedRow] = []
    waits: list[float] = []
    latest = np.full(width, np.nan)
    for time, row in rows:
        seen.append((time, row))
        given = ~np.isnan(row)
        waits += (time.timestamp() - latest[given & ~np.isnan(latest)]).tolist()
        latest[given] = time.timestamp()
        if len(waits) >= _ROUNDS_LOOKED_AT * width or len(seen) == _MOST_ROWS_LOOKED_AT:
            break
    wait, length = median_low(waits or [0.0]), (seen[-1][0] - seen[0][0]).total_seconds() if seen else 0.0
    if wait <= 1.5 * length / max(len(seen) - 1, 1):
        return None, chain(seen, rows)
    seconds = round(wait / 60) * 60 if wait > 55 else max(round(wait), 1)
    return timedelta(seconds=seconds), chain(seen, rows)


def gathered(rows: Iterable[TimedRow], period: timedelta) -> Iterator[TimedRow]:
    """Where a direction has two rates in one period, the higher counts."""
    for number, together in groupby(rows, lambda each: (each[0] - _EPOCH) // period):
        yield _EPOCH + number * period, reduce(np.fmax, (row for _, row in together))
