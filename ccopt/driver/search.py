"""The search for an answer: solve, tune t, check optimality, and recover from a failure."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._types import Array
from ..model.adapter import AdaptedRows
from ..model.scenarios import Gaussian
from ..risk.affine import affine_form
from ..risk.validation import EXCLUDED_RISK
from ..sampled.build import OUTDATED_DRIFT, SPREAD_DRIFT, Sample, Smoothing, measure_drift
from ..sampled.convex import NEAR_START
from ..sampled.start import Start, break_symmetry
from ..sampled.weighted import SPREAD_FLOOR
from ..sl1qp.local_units import LocalUnits
from ..sl1qp.loop import Minimiser, Outcome
from ..sl1qp.optimality import check_optimality, find_better_scale, tighten_rows, working_scale
from ..sl1qp.options import Options
from ..sl1qp.state import Point, SampledProblem, State
from ..sl1qp.stopping import DIVERGED_VIOLATION
from ..status import Status
from .allocate import LOOSENING, LOOSEST_TOLERANCE, Allocator, allocated_form, on_sample
from .coarse import solve_coarsely
from .discrete import has_atoms, onto_atoms
from .focus import REFITS, Focus
from .restarts import failure_share, other_starts
from .run import Run
from .runaway import Runaway
from .tune import Tuner

LEAST_SCALE = 1e-7  # a retry's scale over |x|: to diverge again, x must grow a thousandfold
CHECK_ROUNDS = 5  # times that a solve resumes after a failed check, before it counts as stalled
REFRESHES = 3  # the most solves with new spreads; one is usual
RESTART_GAIN = 0.9  # another start is worth a full solve only if it cuts the risk to this share
MANY_ROWS = 20  # with fewer rows a sample is as quick, and sees their overlap better
TOO_MANY_ROWS = 100  # a sample then takes minutes, and finds no safe point where allocation did not
MISSED_GAIN = 0.01  # in λε; weights that still promise this much have not settled
CLEARLY_UNSAFE = 1.2  # of α; a safest allocation with more risk leaves a sample no hope
SHARPENINGS = 4  # the most times that ε is narrowed: the window keeps dozens of scenarios

_FAILED = (Status.LOCALLY_INFEASIBLE, Status.STALLED, Status.UNBOUNDED, Status.QP_FAILED)


class Search:
    """All the solves of one run. They begin at the `smoothing`'s t, which a `tuner` moves.

    `allocate` is as in `Options`, with None for where there are many rows.
    """

    def __init__(
        self,
        run: Run,
        minimiser: Minimiser,
        smoothing: Smoothing,
        tuner: Tuner | None,
        *,
        may_sharpen: bool = False,
        allocate: bool | None = False,
    ) -> None:
        self._allocate = tuner is not None and smoothing.scale_rows and allocate
        self._run, self._minimiser, self._tuner = run, minimiser, tuner
        self._options, self._smoothing = minimiser.options, smoothing
        self._focus, self._may_sharpen = Focus(run), may_sharpen
        self.starts = 1
        """How many starting points were tried."""

    def solve(self, *, warm: bool, earlier: State | None = None) -> Outcome:
        """Search from the run's start, which is `warm` if the user gave it, then from others.

        `earlier` is the last state of a solve of a similar problem.
        """
        run, start = self._run, self._run.start
        if earlier is None and not self._options.trust_start:
            start = break_symmetry(run.problem, start, run.samples, run.solver)
        best = self._solve_from(start, warm=warm, earlier=earlier)
        tried = [run.start.x]
        for start in other_starts(run, best.point.x, self._options.restarts * self._stuck(best)):
            self.starts += 1
            tried.append(start.x)
            start = solve_coarsely(run.problem, start, run.samples, self._minimiser, run.weights)[0]
            if failure_share(run, start.x) < RESTART_GAIN * failure_share(run, best.point.x):
                best = self._solve_from(start, warm=True)
            if run.solver.expired or self._minimiser.history.stopped or not self._stuck(best):
                break
        return self._unless_refuted(best, tried)

    def _unless_refuted(self, outcome: Outcome, starts: list[Array]) -> Outcome:
        """A problem is not infeasible if a start was safe: the search has only stalled there."""
        tuner, problem = self._tuner, outcome.problem
        if tuner is None or outcome.status is not Status.LOCALLY_INFEASIBLE:
            return outcome
        for x in starts:
            if failure_share(self._run, x) > EXCLUDED_RISK * len(self._run.chance):
                continue
            point = problem.evaluate(x)
            # The judges decide on the chance constraints' own rows, even on those without a spread.
            nonlinear = [c.owner >= len(self._run.chance) for c in problem.constraints]
            if point is None or point.violations[nonlinear].any():
                continue
            if tuner.is_safe(problem, x) and not tuner.is_safe(problem, outcome.point.x):
                return replace(outcome, status=Status.STALLED, point=point)
        return outcome

    def _stuck(self, outcome: Outcome) -> bool:
        stopped = outcome.status in (Status.LOCALLY_INFEASIBLE, Status.STALLED, Status.QP_FAILED)
        return stopped and bool((outcome.point.violations > 0).any())

    def _solve_from(self, start: Start, *, warm: bool, earlier: State | None = None) -> Outcome:
        """Solve; for a rare failure, again on a new sample while the tuner finds the old blind."""
        if not self._focus:
            allocated = self._allocated(start, earlier)
            return allocated or self._solve_sample(start, warm=warm, earlier=earlier)
        for _ in range(REFITS):
            start = self._focus.settle(start, self._minimiser, warm=warm)
            outcome = self._solve_sample(start, warm=True, earlier=earlier)
            if self._tuner is None or not self._focus.misses_failures(outcome, self._tuner):
                return self._sharpened(start, outcome)
            start, warm = replace(start, x=outcome.point.x, scale=outcome.problem.scale), True
        if self._focus.give_up():
            return self._solve_sample(start, warm=True, earlier=None)
        solved = outcome.status is Status.SOLVED
        return replace(outcome, status=Status.ITERATION_LIMIT) if solved else outcome

    def _sharpened(self, start: Start, best: Outcome) -> Outcome:
        """Solve again with a narrower window, for as long as that is called for and pays."""
        for _ in range(SHARPENINGS if self._tuner and self._may_sharpen else 0):
            smoothing = self._focus.sharper(best, self._smoothing)
            if best.status is not Status.SOLVED or smoothing is None:
                break
            self._smoothing = smoothing
            start = replace(start, x=best.point.x, scale=best.problem.scale)
            self._focus.redraw(start.x)
            other = self._solve_sample(start, warm=True, earlier=None)
            if other.interrupted:
                return replace(best, status=other.status)
            assert self._tuner is not None
            better = other.status is Status.SOLVED and other.point.objective < best.point.objective
            if not (better and self._tuner.is_safe(other.problem, other.point.x)):
                break
            best = other
        return best

    def _allocated(self, start: Start, earlier: State | None) -> Outcome | None:
        """The answer by allocation, or by the sample from there; None if that was of no use."""
        run, minimiser, chance = self._run, self._minimiser, self._run.chance[0]
        if self._allocate is False or not isinstance(chance.scenarios, Gaussian):
            return None
        rows = AdaptedRows(chance.rows).values(start.x, run.samples[0][:2]).shape[1]
        if self._allocate is None and rows < MANY_ROWS:
            return None
        sampled = Sample(run.problem, start, run.samples, self._smoothing).problem_at(start.x)
        if (problem := allocated_form(run, sampled, start.x)) is None:
            return None
        allocator = Allocator(run, minimiser)
        if (outcome := allocator.solve(problem, start.x, earlier)) is None:
            return None
        minimiser.options = allocator.options
        outcome = verify(outcome, minimiser, run.problem.scale is None, allocator.settle)
        minimiser.options = self._options
        if not outcome.interrupted and affine_form(chance, outcome.point.x) is None:
            return None
        found = on_sample(outcome, sampled)
        if found is None or found.status in (Status.TIME_LIMIT, Status.STOPPED):
            return found
        there = replace(start, x=found.point.x, scale=found.problem.scale)
        if found.status is Status.LOCALLY_INFEASIBLE:
            # A row that has lost its spread may hold for certain, which only the sample can tell.
            shrunk = found.problem.chance[0].scale < SPREAD_FLOOR * sampled.chance[0].scale
            unsafe = allocator.failure > CLEARLY_UNSAFE * chance.alpha
            if rows >= TOO_MANY_ROWS or (unsafe and not shrunk.any()):
                return found
            return self._solve_sample(there, warm=True, earlier=None)
        if found.status is not Status.SOLVED:
            return None
        if allocator.missed < MISSED_GAIN:
            return found
        fitted = self._solve_sample(there, warm=True, earlier=found.warm_start())
        if fitted.status is Status.STOPPED:
            return fitted
        cheaper = fitted.status is Status.SOLVED and fitted.point.objective < found.point.objective
        assert self._tuner is not None
        return fitted if cheaper and self._tuner.is_safe(fitted.problem, fitted.point.x) else found

    def _solve_sample(self, start: Start, *, warm: bool, earlier: State | None) -> Outcome:
        run, minimiser, options = self._run, self._minimiser, self._options
        sample = Sample(run.problem, start, run.samples, self._smoothing, run.weights)
        radius, near = options.initial_radius, False
        if warm or not options.scale_rows:
            sampled, point = sample.evaluate_at(start.x)
            near = abs(point.values[: len(sampled.chance) or None].max()) < NEAR_START
        if options.scale_rows and not near:
            rough, radius = solve_coarsely(run.problem, start, run.samples, minimiser, run.weights)
            sample.scale = rough.scale
            sampled, point = sample.evaluate_at(rough.x)
        if self._tuner is not None:
            minimiser.options = _to_sample_noise(options, sampled, point)
        state = sampled.cold_start(radius)
        if earlier is not None:
            state = replace(state.inherit(earlier), radius=earlier.radius if near else radius)
        outcome = minimiser.minimise(sampled, state, point, outdated=_outdated(sample, sampled))
        outcome = self._finish(sample, outcome)
        if self._tuner is not None and options.scale_rows and not options.trust_start:
            runaway = Runaway(run, minimiser, self._tuner, self._smoothing)
            outcome = runaway.corrected(sample, outcome, self._finish)
        return self._onto_atoms(outcome)

    def _finish(self, sample: Sample, outcome: Outcome) -> Outcome:
        """Go on from a first solve: refresh the spreads, tune t, and check the answer."""

        def settle(outcome: Outcome) -> Outcome:
            sample.scale = outcome.problem.scale
            outcome = self._refresh(sample, outcome)
            if self._tuner is None:
                return outcome
            # t is in units of the spreads, so it cannot be tuned while they are far out of date.
            cut_short = outcome.status is Status.ITERATION_LIMIT
            if cut_short and _outdated(sample, outcome.problem)(outcome.point, outcome.state):
                return outcome
            return self._tuner.tune(outcome)

        return verify(settle(outcome), self._minimiser, self._run.problem.scale is None, settle)

    def _refresh(self, sample: Sample, outcome: Outcome) -> Outcome:
        """Solve again for as long as the rows' spreads keep moving."""
        rounds = REFRESHES * (1 + (outcome.status is Status.LOCALLY_INFEASIBLE))
        for left in reversed(range(rounds)):
            if outcome.interrupted:
                break
            x, stuck = outcome.point.x, outcome.status is Status.LOCALLY_INFEASIBLE
            pinned = sample.pin(x, stuck=stuck)
            sampled = sample.problem_at(x)
            duals = outcome.state.duals
            if not pinned and measure_drift(outcome.problem, sampled, duals) <= SPREAD_DRIFT:
                break
            sampled, point = sample.evaluate_at(x)
            cold = sampled.cold_start(self._options.initial_radius)
            state = cold if pinned else outcome.warm_start()
            outdated = _outdated(sample, sampled) if left else None
            outcome = self._minimiser.minimise(sampled, state, point, outdated=outdated)
        return outcome

    def _onto_atoms(self, best: Outcome) -> Outcome:
        """A tuned answer, moved onto the atoms of discrete scenarios."""
        tuner, problem, point = self._tuner, best.problem, best.point
        if tuner is None or best.interrupted or not has_atoms(problem, point):
            return best
        if not tuner.is_safe(problem, point.x):
            return best
        quiet = Minimiser(self._options, self._run.solver, None)
        x = onto_atoms(problem, point.x, lambda x: tuner.is_safe(problem, x), quiet)
        return replace(best, point=problem.evaluate(x) or point)


def _outdated(sample: Sample, sampled: SampledProblem) -> Callable[[Point, State], bool]:
    """Whether the rows' spreads have moved so far that their old scales make the solve crawl."""
    return lambda point, state: (
        measure_drift(sampled, sample.problem_at(point.x), state.duals) > OUTDATED_DRIFT
    )


def verify(
    outcome: Outcome,
    minimiser: Minimiser,
    inferred: bool,
    settle: Callable[[Outcome], Outcome] = lambda outcome: outcome,
) -> Outcome:
    """Check an answer's optimality; while it fails, rescale, go on, and `settle` the new answer.

    A failed solve goes on once too, if the variables' scale was `inferred`, or if x outgrew it.
    """
    rescaled = False
    for _ in range(CHECK_ROUNDS):
        if _needs_check(outcome, minimiser.options):
            if (resumed := _improve(outcome, minimiser)) is None:
                return replace(outcome, status=Status.SOLVED)
        elif rescaled or (resumed := _retry_rescaled(outcome, minimiser, inferred)) is None:
            return _unless_violated(outcome)
        else:
            rescaled = True
        outcome = settle(resumed)
    solved = outcome.status is Status.SOLVED
    return replace(outcome, status=Status.STALLED) if solved else _unless_violated(outcome)


def _unless_violated(outcome: Outcome) -> Outcome:
    """A cost that falls without limit shows nothing where a deterministic row is far from met."""
    x = outcome.point.x
    lengths = np.maximum(np.abs(x), LEAST_SCALE * outcome.problem.scale)
    for c in outcome.problem.deterministic if outcome.status is Status.UNBOUNDED else ():
        if (c.values(x, c.xi) > DIVERGED_VIOLATION * c.sizes(x, lengths)).any():
            return replace(outcome, status=Status.LOCALLY_INFEASIBLE)
    return outcome


def _needs_check(outcome: Outcome, options: Options) -> bool:
    """Whether the solve converged, or stalled at a feasible point, which may be optimal too."""
    feasible = (outcome.point.violations <= options.feasibility * outcome.problem.epsilons).all()
    return outcome.status is Status.SOLVED or (outcome.status is Status.STALLED and bool(feasible))


def _improve(outcome: Outcome, minimiser: Minimiser) -> Outcome | None:
    """A solve from the cheaper point that the optimality check found; None if x is optimal."""
    problem, point = outcome.problem, outcome.point
    if (tight := tighten_rows(problem, point)) is not None:
        return _resume(minimiser, tight, point.x, tight.scale)
    found = check_optimality(problem, point, outcome.state, minimiser.options, minimiser.solver)
    if found is None:
        return None
    resumed = _resume(minimiser, problem, found.x, found.scale)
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
    resumed = _resume(minimiser, problem, point.x, scale)
    diverged = unbounded or resumed.status is Status.UNBOUNDED
    return None if resumed.status in _FAILED and not diverged else resumed


def _resume(minimiser: Minimiser, problem: SampledProblem, x: Array, scale: Array) -> Outcome:
    problem = replace(problem, scale=scale)
    inside = problem.polytope.project(x, scale, minimiser.solver)
    point = None if inside is None else problem.evaluate(inside)
    point = point or problem.evaluate(x, snap=False)
    assert point is not None
    return minimiser.minimise(problem, problem.cold_start(1.0), point)


def _to_sample_noise(options: Options, sampled: SampledProblem, point: Point) -> Options:
    """Loosen the tolerance, up to fivefold, to about what the sample's noise costs anyway.

    Sharing the risk among K rows from W weighted scenarios wastes about λK/4W.
    """
    wastes = [
        np.count_nonzero(level.worst_value > level.value)
        / (4 * len(level.quantile.window) * constraint.epsilon)
        for constraint, level in sampled.quantiles(point)
    ]
    loosest = min(LOOSENING * options.tolerance, LOOSEST_TOLERANCE)
    loosened = float(min(min(wastes, default=0.0), loosest))
    return replace(options, tolerance=max(options.tolerance, loosened))
