"""Rescales a QP with states, so that its variables and multipliers are all of about one size.

An interior-point method starts from such sizes, and its regularisation does least harm there. The
states are taken to be in good units, and the other variables are measured by what they add to them.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .program import QP, Entries, QPSolution, max_at

STATE_PRICE = 3.0  # the objective's unit, in median costs; Clarabel is as fast from 1 to 9


def rescale(qp: QP, *, penalised: bool = False) -> tuple[QP, Callable[[QPSolution], QPSolution]]:
    """The rescaled program, and the way back from its solution.

    If it is `penalised`, its multipliers are expected to be of the size of its largest cost.
    """
    size, bounded = len(qp.q), np.isfinite(qp.lb) | np.isfinite(qp.ub)
    free = ~bounded[qp.A.columns]
    tying = (np.bincount(qp.A.rows[free], minlength=len(qp.b)) > 0)[qp.A.rows]
    effect = np.bincount(qp.A.columns[tying], np.abs(qp.A.values[tying]), size)
    feeding = bounded & (effect > 0)
    unit = np.where(feeding, 1 / np.median(effect[feeding]) if feeding.any() else 1.0, 1.0)
    costs = np.abs(qp.q * unit)[feeding]
    price = STATE_PRICE * float(np.median(costs[costs > 0])) if costs.any() else 1.0
    price = max(price, np.abs(qp.q * unit).max() * penalised)

    def rows(matrix: Entries, height: int) -> tuple[Entries, np.ndarray]:
        values = matrix.values * unit[matrix.columns]
        norm = max_at(matrix.rows, values, height)
        norm = np.where(norm > 0, np.minimum(norm, 1.0), 1.0)
        return matrix._replace(values=values / norm[matrix.rows]), norm

    (G, of_g), (A, of_a) = rows(qp.G, len(qp.h)), rows(qp.A, len(qp.b))
    P, q = qp.P.scaled(unit, 1 / price), qp.q * unit / price
    scaled = replace(qp, P=P, q=q, G=G, h=qp.h / of_g, A=A, b=qp.b / of_a)

    def back(solution: QPSolution) -> QPSolution:
        y, z = price * solution.y / of_a, price * solution.z / of_g
        return QPSolution(solution.x * unit, y, z, price * solution.z_box / unit)

    return replace(scaled, lb=qp.lb / unit, ub=qp.ub / unit), back
