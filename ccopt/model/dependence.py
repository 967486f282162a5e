"""How alike the neighbouring values of a series are, and so what it is worth as evidence.

The mean of N dependent values varies τ times as much as that of N independent ones. τ is the
series' spectrum at frequency zero over its variance, so it shows in the slowest cosines.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from .._types import Array

CHANCE = 0.1  # how often independent values may pass for dependent ones, at each time scale
UNSEEN = 6  # n values can hide dependence that adds about this over √n to their variance
REACH = 1.5  # of τ; at that lag an autoregression's correlation is down to a twentieth
MOST_POINTS = 8192  # a longer series is averaged down to so many values, for speed
COARSE_RANKS = 15  # and its values are only sorted into so many classes
INSPECTED_COLUMNS = 16  # of a record, the most that are asked one by one


class Dependence(NamedTuple):
    """What a series in time order is worth."""

    worth: float
    """The independent values that would tell as well how often it is high."""
    reach: int
    """Values further apart than this have next to nothing in common."""


def measure_dependence(values: Array, share: float, block: int | None = None) -> Dependence:
    """The dependence that matters for counting the highest `share` of the values.

    Those are too few to show much, so the whole series is asked as well: whether its level drifts,
    and whether its variance does. `block` is a length over which values are known to be alike, and
    1 declares them independent.
    """
    size = len(values)
    if block == 1:
        return Dependence(size, 0)
    scores = _normal_scores(values)
    level, variance = _inflation(scores), _inflation(np.abs(scores))
    counted = values > np.quantile(values, 1 - share, method="lower")
    high = _inflation(counted.astype(float), block)
    # In a Gaussian autoregression, rare events inherit a little less than this of the dependence.
    inherited = min(share, 1 - share) ** 0.25
    worth = size / max(high, 1 + inherited * (max(level, variance) - 1))
    reach = max(round(REACH * (max(level, variance, high) - 1)), (block or 1) - 1)
    return Dependence(worth / (1 + UNSEEN / math.sqrt(worth)), reach)


def longest_reach(data: Array) -> int:
    """That of the slowest column of a record, or of their sum."""
    columns = data.reshape(len(data), -1)
    spreads = columns.std(axis=0) * (np.ptp(columns, axis=0) > 0)
    total = columns @ np.divide(1, spreads, out=np.zeros_like(spreads), where=spreads > 0)
    series = [total, *columns.T[:: math.ceil(len(spreads) / INSPECTED_COLUMNS)]]
    return max(measure_dependence(values, 0.5).reach for values in series)


def _normal_scores(values: Array) -> Array:
    """Each value's rank as a standard normal quantile, so that no outlier decides."""
    known = values
    if len(values) > MOST_POINTS:
        levels = np.arange(1, COARSE_RANKS + 1) / COARSE_RANKS
        known = np.quantile(values[:: len(values) // MOST_POINTS], levels, method="lower")
    classes = np.searchsorted(np.unique(known)[:-1], values)
    counts = np.bincount(classes)
    return ndtri((np.cumsum(counts) - counts / 2) / len(values))[classes]


def _inflation(series: Array, block: int | None = None) -> float:
    """τ: the most that is beyond chance at any time scale, or what blocks of this length show."""
    step = math.ceil(len(series) / MOST_POINTS)
    count = len(series) // step
    if count < 4 or not np.ptp(series):
        return 1.0
    means = series[: count * step].reshape(count, step).mean(axis=1) - series.mean()
    # Mirrored, the series has no jump at its ends, and its Fourier terms are cosines.
    cosines = np.abs(np.fft.rfft(np.r_[means, means[::-1]])[1:count]) ** 2 / (2 * count)
    totals = np.cumsum(cosines) * step / series.var(ddof=1)
    slowest = np.unique(np.geomspace(2, count / 2, 2 * count.bit_length()).astype(int))
    shown = (totals[slowest - 1] / chdtri(slowest, CHANCE)).max()
    blocks = int(np.clip(len(series) // (block or 1), 2, count)) - 1
    return float(max(shown, totals[blocks - 1] / blocks if block else 1.0, 1.0))
