"""Linear stand-ins for one row of a chance constraint, at one point and at a ladder's risks."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._types import Array, Indices, Mask
from ..model.adapter import multiply_factors
from ..model.polytope import Polytope
from ..sl1qp.chance import QuantileConstraint
from .tails import Steps, Tail, convex_minorant

HOLDING = 5e-7  # in spreads; a row that a program has met may be violated by this
SLOPE_DEPTH = 3  # a slope is fitted to so many times the scenarios that fail
SLOPE_SCENARIOS = (300, 3000)  # but to at least the first, for its noise, and at most the second
SLOPE_ENTRIES = 20_000_000  # the coefficients that all the rows' slopes at one point may take
TRUSTED = 0.5  # a bound counts on this share of what the row's present spread says of other risks
LEEWAY = 0.2  # in deviations; a tangent from far outside is lowered by this, for its noise
COUNT_DOUBT = 2.5  # standard errors by which a bound gives each flip the benefit of the doubt
COARSE_ATOM = 0.5  # an atom with this share of the failures leaves a quantile no slope to follow


class Tangent(NamedTuple):
    """slope @ x + top ≤ gains @ steps."""

    slope: Array
    top: float
    gains: Array


class RowAt:
    """A row at x, whose `values` have this `tail` and fail with this `risk`."""

    def __init__(
        self,
        constraint: QuantileConstraint,
        row: int,
        x: Array,
        values: Array,
        tail: Tail,
        steps: Steps,
    ) -> None:
        self._constraint, self._row, self._x, self._values = constraint, row, x, values
        self._tail, self._steps, self._weights = tail, steps, constraint.shares
        self._risk = float(self._weights @ (values > HOLDING))

    def shifted(self) -> Tangent:
        """For a row that x moves alike in all scenarios. If the row is linear, this is exact."""
        slope, levels = (
            self._slopes(self._tail.scenarios[-1:])[0],
            self._tail.level(self._steps.risks),
        )
        return Tangent(slope, levels[0] - slope @ self._x, -np.diff(levels))

    def turned(self, polytope: Polytope) -> tuple[Tangent, Tangent]:
        """For any other row: a *bound*, which rather underrates the risk elsewhere, and a *guide*,
        which is the best guess."""
        risks, tail, x = self._steps.risks, self._tail, self._x
        gains, within = -np.diff(tail.level(risks)), min(self._risk, risks[-1])
        for run in self._steps.runs:
            gains[run] = -convex_minorant(-gains[run], np.diff(risks)[run])
        spread = float(self._weights @ (self._values - self._weights @ self._values) ** 2) ** 0.5
        over = float(tail.level(risks[-1])) if self._risk > risks[-1] else 0.0
        leeway = min(over / 2, LEEWAY * spread) if polytope.whole.any() else 0.0
        slopes, heights = self._near(SLOPE_DEPTH * within)
        # A fixed coefficient must stay exact, since x may be far out along it.
        centred, varying = heights - heights.mean(), slopes - slopes[0]
        trend = centred @ varying / (centred @ centred) if np.ptp(heights) else 0 * x
        slope = slopes[0] + varying.mean(axis=0)
        slope += trend * (tail.level(within) - leeway - heights.mean())

        def tangent(gains: Array, at_ends: Array) -> Tangent:
            """The slope, and for each binary what to add at its lower and at its upper end."""
            chord = at_ends[1] - at_ends[0]
            top = over - leeway + np.interp(within, risks, np.r_[0.0, np.cumsum(gains)])
            top += (at_ends[0] - chord * ends[0]).sum()
            return Tangent(slope + chord, top - (slope + chord) @ x, gains)

        # A binary's square is linear, so a tangent can count the spread that a flip adds. Each flip
        # adds less beside others, so a bound takes its share of them all.
        binary = polytope.binary
        ends = np.where(binary, [polytope.lb - x, polytope.ub - x], 0.0)
        variance = binary * (slopes - np.outer(centred, trend)).var(axis=0)
        added = -ndtri(np.clip(within, risks[1], 0.5)) * variance * ends**2 * (slope * ends > 0)
        alone, together = (
            added / (spread + np.sqrt(spread**2 + v) + 1e-300) for v in (variance, variance.sum())
        )
        # Switching off what carries the row may leave it no spread, and so no risk to pay for.
        switches = (np.ptp(slopes, axis=0) == 0) & (slope * ends > 0)
        relief = switches * np.abs(ends) * gains.sum()
        guide = tangent(gains, alone - relief)
        if not polytope.whole.any():
            return guide, guide
        if (cover := self._cover(polytope, binary)) is not None:
            return cover, guide
        step = min(int(np.searchsorted(risks, within, side="right")), len(gains)) - 1
        line = np.diff(risks) * gains[step] / np.diff(risks)[step]
        gains = (TRUSTED * gains + (1 - TRUSTED) * line) * (not over)
        return tangent(gains, together - relief), guide

    def _cover(self, polytope: Polytope, binary: Mask) -> Tangent | None:
        """The bound for a row of binaries whose failures are mostly one atom.

        A scenario still fails unless some flip helps in it. That takes the flips to help
        independently, or else together, and is exact where any one of them suffices.
        """
        failing = self._values[self._values > HOLDING]
        if not len(failing) or np.mean(failing <= failing.min() + HOLDING) < COARSE_ATOM:
            return None
        slopes, x = self._near(self._risk, failing=True)[0], self._x
        used = slopes.any(axis=0)
        if not binary[used].all() or (x != x.round())[used].any():
            return None
        flips = np.where(x > polytope.lb, -1.0, 1.0)
        share = (slopes * flips >= 0).mean(axis=0)
        in_vain = (share - COUNT_DOUBT * np.sqrt(share * (1 - share) / len(slopes))).clip(min=0)
        risks = self._steps.risks
        logs = np.log(np.maximum(risks, risks[1] / 2))
        top = np.log(self._risk) - logs[0]
        slope = flips * np.maximum(np.log(in_vain + 1e-300), -max(top, 0.0))
        return Tangent(slope, top - slope @ x, np.diff(logs))

    def _near(self, depth: float, *, failing: bool = False) -> tuple[Array, Array]:
        """The gradients and values in scenarios that stand for the tail of about this weight."""
        (fewest, most), rows = SLOPE_SCENARIOS, len(self._constraint.included)
        size = int(np.clip(SLOPE_ENTRIES / (len(self._x) * rows**2), fewest, most))
        least = min(fewest / len(self._values), self._steps.risks[-1])
        depth = depth * (1 - 1e-9) if failing else max(depth, least)
        near = Tail.of(self._values, self._weights, depth)
        count, ends = min(size, len(near.risks)), near.risks + near.weights
        picks = np.searchsorted(ends, (np.arange(count) + 0.5) * ends[-1] / count)
        return self._slopes(near.scenarios[picks]), near.values[picks]

    def _slopes(self, scenarios: Indices) -> Array:
        """The gradient in each of some scenarios; zero if the row is undefined in one."""
        c, rows = self._constraint, np.full(len(scenarios), self._row)
        if (
            not c.rows.linear
            and not np.isfinite(c.values(self._x, c.xi[scenarios])[:, self._row]).all()
        ):
            return np.zeros((len(scenarios), len(self._x)))
        return multiply_factors(*c.jacobian(self._x, scenarios, rows)).toarray()
