"""A problem in its natural units, with what is known about it without ccopt."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint


@dataclass
class Chance:
    """`rows` is a function xi -> (A, b), or a pair (fun, jac or None). `risk(x)` is exact."""

    rows: Any
    scenarios: Any
    alpha: float
    risk: Callable[[np.ndarray], float]


@dataclass
class Cost:
    """qᵀx + xᵀPx/2."""

    q: np.ndarray
    P: np.ndarray | None = None

    def __call__(self, x):
        return self.q @ x + (0 if self.P is None else x @ self.P @ x / 2)


@dataclass
class SmoothCost:
    """Any function, with its gradient or None."""

    fun: Callable
    grad: Callable | None

    def __call__(self, x):
        return self.fun(x)


@dataclass
class Model:
    """Variables and rows are of order one. Without an optimum, the points are only starts."""

    cost: Cost | SmoothCost
    chances: Sequence[Chance]
    optimum: np.ndarray
    mean_optimum: np.ndarray
    safe: np.ndarray
    unsafe: np.ndarray
    lower: Any = -np.inf
    upper: Any = np.inf
    linear: LinearConstraint | None = None
    certain: Callable | None = None
    """The nonlinear rows, all ≤ 0, that no scenario changes."""
    truth: str = "solvable"
    """Or "infeasible", or "unbounded"."""
    yardstick: float | None = None
    """Stands in for a premium of zero."""
    nonlinear: NonlinearConstraint | None = None
    in_cvxpy: bool = False
    """Whether it is solved through `ccopt.cvx`, for which its rows are affine in the scenario."""

    @property
    def premium(self):
        """What the uncertainty adds to the least cost."""
        return self.yardstick or self.cost(self.optimum) - self.cost(self.mean_optimum)

    def violation(self, x):
        """The most by which x exceeds a deterministic constraint."""
        excess = [[0.0], self.lower - x, x - self.upper]
        if self.linear is not None:
            values = self.linear.A @ x
            excess += [self.linear.lb - values, values - self.linear.ub]
        if self.nonlinear is not None:
            values = self.nonlinear.fun(x)
            excess += [self.nonlinear.lb - values, values - self.nonlinear.ub]
        if self.certain is not None:
            excess.append(self.certain(x))
        return np.concatenate(excess).max()
