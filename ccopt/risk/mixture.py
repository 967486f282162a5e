"""A mixture of Gaussians to draw from in place of the standard normal distribution."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Array, Mask
from .importance import IMPORTANCE_BLOCK

LEAST_VARIANCE = 0.7  # well above a half, where the variance of the weights would be infinite
POOLED_FROM = 8  # from so many dimensions on, a change that they share is estimated from all
EVEN_SHARE = 0.1  # of the draws are dealt evenly among the parts, in case a trial misjudged one
LEAST_PART = 1e-3  # a part with this fraction of an even share of the risk is not worth drawing
SIGNIFICANT = 2.5  # a change of fewer standard errors is noise


class Mixture(NamedTuple):
    """K Gaussians with independent entries: their shares (K,), means and deviations (K, d)."""

    shares: Array
    means: Array
    deviations: Array

    @classmethod
    def at(cls, means: Array, shares: Array) -> "Mixture":
        """Standard normal distributions, moved to these means."""
        return cls(shares / shares.sum(), means, np.ones(means.shape))

    @classmethod
    def centred(cls, size: int, deviations: Sequence[float]) -> "Mixture":
        """Equal shares of the standard normal distribution, widened by each of these factors."""
        widths = np.outer(deviations, np.ones(size))
        return cls(np.full(len(widths), 1 / len(widths)), 0 * widths, widths)

    @classmethod
    def blend(cls, *parts: tuple[float, "Mixture | None"]) -> "Mixture":
        """Several mixtures as one, in these proportions. Those that are None are left out."""
        scaled = [part._replace(shares=share * part.shares) for share, part in parts if part]
        shares, means, deviations = map(np.concatenate, zip(*scaled, strict=True))
        return cls(shares / shares.sum(), means, deviations)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Points (count, d), and their `weights`."""
        chosen = rng.choice(len(self.shares), count, p=self.shares)
        z = rng.standard_normal((count, self.means.shape[1]))
        z *= self.deviations[chosen]
        z += self.means[chosen]
        return z, self.weights(z)

    def weights(self, z: Array) -> Array:
        """The standard normal density over this one, at each point."""
        blocks = np.array_split(z, 1 + len(z) * len(self.shares) // IMPORTANCE_BLOCK)
        return np.concatenate([1 / self._ratios(block).sum(axis=0) for block in blocks])

    def _ratios(self, z: Array) -> Array:
        """Each part's share of the density, over the standard normal density: (K, N)."""
        precision = self.deviations**-2
        constant = np.log(self.deviations) + precision * self.means**2 / 2
        logs = (precision * self.means) @ z.T
        logs += ((1 - precision) / 2) @ np.square(z).T
        logs += (np.log(self.shares) - constant.sum(axis=1))[:, None]
        return np.exp(logs.clip(-600, 600, out=logs), out=logs)

    def fit_to(self, z: Array, weights: Array, worth: float = 1.0) -> "Mixture":
        """One step of expectation maximisation towards weighted points, each `worth` one draw.

        A mean or a variance moves only by what exceeds its noise, which in many dimensions would
        outweigh the gain.
        """
        mass = self._ratios(z)
        mass *= weights / weights.sum() / mass.sum(axis=0)
        shares = mass.sum(axis=1)
        kept: Mask = shares > LEAST_PART / len(shares)
        mass, before = mass[kept] / shares[kept, None], self.deviations[kept] ** 2
        noise = SIGNIFICANT * np.sqrt(np.square(mass).sum(axis=1, keepdims=True) / worth)
        first, second = mass @ z, mass @ np.square(z)
        means = _move_beyond_noise(self.means[kept], first, noise * np.sqrt(before))
        measured = second - 2 * means * first + means**2
        variances = _move_beyond_noise(before, measured, noise * 2**0.5 * before)
        shares = shares[kept] + EVEN_SHARE / kept.sum()
        return Mixture(shares / shares.sum(), means, np.sqrt(variances.clip(min=LEAST_VARIANCE)))


def _move_beyond_noise(old: Array, new: Array, noise: Array) -> Array:
    """From old towards new: not at all within the noise, and nearly all the way far beyond it."""
    if old.shape[1] >= POOLED_FROM:
        common = np.median(new - old, axis=1, keepdims=True)
        pooled = np.median(noise, axis=1, keepdims=True) / np.sqrt(old.shape[1])
        old = old + _move_beyond_noise(0 * common, common, pooled)
    change = new - old
    return old + change * (1 - noise**2 / np.maximum(change**2, noise**2))
