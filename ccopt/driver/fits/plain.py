"""The fit that ignores the chance constraints. If its optimum is safe, nothing can be cheaper."""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array
from ...qp import QPSolver
from ...sampled.build import ignore_chance
from ...sampled.convex import program_outcome
from ...sampled.master import Master
from ...sampled.restoration import restore
from ...sampled.search import Search
from ...sampled.start import Start
from ...sl1qp.loop import Minimiser, Outcome
from ...sl1qp.state import SampledProblem
from ...status import Status
from ..check import verify
from ..fit import Answer, Fit
from ..run import Run
from ..screening import could_be_safe
from .mip import effort
from .sample import sample_fit

FIRST_RADIUS = 1e3  # nothing is smoothed, so the first step can be long
EXPANSION = 1e4  # and a cost without a floor shows in three
ITERATIONS = 12  # enough for Newton's method


def plain_fit(run: Run, start: Start) -> "PlainFit | None":
    """The fit, if the sample does not rule out its optimum."""
    if not run.tuned or run.options.trust_start:
        return None
    glance = _optimise(
        run,
        start,
        Minimiser(QPSolver(run.solver.statistics.backend, time_limit=run.solver.deadline)),
    )
    if glance is None or not (
        glance.status is Status.INFEASIBLE or could_be_safe(run, glance.point.x)
    ):
        return None
    return PlainFit(run, replace(start, x=glance.point.x, warm=True), run.draws, glance)


@dataclass(frozen=True, eq=False)
class PlainFit(Fit[Outcome]):
    """It begins at the optimum that a first `glance` has found."""

    glance: Outcome

    @property
    def name(self) -> str:
        return "sample MIP" if self.run.problem.integrality.any() else "sample"

    def converge(self) -> Outcome:
        """The same solve on the record, and its optimum as a point of the sampled problem."""
        run, outcome = self.run, self.glance
        whole = run.problem.integrality.any()
        if not whole or run.problem._without is not None:
            outcome = _optimise(run, self.start, run.minimiser) or replace(
                outcome, status=Status.STALLED
            )
        if outcome.status is Status.SOLVED and not whole:
            outcome = verify(run, outcome, lambda same: same)
        x = restore(outcome.problem, outcome.point.x, run.solver) if not whole else outcome.point.x
        sampled = sample_fit(
            run, replace(self.start, scale=outcome.problem.scale)
        ).sample.problem_at(x)
        point = None if whole else sampled.evaluate(x)
        if point is None:
            return program_outcome(outcome.status, sampled, x)
        sampled = sampled.with_ts({c.owner: max(c.t, q.value) for c, q in sampled.quantiles(point)})
        state = replace(
            sampled.cold_start(run.options.initial_radius), exact_duals=outcome.state.exact_duals
        )
        if nonlinear := outcome.state.duals:
            state = replace(state, duals=state.duals[: -len(nonlinear)] + nonlinear)
        return Outcome(
            outcome.status, sampled, sampled.update_violations(point), state, run.options
        )

    def check(self, tuned: Outcome) -> Answer | None:
        if tuned.status is Status.INFEASIBLE:
            return Answer(self, tuned, np.inf, None)
        if tuned.status is not Status.SOLVED:
            return None
        answer = self.judge(tuned, "; the optimum without the chance constraints is safe")
        gap = 0.0 if self.run.problem.integrality.any() else None
        return replace(answer, gap=gap) if answer.safe else None

    def polish(self, outcome: Outcome) -> Array:
        """`converge` has done that."""
        return outcome.point.x


def _optimise(run: Run, start: Start, minimiser: Minimiser) -> Outcome | None:
    """The optimum, or the proof that no integers fit; None if neither was found."""
    problem = ignore_chance(run.problem, start)
    if run.problem.integrality.any():
        return _with_integers(run, problem, start.x)
    options = replace(run.options, initial_radius=FIRST_RADIUS, expand=EXPANSION)
    options = replace(options, max_iterations=min(ITERATIONS, options.max_iterations))
    try:
        if (point := problem.evaluate(start.x)) is None:
            return None
        outcome = minimiser.minimise(problem, problem.cold_start(FIRST_RADIUS), point, options)
    except (ArithmeticError, ValueError):  # so far out, a user's function may be undefined
        return None
    return replace(outcome, options=run.options) if outcome.status is Status.SOLVED else None


def _with_integers(run: Run, problem: SampledProblem, x: Array) -> Outcome | None:
    choice = Search(Master(problem, x), []).solve(np.zeros(0), effort(run))
    if choice.status is Status.SAMPLE_INFEASIBLE:
        return program_outcome(Status.INFEASIBLE, problem, x)
    if choice.x is None or choice.status is not Status.SOLVED:
        return None
    return program_outcome(Status.SOLVED, problem, choice.x)
