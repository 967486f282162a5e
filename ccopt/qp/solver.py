"""Solves QPs with one back end: checks each answer, falls back if allowed, and keeps count."""

import difflib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from . import backends
from .columns import solve_with_held
from .program import QP, QPSolution

_ACCEPTED_RESIDUAL = 1e-5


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
    primal_residual: float = 0.0
    dual_residual: float = 0.0
    duality_gap: float = 0.0

    def __add__(self, other: "QPStatistics") -> "QPStatistics":
        """The statistics of two solves together."""
        return QPStatistics(
            self.backend,
            self.solves + other.solves,
            self.failures + other.failures,
            self.fallbacks + other.fallbacks,
            self.seconds + other.seconds,
            max(self.primal_residual, other.primal_residual),
            max(self.dual_residual, other.dual_residual),
            max(self.duality_gap, other.duality_gap),
        )


def installed_backends() -> list[str]:
    """The solvers that qpsolvers finds, with clarabel, osqp and proxqp first."""
    import qpsolvers

    first_class = ("clarabel", "osqp", "proxqp")
    return sorted(qpsolvers.available_solvers, key=lambda name: (name not in first_class, name))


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
        known = installed_backends()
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

    def solve(self, qp: QP, pressure: Array | None = None) -> QPSolution | None:
        """The solution, or None when no answer passes the KKT check.

        `pressure` guesses `z_box` for the leading variables, with zero for those that may be
        free. A good guess keeps most of them out of the back end's sight; none changes the answer.
        """
        data = (qp.P.values, qp.G.values, qp.A.values, qp.q, qp.h, qp.b)
        finite = all(np.isfinite(part).all() for part in data)
        if not finite or np.isnan([qp.lb, qp.ub]).any():  # proxqp would hang
            return None
        # Holding variables can make a QP infeasible, which is no failure of the back end.
        solution = None if pressure is None else solve_with_held(qp, pressure, self._first_try)
        solution = solution or self._first_try(qp)
        if solution is None and not self.expired:
            self._count(failures=1)
            if self._fallback is not None:
                solution = self._attempt(qp, self._fallback, persist=self._fallback == "clarabel")
                self._count(fallbacks=int(solution is not None))
        return solution

    def _first_try(self, qp: QP) -> QPSolution | None:
        if self.expired:
            return None
        if self._observer is not None:
            self._observer(backends.as_problem(qp))
        self._count(solves=1)
        return self._attempt(qp, self.statistics.backend)

    def _attempt(self, qp: QP, backend: str, persist: bool = True) -> QPSolution | None:
        for settings in backends.SETTINGS.get(backend, [{}])[: None if persist else 1]:
            began = time.perf_counter()
            solution = backends.call(qp, backend, settings, self._deadline - began)
            self._count(seconds=time.perf_counter() - began)
            if solution is not None:
                primal, dual, gap = qp.residuals(solution)
                if all(residual <= _ACCEPTED_RESIDUAL for residual in (primal, dual, gap)):
                    self._count(primal_residual=primal, dual_residual=dual, duality_gap=gap)
                    return solution
        return None

    def _count(self, **amounts: Any) -> None:
        self.statistics += QPStatistics(self.statistics.backend, **amounts)
