"""The fit to a sample by its smooth quantile. Its setting is t, the limit on that quantile."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._types import Array
from ...model.problem import Problem
from ...qp import QPSolver
from ...sampled.build import OUTDATED_DRIFT, SPREAD_DRIFT, Sample, Smoothing, measure_drift
from ...sampled.convex import NEAR_START
from ...sampled.start import Start
from ...sl1qp.loop import Outcome
from ...sl1qp.options import Options
from ...sl1qp.state import Point, SampledProblem, State
from ...status import Status
from ..check import loosen, verify
from ..discrete import has_atoms, in_steps, levels_like, solve_on_atoms
from ..fit import Answer, LocalFit
from ..folds import FOLDS, Fold
from ..run import Run
from .coarse import solve_coarsely
from .limit import tune_limits
from .vanishing import snap_to_zero, solve_without_spread

REFRESHES = 3  # the most solves with new spreads; one is usual


def sample_fit(run: Run, start: Start) -> "SampleFit":
    """The fit to the run's own draws, which suits any problem."""
    return SampleFit(run, start, run.draws, run.problem, run.smoothing)


@dataclass(frozen=True, eq=False)
class SampleFit(LocalFit):
    """Q ≤ t on these draws, beginning at the `smoothing`'s t."""

    problem: Problem
    """The run's, or one with other α to fit to. The judges keep the run's."""
    smoothing: Smoothing

    @property
    def name(self) -> str:
        return "importance sample" if self.draws.weighted else "sample"

    @cached_property
    def sample(self) -> Sample:
        """What makes the sampled problem at any x."""
        return Sample(self.problem, self.start, self.draws, self.smoothing)

    def restart(self, start: Start) -> "SampleFit":
        return replace(self, start=start)

    def converge(self) -> Outcome:
        """Solve coarsely unless the start is near, and then on the whole sample."""
        run, start, sample, options = self.run, self.start, self.sample, self.run.options
        radius, near = options.initial_radius, False
        if start.warm or not options.scale_rows:
            sampled, point = sample.evaluate_at(start.x)
            near = abs(point.values[: len(sampled.chance) or None].max()) < NEAR_START
        if options.scale_rows and not near:
            rough, radius = solve_coarsely(run, start, self.draws)
            sample = sample.with_scale(rough.scale)
            sampled, point = sample.evaluate_at(rough.x)
        if run.tuned:
            options = _to_sample_noise(options, sampled, point)
        state = sampled.cold_start(radius)
        if (earlier := start.state) is not None:
            state = replace(state.inherit(earlier), radius=earlier.radius if near else radius)
        return run.minimiser.minimise(sampled, state, point, options, _outdated(sample, sampled))

    def tune(self, first: Outcome) -> Outcome:
        """t is in units of the spreads, so those are brought up to date first."""
        outcome = self._refresh(first)
        if outcome.status is Status.ITERATION_LIMIT:
            outdated = _outdated(self.sample.continue_from(outcome.problem), outcome.problem)
            if outdated(outcome.point, outcome.state):
                return outcome
        return tune_limits(self, outcome) if self.run.tuned else outcome

    def check(self, tuned: Outcome) -> Answer:
        return self.judge(verify(self.run, tuned, self.tune))

    def solve(self) -> Answer:
        """A sample never hands over."""
        return self.check(self.tune(self.converge()))

    def without(self, fold: Fold, solver: QPSolver) -> Self:
        other = super().without(fold, solver)
        problem = copy.copy(other.run.problem)
        problem.chance = self.problem.chance
        return replace(other, problem=problem)

    def repeat(self, outcome: Outcome, fold: Fold, solver: QPSolver) -> Outcome | None:
        """From the outcome's point. A start from afar ends at the same risk, in twice the time."""
        other, x = self.without(fold, solver), outcome.point.x
        whole, part = (
            fit.sample.continue_from(outcome.problem).problem_at(x) for fit in (self, other)
        )
        if (sampled := _at_same_setting(part, whole, outcome)) is None:
            return None
        state = sampled.cold_start(outcome.options.initial_radius).inherit(outcome.warm_start())
        starts = [x]
        if fold in self._last_refits:  # at the last t, and the fold makes about the same difference
            fitted, last = self._last_refits[fold]
            starts.insert(0, x + last.point.x - fitted)
            state = last.warm_start() if last.state.shape == state.shape else state
        inside = (sampled.polytope.project(start, sampled.scale, solver) for start in starts)
        points = (sampled.evaluate(start) for start in inside if start is not None)
        if (point := next(filter(None, points), None)) is None:
            return None
        # There is little to gain, and a refit that stopped short would leave the fold its say.
        options = replace(outcome.options, tolerance=outcome.options.tolerance / FOLDS)
        again = other.run.minimiser.minimise(sampled, state, point, options)
        again = snap_to_zero(other.run, other.sample.continue_from(outcome.problem), again) or again
        if again.status is Status.SOLVED:
            self._last_refits[fold] = outcome.point.x, again
        if again.status is not Status.SOLVED or not has_atoms(outcome.problem, outcome.point):
            return again
        # Smoothing may end on either side of an atom, and the fold would be judged by that luck.
        steps, x = in_steps(sampled, again.point.x), again.point.x
        return solve_on_atoms(other.run, steps, x, None, levels_like(outcome, steps, x)) or again

    @cached_property
    def _last_refits(self) -> dict[Fold, tuple[Array, Outcome]]:
        """For each fold, the x that was last refitted, and where that ended."""
        return {}

    def _refresh(self, outcome: Outcome) -> Outcome:
        """Solve again for as long as the rows' spreads keep moving."""
        sample, options = self.sample.continue_from(outcome.problem), outcome.options
        rounds = REFRESHES * (1 + (outcome.status is Status.LOCALLY_INFEASIBLE))
        for left in reversed(range(rounds)):
            if outcome.interrupted:
                break
            x, duals = outcome.point.x, outcome.state.duals
            pinned = sample.pin(x, stuck=outcome.status is Status.LOCALLY_INFEASIBLE)
            if pinned is not None:
                sample = pinned
            elif measure_drift(outcome.problem, sample.problem_at(x), duals) <= SPREAD_DRIFT:
                break
            sampled, point = sample.evaluate_at(x)
            state = sampled.cold_start(options.initial_radius) if pinned else outcome.warm_start()
            outdated = _outdated(sample, sampled) if left else None
            outcome = self.run.minimiser.minimise(sampled, state, point, options, outdated)
            outcome = snap_to_zero(self.run, sample, outcome) or outcome
        else:
            return solve_without_spread(self.run, sample, outcome) or outcome
        return outcome


def _at_same_setting(
    part: SampledProblem, whole: SampledProblem, outcome: Outcome
) -> SampledProblem | None:
    """The problem on `part` of the sample, as it would have been tuned in place of the `whole`.

    The spreads decide how the rows share the risk, so they must come from that part alone. They
    also shift Q, which tuning would undo, so t shifts with it.
    """
    x, chance = outcome.point.x, []
    solved = zip(outcome.problem.quantiles(outcome.point), whole.chance, strict=True)
    by_owner = {used.owner: (used, level, now) for (used, level), now in solved}
    for c in part.by_sample:
        used, level, now = by_owner[c.owner]
        rows = np.searchsorted(used.included, c.included)
        # The outcome's spreads lag behind those at x.
        own = replace(c, scale=used.scale[rows] * c.scale / now.scale[rows])
        before, after = replace(c, scale=used.scale[rows]).evaluate(x), own.evaluate(x)
        if before is None or after is None:
            return None
        # A point that has not converged is like the optimum at the t that it has reached.
        safest = outcome.status is Status.LOCALLY_INFEASIBLE
        t = used.t if safest else max(used.t, level.value)
        chance.append(replace(own, t=t + after.value - before.value))
    return replace(part, chance=tuple(chance))


def _outdated(sample: Sample, sampled: SampledProblem) -> Callable[[Point, State], bool]:
    """Whether the rows' spreads have moved so far that their old scales make the solve crawl."""
    return lambda point, state: (
        measure_drift(sampled, sample.problem_at(point.x), state.duals) > OUTDATED_DRIFT
    )


def _to_sample_noise(options: Options, sampled: SampledProblem, point: Point) -> Options:
    """Loosen the tolerance, up to fivefold, to about what the sample's noise costs anyway.

    Sharing the risk among K rows from W weighted scenarios wastes about λK/4W.
    """
    wastes = [
        np.count_nonzero(level.worst_value > level.value)
        / (4 * len(level.quantile.window) * constraint.epsilon)
        for constraint, level in sampled.quantiles(point)
    ]
    loosened = float(min(min(wastes, default=0.0), loosen(options.tolerance)))
    return replace(options, tolerance=max(options.tolerance, loosened))
