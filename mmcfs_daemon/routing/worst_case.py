"""The worst load that ECMP puts on a next hop, over all traffic that an envelope covers."""

import numpy as np
from scipy.sparse import csc_array, csr_array

from mmcfs_daemon.network.edges import Floats, Ints
from mmcfs_daemon.routing.deadline import NEVER
from mmcfs_daemon.routing.highs import add_columns, add_rows, new_highs, resolve
from mmcfs_daemon.routing.shares import Shares, WorstCase, spans

_TOLERANCE = 1e-10
_COLUMNS_AT_ONCE = 60


class WorstCases:
    def __init__(self) -> None:
        self._highs = new_highs()

    def solve(self, base: Shares, envelope: Floats, pairs: Ints, gain: Floats) -> WorstCase:
        """Of all traffic that ``base`` keeps within the envelope. ``gain`` of each pair crosses the hop."""
        prices = np.zeros(len(envelope))
        if not len(pairs):
            return WorstCase(pairs, gain, 0.0, prices)
        usage = base.table
        owner, entry = spans(usage.indptr, pairs)
        hops, row = np.unique(usage.indices[entry], return_inverse=True)
        first = np.searchsorted(owner, np.arange(len(pairs) + 1))
        # Rows count in their own envelope, and each pair in the most that it could send alone.
        filling = usage.data[entry] / envelope[hops][row]
        unit = 1 / np.maximum.reduceat(filling, first[:-1])
        columns = csc_array((filling * unit[owner], row, first), shape=(len(hops), len(pairs)))
        scale = (gain * unit).max()
        rates = self._maximised(columns, gain * unit / scale) * unit
        prices[hops] = -np.array(self._highs.getSolution().row_dual) * scale / envelope[hops]
        used = rates > 0
        # The solver's tolerance must not leave a demand outside the envelope.
        rates /= max((base.loads(pairs[used], rates[used]) / envelope).max(), 1.0)
        return WorstCase(pairs[used], rates[used], float(gain @ rates), prices)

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
