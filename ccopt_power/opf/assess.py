"""Judges any policy, whichever method made it, against every limit of the grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import ccopt

from .._types import Array, Indices, Matrix
from ..error_model import EmpiricalModel
from ..grid import both_ways
from .exposure import Exposure, Policy
from .linear_rows import LinearPolicyRows

TOLERANCE = 1e-4  # MW by which a limit may be passed and still count as held
_OUT_OF_REACH = 7.5  # standard deviations: a Gaussian goes further with probability 3e-14
_DENSE_ENTRIES = 20_000_000


@dataclass(frozen=True, eq=False)
class Assessment:
    """A validation, with its rows sorted into units and flow limits."""

    validation: ccopt.Validation
    unit_limits: Indices
    """The first rows: positions among the units' maxima, then minima."""
    limits: Indices
    """The flow limits of the rows after them."""


def _constraint_at(
    exposure: Exposure, policy: Policy, alpha: float, record: ccopt.Recorded | None = None
) -> tuple[ccopt.ChanceConstraint, LinearPolicyRows]:
    """The joint constraint as it stands for one policy, to be evaluated at `_as_point(policy)`.

    `record` replaces the errors' own recorded rows.
    """
    finite = np.flatnonzero(np.isfinite(exposure.grid.limit))
    limits = exposure.near(policy, _OUT_OF_REACH, among=finite)
    rows = LinearPolicyRows(exposure, limits, 1.0)
    errors = exposure.errors
    if not isinstance(errors, EmpiricalModel):
        return ccopt.ChanceConstraint(rows, rows.scenarios(), alpha), rows
    everything = _EveryLimit(exposure, policy, rows, np.setdiff1d(finite, limits))
    return ccopt.ChanceConstraint(everything, record or errors.source, alpha), rows


def _as_point(policy: Policy) -> Array:
    """The policy as the x of `_constraint_at`."""
    return np.r_[policy.output, policy.share]


def assess(
    exposure: Exposure, policy: Policy, alpha: float, seed: int, *, held_out: bool
) -> Assessment:
    """Validate a policy. With `held_out`, recorded errors give only their validation rows."""
    source = getattr(exposure.errors, "source", None)
    record = (
        source.split(seed).validation if held_out and isinstance(source, ccopt.Recorded) else None
    )
    chance, rows = _constraint_at(exposure, policy, alpha, record)
    found = ccopt.validate(chance, _as_point(policy), seed=seed, tolerance=TOLERANCE)
    return Assessment(found, rows.unit_limits, rows.limits)


def judge(exposure: Exposure, policy: Policy, alpha: float, seed: int) -> ccopt.tuning.Estimate:
    """A policy's risk during a search, on scenarios that `assess` never sees."""
    chance, _ = _constraint_at(exposure, policy, alpha)
    return ccopt.tuning.Judge(chance, seed=seed)(_as_point(policy), TOLERANCE)


def expected_cost(exposure: Exposure, policy: Policy) -> float:
    """E[cost(output + share·Ω)]. A knee's part is an integral over Ω, in closed form."""
    grid, errors = exposure.grid, exposure.errors
    costs, mean = grid.costs, policy.output + policy.share * errors.total_mean
    share, beyond = policy.share[costs.owner], costs.beyond(policy.output)
    moving = np.abs(share) > 1e-12
    level = -beyond / np.where(moving, share, 1.0)
    # For a negative share, (level − Ω)⁺ = (Ω − level)⁺ + level − Ω.
    tail = errors.total_excess(level) + (share < 0) * (level - errors.total_mean)
    knees = costs.jump @ np.where(moving, np.abs(share) * tail, beyond.clip(min=0))
    variance = (policy.share * errors.total_spread) ** 2
    return costs.smooth(mean, variance) + float(knees) + grid.fixed_cost


def reserve_interval(exposure: Exposure, policy: Policy, alpha: float) -> tuple[float, float]:
    """How far Ω may rise and fall before a unit meets a limit.

    Room beyond the values that Ω passes with probability α/500 is not counted as reserve.
    """
    grid, share = exposure.grid, policy.share
    moving = np.abs(share) > 1e-7
    rooms = np.array([grid.most - policy.output, policy.output - grid.least])
    rooms = (np.where(share > 0, rooms, rooms[::-1])[:, moving] + TOLERANCE) / np.abs(share[moving])
    needed = exposure.errors.total_quantile(np.array([1 - alpha / 500, alpha / 500])) * [1, -1]
    up, down = np.minimum(rooms.min(axis=1, initial=np.inf), needed).clip(min=0)
    return float(up), float(down)


class _EveryLimit:
    """Rows over raw errors of any distribution: the near limits, then the worst of the others."""

    def __init__(
        self, exposure: Exposure, policy: Policy, near: LinearPolicyRows, others: Indices
    ) -> None:
        self._exposure, self._near, self._others = exposure, near, others
        grid = exposure.grid
        self._mapping = near.mapping()
        self._level = (both_ways(grid.unit_flows(policy.output)) - grid.room)[others]
        self._slope = both_ways(grid.unit_flows(policy.share))[others]

    @cached_property
    def _response(self) -> Array | None:
        """How each error moves each of the other limits, when that matrix is small enough."""
        size = len(self._exposure.errors.buses)
        if size * len(self._exposure.slope) > _DENSE_ENTRIES:
            return None
        flows = both_ways(self._exposure.error_flows(np.eye(size)))
        return self._slope[:, None] - flows[self._others]

    def values(self, x: Array, xi: Array) -> Array:
        near = self._near.values(x, (self._mapping @ xi.T).T)
        parts = np.array_split(xi, 1 + len(xi) * len(self._others) // 4_000_000)
        return np.column_stack([near, np.concatenate([self._worst_other(p) for p in parts])])

    def _worst_other(self, xi: Array) -> Array:
        if self._response is None:
            noise = both_ways(self._exposure.error_flows(xi.T))[self._others]
            values = self._level[:, None] + np.outer(self._slope, xi.sum(axis=1)) - noise
        else:
            reach = np.abs(self._response) @ np.abs(xi).max(axis=0, initial=0.0)
            possible = self._level + reach > 0
            values = self._level[possible, None] + self._response[possible] @ xi.T
        return values.max(axis=0, initial=-1.0)

    def jacobian(self, x: Array, xi: Array, rows: Indices) -> Matrix:
        raise TypeError("these rows are for validation only")
