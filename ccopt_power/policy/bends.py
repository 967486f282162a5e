"""Limits that bend, under a policy. The outputs then depend on Ω alone, and so does each bend."""

from collections.abc import Iterator

import numpy as np
from scipy.special import log_ndtr, ndtr

from .._types import Array, Indices
from ..errors.flow_moments import FlowMoments
from ..errors.model import OUT_OF_REACH
from ..errors.totals import both_below
from ..grid.limits import NO_LIMITS, Limits
from ..grid.pickup import Loss
from ..tolerances import TOLERANCE

_STEP = 0.25  # spreads of Ω between slices; a piece that is in force for less adds next to no risk
_BLOCK_ENTRIES = 1_000_000
_FAR = 1e3  # spreads of Ω within which bends are found
_SPLITS = 16  # parts into which each round divides the place of a bend
_ROUNDS = 9  # which leaves 3e-8 spreads


class Slices:
    """The meters at evenly spaced values of Ω, up to `factor` spreads from its mean.

    They read  level + tilt[side]·Ω, less a residual. Risks are those of Gaussian errors.
    """

    def __init__(self, moments: FlowMoments, level: Array, tilt: Array, factor: float) -> None:
        assert moments.grid.security is not None
        self._moments, self._security = moments, moments.grid.security
        reach = min(factor, OUT_OF_REACH) * moments.spread.any()
        places = np.linspace(-reach, reach, 2 * int(np.ceil(reach / _STEP)) + 1)
        totals = (moments.mean[:, None] + np.outer(moments.spread, places))[moments.meter_area]
        self._readings = level[:, None] + np.where(totals > 0, tilt[:, -1:], tilt[:, :1]) * totals
        self._mass = np.diff(ndtr(np.r_[-np.inf, (places[1:] + places[:-1]) / 2, np.inf]))

    def excess(self, limits: Limits) -> Array:
        """The MW by which each limit is exceeded under the rule: (limits, slices)."""
        return self._security.excess(limits, self._readings)

    def stated_excess(self, pieces: Limits) -> Array:
        """The same as these linear pieces have it."""
        return pieces.of(self._readings) - pieces.bound[:, None]

    def risks(self, excess: Array, residual: Array) -> Array:
        """The probability of being in each slice and exceeding the limit."""
        return self._mass * ndtr(self._scores(excess, residual))

    def _scores(self, excess: Array, residual: Array) -> Array:
        """The excess in spreads of the residual, and of the change across a slice."""
        across = np.gradient(excess, axis=1) if excess.shape[1] > 1 else 0 * excess
        spread = np.hypot(residual[:, None], across / np.sqrt(12))
        return (excess - TOLERANCE) / spread.clip(min=1e-9)

    def likeliest_pieces(self, limits: Limits, factor: float, leeway: Array) -> Limits:
        """For each plain limit, the piece on which it is likeliest to be exceeded.

        One is left out if it is further off than this safety factor and its `leeway` in MW.
        """
        pieces, step = NO_LIMITS, 1 + _BLOCK_ENTRIES // len(self._mass)
        for rows in (slice(start, start + step) for start in range(0, len(limits), step)):
            excess = self.excess(limits[rows])
            residual = self._moments.residual_bound(limits[rows])
            near = excess.max(axis=1) + factor * residual + leeway[rows] > 0
            density = np.log(self._mass) + log_ndtr(self._scores(excess[near], residual[near]))
            pieces = pieces.stacked(self._pieces(limits[rows][near], density.argmax(axis=1)))
        return pieces

    def missing_pieces(self, known: Limits, risk: float) -> Limits:
        """A further piece of each limit whose `known` pieces overlook more than this risk."""
        known = known[self._security.pickup.bends(known)]
        _, first, owner = np.unique(known.plain_keys, return_index=True, return_inverse=True)
        limits = self._security.plain(known[first])
        stated = np.full((len(limits), len(self._mass)), -np.inf)
        np.maximum.at(stated, owner, self.stated_excess(known))
        excess, residual = self.excess(limits), self._moments.residual_bound(limits)
        missed = self.risks(excess, residual) - self.risks(stated, residual)
        missed = missed.clip(min=0) * (excess > stated + TOLERANCE / 10)
        lacking = missed.sum(axis=1) > risk
        return self._pieces(limits[lacking], missed[lacking].argmax(axis=1)).without(known)

    def overstated_risk(self, pieces: Limits) -> float:
        """The risk that these limits have only as pieces that are not in force."""
        pieces = pieces[self._security.pickup.bends(pieces)]
        residual = self._moments.residual_bound(pieces)
        stated = self.risks(self.stated_excess(pieces), residual)
        return float((stated - self.risks(self.excess(pieces), residual)).clip(min=0).sum())

    def _pieces(self, limits: Limits, slices: Indices) -> Limits:
        return self._security.pieces(limits, self._readings, slices)


class Bends:
    """What the rule adds to linear limits at any Ω, when the meters read  at_zero + response·Ω.

    That is linear between the values of Ω at which some unit begins or ceases to stop.
    """

    def __init__(self, moments: FlowMoments, at_zero: Array, response: Array) -> None:
        self._moments, self._at_zero, self._response = moments, at_zero, response
        self._knots: dict[Loss, Array] = {}
        self._added: dict[int, tuple[int, Array, Array] | None] = {}
        """For each row seen so far: its area, knots, and what is added there; None for nothing."""

    def beyond(self, limits: Limits, totals: Array) -> Array:
        """The MW by which the rule's excess is above that of these rows, given each area's Ω in
        some scenarios: (limits, scenarios)."""
        added, keys = np.zeros((len(limits), totals.shape[1])), limits.keys.tolist()
        if new := [row for row, key in enumerate(keys) if key not in self._added]:
            self._tabulate(limits[np.array(new)])
        for row, key in enumerate(keys):
            if (table := self._added[key]) is not None:
                added[row] = np.interp(totals[table[0]], table[1], table[2])
        return added

    def _tabulate(self, limits: Limits) -> None:
        keys = limits.keys
        self._added |= dict.fromkeys(keys.tolist())
        for rows, area, knots, excess in self._tables(limits):
            stated = limits[rows].of(self._readings(knots)) - limits.bound[rows, None]
            for key, values in zip(keys[rows].tolist(), excess - stated, strict=True):
                self._added[key] = area, knots, values

    def probabilities(self, limits: Limits, residual: Array) -> Array:
        """That each limit that bends is exceeded under Gaussian errors; zero for the others."""
        moments, chances = self._moments, np.zeros(len(limits))
        for rows, area, knots, excess in self._tables(limits):
            own = limits[rows]
            excess -= own.of(moments.offset)[:, None] + np.outer(own.of(moments.slope), knots)
            # Between two knots the excess is linear in Ω, which is here in spreads from its mean.
            ends = (knots - moments.mean[area]) / max(moments.spread[area], 1e-12)
            swing = np.diff(excess, axis=1) / np.diff(ends)
            spread = np.hypot(swing, apart := residual[rows, None].clip(min=1e-12))
            level = (excess[:, :-1] - swing * ends[:-1] - TOLERANCE) / spread
            upper, lower = (
                both_below(end + 0 * level, level, -swing / spread, apart / spread)
                for end in (ends[1:], ends[:-1])
            )
            chances[rows] = (upper - lower).sum(axis=1)
        return chances.clip(0, 1)

    def _tables(self, limits: Limits) -> Iterator[tuple[Indices, int, Array, Array]]:
        """For each loss: the positions of its limits, its area, its knots, and the limits' excess
        at those, without the flows of the errors themselves."""
        if (security := self._moments.grid.security) is None:
            return
        for loss, rows in security.pickup.by_loss(limits):
            area = int(self._moments.meter_area[limits.element[rows[0]]])
            if loss not in self._knots:
                self._knots[loss] = self._find_knots(loss, area, security.pickup.meters)
            knots = self._knots[loss]
            yield rows, area, knots, security.excess(limits[rows], self._readings(knots))

    def _readings(self, totals: Array, meters: slice = slice(None)) -> Array:
        response = self._response[meters]
        slopes = np.where(totals > 0, response[:, -1:], response[:, :1])
        return self._at_zero[meters, None] + slopes * totals

    def _find_knots(self, loss: Loss, area: int, generators: slice) -> Array:
        """By bisection: where the same units stop at two values of Ω, they do in between too."""
        far = abs(self._moments.mean[area]) + _FAR * self._moments.scale[area]
        knots, changes = np.array([-far, 0.0, far]), np.ones(2, dtype=bool)
        for _ in range(_ROUNDS):
            finer = np.linspace(knots[:-1][changes], knots[1:][changes], _SPLITS + 1)
            knots = np.union1d(knots, finer)
            outputs = self._readings(knots, generators)
            _, stopped, falling = loss.response(outputs)
            # A unit that is past a limit already picks up nothing, which is a bend too.
            own, least, most = outputs[loss.units], loss.least[:, None], loss.most[:, None]
            state = np.vstack([stopped, falling, own > most + TOLERANCE, own < least - TOLERANCE])
            changes = (state[:, 1:] != state[:, :-1]).any(axis=0)
            kept = np.r_[True, changes[:-1] | changes[1:], True] | (knots == 0)
            knots, changes = knots[kept], changes[kept[:-1]]
        return knots
