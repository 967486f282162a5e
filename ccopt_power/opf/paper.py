"""The published method: a preset of the core, and the paper's Algorithms 2 and 3 around it."""

import math
from dataclasses import replace

import numpy as np

import ccopt
from ccopt.strategies import PaperHessian, ThresholdRows
from ccopt.tuning import Estimate, bisect

from .._types import Indices
from ..error_model import ErrorModel
from ..grid import Grid
from ..parallel import run_all
from ..settings import Settings
from .assess import judge
from .exposure import Exposure, Policy
from .linear_model import LinearModel
from .margin_qp import Margined
from .nominal import solve_nominal
from .participation import even_shares
from .study import Plan, Study

_T_STEP, _T_TOLERANCE = 0.01, 1e-4  # κ_t and τ_t
_EPSILON_TOLERANCE = 1e-3  # τ_ε, which the paper does not give
_WIDEST = 4  # times the first ε
_PILOT_FAILURES, _FAILURES = 5, 25  # at α = 0.05: N̂ = 100, and a default N of 500
_ALL_LIMITS = 1500  # a larger grid has rows only for the limits that can reach the window
_REACH = 7.0  # standard deviations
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
        self._study = study
        self._errors = study.exposure.errors.draw(samples, study.settings.seed, stream)
        self._start = Policy(nominal.output, even_shares(study.shares))
        self._finite = np.flatnonzero(np.isfinite(study.grid.limit))
        self._build(
            self._finite if len(self._finite) <= _ALL_LIMITS else self._near(self._start, 0.0)
        )

    def _near(self, policy: Policy, window: float) -> Indices:
        """The limits that the errors could bring within `window` per unit."""
        exposure = self._study.exposure
        slack, swing = (part[self._finite] for part in exposure.loading(policy))
        reach = _REACH * np.hypot(swing, exposure.rest_bound[self._finite])
        return self._finite[slack < reach + window * self._study.grid.case.base_mva]

    def _build(self, limits: Indices) -> None:
        self.model = LinearModel(self._study, limits)
        sample = ccopt.Recorded(self._errors @ self.model.rows.mapping().T, block=1)
        self._problem = self.model.problem(sample)
        self._last: ccopt.Result | None = None

    def solve(self, epsilon: float, t: float) -> tuple[Plan, Estimate]:
        """The solution, and its risk on scenarios outside the sample."""
        study = self._study
        study.progress(f"solving at epsilon {epsilon:.4g}, t {t:.4g}")
        while True:
            result = study.call(
                ccopt.solve_sampled,
                self._problem,
                epsilon=epsilon,
                t=t,
                x0=self.model.point(self._start) if self._last is None else None,
                warm_start=self._last,
                options=paper_options(study.options),
            )
            policy, limits = self.model.policy(result.x), self.model.rows.limits
            wider = np.union1d(limits, self._near(policy, epsilon - t))
            if len(wider) == len(limits) or study.solver.expired:
                break
            self._start = policy
            self._build(wider)
        self._last = result if result.status is not ccopt.Status.LOCALLY_INFEASIBLE else self._last
        return self.model.plan(result), judge(
            study.exposure, policy, study.alpha, study.settings.seed
        )


def solve_paper(study: Study, after: Margined | None) -> Plan:
    """Choose ε by Algorithm 2 and the N^(-1/3) rule, then t by Algorithm 3, unless given."""
    settings, nominal = study.settings, solve_nominal(study)[0]
    if nominal.policy is None:
        return replace(nominal, status="not_found")
    samples = settings.samples or math.ceil(_FAILURES / study.alpha)
    epsilon = settings.epsilon or scaled_epsilon(
        max(search_epsilons(study, nominal.policy, REPLICATIONS)), samples, study.alpha
    )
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
        if study.solver.expired or (estimate.safe and (close or slack)):
            return 0
        return 1 if estimate.safe or result.status is ccopt.Status.LOCALLY_INFEASIBLE else -1

    bisect(direction, 0.0, lambda t, way: t + way * _T_STEP, _T_TOLERANCE)
    best = min(tried, key=lambda entry: entry[:2])[2]
    return (
        replace(best, status="time_limit", message="the search stopped at its time limit")
        if study.solver.expired
        else best
    )


def scaled_epsilon(pilot_epsilon: float, samples: int, alpha: float) -> float:
    """ε for N scenarios, from ε̂ for N̂."""
    return pilot_epsilon * (math.ceil(_PILOT_FAILURES / alpha) / samples) ** (1 / 3)


def search_epsilons(study: Study, nominal: Policy, replications: int) -> list[float]:
    """Algorithm 2's ε̄ for each replication that finds one; ε̂ is their maximum."""
    settings = replace(study.settings, executor=None, start=None, options=study.remaining())
    shared = study.grid, study.exposure.errors, study.shares, settings, nominal
    found = []
    tasks = [(*shared, 1 + index) for index in range(replications)]
    # Without an executor the replications share one deadline; with one, each has what is left.
    for _, outcome in run_all(_search_epsilon, tasks, study.settings.executor):
        if isinstance(outcome, Exception):
            raise outcome
        found.append(outcome[0])
        study.solver.statistics += outcome[1]
        study.progress(f"choosing epsilon: {len(found)} of {replications} replications")
        if study.solver.expired:
            break
    return sorted(epsilon for epsilon in found if epsilon is not None) or [_first_epsilon(study)]


def _search_epsilon(
    grid: Grid,
    errors: ErrorModel,
    shares: np.ndarray,
    settings: Settings,
    nominal: Policy,
    stream: int,
) -> tuple[float | None, ccopt.qp.QPStatistics]:
    """One replication: the ε at which a small sample, with t = 0, just meets the target.

    None when no ε does, where the published loop would double it for ever.
    """
    study = Study.begin(Exposure(Grid(grid.case, grid.dc_model), errors), shares, settings)
    opf = _SampledOPF(study, nominal, math.ceil(_PILOT_FAILURES / study.alpha), stream)

    start = _first_epsilon(study)
    reached = False

    def direction(epsilon: float) -> int:
        nonlocal reached
        miss = opf.solve(epsilon, 0.0)[1].failure - study.alpha
        reached |= miss <= _EPSILON_TOLERANCE
        hopeless = not reached and epsilon >= _WIDEST * start
        if abs(miss) <= _EPSILON_TOLERANCE or hopeless or study.solver.expired:
            return 0
        return -1 if miss < 0 else 1

    tolerance = min(_EPSILON_TOLERANCE, start / 16)
    epsilon = bisect(direction, start, lambda e, way: 2 * e, tolerance, low=0.0)
    return epsilon if reached else None, study.solver.statistics


def _first_epsilon(study: Study) -> float:
    return 0.2 * study.exposure.scale / study.grid.case.base_mva
