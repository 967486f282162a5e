"""Ready-made objectives: a convex quadratic, or any smooth function."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.optimize import Bounds
from scipy.sparse.linalg import splu

from .._checks import as_array, finite_vector, require_finite
from .._types import Array, Matrix
from .differences import FULL_CURVATURE, Differences

LARGEST_PROJECTED = 500  # variables up to which negative eigenvalues are cheap enough to remove


class Quadratic:
    """The objective qᵀx + xᵀPx/2 + constant.

    Args:
        q: The linear coefficients, (n,).
        P: Dense or sparse, (n, n), symmetric and positive semidefinite. None makes it linear.
        constant: Added to the value.

    Attributes:
        q: A copy, (n,).
        P: A sparse copy, (n, n), or None.
        constant: As given.
    """

    def __init__(self, q: ArrayLike, P: Any = None, constant: float = 0.0) -> None:
        self.q = finite_vector("q", q)
        self.P = None if P is None else _convex(P, len(self.q))
        self.constant = float(finite_vector("constant", constant, 1)[0])

    def value(self, x: Array) -> float:
        """The objective's value f(x).

        Args:
            x: The decision, (n,).
        """
        slope = self.q if self.P is None else self.q + self.P @ x / 2
        return float(slope @ x) + self.constant

    def gradient(self, x: Array) -> Array:
        """The gradient ∇f(x), (n,).

        Args:
            x: The decision, (n,).
        """
        return self.q if self.P is None else self.q + self.P @ x

    def hessian(self, x: Array) -> Matrix | None:
        """P, (n, n), or None for a linear objective.

        Args:
            x: The decision, (n,).
        """
        return self.P


class SmoothObjective:
    """Any differentiable objective.

    Up to 500 variables, a missing Hessian is differenced from the gradient, and negative
    curvature is dropped. Beyond that, `hess` must be positive semidefinite or left out. With no
    gradient either, the Hessian is differenced from `fun`: beyond 100 variables, its diagonal.

    Args:
        fun: `x -> float`: the value.
        grad: `x -> (n,)`: the gradient. By default `fun` is differenced, within the problem's
            bounds.
        hess: `x -> (n, n)`: the Hessian, dense or sparse.
    """

    def __init__(
        self,
        fun: Callable[[Array], float],
        grad: Callable[[Array], ArrayLike] | None = None,
        hess: Callable[[Array], Any] | None = None,
    ) -> None:
        if not callable(fun) or not all(given is None or callable(given) for given in (grad, hess)):
            raise TypeError(
                "SmoothObjective takes functions of x: the value and, optionally, its gradient "
                "and its Hessian"
            )
        self._fun, self._grad, self._hess = fun, grad, hess
        self._bounds: Bounds | None = None

    def value(self, x: Array) -> float:
        """The objective's value f(x).

        Args:
            x: The decision, (n,).
        """
        value = np.asarray(self._fun(x), dtype=float)
        if value.size != 1:
            raise ValueError(f"the objective returned shape {value.shape}; expected one number")
        return float(value.item())

    def gradient(self, x: Array) -> Array:
        """The gradient ∇f(x), (n,).

        Args:
            x: The decision, (n,).
        """
        if self._grad is None:
            return self._differences(x).slopes[0]
        gradient = np.atleast_1d(np.asarray(self._grad(x), dtype=float))
        if gradient.shape != x.shape:
            raise ValueError(f"the gradient has shape {gradient.shape}; expected {x.shape}")
        return gradient

    def hessian(self, x: Array) -> Matrix | None:
        """The convex part of ∇²f(x), (n, n), or None if it is not available.

        Args:
            x: The decision, (n,).
        """
        if self._grad is None and self._hess is None and len(x) > FULL_CURVATURE:
            return self._difference_hessian(x).maximum(0)
        if len(x) > LARGEST_PROJECTED:
            return None if self._hess is None else self._hess(x)
        matrix: Matrix = self._difference_hessian(x) if self._hess is None else self._hess(x)
        dense = matrix.toarray() if sp.issparse(matrix) else np.atleast_2d(matrix)
        if dense.shape != (len(x), len(x)):
            raise ValueError(f"the Hessian has shape {dense.shape}; expected {(len(x), len(x))}")
        if not np.isfinite(dense).all():
            return None
        # Equilibrated first, so that the projection does not depend on the variables' units.
        size = np.sqrt(np.abs(np.diag(dense)))
        units = np.outer(*[np.where(size > 0, size, 1.0)] * 2)
        return clip_eigenvalues((dense + dense.T) / (2 * units)) * units

    def _differences(self, x: Array) -> Differences:
        return Differences(lambda at: np.array([self.value(at)]), x, self._bounds)

    def _difference_hessian(self, x: Array) -> Matrix:
        if self._grad is None:
            return self._differences(x).hessian(np.ones(1))
        steps = 1e-6 * np.where(x != 0, np.abs(x), np.abs(x).max() or 1.0)
        if self._bounds is not None:
            steps = np.where(x + steps > self._bounds.ub, -steps, steps)
        base = self.gradient(x)
        return np.array([self.gradient(x + step) - base for step in np.diag(steps)]).T / steps


def clip_eigenvalues(matrix: Array) -> Array:
    """The nearest positive semidefinite matrix to a symmetric one."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values.clip(min=0)) @ vectors.T


def _convex(value: Any, size: int) -> Matrix:
    given = value if sp.issparse(value) else np.atleast_2d(as_array("P", value))
    if given.shape != (size, size):
        raise ValueError(f"P has shape {given.shape}, but q has {size} entries")
    matrix = sp.csc_array(given, dtype=float, copy=True)
    require_finite("P", matrix)
    diagonal = matrix.diagonal()
    units = sp.diags_array(1 / np.sqrt(np.where(diagonal != 0, np.abs(diagonal), 1.0)))
    scaled = units @ matrix @ units
    if abs(scaled - scaled.T).max() > 1e-8:
        raise ValueError("P is not symmetric; pass (P + P.T) / 2")
    if (diagonal < 0).any() or abs(matrix).sum(axis=0)[diagonal == 0].any() or _indefinite(scaled):
        raise ValueError("P is not positive semidefinite, so the objective is not convex")
    return (matrix + matrix.T) / 2


def _indefinite(matrix: Matrix) -> bool:
    """Sylvester's test on the pivots of a symmetric elimination."""
    shifted = sp.csc_matrix(matrix + 1e-8 * sp.eye_array(matrix.shape[0]))
    try:
        factors = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return True
    return bool((factors.U.diagonal() <= 0).any() or (factors.perm_r != factors.perm_c).any())
