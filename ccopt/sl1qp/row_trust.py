"""The row trust region: how far each row may move against the quantile in one step.

A box on x cannot suit rows whose spreads differ a hundredfold, and the window is blind to a row
that has not reached it. So a row with weight in the window may rise or fall by the radius, and
some single scenarios may enter the window by the radius: the worst of each other near row, and
the *blocking* scenarios, which made an earlier step fail.
"""

from dataclasses import dataclass

import numpy as np

from .._types import Array, Indices, Mask, Matrix
from ..qp import Builder
from ..qp.program import Entries, entries, to_csr
from ..quantile import SmoothQuantile
from .constraint import Constraint, Iterate, Level

NEAR_DEPTH = 2.0  # in ε below the window; a row that is nearer may enter it in one step
HEAVY_ROW = 0.01  # a row with more of the window's weight is limited through its mean gradient
BLOCKERS_PER_ROW = 5  # few are kept, as each adds a row to the QP
BLOCKER_CANDIDATES = 300  # the most scenarios that are worth examining after a poor step
BLOCKER_RISE = 1.5  # in radii; clearly more than the row trust region allows


@dataclass(frozen=True, eq=False)
class QuantileLevel(Level):
    """A constraint's quantile at one point, and each evaluated row's worst scenario."""

    quantile: SmoothQuantile
    maxima: Array
    """Cᵢ: exact from the bottom of the window up."""
    rows: Indices
    """The evaluated rows, as positions in `Constraint.included`."""
    worst_scenario: Indices
    worst_value: Array

    @property
    def near(self) -> Mask:
        """Which of the evaluated rows come close to the window in some scenario."""
        return self.worst_value > self.value - (1 + NEAR_DEPTH) * self.quantile.epsilon


class RowTrustRegion:
    """gradients @ δ − ΔQ ≤ headroom + radius, where ΔQ = J̄δ over the window's largest rows.

    The first `heavy` limits stand for whole rows, and also hold from below.
    """

    def __init__(
        self, constraint: Constraint, at: Iterate, level: QuantileLevel, leaders: Indices
    ) -> None:
        """`leaders` is each window scenario's largest row."""
        self._constraint, self._before, self._known = constraint, level, at.blockers
        quantile, enabled = level.quantile, at.options.guard_rows
        weight = np.bincount(leaders, quantile.weights, len(constraint.included))
        heavy = (weight > HEAVY_ROW) & enabled
        bottom = quantile.value - quantile.epsilon
        light = level.near & ~heavy[level.rows] & enabled
        scenarios, rows = at.blockers.T
        values = level.worst_value[light]
        if len(rows):
            blocking = constraint.values(at.x, constraint.xi[scenarios])[np.arange(len(rows)), rows]
            finite = np.isfinite(blocking)
            scenarios, rows = scenarios[finite], rows[finite]
            values = np.concatenate([values, blocking[finite]])
        self.scenarios = np.concatenate([level.worst_scenario[light], scenarios])
        self.rows = np.concatenate([level.rows[light], rows])
        """With `scenarios`, the pairs of the limits on single scenarios."""
        self.headroom = np.concatenate([np.zeros(heavy.sum()), (bottom - values).clip(min=0)])
        self.heavy = int(heavy.sum())
        self._limit_of_scenario = np.where(heavy, np.cumsum(heavy) - 1, -1)[leaders]
        self._share_of_scenario = quantile.weights / weight[leaders]

    def linearise(self, left: Matrix, leading_pairs: Indices) -> None:
        """Take each limit's gradient from a Jacobian that ends with this object's pairs."""
        mine, single = self._limit_of_scenario >= 0, np.arange(len(self.rows))
        limit = np.concatenate([self._limit_of_scenario[mine], self.heavy + single])
        pair = np.concatenate([leading_pairs[mine], left.shape[0] - len(single) + single])
        share = np.concatenate([self._share_of_scenario[mine], np.ones(len(single))])
        shares = to_csr(Entries(limit, pair, share), len(self.headroom), left.shape[0])
        self._gradients = shares @ left

    def assemble(
        self, qp: Builder, lifted: tuple[Indices, Array], shift: Indices, radius: float, cap: float
    ) -> None:
        """Add the limits, given `lift`'s answer and the variable for ΔQ. `cap` bounds headroom."""
        (variable, unit), (limit, column, value) = lifted, entries(self._gradients)
        sides = 1 + np.minimum(self.headroom / radius, cap)
        for sign, count in ((1.0, len(sides)), (-1.0, self.heavy)):
            rows, kept = qp.inequalities.add_rows(sides[:count]), limit < count
            terms = sign * (value * unit[column])[kept]
            qp.inequalities.put(rows[limit[kept]], variable[column[kept]], terms)
            qp.inequalities.put(rows, shift, -sign)

    def radius_needed(self, step: Array, shift: float) -> float:
        """The smallest radius that allows a lifted step, which moves the quantile by `shift`."""
        moves = self._gradients @ step - shift
        return float(np.concatenate([moves - self.headroom, -moves[: self.heavy]]).max(initial=0))

    def blockers(self, after: QuantileLevel, x: Array, radius: float) -> Indices:
        """The known blocking pairs, and each row's scenario that a poor step to x raised most.

        There is one (scenario, row) in each line, and a row keeps only its newest few.
        """
        before, quantile, constraint = self._before, self._before.quantile, self._constraint
        rise = after.maxima - np.maximum(before.maxima, quantile.value - quantile.epsilon)
        rise[before.maxima > quantile.value + quantile.epsilon] = 0.0
        risen = np.flatnonzero(rise > BLOCKER_RISE * radius + max(after.value - before.value, 0))
        if not len(risen):
            return self._known
        risen = risen[np.argsort(-rise[risen], kind="stable")[:BLOCKER_CANDIDATES]]
        values = constraint.values(x, constraint.xi[risen])
        defined = values.max(axis=1) < np.inf
        rows, first = np.unique(values[defined].argmax(axis=1), return_index=True)
        pairs = np.concatenate([np.column_stack([risen[defined][first], rows]), self._known])
        pairs = pairs[np.sort(np.unique(pairs, return_index=True, axis=0)[1])]
        pairs = pairs[np.argsort(pairs[:, 1], kind="stable")]
        age = np.arange(len(pairs)) - np.searchsorted(pairs[:, 1], pairs[:, 1])
        return pairs[age < BLOCKERS_PER_ROW]
