"""A QP with integers and a diagonal Hessian, by outer approximation: HiGHS takes no Hessian."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

from .._types import Array, Indices, Mask
from ..deadline import Deadline
from ..status import Status
from .highs import Program, dive
from .milp import MIP_GAP, Effort, solve_exactly
from .program import QP, sum_at
from .solver import QPSolver

_FIRST_TANGENTS = 5  # evenly spaced between a variable's bounds
_SEARCH = {"mip_heuristic_effort": 0.3, "mip_pscost_minreliable": 2}
"""With a start, HiGHS would hardly look for better points, and with large LPs it would spend most
of its time on trial branches."""
_MOST_ROUNDS = 20
_ROUNDING = 1e-7  # of a QP's cost


@dataclass(frozen=True, eq=False)
class MIQPSolution:
    """The best point that a search has found, and how far it may be from the optimum.

    Attributes:
        status: Why the search ended. `Status.STOPPED` while it goes on.
        x: The variables, (n,), or None if no point was found.
        cost: Its cost, or infinity.
        bound: No point costs less.
    """

    status: Status
    x: Array | None = None
    cost: float = math.inf
    bound: float = -math.inf


def solve_miqp(
    qp: QP,
    whole: Mask,
    solver: QPSolver,
    *,
    constant: float = 0.0,
    gap: float = MIP_GAP,
    nodes: int = 1_000_000,
    deadline: Deadline | None = None,
    presolve: bool = True,
    switches: Indices | None = None,
    start: Array | None = None,
    callback: Callable[[MIQPSolution], object] | None = None,
) -> MIQPSolution:
    """Branch and bound with HiGHS, with tangents in place of each square in the cost.

    Each answer is solved again as a QP with its integers held, which gives its cost and new
    tangents, until the gap closes.

    Args:
        qp: The program, from `Builder.build`. Its Hessian must be diagonal.
        whole: Marks the integer variables, (n,).
        solver: Solves the QPs, if there is a Hessian.
        constant: Adds to the cost, and so counts in the relative gap.
        gap: The share of the cost by which the answer may stay above the bound.
        nodes: The most nodes of each branch and bound.
        deadline: When to stop searching; by default the solver's.
        presolve: Let HiGHS simplify the program. It removes integers that only sum up others,
            though they may be the best to branch on.
        switches: For each variable, a binary one that holds it at zero by being zero, or −1: (n,).
            They make the tangents tighter.
        start: Values whose integers are tried first, (n,); NaN for those that are left open.
            Without one, a first point comes from rounding the relaxation up, step by step.
        callback: Called now and then with the best so far. What it raises ends the search.

    Raises:
        ValueError: The Hessian is not diagonal.
    """
    if (qp.P.values[qp.P.rows != qp.P.columns] != 0).any():
        raise ValueError("a QP with integers must have a diagonal Hessian")
    size, tangents = len(qp.q), _Tangents(qp, whole, constant, switches)
    if len(tangents.curved) and (relaxed := solver.solve(qp)) is not None:
        tangents.add(relaxed.x)  # with these, the cost has a floor if it had one
    best = MIQPSolution(Status.STOPPED)

    def offer(x: Array | None, bound: float) -> None:
        nonlocal best
        best = replace(best, bound=max(best.bound, bound))
        if x is not None:
            x = np.where(whole, x[:size].round() + 0.0, x[:size])
            if (cost := float(qp.q @ x) + qp.P.half_form(x) + constant) < best.cost:
                best = replace(best, x=x, cost=cost)
        if callback is not None:
            callback(best)

    options = (*_SEARCH.items(), ("presolve", "choose" if presolve else "off"))
    effort = Effort(nodes, deadline or solver.deadline, gap=gap, options=options, watch=offer)
    if start is None:
        start, bound = dive(tangents.program(), effort.deadline)
        offer(start, bound)
    tried: set[bytes] = set()
    for _ in range(_MOST_ROUNDS):
        first = start if best.x is None else best.x
        found = solve_exactly(tangents.program(), effort._replace(start=first))
        if found.values is None:
            return replace(best, status=found.status)
        offer(x := found.values[:size], found.bound)
        if not len(tangents.curved) or x[whole].tobytes() in tried:
            break
        tried.add(x[whole].tobytes())
        exact = solver.solve(
            replace(qp, lb=np.where(whole, x, qp.lb), ub=np.where(whole, x, qp.ub))
        )
        if exact is not None:
            offer(x := exact.x, -math.inf)
        closed = best.cost - best.bound <= (gap + _ROUNDING) * abs(best.cost)
        if closed or found.status is not Status.SOLVED:
            break
        tangents.add(x)
    else:
        return replace(best, status=Status.ITERATION_LIMIT)
    return replace(best, status=found.status)


class _Tangents:
    """The linear program with one more variable for each square, which lies above its tangents."""

    def __init__(self, qp: QP, whole: Mask, constant: float, switches: Indices | None) -> None:
        self._linear = Program.of(qp, whole)._replace(constant=constant)
        curvature = sum_at(qp.P.rows, qp.P.values, len(qp.q))
        self.curved = curved = np.flatnonzero(curvature > 0)
        self._curvature = curvature[curved]
        self._switches = np.full(len(curved), -1) if switches is None else switches[curved]
        low, high = (np.where(np.isfinite(end), end, 0.0)[curved] for end in (qp.lb, qp.ub))
        self._points = list(np.linspace(low, high, _FIRST_TANGENTS))

    def add(self, x: Array) -> None:
        """Touch each square at this point."""
        self._points.append(x[self.curved])

    def program(self) -> Program:
        """With the tangents so far:  a·x − a²/2 · its switch ≤ z,  where z stands for x²/2."""
        linear, count = self._linear, len(self.curved)
        if not count:
            return linear
        points, size = np.sort(self._points, axis=0), len(linear.cost)
        new = (np.diff(points, axis=0, prepend=-np.inf) > 1e-9) & (np.abs(points) > 1e-6)
        square, at = np.nonzero(new)[1], points[new]
        switched, rows = self._switches[square] >= 0, np.arange(len(at))
        values = np.r_[at, -np.ones(len(at)), -(at[switched] ** 2) / 2]
        columns = np.r_[self.curved[square], size + square, self._switches[square[switched]]]
        shape = len(at), size + count
        cuts = sp.csc_array((values, (np.r_[rows, rows, rows[switched]], columns)), shape)
        widened = sp.hstack([linear.rows.A, sp.csc_array((linear.rows.A.shape[0], count))])
        lower = np.r_[linear.rows.lb, np.full(len(at), -np.inf)]
        upper = np.r_[linear.rows.ub, at**2 / 2 * ~switched]
        zero = np.zeros(count)
        return linear._replace(
            cost=np.r_[linear.cost, self._curvature],
            rows=LinearConstraint(sp.vstack([widened, cuts], "csc"), lower, upper),
            bounds=Bounds(np.r_[linear.bounds.lb, zero], np.r_[linear.bounds.ub, zero + np.inf]),
            whole=np.r_[linear.whole, zero > 0],
        )
