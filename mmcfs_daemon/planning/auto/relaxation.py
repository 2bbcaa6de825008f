"""The linear relaxation of a core, over paths that are added as its prices ask for them.

It is far tighter than the relaxation of ILP (1), because a half-asleep link may not carry its own detour.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack

from mmcfs_daemon.network.edges import Floats, Ints
from mmcfs_daemon.planning.auto.core import Core, Range
from mmcfs_daemon.planning.auto.cutsets import Inequality
from mmcfs_daemon.planning.auto.effort import Effort
from mmcfs_daemon.routing.highs import add_columns, add_rows, new_highs, resolve
from mmcfs_daemon.routing.shortest import Bypasses, Path
from mmcfs_daemon.routing.splits import Split

TOLERANCE = 1e-9
# The price of leaving a whole demand unrouted, in typical links. With it, few paths are enough to start.
_PENALTY = 1000.0
# Most prices are 0. This makes the shortest of the free paths win.
_LEAST_FEE = 1e-10


class Bound(NamedTuple):
    """No solution costs less than ``value``, and one with a given level costs ``excess[level]`` more."""

    value: float
    excess: Floats


class Relaxation:
    """The first columns are steps: 1 if a piece is at a given level or above it.

    The rows are each channel's room, counted in its capacity; each channel's demand, counted in the most
    that it can lack; the order of the steps; and cuts.
    """

    def __init__(self, core: Core, effort: Effort) -> None:
        self.core, self._effort = core, effort
        self.upper_levels: Ints = np.delete(np.arange(len(core.cost)), core.first[:-1])
        self.steps: Floats = np.zeros(len(self.upper_levels))
        self.prices: Floats = np.zeros(len(core.channels))
        self._highs: Any = new_highs()
        self._range = core.whole_range()
        self._paths: set[tuple[int, Path]] = set()
        self._bypasses = Bypasses(core.channels)
        self._closed = np.where(core.room_at(self._range.highest) > 0, 0.0, np.inf)
        self._most = np.where(core.lowest_room < 0, -core.lowest_room, 1.0)
        self._room = self._per_channel(np.maximum(core.room, 0), 1 / core.channels.capacity)
        self._lack = self._per_channel(np.maximum(-core.room, 0), 1 / self._most)
        self._cuts, self._cut_sides = csr_array((0, len(core.cost))), np.zeros(0)
        self._duals: Floats = np.zeros(0)
        self._state_program()
        effort.prepared(len(core.channels))
        # Short detours to start from. Pricing finds the long ones where they matter.
        lengths = 1 / core.channels.capacity
        self._price(lengths, np.full(len(lengths), 12 * np.median(lengths)))

    def weights(self) -> Floats:
        """The share of each level in the last solution."""
        weights: Floats = self._weigh @ self.steps + self._at_lowest
        return weights

    def rounded(self) -> Ints:
        taken = self.core.piece_of_level[self.upper_levels[self.steps > 0.5]]
        return self.core.first[:-1] + np.bincount(taken, minlength=self.core.piece_count)

    def estimate(self, allowed: Range) -> float:
        """The optimum over the paths so far. It may be above the true one, so it proves nothing."""
        self._range, count = allowed, len(self.steps)
        piece = self.core.piece_of_level[self.upper_levels]
        lower, upper = ((self.upper_levels <= limit[piece]).astype(np.float64) for limit in allowed)
        self._highs.changeColsBounds(count, np.arange(count, dtype=np.int32), lower, upper)
        return self._solve()

    def bound(self, allowed: Range, cutoff: float, gap: float) -> Bound:
        *_, last = self.bounds(allowed, cutoff, gap)
        return last

    def bounds(self, allowed: Range, cutoff: float, gap: float) -> Iterator[Bound]:
        """Add paths until the bound reaches ``cutoff``, or surely will not and is within ``gap`` links."""
        core, count = self.core, len(self.core.channels)
        estimate = self.estimate(allowed)
        while estimate < np.inf:
            fees = np.maximum(-self._duals[:count], 0) + _LEAST_FEE
            self.prices = fees / core.channels.capacity * core.cost_unit
            known = len(self._paths)
            worth = np.maximum(self._duals[count : 2 * count], 0)
            fares = self._price(fees / core.channels.capacity, worth / self._most) * self._most
            yield (bound := self._lagrangian(fees, fares))
            is_close = estimate < min(cutoff, bound.value + gap * core.cost_unit)
            if bound.value >= cutoff or is_close or len(self._paths) == known:
                return
            estimate = self._solve()
        yield Bound(np.inf, np.zeros(len(core.cost)))

    def add_routes(self, routes: Mapping[int, Split]) -> None:
        self._add_paths((owner, path) for owner, split in routes.items() for path, _ in split)

    def add_cuts(self, cuts: Sequence[Inequality]) -> None:
        row = np.repeat(np.arange(len(cuts)), [len(cut.levels) for cut in cuts])
        worth, level = (
            np.concatenate([cut.worth for cut in cuts]),
            np.concatenate([cut.levels for cut in cuts]),
        )
        rows = csr_array((worth, (row, level)), shape=(len(cuts), len(self.core.cost)))
        least = np.array([cut.least for cut in cuts], np.float64)
        self._add_level_rows(rows, least, np.inf)
        self._cuts, self._cut_sides = csr_array(vstack([self._cuts, rows])), np.r_[self._cut_sides, least]

    def _add_paths(self, candidates: Iterable[tuple[int, Path]]) -> None:
        if new := [candidate for candidate in candidates if candidate not in self._paths]:
            self._paths.update(new)
            count, capacity = len(self.core.channels), self.core.channels.capacity
            owner, hop = np.array([owner for owner, _ in new]), np.concatenate([path for _, path in new])
            column = np.repeat(np.arange(len(new)), [len(path) for _, path in new])
            entries = np.r_[self._most[owner[column]] / capacity[hop], np.ones(len(new))]
            places = np.r_[hop, count + owner], np.r_[column, np.arange(len(new))]
            add_columns(self._highs, np.zeros(len(new)), np.inf, csc_array((entries, places)))

    def _state_program(self) -> None:
        core, upper, count = self.core, self.upper_levels, len(self.steps)
        places = np.r_[upper, upper - 1], np.tile(np.arange(count), 2)
        self._weigh = csr_array((np.repeat([1.0, -1.0], count), places), shape=(len(core.cost), count))
        self._at_lowest = np.zeros(len(core.cost))
        self._at_lowest[core.first[:-1]] = 1
        add_columns(self._highs, core.floor @ self._weigh / core.cost_unit, 1.0, csc_array((0, count)))
        self._highs.changeObjectiveOffset(core.floor @ self._at_lowest / core.cost_unit)
        self._add_level_rows(-self._room, -np.inf, 0)
        self._add_level_rows(-self._lack, 0, np.inf)
        add_rows(self._highs, self._weigh[np.setdiff1d(upper, core.first[1:] - 1)], 0, np.inf)
        self._first_cut = self._highs.getNumRow()
        needy = np.flatnonzero(core.lowest_room < 0)
        places = len(core.channels) + needy, np.arange(len(needy))
        unrouted = csc_array((np.ones(len(needy)), places), shape=(self._first_cut, len(needy)))
        add_columns(self._highs, np.full(len(needy), _PENALTY), np.inf, unrouted)

    def _per_channel(self, values: Floats, scale: Floats) -> csr_array:
        """A row for each channel, holding ``values[level, way]`` times the channel's scale."""
        level, way = np.indices(values.shape).reshape(2, -1)
        channel = way * self.core.piece_count + self.core.piece_of_level[level]
        return csr_array((values.ravel() * scale[channel], (channel, level)), shape=(len(scale), len(values)))

    def _add_level_rows(self, rows: csr_array, lower: Floats | float, upper: Floats | float) -> None:
        constant = rows @ self._at_lowest
        add_rows(self._highs, rows @ self._weigh, lower - constant, upper - constant)

    def _solve(self) -> float:
        highs = self._highs
        feasible = resolve(highs, TOLERANCE, self._effort.deadline, may_be_infeasible=True)
        outcome = highs.getInfo()
        self._effort.solved(highs.getNumRow(), highs.getNumCol(), outcome.simplex_iteration_count)
        if not feasible:
            return np.inf
        solution = highs.getSolution()
        self.steps, self._duals = np.array(solution.col_value[: len(self.steps)]), np.array(solution.row_dual)
        return float(outcome.objective_function_value * self.core.cost_unit)

    def _price(self, lengths: Floats, worth: Floats) -> Floats:
        """Add each path that costs less than it is worth. Returns the lesser of the two for each channel."""
        can_lack = self._lack @ self.core.within(self._range) > 0
        wanted = np.flatnonzero(can_lack & (worth > 0))
        fares, found = worth.copy(), []
        for channel, length, path in self._bypasses.shorter_than(
            lengths + self._closed, wanted, worth[wanted]
        ):
            self._effort.deadline.check()
            fares[channel] = length
            if (worth[channel] - length) * self._most[channel] > 1e-8:
                found.append((channel, path))
        self._effort.priced(len(wanted), len(lengths))
        self._add_paths(found)
        return fares

    def _lagrangian(self, fees: Floats, fares: Floats) -> Bound:
        """Charge each level for its detour, credit it for its room, and let each piece take its cheapest.

        That is a true bound for any prices, by arithmetic, however inexact the solver was.
        """
        core, cut_prices = self.core, np.maximum(self._duals[self._first_cut :], 0)
        charged = (
            core.floor / core.cost_unit + fares @ self._lack - fees @ self._room - cut_prices @ self._cuts
        )
        charged[~core.within(self._range)] = np.inf
        cheapest = np.minimum.reduceat(charged, core.first[:-1])
        value = float(cheapest.sum() + cut_prices @ self._cut_sides)
        return Bound(value * core.cost_unit, (charged - cheapest[core.piece_of_level]) * core.cost_unit)
