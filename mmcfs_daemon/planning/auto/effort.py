"""Work counted rather than timed, so that a search without a time limit is repeatable."""

from mmcfs_daemon.routing.deadline import Deadline

ARCS_IN_ONE_EFFORT = 1e8


class Effort:
    """``spent`` is roughly the seconds that the work takes on one current core. Only the ratios matter."""

    def __init__(self, deadline: Deadline) -> None:
        self.deadline = deadline
        self.spent = 0.0

    def solved(self, rows: int, columns: int, iterations: int) -> None:
        self._add(100 + 0.35 * rows + 0.1 * columns + iterations * (10 + 0.05 * min(rows, 2000)))

    def priced(self, demands: int, channels: int) -> None:
        self._add(250 + demands * (25 + 0.02 * min(channels, 2000)))

    def routed(self, channels: int, demands: int) -> None:
        self._add(2000 + demands * (50 + 0.25 * min(channels, 2000)))

    def separated(self, cuts: int) -> None:
        self._add(80 * cuts)

    def annealed(self, arcs: float) -> None:
        self.spent += arcs / ARCS_IN_ONE_EFFORT

    def prepared(self, channels: int) -> None:
        self._add(2000 + 8 * channels)

    def stepped(self) -> None:
        self._add(100)

    def _add(self, microseconds: float) -> None:
        self.spent += microseconds / 1e6
