"""Searches for the setting at which a method's answer just meets its probability."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrik, ndtri

from ._types import Array
from .model.problem import ChanceConstraint
from .model.recorded import Recorded
from .model.scenarios import PROBE, PROBE_SCENARIOS, TUNE, draw_blocks, stream, take_until
from .model.table import enumerate_outcomes
from .risk import validation as risk
from .risk.affine import gaussian_form
from .risk.counting import count_record
from .risk.proposal import Proposer, rare_map
from .risk.rare import BELIEVED_ERROR, KEPT_ENTRIES, RareRisk
from .risk.validation import ROUGH_ERROR

__all__ = ["Estimate", "Incumbent", "Judge", "Secant", "bisect", "tune"]

TUNING_SOLVES = 20  # a smooth risk needs about three, but a jump in the risk needs a bisection
STRICT_SOLVES = 4  # after so many solves, the range aimed at doubles with each
RANGE_DOUBLINGS = 3  # the most doublings, which keep the unused risk to a few percent of α

ALLOWANCE = 2.33  # in standard errors, so that 99 validations in 100 reach the target
SHORT_ALLOWANCE = 1.5  # the same for a short record, where the usual allowance would cost too much
CHEAP_ALLOWANCE = 0.1  # of α; an allowance up to this is not too costly
LEAST_ALLOWANCE = 0.0005  # of α; covers rounding
MOST_ALLOWANCE = 0.7  # of α; some risk must be left to spend
WHOLE_ALLOWANCE = 0.02  # of α; for a record that both tunes and validates, at 1% of the premium
CONFIRMING_ALLOWANCE = 0.4  # of α; a record that needs more is too short to be trusted
ALLOWANCE_PARTS = 5  # of an allowance that is only just in reach, one such part is too costly

LEAST_RANGE = 0.001  # of α; a narrower range to aim at would save nothing worth a solve
RANGE_ERRORS = 0.7  # of the standard error; a narrower range could not be told apart
RANGE_ERROR_CAP = 0.01  # of α; a larger standard error does not widen the range further
RANGE_FAILURES = 1.5  # a counted risk moves in steps, so the range spans more than one failure

PROBIT_DEPTH = 100  # a risk of 0 has no probit, so it counts as the goal divided by this
PROBIT_CEILING = 0.999  # nor has a risk of 1
SLOPE_TRUST = 4  # a secant's slope is noise beyond this factor from the guessed one
SECANT_PROGRESS = 0.5  # bisection takes over from a secant that does not halve the miss
INTERVAL_WIDTH = 3.92  # standard errors in a 95% interval

_Answer = TypeVar("_Answer")


@dataclass(frozen=True)
class Estimate:
    """A probability of failure, and the range that a search should bring it into.

    Attributes:
        failure: The estimated probability that some row fails.
        least: The lower end of the range. A smaller risk costs more than it need.
        most: α, less the tuning allowance for the errors of this estimate and of the final
            validation.
    """

    failure: float
    least: float
    most: float

    @property
    def safe(self) -> bool:
        """Whether validation is very likely to confirm the target."""
        return self.failure <= self.most

    @property
    def settled(self) -> bool:
        """Whether it is safe and wastes no risk worth having."""
        return self.least <= self.failure <= self.most


class Incumbent(Generic[_Answer]):
    """The cheapest safe answer so far; while none is safe, the one that is nearest to it.

    An answer is safe if each of its estimates is `Estimate.safe`. Of equals, the first stays.

    Attributes:
        answer: That answer, or None before the first offer.
        cost: Its cost.
    """

    def __init__(self) -> None:
        self.answer: _Answer | None = None
        self.cost = self._excess = math.inf

    @property
    def safe(self) -> bool:
        """Whether there is an answer, and it is safe."""
        return self._excess == 0

    def offer(self, answer: _Answer, cost: float, estimates: Sequence[Estimate] | None) -> bool:
        """Keep an answer if it is better, and say whether it was.

        Args:
            answer: Anything.
            cost: Its cost.
            estimates: Its risk under each chance constraint. None if that is not known, or if
                something else is wrong with it; it then ranks after every answer that has some.
        """
        excess = math.inf
        if estimates is not None:
            excess = sum(e.failure / e.most - 1 for e in estimates if not e.safe)
        better = self.answer is None or (excess, cost) < (self._excess, self.cost)
        if better:
            self.answer, self.cost, self._excess = answer, cost, excess
        return better


def tune(
    first: _Answer,
    measure: Callable[[_Answer], tuple[float, Sequence[Estimate] | None]],
    move: Callable[[Sequence[_Answer], Sequence[Estimate] | None], _Answer | None],
    *,
    limit: int = TUNING_SOLVES,
) -> tuple[Incumbent[_Answer], list[_Answer]]:
    """Move a method's setting until its risk is just under α, and keep the cheapest safe answer.

    The noise from one solve to the next can exceed the range that an `Estimate` aims at. So after
    a few solves, `move` is shown a range that reaches further down. What is safe never changes.

    Args:
        first: The method's answer at a first setting. It may be anything, and knows its setting.
        measure: `answer -> (cost, estimates)`, as `Incumbent.offer` takes them.
        move: `(answers so far, the last one's estimates) -> answer`: solves at the next setting,
            such as a `Secant` proposes. It returns None when there is nothing more to gain.
        limit: The most answers, with the first.

    Returns:
        The incumbent, and all the answers in order.
    """
    best, tried = Incumbent[_Answer](), [first]
    while True:
        cost, estimates = measure(tried[-1])
        best.offer(tried[-1], cost, estimates)
        if estimates is not None:
            widening = 2 ** min(max(len(tried) - STRICT_SOLVES, 0), RANGE_DOUBLINGS)
            estimates = [
                replace(e, least=e.most - widening * (e.most - e.least)) for e in estimates
            ]
        if len(tried) >= limit or (answer := move(tried, estimates)) is None:
            return best, tried
        tried.append(answer)


class Judge:
    """Estimates a constraint's risk during a search, on scenarios that validation never sees.

    Every call uses the same random numbers, so that differences between points are not noise.

    Args:
        chance: The chance constraint to measure.
        seed: Fixes every random draw, and the split of a record that has no `parts`.
        index: The constraint's position in its problem, which gives it draws of its own.
        stop: Once it returns true, drawing ends early and the estimate is rougher.
        whole: Count all of a record, for a decision that is fitted to all of it. The caller must
            then add `ChanceResult.optimism` to the estimate's `failure`.
    """

    def __init__(
        self,
        chance: ChanceConstraint,
        *,
        seed: int = 0,
        index: int = 0,
        stop: Callable[[], bool] | None = None,
        whole: bool = False,
    ) -> None:
        self._chance, self._seed, self._index, self._stop = chance, seed, index, stop
        self._lowest = 0.0
        self._kept: list[Array] | None = None
        self._rare: RareRisk | None = None
        self._seen: Recorded | None = None
        source = chance.scenarios
        self._whole = source.in_time_order() if whole and isinstance(source, Recorded) else None
        self._split = source.split(seed) if isinstance(source, Recorded) and not whole else None

    def settle_for(self, failure: float) -> bool:
        """Give up part of the allowance, because the risk cannot be brought below `failure`.

        The last of the reachable allowance costs by far the most, so a fifth of it goes too. The
        answer is false, and nothing changes, when none is left or part was given up before.

        Args:
            failure: The lowest probability of failure that was reached.
        """
        alpha = self._chance.alpha
        if self._lowest or failure >= alpha:
            return False
        self._lowest = failure + (alpha - failure) / ALLOWANCE_PARTS
        return True

    def __call__(self, x: ArrayLike, tolerance: ArrayLike = 0.0) -> Estimate:
        """The risk at x, and the range to aim for.

        Args:
            x: The decision, (n,).
            tolerance: A row fails above this, in its own units: one number, or (m,).
        """
        point, limit = np.asarray(x, dtype=float), np.asarray(tolerance, dtype=float)
        return self._estimate(self._measure(point, limit))

    def _estimate(self, measured: risk.Validation) -> Estimate:
        alpha, worth = self._chance.alpha, max(measured.effective_samples, 1.0)
        if measured.method == "exact":
            return Estimate(
                1 - measured.probability,
                (1 - LEAST_RANGE) * alpha,
                alpha + risk.rounding(alpha) / 2,
            )
        error = math.sqrt(alpha * (1 - alpha) / worth)
        if measured.method == "importance":
            # Far above the target, the error says nothing about that which will be left at it.
            ceiling = ROUGH_ERROR if self._rare is None else BELIEVED_ERROR
            error = min(_standard_error(measured), ceiling * alpha)
        # The tuning allowance covers the error of this estimate and that of the validation, which
        # for a record has 3 rows to the 7 here. Where that costs too much, it covers only this one.
        both = error * (math.sqrt(2) if self._split is None else math.sqrt(1 + 7 / 3))
        affordable = max(SHORT_ALLOWANCE * error, CHEAP_ALLOWANCE * alpha)
        allowance = max(min(ALLOWANCE * both, affordable), LEAST_ALLOWANCE * alpha)
        if self._whole is not None:
            allowance = _whole_allowance(alpha, worth)
        most = max(alpha - min(allowance, MOST_ALLOWANCE * alpha), self._lowest)
        grain = 0.0 if measured.method == "importance" else RANGE_FAILURES / measured.samples
        noise = RANGE_ERRORS * min(error, RANGE_ERROR_CAP * alpha)
        width = max(LEAST_RANGE * alpha, noise, grain)
        return Estimate(1 - measured.probability, most - width, most)

    def _measure(self, x: Array, tolerance: Array) -> risk.Validation:
        chance, source = self._chance, self._chance.scenarios
        if self._whole is not None:
            return risk.summarise_count(count_record(chance, x, self._whole, tolerance))
        if isinstance(source, Recorded):
            return self._measure_split(x, tolerance)
        if (table := enumerate_outcomes(source)) is not None:
            return risk.measure_exactly(chance, x, table, tolerance)
        rng = stream(self._seed, TUNE, self._index)
        if (form := gaussian_form(chance, x)) is not None:
            return risk.measure_gaussian(
                chance.alpha, form[0] - tolerance, form[1], rng, None, form[2]
            )
        if self._kept is None and (to := rare_map(chance)) is not None:
            if self._rare is None:
                self._rare = RareRisk(Proposer(chance, to, rng), stop=self._stop, keep=True)
            if (tally := self._rare(x, tolerance)) is not None:
                return risk.summarise_tally(tally, chance.alpha)
            rng = stream(self._seed, TUNE, self._index)
        if self._kept is None:
            size, width = risk.draws_needed(chance.alpha), risk.scenario_width(chance, source, x)
            blocks = take_until(self._stop, draw_blocks(source, rng, size, width))
            probe = _pack(source(stream(0, PROBE), PROBE_SCENARIOS))
            if size * probe[0].nbytes > 8 * KEPT_ENTRIES:
                return risk.count_failures(chance, x, blocks, tolerance)
            self._kept = list(map(_pack, blocks))
        kept = (np.asarray(xi, dtype=float) for xi in self._kept)
        return risk.count_failures(chance, x, take_until(self._stop, kept), tolerance)

    def _measure_split(self, x: Array, tolerance: Array) -> risk.Validation:
        """Pool the fitting rows with the tuning rows, as far as the two agree.

        The risk on the fitting rows is biased low, so the pooled risk may be at most one standard
        error below that on the tuning rows.
        """
        assert self._split is not None
        if self._seen is None:
            record = self._chance.scenarios
            assert isinstance(record, Recorded)
            self._seen = record._take(record.deal(self._seed) < 2)
        unseen, pooled = (
            risk.summarise_count(count_record(self._chance, x, rows, tolerance))
            for rows in (self._split.tune, self._seen)
        )
        ceiling = unseen.probability + _standard_error(unseen)
        return replace(pooled, probability=min(pooled.probability, ceiling))


def _whole_allowance(alpha: float, worth: float) -> float:
    """The allowance where the verdict rests on the very count that is tuned.

    A limit that is tuned until k of n values exceed it has a mean risk of about (k + ½)/n, so the
    count flatters by half a value. A short record needs more, for its interval to rule out 2α.
    """
    usual = 0.5 / worth + WHOLE_ALLOWANCE * alpha
    if risk.EXCLUDED_RISK * alpha >= 1:
        return usual
    confirming = alpha - bdtrik(0.025, worth, risk.EXCLUDED_RISK * alpha) / worth
    return float(confirming if usual < confirming <= CONFIRMING_ALLOWANCE * alpha else usual)


def _pack(xi: Array) -> np.ndarray:
    """Counts in a quarter of the memory; any other scenarios as they are."""
    if (xi[0] % 1).any():
        return xi
    small = xi.clip(-(2**15), 2**15 - 1).astype(np.int16)
    return small if (small == xi).all() else xi


def _standard_error(measured: risk.Validation) -> float:
    return (measured.upper - measured.lower) / INTERVAL_WIDTH


class Secant:
    """A safeguarded secant search, on the probit of the risk, for a setting that raises risk.

    Args:
        resolution: The bracket's width at which the search ends, in the setting's units.
        largest_step: The longest move of the setting, in the same units.
        memory: How many earlier observations may bracket the answer. Keep it short when other
            things change between them.
    """

    def __init__(self, *, resolution: float, largest_step: float, memory: int = 100) -> None:
        self._resolution, self._largest, self._memory = resolution, largest_step, memory
        self._seen: list[tuple[float, float]] = []

    def forget(self) -> None:
        """Drop the observations so far, as when the goal has moved."""
        self._seen = []

    def propose(self, setting: float, estimate: Estimate, slope: float) -> float | None:
        """The next setting, or None when a jump in the risk has been located.

        Args:
            setting: The setting last tried.
            estimate: The risk that it gave.
            slope: A positive guess at the probit's derivative by the setting, used until two
                observations give a better one.
        """
        goal = (estimate.least + estimate.most) / 2
        failure = np.clip(estimate.failure, goal / PROBIT_DEPTH, PROBIT_CEILING)
        miss = float(ndtri(failure) - ndtri(max(goal, 1e-12)))
        # The risk need not be monotone at local solutions: the newest observation wins.
        seen = [(s, m) for s, m in self._seen if (s - setting) * (m - miss) >= 0 or m * miss > 0]
        self._seen = [*seen[-self._memory :], (setting, miss)]

        step = -miss / slope
        if seen and seen[-1][0] != setting:
            run, rise = setting - seen[-1][0], miss - seen[-1][1]
            if rise / run > slope / SLOPE_TRUST:
                step = -miss / min(rise / run, SLOPE_TRUST * slope)
            else:
                step = math.copysign(max(abs(step), 2 * abs(run)), step)
        proposal = setting + float(np.clip(step, -self._largest, self._largest))

        low = max((s for s, m in self._seen if m < 0), default=-math.inf)
        high = min((s for s, m in self._seen if m >= 0), default=math.inf)
        if high - low <= self._resolution:
            return None
        slow = len(seen) > 2 and abs(miss) > SECANT_PROGRESS * min(abs(m) for _, m in seen)
        if math.isfinite(high - low) and (slow or not low < proposal < high):
            return (low + high) / 2
        return proposal


def bisect(
    direction: Callable[[float], int],
    start: float,
    expand: Callable[[float, int], float],
    tolerance: float,
    *,
    low: float = -math.inf,
    high: float = math.inf,
    limit: int = 60,
) -> float:
    """Bisect for a setting, and return the last one tried.

    Args:
        direction: Tries a setting, and returns 1 to go up, −1 to go down, or 0 to stop.
        start: The first setting.
        expand: `(setting, direction) -> setting`: the next one, until the answer is bracketed.
        tolerance: The bracket's width at which the search ends, in the setting's units.
        low: A setting known to be too low.
        high: A setting known to be too high.
        limit: The most settings to try.
    """
    setting = start
    for remaining in reversed(range(limit)):
        way = direction(setting)
        low, high = (setting, high) if way > 0 else (low, setting)
        if way == 0 or high - low <= tolerance or not remaining:
            break
        setting = (low + high) / 2 if math.isfinite(high - low) else expand(setting, way)
    return setting
