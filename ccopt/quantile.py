"""The smooth sample quantile of Peña-Ordieres, Luedtke and Wächter, with its derivatives."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ._types import Array, Indices

__all__ = ["SmoothQuantile", "smooth_quantile", "smooth_step"]


def smooth_step(y: ArrayLike, epsilon: float) -> Array:
    """Γ_ε(y): 1 below −ε, 0 above ε, and the integral of the quartic kernel between."""
    u = np.clip(np.asarray(y, dtype=float) / epsilon, -1.0, 1.0)
    square = u * u
    return 0.5 - u * (15 - square * (10 - 3 * square)) / 16


@dataclass(frozen=True, eq=False)
class SmoothQuantile:
    """Q_ε of a sample. Only the window, the values within ε of it, has derivatives."""

    value: float
    epsilon: float
    size: int
    """N, the length of the sample."""
    window: Indices
    """Positions of the weighted values, ascending."""
    weights: Array
    """wᵢ = ∂Q/∂Cᵢ on the window: positive, and they sum to one."""
    slopes: Array
    """hᵢ, the kernel's slope normalised like w, so that ∇²Q = Σ hᵢ (eᵢ − w)(eᵢ − w)ᵀ."""
    density: float
    """The kernel estimate of the sample's density at the quantile."""

    def gradient(self) -> Array:
        """∇Q over the whole sample."""
        gradient = np.zeros(self.size)
        gradient[self.window] = self.weights
        return gradient

    def hessian(self, jacobian: Array) -> Array:
        """Jᵀ ∇²Q J = Σ hᵢ (Jᵢ − J̄)(Jᵢ − J̄)ᵀ, for J with one row for each window value."""
        centred = jacobian - self.weights @ jacobian
        return centred.T @ (self.slopes[:, None] * centred)


def smooth_quantile(values: ArrayLike, alpha: float, epsilon: float) -> SmoothQuantile:
    """Solve Σ Γ_ε(Cᵢ − Q) = N(1 − α) for Q.

    A whole N(1 − α) is lowered by a half. The equation would otherwise be flat between two
    values more than 2ε apart, and no value would have weight.
    """
    sample = np.asarray(values, dtype=float)
    if sample.ndim != 1 or sample.size == 0:
        raise ValueError(f"values must be a non-empty vector, not of shape {sample.shape}")
    if not np.isfinite(sample).all():
        raise ValueError(f"values[{np.argmin(np.isfinite(sample))}] is not finite")
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie strictly between 0 and 1, not {alpha}")
    if not 0 < epsilon < math.inf:
        raise ValueError(f"epsilon must be positive and finite, not {epsilon}")

    target = sample.size * (1 - alpha)
    if abs(target - round(target)) < 1e-6:
        target = max(round(target), 1) - 0.5

    # The root lies within ε of the empirical quantile, so only values within 2ε of it matter.
    rank = math.ceil(target) - 1
    pivot = np.partition(sample, rank)[rank]
    distance = sample - pivot
    near = np.flatnonzero(np.abs(distance) < 2 * epsilon)
    offsets = distance[near] / epsilon
    remainder = target - np.count_nonzero(distance <= -2 * epsilon)
    root = brentq(lambda q: smooth_step(offsets - q, 1.0).sum() - remainder, -1, 1, xtol=1e-14)

    inside = np.abs(offsets - root) < 1
    u = offsets[inside] - root
    bump = 1 - u * u
    total = float(bump @ bump)
    return SmoothQuantile(
        value=float(pivot + root * epsilon),
        epsilon=epsilon,
        size=sample.size,
        window=near[inside],
        weights=bump * bump / total,
        slopes=-4 * u * bump / (total * epsilon),
        density=15 / 16 * total / (epsilon * sample.size),
    )
