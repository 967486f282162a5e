"""abs, max and their kin, of random values: a row that has one becomes a row for each piece.

CVXPY would bound such a function by a new variable, but that would differ in each scenario.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._types import Indices
from .standard import Affine, Standard

KINKED = (cp.abs, cp.maximum, cp.minimum, cp.max, cp.min, cp.norm1, cp.norm_inf)
# Rows may grow in proportion to the model. Only a sum of kinks grows faster: k of them give 2ᵏ
# rows, and beyond 2¹² the sample no longer fits in memory at a useful size.
_GROWTH, _SPARE_ROWS = 8, 4096


class Kink(NamedTuple):
    """Entry `pairs[0]` of `result` is the largest of its entries `pairs[1]` of the stacked `tags`.

    If `side` is −1, it is the smallest.
    """

    result: Any
    tags: list[Any]
    pairs: Indices
    side: int


def expand_norm(node: Any) -> Any:
    """A 1-norm or an ∞-norm in terms of abs; anything else as it is."""
    if not isinstance(node, cp.norm1 | cp.norm_inf):
        return node
    combine = cp.sum if isinstance(node, cp.norm1) else cp.max
    return combine(cp.abs(node.args[0]), axis=node.axis, keepdims=node.keepdims)


def number_entries(node: Any) -> Indices:
    """The numbers of a node's entries, shaped to broadcast against the entries that make them."""
    shape = node.shape
    if hasattr(node, "axis"):
        shape = np.zeros(node.args[0].shape).sum(axis=node.axis, keepdims=True).shape
    return np.arange(node.size).reshape(shape)


def add_kink(node: Any, args: list[Any], standard: Standard) -> Kink:
    """Add a variable in place of `node`, whose arguments have the affine forms `args`."""
    if isinstance(node, cp.abs):
        signs = [1] if node.is_incr(0) else [-1] if node.is_decr(0) else [1, -1]
        args = [sign * args[0] for sign in signs]
    pairs, start = [], 0
    for arg in args:
        pieces = start + np.arange(arg.size).reshape(arg.shape)
        pairs.append(np.reshape(np.broadcast_arrays(number_entries(node), pieces), (2, -1)))
        start += arg.size
    result = cp.Variable(node.shape)
    standard.tag(result)
    side = 1 if node.is_atom_convex() else -1
    return Kink(result, [standard.tag(arg) for arg in args], np.hstack(pairs), side)


def expand_kinks(rows: Affine, kinks: Sequence[Kink], standard: Standard, place: str) -> Affine:
    """Rows without kinks that all hold exactly when `rows` do. Each row's pieces stay together."""
    if not kinks:
        return rows
    columns = np.concatenate([standard.columns(k.result) for k in kinks])
    sides = np.repeat([k.side for k in kinks], [k.result.size for k in kinks])
    owner = np.concatenate([standard.columns(k.result)[k.pairs[0]] for k in kinks])
    order = np.argsort(owner, kind="stable")
    pieces = np.concatenate([standard.rows(*k.tags)[k.pairs[1]] for k in kinks])[order]
    starts = np.searchsorted(owner[order], np.arange(rows.matrix.shape[1] + 1))
    most = _SPARE_ROWS + _GROWTH * (len(rows.offset) + len(pieces))
    while (kinked := sp.csr_array(rows.matrix[:, columns])).nnz:
        if (kinked.data * sides[kinked.indices] < 0).any():
            raise ValueError(f"{place} is not convex in its Random values")
        # Each row gives up its first kink, and is repeated with each of that kink's pieces.
        bent = np.diff(kinked.indptr) > 0
        first = kinked.indptr[:-1].clip(max=kinked.nnz - 1)
        column, weight = columns[kinked.indices[first]], bent * kinked.data[first]
        counts = np.where(bent, np.diff(starts)[column], 1)
        if counts.sum() > most:
            raise ValueError(
                f"{place} needs more than {most:,} rows: norm1, or a sum of abs or max, of k "
                "random entries is 2ᵏ inequalities. Bound each entry, or sum fewer"
            )
        row = np.repeat(np.arange(len(counts)), counts)
        new = np.arange(len(row))
        piece = pieces[starts[column][row] + new - (np.cumsum(counts) - counts)[row]]
        shape = len(row), rows.matrix.shape[1]
        removed = sp.csr_array((weight[row], (new, column[row])), shape=shape)
        added = sp.diags_array(weight[row]) @ standard.all.matrix[piece]
        matrix = sp.csr_array(rows.matrix[row] - removed + added)
        matrix.eliminate_zeros()
        rows = Affine(matrix, rows.offset[row] + weight[row] * standard.all.offset[piece])
    return rows
