"""The probability that a Gaussian vector leaves a polytope, by importance sampling.

Each draw is conditioned on one row failing, picked in proportion to that row's own probability,
and weighted by one over the number of rows that then fail (Owen, Maximov and Chertkov's
"at least one event" estimator). That number's mean is known from the rows' pairwise
probabilities, and serves as a control variate. Rare failures then need about a thousandth of the
draws that plain counting does.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from ._types import Array

_NEGLIGIBLE = 1e-6  # rows that together hold this share of the risk count as failing alone
_BLOCK_ENTRIES = 200_000


@dataclass(frozen=True, eq=False)
class Exit:
    """The probability that some row fails, with its standard error and its parts."""

    probability: float
    error: float
    samples: int
    row_probabilities: Array
    row_shares: Array


def exit_probability(
    mean: Array, factor: Array, rng: np.random.Generator, samples: int, error: float, most: int
) -> Exit:
    """P(mean + factor @ z > 0 in some row), for standard normal z.

    At least `samples` draws are used, and up to `most` if the standard `error` asks for more.
    """
    spread = np.linalg.norm(factor, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        threshold = np.where(spread > 0, -mean / spread, np.where(mean > 0, -np.inf, np.inf))
    alone = ndtr(-threshold)
    total = float(alone.sum())
    if total < 1e-200 or alone.max() > 1 - 1e-12:
        shares = alone / total if total else alone
        return Exit(min(total, 1.0), 0.0, samples, alone, shares)

    order = np.argsort(alone, kind="stable")
    kept = np.sort(order[np.cumsum(alone[order]) > _NEGLIGIBLE * total])
    directions = factor[kept] / spread[kept, None]
    correlation = directions @ directions.T
    # A row that is parallel to a tighter one fails only with it, and would only add variance.
    order = np.argsort(threshold[kept], kind="stable")
    tightest = order[(correlation[:, order] > 1 - 1e-12).argmax(axis=1)]
    leading, group = np.unique(tightest, return_inverse=True)
    members, kept, correlation = kept, kept[leading], correlation[np.ix_(leading, leading)]
    parts, variance = _draw(correlation, threshold[kept], rng, samples)
    if variance > error**2:
        samples = int(min(most, 1.2 * samples * variance / error**2))
        parts, variance = _draw(correlation, threshold[kept], rng, samples)
    shares = alone.copy()
    for index, part in enumerate(parts):
        nested = members[order][group[order] == index]
        layers = -np.diff(alone[nested], append=0.0) / np.arange(1, len(nested) + 1)
        shares[nested] = part * np.cumsum(layers[::-1])[::-1] / alone[nested[0]]
    failure = float(shares.sum())
    return Exit(min(failure, 1.0), float(np.sqrt(variance)), samples, alone, shares / failure)


def _draw(
    correlation: Array, threshold: Array, rng: np.random.Generator, samples: int
) -> tuple[Array, float]:
    """Each row's part of the failure probability, and the variance of their sum."""
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(values.clip(min=0))) @ vectors.T  # continuous in the correlation
    alone = ndtr(-threshold)
    edges = np.cumsum(alone)
    size = 2 * max(128, _BLOCK_ENTRIES // (2 * len(alone)))
    parts, counts = np.zeros(len(alone)), []
    for start in range(0, samples, size):
        draws = np.arange(min(size, samples - start))
        # One stratified position picks both the failing row and the depth in its tail.
        position = (start + draws + rng.random(len(draws))) * (edges[-1] / samples)
        row = np.searchsorted(edges, position).clip(max=len(alone) - 1)
        depth = -ndtri((edges[row] - position).clip(1e-300, 1 - 1e-16))
        y = root @ rng.standard_normal((len(alone), len(draws)))
        y += correlation[:, row] * (depth - y[row, draws])
        failed = y > threshold[:, None]
        failed[row, draws] = True
        counts.append(failed.sum(axis=0))
        parts += np.bincount(row, 1 / counts[-1], len(alone))

    count = np.concatenate(counts)
    # Differences between neighbouring strata give the variances.
    of_weight, of_count = (v[:-1:2] - v[1::2] for v in (1 / count, count.astype(float)))
    slope = (of_weight @ of_count - 0.5) / (of_count @ of_count + 1)  # −1/2 is exact for pairs
    mean = np.mean(1 / count) - slope * (count.mean() - _mean_count(correlation, threshold))
    squares = float(np.square(of_weight - slope * of_count).sum()) + 1  # one for unseen overlaps
    return parts * (edges[-1] * mean / parts.sum()), squares * float(edges[-1] / samples) ** 2


def _mean_count(correlation: Array, threshold: Array) -> float:
    """The mean number of failing rows in a draw, by Owen's formula for each pair of rows."""
    level = np.where(threshold == 0, 1e-12, threshold)
    first, second = np.triu_indices(len(level), 1)
    h, k, rho = level[first], level[second], correlation[first, second].clip(1e-14 - 1, 1 - 1e-14)
    root = np.sqrt(1 - rho**2)
    both = (ndtr(-h) + ndtr(-k) - (h * k < 0)) / 2
    both -= owens_t(h, (k - rho * h) / (h * root)) + owens_t(k, (h - rho * k) / (k * root))
    return float(1 + 2 * both.sum() / ndtr(-threshold).sum())
