"""Units for the variables and the objective, read off the functions at one point.

A variable's local unit is the shortest move that has an effect: on a near row, on the objective,
or by reaching its other bound. Only the strongest effect counts, so round-off cannot mislead it,
and it follows any change of the user's units exactly.
"""

import numpy as np
import scipy.sparse as sp

from .._types import Array, Matrix
from ..qp.program import entries, max_at, sum_at
from .state import Point, SampledProblem

EQUALITY_REACH = 10  # a unit is at most so many times what the rest of an equality can offset
COSTLESS = 1e4  # where no variable has a cost, the objective's unit is this far above its rounding


class LocalUnits:
    """The units at a point of a sampled problem."""

    def __init__(self, problem: SampledProblem, point: Point) -> None:
        self._problem, self._x = problem, point.x
        hessian, size = problem.objective.hessian(point.x), np.abs(point.x)
        self._slope = np.abs(problem.gradient(point.x))
        self._curvature = np.zeros(len(size)) if hessian is None else np.abs(hessian.diagonal())
        self._row_effect = _row_effect(problem, point)
        terms = float(1e-6 * self._slope @ size + 1e-11 * self._curvature @ size**2)
        self.rounding = terms + 1e-10 * abs(point.objective)
        """The smallest unit of the objective that its own rounding does not swamp."""

        effective = self._row_effect > 0
        moves = 1 / self._row_effect[effective]
        costs = self._slope[effective] * moves + self._curvature[effective] * moves**2
        self.costs = costs[costs > 0] if costs.any() else np.r_[COSTLESS * self.rounding or 1.0]
        """What it costs to move a row by ε, through each variable that has a cost and can."""

    def scale(self, worth: float) -> Array:
        """Each variable's unit, where a change of `worth` in the objective counts as an effect."""
        polytope = self._problem.polytope
        effects = [self._row_effect, self._slope / worth, np.sqrt(self._curvature / worth)]
        width = np.where(polytope.ub > polytope.lb, polytope.ub - polytope.lb, np.inf)
        with np.errstate(divide="ignore", over="ignore"):
            scale = np.minimum(1 / np.max(effects, axis=0), width)

        # A variable with no effect of its own must be able to offset its neighbours in a row.
        blocks = [polytope.matrix, *(c.gradients(self._x) for c in self._problem.deterministic)]
        while np.isinf(scale).any():
            needed = _offsets(sp.vstack(blocks), scale)
            reached = np.isinf(scale) & (needed > 0)
            if not reached.any():
                return np.where(np.isinf(scale), np.fmax(abs(self._x), self._problem.scale), scale)
            scale[reached] = needed[reached]
        # In an equality it can go no further than they can offset it.
        reach = _offsets(polytope.matrix[polytope.lower == polytope.upper], scale)
        return np.where(reach > 0, np.minimum(scale, EQUALITY_REACH * reach), scale)


def _row_effect(problem: SampledProblem, point: Point) -> Array:
    """The most that one unit of each variable moves any near row, in units of ε."""
    effect = np.zeros(len(point.x))
    for constraint, level in zip(problem.chance, point.levels, strict=False):
        left, right = constraint.near_jacobian(point.x, level)
        _, columns, values = entries(left)
        if right is not None:
            lifted = max_at(columns, values, left.shape[1])
            rows, columns, values = entries(right)
            values = values * lifted[rows]
        np.maximum.at(effect, columns, np.abs(values) / constraint.epsilon)
    return effect


def _offsets(matrix: Matrix, scale: Array) -> Array:
    """How far each variable must move to offset one unit of all the others, in its hardest row."""
    rows, columns, values = entries(matrix)
    rows, columns, values = rows[values != 0], columns[values != 0], np.abs(values[values != 0])
    terms = values * np.where(np.isinf(scale), 0.0, scale)[columns]
    sums = sum_at(rows, terms, matrix.shape[0])[rows]
    dominant = terms > 0.6 * sums  # subtracting such a term would lose the others
    minor = sum_at(rows, terms * ~dominant, matrix.shape[0])[rows]
    others = np.where(dominant, minor, sums - terms)
    return max_at(columns, others / values, len(scale))
