"""Histograms of a policy's riskiest flows and of its joint margin."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr

import ccopt

from .._types import Array, Indices
from .assess import TOLERANCE, Assessment
from .exposure import Exposure, Policy

_FLOWS = 6
_BINS = 40
_MOST_LIMITS = 200
_BEHIND = 4.0  # standard deviations: a limit so far behind the nearest is almost never the closest
_NO_SPREAD = 1e-9  # MW
_MARGINS = (-6.0, 12.0)  # standard deviations


def distributions(
    exposure: Exposure, policy: Policy, assessment: Assessment, seed: int
) -> dict[str, Any]:
    """Plain data for the result file: `flows`, riskiest first, and `margin` if anything varies.

    A scenario's margin is its smallest distance to a limit, each in standard deviations of its
    own flow or output. In MW, an idle unit at its limit would hold every margin at zero.
    """
    grid, errors = exposure.grid, exposure.errors
    slack, swing = exposure.loading(policy)
    shown, watched = _choose(exposure, assessment, slack, swing)
    limits = np.r_[shown, np.setdiff1d(watched, shown)]
    spread = np.hypot(swing[limits], exposure.rest(limits))
    # How each error moves Ω, and then the flow towards each limit.
    tilt = grid.sensitivity(limits) @ policy.share
    matrix = np.vstack([np.ones(len(errors.buses)), tilt[:, None] - exposure.noise(limits)])
    moves = _sample(exposure, matrix, assessment, seed) - (matrix @ errors.mean)[:, None]

    flows = []
    for row, limit in enumerate(shown):
        sign, mean = 1 - 2 * (limit % 2), grid.limit[limit] - slack[limit]
        sample = None if errors.gaussian else sign * (mean + moves[1 + row])
        histogram = _flow(sign * mean, spread[row], sign * grid.limit[limit], sample)
        flows.append({"branch": int(limit // 2 + 1), **histogram})

    room = slack[limits, None] + TOLERANCE - moves[1:]
    margin = np.minimum(
        (room / spread.clip(min=_NO_SPREAD)[:, None]).min(axis=0, initial=np.inf),
        _unit_margin(exposure, policy, moves[0]),
    )
    if (errors.total_spread < _NO_SPREAD and not flows) or np.isinf(margin).all():
        return {"flows": flows}
    return {"flows": flows, "margin": _margin(margin)}


def _choose(
    exposure: Exposure, assessment: Assessment, slack: Array, swing: Array
) -> tuple[Indices, Indices]:
    """The limits to show, one for a branch, and those that may decide a margin."""
    limits, risk = exposure.distinct, np.zeros(len(slack))
    alone = assessment.validation.row_probabilities[len(assessment.unit_limits) :]
    risk[assessment.limits] = alone[: len(assessment.limits)]
    spread = np.hypot(swing, exposure.rest_bound).clip(min=_NO_SPREAD)
    distance = (slack + TOLERANCE) / spread
    limits = limits[np.lexsort((distance[limits], -risk[limits].round(9)))]
    moving = limits[spread[limits] > TOLERANCE]
    first = np.sort(np.unique(moving // 2, return_index=True)[1])
    reach = max(distance[limits].min(initial=np.inf), 0.0) + _BEHIND
    watched = limits[(distance[limits] < reach) | (risk[limits] > 1e-5)]
    return moving[first[:_FLOWS]], watched[:_MOST_LIMITS]


def _sample(exposure: Exposure, matrix: Array, assessment: Assessment, seed: int) -> Array:
    """Scenarios of matrix @ ω, one in each column. From a record, the rows that validated."""
    source, rng = exposure.errors.scenarios(matrix), np.random.default_rng([seed, 0, 1])
    if not isinstance(source, ccopt.Recorded):
        width = len(matrix) if exposure.errors.gaussian else max(matrix.shape)
        return source(rng, int(np.clip(120_000 // width, 4000, 20_000))).T
    if assessment.validation.samples < len(source):
        source = source.split(seed).validation
    return source.data[rng.permutation(len(source))[:20_000]].T


def _unit_margin(exposure: Exposure, policy: Policy, total: Array) -> Array:
    """The units' part of the margins. They all follow Ω, so the first to run out decides."""
    grid, errors, share = exposure.grid, exposure.errors, policy.share
    mean = policy.output + share * errors.total_mean
    moving = np.abs(share) * errors.total_spread > _NO_SPREAD
    rooms = np.array([grid.most - mean, mean - grid.least]) + TOLERANCE
    if (rooms[:, ~moving] < 0).any():
        return np.full(len(total), _MARGINS[0])
    rooms = np.where(share > 0, rooms, rooms[::-1])[:, moving] / np.abs(share[moving])
    up, down = rooms.min(axis=1, initial=np.inf)
    return np.minimum(up - total, down + total) / max(errors.total_spread, _NO_SPREAD)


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
