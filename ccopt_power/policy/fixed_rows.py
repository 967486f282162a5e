"""The chance rows of one finished policy."""

import numpy as np

from .._types import Array, Indices
from ..grid.limits import Limits
from .policy import Loading, Policy
from .rows import PolicyRows

NO_DECISION = np.zeros(1)
"""The policy is fixed, so the rows ignore x."""


class FixedRows(PolicyRows):
    """The rows of one policy."""

    def __init__(self, loading: Loading, limits: Limits, policy: Policy) -> None:
        super().__init__(loading.moments, limits, policy.rule)
        self.loading, self._slope = loading, limits.of(loading.response)
        self._intercept = (limits.of(loading.at_zero) - limits.bound)[:, None] + 0 * self._slope

    def coefficients(self, x: Array) -> tuple[Array, Array]:
        """Each row's intercept and slope."""
        return self._intercept, self._slope

    def jacobian(self, x: Array, xi: Array, rows: Indices) -> Array:
        """Zero."""
        return np.zeros((len(rows), len(x)))


class ExactRows:
    """The same rows, with each that bends following the rule instead of one piece."""

    def __init__(self, rows: FixedRows) -> None:
        self._rows, self.jacobian = rows, rows.jacobian

    def values(self, x: Array, xi: Array) -> Array:
        """Every row in every scenario."""
        rows, values = self._rows, self._rows.values(x, xi)
        if rows.moments.grid.bends:
            values += rows.loading.bends.beyond(rows.limits, xi[:, : len(rows.moments.mean)].T).T
        return values
