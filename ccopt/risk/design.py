"""Finds the ways in which rows fail, as design points: the likeliest failures of each region.

In standard normal space a design point is a failure that is locally nearest to the origin. The
search starts from *scouts*: points on each axis, and draws with up to several times the true
spread. A half-space of probability 1e-8 holds about one scout in fifty, in any dimension. A failing
scout that lies beyond no known design point of its row is a sign of another region.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Array, Indices, Mask

SCOUTS = 6000  # enough that dozens lie in a half-space of probability α/1000
SCOUT_DEPTH = 1.5  # the widest scouts have the target's reliability index at so many deviations
AXIS_BEYOND = 2.0  # the scouts on the axes lie this far beyond the index, where a row surely fails
# A row's starts in each turn of the search; most rows need only the first.
SEEDS = (1, 4, 16, 32, 64)
SURE_TURNS = 3  # after so many turns, a row goes on only while it finds more design points
MOST_DESIGN_POINTS = 300  # beyond one for each row; each point slows every draw
SEEDS_PER_CROWD = 4  # one start in so many is also moved to the mean of the failures on its side
CROWD_STEPS = 4  # that mean settles in a few steps
CROWD_REACH = 1.5  # that mean may be safe, so its ray is followed so much farther
RAY_SECTIONS = 6  # a ray is cut into so many parts at once, to need few calls
RAY_PASSES = 4  # so many cuts find the boundary to a thousandth of the ray
SEARCH_BLOCK = 4000  # the most scenarios in one call, to save memory
# Shares of the way to the gradient that are tried: a full turn can overshoot.
TURNS = (1.0, 0.5, 0.2)
DESCENT_STEPS = 10  # few, as a design point need only be right to a fraction of a draw's spread
LEAST_DESCENT = 0.03  # for the same reason, a smaller gain ends the descent
ALIGNED = 0.999  # and so does this cosine between a point and its gradient
SCORE_STEP = 0.05  # a difference must span several cells of the table of quantiles
PLANE_MARGIN = 0.5  # draws around a design point also reach failures this far short of its plane
FARTHER = 4.0  # a point so much farther out than its row's nearest is a million times less likely

Excess = Callable[[Array], Array]
"""z (N, d) ↦ (N, m): positive or NaN where a row fails."""


class DesignPoints(NamedTuple):
    """Point k is `radius[k] * direction[k]`, and belongs to `row[k]`."""

    row: Indices
    direction: Array
    radius: Array

    def take(self, which: Mask | Indices) -> "DesignPoints":
        """Some of the points."""
        return DesignPoints(self.row[which], self.direction[which], self.radius[which])


def draw_scouts(size: int, index: float, rng: np.random.Generator) -> Array:
    """Points at which to look for failures whose reliability index is about `index`."""
    widths = np.linspace(1.0, index / SCOUT_DEPTH, SCOUTS)[:, None]
    axes = (index + AXIS_BEYOND) * np.r_[np.eye(size), -np.eye(size)]
    return np.r_[axes, widths * rng.standard_normal((SCOUTS, size))]


def find_design_points(excess: Excess, points: Array, values: Array) -> DesignPoints:
    """Those of every row that fails at one of the `points`, where `excess` has these `values`."""
    lengths = np.linalg.norm(points, axis=1)
    order = np.argsort(lengths, kind="stable")
    failed = ~(values[order] <= 0)
    unexplained = {row: order[failed[:, row]] for row in np.flatnonzero(failed.any(axis=0))}
    known = DesignPoints(np.zeros(0, dtype=np.intp), points[:0], lengths[:0])
    most = len(unexplained) + MOST_DESIGN_POINTS
    for turn, count in enumerate(SEEDS):
        if not unexplained or len(known.row) > most:
            break
        seeds = [_choose_seeds(int(row), points[hits], count) for row, hits in unexplained.items()]
        begun = _find_boundary(excess, _join(*seeds))
        begun = begun.take(np.isfinite(begun.radius))
        # A start is kept too: a row that jumps has no slope that leads to the right region.
        before, known = known, _drop_explained(_join(known, _descend(excess, begun), begun))
        for row, hits in list(unexplained.items()):
            own = known.take(known.row == row)
            unexplained[row] = hits[~_is_explained(points[hits], own)]
            fruitless = turn + 1 >= SURE_TURNS and len(own.row) <= (before.row == row).sum()
            if fruitless or not len(unexplained[row]):
                del unexplained[row]
    return known


def _join(*parts: DesignPoints) -> DesignPoints:
    return DesignPoints(*map(np.concatenate, zip(*parts, strict=True)))


def _normalise(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(min=1e-300)


def _is_explained(points: Array, known: DesignPoints) -> Mask:
    """Whether each point lies about beyond the tangent plane at some design point."""
    beyond = points @ known.direction.T >= known.radius - PLANE_MARGIN
    return np.asarray(beyond.any(axis=1))


def _choose_seeds(row: int, failures: Array, count: int) -> DesignPoints:
    """The nearest failures, some of the others, and the centres of the crowds around those.

    In many dimensions one failure is mostly noise, but the mean of its like points the way.
    """
    spaced = np.linspace(0, len(failures) - 1, count // 2).astype(np.intp)
    chosen = failures[np.union1d(np.arange(min(count - count // 2, len(failures))), spaced)]
    centres = chosen[::SEEDS_PER_CROWD]
    for _ in range(CROWD_STEPS):
        likeness = (_normalise(centres) @ failures.T).clip(min=0)
        centres = likeness @ failures / likeness.sum(axis=1, keepdims=True)
    seeds = np.r_[chosen, CROWD_REACH * centres]
    return DesignPoints(np.full(len(seeds), row), _normalise(seeds), np.linalg.norm(seeds, axis=1))


def _evaluate_row(
    excess: Excess, row: Indices, points: Callable[[slice], Array], each: int
) -> Array:
    """Row `row[k]` at the `each` points of k, (K, each). They are made and used in blocks."""
    step, parts = max(1, SEARCH_BLOCK // each), [np.zeros((0, each))]
    for start in range(0, len(row), step):
        block = slice(start, start + step)
        z = points(block)
        values = excess(z.reshape(-1, z.shape[-1]))
        parts.append(values[np.arange(len(values)), np.repeat(row[block], each)].reshape(-1, each))
    return np.concatenate(parts)


def _find_boundary(excess: Excess, rays: DesignPoints) -> DesignPoints:
    """The first failure along each ray within its radius, or an infinite radius if none is seen."""
    count = RAY_SECTIONS
    low, width, hit = np.zeros(len(rays.row)), rays.radius, np.zeros(len(rays.row), dtype=bool)
    for _ in range(RAY_PASSES):
        width = width / count
        radii = low[:, None] + width[:, None] * np.arange(1, count + 1)

        def along(block: slice, radii: Array = radii) -> Array:
            return radii[block, :, None] * rays.direction[block, None, :]

        failed = ~(_evaluate_row(excess, rays.row, along, count) <= 0)
        hit |= failed.any(axis=1)
        low = low + width * np.where(failed.any(axis=1), failed.argmax(axis=1), count - 1)
    return rays._replace(radius=np.where(hit, low + width, np.inf))


def _descend(excess: Excess, start: DesignPoints) -> DesignPoints:
    """Turn each point towards its row's gradient, for as long as that brings the boundary nearer.

    This is the iteration of Hasofer, Lind, Rackwitz and Fiessler, with a search along rays.
    """
    row, direction, radius = start.row, start.direction.copy(), start.radius.copy()
    moving, turns = np.arange(len(row)), np.array(TURNS)[:, None]
    for _ in range(DESCENT_STEPS):
        here = DesignPoints(row, direction, radius).take(moving)
        slope = _normalise(_gradients(excess, here))
        cosine = (slope * here.direction).sum(axis=1)
        turning = slope.any(axis=1) & (np.abs(cosine) < ALIGNED)
        moving, here, slope = moving[turning], here.take(turning), slope[turning]
        if not len(moving):
            break
        # The last ray ends on the tangent plane, so that it cannot step over a thin region.
        along = here.radius * cosine[turning]
        tried = _normalise(turns * slope[:, None] + (1 - turns) * here.direction[:, None])
        tried = np.concatenate([tried, (np.sign(along)[:, None] * slope)[:, None]], axis=1)
        lengths = np.c_[np.outer(here.radius, np.ones(len(turns))), np.abs(along)].ravel()
        rows = np.repeat(here.row, len(turns) + 1)
        rays = DesignPoints(rows, tried.reshape(len(rows), -1), lengths)
        reached = _find_boundary(excess, rays).radius.reshape(len(moving), -1)
        best = np.arange(len(moving)), reached.argmin(axis=1)
        gain = here.radius - reached[best]
        direction[moving[gain > 0]] = tried[best][gain > 0]
        radius[moving[gain > 0]] = reached[best][gain > 0]
        moving = moving[gain > LEAST_DESCENT]
    return DesignPoints(row, direction, radius)


def _gradients(excess: Excess, at: DesignPoints) -> Array:
    """By differences outwards, which stay among the failures; zero where a row is undefined."""
    z, size = at.radius[:, None] * at.direction, at.direction.shape[1]
    steps = np.where(z < 0, -SCORE_STEP, SCORE_STEP)

    def around(block: slice) -> Array:
        return z[block, None, :] + np.eye(size + 1, size) * steps[block, None, :]

    values = _evaluate_row(excess, at.row, around, size + 1)
    with np.errstate(all="ignore"):
        slopes = (values[:, :-1] - values[:, -1:]) / steps
        slopes = slopes / np.abs(slopes).max(axis=1, keepdims=True, initial=0.0)
    return np.where(np.isfinite(slopes).all(axis=1, keepdims=True), slopes, 0.0)


def _drop_explained(points: DesignPoints) -> DesignPoints:
    """For each row, nearest first, those that no nearer one explains or makes negligible."""
    kept: list[int] = []
    for row in np.unique(points.row):
        left = np.flatnonzero(points.row == row)
        left = left[np.argsort(points.radius[left], kind="stable")]
        left = left[points.radius[left] < points.radius[left[0]] + FARTHER]
        while len(left):
            kept.append(left[0])
            others = points.radius[left[1:], None] * points.direction[left[1:]]
            left = left[1:][~_is_explained(others, points.take(left[:1]))]
    return points.take(np.array(kept, dtype=np.intp))
