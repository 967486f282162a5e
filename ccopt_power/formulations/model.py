"""Named blocks of variables and linear constraints, which become a QP or a `ccopt.Problem`."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint

import ccopt
from ccopt.qp import QP, Builder, QPSolution

from .._types import Array, Indices, Mask, Matrix, totals

Term = tuple[Matrix, Indices]
"""A matrix and the variables that it multiplies; or coefficients and one variable for each row."""


class _Triplets:
    """The entries of a sparse matrix, gathered part by part. Repeats add up."""

    def __init__(self) -> None:
        none = np.zeros(0, dtype=np.intp)
        self._parts: list[tuple[np.ndarray, ...]] = [(none, none, np.zeros(0))]

    def add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        self._parts.append(
            tuple(part.ravel() for part in np.broadcast_arrays(rows, columns, values))
        )

    def joined(self) -> tuple[np.ndarray, ...]:
        """The rows, columns and values of the nonzeros."""
        if len(self._parts) > 1:
            rows, columns, values = map(np.concatenate, zip(*self._parts, strict=True))
            kept = values != 0
            self._parts = [(rows[kept], columns[kept], values[kept])]
        return self._parts[0]


class Model:
    """A problem under construction, in MW and money. A name is a word, or a word and a number.

    The solver's QP has its rows in `unit` MW, and its cost in `price` times that.
    """

    def __init__(self, unit: float = 1.0, price: float = 1.0) -> None:
        self.unit, self.price, self.size, self._height = unit, price, 0, 0
        self.variables: dict[Hashable, Indices] = {}
        """The positions in x of each block of variables."""
        self.rows: dict[Hashable, Indices] = {}
        """The numbers of each block of constraints."""
        self._columns: list[Array] = []
        self._sides: list[Array] = []
        self._sides_of: dict[Hashable, Array] = {}
        self._matrix, self._cost, self._hessian = _Triplets(), _Triplets(), _Triplets()
        self._has_states = False
        self.constant = 0.0
        """The part of the cost that no variable changes, where a relative gap needs it."""

    def add_variables(
        self,
        name: Hashable,
        shape: int | tuple[int, ...],
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        scale: ArrayLike | None = None,
    ) -> Indices:
        """Add a block, and return its positions. `scale` is a typical move, by default `unit`."""
        block = np.empty((3, *np.atleast_1d(shape)))
        block[0], block[1], block[2] = lower, upper, self.unit if scale is None else scale
        self._columns.append(block.reshape(3, -1))
        first, self.size = self.size, self.size + block[0].size
        self.variables[name] = np.arange(first, self.size).reshape(shape)
        return self.variables[name]

    def add_constraints(
        self, name: Hashable, terms: Iterable[Term], lower: ArrayLike, upper: ArrayLike
    ) -> None:
        """Add the rows  lower ≤ Σ terms ≤ upper. At least one side has an entry for each."""
        sides = np.empty((2, np.broadcast(lower, upper).size))
        sides[0], sides[1] = lower, upper
        self._sides.append(sides)
        self._sides_of[name] = sides
        first, self._height = self._height, self._height + sides.shape[1]
        self.rows[name] = np.arange(first, self._height)
        self.add_terms(name, terms)

    def add_terms(self, name: Hashable, terms: Iterable[Term], places: Any = slice(None)) -> None:
        """Add terms to the rows of an earlier block, or to those at these `places` in it."""
        rows = self.rows[name][places]
        for matrix, variables in terms:
            if sp.issparse(matrix):
                matrix = matrix.tocsr()
                rows_of_entries = np.repeat(rows, np.diff(matrix.indptr))
                self._matrix.add(rows_of_entries, variables[matrix.indices], matrix.data)
            elif np.ndim(matrix) == 2:
                row, column = np.nonzero(matrix)
                self._matrix.add(rows[row], variables[column], matrix[row, column])
            else:
                self._matrix.add(rows, variables, matrix)

    def tighten(self, name: Hashable, amounts: ArrayLike) -> None:
        """Lower the upper sides of an earlier block's rows."""
        self._sides_of[name][1] -= amounts

    def add_states(self, name: Hashable, system: Matrix, entry: Term) -> Indices:
        """Add the free variables v that solve the sparse equations  system @ v = entry."""
        states, zero = self.add_variables(name, system.shape[0]), np.zeros(system.shape[0])
        self.add_constraints(name, [(system, states), (-entry[0], entry[1])], zero, zero)
        self._has_states = True
        return states

    def add_cost(self, variables: Indices, prices: ArrayLike) -> None:
        """Add  prices · x[variables]  to the cost."""
        self._cost.add(0, variables, prices)

    def add_curvature(self, first: Indices, second: Indices, values: ArrayLike) -> None:
        """Add entries to the cost's Hessian. Give both of its triangles."""
        self._hessian.add(first, second, values)

    @property
    def sides(self) -> Array:
        """The lower and the upper side of every row."""
        return np.hstack(self._sides)

    @property
    def bounds(self) -> Array:
        """The lower and the upper bound of every variable."""
        return np.hstack(self._columns)[:2]

    def row_values(self, x: Array) -> Array:
        """Every row's sum of terms."""
        rows, columns, values = self._matrix.joined()
        return totals(rows, values * x[columns], self._height)

    def cost(self, x: Array) -> float:
        """The cost that the blocks have added."""
        first, second, values = self._hessian.joined()
        return float(self._linear_cost() @ x + (x[first] * values) @ x[second] / 2)

    def _linear_cost(self) -> Array:
        _, variables, prices = self._cost.joined()
        return totals(variables, prices, self.size)

    def lagrangian_gradient(self, x: Array, duals: Array) -> Array:
        """The gradient of that cost plus  duals · rows."""
        first, second, curvature = self._hessian.joined()
        rows, columns, values = self._matrix.joined()
        of_cost = self._linear_cost() + totals(first, curvature * x[second], self.size)
        return of_cost + totals(columns, values * duals[rows], self.size)

    def objective(self, constant: float) -> ccopt.Quadratic:
        """That cost, plus a constant."""
        first, second, values = self._hessian.joined()
        hessian = sp.csr_array((values, (first, second)), (self.size, self.size))
        return ccopt.Quadratic(self._linear_cost(), hessian, constant)

    def problem(self, objective: ccopt.Objective, chance: Any, *nonlinear: Any) -> ccopt.Problem:
        """The problem with this objective, and these chance and nonlinear constraints."""
        rows, columns, values = self._matrix.joined()
        matrix = sp.csr_array((values, (rows, columns)), (self._height, self.size))
        lower, upper, scale = np.hstack(self._columns)
        constraints = [LinearConstraint(matrix, *self.sides), *nonlinear]
        return ccopt.Problem(objective, chance, constraints, Bounds(lower, upper), scale=scale)

    def read_result(self, result: ccopt.Result) -> "Solution":
        """A result of that problem."""
        return Solution(self, result.x, result.constraint_multipliers[0], result.bound_multipliers)

    def qp(self) -> QP:
        """The QP, in the solver's units."""
        builder, (lower, upper, scale) = Builder(), np.hstack(self._columns)
        size = scale / self.unit
        builder.add_variables(self.size, self._linear_cost() * size, lower / scale, upper / scale)
        first, second, values = self._hessian.joined()
        builder.hessian.put(first, second, values * size[first] * scale[second])

        rows, columns, values = self._matrix.joined()
        values, sides = values * size[columns], self.sides / self.unit
        blocks = builder.equalities, builder.inequalities, builder.inequalities
        for block, kept, sign in zip(blocks, self._row_kinds(), (1, 1, -1), strict=True):
            number, own = np.zeros(self._height, dtype=np.intp), kept[rows]
            number[kept] = block.add_rows(sign * sides[int(sign > 0), kept])
            block.put(number[rows[own]], columns[own], sign * values[own])
        return replace(builder.build(self.price), has_states=self._has_states)

    def _row_kinds(self) -> tuple[Mask, Mask, Mask]:
        """The equalities, the other rows with an upper side, and those with a lower side."""
        lower, upper = self.sides
        equal = lower == upper
        return equal, np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal

    def read_qp(self, solution: QPSolution) -> "Solution":
        """A solution of that QP."""
        (equal, above, below), scale = self._row_kinds(), np.hstack(self._columns)[2]
        duals = np.zeros(self._height)
        duals[equal], duals[above] = solution.y, solution.z[: above.sum()]
        duals[below] -= solution.z[above.sum() :]
        bound_duals = solution.z_box * self.price * (self.unit / scale)
        return Solution(self, scale * solution.x, self.price * duals, bound_duals)


@dataclass(frozen=True, eq=False)
class Solution:
    """A point of a model and its multipliers, which are positive at an upper limit."""

    model: Model
    x: Array
    duals: Array
    bound_duals: Array

    def value(self, name: Hashable) -> Array:
        """A block of variables."""
        return self.x[self.model.variables[name]]

    def dual(self, name: Hashable) -> Array:
        """The multipliers of a block of constraints."""
        return self.duals[self.model.rows[name]]


def placed(blocks: list[Term], size: int) -> Matrix:
    """Matrices stacked, each over its own variables among `size`."""
    parts = [(sp.csr_array(matrix), variables) for matrix, variables in blocks]
    rows = [sp.csr_array((m.data, v[m.indices], m.indptr), (m.shape[0], size)) for m, v in parts]
    return sp.vstack(rows, format="csr")
