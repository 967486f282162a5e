"""The probability that a Gaussian vector leaves a polytope, by importance sampling.

Each draw is conditioned on one row failing, picked in proportion to that row's own probability,
and weighted by one over the number of rows that then fail (Owen, Maximov and Chertkov's
"at least one event" estimator). That number's mean is known from the rows' pairwise
probabilities, and serves as a control variate. Rare failures then need about a thousandth of the
draws that plain counting does.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from .._types import Array, Indices

IMPORTANCE_BLOCK = 200_000  # numbers in a block of draws, which then fits the cache
DRAW_SURPLUS = 1.2  # a second pass draws a little more than the first pass's variance asks for
NEGLIGIBLE_RISK = 1e-6  # rows that together have this share of the risk count as failing alone


class Exit(NamedTuple):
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
    directions, threshold = standardise(mean, factor)
    alone = ndtr(-threshold)
    total = float(alone.sum())
    if total < 1e-200 or alone.max() > 1 - 1e-12:
        shares = alone / total if total else alone
        return Exit(min(total, 1.0), 0.0, samples, alone, shares)

    order = np.argsort(alone, kind="stable")
    kept = np.sort(order[np.cumsum(alone[order]) > NEGLIGIBLE_RISK * total])
    correlation = correlations(directions[kept])
    tightest = find_tightest_parallel(correlation, threshold[kept])
    order = np.argsort(threshold[kept], kind="stable")
    leading, group = np.unique(tightest, return_inverse=True)
    members, kept = kept, kept[leading]
    correlation = correlation[np.ix_(leading, leading)]
    parts, variance = _draw(correlation, threshold[kept], rng, samples)
    if variance > error**2:
        samples = int(min(most, DRAW_SURPLUS * samples * variance / error**2))
        parts, variance = _draw(correlation, threshold[kept], rng, samples)
    shares = alone.copy()
    for index, part in enumerate(parts):
        nested = members[order][group[order] == index]
        layers = -np.diff(alone[nested], append=0.0) / np.arange(1, len(nested) + 1)
        shares[nested] = part / alone[nested[0]] * np.cumsum(layers[::-1])[::-1]
    failure = float(shares.sum())
    return Exit(min(failure, 1.0), float(np.sqrt(variance)), samples, alone, shares / failure)


def standardise(mean: Array, factor: Array) -> tuple[Array, Array]:
    """mean + factor @ z > 0 as direction @ z > threshold, with directions of length one or zero."""
    spread = np.linalg.norm(factor, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        threshold = np.where(spread > 0, -mean / spread, np.where(mean > 0, -np.inf, np.inf))
    return factor / np.where(spread > 0, spread, 1.0)[:, None], threshold


def correlations(directions: Array) -> Array:
    """Those of every two rows."""
    return directions @ directions.T  # with one array on both sides, NumPy does half the work


def find_tightest_parallel(correlation: Array, threshold: Array) -> Indices:
    """For each row, the tightest that is parallel to it. It fails only with that one."""
    order = np.argsort(threshold, kind="stable")
    return order[(correlation > 1 - 1e-12)[:, order].argmax(axis=1)]


def draw_tails(
    threshold: Array, rng: np.random.Generator, samples: int, block: int
) -> Iterator[tuple[Indices, Array]]:
    """In blocks, a failing row and a depth in its tail. One stratified position picks both."""
    edges = np.cumsum(ndtr(-threshold))
    for start in range(0, samples, block):
        draws = np.arange(start, min(start + block, samples))
        position = (draws + rng.random(len(draws))) * (edges[-1] / samples)
        row = np.searchsorted(edges, position).clip(max=len(edges) - 1)
        yield row, -ndtri((edges[row] - position).clip(1e-300, 1 - 1e-16))


def _draw(
    correlation: Array, threshold: Array, rng: np.random.Generator, samples: int
) -> tuple[Array, float]:
    """Each row's part of the failure probability, and the variance of their sum."""
    tied = np.flatnonzero(np.count_nonzero(correlation, axis=0) > 1)  # the others are independent
    values, vectors = np.linalg.eigh(correlation[np.ix_(tied, tied)])
    root = (vectors * np.sqrt(values.clip(min=0))) @ vectors.T  # continuous in the correlation
    alone = ndtr(-threshold)
    edges = np.cumsum(alone)
    size = 2 * max(128, IMPORTANCE_BLOCK // (2 * len(alone)))
    parts, counts = np.zeros(len(alone)), []
    for row, depth in draw_tails(threshold, rng, samples, size):
        draws = np.arange(len(row))
        y = rng.standard_normal((len(alone), len(draws)))
        y[tied] = root @ y[tied]
        y += correlation[:, row] * (depth - y[row, draws])
        failed = y > threshold[:, None]
        failed[row, draws] = True
        counts.append(failed.sum(axis=0))
        parts += np.bincount(row, 1 / counts[-1], len(alone))

    count = np.concatenate(counts)
    # Differences between neighbouring strata give the variances.
    of_weight, of_count = (v[:-1:2] - v[1::2] for v in (1 / count, count.astype(float)))
    slope = (of_weight @ of_count - 0.5) / (of_count @ of_count + 1)  # −1/2 is exact for pairs
    mean = np.mean(1 / count) - slope * (count.mean() - mean_count(correlation, threshold))
    squares = float(np.square(of_weight - slope * of_count).sum()) + 1  # one for unseen overlaps
    return parts * (edges[-1] * mean / parts.sum()), squares * float(edges[-1] / samples) ** 2


def mean_count(correlation: Array, threshold: Array) -> float:
    """The mean number of failing rows in a draw."""
    alone, (first, second) = ndtr(-threshold), np.nonzero(np.triu(correlation, 1))
    both = both_above(threshold[first], threshold[second], correlation[first, second])
    independent = alone @ np.triu(correlation == 0, 1) @ alone
    return float(1 + 2 * (both.sum() + independent) / alone.sum())


def both_above(h: Array, k: Array, correlation: Array) -> Array:
    """P(X > h and Y > k) for standard normal X and Y, by Owen's formula."""
    h, k = (np.where(np.abs(level) < 1e-12, 1e-12, level) for level in (h, k))
    rho, alone = correlation.clip(1e-14 - 1, 1 - 1e-14), ndtr([-h, -k])
    root = np.sqrt(1 - rho**2)
    both = (alone.sum(axis=0) - (h * k < 0)) / 2
    both -= owens_t(h, (k - rho * h) / (h * root)) + owens_t(k, (h - rho * k) / (k * root))
    between = ndtr(-np.maximum(h, k)) - ndtr(np.minimum(h, k))
    cases = [rho > 1 - 1e-12, rho < 1e-12 - 1, np.minimum(h, k) < -30]
    least = alone.min(axis=0)
    return np.select(cases, [least, between, least], both).clip(0, least)
