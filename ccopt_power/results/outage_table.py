"""One row for each listed outage, with its worst line.

Validation drops a pair of line and outage when another is always worse, so the pairs are found
again here, in parts, and each outage keeps only its worst.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, combinations

import numpy as np
import scipy.sparse as sp
from scipy.special import ndtr, ndtri

import ccopt

from .._types import Array, Indices, totals
from ..errors.flow_moments import FlowMoments
from ..errors.model import EmpiricalModel
from ..errors.totals import both_below
from ..grid.limits import Limits
from ..grid.security import Security
from ..policy.policy import Loading, Policy
from ..records import Table
from ..tolerances import TOLERANCE
from .tables import as_table

_NO_RISK = 1e-7  # a smaller probability is given as zero
_SCENARIOS = 5_000  # a probability of 1% then has a standard error of 0.14 points
_STREAM = 12  # keeps those scenarios apart from the seed's other uses
_BLOCK_ENTRIES = 4_000_000
_BLOCK_LINES = 64
# The most loaded line is sought above these shares of the intact grid's highest loading, in turn.
# Nearly every outage has one above the first, where few pairs need a look.
_LEVELS = (0.97, 0.8, 0.5, -1.0)


def outage_table(moments: FlowMoments, policy: Policy | None, seed: int | None) -> Table:
    """Without a policy it has only the statuses, and without a `seed` no probabilities."""
    security = moments.grid.security
    if security is None or not security.outages:
        return {}
    outages, every = security.outages, security.setting_aside([])
    loading = None if policy is None else Loading(moments, policy)
    worst = _Worst(every, np.zeros(0) if loading is None else loading.at_zero)
    room = np.full(len(outages), np.nan)
    if loading is not None:
        if seed is not None:
            risk = _Exact(loading) if moments.errors.gaussian else _Counted(loading, every, seed)
            for pairs in every.pairs(risk.mean, risk.reach, every.rating):
                chances = risk.of_flows(pairs).round(12)
                worst.offer(pairs[chances > _NO_RISK], chances[chances > _NO_RISK])
            limits = every.room_limits()
            lacking = totals(limits.outage, risk.of(limits), len(outages)).clip(max=1.0)
            of_units = every.active & [bool(outage.generators) for outage in outages]
            room[of_units] = (lacking * (lacking > _NO_RISK))[of_units]
        _offer_most_loaded(worst, every, loading.at_zero)
    loaded = worst.line >= 0
    left = np.array([security.share_left(*pair) for pair in enumerate(worst.line.tolist())])
    return as_table(
        outage=np.arange(1, len(outages) + 1),
        name=[outage.name for outage in outages],
        branches=[_cell(outage.branches) for outage in outages],
        generators=[_cell(outage.generators) for outage in outages],
        status=list(security.status),
        worst_branch=[line + 1 if line >= 0 else None for line in worst.line.tolist()],
        flow_mw=left * worst.flow,
        rating_mw=left * np.append(security.rating, np.nan)[worst.line],
        loading=np.where(loaded, worst.loading, np.nan),
        overload_probability=np.where(loaded & (seed is not None), worst.chance, np.nan),
        shortfall_probability=room,
    )


def _cell(rows: tuple[int, ...]) -> str | None:
    return " ".join(str(row + 1) for row in rows) or None


class _Worst:
    """For each outage, the line so far that is likeliest to be overloaded, then most loaded."""

    def __init__(self, security: Security, readings: Array) -> None:
        self._security, self._readings, count = security, readings[:, None], len(security.outages)
        self.line, self.flow = np.full(count, -1), np.full(count, np.nan)
        self.chance, self.loading = np.zeros(count), np.full(count, -1.0)

    def flows(self, pairs: Limits) -> Array:
        """At zero error, in each limit's direction."""
        return self._security.excess(pairs, self._readings)[:, 0] + pairs.bound

    def offer(self, pairs: Limits, chances: Array) -> None:
        flow, outage = self.flows(pairs) * pairs.direction + 0.0, pairs.outage
        loading, before = np.abs(flow) / pairs.bound, self.chance.copy()
        np.maximum.at(self.chance, outage, chances)
        self.loading[self.chance > before] = -1.0
        best = chances == self.chance[outage]
        np.maximum.at(self.loading, outage[best], loading[best])
        best = np.flatnonzero(best & (loading == self.loading[outage]))
        best = best[np.unique(outage[best], return_index=True)[1]]
        self.line[outage[best]], self.flow[outage[best]] = pairs.element[best], flow[best]


def _offer_most_loaded(worst: _Worst, security: Security, readings: Array) -> None:
    """Give a line to each outage that has none yet."""
    rating, waiting = security.rating, copy.copy(security)
    highest = (np.abs(readings[: len(rating)]) / rating).max(initial=0.0) or 1.0
    for share in _LEVELS:
        waiting.active = security.active & (worst.line < 0)
        if waiting.active.any():
            level = np.where(np.isfinite(rating), share * highest * rating, np.inf)
            for pairs in waiting.pairs(readings, 0 * readings, level):
                above = pairs[worst.flows(pairs) >= level[pairs.element] - TOLERANCE]
                worst.offer(above, np.zeros(len(above)))


class _Exact:
    """Probabilities under Gaussian errors, where a limit needs two moments on each side of Ω."""

    def __init__(self, loading: Loading) -> None:
        self._loading, self._moments = loading, loading.moments
        self._residual = loading.moments.every_residual()
        self.mean, between_sides = loading.ranges(0.0)
        spread = np.hypot(np.abs(loading.swing).max(axis=1), self._residual)
        self.reach = between_sides - ndtri(_NO_RISK) * spread

    def of(self, limits: Limits) -> Array:
        """That each limit is exceeded."""
        return self._above(limits, *self._loading.of(limits), self._residuals(limits))

    def of_flows(self, pairs: Limits) -> Array:
        """That each flow exceeds its rating in either direction."""
        (slack, swing), residual = self._loading.of(pairs), self._residuals(pairs)
        backwards = self._above(pairs, 2 * pairs.bound[:, None] - slack, -swing, residual)
        chances = self._above(pairs, slack, swing, residual) + backwards
        if (bends := self._moments.grid.bending(pairs)).any():
            chances[bends] = self._of_bending(pairs[bends], residual[bends])
        return chances

    def _of_bending(self, pairs: Limits, residual: Array) -> Array:
        """The same for limits that bend, of which a first look finds few at risk."""
        loading, chances, reach = self._loading, np.zeros(len(pairs)), -ndtri(_NO_RISK)
        near = loading.slices(reach).excess(pairs).max(axis=1) + reach * residual > 0
        for limits in (pairs[near], replace(pairs[near], weights=-pairs[near].weights)):
            chances[near] += loading.bends.probabilities(limits, residual[near])
        return chances.clip(max=1.0)

    def _above(self, limits: Limits, slack: Array, swing: Array, residual: Array) -> Array:
        spread = np.hypot(swing, residual[:, None])
        excess = -(slack + TOLERANCE) / spread
        if swing.shape[1] == 1:
            return ndtr(excess[:, 0])
        area, signs = self._moments.area(limits), np.array([-1.0, 1.0])
        side = np.outer(self._moments.mean[area] / self._moments.spread[area].clip(1e-15), signs)
        together, apart = signs * swing / spread, residual[:, None] / spread
        return both_below(side, excess, together, apart).sum(axis=1).clip(0.0, 1.0)

    def _residuals(self, limits: Limits) -> Array:
        meters, weights = limits.meters, limits.weights
        own = weights * self._residual[meters]
        variance = (own**2).sum(axis=1)
        for i, j in combinations(range(meters.shape[1]), 2):
            both = np.flatnonzero(own[:, i] * own[:, j])
            together = self._covariance(meters[both, i], meters[both, j])
            variance[both] += 2 * weights[both, i] * weights[both, j] * together
        return np.sqrt(variance.clip(min=1e-30))

    def _covariance(self, first: Indices, second: Indices) -> Array:
        """Between the residuals of these branches, at two solves for each distinct `first`."""
        moments, errors, probability = self._moments, self._moments.errors, np.zeros(len(first))
        lines, place = np.unique(first, return_inverse=True)
        for start in range(0, len(lines), _BLOCK_LINES):
            block = lines[start : start + _BLOCK_LINES]
            rows = moments.grid.network.shift_factors(block)[:, errors.buses]
            rows -= moments.slope[block, None] * errors.summing[moments.meter_area[block]]
            weighted = rows * errors.own**2 + (rows @ errors.factor) @ errors.factor.T
            here = (place >= start) & (place < start + _BLOCK_LINES)
            probability[here] = moments.noise_readings(weighted.T)[
                second[here], place[here] - start
            ]
        return probability


class _Counted:
    """Probabilities as shares of a sample, of which one block is held at a time."""

    def __init__(self, loading: Loading, security: Security, seed: int) -> None:
        shape = len(security.outages), len(loading.level)
        self._counts, self._size = sp.csr_array(shape), 0
        low, high = np.full(shape[1], np.inf), np.full(shape[1], -np.inf)
        for errors in _sampled_errors(loading, seed):
            readings, sums = loading.readings(errors), loading.moments.errors.summing @ errors
            least, most = readings.min(axis=1), readings.max(axis=1)
            pairs = security.pairs((most + least) / 2, (most - least) / 2, security.rating)
            for limits in chain(pairs, [security.room_limits()]):
                places = limits.outage, limits.element
                self._counts += sp.csr_array(
                    (_exceeded(loading, limits, readings, sums), places), shape
                )
            low, high = np.minimum(low, least), np.maximum(high, most)
            self._size += readings.shape[1]
        self.mean, self.reach = (high + low) / 2, (high - low) / 2

    def of_flows(self, pairs: Limits) -> Array:
        """That each flow exceeds its rating in either direction."""
        if not len(pairs):
            return np.zeros(0)
        return np.asarray(self._counts[pairs.outage, pairs.element]).ravel() / self._size

    def of(self, limits: Limits) -> Array:
        """For limits on room, whose two directions were counted together and are given once."""
        first = np.unique(limits.keys // 2, return_index=True)[1]
        return self.of_flows(limits) * np.isin(np.arange(len(limits)), first)


def _exceeded(loading: Loading, limits: Limits, readings: Array, omega: Array) -> Array:
    """In how many columns of readings, with these values of Ω, each limit is exceeded."""
    count, width = limits.meters.shape
    rows = limits.weights.ravel(), limits.meters.ravel(), width * np.arange(count + 1)
    sums, step = sp.csr_array(rows, (count, len(readings))), 1 + _BLOCK_ENTRIES // readings.shape[1]
    probability = np.zeros(count)
    for part in (slice(start, min(start + step, count)) for start in range(0, count, step)):
        values = sums[part] @ readings
        if loading.moments.grid.bends:
            values += loading.bends.beyond(limits[part], omega)
        probability[part] = (values > limits.bound[part, None] + TOLERANCE).sum(axis=1)
    return probability


def _sampled_errors(loading: Loading, seed: int) -> Iterator[Array]:
    """In blocks of columns, a record's validation rows or fresh draws."""
    errors = loading.moments.errors
    source = errors.held_out() if isinstance(errors, EmpiricalModel) else None
    record = source.data if isinstance(source, ccopt.Recorded) else None
    size, rng = (
        _SCENARIOS if record is None else len(record),
        np.random.default_rng([seed, _STREAM]),
    )
    step = 1 + _BLOCK_ENTRIES // len(loading.level)
    for start in range(0, size, step):
        count = min(step, size - start)
        yield (errors.draw(count, rng) if record is None else record[start : start + count]).T
