"""The published method: a preset of the core, and the paper's Algorithms 2 and 3 around it."""

import math
from dataclasses import replace

import numpy as np

import ccopt
from ccopt import Status
from ccopt.qp import Deadline, QPStatistics
from ccopt.strategies import PaperHessian, ThresholdRows
from ccopt.tuning import Estimate, Incumbent, bisect

from ..budget import Budget
from ..errors.flow_moments import FlowMoments
from ..errors.model import SAMPLE_REACH, ErrorModel
from ..formulations.affine import AffineModel
from ..formulations.cone import ConeSolution
from ..grid.grid import Grid
from ..grid.limits import Limits
from ..parallel import WorkerLost, run_all
from ..plan import Plan
from ..policy.assess import judge
from ..policy.participation import even_shares
from ..policy.policy import Policy
from ..settings import Settings
from ..study import Study
from .monitor import Monitor
from .nominal import solve_nominal

_T_STEP = 0.01  # κ_t
_T_TOLERANCE = 1e-4  # τ_t
_EPSILON_TOLERANCE = 1e-3  # τ_ε, which the paper does not give
_WIDEST = 4  # times the first ε
_PILOT_FAILURES = 5  # N̂ = 100 at α = 0.05
_FAILURES = 25  # a default N of 500 at α = 0.05
_ALL_LIMITS = 1500  # a larger grid has rows only for the limits that can reach the window
REPLICATIONS = 10  # M̂

PAPER_OPTIONS = ccopt.Options(
    hessian=PaperHessian(),
    lazy=ThresholdRows(0.1),
    scale_rows=False,
    guard_rows=False,
    stationarity=1e-6,
    tolerance=1e-4,
    initial_radius=1.0,
    max_radius=1e6,
    accept_ratio=1e-8,
    expand_ratio=1e-8,
    shrink=0.5,
    expand=2.0,
)
"""The paper's settings of the algorithm."""


class _SampledOPF:
    """The paper's problem on one sample. Each solve starts from the one before."""

    def __init__(
        self, study: Study, budget: Budget, nominal: Policy, samples: int, stream: int
    ) -> None:
        self._study, self._budget = study, budget
        rng = np.random.default_rng([study.settings.seed, 1 + stream])
        self._errors = study.moments.errors.draw(samples, rng)
        self._start = Policy(nominal.output, even_shares(study.grid, study.shares))
        self._monitor, self._built = Monitor(study, SAMPLE_REACH, SAMPLE_REACH), -1
        if len(study.grid.branch_limits) <= _ALL_LIMITS:
            self._monitor.add(study.grid.branch_limits)
        self._monitor.add_near(self._start)

    def solve(self, epsilon: float, t: float) -> tuple[Plan, Estimate | None]:
        """The solution, and its risk on scenarios outside the sample if there is time."""
        study, budget = self._study, self._budget
        budget.progress(f"solving at epsilon {epsilon:.4g}, t {t:.4g}")
        self._monitor.mw = (epsilon - t) * study.grid.case.base_mva  # the depth of the window
        plan = self._monitor.solve(budget, lambda limits: self._attempt(limits, epsilon, t))[0]
        if budget.expired or plan.policy is None:
            return plan, None
        return plan, judge(study.moments, plan.policy, study.alpha, study.settings.seed)

    def _attempt(self, limits: Limits, epsilon: float, t: float) -> Plan:
        if len(limits) != self._built:
            self._model, self._built = AffineModel(self._study, limits), len(limits)
            sample = ccopt.Recorded(self._errors @ self._model.rows.mapping().T, block=1)
            self._problem = self._model.problem(sample)
            self._last: ccopt.Result | None = None
        result = self._budget.call(
            ccopt.solve_sampled,
            self._problem,
            PAPER_OPTIONS,
            epsilon=epsilon,
            t=t,
            x0=self._model.point(self._start) if self._last is None else None,
            warm_start=self._last,
        )
        plan = self._model.plan(result)
        if result.status is not Status.LOCALLY_INFEASIBLE:
            self._last, self._start = result, plan.policy or self._start
        return plan


def solve_paper(study: Study, budget: Budget, warm_start: ConeSolution | None) -> Plan:
    """Choose ε by Algorithm 2 and the N^(-1/3) rule, then t by Algorithm 3, unless given."""
    settings, nominal = study.settings, solve_nominal(study, budget).plan
    if nominal.policy is None:
        return replace(nominal, status=Status.LOCALLY_INFEASIBLE)
    samples = settings.samples or math.ceil(_FAILURES / study.alpha)
    epsilon = settings.epsilon or scaled_epsilon(
        max(search_epsilons(study, budget, nominal.policy, REPLICATIONS)), samples, study.alpha
    )
    if budget.expired:
        return Plan(policy=nominal.policy).stopped(Status.TIME_LIMIT)
    opf = _SampledOPF(study, budget, nominal.policy, samples, 0)
    if settings.t is not None:
        return opf.solve(epsilon, settings.t)[0]
    return _search_t(budget, opf, epsilon)


def _search_t(budget: Budget, opf: _SampledOPF, epsilon: float) -> Plan:
    """Algorithm 3, in the right direction: a larger t relaxes Q ≤ t."""
    best = Incumbent[Plan]()

    def direction(t: float) -> int:
        plan, estimate = opf.solve(epsilon, t)
        result = plan.result
        assert result is not None
        best.offer(plan, result.objective, [estimate] if estimate else None)
        if estimate is None or budget.expired:
            return 0
        slack = (result.chance[0].quantile or 0.0) < t - _T_TOLERANCE
        close = estimate.most - estimate.failure <= 2 * _T_TOLERANCE
        if estimate.safe and (close or slack):
            return 0
        return 1 if estimate.safe or result.status is Status.LOCALLY_INFEASIBLE else -1

    bisect(direction, 0.0, lambda t, way: t + way * _T_STEP, _T_TOLERANCE)
    assert best.answer is not None
    return best.answer.stopped(Status.TIME_LIMIT) if budget.expired else best.answer


def scaled_epsilon(pilot_epsilon: float, samples: int, alpha: float) -> float:
    """ε for N scenarios, from ε̂ for N̂."""
    return pilot_epsilon * (math.ceil(_PILOT_FAILURES / alpha) / samples) ** (1 / 3)


def search_epsilons(
    study: Study, budget: Budget, nominal: Policy, replications: int
) -> list[float]:
    """Algorithm 2's ε̄ for each replication that finds one; ε̂ is their maximum."""
    settings = replace(study.settings, executor=None, start=None)
    shared = study.grid, study.moments.errors, study.shares, settings, nominal, budget.deadline
    epsilons = []
    tasks = [(*shared, 1 + index) for index in range(replications)]
    for _, outcome in run_all(_search_epsilon, tasks, study.settings.executor):
        if isinstance(outcome, WorkerLost):  # the others alone might give another ε
            raise WorkerLost(f"a replication of the search for epsilon was lost: {outcome}")
        if isinstance(outcome, Exception):
            raise outcome
        epsilons.append(outcome[0])
        budget.solver.statistics += outcome[1]
        budget.progress(f"choosing epsilon: {len(epsilons)} of {replications} replications")
        if budget.expired:
            break
    return sorted(epsilon for epsilon in epsilons if epsilon is not None) or [_first_epsilon(study)]


def _search_epsilon(
    grid: Grid,
    errors: ErrorModel,
    shares: np.ndarray,
    settings: Settings,
    nominal: Policy,
    deadline: Deadline,
    stream: int,
) -> tuple[float | None, QPStatistics]:
    """One replication: the ε at which a small sample, with t = 0, just meets the target.

    None when no ε does, where the published loop would double it for ever.
    """
    budget = Budget(settings, deadline=deadline)
    if budget.expired:
        return None, budget.solver.statistics
    own = FlowMoments(grid.restated(grid.case), errors)  # a grid's caches are not for sharing
    study = Study(moments=own, shares=shares, settings=settings, uncertainty=None)
    opf = _SampledOPF(study, budget, nominal, math.ceil(_PILOT_FAILURES / study.alpha), stream)

    start = _first_epsilon(study)
    reached = False

    def direction(epsilon: float) -> int:
        nonlocal reached
        if (estimate := opf.solve(epsilon, 0.0)[1]) is None:
            return 0
        miss = estimate.failure - study.alpha
        reached |= miss <= _EPSILON_TOLERANCE
        out_of_reach = not reached and epsilon >= _WIDEST * start
        if abs(miss) <= _EPSILON_TOLERANCE or out_of_reach or budget.expired:
            return 0
        return -1 if miss < 0 else 1

    tolerance = min(_EPSILON_TOLERANCE, start / 16)
    epsilon = bisect(direction, start, lambda e, way: 2 * e, tolerance, low=0.0)
    return epsilon if reached else None, budget.solver.statistics


def _first_epsilon(study: Study) -> float:
    return 0.2 * float(study.moments.scale.max()) / study.grid.case.base_mva
