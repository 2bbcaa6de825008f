"""Whether counted loads can be those of this network, whatever their names said."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from mmcfs_daemon.envelopes.screening import SILENT, Screening
from mmcfs_daemon.formats.loads.counters import USE_64_BITS, WRAP
from mmcfs_daemon.network.edges import Floats, Ints, Mask, directions_of, sum_by
from mmcfs_daemon.network.envelope import ALLOWANCE, FULL_READING, LOADED, OFTEN
from mmcfs_daemon.network.loads import worded
from mmcfs_daemon.wording import duration, listed

# A router that only serves consumers still sends their acknowledgements, some 2% of what it is sent.
_LEAST_SENT = 0.01
# Of what it is sent. One in GEANT sends a quarter, and octets read as bits would make an even one an eighth.
_LITTLE_SENT = 0.2
_LONGEST_STEP = timedelta(hours=3)
_FINER = "export them at steps of 5 minutes, or each hour's maximum"


def near_zero(peak: Floats, capacity: Floats) -> str:
    """Numbers in kbit/s, in any larger unit or in percent stay this low if they are read as bit/s."""
    if (peak / capacity).max(initial=0) > LOADED:
        return ""
    return (
        f"the loads are all near 0: none is above {LOADED:.1%} of its link's capacity; for a file, set "
        "simulation.traffic_unit to its unit, like Mbit/s or percent, and for Prometheus, make load_query "
        f"give bit/s; if they are true, an alpha of {ALLOWANCE:g} covers them"
    )


class Doubts:
    """With a ``refusal``, no envelope can be made. The readings of ``unknown`` arcs are not their load.

    ``said`` has a sentence for each lesser doubt. One of them may be ``cached``, which explains lost times.
    """

    def __init__(self, screening: Screening) -> None:
        self._screening, self._arcs = screening, screening.arcs
        self._directions = directions_of(screening.topology)
        changes = screening.changes
        self._wrapping = changes.wrap_at(WRAP) | changes.wrap_at(8 * WRAP)
        self._is_quiet = self._quiet_routers()
        self.unknown = self._wrapping | self._is_quiet[self._arcs.tail]
        self.cached = self._cached()
        self.refusal = self._refusal() if screening.loads.counted else ""
        self.said = tuple(self._lesser()) if screening.loads.counted else ()

    def named(self, arcs: Mask) -> str:
        return listed([worded(self._directions[arc]) for arc in np.flatnonzero(arcs)], 3)

    def _refusal(self) -> str:
        screening, capacity = self._screening, self._arcs.capacity
        is_beyond = screening.changes.highest > FULL_READING * capacity
        if screening.changes.only_rise(is_beyond) and 2 * is_beyond.sum() > len(capacity):
            return (
                f"the loads of {self.named(is_beyond)} only rise, beyond the capacity, as raw counters do; "
                "give their rates, as by 8 * rate(ifHCOutOctets[2m])"
            )
        if 4 * self._wrapping.sum() > len(capacity):
            return self._wraps()
        if (step := screening.loads.step) > _LONGEST_STEP:
            apart = duration(step.total_seconds())
            return f"the loads are {apart} apart, and so long an average hides the peaks; {_FINER}"
        return "" if is_beyond.all() else near_zero(screening.peak, capacity)

    def _wraps(self) -> str:
        return (
            f"the loads of {self.named(self._wrapping)} jump at random below 2^32, as raw 32-bit counters do "
            f"that wrap many times in a step; {USE_64_BITS}"
        )

    def _cached(self) -> str:
        if not (often := self._screening.dips > max(OFTEN * len(self._screening.loads.times), 2)).any():
            return ""
        longer = duration(2 * self._screening.loads.step.total_seconds())
        return (
            f"the loads of {self.named(often)} alternate between 0 and more, as when a router caches its "
            f"counters; average them over a longer step, such as {longer}"
        )

    def _of_routers(self, ends: Ints, values: Floats | Mask) -> Floats:
        return sum_by(ends, values.astype(np.float64), self._arcs.node_count)

    def _sending_under(self, share: float) -> Mask:
        """The routers that send less than this share of what they are sent."""
        arcs, screening, of_routers = self._arcs, self._screening, self._of_routers
        sent, received = of_routers(arcs.tail, screening.mean), of_routers(arcs.head, screening.mean)
        is_fed = of_routers(arcs.head, screening.mean > LOADED * arcs.capacity) > 0
        # Where every reading was a glitch, that is the fault to name.
        is_read = of_routers(arcs.tail, screening.changes.highest <= FULL_READING * arcs.capacity) > 0
        routers: Mask = is_fed & is_read & (sent < share * received)
        return routers

    def _quiet_routers(self) -> Mask:
        """With the idle ones behind them, whose only neighbours may have the same fault."""
        arcs, quiet = self._arcs, self._sending_under(_LEAST_SENT)
        is_idle = self._of_routers(arcs.tail, self._screening.peak > LOADED * arcs.capacity) == 0
        while (behind := is_idle & ~quiet & (self._of_routers(arcs.tail, quiet[arcs.head]) > 0)).any():
            quiet |= behind
        return quiet

    def _sends(self, routers: Mask, share: float) -> str:
        names = listed([self._screening.topology.nodes[node] for node in np.flatnonzero(routers)], 3)
        return f"what leaves {names} is under {share:.0%} of what arrives there"

    def hints(self) -> Iterator[str]:
        """Of faults that true loads can look like."""
        screening = self._screening
        if not screening.loads.counted:
            return
        if (screening.peak <= self._arcs.capacity / 8).all():
            yield "no load is above an eighth of its link's capacity; check that they are bits, not octets"
        if (little := self._sending_under(_LITTLE_SENT) & ~self._is_quiet).any():
            yield f"{self._sends(little, _LITTLE_SENT)}; check that it is counted in bits, not octets"
        if screening.loads.step >= timedelta(hours=1):
            step = duration(screening.loads.step.total_seconds())
            yield f"an average over {step} hides shorter peaks; if the loads are such, {_FINER}"

    def _lesser(self) -> Iterator[str]:
        screening, capacity = self._screening, self._arcs.capacity
        if self._is_quiet.any():
            yield (
                f"{self._sends(self._is_quiet, _LEAST_SENT)}, so those counters may be stuck at 0 or in "
                "another unit; mend them, or add what the neighbours received"
            )
        if self._wrapping.any():
            yield self._wraps()
        if not screening.topology.directed:
            is_answer = np.roll(screening.mean > LOADED * capacity, len(capacity) // 2) & ~screening.off_path
            is_silent = (screening.changes.highest <= SILENT * capacity) & ~self.unknown
            if (one_way := is_answer & is_silent).any():
                yield (
                    f"{self.named(one_way)} never carried anything, though the other way did; "
                    "that was taken as true, so check the counter and its unit"
                )
        if self.cached:
            yield self.cached
