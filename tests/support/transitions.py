"""Holds each cycle of the real controller to the account in ``control/__init__.py``."""

import re

from mmcfs_daemon import control
from mmcfs_daemon.control.controller import decide
from mmcfs_daemon.control.now import TOLERANCE
from mmcfs_daemon.control.state import Phase, Step

_PLACE = "(awake|chosen|drain|shut|enable|restore)"
TABLE = set(re.findall(rf"(?m)^{_PLACE} +{_PLACE} +\S", control.__doc__))


def place(sleeper):
    return "awake" if sleeper is None else str(sleeper.step or "chosen")


def checked_decide(rules, state, wall, ticks, observed, seen):
    """Adds the transitions that it has checked to ``seen``."""
    decision = decide(rules, state, wall, ticks, observed)
    after = decision.state
    for link in state.sleepers.keys() | after.sleepers.keys():
        old, new = state.sleepers.get(link), after.sleepers.get(link)
        # One cycle can wake a link and choose it again.
        again = old and old.step and place(new) == "chosen"
        for move in [(place(old), "awake"), ("awake", "chosen")] if again else [(place(old), place(new))]:
            if move[0] != move[1]:
                assert move in TABLE, f"{link} went from {move[0]} to {move[1]}"
                assert _may(move, link, old, after, rules, ticks, observed), f"{link} may not go {move} yet"
                seen.add(move)
    if decision.trips and (rules.guard.wake or ("needed" if rules.schedule.spans else "all")) == "all":
        assert not after.in_phase(Phase.DRAINING, Phase.ASLEEP), "invariant 1"
        waiting = {link for link, each in after.sleepers.items() if each.queued and each.step is Step.ENABLE}
        assert waiting <= after.dark, "invariant 1"
        assert all(card.phase is Phase.WAKING for card in after.cards.values()), "invariant 1"
    for step, cards in decision.card_commands:
        for card in cards if step is Step.SHUT else ():
            assert observed.stored >= card.generation, "invariant 2"
            assert rules.layout.links_on[card.card.id] <= after.in_phase(Phase.ASLEEP), "invariant 11"
    for step, sleepers in decision.commands:
        for sleeper in sleepers:
            if step in (Step.DRAIN, Step.SHUT):
                assert observed.stored >= sleeper.generation, "invariant 2"
                assert sleeper.link.id not in after.kept_awake, "invariant 8"
            assert not sleeper.queued, "invariant 9"
            assert sleeper.link.id not in after.dark, "invariant 11"
            assert step is not Step.ENABLE or sleeper.shut_by_us, "invariant 6"
    return decision


def _may(move, link, old, after, rules, ticks, observed):
    """The table's "when", as far as it does not depend on the goal."""
    if move == ("awake", "chosen"):
        others = (each for each in after.sleepers.values() if each.step and not each.overdue)
        return all(each.phase is Phase.ASLEEP for each in others)  # Invariant 5.
    if move in (("drain", "awake"), ("shut", "restore")):
        return not old.tries
    if move == ("shut", "enable"):
        return old.tries > 0
    if move in (("chosen", "awake"), ("drain", "restore")) or (old.overdue and link in observed.forgotten):
        return True
    reading, _, cycle = observed.readings[link]
    if cycle < old.cycle:  # Invariant 3.
        return False
    as_found = not any(reading.drained) and not (reading.up and reading.not_forwarding)
    if move == ("shut", "awake") or (move == ("enable", "awake") and old.unverified):
        return bool(rules.lease) and not any(reading.drained)
    enabled = reading.up or any(reading.shut)
    quiet_since = ticks if old.quiet_since is None else old.quiet_since
    quiet = not reading.used_by and ticks - quiet_since >= rules.switching.drain_time - TOLERANCE
    return {
        ("chosen", "drain"): True,
        ("drain", "shut"): reading.up and all(reading.drained) and quiet,  # Invariant 4.
        ("enable", "restore"): enabled,
        ("enable", "awake"): enabled and as_found,
        ("restore", "enable"): old.shut_by_us and any(reading.shut),
        ("restore", "awake"): as_found,
    }[move]
