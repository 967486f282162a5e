"""Recognises rows that are affine in Gaussian scenarios, for which importance sampling applies."""

import numpy as np
import scipy.sparse as sp

from .._types import Array, Matrix
from ..model.adapter import AdaptedRows
from ..model.problem import ChanceConstraint
from ..model.protocols import Rows
from ..model.scenarios import PROBE, Gaussian, independent_normals, stream
from .hinged import Hinge
from .importance import IMPORTANCE_BLOCK

LARGEST_PROBED = 2000  # rows and dimensions up to which probing is cheap
AFFINE_DRAWS = 24_000  # draws that must match the affine form, so that a rare bend shows
AFFINE_STRETCH = 3  # half of them are stretched by this factor, to reach the tails


class AffineRows:
    """Rows that are taken to be affine in Gaussian scenarios, and so state `affine`."""

    def __init__(self, rows: Rows, source: Gaussian) -> None:
        self._rows, self._source, self._factor = AdaptedRows(rows), source, sparsify(source.factor)
        self.values, self.jacobian = rows.values, rows.jacobian

    def standard(self, x: Array) -> tuple[Array, Array]:
        """`(mean, factor)` such that the rows at x are mean + factor @ z for standard normal z."""
        source = self._source
        if (stated := self._rows.affine(x)) is not None:
            offset, matrix = stated[0], sparsify(stated[1])
            return offset + matrix @ source.mean, matrix @ source.factor
        probes = self._rows.values(x, source.mean + np.vstack([0 * source.mean, source.factor.T]))
        with np.errstate(invalid="ignore"):
            return probes[0], (probes[1:] - probes[0]).T

    def moves(self, z: Array) -> Array:
        """What these standard normal values, one set in each row, add to the mean scenario."""
        return (self._factor @ z.T).T if z.size else np.zeros((0, len(self._source.mean)))

    def scenarios(self, z: Array) -> Array:
        """The scenarios that they give."""
        return self._source.mean + self.moves(z)


def sparsify(matrix: Matrix) -> Matrix:
    """A large matrix of mostly zeros as a sparse one."""
    mostly_zero = matrix.size > 10_000 and np.count_nonzero(matrix) < 0.02 * matrix.size
    return sp.csr_array(matrix) if mostly_zero else matrix


def affine_form(
    chance: ChanceConstraint, x: Array, draws: int = AFFINE_DRAWS
) -> tuple[Array, Array] | None:
    """`(mean, factor)` such that the rows at x are mean + factor @ z for standard normal z.

    Rows state this through `affine`. Others are probed along each axis, and the form must then
    reproduce them on so many `draws`. Half are the others mirrored, with three times the spread.
    """
    source, rows = chance.scenarios, AdaptedRows(chance.rows)
    if not isinstance(source, Gaussian):
        return None
    gaussian, rank = AffineRows(chance.rows, source), source.factor.shape[1]
    if rows.affine(x) is not None or isinstance(chance.rows, AffineRows):
        return gaussian.standard(x)
    if not 0 < rank <= LARGEST_PROBED:
        return None
    with np.errstate(all="ignore"):
        mean, factor = gaussian.standard(x)
        if len(mean) > LARGEST_PROBED or not np.isfinite(factor).all():
            return None
        allowed = 1e-8 * np.abs(factor).sum(axis=1) + 1e-12 * rank * np.abs(mean)
        rng, thin = stream(0, PROBE), sparsify(factor)
        block = max(IMPORTANCE_BLOCK // max(rank, len(mean)), 1)
        # A small first block is enough for most rows that are not affine.
        for size in np.diff([0, *range(8, draws // 2, block), draws // 2]):
            z = rng.standard_normal((rank, size))
            moves, change = gaussian.moves(z.T), (thin @ z).T
            for stretch in (-AFFINE_STRETCH, 1):
                values = rows.values(x, source.mean + stretch * moves)
                if not (np.abs(values - mean - stretch * change) <= allowed).all():
                    return None
    return mean, factor


def gaussian_form(chance: ChanceConstraint, x: Array) -> tuple[Array, Array, Hinge | None] | None:
    """`affine_form`, with the hinge of rows that state one."""
    source = chance.scenarios
    if isinstance(source, Gaussian) and (stated := AdaptedRows(chance.rows).hinged(x)) is not None:
        offset, matrix, bend, cut = stated
        hinge = Hinge(bend, cut @ source.mean, cut @ source.factor)
        return offset + matrix @ source.mean, matrix @ source.factor, hinge
    if (normals := independent_normals(source)) and (affine := AdaptedRows(chance.rows).affine(x)):
        return affine[0] + affine[1] @ normals[0], affine[1] * normals[1], None
    form = affine_form(chance, x)
    return None if form is None else (*form, None)
