"""The rival methods: the scenario approach, CVaR, and one Gaussian safety factor."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from scipy.special import ndtri

import ccopt
from ccopt import Status
from ccopt.baselines import scenario_count
from ccopt.tuning import Estimate, Secant, tune

from ..budget import Budget
from ..errors.flow_moments import FlowMoments
from ..errors.model import SAMPLE_REACH, ErrorModel
from ..exceptions import InputError
from ..formulations.affine import AffineModel
from ..formulations.cone import ConeSolution
from ..grid.limits import Limits
from ..plan import Plan
from ..policy.assess import judge
from ..policy.participation import even_shares
from ..study import Study
from .cone_program import ConeProgram
from .monitor import Monitor
from .proofs import in_the_way


class _Trial(NamedTuple):
    """A safety factor, and the cone program's answer unless a QP failed."""

    factor: float
    answer: ConeSolution | None


def solve_scenario(study: Study, budget: Budget, warm_start: ConeSolution | None) -> Plan:
    """Every limit in each of N scenarios, with N for two variables a generator, fixed or not."""
    settings, variables = study.settings, 2 * int(study.grid.running.sum())
    formula = settings.scenario_bound == "formula"
    count = settings.samples or scenario_count(variables, study.alpha, formula=formula)
    plan = _solve_convex(study, budget, warm_start, ccopt.baselines.solve_scenario, count)
    if plan.result is not None and plan.result.chance[0].samples < count:
        raise InputError(
            f"the scenario approach needs {count:,} rows to fit to, but the record leaves "
            f"{plan.result.chance[0].samples:,} after validation's share. With that many "
            "samples it runs, but without its guarantee"
        )
    if plan.converged:
        return replace(plan, message=f"every limit holds in all {count:,} scenarios")
    return plan


def solve_cvar(study: Study, budget: Budget, warm_start: ConeSolution | None) -> Plan:
    """The CVaR of the largest row, with rows in standard deviations at a uniform safety factor."""
    return _solve_convex(
        study, budget, warm_start, ccopt.baselines.solve_cvar, study.settings.samples
    )


def _solve_convex(
    study: Study,
    budget: Budget,
    warm_start: ConeSolution | None,
    method: Callable[..., ccopt.Result],
    samples: int | None,
) -> Plan:
    program = ConeProgram(study, budget, warm_start, random=True, signed=True)
    start = program.solve(max(float(-ndtri(study.alpha / 10)), 0.5), accuracy=0.1, rough=True)
    if start is None:
        return budget.qp_failure()
    # CVaR scales each row by its spread at the start, so every free unit gets some share there.
    share = 0.9 * start.policy.share + 0.1 * even_shares(study.grid, study.shares)
    policy = replace(start.policy, share=share)
    monitor = Monitor(study, SAMPLE_REACH + 2, SAMPLE_REACH, 0.05)
    monitor.add_near(policy)

    def attempt(limits: Limits) -> Plan:
        if budget.expired:
            return Plan().stopped(Status.TIME_LIMIT)
        budget.progress(f"solving over {len(limits)} flow limits")
        model = AffineModel(study, limits)
        problem, x0 = model.problem(model.rows.scenarios()), model.point(policy)
        result = budget.call(
            method, problem, ccopt.Options(), x0=x0, samples=samples, validate=False
        )
        plan = model.plan(result)
        if plan.status is Status.SAMPLE_INFEASIBLE:
            sample = f"this sample of {result.chance[0].samples:,} scenarios"
            message = f"{sample} is infeasible for the method, which does not make the problem so"
            plan = replace(plan, message=message)
        return plan if plan.converged else replace(plan, policy=None)

    return monitor.solve(budget, attempt)[0]


def solve_gaussian(study: Study, budget: Budget, warm_start: ConeSolution | None) -> Plan:
    """The smallest common safety factor that meets the joint target if the errors are Gaussian.

    Other errors are replaced by a Gaussian with their mean and covariance, for the tuning too.
    Only the final validation sees them as they are.
    """
    errors = study.moments.errors
    if not errors.gaussian:
        normal = ErrorModel(errors.buses, errors.island, errors.mean, errors.own, errors.factor)
        study = replace(study, moments=FlowMoments(study.grid, normal))
    program = ConeProgram(study, budget, warm_start, random=True, signed=True)
    least = max(float(-ndtri(study.alpha)), 0.0)  # any smaller factor fails on a single limit
    secant = Secant(resolution=1e-4, largest_step=1.0)

    def solve_at(factor: float) -> _Trial:
        budget.progress(f"safety factor of {factor:.3f} standard deviations")
        return _Trial(factor, program.solve(factor, accuracy=3e-4))

    def measure(trial: _Trial) -> tuple[float, list[Estimate] | None]:
        if (answer := trial.answer) is None or answer.obstacles:
            return math.inf, None
        if budget.expired:
            return answer.cost, None
        return answer.cost, [judge(study.moments, answer.policy, study.alpha, study.settings.seed)]

    def move(tried: Sequence[_Trial], estimates: Sequence[Estimate] | None) -> _Trial | None:
        factor, answer = tried[-1]
        if answer is None or budget.expired:
            return None
        # A factor that leaves no room for a dispatch is too large, like one that leaves no risk.
        estimate = estimates[0] if estimates else Estimate(0.0, study.alpha, study.alpha)
        proposal = secant.propose(-factor, estimate, 1.2)
        if estimate.settled or proposal is None or (estimate.safe and factor <= least):
            return None
        return solve_at(max(-proposal, least))

    best, tried = tune(solve_at(least + 0.4), measure, move)
    factor, answer = best.answer if best.answer and best.cost < math.inf else tried[-1]
    if answer is None:
        return budget.qp_failure()
    if answer.obstacles:
        cause = "no common safety factor leaves room for a dispatch. "
        cause += in_the_way(answer.obstacles)
        return Plan(status=Status.LOCALLY_INFEASIBLE, message=cause)
    message = f"Gaussian safety factor of {factor:.3f} standard deviations"
    plan = replace(answer.plan, message=message)
    if budget.expired:
        return plan.stopped(Status.TIME_LIMIT)
    return plan if best.safe else replace(plan, status=Status.LOCALLY_INFEASIBLE)
