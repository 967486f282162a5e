"""The rival methods: the scenario approach, CVaR, and one Gaussian margin for every limit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

import ccopt
from ccopt.tuning import Estimate, Secant

from ..error_model import ErrorModel
from ..exceptions import InputError
from .assess import judge
from .exposure import Exposure
from .linear_model import LinearModel
from .margin import MarginProgram
from .margin_qp import Margined
from .nominal import in_the_way
from .participation import even_shares
from .study import Plan, Study

_WATCHED = 7.0  # standard deviations within which a flow limit is given to the convex program
_MARGINS = 25


def solve_scenario(study: Study, after: Margined | None) -> Plan:
    """Every limit in each of N scenarios, with N for two variables a generator, fixed or not."""
    settings, variables = study.settings, 2 * int(study.grid.running.sum())
    formula = settings.scenario_bound == "formula"
    count = settings.samples or ccopt.baselines.scenario_count(
        variables, study.alpha, formula=formula
    )
    plan = _solve_convex(study, after, ccopt.baselines.solve_scenario, count)
    if plan.result is not None and plan.result.chance[0].samples < count:
        raise InputError(
            f"the scenario approach needs {count:,} rows to fit to, but the record leaves "
            f"{plan.result.chance[0].samples:,} after validation's share. With that many "
            "samples it runs, but without its guarantee"
        )
    if plan.status in ("solved", "target_missed") and plan.result is not None:
        return replace(
            plan, status="solved", message=f"every limit holds in all {count:,} scenarios"
        )
    return plan


def solve_cvar(study: Study, after: Margined | None) -> Plan:
    """The CVaR of the largest row, with rows in standard deviations at a uniform margin."""
    return _solve_convex(study, after, ccopt.baselines.solve_cvar, study.settings.samples)


def _solve_convex(
    study: Study, after: Margined | None, method: Callable[..., ccopt.Result], samples: int | None
) -> Plan:
    program = MarginProgram(study, random=True, signed=True, after=after)
    start = program.solve(max(float(-ndtri(study.alpha / 10)), 0.5), accuracy=0.1)
    if start is None or start.plan.policy is None:
        return study.qp_failure()
    # CVaR scales each row by its spread at the start, so every free unit gets some share there.
    policy = start.plan.policy
    policy = replace(policy, share=0.9 * policy.share + 0.1 * even_shares(study.shares))
    limits = study.exposure.near(policy, _WATCHED + 2, 0.05)
    while True:
        study.progress(f"solving over {len(limits)} flow limits")
        model = LinearModel(study, limits)
        problem = model.problem(model.rows.scenarios())
        plan = model.plan(study.call(method, problem, x0=model.point(policy), samples=samples))
        if plan.status == "sample_infeasible":
            assert plan.result is not None
            message = (
                f"this sample of {plan.result.chance[0].samples:,} scenarios is infeasible for "
                "the method, which does not make the problem so"
            )
            return replace(plan, policy=None, message=message)
        if plan.policy is None or plan.status not in ("solved", "target_missed"):
            return replace(plan, policy=None)
        if np.isin(study.exposure.near(plan.policy, _WATCHED), limits).all():
            return plan
        limits = np.union1d(limits, study.exposure.near(plan.policy, _WATCHED + 2, 0.05))


def solve_gaussian(study: Study, after: Margined | None) -> Plan:
    """The smallest common margin that meets the joint target if the errors are Gaussian.

    Other errors are replaced by a Gaussian with their mean and covariance, for the tuning too.
    Only the final validation sees them as they are.
    """
    errors, exposure = study.exposure.errors, study.exposure
    if not errors.gaussian:
        exposure = Exposure(
            study.grid, ErrorModel(errors.buses, errors.mean, errors.own, errors.factor)
        )
    program = MarginProgram(
        replace(study, exposure=exposure), random=True, signed=True, after=after
    )
    least = max(float(-ndtri(study.alpha)), 0.0)  # any smaller margin fails on a single limit
    secant, margin = Secant(resolution=1e-4, largest_step=1.0), least + 0.4
    tried: list[tuple[float, float, float, Plan]] = []
    for _ in range(_MARGINS):
        study.progress(f"margin of {margin:.3f} standard deviations")
        answer = program.solve(margin, accuracy=3e-4)
        if answer is None or answer.plan.policy is None:
            break
        if answer.obstacles:
            estimate = Estimate(0.0, study.alpha, study.alpha)
        else:
            estimate = judge(exposure, answer.plan.policy, study.alpha, study.settings.seed)
            tried.append(
                (max(estimate.failure - estimate.most, 0.0), answer.cost, margin, answer.plan)
            )
        proposal = secant.propose(-margin, estimate, 1.2)
        if estimate.settled or proposal is None or (estimate.safe and margin <= least):
            break
        margin = max(-proposal, least)
    if not tried:
        if answer is None:
            return study.qp_failure()
        return Plan(
            policy=None,
            status="not_found",
            message=f"no common margin leaves room for a dispatch. {in_the_way(answer)}",
        )
    miss, _, margin, plan = min(tried, key=lambda entry: entry[:2])
    return replace(
        plan,
        status="locally_infeasible" if miss else "solved",
        message=f"Gaussian margin of {margin:.3f} standard deviations",
    )
