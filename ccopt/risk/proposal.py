"""Chooses the distribution from which a rare failure's scenarios are drawn.

It has a Gaussian at each design point, adapted to trial draws by the cross-entropy method. A fifth
of the draws ignore the design points, so a failure that the search missed can still be drawn.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from .._types import Array, Mask
from ..model.adapter import AdaptedRows
from ..model.normal import NormalMap, normal_map
from ..model.problem import ChanceConstraint
from .affine import affine_form
from .design import FARTHER, SCOUT_DEPTH, DesignPoints, Excess, draw_scouts, find_design_points
from .importance import IMPORTANCE_BLOCK, standardise
from .mixture import LEAST_PART, Mixture
from .subset import CHAINS, Witnesses, find_witnesses

RARE = 0.0025  # below this α, plain draws no longer validate to ±α/100
RAREST = 1e-12  # below this α, a probability near one has too few digits to tell the risk
UNSEEN_RISK = 1e-3  # of α; the risk of a region that the scouts may miss
WITNESS_WORTH = 0.05  # the independent draws that one state of a Markov chain is worth
DEFENSIVE_SHARE = 0.2  # of the draws ignore the design points, in case the search missed one
TRIAL_DRAWS = 5000  # enough for a trial to measure each part's share of the risk
TRIALS_PER_PART = 50  # further draws for each part of the mixture
ADAPTATIONS = 5  # the most trials; later ones gain little
EFFICIENT = 3.0  # draws per failure and unit of the index that end the trials: twice a plane's
NARROWEST_BLOCK = 16  # blocks are sized as for at least so many columns, so drawing can end early


def rare_map(chance: ChanceConstraint) -> NormalMap | None:
    """The scenarios' map from normal space, if failures are rare and can be drawn on purpose."""
    return normal_map(chance.scenarios) if RAREST <= chance.alpha < RARE else None


class Proposer:
    """Proposals for one chance constraint, at any x. `rng` serves all its draws."""

    def __init__(self, chance: ChanceConstraint, to: NormalMap, rng: np.random.Generator) -> None:
        self.chance, self._map, self._rng = chance, to, rng
        self._rows, self._index = AdaptedRows(chance.rows), float(-ndtri(chance.alpha))
        self._scouts = draw_scouts(to.size, self._index, rng)
        self.scouted = to(self._scouts, exact=False)
        # The second width is the best for a failure whose direction is unknown.
        widths = 1.0, math.sqrt(1 + self._index**2 / to.size), self._index / 2
        self._defensive = Mixture.centred(to.size, widths)
        self._all_round = Mixture.centred(to.size, widths[1:2])

    def failing_scouts(self, x: Array, tolerance: Array) -> Mask:
        """Which rows fail at which scouts: the pattern of the ways to fail at x."""
        return ~(self._rows.values(x, self.scouted) <= tolerance)

    def add_defensive_draws(self, aimed: Mixture) -> Mixture:
        """A proposal, with the draws that ignore it."""
        share = DEFENSIVE_SHARE
        return Mixture.blend((1 - share, aimed), (share, self._defensive))

    def draw_blocks(self, aimed: Mixture, count: int) -> Iterator[tuple[Array, Array]]:
        """So many scenarios with their weights, in blocks that stay in cache."""
        step = max(256, IMPORTANCE_BLOCK // max(self._map.size, NARROWEST_BLOCK))
        for start in range(0, count, step):
            z, weights = self.add_defensive_draws(aimed).draw(self._rng, min(step, count - start))
            yield self._map(z), weights

    def aim_at_failures(self, x: Array, tolerance: Array) -> tuple[Mixture, Witnesses]:
        """A proposal that resembles the scenarios which fail at x, and some of those."""
        excess, least = self._excess(x, tolerance), UNSEEN_RISK * self.chance.alpha
        witnesses = find_witnesses(excess, self._map.size, least, self._rng)
        design = self._design_points(x, tolerance, witnesses.points[-CHAINS:])
        aimed = self._all_round
        if len(witnesses.points):
            like = aimed.fit_to(witnesses.points, np.ones(len(witnesses.points)), WITNESS_WORTH)
            aimed = Mixture.blend((1, like), (1, aimed))
        if len(design.row):
            logs, points = log_ndtr(-design.radius), design.radius[:, None] * design.direction
            likely = Mixture.at(points, np.exp((logs - logs.max()).clip(min=-200)))
            aimed = Mixture.blend((1, likely), (1, _share_by_row(design)), (1, aimed))
        count = TRIAL_DRAWS + TRIALS_PER_PART * len(aimed.shares)
        for _ in range(ADAPTATIONS):
            z, weights = self.add_defensive_draws(aimed).draw(self._rng, count)
            failed = ~(excess(z) <= 0).all(axis=1)
            if not weights[failed].sum() > 1e-200:
                break
            aimed = aimed.fit_to(z[failed], weights[failed])
            if effective_size(weights[failed]) * EFFICIENT * self._index > count:
                break
        return aimed, witnesses

    def aim_at_planes(self, directions: Array, thresholds: Array) -> Mixture | None:
        """The same for rows that fail where directions @ z > thresholds."""
        risks = ndtr(-thresholds) * directions.any(axis=1)
        kept = risks > LEAST_PART * risks.mean()
        points = thresholds[kept, None].clip(min=0) * directions[kept]
        return Mixture.at(points, risks[kept]) if kept.any() else None

    def aim_at_tails(self, x: Array) -> Mixture:
        """A proposal for each row's own upper tail, however far from failing the row is at x."""
        if (form := affine_form(self.chance, x)) is not None:
            directions = standardise(*form)[0]
            rows = np.flatnonzero(directions.any(axis=1))
            design = DesignPoints(rows, directions[rows], np.ones(len(rows)))
        else:
            # Were a row linear, this share of the scouts would lie beyond its 1 − α quantile.
            widths = np.linspace(1.0, self._index / SCOUT_DEPTH, 100)
            values = np.nan_to_num(self._rows.values(x, self.scouted), nan=np.inf, posinf=np.inf)
            level = 1 - ndtr(-self._index / widths).mean()
            levels = np.quantile(values, level, axis=0, method="lower")
            design = self._design_points(x, np.nan_to_num(levels, posinf=0.0), self._scouts[:0])
        if not len(design.row):
            return self._all_round
        nearest = np.full(design.row.max() + 1, np.inf)
        np.minimum.at(nearest, design.row, design.radius)
        # A row that binds has between all of α and an equal part of it.
        index = -ndtri(self.chance.alpha / math.sqrt(len(np.unique(design.row))))
        return _share_by_row(design._replace(radius=design.radius * index / nearest[design.row]))

    def _excess(self, x: Array, levels: Array) -> Excess:
        def excess(z: Array) -> Array:
            with np.errstate(all="ignore"):
                return self._rows.values(x, self._map(z, exact=False)) - levels

        return excess

    def _design_points(self, x: Array, levels: Array, failures: Array) -> DesignPoints:
        excess, points = self._excess(x, levels), np.r_[self._scouts, failures]
        return find_design_points(excess, points, excess(points))


def effective_size(weights: Array) -> float:
    """The number of equally weighted draws whose sum would be as precise as that of these."""
    scaled = weights / max(weights.max(initial=0.0), 1e-300)
    return float(scaled.sum() ** 2 / max(scaled @ scaled, 1e-300))


def _share_by_row(design: DesignPoints) -> Mixture:
    """An equal share for each row: half at its design points, and half spread over all of them.

    The second half suits a row that fails all around, such as a sum of squares.
    """
    parts = []
    for row in np.unique(design.row):
        own = design.take(design.row == row)
        points = own.radius[:, None] * own.direction
        part = Mixture.at(points, np.ones(len(points)))
        if len(near := points[own.radius < own.radius.min() + FARTHER / 2]) > 2:
            deviations = np.sqrt(1 + near.var(axis=0, keepdims=True))
            spread = Mixture(np.ones(1), near.mean(axis=0, keepdims=True), deviations)
            part = Mixture.blend((1, part), (1, spread))
        parts.append((1.0, part))
    return Mixture.blend(*parts)
