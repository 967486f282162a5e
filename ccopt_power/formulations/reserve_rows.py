"""The chance rows of the reserve-interval formulation."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

import ccopt

from .._types import Array, Indices, Mask, Matrix
from ..errors.flow_moments import FlowMoments
from ..grid.limits import Limits
from ..policy.policy import Rule
from ..policy.rows import PolicyRows
from .model import placed


class ReserveRows(PolicyRows):
    """Ω ≤ R↑ and −Ω ≤ R↓ for each area, then the monitored limits.

    A row depends on x through a few numbers: its meters' readings at the nodes, and the reserves.
    """

    def __init__(
        self,
        moments: FlowMoments,
        limits: Limits,
        rule: Rule,
        outputs: Indices,
        reserve: Indices,
        unsold: Array,
    ) -> None:
        """`unsold` is the part of each reserve that cannot be called."""
        grid, zero = moments.grid, np.zeros(len(moments.mean))
        # The first rows sit on their island's meter, with no weight on it.
        interval = Limits.between(grid.island_meters[moments.errors.areas], zero, zero)
        rows = interval.stacked(limits)
        self._first, self._sign = len(interval), interval.direction
        rows.weights[: self._first] = 0.0
        super().__init__(moments, rows, rule)
        self._outputs, self._reserve, self._room = outputs, reserve, grid.room(rows)
        self._unsold = unsold
        self._meters = rows.used()[0]
        self._sensitivity, self._positions, self._weights = grid.lifted(rows)
        self._lifting: Matrix = None
        self._last: tuple[bytes, Array, Array] | None = None

    def _at_nodes(self, x: Array) -> tuple[Array, Array]:
        """Each row's sum of readings, and its area's Ω, at each node: (rows, nodes)."""
        if self._last is None or self._last[0] != x.tobytes():  # each x is asked for many times
            readings = (self._sensitivity @ x[self._outputs].T)[self._positions]
            sums = np.einsum("kj,kjn->kn", self._weights, readings)
            self._last = x.tobytes(), sums, (x[self._reserve] @ self.rule.nodes.T)[self.area]
        return self._last[1:]

    def coefficients(self, x: Array) -> tuple[Array, Array]:
        """Each row's intercept and slope."""
        readings, totals = self._at_nodes(x)
        slope = (readings[:, 1:] - readings[:, :-1]) / (totals[:, 1:] - totals[:, :-1])
        intercept = readings[:, :-1] - slope * totals[:, :-1] - self._room[:, None]
        intercept[: self._first] = (self._unsold - x[self._reserve]).reshape(-1, 1)
        slope[: self._first] = self._sign[:, None]
        return intercept, slope

    def jacobian(self, x: Array, xi: Array, rows: Indices) -> ccopt.Factored:
        """A row is interpolated between the two nodes of its scenario's side, at a position θ."""
        if self._lifting is None:
            blocks = [(self._sensitivity, outputs) for outputs in self._outputs]
            self._lifting = placed([*blocks, (np.eye(self._first), self._reserve.ravel())], len(x))
        (readings, totals), (columns, of_nodes, of_reserve, kept) = self._at_nodes(x), self._pattern
        width = totals[:, 1:] - totals[:, :-1]
        slope = (readings[:, 1:] - readings[:, :-1]) / width
        start, end = of_nodes - slope.reshape(-1, 1) * of_reserve  # the gradient at θ = 0 and 1

        total = xi[np.arange(len(rows)), self.area[rows]]
        pair = rows * width.shape[1] + self.rule.side(total)
        theta = (total - totals[:, :-1].ravel()[pair]) / width.ravel()[pair]
        values = start.take(pair, axis=0) + theta[:, None] * (end - start).take(pair, axis=0)
        starts, kept = np.append(0, np.cumsum(kept.sum(axis=1)[pair])), kept.take(pair, axis=0)
        entries = values[kept], columns.take(pair, axis=0)[kept], starts
        return ccopt.Factored(
            sp.csr_array(entries, (len(rows), self._lifting.shape[0])), self._lifting
        )

    def equations(self) -> tuple[Matrix, Matrix, Matrix] | None:
        """The Jacobian's right factor by the network's equations, once that is the quicker way."""
        return self._equations

    @cached_property
    def _equations(self) -> tuple[Matrix, Matrix, Matrix] | None:
        grid, nodes = self.moments.grid, len(self._outputs)
        lines = self._meters[self._meters < grid.branches]
        if not grid.prefers_equations(len(lines), nodes):
            return None
        system, entry, meter = grid.equations(lines)
        direct = self._sensitivity[len(lines) :]
        ones, reserves = sp.eye_array(direct.shape[0]), sp.eye_array(self._first)
        blocks = [(sp.vstack([entry, direct]), outputs) for outputs in self._outputs]
        return (
            sp.block_diag([system, ones] * nodes + [reserves], "csr"),
            placed([*blocks, (reserves, self._reserve.ravel())], self._lifting.shape[1]),
            sp.block_diag([meter, ones] * nodes + [reserves], "csr"),
        )

    def hessian(self, x: Array, xi: Array, rows: Indices, weights: Array) -> None:
        """None: the rows bend too little to repay differences of their Jacobian."""

    @cached_property
    def _pattern(self) -> tuple[Indices, Array, Array, Mask]:
        """For each row and side: its lifted variables; their weights at its two nodes, first in
        the row's value and then in Ω; and which of them are in use."""
        nodes, count = self.rule.nodes, self._sensitivity.shape[0]
        row, side = np.indices((len(self.limits), len(nodes) - 1)).reshape(2, -1)
        below, reserves = (
            self._positions[row] + count * side[:, None],
            2 * self.area[row, None] + [0, 1],
        )
        weights, own = self._weights[row], -1.0 * (row[:, None] == reserves)
        none = 0 * weights
        of_nodes = np.array([np.c_[weights, none, own], np.c_[none, weights, own]])
        of_reserve = np.array([np.c_[none, none, nodes[side + end]] for end in (0, 1)])
        kept = np.c_[weights, weights, np.where(row[:, None] < self._first, own, 1.0)] != 0
        return (
            np.c_[below, below + count, count * len(nodes) + reserves],
            of_nodes,
            of_reserve,
            kept,
        )
