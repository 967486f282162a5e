"""The fit to a sample by its smooth quantile. Its setting is t, the limit on that quantile."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.problem import Problem
from ...sampled.build import OUTDATED_DRIFT, SPREAD_DRIFT, Sample, Smoothing, measure_drift
from ...sampled.convex import NEAR_START
from ...sampled.start import Start
from ...sl1qp.loop import Outcome
from ...sl1qp.options import Options
from ...sl1qp.state import Point, SampledProblem, State
from ...status import Status
from ..check import loosen, verify
from ..fit import Answer, LocalFit
from ..run import Run
from .coarse import solve_coarsely
from .limit import tune_limits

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
        return tune_limits(self.run, outcome) if self.run.tuned else outcome

    def check(self, tuned: Outcome) -> Answer:
        return self.judge(verify(self.run, tuned, self.tune))

    def solve(self) -> Answer:
        """A sample never hands over."""
        return self.check(self.tune(self.converge()))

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
        return outcome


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
