"""The solves on the full sample: settle the rows' scales, then tune t."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ._types import Array
from .atoms import has_atoms, onto_atoms
from .quantile import SmoothQuantile
from .sampling import Sample, drift
from .sl1qp.loop import Minimiser, Outcome
from .sl1qp.options import Options
from .sl1qp.sampled import SampledConstraint
from .sl1qp.state import Point, SampledProblem
from .status import Status
from .tuning import Estimate, Judge, Secant

_REFRESHES = 3
_SOLVES = 20


def first_ts(epsilons: Sequence[float], scale_rows: bool) -> list[float]:
    """Smoothing adds the kernel's variance ε²/7 to a row's, and so raises a Gaussian quantile."""
    return [epsilon**2 / 7 * scale_rows for epsilon in epsilons]


def to_sample_noise(options: Options, sampled: SampledProblem, point: Point) -> Options:
    """Loosen the tolerance, up to fivefold, to about what the sample's noise costs anyway.

    Sharing the risk among K rows from W weighted scenarios wastes about λK/4W.
    """
    wastes = [
        np.count_nonzero(level.worst_value > level.quantile.value)
        / (4 * len(level.quantile.window) * constraint.epsilon)
        for constraint, level in zip(sampled.constraints, point.levels, strict=True)
        if not constraint.certain
    ]
    loosened = min(min(wastes, default=0.0), 5 * options.tolerance, 0.5)
    return replace(options, tolerance=max(options.tolerance, float(loosened)))


def settle(
    sample: Sample,
    outcome: Outcome,
    radius: float,
    smoothing: tuple[Sequence[float], Sequence[float]],
    minimiser: Minimiser,
) -> Outcome:
    """Solve again at these ε and t, for as long as the rows' spreads keep moving."""
    scale_rows = minimiser.options.scale_rows
    for _ in range(_REFRESHES):
        if outcome.interrupted:
            break
        x, duals = outcome.point.x, outcome.state.duals
        pinned = outcome.status is Status.LOCALLY_INFEASIBLE and sample.pin(outcome.problem, x)
        sampled = sample.problem_at(x, *smoothing, scale_rows)
        if not pinned and drift(outcome.problem, sampled, duals) <= 1.25:
            break
        state = sampled.cold_start(x, radius) if pinned else outcome.warm_start()
        outcome = minimiser.minimise(sampled, state)
    return outcome


class Tuner:
    """Moves each chance constraint's t until its measured risk is just under α."""

    def __init__(self, judges: Sequence[Judge], epsilons: Sequence[float], minimiser: Minimiser):
        self._judges, self._minimiser = judges, minimiser
        memory = 100 if len(judges) == 1 else 4  # moving one t outdates the others' brackets
        self._secants = [
            Secant(resolution=2e-3 * e, largest_step=8 * e, memory=memory) for e in epsilons
        ]

    def tune(self, outcome: Outcome) -> Outcome:
        """Go on from a first solve, warm-started, and return the cheapest safe outcome."""
        tried: list[tuple[float, float, Outcome]] = []
        while not outcome.interrupted:
            estimates = self._estimates(outcome, len(tried))
            excess = sum(max(0.0, e.failure / e.most - 1) for e in estimates)
            tried.append((excess, outcome.point.objective, outcome))
            ts = self._next_ts(outcome, estimates)
            if not ts or len(tried) == _SOLVES:
                break
            moved = outcome.problem.with_ts(ts)
            outcome = self._minimiser.minimise(moved, outcome.warm_start(), known=outcome.point)
        if not tried or outcome.status is Status.UNBOUNDED:
            return outcome
        excess, _, best = min(tried, key=lambda entry: entry[:2])
        if outcome.interrupted or (excess and outcome.status is Status.LOCALLY_INFEASIBLE):
            return replace(best, status=outcome.status)
        return best if excess else self._finished(best)

    def _judged(self, problem: SampledProblem, x: Array) -> list[Estimate]:
        return [judge(x, problem.tolerance(owner)) for owner, judge in enumerate(self._judges)]

    def _estimates(self, outcome: Outcome, solves: int) -> list[Estimate]:
        estimates = self._judged(outcome.problem, outcome.point.x)
        if outcome.status is Status.LOCALLY_INFEASIBLE:  # this is the safest point there is
            pairs = zip(self._judges, estimates, strict=True)
            if sum(not found.safe and judge.settle_for(found.failure) for judge, found in pairs):
                estimates = self._judged(outcome.problem, outcome.point.x)
                for secant in self._secants:
                    secant.forget()
        # Noise from one solve to the next can exceed the range aimed at, so that widens.
        patience = 2 ** min(max(solves - 3, 0), 3)
        return [replace(e, least=e.most - patience * (e.most - e.least)) for e in estimates]

    def _next_ts(self, outcome: Outcome, estimates: list[Estimate]) -> dict[int, float]:
        """A new t for each chance constraint that has something to gain from one."""
        ts = {}
        for constraint, level in zip(
            outcome.problem.constraints, outcome.point.levels, strict=True
        ):
            estimate, reached = estimates[constraint.owner], level.quantile.value
            room = (constraint.t - reached) / constraint.epsilon
            safest = outcome.status is Status.LOCALLY_INFEASIBLE and room < 0
            if safest and not estimate.safe:
                return {}
            if (
                constraint.certain
                or (estimate.settled and not safest)
                or (room > 0.02 and estimate.safe)
            ):
                continue
            slope = _probit_slope(constraint, level.quantile)
            t = self._secants[constraint.owner].propose(reached, estimate, slope)
            if safest:  # that solve ignored the cost, so it is never the last
                t = max(t or reached, reached + 0.03 * constraint.epsilon)
            elif t is not None and not estimate.safe:  # a smaller move would count as met
                t = min(t, reached - 1.5 * self._minimiser.options.feasibility * constraint.epsilon)
            if t is not None:
                ts[constraint.owner] = t
        return ts

    def _finished(self, best: Outcome) -> Outcome:
        """The best outcome, moved onto the atoms of discrete scenarios."""
        problem, point = best.problem, best.point
        if not has_atoms(problem, point):
            return best

        def is_safe(x: Array) -> bool:
            return all(estimate.safe for estimate in self._judged(problem, x))

        moved = problem.evaluate(onto_atoms(problem, point.x, is_safe, self._minimiser.solver))
        return replace(best, point=moved or point)


def _probit_slope(constraint: SampledConstraint, quantile: SmoothQuantile) -> float:
    """How fast the probit of the risk rises with t, by the sample's density."""
    return quantile.density * math.sqrt(2 * math.pi) * math.exp(ndtri(constraint.alpha) ** 2 / 2)
