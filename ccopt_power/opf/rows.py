"""Chance rows that are affine in the errors:  intercept(x) + slope(x)·Ω − noise ≤ 0.

A scenario is ξ = (Ω, Φω on each monitored limit). The rows of the monitored limits come last;
those before them depend on Ω alone.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

import ccopt

from .._types import Array, Indices
from .exposure import Exposure

_LEAST_SPREAD = 1e-4  # of Ω's: a smaller scale would only ill-condition the QP


class AffineRows(ABC):
    """Values, spreads and screening, for any way of parametrising the policy."""

    def __init__(self, exposure: Exposure, limits: Indices, unit: float = 1.0) -> None:
        """`unit` is the MW in one unit of a row."""
        self.limits, self._exposure, self._unit = limits, exposure, unit
        self._rest, self._noise_slope = exposure.rest(limits) / unit, exposure.slope[limits]

    @abstractmethod
    def coefficients(self, x: Array) -> tuple[Array, Array]:
        """Each row's intercept and slope."""

    @abstractmethod
    def jacobian(self, x: Array, xi: Array, rows: Indices) -> ccopt.Factored:
        """The gradient of row `rows[k]` in scenario `xi[k]`."""

    def mapping(self) -> Array:
        """The matrix that maps ω to ξ."""
        total = np.ones(len(self._exposure.errors.buses))
        return np.vstack([total, self._exposure.noise(self.limits)]) / self._unit

    def scenarios(self) -> Any:
        """The distribution of ξ."""
        return self._exposure.errors.scenarios(self.mapping())

    def values(self, x: Array, xi: Array) -> Array:
        """Every row in every scenario."""
        intercept, slope = self.coefficients(x)
        values = np.multiply.outer(slope, xi[:, 0])
        values += intercept[:, None]
        values[len(slope) - len(self.limits) :] -= xi[:, 1:].T
        return values.T

    def affine(self, x: Array) -> tuple[Array, Array]:
        """The rows as offset + matrix @ ξ."""
        intercept, slope = self.coefficients(x)
        noise = np.eye(len(slope), len(self.limits), len(self.limits) - len(slope))
        return intercept, np.column_stack([slope, -noise])

    def spread(self, x: Array, xi: Array) -> Array:
        """Each row's standard deviation, from the errors' moments."""
        slope = self.coefficients(x)[1]
        pad = (len(slope) - len(self.limits), 0)
        total = self._exposure.errors.total_spread / self._unit
        spread = np.hypot((slope - np.pad(self._noise_slope, pad)) * total, np.pad(self._rest, pad))
        return np.maximum(spread, _LEAST_SPREAD * max(total, spread.max()))

    def screen(self, xi: Array) -> "AffineScreen":
        """The rows tied to one sample."""
        return AffineScreen(self, xi, self._noise_slope)


class AffineScreen:
    """Bounds a row by the sample's extremes of Ω and of the rest of its noise."""

    def __init__(self, rows: AffineRows, xi: Array, noise_slope: Array) -> None:
        self._rows, self._noise_slope = rows, noise_slope
        self._total, self._noise = np.ascontiguousarray(xi[:, 0]), np.ascontiguousarray(xi[:, 1:].T)
        self._extremes = np.array([self._total.min(), self._total.max()])
        pairs = zip(noise_slope, self._noise, strict=True)
        self._worst_rest = np.array([(slope * self._total - noise).max() for slope, noise in pairs])

    def bound(self, x: Array) -> Array:
        """An upper bound on each row over the sample."""
        intercept, slope = self._rows.coefficients(x)
        pad = (len(slope) - len(self._noise), 0)
        tilt = slope - np.pad(self._noise_slope, pad)
        return (
            intercept + np.outer(tilt, self._extremes).max(axis=1) + np.pad(self._worst_rest, pad)
        )

    def values(self, x: Array, rows: Indices) -> Array:
        """The chosen rows in every scenario, one at a time so that each stays in cache."""
        intercept, slope = self._rows.coefficients(x)
        first = len(slope) - len(self._noise)
        values = np.empty((len(rows), len(self._total)))
        for line, row in zip(values, rows, strict=True):
            np.multiply(self._total, slope[row], out=line)
            line += intercept[row]
            if row >= first:
                line -= self._noise[row - first]
        return values.T
