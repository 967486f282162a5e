"""Solves again where an answer has run far from the start, or away from its spreads.

Tuning t corrects the sample's error at one x. But that error is a share of the rows' spread, so it
also tilts the quantile along any direction in which the spread grows. Where the cost hardly changes
along one, as in a portfolio with free leverage, the tilt decides the answer. Fitting to a corrected
α removes the error at every spread alike.
"""

import copy
import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..._types import Array
from ...risk.validation import EXCLUDED_RISK
from ...sampled.build import OUTDATED_DRIFT, SPREAD_DRIFT, measure_drift
from ...sampled.convex import HALVINGS
from ...sl1qp.loop import Outcome
from ...sl1qp.options import Options
from ...sl1qp.state import Point, SampledProblem
from ...sl1qp.stopping import DIVERGED, DIVERGED_GROWTH
from ...status import Status
from ..fit import Answer, Best
from ..fits.mip import LEAST_CUT
from ..fits.sample import SampleFit
from ..run import Run

RUNAWAY = 30  # an answer so many times farther out than the start may follow the sample's error
LEVERAGE = 2  # so may one in which a row's spread is worth so many times the whole cost
RAY_REACH = 1e12  # a ray that is still safe so many times farther out shows unboundedness
RAY_SHARE = 0.5  # provided that the cost keeps this share of its rate of fall
CALIBRATIONS = 4  # the most solves at a corrected α; one or two usually do
FOLLOWED_ITERATIONS = 2  # between refreshes, so that a doubling radius cannot outrun the spreads


def correct_alpha(answer: Answer) -> Answer | None:
    """The best of a tuned fit's answer and those at a corrected α. Distances are from x0."""
    first, run, outcome = answer.fit, answer.fit.run, answer.outcome
    if not isinstance(first, SampleFit) or not _is_calibrated(run) or run.options.trust_start:
        return None
    best, fit, far = Best(answer), first, DIVERGED * run.start.scale
    if outcome.status is not Status.UNBOUNDED:
        far = np.maximum(far, DIVERGED_GROWTH * np.abs(outcome.point.x))
    for left in reversed(range(CALIBRATIONS + 1)):
        if run.interruption:
            break
        outdated = _spreads_outdated(fit, outcome)
        doubtful = outdated or outcome.status not in (Status.SOLVED, Status.UNBOUNDED)
        if doubtful and _is_unbounded_ray(run, outcome):
            return replace(fit.judge(replace(outcome, status=Status.UNBOUNDED)), cost=-math.inf)
        if not (left and outdated) or (corrected := _calibrate(first, outcome.point.x)) is None:
            break
        retreated = (inner := _retreat(run, outcome)) is not None
        if inner is None and fit is not first and _agree(fit, corrected):
            break
        if inner is None:  # only a failed or distant answer is a worse place than the start
            inner = outcome.point.x if outcome.status is Status.SOLVED else run.start.x
        if _is_far(run, inner) and (_size(run, run.start.x) < _size(run, inner) or not retreated):
            inner = run.start.x
        fit, outcome = corrected, _follow(corrected, inner, far, outcome.options)
        unbounded = outcome.status is Status.UNBOUNDED
        other = fit.judge(outcome) if unbounded else fit.check(fit.tune(outcome))
        best.consider(other)
        outcome = other.outcome
    return best.answer


def is_refuted(answer: Answer) -> bool:
    """Whether the judges refute the claim of an answer that ran away, on its ray from x0."""
    fit, run, outcome = answer.fit, answer.fit.run, answer.outcome
    x, claims = outcome.point.x, outcome.status in (Status.SOLVED, Status.UNBOUNDED)
    if not (isinstance(fit, SampleFit) and _is_calibrated(run) and claims and _is_far(run, x)):
        return False
    corrected = fit.problem is not run.problem
    if not (corrected or (_spreads_outdated(fit, outcome) and _calibrate(fit, x))):
        return False
    if outcome.status is Status.UNBOUNDED:
        return not _is_unbounded_ray(run, outcome)
    points, cost = (_on_ray(run, outcome, factor) for factor in (0.5, 2.0)), outcome.point.objective
    return any(p and p.objective < cost and _holds(run, outcome.problem, p) for p in points)


def _is_calibrated(run: Run) -> bool:
    """Whether t follows the judges, in units of the rows' spreads."""
    return run.tuned and run.options.scale_rows


def _spreads_outdated(fit: SampleFit, outcome: Outcome) -> bool:
    """Whether an answer has outrun its spreads, or they are far larger than at the start."""
    x, start, growth = outcome.point.x, fit.run.start, OUTDATED_DRIFT
    if outcome.status is Status.SOLVED:
        there = fit.sample.continue_from(outcome.problem).problem_at(x)
        if measure_drift(outcome.problem, there, outcome.state.duals) > SPREAD_DRIFT:
            return True
        if not (_is_leveraged(outcome) or _is_far(fit.run, x)):
            return False
        growth = SPREAD_DRIFT if _is_leveraged(outcome) else RUNAWAY
    sample = fit.sample.with_scale(start.scale)
    pairs = zip(sample.problem_at(start.x).chance, sample.problem_at(x).chance, strict=True)
    return any((new.scale > growth * old.scale).any() for old, new in pairs)


def _is_leveraged(outcome: Outcome) -> bool:
    """Whether the cost is a small difference of large terms, in which the sample's error shows."""
    price = sum(duals.multiplier for duals in outcome.state.duals[: len(outcome.problem.chance)])
    return price > LEVERAGE * abs(outcome.point.objective)


def _calibrate(fit: SampleFit, x: Array) -> SampleFit | None:
    """The fit with the α and t at which it agrees with the judges at x, in level and in slope.

    Only a risk near α tells of the sample's error there, so without one there is none.
    """
    run = fit.run
    sampled = fit.sample.with_scale(run.start.scale).problem_at(x)
    if (point := sampled.evaluate(x)) is None:
        return None
    problem, ts = copy.copy(run.problem), list(fit.smoothing.ts)
    chance, estimates = list(problem.chance), run.judges(sampled, x)
    for constraint, level in sampled.quantiles(point):
        owner, risk = constraint.owner, estimates[constraint.owner]
        # A fixed ε raises a Gaussian quantile by half this t, and takes as much off its slope.
        t = float(-ndtri(constraint.alpha)) * constraint.epsilon**2 / 7
        rise = level.quantile.density * (level.value - t) / constraint.alpha
        excess = math.log(max(risk.failure, 1e-300) / risk.least)
        near = max(abs(rise), abs(excess)) < math.log(EXCLUDED_RISK)
        if near and (alpha := constraint.alpha * math.exp(rise - excess)) < 1:
            chance[owner] = copy.copy(chance[owner])
            chance[owner].alpha, ts[owner] = alpha, t
    if tuple(chance) == problem.chance:
        return None
    problem.chance = tuple(chance)
    return replace(fit, start=run.start, problem=problem, smoothing=fit.smoothing._replace(ts=ts))


def _agree(one: SampleFit, other: SampleFit) -> bool:
    """Whether their α differ by less than a judge can tell."""
    pairs = zip(one.problem.chance, other.problem.chance, strict=True)
    return all(abs(new.alpha / old.alpha - 1) < LEAST_CUT for old, new in pairs)


def _retreat(run: Run, outcome: Outcome) -> Array | None:
    """The answer, halved for as long as that is cheaper and safe; None if it never is.

    The start may itself be far out, and is then no place to begin again.
    """
    problem, point = outcome.problem, outcome.point
    for _ in range(HALVINGS if outcome.status is Status.SOLVED else 0):
        x = problem.polytope.project(point.x / 2, problem.scale, run.solver)
        half = None if x is None else problem.evaluate(x, snap=False)
        if half is None or half.objective >= point.objective or not _holds(run, problem, half):
            break
        point = half
    return None if point is outcome.point else point.x


def _follow(fit: SampleFit, x: Array, far: Array, options: Options) -> Outcome:
    """Solve from x with spreads that keep up; unbounded if the iterates pass `far`."""
    brief = replace(options, max_iterations=min(FOLLOWED_ITERATIONS, options.max_iterations))
    sampled, point = fit.sample.evaluate_at(x)
    state = sampled.cold_start(options.initial_radius)
    for _ in range(options.max_iterations // brief.max_iterations):
        outcome = replace(fit.run.minimiser.minimise(sampled, state, point, brief), options=options)
        if outcome.interrupted and outcome.status is not Status.UNBOUNDED:
            break
        sampled, point = fit.sample.evaluate_at(outcome.point.x)
        if (np.abs(point.x) > far).any():
            return replace(outcome, status=Status.UNBOUNDED)
        moved = measure_drift(outcome.problem, sampled, outcome.state.duals) > SPREAD_DRIFT
        if not moved and outcome.status is not Status.ITERATION_LIMIT:
            break
        state = outcome.warm_start()
        if moved:  # the multipliers are in units of the spreads
            state = sampled.cold_start(state.radius)
    return outcome


def _is_far(run: Run, x: Array) -> bool:
    """Whether x is far from the run's first start."""
    return bool((np.abs(x - run.start.x) > RUNAWAY * run.start.scale).any())


def _size(run: Run, x: Array) -> float:
    return float(np.abs(x / run.start.scale).max())


def _is_unbounded_ray(run: Run, outcome: Outcome) -> bool:
    """Whether the ray stays safe, while the cost falls."""
    first = outcome.problem.objective.value(run.start.x)
    fall = first - outcome.point.objective
    if not (fall > 0 and _is_far(run, outcome.point.x)):
        return False
    point = _on_ray(run, outcome, RAY_REACH)
    steady = point and first - point.objective > RAY_SHARE * RAY_REACH * fall
    return bool(point and steady and _holds(run, outcome.problem, point))


def _holds(run: Run, problem: SampledProblem, point: Point) -> bool:
    """Whether a point meets the deterministic rows, and the judges find its risk within α.

    Such a point is evidence and is never returned, so it needs no allowance for validation.
    """
    if point.violations[len(problem.chance) :].any():
        return False
    with np.errstate(all="ignore"):
        pairs = zip(run.judges(problem, point.x), run.chance, strict=True)
    return all(risk.failure <= chance.alpha for risk, chance in pairs)


def _on_ray(run: Run, outcome: Outcome, factor: float) -> Point | None:
    """The point so many times as far from the start, moved onto the linear constraints."""
    start, problem = run.start, outcome.problem
    move = factor * (outcome.point.x - start.x)
    scale = np.maximum(start.scale, np.abs(move))
    x = problem.polytope.project(start.x + move, scale, run.solver)
    return None if x is None else problem.evaluate(x, snap=False)
