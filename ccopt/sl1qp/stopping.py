"""When the algorithm stops, and under which status."""

import numpy as np

from ..status import Status
from .options import Options
from .penalty import Penalty
from .state import Point, SampledProblem
from .step import Step

_SMALLEST_RADIUS = 1e-9
_DIVERGED = 1e10  # in units of the variables' scale
_PATIENCE = 8  # accepted steps that together gain next to nothing


class StoppingTest:
    """Judges each iteration of one solve. Gains count in units of λ·ε, which has no dimension
    but the objective's: it is what moving t by ε would be worth."""

    def __init__(self, problem: SampledProblem, options: Options) -> None:
        self._problem, self._options = problem, options
        self._gains: list[float] = []

    def __call__(
        self, before: Point, after: Point, step: Step, penalty: Penalty, radius: float
    ) -> Status | None:
        """The status to stop with, or None. `after` is `before` when the step was not taken."""
        epsilons, options = self._problem.epsilons, self._options
        worth = float(step.multipliers @ epsilons)
        negligible = options.tolerance * worth + 1e-8 * step.slope
        violated = after.violations > options.feasibility * epsilons
        room = self._problem.ts - after.quantiles
        unused = (
            step.multipliers @ room.clip(min=0) > options.feasibility * worth + 1e-8 * step.slope
        )
        if after is not before:
            moved = after.quantiles - before.quantiles
            self._gains.append(
                abs(before.objective - after.objective - float(step.multipliers @ moved))
            )
        crawling = len(self._gains) >= _PATIENCE and sum(self._gains[-_PATIENCE:]) <= 3 * negligible
        # A small radius alone makes the promised gain small, so the bar falls with it.
        if step.norm > 0.9 * radius:
            negligible *= min(1.0, 10 * radius)
        flat = abs(step.predicted_reduction(before, penalty.merit)) <= negligible

        if np.abs(after.x / self._problem.scale).max() > _DIVERGED:
            hopeless = (step.violations > np.maximum(epsilons, 0.5 * before.violations)).any()
            return Status.LOCALLY_INFEASIBLE if hopeless else Status.UNBOUNDED
        if violated.any():
            if (flat or crawling) and (penalty.exhausted & step.paid)[violated].any():
                return Status.LOCALLY_INFEASIBLE
        elif crawling or (
            not (unused or step.stiff)
            and (flat or self._stationary(before, after, step, negligible))
        ):
            return Status.SOLVED
        if radius >= _SMALLEST_RADIUS:
            return None
        return Status.LOCALLY_INFEASIBLE if (violated & step.paid).any() else Status.STALLED

    def _stationary(self, before: Point, after: Point, step: Step, negligible: float) -> bool:
        """The paper's test; or a step was taken that only had to follow t."""
        if step.stationarity <= self._options.stationarity and step.norm <= 1e-3:
            return True
        moved = step.quantiles - before.quantiles
        gain = abs(step.objective_change + float(step.multipliers @ moved))
        missed = float(step.multipliers @ np.abs(after.quantiles - step.quantiles))
        return after is not before and not step.paid.any() and max(gain, missed) <= negligible
