"""What stands in for the chance constraints, the answer that it gives, and the best so far."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar
from weakref import WeakKeyDictionary

from .._types import Array
from ..model.recorded import Recorded
from ..qp import QPSolver
from ..sampled.build import Draws
from ..sampled.restoration import restore
from ..sampled.start import Start
from ..sl1qp.loop import Outcome
from ..sl1qp.state import ROW_TOLERANCE, Point
from ..status import Status
from ..tuning import Estimate, Incumbent
from .folds import Fold
from .judges import Judges
from .run import Run

_Outcome = TypeVar("_Outcome", bound=Outcome)


@dataclass(frozen=True, eq=False)
class Fit(ABC, Generic[_Outcome]):
    """An immutable stand-in for the chance constraints, with one setting to tune.

    What one stage must tell the next goes into a subclass of `Outcome`.
    """

    run: Run
    start: Start
    draws: Draws

    row_tolerance: ClassVar[float] = ROW_TOLERANCE
    """In spreads: how far above zero validation lets a row be."""
    remark: ClassVar[str] = ""
    """What `ChanceResult.data` adds about the use of the draws."""

    @property
    @abstractmethod
    def name(self) -> str:
        """For `Result.fit`."""

    @abstractmethod
    def converge(self) -> _Outcome:
        """Solve at a first setting."""

    def tune(self, first: _Outcome) -> _Outcome:
        """Move the setting, if any, until the risk is just under α, by `ccopt.tuning.tune`."""
        return first

    @abstractmethod
    def check(self, tuned: _Outcome) -> "Answer | None":
        """Test the outcome's claim, and go on if it fails. None hands over to the next fit."""

    def solve(self) -> "Answer | None":
        """All three stages."""
        return self.check(self.tune(self.converge()))

    def repeat(self, outcome: _Outcome, fold: Fold, solver: QPSolver) -> Outcome | None:
        """Solve at an outcome's setting, without a fold of a record. A fit that has a setting, or
        that starts from the outcome's point, overrides this."""
        return self.without(fold, solver).converge()

    def without(self, fold: Fold, solver: QPSolver) -> Self:
        """The fit as if that fold had never been recorded."""
        run = self.run.without(fold, solver)
        start = self.start if run.start is self.run.start else run.start
        return replace(self, run=run, start=start, draws=fold.remaining(self.draws))

    def polish(self, outcome: Outcome) -> Array:
        """The decision to return, without the QP back end's rounding."""
        return restore(outcome.problem, outcome.point.x, self.run.solver)

    @property
    def judges(self) -> Judges:
        """Who measures the risk."""
        return self.run.judges

    @property
    def is_short(self) -> bool:
        """Whether a sample is all that there is of a cross-validated record."""
        records = ((self.draws.samples[k], self.run.chance[k].scenarios) for k in self.run.crossed)
        return any(
            isinstance(record, Recorded) and len(xi) == len(record) for xi, record in records
        )

    def risks(self, outcome: _Outcome) -> list[Estimate] | None:
        """The judges' estimates, with the optimism added; None if that is not known."""
        estimates = self.judges(outcome.problem, outcome.point.x)
        if (optimism := self.optimism(outcome)) is None:
            return None
        return [replace(e, failure=e.failure + optimism.get(k, 0)) for k, e in enumerate(estimates)]

    def optimism(
        self, outcome: _Outcome, solver: QPSolver | None = None
    ) -> dict[int, float] | None:
        """That of each cross-validated constraint; None if the refits did not finish."""
        run, problem = self.run, outcome.problem
        if run.crossed and self._optimisms.get(outcome.point) is None:
            self._optimisms[outcome.point] = run.cross_validation.optimism(
                self.judges.count(problem, outcome.point.x),
                self.draws,
                lambda index: problem.tolerance(index, self.row_tolerance),
                lambda fold: self.refit(outcome, fold, solver or run.solver),
            )
        own = self._optimisms.get(outcome.point, {})
        if not own or run.held is None:
            return own
        chosen = run.held.optimism(solver)
        return chosen and {k: max(own[k], chosen[k]) for k in own}

    def refit(self, outcome: _Outcome, fold: Fold, solver: QPSolver) -> Array | None:
        """The decision that `repeat` ends at; None if it was cut short."""
        known = self._refits.setdefault(outcome.point, {})
        if known.get(fold) is None and not solver.expired:
            again = self.repeat(outcome, fold, solver)
            ended = again is not None and again.status not in (Status.TIME_LIMIT, Status.QP_FAILED)
            known[fold] = self.polish(again) if again and ended else None
        return known.get(fold)

    @cached_property
    def _optimisms(self) -> WeakKeyDictionary[Point, dict[int, float] | None]:
        return WeakKeyDictionary()

    @cached_property
    def _refits(self) -> WeakKeyDictionary[Point, dict[Fold, Array | None]]:
        return WeakKeyDictionary()

    def judge(self, outcome: _Outcome, note: str = "") -> "Answer":
        """The outcome as an answer, with what an `Incumbent` ranks it by."""
        problem, point, solved = outcome.problem, outcome.point, outcome.status is Status.SOLVED
        # The judges decide on the chance constraints' own rows, unless the user has fixed t.
        judged = len(self.run.chance) if self.run.tuned else 0
        limits = zip(problem.constraints, point.violations, strict=False)
        allowed = outcome.options.feasibility
        broken = any(c.owner >= judged and excess > allowed * c.epsilon for c, excess in limits)
        unmeasured = outcome.interrupted and self.judges.recall(problem, point.x) is None
        estimates: Sequence[Estimate] | None
        if outcome.status is Status.UNBOUNDED:
            estimates = ()
        elif (broken and not solved) or unmeasured:
            estimates = None
        else:
            estimates = self.risks(outcome) if judged else ()
        gap = None if self.run.held is None else self.run.held.gap
        return Answer(self, outcome, point.objective if solved else math.inf, estimates, note, gap)


class LocalFit(Fit[Outcome]):
    """A fit whose answer depends on its start."""

    @abstractmethod
    def restart(self, start: Start) -> "LocalFit":
        """The fit from another start."""


@dataclass(frozen=True, eq=False)
class Answer:
    """Where a fit ended. Its status says why; the verdict alone says what that means."""

    fit: Fit[Any]
    outcome: Outcome
    cost: float
    """Infinite unless the point is shown to be optimal, so that such a point always comes first."""
    estimates: Sequence[Estimate] | None
    """As `Incumbent.offer` takes them."""
    note: str = ""
    """For the end of the result's message."""
    gap: float | None = None
    """For `Result.mip_gap`."""

    @property
    def safe(self) -> bool:
        """Whether an `Incumbent` would call it safe."""
        return self.estimates is not None and all(risk.safe for risk in self.estimates)


class Best(Incumbent[Answer]):
    """The incumbent among answers, which begins with one."""

    answer: Answer

    def __init__(self, first: Answer) -> None:
        super().__init__()
        self.consider(first)

    def consider(self, other: Answer | None) -> bool:
        """Keep an answer if it is better, and say whether it was."""
        return other is not None and self.offer(other, other.cost, other.estimates)
