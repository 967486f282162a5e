"""The reserve that each unit sells, in the variables of the reserve-interval formulation."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import NonlinearConstraint

from .._types import Array, Indices, Matrix
from ..policy.policy import Rule


class SoldReserve:
    """A unit sells its factor times R↑, and its factor times R↓.

    With a factor for each direction that is linear in x. With one for both it is not.
    """

    def __init__(self, rule: Rule, outputs: Indices, reserve: Indices) -> None:
        """`reserve` is the R↑ and R↓ of each unit's area: (units, 2)."""
        sides = np.array([len(rule.columns) - 1, 0])
        self._lower, self._upper, self._reserve = outputs[sides], outputs[sides + 1], reserve
        self._widths = rule.nodes[sides + 1] - rule.nodes[sides]

    def _parts(self, x: Array) -> tuple[Array, Array, Array]:
        """For each direction and unit: its factor, the reserve, and the width of its side."""
        reserve = x[self._reserve].T
        width = self._widths @ reserve
        return (x[self._upper] - x[self._lower]) / width, reserve, width

    def values(self, x: Array) -> Array:
        """The MW of each unit, upward and then downward."""
        share, reserve, _ = self._parts(x)
        return (share * reserve).ravel()

    def jacobian(self, x: Array) -> Matrix:
        """Their gradients."""
        return self._jacobian(x, x[self._reserve].T, 1.0)

    def _jacobian(self, x: Array, paid: Array, slope: Array | float) -> Matrix:
        """The gradients of each factor times `paid`, which has this slope in the reserve."""
        share, _, width = self._parts(x)
        part = paid / width
        of_reserve = [
            share * (slope * np.eye(2)[:, [k]] - part * self._widths[:, [k]]) for k in (0, 1)
        ]
        columns = [self._upper, self._lower, *(np.tile(own, (2, 1)) for own in self._reserve.T)]
        places = np.tile(np.arange(share.size), 4), np.ravel(columns)
        return sp.csr_array((np.ravel([part, -part, *of_reserve]), places), (share.size, len(x)))

    def limited(self, most: Array) -> NonlinearConstraint:
        """At most so many MW: (2, units)."""
        return NonlinearConstraint(self.values, -np.inf, most.ravel(), jac=self.jacobian)
