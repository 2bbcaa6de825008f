"""What to ask the planner for each plan, so that a schedule's plans nest and few links switch."""

from dataclasses import replace

from mmcfs_daemon.control.observations import PlanKey
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.plans.settings import Settings


def forerunner(key: PlanKey, rules: Rules) -> PlanKey | None:
    """The plan whose order this one should begin with, since under ECMP only a shared beginning stays asleep.

    A window follows the next stronger one. An overlap or an exception follows a window that it raises, so
    adding an exception changes no window's plan.
    """
    schedule = rules.schedule
    if not key.promise.under_ecmp:
        return None
    if key.kept_awake:
        return PlanKey(key.promise, key.down)
    own = dict.fromkeys(map(schedule.promise_of, schedule.windows))
    strongest_first = sorted(own, key=lambda promise: -_promised_rate(promise, rules))
    if key.promise in own:
        candidates = strongest_first[: strongest_first.index(key.promise)][::-1]
    else:
        candidates = [each for each in strongest_first if key.promise.envelope.includes(each.envelope)]
    return PlanKey(candidates[0], key.down) if candidates else None


def _promised_rate(promise: Promise, rules: Rules) -> float:
    return sum(
        promise.envelope.share(direction, capacity) * capacity
        for direction, capacity in rules.capacities.items()
    )


def request_for(
    key: PlanKey, topology: Topology, settings: Settings, begin_with: tuple[str, ...] = ()
) -> Request:
    """``begin_with`` is the order of the key's forerunner."""
    if more := key.kept_awake.difference(settings.keep_awake):
        settings = replace(settings, keep_awake=(*settings.keep_awake, *sorted(more)))
    if begin_with:
        settings = replace(settings, previous=begin_with)
    return Request(topology, key.promise, settings).without(key.down)
