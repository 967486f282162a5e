"""Tunes each chance constraint's t until its measured risk is just under α."""

import math
from dataclasses import replace

from scipy.special import ndtri

from .._types import Array
from ..sl1qp.loop import Minimiser, Outcome
from ..sl1qp.state import SampledProblem
from ..status import Status
from ..tuning import Estimate, Judge, Secant
from .discrete import has_atoms
from .run import Run

TUNING_SOLVES = 20  # a smooth risk needs about three, but a jump in the risk needs a bisection
STRICT_SOLVES = 3  # after so many solves, the range aimed at doubles with each
RANGE_DOUBLINGS = 3  # the most doublings, which keep the unused risk to a few percent of α
SHARED_MEMORY = 4  # observations kept when another constraint's t soon outdates them
T_RESOLUTION = 2e-3  # of ε; a solve's own tolerance blurs a narrower bracket
T_STEP = 8  # of ε; the longest move that a secant is trusted with
T_BINDING = 0.02  # of ε; a constraint with less slack than this binds
T_RELEASE = 0.03  # of ε; the rise above the lowest reachable Q that lets the cost count again
T_LEAST_MOVE = 1.5  # in feasibility tolerances; a smaller fall in t would not move x
RISK_USED = 0.9  # the share of the risk that a search must have used if it did not settle


class Tuner:
    """One judge for each chance constraint, and the search that they steer."""

    def __init__(self, run: Run, minimiser: Minimiser) -> None:
        self._minimiser, self._negligible = minimiser, run.options.tolerance
        self._secants: dict[int, Secant] = {}
        self._judges = [
            Judge(chance, seed=run.seed, index=index, stop=lambda: run.solver.expired)
            for index, chance in enumerate(run.chance)
        ]

    def tune(self, outcome: Outcome) -> Outcome:
        """Go on from a first solve, warm-started, and return the cheapest safe outcome."""
        memory = TUNING_SOLVES if len(self._judges) == 1 else SHARED_MEMORY
        for c in outcome.problem.chance:
            finest, longest = T_RESOLUTION * c.epsilon, T_STEP * c.epsilon
            self._secants[c.owner] = Secant(resolution=finest, largest_step=longest, memory=memory)
        tried: list[tuple[float, float, Outcome]] = []
        while not outcome.interrupted:
            estimates = self._estimates(outcome, len(tried))
            excess = sum(max(0.0, e.failure / e.most - 1) for e in estimates)
            ts = self._next_ts(outcome, estimates)
            tried.append((excess, outcome.point.objective, outcome))
            if self._minimiser.solver.expired:  # the estimates were cut short
                outcome = replace(outcome, status=Status.TIME_LIMIT)
            elif not ts or len(tried) == TUNING_SOLVES:
                break
            else:
                moved = outcome.problem.with_ts(ts)
                outcome = self._minimiser.minimise(moved, outcome.warm_start(), outcome.point)
        if not tried or outcome.status is Status.UNBOUNDED:
            return outcome
        excess, _, best = min(tried, key=lambda entry: entry[:2])
        if outcome.interrupted or (excess and outcome.status is Status.LOCALLY_INFEASIBLE):
            return replace(best, status=outcome.status)
        unsettled = len(tried) == TUNING_SOLVES and self._wastes_risk(best)
        return replace(best, status=Status.ITERATION_LIMIT) if unsettled else best

    def is_safe(self, problem: SampledProblem, x: Array) -> bool:
        """Whether every judge finds x safe."""
        return all(estimate.safe for estimate in self.judged(problem, x))

    def _wastes_risk(self, outcome: Outcome) -> bool:
        """Whether a binding constraint on continuous scenarios leaves a tenth of α unused."""
        estimates = self.judged(outcome.problem, outcome.point.x)
        return not has_atoms(outcome.problem, outcome.point) and any(
            level.value > c.t - T_BINDING * c.epsilon
            and estimates[c.owner].failure < RISK_USED * estimates[c.owner].least
            for c, level in outcome.problem.quantiles(outcome.point)
        )

    def judged(self, problem: SampledProblem, x: Array) -> list[Estimate]:
        """Each judge's estimate at x."""
        return [judge(x, problem.tolerance(owner)) for owner, judge in enumerate(self._judges)]

    def _estimates(self, outcome: Outcome, solves: int) -> list[Estimate]:
        estimates = self.judged(outcome.problem, outcome.point.x)
        if outcome.status is Status.LOCALLY_INFEASIBLE:  # this is the safest point there is
            pairs = zip(self._judges, estimates, strict=True)
            if sum(not found.safe and judge.settle_for(found.failure) for judge, found in pairs):
                estimates = self.judged(outcome.problem, outcome.point.x)
                for secant in self._secants.values():
                    secant.forget()
        # Noise from one solve to the next can exceed the range aimed at, so that widens.
        widening = 2 ** min(max(solves - STRICT_SOLVES, 0), RANGE_DOUBLINGS)
        return [replace(e, least=e.most - widening * (e.most - e.least)) for e in estimates]

    def _next_ts(self, outcome: Outcome, estimates: list[Estimate]) -> dict[int, float]:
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
            t = self._secants[constraint.owner].propose(reached, estimate, slope)
            if safest:  # that solve only minimised the risk, so another must minimise the cost
                t = max(t or reached, reached + T_RELEASE * constraint.epsilon)
            elif t is not None and not estimate.safe:  # a smaller move is within the tolerance
                least = T_LEAST_MOVE * self._minimiser.options.feasibility
                t = min(t, reached - least * constraint.epsilon)
            elif t is not None and 0 <= t - reached <= self._negligible * constraint.epsilon:
                continue
            if t is not None:
                ts[constraint.owner] = t
        return ts


def _probit_slope(alpha: float, density: float) -> float:
    """How fast the probit of the risk rises with t, by the sample's density."""
    return density * math.sqrt(2 * math.pi) * math.exp(ndtri(alpha) ** 2 / 2)
