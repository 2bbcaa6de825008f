"""Comparing costs that solvers report with rounding errors."""

import math
from dataclasses import dataclass

import numpy as np

from mmcfs_daemon.network.edges import Floats


@dataclass(frozen=True)
class CostGrid:
    """Every plan's cost is a multiple of ``step``, if that is not 0. ``unit`` is a typical link's cost."""

    step: float
    unit: float

    @classmethod
    def of(cls, costs: Floats, unit: float) -> "CostGrid":
        thousandths = costs * 1000
        on_grid = np.abs(thousandths - thousandths.round()).max(initial=0) < 1e-6
        return cls(math.gcd(*map(round, thousandths.tolist())) / 1000 if on_grid else 0.0, unit or 1.0)

    @property
    def noise(self) -> float:
        return min(1e-5 * self.unit, self.step / 10 or math.inf)

    def rounded_up(self, bound: float) -> float:
        """The least cost that a plan can have, given a solver's bound."""
        if not (self.step and math.isfinite(bound)):
            return bound
        return math.ceil((bound - self.noise) / self.step) * self.step

    def meets(self, cost: float, bound: float) -> bool:
        return cost <= bound + self.noise

    def just_below(self, cost: float) -> float:
        """A cutoff that admits every plan that is cheaper than this, and not this one."""
        return cost - max(self.step - 2 * self.noise, self.noise / 2)
