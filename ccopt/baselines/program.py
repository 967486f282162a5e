"""The convex program behind both baselines, solved with rows added as they are violated.

scenario approach:  cⱼ(x, ξᵢ) ≤ t                                  for all i and j
CVaR:               cⱼ(x, ξᵢ) ≤ τ + zᵢ,  zᵢ ≥ 0,  τ + Σ zᵢ / (αN) ≤ 0
"""

import math
from dataclasses import dataclass

import numpy as np

from .._types import Array, Indices
from ..objectives import Quadratic
from ..qp import Builder, QPSolution, QPSolver
from ..qp.program import entries, totals
from ..sl1qp.linear import LinearPart, lift
from ..sl1qp.sampled import SampledConstraint
from ..sl1qp.state import SampledProblem
from ..status import Status

_TOLERANCE = 1e-7  # in units of the rows' scale
_STRETCH = 1e-5  # an elastic slack below this is the back end's rounding
_ROUNDS = 300


@dataclass(frozen=True, eq=False)
class Answer:
    """Where the program ended, with its multipliers if it was solved."""

    status: Status
    x: Array
    row_duals: tuple[Array, ...] = ()
    duals: tuple[Array, Array] | None = None


class _WorkingSet:
    """The (scenario, row) pairs of one constraint that are in the QP."""

    def __init__(self, constraint: SampledConstraint, x: Array, cvar: bool, lazy: bool) -> None:
        self._constraint = constraint
        self._tail = constraint.alpha * len(constraint.xi) if cvar and not constraint.certain else 0
        self.values = constraint.values(x, constraint.xi)
        self._chosen = np.full(self.values.shape, not lazy)
        self._choose(self.values - self.values.min() + 1, self.values.max(axis=0) > -3)

    def _choose(self, excess: Array, rows: np.ndarray) -> None:
        """The worst scenarios of these rows and, for CVaR, the worst row of the worst scenarios."""
        few = min(3, len(excess))
        for row in np.flatnonzero(rows):
            worst = np.argpartition(excess[:, row], -few)[-few:]
            self._chosen[worst[excess[worst, row] > 0], row] = True
        largest = excess.max(axis=1)
        worst = np.argsort(-largest, kind="stable")[: math.ceil(1.5 * self._tail) or 1]
        worst = worst[largest[worst] > 0]
        self._chosen[worst, excess[worst].argmax(axis=1)] = True

    def assemble(self, qp: Builder, x: Array, step: Indices, scale: Array, slack: Indices) -> None:
        """Add the rows, for the point x + scale · step; `slack` makes them elastic."""
        self._scenarios, self._rows = np.nonzero(self._chosen)
        left, right = self._constraint.jacobian(x, self._scenarios, self._rows)
        pair, column, value = entries(left)
        variable, unit = lift(qp, step, scale, left, None if right is None else entries(right))
        self._placed = qp.inequalities.add_rows(
            self._constraint.t - self.values[self._scenarios, self._rows]
        )
        qp.inequalities.put(self._placed[pair], variable[column], value * unit[column])
        if not self._tail:
            qp.inequalities.put(self._placed, slack, -1.0)
            return
        self._listed, place = np.unique(self._scenarios, return_inverse=True)
        self._tau, self._z = qp.add_variables(1), qp.add_variables(len(self._listed), lb=0.0)
        qp.inequalities.put(self._placed, self._tau, -1.0)
        qp.inequalities.put(self._placed, self._z[place], -1.0)
        row = qp.inequalities.add_rows(0.0)
        qp.inequalities.put(row, np.r_[self._tau, slack], [1.0, -1.0])
        qp.inequalities.put(row, self._z, 1 / self._tail)

    def grow(self, x: Array, solution: QPSolution) -> bool:
        """Add the rows that x violates; false when there are none."""
        allowed = np.full(len(self.values), self._constraint.t)
        if self._tail:
            allowed += solution.x[self._tau]
            allowed[self._listed] += solution.x[self._z]
        excess = self._constraint.values(x, self._constraint.xi) - allowed[:, None] - _TOLERANCE
        excess[self._chosen] = 0.0
        violated = excess.max(axis=0) > 0
        self._choose(excess, violated)
        return bool(violated.any())

    def move_to(self, x: Array) -> None:
        """Make x the point that steps start from."""
        self.values = self._constraint.values(x, self._constraint.xi)

    def duals(self, solution: QPSolution) -> Array:
        """The multipliers, summed for each row."""
        return totals(self._rows, solution.z[self._placed], self.values.shape[1])


class ConvexProgram:
    """A box, widened when it binds, keeps the QPs of the first few rows bounded."""

    def __init__(
        self, problem: SampledProblem, solver: QPSolver, *, cvar: bool, lazy: bool
    ) -> None:
        self._problem, self._solver, self._cvar, self._lazy = problem, solver, cvar, lazy

    def solve(self, x: Array) -> Answer:
        """Start at x, which meets the linear constraints."""
        problem = self._problem
        self._sets = [_WorkingSet(c, x, self._cvar, self._lazy) for c in problem.constraints]
        box, penalty, feasible = 1.0, 1e3, False
        for _ in range(_ROUNDS):
            solution = self._solver.solve(self._assemble(x, box, penalty).build(self._slope))
            stretched = solution is None or solution.x[len(x)] > _STRETCH
            if stretched and self._infeasible(x, box):
                return Answer(Status.SAMPLE_INFEASIBLE, x)
            if solution is None:
                return Answer(Status.TIME_LIMIT if self._solver.expired else Status.QP_FAILED, x)
            step = solution.x[: len(x)]
            trial = np.clip(x + step * problem.scale, problem.polytope.lb, problem.polytope.ub)
            if stretched:
                box, penalty = box * (10 if np.abs(step).max() > box / 2 else 1), 30 * penalty
            elif not sum(working.grow(trial, solution) for working in self._sets):
                if np.abs(step).max() > 0.99 * box:
                    box *= 10
                    if box > 1e9:
                        return Answer(Status.UNBOUNDED, trial)
                    continue
                # The QP is exact for a quadratic; another objective needs a line search.
                if not isinstance(problem.objective, Quadratic):
                    moved = self._descend(x, trial) if feasible else trial
                    if moved is not None:
                        x, feasible = moved, True
                        for working in self._sets:
                            working.move_to(x)
                        continue
                    trial = x
                row_duals = tuple(self._slope * working.duals(solution) for working in self._sets)
                duals = self._linear.duals(solution, self._slope)
                return Answer(Status.SOLVED, trial, row_duals, duals)
        return Answer(Status.ITERATION_LIMIT, x)

    def _infeasible(self, x: Array, box: float) -> bool:
        """Whether the rows in the QP, which relax the whole sample, cannot be met at any cost."""
        least = self._solver.solve(self._assemble(x, max(100 * box, 1e4), None).build())
        return least is not None and least.x[len(x)] > _STRETCH

    def _assemble(self, x: Array, box: float, penalty: float | None) -> Builder:
        """The QP at x; without a penalty, the one that minimises the violation alone."""
        problem, scale = self._problem, self._problem.scale
        gradient, hessian = problem.gradient(x) * scale, problem.objective.hessian(x)
        rows, columns, values = entries(np.zeros((0, 0)) if hessian is None else hessian)
        values = values * scale[rows] * scale[columns]
        self._slope = max(np.abs(gradient).max(), np.abs(values).max(initial=0.0)) or 1.0
        qp, self._linear = Builder(), LinearPart(problem, x)
        step = self._linear.assemble(qp, gradient * (penalty is not None), 1.0, box)
        slack = qp.add_variables(1, 1.0 if penalty is None else penalty * self._slope, lb=0.0)
        if penalty is not None:
            qp.hessian.put(rows, columns, values)
        for working in self._sets:
            working.assemble(qp, x, step, scale, slack)
        return qp

    def _descend(self, x: Array, trial: Array) -> Array | None:
        """Armijo's rule between two feasible points; None when x cannot be improved."""
        objective, step = self._problem.objective, trial - x
        slope, value = float(self._problem.gradient(x) @ step), objective.value(x)
        for length in 0.5 ** np.arange(30) if slope < -1e-9 * self._slope else ():
            with np.errstate(all="ignore"):
                if objective.value(x + length * step) <= value + 0.1 * length * slope:
                    return x + length * step
        return None
