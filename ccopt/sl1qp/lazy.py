"""Strategies for which scenario rows enter the QP.

Every array here has one row for each scenario of the window and one column for each limit.
Whatever a strategy says, a scenario keeps its largest row and those that had a multiplier.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._types import Array, Mask


class LazyRows(Protocol):
    """Chooses the rows of the first QP of an iteration, and those to add after each solve."""

    def initial(self, values: Array) -> Mask:
        """The rows to start with, given their scaled values at the current point."""

    def missing(self, excess: Array, error: float) -> Mask:
        """The rows to add; none ends the iteration's search.

        `excess` is how far each row's linearisation lies above its scenario's zᵢ at the trial
        step, and zero for the rest. `error` is the share of the predicted decrease that is lost
        when those rows are counted.
        """


@dataclass(frozen=True)
class WorstRows:
    """Add the worst row of each scenario and the worst scenario of each row.

    The search ends once less than `tolerance` of the predicted decrease is in doubt. With zero,
    the step is that of the QP with all rows.
    """

    tolerance: float = 0.3

    def initial(self, values: Array) -> Mask:
        """No rows beyond those that every strategy has."""
        return np.zeros(values.shape, dtype=bool)

    def missing(self, excess: Array, error: float) -> Mask:
        """The largest excess along each axis."""
        chosen = np.zeros(excess.shape, dtype=bool)
        if error > self.tolerance:
            chosen[np.arange(excess.shape[0]), excess.argmax(axis=1)] = True
            chosen[excess.argmax(axis=0), np.arange(excess.shape[1])] = True
        return chosen & (excess > 0)


@dataclass(frozen=True)
class ThresholdRows:
    """The paper's rule: start with the rows above −`threshold` (κ₂), then add all that exceed."""

    threshold: float = 0.1

    def initial(self, values: Array) -> Mask:
        """Rows within the threshold of their limit."""
        return values > -self.threshold

    def missing(self, excess: Array, error: float) -> Mask:
        """Every row above its zᵢ."""
        return excess > 0


@dataclass(frozen=True)
class AllRows:
    """Every row of every weighted scenario, from the start."""

    def initial(self, values: Array) -> Mask:
        """All."""
        return np.ones(values.shape, dtype=bool)

    def missing(self, excess: Array, error: float) -> Mask:
        """None are left."""
        return np.zeros(excess.shape, dtype=bool)
