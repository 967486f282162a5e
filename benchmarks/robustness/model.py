"""A problem in its natural units, with what is known about it without ccopt."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint


class Grades(NamedTuple):
    """The excess cost up to which an answer is good, and that from which it is false."""

    good: float
    false: float
    share: float
    """Of the runs, that which must be good."""
    of_cost: bool = False
    """Whether the excess is a share of the cost, and not of the premium."""


SMOOTH, LUMPY, WHOLE = (
    Grades(0.02, 0.1, 0.98),
    Grades(0.1, 0.25, 0.95),
    Grades(0.01, 0.05, 0.95, True),
)


@dataclass
class Chance:
    """`rows` is a function xi -> (A, b), or a pair (fun, jac or None). `risk(x)` is exact."""

    rows: Any
    scenarios: Any
    alpha: float
    risk: Callable[[np.ndarray], float]


@dataclass
class Cost:
    """qᵀx + xᵀPx/2 + constant."""

    q: np.ndarray
    P: np.ndarray | None = None
    constant: float = 0.0

    def __call__(self, x):
        return self.q @ x + (0 if self.P is None else x @ self.P @ x / 2) + self.constant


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
    integrality: Any = 0
    grades: Grades = SMOOTH

    @property
    def premium(self):
        """What the uncertainty adds to the least cost; with integers, all of that cost."""
        if self.grades.of_cost:
            return abs(self.cost(self.optimum))
        return self.yardstick or self.cost(self.optimum) - self.cost(self.mean_optimum)

    def violation(self, x):
        """The most by which x exceeds a deterministic constraint."""
        excess = [[0.0], self.lower - x, x - self.upper, self.integrality * np.abs(x - x.round())]
        if self.linear is not None:
            values = self.linear.A @ x
            excess += [self.linear.lb - values, values - self.linear.ub]
        if self.nonlinear is not None:
            values = self.nonlinear.fun(x)
            excess += [self.nonlinear.lb - values, values - self.nonlinear.ub]
        if self.certain is not None:
            excess.append(self.certain(x))
        return np.concatenate(excess).max()
