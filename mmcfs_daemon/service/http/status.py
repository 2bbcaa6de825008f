"""What the daemon is doing, as of its last cycle. The metrics and the status route both read this."""

from datetime import timedelta
from functools import cached_property
from itertools import takewhile
from typing import Any, TypedDict

from mmcfs_daemon.control.counters import lacking_data
from mmcfs_daemon.control.guard import busiest
from mmcfs_daemon.control.sizing import SizedPlan, alpha_promised
from mmcfs_daemon.control.state import Mode, Phase
from mmcfs_daemon.control.weights import differences
from mmcfs_daemon.network.bridges import single_points_of_failure
from mmcfs_daemon.plans.plan import headroom
from mmcfs_daemon.proofs.questions import CheckedPlan
from mmcfs_daemon.service.daemon import Daemon
from mmcfs_daemon.service.logs.history import Entry
from mmcfs_daemon.service.storage.state_file import hold_as_json


class GroupStatus(TypedDict):
    lag: str
    source: str
    target: str
    members: list[str]
    awake: int
    needed: int
    why: str


class Status:
    def __init__(self, daemon: Daemon) -> None:
        self.daemon, self.config, self.state, self.now = (
            daemon,
            daemon.config,
            daemon.board.state,
            daemon.board.wall,
        )
        self.window = self.config.schedule.window_at(self.now)
        self.next_change = self.config.schedule.next_change(self.now)
        self.asleep = frozenset(link for link, sleeper in self.state.sleepers.items() if sleeper.read_as_shut)
        self.overdue = sorted(link for link, sleeper in self.state.switched.items() if sleeper.overdue)
        cards = sorted(self.state.cards.items())
        self.cards_off = [name for name, card in cards if card.read_as_shut]
        self.cards_waking = [name for name, card in cards if card.phase is Phase.WAKING]
        self.cards_kept_on = {name: kept.reason for name, kept in sorted(self.state.cards_kept_on.items())}

    @property
    def alpha(self) -> float:
        return alpha_promised(self.config.schedule, self.state, self.now)

    @cached_property
    def groups(self) -> list[GroupStatus]:
        """While a window follows the load, and no doubt keeps every link awake."""
        if (sized := self.daemon.sized) is None:
            return []
        return [
            GroupStatus(
                lag=lag,
                source=source,
                target=target,
                members=sorted(group),
                awake=len(group - self.state.touched - self.state.down),
                needed=len(group - sized.order.asleep - self.state.down),
                why=sized.why_awake(group),
            )
            for group in sized.groups.with_spares
            for source, target, lag in [sized.groups.name_of(group)]
        ]

    @cached_property
    def link_states(self) -> dict[str, str]:
        """A link that has left the topology is listed until it is awake."""
        state, readable = self.state, self.daemon.board.readable
        rules, load = self.config.rules, self.daemon.fresh_load
        # Outside the driver's region, only telemetry tells.
        readable |= load.utilization.keys() - rules.links_to_read.keys() if load else set()
        states = {link: Phase.AWAKE if link in readable else "unknown" for link in rules.links}
        states |= {link: sleeper.phase for link, sleeper in state.sleepers.items() if sleeper.step}
        return states | {link: "down" for link in state.down if link in states}

    @property
    def retention(self) -> float | None:
        """What a plan proves, of the network without the links that are down. None if no plan does."""
        if not self.state.touched - self.state.down:
            return 1.0
        return self._plan.retention if self._plan else None

    @cached_property
    def _plan(self) -> CheckedPlan | None:
        """That links sleep by, or else that they are to."""
        if self.state.touched - self.state.down:
            return self.state.plan if self.daemon.book.proves(self.state) else None
        return self.daemon.plan_for(self.config.schedule.promise_at(self.now))

    @property
    def worst_utilization(self) -> dict[str, float]:
        """The most that the plan's promised traffic can load a link, in each case for which that is known."""
        job = self.daemon.plans.job_of(self._plan)
        cases = {
            "ecmp": job.under_ecmp.utilization if job else None,
            **(self._plan.worst if self._plan else {}),
        }
        return {case: round(worst, 8) for case, worst in cases.items() if worst is not None}

    @property
    def headroom(self) -> float | None:
        if self.retention is None:
            return None
        if self.window and self.window.follows and (self._plan or self.state.touched):
            return headroom(self.worst_utilization["detours"]) if isinstance(self._plan, SizedPlan) else None
        if self._plan and self._plan.unreliable:
            return headroom(self.worst_utilization["detours"])
        if self.window is None or self.window.envelope.single_alpha:
            return headroom(self.alpha, self.retention)
        if not self.state.touched - self.state.down:
            shares = (self.window.envelope.share(*each) for each in self.config.rules.capacities.items())
            return headroom(max(shares))
        # Another window's plan says nothing of this envelope.
        followed = self._plan and self._plan.promise == self.config.schedule.promise_of(self.window)
        return headroom(self.worst_utilization["detours"]) if followed else None

    @property
    def traffic_headroom(self) -> float | None:
        load = self.daemon.fresh_load
        return 1 - busiest(load.utilization)[1] if load and load.utilization else None

    @property
    def topology_differences(self) -> int:
        rules, timed = self.config.rules, self.daemon.board.calls.readings
        readings = {link: timed[link].reading for link in self.daemon.board.readable & rules.links.keys()}
        splits = self.daemon.book.splits(rules.schedule.promise_at(self.now), self.state)
        return len(set(differences(readings, rules, splits))) if rules.schedule.under_ecmp else 0

    @property
    def telemetry_complete(self) -> bool:
        load, state = self.daemon.fresh_load, self.state
        return load is not None and not lacking_data(state, self.config.rules, load)

    @cached_property
    def single_points_of_failure(self) -> list[str]:
        return single_points_of_failure(self.config.topology, self.state.touched | self.state.down)

    @property
    def kept_awake(self) -> dict[str, str]:
        """With the reasons. A link that the config keeps awake anyway needs none."""
        kept, wished = self.state.kept_awake, self.config.rules.never_asleep
        return {link: kept[link].reason for link in sorted(kept) if link not in wished}

    @property
    def timed_out(self) -> list[str]:
        """The windows whose plans might sleep more, had their search had more time."""
        pinned, promises = self.config.rules.pinned, self.config.schedule.promise_by_name
        plans = {name: self.daemon.plan_for(each) for name, each in promises.items() if each not in pinned}
        return [
            name for name, checked in plans.items() if checked and checked.plan and checked.plan.timed_out
        ]

    @property
    def held_awake(self) -> dict[str, str]:
        """The links in a hold-down of their own, with the doubt that woke them."""
        return {link: wait.reason for link, wait in sorted(self.state.hold_downs.items())}

    @property
    def holds(self) -> list[dict[str, Any]]:
        named = self.config.rules.links_named
        return [
            {"id": name, **hold_as_json(hold), "links": sorted(named(hold.targets))}
            for name, hold in self.state.holds.items()
        ]

    @property
    def mode_command(self) -> Entry | None:
        """The command that put pause or wake-all in force."""
        word = "pause" if self.state.mode is Mode.PAUSED else self.state.mode
        since_resume = takewhile(
            lambda entry: entry.reason != "resume", reversed(self.daemon.board.history.commands)
        )
        return next((entry for entry in since_resume if entry.reason == word), None)

    @property
    def standby_up(self) -> bool | None:
        """None without a standby."""
        board, lease = self.daemon.board, self.config.rules.lease
        return (
            None
            if lease is None
            else board.ticks < board.standby.heard + lease / 2 and not board.standby.trouble
        )

    @property
    def not_forwarding(self) -> dict[str, str]:
        """The overdue links that are up and still do not carry their share, with the driver's reasons."""
        readings = self.daemon.board.calls.readings
        reasons = {link: readings[link].reading.not_forwarding for link in self.overdue if link in readings}
        return {link: "; ".join(why) for link, why in reasons.items() if why}

    def as_json(self) -> dict[str, object]:
        wait, board = self.state.hold_down, self.daemon.board
        held_until = self.now + timedelta(seconds=wait.until - board.ticks) if wait and wait.until else None
        return {
            "time": self.now.isoformat(timespec="seconds"),
            "window": self.window.name if self.window else None,
            "alpha": self.alpha,
            "links": len(self.config.topology.links),
            "asleep": sorted(self.asleep),
            "draining": sorted(self.state.in_phase(Phase.DRAINING)),
            "waking": sorted(self.state.in_phase(Phase.WAKING)),
            "down": sorted(self.state.down),
            "unknown": sorted(link for link, state in self.link_states.items() if state == "unknown"),
            "overdue": self.overdue,
            "not_forwarding": self.not_forwarding,
            "kept_awake": self.kept_awake,
            "held_awake": self.held_awake,
            "holds": self.holds,
            "out_of_service": {name: sorted(links) for name, links in self.state.work.items()},
            "standby_up": self.standby_up,
            "groups": self.groups,
            "cards_off": self.cards_off,
            "cards_waking": self.cards_waking,
            "cards_kept_on": self.cards_kept_on,
            "not_counted_on": sorted(self.state.flapped.keys() - self.state.down),
            "failure_safe": self.daemon.live.failure_safe,
            "outgrown": [
                {"link": link, "source": source, "factor": round(factor, 4)}
                for (link, source), factor in self.daemon.live.outgrown.items()
            ],
            "leftovers": dict(sorted(self.state.leftovers.items())),
            "retention": self.retention,
            "headroom": self.headroom,
            "routing": self.config.schedule.routing,
            "worst_utilization": self.worst_utilization,
            "timed_out": self.timed_out,
            "envelopes_learned": {
                name: time.isoformat() for name, time in self.config.envelopes_learned.items()
            },
            "traffic_headroom": self.traffic_headroom,
            "watts_saved": round(self.daemon.watts, 6),
            "watts_saved_least": round(self.daemon.least_watts, 6),
            "single_points_of_failure": self.single_points_of_failure,
            "mode": self.state.mode,
            "mode_set_by": command.caller if (command := self.mode_command) else None,
            "reason": self.daemon.reason,
            "hold_down_until": held_until and held_until.isoformat(timespec="seconds"),
            "next_change": self.next_change and self.next_change.isoformat(),
            "driver": self.config.driver.type,
            "reload_error": self.daemon.reloader.error,
            "state_lost": self.state.lost,
            "store_error": board.store_error,
        }
