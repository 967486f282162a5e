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
        """Append rows with these right-hand sides, and return their numbers.

        Args:
            sides: One number, or one for each new row.
        """
        self._sides.append(np.array(sides, dtype=float, ndmin=1))
        self._height += len(self._sides[-1])
        return np.arange(self._height - len(self._sides[-1]), self._height)

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Add entries. The three arguments broadcast together, and repeats add up.

        Args:
            rows: Row numbers, from `add_rows`; for the Hessian, variable numbers.
            columns: Variable numbers, from `Builder.add_variables`.
            values: The entries.
        """
        shape = np.broadcast(rows, columns, values).shape
        places, numbers = np.empty((2, *shape), dtype=np.intp), np.empty(shape)
        places[0], places[1], numbers[...] = rows, columns, values
        self._entries.append((places[0].ravel(), places[1].ravel(), numbers.ravel()))

    def put_matrix(self, rows: Indices, columns: Indices, matrix: Matrix) -> None:
        """Add a dense or sparse matrix, with its rows and columns at these numbers.

        Args:
            rows: The row number of each of the matrix's rows.
            columns: The variable number of each of its columns.
            matrix: The entries, (len(rows), len(columns)).
        """
        own = entries(matrix)
        self._entries.append((rows[own.rows], columns[own.columns], own.values))

    def _finish(self) -> tuple[Entries, Array]:
        joined = map(np.concatenate, zip(*self._entries, strict=True))
        return Entries(*joined), np.concatenate(self._sides)


class Builder:
    """A QP under construction. Each block has `add_rows`, `put` and `put_matrix`.

    Attributes:
        hessian: The block of P. Put both of its triangles.
        inequalities: The block of G x ≤ h.
        equalities: The block of A x = b.
    """

    def __init__(self) -> None:
        self.hessian, self.inequalities, self.equalities = Block(), Block(), Block()
        self._variables: list[Array] = []
        self._width, self._has_states = 0, False

    def add_variables(
        self, count: int, cost: ArrayLike = 0.0, lb: ArrayLike = -np.inf, ub: ArrayLike = np.inf
    ) -> Indices:
        """Append variables, and return their numbers.

        Args:
            count: How many.
            cost: Their linear cost: one number, or (count,).
            lb: Their lower bounds, in the same form.
            ub: Their upper bounds, in the same form.
        """
        block = np.empty((3, count))
        block[0], block[1], block[2] = cost, lb, ub
        self._variables.append(block)
        self._width += count
        return np.arange(self._width - count, self._width)

    def add_states(self, system: Matrix, entry: Matrix, variables: Indices) -> Indices:
        """Append the free variables v that solve  system @ v = entry @ x, and return their numbers.

        Such sparse equations can stand in for dense rows. Their entries should be near one.

        Args:
            system: Sparse, square and nonsingular, (s, s).
            entry: Sparse, (s, len(variables)).
            variables: The numbers of the variables x.
        """
        states = self.add_variables(system.shape[0])
        rows = self.equalities.add_rows(np.zeros(len(states)))
        self.equalities.put_matrix(rows, states, system)
        self.equalities.put_matrix(rows, variables, -entry)
        self._has_states = True
        return states

    def _widths(self, variables: Indices) -> Array:
        """The distance between these variables' bounds."""
        return np.concatenate([ub - lb for _, lb, ub in self._variables])[variables]

    def build(self, unit: float = 1.0) -> QP:
        """The finished QP.

        Args:
            unit: The objective is divided by this, and so the multipliers are too.
        """
        cost, lb, ub = np.concatenate(self._variables, axis=1)
        (G, h), (A, b) = self.inequalities._finish(), self.equalities._finish()
        P = self.hessian._finish()[0]
        return QP(
            P._replace(values=P.values / unit), cost / unit, G, h, A, b, lb, ub, self._has_states
        )
