"""The points one or two integers away from x, judged on the sample itself and by no model of it."""

import math

import numpy as np
import scipy.sparse as sp

from .._types import Array, Indices, Mask, Matrix
from ..model.adapter import multiply_factors
from ..model.polytope import PROJECTION_AIM, Polytope
from ..sl1qp.chance import QuantileConstraint
from ..sl1qp.state import SampledProblem
from .tangents import HOLDING

LONGEST_STEP = 3  # of one variable, while there are few
MOST_STEPS = 300  # of single variables, for their pairs to be tried too
FAILURES = 1000  # expected in the scenarios that screen the moves
MOST_COEFFICIENTS = 5_000_000  # of those scenarios' rows
MOST_VALUES = 100_000_000  # of those rows, over all the moves
DOUBT = 2.0  # standard errors by which the screen may overstate a risk


def promising_moves(
    problem: SampledProblem, x: Array, shares: Array, budgets: Array, gain: float
) -> Matrix:
    """Steps that save more than `gain`, and may be within the budgets; the likely ones first.

    The rows must be linear in x, where these `shares` of the samples fail.
    """
    moves = _moves(problem.polytope, x)
    changes = moves @ problem.gradient(x)
    if (hessian := problem.objective.hessian(x)) is not None:
        changes += (moves @ sp.csr_array(hessian)).multiply(moves).sum(axis=1) / 2
    kept = np.flatnonzero((changes < -gain) & ~_leave(problem, x, moves))
    kept, doubtful = kept[np.argsort(-changes[kept])], np.zeros(len(changes), dtype=bool)
    for c, share, budget in zip(problem.by_sample, shares, budgets, strict=True):
        rises, errors = _risk_changes(c, x, moves[kept]) if len(kept) else np.zeros((2, 0))
        kept = kept[: len(rises)]
        doubtful[kept] |= share + rises > budget
        kept = kept[share + rises - DOUBT * errors <= budget]
    return moves[kept[np.lexsort((changes[kept], doubtful[kept]))]]


def _moves(polytope: Polytope, x: Array) -> Matrix:
    """Each step of one integer within its bounds, and each pair of those."""
    whole = np.flatnonzero(polytope.whole)
    longest = int(np.clip(MOST_STEPS / 8 / len(whole), 1, LONGEST_STEP))
    lengths = np.r_[-longest:0, 1 : longest + 1].astype(float)
    ends = x[whole, None] + lengths
    which, length = np.nonzero(
        (ends >= polytope.lb[whole, None]) & (ends <= polytope.ub[whole, None])
    )
    places = np.arange(len(which)), whole[which]
    singles = sp.csr_array((lengths[length], places), shape=(len(which), len(x)))
    if len(which) > MOST_STEPS:
        return singles
    first, second = np.nonzero(which[:, None] < which)
    return sp.csr_array(sp.vstack([singles, singles[first] + singles[second]]))


def _leave(problem: SampledProblem, x: Array, moves: Matrix) -> Mask:
    """Whether each move breaks a linear constraint, or a row that no scenario changes."""
    polytope, leaves = problem.polytope, np.zeros(moves.shape[0], dtype=bool)
    parts = [(polytope.matrix, polytope.matrix @ x, polytope.lower, polytope.upper)]
    for c in problem.deterministic:
        values = c.values(x, c.xi).ravel()
        parts.append((c.gradients(x), values, np.full(len(values), -np.inf), 0 * values))
    for matrix, values, lower, upper in parts:
        changes = sp.coo_array(moves @ sp.csr_array(matrix).T)
        moved = values[changes.col] + changes.data
        excess = np.maximum(lower[changes.col] - moved, moved - upper[changes.col])
        leaves[changes.row[excess > PROJECTION_AIM * (abs(moved) + abs(changes.data))]] = True
    return leaves


def _risk_changes(c: QuantileConstraint, x: Array, moves: Matrix) -> Array:
    """For as many of the first moves as time allows, the rise in risk and its standard error."""
    used, height = np.unique(moves.indices), len(c.included)
    count = min(FAILURES / c.alpha, MOST_COEFFICIENTS / (height * len(x)), len(c.xi))
    scenarios: Indices = np.linspace(0, len(c.xi) - 1, math.ceil(count)).astype(np.intp)
    pairs = np.tile(scenarios, height), np.repeat(np.arange(height), len(scenarios))
    slopes = sp.csr_array(multiply_factors(*c.jacobian(x, *pairs)))[:, used].T.toarray(order="C")
    values, weights = c.values(x, c.xi[scenarios]).T, c.shares[scenarios] * len(c.xi) / count
    failed, found = (values > HOLDING).any(axis=0), []
    moves, block = moves[: math.ceil(MOST_VALUES / values.size)][:, used], 1 + 10**6 // values.size
    for begin in range(0, moves.shape[0], block):
        moved = (moves[begin : begin + block] @ slopes).reshape(-1, *values.shape) + values
        flips = 1.0 * (moved > HOLDING).any(axis=1) - failed
        found.append([flips @ weights, np.sqrt(flips**2 @ weights**2)])
    return np.hstack(found)
