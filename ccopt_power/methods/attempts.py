"""The solves of the reserve-interval formulation over a growing set of monitored limits."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

import ccopt

from .._types import Array
from ..formulations.capped import CappedModel
from ..formulations.reserve import ReserveModel
from ..formulations.socp_qp import ConeSolution
from ..formulations.study import Plan, Study
from ..grid.limits import MANY_LIMITS, Limits
from ..policy.assess import RARE
from ..policy.policy import Policy
from .caps import CappedMonitor
from .monitor import FAILURES, Monitor

_MONITORED = 4.0
"""Limits are monitored if they are within so many more spreads than the start's safety factor."""
_NEARLY_FULL = 0.02
"""So are those within this share of their bound."""
_INTRUDING = 2.0
"""Another limit is added once it comes within so many more spreads, since tuning would miss its
risk."""
_GAUSSIAN_FAILURES = 500
"""Expected failures in a Gaussian sample, which needs fewer than others for the same premium."""
MOST_DEFAULT_SAMPLES = 1_000_000
"""The largest sample that is drawn unasked, for memory's sake."""
_WEIGHTED_SAMPLES = 20_000
"""The size of a sample that is drawn where the failures are, for any α below `RARE`."""
_GAUSSIAN_EPSILON = 0.45
"""ε at 1,000 expected failures, half as much again as the core's: smoothing shifts Gaussian rows
all alike, which t makes up for."""
_START_LIMITS = 5
"""The start gives each limit α over this as its risk, since about so many usually share it."""
_CAPPED_LOOSENING = 20
"""The factor on the core's tolerances. Caps gather many scenarios at one value, where steps must be
tiny; the last two thirds of the iterations would lower the premium by about 2%."""

LEAST_FACTOR = 0.25  # the safety factor of a start when no larger one is feasible
_RESTARTS = 2  # to shed stale pieces; each is a whole solve


def chooses_caps(study: Study) -> bool:
    """Whether the study has plants that may be capped."""
    return study.forecast is not None and study.forecast.curtail and len(study.forecast.rows) > 0


def safety_factor(study: Study, after: ConeSolution | None = None) -> float:
    """That of the start. It is larger if many limits bind `after` a similar program."""
    sharing = max(_START_LIMITS, 0 if after is None else len(after.binding) / 2)
    return max(float(-ndtri(study.alpha / sharing)), 2 * LEAST_FACTOR)


def _cost(plan: Plan) -> float:
    return plan.result.objective if plan.result and plan.status == "solved" else np.inf


class Attempts:
    """Successive solves. Each starts from the last iterate that broke no unmonitored limit."""

    def __init__(
        self, kind: type[ReserveModel], study: Study, policy: Policy, interval: Array
    ) -> None:
        self._kind, self._study, self._start = kind, study, (policy, interval)
        self.interval = interval
        """The reserve interval of the last solve."""
        factor, monitor = safety_factor(study), CappedMonitor if kind is CappedModel else Monitor
        reach = factor + _MONITORED, factor + _INTRUDING, _NEARLY_FULL
        self._monitor = monitor(study, *reach)
        self._clear: Array | None = None
        self._last: ccopt.Result | None = None
        gaussian = study.moments.errors.gaussian and study.forecast is None
        tail = min(study.alpha, 1 - study.alpha)
        failures = _GAUSSIAN_FAILURES if gaussian else FAILURES
        usual = min(math.ceil(failures / min(study.alpha, 0.5)), MOST_DEFAULT_SAMPLES)
        self._samples, self._epsilon = study.settings.samples or usual, study.settings.epsilon
        if gaussian and study.alpha < RARE:
            self._samples = study.settings.samples or _WEIGHTED_SAMPLES
        elif gaussian and self._epsilon is None:
            shrinkage = (1000 / (self._samples * tail)) ** (1 / 3)
            self._epsilon = min(1.0, _GAUSSIAN_EPSILON * shrinkage)

    def solve(self, restarts: int = _RESTARTS) -> Plan:
        """The plan of the first solve that no limit intrudes on.

        Monitored limits are never dropped, so stale pieces are shed by starting afresh from it.
        """
        self._monitor.add_near(self._start[0])
        plan = self._monitor.solve(self._attempt)
        if not restarts or plan.policy is None or not self._monitor.stale(plan.policy):
            return plan
        fresh = Attempts(self._kind, self._study, plan.policy, self.interval)
        other = fresh.solve(restarts - 1)
        if _cost(other) >= _cost(plan):
            return plan
        self.interval = fresh.interval
        return other

    def _attempt(self, limits: Limits) -> Plan:
        study = self._study
        self._model = model = self._kind(study, limits, self._start[0].rule)
        options = study.budget.options()
        if chooses_caps(study):
            loose = _CAPPED_LOOSENING * np.array([options.tolerance, options.feasibility])
            tolerance, feasibility = loose.clip(max=0.5).tolist()
            options = replace(options, tolerance=tolerance, feasibility=feasibility)
        settings, usual = study.settings, ccopt.Options()
        fit = (
            settings.samples,
            settings.epsilon,
            options.hessian,
            options.lazy,
            options.guard_rows,
        )
        if options.allocate is None and fit == (None, None, usual.hessian, usual.lazy, True):
            options = replace(options, allocate=len(limits) >= MANY_LIMITS)
        self._last = study.budget.call(
            ccopt.solve,
            model.problem,
            x0=model.point(*self._start) if self._clear is None else self._clear,
            samples=self._samples,
            epsilon=self._epsilon,
            t=study.settings.t,
            callback=self._intruded,
            warm_start=self._last,
            validate=False,
            options=options,
        )
        if self._last.stop_reason == "stopped":
            return Plan(policy=model.policy(self._last.history[-1].x))
        plan, self.interval = model.plan(self._last), model.interval(self._last.x)
        if self._last.status is ccopt.Status.INFEASIBLE:  # of this formulation, so no proof
            start = model.policy(model.point(*self._start))  # with the reserve that it can buy
            return replace(plan, policy=start, status="locally_infeasible")
        return plan

    def _intruded(self, record: ccopt.Iteration) -> bool:
        """Ends a solve that comes near an unmonitored limit, since its answer cannot count."""
        budget = self._study.budget
        number = len(budget.history) + record.number
        budget.progress(f"iteration {number}, cost {record.objective:,.1f}")
        if not record.accepted and record.number > 1:
            return False
        policy = self._model.policy(record.x)
        intruded = bool(self._monitor.near_unmonitored(policy))
        self._clear = self._clear if intruded and self._monitor.broken(policy) else record.x
        return intruded
