"""What the daemon is doing at one moment. The metrics and the status route both read this."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.control.controller import alpha_in_force
from mmcfs_daemon.planning.plans import Plan, headroom


@dataclass(frozen=True)
class Status:
    config: Config
    now: datetime
    asleep: frozenset[str]
    reason: str
    plans: Mapping[float, Plan]
    reload_error: str | None

    @property
    def alpha(self) -> float:
        return alpha_in_force(self.config.schedule, self.now)

    @property
    def retention(self) -> float | None:
        """What some plan proves for the links that are really asleep; None if no plan covers them."""
        if not self.asleep:
            return 1.0
        return max(
            (plan.retention for plan in self.plans.values() if self.asleep <= set(plan.asleep)), default=None
        )

    @property
    def headroom(self) -> float | None:
        retention = self.retention
        return None if retention is None else headroom(self.alpha, retention)

    def as_json(self) -> dict[str, object]:
        schedule = self.config.schedule
        window, change = schedule.window_at(self.now), schedule.next_change(self.now)
        return {
            "time": self.now.isoformat(timespec="seconds"),
            "window": window.name if window else None,
            "alpha": self.alpha,
            "links": len(self.config.topology.links),
            "asleep": sorted(self.asleep),
            "retention": self.retention,
            "headroom": self.headroom,
            "reason": self.reason,
            "next_change": change.isoformat() if change else None,
            "driver": self.config.keys.driver.type,
            "reload_error": self.reload_error,
        }
