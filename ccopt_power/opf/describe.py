"""Validates a method's plan, gives the verdict, and fills in the dispatch."""

import math
from dataclasses import replace

import ccopt

from ..dispatch import Dispatch, Probability
from ..io.fingerprint import fingerprint
from ..settings import Settings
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
            status, message = _verdict(dispatch, plan, settings)
            price = plan.risk_price if status == "solved" else None
            dispatch = replace(dispatch, status=status, message=message, risk_price=price)
        elif (
            settings.method == "scenario" and dispatch.success and found.upper < 1 - settings.alpha
        ):
            short = f", but in only {_percent(found.probability, settings.alpha)} of unseen ones"
            dispatch = replace(dispatch, message=dispatch.message + short)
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


def _verdict(dispatch: Dispatch, plan: Plan, settings: Settings) -> tuple[str, str]:
    """Whether the validated dispatch meets its target, in words."""
    found, target = dispatch.validation, 1 - dispatch.alpha
    assert found is not None
    goal, holds = f"{100 * target:g}%", _percent(found.probability, dispatch.alpha)
    # Only a dispatch that was tuned to the target gets the benefit of the interval.
    tuned = plan.status in ("solved", "target_missed")
    stored = settings.method == "nominal"  # only `evaluate` holds that method to α
    if stored:  # a short record's interval would pass anything
        tuned = 1 - found.probability <= 1.3 * dispatch.alpha
    note = f" ({plan.message})" if plan.message else ""
    if (found.upper if tuned else found.probability) < target:
        worst = "; ".join(
            f"{risk.name}, passed {_percent(risk.probability, dispatch.alpha)} of the time"
            for risk in dispatch.risks[:3]
            if risk.probability > dispatch.alpha / 100
        )
        miss = f"holds {holds} of the time, not {goal}{note}"
        if stored:
            miss = f"the dispatch {miss}"
        elif settings.t is not None:
            miss = f"the dispatch {miss}; t was given, so it was not tuned"
        else:
            miss = f"the best dispatch found {miss}. That does not prove that none can"
        return "not_found", f"{miss}. In the way: {worst}" if worst else miss
    message = f"all limits hold together at least {goal} of the time{note}"
    if found.probability < target:
        message = f"the estimate of {holds} is a little under {goal}, but within its interval{note}"
    elif found.lower < target - dispatch.alpha / 50:
        message = f"all limits hold together an estimated {holds} of the time{note}"
    if found.method == "recorded" and found.effective_samples * dispatch.alpha < 20:
        message += (
            f". The record is too short to confirm {goal} closely: its validation rows are worth "
            f"{found.effective_samples:.0f} independent ones"
        )
    return "solved", message


def _percent(probability: float, alpha: float) -> str:
    """A percentage, with the digits that matter at this α."""
    return f"{probability:.{max(2, math.ceil(-math.log10(alpha)))}%}"
