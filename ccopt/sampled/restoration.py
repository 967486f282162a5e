"""The last small move, which takes the QP back end's rounding out of an answer."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._types import Array
from ..qp import QPSolver
from ..sl1qp.deterministic import DETERMINISTIC_EPSILON
from ..sl1qp.state import SampledProblem

DETERMINISTIC_INSET = 1e-10  # an answer stays this far inside its rows, so that rounding is safe
RESTORE_STEPS = 4  # Newton steps converge quadratically, so few are needed
RESTORE_UNIT = 1e-4  # their usual length, in the variables' scale
RESTORE_LONGEST = 1e-2  # a longer step would do more than remove rounding
RESTORE_AT_BOUND = 1e-7  # a variable this near a bound is taken to be on it


def restore(problem: SampledProblem, x: Array, solver: QPSolver) -> Array:
    """x, back on the linear constraints, and strictly inside the deterministic rows if possible."""
    inside = problem.polytope.project(x, problem.scale, solver)
    x = x if inside is None else inside
    # An equality has no inside, so a QP that fails here is not the back end's fault.
    uncounted = QPSolver(solver.statistics.backend, fallback=False)
    for _ in range(RESTORE_STEPS):
        values = _values(problem, x)
        worst = values.max(initial=-np.inf)
        if not -DETERMINISTIC_INSET / 2 < worst < DETERMINISTIC_EPSILON or _is_exact(problem, x):
            break
        moved = _newton_step(problem, x, values, uncounted)
        if moved is None:
            break
        x = moved
    return x


def _is_exact(problem: SampledProblem, x: Array) -> bool:
    """Whether the rows hold, and those near their limit have no term that could be rounded."""
    values = _values(problem, x)
    if values.max() != 0:
        return False
    gradients = sp.vstack([c.gradients(x) for c in problem.deterministic], format="csr")
    return not (abs(gradients[values > -DETERMINISTIC_INSET / 2]) @ np.abs(x)).any()


def _newton_step(
    problem: SampledProblem, x: Array, values: Array, solver: QPSolver
) -> Array | None:
    """A point at which the worst row is lower: just inside, else on the boundary."""
    polytope, scale, near = problem.polytope, problem.scale, values > -DETERMINISTIC_EPSILON
    gradients = sp.vstack([c.gradients(x) for c in problem.deterministic], format="csr")[near]
    matrix, level = sp.vstack([polytope.matrix, gradients], format="csr"), polytope.matrix @ x
    lower = np.r_[polytope.lower - level, np.full(near.sum(), -np.inf)]
    free = down, up = polytope.lb - x, polytope.ub - x
    low, high = down > -RESTORE_AT_BOUND * scale, up < RESTORE_AT_BOUND * scale
    snapped = np.where(high, up, down), np.where(low & ~high, down, up)
    for inset, (lb, ub) in ((DETERMINISTIC_INSET, free), (0.0, snapped), (0.0, free)):
        upper = np.r_[polytope.upper - level, -values[near] - inset]
        steps = replace(polytope, matrix=matrix, lower=lower, upper=upper, lb=lb, ub=ub)
        step = steps.project(0 * x, RESTORE_UNIT * scale, solver)
        if step is not None and np.abs(step / scale).max() < RESTORE_LONGEST:
            moved = np.clip(x + step, polytope.lb, polytope.ub)
            if _values(problem, moved).max() < values.max() - inset / 2:
                return moved
    return None


def _values(problem: SampledProblem, x: Array) -> Array:
    return np.concatenate([[], *(c.values(x, c.xi).ravel() for c in problem.deterministic)])
