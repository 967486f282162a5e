"""Checks that a solve's point is optimal, and goes on from it while it is not."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._types import Array
from ..sl1qp.local_units import LocalUnits
from ..sl1qp.loop import Minimiser, Outcome
from ..sl1qp.optimality import check_optimality, find_better_scale, tighten_rows, working_scale
from ..sl1qp.options import Options
from ..sl1qp.state import SampledProblem
from ..sl1qp.stopping import DIVERGED_VIOLATION
from ..status import Status
from .run import Run

LEAST_SCALE = 1e-7  # a retry's scale over |x|: to diverge again, x must grow a thousandfold
CHECK_ROUNDS = 5  # times that a solve resumes after a failed check, before it counts as stalled
GROSS_VIOLATION = 1e-3  # of a linear row's terms; no back end's rounding leaves so much
LOOSENING = 5  # the most by which a tolerance is loosened, or the check would reject the answer
LOOSEST_TOLERANCE = 0.5  # of ε; a tolerance must stay below one

_FAILED = (Status.LOCALLY_INFEASIBLE, Status.STALLED, Status.UNBOUNDED, Status.QP_FAILED)
_Outcome = TypeVar("_Outcome", bound=Outcome)


def loosen(tolerance: float) -> float:
    """The loosest tolerance that a fit may use in place of the user's."""
    return min(LOOSENING * tolerance, LOOSEST_TOLERANCE)


def verify(run: Run, outcome: _Outcome, tune: Callable[[Outcome], _Outcome]) -> _Outcome:
    """Check an answer's optimality; while it fails, rescale, go on, and `tune` the new answer.

    A failed solve goes on too, if the variables' scale was inferred, or if x outgrew it. Each kind
    of failure is believed only when it comes again.
    """
    minimiser, inferred = run.minimiser, run.problem.scale is None
    checks, retried = 0, set[Status]()
    while True:
        if not _needs_check(outcome):
            again = outcome.status in retried
            if again or (resumed := _retry_rescaled(outcome, minimiser, inferred)) is None:
                return _unless_violated(outcome)
            retried.add(outcome.status)
        elif (checks := checks + 1) > CHECK_ROUNDS:
            return replace(outcome, status=Status.STALLED)
        elif (resumed := _resume_if_suboptimal(run, outcome)) is None:
            return replace(outcome, status=Status.SOLVED)
        outcome = tune(resumed)


def _unless_violated(outcome: _Outcome) -> _Outcome:
    """A cost that falls without limit shows nothing where a deterministic row is far from met."""
    x = outcome.point.x
    lengths = np.maximum(np.abs(x), LEAST_SCALE * outcome.problem.scale)
    for c in outcome.problem.deterministic if outcome.status is Status.UNBOUNDED else ():
        if (c.values(x, c.xi) > DIVERGED_VIOLATION * c.sizes(x, lengths)).any():
            return replace(outcome, status=Status.LOCALLY_INFEASIBLE)
    return outcome


def _needs_check(outcome: Outcome) -> bool:
    """Whether the solve converged, or stalled at a feasible point, which may be optimal too."""
    allowed = outcome.options.feasibility * outcome.problem.epsilons
    feasible = (outcome.point.violations <= allowed).all()
    return outcome.status is Status.SOLVED or (outcome.status is Status.STALLED and bool(feasible))


def _resume_if_suboptimal(run: Run, outcome: Outcome) -> Outcome | None:
    """A solve from the cheaper point that the optimality check found; None if x is optimal."""
    problem, point, options = outcome.problem, outcome.point, outcome.options
    minimiser = run.minimiser
    # Back from far out, the scale may be so large that a linear constraint is lost in it.
    scale = np.minimum(problem.scale, np.maximum(np.abs(point.x), run.start.scale))
    if problem.polytope.violation(point.x, scale) > GROSS_VIOLATION:
        return _resume(minimiser, problem, point.x, scale, options)
    if (tight := tighten_rows(problem, point)) is not None:
        return _resume(minimiser, tight, point.x, tight.scale, options)
    found = check_optimality(problem, point, outcome.state, options, minimiser.solver)
    if found is None:
        return None
    resumed = _resume(minimiser, problem, found.x, found.scale, options)
    no_gain = point.objective - resumed.point.objective <= found.negligible
    return None if no_gain and found.consistent and resumed.status is Status.SOLVED else resumed


def _retry_rescaled(outcome: Outcome, minimiser: Minimiser, inferred: bool) -> Outcome | None:
    """A failed solve again, in local units; None if the scale cannot have been the cause."""
    problem, point, unbounded = outcome.problem, outcome.point, outcome.status is Status.UNBOUNDED
    if outcome.status not in (*_FAILED, Status.ITERATION_LIMIT):
        return None
    suspect = outcome.status in _FAILED and (inferred or unbounded)
    if not suspect and find_better_scale(problem, point) is None:
        return None
    scale = np.maximum(working_scale(LocalUnits(problem, point)), LEAST_SCALE * abs(point.x))
    resumed = _resume(minimiser, problem, point.x, scale, outcome.options)
    diverged = unbounded or resumed.status is Status.UNBOUNDED
    failed = resumed.status in _FAILED and not _needs_check(resumed)
    return None if failed and not diverged else resumed


def _resume(
    minimiser: Minimiser, problem: SampledProblem, x: Array, scale: Array, options: Options
) -> Outcome:
    problem = replace(problem, scale=scale)
    inside = problem.polytope.project(x, scale, minimiser.solver)
    point = None if inside is None else problem.evaluate(inside)
    point = point or problem.evaluate(x, snap=False)
    assert point is not None
    return minimiser.minimise(problem, problem.cold_start(1.0), point, options)
