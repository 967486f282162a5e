"""Solves QPs with one back end: checks each answer, falls back if allowed, and keeps count."""

import difflib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._types import Array
from ..deadline import Deadline
from . import backends
from .columns import solve_with_fixed
from .program import ON_BOUND, QP, QPSolution

ACCEPTED_RESIDUAL = 1e-5  # the relative KKT residual that first-order back ends can reach too
ZOOMS = (1e2, 1e4)  # magnifications of two refinements; the second suits what the first improved

_TOTALS = "solves", "failures", "fallbacks", "seconds"
_RESIDUALS = "primal_residual", "dual_residual", "duality_gap"


@dataclass(frozen=True)
class QPStatistics:
    """What the QPs of one solve cost. Residuals are relative, the worst of the accepted answers.

    Attributes:
        backend: The back end that was asked for.
        solves: QPs given to it.
        failures: QPs for which `backend` gave no answer that passed the check.
        fallbacks: Those of the failures that another back end then solved.
        seconds: Wall-clock time in back ends.
        primal_residual: The violation of the constraints.
        dual_residual: The size of the Lagrangian's gradient.
        duality_gap: The violation of complementarity.
    """

    backend: str
    solves: int = 0
    failures: int = 0
    fallbacks: int = 0
    seconds: float = 0.0
    primal_residual: float = 0.0
    dual_residual: float = 0.0
    duality_gap: float = 0.0

    def __add__(self, other: "QPStatistics") -> "QPStatistics":
        """The statistics of two solves together."""
        totals = {name: getattr(self, name) + getattr(other, name) for name in _TOTALS}
        worst = {name: max(getattr(self, name), getattr(other, name)) for name in _RESIDUALS}
        return QPStatistics(self.backend, **totals, **worst)


def installed_backends() -> list[str]:
    """The solvers that qpsolvers finds, with clarabel, osqp and proxqp first."""
    import qpsolvers

    first_class = ("clarabel", "osqp", "proxqp")
    return sorted(qpsolvers.available_solvers, key=lambda name: (name not in first_class, name))


class QPSolver:
    """Solves QPs with one back end, checks each answer, and keeps count.

    Args:
        backend: The QP solver, one of `ccopt.qp.installed_backends()`.
        fallback: Hand a QP that the back end fails to clarabel (from clarabel, to osqp).
        time_limit: Seconds from construction, or a `Deadline`, after which no QP is solved.
        observer: Called with each `qpsolvers.Problem` before it is solved.

    Attributes:
        statistics: The `QPStatistics` so far.
        deadline: That time limit.
    """

    def __init__(
        self,
        backend: str = "clarabel",
        *,
        fallback: bool = True,
        time_limit: float | Deadline | None = None,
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
        self.deadline = time_limit if isinstance(time_limit, Deadline) else Deadline(time_limit)
        self._observer = observer
        self._settings: dict[str, Any] | None = None  # those that solved the last QP

    @property
    def expired(self) -> bool:
        """Whether the time limit has passed."""
        return self.deadline.expired

    def solve(self, qp: QP, pressure: Array | None = None) -> QPSolution | None:
        """The solution, or None when no answer passes the KKT check.

        Args:
            qp: The program, from `Builder.build`.
            pressure: A guess at the bound multipliers of the leading variables, as from
                `QP.pressure`, with zero for those that may be free. A good guess makes the back
                end's QP smaller, and no guess changes the answer.
        """
        data = (qp.P.values, qp.G.values, qp.A.values, qp.q, qp.h, qp.b)
        finite = all(np.isfinite(part).all() for part in data)
        if not finite or np.isnan([qp.lb, qp.ub]).any():  # proxqp would hang
            return None
        # Fixing variables can make a QP infeasible, which is no failure of the back end.
        solution = None if pressure is None else solve_with_fixed(qp, pressure, self._first_try)
        solution = solution or self._first_try(qp)
        if solution is None and not self.expired:
            self._count(failures=1)
            if self._fallback is not None:
                solution = self._attempt(qp, self._fallback, persist=self._fallback == "clarabel")
                self._count(fallbacks=int(solution is not None))
        return solution

    def refinements(self, qp: QP, solution: QPSolution) -> Iterator[QPSolution]:
        """Further answers to a solved QP, for a caller that needs more than the relative check.

        First come steps from `solution`, then answers afresh under the back end's other settings,
        and the fall-back's. The caller judges each in its own units, and stops when content.

        Args:
            qp: The program, from `Builder.build`.
            solution: A solution of this program.
        """
        backend = self.statistics.backend
        yield from self._steps(qp, solution, backend)
        others = [(backend, settings) for settings in backends.settings_for(qp, backend)[1:]]
        if self._fallback == "clarabel":
            others += [
                ("clarabel", settings) for settings in backends.settings_for(qp, "clarabel")[1:]
            ]
        counted = False
        for name, settings in others:
            fresh = self._call(qp, name, settings)
            if fresh is not None:
                if name != backend and not counted:
                    counted = True
                    self._count(failures=1, fallbacks=1)
                yield fresh
                yield from self._steps(qp, fresh, name)

    def _steps(self, qp: QP, solution: QPSolution, backend: str) -> Iterator[QPSolution]:
        attempt = partial(self._attempt, backend=backend)
        for zoom in ZOOMS:
            near = qp._magnify(solution, zoom)
            gap = np.where(solution.z_box > 0, qp.ub - solution.x, solution.x - qp.lb)
            guess = qp.pressure(solution) * (gap < ON_BOUND)
            step = solve_with_fixed(near, guess, attempt) or attempt(near)
            if step is None:
                return
            x, y = solution.x + step.x / zoom, solution.y + step.y
            solution = QPSolution(x, y, step.z, -qp.gradient_terms(x, y, step.z).sum(axis=0))
            yield solution

    def _first_try(self, qp: QP) -> QPSolution | None:
        if self.expired:
            return None
        if self._observer is not None:
            self._observer(backends.as_problem(qp))
        self._count(solves=1)
        return self._attempt(qp, self.statistics.backend)

    def _attempt(self, qp: QP, backend: str, persist: bool = True) -> QPSolution | None:
        for settings in backends.settings_for(qp, backend, self._settings)[
            : None if persist else 1
        ]:
            if (solution := self._call(qp, backend, settings)) is not None:
                self._settings = settings
                return solution
        return None

    def _call(self, qp: QP, backend: str, settings: dict[str, Any]) -> QPSolution | None:
        if self.expired:
            return None
        began = self.deadline.elapsed
        solution = backends.call(qp, backend, settings, self.deadline.left)
        self._count(seconds=self.deadline.elapsed - began)
        if solution is None:
            return None
        primal, dual, gap = qp.residuals(solution)
        if not all(residual <= ACCEPTED_RESIDUAL for residual in (primal, dual, gap)):
            return None
        self._count(primal_residual=primal, dual_residual=dual, duality_gap=gap)
        return solution

    def _count(self, **amounts: Any) -> None:
        self.statistics += QPStatistics(self.statistics.backend, **amounts)
