"""How forecast errors reach the flow limits, found without a dense lines × buses matrix."""

from dataclasses import dataclass

import numpy as np

from .._types import Array, Indices
from ..error_model import ErrorModel
from ..grid import Grid, both_ways

_PROBES = 64
_BLOCK = 16  # errors whose flows are found together; more would leave the cache
_SKETCH_SAFETY = 1.4  # 64 probes underestimate a spread by more than this in 2 of 10,000 lines


@dataclass(frozen=True, eq=False)
class Policy:
    """Flexible unit i produces output[i] + share[i]·Ω."""

    output: Array
    share: Array


class Exposure:
    """For each limit, the errors' term Φω split as  offset + slope·Ω + a rest uncorrelated with Ω.

    Errors are load, so under a policy limit k reads
    sensitivity[k] @ (output + share·Ω) − (Φω)[k] ≤ room[k].
    """

    def __init__(self, grid: Grid, errors: ErrorModel) -> None:
        self.grid, self.errors = grid, errors
        self.distinct = grid.distinct_limits(errors.buses)
        self.scale = max(errors.total_spread, 1e-5 * float(np.abs(grid.load).sum()), 1e-5)
        """The standard deviation of Ω, kept above zero."""
        self.least_reserve = 0.01 * self.scale
        """Participation factors need a reserve interval of some width."""
        variance = errors.total_spread**2
        self._regression = errors.with_total / variance if variance else np.zeros(len(errors.mean))
        columns = np.column_stack([errors.mean, self._regression])
        mean, self.slope = both_ways(self.error_flows(columns)).T
        self.offset = mean - self.slope * errors.total_mean
        self._exact = np.count_nonzero(errors.own) + errors.factor.shape[1] <= 2 * _PROBES
        self.rest_bound = np.repeat(self._sketch(), 2)
        """An upper estimate of each rest's standard deviation, for screening."""

    def error_flows(self, errors: Array) -> Array:
        """Φω for each column of errors: (branches, columns)."""
        injection = np.zeros((len(self.grid.load), errors.shape[1]))
        injection[self.errors.buses] = errors
        return self.grid.network.flows(injection)

    def _sketch(self) -> Array:
        """Exact where the errors have few dimensions, else from random directions."""
        own, factor = self.errors.own, self.errors.factor
        if self._exact:
            probes = np.hstack([np.diag(own)[:, own > 0], factor]) if own.any() else factor
        else:
            rng = np.random.default_rng(0)
            probes = own[:, None] * rng.standard_normal((len(own), _PROBES))
            probes += factor @ rng.standard_normal((factor.shape[1], _PROBES))
            probes *= _SKETCH_SAFETY / np.sqrt(_PROBES)
        return np.sqrt(self._rest_squares(probes))

    def noise(self, limits: Indices) -> Array:
        """The matrix that maps ω to (Φω) on these limits."""
        return self.grid.shift_factors(limits)[:, self.errors.buses]

    def rest(self, limits: Indices) -> Array:
        """The exact standard deviation of these limits' rests."""
        matrix = self.noise(limits) - self.slope[limits, None]
        apart, together = matrix * self.errors.own, matrix @ self.errors.factor
        return np.hypot(np.linalg.norm(apart, axis=1), np.linalg.norm(together, axis=1))

    def every_rest(self) -> Array:
        """The exact standard deviation of each branch's rest, a block of errors at a time."""
        if self._exact:
            return self.rest_bound[::2]
        own, factor = self.errors.own, self.errors.factor
        squares = self._rest_squares(factor)
        for start in range(0, len(own) * own.any(), _BLOCK):
            block = np.eye(len(own), min(_BLOCK, len(own) - start), -start)
            squares += self._rest_squares(block * own[:, None])
        return np.sqrt(squares)

    def _rest_squares(self, probes: Array) -> Array:
        squares = np.zeros(len(self.slope) // 2)
        for start in range(0, probes.shape[1], _BLOCK):
            block = probes[:, start : start + _BLOCK]
            flows = self.error_flows(block - np.outer(self._regression, block.sum(axis=0)))
            squares += np.einsum("ij,ij->i", flows, flows)
        return squares

    def loading(self, policy: Policy) -> tuple[Array, Array]:
        """Each limit's mean slack, and the signed standard deviation that Ω gives its flow."""
        grid, errors = self.grid, self.errors
        tilt = both_ways(grid.unit_flows(policy.share)) - self.slope
        level = both_ways(grid.unit_flows(policy.output)) - self.offset
        return grid.room - level - tilt * errors.total_mean, tilt * errors.total_spread

    def near(
        self, policy: Policy, deviations: float, fraction: float = 0.0, among: Indices | None = None
    ) -> Indices:
        """The limits within some standard deviations, plus a fraction of their size, of failing."""
        limits = self.distinct if among is None else among
        slack, swing = (part[limits] for part in self.loading(policy))
        reach = deviations * np.hypot(swing, self.rest_bound[limits])
        return limits[slack < reach + fraction * np.abs(self.grid.limit[limits]) + 1e-7]
