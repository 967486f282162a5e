"""The sequence of solves behind `solve`: approach, refresh the row scales, then tune t."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ._types import Array
from .atoms import has_atoms, onto_atoms
from .problem import Problem
from .qp import QPSolver
from .sampling import Sample
from .sl1qp.loop import Minimiser, Outcome
from .sl1qp.options import Options
from .sl1qp.state import SampledProblem
from .start import Start
from .status import Status
from .tuning import Estimate, Judge, Secant

_APPROACH_FAILURES = 60  # expected failures in the sample of the approach
_APPROACH_ROUNDS = 12
_REFRESHES = 3
_SOLVES = 24
_INTERRUPTED = (Status.TIME_LIMIT, Status.STOPPED, Status.QP_FAILED, Status.UNBOUNDED)


@dataclass(frozen=True, eq=False)
class Candidate:
    """The end of one solve, with its risk on the tuning scenarios if that was measured."""

    problem: SampledProblem
    outcome: Outcome
    estimates: tuple[Estimate, ...] = ()

    def rank(self) -> tuple[float, float]:
        """Safe points first, by cost; then the others, by how much they miss."""
        excess = sum(max(0.0, e.failure / e.most - 1) for e in self.estimates)
        return excess, self.outcome.point.objective


def approach(
    problem: Problem, start: Start, samples: Sequence[Array], minimiser: Minimiser
) -> tuple[Array, float]:
    """Come near the answer cheaply: a small sample, a wide window, and fresh scales each round.

    Returns the point and the trust radius reached.
    """
    few = [
        xi[: math.ceil(_APPROACH_FAILURES / min(c.alpha, 1 - c.alpha))]
        for c, xi in zip(problem.chance, samples, strict=True)
    ]
    sample, count = Sample(problem, start, few), len(few)
    options = replace(
        minimiser.options,
        max_iterations=min(15, minimiser.options.max_iterations),
        tolerance=1e-2,
        feasibility=0.03,
    )
    x, radius = start.x, options.initial_radius
    sampled = sample.problem_at(x, [0.7] * count, [0.0] * count, True)
    for _ in range(_APPROACH_ROUNDS):
        outcome = minimiser.minimise(sampled, sampled.cold_start(x, radius), options)
        if outcome.status is Status.UNBOUNDED:  # perhaps only on so few scenarios
            return start.x, options.initial_radius
        x, radius = outcome.point.x, max(outcome.state.radius, 0.1)
        before, sampled = sampled, sample.problem_at(x, [0.7] * count, [0.0] * count, True)
        moving = outcome.status is Status.ITERATION_LIMIT or _drift(before, sampled) > 2
        if outcome.status in _INTERRUPTED or not moving:
            break
    return x, min(radius, options.initial_radius)


def search(
    sample: Sample,
    x: Array,
    radius: float,
    epsilons: Sequence[float],
    fixed_ts: Sequence[float] | None,
    judges: Sequence[Judge],
    minimiser: Minimiser,
) -> Candidate:
    """Solve at one t after another, warm-started, and return the cheapest safe point."""
    scale_rows = minimiser.options.scale_rows
    # Smoothing adds the kernel's variance ε²/7 to a row's, and so raises a Gaussian quantile.
    ts = list(fixed_ts or [0.14 * e**2 * scale_rows for e in epsilons])
    sampled = sample.problem_at(x, epsilons, ts, scale_rows)
    state = sampled.cold_start(x, radius)
    secants = _secants(epsilons)
    best: Candidate | None = None
    refreshes = _REFRESHES * scale_rows
    options = minimiser.options if fixed_ts else _to_sample_noise(minimiser.options, sampled, x)

    for solves in range(_SOLVES):
        outcome = minimiser.minimise(sampled, state, options)
        if outcome.status in _INTERRUPTED:
            return _interrupted(best, Candidate(sampled, outcome))
        x, state = outcome.point.x, outcome.warm_start()
        if outcome.status is Status.LOCALLY_INFEASIBLE and sample.pin(sampled, x):
            sampled = sample.problem_at(x, epsilons, ts, scale_rows)
            state = sampled.cold_start(x, radius)
            continue
        if refreshes:
            fresh = sample.problem_at(x, epsilons, ts, scale_rows)
            refreshes -= 1
            if _drift(sampled, fresh, outcome) > 1.25:
                sampled = fresh
                continue
            refreshes = 0

        candidate = Candidate(sampled, outcome)
        if fixed_ts is not None:
            return candidate
        estimates = [judge(x, sampled.tolerance(k)) for k, judge in enumerate(judges)]
        if outcome.status is Status.LOCALLY_INFEASIBLE:
            pairs = zip(judges, estimates, strict=True)
            if sum(
                not estimate.safe and judge.settle_for(estimate.failure)
                for judge, estimate in pairs
            ):
                estimates = [judge(x, sampled.tolerance(k)) for k, judge in enumerate(judges)]
                best, secants = None, _secants(epsilons)
        # Noise from one solve to the next can exceed the range aimed at, so that widens.
        patience = 2 ** min(max(solves - 3, 0), 3)
        estimates = [replace(e, least=e.most - patience * (e.most - e.least)) for e in estimates]
        candidate = replace(candidate, estimates=tuple(estimates))
        best = candidate if best is None else min(best, candidate, key=Candidate.rank)
        proposals = _next_ts(candidate, secants)
        if not proposals:
            break
        ts = [proposals.get(owner, t) for owner, t in enumerate(ts)]
        sampled = sampled.with_ts(ts)
    assert best is not None  # pinning and refreshing take few of the solves
    if outcome.status is Status.LOCALLY_INFEASIBLE and best.rank()[0] > 0:
        return _interrupted(best, candidate)
    return _finished(best, judges, minimiser.solver)


def _finished(best: Candidate, judges: Sequence[Judge], solver: QPSolver) -> Candidate:
    """The best candidate, moved onto the atoms of discrete scenarios."""
    problem, point = best.problem, best.outcome.point
    if best.rank()[0] > 0 or not has_atoms(problem, point):
        return best

    def is_safe(x: Array) -> bool:
        return all(judge(x, problem.tolerance(k)).safe for k, judge in enumerate(judges))

    moved = problem.evaluate(onto_atoms(problem, point.x, is_safe, solver))
    return replace(best, outcome=replace(best.outcome, point=moved or point))


def _to_sample_noise(options: Options, sampled: SampledProblem, x: Array) -> Options:
    """Loosen the tolerance, up to fivefold, to about what the sample's noise costs anyway.

    Sharing the risk among K rows from W weighted scenarios wastes about λK/4W.
    """
    point = sampled.evaluate(x)
    if point is None or sampled.constraints[0].certain:
        return options
    noise = min(
        np.count_nonzero(level.worst_value > level.quantile.value)
        / (len(level.quantile.window) * c.epsilon)
        for c, level in zip(sampled.constraints, point.levels, strict=True)
        if not c.certain
    )
    loosest = min(5 * options.tolerance, 0.5)
    return replace(options, tolerance=max(options.tolerance, min(noise / 4, loosest)))


def _secants(epsilons: Sequence[float]) -> list[Secant]:
    memory = 100 if len(epsilons) == 1 else 4
    return [Secant(resolution=2e-3 * e, largest_step=8 * e, memory=memory) for e in epsilons]


def _next_ts(candidate: Candidate, secants: list[Secant]) -> dict[int, float]:
    """A new t for each chance constraint that has something to gain from one."""
    outcome, proposals = candidate.outcome, {}
    for constraint, level in zip(candidate.problem.constraints, outcome.point.levels, strict=True):
        estimate, quantile = candidate.estimates[constraint.owner], level.quantile
        room = (constraint.t - quantile.value) / constraint.epsilon
        slack = room > 0.02 and estimate.safe
        stuck = outcome.status is Status.LOCALLY_INFEASIBLE and room < 0 and not estimate.safe
        if stuck:
            return {}
        unpriced = outcome.status is Status.LOCALLY_INFEASIBLE and room < 0  # cost was ignored
        if constraint.certain or (estimate.settled and not unpriced) or slack:
            continue
        slope = (
            quantile.density * math.sqrt(2 * math.pi) * math.exp(ndtri(constraint.alpha) ** 2 / 2)
        )
        proposal = secants[constraint.owner].propose(quantile.value, estimate, slope)
        if unpriced:
            proposal = max(proposal or quantile.value, quantile.value + 0.03 * constraint.epsilon)
        if proposal is not None:
            proposals[constraint.owner] = proposal
    return proposals


def _interrupted(best: Candidate | None, last: Candidate) -> Candidate:
    """The best point so far, under the status that ended the search."""
    if best is None or last.outcome.status is Status.UNBOUNDED:
        return last
    return replace(best, outcome=replace(best.outcome, status=last.outcome.status))


def _drift(old: SampledProblem, new: SampledProblem, outcome: Outcome | None = None) -> float:
    """The largest factor by which a row's scale changed; given an outcome, of rows that count."""
    worst = 0.0
    for index, (before, after) in enumerate(zip(old.constraints, new.constraints, strict=True)):
        change = np.abs(np.log(after.scale / before.scale))
        if outcome is not None:
            weight = outcome.state.duals[index].by_row
            change = change[weight > 0.01 * weight.sum()]
        worst = max(worst, 0.0 if before.certain else change.max(initial=0.0))
    return math.exp(worst)
