"""Infers the typical size of each variable, so that no result depends on the user's units."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from .._types import Array, Matrix
from ..model.adapter import AdaptedRows
from ..model.polytope import Polytope
from ..model.protocols import Objective
from ..model.scenarios import PROBE_SCENARIOS
from ..qp.program import entries

MAGNITUDE_SCENARIOS = 6  # only orders of magnitude count, so a few Jacobians do
CANCELLED = 1e-7  # a sum this far below its terms is rounding
ANCHOR_WEIGHT = 1e-3  # bounds and starting values are often arbitrary, and so weigh little
SCALING_PASSES = 3  # reweighted fits, enough to discount outliers
OUTLIER_LOG = 4  # a coefficient that is off by e⁴ counts half


def row_magnitudes(rows: AdaptedRows, x: Array, xi: Array) -> tuple[Matrix, Array]:
    """The mean size of each Jacobian entry, (m, n), and of each row's constant term, (m,)."""
    defined = rows.defined(x, xi[:PROBE_SCENARIOS])
    xi, values = (part[:MAGNITUDE_SCENARIOS] for part in defined)
    if not len(xi):
        return sp.csr_array((values.shape[1], len(x))), np.zeros(values.shape[1])
    size, count = values.shape
    which = np.tile(np.arange(count), size)
    left, right = rows.jacobian(x, np.repeat(xi, count, axis=0), which)
    constant = values - (left @ (x if right is None else right @ x)).reshape(size, count)
    mean = sp.csr_array((np.full(len(which), 1 / size), (which, np.arange(len(which)))))
    slopes = mean @ abs(left)
    if right is not None:
        slopes = slopes @ abs(sp.csr_array(right))
    constant = np.abs(constant).mean(axis=0)
    return sp.csr_array(slopes), constant * (constant > CANCELLED * (slopes @ np.abs(x)))


def objective_magnitudes(objective: Objective, x: Array) -> Array:
    """The size of each slope of the objective, and the root of each curvature: (2, n).

    A slope is the sum of terms that cancel near an optimum, so it counts as large as they are.
    """
    slope, hessian = np.abs(np.asarray(objective.gradient(x), dtype=float)), objective.hessian(x)
    if hessian is None:
        return np.array([slope, 0 * slope])
    terms = abs(hessian) @ np.abs(x)
    return np.array([np.maximum(slope, terms), np.sqrt(np.abs(hessian.diagonal()))])


def variable_scale(
    blocks: list[tuple[Matrix, Array]], objective: Array, polytope: Polytope, x: Array
) -> Array:
    """Sizes d that make each row's terms |aⱼₖ|·dₖ resemble one another and its constant.

    This is Curtis and Reid's least-squares scaling of the logarithms, reweighted to discount
    outliers. A change of units shifts the logarithms, and so carries over to d exactly.
    """
    size = len(x)
    sides = np.maximum(_finite_size(polytope.lower), _finite_size(polytope.upper))
    anchors = np.maximum(np.abs(x), np.maximum(*map(_finite_size, (polytope.lb, polytope.ub))))
    blocks = [*blocks, (polytope.matrix, sides), (objective, np.zeros(2))]
    table = sp.vstack([sp.hstack([sp.csr_array(a), sp.csr_array(b[:, None])]) for a, b in blocks])
    row, column, value = entries(table)
    row, column, value = row[value != 0], column[value != 0], value[value != 0]

    # Unknowns: log dₖ, a column for the constants that is held at zero, and one for each row.
    count = size + 1 + table.shape[0]
    target = -np.log(np.abs(value))
    pull = np.zeros(count)
    pull[:size] = np.where(anchors > 0, ANCHOR_WEIGHT, 1e-9)
    pull[size:] = np.r_[1e6, np.full(table.shape[0], 1e-12)]
    prior = np.r_[np.log(np.where(anchors > 0, anchors, 1.0)), np.zeros(count - size)]
    edges = np.arange(len(row))
    places = np.r_[edges, edges], np.r_[column, size + 1 + row]
    incidence = sp.csr_array((np.repeat([1.0, -1.0], len(row)), places), shape=(len(row), count))
    weights, logs = np.ones(len(row)), np.zeros(count)
    for _ in range(SCALING_PASSES):
        normal = incidence.T @ sp.diags_array(weights) @ incidence + sp.diags_array(pull)
        side = incidence.T @ (weights * target) + pull * prior
        logs = cg(normal, side, logs, rtol=1e-12, M=sp.diags_array(1 / normal.diagonal()))[0]
        weights = 1 / (1 + ((incidence @ logs - target) / OUTLIER_LOG) ** 2)
    scale, width = np.exp(logs[:size].clip(-200, 200)), polytope.ub - polytope.lb
    return np.where(width > 0, np.minimum(scale, width), scale)


def _finite_size(limits: Array) -> Array:
    return np.where(np.isfinite(limits), np.abs(limits), 0.0)
