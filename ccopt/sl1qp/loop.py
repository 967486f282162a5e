"""Algorithm 1: minimise φ(x) = f(x) + Σ π [Q_ε(x) − t]⁺ in a trust region."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array, Mask
from ..qp import QPSolver
from ..status import Status
from .history import HEADER, Iteration, format_row
from .options import Options
from .penalty import Penalty
from .state import Point, SampledProblem, State
from .subproblem import Step, Subproblem

_LOG = logging.getLogger("ccopt")
_SMALLEST_RADIUS = 1e-9
_DIVERGED = 1e10  # in units of the variables' scale
_QP_ATTEMPTS = 5

Callback = Callable[[Iteration], bool | None]


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where one solve ended, and why."""

    status: Status
    point: Point
    state: State

    def warm_start(self) -> State:
        """The state for another solve, without a collapsed radius or an exhausted penalty."""
        state = replace(self.state, radius=max(self.state.radius, 0.05))
        return state if self.status is Status.SOLVED else replace(state, penalties=None)


class Minimiser:
    """Runs the algorithm, as often as a search needs, and keeps one history of it all."""

    def __init__(self, options: Options, solver: QPSolver, callback: Callback | None) -> None:
        self.options, self.solver, self._callback = options, solver, callback
        self.history: list[Iteration] = []
        self._solves = 0

    def minimise(
        self, problem: SampledProblem, state: State, options: Options | None = None
    ) -> Outcome:
        """Iterate from `state`, whose x satisfies the linear constraints."""
        options = options or self.options
        self._solves += 1
        point = problem.evaluate(state.x, state.watched)
        if point is None:
            raise ValueError(f"the objective or a row is NaN or infinite at x = {state.x}")
        model = Subproblem(problem, point, state, options)
        penalty = _first_penalty(problem, model, state)
        radius, failures = state.radius, 0
        status: Status | None = None

        for _ in range(options.max_iterations):
            step = model.solve(radius, penalty.in_qp, self.solver)
            if step is None:
                failures += 1
                if self.solver.expired or failures == _QP_ATTEMPTS:
                    status = Status.TIME_LIMIT if self.solver.expired else Status.QP_FAILED
                    break
                radius *= options.shrink
                continue
            failures = 0
            multipliers = np.array([duals.quantile for duals in step.duals])
            penalty = penalty.raised(multipliers)
            predicted = penalty.merit @ (point.violations - step.violations) - step.objective_change
            status = _verdict(problem, point, step, model, penalty, predicted, radius, options)

            actual, accepted = 0.0, False
            too_cheap = _penalty_too_low(point, step, penalty, problem)
            if status is None and predicted > 0 and not too_cheap:
                x = np.clip(point.x + step.delta, problem.polytope.lb, problem.polytope.ub)
                trial = problem.evaluate(x, state.watched)
                if trial is not None:
                    state = replace(state, watched=_watch(state.watched, trial))
                    actual = _merit(point, penalty.merit) - _merit(trial, penalty.merit)
                    accepted = actual >= options.accept_ratio * predicted
                    point = trial if accepted else point
            # A cold start has no multipliers to lose, and without them the model has no curvature.
            if accepted or status is not None or not any(d.quantile for d in state.duals):
                state = replace(
                    state,
                    x=point.x,
                    duals=step.duals,
                    linear_duals=step.linear_duals,
                    bound_duals=step.bound_duals,
                )
            if self._record(point, step, radius, penalty, predicted, actual, accepted):
                status = Status.STOPPED
            if status is not None:
                break

            penalty = penalty.relaxed(multipliers, accepted)
            if not too_cheap:
                radius = _next_radius(radius, step.norm, actual, predicted, accepted, options)
            model = Subproblem(problem, point, state, options)

        state = replace(state, radius=radius, penalties=penalty.merit)
        return Outcome(status or Status.ITERATION_LIMIT, point, state)

    def _record(
        self,
        point: Point,
        step: Step,
        radius: float,
        penalty: Penalty,
        predicted: float,
        actual: float,
        accepted: bool,
    ) -> bool:
        """Log the iteration; true when the callback asks to stop."""
        record = Iteration(
            number=len(self.history) + 1,
            solve=self._solves,
            x=point.x.copy(),
            objective=point.objective,
            violation=float(point.violations.max()),
            stationarity=step.stationarity,
            radius=radius,
            penalty=float(penalty.merit.max()),
            predicted_reduction=float(predicted),
            actual_reduction=float(actual),
            accepted=bool(accepted),
            rows=step.rows,
            qps=step.rounds,
        )
        if not self.history:
            _LOG.info(HEADER)
        _LOG.info(format_row(record))
        self.history.append(record)
        answer = None if self._callback is None else self._callback(record)
        return isinstance(answer, bool | np.bool_) and bool(answer)


def _merit(point: Point, penalties: Array) -> float:
    return point.objective + float(penalties @ point.violations)


def _first_penalty(problem: SampledProblem, model: Subproblem, state: State) -> Penalty:
    steepness = np.array([window.steepness(problem.scale) for window in model.windows])
    reference = model.slope / np.maximum(steepness, problem.epsilons)
    merit = reference if state.penalties is None else state.penalties
    return Penalty(merit, reference)


def _penalty_too_low(point: Point, step: Step, penalty: Penalty, problem: SampledProblem) -> bool:
    """Whether the QP paid the penalty rather than make any progress towards feasibility."""
    paid = np.array([duals.quantile for duals in step.duals]) >= 0.99 * step.penalties
    unmet = step.violations > np.maximum(1e-6 * problem.epsilons, (1 - 1e-6) * point.violations)
    return bool((paid & unmet & ~penalty.exhausted).any())


def _verdict(
    problem: SampledProblem,
    point: Point,
    step: Step,
    model: Subproblem,
    penalty: Penalty,
    predicted: float,
    radius: float,
    options: Options,
) -> Status | None:
    """The stopping test; None to go on."""
    violated = point.violations > 3 * options.tolerance * problem.epsilons
    multipliers = np.array([duals.quantile for duals in step.duals])
    # A small radius alone makes the predicted reduction small, so the bar falls with it.
    negligible = options.tolerance * (multipliers @ problem.epsilons) + 1e-8 * model.slope
    if step.norm > 0.9 * radius:
        negligible *= min(1.0, 10 * radius)
    if np.abs(point.x / problem.scale).max() > _DIVERGED:
        return Status.LOCALLY_INFEASIBLE if (step.violations > problem.epsilons).any() else Status.UNBOUNDED
    if violated.any():
        if predicted <= negligible and penalty.exhausted[violated].any():
            return Status.LOCALLY_INFEASIBLE
    elif abs(predicted) <= negligible or (
        step.stationarity <= options.stationarity and step.norm <= 1e-3
    ):
        return Status.SOLVED
    return Status.STALLED if radius < _SMALLEST_RADIUS else None


def _next_radius(
    radius: float, norm: float, actual: float, predicted: float, accepted: bool, options: Options
) -> float:
    if not accepted:
        return options.shrink * min(radius, max(norm, 0.01 * radius))
    if norm >= 0.99 * radius and actual >= options.expand_ratio * predicted:
        return min(options.expand * radius, options.max_radius)
    # The QP is scaled by the radius, so one far larger than the steps would cost accuracy.
    return min(radius, max(10 * norm, options.initial_radius))


def _watch(watched: tuple[Mask, ...], trial: Point) -> tuple[Mask, ...]:
    """Add the rows that reach the window at a trial point, accepted or not."""
    grown = tuple(rows.copy() for rows in watched)
    for rows, level in zip(grown, trial.levels, strict=True):
        rows[level.rows[level.worst_value > level.quantile.value - level.quantile.epsilon]] = True
    return grown
