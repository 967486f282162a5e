"""The convex program behind both baselines, solved with rows added as they are violated.

scenario approach:  cⱼ(x, ξᵢ) ≤ t                                  for all i and j
CVaR:               cⱼ(x, ξᵢ) ≤ τ + zᵢ,  zᵢ ≥ 0,  τ + Σ zᵢ / (αN) ≤ 0
"""

import math
from dataclasses import replace

import numpy as np

from .._types import Array, Indices
from ..model.objectives import Quadratic
from ..qp import Builder, QPSolution, QPSolver
from ..qp.program import AT_LIMIT, QP_NOISE, entries, sum_at
from ..sl1qp.constraint import Constraint, Duals
from ..sl1qp.lifting import Lifted
from ..sl1qp.linear import LinearPart
from ..sl1qp.loop import Outcome
from ..sl1qp.options import Options
from ..sl1qp.state import Point, SampledProblem
from ..status import Status

NEAR_START = 3.0  # in spreads; a row that is nearer to its limit may well bind
CONVEX_TOLERANCE = 1e-7  # a smaller violation is the back end's rounding
CONVEX_SLACK = 1e-5  # and so is a smaller elastic slack
CONVEX_ROUNDS = 300  # only stops a cycle
SCENARIOS_PER_ROW = 3  # a round adds a few for each violated row, to save rounds
TAIL_SURPLUS = 1.5  # for the same reason, it adds so many times CVaR's tail
CONVEX_PENALTY = 1e3  # in the objective's slope; it starts small for accuracy
CONVEX_PENALTY_GROWTH = 30  # and grows fast, to need few rounds
BOX_GROWTH = 10  # as does the box
LARGEST_BOX = 1e9  # an answer beyond it counts as unbounded
PROOF_WIDENING = 100  # infeasibility is believed only in a box so many times wider
PROOF_BOX = 1e4  # and at least so large
ARMIJO = 0.1  # the customary share of its slope that a step must gain
HALVINGS = 30  # so many reach a QP's rounding


def program_outcome(status: Status, problem: SampledProblem, x: Array) -> Outcome:
    """Where a program without smoothing ended, with no levels and no multipliers."""
    point = Point(x, problem.objective.value(x), (), np.zeros(0), np.zeros(0))
    return Outcome(status, problem, point, problem.cold_start(1.0), Options())


class _WorkingSet:
    """The (scenario, row) pairs of one constraint that are in the QP."""

    def __init__(self, constraint: Constraint, x: Array, cvar: bool, lazy: bool) -> None:
        self.constraint = constraint
        self._tail = constraint.alpha * len(constraint.xi) * cvar
        self.values = constraint.values(x, constraint.xi)
        self._chosen = np.full(self.values.shape, not lazy)
        near = self.values.max(axis=0) > -NEAR_START
        self._choose(self.values - self.values.min() + 1, near)

    def _choose(self, excess: Array, rows: np.ndarray) -> None:
        """The worst scenarios of these rows and, for CVaR, the worst row of the worst scenarios."""
        few = min(SCENARIOS_PER_ROW, len(excess))
        for row in np.flatnonzero(rows):
            worst = np.argpartition(excess[:, row], -few)[-few:]
            self._chosen[worst[excess[worst, row] > 0], row] = True
        largest = excess.max(axis=1)
        count = math.ceil(TAIL_SURPLUS * self._tail) or 1
        worst = np.argsort(-largest, kind="stable")[:count]
        worst = worst[largest[worst] > 0]
        self._chosen[worst, excess[worst].argmax(axis=1)] = True

    def assemble(self, qp: Builder, x: Array, step: Indices, scale: Array, slack: Indices) -> None:
        """Add the rows, for the point x + scale · step; `slack` makes them elastic."""
        self._scenarios, self._rows = np.nonzero(self._chosen)
        left, right = self.constraint.jacobian(x, self._scenarios, self._rows)
        pair, column, value = entries(left)
        variable, unit = Lifted(left, right).assemble(qp, step, scale)
        self._placed = qp.inequalities.add_rows(self.constraint.t - self.values[self._chosen])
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

    def add_violated(self, x: Array, solution: QPSolution) -> bool:
        """Add the rows that x violates; false when there are none."""
        allowed = np.full(len(self.values), self.constraint.t)
        if self._tail:
            allowed += solution.x[self._tau]
            allowed[self._listed] += solution.x[self._z]
        values = self.constraint.values(x, self.constraint.xi)
        excess = values - allowed[:, None] - CONVEX_TOLERANCE
        excess[self._chosen] = 0.0
        violated = excess.max(axis=0) > 0
        self._choose(excess, violated)
        return bool(violated.any())

    def duals(self, solution: QPSolution) -> Array:
        """The multipliers, summed for each row."""
        return sum_at(self._rows, solution.z[self._placed], self.values.shape[1])


class ConvexProgram:
    """Solves the program. A box, widened when it binds, keeps the QPs of few rows bounded."""

    def __init__(
        self, problem: SampledProblem, solver: QPSolver, *, cvar: bool, lazy: bool
    ) -> None:
        self._problem, self._solver, self._cvar, self._lazy = problem, solver, cvar, lazy

    def solve(self, x: Array) -> Outcome:
        """Start at x, which meets the linear constraints."""
        problem = self._problem
        self._sets = [_WorkingSet(c, x, self._cvar, self._lazy) for c in problem.constraints]
        box, penalty, feasible = 1.0, CONVEX_PENALTY, False
        for _ in range(CONVEX_ROUNDS):
            solution = self._solver.solve(self._assemble(x, box, penalty).build(self._slope))
            elastic = solution is None or solution.x[len(x)] > CONVEX_SLACK
            if elastic and self._is_infeasible(x, box):
                return program_outcome(Status.SAMPLE_INFEASIBLE, problem, x)
            if solution is None:
                failure = Status.TIME_LIMIT if self._solver.expired else Status.QP_FAILED
                return program_outcome(failure, problem, x)
            step, length = solution.x[: len(x)], np.abs(solution.x[: len(x)]).max()
            trial = np.clip(x + step * problem.scale, problem.polytope.lb, problem.polytope.ub)
            if elastic:  # the rows can be met, so the penalty or the box was too small
                box *= BOX_GROWTH if length > box / 2 else 1
                penalty *= CONVEX_PENALTY_GROWTH
            elif sum(working.add_violated(trial, solution) for working in self._sets):
                continue
            elif length > AT_LIMIT * box:
                box *= BOX_GROWTH
                if box > LARGEST_BOX:
                    return program_outcome(Status.UNBOUNDED, problem, trial)
            elif isinstance(problem.objective, Quadratic):  # which the QP models exactly
                return self._read_outcome(trial, solution)
            elif (moved := self._line_search(x, trial) if feasible else trial) is None:
                return self._read_outcome(x, solution)
            else:
                x, feasible = moved, True
                for working in self._sets:
                    working.values = working.constraint.values(x, working.constraint.xi)
        return program_outcome(Status.ITERATION_LIMIT, problem, x)

    def _read_outcome(self, x: Array, solution: QPSolution) -> Outcome:
        outcome = program_outcome(Status.SOLVED, self._problem, x)
        duals = tuple(Duals(0.0, self._slope * working.duals(solution)) for working in self._sets)
        exact = self._linear.duals(solution, self._slope)
        return replace(outcome, state=replace(outcome.state, duals=duals, exact_duals=exact))

    def _is_infeasible(self, x: Array, box: float) -> bool:
        """Whether the rows in the QP, which relax the whole sample, cannot be met at any cost."""
        wide = max(PROOF_WIDENING * box, PROOF_BOX)
        least = self._solver.solve(self._assemble(x, wide, None).build())
        return least is not None and least.x[len(x)] > CONVEX_SLACK

    def _assemble(self, x: Array, box: float, penalty: float | None) -> Builder:
        """The QP at x; without a penalty, the one that minimises the violation alone."""
        problem, scale = self._problem, self._problem.scale
        gradient = problem.gradient(x) * scale
        hessian = entries(problem.objective.hessian(x)).scaled(scale)
        self._slope = max(np.abs(gradient).max(), np.abs(hessian.values).max(initial=0.0)) or 1.0
        qp, self._linear = Builder(), LinearPart(problem, x)
        step = self._linear.assemble(qp, gradient * (penalty is not None), 1.0, box)
        slack = qp.add_variables(1, 1.0 if penalty is None else penalty * self._slope, lb=0.0)
        if penalty is not None:
            qp.hessian.put(*hessian)
        for working in self._sets:
            working.assemble(qp, x, step, scale, slack)
        return qp

    def _line_search(self, x: Array, trial: Array) -> Array | None:
        """Armijo's rule between two feasible points; None when x cannot be improved."""
        objective, step = self._problem.objective, trial - x
        slope, value = float(self._problem.gradient(x) @ step), objective.value(x)
        for length in 0.5 ** np.arange(HALVINGS) if slope < -QP_NOISE * self._slope else ():
            with np.errstate(all="ignore"):
                if objective.value(x + length * step) <= value + ARMIJO * length * slope:
                    return x + length * step
        return None
