"""Measures the probability with which a decision meets a chance constraint."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, ndtr

from .._checks import finite_vector, require_count
from .._types import Array
from ..model.adapter import AdaptedRows
from ..model.problem import ChanceConstraint
from ..model.recorded import ENOUGH_FAILURES, Recorded
from ..model.scenarios import VALIDATE, Gaussian, Sampler, draw_blocks, stream, take_until
from ..model.table import Table, enumerate_outcomes
from ..status import Status
from .affine import gaussian_form
from .counting import Count, count_draws, count_record, in_blocks
from .hinged import Hinge, hinged_exit_probability, split_wedges
from .importance import exit_probability
from .proposal import RARE, Proposer, rare_map
from .rare import RareRisk, Tally

TOLERATED_RISK = 1.2  # of α; the most that a tuned point may measure, if α is within its interval
EXCLUDED_RISK = 2.0  # of α; what the interval of any success must rule out
Z95 = 1.959964  # standard errors in half of a 95% interval
VALIDATION_FAILURES = 50_000  # expected failures for an interval within ±α/100
MOST_DRAWS = 20_000_000  # the most plain draws that time allows
IMPORTANCE_DRAWS = 10_000  # a first pass at α = 0.05, enough to measure the variance
MOST_IMPORTANCE_DRAWS = 5_000_000  # the most that time allows
FINE_ERROR = 0.0015  # of α; the standard error near the target, where precision lowers the cost
ROUGH_ERROR = 0.004  # of α; the standard error elsewhere
NEAR_TARGET = 4  # of α; a point whose union bound is lower is near the target


@dataclass(frozen=True, eq=False, kw_only=True)
class Validation:
    """The measured probability that all rows hold together, with its 95% interval.

    Attributes:
        probability: The estimate, between 0 and 1.
        lower: The lower end of the interval.
        upper: Its upper end.
        samples: The scenarios that were drawn or counted.
        effective_samples: Independent plain draws that would give the same interval, up to a
            billion.
        method: "sampled" or "recorded"; "exact" for a small discrete distribution; or "importance"
            for rows affine in Gaussian scenarios, and for an α below 0.0025 with any rows and
            SciPy's distributions.
        row_probabilities: For each row, the probability that it fails: (m,).
        row_shares: Each row's share of the failures, (m,). Rows that fail together divide the
            scenario equally.
    """

    probability: float
    lower: float
    upper: float
    samples: int
    effective_samples: float
    method: str
    row_probabilities: Array
    row_shares: Array

    def verdict(self, alpha: float, *, tuned: bool = True) -> Status:
        """Whether this confirms the target: `SOLVED`, `TARGET_MISSED` or `UNCONFIRMED`.

        Any success needs an interval that rules out a risk of 2α.

        Args:
            alpha: The allowed probability of failure, between 0 and 1.
            tuned: Whether the point was tuned to the target. On drawn scenarios it may then
                measure up to 1.2α, if α is within the interval. On a record it never may.
        """
        risk, slack = 1 - self.probability, rounding(alpha)
        if self.upper < 1 - alpha - slack or (risk > alpha + slack and not tuned):
            return Status.TARGET_MISSED
        too_wide = 1 - self.lower > EXCLUDED_RISK * alpha
        tolerated = alpha if self.method == "recorded" else TOLERATED_RISK * alpha
        if too_wide or risk > tolerated + slack:
            return Status.UNCONFIRMED
        return Status.SOLVED

    def rows_needed(self, alpha: float) -> int:
        """About how long a record like this one must be to confirm any estimate up to α.

        A record that is far too short also understates its dependence, so it may take more.

        Args:
            alpha: The allowed probability of failure, between 0 and 1.
        """
        rows = math.ceil(ENOUGH_FAILURES / alpha * self.samples / self.effective_samples - 1e-9)
        unit = 10 ** max(len(str(rows)) - 2, 0)
        return math.ceil(rows / unit) * unit

    def __str__(self) -> str:
        most = max(6, 3 - int(math.log10(1 - self.lower or 1.0)))
        digits = int(np.clip(1 - math.log10(max(self.upper - self.lower, 1e-15)), 3, most))
        if self.method == "exact":
            return f"{self.probability:.{most}f} (exact, from all {self.samples:,} outcomes)"
        nouns = {"recorded": "recorded rows", "importance": "importance-sampled scenarios"}
        noun = nouns.get(self.method, "scenarios")
        interval = f"95% interval {self.lower:.{digits}f} to {self.upper:.{digits}f}"
        return f"{self.probability:.{digits}f} ({interval}, {self.samples:,} {noun})"


def validate(
    chance: ChanceConstraint,
    x: ArrayLike,
    *,
    samples: int | None = None,
    seed: int = 0,
    tolerance: ArrayLike = 0.0,
    optimism: float | None = 0.0,
) -> Validation:
    """Measure the probability that all rows hold at x.

    A distribution gives scenarios that no fit or tuning draws. Recorded data is used whole,
    so it should be data that x was not fitted to, or else come with its `optimism`.

    Args:
        chance: The chance constraint to measure.
        x: The decision, (n,).
        samples: Scenarios to draw. By default enough for an interval of ±α/100.
        seed: Fixes every random draw.
        tolerance: A row fails above this, in its own units: one number, or (m,).
        optimism: For the record that x was fitted to, `ChanceResult.optimism`. It is added to the
            share of the rows that fail. None says that it is unknown, and `lower` is then zero.
    """
    if not isinstance(chance, ChanceConstraint):
        raise TypeError(f"chance must be a ccopt.ChanceConstraint, not {type(chance).__name__}")
    if isinstance(chance.scenarios, Sampler):
        chance.scenarios.require_random()
    require_count("seed", seed, 0)
    if samples is not None:
        require_count("samples", samples, 2)
    point, limit = finite_vector("x", x), np.asarray(tolerance, dtype=float)
    if optimism != 0 and not (isinstance(chance.scenarios, Recorded) and 0 <= (optimism or 0) <= 1):
        raise ValueError(f"optimism is from 0 to 1, and only for a record; got {optimism!r}")
    if isinstance(chance.scenarios, Recorded):
        count = count_record(chance, point, chance.scenarios.in_time_order(), limit)
        return summarise_count(count, optimism)
    return measure(chance, point, stream(seed, VALIDATE), samples, limit)


def measure(
    chance: ChanceConstraint,
    x: Array,
    rng: np.random.Generator,
    samples: int | None,
    tolerance: Array,
    stop: Callable[[], bool] | None = None,
) -> Validation:
    """`validate`, with the random numbers given. Drawing ends early when `stop` returns true."""
    source = chance.scenarios
    if isinstance(source, Recorded):
        return summarise_count(count_record(chance, x, source, tolerance))
    if samples is None and (table := enumerate_outcomes(source)) is not None:
        return measure_exactly(chance, x, table, tolerance)
    if (form := gaussian_form(chance, x)) is not None:
        return measure_gaussian(chance.alpha, form[0] - tolerance, form[1], rng, samples, form[2])
    if (to := rare_map(chance)) is not None:
        tally = RareRisk(Proposer(chance, to, rng), samples, stop)(x, tolerance)
        if tally is not None:
            return summarise_tally(tally, chance.alpha)
    size = samples or draws_needed(chance.alpha)
    blocks = draw_blocks(source, rng, size, scenario_width(chance, source, x))
    return count_failures(chance, x, take_until(stop, blocks), tolerance)


def rounding(alpha: float) -> float:
    """By how much a risk may exceed α through rounding alone."""
    return 1e-15 + 1e-12 * alpha


def draws_needed(alpha: float) -> int:
    """Plain draws for an interval within ±α/100."""
    return min(math.ceil(VALIDATION_FAILURES / min(alpha, 1 - alpha, 0.1)), MOST_DRAWS)


def scenario_width(chance: ChanceConstraint, source: Gaussian | Sampler, x: Array) -> int:
    """The numbers that one scenario takes, with its rows."""
    probe = source(np.random.default_rng(0), 2)
    return probe[0].size + AdaptedRows(chance.rows).values(x, probe).shape[1]


def count_failures(
    chance: ChanceConstraint, x: Array, blocks: Iterable[Array], tolerance: Array
) -> Validation:
    """The validation on blocks of independent draws."""
    return summarise_count(count_draws(chance, x, blocks, tolerance))


def summarise_count(count: Count, optimism: float | None = 0.0) -> Validation:
    """The validation from a count, with Clopper and Pearson's interval at what it is worth."""
    size, failures = len(count.failed), int(count.failed.sum())
    probability = max(1 - failures / size - (optimism or 0.0), 0.0)
    holding, failing = count.worth * probability, count.worth * (1 - probability)
    bounded = holding > 0 and optimism is not None
    return Validation(
        probability=probability,
        lower=float(betaincinv(holding, failing + 1, 0.025)) if bounded else 0.0,
        upper=float(betaincinv(holding + 1, failing, 0.975)) if failing else 1.0,
        samples=size // count.repeats,
        effective_samples=float(count.worth),
        method="sampled" if count.reach is None else "recorded",
        row_probabilities=count.by_row / size,
        row_shares=count.shares / max(failures, 1),
    )


def measure_exactly(
    chance: ChanceConstraint, x: Array, table: Table, tolerance: Array
) -> Validation:
    """The validation on every outcome of a discrete distribution."""
    rows = AdaptedRows(chance.rows)
    broken = np.concatenate(
        [~(rows.values(x, xi) <= tolerance) for xi in in_blocks(table.scenarios)]
    )
    failed = broken.any(axis=1)
    broken, weights = broken[failed], table.probabilities[failed]
    failure = min(math.fsum(weights), 1.0)
    return Validation(
        probability=1 - failure,
        lower=1 - failure,
        upper=1 - failure,
        samples=len(table.probabilities),
        effective_samples=1e9,
        method="exact",
        row_probabilities=weights @ broken,
        row_shares=(weights / broken.sum(axis=1)) @ broken / (failure or 1.0),
    )


def measure_gaussian(
    alpha: float,
    mean: Array,
    factor: Array,
    rng: np.random.Generator,
    samples: int | None,
    hinge: Hinge | None = None,
) -> Validation:
    """The validation of rows mean + factor @ z and any hinge, for standard normal z."""
    rarity = 0.05 / float(np.clip(alpha, RARE, 0.5))
    size = samples or math.ceil(IMPORTANCE_DRAWS * math.sqrt(rarity))
    # Precision is spent near the target, where it buys a smaller allowance and so a lower cost.
    alone = ndtr(mean / np.linalg.norm(factor, axis=1).clip(min=1e-150))
    alone = alone if hinge is None else split_wedges(mean, factor, hinge)[0]
    wanted = FINE_ERROR if alone.sum() < NEAR_TARGET * alpha else ROUGH_ERROR
    wanted *= max(alpha, alone.max())
    most = samples or MOST_IMPORTANCE_DRAWS
    if hinge is None:
        estimate = exit_probability(mean, factor, rng, size, wanted, most)
    else:
        estimate = hinged_exit_probability(mean, factor, hinge, rng, size, wanted, most)
    failure, half = estimate.probability, Z95 * estimate.error
    worth = failure * (1 - failure) / max(estimate.error**2, 1e-100)
    return Validation(
        probability=1 - failure,
        lower=max(1 - failure - half, 0.0),
        upper=min(1 - failure + half, 1.0),
        samples=estimate.samples,
        effective_samples=float(np.clip(worth, estimate.samples, 1e9)),
        method="importance",
        row_probabilities=estimate.row_probabilities,
        row_shares=estimate.row_shares,
    )


def summarise_tally(tally: Tally, alpha: float) -> Validation:
    """The validation from the weighted scenarios of a rare failure."""
    failure, (least, most) = tally.failure, tally.interval(alpha)
    worth = failure * (1 - failure) / max(tally.error**2, 1e-100)
    return Validation(
        probability=1 - failure,
        lower=1 - most,
        upper=1 - least,
        samples=tally.draws,
        effective_samples=float(np.clip(worth, tally.draws, 1e9)),
        method="importance",
        row_probabilities=np.minimum(np.divide(tally.by_row, tally.draws), 1.0),
        row_shares=np.divide(tally.shared, tally.total or 1.0),
    )
