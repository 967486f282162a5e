"""A convex quadratic program, its solution, and the residuals that say how good that is."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._types import Array, Indices, Matrix


class Entries(NamedTuple):
    """A sparse matrix as bare triplets, where repeats add up. It is cheap to build and to cut."""

    rows: Indices
    columns: Indices
    values: Array

    def times(self, x: Array, height: int) -> Array:
        """The product with a vector."""
        return totals(self.rows, self.values * x[self.columns], height)

    def transposed_times(self, y: Array, width: int) -> Array:
        """The transpose's product with a vector."""
        return totals(self.columns, self.values * y[self.rows], width)

    def to_csc(self, height: int, width: int) -> Matrix:
        """The form that every back end reads rightly: float, with sorted indices."""
        order = np.argsort(self.columns, kind="stable")
        starts = np.searchsorted(self.columns[order], np.arange(width + 1))
        parts = self.values[order], self.rows[order].astype(np.int32), starts.astype(np.int32)
        matrix = sp.csc_matrix(parts, (height, width), float)
        matrix.sum_duplicates()
        return matrix


def totals(places: Indices, values: Array, size: int = 0) -> Array:
    """The sum of the values at each place."""
    return np.asarray(np.bincount(places, values, size), dtype=float)


def entries(matrix: Matrix) -> Entries:
    """The nonzeros of a dense or sparse matrix."""
    if not sp.issparse(matrix):
        rows, columns = np.nonzero(matrix)
        return Entries(rows, columns, np.asarray(matrix)[rows, columns])
    matrix = matrix.tocsr()
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return Entries(rows, matrix.indices, matrix.data)


@dataclass(frozen=True, eq=False)
class QPSolution:
    """A point and its multipliers, with P x + q + Aᵀy + Gᵀz + z_box = 0 and z ≥ 0."""

    x: Array
    y: Array
    z: Array
    z_box: Array


@dataclass(frozen=True, eq=False)
class QP:
    """min qᵀx + xᵀPx/2  with  G x ≤ h,  A x = b,  lb ≤ x ≤ ub. A `Builder` makes one."""

    P: Entries
    q: Array
    G: Entries
    h: Array
    A: Entries
    b: Array
    lb: Array
    ub: Array

    def gradient_terms(self, x: Array, y: Array, z: Array) -> Array:
        """P x, q, Aᵀy and Gᵀz, one in each row."""
        size = len(x)
        pulls = self.A.transposed_times(y, size), self.G.transposed_times(z, size)
        return np.array([self.P.times(x, size), self.q, *pulls])

    def pressure(self, solution: QPSolution) -> Array:
        """`z_box` as it would be without the rows that tie just two variables together.

        Such a row shares its multiplier with their bounds in no definite way, so this is the
        better guide to which variables will stay on a bound in a similar QP.
        """
        paired = np.bincount(self.G.rows, minlength=len(self.h)) == 2
        return solution.z_box + self.G.transposed_times(solution.z * paired, len(self.q))

    def residuals(self, solution: QPSolution) -> tuple[float, float, float]:
        """Primal residual, dual residual and complementarity gap, each relative to its terms."""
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
