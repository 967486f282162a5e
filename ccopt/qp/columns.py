"""Lazy columns: solve a QP with most variables held on a bound, then check that they belong there.

On a large grid nearly every unit sits at a limit, and the dense rows shrink with the columns.
"""

from collections.abc import Callable

import numpy as np

from .._types import Array, Mask
from .program import QP, Entries, QPSolution

_FEWEST = 120  # with fewer to hold, a wrong guess costs more than a right one saves
_SPARE = 25  # this many of the least firmly held are left free in any case
_ROUNDS = 6


def solve_with_held(
    qp: QP, pressure: Array, solve: Callable[[QP], QPSolution | None]
) -> QPSolution | None:
    """The solution of the whole QP, or None if that could not be had this way.

    `pressure` is a guess at `z_box` for the leading variables, and zero where one may be free.
    """
    pressure = np.pad(pressure, (0, len(qp.q) - len(pressure)))
    at = np.where(pressure > 0, qp.ub, qp.lb)
    held = (pressure != 0) & np.isfinite(at)
    if np.count_nonzero(held) < _FEWEST:
        return None
    firmness, release = np.abs(pressure), _SPARE
    paired = (np.bincount(qp.G.rows, minlength=len(qp.h)) == 2)[qp.G.rows]
    rows, columns = qp.G.rows[paired], qp.G.columns[paired]
    for attempt in range(_ROUNDS):
        freed = np.flatnonzero(held)[np.argsort(firmness[held], kind="stable")[:release]]
        # A variable that a row ties to just one other can seldom move without it.
        is_freed = np.bincount(freed, minlength=len(held)) > 0
        has_freed = np.bincount(rows[is_freed[columns]], minlength=len(qp.h)) > 0
        held[freed] = held[columns[has_freed[rows]]] = False
        solution = _solve_reduced(qp, held, np.where(held, at, 0.0), solve)
        if solution is None:
            return None
        firmness = solution.z_box * np.sign(pressure)
        wrong = np.count_nonzero(held & (firmness < -1e-9) & (qp.lb < qp.ub))
        if not wrong:
            return solution
        release = min(int(wrong), 3 * release) + _SPARE * 2**attempt
    return None


def _solve_reduced(
    qp: QP, held: Mask, x: Array, solve: Callable[[QP], QPSolution | None]
) -> QPSolution | None:
    free = ~held
    h, b = qp.h - qp.G.times(x, len(qp.h)), qp.b - qp.A.times(x, len(qp.b))
    inequalities, equalities = _touched(qp.G, free, len(h)), _touched(qp.A, free, len(b))
    if (h[~inequalities] < -1e-8).any() or (np.abs(b[~equalities]) > 1e-8).any():
        return None
    part = solve(
        QP(
            _cut(qp.P, free, free),
            (qp.q + qp.P.times(x, len(x)))[free],
            _cut(qp.G, inequalities, free),
            h[inequalities],
            _cut(qp.A, equalities, free),
            b[equalities],
            qp.lb[free],
            qp.ub[free],
        )
    )
    if part is None:
        return None
    y, z = np.zeros(len(b)), np.zeros(len(h))
    x[free], y[equalities], z[inequalities] = part.x, part.y, part.z
    z_box = -qp.gradient_terms(x, y, z).sum(axis=0)
    z_box[free] = part.z_box
    return QPSolution(x, y, z, z_box)


def _touched(matrix: Entries, free: Mask, height: int) -> Mask:
    return np.bincount(matrix.rows[free[matrix.columns]], minlength=height) > 0


def _cut(matrix: Entries, rows: Mask, columns: Mask) -> Entries:
    kept = rows[matrix.rows] & columns[matrix.columns]
    return Entries(
        (np.cumsum(rows) - 1)[matrix.rows[kept]],
        (np.cumsum(columns) - 1)[matrix.columns[kept]],
        matrix.values[kept],
    )
