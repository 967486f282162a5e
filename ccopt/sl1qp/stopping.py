"""When the algorithm stops, and under which status."""

import numpy as np

from .._types import Array
from ..status import Status
from .options import Options
from .penalty import Penalty
from .state import Point, SampledProblem
from .step import OBJECTIVE_NOISE, Step

SMALLEST_RADIUS = 1e-9  # below it, a step is lost in the rounding of the QP
DIVERGED = 1e10  # x has diverged at so many units of its scale
DIVERGED_GROWTH = 100  # provided that it is also so many times its start
DIVERGED_VIOLATION = 0.5  # an x that keeps this share of a violation is only chasing feasibility
PATIENCE = 8  # so many accepted steps that gain almost nothing are a zigzag
PATIENCE_GAIN = 3  # in tolerances; what they may gain together
NEAR_RADIUS = 0.9  # a step of this share of the radius was cut short by it
SMALL_RADIUS_FACTOR = 10  # such a step's tolerance shrinks with a radius under one over this
STATIONARY_STEP = 1e-3  # a small gradient proves convergence only with a step this short


class StoppingTest:
    """Judges each iteration of one solve. Gains count in units of λε.

    This test is cheap, and trusts the scale and the multipliers. `check_optimality` does not.
    """

    def __init__(self, problem: SampledProblem, start: Array, options: Options) -> None:
        self._problem, self._options = problem, options
        self._gains: list[float] = []
        self._far = np.maximum(DIVERGED * problem.scale, DIVERGED_GROWTH * abs(start))

    def __call__(self, before: Point, after: Point, step: Step, penalty: Penalty) -> Status | None:
        """The status to stop with, or None. `after` is `before` when the step was not taken."""
        epsilons, options, radius = self._problem.epsilons, self._options, step.radius
        worth = float(step.multipliers @ self._problem.smoothing)
        noise = OBJECTIVE_NOISE * step.slope
        negligible = options.tolerance * worth + noise
        violated = after.violations > options.feasibility * epsilons
        slack = (self._problem.ts - after.values).clip(min=0)
        complementary = step.multipliers @ slack <= options.feasibility * worth + noise
        if after is not before:
            moved = float(step.multipliers @ (after.values - before.values))
            self._gains.append(abs(before.objective - after.objective - moved))
        recent = self._gains[-PATIENCE:]
        gained = sum(recent) if len(recent) == PATIENCE else np.inf
        no_progress = gained <= PATIENCE_GAIN * negligible
        # A small radius alone makes the promised gain small, so the threshold shrinks with it.
        if step.norm > NEAR_RADIUS * radius:
            negligible *= min(1.0, SMALL_RADIUS_FACTOR * radius)
        flat = abs(step.predicted_reduction(before, penalty.merit)) <= negligible
        converged = flat or self._is_stationary(before, after, step, negligible)

        if (np.abs(after.x) > self._far).any():
            allowed = np.maximum(epsilons, DIVERGED_VIOLATION * before.violations)
            unmet = step.violations > allowed
            return Status.LOCALLY_INFEASIBLE if unmet.any() else Status.UNBOUNDED
        if violated.any():
            if (flat or no_progress) and (penalty.exhausted & step.elastic)[violated].any():
                return Status.LOCALLY_INFEASIBLE
        elif no_progress or (complementary and converged and not step.stale_hessian):
            return Status.SOLVED
        if radius >= SMALLEST_RADIUS:
            return None
        return Status.LOCALLY_INFEASIBLE if (violated & step.elastic).any() else Status.STALLED

    def _is_stationary(self, before: Point, after: Point, step: Step, negligible: float) -> bool:
        """Whether the Lagrangian is stationary, or the step only followed a change of t."""
        if step.stationarity <= self._options.stationarity and step.norm <= STATIONARY_STEP:
            return True
        moved = step.values - before.values
        gain = abs(step.objective_change + float(step.multipliers @ moved))
        missed = float(step.multipliers @ np.abs(after.values - step.values))
        return after is not before and not step.elastic.any() and max(gain, missed) <= negligible
