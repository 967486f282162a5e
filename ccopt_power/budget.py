"""What travels beside a study: the clock, the QP solver and the report of progress."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import qpsolvers  # noqa: F401  (loaded here, so that a dispatch's seconds count no import)

import ccopt
from ccopt.qp import Deadline

from .plan import Plan
from .settings import Settings

OUT_OF_TIME = Plan(status=ccopt.Status.TIME_LIMIT, message="the time limit was reached")


class OverworkedError(Exception):
    """The core was about to solve more QPs than its budget's `most_work` allows."""


class Budget:
    """The time that one solve may spend, and the seconds, QPs and iterations that it has spent."""

    def __init__(
        self,
        settings: Settings,
        progress: Callable[[str], object] | None = None,
        deadline: Deadline | None = None,
    ) -> None:
        """The time limit of the settings starts now, unless a `deadline` is already running."""
        self._settings, self._options = settings, settings.options or ccopt.Options()
        self.solver = settings.solver(deadline)
        self.deadline = self.solver.deadline
        self.progress = progress or (lambda words: None)
        self.history: list[ccopt.Iteration] = []
        self.phases: dict[str, float] = {}
        self.work, self.most_work = 0, math.inf
        """The squares of the rows of the core's QPs, summed, and the most that is allowed. That
        grows about as their time does, but is the same in every run."""

    def part(self, progress: Callable[[str], object] | None = None) -> "Budget":
        """A budget with the same deadline, which counts what a part of the work spends."""
        return Budget(self._settings, progress, self.deadline)

    def within(self, share: float) -> "Budget":
        """The same budget, whose time ends after this share of what is left."""
        return self._with(self.progress, Deadline(share * self.deadline.left))

    def afresh(self) -> "Budget":
        """The same budget without a limit or reports, to finish what was cut short."""
        return self._with(None, Deadline())

    def _with(self, progress: Callable[[str], object] | None, deadline: Deadline) -> "Budget":
        other = Budget(self._settings, progress, deadline)
        other.phases = self.phases
        return other

    @property
    def expired(self) -> bool:
        """Whether the time limit is reached."""
        return self.solver.expired

    @contextmanager
    def phase(self, name: str, words: str = "") -> Iterator[None]:
        """Report these words as progress, and count the time inside towards this phase."""
        began = self.deadline.elapsed
        if words:
            self.progress(words)
        try:
            yield
        finally:
            self.phases[name] = self.phases.get(name, 0.0) + self.deadline.elapsed - began

    def call(
        self,
        method: Callable[..., ccopt.Result],
        problem: ccopt.Problem,
        preset: ccopt.Options,
        **arguments: Any,
    ) -> ccopt.Result:
        """Run a method of the core with this solve's seed, back end and remaining time.

        The `preset` applies only to those options that the user did not give.
        """
        chosen: dict[str, Any] = preset.given | self._options.given | {"on_qp": self._count}
        if self._options.time_limit is not None:
            chosen["time_limit"] = max(self.deadline.left, 1e-9)
        seed, backend, options = (
            self._settings.seed,
            self._settings.backend,
            ccopt.Options(**chosen),
        )
        result = method(problem, seed=seed, backend=backend, options=options, **arguments)
        self.solver.statistics += result.qp
        self.history += result.history
        return result

    def _count(self, problem: Any) -> None:
        self.work += 0 if problem.h is None else len(problem.h) ** 2
        if self.work > self.most_work:
            raise OverworkedError
        if self._options.on_qp is not None:
            self._options.on_qp(problem)

    def qp_failure(self) -> Plan:
        """The plan of a method whose QPs gave no answer."""
        if self.expired:
            return OUT_OF_TIME
        cause = f"the QP back end {self._settings.backend} failed, or the cost has no lower limit"
        return Plan(status=ccopt.Status.QP_FAILED, message=cause)
