"""Named blocks of variables and linear constraints, from which a `ccopt.Problem` is made."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint

import ccopt

from .._types import Array, Indices, Matrix

Term = tuple[Matrix, Indices]
"""A matrix and the variables that it multiplies; or coefficients and one variable for each row."""


class Program:
    """A problem under construction."""

    def __init__(self) -> None:
        self.size = self._height = 0
        self._variables: list[Array] = []
        self._entries: list[tuple[np.ndarray, ...]] = []
        self._sides: list[Array] = []
        self._blocks: dict[Any, slice] = {}

    def variables(
        self, shape: tuple[int, ...], lower: ArrayLike, upper: ArrayLike, scale: ArrayLike
    ) -> Indices:
        """Add a block, and return the positions in x of its variables."""
        block = np.array([np.broadcast_to(v, shape).ravel() for v in (lower, upper, scale)])
        self._variables.append(block)
        first, self.size = self.size, self.size + block.shape[1]
        return np.arange(first, self.size).reshape(shape)

    def constrain(self, name: Any, terms: list[Term], lower: ArrayLike, upper: ArrayLike) -> None:
        """Add the rows  lower ≤ Σ terms ≤ upper."""
        sides = np.array(np.broadcast_arrays(lower, upper), dtype=float).reshape(2, -1)
        rows = self._height + np.arange(sides.shape[1])
        for matrix, variables in terms:
            if np.ndim(matrix) == 2:
                entries = sp.coo_array(matrix)
                self._entries.append((rows[entries.row], variables[entries.col], entries.data))
            else:
                self._entries.append(tuple(np.broadcast_arrays(rows, variables, matrix)))
        self._sides.append(sides)
        self._blocks[name] = slice(self._height, self._height + len(rows))
        self._height += len(rows)

    def problem(self, objective: ccopt.Objective, chance: Any, *nonlinear: Any) -> ccopt.Problem:
        """The problem with this objective, and these chance and nonlinear constraints."""
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sp.csr_array((values, (rows, columns)), (self._height, self.size), float)
        matrix.eliminate_zeros()
        lower, upper, scale = np.hstack(self._variables)
        linear = LinearConstraint(matrix, *np.hstack(self._sides))
        bounds = Bounds(lower, upper)
        return ccopt.Problem(objective, chance, [linear, *nonlinear], bounds, scale=scale)

    def duals(self, result: ccopt.Result, name: Any) -> Array:
        """The multipliers of a block of constraints: positive at an upper limit."""
        return result.constraint_multipliers[0][self._blocks[name]]


def placed(blocks: list[tuple[Matrix, Indices]], size: int) -> Matrix:
    """Matrices stacked, each over its own variables among `size`."""
    parts = [(sp.csr_array(matrix), variables) for matrix, variables in blocks]
    rows = [sp.csr_array((m.data, v[m.indices], m.indptr), (m.shape[0], size)) for m, v in parts]
    return sp.vstack(rows, format="csr")
