"""Histograms of a policy's riskiest flows and of its joint margin."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr

import ccopt

from .._types import Array
from ..errors.model import EmpiricalModel
from ..grid.limits import INTACT, Limits
from ..policy.assess import Assessment
from ..policy.fixed_rows import NO_DECISION, FixedRows
from ..policy.policy import Loading, Policy
from ..tolerances import TOLERANCE

_FLOWS = 6
_BINS = 40
_MOST_LIMITS = 200
_BEHIND = 4.0  # standard deviations: a limit so far behind the nearest is almost never the closest
_NO_SPREAD = 1e-9  # MW
_MARGINS = (-6.0, 12.0)  # standard deviations


def histograms(
    loading: Loading, policy: Policy, assessment: Assessment, seed: int
) -> dict[str, Any]:
    """Plain data for the result file: `flows`, riskiest first, and `margin` if anything varies.

    A scenario's margin is its smallest distance to a limit, each in standard deviations of its
    own flow or output. In MW, an idle unit at its limit would hold every margin at zero.
    """
    moments = loading.moments
    shown, watched = _choose(loading, assessment)
    rows = FixedRows(loading, shown.joined(watched), policy)
    limits, values = rows.limits, rows.values(NO_DECISION, _sample(rows, seed)).T
    slack, swing = loading.of(limits)
    spread = _spread(swing, moments.residual(limits))

    flows = []
    for row, (sign, bound) in enumerate(zip(shown.direction, shown.bound, strict=True)):
        exact = moments.errors.gaussian and slack.shape[1] == 1
        sample = None if exact else sign * (bound + values[row])
        histogram = _flow(sign * (bound - slack[row, 0]), spread[row], sign * bound, sample)
        flows.append({"branch": int(shown.element[row] + 1), **histogram})
    if not (spread > _NO_SPREAD).any():
        return {"flows": flows}
    margin = (TOLERANCE - values) / spread.clip(min=_NO_SPREAD)[:, None]
    return {"flows": flows, "margin": _margin(margin.min(axis=0))}


def _spread(swing: Array, residual: Array) -> Array:
    """Each limit's spread towards its bound. `swing` is for all Ω, or for Ω < 0 and then Ω > 0."""
    return np.hypot(np.maximum(-swing[:, 0], swing[:, -1]).clip(min=0), residual)


def _choose(loading: Loading, assessment: Assessment) -> tuple[Limits, Limits]:
    """The limits to show, one for a branch, and those that may decide a margin."""
    moments, grid = loading.moments, loading.moments.grid
    limits = assessment.limits.joined(grid.branch_limits).joined(grid.unit_limits)
    risk = np.pad(assessment.alone, (0, len(limits) - len(assessment.limits)))
    slack, swing = loading.of(limits)
    spread = _spread(swing, moments.residual_bound(limits))
    distance = (slack.min(axis=1) + TOLERANCE) / spread.clip(min=_NO_SPREAD)
    order = np.lexsort((distance, -risk.round(9)))

    lines = order[
        ((limits.element < grid.branches) & (limits.outage == INTACT) & (spread > TOLERANCE))[order]
    ]
    shown = moments.distinct(limits[lines[: 10 * _FLOWS]])
    shown = shown[np.sort(np.unique(shown.element, return_index=True)[1])[:_FLOWS]]
    watched = ((distance < max(distance.min(initial=np.inf), 0.0) + _BEHIND) | (risk > 1e-5))[order]
    # The units of an area all follow its Ω, so the first to run out each way decides.
    units = np.flatnonzero(np.isin(limits.element, grid.unit_meters)[order])
    ways = np.c_[moments.area(limits), np.sign(swing)][order[units]]
    watched[np.delete(units, np.unique(ways, axis=0, return_index=True)[1])] = False
    return shown, limits[order[watched][:_MOST_LIMITS]]


def _sample(rows: FixedRows, seed: int) -> Array:
    """Scenarios for these rows. From a record, those that validated."""
    errors, rng, mapping = rows.moments.errors, np.random.default_rng([seed, 0, 1]), rows.mapping()
    source = errors.held_out() if isinstance(errors, EmpiricalModel) else None
    if isinstance(source, ccopt.Recorded):
        return source.data[rng.permutation(len(source))[:20_000]] @ mapping.T
    width = len(mapping) if errors.gaussian else max(mapping.shape)
    return errors.scenarios(mapping)(rng, int(np.clip(120_000 // width, 4000, 20_000)))


def _flow(mean: float, spread: float, limit: float, sample: Array | None) -> dict[str, Any]:
    """A flow's histogram, with its limit on a bin's edge. Without a sample it is Gaussian."""
    low, high = mean - 4 * spread, mean + 4 * spread
    if sample is not None:
        tails = np.quantile(sample, [0.001, 0.999])
        low, high = min(tails[0], mean - spread), max(tails[1], mean + spread)
    edges = _edges(low, high, limit)
    if sample is None:
        shares = np.diff(np.r_[0.0, ndtr((edges[1:-1] - mean) / spread), 1.0])
    else:
        shares = _shares(sample, edges)
    return {
        "limit_mw": round(float(limit), 9),
        "edges_mw": edges.round(3 - math.floor(math.log10(edges[1] - edges[0]))).tolist(),
        "probabilities": shares.round(6).tolist(),
    }


def _margin(sample: Array) -> dict[str, Any]:
    """The margins' histogram, with zero on a bin's edge."""
    low, high = np.quantile(sample.clip(*_MARGINS), [0.0005, 0.9995])
    edges = _edges(min(low, -0.5), max(high, 0.5), 0.0)
    return {
        "samples": len(sample),
        "edges": edges.round(6).tolist(),
        "probabilities": _shares(sample, edges).round(6).tolist(),
    }


def _edges(low: float, high: float, anchor: float) -> Array:
    """Equal bins from `low` to `high`, moved so that their grid passes through `anchor`."""
    width = (high - low) / _BINS
    first, last = math.floor((low - anchor) / width), math.ceil((high - anchor) / width)
    return anchor + width * np.arange(first, last + 1, dtype=float)


def _shares(sample: Array, edges: Array) -> Array:
    """The share of the sample in each bin. The outer two take the tails."""
    bins = ((sample - edges[0]) / (edges[1] - edges[0])).clip(0, len(edges) - 2).astype(int)
    return np.bincount(bins, minlength=len(edges) - 1) / len(sample)
