"""The expected cost in the variables (p↑, p↓, R↑, R↓) of the reserve-interval model."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

from .._types import Array, Matrix
from ..error_model import ErrorModel
from ..grid import Grid

# Positions θ in the reserve interval between which the cost of knees is interpolated. The outer
# two carry the tails.
_THETA = np.array([-1.0, 0.0, 0.2, 0.35, 0.5, 0.65, 0.8, 1.0, 2.0])


class ReserveCost:
    """Polynomial costs exactly, from the mean and variance of Ω; knees by quadrature over Ω.

    Each knee has one more variable for each θ: how far the unit is above the knee there. Those
    outputs are linear in (p↑, p↓), and the quadrature's weights are smooth in (R↑, R↓).
    """

    def __init__(self, grid: Grid, errors: ErrorModel) -> None:
        self._costs, self._errors, self._fixed = grid.costs, errors, grid.fixed_cost
        self._count = len(grid.units)
        self.extra = len(_THETA) * len(grid.costs.knee)

    def constraints(self, high: Matrix, low: Matrix) -> list[LinearConstraint]:
        """The rows that define the extra variables, given the selections of p↑ and p↓ from x."""
        if not self.extra:
            return []
        head = 2 * self._count + 2
        rows, sides = self._costs.epigraph([(low + t * (high - low))[:, :head] for t in _THETA])
        return [LinearConstraint(rows, -np.inf, sides)]

    def extra_at(self, high: Array, low: Array) -> Array:
        """The extra variables' least values."""
        return np.ravel([self._costs.beyond(low + t * (high - low)) for t in _THETA]).clip(min=0)

    def _moments(self, x: Array) -> tuple[Array, Array, float, float]:
        """Mean outputs, participation factors, θ at the mean of Ω, and R↑ + R↓."""
        high, low = x[: 2 * self._count].reshape(2, -1)
        up, down = x[2 * self._count : 2 * self._count + 2]
        theta = (self._errors.total_mean + down) / (up + down)
        return low + theta * (high - low), (high - low) / (up + down), theta, up + down

    def _weights(self, x: Array) -> tuple[Array, Array]:
        """E[hat function of each θ], and its derivatives in R↑ and R↓."""
        up, down = x[2 * self._count : 2 * self._count + 2]
        levels, widths = _THETA * (up + down) - down, np.diff(_THETA) * (up + down)
        ramps = -np.diff(self._errors.total_excess(levels)) / widths
        moved = np.array([_THETA, _THETA - 1]) * self._errors.total_above(levels)
        slopes = np.diff(moved, axis=1) / widths - ramps / (up + down)
        return -np.diff(np.r_[1.0, ramps, 0.0]), -np.diff(np.pad(slopes, ((0, 0), (1, 1))), axis=1)

    def _knee_costs(self, x: Array) -> Array:
        return x[-self.extra :].reshape(len(_THETA), -1) @ self._costs.jump

    def value(self, x: Array) -> float:
        """The expected cost."""
        mean, share, _, _ = self._moments(x)
        cost = self._costs.smooth(mean, (share * self._errors.total_spread) ** 2) + self._fixed
        return cost + float(self._weights(x)[0] @ self._knee_costs(x)) if self.extra else cost

    def gradient(self, x: Array) -> Array:
        """Its gradient."""
        mean, share, theta, width = self._moments(x)
        marginal = self._costs.linear + 2 * self._costs.square * mean
        wear = 2 * self._costs.square * self._errors.total_spread**2 * share / width
        high, low = theta * marginal + wear, (1 - theta) * marginal - wear
        reserves = np.array([-share @ high, share @ low])
        if not self.extra:
            return np.concatenate([high, low, reserves])
        weights, slopes = self._weights(x)
        reserves += slopes @ self._knee_costs(x)
        return np.concatenate([high, low, reserves, np.outer(weights, self._costs.jump).ravel()])

    def hessian(self, x: Array) -> Matrix | None:
        """Its Gauss-Newton Hessian: the cost is a sum of squares of mean outputs and swings."""
        units = np.flatnonzero(self._costs.square)
        if not len(units):
            return None
        _, share, theta, width = self._moments(x)
        swing, count = self._errors.total_spread / width, self._count
        # Both depend on x through p↑ − share·R↑ and p↓ + share·R↓, which span these two rows.
        of_ends = np.array([[theta, 1 - theta], [swing, -swing]])
        ones = np.ones(len(units))
        rows = (
            np.tile(of_ends, 2)
            * np.column_stack([ones, ones, -share[units], share[units]])[:, None]
        )
        blocks = 2 * self._costs.square[units, None, None] * (rows.transpose(0, 2, 1) @ rows)
        places = np.column_stack(
            [units, count + units, 0 * units + 2 * count, 0 * units + 2 * count + 1]
        )
        first, second = np.repeat(places, 4, axis=1).ravel(), np.tile(places, 4).ravel()
        return sp.csr_array((blocks.ravel(), (first, second)), shape=(len(x), len(x)))
