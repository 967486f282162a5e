"""Where scenarios come from: a distribution to draw from, or recorded rows."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._checks import as_array, finite_vector, require_finite
from ._types import Array
from .recorded import Recorded

FIT, TUNE, VALIDATE, PROBE = range(4)


def stream(seed: int, purpose: int, index: int = 0) -> np.random.Generator:
    """The random numbers of one purpose for one constraint, independent of all the others."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, index)))


class Gaussian:
    """The normal distribution with this mean and covariance, which may be singular."""

    def __init__(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        self.mean = finite_vector("mean", mean)
        self.covariance = np.atleast_2d(as_array("covariance", covariance))
        if self.covariance.shape != (len(self.mean),) * 2:
            raise ValueError(
                f"covariance has shape {self.covariance.shape}; mean has {len(self.mean)} entries"
            )
        require_finite("covariance", self.covariance)
        spread = np.sqrt(np.abs(np.diag(self.covariance)))
        units = np.where(spread > 0, spread, 1.0)
        correlation = self.covariance / np.outer(units, units)
        values, vectors = np.linalg.eigh(correlation)
        if np.abs(correlation - correlation.T).max() > 1e-8 or values[0] < -1e-8 * len(values):
            raise ValueError("covariance is not symmetric and positive semidefinite")
        keep = values > 1e-14 * values[-1]
        self.factor: Array = spread[:, None] * vectors[:, keep] * np.sqrt(values[keep])
        """F with F Fᵀ = covariance."""
        self._independent = keep.all() and np.count_nonzero(self.covariance) == len(spread)
        if self._independent:
            self.factor = np.diag(spread)

    def __call__(self, rng: np.random.Generator, size: int) -> Array:
        """Draw `size` scenarios: (size, d)."""
        if self._independent:
            return self.mean + rng.standard_normal((size, len(self.mean))) * np.diag(self.factor)
        return (self.factor @ rng.standard_normal((size, self.factor.shape[1])).T).T + self.mean


class Sampler:
    """A user's function `(rng, size) -> (size, d)`, with what it returns checked."""

    def __init__(self, function: Callable[[np.random.Generator, int], Any]) -> None:
        self._function = function
        try:
            inspect.signature(function).bind(None, None)
        except TypeError:
            raise TypeError("a sampler takes two arguments: (rng, size) -> (size, d)") from None
        except ValueError:  # a built-in without a signature
            pass

    def require_random(self) -> None:
        """Raise if the function repeats its draws, so that no scenario would ever be unseen."""
        first, second = (self(stream(0, PROBE, index), 64) for index in (1, 2))
        if np.array_equal(first, second) and np.ptp(first, axis=0).any():
            raise ValueError("the sampler returns the same draws every time; it must use its rng")

    def __call__(self, rng: np.random.Generator, size: int) -> Array:
        drawn = np.asarray(self._function(rng, size), dtype=float)
        if drawn.ndim == 0 or len(drawn) != size:
            raise ValueError(
                f"the sampler returned shape {drawn.shape} for size = {size}; expected (size, d)"
            )
        require_finite("the sampler's result", drawn)
        return drawn[:, None] if drawn.ndim == 1 else drawn


class _Distributions:
    """Independent `scipy.stats` distributions, side by side."""

    def __init__(self, parts: list[Any]) -> None:
        self._parts = parts

    def __call__(self, rng: np.random.Generator, size: int) -> Array:
        return np.hstack([self._draw(part, rng, size).reshape(size, -1) for part in self._parts])

    @staticmethod
    def _draw(part: Any, rng: np.random.Generator, size: int) -> Array:
        if not hasattr(part, "rvs"):
            return np.asarray(part.sample(size, rng=rng))
        if hasattr(part, "dist"):  # univariate: array parameters make independent columns
            shape = np.broadcast(0, *part.args, *part.kwds.values()).shape
            return np.asarray(part.rvs(size=(size, *shape), random_state=rng))
        return np.asarray(part.rvs(size=size, random_state=rng))


Source: TypeAlias = Gaussian | Sampler | Recorded


def as_scenarios(scenarios: Any) -> Source:
    """Recognise an array, a data frame, a sampler, or one or several distributions."""
    if isinstance(scenarios, Gaussian | Sampler | Recorded):
        return scenarios
    if type(scenarios).__name__ == "multivariate_normal_frozen":
        return Gaussian(scenarios.mean, scenarios.cov)
    parts = list(scenarios) if isinstance(scenarios, list | tuple) else [scenarios]
    if parts and all(hasattr(part, "rvs") or hasattr(part, "icdf") for part in parts):
        return _as_gaussian(parts) or Sampler(_Distributions(parts))
    return Sampler(scenarios) if callable(scenarios) else Recorded(scenarios)


def _as_gaussian(parts: list[Any]) -> Gaussian | None:
    """Independent `scipy.stats.norm` columns as one Gaussian, which validates far faster."""
    if any(getattr(getattr(part, "dist", None), "name", "") != "norm" for part in parts):
        return None
    mean, variance = np.hstack([np.reshape(part.stats("mv"), (2, -1)) for part in parts])
    usable = len(mean) <= 1000 and np.isfinite([mean, variance]).all()
    return Gaussian(mean, np.diag(variance)) if usable else None


def draw_blocks(
    source: Gaussian | Sampler, rng: np.random.Generator, size: int, width: int
) -> Iterator[Array]:
    """Draw `size` scenarios in blocks that stay in cache at `width` numbers a scenario."""
    step = max(256, 500_000 // width)
    for start in range(0, size, step):
        yield source(rng, min(step, size - start))
