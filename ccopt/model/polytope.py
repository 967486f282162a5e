"""A problem's deterministic part: its linear constraints and bounds, stacked and checked."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from .._checks import require_finite
from .._types import Array, Mask, Matrix
from ..qp import Builder, QPSolver
from ..qp.program import entries, max_at
from .nonlinear import NO_LIMIT
from .problem import Problem

PROJECTION_AIM = 1e-9  # the violation that a projection aims for, relative to the row's terms
PROJECTION_TOLERANCE = 1e-7  # the violation that it accepts, which leaves room for a QP's rounding
LINEAR_TOLERANCE = 1e-6  # the violation that an answer may have, with room for later rounding
WHOLE_ROUNDING = 1e-9  # a number this near an integer is meant to be one


@dataclass(frozen=True, eq=False)
class Polytope:
    """lower ≤ matrix @ x ≤ upper and lb ≤ x ≤ ub."""

    matrix: Matrix
    lower: Array
    upper: Array
    lb: Array
    ub: Array
    sizes: tuple[int, ...]
    """The number of rows that came from each constraint: none from a nonlinear one."""
    whole: Mask
    """The integer variables. Only a mixed-integer program heeds them."""

    @classmethod
    def of(cls, problem: Problem, size: int) -> "Polytope":
        """Stack the problem's constraints over `size` variables."""
        blocks, lower, upper = [sp.csr_array((0, size))], [np.zeros(0)], [np.zeros(0)]
        for index, constraint in enumerate(problem.constraints):
            name = f"constraints[{index}]"
            if not isinstance(constraint, LinearConstraint):
                blocks.append(blocks[0])
                continue
            block = sp.csr_array(constraint.A, dtype=float)
            if block.shape[1] != size:
                raise ValueError(
                    f"{name}.A has {block.shape[1]} columns, but there are {size} variables"
                )
            require_finite(f"{name}.A", block)
            blocks.append(block)
            lower.append(_limits(f"{name}.lb", constraint.lb, block.shape[0]))
            upper.append(_limits(f"{name}.ub", constraint.ub, block.shape[0]))
        bounds = problem.bounds or Bounds()
        matrix = sp.vstack(blocks, format="csr")
        lb, ub = _limits("bounds.lb", bounds.lb, size), _limits("bounds.ub", bounds.ub, size)
        heights = tuple(block.shape[0] for block in blocks[1:])
        whole = _limits("integrality", problem.integrality.astype(float), size) > 0
        lb = np.where(whole, np.ceil(lb - WHOLE_ROUNDING) + 0.0, lb)
        ub = np.where(whole, np.floor(ub + WHOLE_ROUNDING), ub)
        return cls(matrix, np.concatenate(lower), np.concatenate(upper), lb, ub, heights, whole)

    @property
    def binary(self) -> Mask:
        """The integer variables that have two values."""
        return self.whole & (self.ub - self.lb == 1)

    @property
    def movable(self) -> Mask:
        """The continuous variables that their bounds leave some room."""
        return ~self.whole & (self.lb < self.ub)

    def holding(self, x: Array) -> "Polytope":
        """The polytope of the other variables, with the integers as in x."""
        lb, ub = np.where(self.whole, x, [self.lb, self.ub])
        return replace(self, lb=lb, ub=ub, whole=self.whole & False)

    def violation(self, x: Array, scale: Array) -> float:
        """The largest violation of a row, relative to the size of its terms."""
        value = self.matrix @ x
        excess = np.maximum(self.lower - value, value - self.upper)
        size = abs(self.matrix) @ np.maximum(scale, np.abs(x))
        return float((excess / np.maximum(size, 1e-300)).max(initial=0.0))

    def project(self, x: Array, scale: Array, solver: QPSolver) -> Array | None:
        """The feasible point nearest to x, in units of `scale`, or None when none is found."""
        if (self.lb > self.ub).any() or (self.lower > self.upper).any():
            return None
        x = np.clip(x, self.lb, self.ub)
        for _ in range(3):  # each pass is scaled by what remains, which refines the one before
            if self.violation(x, scale) <= PROJECTION_AIM:
                return x
            matrix, size = self.equilibrate(scale)
            value = self.matrix @ x
            low, high = (self.lower - value) / size, (self.upper - value) / size
            unit = max(low.max(), -high.min())
            equal = self.lower == self.upper
            above, below = ~equal & (high < 1e6 * unit), ~equal & (low > -1e6 * unit)
            qp = Builder()
            ends = (np.array([self.lb, self.ub]) - x) / scale / unit
            lb, ub = np.where(np.abs(ends) < 1e6, ends, [[-np.inf], [np.inf]])
            step = qp.add_variables(len(x), 0.0, lb, ub)
            qp.hessian.put(step, step, 1.0)
            for block, rows, sides in (
                (qp.equalities, matrix[equal], high[equal]),
                (qp.inequalities, matrix[above], high[above]),
                (qp.inequalities, -matrix[below], -low[below]),
            ):
                block.put_matrix(block.add_rows(sides / unit), step, rows)
            solution = solver.solve(qp.build())
            if solution is None:
                break
            x = np.clip(x + unit * scale * solution.x, self.lb, self.ub)
        return x if self.violation(x, scale) <= PROJECTION_TOLERANCE else None

    def equilibrate(self, scale: Array) -> tuple[Matrix, Array]:
        """The matrix over x / scale with each row's largest entry one, and the rows' divisors."""
        matrix = sp.csr_array(self.matrix, copy=True)
        matrix.data *= scale[matrix.indices]
        owner = entries(matrix).rows
        size = max_at(owner, matrix.data, matrix.shape[0])
        size[size == 0] = 1.0
        matrix.data /= size[owner]
        return matrix, size

    def conflict(self, scale: Array) -> str | None:
        """Why no x satisfies the constraints, or None when that cannot be shown."""
        if (self.lb > self.ub).any():
            if self.whole[crossed := np.argmax(self.lb > self.ub)]:
                return f"no integer lies within the bounds of variable {crossed}"
            return f"bounds.lb exceeds bounds.ub for variable {crossed}"
        if (self.lower > self.upper).any():
            return f"lb exceeds ub in {self._name(int(np.argmax(self.lower > self.upper)))}"
        matrix, size = self.equilibrate(scale)
        rows, columns = matrix.shape
        elastic = sp.hstack([matrix, sp.eye_array(rows), -sp.eye_array(rows)], format="csc")
        lb = np.r_[self.lb / scale, np.zeros(2 * rows)]
        bounds = Bounds(lb, np.r_[self.ub / scale, np.full(2 * rows, np.inf)])
        sides = sp.csc_matrix(elastic), self.lower / size, self.upper / size
        least = milp(np.r_[np.zeros(columns), np.ones(2 * rows)], constraints=sides, bounds=bounds)
        if not least.success or least.fun <= 1e-8:
            return None
        missed = least.x[columns:].reshape(2, rows).sum(axis=0)
        worst = int(missed.argmax())
        miss = f"{self._name(worst)} by {missed[worst] * size[worst]:.3g}"
        return f"the linear constraints and bounds conflict: the nearest point misses {miss}"

    def _name(self, row: int) -> str:
        index = int(np.searchsorted(np.cumsum(self.sizes), row, side="right"))
        return f"row {row - sum(self.sizes[:index])} of constraints[{index}]"


def _limits(name: str, given: Array, size: int) -> Array:
    limits = np.asarray(given, dtype=float)
    if limits.shape not in ((), (1,), (size,)):
        raise ValueError(f"{name} has shape {limits.shape}; expected ({size},)")
    if np.isnan(limits).any():
        raise ValueError(f"{name}[{np.argmax(np.isnan(limits))}] is NaN")
    limits = np.where(np.abs(limits) >= NO_LIMIT, np.copysign(np.inf, limits), limits)
    return np.broadcast_to(limits, size).copy()
