"""The trust-region subproblem: minimise the model of the penalty function, adding rows lazily."""

import numpy as np

from .._types import Array
from ..qp import Builder, QPSolver
from ..qp.program import entries
from .linear import LinearPart
from .options import Options
from .state import Point, SampledProblem, State
from .step import Step
from .window import Window


class Subproblem:
    """The model at one point. It is solved again, at a smaller radius, after a rejected step."""

    def __init__(self, problem: SampledProblem, point: Point, state: State, options: Options):
        self._problem, self._point, self._lazy = problem, point, options.lazy
        self._gradient = problem.gradient(point.x)
        self._linear, self._pressure = LinearPart(problem, point.x), state.pressure
        self._curved = np.array([duals.quantile for duals in state.duals])
        hessian = problem.objective.hessian(point.x)
        self._hessian = None if hessian is None else entries(hessian)
        room = problem.polytope.ub - point.x
        inward = np.where(room > 1e-5 * problem.scale, problem.scale, -problem.scale)
        parts = zip(problem.constraints, point.levels, state.duals, state.spoilers, strict=True)
        self._windows = [
            Window(constraint, point.x, inward, level, duals, spoilers, options)
            for constraint, level, duals, spoilers in parts
        ]
        self._slope = float(np.abs(self._gradient * problem.scale).max())
        if self._hessian is not None:
            rows, columns, values = self._hessian
            bend = np.abs(values * problem.scale[rows] * problem.scale[columns]).max(initial=0.0)
            self._slope = max(self._slope, 1e-6 * bend)
        self._slope = self._slope or 1.0

    def price_estimate(self) -> Array:
        """A first guess at each λ: the objective's slope over the constraint's."""
        steepness = np.array([window.steepness(self._problem.scale) for window in self._windows])
        return self._slope / np.maximum(steepness, self._problem.epsilons)

    def solve(
        self, radius: float, penalties: Array, solver: QPSolver, lazily: bool = True
    ) -> Step | None:
        """The best step within the radius, or None when the QP back end fails."""
        scale, ts = self._problem.scale, self._problem.ts
        unit = max(self._slope, 1e-4 * penalties.max())
        rounds, grown = 0, True
        while grown:
            rounds += 1
            qp = self._assemble(radius, penalties).build(unit)
            solution = solver.solve(qp, self._expected_pressure())
            if solution is None:
                return None
            self._pressure = qp.pressure(solution)[: len(scale)]
            delta = (
                np.clip(solution.x[: len(scale)], self._linear.low, self._linear.high)
                * radius
                * scale
            )
            predictions = [window.predict(delta) for window in self._windows]
            change = self._objective_change(delta) + sum(p.curvature for p in predictions)
            duals = tuple(window.duals(solution, unit) for window in self._windows)
            multipliers = np.array([d.quantile for d in duals])
            quantiles = np.array([p.quantile for p in predictions])
            violations = (quantiles - ts).clip(min=0)

            # The share of the decrease that rows outside the working set take back.
            hoped = (np.array([p.hoped for p in predictions]) - ts).clip(min=0)
            prices = np.where(multipliers > 1e-6 * penalties, 1.3 * multipliers, penalties)
            decrease = prices @ (self._point.violations - hoped) - change
            error = float(prices @ (violations - hoped) / max(decrease, 1e-100))
            pairs = zip(self._windows, predictions, strict=True)
            grown = lazily and sum(w.add(self._lazy.missing(p.excess, error)) for w, p in pairs) > 0

        assert solution is not None
        linear_duals, bound_duals = self._linear.duals(solution, unit)
        residual = self._gradient + sum(d.pull for d in duals) + bound_duals
        residual += self._problem.linear_pull(linear_duals)
        return Step(
            delta=delta,
            norm=max(np.abs(delta / scale).max(), *(p.guard_move for p in predictions)),
            objective_change=change,
            slope=self._slope,
            quantiles=quantiles,
            violations=violations,
            multipliers=multipliers,
            paid=(multipliers >= 0.99 * penalties) & (hoped > 1e-6 * self._problem.epsilons),
            stiff=bool((self._curved > 3 * multipliers + 1e-8 * unit).any()),
            duals=duals,
            linear_duals=linear_duals,
            bound_duals=bound_duals,
            pressure=self._pressure,
            stationarity=float(np.abs(residual * scale).max() / self._slope),
            rows=sum(int(window.chosen.sum()) for window in self._windows),
            rounds=rounds,
        )

    def _expected_pressure(self) -> Array:
        """Expect a variable to stay on its bound if the last QP pressed it there, or none has."""
        side = (self._linear.high < 1e-6).astype(float) - (self._linear.low > -1e-6)
        return side if self._pressure is None else side * (side * self._pressure).clip(min=0)

    def _objective_change(self, delta: Array) -> float:
        change = float(self._gradient @ delta)
        if self._hessian is not None:
            rows, columns, values = self._hessian
            change += float(values @ (delta[rows] * delta[columns])) / 2
        return change

    def _assemble(self, radius: float, penalties: Array) -> Builder:
        qp, scale = Builder(), self._problem.scale
        step = self._linear.assemble(qp, self._gradient * scale, radius)
        if self._hessian is not None:
            rows, columns, values = self._hessian
            qp.hessian.put(rows, columns, radius * values * scale[rows] * scale[columns])
        for window, penalty in zip(self._windows, penalties, strict=True):
            window.assemble(qp, step, scale, radius, penalty)
        return qp
