"""The fit by a program that states a sample, or a whole discrete distribution, as it is.

Discrete scenarios make the risk a staircase with a local optimum on every step, which suits
smoothing badly and a MIP well. So `solve` tries this first where the program is small.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._types import Array
from ...model.adapter import AdaptedRows
from ...sampled.mip import ExactSample, NoBigM
from ...sampled.search import Choice
from ...sampled.start import Start
from ...sampled.weighted import NEARBY_SCENARIOS
from ...status import Status
from ..fit import Answer
from ..run import Run
from .importance import REFITS, ImportanceSample
from .mip import MIPFit, Selection, is_linear, resize

MOST_BINARIES = 600  # up to this size the MIP takes seconds at most
MOST_PATTERNS = 4800  # the same for the different scenarios that may fail
FEW_PATTERNS = 400  # but beyond so many, ladders are quicker where they suit
# Multiples of N to try in turn; repeated scenarios cost nothing.
RESIZINGS = (10, 1, 0.3, 0.1, 0.03)
TESTED_SCENARIOS = 10_000  # enough to show a density beside an atom of 99.5%
TESTED_TOP = 40  # a row whose largest so many values all differ has a density

_CUT_SHORT = {
    Status.ITERATION_LIMIT: " in part",
    Status.TIME_LIMIT: " in part, until it ran out of its share of the time",
}


def discrete_fit(run: Run, start: Start) -> "DiscreteFit | None":
    """The fit, for a linear problem with discrete scenarios, unless ε or t is given."""
    if run.epsilons is not None or not run.tuned or not is_linear(run):
        return None
    if run.outcomes and (fit := DiscreteFit(run, start, run.outcomes)).is_small:
        return fit
    if not _is_discrete(run):
        return None
    if (importance := ImportanceSample.of(run)) is not None:
        importance = importance.redraw(start.x, at_failures=False)
        fit = DiscreteFit(run, start, importance.draws, importance=importance, refits=REFITS)
        return fit if fit.is_small else None
    for factor in (1.0,) if run.sized else RESIZINGS:
        if (fit := DiscreteFit(run, start, resize(run, factor))).is_small:
            return fit
        if fit.suits_ladders:
            break  # they do better on the whole sample
    return None


@dataclass(frozen=True, eq=False)
class ExactFit(MIPFit):
    """The program on these draws, however large."""

    # So that a cheap choice which the sample makes look risky is not skipped.
    cut_share = 0.5

    @cached_property
    def models(self) -> Sequence[ExactSample]:
        return [ExactSample(c, self.master) for c in self.sampled.by_sample]

    def converge(self) -> Selection:
        return self.select(self.hopeful_budgets)


@dataclass(frozen=True, eq=False)
class DiscreteFit(ExactFit):
    """The program as `solve` uses it: only while it is small, and only for a safe answer."""

    importance: ImportanceSample | None = None
    refits: int = 0
    """The times that a rare failure's sample may still be drawn again, for the answer."""

    @property
    def suits_ladders(self) -> bool:
        """Whether the coefficients are fixed, or else the variables binary and the sample drawn."""
        polytope = self.start.polytope
        binary = (polytope.binary | (polytope.lb == polytope.ub)).all()
        fixed = self.importance is None and all(model.fixed.all() for model in self.models)
        return fixed or bool(binary and not self.draws.enumerated)

    @property
    def is_small(self) -> bool:
        """Whether the program can be stated, and has few binaries."""
        pairs, share = zip(self.models, self.hopeful_budgets, strict=True), len(self.models) or 1
        patterns = FEW_PATTERNS if self.suits_ladders else MOST_PATTERNS
        try:
            return all(
                model.fits(budget * (1 + 1e-9), MOST_BINARIES / share, patterns / share)
                for model, budget in pairs
            )
        except NoBigM:
            return False

    def select(self, budgets: Array | float) -> Selection:
        try:
            return super().select(budgets)
        except NoBigM:  # a fold can hold the scenarios that gave one
            return self.finish(Choice(Status.QP_FAILED), np.asarray(budgets))

    def check(self, tuned: Selection) -> Answer | None:
        """Like the smooth fits, this one claims only a local optimum, so it needs no proof."""
        estimates = self.measure(tuned)
        if estimates is None or not all(risk.safe for risk in estimates):
            return None
        if self.importance is not None and self.refits and not self.run.interruption:
            importance = self.importance.redraw(tuned.point.x)
            refits = 0 if importance.agreed else self.refits - 1
            again = replace(self, draws=importance.draws, importance=importance, refits=refits)
            return again.solve() if again.is_small else None
        note = "; the scenarios are discrete, so the sample MIP was solved"
        note += _CUT_SHORT.get(tuned.status, "")
        timed_out = tuned.status is Status.TIME_LIMIT and self.run.problem.integrality.any()
        status = Status.TIME_LIMIT if timed_out else Status.SOLVED
        return super().check(replace(tuned, status=status, note=note + tuned.note))


def _is_discrete(run: Run) -> bool:
    """Whether each row repeats most of its values at a generic point, and some of its largest.

    So an atom beside a density does not make a row discrete, however heavy the atom is.
    """
    x = run.start.x + run.start.scale * np.sqrt(np.arange(2, 2 + len(run.start.x)))
    for chance, xi in zip(run.chance, run.draws.samples, strict=True):
        for count in (NEARBY_SCENARIOS, TESTED_SCENARIOS):  # the first settles most cases, quickly
            values = np.sort(AdaptedRows(chance.rows).values(x, xi[:count]), axis=0)
            if not np.isfinite(values).all():
                return False
            rises = np.diff(values, axis=0) > 0
            if rises.mean(axis=0).max() > 0.5:
                return False
        if rises[-TESTED_TOP:].all(axis=0).any() and len(values) > TESTED_TOP:
            return False
    return True
