"""Sparse matrices into a HiGHS model."""

from typing import Any

import highspy
import numpy as np
from scipy.sparse import csc_array, csr_array

from mmcfs_daemon.errors import SolverError
from mmcfs_daemon.network.edges import Floats
from mmcfs_daemon.routing.deadline import Deadline, OutOfTimeError


def new_highs() -> Any:
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    return highs


def add_rows(highs: Any, rows: csr_array, lower: Floats | float, upper: Floats | float) -> None:
    count = rows.shape[0]
    highs.addRows(
        count, np.full(count, lower, np.float64), np.full(count, upper, np.float64), *_entries(rows)
    )


def add_columns(highs: Any, cost: Floats, upper: float, columns: csc_array) -> None:
    """Variables from 0 to ``upper``."""
    highs.addCols(len(cost), cost, np.zeros(len(cost)), np.full(len(cost), upper), *_entries(columns))


def _entries(matrix: csr_array | csc_array) -> tuple[object, ...]:
    matrix.eliminate_zeros()
    return matrix.nnz, matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data


def resolve(highs: Any, tolerance: float, deadline: Deadline, *, may_be_infeasible: bool = False) -> bool:
    """Solve a linear program by simplex, from its last basis. False if it is infeasible."""
    highs.setOptionValue("solver", "simplex")
    highs.setOptionValue("presolve", "off")
    # Let HiGHS choose: primal simplex after new columns, dual after new bounds.
    highs.setOptionValue("simplex_strategy", 0)
    for attempt in (tolerance, tolerance, max(tolerance, 1e-8), 1e-6):
        deadline.check()
        highs.setOptionValue("primal_feasibility_tolerance", attempt)
        highs.setOptionValue("dual_feasibility_tolerance", attempt)
        highs.setOptionValue("time_limit", highs.getRunTime() + deadline.remaining())
        highs.run()
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kOptimal:
            return True
        if status == highspy.HighsModelStatus.kInfeasible and may_be_infeasible:
            return False
        if status == highspy.HighsModelStatus.kTimeLimit:
            raise OutOfTimeError
        # Numerical trouble: start cold, then ask for less. Callers check what they get.
        highs.clearSolver()
    raise SolverError(f"HiGHS ended with {highs.modelStatusToString(status)}")
