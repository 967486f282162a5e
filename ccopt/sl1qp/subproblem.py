"""The trust-region subproblem: minimise the model of the penalty function, adding rows lazily."""

import numpy as np

from .._types import Array, Indices
from ..qp import Builder, QPSolver
from ..qp.program import AT_LIMIT, ON_BOUND, entries
from .constraint import Iterate
from .linear import LinearPart
from .options import Options
from .penalty import ACTIVE_MULTIPLIER, PENALTY_FACTOR
from .state import Point, SampledProblem, State
from .step import ELASTIC_NOISE, OBJECTIVE_NOISE, Step

STALE_MULTIPLIER = 3  # a model built on a λ that is off by this factor is not trusted
DIFFERENCE_ROOM = 1e-5  # in the variables' scale; the room that a difference needs below a bound
SLOPE_FLOOR = 1e-6  # of its curvature; the objective's least slope, as a free minimum has none
QP_UNIT_FLOOR = 1e-4  # of the penalty; the least unit of a QP's objective, to scale it well


class Subproblem:
    """The model at one point. It is built afresh in each iteration, even after a rejected step."""

    def __init__(
        self,
        problem: SampledProblem,
        point: Point,
        state: State,
        options: Options,
        differences: Array | None = None,
    ) -> None:
        """`differences` is the scale for finite differences, if not the problem's."""
        self.problem, self.point, self.options = problem, point, options
        self._gradient = problem.gradient(point.x)
        self._linear, self._bound_guess = LinearPart(problem, point.x), state.bound_guess
        self._hessian_multipliers = np.array([duals.multiplier for duals in state.duals])
        self._hessian = entries(problem.objective.hessian(point.x))
        steps = problem.scale if differences is None else differences
        has_room = problem.polytope.ub - point.x > DIFFERENCE_ROOM * steps
        inward = np.where(has_room, steps, -steps)
        parts = zip(problem.constraints, point.levels, state.duals, state.blockers, strict=True)
        self._models = [c.model(Iterate(point.x, inward, v, d, b, options)) for c, v, d, b in parts]
        curvature = np.abs(self._hessian.scaled(problem.scale).values).max(initial=0.0)
        slope = float(np.abs(self._gradient * problem.scale).max())
        self._slope = max(slope, SLOPE_FLOOR * curvature) or 1.0

    def price_estimate(self) -> Array:
        """A first guess at each λ: the objective's slope over the constraint's."""
        steepness = np.array([model.steepness(self.problem.scale) for model in self._models])
        return self._slope / np.maximum(steepness, self.problem.epsilons)

    def solve(
        self, radius: float, penalties: Array, solver: QPSolver, lazily: bool = True
    ) -> Step | None:
        """The best step within the radius, or None when the QP back end fails."""
        scale, ts = self.problem.scale, self.problem.ts
        unit = max(self._slope, QP_UNIT_FLOOR * penalties.max(initial=0.0))
        rounds, grown = 0, True
        while grown:
            rounds += 1
            qp = self._assemble(radius, penalties).build(unit)
            solution = solver.solve(qp, self._expected_bound_duals())
            if solution is None:
                return None
            self._bound_guess = qp.pressure(solution)[: len(scale)]
            move = np.clip(solution.x[: len(scale)], self._linear.low, self._linear.high)
            delta = move * radius * scale
            predictions = [model.predict(delta) for model in self._models]
            change = float(self._gradient @ delta) + self._hessian.half_form(delta)
            change += sum(p.curvature for p in predictions)
            duals = tuple(model.duals(solution, unit) for model in self._models)
            multipliers = np.array([d.multiplier for d in duals])
            values = np.array([p.value for p in predictions])
            violations = (values - ts).clip(min=0)

            # The share of the predicted decrease that is lost once all rows are counted.
            in_qp = (np.array([p.in_qp for p in predictions]) - ts).clip(min=0)
            active = multipliers > ACTIVE_MULTIPLIER * penalties
            prices = np.where(active, PENALTY_FACTOR * multipliers, penalties)
            decrease = prices @ (self.point.violations - in_qp) - change
            error = float(prices @ (violations - in_qp) / max(decrease, 1e-100))
            pairs = zip(self._models, predictions, strict=True)
            grown = lazily and sum(model.grow(p, error) for model, p in pairs) > 0

        assert solution is not None
        linear_duals, bound_duals = self._linear.duals(solution, unit)
        residual = self._gradient + sum(d.gradient for d in duals) + bound_duals
        residual += self.problem.linear_gradient(linear_duals)
        unmet = in_qp > ELASTIC_NOISE * self.problem.epsilons
        credible = STALE_MULTIPLIER * multipliers + OBJECTIVE_NOISE * unit
        return Step(
            delta=delta,
            radius=radius,
            norm=max([np.abs(delta / scale).max(), *(p.radius for p in predictions)]),
            objective_change=change,
            slope=self._slope,
            values=values,
            violations=violations,
            multipliers=multipliers,
            elastic=(multipliers >= AT_LIMIT * penalties) & unmet,
            stale_hessian=bool((self._hessian_multipliers > credible).any()),
            duals=duals,
            exact_duals=(linear_duals, bound_duals),
            bound_guess=self._bound_guess,
            stationarity=float(np.abs(residual * scale).max() / self._slope),
            rows=sum(int(model.chosen.sum()) for model in self._models),
            rounds=rounds,
        )

    def correct(self, delta: Array) -> bool:
        """Take in the second-order error of a rejected step; false when there is none."""
        return sum(model.correct(delta) for model in self._models) > 0

    def blockers(self, trial: Point, radius: float) -> tuple[Indices, ...]:
        """Each constraint's blocking scenarios, after a poor step to `trial`."""
        pairs = zip(self._models, trial.levels, strict=True)
        return tuple(model.blockers(level, trial.x, radius) for model, level in pairs)

    def _expected_bound_duals(self) -> Array:
        """Expect a variable on a bound to stay there, unless the last QP moved it away."""
        side = 1.0 * (self._linear.high < ON_BOUND) - (self._linear.low > -ON_BOUND)
        return side if self._bound_guess is None else side * (side * self._bound_guess).clip(min=0)

    def _assemble(self, radius: float, penalties: Array) -> Builder:
        qp, scale = Builder(), self.problem.scale
        step = self._linear.assemble(qp, self._gradient * scale, radius)
        qp.hessian.put(*self._hessian.scaled(scale, radius))
        for model, penalty in zip(self._models, penalties, strict=True):
            model.assemble(qp, step, scale, radius, penalty)
        return qp
