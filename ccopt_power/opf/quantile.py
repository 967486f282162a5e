"""The default method: the reserve-interval model, solved and tuned by the core."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

import ccopt

from .._types import Indices
from ..dispatch import Dispatch
from .assess import reserve_interval
from .exposure import Policy
from .margin import MarginProgram
from .margin_qp import Margined
from .reserve import ReserveModel
from .stored import stored_policy
from .study import Plan, Study

_FAILURES, _GAUSSIAN_FAILURES = 750, 500  # expected in the default sample
_MOST_SAMPLES = 1_000_000
_MONITORED = 4.0  # standard deviations beyond the starting margin within which a limit is monitored
_INTRUDING = 2.0  # and within which another restarts the solve, since tuning would miss its risk
_NEARLY_FULL = 0.02

_Start = tuple[Policy, tuple[float, float]]
"""A policy, and its R↑ and R↓."""


def solve_quantile(study: Study, after: Margined | None) -> Plan:
    """Start from a uniform margin, and monitor the limits near it."""
    exposure = study.exposure
    margin = max(float(-ndtri(study.alpha / 5)), 0.5)
    earlier = study.settings.start
    start = _warm_start(study, earlier) if earlier else _uniform_start(study, after, margin)
    if start is None:
        return study.qp_failure()
    policy, interval = start
    limits = exposure.near(policy, margin + _MONITORED, _NEARLY_FULL)
    failures = _GAUSSIAN_FAILURES if exposure.errors.gaussian else _FAILURES
    samples = study.settings.samples or min(
        math.ceil(failures / min(study.alpha, 0.5)), _MOST_SAMPLES
    )
    while True:
        model = ReserveModel(study, limits)
        watch = _Watch(study, model, limits, margin, (policy, interval))
        result = study.call(
            ccopt.solve,
            model.problem,
            x0=model.point(policy, *interval),
            samples=samples,
            epsilon=study.settings.epsilon,
            t=study.settings.t,
            callback=watch,
        )
        if watch.intruder is None:
            plan = model.plan(result)
            if result.status is ccopt.Status.INFEASIBLE:  # of this model, so no proof
                return replace(plan, policy=policy, status="locally_infeasible")
            return plan
        limits = np.union1d(
            limits, exposure.near(watch.intruder, margin + _MONITORED, _NEARLY_FULL)
        )
        policy, interval = watch.last_clear


def _uniform_start(study: Study, after: Margined | None, margin: float) -> _Start | None:
    """Every limit the same margin away; less where that is infeasible, which proves nothing."""
    study.progress("finding a start")
    errors, signed = study.exposure.errors, study.settings.signed_participation
    program = MarginProgram(study, random=True, signed=signed, after=after)
    for trial in (margin, max(float(-ndtri(study.alpha)), 0.25), 0.25):
        answer = program.solve(trial, accuracy=0.1)
        if answer is None or not answer.obstacles:
            break
    if answer is None or answer.plan.policy is None:
        return None
    reach = trial * errors.total_spread
    return answer.plan.policy, (errors.total_mean + reach, reach - errors.total_mean)


def _warm_start(study: Study, dispatch: Dispatch) -> _Start:
    policy = stored_policy(study.grid, dispatch)
    return policy, reserve_interval(study.exposure, policy, study.alpha)


class _Watch:
    """Reports progress, and stops the solve when an unmonitored limit comes near."""

    def __init__(
        self,
        study: Study,
        model: ReserveModel,
        limits: Indices,
        margin: float,
        start: _Start,
    ) -> None:
        self._study, self._model, self._margin = study, model, margin
        self._others = np.setdiff1d(study.exposure.distinct, limits, assume_unique=True)
        self.last_clear = start
        self.intruder: Policy | None = None

    def __call__(self, record: ccopt.Iteration) -> bool:
        number = len(self._study.history) + record.number
        self._study.progress(f"iteration {number}, cost {record.objective:,.1f}")
        if record.accepted or record.number == 1:
            policy = self._model.policy(record.x)
            if len(
                self._study.exposure.near(policy, self._margin + _INTRUDING, among=self._others)
            ):
                self.intruder = policy
            elif self.intruder is None:
                self.last_clear = policy, self._model.interval(record.x)
        return self.intruder is not None
