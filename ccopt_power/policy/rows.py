"""Chance rows that are affine in the errors on each side:  intercept + slope·Ω − noise ≤ 0.

A scenario ξ is each area's Ω, then Φω on each branch that a limit involves, in order of first use.
So monitoring more limits only appends columns. Φω, the *noise*, is the flow that the errors ω
cause through the shift factors Φ.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Array, Indices
from ..errors.flow_moments import FlowMoments
from ..grid.limits import Limits
from .policy import Rule

_LEAST_ROW_SPREAD = 1e-4
"""Of Ω's spread. A smaller scale for a row would only ill-condition the QP."""


class PolicyRows(ABC):
    """Values, spreads and screening, for any way of stating the policy in x."""

    def __init__(self, moments: FlowMoments, limits: Limits, rule: Rule, unit: float = 1.0) -> None:
        """`unit` is the MW in one unit of a row and of ξ."""
        self.moments, self.limits, self.rule, self.unit = moments, limits, rule, unit
        self.area, self._areas = moments.area(limits), len(moments.mean)
        rows, terms = np.nonzero((limits.meters < moments.grid.branches) & (limits.weights != 0))
        used, first, place = np.unique(limits.meters[rows, terms], True, True)
        self._branches = used[np.argsort(first)]
        places = rows, np.argsort(np.argsort(first))[place]
        self._mixing = sp.csr_array((limits.weights[rows, terms], places), (len(limits), len(used)))
        self._noisy = np.unique(rows)

    @abstractmethod
    def coefficients(self, x: Array) -> tuple[Array, Array]:
        """Each row's intercept and slope: (rows, sides)."""

    @abstractmethod
    def jacobian(self, x: Array, xi: Array, rows: Indices) -> Any:
        """The gradient of row `rows[k]` in scenario `xi[k]`."""

    def mapping(self) -> Array:
        """The matrix that maps ω to ξ."""
        errors = self.moments.errors
        noise = self.moments.grid.branch_factors(self._branches, errors.buses)
        return np.vstack([errors.summing, noise]) / self.unit

    def scenarios(self) -> Any:
        """The distribution of ξ."""
        return self.moments.errors.scenarios(self.mapping())

    def values(self, x: Array, xi: Array) -> Array:
        """Every row in every scenario."""
        total = xi.T[self.area] if self._areas > 1 else xi[:, 0]
        intercept, slope = (part.T[:, :, None] for part in self.coefficients(x))
        values = _on_sides(intercept, slope, total)
        if len(self._noisy):
            span = slice(self._noisy[0], self._noisy[-1] + 1)
            values[span] -= (self._mixing @ xi[:, self._areas :].T)[span]
        return values.T

    def affine(self, x: Array) -> tuple[Array, Array] | None:
        """The rows as offset + matrix @ ξ, if the rule has one side."""
        return self._pieces(x)[:2] if len(self.rule.columns) == 1 else None

    def hinged(self, x: Array) -> tuple[Array, Array, Array, Array] | None:
        """The same plus bend · max(Ω, 0), if the rule has two."""
        return self._pieces(x) if len(self.rule.columns) > 1 else None

    def _pieces(self, x: Array) -> tuple[Array, Array, Array, Array]:
        intercept, slope = self.coefficients(x)
        noise = self._mixing.toarray()
        total = np.eye(self._areas, self._areas + noise.shape[1])[self.area]
        matrix = np.c_[slope[:, :1] * total[:, : self._areas], -noise]
        return intercept[:, 0], matrix, slope[:, -1] - slope[:, 0], total

    @cached_property
    def _residual(self) -> Array:
        residual = np.zeros(len(self.limits))
        residual[self._noisy] = self.moments.residual(self.limits[self._noisy])
        return residual

    def spread(self, x: Array, xi: Array) -> Array:
        """Each row's standard deviation, from the errors' moments."""
        tilt = self.coefficients(x)[1] - self.limits.of(self.moments.slope)[:, None]
        total = self.moments.spread[self.area]
        spread = np.hypot(np.sqrt(np.mean(tilt**2, axis=1)) * total, self._residual)
        return np.maximum(spread, _LEAST_ROW_SPREAD * max(total.max(), spread.max())) / self.unit

    def screen(self, xi: Array) -> "PolicyScreen":
        """The rows tied to one sample."""
        noise = self._mixing[self._noisy] @ xi[:, self._areas :].T
        totals = np.ascontiguousarray(xi[:, : self._areas].T)
        return PolicyScreen(self, totals, dict(zip(self._noisy.tolist(), noise, strict=True)))


class PolicyScreen:
    """Bounds a row by the sample's extremes of Ω and of its residual."""

    def __init__(self, rows: PolicyRows, totals: Array, noise: dict[int, Array]) -> None:
        self._rows, self._totals, self._noise = rows, totals, noise
        self._slope, self._worst = rows.limits.of(rows.moments.slope), np.zeros(len(rows.limits))
        for row, values in noise.items():
            self._worst[row] = (self._slope[row] * totals[rows.area[row]] - values).max()
        low, high = totals.min(axis=1), totals.max(axis=1)
        self._extremes = np.c_[low, np.clip(0.0, low, high), high][rows.area]

    def bound(self, x: Array) -> Array:
        """An upper bound on each row over the sample."""
        intercept, slope = (part.T[:, :, None] for part in self._rows.coefficients(x))
        values = _on_sides(intercept, slope - self._slope[:, None], self._extremes)
        return values.max(axis=1) + self._worst

    def values(self, x: Array, rows: Indices) -> Array:
        """The chosen rows in every scenario, one at a time so that each stays in cache."""
        (intercept, slope), area = self._rows.coefficients(x), self._rows.area
        values = np.empty((len(rows), self._totals.shape[1]))
        for line, row in zip(values, rows.tolist(), strict=True):
            sides = _on_sides(intercept[row], slope[row], self._totals[area[row]])
            np.subtract(sides, self._noise.get(row, 0.0), out=line)
        return values.T


def _on_sides(intercept: Array, slope: Array, total: Array) -> Array:
    """intercept[side] + slope[side]·Ω. Both sides meet at Ω = 0."""
    values = slope[0] * total
    if len(slope) > 1:
        values += (slope[1] - slope[0]) * total.clip(min=0)
    values += intercept[0]
    return values
