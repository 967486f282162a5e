"""The trust-region subproblem: minimise the model of the penalty function, adding rows lazily."""

from dataclasses import dataclass

import numpy as np

from .._types import Array, Indices
from ..qp import QPSolution, QPSolver
from .assembly import Assembly, entries
from .options import Options
from .state import Duals, Point, SampledProblem, State
from .window import Window


@dataclass(frozen=True, eq=False)
class Step:
    """The subproblem's answer."""

    delta: Array
    norm: float
    """The smallest radius that holds the step."""
    objective_change: float
    """∇fᵀδ + δᵀHδ/2, with the constraints' curvature in H."""
    violations: Array
    """[Q − t]⁺ of each linearised constraint after the step."""
    penalties: Array
    """The price of those violations in the QP."""
    duals: tuple[Duals, ...]
    linear_duals: Array
    bound_duals: Array
    stationarity: float
    """The Lagrangian's scaled gradient at the current point, against the objective's."""
    rows: int
    """Scenario rows in the last QP's working set."""
    rounds: int
    """QPs solved."""


class Subproblem:
    """The model at one point. It is solved again, at a smaller radius, after a rejected step."""

    def __init__(self, problem: SampledProblem, point: Point, state: State, options: Options):
        self._problem, self._point, self._lazy = problem, point, options.lazy
        self._gradient = problem.gradient(point.x)
        hessian = problem.objective.hessian(point.x)
        self._hessian = None if hessian is None else entries(hessian)
        room = problem.polytope.ub - point.x
        inward = np.where(room > 1e-5 * problem.scale, problem.scale, -problem.scale)
        parts = zip(problem.constraints, point.levels, state.duals, state.watched, strict=True)
        self.windows = [
            Window(constraint, point.x, inward, level, duals, watched, options)
            for constraint, level, duals, watched in parts
        ]
        self.slope = float(np.abs(self._gradient * problem.scale).max())
        """The objective's largest change over one unit of one variable."""
        if self._hessian is not None:
            rows, columns, values = self._hessian
            bend = np.abs(values * problem.scale[rows] * problem.scale[columns]).max(initial=0.0)
            self.slope = max(self.slope, 1e-6 * bend)
        self.slope = self.slope or 1.0

    def solve(self, radius: float, penalties: Array, solver: QPSolver) -> Step | None:
        """The best step within the radius, or None when the QP back end fails."""
        point, scale = self._point, self._problem.scale
        targets = np.array([window.constraint.t for window in self.windows])
        unit = max(self.slope, 1e-4 * penalties.max())
        rounds = 0
        while True:
            rounds += 1
            solution = solver.solve(self._assemble(radius, penalties).build(unit))
            if solution is None:
                return None
            delta = np.clip(solution.x[: len(scale)], self._low, self._high) * radius * scale
            predictions = [window.predict(delta) for window in self.windows]
            change = self._objective_change(delta) + sum(p.curvature for p in predictions)
            duals = tuple(window.duals(solution, unit) for window in self.windows)
            hoped = np.array([p.hoped for p in predictions]) - targets
            linearised = np.array([p.quantile for p in predictions]) - targets

            prices = np.minimum(penalties, 2 * np.array([d.quantile for d in duals]))
            prices = np.where((hoped < 0) & (linearised > 0) & (prices < 1e-6 * penalties), penalties, prices)
            decrease = prices @ (point.violations - hoped.clip(min=0)) - change
            lost = prices @ (linearised.clip(min=0) - hoped.clip(min=0))
            error = float(lost / max(decrease, 1e-300))
            grown = [
                window.add(self._lazy.missing(prediction.excess, error))
                for window, prediction in zip(self.windows, predictions, strict=True)
            ]
            if not any(grown):
                break

        linear_duals, bound_duals = self._deterministic_duals(solution, unit, radius)
        pull = sum(d.pull for d in duals)
        residual = self._gradient + pull + self._problem.polytope.matrix.T @ linear_duals
        return Step(
            delta=delta,
            norm=max(np.abs(delta / scale).max(), *(p.guard_move for p in predictions)),
            objective_change=change,
            violations=linearised.clip(min=0),
            penalties=penalties,
            duals=duals,
            linear_duals=linear_duals,
            bound_duals=bound_duals,
            stationarity=float(np.abs((residual + bound_duals) * scale).max() / self.slope),
            rows=sum(int(window.chosen.sum()) for window in self.windows),
            rounds=rounds,
        )

    def _objective_change(self, delta: Array) -> float:
        change = float(self._gradient @ delta)
        if self._hessian is not None:
            rows, columns, values = self._hessian
            change += float(values @ (delta[rows] * delta[columns])) / 2
        return change

    def _assemble(self, radius: float, penalties: Array) -> Assembly:
        x, scale, polytope = self._point.x, self._problem.scale, self._problem.polytope
        qp = Assembly()
        self._low = np.maximum((polytope.lb - x) / (radius * scale), -1.0)
        self._high = np.minimum((polytope.ub - x) / (radius * scale), 1.0)
        step = qp.add_variables(len(x), self._gradient * scale, self._low, self._high)
        if self._hessian is not None:
            rows, columns, values = self._hessian
            qp.hessian.put(rows, columns, radius * values * scale[rows] * scale[columns])
        self._add_linear_rows(qp, radius)
        for window, penalty in zip(self.windows, penalties, strict=True):
            window.assemble(qp, step, scale, radius, penalty)
        return qp

    def _add_linear_rows(self, qp: Assembly, radius: float) -> None:
        """The linear rows that a step can reach. They hold at x, so they need no penalty."""
        polytope = self._problem.polytope
        (rows, columns, values), size = self._problem.scaled_rows
        value = polytope.matrix @ self._point.x
        reach = np.bincount(rows, np.abs(values), len(size))
        equal = polytope.lower == polytope.upper
        self._placed: list[tuple[Indices, Indices, float]] = []
        for block, sign, slack in (
            (qp.equalities, 1.0, np.where(equal, 0.0, np.inf)),
            (qp.inequalities, 1.0, np.where(equal, np.inf, polytope.upper - value)),
            (qp.inequalities, -1.0, np.where(equal, np.inf, value - polytope.lower)),
        ):
            side = slack.clip(min=0) / (size * radius)
            kept = side < reach
            placed = block.add_rows(side[kept])
            mine = kept[rows]
            block.put(placed[(np.cumsum(kept) - 1)[rows[mine]]], columns[mine], sign * values[mine])
            self._placed.append((np.flatnonzero(kept), placed, sign))

    def _deterministic_duals(
        self, solution: QPSolution, unit: float, radius: float
    ) -> tuple[Array, Array]:
        """Multipliers of the linear rows and of the bounds, without the trust region's own."""
        scale, size = self._problem.scale, self._problem.scaled_rows[1]
        linear = np.zeros(len(size))
        sources = (solution.y, solution.z, solution.z)
        for (rows, placed, sign), source in zip(self._placed, sources, strict=True):
            linear[rows] += sign * unit * source[placed] / size[rows]
        box = solution.z_box[: len(scale)]
        own = np.where(box > 0, self._high < 1, self._low > -1)
        return linear, np.where(own, unit * box / scale, 0.0)
