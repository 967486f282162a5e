"""A chance constraint on one sample: Q_ε(max_j c_j(x, ξᵢ) / s_j) ≤ t."""

from dataclasses import dataclass

import numpy as np

from .._types import Array, Matrix
from ..model.protocols import Screen
from ..quantile import smooth_quantile
from .constraint import Constraint, Iterate, Level
from .row_hessian import pick_representatives
from .row_trust import NEAR_DEPTH, QuantileLevel
from .window import Window

_BEYOND = 1e300  # stands for an infinite row, since the quantile takes only finite values


@dataclass(frozen=True, eq=False, kw_only=True)
class QuantileConstraint(Constraint):
    """A chance constraint on one sample, at one ε and t."""

    screen: Screen | None
    weights: Array | None = None
    """Each scenario's probability, up to a factor; None if all are equally likely."""

    @property
    def shares(self) -> Array:
        """Each scenario's probability."""
        weights = np.ones(len(self.xi)) if self.weights is None else self.weights
        return weights / weights.sum()

    def on_sample(self, x: Array) -> Array:
        """The scaled rows in every scenario."""
        if self.screen is None:
            return self.values(x, self.xi)
        return self.screen.values(x, self.included) / self.scale

    def evaluate(self, x: Array) -> QuantileLevel | None:
        """The quantile at x. A scenario with a row that is NaN or +∞ fails; None if too many do.

        A row whose bound stays below the window cannot change the quantile, and is skipped.
        """
        bound = np.full(len(self.included), np.inf)
        if self.screen is not None:
            bound = self.screen.bound(x)[self.included] / self.scale
        floor = min(self.t, bound.max()) - (1 + NEAR_DEPTH) * self.epsilon
        while True:
            skipped = bound < floor
            rows = np.flatnonzero(~skipped)
            if self.screen is None:
                values = self.values(x, self.xi)
            else:
                values = self.screen.values(x, self.included[rows]) / self.scale[rows]
            maxima = values.max(axis=1)
            if not np.isfinite(maxima).all():
                values[~(maxima < np.inf)] = -np.inf  # these have no gradient to follow
                maxima = np.nan_to_num(maxima, nan=_BEYOND, posinf=_BEYOND, neginf=-_BEYOND)
            quantile = smooth_quantile(maxima, self.alpha, self.epsilon, weights=self.weights)
            if abs(quantile.value) >= _BEYOND:
                return None
            if bound[skipped].max(initial=-np.inf) <= quantile.value - self.epsilon:
                worst = values.argmax(axis=0)
                peaks = values[worst, np.arange(len(rows))]
                return QuantileLevel(quantile.value, quantile, maxima, rows, worst, peaks)
            floor = quantile.value - (1 + NEAR_DEPTH) * self.epsilon

    def model(self, at: Iterate) -> Window:
        """Its part of the subproblem."""
        return Window(self, at)

    def near_jacobian(self, x: Array, level: Level) -> tuple[Matrix, Matrix | None]:
        """The gradients of some weighted scenarios, and of each near row in its worst one."""
        assert isinstance(level, QuantileLevel)
        picks = level.quantile.window[pick_representatives(level.quantile.weights)[0]]
        leaders = self.values(x, self.xi[picks]).argmax(axis=1)
        scenarios = np.r_[picks, level.worst_scenario[level.near]]
        return self.jacobian(x, scenarios, np.r_[leaders, level.rows[level.near]])
