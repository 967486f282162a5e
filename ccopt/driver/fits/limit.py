"""Tunes each chance constraint's t until its measured risk is just under α."""

import math
from collections.abc import Sequence
from dataclasses import replace

from scipy.special import ndtri

from ...sl1qp.loop import Outcome
from ...status import Status
from ...tuning import TUNING_SOLVES, Estimate, Secant, tune
from ..discrete import has_atoms
from ..fit import Fit
from ..run import Run

SHARED_MEMORY = 4  # observations kept when another constraint's t soon outdates them
T_RESOLUTION = 2e-3  # of ε; a solve's own tolerance blurs a narrower bracket
T_STEP = 8  # of ε; the longest move that a secant is trusted with
T_BINDING = 0.02  # of ε; a constraint with less slack than this binds
T_RELEASE = 0.03  # of ε; the rise above the lowest reachable Q that lets the cost count again
T_LEAST_MOVE = 1.5  # in feasibility tolerances; a smaller fall in t would not move x
RISK_USED = 0.9  # the share of the risk that a search must have used if it did not settle


def tune_limits(fit: Fit[Outcome], first: Outcome) -> Outcome:
    """Go on from a first solve, warm-started, and return the cheapest safe outcome."""
    run = fit.run
    memory, secants = TUNING_SOLVES if len(run.chance) == 1 else SHARED_MEMORY, {}
    for c in first.problem.chance:
        finest, longest = T_RESOLUTION * c.epsilon, T_STEP * c.epsilon
        secants[c.owner] = Secant(resolution=finest, largest_step=longest, memory=memory)

    def measure(outcome: Outcome) -> tuple[float, Sequence[Estimate] | None]:
        estimates = None if outcome.interrupted else fit.risks(outcome)
        safest = outcome.status is Status.LOCALLY_INFEASIBLE
        if estimates and safest and run.judges.settle_for(estimates):
            for secant in secants.values():
                secant.forget()
            estimates = fit.risks(outcome)
        return outcome.point.objective, estimates

    def move(tried: Sequence[Outcome], estimates: Sequence[Estimate] | None) -> Outcome | None:
        last = tried[-1]
        if estimates is None or run.interruption:
            return None
        if not (ts := _next_ts(run, last, estimates, secants)):
            return None
        moved = last.problem.with_ts(ts)
        return run.minimiser.minimise(moved, last.warm_start(), last.point, last.options)

    best, tried = tune(first, measure, move)
    last, kept = tried[-1], best.answer or first
    if last.status is Status.UNBOUNDED:
        return last
    if last.interrupted or (last.status is Status.LOCALLY_INFEASIBLE and not best.safe):
        return replace(kept, status=last.status)
    if interruption := run.interruption:  # the estimates were cut short
        return replace(kept, status=interruption)
    unsettled = len(tried) == TUNING_SOLVES and _wastes_risk(kept, fit.risks(kept))
    return replace(kept, status=Status.ITERATION_LIMIT) if unsettled else kept


def _wastes_risk(outcome: Outcome, estimates: Sequence[Estimate] | None) -> bool:
    """Whether a binding constraint on continuous scenarios leaves a tenth of α unused."""
    if estimates is None:
        return False
    return not has_atoms(outcome.problem, outcome.point) and any(
        level.value > c.t - T_BINDING * c.epsilon
        and estimates[c.owner].failure < RISK_USED * estimates[c.owner].least
        for c, level in outcome.problem.quantiles(outcome.point)
    )


def _next_ts(
    run: Run, outcome: Outcome, estimates: Sequence[Estimate], secants: dict[int, Secant]
) -> dict[int, float]:
    """A new t for each chance constraint that has something to gain from one."""
    ts = {}
    for constraint, level in outcome.problem.quantiles(outcome.point):
        estimate, reached = estimates[constraint.owner], level.value
        room = (constraint.t - reached) / constraint.epsilon
        safest = outcome.status is Status.LOCALLY_INFEASIBLE and room < 0
        if safest and not estimate.safe:
            return {}
        if (estimate.settled and not safest) or (room > T_BINDING and estimate.safe):
            continue
        slope = _probit_slope(constraint.alpha, level.quantile.density)
        t = secants[constraint.owner].propose(reached, estimate, slope)
        if safest:  # that solve only minimised the risk, so another must minimise the cost
            t = max(t or reached, reached + T_RELEASE * constraint.epsilon)
        elif t is not None and not estimate.safe:  # a smaller move is within the tolerance
            least = T_LEAST_MOVE * run.options.feasibility
            t = min(t, reached - least * constraint.epsilon)
        elif t is not None and 0 <= t - reached <= run.options.tolerance * constraint.epsilon:
            continue
        if t is not None:
            ts[constraint.owner] = t
    return ts


def _probit_slope(alpha: float, density: float) -> float:
    """How fast the probit of the risk rises with t, by the sample's density."""
    return density * math.sqrt(2 * math.pi) * math.exp(ndtri(alpha) ** 2 / 2)
