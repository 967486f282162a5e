"""A `NonlinearConstraint` as rows that ignore their scenario: one for each finite side."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, NonlinearConstraint
from scipy.sparse.linalg import LinearOperator

from .._checks import as_array
from .._types import Array, Indices, Matrix
from .differences import Differences

NO_LIMIT = 1e19  # solvers' customary stand-in for an infinite limit

NO_SCENARIO = np.zeros((1, 1))


class NonlinearRows:
    """fun(x) − ub ≤ 0, then lb − fun(x) ≤ 0. `index` is its place among a problem's constraints."""

    def __init__(self, constraint: NonlinearConstraint, index: int, bounds: Bounds | None) -> None:
        self._bounds = bounds
        self._constraint, self.index, self.name = constraint, index, f"constraints[{index}]"
        if not callable(constraint.fun):
            raise TypeError(f"{self.name}.fun must be a function of x")
        if np.any(constraint.keep_feasible):
            raise ValueError(
                f"{self.name} has keep_feasible, but a nonlinear constraint holds only at the "
                "answer; state where the functions are defined by bounds or linear constraints"
            )
        lb, ub = (as_array(f"{self.name}.{end}", getattr(constraint, end)) for end in ("lb", "ub"))
        if max(lb.ndim, ub.ndim) > 1 or len({lb.size, ub.size} - {1}) > 1:
            raise ValueError(f"{self.name} has lb of shape {lb.shape} and ub of shape {ub.shape}")
        sides = np.array(np.broadcast_arrays(ub, -lb)).reshape(2, -1)
        self._sides = np.where(sides >= NO_LIMIT, np.inf, sides)
        if not (lb <= ub).all() or np.isneginf(sides).any():
            raise ValueError(
                f"{self.name} has a limit that is NaN or cannot be met, or lb above ub"
            )

    @property
    def limited(self) -> bool:
        """Whether it has any finite side."""
        return bool(np.isfinite(self._sides).any())

    def _function(self, x: Array) -> Array:
        values = np.atleast_1d(np.asarray(self._constraint.fun(x), dtype=float))
        if values.ndim != 1 or self._sides.shape[1] not in (1, len(values)):
            expected = f"its limits have {self._sides.shape[1]} entries"
            raise ValueError(f"{self.name}.fun returned shape {values.shape}, but {expected}")
        return values

    def _rows(self, count: int) -> tuple[Indices, Array, Array]:
        """Each row's entry of the function, its sign, and its limit."""
        sides = np.broadcast_to(self._sides, (2, count))
        side, entry = np.nonzero(np.isfinite(sides))
        return entry, np.where(side, -1.0, 1.0), sides[side, entry]

    def entries(self, x: Array) -> tuple[Indices, Array]:
        """Each row's entry of the function, and its sign."""
        return self._rows(len(self._function(x)))[:2]

    def values(self, x: Array, xi: Array) -> Array:
        """The rows, the same in every scenario."""
        values = self._function(x)
        entry, sign, limit = self._rows(len(values))
        return np.tile(sign * values[entry] - limit, (len(xi), 1))

    def jacobian(self, x: Array, xi: Array, rows: Indices) -> Matrix:
        """Their gradients."""
        jac = self._constraint.jac
        matrix = jac(x) if callable(jac) else Differences(self._function, x, self._bounds).slopes
        matrix = sp.csr_array(matrix if sp.issparse(matrix) else np.atleast_2d(matrix), dtype=float)
        if matrix.shape != (expected := (len(self._function(x)), len(x))):
            raise ValueError(f"{self.name}.jac returned shape {matrix.shape}; expected {expected}")
        entry, sign, _ = self._rows(matrix.shape[0])
        matrix = sp.diags_array(sign[rows]) @ matrix[entry[rows]]
        if not np.isfinite(matrix.data).all():
            raise ValueError(f"{self.name}.jac is NaN or infinite at x = {x}")
        return matrix

    def hessian(self, x: Array, xi: Array, rows: Indices, weights: Array) -> Matrix:
        """Σ weights[k] ∇²c of row `rows[k]`; `NotImplemented` if `jac` should be differenced."""
        jac, hess, count = self._constraint.jac, self._constraint.hess, len(self._function(x))
        if callable(jac) and not callable(hess):
            return NotImplemented
        entry, sign, _ = self._rows(count)
        by_entry = np.bincount(entry[rows], sign[rows] * weights, count).astype(float)
        if not callable(hess):
            return Differences(self._function, x, self._bounds).hessian(by_entry)
        matrix = hess(x, by_entry)
        if isinstance(matrix, LinearOperator):
            matrix = matrix @ np.eye(matrix.shape[1])
        matrix = matrix if sp.issparse(matrix) else np.atleast_2d(np.asarray(matrix, dtype=float))
        if matrix.shape != (expected := (len(x), len(x))):
            raise ValueError(f"{self.name}.hess returned shape {matrix.shape}; expected {expected}")
        return matrix

    def multipliers(self, x: Array, by_row: Array | None) -> Array:
        """One for each entry of the function: positive at an upper limit."""
        count = len(self._function(x))
        entry, sign, _ = self._rows(count)
        return (
            np.zeros(count)
            if by_row is None
            else np.bincount(entry, sign * by_row, count).astype(float)
        )

    def worst(self, x: Array, tolerance: Array) -> str | None:
        """The entry that is furthest beyond its tolerance, in words; None if all hold."""
        values = self.values(x, NO_SCENARIO)[0]
        if (values <= tolerance).all():
            return None
        row = int(np.argmax(np.nan_to_num(values / tolerance, nan=np.inf)))
        entry = self.entries(x)[0][row]
        return f"row {entry} of {self.name} is violated by {values[row]:.3g}"
