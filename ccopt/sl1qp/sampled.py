"""One constraint of the sampled problem: Q_ε(max_j c_j(x, ξᵢ) / s_j) ≤ t."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._types import Array, Indices, Matrix
from ..protocols import Factored, Rows, Screen
from ..quantile import SmoothQuantile, smooth_quantile

_SCREEN_DEPTH = 2.0  # rows are evaluated down to this many ε below the window
_DIFFERENCE_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Level:
    """A constraint's quantile at one point, and each evaluated row's worst scenario."""

    quantile: SmoothQuantile
    maxima: Array
    """Cᵢ: exact from the bottom of the window up."""
    rows: Indices
    """The evaluated rows, as positions in `SampledConstraint.included`."""
    worst_scenario: Indices
    worst_value: Array


@dataclass(frozen=True, eq=False)
class SampledConstraint:
    """A chance constraint on one sample, at one ε and t."""

    rows: Rows
    xi: Array
    screen: Screen | None
    included: Indices
    """Which of the m rows take part."""
    scale: Array
    """s, the divisor of each included row."""
    alpha: float
    epsilon: float
    t: float
    owner: int
    """The chance constraint's position in the problem."""

    @property
    def certain(self) -> bool:
        """With one scenario the quantile is the largest row itself: an ordinary constraint."""
        return len(self.xi) == 1

    def evaluate(self, x: Array) -> Level | None:
        """The quantile at x, or None where a row is not finite.

        A row whose bound stays below the window cannot change the quantile, and is skipped.
        """
        bound = np.full(len(self.included), np.inf)
        if self.screen is not None:
            bound = self.screen.bound(x)[self.included] / self.scale
        floor = min(self.t, bound.max()) - (1 + _SCREEN_DEPTH) * self.epsilon
        while True:
            skipped = bound < floor
            rows = np.flatnonzero(~skipped)
            if self.screen is None:
                values = self.values(x, self.xi)
            else:
                values = self.screen.values(x, self.included[rows]) / self.scale[rows]
            maxima = values.max(axis=1)
            if not np.isfinite(maxima).all():
                return None
            quantile = smooth_quantile(maxima, self.alpha, self.epsilon)
            if bound[skipped].max(initial=-np.inf) <= quantile.value - self.epsilon:
                worst = values.argmax(axis=0)
                return Level(quantile, maxima, rows, worst, values[worst, np.arange(len(rows))])
            floor = quantile.value - (1 + _SCREEN_DEPTH) * self.epsilon

    def values(self, x: Array, xi: Array) -> Array:
        """The scaled rows in some scenarios."""
        values = self.rows.values(x, xi)
        if len(self.included) < values.shape[1]:
            values = values[:, self.included]
        return values / self.scale

    def linearised(self, x: Array, step: Array, xi: Array, values: Array) -> Array:
        """c + ∇cᵀ step for all rows, by a directional difference that needs no Jacobian."""
        if getattr(self.rows, "linear", False):
            return self.values(x + step, xi)
        return values + (self.values(x + _DIFFERENCE_STEP * step, xi) - values) / _DIFFERENCE_STEP

    def jacobian(self, x: Array, scenarios: Indices, rows: Indices) -> tuple[Matrix, Matrix | None]:
        """Scaled gradients of (scenario, row) pairs, as sparse `left` and `right` or None."""
        left, right = factors(self.rows, x, self.xi[scenarios], self.included[rows])
        left.data /= np.repeat(self.scale[rows], np.diff(left.indptr))
        return left, right


def factors(rows: Rows, x: Array, xi: Array, which: Indices) -> tuple[Matrix, Matrix | None]:
    """The rows' Jacobian in one checked form: a CSR copy, and the right factor if there is one."""
    given = rows.jacobian(x, xi, which)
    left, right = (given.left, given.right) if isinstance(given, Factored) else (given, None)
    expected = (len(which), len(x) if right is None else right.shape[0])
    if np.shape(left) != expected or (right is not None and right.shape[1] != len(x)):
        raise ValueError(
            f"the rows' jacobian has shape {np.shape(left)} for {len(which)} pairs of scenario "
            f"and row and {len(x)} variables; expected {expected}"
        )
    left = sp.csr_array(left, dtype=float, copy=True)
    if not np.isfinite(left.data).all():
        pair = np.searchsorted(left.indptr, np.argmin(np.isfinite(left.data)), side="right") - 1
        raise ValueError(f"the Jacobian of row {which[pair]} is NaN or infinite at x = {x}")
    return left, right
