"""How many of the plans' links could sleep, and of their cards go off, with the devices as they were seen."""

from collections.abc import Iterator
from typing import NamedTuple

from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.service.checks.live import LiveCheck
from mmcfs_daemon.service.checks.plan_warnings import ExpectedPlans


class Prospects(NamedTuple):
    """Each count is of the window that has the most."""

    links: int
    cards: int


def prospects(plans: ExpectedPlans, found: LiveCheck | None = None) -> Prospects:
    """Without ``found``, those of a network in which nothing stands in the way."""
    rules = plans.config.rules
    if found and (found.problems or found.leftovers):
        return Prospects(0, 0)
    barred = frozenset(found.barred if found else ())
    cards = rules.cards_to_switch.keys() - barred
    windows = list(_by_window(plans, barred.intersection(rules.links)))
    return Prospects(
        max((count for count, _ in windows), default=0),
        max((len(cards.intersection(rules.layout.emptied_by(links))) for _, links in windows), default=0),
    )


def _by_window(plans: ExpectedPlans, barred: frozenset[str]) -> Iterator[tuple[int, frozenset[str]]]:
    """How many links sleep, and which they may be. The daemon plans around those that are barred."""
    rules = plans.config.rules
    for promise in rules.schedule.planned:
        if (asleep := plans.asleep(promise)) & barred:
            asleep = plans.asleep(promise, barred)
        yield len(asleep), asleep
    if rules.schedule.spans:
        free = frozenset(rules.members_to_sleep).difference(barred, rules.never_asleep)
        yield sum(min(len(group & free), _spares(group, rules)) for group in rules.groups.with_spares), free


def _spares(group: frozenset[str], rules: Rules) -> int:
    """At no load."""
    return len(group) - max(rules.links[member].min_links or 1 for member in group)
