"""The two ways in: `solve` tunes and validates, `solve_sampled` runs the algorithm once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._checks import finite_vector
from .._types import Array
from ..model.adapter import AdaptedRows
from ..model.polytope import LINEAR_TOLERANCE
from ..model.problem import Problem
from ..result import ChanceResult, Result
from ..risk.proposal import rare_map
from ..sampled.build import Sample, Smoothing, choose_epsilon, choose_samples
from ..sampled.restoration import restore
from ..sl1qp.history import Callback
from ..sl1qp.loop import Minimiser, Outcome
from ..sl1qp.options import Options
from ..status import PointKind, Status
from .mixed import solve_discrete
from .run import Run
from .search import Search, verify
from .tune import Tuner
from .verdict import Verdict, verdict, violated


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

    A linear problem with discrete scenarios is solved as a mixed-integer program if that is small,
    unless `epsilon` or `t` is given. It then has no iterations, ε or t.

    Args:
        problem: What to solve.
        x0: A starting point, (n,). By default that of `warm_start`, or one near zero.
        samples: N, the scenarios to fit to. By default 1,000 to 5,000 of them are expected to fail.
        seed: Fixes every random draw, and the split of recorded data.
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
    if not isinstance(warm_start, Result | None):
        raise TypeError(f"warm_start must be a ccopt.Result, not {type(warm_start).__name__}")
    if warm_start is not None and x0 is None:
        x0 = warm_start.x
    size = choose_samples if samples is None else samples
    run = Run(problem, x0, size, seed, backend, options)
    options = run.options
    ts = None if t is None else _for_each("t", t, problem)
    if epsilon is not None:
        epsilons = _epsilons(epsilon, problem)
    elif options.scale_rows:
        parts = zip(problem.chance, run.samples, run.freedom, strict=True)
        epsilons = [choose_epsilon(c, len(xi), freedom) for c, xi, freedom in parts]
    else:
        raise ValueError("epsilon must be given when Options.scale_rows is off")
    if refusal := run.refusal():
        return refusal

    earlier = _usable(warm_start, run)
    smoothed = epsilon is not None or t is not None
    mixed = None if smoothed else solve_discrete(run, resize=samples is None)
    if mixed is not None:
        return mixed.result(validate=validate, local=True)
    minimiser, tuner = Minimiser(options, run.solver, callback), None
    if ts is None:
        # Smoothing adds the kernel's variance ε²/7 to a row's, and so raises a Gaussian quantile.
        # The rise is half that times the quantile, which is about two unless failures are rare.
        rises = [-ndtri(c.alpha) / 2 if rare_map(c) else 1.0 for c in problem.chance]
        ts = [r * e**2 / 7 * options.scale_rows for r, e in zip(rises, epsilons, strict=True)]
        if earlier is not None:
            ts = [t if c.t is None else c.t for t, c in zip(ts, earlier.chance, strict=True)]
        tuner = Tuner(run, minimiser)
    allocate = options.allocate
    if allocate is None and not (options._usual_fit and samples is None and epsilon is None):
        allocate = False
    smoothing = Smoothing(epsilons, ts, options.scale_rows)
    search = Search(
        run, minimiser, smoothing, tuner, may_sharpen=epsilon is None, allocate=allocate
    )
    outcome = search.solve(warm=x0 is not None, earlier=None if earlier is None else earlier._state)
    validate = validate and outcome.status is not Status.UNBOUNDED
    result = _report(run, outcome, minimiser, validate=validate)
    advice = ""
    if result.status is Status.TARGET_MISSED and tuner is None:
        advice = "; t was given, so it was not tuned"
    elif result.status is Status.LOCALLY_INFEASIBLE:
        advice = f"; {search.starts} starting points were tried" * (search.starts > 1)
        advice += "; if you know a safer point, pass it as x0"
        if not all(AdaptedRows(chance.rows).linear for chance in problem.chance):
            advice += "; a wrong Jacobian looks the same, so try ccopt.check_derivatives"
    return replace(result, message=result.message + advice)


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
    if warm_start is not None and x0 is None:
        x0 = warm_start.x
    run = Run(problem, x0, samples, seed, backend, options, "whole")
    epsilons, ts = _epsilons(epsilon, problem), _for_each("t", t, problem)
    if refusal := run.refusal(validated=False):
        return refusal
    options, smoothing = run.options, Smoothing(epsilons, ts, run.options.scale_rows)
    sampled = Sample(problem, run.start, run.samples, smoothing).problem_at(run.start.x)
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
    minimiser = Minimiser(options, run.solver, callback)
    outcome = verify(minimiser.minimise(sampled, state, point), minimiser, problem.scale is None)
    return _report(run, outcome, minimiser, validate=False)


def _usable(earlier: Result | None, run: Run) -> Result | None:
    """A warm start, unless its search failed: then its multipliers and t would mislead."""
    if earlier is None:
        return None
    had, has = (len(earlier.x), len(earlier.chance)), (len(run.start.x), len(run.chance))
    if had != has:
        raise ValueError(
            f"warm_start has {had} variables and chance constraints, but the problem has {has}"
        )
    return earlier if earlier.stop_reason in ("converged", Status.STOPPED) else None


def _for_each(name: str, given: float | Sequence[float], problem: Problem) -> list[float]:
    count = len(problem.chance)
    listed = np.full(count, given) if np.ndim(given) == 0 else given
    return finite_vector(name, listed, count).tolist()


def _epsilons(given: float | Sequence[float], problem: Problem) -> list[float]:
    epsilons = _for_each("epsilon", given, problem)
    if min(epsilons) <= 0:
        raise ValueError(f"epsilon must be positive, not {min(epsilons):g}")
    return epsilons


def _report(run: Run, outcome: Outcome, minimiser: Minimiser, *, validate: bool) -> Result:
    sampled, x = outcome.problem, outcome.point.x
    if outcome.status is not Status.UNBOUNDED:
        x = restore(sampled, x, run.solver)
    chance = [_chance_result(run, outcome, k, x, validate) for k in range(len(run.chance))]
    ending = verdict(outcome.status, chance)
    violation = sampled.polytope.violation(x, sampled.scale)
    if ending.status is Status.SOLVED and violation > LINEAR_TOLERANCE:
        words = "the QP back end left the linear constraints violated"
        ending = Verdict(Status.QP_FAILED, words, Status.QP_FAILED, PointKind.INFEASIBLE)
    state, nonlinear = outcome.warm_start(), []
    for owner, rows in enumerate(run.problem._nonlinear, len(chance)):
        by_row = [duals.by_row for duals in state.duals]
        nonlinear.append(sampled.gather(owner, by_row) if rows.limited else np.zeros(0))
        if rows.limited and (broken := rows.worst(x, sampled.tolerance(owner))):
            ending = violated(outcome.status, broken)
    fields = {"history": tuple(minimiser.history.records), "_state": state}
    return run.result(x, ending, chance, state.exact_duals, nonlinear, **fields)


def _chance_result(
    run: Run, outcome: Outcome, index: int, x: Array, validate: bool
) -> ChanceResult:
    sampled, state, solved = outcome.problem, outcome.state, outcome.status is Status.SOLVED
    smoothing: dict[str, float | None] = {}
    for k, (constraint, level) in enumerate(sampled.quantiles(outcome.point)):
        duals = state.duals[k]
        if constraint.owner == index:
            smoothing = {"epsilon": constraint.epsilon, "t": constraint.t, "quantile": level.value}
            price = duals.multiplier / level.quantile.density if solved else None
            smoothing |= {"multiplier": duals.multiplier, "risk_price": price}
    found = run.validate(index, x, sampled.tolerance(index)) if validate else None
    by_row = sampled.gather(index, [duals.by_row for duals in state.duals])
    result = run.chance_result(index, validation=found, row_multipliers=by_row, **smoothing)
    note = "; the risk was allocated from exact probabilities" * outcome.allocated
    return replace(result, data=result.data + note)
