"""The fit by the sample MIP. Its setting is the budget: the share of a sample that may fail.

Discrete scenarios make the risk a staircase with a local optimum on every step, which suits
smoothing badly and a MIP well. So `solve` tries this first where the program is small.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._types import Array
from ...deadline import Deadline
from ...model.adapter import AdaptedRows
from ...model.objectives import Quadratic
from ...model.polytope import PROJECTION_AIM
from ...model.recorded import Recorded
from ...model.scenarios import PROBE_SCENARIOS
from ...qp import QPSolver
from ...sampled.build import (
    DRAWS_PER_FAILURE,
    FAILURES_IF_LARGE,
    SAMPLE_ENTRIES,
    Draws,
    Sample,
    Smoothing,
)
from ...sampled.convex import ConvexProgram, program_outcome
from ...sampled.mip import Choice, NoBigM, SampleMIP
from ...sampled.restoration import restore
from ...sampled.start import Start, find_start
from ...sampled.weighted import NEARBY_SCENARIOS
from ...sl1qp.loop import Outcome
from ...sl1qp.state import SampledProblem
from ...status import Status
from ...tuning import Estimate, tune
from ..discrete import ATOM_INSET, in_steps
from ..fit import Answer, Fit
from ..folds import Fold
from ..run import Run
from .importance import REFITS, ImportanceSample

MOST_BINARIES = 600  # up to this size the MIP takes seconds at most
# Multiples of N to try in turn; repeated scenarios cost nothing.
RESIZINGS = (10, 1, 0.3, 0.1, 0.03)
NODES_PER_ITERATION = 10  # for each of `max_iterations`; unlike a time limit, it is repeatable
MIP_TIME_SHARE = 0.3  # of the time left, for one program; tuning usually needs two or three
SAMPLE_DOUBT = 2.0  # standard errors by which the sample may overstate the best choice's risk
MOST_DOUBT = 0.1  # of α; the first budget is no further above α than this
LEAST_CUT = 0.004  # a budget falls by at least this share, which a judge can just tell

_CUT_SHORT = {
    Status.ITERATION_LIMIT: " in part",
    Status.TIME_LIMIT: " in part, until it ran out of its share of the time",
}


def is_linear(objective: object) -> bool:
    """Whether the objective is a `Quadratic` without curvature."""
    return isinstance(objective, Quadratic) and (objective.P is None or not abs(objective.P).sum())


def mip_fit(run: Run, start: Start) -> "DiscreteFit | None":
    """The fit, for a linear problem with discrete scenarios, unless ε or t is given."""
    if run.epsilons is not None or not run.tuned or not _suits(run):
        return None
    if (importance := ImportanceSample.of(run)) is not None:
        importance = importance.redraw(start.x, at_failures=False)
        return DiscreteFit(run, start, importance.draws, importance=importance, refits=REFITS)
    first, *smaller = (1.0,) if run.sized else RESIZINGS
    return DiscreteFit(run, start, _resize(run, first), smaller=smaller)


@dataclass(frozen=True, eq=False)
class Selection(Outcome):
    """A solve of the MIP. It is `SOLVED` at the sample's proved optimum."""

    budgets: Array
    used: Array | None = None
    """The share of each sample that fails; None if there is no point with multipliers."""
    too_large: bool = False
    note: str = ""


@dataclass(frozen=True, eq=False)
class MIPFit(Fit[Selection]):
    """The sample MIP on these draws, however large."""

    largest: float = math.inf
    """The most binaries, which limits the patterns too."""

    @property
    def name(self) -> str:
        return "sample MIP"

    @cached_property
    def _sampled(self) -> SampledProblem:
        count, x = len(self.run.chance), self.start.x
        smoothing = Smoothing([1.0] * count, [0.0] * count)
        start = _rescaled(self.run, self.draws)
        return in_steps(Sample(self.run.problem, start, self.draws, smoothing).problem_at(x), x)

    @cached_property
    def _program(self) -> SampleMIP:
        return SampleMIP(self._sampled)

    def converge(self) -> Selection:
        """The first budgets are a little above α."""
        chance = self._sampled.by_sample
        shares = [c.alpha if c.weights is None else 1 / DRAWS_PER_FAILURE for c in chance]
        noise = (np.array([len(c.xi) for c in chance]) * shares) ** -0.5
        doubt = (SAMPLE_DOUBT * noise).clip(max=MOST_DOUBT)
        return self.select(np.array([c.alpha for c in chance]) * (1 + doubt))

    def select(self, budgets: Array | float) -> Selection:
        """Solve once, where these shares of the samples may fail."""
        run, sampled = self.run, self._sampled
        budgets = np.broadcast_to(budgets, len(sampled.chance))
        nodes = NODES_PER_ITERATION * run.options.max_iterations
        # A first budget is often too large, so time is kept for the next.
        deadline = Deadline(MIP_TIME_SHARE * run.solver.deadline.left)
        choice = self._program.solve(budgets * (1 + 1e-9), nodes, deadline, self.largest)
        choice = choice or Choice(Status.ITERATION_LIMIT)
        status = run.interruption or choice.status
        if choice.x is None:
            outcome = program_outcome(status, sampled, self.start.x)
            too_large = status in _CUT_SHORT and not run.interruption
            return Selection(**vars(outcome), budgets=budgets, too_large=too_large)
        if (polished := _polish(sampled, choice._replace(status=status), run)) is None:
            outcome = program_outcome(run.interruption or Status.QP_FAILED, sampled, choice.x)
            return Selection(**vars(outcome), budgets=budgets)
        used = self._program.failing_shares(choice.kept)
        return Selection(**vars(polished), budgets=budgets, used=used)

    def tune(self, first: Selection) -> Selection:
        """Lower the budgets until the answer is safe on other scenarios."""
        best, tried = tune(first, lambda s: (s.point.objective, self._measure(s)), self._cut)
        if best.answer is None or self._measure(tried[-1]) is None:
            return tried[-1]
        for other in (other for other in tried if other.point.objective < best.cost):
            pairs = zip(self._measure(other) or (), self._sampled.chance, strict=False)
            if all(risk.failure + risk.most <= 2 * c.alpha for risk, c in pairs):
                note = "; a cheaper point has a risk too near alpha to tell whether it is safe"
                return replace(best.answer, note=note)
        return best.answer

    def check(self, tuned: Selection) -> Answer | None:
        """Branch and bound has its own proof."""
        return Answer(self, tuned, tuned.point.objective, self._measure(tuned), tuned.note)

    def repeat(self, outcome: Selection, fold: Fold, solver: QPSolver) -> Selection | None:
        """With the same budgets."""
        again = self.without(fold, solver).select(outcome.budgets)
        return None if again.used is None else replace(again, status=Status.SOLVED)

    def polish(self, outcome: Outcome) -> Array:
        """`select` has done that."""
        return outcome.point.x

    def _measure(self, selection: Selection) -> list[Estimate] | None:
        if selection.used is None or self.run.interruption:
            return None
        estimates = self.risks(selection)
        return estimates and [estimates[c.owner] for c in self._sampled.chance]

    def _cut(
        self, tried: Sequence[Selection], estimates: Sequence[Estimate] | None
    ) -> Selection | None:
        budgets, used = tried[-1].budgets, tried[-1].used
        if estimates is None or used is None:
            return None
        unsafe = np.array([not risk.safe for risk in estimates], dtype=bool)
        if not unsafe.any() or not used[unsafe].all():
            return None
        # Half way, so that a cheap choice which the sample makes look risky is not skipped.
        factors = np.sqrt([risk.most / max(risk.failure, risk.most) for risk in estimates])
        return self.select(np.where(unsafe, used * np.minimum(factors, 1 - LEAST_CUT), budgets))


@dataclass(frozen=True, eq=False)
class DiscreteFit(MIPFit):
    """The MIP as `solve` uses it: only while it is small, and only for a safe answer."""

    largest: float = MOST_BINARIES
    smaller: Sequence[float] = ()
    """The multiples of N to try if this MIP is too large."""
    importance: ImportanceSample | None = None
    refits: int = 0
    """The times that a rare failure's sample may still be drawn again, for the answer."""

    def select(self, budgets: Array | float) -> Selection:
        try:
            return super().select(budgets)
        except NoBigM:
            outcome = program_outcome(Status.QP_FAILED, self._sampled, self.start.x)
            return Selection(**vars(outcome), budgets=np.asarray(budgets))

    def check(self, tuned: Selection) -> Answer | None:
        """Like the smooth fits, this one claims only a local optimum, so it needs no proof."""
        if tuned.too_large and self.smaller:
            draws = _resize(self.run, self.smaller[0])
            return replace(self, draws=draws, smaller=self.smaller[1:]).solve()
        estimates = self._measure(tuned)
        if estimates is None or not all(risk.safe for risk in estimates):
            return None
        if self.importance is not None and self.refits:
            importance = self.importance.redraw(tuned.point.x)
            refits = 0 if importance.agreed else self.refits - 1
            return replace(
                self, draws=importance.draws, importance=importance, refits=refits
            ).solve()
        note = "; the scenarios are discrete, so the sample MIP was solved"
        note += _CUT_SHORT.get(tuned.status, "")
        return super().check(replace(tuned, status=Status.SOLVED, note=note + tuned.note))


def _suits(run: Run) -> bool:
    """Whether all is linear, and each row repeats its values at a generic point."""
    if run.problem._nonlinear or not is_linear(run.problem.objective):
        return False
    x = run.start.x + run.start.scale * np.sqrt(np.arange(2, 2 + len(run.start.x)))
    for chance, xi in zip(run.chance, run.draws.samples, strict=True):
        rows = AdaptedRows(chance.rows)
        if not rows.linear:
            return False
        values = np.sort(rows.values(x, xi[:NEARBY_SCENARIOS]), axis=0)
        if not np.isfinite(values).all() or (np.diff(values, axis=0) > 0).mean(axis=0).max() > 0.5:
            return False
    return True


def _rescaled(run: Run, draws: Draws) -> Start:
    """The start, scaled by the rows' worst scenarios. In the usual ones a rare demand is zero."""
    start, worst = run.start, []
    for chance, xi in zip(run.chance, draws.samples, strict=True):
        peaks = AdaptedRows(chance.rows).values(start.x, xi).argmax(axis=0)
        worst.append(xi[np.resize(peaks, PROBE_SCENARIOS)])
    return replace(start, scale=find_start(run.problem, start.x, worst, run.solver).scale)


def _resize(run: Run, factor: float) -> Draws:
    """The run's draws with about this multiple of N."""
    samples = []
    for index, (chance, xi) in enumerate(zip(run.chance, run.draws.samples, strict=True)):
        count = int(min(factor * len(xi), SAMPLE_ENTRIES / max(RESIZINGS) / xi[0].size))
        if factor <= 1 or isinstance(chance.scenarios, Recorded):
            xi = xi[: math.ceil(max(factor * len(xi), FAILURES_IF_LARGE / chance.alpha))]
        elif count > len(xi):
            xi = run.draw(index, count)
        samples.append(xi)
    return run.draws._replace(samples=tuple(samples))


def _polish(sampled: SampledProblem, choice: Choice, run: Run) -> Outcome | None:
    """The LP over the held scenarios gives multipliers, and removes the MIP's tolerances."""
    assert choice.x is not None
    held = tuple(
        replace(c, xi=np.unique(c.xi[kept], axis=0), screen=None, t=-ATOM_INSET)
        for c, kept in zip(sampled.by_sample, choice.kept, strict=True)
    )
    program = ConvexProgram(replace(sampled, chance=held), run.solver, cvar=False, lazy=True)
    if (solved := program.solve(choice.x)).status is not Status.SOLVED:
        return None
    rows = (c.values(choice.x, c.xi).max() for c in (*held, *sampled.deterministic))
    slip = sampled.polytope.violation(choice.x, sampled.scale)
    exact = choice.status is Status.SOLVED and max(rows) <= 0 and slip <= PROJECTION_AIM
    x = choice.x if exact else restore(sampled, solved.point.x, run.solver)
    return replace(program_outcome(choice.status, sampled, x), state=solved.state)
