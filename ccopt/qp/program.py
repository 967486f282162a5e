"""A convex quadratic program, its solution, and the residuals that say how good that is."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._types import Array, Indices, Matrix

QP_NOISE = 1e-9  # a QP's rounding in a reduced cost
ON_BOUND = 1e-6  # an interior-point back end stops just short, so this near a bound is on it
AT_LIMIT = 0.99  # for the same reason, this share of a radius or penalty counts as all of it


class Entries(NamedTuple):
    """A sparse matrix as bare triplets, where repeats add up. It is cheap to build and to cut.

    Attributes:
        rows: Each entry's row, shape (entries,).
        columns: Each entry's column, shape (entries,).
        values: Each entry's value, shape (entries,).
    """

    rows: Indices
    columns: Indices
    values: Array

    def times(self, x: Array, height: int) -> Array:
        """The product with a vector.

        Args:
            x: One value for each column.
            height: The matrix's number of rows.
        """
        return sum_at(self.rows, self.values * x[self.columns], height)

    def transposed_times(self, y: Array, width: int) -> Array:
        """The transpose's product with a vector.

        Args:
            y: One value for each row.
            width: The matrix's number of columns.
        """
        return sum_at(self.columns, self.values * y[self.rows], width)

    def scaled(self, unit: Array, factor: float = 1.0) -> "Entries":
        """factor · D M D, where D has `unit` on its diagonal: a Hessian in other units.

        Args:
            unit: Each variable's new unit, in its old one.
            factor: Multiplies every entry.
        """
        return self._replace(values=factor * self.values * unit[self.rows] * unit[self.columns])

    def half_form(self, x: Array) -> float:
        """xᵀMx/2.

        Args:
            x: One value for each column of the square matrix M.
        """
        return float(self.values @ (x[self.rows] * x[self.columns])) / 2

    def to_csc(self, height: int, width: int) -> Matrix:
        """The form that every back end reads rightly: float, with sorted indices.

        Args:
            height: The matrix's number of rows.
            width: Its number of columns.
        """
        parts = _compress(self.columns, self.rows, self.values, width)
        matrix = sp.csc_matrix(parts, (height, width), float)
        matrix.sum_duplicates()
        return matrix


def to_csr(matrix: Entries, height: int, width: int) -> Matrix:
    """The CSR form. For a small matrix, SciPy's own way from triplets is mostly overhead."""
    compressed = sp.csr_array(_compress(*matrix, height), (height, width))
    compressed.sum_duplicates()
    return compressed


def _compress(major: Indices, minor: Indices, values: Array, size: int) -> tuple[np.ndarray, ...]:
    order = major.argsort(kind="stable")
    starts = major[order].searchsorted(np.arange(size + 1))
    return values[order], minor[order].astype(np.int32), starts.astype(np.int32)


def sum_at(places: Indices, values: Array, size: int = 0) -> Array:
    """The sum of the values at each place."""
    return np.asarray(np.bincount(places, values, size), dtype=float)


def max_at(places: Indices, values: Array, size: int) -> Array:
    """The largest magnitude among the values at each place."""
    maxima = np.zeros(size)
    np.maximum.at(maxima, places, np.abs(values))
    return maxima


def entries(matrix: Matrix) -> Entries:
    """The nonzeros of a dense or sparse matrix. None stands for zero."""
    matrix = np.zeros((0, 0)) if matrix is None else matrix
    if not sp.issparse(matrix):
        rows, columns = np.nonzero(matrix)
        return Entries(rows, columns, np.asarray(matrix)[rows, columns])
    matrix = matrix.tocsr()
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return Entries(rows, matrix.indices, matrix.data)


@dataclass(frozen=True, eq=False)
class QPSolution:
    """A point and its multipliers, with P x + q + Aᵀy + Gᵀz + z_box = 0 and z ≥ 0.

    Attributes:
        x: The variables, (n,).
        y: The multipliers of A x = b, shaped like b.
        z: The multipliers of G x ≤ h, shaped like h.
        z_box: The bound multipliers, (n,): positive at an upper bound, negative at a lower one.
    """

    x: Array
    y: Array
    z: Array
    z_box: Array


@dataclass(frozen=True, eq=False)
class QP:
    """min qᵀx + xᵀPx/2  with  G x ≤ h,  A x = b,  lb ≤ x ≤ ub. A `Builder` makes one.

    Each matrix is a triple of arrays (rows, columns, values), in which repeats add up.

    Attributes:
        P: The Hessian, (n, n), symmetric and positive semidefinite.
        q: The linear cost, (n,).
        G: The inequalities' matrix, (k, n).
        h: Their right-hand sides, (k,).
        A: The equalities' matrix, (p, n).
        b: Their right-hand sides, (p,).
        lb: The lower bounds, (n,), −∞ for none.
        ub: The upper bounds, (n,), +∞ for none.
        has_states: Whether `Builder.add_states` made part of it.
    """

    P: Entries
    q: Array
    G: Entries
    h: Array
    A: Entries
    b: Array
    lb: Array
    ub: Array
    has_states: bool = False

    def gradient_terms(self, x: Array, y: Array, z: Array) -> Array:
        """The terms of the Lagrangian's gradient, (4, n): P x, q, Aᵀy and Gᵀz.

        Args:
            x: The variables, (n,).
            y: The multipliers of the equalities, (p,).
            z: The multipliers of the inequalities, (k,).
        """
        size = len(x)
        products = self.A.transposed_times(y, size), self.G.transposed_times(z, size)
        return np.array([self.P.times(x, size), self.q, *products])

    def pressure(self, solution: QPSolution) -> Array:
        """The bound multipliers, (n,), with those of the rows that tie just two variables added.

        Such a row shares its multiplier with their bounds in no definite way, so this is a better
        guide than `z_box` to which variables will stay on a bound in a similar QP.

        Args:
            solution: A solution of this program.
        """
        paired = np.bincount(self.G.rows, minlength=len(self.h)) == 2
        return solution.z_box + self.G.transposed_times(solution.z * paired, len(self.q))

    def _magnify(self, solution: QPSolution, zoom: float) -> "QP":
        """The QP for `zoom` times the step from a nearly right solution, within ±1.

        Add its y to the solution's; its z replaces the solution's. No large number is left in it,
        so the error that a back end leaves in x is about `zoom` times smaller.
        """
        x = solution.x
        low, high = zoom * (self.lb - x), zoom * (self.ub - x)
        cost = self.gradient_terms(x, solution.y, solution.z)[:3].sum(axis=0)
        # A variable that is firmly on a bound stays there with a smaller reduced cost too.
        reduced = cost + self.G.transposed_times(solution.z, len(x))
        on_bound = np.where(reduced > 0, low > -0.5, high < 0.5)
        bounded = np.isfinite(self.lb) | np.isfinite(self.ub)
        return replace(
            self,
            P=self.P._replace(values=self.P.values / zoom),
            q=cost - on_bound * (reduced - reduced.clip(-1, 1)),
            h=np.minimum(zoom * (self.h - self.G.times(x, len(self.h))), 10.0),
            b=zoom * (self.b - self.A.times(x, len(self.b))),
            lb=np.where(bounded, np.maximum(low, np.minimum(high, 0) - 1), low),
            ub=np.where(bounded, np.minimum(high, np.maximum(low, 0) + 1), high),
        )

    def residuals(self, solution: QPSolution) -> tuple[float, float, float]:
        """Primal residual, dual residual and complementarity gap, each relative to its terms.

        Args:
            solution: A solution of this program.
        """
        x, z = solution.x, solution.z
        bound = np.where(solution.z_box > 0, self.ub, self.lb)
        z_box = np.where(np.isfinite(bound), solution.z_box, 0.0)
        slack = self.h - self.G.times(x, len(self.h))
        missed = np.abs(self.A.times(x, len(self.b)) - self.b)
        primal = np.concatenate([self.lb - x, x - self.ub, -slack, missed]).max(initial=0.0)
        terms = self.gradient_terms(x, solution.y, z)
        gap = np.abs(z_box) @ np.abs(np.where(z_box != 0, bound, x) - x) + z @ np.abs(slack)
        return (
            float(primal / (1 + np.abs(x).max())),
            float(np.abs(terms.sum(axis=0) + z_box).max() / (1 + np.abs(terms).max())),
            float(gap / (1 + np.abs(x) @ np.abs(terms[:2]).sum(axis=0))),
        )
