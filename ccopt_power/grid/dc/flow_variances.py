"""The variance of every branch's flow under independent injections, without shift factors.

With susceptance matrix B and the injections' variances D, the angles have covariance B⁻¹ D B⁻¹.
That is the derivative of −(B + τD)⁻¹ by τ, which an imaginary τ gives without any differencing.
A branch needs just three of its entries, and Takahashi's recurrence finds those from the
triangular factors. The work is about that of factorising, where shift factors take its square.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..._types import Array, Indices, Matrix
from ..network import Network

_STEP = 1e-30  # its square is lost against any real part


def flow_variances(
    network: Network, system: Matrix, gauge: Array, free: Indices, variances: Array
) -> tuple[Array, Array] | None:
    """Σ Φ² variances for each branch that carries power, and a bound on its rounding.

    `system` is B over the `free` buses, and `gauge` each branch's MW for a radian.
    None if the network has ties, or cannot be factorised without pivoting.
    """
    unit = variances.max()
    if system.shape[0] != len(free) or not len(free):
        return None
    perturbed = sp.csc_matrix(system + sp.diags_array(1j * _STEP * variances[free] / unit))
    options = {"SymmetricMode": True}
    try:
        factors = splu(perturbed, "MMD_AT_PLUS_A", 1e-6, relax=1, panel_size=1, options=options)
    except RuntimeError:
        return None
    if (factors.perm_r != factors.perm_c).any():
        return None
    inverse = _selected_inverse(sp.csc_array(factors.L), factors.U.diagonal())
    if inverse is None:
        return None

    place = np.full(len(variances), len(free))  # a reference bus has no angle, so it gets zeros
    place[free] = factors.perm_c
    inverse.data = -inverse.data.imag * (unit / _STEP)
    inverse.resize(len(free) + 1, len(free) + 1)
    first, second = np.sort([place[network.start], place[network.end]], axis=0)
    ends, weight = inverse.diagonal(), gauge**2 * network.carries
    ends, between = ends[first] + ends[second], np.ravel(sp.csr_matrix(inverse)[second, first])
    return weight * (ends - 2 * between), 1e-15 * weight * np.abs(ends)


def _selected_inverse(lower: Matrix, pivots: Array) -> Matrix | None:
    """The entries of (L D Lᵀ)⁻¹ where L has its own; None if L lacks some of its fill.

    A column needs only later ones that it reaches, so all at one depth of the elimination tree
    are found together.
    """
    lower.sort_indices()
    size, starts, rows = len(pivots), lower.indptr, lower.indices.astype(np.int64)
    counts = np.diff(starts) - 1
    keys = np.repeat(np.arange(size), counts + 1) * size + rows
    parents, depths = rows[starts[:-1] + (counts > 0)].tolist(), [-1] * size
    for column in reversed(range(size)):
        depths[column] = depths[parents[column]] + 1

    inverse = np.zeros(len(rows), dtype=complex)
    inverse[starts[:-1]] = 1 / pivots
    order = np.argsort(depths, kind="stable")
    for columns in np.split(order, np.cumsum(np.bincount(depths))[:-1])[1:]:
        count = counts[columns]
        below, firsts = _ranges(starts[columns] + 1, count)
        partners, groups = _ranges(np.repeat(starts[columns] + 1, count), np.repeat(count, count))
        one, other = np.repeat(rows[below], np.repeat(count, count)), rows[partners]
        wanted = np.minimum(one, other) * size + np.maximum(one, other)
        places = np.searchsorted(keys, wanted)
        if (keys[places] != wanted).any():
            return None
        inverse[below] = -np.add.reduceat(inverse[places] * lower.data[partners], groups)
        inverse[starts[columns]] -= np.add.reduceat(lower.data[below] * inverse[below], firsts)
    return sp.csc_array((inverse, lower.indices, starts), lower.shape)


def _ranges(starts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Runs of consecutive numbers, joined, and where each begins among them."""
    firsts = np.cumsum(lengths) - lengths
    return np.repeat(starts - firsts, lengths) + np.arange(lengths.sum()), firsts
