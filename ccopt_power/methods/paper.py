"""The published method: a preset of the core, and the paper's Algorithms 2 and 3 around it."""

import math
import time
from dataclasses import replace

import numpy as np

import ccopt
from ccopt.strategies import PaperHessian, ThresholdRows
from ccopt.tuning import Estimate, bisect

from ..errors.flow_moments import FlowMoments
from ..errors.model import SAMPLE_REACH, ErrorModel
from ..formulations.affine import AffineModel
from ..formulations.socp_qp import ConeSolution
from ..formulations.study import Budget, Plan, Study
from ..grid.grid import Grid
from ..grid.limits import Limits
from ..parallel import WorkerLost, run_all
from ..policy.assess import judge
from ..policy.participation import even_shares
from ..policy.policy import Policy
from ..settings import Settings
from .monitor import Monitor
from .nominal import solve_nominal

_T_STEP, _T_TOLERANCE = 0.01, 1e-4  # κ_t and τ_t
_EPSILON_TOLERANCE = 1e-3  # τ_ε, which the paper does not give
_WIDEST = 4  # times the first ε
_PILOT_FAILURES, _FAILURES = 5, 25  # at α = 0.05: N̂ = 100, and a default N of 500
_ALL_LIMITS = 1500  # a larger grid has rows only for the limits that can reach the window
REPLICATIONS = 10  # M̂


def paper_options(base: ccopt.Options | None = None) -> ccopt.Options:
    """The paper's settings of the algorithm, with the limits and fall-back of `base`."""
    return replace(
        base or ccopt.Options(),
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


class _SampledOPF:
    """The paper's problem on one sample. Each solve starts from the one before."""

    def __init__(self, study: Study, nominal: Policy, samples: int, stream: int) -> None:
        self._study, rng = study, np.random.default_rng([study.settings.seed, 1 + stream])
        self._errors = study.moments.errors.draw(samples, rng)
        self._start = Policy(nominal.output, even_shares(study.grid, study.shares))
        self._monitor, self._built = Monitor(study, SAMPLE_REACH, SAMPLE_REACH), -1
        if len(study.grid.branch_limits) <= _ALL_LIMITS:
            self._monitor.limits = study.grid.branch_limits
        self._monitor.add_near(self._start)

    def solve(self, epsilon: float, t: float) -> tuple[Plan, Estimate]:
        """The solution, and its risk on scenarios outside the sample."""
        study = self._study
        study.budget.progress(f"solving at epsilon {epsilon:.4g}, t {t:.4g}")
        self._monitor.mw = (epsilon - t) * study.grid.case.base_mva  # the depth of the window
        plan = self._monitor.solve(lambda limits: self._attempt(limits, epsilon, t))
        if study.budget.expired or plan.policy is None:  # unjudged, so it ranks last
            return plan, Estimate(1.0, 0.0, study.alpha)
        return plan, judge(study.moments, plan.policy, study.alpha, study.settings.seed)

    def _attempt(self, limits: Limits, epsilon: float, t: float) -> Plan:
        if len(limits) != self._built:
            self._model, self._built = AffineModel(self._study, limits), len(limits)
            sample = ccopt.Recorded(self._errors @ self._model.rows.mapping().T, block=1)
            self._problem = self._model.problem(sample)
            self._last: ccopt.Result | None = None
        result = self._study.budget.call(
            ccopt.solve_sampled,
            self._problem,
            epsilon=epsilon,
            t=t,
            x0=self._model.point(self._start) if self._last is None else None,
            warm_start=self._last,
            options=paper_options(self._study.budget.options()),
        )
        plan = self._model.plan(result)
        if result.status is not ccopt.Status.LOCALLY_INFEASIBLE:
            self._last, self._start = result, plan.policy or self._start
        return plan


def solve_paper(study: Study, after: ConeSolution | None) -> Plan:
    """Choose ε by Algorithm 2 and the N^(-1/3) rule, then t by Algorithm 3, unless given."""
    settings, nominal = study.settings, solve_nominal(study)[0]
    if nominal.policy is None:
        return replace(nominal, status="locally_infeasible")
    samples = settings.samples or math.ceil(_FAILURES / study.alpha)
    epsilon = settings.epsilon or scaled_epsilon(
        max(search_epsilons(study, nominal.policy, REPLICATIONS)), samples, study.alpha
    )
    if study.budget.expired:
        return Plan(policy=nominal.policy).out_of_time()
    opf = _SampledOPF(study, nominal.policy, samples, 0)
    if settings.t is not None:
        return opf.solve(epsilon, settings.t)[0]
    return _search_t(study, opf, epsilon)


def _search_t(study: Study, opf: _SampledOPF, epsilon: float) -> Plan:
    """Algorithm 3, in the right direction: a larger t relaxes Q ≤ t."""
    tried: list[tuple[float, float, Plan]] = []

    def direction(t: float) -> int:
        plan, estimate = opf.solve(epsilon, t)
        result = plan.result
        assert result is not None
        tried.append((max(estimate.failure - estimate.most, 0.0), result.objective, plan))
        slack = (result.chance[0].quantile or 0.0) < t - _T_TOLERANCE
        close = estimate.most - estimate.failure <= 2 * _T_TOLERANCE
        if study.budget.expired or (estimate.safe and (close or slack)):
            return 0
        return 1 if estimate.safe or result.status is ccopt.Status.LOCALLY_INFEASIBLE else -1

    bisect(direction, 0.0, lambda t, way: t + way * _T_STEP, _T_TOLERANCE)
    best = min(tried, key=lambda entry: entry[:2])[2]
    return best.out_of_time() if study.budget.expired else best


def scaled_epsilon(pilot_epsilon: float, samples: int, alpha: float) -> float:
    """ε for N scenarios, from ε̂ for N̂."""
    return pilot_epsilon * (math.ceil(_PILOT_FAILURES / alpha) / samples) ** (1 / 3)


def search_epsilons(study: Study, nominal: Policy, replications: int) -> list[float]:
    """Algorithm 2's ε̄ for each replication that finds one; ε̂ is their maximum."""
    settings = replace(study.settings, executor=None, start=None)
    left = study.budget.options().time_limit
    deadline = None if left is None else time.time() + left  # a clock that other processes share
    shared = study.grid, study.moments.errors, study.shares, settings, nominal, deadline
    found = []
    tasks = [(*shared, 1 + index) for index in range(replications)]
    for _, outcome in run_all(_search_epsilon, tasks, study.settings.executor):
        if isinstance(outcome, WorkerLost):  # the others alone might give another ε
            raise WorkerLost(f"a replication of the search for epsilon was lost: {outcome}")
        if isinstance(outcome, Exception):
            raise outcome
        found.append(outcome[0])
        study.budget.solver.statistics += outcome[1]
        study.budget.progress(f"choosing epsilon: {len(found)} of {replications} replications")
        if study.budget.expired:
            break
    return sorted(epsilon for epsilon in found if epsilon is not None) or [_first_epsilon(study)]


def _search_epsilon(
    grid: Grid,
    errors: ErrorModel,
    shares: np.ndarray,
    settings: Settings,
    nominal: Policy,
    deadline: float | None,
    stream: int,
) -> tuple[float | None, ccopt.qp.QPStatistics]:
    """One replication: the ε at which a small sample, with t = 0, just meets the target.

    None when no ε does, where the published loop would double it for ever.
    """
    if deadline is not None and settings.options is not None:
        if (left := deadline - time.time()) <= 0:
            return None, ccopt.qp.QPStatistics(settings.backend)
        settings = replace(settings, options=replace(settings.options, time_limit=left))
    own = FlowMoments(grid.holding(grid.held), errors)  # a grid's caches are not for sharing
    study = Study(own, shares, settings, Budget(settings))
    opf = _SampledOPF(study, nominal, math.ceil(_PILOT_FAILURES / study.alpha), stream)

    start = _first_epsilon(study)
    reached = False

    def direction(epsilon: float) -> int:
        nonlocal reached
        miss = opf.solve(epsilon, 0.0)[1].failure - study.alpha
        reached |= miss <= _EPSILON_TOLERANCE
        hopeless = not reached and epsilon >= _WIDEST * start
        if abs(miss) <= _EPSILON_TOLERANCE or hopeless or study.budget.expired:
            return 0
        return -1 if miss < 0 else 1

    tolerance = min(_EPSILON_TOLERANCE, start / 16)
    epsilon = bisect(direction, start, lambda e, way: 2 * e, tolerance, low=0.0)
    return epsilon if reached else None, study.budget.solver.statistics


def _first_epsilon(study: Study) -> float:
    return 0.2 * float(study.moments.scale.max()) / study.grid.case.base_mva
