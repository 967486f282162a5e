"""One mixed-integer LP, by HiGHS. SciPy's copy of it prints, and hides why it stopped."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

from .._types import Array, Mask
from ..deadline import Deadline
from ..status import Status

_MOST_NODES = 2**31 - 1  # HiGHS counts them in 32 bits
_STATUSES = {
    "kOptimal": Status.SOLVED,
    "kInfeasible": Status.INFEASIBLE,
    "kUnbounded": Status.UNBOUNDED,
    "kTimeLimit": Status.TIME_LIMIT,
    "kSolutionLimit": Status.ITERATION_LIMIT,
    "kIterationLimit": Status.ITERATION_LIMIT,
}


class MILP(NamedTuple):
    """Minimise cost @ x within the rows and the bounds, with the `whole` variables integer."""

    cost: Array
    rows: LinearConstraint
    bounds: Bounds
    whole: Mask


def solve_milp(
    program: MILP, *, gap: float, nodes: int, deadline: Deadline
) -> tuple[Status, Array | None]:
    """Why branch and bound ended, and the best point that it found, if any."""
    import highspy

    highs, rows, bounds = highspy.Highs(), program.rows, program.bounds
    settings = {"output_flag": False, "mip_rel_gap": gap, "mip_max_nodes": min(nodes, _MOST_NODES)}
    for name, value in (settings | {"time_limit": max(deadline.left, 1e-3)}).items():
        highs.setOptionValue(name, value)
    matrix, model = sp.csc_array(rows.A), highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = program.cost, bounds.lb, bounds.ub
    model.row_lower_, model.row_upper_ = rows.lb, rows.ub
    entries = model.a_matrix_
    entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data
    model.integrality_ = [highspy.HighsVarType(int(whole)) for whole in program.whole]
    highs.passModel(model)
    highs.run()

    ending = highs.getModelStatus().name
    if ending == "kUnboundedOrInfeasible" and program.cost.any():
        free = program._replace(cost=0 * program.cost)
        status, x = solve_milp(free, gap=gap, nodes=nodes, deadline=deadline)
        return status if x is None else Status.UNBOUNDED, None
    found = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    x = np.array(highs.getSolution().col_value) if found else None
    return _STATUSES.get(ending, Status.QP_FAILED), x
