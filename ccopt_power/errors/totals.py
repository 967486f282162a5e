"""The distribution of Ω, the sum of the errors in one island. All in MW."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from .._types import Array

_LEAST_SPREAD = 1e-12


@dataclass(frozen=True, eq=False)
class Total:
    """A Gaussian Ω."""

    mean: float
    spread: float

    def quantile(self, level: Array) -> Array:
        """Quantiles of Ω."""
        return self.mean + self.spread * ndtri(level)

    def above(self, level: Array) -> Array:
        """P(Ω > level)."""
        return ndtr((self.mean - level) / max(self.spread, _LEAST_SPREAD))

    def excess(self, level: Array) -> Array:
        """E[(Ω − level)⁺]."""
        spread = max(self.spread, _LEAST_SPREAD)
        z = ((self.mean - level) / spread).clip(-1e100, 1e100)
        return spread * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))

    def square_above_zero(self) -> float:
        """E[max(Ω, 0)²]."""
        zero = np.zeros(1)
        return float(self.mean * self.excess(zero)[0] + self.spread**2 * self.above(zero)[0])

    def nodes(self, count: int = 8) -> Array:
        """The mean of Ω in each of `count` equally likely ranges.

        The average of a convex function over them is a lower bound on its expectation.
        """
        levels = np.arange(1, count) / count
        edges = self.quantile(levels)
        return -np.diff(np.r_[self.mean, self.excess(edges) + edges * (1 - levels), 0.0]) * count

    def sides(self, count: int) -> Array:
        """The probability, mean and spread of Ω: whole, or below and above zero. (3, count)."""
        if count == 1:
            return np.array([[1.0], [self.mean], [self.spread]])
        zero = np.zeros(1)
        upper = np.array([self.above(zero)[0], self.excess(zero)[0], self.square_above_zero()])
        mass, first, second = np.c_[[1, self.mean, self.mean**2 + self.spread**2] - upper, upper]
        mean, square = np.array([first, second]) / mass.clip(min=1e-12)
        return np.array([mass, mean, np.sqrt((square - mean**2).clip(min=0))])


@dataclass(frozen=True, eq=False)
class SampledTotal(Total):
    """Ω in a sample."""

    values: Array
    """Ascending."""

    @classmethod
    def of(cls, sample: Array) -> "SampledTotal":
        """The distribution of these values."""
        return cls(float(sample.mean()), float(sample.std()), np.sort(sample))

    def quantile(self, level: Array) -> Array:
        """Quantiles of Ω."""
        return np.quantile(self.values, level)

    def above(self, level: Array) -> Array:
        """P(Ω > level)."""
        return 1 - np.searchsorted(self.values, level, side="right") / len(self.values)

    def excess(self, level: Array) -> Array:
        """E[(Ω − level)⁺]."""
        tails = np.r_[np.cumsum(self.values[::-1])[::-1], 0.0] / len(self.values)
        return tails[np.searchsorted(self.values, level, side="right")] - level * self.above(level)

    def square_above_zero(self) -> float:
        """E[max(Ω, 0)²]."""
        return float(np.mean(self.values.clip(min=0) ** 2))


def both_below(h: Array, k: Array, correlation: Array, apart: Array) -> Array:
    """P(X < h and Y < k) for standard normals, where `apart` is √(1 − correlation²).

    This is Owen's formula. It divides by h and k, so a zero is moved aside by a rounding error.
    """
    h, k = (np.where(np.abs(limit) < 1e-14, 1e-14, limit) for limit in (h, k))
    wedges = sum(owens_t(a, (b - correlation * a) / (a * apart)) for a, b in ((h, k), (k, h)))
    return (ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - wedges
