"""The trust region's second part: how far each row may move against the quantile.

A box on x cannot suit rows whose spreads differ a hundredfold, and the window is blind to a row
that has not reached it. So a row with weight in the window may rise or fall by the radius, and
another near row's worst scenario may enter the window by the radius.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._types import Array, Indices, Mask, Matrix
from .sampled import Level

_DEPTH = 2.0  # in ε below the window: rows that come this close are guarded
_HEAVY = 0.01  # the share of the weight from which a row is guarded by its mean gradient


@dataclass(frozen=True, eq=False)
class Guards:
    """gradients @ δ − ΔQ ≤ headroom + radius, where ΔQ is the quantile's linearised change.

    The first `heavy` guards also hold from below.
    """

    scenarios: Indices
    rows: Indices
    """With `scenarios`, the pairs that stand for the light rows."""
    headroom: Array
    heavy: int
    _guard_of_scenario: Indices
    _share_of_scenario: Array

    @classmethod
    def choose(cls, level: Level, leaders: Indices, watched: Mask, enabled: bool) -> "Guards":
        """The guards at one point; `leaders` is each window scenario's largest row."""
        quantile = level.quantile
        weight = np.bincount(leaders, quantile.weights, len(watched))
        heavy = (weight > _HEAVY) & enabled
        bottom = quantile.value - quantile.epsilon
        near = level.worst_value > bottom - _DEPTH * quantile.epsilon
        light = (near | watched[level.rows]) & ~heavy[level.rows] & enabled
        return cls(
            level.worst_scenario[light],
            level.rows[light],
            np.r_[np.zeros(heavy.sum()), (bottom - level.worst_value[light]).clip(min=0)],
            int(heavy.sum()),
            np.where(heavy, np.cumsum(heavy) - 1, -1)[leaders],
            quantile.weights / weight[leaders],
        )

    def gradients(self, left: Matrix, leading_pairs: Indices) -> Matrix:
        """One row for each guard, from a Jacobian that ends with the light rows' pairs."""
        mine, light = self._guard_of_scenario >= 0, np.arange(len(self.rows))
        guard = np.r_[self._guard_of_scenario[mine], self.heavy + light]
        pair = np.r_[leading_pairs[mine], left.shape[0] - len(light) + light]
        share = np.r_[self._share_of_scenario[mine], np.ones(len(light))]
        shape = len(self.headroom), left.shape[0]
        return sp.csr_array((share, (guard, pair)), shape=shape) @ left

    def radius_needed(self, moves: Array) -> float:
        """The smallest radius that allows these values of gradients @ δ − ΔQ."""
        return float(np.r_[moves - self.headroom, -moves[: self.heavy]].max(initial=0.0))
