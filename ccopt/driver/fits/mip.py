"""What the fits by a mixed-integer program share. Their setting is the budget: the share of a
sample that may fail."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from ..._types import Array, Mask
from ...deadline import Deadline
from ...model.adapter import AdaptedRows
from ...model.objectives import Quadratic
from ...model.polytope import PROJECTION_AIM
from ...model.recorded import Recorded
from ...model.scenarios import PROBE, PROBE_SCENARIOS, stream
from ...qp import QPSolver
from ...qp.milp import MIP_GAP, Effort
from ...sampled.build import DRAWS_PER_FAILURE, FAILURES_IF_LARGE, Draws, Sample, Smoothing
from ...sampled.convex import program_outcome
from ...sampled.master import Master
from ...sampled.restoration import restore
from ...sampled.search import Choice, RiskModel, Search
from ...sampled.start import find_start
from ...sampled.tangents import HOLDING
from ...sl1qp.chance import QuantileConstraint
from ...sl1qp.loop import Outcome
from ...sl1qp.state import SampledProblem
from ...status import Status
from ...tuning import Estimate, tune
from ..discrete import cover, in_steps
from ..fit import Answer, Fit
from ..folds import Fold
from ..run import Run

NODES_PER_ITERATION = 10  # for each of `max_iterations`; unlike a time limit, it is repeatable
MIP_TIME_SHARE = 0.6  # of the time left, for one budget; tuning often needs a second
LEAST_CUT = 0.004  # a budget falls by at least this share, which a judge can just tell
ENLARGED_ENTRIES = 4_000_000  # the numbers up to which a sample is made larger than usual
SAMPLE_DOUBT = 2.0  # standard errors by which the sample may overstate the best choice's risk
MOST_DOUBT = 0.1  # of α; no budget is further above α than this
NEAREST_HELD = 20_000  # of the scenarios that hold, so many decide the last LP


@dataclass(frozen=True, eq=False)
class Selection(Outcome):
    """A solve of the program. It is `SOLVED` at the sample's proved optimum."""

    budgets: Array
    used: Array | None = None
    """The share of each sample that fails; None if there is no point."""
    gap: float | None = None
    note: str = ""


@dataclass(frozen=True, eq=False)
class MIPFit(Fit[Selection]):
    """A program that chooses what to give up, of these draws."""

    cut_share: ClassVar[float] = 1.0
    """How much of the way to a safe risk one fall of the budget goes."""

    @property
    def name(self) -> str:
        return "sample MIP"

    @cached_property
    def sampled(self) -> SampledProblem:
        """The problem in units that suit the program."""
        count, x = len(self.run.chance), self.start.x
        smoothing = Smoothing([1.0] * count, [0.0] * count)
        start = replace(self.start, scale=self._scale())
        if (whole := start.polytope.whole).any():  # at the start, they may switch a row off
            step = whole * stream(0, PROBE).uniform(0.25, 0.75, len(x))
            x = np.where(x + step <= start.polytope.ub, x + step, x - step).clip(start.polytope.lb)
        return in_steps(Sample(self.run.problem, start, self.draws, smoothing).problem_at(x), x)

    @cached_property
    def master(self) -> Master:
        """The program without its risk."""
        return Master(self.sampled, self.start.x)

    @property
    @abstractmethod
    def models(self) -> Sequence[RiskModel]:
        """One for each of the sampled chance constraints."""

    @cached_property
    def search(self) -> Search:
        """It keeps what one budget has taught it for the next."""
        return Search(self.master, self.models)

    @cached_property
    def hopeful_budgets(self) -> Array:
        """A little above α, unless the probabilities are exact."""
        chance = self.sampled.by_sample
        shares = [c.alpha if c.weights is None else 1 / DRAWS_PER_FAILURE for c in chance]
        noise = (np.array([len(c.xi) for c in chance]) * shares) ** -0.5
        doubt = (SAMPLE_DOUBT * noise).clip(max=MOST_DOUBT) * (not self.draws.enumerated)
        return np.array([c.alpha for c in chance]) * (1 + doubt)

    def select(self, budgets: Array | float) -> Selection:
        """Solve once, where these shares of the samples may fail."""
        budgets = np.broadcast_to(budgets, len(self.sampled.chance))
        return self.finish(self.search.solve(budgets * (1 + 1e-9), effort(self.run)), budgets)

    def finish(self, choice: Choice, budgets: Array) -> Selection:
        """A search's point, with its multipliers and without the program's tolerances."""
        run, status = self.run, choice.status
        if choice.x is None or status is Status.UNBOUNDED:
            outcome = program_outcome(
                status, self.sampled, self.start.x if choice.x is None else choice.x
            )
            return Selection(**vars(outcome), budgets=budgets)
        outcome = self._hold(choice.x)
        gap = float(choice.room and choice.room / max(abs(outcome.point.objective), 1e-300))
        status = run.interruption or status
        outcome = replace(outcome, status=status)
        return Selection(**vars(outcome), budgets=budgets, used=choice.shares, gap=gap)

    def tune(self, first: Selection) -> Selection:
        """Lower the budgets until the answer is safe on other scenarios."""
        best, tried = tune(first, lambda s: (s.point.objective, self.measure(s)), self._cut)
        if best.answer is None or not best.safe:
            return tried[-1]
        for other in (other for other in tried if other.point.objective < best.cost):
            pairs = zip(self.measure(other) or (), self.sampled.chance, strict=False)
            near = all(risk.failure + risk.most <= 2 * c.alpha for risk, c in pairs)
            if near and self._is_jump(best.answer):
                note = "; a cheaper point has a risk too near alpha to tell whether it is safe"
                return replace(best.answer, note=note)
        return best.answer

    def check(self, tuned: Selection) -> Answer | None:
        """Branch and bound has its own proof."""
        return Answer(
            self, tuned, tuned.point.objective, self.measure(tuned), tuned.note, tuned.gap
        )

    def repeat(self, outcome: Selection, fold: Fold, solver: QPSolver) -> Selection | None:
        """With the same budgets."""
        if (fold, solver) not in self._others:
            self._others[fold, solver] = self.without(fold, solver)
        again = self._others[fold, solver].select(outcome.budgets)
        return None if again.used is None else replace(again, status=Status.SOLVED)

    def polish(self, outcome: Outcome) -> Array:
        """`select` has done that."""
        return outcome.point.x

    def measure(self, selection: Selection) -> list[Estimate] | None:
        """The risks under the sampled constraints; None if there is no point."""
        estimates = None if selection.used is None else self.risks(selection)
        return estimates and [estimates[c.owner] for c in self.sampled.chance]

    @cached_property
    def _others(self) -> dict[tuple[Fold, QPSolver], Self]:
        return {}

    def _is_jump(self, safe: Selection) -> bool:
        """Whether the allowance has cost a whole step, and not just its usual small share."""
        pairs = zip(self.measure(safe) or (), self.sampled.chance, strict=False)
        return any(risk.failure < 2 * risk.least - c.alpha for risk, c in pairs)

    def _cut(
        self, tried: Sequence[Selection], estimates: Sequence[Estimate] | None
    ) -> Selection | None:
        budgets, used = tried[-1].budgets, tried[-1].used
        if estimates is None or used is None:
            return None
        unsafe = np.array([not risk.safe for risk in estimates], dtype=bool)
        if not unsafe.any() or not used[unsafe].all():
            return None
        factors = np.array([risk.most / max(risk.failure, risk.most) for risk in estimates])
        factors = np.minimum(factors**self.cut_share, 1 - LEAST_CUT)
        return self.select(np.where(unsafe, used * factors, budgets))

    def _scale(self) -> Array:
        """That for the rows' worst scenarios. In the usual ones a rare demand is zero."""
        run, x, worst = self.run, self.start.x, []
        for chance, xi in zip(run.chance, self.draws.samples, strict=True):
            peaks = AdaptedRows(chance.rows).values(x, xi).argmax(axis=0)
            worst.append(xi[np.resize(peaks, PROBE_SCENARIOS)])
        return (
            find_start(run.problem, x, worst, run.solver).scale
            if is_linear(run)
            else self.start.scale
        )

    def _hold(self, x: Array) -> Outcome:
        """The best point with the same integers that holds in the same scenarios."""
        run, sampled = self.run, self.sampled
        found, fixed = (
            program_outcome(Status.SOLVED, sampled, x),
            replace(sampled, polytope=sampled.polytope.holding(x)),
        )
        if not (fixed.polytope.movable.any() and is_linear(run)):
            return found
        kept = [c.on_sample(x).max(axis=1) <= HOLDING for c in sampled.by_sample]
        if not all(own.any() for own in kept):
            return found

        def worst(at: Array) -> float:
            rows = (c.on_sample(at)[own] for c, own in zip(sampled.by_sample, kept, strict=True))
            certain = (c.values(at, c.xi) for c in sampled.deterministic)
            return max((values.max() for values in (*rows, *certain)), default=0.0)

        pairs = zip(sampled.by_sample, kept, strict=True)
        if (solved := cover(run, fixed, [_nearest(c, x, own) for c, own in pairs], x)) is None:
            return found
        exact = worst(x) <= 0 and sampled.polytope.violation(x, sampled.scale) <= PROJECTION_AIM
        gain = found.point.objective - solved.point.objective
        if not exact or gain > self.master.in_money(MIP_GAP):
            moved = restore(fixed, solved.point.x, run.solver)
            x = moved if worst(moved) <= HOLDING else x
        return replace(program_outcome(Status.SOLVED, sampled, x), state=solved.state)


def _nearest(constraint: QuantileConstraint, x: Array, kept: Mask) -> Array:
    """Of the `kept` scenarios, those in which each row is nearest to its limit, without repeats."""
    values = constraint.on_sample(x)[kept]
    count = min(len(values), max(NEAREST_HELD // values.shape[1], 1))
    nearest = np.unique(np.argpartition(-values, count - 1, axis=0)[:count])
    return np.unique(constraint.xi[kept][nearest], axis=0)


def is_linear(run: Run) -> bool:
    """Whether a mixed-integer program can state the problem: linear rows, and a `Quadratic`."""
    rows = all(AdaptedRows(chance.rows).linear for chance in run.chance)
    return rows and not run.problem._nonlinear and isinstance(run.problem.objective, Quadratic)


def effort(run: Run) -> Effort:
    """What one search may spend."""
    nodes = NODES_PER_ITERATION * run.options.max_iterations
    return Effort(nodes, Deadline(MIP_TIME_SHARE * run.solver.deadline.left), run.options.milp)


def resize(run: Run, factor: float) -> Draws:
    """The run's draws with about this multiple of N, unless the user chose it."""
    samples = []
    for index, (chance, xi) in enumerate(zip(run.chance, run.draws.samples, strict=True)):
        count = int(min(factor * len(xi), ENLARGED_ENTRIES / run.widths[index]))
        if factor <= 1 or isinstance(chance.scenarios, Recorded):
            xi = xi[: math.ceil(max(factor * len(xi), FAILURES_IF_LARGE / chance.alpha))]
        elif count > len(xi):
            xi = run.draw(index, count)
        samples.append(xi)
    return run.draws if run.sized else run.draws._replace(samples=tuple(samples))
