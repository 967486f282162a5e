"""The prices at which each period, solved alone, is charged for its part in the horizon's sums.

The multi-period QP keeps the factors fixed, so its price is too low for a sum that they have
relieved, and too high for one that they burden. Taken as it is, it would swing between the two.
Instead, each candidate so far gives a cutting plane, as in Dantzig and Wolfe's decomposition.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from .._types import Array
from .candidate import Candidate

_LEAST_SCALE = 0.25
"""A price may be twice the highest so far, or twice this share of the typical price of energy."""
_INERTIA = 1e-3
"""In a sum's largest excess or slack, the cost of moving its price. It only breaks ties."""


class SumPrices:
    """The prices `now`, and the mixture of the candidates so far that is cheapest at them."""

    def __init__(self, first: Candidate) -> None:
        sums, weights = first.horizon.sums, first.horizon.emphasis
        self.now = first.joint.sum_prices
        bounds = np.array([[s.upper for s in sums], [s.lower for s in sums]])
        self._bounded = np.isfinite(bounds)
        self._bounds = np.where(self._bounded, bounds, 0.0)
        sizes = np.array([np.abs(s.outputs.T / weights).max() or 1.0 for s in sums])
        self._scale = _LEAST_SCALE * np.median([s.grid.scales[1] for s in first.studies]) / sizes
        self._tried = [self.now]
        self._costs: list[float] = []
        self._excesses: list[Array] = []
        self._factors: list[list[Array]] = []
        self._weights = np.ones(1)

    def add(self, candidate: Candidate) -> bool:
        """Learn from a candidate, and say whether it keeps the sums."""
        self._costs.append(candidate.cost())
        self._excesses.append((candidate.sum_values() - self._bounds) * self._bounded * [[1], [-1]])
        self._factors.append([candidate.factors(k) for k in range(len(candidate.plans))])
        self._scale = np.maximum(self._scale, np.abs(candidate.joint.sum_prices))
        return bool(self._excesses[-1].max() <= 0)

    def floor(self) -> float:
        """About the least that a schedule near these candidates can cost, by weak duality."""
        return max(float(self._charged(prices).min()) for prices in self._tried)

    def _charged(self, prices: Array) -> Array:
        """Each candidate's cost, with its excess or slack in the sums at these prices."""
        return np.asarray(self._costs + np.sum(self._excesses * _by_side(prices), axis=(1, 2)))

    def update(self) -> float:
        """Take the prices at which the cheapest candidate costs most, and return that cost."""
        now, costs = _by_side(self.now) / self._scale, self._charged(self.now)
        slopes = (self._excesses * self._scale).reshape(len(costs), -1)
        size = np.abs(slopes).max() or 1.0
        slopes /= size
        # The variables are each side's rise and fall, and then that least cost.
        most = np.r_[((2 - now) * self._bounded).ravel(), now.ravel()]
        solution = linprog(
            np.r_[np.tile(_INERTIA * np.abs(slopes).max(axis=0) + 1e-6, 2), -1.0],
            np.c_[-slopes, slopes, np.ones(len(costs))],
            (costs - costs.min()) / size,
            bounds=[*((0.0, end) for end in most), (None, None)],
        )
        rise, fall = solution.x[:-1].reshape(2, *now.shape)
        self.now = np.array([1.0, -1.0]) @ (now + rise - fall) * self._scale
        self._weights = (
            np.abs(solution.ineqlin.marginals) / np.abs(solution.ineqlin.marginals).sum()
        )
        return float(self._charged(self.now).min())

    def mixed_factors(self) -> list[Array]:
        """Each period's factors in that mixture, by row of the grid."""
        return [self._weights @ np.array(own) for own in zip(*self._factors, strict=True)]

    def tried_on(self, candidate: Candidate) -> Candidate:
        """The candidate to solve the periods from, with these prices in place of its QP's."""
        joint, horizon = candidate.joint, candidate.horizon
        self._tried.append(self.now)
        pairs = zip(self.now - joint.sum_prices, horizon.sums, strict=True)
        extra = np.sum([change * each.outputs for change, each in pairs], axis=0)
        reduced = joint.reduced_costs + extra / horizon.emphasis[:, None]
        return replace(candidate, joint=replace(joint, sum_prices=self.now, reduced_costs=reduced))


def _by_side(prices: Array) -> Array:
    """The prices of the upper bounds, and those of the lower."""
    return np.array([prices, -prices]).clip(min=0)
