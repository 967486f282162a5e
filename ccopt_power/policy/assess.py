"""Measures the risk of any policy, whichever method made it, against every limit of the grid."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

import ccopt

from .._types import Array
from ..errors.flow_moments import FlowMoments
from ..errors.model import OUT_OF_REACH, EmpiricalModel
from ..grid.limits import INTACT, Limits, Listed
from ..tolerances import TOLERANCE
from .correction import Pieces
from .fixed_rows import NO_DECISION, ExactRows, FixedRows
from .policy import Loading, Policy

RARE = 0.0025
"""Below this α the core draws Gaussian scenarios where they fail, so that their number need not
grow as α falls."""

_DENSE_ENTRIES = 20_000_000  # the largest map from errors to meters that is kept in memory
_BLOCK_ENTRIES = 4_000_000  # readings that are worked on at a time
_ALWAYS_HELD = Limits(np.array([[0]]), np.zeros((1, 1)), np.ones(1), np.array([INTACT]))
_ROUGH_DRAWS = 10_000  # for a figure that is only shown beside the validated one
_ROUGH_REACH = 5.0  # no limit further off, in spreads, would fail in so many
_VALIDATING = 16  # keeps the corrections' draws in validation apart from the seed's other uses
_TUNING = 17  # the same in tuning


@dataclass(frozen=True, eq=False)
class Assessment:
    """A validation, whose rows are these limits and perhaps one for all the far ones."""

    validation: ccopt.Validation
    limits: Limits

    @property
    def alone(self) -> Array:
        """The probability that each of the limits is exceeded."""
        return self.validation.row_probabilities[: len(self.limits)]


def assess(
    moments: FlowMoments, policy: Policy, alpha: float, seed: int, *, fitted: bool = False
) -> Assessment:
    """Validate a policy: on scenarios that no method has seen, or with the optimism of a whole
    record that it was `fitted` to."""
    chance, limits, pieces = _constraint(moments, policy, alpha, held_out=True)
    optimism = policy.optimism if fitted and moments.errors.whole else 0.0
    validation = ccopt.validate(
        chance, NO_DECISION, seed=seed, tolerance=TOLERANCE, optimism=optimism
    )
    if pieces is not None:
        risk, error = pieces.correction(np.random.default_rng([seed, _VALIDATING]))
        held = float(np.clip(validation.probability - risk, 0, 1))
        half = math.hypot((validation.upper - validation.lower) / 2, 1.96 * error)
        validation = replace(
            validation,
            probability=held,
            lower=max(held - half, 0.0),
            upper=min(held + half, 1.0),
            effective_samples=min(
                validation.effective_samples, held * (1 - held) * (1.96 / half) ** 2
            ),
            row_probabilities=pieces.row_probabilities(validation.row_probabilities),
        )
    return Assessment(validation, limits)


def rough_probability(moments: FlowMoments, policy: Policy, alpha: float, seed: int) -> float:
    """That a policy holds under Gaussian errors, to within about a point, and quickly."""
    loading = _loading(moments, policy)
    limits = moments.distinct(
        loading.near(max(_ROUGH_REACH, 2 - ndtri(alpha)), mw=-TOLERANCE, units=True)
    )
    rows = FixedRows(loading, limits or _ALWAYS_HELD, policy)
    exact = ExactRows(rows) if moments.grid.bending(limits).any() else rows
    chance = ccopt.ChanceConstraint(exact, rows.scenarios(), alpha)
    return ccopt.validate(
        chance, NO_DECISION, samples=_ROUGH_DRAWS, seed=seed, tolerance=TOLERANCE
    ).probability


def judge(moments: FlowMoments, policy: Policy, alpha: float, seed: int) -> ccopt.tuning.Estimate:
    """A policy's risk during a search, on scenarios that `assess` never sees, or as it does."""
    chance, _, pieces = _constraint(moments, policy, alpha, held_out=False)
    whole = moments.errors.whole
    estimate = ccopt.tuning.Judge(chance, seed=seed, whole=whole)(NO_DECISION, TOLERANCE)
    if whole:
        return replace(estimate, failure=estimate.failure + (policy.optimism or 0.0))
    if pieces is None:
        return estimate
    risk, error = pieces.correction(np.random.default_rng([seed, _TUNING]))
    failure = float(np.clip(estimate.failure + risk, 0, 1))
    return ccopt.tuning.Estimate(failure, estimate.least - 2 * error, estimate.most - 2 * error)


def _loading(moments: FlowMoments, policy: Policy) -> Loading:
    """With each unit limited to the reserve that it holds, if that was bought."""
    if policy.bought is not None:
        moments = moments.on(moments.grid.within(*policy.band(moments.grid)))
    return Loading(moments, policy)


def _constraint(
    moments: FlowMoments, policy: Policy, alpha: float, *, held_out: bool
) -> tuple[ccopt.ChanceConstraint, Limits, Pieces | None]:
    """The constraint to measure, its limits, and any pieces whose risk then needs correcting."""
    loading, errors = _loading(moments, policy), moments.errors
    limits = loading.near(OUT_OF_REACH, mw=-TOLERANCE, units=True)
    rows = FixedRows(loading, limits or _ALWAYS_HELD, policy)
    if isinstance(errors, EmpiricalModel):
        source = errors.held_out() if held_out else errors.source
        return ccopt.ChanceConstraint(_EveryLimit(loading, rows), source, alpha), limits, None
    pieces = Pieces.of(loading, policy, limits, alpha)
    if pieces is not None and alpha < RARE:  # plain draws would never meet what is to be corrected
        return ccopt.ChanceConstraint(ExactRows(rows), rows.scenarios(), alpha), limits, None
    return ccopt.ChanceConstraint(rows, rows.scenarios(), alpha), limits, pieces


class _EveryLimit:
    """Rows over raw errors of any distribution: the near limits, then the worst of the others."""

    def __init__(self, loading: Loading, near: FixedRows) -> None:
        self._loading, self._near, self._mapping = loading, ExactRows(near), near.mapping()
        self._listed = replace(near.limits[near.limits.direction != 0], more=None, piece=None)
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
                if moments.grid.bends:
                    values += loading.bends.beyond(limits, totals)
                worst = np.maximum(worst, values.max(axis=0))
        return worst
