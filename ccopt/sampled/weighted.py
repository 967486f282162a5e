"""The rows' spreads on a sample whose scenarios have weights."""

import numpy as np
from scipy.special import ndtri

from .._types import Array
from ..model.adapter import AdaptedRows

NEARBY_SCENARIOS = 500  # enough to give a spread to within about 3%
# More than plain ones, since each row needs draws in its own tail.
WEIGHTED_SPREAD_SCENARIOS = 10_000
SPREAD_FLOOR = 0.1  # a spread that vanishes at x is replaced by this share of that nearby
TAIL_FLOOR = 0.2  # ties can hide a tail, so a spread is at least this share of the mean deviation


def resample(xi: Array, weights: Array | None) -> Array:
    """Equally likely scenarios, for code that knows no weights: by systematic resampling."""
    if weights is None:
        return xi
    places = (np.arange(NEARBY_SCENARIOS) + 0.5) / NEARBY_SCENARIOS
    return xi[np.searchsorted(np.cumsum(weights), places * weights.sum())]


def weighted_spread(
    rows: AdaptedRows, x: Array, nearby: Array, xi: Array, weights: Array, alpha: float
) -> Array:
    """For each row, the standard deviation of a Gaussian whose tail is as wide near 1 − α.

    Its floors are those of a plain sample: shares of the deviation at x, and at a `nearby` point.
    """
    count = WEIGHTED_SPREAD_SCENARIOS
    values, shares = _keep_defined(rows, x, xi[:count], weights[:count])
    if not len(values):
        return np.zeros(values.shape[1])
    tails, widths = np.array([alpha / 4, min(2 * alpha, (1 + alpha) / 2)]), []
    for column in np.ascontiguousarray(values.T):
        order = np.argsort(-column)
        ranks = np.searchsorted(np.cumsum(shares[order]), tails).clip(max=len(order) - 1)
        widths.append(column[order[ranks]] @ [1, -1])
    spread = np.array(widths) / np.diff(ndtri(tails))[0]
    around = _deviation(*_keep_defined(rows, nearby, xi[:count], weights[:count]))
    floor = np.maximum(TAIL_FLOOR * _deviation(values, shares), SPREAD_FLOOR * around)
    return np.maximum(spread, floor)


def _keep_defined(rows: AdaptedRows, x: Array, xi: Array, weights: Array) -> tuple[Array, Array]:
    """The rows in the scenarios where none is NaN or +∞, and those scenarios' shares."""
    values = rows.values(x, xi)
    if not np.isfinite(values).all():
        kept = (values < np.inf).all(axis=1)
        values, weights = np.nan_to_num(values[kept], neginf=0.0), weights[kept]
    return values, weights / weights.sum()


def _deviation(values: Array, shares: Array) -> Array:
    return shares @ np.abs(values - shares @ values) * (values != values[:1]).any(axis=0)
