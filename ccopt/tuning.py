"""Searches for the setting at which a method's answer just meets its probability."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ._types import Array
from .affine import affine_form
from .problem import ChanceConstraint
from .recorded import Recorded
from .scenarios import TUNE, draw_blocks, stream
from .validation import (
    Validation,
    count_failures,
    count_recorded,
    draws_needed,
    importance,
    scenario_width,
)

__all__ = ["Estimate", "Judge", "Secant", "bisect"]

_KEPT_ENTRIES = 60_000_000


@dataclass(frozen=True)
class Estimate:
    """A probability of failure, and the range that a search should bring it into."""

    failure: float
    least: float
    most: float
    """α, less a margin for the errors of this estimate and of the final validation."""

    @property
    def safe(self) -> bool:
        """Whether validation is very likely to confirm the target."""
        return self.failure <= self.most

    @property
    def settled(self) -> bool:
        """Whether it is safe and wastes no risk worth having."""
        return self.least <= self.failure <= self.most


class Judge:
    """Estimates a constraint's risk during a search, on scenarios that validation never sees.

    Every call uses the same random numbers, so that differences between points are not noise.
    `index` tells apart the constraints of one problem.
    """

    def __init__(self, chance: ChanceConstraint, *, seed: int = 0, index: int = 0) -> None:
        self._chance, self._seed, self._index = chance, seed, index
        self._lowest = 0.0
        self._kept: list[Array] | None = None
        source = chance.scenarios
        self._split = source.split(seed) if isinstance(source, Recorded) else None

    def settle_for(self, failure: float) -> bool:
        """Give up part of the margin, because the risk cannot be brought below `failure`.

        The last of the reachable margin is by far the dearest, so a fifth of it goes too. Returns
        false, and changes nothing, when no margin is left or it was given up before.
        """
        alpha = self._chance.alpha
        if self._lowest or failure >= alpha:
            return False
        self._lowest = failure + (alpha - failure) / 5
        return True

    def __call__(self, x: ArrayLike, tolerance: ArrayLike = 0.0) -> Estimate:
        """The risk at x, where a row fails above `tolerance`."""
        alpha = self._chance.alpha
        found = self._measure(np.asarray(x, dtype=float), np.asarray(tolerance, dtype=float))
        error = math.sqrt(alpha * (1 - alpha) / max(found.effective_samples, 1.0))
        if found.method == "importance":
            error = min((found.upper - found.lower) / 3.92, 0.004 * alpha)
        # 2.33 standard errors of both measurements, where that is cheap. Short records would pay
        # dearly for it, and settle for 1.5 of this one.
        both = error * (math.sqrt(2) if self._split is None else math.sqrt(1 + 7 / 3))
        margin = min(2.33 * both, max(1.5 * error, 0.1 * alpha))
        most = alpha - float(np.clip(margin, 0.0005 * alpha, 0.7 * alpha))
        most = max(most, self._lowest)
        grain = 0.0 if found.method == "importance" else 1.5 / found.samples
        return Estimate(
            1 - found.probability,
            most - max(0.001 * alpha, 0.7 * min(error, 0.01 * alpha), grain),
            most,
        )

    def _measure(self, x: Array, tolerance: Array) -> Validation:
        chance, source = self._chance, self._chance.scenarios
        if isinstance(source, Recorded):
            return self._measure_recorded(x, tolerance)
        rng = stream(self._seed, TUNE, self._index)
        form = affine_form(chance, x)
        if form is not None:
            return importance(chance.alpha, form[0] - tolerance, form[1], rng, None)
        if self._kept is None:
            size, width = draws_needed(chance.alpha), scenario_width(chance, source, x)
            blocks = draw_blocks(source, rng, size, width)
            if size * width > _KEPT_ENTRIES:
                return count_failures(chance, x, blocks, tolerance)
            self._kept = list(blocks)
        return count_failures(chance, x, self._kept, tolerance)

    def _measure_recorded(self, x: Array, tolerance: Array) -> Validation:
        """Pool the fitting rows with the tuning rows, as far as the two agree.

        The fit flatters itself, so the pool may exceed the tuning rows by one standard error.
        """
        assert self._split is not None
        fit, tune = self._split.fit, self._split.tune
        unseen = count_recorded(self._chance, x, tune, tolerance)
        both = Recorded(np.concatenate([fit.data, tune.data]), block=fit.block)
        pooled = count_recorded(self._chance, x, both, tolerance)
        ceiling = unseen.probability + (unseen.upper - unseen.lower) / 3.92
        return replace(pooled, probability=min(pooled.probability, ceiling))


class Secant:
    """A safeguarded secant search, on the probit of the risk, for a setting that raises risk.

    `memory` is how many earlier observations may bracket the answer; keep it short when other
    things change between them.
    """

    def __init__(self, *, resolution: float, largest_step: float, memory: int = 100) -> None:
        self._resolution, self._largest, self._memory = resolution, largest_step, memory
        self._seen: list[tuple[float, float]] = []

    def forget(self) -> None:
        """Drop the observations so far, as when the goal has moved."""
        self._seen = []

    def propose(self, setting: float, estimate: Estimate, slope: float) -> float | None:
        """The next setting, or None when a jump in the risk has been pinned down.

        `slope` is a guess at the probit's derivative, used until two points give a better one.
        """
        goal = (estimate.least + estimate.most) / 2
        miss = float(ndtri(np.clip(estimate.failure, goal / 100, 0.999)) - ndtri(max(goal, 1e-12)))
        # The risk need not be monotone at local solutions: the newest observation wins.
        seen = [(s, m) for s, m in self._seen if (s - setting) * (m - miss) >= 0 or m * miss > 0]
        self._seen = [*seen[-self._memory :], (setting, miss)]

        step = -miss / slope
        if seen and seen[-1][0] != setting:
            run, rise = setting - seen[-1][0], miss - seen[-1][1]
            if rise / run > slope / 4:
                step = -miss / min(rise / run, 4 * slope)
            else:
                step = math.copysign(max(abs(step), 2 * abs(run)), step)
        proposal = setting + float(np.clip(step, -self._largest, self._largest))

        low = max((s for s, m in self._seen if m < 0), default=-math.inf)
        high = min((s for s, m in self._seen if m >= 0), default=math.inf)
        if high - low <= self._resolution:
            return None
        slow = len(seen) > 2 and abs(miss) > 0.5 * min(abs(m) for _, m in seen)
        if math.isfinite(high - low) and (slow or not low < proposal < high):
            return (low + high) / 2
        return proposal


def bisect(
    direction: Callable[[float], int],
    start: float,
    expand: Callable[[float, int], float],
    tolerance: float,
    *,
    low: float = -math.inf,
    high: float = math.inf,
    limit: int = 60,
) -> float:
    """Bisect for a setting, and return the last one tried.

    `direction(setting)` is 1 to go up, −1 to go down, or 0 to stop. Until the answer is bracketed,
    `expand(setting, direction)` gives the next one. At most `limit` settings are tried.
    """
    setting = start
    for remaining in reversed(range(limit)):
        way = direction(setting)
        low, high = (setting, high) if way > 0 else (low, setting)
        if way == 0 or high - low <= tolerance or not remaining:
            break
        setting = (low + high) / 2 if math.isfinite(high - low) else expand(setting, way)
    return setting
