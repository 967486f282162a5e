"""How far Gaussian rows fail together, measured row by row on common random numbers."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._types import Array

OVERLAP_DRAWS = 512  # enough to give an overlap weight to within 2%
OVERLAP_REACH = 2.0  # in spreads beyond the nearest row; a far row matters only if it comes nearer
NEIGHBOUR_CORRELATION = 0.1  # rows that are less correlated hardly ever fail together
NEIGHBOUR_REACH = 3.5  # nor does a row that stays so many spreads away when the other fails


class Overlap(NamedTuple):
    """What each row's neighbours change about it. Weakly correlated rows are not counted: they
    lower all weights alike."""

    share: Array
    """The mean of one over the number of failing rows, given that this one fails. With these
    weights, the rows' own risks add up to the joint risk."""
    marginal: Array
    """The probability that no other row fails, given that this one is just at its limit. With
    these, small changes of the rows' own risks add up to that of the joint risk."""
    offset: Array
    """The mean of those scenarios, less the row's design point: (rows, rank)."""


def measure_overlap(factor: Array, safety: Array, rng: np.random.Generator) -> Overlap:
    """Row j fails when factor[j] @ z exceeds safety[j] of its spreads, for standard normal z."""
    directions = factor / np.linalg.norm(factor, axis=1, keepdims=True).clip(min=1e-300)
    half = rng.standard_normal((factor.shape[1], OVERLAP_DRAWS // 2))
    normals = np.hstack([half, -half])
    draws, correlation = directions @ normals, directions @ directions.T
    levels = safety.clip(0, np.clip(safety.min(), 0, 20) + OVERLAP_REACH)
    strata = (np.arange(OVERLAP_DRAWS) + 0.5) / OVERLAP_DRAWS
    share, alone = np.ones(len(safety)), np.ones(draws.shape, dtype=bool)
    for row, (rho, level) in enumerate(zip(correlation, levels, strict=True)):
        reached = safety - rho * (level + 0.5) < NEIGHBOUR_REACH * np.sqrt(abs(1 - rho**2))
        reached[row] = False
        if len(others := np.flatnonzero(reached & (rho > NEIGHBOUR_CORRELATION))):
            slope, depths = rho[others, None], -ndtri(ndtr(-level) * strata)
            rest = draws[others] - slope * draws[row] - safety[others, None]
            share[row] = np.mean(1 / (1 + (rest + slope * depths > 0).sum(axis=0)))
            alone[row] = (rest + slope * level <= 0).all(axis=0)
    # The mean of a few draws is mostly noise, so it is pulled towards zero.
    offset = alone @ normals.T / (alone.sum(axis=1, keepdims=True) + OVERLAP_DRAWS / 16)
    offset -= directions * np.einsum("jk,jk->j", directions, offset)[:, None]
    return Overlap(share, alone.mean(axis=1), offset)
