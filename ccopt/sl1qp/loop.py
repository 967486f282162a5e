"""Algorithm 1: minimise φ(x) = f(x) + Σ π [Q_ε(x) − t]⁺ in a trust region."""

from dataclasses import dataclass, replace

from ..qp import QPSolver
from ..status import Status
from .guards import add_spoilers
from .history import Callback, History
from .options import Options
from .penalty import Penalty
from .state import Point, SampledProblem, State
from .step import Step, Trial
from .stopping import StoppingTest
from .subproblem import Subproblem

_QP_ATTEMPTS = 4


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where one solve ended, and why."""

    status: Status
    problem: SampledProblem
    point: Point
    state: State

    @property
    def interrupted(self) -> bool:
        """Whether another solve would be in vain."""
        return self.status in (
            Status.TIME_LIMIT,
            Status.STOPPED,
            Status.QP_FAILED,
            Status.UNBOUNDED,
        )

    def warm_start(self) -> State:
        """The state for another solve, without a collapsed radius or an exhausted penalty."""
        state = replace(self.state, radius=max(self.state.radius, 0.05))
        return state if self.status is Status.SOLVED else replace(state, penalty=None)


class Minimiser:
    """Runs the algorithm, as often as a search needs, and keeps one history of it all."""

    def __init__(self, options: Options, solver: QPSolver, callback: Callback | None) -> None:
        self.options, self.history, self.solver = options, History(callback), solver

    def minimise(
        self,
        problem: SampledProblem,
        state: State,
        options: Options | None = None,
        known: Point | None = None,
    ) -> Outcome:
        """Iterate from `state`, whose x satisfies the linear constraints.

        `known` is that x already evaluated, at any t.
        """
        options = options or self.options
        point = problem.evaluate(state.x) if known is None else problem.at_own_ts(known)
        if point is None:
            raise ValueError(f"the objective or a row is NaN or infinite at x = {state.x}")
        if self.history.stopped:
            return Outcome(Status.STOPPED, problem, point, state)
        self.history.begin_solve()
        state = replace(state, row_scales=tuple(c.scale for c in problem.constraints))
        state, penalty = self._warm_up(problem, point, state, options)
        radius, status, stopping_test = state.radius, None, StoppingTest(problem, options)

        for _ in range(options.max_iterations):
            # Minimise the model within the radius.
            step, radius = self._step(Subproblem(problem, point, state, options), radius, penalty)
            if step is None:
                status = Status.TIME_LIMIT if self.solver.expired else Status.QP_FAILED
                break
            penalty = penalty.raised(step.multipliers)
            too_cheap = bool((step.surrendered(point) & ~penalty.exhausted).any())

            # Take the step if φ falls by enough of what the model predicts.
            trial = Trial.of(problem, point, step, penalty, attempt=not too_cheap)
            accepted = trial.ratio >= options.accept_ratio
            if options.guard_rows and trial.ratio < options.expand_ratio:
                state = _with_spoilers(state, problem, point, trial.point, radius)
            before, point = point, trial.point if accepted else point
            status = stopping_test(before, point, step, penalty, radius)
            # A rejected step still corrects multipliers that are missing or far too large.
            if accepted or status or step.stiff or not any(d.quantile for d in state.duals):
                state = step.multipliers_into(state)
            if self.history.record(point, step, trial, radius, penalty, accepted):
                status = Status.STOPPED
            if status is not None:
                break

            # Adapt π and the radius. Where π was too low, the radius was not at fault.
            far = point.violations > problem.epsilons
            penalty = penalty.relaxed(step.multipliers, accepted, far)
            radius = radius if too_cheap else _next_radius(radius, step.norm, trial.ratio, options)

        state = replace(state, x=point.x, radius=radius, penalty=penalty)
        return Outcome(status or Status.ITERATION_LIMIT, problem, point, state)

    def _warm_up(
        self, problem: SampledProblem, point: Point, state: State, options: Options
    ) -> tuple[State, Penalty]:
        """Give a cold start a penalty, and multipliers for its first model's curvature."""
        if state.penalty is not None:
            return state, state.penalty
        model = Subproblem(problem, point, state, options)
        penalty = Penalty.first(model.price_estimate())
        step = model.solve(state.radius, 1e3 * penalty.merit, self.solver, lazily=False)
        if step is None or step.paid.any():
            return state, penalty
        return step.multipliers_into(state), penalty.matched(step.multipliers)

    def _step(
        self, model: Subproblem, radius: float, penalty: Penalty
    ) -> tuple[Step | None, float]:
        """Solve the subproblem. A failed QP counts as a rejected step, a few times over."""
        for _ in range(_QP_ATTEMPTS):
            step = model.solve(radius, penalty.in_qp, self.solver)
            if step is not None or self.solver.expired:
                break
            radius *= self.options.shrink
        return step, radius


def _next_radius(radius: float, norm: float, ratio: float, options: Options) -> float:
    if ratio < options.accept_ratio:
        return options.shrink * min(radius, max(norm, 0.01 * radius))
    if norm >= 0.99 * radius and ratio >= options.expand_ratio:
        return min(options.expand * radius, options.max_radius)
    # The QP is scaled by the radius, so one far larger than the steps would cost accuracy.
    return min(radius, max(10 * norm, options.initial_radius))


def _with_spoilers(
    state: State, problem: SampledProblem, point: Point, trial: Point, radius: float
) -> State:
    if trial is point:
        return state
    parts = zip(state.spoilers, problem.constraints, point.levels, trial.levels, strict=True)
    spoilers = (add_spoilers(old, c, now, then, trial.x, radius) for old, c, now, then in parts)
    return replace(state, spoilers=tuple(spoilers))
