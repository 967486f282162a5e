"""The one door to qpsolvers: settings for each back end, and a check of every answer.

Problems are  min qᵀx + xᵀPx/2  with  G x ≤ h,  A x = b,  lb ≤ x ≤ ub.
"""

import difflib
import math
import operator
import time
import warnings
from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ._types import Array, Matrix

__all__ = ["QP", "QPSolution", "QPSolver", "QPStatistics"]

_ACCEPTED_RESIDUAL = 1e-5
_SETTINGS: dict[str, dict[str, Any]] = {
    "clarabel": {"tol_feas": 1e-9, "tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "max_threads": 1},
    "osqp": {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iter": 50_000, "raise_error": False},
    "proxqp": {
        "eps_abs": 1e-7,
        "eps_rel": 0.0,
        "check_duality_gap": True,
        "eps_duality_gap_abs": 1e-7,
        "eps_duality_gap_rel": 1e-7,
        "eps_primal_inf": 1e-14,
        "max_iter": 200,
    },
    "piqp": {"eps_abs": 1e-9, "eps_rel": 1e-9},
    "highs": {"primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-8},
    "daqp": {"primal_tol": 1e-8, "dual_tol": 1e-10},
}
_TIMED = ("clarabel", "osqp", "highs")  # these take `time_limit`
_LONGEST_HIGHS_SECONDS = 10.0  # its active-set method can cycle, and has no limit of its own


@dataclass(frozen=True, eq=False)
class QP:
    """A convex quadratic program. A matrix may have no rows, and a bound may be infinite."""

    P: Matrix
    q: Array
    G: Matrix
    h: Array
    A: Matrix
    b: Array
    lb: Array
    ub: Array


@dataclass(frozen=True, eq=False)
class QPSolution:
    """A checked answer, with P x + q + Aᵀy + Gᵀz + z_box = 0 and z ≥ 0."""

    x: Array
    y: Array
    z: Array
    z_box: Array


@dataclass(frozen=True)
class QPStatistics:
    """What the QPs of one solve cost. Residuals are relative, the worst of the accepted answers."""

    backend: str
    solves: int = 0
    failures: int = 0
    """QPs for which `backend` gave no answer that passed the check."""
    fallbacks: int = 0
    """Those of the failures that another back end then solved."""
    seconds: float = 0.0
    iterations: int = 0
    """Inner iterations, for the back ends that report them."""
    primal_residual: float = 0.0
    dual_residual: float = 0.0
    duality_gap: float = 0.0

    def __add__(self, other: "QPStatistics") -> "QPStatistics":
        """The statistics of two solves together."""
        mine, theirs = astuple(self), astuple(other)
        totals = map(operator.add, mine[1:6], theirs[1:6])
        return QPStatistics(self.backend, *totals, *map(max, mine[6:], theirs[6:]))


class QPSolver:
    """Solves QPs with one back end, and counts what happens in `statistics`.

    With `fallback`, a QP that the back end fails goes to clarabel (from clarabel, to osqp).
    `observer` is given each `qpsolvers.Problem` before it is solved. After `time_limit` seconds
    from construction, `expired` is true and no more QPs are solved.
    """

    def __init__(
        self,
        backend: str = "clarabel",
        *,
        fallback: bool = True,
        time_limit: float | None = None,
        observer: Callable[[Any], object] | None = None,
    ) -> None:
        import qpsolvers

        known = sorted(qpsolvers.available_solvers)
        if backend not in known:
            close = difflib.get_close_matches(str(backend).lower(), known, n=1)
            hint = f"; did you mean {close[0]!r}?" if close else "."
            raise ValueError(
                f"QP back end {backend!r} is not installed{hint} Installed: {', '.join(known)}"
            )
        self.statistics = QPStatistics(backend)
        self._fallback = ("osqp" if backend == "clarabel" else "clarabel") if fallback else None
        self._deadline = math.inf if time_limit is None else time.perf_counter() + time_limit
        self._observer = observer

    @property
    def expired(self) -> bool:
        """Whether the time limit has passed."""
        return time.perf_counter() >= self._deadline

    def solve(self, qp: QP) -> QPSolution | None:
        """The solution, or None when no answer passes the KKT check."""
        problem = _pack(qp)
        if self.expired or problem is None:
            return None
        if self._observer is not None:
            self._observer(problem)
        self._count(solves=1)
        solution = self._attempt(problem, self.statistics.backend)
        if solution is None and not self.expired:
            self._count(failures=1)
            if self._fallback is not None:
                solution = self._attempt(problem, self._fallback)
                self._count(fallbacks=solution is not None)
        return solution

    def _count(self, **amounts: Any) -> None:
        self.statistics += QPStatistics(self.statistics.backend, **amounts)

    def _attempt(self, problem: Any, backend: str) -> QPSolution | None:
        import qpsolvers

        began = time.perf_counter()
        settings = dict(_SETTINGS.get(backend, {}))
        allowed = min(self._deadline - began, _LONGEST_HIGHS_SECONDS if backend == "highs" else 1e9)
        if backend in _TIMED:
            settings["time_limit"] = max(allowed, 1e-3)
        if backend not in qpsolvers.sparse_solvers:
            problem = qpsolvers.Problem(*problem.unpack_as_dense())
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                answer = qpsolvers.solve_problem(problem, solver=backend, **settings)
        except (qpsolvers.QPError, ValueError, RuntimeError, ArithmeticError):
            return None
        finally:
            self._count(seconds=time.perf_counter() - began)

        # `found` is wrong in both directions for several back ends; the residuals decide.
        info = answer.extras.get("info")
        self._count(iterations=int(getattr(info, "iter", 0)))
        solution = _unpack(problem, answer)
        if solution is None:
            return None
        primal, dual, gap = _residuals(problem, solution)
        if not max(primal, dual, gap) <= _ACCEPTED_RESIDUAL:
            return None
        self._count(primal_residual=primal, dual_residual=dual, duality_gap=gap)
        return solution


def _pack(qp: QP) -> Any:
    """The form that every back end reads rightly, or None when the data is not finite."""
    import qpsolvers

    P, G, A = (sp.csc_matrix(matrix, dtype=float, copy=True) for matrix in (qp.P, qp.G, qp.A))
    for matrix in (P, G, A):
        matrix.sum_duplicates()  # also sorts the indices
    if not all(np.isfinite(data).all() for data in (P.data, G.data, A.data, qp.q, qp.h, qp.b)):
        return None
    inequalities = (G, qp.h) if len(qp.h) else (None, None)
    equalities = (A, qp.b) if len(qp.b) else (None, None)
    return qpsolvers.Problem(P, qp.q, *inequalities, *equalities, qp.lb, qp.ub)


def _unpack(problem: Any, answer: Any) -> QPSolution | None:
    parts = []
    given = (answer.x, answer.y, answer.z, answer.z_box)
    for part, like in zip(given, (problem.q, problem.b, problem.h, problem.q), strict=True):
        vector = np.zeros(0) if like is None else np.asarray(part, dtype=float)
        if like is not None and (vector.shape != like.shape or not np.isfinite(vector).all()):
            return None
        parts.append(vector)
    x, y, z, z_box = parts
    return QPSolution(x, y, z.clip(min=0), z_box)


def _residuals(problem: Any, solution: QPSolution) -> tuple[float, float, float]:
    """Primal residual, dual residual and complementarity gap, each relative to its terms."""
    x, z_box = solution.x, solution.z_box
    bound = np.where(z_box > 0, problem.ub, problem.lb)
    held = np.isfinite(bound)
    primal = max((problem.lb - x).max(), (x - problem.ub).max(), 0.0)
    gap = np.abs(z_box[held]) @ np.abs(bound - x)[held]
    terms = [problem.P @ x, problem.q, np.where(held, z_box, 0.0)]
    if problem.h is not None:
        slack = problem.h - problem.G @ x
        primal, gap = max(primal, -slack.min()), gap + solution.z @ np.abs(slack)
        terms.append(problem.G.T @ solution.z)
    if problem.b is not None:
        primal = max(primal, np.abs(problem.A @ x - problem.b).max())
        terms.append(problem.A.T @ solution.y)
    return (
        float(primal / (1 + np.abs(x).max())),
        float(np.abs(np.sum(terms, axis=0)).max() / (1 + np.abs(terms).max())),
        float(gap / (1 + np.abs(x) @ np.abs(terms[0]) + np.abs(x) @ np.abs(problem.q))),
    )
