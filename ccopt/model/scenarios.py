"""Where scenarios come from: a distribution to draw from, or recorded rows."""

import inspect
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from .._checks import as_array, finite_vector, require_finite
from .._types import Array
from .recorded import Recorded

PROBE_SCENARIOS = 32  # enough scenarios to reveal the rows' shapes and sizes

FIT, TUNE, VALIDATE, PROBE, FOCUS = range(5)
_MOST_JOINED = 1000  # columns up to which a dense covariance is cheap to build and factor


def stream(seed: int, purpose: int, index: int = 0) -> np.random.Generator:
    """The random numbers of one purpose for one constraint, independent of all the others."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, index)))


class Gaussian:
    """A multivariate normal distribution, which may be singular.

    Args:
        mean: The mean, (d,).
        covariance: The covariance, (d, d): symmetric and positive semidefinite.

    Attributes:
        mean: The mean, (d,).
        factor: F, (d, rank), with F Fᵀ = covariance.
    """

    _nested = False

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
        self._independent = keep.all() and np.count_nonzero(self.covariance) == len(spread)
        if self._independent:
            self.factor = np.diag(spread)

    @classmethod
    def from_factor(cls, mean: ArrayLike, factor: ArrayLike) -> "Gaussian":
        """The distribution of mean + factor @ z for standard normal z. Nothing is decomposed.

        When a lower triangular factor gains rows and columns, the same random numbers still give
        the same first columns of the sample.

        Args:
            mean: The mean, (d,).
            factor: F, (d, rank). The covariance is F Fᵀ.
        """
        self = cls.__new__(cls)
        self.mean, self.factor = finite_vector("mean", mean), as_array("factor", factor)
        if self.factor.ndim != 2 or len(self.factor) != len(self.mean):
            raise ValueError(
                f"factor has shape {self.factor.shape}; expected ({len(self.mean)}, rank)"
            )
        require_finite("factor", self.factor)
        self._nested = True
        return self

    @cached_property
    def covariance(self) -> Array:
        """The covariance, (d, d)."""
        return self.factor @ self.factor.T

    def __call__(self, rng: np.random.Generator, size: int) -> Array:
        """Draw scenarios, one in each row: (size, d).

        Args:
            rng: The source of random numbers.
            size: How many to draw.
        """
        if self._nested:  # a stream of its own, so that the rank does not shift later draws
            own = np.random.default_rng(rng.integers(2**63, size=2))
            return (self.factor @ own.standard_normal((self.factor.shape[1], size))).T + self.mean
        if self._independent:
            return self.mean + rng.standard_normal((size, len(self.mean))) * np.diag(self.factor)
        return (self.factor @ rng.standard_normal((size, self.factor.shape[1])).T).T + self.mean


class Sampler:
    """A user's function `(rng, size) -> (size, d)`, with what it returns checked.

    Args:
        function: Draws `size` scenarios with the NumPy generator `rng`, one in each row.
    """

    def __init__(self, function: Callable[[np.random.Generator, int], Any]) -> None:
        self._function = function
        self._distributions = function.parts if isinstance(function, _Distributions) else []
        self._derived: dict[str, Any] = {}  # what is slow to work out from the distributions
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
        """Draw scenarios, shape (size, d).

        Args:
            rng: The source of random numbers.
            size: The number of scenarios.
        """
        drawn = np.asarray(self._function(rng, size), dtype=float)
        if drawn.ndim == 0 or len(drawn) != size:
            raise ValueError(
                f"the sampler returned shape {drawn.shape} for size = {size}; expected (size, d)"
            )
        require_finite("the sampler's result", drawn)
        return drawn[:, None] if drawn.ndim == 1 else drawn


class _Distributions:
    """Independent distributions, side by side."""

    def __init__(self, parts: list[Any]) -> None:
        self.parts = parts
        # A univariate distribution has a column for each number in one draw. Its parameters do
        # not tell how many: those of `poisson_binom` are a vector for one column.
        self._shapes = [
            np.shape(part.rvs(random_state=stream(0, PROBE))) if hasattr(part, "dist") else ()
            for part in parts
        ]

    def __call__(self, rng: np.random.Generator, size: int) -> Array:
        pairs = zip(self.parts, self._shapes, strict=True)
        return np.hstack([np.reshape(_draw(*pair, rng, size), (size, -1)) for pair in pairs])


def _draw(part: Any, shape: tuple[int, ...], rng: np.random.Generator, size: int) -> Any:
    if isinstance(part, Gaussian):
        return part(rng, size)
    if is_scipy(part, "gaussian_kde"):
        return part.resample(size, seed=rng).T
    if hasattr(part, "rvs"):
        drawn = part.rvs(size=(size, *shape) if shape else size, random_state=rng)
        if isinstance(drawn, tuple):  # an array of `size` draws for each component
            return np.hstack([np.reshape(column, (size, -1)) for column in drawn])
        return drawn
    return part.sample(size, rng=rng)


Source: TypeAlias = Gaussian | Sampler | Recorded


def as_scenarios(scenarios: Any) -> Source:
    """Recognise an array, a data frame, a sampler, or one or several distributions.

    Args:
        scenarios: Anything that `ChanceConstraint` takes as its scenarios.

    Returns:
        A `Recorded` for data, a `Gaussian` for normal distributions, and otherwise a function
        `(rng, size) -> (size, d)` whose draws are checked.
    """
    if isinstance(scenarios, Gaussian | Sampler | Recorded):
        return scenarios
    parts = list(scenarios) if isinstance(scenarios, list | tuple) else [scenarios]
    if not parts or not _is_distribution(parts[0]):
        return Sampler(scenarios) if callable(scenarios) else Recorded(scenarios)
    for index, part in enumerate(parts):
        name = "scenarios" if part is scenarios else f"scenarios[{index}]"
        if not _is_distribution(part):
            raise TypeError(
                f"{name} must be a distribution like the others, not {type(part).__name__}"
            )
        if isinstance(part, type) or (callable(part) and getattr(part, "numargs", 0) > 0):
            raise TypeError(f"{name} is a family of distributions; call it with its parameters")
    return as_gaussian(parts) or Sampler(_Distributions(parts))


def is_scipy(value: Any, name: str) -> bool:
    """`isinstance` for a class of `scipy.stats`, which may be private or in new versions only."""
    named = (kind for kind in type(value).__mro__ if kind.__name__ == name)
    return any(kind.__module__.startswith("scipy.stats") for kind in named)


def _is_distribution(part: Any) -> bool:
    drawable = any(callable(getattr(part, method, None)) for method in ("rvs", "icdf"))
    return drawable or isinstance(part, Gaussian) or is_scipy(part, "gaussian_kde")


def as_gaussian(parts: list[Any]) -> Gaussian | None:
    """Independent normal distributions as one Gaussian, which validates far faster."""
    means, blocks = [], []
    for part in parts:
        moments = _normal_moments(part)
        if moments is None or not all(np.isfinite(moment).all() for moment in moments):
            return None
        means.append(moments[0])
        blocks.append(moments[1])
    mean = np.concatenate(means)
    already_dense = len(blocks) == 1 and blocks[0].ndim == 2
    if len(mean) > _MOST_JOINED and not already_dense:
        return None
    return Gaussian(mean, block_diag(*(np.diag(b) if b.ndim == 1 else b for b in blocks)))


def independent_normals(source: Source) -> tuple[Array, Array] | None:
    """The means and deviations of normal columns that were too many to join as one `Gaussian`."""
    parts = [_normal_moments(part) for part in getattr(source, "_distributions", ())]
    known = [part for part in parts if part is not None and part[1].ndim == 1]
    if not known or len(known) < len(parts):
        return None
    mean, variance = (np.concatenate(column) for column in zip(*known, strict=True))
    return mean, np.sqrt(variance)


def _normal_moments(part: Any) -> tuple[Array, Array] | None:
    """A normal distribution's mean, and its covariance or independent variances; else None."""
    if isinstance(part, Gaussian):
        return part.mean, part.covariance
    if is_scipy(part, "multivariate_normal_frozen"):
        return part.mean, part.cov
    base = part
    while is_scipy(base, "ShiftedScaledDistribution"):
        base = getattr(base, "_dist", None)
    if is_scipy(base, "Normal"):
        moments = part.mean(), part.variance()
    elif is_scipy(getattr(part, "dist", None), "norm_gen"):
        moments = part.stats("mv")
    else:
        return None
    mean, variance = np.broadcast_arrays(*moments)
    return mean.ravel(), variance.ravel()


def draw_blocks(
    source: Gaussian | Sampler, rng: np.random.Generator, size: int, width: int
) -> Iterator[Array]:
    """Draw `size` scenarios in blocks that stay in cache at `width` numbers a scenario."""
    step = max(256, 500_000 // width)
    for start in range(0, size, step):
        yield source(rng, min(step, size - start))


def take_until(stop: Callable[[], bool] | None, blocks: Iterable[Array]) -> Iterator[Array]:
    """The first block, and the others for as long as `stop` returns false."""
    for block in blocks:
        yield block
        if stop is not None and stop():
            return
