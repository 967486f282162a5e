"""One solve of the reserve-interval formulation by the core, inside the loop over limits."""

import math
from dataclasses import replace

from scipy.special import ndtri

import ccopt
from ccopt import Status

from .._types import Array
from ..budget import Budget
from ..formulations.capped import CappedModel
from ..formulations.cone import ConeSolution
from ..formulations.reserve import ReserveModel
from ..grid.limits import MANY_LIMITS, Limits
from ..plan import Plan
from ..policy.assess import RARE
from ..study import Study
from .caps import CappedMonitor, at_own_caps
from .choice import choose_plan
from .monitor import FAILURES, Monitor

LEAST_FACTOR = 0.25
"""The safety factor of a start when no larger one is feasible."""
_START_LIMITS = 5
"""The start gives each limit α over this as its risk, since about so many usually share it."""
_MONITORED = 4.0
"""Limits are monitored if they are within so many more spreads than the start's safety factor."""
_NEARLY_FULL = 0.02
"""So are those within this share of their bound."""
_TOO_NEAR = 2.0
"""Another limit is added once it comes within so many more spreads, since tuning would miss its
risk."""
_PATIENCE = 2
"""Fresh starts in a row that may gain nothing. Each is a whole solve."""
_LEAST_GAIN = 1e-4
"""The share of the cost that counts as a gain."""

_GAUSSIAN_FAILURES = 500
"""Expected failures in a Gaussian sample, which needs fewer than others for the same premium."""
_ROUGH_FAILURES = 200
"""The same in a rough study. The multi-period QP then optimises the outputs exactly, and the risk
is tuned as ever, so only the sharing of the risk is rougher. With the looser tolerances that halves
the time, for about 1% of the premium."""
_MOST_SAMPLES = 1_000_000
"""The largest sample that is drawn unasked, for memory's sake."""
_WEIGHTED_SAMPLES = 20_000
"""The size of a sample that is drawn where the failures are, for any α below `RARE`."""
_GAUSSIAN_EPSILON = 0.45
"""ε at 1,000 expected failures, half as much again as the core's: smoothing shifts Gaussian rows
all alike, which t makes up for."""
_LOOSE_TOLERANCE = 0.02
"""The core's tolerances in a rough study, and with caps. Caps gather many scenarios at one value,
where steps must be tiny; the last two thirds of the iterations would lower the premium by 2%."""


def safety_factor(study: Study, warm_start: ConeSolution | None = None) -> float:
    """That of the start. It is larger if many limits bind in a similar program."""
    sharing = max(_START_LIMITS, 0 if warm_start is None else len(warm_start.binding) / 2)
    return max(float(-ndtri(study.alpha / sharing)), 2 * LEAST_FACTOR)


def solve_reserve(
    study: Study, budget: Budget, start: Plan, kind: type[ReserveModel] = ReserveModel
) -> Plan:
    """The plan of this kind of model, from a `start` with a policy and an interval."""
    assert start.policy is not None
    factor, monitoring = safety_factor(study), CappedMonitor if kind is CappedModel else Monitor
    monitor = monitoring(study, factor + _MONITORED, factor + _TOO_NEAR, _NEARLY_FULL)
    monitor.add_near(start.policy)
    solves = _Solves(kind, study, budget, monitor, start)
    plans = monitor.solve(budget, solves.solve, solves.start_afresh)
    plan = choose_plan(study, [at_own_caps(study, plan) for plan in plans])
    cut_short = plans[0].status is Status.TIME_LIMIT and not plan.converged
    return plan.stopped(Status.TIME_LIMIT) if cut_short else plan


class _Solves:
    """Successive solves. Each starts from the last iterate that broke no unmonitored limit."""

    def __init__(
        self, kind: type[ReserveModel], study: Study, budget: Budget, monitor: Monitor, start: Plan
    ) -> None:
        self._kind, self._study, self._budget, self._monitor = kind, study, budget, monitor
        self._start, self._patience, self._least_cost = start, _PATIENCE, math.inf
        self._clear: Array | None = None
        self._last: ccopt.Result | None = None

    def solve(self, limits: Limits) -> Plan:
        study, budget = self._study, self._budget
        policy, interval = self._start.policy, self._start.interval
        assert policy is not None and interval is not None
        model = self._kind(study, limits, policy.rule)
        x0 = model.point(policy, interval)

        def watch(record: ccopt.Iteration) -> bool:
            """Ends a solve that comes near an unmonitored limit, since its answer cannot count.

            Left to finish, it can end far outside a limit that bends, and not find its way back.
            """
            number = len(budget.history) + record.number
            budget.progress(f"iteration {number}, cost {record.objective:,.1f}")
            if not record.accepted and record.number > 1:
                return False
            reached = model.policy(record.x)
            near = bool(self._monitor.near_unmonitored(reached))
            self._clear = self._clear if near and self._monitor.broken(reached) else record.x
            return near

        samples, epsilon = _sample(study)
        self._last = result = budget.call(
            ccopt.solve,
            model.problem,
            _preset(study, limits),
            x0=x0 if self._clear is None else self._clear,
            samples=samples,
            epsilon=epsilon,
            t=study.settings.t,
            callback=watch,
            warm_start=self._last,
            validate=False,
        )
        if result.stop_reason == Status.STOPPED:
            return model.plan_at(result.history[-1].x)
        plan = model.plan(result)
        if result.status is Status.INFEASIBLE:  # of this formulation, so no proof
            # The start, with the reserve that it can buy, shows what is in the way.
            return replace(plan, policy=model.policy(x0), status=Status.LOCALLY_INFEASIBLE)
        return plan

    def start_afresh(self, plan: Plan) -> bool:
        """Shed stale pieces. The sample has a column for each limit, so none can go on its own."""
        cost = plan.result.objective if plan.result and plan.converged else math.inf
        if cost + _LEAST_GAIN * abs(cost) < self._least_cost:
            self._patience, self._least_cost = _PATIENCE, cost
        if not self._patience or self._budget.expired:
            return False
        if plan.policy is None or not self._monitor.stale(plan.policy):
            return False
        self._patience -= 1
        self._start, self._clear, self._last = plan, None, None
        self._monitor.restart(plan.policy)
        return True


def _is_gaussian(study: Study) -> bool:
    return study.moments.errors.gaussian and study.forecast is None


def _sample(study: Study) -> tuple[int, float | None]:
    """N and ε, unless the user gave them. None leaves ε to the core."""
    samples, epsilon, alpha = study.settings.samples, study.settings.epsilon, study.alpha
    if _is_gaussian(study) and alpha < RARE:
        return samples or _WEIGHTED_SAMPLES, epsilon
    failures = FAILURES
    if _is_gaussian(study):
        failures = _ROUGH_FAILURES if study.rough else _GAUSSIAN_FAILURES
    samples = samples or min(math.ceil(failures / min(alpha, 0.5)), _MOST_SAMPLES)
    if _is_gaussian(study) and epsilon is None:
        shrinkage = (1000 / (samples * min(alpha, 1 - alpha))) ** (1 / 3)
        epsilon = min(1.0, _GAUSSIAN_EPSILON * shrinkage)
    return samples, epsilon


def _preset(study: Study, limits: Limits) -> ccopt.Options:
    """The core's options, where the user has chosen none."""
    wants_sample = study.rough or study.settings.samples or study.settings.epsilon
    allocate = len(limits) >= MANY_LIMITS and not wants_sample
    # The method's own start is a good one, and random dispatches are not.
    preset = ccopt.Options(restarts=0, trust_start=True, allocate=allocate)
    if study.rough or study.may_cap:
        return replace(preset, tolerance=_LOOSE_TOLERANCE, feasibility=_LOOSE_TOLERANCE)
    return preset
