"""Algorithm 1: minimise φ(x) = f(x) + Σ π [Q_ε(x) − t]⁺ in a trust region."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ..qp import QPSolver
from ..qp.program import AT_LIMIT
from ..status import Status
from .history import Callback, History
from .options import Options
from .penalty import FIRST_PENALTY, PROBING_PENALTY, Penalty
from .state import Point, SampledProblem, State
from .step import Step, Trial
from .stopping import StoppingTest
from .subproblem import Subproblem

FUNNEL = 3.0  # the most ε that a step may add to a violation: far outside, a row may have no slope
QP_ATTEMPTS = 4  # times that a failed QP is tried, each with a smaller radius
SHARPEST_SHRINK = 0.01  # one short rejected step must not collapse the radius
RADIUS_OVER_STEP = 10  # a radius further above the steps would cost the QP accuracy
WARM_RADIUS = 0.05  # a warm start needs room to follow a new t
REVIEW_ITERATIONS = 12  # most solves end sooner, so asking whether one is outdated costs little

_FINAL = (Status.TIME_LIMIT, Status.STOPPED, Status.QP_FAILED, Status.UNBOUNDED)


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where one solve ended, and why."""

    status: Status
    problem: SampledProblem
    point: Point
    state: State
    options: Options
    """The settings of the solve, which one that goes on from it keeps."""

    @property
    def interrupted(self) -> bool:
        """Whether another solve would be in vain."""
        return self.status in _FINAL

    def warm_start(self) -> State:
        """The state for another solve, without a collapsed radius or an exhausted penalty."""
        state = replace(self.state, radius=max(self.state.radius, WARM_RADIUS))
        sound = self.status in (Status.SOLVED, Status.STOPPED)
        return state if sound else replace(state, penalty=None)


class Minimiser:
    """Runs the algorithm, as often as a search needs, and keeps one history of it all."""

    def __init__(self, solver: QPSolver, callback: Callback | None = None) -> None:
        self.history, self.solver = History(callback), solver

    @property
    def interruption(self) -> Status | None:
        """Why no more solves may begin, if the callback or the time limit forbids them."""
        if self.history.stopped:
            return Status.STOPPED
        return Status.TIME_LIMIT if self.solver.expired else None

    def minimise(
        self,
        problem: SampledProblem,
        state: State,
        point: Point,
        options: Options,
        outdated: Callable[[Point, State], bool] | None = None,
    ) -> Outcome:
        """Iterate from a point on the linear constraints, evaluated at any t.

        A long solve asks now and then whether its problem is `outdated`, and if so ends as at its
        iteration limit.
        """
        point = problem.update_violations(point)
        if interruption := self.interruption:
            return Outcome(interruption, problem, point, state, options)
        self.history.solves += 1
        state = replace(state, row_scales=tuple(c.scale for c in problem.chance))
        state, penalty = self._first_penalty(problem, point, state, options)
        radius, stopping_test = state.radius, StoppingTest(problem, point.x, options)
        status: Status | None = None

        for count in range(1, options.max_iterations + 1):
            model = Subproblem(problem, point, state, options)
            step, radius = self._find_step(model, radius, penalty)
            if step is None:
                status = Status.TIME_LIMIT if self.solver.expired else Status.QP_FAILED
                break
            penalty = penalty.raise_for(step.multipliers)
            trial = self._try_step(model, step, penalty)
            state = self._limit_blockers(state, model, step, trial)
            accepted = trial.ratio >= options.accept_ratio
            point = trial.point if accepted else point
            status = stopping_test(model.point, point, step, penalty)
            state = step.update_multipliers(state, taken=accepted or status is not None)
            status = Status.STOPPED if self.history.record(point, step, trial, penalty) else status
            if status is not None:
                break
            far = point.violations > problem.epsilons
            penalty = penalty.relax(step.multipliers, accepted, far)
            radius = next_radius(step, trial, options)
            if outdated and count % REVIEW_ITERATIONS == 0 and outdated(point, state):
                break

        state = replace(state, radius=radius, penalty=penalty)
        return Outcome(status or Status.ITERATION_LIMIT, problem, point, state, options)

    def _first_penalty(
        self, problem: SampledProblem, point: Point, state: State, options: Options
    ) -> tuple[State, Penalty]:
        """Give a cold start a penalty, and multipliers for its first model's curvature."""
        if state.penalty is not None:
            return state, state.penalty
        model = Subproblem(problem, point, state, options)
        estimate = model.price_estimate()
        penalty = Penalty(FIRST_PENALTY * estimate, estimate)
        probing = PROBING_PENALTY * penalty.merit
        step = model.solve(state.radius, probing, self.solver, lazily=False)
        if step is None or step.elastic.any():
            return state, penalty
        return step.update_multipliers(state), penalty.match(step.multipliers)

    def _find_step(
        self, model: Subproblem, radius: float, penalty: Penalty
    ) -> tuple[Step | None, float]:
        """Solve the subproblem. A failed QP counts as a rejected step, a few times over."""
        for _ in range(QP_ATTEMPTS):
            step = model.solve(radius, penalty.in_qp, self.solver)
            if step is not None or self.solver.expired:
                break
            radius *= model.options.shrink
        return step, radius

    def _try_step(self, model: Subproblem, step: Step, penalty: Penalty) -> Trial:
        """Evaluate the step. If curved rows make it poor, try its second-order correction too."""
        problem, point, options = model.problem, model.point, model.options
        predicted = step.predicted_reduction(point, penalty.merit)
        if (step.penalty_too_low(point) & ~penalty.exhausted).any():
            return Trial(point, predicted, attempted=False)
        trial = Trial.of(problem, point, step.delta, predicted, penalty)
        worsened = (trial.point.violations - point.violations)[: len(problem.chance)]
        overshot = worsened > FUNNEL * problem.epsilons[: len(worsened)]
        if options.guard_rows and overshot.any():
            return replace(trial, ratio=min(trial.ratio, 0.0))
        if predicted > 0 and trial.ratio < options.expand_ratio and model.correct(step.delta):
            second = model.solve(step.radius, penalty.in_qp, self.solver)
            if second is not None:
                corrected = Trial.of(problem, point, second.delta, predicted, penalty)
                return corrected if corrected.ratio > trial.ratio else trial
        return trial

    def _limit_blockers(self, state: State, model: Subproblem, step: Step, trial: Trial) -> State:
        """After a poor step, add the scenarios that blocked it to the row trust region."""
        poor = trial.point is not model.point and trial.ratio < model.options.expand_ratio
        if poor and model.options.guard_rows:
            return replace(state, blockers=model.blockers(trial.point, step.radius))
        return state


def next_radius(step: Step, trial: Trial, options: Options) -> float:
    """Shrink the radius after a rejected step, and expand it after a good one that it limited."""
    radius, norm, ratio = step.radius, step.norm, trial.ratio
    if not trial.attempted:  # the penalty was at fault, not the radius
        return radius
    if ratio < options.accept_ratio:
        return options.shrink * min(radius, max(norm, SHARPEST_SHRINK * radius))
    if norm >= AT_LIMIT * radius and ratio >= options.expand_ratio:
        return min(options.expand * radius, options.max_radius)
    # The QP is scaled by the radius, so one far larger than the steps would cost accuracy.
    return min(radius, max(RADIUS_OVER_STEP * norm, options.initial_radius))
