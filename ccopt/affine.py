"""Recognises rows that are affine in Gaussian scenarios, for which importance sampling applies."""

import numpy as np

from ._types import Array
from .problem import ChanceConstraint
from .scenarios import PROBE, Gaussian, stream

_LARGEST = 2000  # rows, and dimensions of the Gaussian, up to which rows are probed
_CHECKS = (8, *[4000] * 6)  # draws on which the probed form must be exact, a block at a time


def affine_form(chance: ChanceConstraint, x: Array) -> tuple[Array, Array] | None:
    """`(mean, factor)` such that the rows at x are mean + factor @ z for standard normal z.

    Rows state this through `affine`. Others are probed along each axis, and the form must then
    reproduce them on 24,000 draws, half of them with three times the spread.
    """
    source, rows = chance.scenarios, chance.rows
    if not isinstance(source, Gaussian):
        return None
    if hasattr(rows, "affine"):
        offset, matrix = rows.affine(x)
        return offset + matrix @ source.mean, matrix @ source.factor
    rank = source.factor.shape[1]
    if not 0 < rank <= _LARGEST:
        return None
    with np.errstate(all="ignore"):
        probes = rows.values(x, source.mean + np.vstack([0 * source.mean, source.factor.T]))
        mean, factor = probes[0], (probes[1:] - probes[0]).T
        if len(mean) > _LARGEST:
            return None
        allowed = 1e-8 * np.abs(factor).sum(axis=1) + 1e-12 * rank * np.abs(mean)
        rng = stream(0, PROBE)
        for index, size in enumerate(_CHECKS):
            z = rng.standard_normal((size, rank)) * (1 if index % 2 else 3)
            found = rows.values(x, source.mean + z @ source.factor.T)
            if not (np.abs(found - mean - z @ factor.T) <= allowed).all():
                return None
    return mean, factor
