"""What the algorithm asks of a penalised constraint, and the scaled rows that both kinds hold."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._types import Array, Indices, Mask, Matrix
from ..model.adapter import AdaptedRows
from ..qp import Builder, QPSolution
from .options import Options

DIRECTIONAL_STEP = 1e-4  # of a step; a finite difference as short as rounding allows
REACH_FACTOR = 2  # right-hand sides are cut to so many times a step's reach, to scale a QP well
REACH_FLOOR = 1e-6  # keeps them positive for a row without slope

_NONE = np.zeros(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Level:
    """A constraint at one point. It holds when `value` is at most its t."""

    value: float


class Duals(NamedTuple):
    """The multipliers of one constraint: λ for the whole, and μ for its (scenario, row) pairs."""

    multiplier: float
    by_row: Array
    """μ summed over the scenarios, for each included row."""
    gradient: Array = np.zeros(0)
    """Σ μ ∇c: the constraint's term in the Lagrangian's gradient."""
    scenarios: Indices = _NONE
    rows: Indices = _NONE
    shares: Array = np.zeros(0)
    """The weight of each listed pair in the next model's curvature."""


class Iterate(NamedTuple):
    """What one constraint's model is built from."""

    x: Array
    inward: Array
    """For finite differences: a step in each variable, whose sign keeps it within its bounds."""
    level: Level
    duals: Duals
    blockers: Indices
    """The (scenario, row) pairs that made earlier steps fail."""
    options: Options


class Prediction(NamedTuple):
    """What a constraint's model expects of a step."""

    in_qp: float
    """The linearised value over the working set, as the QP saw it."""
    value: float
    """The linearised value over all rows."""
    curvature: float
    """λ δᵀHδ / 2."""
    radius: float = 0.0
    """The radius that the row trust region needed."""
    excess: Array | None = None
    """How far each row outside the working set lies above its scenario's largest within it."""


class Model(Protocol):
    """One constraint's part of the subproblem at the current point."""

    chosen: Mask
    """The (scenario, row) pairs of the working set."""

    def steepness(self, scale: Array) -> float:
        """A bound on how much any row changes over a box of half-width `scale`."""

    def assemble(
        self, qp: Builder, step: Indices, scale: Array, radius: float, penalty: float
    ) -> None:
        """Add variables, rows and curvature to the QP, for δ = radius · scale · step."""

    def predict(self, delta: Array) -> Prediction:
        """What the model expects of a step."""

    def duals(self, solution: QPSolution, unit: float) -> Duals:
        """The multipliers of the QP last assembled, whose objective was divided by `unit`."""

    def grow(self, prediction: Prediction, error: float) -> bool:
        """Add rows that the step overlooked; false when none were added."""

    def correct(self, delta: Array) -> bool:
        """Take in the second-order error of a rejected step; false when there is none."""

    def blockers(self, after: Level, x: Array, radius: float) -> Indices:
        """The (scenario, row) pairs to limit from now on, after a poor step to x."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Constraint(ABC):
    """Rows c(x, ξ)/s on some scenarios, which enter the penalty function as π [value − t]⁺."""

    rows: AdaptedRows
    xi: Array
    included: Indices
    """Which of the m rows take part."""
    scale: Array
    """s, the divisor of each included row."""
    alpha: float
    """The share of the scenarios that may fail."""
    epsilon: float
    """The natural unit of a violation."""
    t: float
    owner: int
    """The position in the problem of the rows' chance constraint; nonlinear ones follow those."""

    @abstractmethod
    def evaluate(self, x: Array) -> Level | None:
        """The constraint at x, or None where it is undefined."""

    @abstractmethod
    def model(self, at: Iterate) -> Model:
        """Its part of the subproblem."""

    def values(self, x: Array, xi: Array) -> Array:
        """The scaled rows in some scenarios."""
        values = self.rows.values(x, xi)
        if len(self.included) < values.shape[1]:
            values = values[:, self.included]
        return values / self.scale

    def linearise_values(self, x: Array, step: Array, xi: Array, values: Array) -> Array:
        """c + ∇cᵀ step for all rows, by a directional difference that needs no Jacobian."""
        if self.rows.linear:
            return self.values(x + step, xi)
        with np.errstate(invalid="ignore"):
            change = self.values(x + DIRECTIONAL_STEP * step, xi) - values
        return values + change / DIRECTIONAL_STEP

    def jacobian(self, x: Array, scenarios: Indices, rows: Indices) -> tuple[Matrix, Matrix | None]:
        """Scaled gradients of (scenario, row) pairs, as sparse `left` and `right` or None."""
        return self.jacobian_at(x, self.xi[scenarios], rows)

    def jacobian_at(self, x: Array, xi: Array, rows: Indices) -> tuple[Matrix, Matrix | None]:
        """The same, for any scenarios."""
        left, right = self.rows.jacobian(x, xi, self.included[rows])
        left.data /= np.repeat(self.scale[rows], np.diff(left.indptr))
        return left, right
