"""How the planner is asked to work. Light to import: the command line and the config share it."""

import math
from dataclasses import dataclass

from mmcfs_daemon.errors import InputError, quoted

METHODS = ("auto", "rounding", "exact")


@dataclass(frozen=True, kw_only=True)
class Settings:
    method: str = "auto"
    time_limit: float | None = None
    seed: int = 0
    redundant: bool = False

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"method must be auto, rounding or exact, not {quoted(self.method)}")
        if self.time_limit is not None and not 0 <= self.time_limit < math.inf:
            raise InputError(f"the time limit must be 0 or more seconds, not {self.time_limit:g}")
        if not 0 <= self.seed < 2**31:
            raise InputError(f"the seed must be from 0 to {2**31 - 1}, not {self.seed}")
        if self.method == "rounding" and self.redundant:
            raise InputError("rounding cannot keep a plan redundant; use method auto or exact")
