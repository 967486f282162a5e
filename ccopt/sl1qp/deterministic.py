"""Rows that no scenario changes, under the ℓ1 penalty π Σ [c]⁺. They need no smoothing."""

from dataclasses import dataclass

import numpy as np

from .._types import Array, Indices, Matrix
from ..model.adapter import multiply_factors
from ..qp import Builder, QPSolution
from ..qp.program import AT_LIMIT, entries
from .constraint import REACH_FACTOR, REACH_FLOOR, Constraint, Duals, Iterate, Level, Prediction
from .row_hessian import row_hessian

DETERMINISTIC_EPSILON = 1e-4  # stands in for ε, so it sets how closely these rows are met
DETERMINISTIC_NOISE = 1e-8  # a smaller violation is the back end's rounding, and has no penalty
CONSTANT_TERM = 1e-4  # the share of its constant that gives a row a size where its slopes vanish


@dataclass(frozen=True, eq=False, kw_only=True)
class DeterministicConstraint(Constraint):
    """Every included row in each of a few scenarios, usually one. An equality is two rows."""

    alpha: float = 0.0
    epsilon: float = DETERMINISTIC_EPSILON
    t: float = 0.0
    room: Array | None = None
    """A move in each variable. The model's rows are relaxed by what it could change them by."""

    def evaluate(self, x: Array) -> Level | None:
        """The sum over the rows of each one's violation in its worst scenario."""
        violation = _violation(self.values(x, self.xi))
        return Level(violation) if np.isfinite(violation) else None

    def gradients(self, x: Array) -> Matrix:
        """The gradient of every (scenario, row) pair, in the order of `values(...).ravel()`."""
        scenarios, rows = np.indices((len(self.xi), len(self.included))).reshape(2, -1)
        return multiply_factors(*self.jacobian(x, scenarios, rows))

    def sizes(self, x: Array, lengths: Array) -> Array:
        """How large each scaled row's terms are at x, for variables of these lengths."""
        slopes = abs(self.gradients(x)) @ lengths
        constant = CONSTANT_TERM * np.abs(self.values(x, self.xi).ravel())
        return np.maximum(slopes, constant).reshape(len(self.xi), -1).max(axis=0)

    def model(self, at: Iterate) -> "Linearisation":
        """Its part of the subproblem."""
        return Linearisation(self, at)


class Linearisation:
    """c + ∇cᵀδ ≤ w for each pair that a step can reach, with the rows' own curvature."""

    def __init__(self, constraint: DeterministicConstraint, at: Iterate) -> None:
        self._constraint, self._at, self._count = constraint, at, len(constraint.included)
        x, duals = at.x, at.duals
        self._values = constraint.values(x, constraint.xi).ravel()
        self._gradients, self._hessian = constraint.gradients(x), entries(None)
        if constraint.room is not None:
            self._values = self._values - abs(self._gradients) @ constraint.room
        self.chosen = np.ones(len(self._values), dtype=bool)
        if duals.multiplier > 0 and not constraint.rows.linear:
            priced = np.flatnonzero(duals.shares)
            pairs = np.divmod(priced, self._count)
            self._hessian = row_hessian(constraint, at, pairs, duals.shares[priced]).matrix

    def steepness(self, scale: Array) -> float:
        """A bound on how much any row changes over a box of half-width `scale`."""
        return float((abs(self._gradients) @ scale).max())

    def assemble(
        self, qp: Builder, step: Indices, scale: Array, radius: float, penalty: float
    ) -> None:
        """Add the rows and their elastic variables, for δ = radius · scale · step."""
        reach = REACH_FACTOR * (abs(self._gradients) @ scale) + REACH_FLOOR
        self.chosen, self._scale, self._penalty = -self._values < radius * reach, scale, penalty
        self._rows = qp.inequalities.add_rows(np.fmax(-self._values / radius, -reach)[self.chosen])
        qp.inequalities.put_matrix(self._rows, step, self._gradients[self.chosen].multiply(scale))
        used, row = np.unique(np.flatnonzero(self.chosen) % self._count, return_inverse=True)
        qp.inequalities.put(self._rows, qp.add_variables(len(used), penalty, lb=0.0)[row], -1.0)
        qp.hessian.put(*self._hessian.scaled(scale, radius))

    def predict(self, delta: Array) -> Prediction:
        """What the model expects of a step."""
        violation = _violation((self._values + self._gradients @ delta).reshape(-1, self._count))
        return Prediction(violation, violation, self._hessian.half_form(delta))

    def duals(self, solution: QPSolution, unit: float) -> Duals:
        """The multipliers. λ is the largest, less what opposite rows cancel between them.

        The two rows of an equality can share any amount, and an interior-point back end gives
        them half of the penalty each. Taken at face value, that would raise π without end.
        """
        mu = np.zeros(len(self._values))
        mu[self.chosen] = unit * solution.z[self._rows]
        by_row = mu.reshape(-1, self._count).sum(axis=0)
        gradient, multiplier = mu @ self._gradients, float(by_row.max())
        if 0 < multiplier < AT_LIMIT * self._penalty:
            gross = (mu @ abs(self._gradients)) @ self._scale
            multiplier *= min(1.0, 2 * float(np.abs(gradient) @ self._scale / max(gross, 1e-300)))
        return Duals(multiplier, by_row, gradient, shares=mu)

    def grow(self, prediction: Prediction, error: float) -> bool:
        """No row is ever overlooked."""
        return False

    def correct(self, delta: Array) -> bool:
        """Fletcher's second-order correction: shift each row by its error at x + δ."""
        values = self._constraint.values(self._at.x + delta, self._constraint.xi)
        if not self.predict(delta).value < _violation(values) < np.inf:
            return False
        self._values = values.ravel() - self._gradients @ delta
        return True

    def blockers(self, after: Level, x: Array, radius: float) -> Indices:
        """None are added, since every pair is in the model already."""
        return self._at.blockers


def _violation(values: Array) -> float:
    return float((values.max(axis=0) - DETERMINISTIC_NOISE).clip(min=0).sum())
