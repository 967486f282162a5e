"""How forecast errors reach the meters, found without a dense lines × buses matrix."""

import copy
from itertools import chain

import numpy as np

from .._types import Array, Indices, Mask, totals
from ..grid.grid import Grid
from ..grid.limits import Limits
from .model import ErrorModel

_SKETCH_PROBES = 64
"""Random directions from which each meter's spread is estimated."""
_SKETCH_SAFETY = 1.4
"""They underestimate a spread by more than this factor in 2 of 10,000 lines."""
_LEAST_RESERVE = 0.01
"""In spreads of Ω. Participation factors need a reserve interval of some width."""
_ONLY_TOTAL = 1e-5
"""A line whose residual is below this share of Ω's spread is a deterministic constraint."""
_RESIDUAL_ROOM = 5
"""Such a line keeps so many spreads of that residual clear."""

_BLOCK = 16  # errors whose flows are found together; more would leave the cache


class FlowMoments:
    """For each meter, the errors' term Φω split as  offset + slope·Ω + a residual.

    Ω is that of the meter's own area, and the residual is uncorrelated with it. Errors are load,
    so a meter reads  grid.idle + grid.readings(outputs) − Φω.
    """

    def __init__(self, grid: Grid, errors: ErrorModel) -> None:
        self.grid, self.errors = grid, errors
        self.mean, self.spread = np.array([(t.mean, t.spread) for t in errors.totals]).T
        """Those of each area's Ω."""
        self.scale = np.maximum(self.spread, 1e-5 * max(grid.scales[0], 1.0))
        """The spreads, kept above zero."""
        self.least_reserve = _LEAST_RESERVE * self.scale
        # An island without errors counts as area 0, which changes nothing: no unit there follows Ω.
        area = np.zeros(len(grid.island_load), dtype=np.intp)
        area[errors.areas] = np.arange(len(errors.areas))
        self.island_area, self.meter_area = area[grid.islands], area[grid.meter_island]
        self.unit_area = self.meter_area[grid.unit_meters]
        self.has_errors = np.isin(grid.islands, errors.areas)

        own_area = area[errors.island]
        together = ((errors.summing @ errors.factor)[own_area] * errors.factor).sum(axis=1)
        variance = self.spread[own_area] ** 2
        self._regression = (errors.own**2 + together) / np.where(variance > 0, variance, np.inf)
        rng = np.random.default_rng(0)
        columns = np.c_[errors.mean, self._regression, rng.standard_normal((len(variance), 3))]
        mean, self.slope, *probes = self.noise_readings(columns).T
        self.offset = mean - self.slope * self.mean[self.meter_area]
        outputs = rng.standard_normal((len(grid.units), 3))
        self._probes = np.transpose(probes) + grid.readings(outputs)
        self._exact = np.count_nonzero(errors.own) + errors.factor.shape[1] <= 2 * _SKETCH_PROBES
        self._sketch = self._residuals(self._directions(rng))
        self.meter_residual = np.sqrt(np.einsum("ij,ij->i", self._sketch, self._sketch))
        """An upper estimate of each meter's residual spread, for screening."""

    def on(self, grid: Grid) -> "FlowMoments":
        """The same moments, for the same grid with other outages."""
        other = copy.copy(self)
        other.grid = grid
        return other

    def centred(self, mean: Array) -> "FlowMoments":
        """The same moments about another mean of the errors."""
        other = copy.copy(self)
        other.mean = self.errors.summing @ mean
        readings = self.noise_readings(mean[:, None])[:, 0]
        other.offset = readings - self.slope * other.mean[self.meter_area]
        return other

    def without_errors(self) -> "FlowMoments":
        """The same grid and areas, with errors of zero."""
        still = copy.copy(self)
        for name in ("mean", "spread", "offset", "meter_residual"):
            setattr(still, name, np.zeros_like(getattr(self, name)))
        still._sketch = self._sketch[:, :0]
        return still

    def noise_readings(self, errors: Array) -> Array:
        """Φω for each column of errors: (meters, columns)."""
        injection = np.zeros((len(self.grid.load), errors.shape[1]))
        injection[self.errors.buses] = errors
        others = np.zeros((len(self.grid.idle) - self.grid.branches, errors.shape[1]))
        return np.vstack([self.grid.network.flows(injection), others])

    def _directions(self, rng: np.random.Generator) -> Array:
        """A root of the covariance: exact where the errors have few dimensions, else random."""
        own, factor = self.errors.own, self.errors.factor
        if self._exact:
            return np.hstack([np.diag(own)[:, own > 0], factor]) if own.any() else factor
        probes = own[:, None] * rng.standard_normal((len(own), _SKETCH_PROBES))
        probes += factor @ rng.standard_normal((factor.shape[1], _SKETCH_PROBES))
        return probes * (_SKETCH_SAFETY / np.sqrt(_SKETCH_PROBES))

    def _residuals(self, errors: Array) -> Array:
        summing, residuals = self.errors.summing, np.empty((len(self.slope), errors.shape[1]))
        errors = errors - self._regression[:, None] * (summing.T @ (summing @ errors))
        for start in range(0, errors.shape[1], _BLOCK):
            block = slice(start, start + _BLOCK)
            residuals[:, block] = self.noise_readings(errors[:, block])
        return residuals

    def sides(self, count: int, area: Indices) -> Array:
        """`Total.sides` of each of these areas: (3, count, len(area))."""
        return np.stack([total.sides(count) for total in self.errors.totals], axis=2)[..., area]

    def area(self, limits: Limits) -> Indices:
        """The area whose Ω moves each limit."""
        return self.meter_area[limits.element]

    def noise(self, limits: Limits) -> Array:
        """The matrix that maps ω to Φω on these limits."""
        return self.grid.shift_factors(limits, self.errors.buses)

    def residual(self, limits: Limits) -> Array:
        """The exact spread of these limits' residuals."""
        explained = limits.of(self.slope)[:, None] * self.errors.summing[self.area(limits)]
        return self.errors.spread(self.noise(limits) - explained)

    def residual_bound(self, limits: Limits) -> Array:
        """A quick upper estimate of it."""
        if limits.meters.shape[1] == 1:
            return self.meter_residual[limits.element]
        parts = (limits[start : start + 10_000] for start in range(0, len(limits) or 1, 10_000))
        return np.concatenate([np.linalg.norm(part.of(self._sketch), axis=1) for part in parts])

    def only_total(self, limits: Limits) -> Mask:
        """The limits that the errors reach only through Ω, but for a tiny residual."""
        return self.residual_bound(limits) <= _ONLY_TOTAL * self.scale[self.area(limits)]

    def clearance(self, limits: Limits) -> Array:
        """The MW that such limits keep clear for that residual; zero for the others."""
        return _RESIDUAL_ROOM * self.residual_bound(limits) * self.only_total(limits)

    def every_residual(self) -> Array:
        """The exact spread of the residual of each meter, if it is a branch that carries power."""
        if self._exact:
            return self.meter_residual
        own, factor = self.errors.own, self.errors.factor
        squares = self._independent_part() if own.any() else np.zeros(self.grid.branches)
        blocks = (factor[:, start : start + _BLOCK] for start in range(0, factor.shape[1], _BLOCK))
        starts = range(0, len(own) * (squares is None), _BLOCK)
        squares = np.zeros(self.grid.branches) if squares is None else squares
        for block in chain(blocks, (np.eye(len(own), _BLOCK, -s) * own[:, None] for s in starts)):
            residuals = self._residuals(block)[: len(squares)]
            squares += np.einsum("ij,ij->i", residuals, residuals)
        return np.pad(np.sqrt(squares), (0, len(self.slope) - len(squares)))

    def _independent_part(self) -> Array | None:
        """The variance that each bus's own error gives those residuals, if that is quick."""
        grid, errors, variances = self.grid, self.errors, self.errors.own**2
        quick = grid.network.flow_variances(totals(errors.buses, variances, len(grid.load)))
        if quick is None:
            return None
        slope, area = self.slope[: grid.branches], self.meter_area[: grid.branches]
        along = slope * self.noise_readings(variances[:, None])[: grid.branches, 0]
        explained = slope**2 * (errors.summing @ variances)[area]
        squares, rounding = quick[0] - 2 * along + explained, quick[1] + 1e-14 * explained
        squares[squares < rounding] = 0.0
        # The angles of a very short branch differ by little more than their rounding.
        doubtful = np.flatnonzero((rounding > 1e-4 * squares + 1e-8) & grid.network.carries)
        for lines in (
            doubtful[start : start + _BLOCK] for start in range(0, len(doubtful), _BLOCK)
        ):
            noise = grid.network.shift_factors(lines)[:, errors.buses]
            squares[lines] = (
                noise - slope[lines, None] * errors.summing[area[lines]]
            ) ** 2 @ variances
        return squares

    def distinct(self, limits: Limits) -> Limits:
        """These limits, less those that a parallel or series branch makes redundant."""
        if len(limits) < 2:
            return limits
        response = limits.of(self._probes)
        size = np.linalg.norm(response, axis=1)
        size[size < 1e-9] = 1.0
        order = np.argsort(self.grid.room(limits) / size, kind="stable")
        direction = np.round(response[order] / size[order, None], 9)
        alike = np.lexsort(direction.T)  # a stable sort, so the tightest of each group comes first
        first = np.append(True, np.diff(direction[alike], axis=0).any(axis=1))
        return limits[np.sort(order[alike[first]])]
