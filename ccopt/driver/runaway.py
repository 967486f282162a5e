"""Decides what an answer is worth that has run far from the start, or away from its spreads.

Tuning t corrects the sample's error at one x. But that error is a share of the rows' spread, so it
also tilts the quantile along any direction in which the spread grows. Where the cost hardly changes
along one, as in a portfolio with free leverage, the tilt decides the answer. Fitting to a corrected
α removes the error at every spread alike.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._types import Array
from ..model.problem import Problem
from ..risk.validation import EXCLUDED_RISK
from ..sampled.build import OUTDATED_DRIFT, SPREAD_DRIFT, Sample, Smoothing, measure_drift
from ..sampled.convex import HALVINGS
from ..sl1qp.loop import Minimiser, Outcome
from ..sl1qp.state import Point
from ..sl1qp.stopping import DIVERGED, DIVERGED_GROWTH
from ..status import Status
from .mixed import LEAST_CUT
from .run import Run
from .tune import Tuner

RUNAWAY = 30  # an answer so many times farther out than the start may follow the sample's error
CALIBRATIONS = 4  # the most solves at a corrected α; one or two usually do
FOLLOWED_ITERATIONS = 2  # between refreshes, so that a doubling radius cannot outrun the spreads
RAY_REACH = 1e12  # a ray that is still safe so many times farther out shows unboundedness
RAY_SHARE = 0.5  # provided that the cost keeps this share of its rate of fall


class _Calibration(NamedTuple):
    """The problem with the α to fit to, and the t that goes with it."""

    problem: Problem
    smoothing: Smoothing

    def agrees_with(self, other: "_Calibration | None") -> bool:
        """Whether the two differ by less than a judge can tell."""
        return other is not None and all(
            abs(one.alpha / two.alpha - 1) < LEAST_CUT
            for one, two in zip(self.problem.chance, other.problem.chance, strict=True)
        )


class Runaway:
    """Reviews the outcome of a tuned solve. Distances count from the run's first start."""

    def __init__(self, run: Run, minimiser: Minimiser, tuner: Tuner, smoothing: Smoothing) -> None:
        self._run, self._minimiser, self._tuner = run, minimiser, tuner
        self._start, self._smoothing = run.start, smoothing

    def corrected(
        self, sample: Sample, outcome: Outcome, finish: Callable[[Sample, Outcome], Outcome]
    ) -> Outcome:
        """The outcome, or a better one from a corrected α; `finish` tunes and checks a solve."""
        run, best, fitted = self._run, outcome, None
        far = DIVERGED * self._start.scale
        if outcome.status is not Status.UNBOUNDED:
            far = np.maximum(far, DIVERGED_GROWTH * np.abs(outcome.point.x))
        for left in reversed(range(CALIBRATIONS + 1)):
            if run.solver.expired or self._minimiser.history.stopped:
                return best
            adrift = self._spreads_outdated(sample, outcome)
            doubtful = adrift or outcome.status not in (Status.SOLVED, Status.UNBOUNDED)
            if doubtful and self._is_unbounded_ray(outcome):
                return replace(outcome, status=Status.UNBOUNDED)
            before, fitted = fitted, self._calibration(outcome.point.x) if adrift else None
            if fitted is None:
                return best if before is None else self._confirmed(best)
            inner = self._retreat(outcome)
            if not left or (inner is None and fitted.agrees_with(before)):
                break
            sample = Sample(fitted.problem, self._start, run.samples, fitted.smoothing, run.weights)
            if inner is None:  # only a failed or distant answer is a worse place than the start
                near = outcome.status is Status.SOLVED and not self._is_far(outcome.point.x)
                inner = outcome.point.x if near else self._start.x
            outcome = self._follow(sample, inner, far)
            if outcome.status is not Status.UNBOUNDED:
                outcome = finish(sample, outcome)
            best = self._better(best, outcome)
        return self._confirmed(best)

    def _better(self, old: Outcome, new: Outcome) -> Outcome:
        """The new outcome, unless the old one is a safe answer that it does not beat."""
        if old.status is not Status.SOLVED:
            return new
        if new.status in (Status.TIME_LIMIT, Status.STOPPED):  # the judges have no time left either
            return replace(old, status=new.status)
        if not self._tuner.is_safe(old.problem, old.point.x):
            return new
        cheaper = new.status is Status.SOLVED and new.point.objective < old.point.objective
        return new if cheaper else old

    def _is_far(self, x: Array) -> bool:
        return bool((np.abs(x - self._start.x) > RUNAWAY * self._start.scale).any())

    def _spreads_outdated(self, sample: Sample, outcome: Outcome) -> bool:
        """Whether an answer has outrun its spreads, or they are far larger than at the start."""
        x, growth = outcome.point.x, OUTDATED_DRIFT
        if outcome.status is Status.SOLVED:
            if (
                measure_drift(outcome.problem, sample.problem_at(x), outcome.state.duals)
                > SPREAD_DRIFT
            ):
                return True
            if not self._is_far(x):
                return False
            growth = RUNAWAY
        first, there = (self._fresh.problem_at(point).chance for point in (self._start.x, x))
        pairs = zip(first, there, strict=True)
        return any((new.scale > growth * old.scale).any() for old, new in pairs)

    @cached_property
    def _fresh(self) -> Sample:
        """The sample without the scale and the pinned rows that a solve has given it."""
        run = self._run
        return Sample(run.problem, self._start, run.samples, self._smoothing, run.weights)

    def _calibration(self, x: Array) -> _Calibration | None:
        """The α and t at which the sample agrees with the judges at x, in level and in slope.

        Only a risk near α tells of the sample's error there, so without one there are none.
        """
        sampled = self._fresh.problem_at(x)
        if (point := sampled.evaluate(x)) is None:
            return None
        problem, ts = copy.copy(self._run.problem), list(self._smoothing.ts)
        chance, estimates = list(problem.chance), self._tuner.judged(sampled, x)
        for constraint, level in sampled.quantiles(point):
            owner, found = constraint.owner, estimates[constraint.owner]
            # A fixed ε raises a Gaussian quantile by half this t, and takes as much off its slope.
            t = float(-ndtri(constraint.alpha)) * constraint.epsilon**2 / 7
            rise = level.quantile.density * (level.value - t) / constraint.alpha
            excess = math.log(max(found.failure, 1e-300) / found.least)
            near = max(abs(rise), abs(excess)) < math.log(EXCLUDED_RISK)
            if near and (alpha := constraint.alpha * math.exp(rise - excess)) < 1:
                chance[owner] = copy.copy(chance[owner])
                chance[owner].alpha, ts[owner] = alpha, t
        if tuple(chance) == problem.chance:
            return None
        problem.chance = tuple(chance)
        return _Calibration(problem, self._smoothing._replace(ts=ts))

    def _retreat(self, outcome: Outcome) -> Array | None:
        """The answer, halved for as long as that is cheaper and safe; None if it never is.

        The start may itself be far out, and is then no place to begin again.
        """
        problem, point = outcome.problem, outcome.point
        for _ in range(HALVINGS if outcome.status is Status.SOLVED else 0):
            x = problem.polytope.project(point.x / 2, problem.scale, self._run.solver)
            half = None if x is None else problem.evaluate(x, snap=False)
            if half is None or half.objective >= point.objective or not self._holds(outcome, half):
                break
            point = half
        return None if point is outcome.point else point.x

    def _follow(self, sample: Sample, x: Array, far: Array) -> Outcome:
        """Solve from x with spreads that keep up; unbounded if the iterates pass `far`."""
        minimiser, most = self._minimiser, self._minimiser.options.max_iterations
        options = replace(minimiser.options, max_iterations=min(FOLLOWED_ITERATIONS, most))
        sampled, point = sample.evaluate_at(x)
        state = sampled.cold_start(options.initial_radius)
        for _ in range(most // options.max_iterations):
            outcome = minimiser.minimise(sampled, state, point, options)
            if outcome.interrupted and outcome.status is not Status.UNBOUNDED:
                break
            sampled, point = sample.evaluate_at(outcome.point.x)
            if (np.abs(point.x) > far).any():
                return replace(outcome, status=Status.UNBOUNDED)
            moved = measure_drift(outcome.problem, sampled, outcome.state.duals) > SPREAD_DRIFT
            if not moved and outcome.status is not Status.ITERATION_LIMIT:
                break
            state = outcome.warm_start()
            if moved:  # the multipliers are in units of the spreads
                state = sampled.cold_start(state.radius)
        return outcome

    def _confirmed(self, outcome: Outcome) -> Outcome:
        """The outcome, less any claim that the judges refute along its ray."""
        if outcome.status is Status.UNBOUNDED:
            refuted = not self._is_unbounded_ray(outcome)
        elif outcome.status is Status.SOLVED and self._is_far(outcome.point.x):
            points = (self._on_ray(outcome, factor) for factor in (0.5, 2.0))
            cost = outcome.point.objective
            refuted = any(p and p.objective < cost and self._holds(outcome, p) for p in points)
        else:
            refuted = False
        return replace(outcome, status=Status.STALLED) if refuted else outcome

    def _is_unbounded_ray(self, outcome: Outcome) -> bool:
        """Whether the ray from the start through the point stays safe, while the cost falls."""
        first = outcome.problem.objective.value(self._start.x)
        fall = first - outcome.point.objective
        if not (fall > 0 and self._is_far(outcome.point.x)):
            return False
        point = self._on_ray(outcome, RAY_REACH)
        steady = point and first - point.objective > RAY_SHARE * RAY_REACH * fall
        return bool(point and steady and self._holds(outcome, point))

    def _on_ray(self, outcome: Outcome, factor: float) -> Point | None:
        """The point so many times as far from the start, moved onto the linear constraints."""
        start, problem = self._start, outcome.problem
        move = factor * (outcome.point.x - start.x)
        scale = np.maximum(start.scale, np.abs(move))
        x = problem.polytope.project(start.x + move, scale, self._run.solver)
        return None if x is None else problem.evaluate(x, snap=False)

    def _holds(self, outcome: Outcome, point: Point) -> bool:
        """Whether a point meets the deterministic rows, and the judges find its risk within α."""
        if point.violations[len(outcome.problem.chance) :].any():
            return False
        with np.errstate(all="ignore"):
            pairs = zip(self._tuner.judged(outcome.problem, point.x), self._run.chance, strict=True)
        return all(found.failure <= chance.alpha for found, chance in pairs)
