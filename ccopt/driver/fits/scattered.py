"""The fit from many starts, for lumps that no ladder can choose, as with random coefficients.

A few scenarios hold some lumps and miss others, the heavier ones less often. So the optimum that
covers a few is a start that has made a plausible choice.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array, Mask
from ...model.scenarios import PROBE, stream
from ...sampled.build import DRAWS_PER_FAILURE, Sample
from ...sampled.tails import Tail
from ...sl1qp.loop import Outcome
from ...sl1qp.state import SampledProblem
from ...status import Status
from ..discrete import in_steps, solve_covering
from ..fit import Answer, Fit
from ..lumps import within_lumps
from ..screening import could_be_safe
from .rough import ENDED, solve_roughly

COVERED_FAILURES = (0.1, 0.3, 1, 3)  # the scenarios that a start covers, times α
STARTS = 32  # the most that are drawn
MOST_SOLVES = 16  # from those of them that make different choices
SOLVES_PER_OPTIMUM = 6  # and no more than this for each local optimum that has turned up
SAME_CHOICE = 0.8  # two points that share so much of what they give up have chosen alike


@dataclass(frozen=True, eq=False)
class ScatteredFit(Fit[Outcome]):
    """It has no setting: `improvements.polish` tunes the point that it chooses."""

    @property
    def name(self) -> str:
        return "sample"

    def converge(self) -> Outcome:
        """The best of the rough solves from the start and from the others; or a safe ray."""
        x = self.start.x
        sampled = Sample(self.run.problem, self.start, self.draws, self.run.smoothing).problem_at(x)
        solves = [self._solve(x)]
        optima, begun = [_given_up(sampled, solves[0].point.x)], list[Mask]()
        for covering in self._starts(in_steps(sampled, x)):
            start, most = covering.point.x, min(SOLVES_PER_OPTIMUM * len(optima), MOST_SOLVES)
            if len(solves) > most or self.run.interruption:
                break
            if covering.status is Status.UNBOUNDED:
                if self._is_safe(sampled, start):
                    return replace(covering, problem=sampled)
                continue
            if _is_new(own := _given_up(sampled, start), optima + begun):
                begun.append(own)
                solves.append(self._solve(start))
                if _is_new(own := _given_up(sampled, solves[-1].point.x), optima):
                    optima.append(own)
        ended = (solve for solve in solves if solve.status is not Status.UNBOUNDED)
        return min(ended, key=cost_at_alpha, default=replace(solves[0], status=Status.STALLED))

    def check(self, tuned: Outcome) -> Answer:
        if tuned.status is Status.UNBOUNDED:
            return Answer(self, tuned, -math.inf, ())
        return Answer(self, tuned, math.inf, None)

    def _is_safe(self, sampled: SampledProblem, x: Array) -> bool:
        return could_be_safe(self.run, x) and all(risk.safe for risk in self.judges(sampled, x))

    def _starts(self, sampled: SampledProblem) -> Iterator[Outcome]:
        rng = stream(self.run.seed, PROBE, 5)
        for failures in np.resize(COVERED_FAILURES, STARTS):
            few = []
            for c in sampled.by_sample:
                count = math.ceil(min(failures / c.alpha, len(c.xi)))
                # Weighted scenarios lie mostly in the tail already.
                count = count if c.weights is None else math.ceil(DRAWS_PER_FAILURE * failures)
                few.append(c.xi[rng.integers(len(c.xi), size=count)])
            outcome = solve_covering(self.run, sampled, few, self.start.x)
            if outcome is not None and outcome.status in (Status.SOLVED, Status.UNBOUNDED):
                yield outcome

    def _solve(self, x: Array) -> Outcome:
        run, start = self.run.quietly(), replace(self.start, x=x)
        smoothing = within_lumps(run, start, self.draws)
        sampled, point = Sample(run.problem, start, self.draws, smoothing).evaluate_at(x)
        return solve_roughly(run, sampled, point)


def cost_at_alpha(outcome: Outcome) -> float:
    """About what a solve would cost once tuned, when just α of its sample fails."""
    problem, point, cost = outcome.problem, outcome.point, outcome.point.objective
    if outcome.status not in ENDED or (point.violations > problem.epsilons).any():
        return math.inf
    for (c, level), duals in zip(problem.quantiles(point), outcome.state.duals, strict=False):
        cost += duals.multiplier * Tail.of(level.maxima, c.shares, c.alpha).values[-1]
    return cost


def _is_new(choice: Mask, others: list[Mask]) -> bool:
    return all(np.count_nonzero(choice & other) < SAME_CHOICE * choice.sum() for other in others)


def _given_up(sampled: SampledProblem, x: Array) -> Mask:
    """The worst α of each sample at x."""
    parts = []
    for c in sampled.by_sample:
        worst = np.nan_to_num(c.values(x, c.xi).max(axis=1), nan=np.inf)
        parts.append(np.isin(np.arange(len(worst)), Tail.of(worst, c.shares, c.alpha).scenarios))
    return np.concatenate(parts)
