"""The latest actions, for the page."""

from collections import deque
from datetime import datetime
from itertools import takewhile
from typing import NamedTuple

from mmcfs_daemon.control.controller import Decision

_MOST_ACTIONS = 10


class Action(NamedTuple):
    time: datetime
    to: str
    links: tuple[str, ...]
    reason: str


class Recent:
    """``is_unhindered`` says that a window is open, and nothing stops its plan."""

    def __init__(self) -> None:
        self.actions: deque[Action] = deque(maxlen=_MOST_ACTIONS)
        self.is_unhindered = False

    def record(self, decision: Decision, wall: datetime) -> None:
        """Batches for one reason make one action, or a single night would push out all else."""
        self.is_unhindered = decision.kind.startswith("open")
        for to, links, reason in decision.transitions:
            earlier = self._begun(to, reason)
            if earlier and set(links).isdisjoint(earlier.links):
                self.actions.remove(earlier)
                links = earlier.links + links
            self.actions.append(Action(wall, to, links, reason))

    def _begun(self, to: str, reason: str) -> Action | None:
        run = takewhile(lambda action: action.reason == reason, reversed(self.actions))
        return next((action for action in run if action.to == to), None)
