"""The two ways in: `solve` tunes and validates, `solve_sampled` runs the algorithm once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ._checks import finite_vector
from ._types import Array
from .approach import approach, is_near
from .problem import ChanceConstraint, Problem
from .result import ChanceResult, Result
from .run import Run
from .sampling import Sample, automatic_epsilon, automatic_samples
from .search import Tuner, first_ts, settle, to_sample_noise
from .sl1qp.history import Callback
from .sl1qp.loop import Minimiser, Outcome
from .sl1qp.options import Options
from .status import Status
from .tuning import Judge
from .verdict import verdict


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
) -> Result:
    """Find the cheapest decision that meets the chance constraints, and validate it.

    N (`samples`), `epsilon` and `t` are chosen automatically unless given; the last two may be
    listed, one for each chance constraint. `callback` gets each `Iteration`, and stops the solve
    by returning True. Bad input raises ValueError or TypeError; anything else is a `status`.
    """
    options = options or Options()
    run = Run(problem, x0, _automatic if samples is None else samples, seed, backend, options)
    ts = None if t is None else _for_each("t", t, problem)
    if epsilon is not None:
        epsilons = _epsilons(epsilon, problem)
    elif options.scale_rows:
        parts = zip(problem.chance, run.samples, run.freedom, strict=True)
        epsilons = [automatic_epsilon(c, len(xi), freedom) for c, xi, freedom in parts]
    else:
        raise ValueError("epsilon must be given when Options.scale_rows is off")
    if not run.start.feasible:
        return run.without_start()

    minimiser = Minimiser(options, run.solver, callback)
    sample = Sample(problem, run.start, run.samples)
    smoothing = epsilons, ts or first_ts(epsilons, options.scale_rows)
    x, radius = run.start.x, options.initial_radius
    sampled = sample.problem_at(x, *smoothing, options.scale_rows)
    point = None if x0 is None else sampled.evaluate(x)
    if options.scale_rows and not is_near(point):
        x, radius = approach(problem, run.start, run.samples, minimiser)
        sampled, point = sample.problem_at(x, *smoothing, True), None
    point = point or sampled.evaluate(x)
    if ts is None and point is not None:
        minimiser.options = to_sample_noise(options, sampled, point)
    outcome = minimiser.minimise(sampled, sampled.cold_start(x, radius), known=point)
    outcome = settle(sample, outcome, radius, smoothing, minimiser)
    if ts is None:
        judges = [Judge(chance, seed=seed, index=k) for k, chance in enumerate(problem.chance)]
        outcome = Tuner(judges, epsilons, minimiser).tune(outcome)
    return _report(
        run,
        outcome,
        minimiser,
        validate=outcome.status is not Status.UNBOUNDED,
        fixed=ts is not None,
    )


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

    Recorded scenarios are used whole; from a distribution, `samples` are drawn. Rows are scaled
    at the starting point unless `options.scale_rows` is off. `warm_start` is an earlier result
    for the same problem and sample, whose point, multipliers and row scales are taken over.
    """
    options = options or Options()
    if warm_start is not None and x0 is None:
        x0 = warm_start.x
    run = Run(problem, x0, samples, seed, backend, options, "whole")
    epsilons, ts = _epsilons(epsilon, problem), _for_each("t", t, problem)
    if not run.start.feasible:
        return run.without_start()
    x = run.start.x
    sampled = Sample(problem, run.start, run.samples).problem_at(
        x, epsilons, ts, options.scale_rows
    )
    state = sampled.cold_start(x, options.initial_radius)
    earlier = None if warm_start is None else warm_start._state
    if earlier is not None and earlier.shape == state.shape:
        state = replace(earlier, x=x)
        sampled = sampled.with_row_scales(state.row_scales) if options.scale_rows else sampled
    minimiser = Minimiser(options, run.solver, callback)
    return _report(run, minimiser.minimise(sampled, state), minimiser, validate=False, fixed=True)


def _automatic(chance: ChanceConstraint, variables: int, width: int) -> int:
    return automatic_samples(chance.alpha, variables, width)


def _for_each(name: str, given: float | Sequence[float], problem: Problem) -> list[float]:
    count = len(problem.chance)
    return finite_vector(
        name, np.full(count, given) if np.ndim(given) == 0 else given, count
    ).tolist()


def _epsilons(given: float | Sequence[float], problem: Problem) -> list[float]:
    epsilons = _for_each("epsilon", given, problem)
    if min(epsilons) <= 0:
        raise ValueError(f"epsilon must be positive, not {min(epsilons):g}")
    return epsilons


def _report(
    run: Run, outcome: Outcome, minimiser: Minimiser, *, validate: bool, fixed: bool
) -> Result:
    x, start = outcome.point.x, run.start
    if outcome.status is not Status.UNBOUNDED:
        # Inexact QPs let x drift off the linear constraints; validation judges the mended point.
        mended = start.polytope.project(x, start.scale, run.solver)
        x = x if mended is None else mended
    chance = [
        _chance_result(run, outcome, index, x, validate) for index in range(len(run.problem.chance))
    ]
    status, message = verdict(outcome.status, chance)
    if status is Status.TARGET_MISSED and fixed:
        message += "; t was given, so it was not tuned"
    elif status is Status.LOCALLY_INFEASIBLE and not all(
        getattr(c.rows, "linear", False) for c in run.problem.chance
    ):
        message += "; a wrong Jacobian looks the same, so try ccopt.check_derivatives"
    if status is Status.SOLVED and start.polytope.violation(x, start.scale) > 1e-6:
        status, message = Status.QP_FAILED, "the QP back end left the linear constraints violated"
    state = outcome.warm_start()
    duals = state.linear_duals, state.bound_duals
    history = tuple(minimiser.history.records)
    return run.result(x, status, message, chance, duals, history=history, _state=state)


def _chance_result(
    run: Run, outcome: Outcome, index: int, x: Array, validate: bool
) -> ChanceResult:
    sampled, state, smoothing = outcome.problem, outcome.state, {}
    solved = outcome.status is Status.SOLVED
    parts = zip(sampled.constraints, outcome.point.levels, state.duals, strict=True)
    for constraint, level, duals in parts:
        if constraint.owner == index and not constraint.certain:
            smoothing = {
                "epsilon": constraint.epsilon,
                "t": constraint.t,
                "quantile": level.quantile.value,
                "multiplier": duals.quantile,
                "risk_price": duals.quantile / level.quantile.density if solved else None,
            }
    return run.chance_result(
        index,
        validation=run.validate(index, x, sampled.tolerance(index)) if validate else None,
        row_multipliers=sampled.gather(index, [duals.by_row for duals in state.duals]),
        **smoothing,
    )
