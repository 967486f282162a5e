"""The fit to a weighted sample that is drawn where the rare failures are. Its setting is t.

Where they are depends on x, and x on the sample. So rough solves and new samples alternate, until
a sample drawn at the latest x shows nothing that the one before had missed.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array
from ...model.adapter import AdaptedRows
from ...model.scenarios import FOCUS, stream
from ...risk.affine import affine_form
from ...risk.importance import standardise
from ...risk.mixture import Mixture
from ...risk.proposal import Proposer, effective_size, rare_map
from ...sampled.build import FAILURES_IF_LARGE, FEWEST_FAILURES, MOST_SAMPLES, Draws
from ...sampled.start import Start
from ...sl1qp.loop import Outcome
from ...status import Status
from ..fit import Answer
from ..run import Run
from .coarse import solve_coarsely
from .sample import SampleFit

FOCUS_ROUNDS = 12  # the most samples drawn for one fit; two or three usually agree
FOCUS_AGREEMENT = 1.5  # two samples agree if their risks are within this factor
FOCUS_GAIN = 4  # a sample is kept unless the next is so many times more precise
IMMATERIAL_RISK = 0.02  # of α; so small a risk changes no answer
TAIL_SHARE = 0.5  # draws in every row's own tail, for each draw at the present failures
EARLIER_SHARE = 0.15  # draws from each of the last two proposals, in the same units
NEGLIGIBLE_WEIGHT = 1e-3  # of α; scenarios that together weigh less are dropped
FEWEST_WEIGHTED = 0.003  # failures worth this share of a sample are thirty times too few
REFITS = 3  # full solves, each on a new sample, before one that misses failures is given up


def importance_fit(run: Run, start: Start) -> "ImportanceFit | None":
    """The fit, if some chance constraint fails rarely and its failures can be drawn on purpose."""
    importance = ImportanceSample.of(run)
    return None if importance is None else _settle(run, start, importance, REFITS)


def _settle(run: Run, start: Start, importance: "ImportanceSample", refits: int) -> "ImportanceFit":
    """The fit from a start near the answer, with samples that are drawn for that start."""
    importance = importance.redraw(start.x, at_failures=start.warm)
    for _ in range(FOCUS_ROUNDS):
        start = solve_coarsely(run, start, importance.draws)[0]
        if run.interruption or (importance := importance.redraw(start.x)).agreed:
            break
    start, draws = replace(start, warm=True), importance.draws
    return ImportanceFit(run, start, draws, run.problem, run.smoothing, importance, refits)


@dataclass(frozen=True, eq=False)
class ImportanceFit(SampleFit):
    """A fit to a sample, whose check also asks whether the sample saw the answer's failures."""

    importance: "ImportanceSample"
    refits: int
    """The samples that may still be fitted to, with this one."""

    def restart(self, start: Start) -> "ImportanceFit":
        return _settle(self.run, start, self.importance, REFITS)

    def check(self, tuned: Outcome) -> Answer:
        """A sample that misses failures is drawn again, and at last replaced by a plain one."""
        run, answer = self.run, super().check(tuned)
        outcome = answer.outcome
        if not run.tuned or not self.importance.misses_failures(outcome):
            return answer
        start = self.start.move_to(outcome)
        if self.refits > 1:
            return _settle(run, start, self.importance, self.refits - 1).solve()
        if (plain := self.importance.draw_plainly()) is not None:
            return SampleFit(run, start, plain, run.problem, run.smoothing).solve()
        solved = outcome.status is Status.SOLVED
        return self.judge(replace(outcome, status=Status.ITERATION_LIMIT)) if solved else answer


@dataclass(frozen=True, eq=False)
class ImportanceSample:
    """A run's draws, with those of its rare chance constraints drawn for some x."""

    run: Run
    draws: Draws
    proposers: dict[int, Proposer]
    """For each rare constraint, by its index."""
    aims: dict[int, tuple[Mixture, ...]]
    """Its last two proposals."""
    agreed: bool = False
    """Whether the draws before these were about as good at that x."""

    @classmethod
    def of(cls, run: Run) -> "ImportanceSample | None":
        """The run's plain draws, ready for `redraw`; None if no constraint is rare."""
        proposers = {
            index: Proposer(chance, to, stream(run.seed, FOCUS, index))
            for index, chance in enumerate(run.chance)
            if (to := rare_map(chance)) is not None
        }
        return cls(run, run.draws, proposers, dict.fromkeys(proposers, ())) if proposers else None

    def redraw(self, x: Array, *, at_failures: bool = True) -> "ImportanceSample":
        """New draws for x, in each row's tail and perhaps `at_failures` too."""
        samples, shares, aims = list(self.draws.samples), list(self.draws.weights), {}
        for index, proposer in self.proposers.items():
            failures = _aim_at_failures(proposer, x) if at_failures else None
            aimed = Mixture.blend((TAIL_SHARE, proposer.aim_at_tails(x)), (1, failures))
            # What was a way to fail at the last x must stay in sight, or the solve returns there.
            blended = Mixture.blend((1, aimed), *((EARLIER_SHARE, a) for a in self.aims[index]))
            aims[index] = (*self.aims[index][-1:], aimed)
            blocks = proposer.draw_blocks(blended, len(samples[index]))
            xi, weights = map(np.concatenate, zip(*blocks, strict=True))
            # Drop scenarios of negligible weight: their extreme values shrink the trust region.
            weights /= weights.sum()
            light = weights < NEGLIGIBLE_WEIGHT * proposer.chance.alpha / len(weights)
            xi[light], weights[light] = xi[weights.argmax()], 0.0
            samples[index], shares[index] = xi, weights
        new = replace(self, draws=Draws(tuple(samples), tuple(shares)), aims=aims)
        agreed = all(
            _agree(self._failures(index, x), new._failures(index, x), proposer.chance.alpha)
            for index, proposer in self.proposers.items()
        )
        return replace(new, agreed=agreed)

    def misses_failures(self, outcome: Outcome) -> bool:
        """Whether a sample misses failures at the answer, which tuning then makes too safe."""
        if outcome.interrupted:
            return False
        x, estimates = outcome.point.x, self.run.judges(outcome.problem, outcome.point.x)
        for index, proposer in self.proposers.items():
            failures, alpha = self._failures(index, x), proposer.chance.alpha
            few = effective_size(failures) < FEWEST_WEIGHTED * len(self.draws.samples[index])
            binds = estimates[index].failure > alpha / FOCUS_AGREEMENT
            if (few and binds) or not _alike(failures.sum(), estimates[index].failure, alpha):
                return True
        return False

    def draw_plainly(self) -> Draws | None:
        """Plain samples with enough failures; None if they would have to be too large."""
        samples = list(self.draws.samples)
        for index, proposer in self.proposers.items():
            if (alpha := proposer.chance.alpha) < FAILURES_IF_LARGE / MOST_SAMPLES:
                return None
            samples[index] = self.run.draw(index, int(min(FEWEST_FAILURES / alpha, MOST_SAMPLES)))
        return self.run.draws._replace(samples=tuple(samples))

    def _failures(self, index: int, x: Array) -> Array:
        """The probabilities of the sample's scenarios that fail at x."""
        if (weights := self.draws.weights[index]) is None:
            return np.zeros(0)
        values = AdaptedRows(self.run.chance[index].rows).values(x, self.draws.samples[index])
        return weights[~(values <= _steady_excess(values)).all(axis=1)]


def _aim_at_failures(proposer: Proposer, x: Array) -> Mixture | None:
    if (form := affine_form(proposer.chance, x)) is None:
        values = AdaptedRows(proposer.chance.rows).values(x, proposer.scouted)
        return proposer.aim_at_failures(x, _steady_excess(values))[0]
    return proposer.aim_at_planes(*standardise(*form))


def _steady_excess(values: Array) -> Array:
    """By how much each row that no scenario changes is violated, as after a rough solve."""
    steady = (values == values[0]).all(axis=0) & np.isfinite(values[0])
    return np.where(steady, values[0], 0).clip(0)


def _agree(old: Array, new: Array, alpha: float) -> bool:
    """Whether two samples' failures give about the same risk, and the old one about as well."""
    immaterial = new.sum() < IMMATERIAL_RISK * alpha
    precise = immaterial or FOCUS_GAIN * effective_size(old) > effective_size(new)
    return precise and _alike(old.sum(), new.sum(), alpha)


def _alike(first: float, second: float, alpha: float) -> bool:
    risks = np.array([first, second]) + IMMATERIAL_RISK * alpha
    return bool(risks.max() < FOCUS_AGREEMENT * risks.min())
