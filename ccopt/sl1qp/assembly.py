"""Builds a sparse QP from blocks of triplets, with one conversion for each matrix."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._types import Array, Indices, Matrix
from ..qp import QP


class Triplets:
    """The entries of one sparse matrix, and the right-hand sides of its rows."""

    def __init__(self) -> None:
        self._entries: list[tuple[np.ndarray, ...]] = []
        self._sides = [np.zeros(0)]
        self._height = 0

    def add_rows(self, sides: ArrayLike) -> Indices:
        """Append rows with these right-hand sides, and return their numbers."""
        self._sides.append(np.atleast_1d(np.asarray(sides, dtype=float)))
        self._height += len(self._sides[-1])
        return np.arange(self._height - len(self._sides[-1]), self._height)

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Add entries; the three arguments broadcast together."""
        self._entries.append(tuple(a.ravel() for a in np.broadcast_arrays(rows, columns, values)))

    def matrix(self, width: int, height: int | None = None) -> Matrix:
        """The matrix, with repeated entries summed."""
        shape = (self._height if height is None else height, width)
        if not self._entries:
            return sp.csc_matrix(shape)
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        return sp.csc_matrix((values, (rows, columns)), shape=shape, dtype=float)

    def sides(self) -> Array:
        """The right-hand sides."""
        return np.concatenate(self._sides)


class Assembly:
    """A QP under construction."""

    def __init__(self) -> None:
        self.hessian, self.inequalities, self.equalities = Triplets(), Triplets(), Triplets()
        self._variables: list[tuple[np.ndarray, ...]] = []
        self._width = 0

    def add_variables(
        self, count: int, cost: ArrayLike = 0.0, lb: ArrayLike = -np.inf, ub: ArrayLike = np.inf
    ) -> Indices:
        """Append variables, and return their numbers."""
        self._variables.append(tuple(np.full(count, part, dtype=float) for part in (cost, lb, ub)))
        self._width += count
        return np.arange(self._width - count, self._width)

    def build(self, unit: float) -> QP:
        """The QP, with its objective divided by `unit`."""
        cost, lb, ub = map(np.concatenate, zip(*self._variables, strict=True))
        hessian = self.hessian.matrix(self._width, self._width)
        hessian.data /= unit
        return QP(
            P=hessian,
            q=cost / unit,
            G=self.inequalities.matrix(self._width),
            h=self.inequalities.sides(),
            A=self.equalities.matrix(self._width),
            b=self.equalities.sides(),
            lb=lb,
            ub=ub,
        )


def entries(matrix: Matrix) -> tuple[Indices, Indices, Array]:
    """Rows, columns and values of the nonzeros of a dense or sparse matrix."""
    if not sp.issparse(matrix):
        rows, columns = np.nonzero(matrix)
        return rows, columns, np.asarray(matrix)[rows, columns]
    matrix = matrix.tocsr()
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return rows, matrix.indices, matrix.data
