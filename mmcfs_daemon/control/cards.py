"""Powering off a card once all its links sleep. It takes a link's steps, but for those that move traffic."""

from collections.abc import Iterator
from dataclasses import replace

from mmcfs_daemon.control.goal import Goal
from mmcfs_daemon.control.guard import timed_out
from mmcfs_daemon.control.kept_awake import RETRY_AFTER
from mmcfs_daemon.control.links import Cycle, powering_off, towards_awake, towards_sleep
from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.control.state import CardOff, KeptAwake, Mode, Phase, State


def with_cards_switched(state: State, goal: Goal, cycle: Cycle) -> State:
    """``state`` has the links' steps of this cycle, so a card starts to come on when its first link does."""
    if not (state.cards or cycle.rules.cards_to_switch or cycle.dark):
        return state
    cards, kept_on = {}, dict(_kept_on(state, cycle))
    for name, card in state.cards.items():
        if card.overdue and name in cycle.observed.forgotten:
            continue
        if not (reason := _why_power_on(card, state, kept_on, cycle)):
            cards[name] = towards_sleep(card, cycle)
        elif (card.tries or card.phase is Phase.WAKING) and (waking := towards_awake(card, reason, cycle)):
            cards[name] = waking
    state = replace(state, cards=cards, cards_kept_on=kept_on)
    state = replace(state, cards=cards | dict(_chosen(state, goal, cycle)))
    waiting = {
        name: replace(card, queued=name in state.dark and card.phase is Phase.WAKING)
        for name, card in state.cards.items()
    }
    # Ports take a moment to come back, and to be read again.
    unseen = dict.fromkeys(cycle.dark - state.dark, cycle.now.ticks + cycle.rules.reading_max_age)
    return replace(state, cards=waiting, unseen={**state.unseen, **unseen})


def _contents(name: str, rules: Rules) -> frozenset[str]:
    return rules.layout.links_on[name].union(rules.layout.children(name))


def _kept_on(state: State, cycle: Cycle) -> Iterator[tuple[str, KeptAwake]]:
    """A card that would not go off is left alone for a while, or it would wake the links again and again."""
    for name in cycle.rules.cards_to_switch:
        card, known = state.cards.get(name), state.cards_kept_on.get(name)
        if known and known.until is not None and not cycle.now.passed(known.until):
            yield name, known
        elif card and card.phase is Phase.DRAINING and timed_out(card, cycle):
            reason = (
                f"it did not power off within {cycle.rules.switching.timeout:g} s; see the driver's errors"
            )
            yield name, KeptAwake(reason, cycle.now.ticks + RETRY_AFTER)
        elif (reading := _read_while_empty(name, state, cycle)) and not any(reading.shut):
            objections = "; ".join(reading.damage or reading.used_by or ())
            yield from [(name, KeptAwake(objections))] if objections else ()


def _read_while_empty(name: str, state: State, cycle: Cycle) -> Reading | None:
    """An earlier reading would take our own links for ports in use."""
    if not (_is_empty(name, state, cycle) and (reading := cycle.latest(name))):
        return None
    emptied = max(state.sleepers[link].cycle for link in cycle.rules.layout.links_on[name])
    return reading if cycle.observed.readings[name].cycle >= emptied else None


def _why_power_on(card: CardOff, state: State, kept_on: dict[str, KeptAwake], cycle: Cycle) -> str:
    """Empty if it may stay off."""
    name = card.card.id
    if card.phase is Phase.WAKING:
        return card.reason
    if waking := card.contents & state.in_phase(Phase.WAKING):
        return state.sleepers[min(waking)].reason
    if cycle.observed.leaving:
        return cycle.observed.leaving
    if name not in cycle.rules.cards_to_switch:
        return "the config no longer lets it go off"
    if card.contents != _contents(name, cycle.rules) or not _is_empty(name, state, cycle):
        return "the topology has other links on it now"
    if card.phase is Phase.DRAINING and state.mode is Mode.PAUSED:
        return "sleeping is paused"
    return kept_on[name].reason if name in kept_on else ""


def _is_empty(name: str, state: State, cycle: Cycle) -> bool:
    asleep = state.in_phase(Phase.ASLEEP)
    return all(link in asleep for link in cycle.rules.layout.links_on[name])


def _chosen(state: State, goal: Goal, cycle: Cycle) -> Iterator[tuple[str, CardOff]]:
    """A parent takes its children with it, but waits for any that are in mid-switch."""
    if state.leftovers:
        return
    rules, has_time = cycle.rules, goal.with_cards & goal.fall_asleep & state.in_phase(Phase.ASLEEP)
    switching = {name for name, card in state.cards.items() if card.phase is not Phase.ASLEEP}
    ready = {
        name: card
        for name, card in rules.cards_to_switch.items()
        if rules.layout.links_on[name] <= has_time
        and name not in state.cards
        and name not in state.cards_kept_on
        if (reading := _read_while_empty(name, state, cycle))
        and reading.awake
        and switching.isdisjoint(_contents(name, rules))
    }
    for name, card in ready.items():
        if ready.keys().isdisjoint(rules.layout.chain(name)[1:]):
            chosen = CardOff(
                goal.reason, cycle.now.ticks, cycle.number, card=card, contents=_contents(name, rules)
            )
            yield name, powering_off(chosen, cycle)
