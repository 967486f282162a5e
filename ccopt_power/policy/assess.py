"""Measures the risk of any policy, whichever method made it, against every limit of the grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import ccopt

from .._types import Array, Indices
from ..constants import OUT_OF_REACH, TOLERANCE
from ..errors.flow_moments import FlowMoments
from ..errors.model import EmpiricalModel
from ..grid.limits import INTACT, Limits, Listed
from .policy import Loading, Policy
from .rows import PolicyRows

_DENSE_ENTRIES, _BLOCK_ENTRIES = 20_000_000, 4_000_000
_ALWAYS_HELD = Limits(np.array([[0]]), np.zeros((1, 1)), np.ones(1), np.array([INTACT]))
_NO_DECISION = np.zeros(1)  # the policy is fixed, so the rows ignore x


@dataclass(frozen=True, eq=False)
class Assessment:
    """A validation, whose rows are these limits and perhaps one for all the far ones."""

    validation: ccopt.Validation
    limits: Limits

    @property
    def alone(self) -> Array:
        """The probability that each of the limits is exceeded."""
        return self.validation.row_probabilities[: len(self.limits)]


def assess(moments: FlowMoments, policy: Policy, alpha: float, seed: int) -> Assessment:
    """Validate a policy, on scenarios that no method has seen."""
    chance, limits = _constraint(moments, policy, alpha, held_out=True)
    return Assessment(ccopt.validate(chance, _NO_DECISION, seed=seed, tolerance=TOLERANCE), limits)


def judge(moments: FlowMoments, policy: Policy, alpha: float, seed: int) -> ccopt.tuning.Estimate:
    """A policy's risk during a search, on scenarios that `assess` never sees."""
    chance = _constraint(moments, policy, alpha, held_out=False)[0]
    return ccopt.tuning.Judge(chance, seed=seed)(_NO_DECISION, TOLERANCE)


def _constraint(
    moments: FlowMoments, policy: Policy, alpha: float, *, held_out: bool
) -> tuple[ccopt.ChanceConstraint, Limits]:
    if policy.bought is not None:
        moments = moments.on(moments.grid.within(*policy.band(moments.grid)))
    loading, errors = Loading(moments, policy), moments.errors
    limits = loading.near(OUT_OF_REACH, mw=-TOLERANCE, units=True)
    rows = FixedRows(loading, limits or _ALWAYS_HELD, policy)
    if isinstance(errors, EmpiricalModel):
        source = errors.held_out() if held_out else errors.source
        return ccopt.ChanceConstraint(_EveryLimit(loading, rows), source, alpha), limits
    return ccopt.ChanceConstraint(rows, rows.scenarios(), alpha), limits


class FixedRows(PolicyRows):
    """The rows of one policy."""

    def __init__(self, loading: Loading, limits: Limits, policy: Policy) -> None:
        super().__init__(loading.moments, limits, policy.rule)
        self._slope = limits.of(loading.response)
        self._intercept = (limits.of(loading.at_zero) - limits.bound)[:, None] + 0 * self._slope

    def coefficients(self, x: Array) -> tuple[Array, Array]:
        """Each row's intercept and slope."""
        return self._intercept, self._slope

    def jacobian(self, x: Array, xi: Array, rows: Indices) -> Array:
        """Zero."""
        return np.zeros((len(rows), len(x)))


class _EveryLimit:
    """Rows over raw errors of any distribution: the near limits, then the worst of the others."""

    def __init__(self, loading: Loading, near: FixedRows) -> None:
        self._loading, self._near, self._mapping = loading, near, near.mapping()
        self._listed = near.limits[near.limits.direction != 0]
        self.jacobian = near.jacobian

    @cached_property
    def _noise(self) -> Array | None:
        """Φ, which maps the errors to the meters; None if it is too large to hold."""
        moments = self._loading.moments
        size = len(moments.errors.buses)
        small = size * len(moments.slope) < _DENSE_ENTRIES
        return moments.noise_readings(np.eye(size)) if small else None

    def values(self, x: Array, xi: Array) -> Array:
        near = self._near.values(x, (self._mapping @ xi.T).T)
        size = len(xi) * len(self._loading.level) * (self._noise is None)
        parts = np.array_split(xi, 1 + size // _BLOCK_ENTRIES)
        return np.column_stack([near, np.concatenate([self._worst_other(p) for p in parts])])

    def _worst_other(self, xi: Array) -> Array:
        """Evaluates only the limits that the meters' ranges over these scenarios leave in doubt."""
        loading, moments = self._loading, self._loading.moments
        totals = moments.errors.summing @ xi.T
        if self._noise is None:
            noise = moments.noise_readings(xi.T)
            reach = np.abs(noise - moments.slope[:, None] * totals[moments.meter_area]).max(axis=1)
        else:
            explained = moments.slope[:, None] * moments.errors.summing[moments.meter_area]
            reach = np.abs(self._noise - explained) @ np.abs(xi).max(axis=0)
        reach += np.abs(loading.tilt).max(axis=1) * np.abs(totals).max(axis=1)[moments.meter_area]

        worst = np.full(len(xi), -1.0)
        for kind in (Listed(moments.grid.unit_limits), *moments.grid.kinds):
            doubtful = kind.near(loading.at_zero, reach, 0.0).without(self._listed)
            step = max(1, _BLOCK_ENTRIES // len(xi))
            for start in range(0, len(doubtful), step):
                limits = doubtful[start : start + step]
                total, slope = totals[moments.area(limits)], limits.of(loading.response)
                values = slope[:, :1] * total.clip(max=0) + slope[:, -1:] * total.clip(min=0)
                values -= limits.of(noise) if self._noise is None else limits.of(self._noise) @ xi.T
                values += (limits.of(loading.at_zero) - limits.bound)[:, None]
                worst = np.maximum(worst, values.max(axis=0))
        return worst
