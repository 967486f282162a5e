"""Estimates a rare failure's probability from weighted scenarios, for rows of any form."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from .._types import Array, Mask
from ..model.adapter import AdaptedRows
from .proposal import UNSEEN_RISK, Proposer

RARE_ERROR = 0.01  # of α; the standard error aimed at
BELIEVED_ERROR = 0.05  # of α; beyond it a few weights rule the estimate, and its error is unknown
MISSED_RISK = 0.02  # of α; the risk that the chains may find where the proposal hardly ever draws
FEWEST_RARE_DRAWS = 40_000  # enough for the defensive draws to count
MOST_RARE_DRAWS = 2_000_000  # about the time of plain validation at α = 0.05
OUTDATED = 0.25  # the share of the failing scouts that may change before a proposal is made anew
KEPT_ENTRIES = 60_000_000  # tuning scenarios are kept up to 480 MB, and otherwise drawn again


@dataclass
class Tally:
    """Sums over the failing scenarios' weights."""

    draws: int = 0
    total: float = 0.0
    squares: float = 0.0
    largest: float = 0.0
    by_row: Array | float = 0.0
    shared: Array | float = 0.0
    """Like `by_row`, but rows that fail together divide the weight."""

    def add(self, broken: Mask, weights: Array) -> None:
        """Count a block of scenarios, given which rows fail in each."""
        self.draws += len(weights)
        failed = broken.any(axis=1)
        broken, weights = broken[failed], weights[failed]
        self.total += float(weights.sum())
        self.squares += float(weights @ weights)
        self.largest = max(self.largest, float(weights.max(initial=0.0)))
        self.by_row = self.by_row + weights @ broken
        self.shared = self.shared + (weights / broken.sum(axis=1)) @ broken

    @property
    def failure(self) -> float:
        """The estimated probability that some row fails."""
        return min(self.total / self.draws, 1.0)

    @property
    def error(self) -> float:
        """Its standard error."""
        return math.sqrt(max(self.squares - self.total**2 / self.draws, 0.0)) / self.draws

    def interval(self, alpha: float) -> tuple[float, float]:
        """Fay and Feuer's 95% interval, whose upper end allows for one more heavy failure."""
        unseen = max(self.largest / self.draws, UNSEEN_RISK * alpha)

        def quantile(mean: float, variance: float, level: float) -> float:
            if not variance > 1e-300:
                return mean
            return float(gammaincinv(mean**2 / variance, level)) * variance / mean

        least = quantile(self.failure, self.error**2, 0.025)
        return least, min(quantile(self.failure + unseen, self.error**2 + unseen**2, 0.975), 1.0)


class RareRisk:
    """Measures the risk at one x after another, on the same scenarios for as long as they suit.

    With `samples`, exactly so many are drawn. Drawing ends early when `stop` returns true.
    """

    def __init__(
        self,
        proposer: Proposer,
        samples: int | None = None,
        stop: Callable[[], bool] | None = None,
        *,
        keep: bool = False,
    ) -> None:
        self._proposer, self._samples, self._stop = proposer, samples, stop
        self._room = KEPT_ENTRIES if keep else 0
        self._pattern: Mask | None = None
        self._kept: list[tuple[Array, Array]] = []

    def __call__(self, x: Array, tolerance: Array) -> Tally | None:
        """The tally at x, or None if its weights are too uneven to be believed."""
        pattern, before = self._proposer.failing_scouts(x, tolerance), self._pattern
        if before is None or (pattern ^ before).sum() > OUTDATED * (pattern | before).sum():
            self._pattern, self._kept = pattern, []
            self._aimed, self._witnesses = self._proposer.aim_at_failures(x, tolerance)
            proposal = self._proposer.add_defensive_draws(self._aimed)
            self._witness_weights = proposal.weights(self._witnesses.points)
        chance, tally, kept = self._proposer.chance, Tally(), len(self._kept)
        for count, (xi, weights) in enumerate(self._blocks(), 1):
            tally.add(~(AdaptedRows(chance.rows).values(x, xi) <= tolerance), weights)
            precise = self._is_precise(tally, RARE_ERROR)
            enough = precise and count >= kept and tally.draws >= FEWEST_RARE_DRAWS
            if (enough and self._samples is None) or (self._stop is not None and self._stop()):
                break
        return tally if self._is_precise(tally, BELIEVED_ERROR) else None

    def _is_precise(self, tally: Tally, error: float) -> bool:
        """Whether the standard error is so small, and nearly all witnesses could have been drawn.

        One that would alone have moved the estimate stands for risk that the draws have missed.
        """
        unit = max(self._proposer.chance.alpha, tally.failure)
        heavy = int(np.count_nonzero(self._witness_weights > BELIEVED_ERROR * unit * tally.draws))
        missed = self._witnesses.probability * heavy / max(len(self._witness_weights), 1)
        return tally.error <= error * unit and missed <= MISSED_RISK * unit

    def _blocks(self) -> Iterator[tuple[Array, Array]]:
        yield from self._kept
        drawn = sum(len(weights) for _, weights in self._kept)
        most = self._samples or MOST_RARE_DRAWS
        for xi, weights in self._proposer.draw_blocks(self._aimed, most - drawn):
            drawn += len(xi)
            if drawn * xi[0].size <= self._room:
                self._kept.append((xi, weights))
            yield xi, weights
