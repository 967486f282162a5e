"""Lazy columns: solve a QP with most variables fixed on a bound, then check that they belong.

In a large problem most variables often sit on a bound, and dense rows shrink with the columns.
"""

from collections.abc import Callable

import numpy as np

from .._types import Array, Indices, Mask
from .program import QP, QP_NOISE, Entries, QPSolution

FEWEST_FIXED = 120  # with fewer to fix, a wrong guess costs more than a right one saves
SPARE_COLUMNS = 25  # so many of the least firm variables stay free, in case the guess is wrong
FIXED_TOLERANCE = 1e-8  # a row of fixed variables alone may be violated by rounding
COLUMN_ROUNDS = 6  # after so many rounds, the whole QP is cheaper
RELEASE_GROWTH = 3  # each round frees up to so many times more variables, so that few are needed


def solve_with_fixed(
    qp: QP, guess: Array, solve: Callable[[QP], QPSolution | None]
) -> QPSolution | None:
    """The solution of the whole QP, or None if that could not be had this way.

    `guess` is a guess at `z_box` for the leading variables, and zero where one may be free.
    """
    guess = np.pad(guess, (0, len(qp.q) - len(guess)))
    at = np.where(guess > 0, qp.ub, qp.lb)
    fixed = (guess != 0) & np.isfinite(at)
    if np.count_nonzero(fixed) < FEWEST_FIXED or qp.has_states:  # its columns are short anyway
        return None
    firmness, release = np.abs(guess), SPARE_COLUMNS
    paired = (np.bincount(qp.G.rows, minlength=len(qp.h)) == 2)[qp.G.rows]
    rows, columns = qp.G.rows[paired], qp.G.columns[paired]
    fixed[_find_pinning(qp, fixed, at)] = False
    # The rounds stop once they have been as large, together, as the whole QP.
    lengths = 1 + np.bincount(np.r_[qp.G.columns, qp.A.columns], minlength=len(fixed))
    spent = 0
    for attempt in range(COLUMN_ROUNDS):
        freed = np.flatnonzero(fixed)[np.argsort(firmness[fixed], kind="stable")[:release]]
        # A variable that a row ties to just one other can seldom move without it.
        is_freed = np.bincount(freed, minlength=len(fixed)) > 0
        for _ in range(2):  # nor without the one that that is tied to
            has_freed = np.bincount(rows[is_freed[columns]], minlength=len(qp.h)) > 0
            is_freed[columns[has_freed[rows]]] = True
        fixed &= ~is_freed
        solution = _solve_reduced(qp, fixed, np.where(fixed, at, 0.0), solve)
        if solution is None:
            return None
        firmness = solution.z_box * np.sign(guess)
        wrong = np.count_nonzero(fixed & (firmness < -QP_NOISE) & (qp.lb < qp.ub))
        if not wrong:
            return solution
        if (spent := spent + lengths[~fixed].sum()) >= lengths.sum():
            break
        release = min(int(wrong), RELEASE_GROWTH * release) + SPARE_COLUMNS * 2**attempt
    return None


def _find_pinning(qp: QP, fixed: Mask, at: Array) -> Indices:
    """The fixed variables in rows that would leave the free ones no room at all.

    Such a row's multiplier could be anything, and would make them look wrongly fixed.
    """
    rows, columns, values = qp.G
    easiest = np.where(values > 0, qp.lb[columns], qp.ub[columns])
    easiest = np.where(fixed[columns], at[columns], easiest)
    least = np.bincount(rows, values * np.where(values != 0, easiest, 0.0), len(qp.h))
    tight = (least >= qp.h - FIXED_TOLERANCE) & _find_touched(qp.G, ~fixed, len(qp.h))
    return columns[tight[rows]]


def _solve_reduced(
    qp: QP, fixed: Mask, x: Array, solve: Callable[[QP], QPSolution | None]
) -> QPSolution | None:
    free = ~fixed
    h, b = qp.h - qp.G.times(x, len(qp.h)), qp.b - qp.A.times(x, len(qp.b))
    inequalities, equalities = _find_touched(qp.G, free, len(h)), _find_touched(qp.A, free, len(b))
    if (np.r_[-h[~inequalities], np.abs(b[~equalities])] > FIXED_TOLERANCE).any():
        return None
    P, q = _cut(qp.P, free, free), (qp.q + qp.P.times(x, len(x)))[free]
    G, A = _cut(qp.G, inequalities, free), _cut(qp.A, equalities, free)
    part = solve(QP(P, q, G, h[inequalities], A, b[equalities], qp.lb[free], qp.ub[free]))
    if part is None:
        return None
    y, z = np.zeros(len(b)), np.zeros(len(h))
    x[free], y[equalities], z[inequalities] = part.x, part.y, part.z
    z_box = -qp.gradient_terms(x, y, z).sum(axis=0)
    z_box[free] = part.z_box
    return QPSolution(x, y, z, z_box)


def _find_touched(matrix: Entries, free: Mask, height: int) -> Mask:
    return np.bincount(matrix.rows[free[matrix.columns]], minlength=height) > 0


def _cut(matrix: Entries, rows: Mask, columns: Mask) -> Entries:
    kept = rows[matrix.rows] & columns[matrix.columns]
    row_at, column_at = np.cumsum(rows) - 1, np.cumsum(columns) - 1
    return Entries(row_at[matrix.rows[kept]], column_at[matrix.columns[kept]], matrix.values[kept])
