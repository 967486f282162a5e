"""Builds a sparse QP block by block, without any sparse-matrix arithmetic."""

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, Indices, Matrix
from .program import QP, Entries, entries


class Block:
    """The entries of one of a QP's matrices, and the right-hand sides of its rows."""

    def __init__(self) -> None:
        none = np.zeros(0, dtype=np.intp)
        self._entries: list[tuple[np.ndarray, ...]] = [(none, none, np.zeros(0))]
        self._sides = [np.zeros(0)]
        self._height = 0

    def add_rows(self, sides: ArrayLike) -> Indices:
        """Append rows with these right-hand sides, and return their numbers."""
        self._sides.append(np.array(sides, dtype=float, ndmin=1))
        self._height += len(self._sides[-1])
        return np.arange(self._height - len(self._sides[-1]), self._height)

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Add entries. The three arguments broadcast together, and repeats add up."""
        shape = np.broadcast(rows, columns, values).shape
        parts = (p if np.shape(p) == shape else np.full(shape, p) for p in (rows, columns, values))
        self._entries.append(tuple(map(np.ravel, parts)))

    def put_matrix(self, rows: Indices, columns: Indices, matrix: Matrix) -> None:
        """Add a dense or sparse matrix, with its rows and columns at these numbers."""
        own = entries(matrix)
        self._entries.append((rows[own.rows], columns[own.columns], own.values))

    def _finish(self) -> tuple[Entries, Array]:
        joined = map(np.concatenate, zip(*self._entries, strict=True))
        return Entries(*joined), np.concatenate(self._sides)


class Builder:
    """A QP under construction: `hessian` is P, `inequalities` G and h, `equalities` A and b."""

    def __init__(self) -> None:
        self.hessian, self.inequalities, self.equalities = Block(), Block(), Block()
        self._variables: list[tuple[np.ndarray, ...]] = []
        self._width = 0

    def add_variables(
        self, count: int, cost: ArrayLike = 0.0, lb: ArrayLike = -np.inf, ub: ArrayLike = np.inf
    ) -> Indices:
        """Append variables, and return their numbers."""
        self._variables.append(tuple(np.full(count, part, dtype=float) for part in (cost, lb, ub)))
        self._width += count
        return np.arange(self._width - count, self._width)

    def build(self, unit: float = 1.0) -> QP:
        """The QP, with its objective divided by `unit`."""
        cost, lb, ub = map(np.concatenate, zip(*self._variables, strict=True))
        hessian = self.hessian._finish()[0]
        return QP(
            hessian._replace(values=hessian.values / unit),
            cost / unit,
            *self.inequalities._finish(),
            *self.equalities._finish(),
            lb,
            ub,
        )
