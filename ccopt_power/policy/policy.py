"""A dispatch as a function of the errors, and how it then loads the limits."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from .._types import Array, Mask
from ..errors.flow_moments import FlowMoments
from ..grid.grid import Grid
from ..grid.limits import LimitKind, Limits, Listed
from .bends import Bends, Slices

_ROUNDING = 1e-3  # MW


@dataclass(frozen=True, eq=False)
class Rule:
    """A balancing rule. A unit has one factor for each *side*: all of Ω, or each sign of it.

    The reserve-interval formulation states a policy by its outputs at the rule's *nodes*, which
    are values of Ω in proportion to the reserves R↑ and R↓. Side s lies between nodes s and s + 1.
    """

    columns: tuple[str, ...]
    """The generator table's column for each side."""
    nodes: Array
    """Ω at each node, as weights on R↑ and R↓: (sides + 1, 2)."""
    quadrature: Array
    """The values of Ω between which piecewise-linear costs are interpolated, as weights on the
    nodes. The outer two carry the tails."""

    def side(self, total: Array) -> np.ndarray:
        """The side that each value of Ω is on."""
        return (total > 0) * (len(self.columns) - 1)


_THETA = np.array([-1.0, 0.0, 0.2, 0.35, 0.5, 0.65, 0.8, 1.0, 2.0])
ONE_FACTOR = Rule(("participation",), np.array([[0.0, -1], [1, 0]]), np.c_[1 - _THETA, _THETA])
_PARTS = np.array([-3, -1, -0.6, -0.3, 0, 0.3, 0.6, 1, 3])  # of R↓, then of R↑
UP_DOWN = Rule(
    ("participation_down", "participation_up"),
    np.array([[0.0, -1], [0, 0], [1, 0]]),
    np.c_[-_PARTS.clip(max=0), 1 - np.abs(_PARTS), _PARTS.clip(min=0)],
)
RULES = (UP_DOWN, ONE_FACTOR)
"""A stored result follows the first of these whose columns it has."""


@dataclass(frozen=True, eq=False)
class Policy:
    """Flexible unit i produces output[i] + share[s, i]·Ω, when its area's Ω is on side s."""

    output: Array
    share: Array
    rule: Rule = ONE_FACTOR
    caps: Array | None = None
    """The uncertain plants' caps, if the method chose them."""
    bought: Array | None = None
    """With offers or ramps, the MW set aside upward and downward in each island: (islands, 2)."""
    reserve_cost: float | None = None
    """What that costs per hour, if there are offers."""
    optimism: float | None = None
    """If it was fitted to a whole record, as in `ccopt.ChanceResult`."""

    def band(self, grid: Grid) -> Array:
        """The least and the most that each unit may give: its limits, or the reserve it sold."""
        if self.bought is None:
            return np.array([grid.least, grid.most])
        up, down = self.share[[-1, 0]] * self.bought[grid.unit_island].T
        moves = np.array([-down, 0 * up, up])  # a negative factor moves a unit the other way
        return np.clip(self.output + np.sort(moves, axis=0)[[0, -1]], grid.least, grid.most)

    def beyond_limits(self, grid: Grid) -> Mask:
        """The units whose set point, the output at zero error, is outside their limits."""
        return np.maximum(self.output - grid.most, grid.least - self.output) > _ROUNDING

    def on(self, source: Grid, target: Grid) -> "Policy":
        """This policy of the `source`, on the same grid with other units fixed."""
        output = (source.fixed_output + source.by_row(self.output))[target.units]
        return replace(self, output=output, share=source.by_row(self.share)[:, target.units])

    def at(self, total: Array) -> Array:
        """The outputs, given the Ω of each unit's area."""
        return self.output + total * self.share[self.rule.side(total), np.arange(len(total))]


class Loading:
    """Under a policy each meter reads  level + tilt[side]·Ω − its residual."""

    def __init__(self, moments: FlowMoments, policy: Policy) -> None:
        self.moments, grid = moments, moments.grid
        readings = grid.readings(np.c_[policy.output, policy.share.T])
        self.at_zero = grid.idle + readings[:, 0]
        """The readings without errors."""
        self.response = readings[:, 1:]
        """What the units add to each reading for one MW of Ω: (meters, sides)."""
        self.level = self.at_zero - moments.offset
        self.tilt = self.response - moments.slope[:, None]
        self._mean = self.level[:, None] + self.tilt * moments.mean[moments.meter_area, None]
        self.swing = self.tilt * moments.spread[moments.meter_area, None]

    def of(self, limits: Limits) -> tuple[Array, Array]:
        """Each limit's mean slack, and the signed spread that Ω gives it: (limits, sides).

        Each side's factors are taken to hold for all Ω, which can only overstate the risk.
        """
        return limits.bound[:, None] - limits.of(self._mean), limits.of(self.swing)

    def readings(self, errors: Array) -> Array:
        """Every meter, for each column of errors: (meters, columns)."""
        moments = self.moments
        total = (moments.errors.summing @ errors)[moments.meter_area]
        readings = np.where(total > 0, self.response[:, -1:], self.response[:, :1]) * total
        readings += self.at_zero[:, None]
        readings -= moments.noise_readings(errors)
        return readings

    @cached_property
    def bends(self) -> Bends:
        """What linear rows miss of the limits that bend."""
        return Bends(self.moments, self.at_zero, self.response)

    def slices(self, factor: float) -> Slices:
        """The meters within so many spreads of Ω."""
        return Slices(self.moments, self.level, self.tilt, factor)

    def pieces(self, limits: Limits, factor: float, leeway: Array | float = np.inf) -> Limits:
        """These plain limits, with each that bends as the piece on which it is likeliest to fail.

        Those may be left out that are further off than a safety factor and some MW of `leeway`.
        """
        if not (bends := self.moments.grid.bending(limits)).any():
            return limits
        leeway = np.broadcast_to(leeway, len(limits))[bends]
        pieces = self.slices(factor).likeliest_pieces(limits[bends], factor, leeway)
        return limits[~bends].stacked(pieces)

    def exact_moments(self) -> Array:
        """Each meter's mean, and the spread that Ω gives it: (2, meters)."""
        mass, mean, spread = self.moments.sides(self.tilt.shape[1], self.moments.meter_area)
        shift = (mass * mean * self.tilt.T).sum(axis=0)
        squares = (mean * self.tilt.T - shift) ** 2 + (spread * self.tilt.T) ** 2
        return np.array([self.level + shift, np.sqrt((mass * squares).sum(axis=0))])

    def excess(self, limits: Limits, factor: float, residual: Array | None = None) -> Array:
        """The MW by which each limit falls short of this safety factor."""
        slack, swing = self.of(limits)
        residual = self.moments.residual_bound(limits) if residual is None else residual
        return (factor * np.hypot(swing, residual[:, None]) - slack).max(axis=1)

    def ranges(self, factor: float) -> tuple[Array, Array]:
        """Each meter's mean, and how far from it this safety factor reaches at most."""
        spread = np.hypot(np.abs(self.swing).max(axis=1), self.moments.meter_residual)
        return self._mean.mean(axis=1), factor * spread + np.ptp(self._mean, axis=1) / 2

    def near(
        self, factor: float, fraction: float = 0.0, mw: float = 1e-7, *, units: bool = False
    ) -> Limits:
        """The limits within a safety factor, plus a fraction of their bound and some MW.

        They are the network's, and with `units` also the generators' own.
        """
        grid, (mean, reach) = self.moments.grid, self.ranges(factor)
        reach += max(mw, 0.0)
        kinds: list[LimitKind] = [Listed(grid.unit_limits)] * units
        near = reduce(Limits.stacked, (k.near(mean, reach, fraction) for k in kinds + grid.kinds))
        near = self.pieces(near, factor, fraction * np.abs(near.bound) + mw)
        return near[self.excess(near, factor) + fraction * np.abs(near.bound) + mw > 0]
