"""The certain rows of a standard form as bounds and linear constraints, and their multipliers."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from .._types import Array, Indices, Mask, Matrix
from ..result import Result


class Linear:
    """matrix @ x ≤ limit, or = where `equal`, for the rows in `groups`.

    Each group stays one constraint, so that messages number them as the user does. Rows on a single
    variable become bounds, which the solver handles far faster: those of a group that has no
    others, and any in the last group, which holds what CVXPY added.
    """

    def __init__(
        self, matrix: Matrix, limit: Array, equal: Mask, groups: Sequence[Indices]
    ) -> None:
        single = (np.diff(matrix.indptr) == 1) & ~equal & (limit > -np.inf)
        whole = [group for group in groups[:-1] if single[group].all()]
        added = groups[-1][single[groups[-1]]]
        # Bounds that cross go back to being rows, so that the conflict is reported by its place.
        for rows in (np.concatenate([*whole, added]), added):
            column, slope = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
            ends = limit[rows] / slope
            lb, ub = np.full(matrix.shape[1], -np.inf), np.full(matrix.shape[1], np.inf)
            np.maximum.at(lb, column[slope < 0], ends[slope < 0])
            np.minimum.at(ub, column[slope > 0], ends[slope > 0])
            if (lb <= ub).all():
                break
        self.bounds = Bounds(lb, ub)
        tight = np.flatnonzero(ends == np.where(slope > 0, ub[column], lb[column]))
        tight = tight[np.unique(2 * column[tight] + (slope[tight] > 0), return_index=True)[1]]
        self._tight, self._count = (rows[tight], column[tight], slope[tight]), len(limit)
        bounding = np.zeros(len(limit), dtype=bool)
        bounding[rows] = True
        self._kept = [group[~bounding[group]] for group in groups]
        lower = np.where(equal, limit, -np.inf)
        self.constraints = [LinearConstraint(matrix[k], lower[k], limit[k]) for k in self._kept]

    def multipliers(self, result: Result) -> Array:
        """Each row's multiplier. That of a bound goes to the first row that sets it."""
        by_row = np.zeros(self._count)
        by_row[np.concatenate(self._kept)] = np.concatenate(result.constraint_multipliers)
        rows, column, slope = self._tight
        by_row[rows] = np.maximum(result.bound_multipliers[column] / slope, 0)
        return by_row
