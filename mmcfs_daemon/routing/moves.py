"""A flow linear program in which each pair has a key path, and a variable moves traffic to another."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack

from mmcfs_daemon.network.edges import Floats, Ints, sum_by
from mmcfs_daemon.routing.deadline import NEVER
from mmcfs_daemon.routing.highs import add_columns, add_rows, new_highs, resolve

_TOLERANCE = 1e-10


class MovesLP:
    """Minimises the busiest arc. It has a row for each arc, and for each pair that has a move.

    Paths are rows of 0 and 1 over the arcs. A move counts in the capacity of the slowest arc that it
    changes, and rates are scaled to a utilisation near 1, which keeps the solver's tolerances relative.
    """

    def __init__(self, keys: csr_array, per_capacity: Floats) -> None:
        self.keys, self._per_capacity = keys, per_capacity
        pairs, self._arc_count = keys.shape
        self.batch = max(2 * self._arc_count, 100)
        self._key_load = csr_array(keys.T.multiply(per_capacity[:, None]))
        self._row_of_pair = np.full(pairs, -1)
        self._pair_of_row = self._pair_of_move = np.zeros(0, np.int64)
        self._unit_of_row = self._unit_of_move = self._moved = self._rates = np.zeros(0)
        self._paths = csr_array((0, self._arc_count))
        self._effect = csr_array((self._arc_count, 0))
        self._known: set[tuple[int, bytes]] = set()
        self._scale, self._bounds_are_set = 1.0, False
        self.key_utilizations: Floats = np.zeros(self._arc_count)
        self._highs = new_highs()
        add_rows(self._highs, csr_array((self._arc_count, 0)), -np.inf, 0.0)
        add_columns(self._highs, np.ones(1), np.inf, csc_array(-np.ones((self._arc_count, 1))))

    @property
    def crowded(self) -> bool:
        return len(self._pair_of_move) > 3 * self.batch

    def set_rates(self, rates: Floats) -> None:
        self._rates, self._bounds_are_set = rates, False
        self.key_utilizations = self._key_load @ rates
        self._scale = float(self.key_utilizations.max()) or 1.0

    def solve(self) -> Floats:
        """Each arc's utilisation, added up from the moves rather than taken on trust."""
        if not self._bounds_are_set:
            upper = np.concatenate(
                [-self.key_utilizations, self._rates[self._pair_of_row] / self._unit_of_row]
            )
            rows = np.arange(len(upper), dtype=np.int32)
            self._highs.changeRowsBounds(len(rows), rows, np.full(len(rows), -np.inf), upper / self._scale)
            self._bounds_are_set = True
        resolve(self._highs, _TOLERANCE, NEVER)
        self._solution = self._highs.getSolution()
        moved = np.maximum(self._solution.col_value[1:], 0) * (self._unit_of_move * self._scale)
        total = sum_by(self._row_of_pair[self._pair_of_move], moved, len(self._pair_of_row))
        if (excess := total > self._rates[self._pair_of_row]).any():
            cut = np.divide(self._rates[self._pair_of_row], total, out=np.ones(len(total)), where=excess)
            moved *= cut[self._row_of_pair[self._pair_of_move]]
        self._moved = moved
        utilizations: Floats = self.key_utilizations + self._effect @ moved
        return utilizations

    def duals(self) -> tuple[Floats, Floats]:
        """The weight of each arc's utilisation, and what moving one more bit/s of each pair would gain."""
        duals = np.maximum(-np.array(self._solution.row_dual), 0)
        worth = np.zeros(len(self._row_of_pair))
        worth[self._pair_of_row] = duals[self._arc_count :] / self._unit_of_row
        return duals[: self._arc_count], worth

    def add(self, pairs: Ints, paths: csr_array) -> bool:
        """Offer each of these pairs a path, and say whether any was new."""
        change = csr_array(paths - self.keys[pairs])
        change.eliminate_zeros()
        paths.sort_indices()
        arcs, first = paths.indices.astype(np.int32).tobytes(), (4 * paths.indptr).tolist()
        names = [(pair, arcs[first[row] : first[row + 1]]) for row, pair in enumerate(pairs.tolist())]
        unknown = np.array([name not in self._known for name in names], np.bool_)
        new = np.flatnonzero(unknown & (np.diff(change.indptr) > 0))
        if not len(new):
            return False
        self._known.update(names)
        pairs, effect = pairs[new], csr_array(change[new].multiply(self._per_capacity))
        unit = 1 / np.maximum.reduceat(np.abs(effect.data), effect.indptr[:-1])
        self._add_rows(pairs, unit)
        rows = self._row_of_pair[pairs]
        shape = (len(self._pair_of_row), len(pairs))
        in_pair_rows = csr_array((unit / self._unit_of_row[rows], (rows, np.arange(len(pairs)))), shape=shape)
        columns = csc_array(vstack([effect.multiply(unit[:, None]).T, in_pair_rows]))
        add_columns(self._highs, np.zeros(len(pairs)), np.inf, columns)
        self._pair_of_move, self._unit_of_move = (
            np.r_[self._pair_of_move, pairs],
            np.r_[self._unit_of_move, unit],
        )
        self._moved = np.r_[self._moved, np.zeros(len(pairs))]
        self._paths = csr_array(vstack([self._paths, paths[new]]))
        self._effect = csr_array(vstack([self._effect.T, effect]).T)
        return True

    def tidied(self, per_capacity: Floats, new_paths: Callable[[Ints], csr_array] | None = None) -> "MovesLP":
        """The last solution again, with the busiest paths as keys and without any unused move.

        Where the capacities differ, ``new_paths`` gives the keys of the pairs that have no path left.
        """
        keys, others, pairs = self._ranked()
        paths = self._all_paths()
        is_broken = (paths @ (per_capacity == 0) > 0) | (np.diff(paths.indptr) == 0)
        if new_paths and len(broken := np.flatnonzero(is_broken[keys])):
            keys[broken] = paths.shape[0] + np.arange(len(broken))
            paths = csr_array(vstack([paths, new_paths(broken)]))
        tidy, usable = MovesLP(paths[keys], per_capacity), ~is_broken[others]
        tidy.add(pairs[usable], paths[others[usable]])
        return tidy

    def _add_rows(self, pairs: Ints, unit: Floats) -> None:
        fresh, first = np.unique(pairs, return_index=True)
        absent = self._row_of_pair[fresh] < 0
        fresh, first = fresh[absent], first[absent]
        self._row_of_pair[fresh] = len(self._pair_of_row) + np.arange(len(fresh))
        self._pair_of_row, self._unit_of_row = (
            np.r_[self._pair_of_row, fresh],
            np.r_[self._unit_of_row, unit[first]],
        )
        add_rows(self._highs, csr_array((len(fresh), 0)), -np.inf, 0.0)
        self._bounds_are_set = False

    def _all_paths(self) -> csr_array:
        return csr_array(vstack([self.keys, self._paths]))

    def _ranked(self) -> tuple[Ints, Ints, Ints]:
        """Rows of all paths: each pair's busiest, and then the others in use, with their pairs."""
        count = len(self._row_of_pair)
        rates = self._rates if len(self._rates) else np.zeros(count)
        flow = np.r_[rates - sum_by(self._pair_of_move, self._moved, count), self._moved]
        pair = np.r_[np.arange(count), self._pair_of_move]
        order = np.lexsort((-flow, pair))
        first = np.diff(pair[order], prepend=-1) > 0
        others = order[~first & (flow[order] > 1e-12 * rates[pair[order]])]
        return order[first], others, pair[others]
