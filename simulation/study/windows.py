"""The few windows that save most, given what each hour of the week allows."""

from collections.abc import Iterator, Mapping
from datetime import time

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csc_array

from mmcfs_daemon.control.schedule import EVERY_DAY, Window
from mmcfs_daemon.errors import SolverError
from mmcfs_daemon.network.edges import Ints, Mask
from mmcfs_daemon.network.envelope import Envelope

HOURS = 7 * 24
# The days on which a window may open. The last two are for windows that start on the evening before.
DAY_SETS = {
    "daily": EVERY_DAY,
    "weekday": frozenset(range(5)),
    "weekend": frozenset({5, 6}),
    "weeknight": frozenset({6, 0, 1, 2, 3}),
    "weekend-night": frozenset({4, 5}),
}
# One more window must save this share of the best single one.
_WORTH_A_WINDOW = 0.01


def best_windows(
    allowed: Mapping[Envelope, Mask], watts: Mapping[Envelope, float], most: int
) -> list[Window]:
    """``allowed`` has, for each envelope, the hours from Monday 00:00 in which it is safe.

    Of two that save the same, the earlier is taken. Windows do not overlap, so the choice is a set
    packing, which is solved exactly.
    """
    candidates = list(_candidates(allowed, watts))
    if not candidates:
        return []
    value = np.array([watts[window.envelope] * len(hours) for window, hours in candidates])
    rows = np.concatenate([np.r_[hours, HOURS] for _, hours in candidates])
    starts = np.cumsum([0, *(len(hours) + 1 for _, hours in candidates)])
    uses = csc_array((np.ones(len(rows)), rows, starts), shape=(HOURS + 1, len(candidates)))
    result = milp(
        _WORTH_A_WINDOW - value / value.max(),
        constraints=LinearConstraint(uses, ub=np.r_[np.ones(HOURS), most]),
        integrality=np.ones(len(value), np.int64),
        bounds=Bounds(0, 1),
    )
    if result.x is None:
        raise SolverError(result.message)
    chosen = (candidates[index][0] for index in np.flatnonzero(result.x > 0.5))
    return sorted(chosen, key=lambda window: window.name)


def _candidates(
    allowed: Mapping[Envelope, Mask], watts: Mapping[Envelope, float]
) -> Iterator[tuple[Window, Ints]]:
    by_saving = sorted((each for each in allowed if watts[each] > 0), key=lambda each: -round(watts[each], 9))
    # Hashing an envelope takes long, so it is looked up once.
    levels = [(envelope, allowed[envelope]) for envelope in by_saving]
    # Moving an edge changes the saving evenly, so some best choice has edges only where what is safe changes.
    changes = (np.flatnonzero(safe != np.roll(safe, 1)) % 24 for _, safe in levels)
    edges = sorted({0}.union(*(each.tolist() for each in changes)))
    for name, days in DAY_SETS.items():
        for start in edges:
            lengths = sorted((end - start) % 24 or 24 for end in edges)
            for length in lengths if start == 0 or days != EVERY_DAY else lengths[:-1]:
                hours = np.add.outer(24 * np.array(sorted(days)), start + np.arange(length)).ravel() % HOURS
                envelope = next((envelope for envelope, safe in levels if safe[hours].all()), None)
                if envelope is None:
                    break
                yield (
                    Window(f"{name}-{start:02}", time(start), time((start + length) % 24), envelope, days),
                    hours,
                )
