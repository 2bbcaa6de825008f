"""Links that people want awake: by a hold, or for the planned work of an exception."""

from dataclasses import replace

from mmcfs_daemon.control.goal import PATIENCE
from mmcfs_daemon.control.links import Cycle
from mmcfs_daemon.control.order import longest_wake
from mmcfs_daemon.control.state import State


def with_holds(state: State, cycle: Cycle) -> State:
    rules, now = cycle.rules, cycle.now
    holds = {
        name: hold
        for name, hold in cycle.observed.holds.items()
        if not (hold.until and now.within(0, hold.until))
    }
    work = _begun(state, cycle)
    held = {
        link: f"exception {name} takes it out of service" for name, links in work.items() for link in links
    }
    for name, hold in holds.items():
        reason = f"hold {name} by {hold.who}" + f": {hold.reason}" * bool(hold.reason)
        held |= dict.fromkeys(rules.links_named(hold.targets), reason)
    return replace(state, holds=holds, work=work, held=held)


def _begun(state: State, cycle: Cycle) -> dict[str, frozenset[str]]:
    """Work counts from when any sleeper that must wake for it has to start, after the wait for a proof."""
    rules, now = cycle.rules, cycle.now
    coming = [work for work in rules.work if not now.within(0, work.end)]
    lead = longest_wake(state.order.only(rules.links), cycle) + PATIENCE if coming else 0.0
    return {
        work.name: work.links for work in coming if work.name in state.work or now.within(lead, work.start)
    }
