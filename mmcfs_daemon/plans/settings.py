"""What the user asks of the planner. Light to import: the command line and the config share it."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral

from mmcfs_daemon.errors import InputError, quoted, unknown
from mmcfs_daemon.network.cards import Card
from mmcfs_daemon.network.patterns import Named, named_by
from mmcfs_daemon.network.topology import Topology

METHODS = ("auto", "rounding", "exact")
OBJECTIVES = ("links", "power")
EVERY_BUNDLE = "*"


class SettingError(InputError):
    """A setting that cannot be used. The config loader blames the line of ``key``."""

    def __init__(self, cause: str, key: str) -> None:
        super().__init__(cause)
        self.key = key


def members_by_bundle(least: int | Mapping[str, int]) -> tuple[tuple[str, int], ...]:
    """One number stands for every bundle."""
    if isinstance(least, Mapping):
        return tuple(sorted(least.items()))
    return ((EVERY_BUNDLE, least),) if least else ()


def parse_members(entries: Iterable[str]) -> tuple[tuple[str, int], ...]:
    """Each entry is ``N`` for every bundle, or ``LINK=N`` for the bundle of that link."""
    least = {}
    for link, _, count in (entry.rpartition("=") for entry in entries):
        if not re.fullmatch(r"[0-9]{1,6}", count.strip()):
            raise InputError(f"a least number of members must be a whole number, not {quoted(count)}")
        least[link or EVERY_BUNDLE] = int(count)
    return members_by_bundle(least)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """``min_members`` pairs any link of a bundle with a count. ``previous`` lists the links that slept.

    ``keep_awake`` and ``may_sleep`` name links or routers, or patterns of them. Delays are in seconds.
    ``cards`` are those that may be powered off, and ``max_paths`` is the routers' limit on equal-cost paths.
    """

    method: str = "auto"
    time_limit: float | None = None
    seed: int = 0
    redundant: bool = False
    keep_awake: tuple[str, ...] = ()
    min_members: tuple[tuple[str, int], ...] = ()
    max_utilization: float = 1.0
    objective: str = "links"
    previous: tuple[str, ...] | None = None
    switch_cost: float | None = None
    solver: str | None = None
    members_only: bool = False
    max_added_delay: float | None = None
    loop_free: bool = False
    may_sleep: tuple[str, ...] | None = None
    cards: tuple[Card, ...] = ()
    optics_off: bool = False
    max_paths: int | None = None

    def __post_init__(self) -> None:
        limit, most, switch = self.time_limit or 0, self.max_utilization, self.switch_cost or 0
        delay, paths = self.max_added_delay or 0, 1 if self.max_paths is None else self.max_paths
        for key, usable, rule in (
            ("method", self.method in METHODS, "method must be auto, rounding or exact"),
            ("objective", self.objective in OBJECTIVES, "the objective must be links or power"),
            ("time_limit", 0 <= limit < math.inf, "the time limit must be 0 or more seconds"),
            ("seed", 0 <= self.seed < 2**31, f"the seed must be from 0 to {2**31 - 1}"),
            ("max_utilization", 0 < most <= 1, "the highest utilisation must be above 0 and at most 1"),
            ("max_added_delay", 0 <= delay < 1, "the added delay must be from 0 to under 1 s, like 3ms"),
            ("switch_cost", 0 <= switch <= 1e6, "the switch cost must be from 0 to 1e6"),
            (
                "max_paths",
                isinstance(paths, Integral) and paths > 0,
                "max_paths must be a whole number from 1",
            ),
        ):
            if not usable:
                raise SettingError(f"{rule}, not {quoted(getattr(self, key))}", key)
        for _, count in self.min_members:
            if not isinstance(count, Integral) or count < 0:
                raise SettingError(f"least members must be a whole number from 0, not {count}", "min_members")
        if self.switch_cost is not None and self.previous is None:
            raise SettingError("a switch cost needs a previous plan to switch from", "switch_cost")
        if self.solver is not None and self.method != "exact":
            raise SettingError(f"method {self.method} always uses HiGHS; use method exact", "solver")
        if self.method == "rounding" and self.beyond_rounding:
            raise SettingError(f"rounding cannot {self.beyond_rounding}; use method auto or exact", "method")

    @property
    def beyond_rounding(self) -> str | None:
        """The first wish that the paper's algorithm has no way to grant."""
        wishes = (
            (self.redundant, "keep a plan redundant"),
            (self.min_members, "keep a least number of members"),
            (self.members_only, "sleep only members"),
            (self.objective == "power", "minimise power"),
            (self.previous is not None, "stay near a previous plan"),
        )
        return next((wish for asked, wish in wishes if asked), None)

    def kept_awake(self, topology: Topology) -> dict[str, str]:
        """The links that never sleep, each with the key that says so.

        A link is kept by either of its ends, and may sleep only by both. So ``may_sleep`` can name a region.
        """
        kept = _known(topology, self.keep_awake, "keep_awake")
        allowed = None if self.may_sleep is None else _known(topology, self.may_sleep, "may_sleep")
        keys = {}
        for link in topology.links:
            if link.id in kept.links or kept.routers & {link.source, link.target}:
                keys[link.id] = "keep_awake"
            elif (
                allowed and link.id not in allowed.links and not allowed.routers >= {link.source, link.target}
            ):
                keys[link.id] = "may_sleep"
        return keys


def _known(topology: Topology, names: Iterable[str], key: str) -> Named:
    found = named_by(topology, names)
    for name in found.unmatched:
        known = (*(link.id for link in topology.links), *topology.nodes)
        raise SettingError(unknown("link or router", name, known), key)
    return found
