"""Rows that are affine in the decision and in the scenario, stored sparse and factored."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._types import Array, Indices, Matrix
from ..model.protocols import Factored, Screen

_DENSE_SHARE = 0.02  # of nonzeros, from which BLAS beats a sparse product with many scenarios
_WORTH_A_FACTOR = 2  # a factor adds variables to each QP, so it must at least halve the rows


class Terms(NamedTuple):
    """Term t adds weight[t] · (features @ ξ)[feature[t]] · (meters @ x)[meter[t]] to row[t]."""

    row: Indices
    feature: Indices
    meter: Indices
    weight: Array
    features: Matrix
    meters: Matrix


class BilinearRows:
    """fixed @ x + offset + noise @ ξ + the terms ≤ 0."""

    linear = True

    def __init__(self, fixed: Matrix, offset: Array, noise: Matrix, terms: Terms) -> None:
        self._fixed, self._offset = sp.csr_array(fixed), offset
        self._noise = sp.csr_array(noise)
        self._terms = terms = _shortest(terms)
        self._features = _for_many(terms.features)
        self._steady = None if len(terms.row) else _for_many(self._noise)
        # The Jacobian has an entry for each term, and one for each row's fixed part.
        count, (features, meters) = len(offset), (m.shape[0] for m in terms[4:])
        own = np.flatnonzero(np.diff(self._fixed.indptr))
        row = np.r_[terms.row, own]
        order = np.argsort(row, kind="stable")
        self._starts = np.searchsorted(row[order], np.arange(count + 1))
        self._feature = np.r_[terms.feature, np.full(len(own), features)][order]
        self._meter = np.r_[terms.meter, meters + np.arange(len(own))][order]
        self._weight = np.r_[terms.weight, np.ones(len(own))][order]
        self._right = sp.csr_array(sp.vstack([terms.meters, self._fixed[own]]))
        lengths = np.diff(self._right.indptr)[self._meter]
        self._factored = lengths.sum() > _WORTH_A_FACTOR * len(lengths)

    def _at(self, x: Array) -> tuple[Array, Matrix]:
        """The rows at x, as offset + matrix @ ξ."""
        offset, terms = self._fixed @ x + self._offset, self._terms
        if self._steady is not None:
            return offset, self._steady
        entries = terms.weight * (terms.meters @ x)[terms.meter], (terms.row, terms.feature)
        loads = sp.csr_array(entries, shape=(len(offset), terms.features.shape[0]))
        return offset, _for_many(self._noise + loads @ terms.features)

    def affine(self, x: Array) -> tuple[Array, Array]:
        """`(offset, matrix)` such that the rows at x are offset + matrix @ ξ."""
        offset, matrix = self._at(x)
        return offset, matrix.toarray() if sp.issparse(matrix) else matrix

    def values(self, x: Array, xi: Array) -> Array:
        """Every row in every scenario: (N, m)."""
        offset, matrix = self._at(x)
        values = _apply(matrix, xi)
        values += offset
        return values

    def jacobian(self, x: Array, xi: Array, rows: Indices) -> Matrix | Factored:
        """The gradient of row `rows[k]` in scenario `xi[k]`."""
        if self._steady is not None:
            picks = np.ones(len(rows)), rows, np.arange(len(rows) + 1)
            return Factored(sp.csr_array(picks, shape=(len(rows), len(self._offset))), self._fixed)
        counts = np.diff(self._starts)[rows]
        ends, pair = np.r_[0, np.cumsum(counts)], np.repeat(np.arange(len(rows)), counts)
        term = np.arange(ends[-1]) + (self._starts[rows] - ends[:-1])[pair]
        features = np.c_[_apply(self._features, xi), np.ones(len(xi))]
        entries = self._weight[term] * features[pair, self._feature[term]], self._meter[term], ends
        left = sp.csr_array(entries, shape=(len(rows), self._right.shape[0]))
        if not self._factored:
            return left @ self._right
        left.sum_duplicates()
        return Factored(left, self._right)

    def variance(self, weights: Matrix, covariance: Matrix) -> Matrix:
        """V such that the spread of ξ adds zᵀVz to E[cᵀ weights c], for the rows c; z = (x, 1)."""
        # The noise of a row is one more term, whose meter is the constant 1.
        terms, noisy = self._terms, np.flatnonzero(np.diff(self._noise.indptr))
        features = sp.csr_array(sp.vstack([terms.features, self._noise[noisy]]))
        meters = sp.csr_array(sp.block_diag([terms.meters, sp.eye(1)]))
        feature = np.r_[terms.feature, terms.features.shape[0] + np.arange(len(noisy))]
        meter = np.r_[terms.meter, np.full(len(noisy), terms.meters.shape[0])]
        entries = np.r_[terms.weight, np.ones(len(noisy))]
        places = np.r_[terms.row, noisy], np.arange(len(entries))
        sums = sp.csr_array((entries, places), shape=(len(self._offset), len(entries)))
        pairs = sp.coo_array(sums.T @ weights @ sums)
        shared = sp.csr_array(features @ covariance @ features.T).sorted_indices()
        moments = shared[feature[pairs.row], feature[pairs.col]] if pairs.nnz else 0.0
        places = meter[pairs.row], meter[pairs.col]
        inner = sp.csr_array((pairs.data * moments, places), shape=(meters.shape[0],) * 2)
        return sp.csr_array(meters.T @ inner @ meters)

    def screen(self, xi: Array) -> Screen:
        """The rows on one sample."""
        return _Shifted(self, xi) if self._steady is not None else _Boxed(self, xi)


class _Shifted:
    """Rows whose random part does not depend on x, so that it is computed once."""

    def __init__(self, rows: BilinearRows, xi: Array) -> None:
        self._rows, self._random = rows, np.asfortranarray(_apply(rows._steady, xi))
        self._peak = self._random.max(axis=0)

    def bound(self, x: Array) -> Array:
        return self._rows._at(x)[0] + self._peak

    def values(self, x: Array, rows: Indices) -> Array:
        return self._random[:, rows] + self._rows._at(x)[0][rows]


class _Boxed:
    """Rows with random coefficients, bounded over the box that holds the sample."""

    def __init__(self, rows: BilinearRows, xi: Array) -> None:
        self._rows, self._xi = rows, np.asfortranarray(xi.reshape(len(xi), -1))
        low, high = self._xi.min(axis=0), self._xi.max(axis=0)
        self._centre, self._reach = (low + high) / 2, (high - low) / 2

    def bound(self, x: Array) -> Array:
        offset, matrix = self._rows._at(x)
        return offset + matrix @ self._centre + abs(matrix) @ self._reach

    def values(self, x: Array, rows: Indices) -> Array:
        offset, matrix = self._rows._at(x)
        return (matrix[rows] @ self._xi.T).T + offset[rows]


def _for_many(matrix: Matrix) -> Matrix:
    """The form in which a sparse matrix is applied fastest to many scenarios."""
    dense = matrix.nnz >= _DENSE_SHARE * matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if dense else matrix


def _apply(matrix: Matrix, xi: Array) -> Array:
    """matrix @ ξ for each scenario: (N, rows)."""
    xi = xi.reshape(len(xi), matrix.shape[1])
    if sp.issparse(matrix) and (np.diff(matrix.indptr) == 1).all():
        return np.take(xi, matrix.indices, axis=1) * matrix.data
    return (matrix @ xi.T).T


def _shortest(terms: Terms) -> Terms:
    """The same sum without zero terms or repeated factors, and regrouped if that shortens it."""
    features, meters = sp.csr_array(terms.features), sp.csr_array(terms.meters)
    kept = (np.diff(features.indptr)[terms.feature] > 0) & (np.diff(meters.indptr)[terms.meter] > 0)
    row, weight = terms.row[kept], terms.weight[kept]
    feature, features = _distinct(terms.feature[kept], features)
    meter, meters = _distinct(terms.meter[kept], meters)
    # Where one random value multiplies many variables of a row, their sum is a single meter.
    width = max(features.shape[0], 1)
    groups, group = np.unique(row.astype(np.int64) * width + feature, return_inverse=True)
    if _WORTH_A_FACTOR * len(groups) < len(row):
        sums = sp.csr_array((weight, (group, meter)), shape=(len(groups), meters.shape[0]))
        (row, feature), weight = np.divmod(groups, width), np.ones(len(groups))
        meter, meters = _distinct(np.arange(len(groups)), sp.csr_array(sums @ meters))
    return Terms(row, feature, meter, weight, features, meters)


def _distinct(used: Indices, matrix: Matrix) -> tuple[Indices, Matrix]:
    """The different rows among `matrix[used]`, and the place of each used row among them."""
    matrix, first = matrix.sorted_indices(), dict[tuple[bytes, bytes], int]()
    same = np.arange(matrix.shape[0])
    for row in np.unique(used):
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        key = matrix.indices[span].tobytes(), matrix.data[span].tobytes()
        same[row] = first.setdefault(key, row)
    rows, places = np.unique(same[used], return_inverse=True)
    return places, matrix[rows]
