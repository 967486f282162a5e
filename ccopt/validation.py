"""Measures the probability with which a decision meets a chance constraint."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, ndtr, stdtrit

from ._checks import finite_vector, require_count
from ._types import Array, Mask
from .affine import affine_form
from .importance import exit_probability
from .problem import ChanceConstraint
from .recorded import Recorded
from .scenarios import VALIDATE, Gaussian, Sampler, draw_blocks, stream

_Z95 = 1.959964
_MOST_DRAWS = 20_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Validation:
    """The measured probability that all rows hold together, with its 95% interval."""

    probability: float
    lower: float
    upper: float
    samples: int
    effective_samples: float
    """Independent plain draws that would give the same interval, up to a billion."""
    method: str
    """ "sampled", "importance" (Gaussian scenarios, rows affine in them) or "recorded"."""
    row_probabilities: Array
    """For each row, the probability that it fails."""
    row_shares: Array
    """Each row's share of the failures. Rows that fail together divide the scenario equally."""

    def __str__(self) -> str:
        digits = int(np.clip(1 - math.log10(max(self.upper - self.lower, 1e-9)), 3, 6))
        nouns = {"recorded": "recorded rows", "importance": "importance-sampled scenarios"}
        noun = nouns.get(self.method, "scenarios")
        return (
            f"{self.probability:.{digits}f} (95% interval {self.lower:.{digits}f} to "
            f"{self.upper:.{digits}f}, {self.samples:,} {noun})"
        )


def validate(
    chance: ChanceConstraint,
    x: ArrayLike,
    *,
    samples: int | None = None,
    seed: int = 0,
    tolerance: ArrayLike = 0.0,
) -> Validation:
    """Measure how often every row is at most `tolerance` at x.

    A distribution gives scenarios that no fit or tuning draws, by default enough for an interval
    of ±α/100. Recorded data is used whole, so it should be data that x was not fitted to.
    """
    if not isinstance(chance, ChanceConstraint):
        raise TypeError(f"chance must be a ccopt.ChanceConstraint, not {type(chance).__name__}")
    if isinstance(chance.scenarios, Sampler):
        chance.scenarios.require_random()
    require_count("seed", seed, 0)
    if samples is not None:
        require_count("samples", samples, 2)
    limit = np.asarray(tolerance, dtype=float)
    return measure(chance, finite_vector("x", x), stream(seed, VALIDATE), samples, limit)


def measure(
    chance: ChanceConstraint,
    x: Array,
    rng: np.random.Generator,
    samples: int | None,
    tolerance: Array,
) -> Validation:
    """`validate`, with the random numbers given."""
    source = chance.scenarios
    if isinstance(source, Recorded):
        return count_recorded(chance, x, source, tolerance)
    form = affine_form(chance, x)
    if form is not None:
        return importance(chance.alpha, form[0] - tolerance, form[1], rng, samples)
    size = samples or draws_needed(chance.alpha)
    blocks = draw_blocks(source, rng, size, scenario_width(chance, source, x))
    return count_failures(chance, x, blocks, tolerance)


def draws_needed(alpha: float) -> int:
    """Plain draws for an interval within ±α/100."""
    return min(math.ceil(50_000 / min(alpha, 1 - alpha, 0.1)), _MOST_DRAWS)


def scenario_width(chance: ChanceConstraint, source: Gaussian | Sampler, x: Array) -> int:
    """The numbers that one scenario takes, with its rows."""
    probe = source(np.random.default_rng(0), 2)
    return probe[0].size + chance.rows.values(x, probe).shape[1]


def count_recorded(
    chance: ChanceConstraint, x: Array, source: Recorded, tolerance: Array
) -> Validation:
    """Count the failures among recorded rows."""
    blocks = np.array_split(source.data, math.ceil(len(source) / 4096))
    return count_failures(chance, x, blocks, tolerance, source.block)


def count_failures(
    chance: ChanceConstraint,
    x: Array,
    blocks: Iterable[Array],
    tolerance: Array,
    block_length: int | None = None,
) -> Validation:
    """Count failures, with Clopper and Pearson's interval at the effective sample size."""
    flags, counts, shares = [], np.zeros(1), np.zeros(1)
    for xi in blocks:
        with np.errstate(all="ignore"):
            broken = ~(chance.rows.values(x, xi) <= tolerance)  # NaN fails
        flags.append(broken.any(axis=1))
        broken = broken[flags[-1]]
        counts = counts + broken.sum(axis=0)
        shares = shares + (1 / broken.sum(axis=1)) @ broken
    failed = np.concatenate(flags)
    size, probability = len(failed), 1 - float(failed.mean())
    effective = size / _design_effect(failed, block_length or 1)
    held, lost = effective * probability, effective * (1 - probability)
    return Validation(
        probability=probability,
        lower=float(betaincinv(held, lost + 1, 0.025)) if held else 0.0,
        upper=float(betaincinv(held + 1, lost, 0.975)) if lost else 1.0,
        samples=size,
        effective_samples=effective,
        method="sampled" if block_length is None else "recorded",
        row_probabilities=counts / size,
        row_shares=shares / max(failed.sum(), 1),
    )


def _design_effect(failed: Mask, length: int) -> float:
    """How much failures in runs inflate the variance, from the totals of whole blocks."""
    if length == 1:
        return 1.0
    blocks = len(failed) // length
    rate = failed.mean()
    if blocks < 2 or rate in (0, 1):
        return float(min(length, len(failed)))
    totals = failed[: blocks * length].reshape(blocks, length).sum(axis=1)
    centred = totals - totals.mean()
    neighbours = max(float(centred[1:] @ centred[:-1]), 0.0)  # a run can straddle two blocks
    effect = (centred @ centred + 2 * neighbours) / ((blocks - 1) * length * rate * (1 - rate))
    # That variance is itself estimated from the failing blocks alone (Korn and Graubard).
    effect *= (stdtrit(max(np.count_nonzero(totals) - 1, 4), 0.975) / _Z95) ** 2
    # A handful of failing blocks says little about how long the runs are.
    least = length / 4 if np.count_nonzero(totals) < 5 else 1.0
    return float(max(effect, least, 1.0))


def importance(
    alpha: float, mean: Array, factor: Array, rng: np.random.Generator, samples: int | None
) -> Validation:
    """The validation of rows mean + factor @ z, for standard normal z."""
    size = samples or math.ceil(10_000 * math.sqrt(0.05 / min(alpha, 0.5)))
    # Precision is spent near the target, where it buys a smaller margin and so a lower cost.
    union = float(ndtr(mean / np.linalg.norm(factor, axis=1).clip(min=1e-150)).sum())
    wanted = (0.0015 if union < 4 * alpha else 0.004) * alpha
    found = exit_probability(mean, factor, rng, size, wanted, samples or _MOST_DRAWS // 4)
    failure, half = found.probability, _Z95 * found.error
    worth = failure * (1 - failure) / max(found.error**2, 1e-100)
    return Validation(
        probability=1 - failure,
        lower=max(1 - failure - half, 0.0),
        upper=min(1 - failure + half, 1.0),
        samples=found.samples,
        effective_samples=float(np.clip(worth, found.samples, 1e9)),
        method="importance",
        row_probabilities=found.row_probabilities,
        row_shares=found.row_shares,
    )
