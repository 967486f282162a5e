"""Draws the fitting sample of a rare failure where the failures are, and weights it.

Where they are depends on x, and x on the sample. So rough solves and new samples alternate, until
a sample drawn at the latest x shows nothing that the one before had missed.
"""

import numpy as np
from scipy.special import ndtri

from .._types import Array
from ..model.adapter import AdaptedRows
from ..model.scenarios import FOCUS, stream
from ..risk.affine import affine_form
from ..risk.importance import standardise
from ..risk.mixture import Mixture
from ..risk.proposal import Proposer, effective_size, rare_map
from ..sampled.build import FAILURES_IF_LARGE, FEWEST_FAILURES, MOST_SAMPLES, Smoothing
from ..sampled.start import Start
from ..sl1qp.loop import Minimiser, Outcome
from ..status import Status
from .coarse import solve_coarsely
from .run import Run
from .tune import T_BINDING, Tuner

FOCUS_ROUNDS = 12  # the most samples drawn for one fit; two or three usually agree
FOCUS_AGREEMENT = 1.5  # two samples agree if their risks are within this factor
FOCUS_GAIN = 4  # a sample is kept unless the next is so many times more precise
IMMATERIAL_RISK = 0.02  # of α; so small a risk changes no answer
TAIL_SHARE = 0.5  # draws in every row's own tail, for each draw at the present failures
EARLIER_SHARE = 0.15  # draws from each of the last two proposals, in the same units
NEGLIGIBLE_WEIGHT = 1e-3  # of α; scenarios that together weigh less are dropped
FEWEST_WEIGHTED = 0.003  # failures worth this share of a sample are thirty times too few
STEEP_TAIL = 1.5  # a density that decays so many times faster than a Gaussian's is oversmoothed
SHARPENING = 3  # ε is then divided by this
REFITS = 3  # full solves, each on a new sample, before one that misses failures is given up


class Focus:
    """Replaces the `samples` and `weights` of a run's rare chance constraints."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._earlier: list[list[Mixture]] = [[] for _ in run.chance]
        self._proposers = {
            index: Proposer(chance, to, stream(run.seed, FOCUS, index))
            for index, chance in enumerate(run.chance)
            if (to := rare_map(chance)) is not None
        }

    def __bool__(self) -> bool:
        return bool(self._proposers)

    def settle(self, start: Start, minimiser: Minimiser, *, warm: bool) -> Start:
        """A start near the answer, for which the run's samples are then drawn."""
        run = self._run
        self.redraw(start.x, at_failures=warm)
        for _ in range(FOCUS_ROUNDS):
            start = solve_coarsely(run.problem, start, run.samples, minimiser, run.weights)[0]
            if run.solver.expired or minimiser.history.stopped or self.redraw(start.x):
                break
        return start

    def misses_failures(self, outcome: Outcome, tuner: Tuner) -> bool:
        """Whether a sample misses failures at the answer, which tuning then makes too safe."""
        if outcome.interrupted or outcome.status is Status.UNBOUNDED:
            return False
        x, estimates = outcome.point.x, tuner.judged(outcome.problem, outcome.point.x)
        for index in self._proposers:
            failures, alpha = self._failures(index, x), self._run.chance[index].alpha
            few = effective_size(failures) < FEWEST_WEIGHTED * len(self._run.samples[index])
            binds = estimates[index].failure > alpha / FOCUS_AGREEMENT
            if (few and binds) or not _alike(failures.sum(), estimates[index].failure, alpha):
                return True
        return False

    def sharper(self, outcome: Outcome, smoothing: Smoothing) -> Smoothing | None:
        """A smaller ε where the window's density falls much faster than a Gaussian's, else None.

        Then one way to fail has a thinner tail than its row's spread says. Smoothing would keep
        that way far safer than it need be.
        """
        epsilons, ts = list(smoothing.epsilons), list(smoothing.ts)
        for c, level in outcome.problem.quantiles(outcome.point):
            steep = level.quantile.slopes.sum() > STEEP_TAIL * -ndtri(c.alpha)
            if c.owner in self._proposers and steep and level.value > c.t - T_BINDING * c.epsilon:
                epsilons[c.owner] /= SHARPENING
                ts[c.owner] = c.t / SHARPENING**2
        return None if epsilons == list(smoothing.epsilons) else Smoothing(epsilons, ts)

    def give_up(self) -> bool:
        """Go back to plain samples; false, with no change, if they would have to be too large."""
        run, least = self._run, FAILURES_IF_LARGE / MOST_SAMPLES
        if any(run.chance[index].alpha < least for index in self._proposers):
            return False
        for index in self._proposers:
            count = min(FEWEST_FAILURES / run.chance[index].alpha, MOST_SAMPLES)
            run.samples[index], run.weights[index] = run.draw(index, int(count)), None
        self._proposers = {}
        return True

    def redraw(self, x: Array, *, at_failures: bool = True) -> bool:
        """Draw new samples for x; true if the old ones were about as good there."""
        run, agreed = self._run, True
        for index, proposer in self._proposers.items():
            failures = self._at_failures(proposer, x) if at_failures else None
            aimed = Mixture.blend((TAIL_SHARE, proposer.aim_at_tails(x)), (1, failures))
            # What was a way to fail at the last x must stay in sight, or the solve returns there.
            earlier = ((EARLIER_SHARE, part) for part in self._earlier[index])
            blended = Mixture.blend((1, aimed), *earlier)
            self._earlier[index] = [*self._earlier[index][-1:], aimed]
            before = self._failures(index, x)
            xi, weights = map(
                np.concatenate,
                zip(*proposer.draw_blocks(blended, len(run.samples[index])), strict=True),
            )
            # Drop scenarios of negligible weight: their extreme values shrink the trust region.
            weights /= weights.sum()
            light = weights < NEGLIGIBLE_WEIGHT * run.chance[index].alpha / len(weights)
            xi[light], weights[light] = xi[weights.argmax()], 0.0
            run.samples[index], run.weights[index] = xi, weights
            agreed &= _agree(before, self._failures(index, x), run.chance[index].alpha)
        return agreed

    def _failures(self, index: int, x: Array) -> Array:
        """The probabilities of the sample's scenarios that fail at x."""
        run = self._run
        xi, weights = run.samples[index], run.weights[index]
        if weights is None:
            return np.zeros(0)
        values = AdaptedRows(run.chance[index].rows).values(x, xi)
        return weights[~(values <= _steady_excess(values)).all(axis=1)]

    def _at_failures(self, proposer: Proposer, x: Array) -> Mixture | None:
        if (form := affine_form(proposer.chance, x)) is None:
            values = AdaptedRows(proposer.chance.rows).values(x, proposer.scouted)
            return proposer.aim_at_failures(x, _steady_excess(values))[0]
        return proposer.aim_at_planes(*standardise(*form))


def _steady_excess(values: Array) -> Array:
    """By how much each row that no scenario changes is violated, as after a rough solve."""
    return np.where((values == values[0]).all(axis=0) & np.isfinite(values[0]), values[0], 0).clip(
        0
    )


def _agree(old: Array, new: Array, alpha: float) -> bool:
    """Whether two samples' failures give about the same risk, and the old one about as well."""
    immaterial = new.sum() < IMMATERIAL_RISK * alpha
    precise = immaterial or FOCUS_GAIN * effective_size(old) > effective_size(new)
    return precise and _alike(old.sum(), new.sum(), alpha)


def _alike(first: float, second: float, alpha: float) -> bool:
    risks = np.array([first, second]) + IMMATERIAL_RISK * alpha
    return bool(risks.max() < FOCUS_AGREEMENT * risks.min())
