"""The smooth sample quantile of Peña-Ordieres, Luedtke and Wächter, with its derivatives."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ._types import Array, Indices

__all__ = ["SmoothQuantile", "smooth_quantile", "smooth_step"]


def smooth_step(y: ArrayLike, epsilon: float) -> Array:
    """Γ_ε(y): 1 below −ε, 0 above ε, and the integral of the quartic kernel between.

    Args:
        y: Numbers of any shape, which the answer keeps.
        epsilon: The half-width ε of the step, in the units of y.
    """
    u = np.clip(np.asarray(y, dtype=float) / epsilon, -1.0, 1.0)
    square = u * u
    return 0.5 - u * (15 - square * (10 - 3 * square)) / 16


@dataclass(frozen=True, eq=False)
class SmoothQuantile:
    """Q_ε of a sample. Only the window, the values within ε of it, has derivatives.

    Attributes:
        value: Q, in the sample's units.
        epsilon: The smoothing width ε, in the same units.
        size: N, the length of the sample.
        window: Positions of the weighted values, ascending: (W,).
        weights: wᵢ = ∂Q/∂Cᵢ on the window, (W,): positive, and they sum to one.
        slopes: hᵢ, (W,): the kernel's slope normalised like w, so that ∇²Q = Σ hᵢ (eᵢ − w)(eᵢ −
            w)ᵀ.
        density: The kernel estimate of the sample's density at the quantile.
    """

    value: float
    epsilon: float
    size: int
    window: Indices
    weights: Array
    slopes: Array
    density: float

    def gradient(self) -> Array:
        """∇Q over the whole sample."""
        gradient = np.zeros(self.size)
        gradient[self.window] = self.weights
        return gradient

    def hessian(self, jacobian: Array) -> Array:
        """Jᵀ ∇²Q J = Σ hᵢ (Jᵢ − J̄)(Jᵢ − J̄)ᵀ, which is (r, r).

        Args:
            jacobian: J, dense, (W, r): a row for each value in the window.
        """
        centred = jacobian - self.weights @ jacobian
        return centred.T @ (self.slopes[:, None] * centred)


def smooth_quantile(
    values: ArrayLike, alpha: float, epsilon: float, *, weights: ArrayLike | None = None
) -> SmoothQuantile:
    """Solve Σ pᵢ Γ_ε(Cᵢ − Q) = N(1 − α) for Q, where N = Σ pᵢ.

    A whole N(1 − α) is lowered by a half. The equation would otherwise be flat between two
    values more than 2ε apart, and no value would have weight. With weights that are not whole,
    it is lowered by half a value's weight where it falls exactly between two values.

    Args:
        values: The sample C, (N,), finite.
        alpha: The share of the sample above the quantile, between 0 and 1.
        epsilon: The smoothing width ε, in the sample's units.
        weights: p, (N,), not negative: how many values each one stands for, or its probability.
            By default all are one.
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

    counts = None if weights is None else _checked(weights, sample.size)
    if counts is None:
        pivot, near, offsets, root = _plain_root(sample, alpha, epsilon)
    else:
        pivot, near, offsets, root = _weighted_root(sample, counts, alpha, epsilon)

    inside = np.abs(offsets - root) < 1
    u, window = offsets[inside] - root, near[inside]
    bump = 1 - u * u
    counted = bump if counts is None else bump * counts[window]
    total = float(counted @ bump)
    return SmoothQuantile(
        value=float(pivot + root * epsilon),
        epsilon=epsilon,
        size=sample.size,
        window=window,
        weights=counted * bump / total,
        slopes=-4 * u * counted / (total * epsilon),
        density=15 / 16 * total / (epsilon * (sample.size if counts is None else counts.sum())),
    )


def _checked(weights: ArrayLike, size: int) -> Array:
    counts = np.asarray(weights, dtype=float)
    if counts.shape != (size,):
        raise ValueError(f"weights has shape {counts.shape}; expected ({size},)")
    if not (valid := np.isfinite(counts) & (counts >= 0)).all():
        raise ValueError(f"weights[{np.argmin(valid)}] must be finite and not negative")
    if not counts.any():
        raise ValueError("weights are all zero")
    return counts


def _plain_root(sample: Array, alpha: float, epsilon: float) -> tuple[float, Indices, Array, float]:
    """The empirical quantile, the values near it, and their offsets and Q's from it, in ε."""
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
    return pivot, near, offsets, root


def _weighted_root(
    sample: Array, counts: Array, alpha: float, epsilon: float
) -> tuple[float, Indices, Array, float]:
    """The same with weights. Sums run over the upper tail, so a tiny α is not lost in rounding."""
    order = np.flatnonzero(counts)
    order = order[np.argsort(-sample[order])]
    above = np.cumsum(counts[order])
    tail = alpha * above[-1]
    if abs(tail - round(tail)) < 1e-6 < tail and (counts == counts.round()).all():
        tail = min(round(tail), above[-1] - 1) + 0.5
    rank = min(int(np.searchsorted(above, tail * (1 + 1e-11))), len(order) - 1)
    if rank and above[rank - 1] > tail * (1 - 1e-11):  # the equation could be flat here
        tail = (above[rank - 1] + above[rank]) / 2

    pivot = sample[order[rank]]
    distance = sample - pivot
    near = np.flatnonzero((np.abs(distance) < 2 * epsilon) & (counts > 0))
    offsets, mass = distance[near] / epsilon, counts[near]
    remainder = tail - counts[distance >= 2 * epsilon].sum()

    def excess(q: float) -> float:
        rise = ((offsets - q + 1) / 2).clip(0, 1)  # 1 − Γ, in a form that is exact near zero
        return float(mass @ (rise * rise * rise * (10 - rise * (15 - 6 * rise))) - remainder)

    return pivot, near, offsets, brentq(excess, -1, 1, xtol=1e-14)
