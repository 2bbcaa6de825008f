"""The worst load that ECMP puts on a next hop, over all traffic that an envelope covers."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from mmcfs_daemon.network.edges import Floats, Ints
from mmcfs_daemon.routing.deadline import NEVER
from mmcfs_daemon.routing.highs import add_columns, add_rows, new_highs, resolve
from mmcfs_daemon.routing.shares import Shares, spans

_TOLERANCE = 1e-10
_COLUMNS_AT_ONCE = 60


class Witness(NamedTuple):
    """Demands in bit/s that are covered, and the ``load`` that they put on the hop."""

    load: float
    pairs: Ints
    rates: Floats


class WorstCases:
    """``full`` is the routing with every link awake, and ``envelope`` the most on each hop in it."""

    def __init__(self, full: Shares, envelope: Floats) -> None:
        self._full, self._envelope = full, envelope
        self._highs = new_highs()

    def on(self, routing: Shares, hop: int) -> Witness:
        _, pairs, gain = routing.on(np.arange(len(routing.hops)) == hop)
        if not len(pairs):
            return Witness(0.0, pairs, gain)
        usage = self._full.table
        owner, entry = spans(usage.indptr, pairs)
        hops, row = np.unique(usage.indices[entry], return_inverse=True)
        first = np.searchsorted(owner, np.arange(len(pairs) + 1))
        # Rows count in their own envelope, and each pair in the most that it could send alone.
        filling = usage.data[entry] / self._envelope[hops][row]
        unit = 1 / np.maximum.reduceat(filling, first[:-1])
        columns = csc_array((filling * unit[owner], row, first), shape=(len(hops), len(pairs)))
        rates = self._maximised(columns, gain * unit / (gain * unit).max()) * unit
        used = rates > 0
        # The solver's tolerance must not leave a demand outside the envelope.
        rates /= max((self._full.loads(pairs[used], rates[used]) / self._envelope).max(), 1.0)
        return Witness(float(gain @ rates), pairs[used], rates[used])

    def _maximised(self, columns: csc_array, gain: Floats) -> Floats:
        """Few pairs matter, so they are added as the prices ask for them."""
        highs, rows = self._highs, columns.shape[0]
        highs.clearModel()
        add_rows(highs, csr_array((rows, 0)), -np.inf, 1.0)
        chosen, profit, sizes = np.zeros(0, np.int64), gain, np.diff(columns.indptr)
        while len(wanted := np.setdiff1d(np.flatnonzero(profit > _TOLERANCE * gain), chosen)):
            best = wanted[np.argsort(-profit[wanted] / sizes[wanted], kind="stable")[:_COLUMNS_AT_ONCE]]
            add_columns(highs, -gain[best], np.inf, columns[:, best])
            chosen = np.r_[chosen, best]
            resolve(highs, _TOLERANCE, NEVER)
            profit = gain + np.array(highs.getSolution().row_dual) @ columns
        levels = np.zeros(len(gain))
        levels[chosen] = highs.getSolution().col_value
        return np.where(levels > 1e-13, levels, 0.0)
