"""Lifting: the rows of a Jacobian's right factor become variables, so scenario rows stay short."""

import numpy as np

from .._types import Array, Indices, Matrix
from ..qp import Builder
from ..qp.program import entries, max_at, sum_at

STATE_UNIT = 0.3  # of the variables' mean range; Clarabel is as fast from 0.1 to 0.9


class Lifted:
    """Gradients `left` over the variables `right` @ x, or over x itself if `right` is None.

    `equations` are the rows' own, if they state `right` in that way too.
    """

    def __init__(
        self, left: Matrix, right: Matrix | None, equations: tuple[Matrix, ...] | None = None
    ) -> None:
        self.left, self._right, self._equations = left, right, equations
        self._entries = None if right is None else entries(right)

    def of(self, step: Array) -> Array:
        """A step in the lifted variables."""
        return step if self._right is None else self._right @ step

    def back(self, gradient: Array) -> Array:
        """A gradient over the lifted variables, as one over x."""
        if self._right is None or self._entries is None:
            return gradient
        return self._entries.transposed_times(gradient, self._right.shape[1])

    def reaches(self, scale: Array) -> Array:
        """A bound on how much each row of `left` changes over a box of half-width `scale`."""
        if self._entries is not None:
            rows, columns, values = self._entries
            scale = sum_at(rows, np.abs(values) * scale[columns], self.left.shape[1])
        rows, columns, values = entries(self.left)
        return sum_at(rows, np.abs(values) * scale[columns], self.left.shape[0])

    def assemble(self, qp: Builder, step: Indices, scale: Array) -> tuple[Indices, Array]:
        """The QP variable and the unit of each column of `left`.

        Each row of a right factor that is in use becomes a new variable, tied to the step.
        """
        left, right = self.left, self._entries
        if right is None:
            return step, scale
        size = max_at(left.indices, left.data, left.shape[1])
        in_use = np.bincount(left.indices, minlength=len(size)) > 0
        used = np.flatnonzero(in_use)
        size[size == 0] = 1.0
        variable = np.zeros(len(size), dtype=np.intp)
        variable[used] = qp.add_variables(len(used))
        ties = qp.equalities.add_rows(np.zeros(len(used)))
        if self._equations is not None:
            system, entry, meter = self._equations
            unit = STATE_UNIT * float(np.mean(qp._widths(step) * scale))
            step = qp.add_states(system, entry.multiply(scale / unit), step)
            right, scale = entries(meter), np.full(len(step), unit)
            size[:] = 1 / unit
        kept = in_use[right.rows]
        rows, columns = right.rows[kept], right.columns[kept]
        values = right.values[kept] * scale[columns] * size[rows]
        qp.equalities.put(ties[(np.cumsum(in_use) - 1)[rows]], step[columns], values)
        qp.equalities.put(ties, variable[used], -1.0)
        return variable, 1 / size
