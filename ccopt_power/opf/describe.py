"""Validates a method's plan, gives the verdict, and fills in the dispatch."""

from dataclasses import replace

import ccopt

from ..dispatch import Dispatch, Probability
from ..io.fingerprint import fingerprint
from .assess import assess, expected_cost, reserve_interval
from .distributions import distributions
from .participation import polished
from .study import Plan, Study
from .tables import branch_table, bus_table, generator_table, limit_risks


def describe(study: Study, plan: Plan, uncertainty: str | None, *, targeted: bool) -> Dispatch:
    """The dispatch of a plan, validated if there are errors, and held to α if `targeted`."""
    grid, exposure, settings = study.grid, study.exposure, study.settings
    dispatch = Dispatch(
        case=grid.case.name,
        fingerprint=fingerprint(grid.case),
        dc_model=settings.dc_model,
        method=settings.method,
        uncertainty=uncertainty,
        alpha=float(settings.alpha),
        seed=int(settings.seed),
        status=plan.status if plan.status in ("solved", "infeasible") else "not_found",
        message=plan.message,
        generators=generator_table(grid, None),
        qp=study.solver.statistics,
        history=tuple(study.history),
    )
    if plan.result is not None:
        fit = plan.result.chance[0]
        dispatch = replace(
            dispatch, samples=fit.samples, scenarios=fit.data, epsilon=fit.epsilon, t=fit.t
        )
    if plan.policy is None:
        return dispatch

    policy = polished(grid, plan.policy, study.shares, plan.centre)
    plan, assessment, interval = replace(plan, policy=policy), None, None
    if uncertainty is not None:
        held_out = settings.method != "nominal"
        assessment = assess(exposure, policy, settings.alpha, settings.seed, held_out=held_out)
        interval = reserve_interval(exposure, policy, settings.alpha)
        found = assessment.validation
        dispatch = replace(
            dispatch,
            validation=_probability(found),
            risks=limit_risks(grid, assessment),
            distributions=distributions(exposure, policy, assessment, settings.seed),
            reserve_up_mw=interval[0],
            reserve_down_mw=interval[1],
        )
        if targeted:
            status, message = _verdict(dispatch, plan)
            price = plan.risk_price if status == "solved" else None
            dispatch = replace(dispatch, status=status, message=message, risk_price=price)
    return replace(
        dispatch,
        expected_cost=expected_cost(exposure, policy),
        generators=generator_table(grid, policy, interval, assessment),
        branches=branch_table(exposure, plan, assessment),
        buses=bus_table(grid, plan),
    )


def _probability(found: ccopt.Validation) -> Probability:
    return Probability(
        probability=found.probability,
        lower=found.lower,
        upper=found.upper,
        samples=found.samples,
        effective_samples=float(found.effective_samples),
        method=found.method,
    )


def _verdict(dispatch: Dispatch, plan: Plan) -> tuple[str, str]:
    """Whether the validated dispatch meets its target, in words."""
    found, target = dispatch.validation, 1 - dispatch.alpha
    assert found is not None
    goal, holds = f"{100 * target:g}%", f"{found.probability:.2%}"
    # Only a dispatch that was tuned to the target gets the benefit of the interval.
    tuned = plan.status in ("solved", "target_missed")
    note = f" ({plan.message})" if plan.message else ""
    if (found.upper if tuned else found.probability) < target:
        worst = "; ".join(f"{r.name} at {r.probability:.2%}" for r in dispatch.risks[:3])
        if dispatch.method == "nominal":  # only a stored dispatch is held to α under this name
            return (
                "not_found",
                f"the dispatch holds {holds} of the time, not {goal}. In the way: {worst}",
            )
        return "not_found", (
            f"the best dispatch found holds {holds} of the time, not {goal}{note}. That does not "
            f"prove that none can. In the way: {worst}"
        )
    message = f"all limits hold together at least {goal} of the time{note}"
    if found.probability < target:
        message = f"the estimate of {holds} is a little under {goal}, but within its interval{note}"
    if found.method == "recorded" and found.effective_samples * dispatch.alpha < 20:
        message += (
            f". The record is too short to confirm {goal} closely: its validation rows are worth "
            f"{found.effective_samples:.0f} independent ones"
        )
    return "solved", message
