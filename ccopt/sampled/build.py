"""Turns a problem and its fitting samples into the sampled problem that the algorithm solves."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._types import Array, Indices, Mask
from ..model.adapter import AdaptedRows
from ..model.nonlinear import NO_SCENARIO
from ..model.problem import ChanceConstraint, Problem
from ..model.protocols import Screen
from ..model.scenarios import PROBE, PROBE_SCENARIOS, stream
from ..risk.proposal import rare_map
from ..sl1qp.chance import QuantileConstraint
from ..sl1qp.constraint import Duals
from ..sl1qp.deterministic import CONSTANT_TERM, DeterministicConstraint
from ..sl1qp.row_trust import HEAVY_ROW
from ..sl1qp.state import Point, SampledProblem
from .scaling import row_magnitudes
from .start import Start
from .weighted import NEARBY_SCENARIOS, SPREAD_FLOOR, TAIL_FLOOR, resample, weighted_spread

FAILURES_PER_VARIABLE = 100  # expected failures in the default sample: more variables overfit more
FEWEST_FAILURES = 1000  # for which noise costs well under 1% of the premium
MOST_FAILURES = 5000  # more would cost time, and gain little
SAMPLE_ENTRIES = 20_000_000  # numbers that a default sample may take, to save memory
FAILURES_IF_LARGE = 200  # memory may cut a sample only down to so many expected failures
MOST_SAMPLES = 2_000_000  # the most scenarios that time allows
DRAWS_PER_FAILURE = 10  # weighted scenarios that are worth one plain failure
EPSILON = 0.3  # in spreads, at 1,000 expected failures: bias and noise then cost about the same
RARE_EPSILON = 0.6  # of the usual ε, since a far tail thins out faster
NARROW_FREEDOM = 4  # a row that depends on more numbers overfits more, so its failures count less
MOST_WIDENING = 8  # but by no more than this factor, which doubles ε
SPREAD_FAILURES = 400  # expected failures that give a row's tail width to within about 5%
UNCLIPPING = 2.0 ** np.arange(-6, 3)  # moves, in the variables' sizes, that may leave a flat floor
NEARBY = 0.01  # the distance to a nearby point, as a share of x: the rows hardly differ there
UNDEFINED_ROOM = 0.1  # α is put this share above that of undefined scenarios, to keep Q finite
PINNED_FAILURES = 10  # a row without spread must hold in enough scenarios for so many failures
MOST_PINNED = 10_000  # a cap on those scenarios, as each is a row of the QP
SPREAD_DRIFT = 1.25  # spreads that change by more than this factor call for another solve
OUTDATED_DRIFT = 3.0  # spreads that change by this factor make a solve crawl


def choose_samples(chance: ChanceConstraint, variables: int, width: int) -> int:
    """N, from the expected failures. `width` is the numbers that one scenario takes."""
    tail, failures = _failing_share(chance), FAILURES_PER_VARIABLE * variables
    wanted = np.clip(failures, FEWEST_FAILURES, MOST_FAILURES) / tail
    affordable = max(SAMPLE_ENTRIES / width, FAILURES_IF_LARGE / tail)
    return math.ceil(min(wanted, affordable, MOST_SAMPLES))


def choose_epsilon(chance: ChanceConstraint, samples: int, freedom: float) -> float:
    """ε in spreads, by the N^(-1/3) rule on the expected number of failures.

    `freedom` is how many numbers a row depends on. Many can overfit the sample, so they get up to
    twice the width.
    """
    widening = np.clip(freedom / NARROW_FREEDOM, 1, MOST_WIDENING)
    failures = samples * _failing_share(chance)
    usual = EPSILON * (RARE_EPSILON if rare_map(chance) else 1)
    return min(1.0, usual * float(FEWEST_FAILURES * widening / failures) ** (1 / 3))


def _failing_share(chance: ChanceConstraint) -> float:
    """The failures that one scenario of the fitting sample is worth."""
    return 1 / DRAWS_PER_FAILURE if rare_map(chance) else min(chance.alpha, 1 - chance.alpha)


class Smoothing(NamedTuple):
    """ε and t of each chance constraint, in the rows' spreads if `scale_rows`."""

    epsilons: Sequence[float]
    ts: Sequence[float]
    scale_rows: bool = True
    spreads: Sequence[Array | None] = ()
    """For some constraints, each row's spread at any x. A zero stands for the usual one."""


@dataclass(frozen=True, eq=False)
class _Part:
    rows: AdaptedRows
    alpha: float
    xi: Array
    weights: Array | None
    screen: Screen | None
    varies: Mask
    """The rows that some scenario changes."""
    pinned: Mask
    """Those of them that have lost their spread, and must hold in every one of many scenarios."""


class Draws(NamedTuple):
    """The fitting scenarios of each chance constraint."""

    samples: tuple[Array, ...]
    weights: tuple[Array | None, ...]
    """Each sample's probabilities, or None where its scenarios are equally likely."""
    enumerated: bool = False
    """Whether they are all the outcomes that there are."""

    @property
    def weighted(self) -> bool:
        """Whether any were drawn by importance sampling."""
        return not self.enumerated and any(weights is not None for weights in self.weights)


class Sample:
    """Makes the sampled problem at any x, with the rows in their spreads there. It is immutable."""

    def __init__(self, problem: Problem, start: Start, draws: Draws, smoothing: Smoothing) -> None:
        self._objective, self._polytope = problem.objective, start.polytope
        self._scale = start.scale
        self._smoothing, self._nudge = smoothing, stream(0, PROBE).uniform(0.5, 1.0, len(start.x))
        pairs = zip(problem.chance, draws.samples, draws.weights, strict=True)
        self._parts = [self._part(chance, xi, p, start.x) for chance, xi, p in pairs]
        self._nonlinear = problem._nonlinear

    def _part(self, chance: ChanceConstraint, xi: Array, weights: Array | None, x: Array) -> _Part:
        """Separate the rows that no scenario changes, here or at a nearby point."""
        rows = AdaptedRows(chance.rows)
        varies = _varies(rows.values(x, xi[: 2 * PROBE_SCENARIOS]))
        for point in (x, self._nearby(x)):
            varies = varies if varies.all() else varies | _varies(rows.values(point, xi))
        pinned = np.zeros_like(varies)
        return _Part(rows, chance.alpha, xi, weights, rows.screen(xi), varies, pinned)

    def continue_from(self, solved: SampledProblem) -> "Sample":
        """A copy with the variables' scale and the pinned rows of a problem that it has made."""
        pinned = [part.varies.copy() for part in self._parts]
        for constraint in solved.chance:
            pinned[constraint.owner][constraint.included] = False
        return self.with_scale(solved.scale)._with_pinned(pinned)

    def with_scale(self, scale: Array) -> "Sample":
        """A copy with the variables in another scale."""
        other = copy.copy(self)
        other._scale = scale
        return other

    def _with_pinned(self, pinned: list[Mask]) -> "Sample":
        other = copy.copy(self)
        other._parts = [
            replace(p, pinned=rows) for p, rows in zip(self._parts, pinned, strict=True)
        ]
        return other

    def _nearby(self, x: Array) -> Array:
        """A generic point within the bounds, about 1% away, or one unit away from zero."""
        share = NEARBY * min(np.abs(x / self._scale).max(), 1.0) or 1.0
        step, lb, ub = share * self._scale * self._nudge, self._polytope.lb, self._polytope.ub
        return np.clip(np.where(x + step <= ub, x + step, x - step), lb, None)

    def problem_at(self, x: Array) -> SampledProblem:
        """The sampled problem, with any scaling of the rows taken at x."""
        (epsilons, ts, scale_rows, _), chance, deterministic = self._smoothing, [], []
        for owner, (part, epsilon, t) in enumerate(zip(self._parts, epsilons, ts, strict=True)):
            if len(random := np.flatnonzero(part.varies & ~part.pinned)):
                constraint = QuantileConstraint(
                    rows=part.rows,
                    xi=part.xi,
                    weights=part.weights,
                    screen=part.screen,
                    included=random,
                    scale=self._spread(owner, x, random) if scale_rows else np.ones(len(random)),
                    alpha=part.alpha,
                    epsilon=epsilon,
                    t=t,
                    owner=owner,
                )
                chance.append(constraint)
            many = math.ceil((PINNED_FAILURES + 2 * len(x)) / part.alpha)
            for rows, count in ((~part.varies, 1), (part.pinned, min(many, MOST_PINNED))):
                if rows.any():
                    deterministic.append(
                        self._deterministic(part.rows, part.xi, owner, rows, count, x)
                    )
        for owner, given in enumerate(self._nonlinear, len(self._parts)):
            adapted = AdaptedRows(given)
            if (rows := np.ones(adapted.values(x, NO_SCENARIO).shape[1], dtype=bool)).any():
                deterministic.append(self._deterministic(adapted, NO_SCENARIO, owner, rows, 1, x))
        constraints = tuple(chance), tuple(deterministic)
        return SampledProblem(self._objective, self._polytope, self._scale, *constraints)

    def evaluate_at(self, x: Array) -> tuple[SampledProblem, Point]:
        """`problem_at`, with x evaluated. Its α is raised if too many scenarios are undefined."""
        sampled = self.problem_at(x)
        point = sampled.evaluate(x)
        if point is None:
            sampled = _raise_alpha(sampled, x)
            point = sampled.evaluate(x, snap=False)
        if point is None:
            raise ValueError(f"the objective or a row is NaN or infinite at x = {x}")
        return sampled, point

    def _deterministic(
        self, given: AdaptedRows, xi: Array, owner: int, rows: Mask, count: int, x: Array
    ) -> DeterministicConstraint:
        slopes, constant_terms = row_magnitudes(given, x, xi)
        size = np.maximum(slopes @ self._scale, CONSTANT_TERM * constant_terms)[rows]
        xi, kept, scale = xi[:count], np.flatnonzero(rows), np.where(size > 0, size, 1.0)
        return DeterministicConstraint(rows=given, xi=xi, included=kept, scale=scale, owner=owner)

    def pin(self, x: Array, *, stuck: bool) -> "Sample | None":
        """A copy that smooths only the rows with a spread at x; None if that changes nothing.

        A row such as ξ·x at x = 0 never fails, yet smoothing holds Q above t. So where the solve
        is `stuck`, such a row must instead hold in every one of many scenarios. It is smoothed
        again as soon as it regains a spread.
        """
        pinned = [part.pinned for part in self._parts]
        for owner, part in enumerate(self._parts):
            if stuck or part.pinned.any():
                xi = part.xi[:NEARBY_SCENARIOS]
                here, near = part.rows.values(x, xi), part.rows.values(self._nearby(x), xi)
                with np.errstate(invalid="ignore"):
                    still = (np.abs(here).mean(axis=0) < near.std(axis=0)) & part.varies
                pinned[owner] = still | part.pinned if stuck else still & part.pinned
        changed = any((new != p.pinned).any() for new, p in zip(pinned, self._parts, strict=True))
        return self._with_pinned(pinned) if changed else None

    @property
    def has_pinned(self) -> bool:
        """Whether any row is pinned."""
        return any(part.pinned.any() for part in self._parts)

    def pin_shrinking(self, solved: SampledProblem, x: Array) -> "Sample | None":
        """A copy that pins the linear rows whose spread is smaller at x than in `solved`, if any.

        Other rows also lose their spread where they saturate, which is no optimum.
        """
        pinned = [part.pinned.copy() for part in self._parts]
        shrinking = False
        for before, now in zip(solved.chance, self.problem_at(x).chance, strict=True):
            rows = now.included[(SPREAD_DRIFT * now.scale < before.scale) & now.rows.linear]
            pinned[now.owner][rows], shrinking = True, shrinking or len(rows) > 0
        return self._with_pinned(pinned) if shrinking else None

    def _spread(self, owner: int, x: Array, included: Indices) -> Array:
        given = self._smoothing.spreads[owner] if self._smoothing.spreads else None
        if given is not None and given[included].all():
            return given[included]
        part = self._parts[owner]
        rows, spread = part.rows, part.rows.spread(x, resample(part.xi, part.weights))
        if spread is None and part.weights is not None:
            spread = weighted_spread(rows, x, self._nearby(x), part.xi, part.weights, part.alpha)
        elif spread is None:
            count = math.ceil(SPREAD_FAILURES / min(part.alpha, 1 - part.alpha))
            values = rows.defined(x, part.xi[:count])[1]
            spread = _tail_spread(values, part.alpha)
            if not rows.linear:
                spread = self._unclip(
                    part, x, part.xi[:count], spread, _is_clipped(values) & part.varies
                )
            nearby = _deviation(rows.defined(self._nearby(x), part.xi[:NEARBY_SCENARIOS])[1])
            spread = np.maximum(spread, SPREAD_FLOOR * nearby)
            if not spread[included].all():  # only rare scenarios move these rows
                spread = np.where(spread > 0, spread, _deviation(rows.defined(x, part.xi)[1]))
        spread = np.asarray(spread, dtype=float)[included]
        return np.where(spread > 0, spread, 1.0)

    def _unclip(self, part: _Part, x: Array, xi: Array, spread: Array, clipped: Mask) -> Array:
        """The spreads, with those of `clipped` rows from the nearest point where they have a tail.

        A row such as max(demand − stock, 0) shows less of its spread the safer it is.
        """
        step, ends = (
            np.maximum(self._scale, np.abs(x)) * self._nudge,
            (self._polytope.lb, self._polytope.ub),
        )
        for length in np.outer(UNCLIPPING, [-1, 1]).flat if clipped.any() else ():
            values = part.rows.defined(np.clip(x + length * step, *ends), xi)[1]
            above = np.count_nonzero(values > values.min(axis=0, initial=np.inf), axis=0)
            shown = clipped & (above > min(2 * part.alpha, 0.5) * len(values))
            spread = np.where(shown, np.maximum(spread, _tail_spread(values, part.alpha)), spread)
            if not (clipped := clipped & ~shown).any():
                break
        return spread


def ignore_chance(problem: Problem, start: Start) -> SampledProblem:
    """The problem without its chance constraints."""
    plain = copy.copy(problem)
    plain.chance = ()
    sampled = Sample(plain, start, Draws((), ()), Smoothing((), ())).problem_at(start.x)
    owned = (replace(c, owner=c.owner + len(problem.chance)) for c in sampled.deterministic)
    return replace(sampled, deterministic=tuple(owned))


def _varies(values: Array) -> Mask:
    return (values != values[0]).any(axis=0) & ~np.isnan(values).all(axis=0)


def _deviation(values: Array) -> Array:
    return values.std(axis=0) if len(values) else np.zeros(values.shape[1])


def _tail_spread(values: Array, alpha: float) -> Array:
    """The standard deviation of a Gaussian whose tail is as wide as each column's near 1 − α.

    Smoothing acts on the tail, so this suits bounded and heavy-tailed rows better than their
    own standard deviation does. Ties can make it zero, hence the floor.
    """
    if not len(values):
        return np.zeros(values.shape[1])
    levels = np.array([1 - min(2 * alpha, (1 + alpha) / 2), 1 - alpha / 4])
    low, high = np.quantile(values, levels, axis=0)
    deviation = np.abs(values - values.mean(axis=0)).mean(axis=0) * (np.ptp(values, axis=0) > 0)
    return np.maximum((high - low) / np.diff(ndtri(levels))[0], TAIL_FLOOR * deviation)


def _is_clipped(values: Array) -> Mask:
    """The columns that are flat at their lowest value, in most scenarios."""
    return 2 * np.count_nonzero(values > values.min(axis=0, initial=np.inf), axis=0) < len(values)


def _raise_alpha(sampled: SampledProblem, x: Array) -> SampledProblem:
    """The problem with α raised above the share of scenarios that are undefined at x.

    Its quantile is then finite, and lowering it leads to where fewer are undefined.
    """
    chance = []
    for constraint in sampled.by_sample:
        defined = constraint.values(x, constraint.xi).max(axis=1) < np.inf
        undefined = 1 - np.average(defined, weights=constraint.weights)
        alpha = undefined + UNDEFINED_ROOM * min(constraint.alpha, 1 - undefined)
        chance.append(replace(constraint, alpha=max(constraint.alpha, min(alpha, 1 - 1e-9))))
    return replace(sampled, chance=tuple(chance))


def measure_drift(old: SampledProblem, new: SampledProblem, duals: Sequence[Duals] = ()) -> float:
    """The largest factor by which a row's scale changed; given `duals`, of the rows that count."""
    worst = 0.0
    for index, (before, after) in enumerate(zip(old.chance, new.chance, strict=True)):
        change = np.abs(np.log(after.scale / before.scale))
        if duals:
            change = change[duals[index].by_row > HEAVY_ROW * duals[index].by_row.sum()]
        worst = max(worst, change.max(initial=0.0) if before.alpha == after.alpha else math.inf)
    return math.exp(worst)
