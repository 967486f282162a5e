"""The two ways in: `solve` tunes and validates, `solve_sampled` runs the algorithm once."""

from collections.abc import Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from ..model.problem import Problem
from ..result import Result
from ..sampled.build import choose_samples
from ..sampled.start import Start, break_symmetry
from ..sl1qp.history import Callback
from ..sl1qp.options import Options
from .check import verify
from .fallback import fall_back
from .fit import Best
from .fits import choose_fits
from .fits.sample import sample_fit
from .improvements import IMPROVEMENTS
from .report import conclude, report_refusal
from .run import Request, Run
from .verdict import refuse, why_ended


def solve(
    problem: Problem,
    x0: ArrayLike | None = None,
    samples: int | None = None,
    seed: int = 0,
    backend: str = "clarabel",
    *,
    epsilon: float | Sequence[float] | None = None,
    t: float | Sequence[float] | None = None,
    options: Options | None = None,
    callback: Callback | None = None,
    validate: bool = True,
    warm_start: Result | None = None,
) -> Result:
    """Find the cheapest decision that meets the chance constraints, and validate it.

    A mixed-integer program chooses any integer variables. Unless `epsilon` or `t` is given, it also
    chooses the lumps of risk to cover. An answer that it gives alone has no iterations, ε or t.

    Args:
        problem: What to solve.
        x0: A starting point, (n,). By default that of `warm_start`, or one near zero.
        samples: N, the scenarios to fit to. By default 1,000 to 5,000 of them are expected to fail.
        seed: Fixes every random draw.
        backend: The QP solver, one of `ccopt.qp.installed_backends()`.
        epsilon: The smoothing width ε, in standard deviations of a row; or a list with one for
            each chance constraint. By default it follows from N and α.
        t: The limit on the smooth quantile, in the same units and form. By default it is tuned
            until the risk is just under α.
        options: Settings of the algorithm.
        callback: Called with each `Iteration`. It stops the solve by returning True.
        validate: If false, validation is left to the caller: `Result.validation` is None, and
            `SOLVED` says only that the search converged and passed the optimality check.
        warm_start: An earlier result, even a stopped one, for the same variables and chance
            constraints; rows and linear constraints may have been added since. Its multipliers,
            penalty, trust radius, active bounds and t are taken over as far as they still fit.

    Returns:
        The decision and its evidence. A failure to solve is a `status`, not an exception.

    Raises:
        ValueError: An argument has a wrong value or shape.
        TypeError: An argument is of a wrong kind.
    """
    size = choose_samples if samples is None else samples
    request = Request(epsilon, t, callback, warm_start)
    run = Run(problem, x0, size, seed, backend, options, "tuned", request)
    if epsilon is None and not run.options.scale_rows:
        raise ValueError("epsilon must be given when Options.scale_rows is off")
    if refusal := refuse(run):
        return report_refusal(run, refusal)

    for fit in choose_fits(run, _first_start(run)):
        converged = fit.converge()
        tuned = fit.tune(converged)
        if (answer := fit.check(tuned)) is not None:
            break
    assert answer is not None, "the last fit always answers"

    best = Best(answer)
    for improve in IMPROVEMENTS:
        if not run.interruption:
            best.consider(improve(best.answer))

    answer = fall_back(run, best.answer)
    return conclude(answer, why_ended(answer), validate=validate)


def _first_start(run: Run) -> Start:
    """The run's start, with the state of a warm start, or else moved off any symmetry."""
    if run.earlier is not None and run.earlier._state is not None:
        return replace(run.start, state=run.earlier._state)
    if run.options.trust_start:
        return run.start
    return break_symmetry(run.problem, run.start, run.draws.samples, run.solver)


def solve_sampled(
    problem: Problem,
    *,
    epsilon: float | Sequence[float],
    t: float | Sequence[float] = 0.0,
    x0: ArrayLike | None = None,
    warm_start: Result | None = None,
    samples: int | None = None,
    seed: int = 0,
    backend: str = "clarabel",
    options: Options | None = None,
    callback: Callback | None = None,
) -> Result:
    """Solve  min f(x)  subject to  Q_ε(x) ≤ t  once, with no tuning and no validation.

    Rows are divided by their spread at the starting point, unless `options.scale_rows` is
    off.

    Args:
        problem: What to solve.
        epsilon: The smoothing width ε, in units of the scaled rows; or a list with one for each
            chance constraint.
        t: The limit on the smooth quantile, in the same units and form.
        x0: A starting point, (n,). By default one near zero.
        warm_start: An earlier result for the same problem and sample, whose point, multipliers and
            row scales are taken over.
        samples: N, the scenarios to fit to. A distribution needs it; a record is used whole by
            default.
        seed: Fixes every random draw.
        backend: The QP solver, one of `ccopt.qp.installed_backends()`.
        options: Settings of the algorithm.
        callback: Called with each `Iteration`. It stops the solve by returning True.

    Returns:
        The result, whose `validation` is None.
    """
    if epsilon is None or t is None:
        raise TypeError("solve_sampled needs numbers for epsilon and t; ccopt.solve chooses them")
    if isinstance(problem, Problem) and problem.integrality.any():
        raise ValueError("solve_sampled takes no integer variables; use ccopt.solve")
    x0 = warm_start.x if x0 is None and warm_start is not None else x0
    request = Request(epsilon, t, callback)
    run = Run(problem, x0, samples, seed, backend, options, "unvalidated", request)
    if refusal := refuse(run, validated=False):
        return report_refusal(run, refusal)
    options, fit = run.options, sample_fit(run, run.start)
    sampled = fit.sample.problem_at(run.start.x)
    state = sampled.cold_start(options.initial_radius)
    earlier = None if warm_start is None else warm_start._state
    if earlier is not None and earlier.shape == state.shape:
        state = earlier
        sampled = sampled.with_row_scales(state.row_scales) if options.scale_rows else sampled
    point = sampled.evaluate(run.start.x)
    if point is None:
        raise ValueError(
            "at the starting point, more than alpha of the scenarios are NaN or infinite"
        )
    outcome = verify(run, run.minimiser.minimise(sampled, state, point, options), lambda same: same)
    return conclude(fit.judge(outcome), outcome.status, validate=False)
