"""The curvature of nonlinear rows themselves, which the paper's linear rows do not have."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._types import Array, Indices, Matrix
from ..model.differences import FULL_CURVATURE
from ..model.objectives import LARGEST_PROJECTED, clip_eigenvalues
from ..model.scenarios import PROBE, stream
from ..qp.program import Entries, entries
from .constraint import Constraint, Iterate

CURVATURE_SCENARIOS = 32  # enough for the mean of the rows' Hessians
HESSIAN_STEP = 1e-6  # in the variables' scale; a finite difference as short as rounding allows


class Curvature(NamedTuple):
    """A convex Hessian: over the rows of the Jacobian's right factor if `lifted`, else over x."""

    matrix: Entries
    lifted: bool = False


def row_hessian(
    constraint: Constraint,
    at: Iterate,
    pairs: tuple[Indices, Indices],
    weights: Array,
    *,
    lift: bool = False,
) -> Curvature:
    """The convex part of Σ weights ∇²c over (scenario, row) pairs, stated or by differences.

    With many variables, one difference gives the diagonal, which is exact for separable rows.
    Rows that depend on x through a fixed right factor are differenced in that, if they may `lift`.
    """
    x, steps, (scenarios, rows) = at.x, at.inward, pairs
    xi, which = constraint.xi[scenarios], constraint.included[rows]
    stated = constraint.rows.hessian(x, xi, which, weights / constraint.scale[rows])
    if stated is not NotImplemented:
        return Curvature(entries(None if stated is None else _convex_part(stated, steps)))

    def factors(move: Array) -> tuple[Array, Matrix | None]:
        left, right = constraint.jacobian(x + HESSIAN_STEP * move, scenarios, rows)
        return weights @ left, right

    def gradient(move: Array) -> Array:
        left, right = factors(move)
        return left if right is None else left @ right

    left, right = constraint.jacobian(x, scenarios, rows)
    base = weights @ left
    if lift and right is not None and len(x) > min(FULL_CURVATURE, len(np.unique(left.indices))):
        used = np.unique(left.indices)
        count = min(2 * len(used), len(used) + 5) if len(used) <= FULL_CURVATURE else 1
        moves = steps * stream(0, PROBE).uniform(0, 1, (count, len(x))) ** (1 + 2 * (count > 1))
        first, moved = factors(moves[0])
        if moved is right or not abs(moved - right).max():
            changes = np.array([first, *(factors(move)[0] for move in moves[1:])]) - base
            shifts = HESSIAN_STEP * (right @ moves.T)[used].T
            one, other, values = entries(_from_secants(shifts, changes[:, used]))
            return Curvature(Entries(used[one], used[other], values), lifted=True)
    base = base if right is None else base @ right
    if len(x) > FULL_CURVATURE:
        diagonal = (gradient(steps) - base) / (HESSIAN_STEP * steps)
        return Curvature(entries(sp.diags_array(diagonal.clip(min=0))))
    changes = np.array([gradient(step) - base for step in np.diag(steps)])
    return Curvature(entries(_convex_part(changes / (HESSIAN_STEP * steps[:, None]), steps)))


def _from_secants(shifts: Array, changes: Array) -> Matrix:
    """The convex H with shifts @ H = changes, (k, r); from a single shift, a diagonal one."""
    units = np.abs(shifts).max(axis=0)
    units[units == 0] = np.inf
    if len(shifts) == 1:
        return sp.diags_array((changes[0] * np.sign(shifts[0]) / units).clip(min=0))
    lengths = np.where(np.isinf(units), 0.0, units)
    scaled = np.linalg.lstsq(shifts / units, changes * lengths, rcond=1e-8)[0]
    return clip_eigenvalues((scaled + scaled.T) / 2) / np.outer(units, units)


def _convex_part(matrix: Matrix, steps: Array) -> Matrix | None:
    """The nearest convex matrix in units of `steps`; of a large one, the diagonal's."""
    first, second, values = entries(matrix)
    if not np.isfinite(values).all():
        return None
    if len(steps) > LARGEST_PROJECTED or (first == second)[values != 0].all():
        return sp.diags_array(matrix.diagonal().clip(min=0))
    units = np.outer(steps, steps)
    scaled = (matrix.toarray() if sp.issparse(matrix) else matrix) * units
    return clip_eigenvalues((scaled + scaled.T) / 2) / units


def pick_representatives(weights: Array) -> tuple[Indices, Array]:
    """A few positions that stand for all, by systematic sampling, with weights that sum to one."""
    marks = (np.arange(CURVATURE_SCENARIOS) + 0.5) / CURVATURE_SCENARIOS * weights.sum()
    picks, counts = np.unique(np.searchsorted(np.cumsum(weights), marks), return_counts=True)
    return picks, counts / CURVATURE_SCENARIOS
