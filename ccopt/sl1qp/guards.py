"""The trust region's second part: how far each row may move against the quantile.

A box on x cannot suit rows whose spreads differ a hundredfold, and the window is blind to a row
that has not reached it. So a row with weight in the window may rise or fall by the radius, and
some single scenarios may enter the window by the radius: the worst of each other near row, and
those that spoiled an earlier step.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._types import Array, Indices, Matrix
from ..qp import Builder
from ..qp.program import entries
from .sampled import Level, SampledConstraint

_DEPTH = 2.0  # in ε below the window: rows that come this close are guarded
_HEAVY = 0.01  # the share of the weight from which a row is guarded by its mean gradient
_REMEMBERED = 5  # spoilers kept for each row
_SUSPECTS = 300


@dataclass(frozen=True, eq=False)
class Guards:
    """gradients @ δ − ΔQ ≤ headroom + radius, where ΔQ = J̄δ over the window's largest rows.

    The first `heavy` guards stand for whole rows, and also hold from below.
    """

    scenarios: Indices
    rows: Indices
    """With `scenarios`, the pairs of the other guards."""
    headroom: Array
    heavy: int
    _guard_of_scenario: Indices
    _share_of_scenario: Array

    @classmethod
    def choose(
        cls,
        constraint: SampledConstraint,
        x: Array,
        level: Level,
        leaders: Indices,
        spoilers: Indices,
        enabled: bool,
    ) -> "Guards":
        """The guards at x; `leaders` is each window scenario's largest row."""
        quantile = level.quantile
        weight = np.bincount(leaders, quantile.weights, len(constraint.included))
        heavy = (weight > _HEAVY) & enabled
        bottom = quantile.value - quantile.epsilon
        near = level.worst_value > bottom - _DEPTH * quantile.epsilon
        light = near & ~heavy[level.rows] & enabled
        scenarios, rows = spoilers.T
        values = level.worst_value[light]
        if len(rows):
            spoiled = constraint.values(x, constraint.xi[scenarios])[np.arange(len(rows)), rows]
            values = np.concatenate([values, spoiled])
        return cls(
            np.concatenate([level.worst_scenario[light], scenarios]),
            np.concatenate([level.rows[light], rows]),
            np.concatenate([np.zeros(heavy.sum()), (bottom - values).clip(min=0)]),
            int(heavy.sum()),
            np.where(heavy, np.cumsum(heavy) - 1, -1)[leaders],
            quantile.weights / weight[leaders],
        )

    def gradients(self, left: Matrix, leading_pairs: Indices) -> Matrix:
        """One row for each guard, from a Jacobian that ends with this object's pairs."""
        mine, single = self._guard_of_scenario >= 0, np.arange(len(self.rows))
        guard = np.concatenate([self._guard_of_scenario[mine], self.heavy + single])
        pair = np.concatenate([leading_pairs[mine], left.shape[0] - len(single) + single])
        share = np.concatenate([self._share_of_scenario[mine], np.ones(len(single))])
        shape = len(self.headroom), left.shape[0]
        return sp.csr_array((share, (guard, pair)), shape=shape) @ left

    def assemble(
        self,
        qp: Builder,
        gradients: Matrix,
        variable: Indices,
        unit: Array,
        change: Indices,
        radius: float,
        reach: float,
    ) -> None:
        """Add the guards, given each column's variable and unit, and the variable for ΔQ."""
        guard, column, value = entries(gradients)
        sides = 1 + np.minimum(self.headroom / radius, reach)
        for sign, count in ((1.0, len(sides)), (-1.0, self.heavy)):
            rows, kept = qp.inequalities.add_rows(sides[:count]), guard < count
            terms = sign * (value * unit[column])[kept]
            qp.inequalities.put(rows[guard[kept]], variable[column[kept]], terms)
            qp.inequalities.put(rows, change, -sign)

    def radius_needed(self, moves: Array) -> float:
        """The smallest radius that allows these values of gradients @ δ − ΔQ."""
        return float(np.concatenate([moves - self.headroom, -moves[: self.heavy]]).max(initial=0))


def add_spoilers(
    known: Indices,
    constraint: SampledConstraint,
    before: Level,
    after: Level,
    x: Array,
    radius: float,
) -> Indices:
    """Remember, for each row, the scenario that a poor step to x pushed furthest past the radius.

    Both lists have one (scenario, row) in each line, the newest first.
    """
    quantile = before.quantile
    rise = after.maxima - np.maximum(before.maxima, quantile.value - quantile.epsilon)
    rise[before.maxima > quantile.value + quantile.epsilon] = 0.0
    suspects = np.flatnonzero(rise > 1.5 * radius + max(after.quantile.value - quantile.value, 0))
    if not len(suspects) or constraint.certain:
        return known
    suspects = suspects[np.argsort(-rise[suspects], kind="stable")[:_SUSPECTS]]
    rows, first = np.unique(constraint.values(x, constraint.xi[suspects]).argmax(axis=1), True)
    pairs = np.concatenate([np.column_stack([suspects[first], rows]), known])
    pairs = pairs[np.sort(np.unique(pairs, return_index=True, axis=0)[1])]
    pairs = pairs[np.argsort(pairs[:, 1], kind="stable")]
    return pairs[np.arange(len(pairs)) - np.searchsorted(pairs[:, 1], pairs[:, 1]) < _REMEMBERED]
