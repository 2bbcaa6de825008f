"""Links that work but must not sleep. They are planned around, never skipped, so a plan is followed whole."""

from collections.abc import Iterator, Mapping

from mmcfs_daemon.control.links import Cycle, traffic_on
from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.state import KeptAwake, Mode, State, Step

# So that the next night tries again, and this one does not.
RETRY_AFTER = 12 * 3600.0

_BY_RESCUE = "mmcfs wake-all --from-topology"
_CARD_LEFT_OFF = f"it is powered off, and mmcfs has no record of that; {_BY_RESCUE} powers it on"


def links_kept_awake(state: State, cycle: Cycle) -> dict[str, KeptAwake]:
    """``state`` is as the last cycle left it. What is known of a link stands until it next reads as up."""
    resumed = state.mode is not Mode.RUNNING and cycle.observed.mode is Mode.RUNNING
    kept = {}
    for link in {*cycle.unusual, *state.kept_awake}.intersection(cycle.rules.links):
        known, reading = state.kept_awake.get(link), cycle.latest(link)
        if known and known.until is not None:
            if not resumed and not cycle.now.passed(known.until):
                kept[link] = known
        elif reading and reading.up:
            if objections := objections_to_sleep(reading):
                kept[link] = KeptAwake(objections)
        elif known:
            kept[link] = known
    return kept | dict(_never_quiet(state, cycle))


def objections_to_sleep(reading: Reading) -> str:
    return "; ".join((*reading.miswired, *reading.damage))


def _never_quiet(state: State, cycle: Cycle) -> Iterator[tuple[str, KeptAwake]]:
    patience = cycle.rules.switching.drain_timeout
    for link, sleeper in state.sleepers.items():
        if sleeper.step is not Step.DRAIN or sleeper.confirmed_at is None:
            continue
        reading = cycle.read_back(sleeper)
        traffic = traffic_on(link, reading, cycle) if reading else ()
        if traffic and cycle.now.passed(sleeper.confirmed_at + patience):
            reason = (
                f"it was still in use {patience:g} s after its drain: {'; '.join(traffic)}; "
                "see that the routers have another path, or list it under planning.keep_awake"
            )
            yield link, KeptAwake(reason, cycle.now.ticks + RETRY_AFTER)


def leftovers_of(reading: Reading) -> tuple[str, ...]:
    """What looks like the work of mmcfs, on a link of which it has no record."""
    if reading.leftovers or not any(reading.drained):
        return reading.leftovers
    return (f"it is drained, and mmcfs has no record of that; {_BY_RESCUE} restores it",)


def links_with_leftovers(state: State, cycle: Cycle) -> Mapping[str, str]:
    found = {}
    for link in set(cycle.unusual) - state.touched - state.out_of_service:
        reading = cycle.latest(link)
        if text := "; ".join(leftovers_of(reading)) if reading else state.leftovers.get(link):
            found[link] = text
    for name in cycle.rules.cards_to_switch.keys() - state.cards.keys() - cycle.dark:
        if (reading := cycle.latest(name)) is None:
            found |= {name: state.leftovers[name]} if name in state.leftovers else {}
        elif any(reading.shut):
            found[name] = "; ".join(reading.leftovers) or _CARD_LEFT_OFF
    return found
