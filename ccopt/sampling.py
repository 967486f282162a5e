"""Turns a problem and its fitting samples into the sampled problem that the algorithm solves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from ._types import Array, Indices
from .problem import ChanceConstraint, Problem
from .protocols import Screen
from .scenarios import PROBE, Gaussian, stream
from .sl1qp.sampled import SampledConstraint
from .sl1qp.state import Duals, SampledProblem
from .start import Start
from .units import row_magnitudes

_CERTAIN_EPSILON = 1e-4  # with the tolerance, sets how closely rows without spread are met
_CERTAIN_MARGIN = 4e-8
_SAMPLE_ENTRIES = 20_000_000


def automatic_samples(alpha: float, variables: int, width: int) -> int:
    """N: 1,000 expected failures, and more with more variables for the sample to overfit.

    `width` is the numbers that one scenario takes. Memory may cut N to 200 expected failures.
    """
    tail = min(alpha, 1 - alpha)
    wanted = np.clip(100 * variables, 1000, 5000) / tail
    affordable = max(_SAMPLE_ENTRIES / width, 200 / tail)
    return math.ceil(min(wanted, affordable, 2_000_000))


def automatic_epsilon(chance: ChanceConstraint, samples: int, freedom: float) -> float:
    """ε in standard deviations, by the N^(-1/3) rule on the expected number of failures.

    `freedom` is how many numbers a row depends on. Many can bend it around the sample, so they
    earn up to twice the width. Gaussian rows earn half as much again: smoothing shifts them all
    alike, which t makes up for.
    """
    gaussian = isinstance(chance.scenarios, Gaussian) and hasattr(chance.rows, "affine")
    widening, failures = np.clip(freedom / 4, 1, 8), samples * min(chance.alpha, 1 - chance.alpha)
    return min(1.0, (0.45 if gaussian else 0.3) * float(1000 * widening / failures) ** (1 / 3))


@dataclass(frozen=True, eq=False)
class _Part:
    chance: ChanceConstraint
    xi: Array
    screen: Screen | None
    random: Indices
    certain: Indices
    pinned: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))


class Sample:
    """The fitting scenarios of every chance constraint."""

    def __init__(self, problem: Problem, start: Start, samples: Sequence[Array]) -> None:
        self._problem, self._start = problem, start
        self._nudge = stream(0, PROBE).uniform(0.5, 1.0, len(start.x))
        self._parts = [self._part(c, xi) for c, xi in zip(problem.chance, samples, strict=True)]

    def _part(self, chance: ChanceConstraint, xi: Array) -> _Part:
        """Separate the rows that no scenario changes, here or at a nearby point."""
        screen = chance.rows.screen(xi) if hasattr(chance.rows, "screen") else None
        varies = np.ptp(chance.rows.values(self._start.x, xi[:64]), axis=0) != 0
        if not varies.all():
            with np.errstate(all="ignore"):
                for x in (self._start.x, self._nearby(self._start.x)):
                    varies |= np.ptp(chance.rows.values(x, xi), axis=0) > 0
        return _Part(chance, xi, screen, np.flatnonzero(varies), np.flatnonzero(~varies))

    def _nearby(self, x: Array) -> Array:
        """A generic point within the bounds, about 1% away."""
        polytope, scale = self._start.polytope, self._start.scale
        step = 0.01 * (np.abs(x / scale).max() or 100.0) * scale * self._nudge
        return np.clip(np.where(x + step <= polytope.ub, x + step, x - step), polytope.lb, None)

    def problem_at(
        self, x: Array, epsilons: Sequence[float], ts: Sequence[float], scale_rows: bool
    ) -> SampledProblem:
        """The sampled problem, with rows in units of their spread at x if `scale_rows`."""
        constraints = []
        for owner, (part, epsilon, t) in enumerate(zip(self._parts, epsilons, ts, strict=True)):
            rows, count = part.chance.rows, len(part.random) + len(part.certain) + len(part.pinned)
            scale = self._spread(part, x) if scale_rows else np.ones(count)
            random = SampledConstraint(
                rows=rows,
                xi=part.xi,
                screen=part.screen,
                included=part.random,
                scale=scale[part.random],
                alpha=part.chance.alpha,
                epsilon=epsilon,
                t=t,
                owner=owner,
            )
            constraints += [random] if len(part.random) else []
            if len(part.certain):
                constraints.append(self._certain(random, part.certain, 0, x, -_CERTAIN_MARGIN))
            for scenario in self._witnesses(part, x):
                constraints.append(self._certain(random, part.pinned, scenario, x, 0.0))
        start = self._start
        return SampledProblem(
            self._problem.objective, start.polytope, start.scale, tuple(constraints)
        )

    def _certain(
        self, random: SampledConstraint, rows: Indices, scenario: int, x: Array, t: float
    ) -> SampledConstraint:
        """Rows in one scenario need no smoothing: they are ordinary constraints."""
        slopes, constants = row_magnitudes(random.rows, x, random.xi)
        size = np.maximum(slopes @ self._start.scale, constants)[rows]
        return replace(
            random,
            xi=random.xi[[scenario]],
            screen=None,
            included=rows,
            scale=np.where(size > 0, size, 1.0),
            alpha=0.5,
            epsilon=_CERTAIN_EPSILON,
            t=t,
        )

    def pin(self, sampled: SampledProblem, x: Array) -> bool:
        """At the safest point x, take out of the smoothing any row that is zero in every scenario.

        Such a row, like ξ·x at x = 0, never fails but holds Q above t. From now on it must hold
        in a few scenarios from both ends of its range. Each chance constraint is pinned once.
        """
        found = False
        for constraint in sampled.constraints:
            part = self._parts[constraint.owner]
            if not constraint.certain and not len(part.pinned):
                still = np.abs(constraint.values(x, part.xi)).max(axis=0) < 0.5 * constraint.epsilon
                moved = replace(part, random=part.random[~still], pinned=part.random[still])
                self._parts[constraint.owner], found = moved, found or bool(still.any())
        return found

    def _witnesses(self, part: _Part, x: Array) -> list[int]:
        """A few scenarios in which each pinned row, near x, is once high and once low."""
        if not len(part.pinned):
            return []
        values = part.chance.rows.values(self._nearby(x), part.xi[:2000])[:, part.pinned]
        low, high = np.quantile(values, [0.1, 0.9], axis=0)
        extreme, chosen = np.hstack([values <= low, values >= high]), []
        while extreme.any():
            chosen.append(int(extreme.sum(axis=1).argmax()))
            extreme = extreme[:, ~extreme[chosen[-1]]]
        return chosen

    def _spread(self, part: _Part, x: Array) -> Array:
        rows, alpha = part.chance.rows, part.chance.alpha
        if hasattr(rows, "spread"):
            spread = np.asarray(rows.spread(x, part.xi), dtype=float)
        else:
            xi = part.xi[: math.ceil(400 / min(alpha, 1 - alpha))]
            spread = _tail_spread(rows.values(x, xi), alpha)
            # A spread that vanishes at x, as that of ξ·x at zero, is taken from a point nearby.
            with np.errstate(all="ignore"):
                floor = 0.1 * rows.values(self._nearby(x), xi[:500]).std(axis=0)
            spread = np.fmax(spread, np.where(np.isfinite(floor), floor, 0.0))
            if not spread[part.random].all():  # only rare scenarios move these rows
                spread = np.where(spread > 0, spread, rows.values(x, part.xi).std(axis=0))
        return np.where(spread > 0, spread, 1.0)


def _tail_spread(values: Array, alpha: float) -> Array:
    """The standard deviation of a Gaussian whose tail is as wide as each column's near 1 − α.

    Smoothing acts on the tail, so this suits bounded and heavy-tailed rows better than their
    own standard deviation does. Ties can make it zero, hence the floor.
    """
    levels = np.array([1 - min(2 * alpha, (1 + alpha) / 2), 1 - alpha / 4])
    low, high = np.quantile(values, levels, axis=0)
    deviation = np.abs(values - values.mean(axis=0)).mean(axis=0) * (np.ptp(values, axis=0) > 0)
    return np.maximum((high - low) / np.diff(ndtri(levels))[0], 0.2 * deviation)


def drift(old: SampledProblem, new: SampledProblem, duals: Sequence[Duals] = ()) -> float:
    """The largest factor by which a row's scale changed; given `duals`, of the rows that count."""
    worst = 0.0
    for index, (before, after) in enumerate(zip(old.constraints, new.constraints, strict=True)):
        change = np.abs(np.log(after.scale / before.scale))
        if duals:
            change = change[duals[index].by_row > 0.01 * duals[index].by_row.sum()]
        worst = max(worst, 0.0 if before.certain else change.max(initial=0.0))
    return math.exp(worst)
