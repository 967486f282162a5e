"""Importance sampling for Gaussian rows that are affine on each side of a cut.

Such a row fails in two wedges, one on each side. Each wedge lies in a half-space that touches it at
its likeliest point, and the draws come from those half-spaces as in `importance`. The rows' own
probabilities are exact, and serve as a control variate.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._types import Array, Mask
from .importance import (
    DRAW_SURPLUS,
    IMPORTANCE_BLOCK,
    NEGLIGIBLE_RISK,
    Exit,
    both_above,
    correlations,
    draw_tails,
    find_tightest_parallel,
    mean_count,
    standardise,
)


class Hinge(NamedTuple):
    """The term  bend · max(mean + factor @ z, 0)  of each row."""

    bend: Array
    mean: Array
    factor: Array


def split_wedges(mean: Array, factor: Array, hinge: Hinge) -> tuple[Array, Array, Array]:
    """Each wedge's probability, and its half-space's direction and threshold.

    The wedges below the cuts come first.
    """
    bend, level, cut = hinge
    u, a = standardise(
        np.r_[mean, mean + bend * level], np.vstack([factor, factor + bend[:, None] * cut])
    )
    # A cut that never moves from zero counts as below, so that each row has one side.
    v, b = standardise(np.r_[np.where(level == 0, 1e-300, -level), level], np.vstack([-cut, cut]))
    a, b, rho = a.clip(-40, 40), b.clip(-40, 40), np.einsum("ij,ij->i", u, v)
    # Any sum of the two inequalities covers the wedge. These weights give the tightest.
    first, second = (a - rho * b).clip(min=0), (b - rho * a).clip(min=0)
    neither = first + second < 1e-9
    first, second = np.where(neither, a >= b, first), np.where(neither, a < b, second)
    cover = standardise(-first * a - second * b, first[:, None] * u + second[:, None] * v)
    return np.minimum(both_above(a, b, rho), ndtr(-cover[1])), *cover


def hinged_exit_probability(
    mean: Array,
    factor: Array,
    hinge: Hinge,
    rng: np.random.Generator,
    samples: int,
    error: float,
    most: int,
) -> Exit:
    """`exit_probability` for rows with a hinge."""
    parts, directions, threshold = split_wedges(mean, factor, hinge)
    alone, total = parts.reshape(2, -1).sum(axis=0), float(parts.sum())
    if total < 1e-200 or alone.max() > 1 - 1e-12:
        return Exit(min(total, 1.0), 0.0, samples, alone, alone / (total or 1.0))

    order = np.argsort(parts, kind="stable")
    dropped = np.cumsum(parts[order]) <= NEGLIGIBLE_RISK * total
    kept = np.sort(order[~dropped])
    tightest = find_tightest_parallel(correlations(directions[kept]), threshold[kept])
    leading = kept[np.unique(tightest)]
    rows = np.unique(kept % len(mean))
    counted = np.isin(rows, leading % len(mean))
    sampler = _Sampler(mean[rows], factor[rows], Hinge(*(part[rows] for part in hinge)), counted)
    given = directions[leading], threshold[leading], float(alone[rows[counted]].sum()), rng
    failure, variance, blame = sampler.draw(*given, samples)
    if variance > error**2:
        samples = int(min(most, DRAW_SURPLUS * samples * variance / error**2))
        failure, variance, blame = sampler.draw(*given, samples)
    failure = float(np.clip(failure + parts[order[dropped]].sum(), alone.max(), min(total, 1.0)))
    shares = np.bincount(rows, blame, len(mean)) / max(blame.sum(), 1e-300)
    return Exit(failure, float(np.sqrt(variance)), samples, alone, shares)


class _Sampler:
    """The rows that matter. The number of the `counted` ones that fail has a known mean."""

    def __init__(self, mean: Array, factor: Array, hinge: Hinge, counted: Mask) -> None:
        self._mean, self._factor, self._bend, self._counted = mean, factor, hinge.bend, counted
        self._cuts, self._cut = np.unique(
            np.c_[hinge.mean, hinge.factor], axis=0, return_inverse=True
        )

    def _failed(self, z: Array) -> Mask:
        above = (self._cuts[:, :1] + self._cuts[:, 1:] @ z).clip(min=0)[self._cut.ravel()]
        return self._factor @ z + self._bend[:, None] * above > -self._mean[:, None]

    def draw(
        self, directions: Array, threshold: Array, known: float, rng: np.random.Generator, size: int
    ) -> tuple[float, float, Array]:
        """The failure probability, its variance, and each row's part of it up to a factor."""
        # The rows may vary in fewer directions than the scenarios have.
        basis = np.linalg.qr(np.vstack([self._factor, self._cuts[:, 1:]]).T)[0]
        mass, blame, blocks = float(ndtr(-threshold).sum()), np.zeros(len(self._mean)), []
        step = 2 * max(128, IMPORTANCE_BLOCK // (2 * max(len(self._mean), basis.shape[1])))
        for row, depth in draw_tails(threshold, rng, size, step):
            z, along = basis @ rng.standard_normal((basis.shape[1], len(row))), directions[row].T
            z += along * (depth - np.einsum("ij,ij->j", along, z))
            covers = (directions @ z > threshold[:, None]).sum(axis=0).clip(min=1)
            failed = self._failed(z)
            count = failed.sum(axis=0)
            blame += failed @ (1 / (covers * count.clip(min=1)))
            blocks.append(
                [(count > 0) / covers, failed[self._counted].sum(axis=0) / covers, covers]
            )
        draws = np.hstack(blocks)
        means = np.array([known / mass, mean_count(directions @ directions.T, threshold)])
        # Differences between neighbouring strata give the variances.
        paired = draws[:, :-1:2] - draws[:, 1::2]
        slopes = np.linalg.lstsq(paired[1:].T, paired[0], rcond=1e-9)[0]
        estimate = draws[0].mean() - slopes @ (draws[1:].mean(axis=1) - means)
        squares = float(np.square(paired[0] - slopes @ paired[1:]).sum()) + 1
        return mass * float(estimate), squares * (mass / size) ** 2, blame
