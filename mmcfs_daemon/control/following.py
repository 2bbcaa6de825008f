"""Following the load: keeping the peaks of each span from the counters, and the prices of failures fresh.

It goes on in and out of the windows that follow, so that one of them is ready when it opens.
"""

from dataclasses import replace

import numpy as np

from mmcfs_daemon.control.counters import lacking_data, routes_are_unsettled
from mmcfs_daemon.control.links import Cycle
from mmcfs_daemon.control.observations import Load
from mmcfs_daemon.control.peaks import Peaks
from mmcfs_daemon.control.sizing import absence_of, trouble_of
from mmcfs_daemon.control.state import WHOLE, Absence, Followed, Priced, State, Trouble
from mmcfs_daemon.network.edges import Floats, awake_mask
from mmcfs_daemon.network.envelope import MARGIN, with_margin
from mmcfs_daemon.proofs.orders import NONE
from mmcfs_daemon.proofs.questions import WhatGroupsNeed

_DAY = 86400.0
# Prices hold for any loads, and are tightest for those that they were found for.
_REPRICE_AFTER = 7 * _DAY
# A sample that stands for long is taken again this often in a span, so that older peaks still leave.
_LOOKS_PER_SPAN = 24


def with_load_followed(state: State, cycle: Cycle) -> State:
    if not cycle.rules.schedule.spans:
        return replace(state, followed=Followed()) if state.followed.peaks else state
    followed, ticks = state.followed, cycle.now.ticks
    if not followed.peaks and state.cycle == 1 and state.sleepers:
        # History is coarser than the samples that the last daemon saw, which is no reason to switch.
        followed = replace(followed, rests_until=ticks + max(cycle.rules.schedule.spans) / _LOOKS_PER_SPAN)
    recent = {link: times for link, times in followed.slept.items() if not cycle.now.passed(times[0] + _DAY)}
    outdated = {link: times[1:] for link, times in followed.slept.items() if link not in recent and times[1:]}
    followed = replace(
        followed,
        peaks=_peaks(followed, state, cycle),
        is_recalling=cycle.observed.history is None,
        slept=recent | outdated,
        rests_until=followed.rests_until if not cycle.now.passed(followed.rests_until or ticks) else None,
    )
    followed = _with_sample(followed, state, cycle)
    return replace(state, followed=replace(followed, prices=_prices(followed, state, cycle)))


def with_sleep_counted(state: State, links: list[str], cycle: Cycle) -> State:
    followed = state.followed
    again = {link: (*followed.slept.get(link, ()), cycle.now.ticks) for link in links if followed.peaks}
    return replace(state, followed=replace(followed, slept={**followed.slept, **again})) if again else state


def _peaks(followed: Followed, state: State, cycle: Cycle) -> dict[tuple[float, Trouble], Peaks]:
    """Those of the whole network, of the present trouble, and of any that will be left once that is over."""
    rules, history, found = cycle.rules, cycle.observed.history or {}, {}
    names, now = rules.groups.names, trouble_of(state, rules)
    lasting = [each for _, each in followed.peaks if each.down == each.unreliable <= now.down]
    for span in rules.schedule.spans:
        for trouble in dict.fromkeys((WHOLE, *lasting, now)):
            peaks = (followed.peaks.get((span, trouble)) or Peaks.of_nothing(span, names)).renamed(names)
            found[span, trouble] = (
                peaks.with_history(history[span]) if span in history and trouble == WHOLE else peaks
            )
    return found


def _with_sample(followed: Followed, state: State, cycle: Cycle) -> Followed:
    """Loads count for the routes that they show. None count while another window's sleep moves routes."""
    rules, load, groups = cycle.rules, cycle.fresh_load, cycle.rules.groups
    trouble, asleep = trouble_of(state, rules), state.touched if rules.guard.sees_sleep else NONE
    if load and (routes_are_unsettled(state, load, rules) or groups.moves_routes(asleep, state.down)):
        load = None
    is_same = load is followed.load and all(
        peaks is state.followed.peaks.get(key) for key, peaks in followed.peaks.items()
    )
    look = min(rules.schedule.spans) / _LOOKS_PER_SPAN
    if is_same and not cycle.now.passed(followed.at + look):
        return followed
    # This asks for a cycle by then.
    cycle.now.passed(cycle.now.ticks + look)
    gaps = np.full(len(groups.names), np.nan)
    loads = _loads(load, state, cycle) if load else gaps
    good_until = followed.load.at + rules.guard.max_age if followed.load else followed.at
    seconds = max(min(cycle.now.ticks, good_until) - followed.at, 0.0)
    peaks = {
        (span, its): each.after(seconds).with_sample(
            loads if its.down == trouble.down else gaps, groups.most_counted
        )
        for (span, its), each in followed.peaks.items()
    }
    return replace(followed, peaks=peaks, load=load, at=cycle.now.ticks)


def _loads(load: Load, state: State, cycle: Cycle) -> Floats:
    """NaN for a hop that is down, or lacks the data of a member that carries."""
    rules, groups = cycle.rules, cycle.rules.groups
    lacking = ~awake_mask(rules.topology, lacking_data(state, rules, load))[groups.hops.arcs.link]
    loads = groups.sum(np.where(lacking, np.nan, load.of(groups.directions, rules.capacities)))
    return np.where(groups.carrying(state.down) > 0, loads, np.nan)


def _prices(followed: Followed, state: State, cycle: Cycle) -> dict[Absence, Priced]:
    """For the whole network, and for what is down now. The last ones serve until the next are ready."""
    rules, found = cycle.rules, dict[Absence, Priced]()
    seen = [span for span in rules.schedule.spans if not followed.peaks[span, WHOLE].unseen.all()]
    if not (rules.schedule.survive and seen):
        return found
    grounds, request = rules.request_for_prices
    for absence, trouble in {absence_of(state, rules): trouble_of(state, rules), Absence(): WHOLE}.items():
        known, peaks = followed.prices.get(absence), followed.peaks[max(seen), trouble]
        if known and (known.question.grounds, known.question.limit) != (grounds, rules.member_limit):
            known = None
        if peaks.has_samples and (known is None or cycle.now.passed(known.at + _REPRICE_AFTER)):
            question = WhatGroupsNeed(
                grounds=grounds,
                request=request,
                unreliable=absence.unreliable,
                down=absence.down,
                limit=rules.member_limit,
                renews=known.at if known else None,
                loads=with_margin(peaks.peak, rules.groups.capacity, MARGIN),
            )
            if answer := cycle.book.answer(question):
                known = Priced(question, answer, cycle.now.ticks)
        if known:
            found[absence] = known
    return found
