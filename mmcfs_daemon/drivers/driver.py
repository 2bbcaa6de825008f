"""What a driver does, and how the controller's decisions reach it."""

from collections.abc import Collection, Mapping
from datetime import datetime
from typing import Protocol

from mmcfs_daemon.control.controller import Decision, Observations, State, decide
from mmcfs_daemon.control.schedule import Schedule


class Driver(Protocol):
    """Every call is safe to repeat."""

    def sleep(self, links: Collection[str]) -> None: ...

    def wake(self, links: Collection[str]) -> None: ...

    def asleep(self) -> frozenset[str]:
        """The links that are asleep, as read back rather than as last commanded."""


class Switchboard:
    """Runs the controller against a driver. The daemon and the simulator each have one."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._state = State()
        self.asleep = driver.asleep()
        self.reason = "starting"

    def cycle(
        self, schedule: Schedule, now: datetime, plans: Mapping[float, frozenset[str]], stopping: bool = False
    ) -> list[Decision]:
        """Decide and act, and return the decisions that acted."""
        acted: list[Decision] = []
        self.asleep = self._driver.asleep()
        while True:
            decision = decide(schedule, self._state, now, Observations(self.asleep, plans, stopping))
            self._state, self.reason = decision.state, decision.reason
            if not decision.actions:
                return acted
            if decision.actions.wake:
                self._driver.wake(decision.actions.wake)
            if decision.actions.sleep:
                self._driver.sleep(decision.actions.sleep)
            acted.append(decision)
            before, self.asleep = self.asleep, self._driver.asleep()
            if self.asleep == before:
                return acted  # The links need time, so the next cycle looks again.
