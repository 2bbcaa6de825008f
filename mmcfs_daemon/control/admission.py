"""Whether the load that is measured now lets a plan's first links sleep."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from mmcfs_daemon.control.observations import Load, ReadyPlan
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.network.envelope import Direction, Envelope
from mmcfs_daemon.plans.promise import Promise

# A load that is exactly at its limit must not look above it by a rounding error.
_ROUNDING = 1 + 1e-9


class Excess(NamedTuple):
    """Both figures are shares of a direction's capacity."""

    link: str
    share: float
    limit: float

    def __str__(self) -> str:
        """With enough digits to tell the share from the limit."""
        return f"{self.share:.{0 if round(100 * self.share) > 100 * self.limit + 1e-9 else 2}%}"

    @property
    def percent(self) -> str:
        return f"{100 * self.limit:.4g}%"


def objection(
    promise: Promise, plan: ReadyPlan, asleep: frozenset[str], load: Load, rules: Rules
) -> str | None:
    """``asleep`` are the plan's links that sleep already, for an earlier window or from before a pause."""
    bounds = plan.bounds
    # The paper's promise says nothing of shortest paths, so only alpha guards routers that follow them.
    if bounds is None or promise.is_the_papers:
        return _outside_the_envelope(promise.envelope, load, rules)
    capacity = dict(zip(bounds.directions, bounds.capacity.tolist(), strict=True))
    measured = np.array([load.share(*each) for each in capacity.items()]) * bounds.capacity
    if asleep:
        # These are not all-awake loads, so the proof cannot be applied to them. They can only refute it.
        most = bounds.after(bounds.envelope, asleep)
        allowed = np.maximum(bounds.envelope, bounds.limit if most is None else most)
        worst = _worst(_excesses(capacity, measured.tolist(), allowed.tolist()))
        return (
            worst and f"{worst.link} is at {worst}, and promised traffic takes it to {worst.percent} at most"
        )
    # The bounds are of the intact network. After a failure, only traffic within the envelope is covered.
    if promise.survive and (outside := _outside_the_envelope(promise.envelope, load, rules)):
        return outside
    worst = _worst(_excesses(capacity, bounds.on_the_way(measured).tolist(), bounds.limit.tolist()))
    return worst and f"sleeping could take {worst.link} to {worst}, above its limit of {worst.percent}"


def above(limit: Callable[[Direction, float], float], load: Load, rules: Rules) -> Excess | None:
    """The direction that is furthest above its limit, which is a share of the capacity that it is given."""
    return _worst(
        Excess(direction.link, load.share(direction, capacity), limit(direction, capacity))
        for direction, capacity in rules.capacities.items()
    )


def _outside_the_envelope(envelope: Envelope, load: Load, rules: Rules) -> str | None:
    if (worst := above(envelope.share, load, rules)) is None:
        return None
    limit = f"alpha {alpha:g}" if (alpha := envelope.single_alpha) else f"its envelope of {worst.percent}"
    return f"{worst.link} is at {worst}, above {limit}"


def _excesses(
    capacity: Mapping[Direction, float], rates: list[float], limits: list[float]
) -> Iterator[Excess]:
    for (direction, most), rate, limit in zip(capacity.items(), rates, limits, strict=True):
        yield Excess(direction.link, rate / most, limit / most)


def _worst(excesses: Iterator[Excess]) -> Excess | None:
    over = (each for each in excesses if each.share > each.limit * _ROUNDING)
    return max(over, key=lambda each: each.share - each.limit, default=None)
