"""One mixed-integer LP, by HiGHS. SciPy's copy of it prints, and hides why it stopped."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._types import Array, Indices
from ..deadline import Deadline
from ..status import Status
from .builder import Builder
from .highs import Program, Watch, loaded, run_watched

MIP_GAP = 1e-6  # small enough to hold up beside a large fixed cost
WHOLE_TOLERANCES = (1e-6, 1e-10)  # HiGHS's usual one, and its tightest, which is slower
ROUNDING_COST = 1e-4  # of the cost; if making the integers exact adds more, the tolerance was used

_MOST_NODES = 2**31 - 1  # HiGHS counts them in 32 bits
_QUICK = {
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
}
_STATUSES = {
    "kOptimal": Status.SOLVED,
    "kInfeasible": Status.INFEASIBLE,
    "kObjectiveBound": Status.INFEASIBLE,
    "kUnbounded": Status.UNBOUNDED,
    "kTimeLimit": Status.TIME_LIMIT,
    "kSolutionLimit": Status.ITERATION_LIMIT,
    "kIterationLimit": Status.ITERATION_LIMIT,
}
_SCIPY_STATUSES = (Status.SOLVED, Status.ITERATION_LIMIT, Status.INFEASIBLE, Status.UNBOUNDED)


class Effort(NamedTuple):
    """Who solves a program, and for how long."""

    nodes: int
    deadline: Deadline
    solver: Callable[..., Any] | None = None
    """`Options.milp`."""
    quick: bool = False
    """Leave out the heuristics that take most of a small program's time."""
    tolerance: float = WHOLE_TOLERANCES[0]
    gap: float = MIP_GAP
    """The share of the cost by which it may stay above the bound."""
    options: tuple[tuple[str, Any], ...] = ()
    """More of HiGHS's own, for a program with integers."""
    start: Array | None = None
    """Values whose integers HiGHS tries first; NaN for those that it must find."""
    watch: Watch | None = None


class MILPSolution(NamedTuple):
    """Why branch and bound ended, and the best point that it found, if any."""

    status: Status
    values: Array | None = None
    bound: float = -math.inf
    """No point costs less."""
    work: int = 0
    """Simplex iterations: a measure of the time that is the same in every run."""
    cost: float = math.inf


class MILP(Builder):
    """A program under construction. It has no Hessian, and some of its variables are integer."""

    def __init__(self) -> None:
        super().__init__()
        self._whole = [np.zeros(0, dtype=np.intp)]

    def require_whole(self, variables: Indices) -> None:
        """Make these variables integer."""
        self._whole.append(variables)

    def at_most(self, limit: ArrayLike, *terms: tuple[Any, Indices]) -> None:
        """Add the rows  Σ matrix @ variables ≤ limit, for each (matrix, variables)."""
        rows = self.inequalities.add_rows(limit)
        for matrix, variables in terms:
            if len(variables):
                dense = not sp.issparse(matrix)
                self.inequalities.put_matrix(
                    rows, variables, np.atleast_2d(matrix) if dense else matrix
                )

    def solve(self, effort: Effort, cutoff: float = math.inf) -> MILPSolution:
        """Branch and bound, for a cost under `cutoff`. The integers that it returns are exact."""
        return solve_exactly(self._program(), effort, cutoff)

    def solve_lp(self, effort: Effort, held: Array | None = None) -> MILPSolution:
        """The LP with the integers as in the values `held`, or else relaxed."""
        program = self._program()
        relaxed = program._replace(whole=program.whole & False)
        return _solve(relaxed if held is None else program.holding(held), effort)

    def _program(self) -> Program:
        qp = self.build()
        return Program.of(qp, np.isin(np.arange(len(qp.q)), np.concatenate(self._whole)))


def solve_exactly(program: Program, effort: Effort, cutoff: float = math.inf) -> MILPSolution:
    """As `MILP.solve`."""
    for tolerance in WHOLE_TOLERANCES:
        found = _solve(program, effort._replace(tolerance=tolerance), cutoff)
        if found.values is None or not program.whole.any():
            return found
        # Beside a big M, an integer that is only nearly whole lets another variable move far.
        exact = _solve(program.holding(found.values), effort._replace(deadline=Deadline()))
        if exact.cost <= found.cost + ROUNDING_COST * max(abs(found.cost), 1.0):
            break
    if exact.values is None:
        return MILPSolution(Status.QP_FAILED, bound=found.bound, work=found.work)
    values = np.where(program.whole, exact.values.round() + 0.0, exact.values)
    return found._replace(values=values)


def _solve(program: Program, effort: Effort, cutoff: float = math.inf) -> MILPSolution:
    if effort.solver is not None and program.whole.any():
        found = _by_function(program, effort, effort.solver)
    else:
        found = _by_highs(program, effort, cutoff)
    if found.values is not None:
        found = found._replace(cost=float(program.cost @ found.values) + program.constant)
    if found.values is not None and found.cost >= cutoff:
        ended = Status.INFEASIBLE if found.status is Status.SOLVED else found.status
        found = found._replace(status=ended, values=None)
    return found._replace(bound=cutoff) if found.status is Status.INFEASIBLE else found


def _by_highs(program: Program, effort: Effort, cutoff: float) -> MILPSolution:
    import highspy

    mixed = program.whole.any()
    settings = {
        "mip_rel_gap": effort.gap,
        "mip_feasibility_tolerance": effort.tolerance,
        "mip_max_nodes": min(effort.nodes, _MOST_NODES),
        "time_limit": max(effort.deadline.left, 1e-3),
        "objective_bound": cutoff if mixed else math.inf,
    }
    settings.update(effort.options * int(mixed))
    highs = loaded(program, settings | _QUICK if effort.quick else settings)
    if mixed and effort.start is not None:
        given = np.flatnonzero(program.whole[: len(effort.start)] & ~np.isnan(effort.start))
        given = given.astype(np.int32)
        highs.setSolution(len(given), given, effort.start[given].round())
    if mixed and effort.watch is not None:
        run_watched(highs, effort.watch)
    else:
        highs.run()

    ending, info = highs.getModelStatus().name, highs.getInfo()
    if ending == "kUnboundedOrInfeasible" and program.cost.any():
        free = _by_highs(program._replace(cost=0 * program.cost), effort, math.inf)
        return MILPSolution(free.status if free.values is None else Status.UNBOUNDED)
    status, work = _STATUSES.get(ending, Status.QP_FAILED), max(info.simplex_iteration_count, 0)
    bound = info.mip_dual_bound if mixed else -math.inf
    if info.primal_solution_status != highspy.kSolutionStatusFeasible or ending == "kUnbounded":
        return MILPSolution(status, None, -math.inf if status is Status.QP_FAILED else bound, work)
    bound = info.objective_function_value if status is Status.SOLVED and not mixed else bound
    return MILPSolution(status, np.array(highs.getSolution().col_value), bound, work)


def _by_function(program: Program, effort: Effort, solver: Callable[..., Any]) -> MILPSolution:
    options = {"mip_rel_gap": effort.gap, "node_limit": min(effort.nodes, _MOST_NODES)}
    found = solver(
        program.cost,
        integrality=program.whole.astype(int),
        bounds=program.bounds,
        constraints=program.rows,
        options=options | {"time_limit": max(effort.deadline.left, 1e-3)},
    )
    known = found.status in range(len(_SCIPY_STATUSES))
    status = _SCIPY_STATUSES[found.status] if known else Status.QP_FAILED
    if status in (Status.ITERATION_LIMIT, Status.QP_FAILED) and effort.deadline.expired:
        status = Status.TIME_LIMIT
    if found.x is None or status is Status.UNBOUNDED:
        return MILPSolution(status)
    values, bound = np.asarray(found.x, dtype=float), getattr(found, "mip_dual_bound", None)
    if bound is None:
        bound = program.cost @ values if status is Status.SOLVED else -math.inf
    return MILPSolution(
        Status.ITERATION_LIMIT if status is Status.QP_FAILED else status, values, bound
    )
