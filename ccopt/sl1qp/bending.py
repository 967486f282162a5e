"""The curvature of nonlinear rows themselves, which the paper's linear rows do not have."""

import numpy as np
import scipy.sparse as sp

from .._types import Array, Indices, Matrix
from ..objectives import clip_eigenvalues
from .sampled import SampledConstraint

_SCENARIOS = 32
_FULL = 100  # variables up to which the whole matrix is differenced
_STEP = 1e-6


def row_curvature(
    constraint: SampledConstraint,
    x: Array,
    steps: Array,
    scenarios: Indices,
    rows: Indices,
    weights: Array,
) -> Matrix:
    """The convex part of Σ wᵢ ∇²cᵢ, by differences of the Jacobian on a few weighted pairs.

    `steps` is each variable's scale, with the sign that keeps a small step within its bounds.
    With many variables, one difference gives the diagonal, which is exact for separable rows.
    """
    marks = (np.arange(_SCENARIOS) + 0.5) / _SCENARIOS * weights.sum()
    picks, counts = np.unique(np.searchsorted(np.cumsum(weights), marks), return_counts=True)

    def gradient(point: Array) -> Array:
        left, _ = constraint.jacobian(point, scenarios[picks], rows[picks])
        return (counts / _SCENARIOS) @ left

    base = gradient(x)
    if len(x) > _FULL:
        diagonal = (gradient(x + _STEP * steps) - base) / (_STEP * steps)
        return sp.diags_array(diagonal.clip(min=0))
    scaled = (
        np.array([gradient(x + step) - base for step in np.diag(_STEP * steps)]) * steps / _STEP
    )
    return clip_eigenvalues((scaled + scaled.T) / 2) / np.outer(steps, steps)
