"""Forecast errors ω placed on a grid's buses, with their first two moments. All in MW."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

import ccopt

from ._types import Array, Indices

Sampler = Callable[[np.random.Generator, int], Array]


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Errors with covariance diag(own²) + factor @ factor.T. On its own, a Gaussian."""

    buses: Indices
    """Rows of the bus table."""
    mean: Array
    own: Array
    factor: Array

    gaussian = True

    @cached_property
    def total_mean(self) -> float:
        """E[Ω], where Ω is the sum of the errors."""
        return float(self.mean.sum())

    @cached_property
    def with_total(self) -> Array:
        """The covariance of each error with Ω."""
        return self.own**2 + self.factor @ self.factor.sum(axis=0)

    @cached_property
    def total_spread(self) -> float:
        """The standard deviation of Ω."""
        return float(np.hypot(np.linalg.norm(self.own), np.linalg.norm(self.factor.sum(axis=0))))

    def covariance(self, matrix: Array) -> Array:
        """The covariance of matrix @ ω."""
        apart, together = matrix * self.own, matrix @ self.factor
        return apart @ apart.T + together @ together.T

    def scenarios(self, matrix: Array) -> Any:
        """The distribution of matrix @ ω, in a form that `ccopt.ChanceConstraint` takes."""
        return ccopt.Gaussian(matrix @ self.mean, self.covariance(matrix))

    def draw(self, size: int, seed: int, stream: int) -> Array:
        """A sample to fit to, (size, d), independent for each `stream` and of every check."""
        rng = _generator(seed, stream)
        together = rng.standard_normal((size, self.factor.shape[1])) @ self.factor.T
        return self.mean + together + self.own * rng.standard_normal((size, len(self.own)))

    def total_nodes(self, count: int = 8) -> Array:
        """The mean of Ω in each of `count` equally likely ranges.

        The average of a convex function over them is a lower bound on its expectation.
        """
        levels = np.arange(1, count) / count
        edges = self.total_quantile(levels)
        tails = np.r_[self.total_mean, self.total_excess(edges) + edges * (1 - levels), 0.0]
        return -np.diff(tails) * count

    def total_quantile(self, level: Array) -> Array:
        """Quantiles of Ω."""
        return self.total_mean + self.total_spread * ndtri(level)

    def total_above(self, level: Array) -> Array:
        """P(Ω > level)."""
        return ndtr((self.total_mean - level) / max(self.total_spread, 1e-12))

    def total_excess(self, level: Array) -> Array:
        """E[(Ω − level)⁺]."""
        spread = max(self.total_spread, 1e-12)
        z = ((self.total_mean - level) / spread).clip(-1e100, 1e100)
        return spread * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))


@dataclass(frozen=True, eq=False)
class EmpiricalModel(ErrorModel):
    """Errors of any distribution, with moments from a sample that validation never sees."""

    source: ccopt.Recorded | Sampler
    totals: Array
    """Ω in that sample, ascending."""

    gaussian = False

    @classmethod
    def of(cls, buses: Indices, source: ccopt.Recorded | Sampler, pilot: Array) -> "EmpiricalModel":
        """The model of `source`, with the moments of `pilot`."""
        mean = pilot.mean(axis=0)
        factor = np.array(np.linalg.qr((pilot - mean) / np.sqrt(len(pilot)), mode="r")).T
        return cls(buses, mean, np.zeros(len(buses)), factor, source, np.sort(pilot.sum(axis=1)))

    def scenarios(self, matrix: Array) -> Any:
        """The same rows or draws, mapped. Keeping the block length keeps a record's split."""
        source = self.source
        if isinstance(source, ccopt.Recorded):
            return ccopt.Recorded(source.data @ matrix.T, block=source.block)
        step = max(1, 2_000_000 // len(self.buses))

        def draw(rng: np.random.Generator, size: int) -> Array:
            counts = np.diff(np.r_[0:size:step, size])
            return np.hstack([matrix @ source(rng, int(count)).T for count in counts]).T

        return draw

    def draw(self, size: int, seed: int, stream: int) -> Array:
        """A sample to fit to. From a record it is some, or all, of the fitting rows."""
        rng = _generator(seed, stream)
        if isinstance(self.source, ccopt.Recorded):
            return rng.permutation(self.source.split(seed).fit.data)[:size]
        return self.source(rng, size)

    def total_quantile(self, level: Array) -> Array:
        """Quantiles of Ω."""
        return np.quantile(self.totals, level)

    def total_above(self, level: Array) -> Array:
        """P(Ω > level)."""
        return 1 - np.searchsorted(self.totals, level, side="right") / len(self.totals)

    def total_excess(self, level: Array) -> Array:
        """E[(Ω − level)⁺]."""
        tails = np.r_[np.cumsum(self.totals[::-1])[::-1], 0.0] / len(self.totals)
        first = np.searchsorted(self.totals, level, side="right")
        return tails[first] - level * self.total_above(level)


def _generator(seed: int, stream: int) -> np.random.Generator:
    return np.random.default_rng([seed, 1 + stream])
