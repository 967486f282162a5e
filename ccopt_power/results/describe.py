"""Validates a method's plan, gives the verdict, and fills in the dispatch."""

import math
from dataclasses import fields, replace

import numpy as np

import ccopt

from ..constants import USUAL_CORRELATION
from ..errors.flow_moments import FlowMoments
from ..formulations.study import Plan, Study
from ..grid.fingerprint import digests, fingerprint
from ..grid.grid import Grid
from ..notes import Note
from ..policy.assess import assess, rough_probability
from ..policy.outcome import expected_cost, reserve_interval
from ..policy.participation import polished
from ..policy.policy import UP_DOWN, Loading, Policy
from ..records import Probability
from ..registry import METHODS
from .coverage import with_coverage
from .dc_line_table import dc_line_table
from .dispatch import Dispatch
from .histograms import histograms
from .modelled import modelled, weather_plants
from .outage_table import outage_table
from .plant_table import plant_table
from .tables import branch_table, bus_table, generator_table, island_table, limit_risks


def describe(
    study: Study, plan: Plan, uncertainty: str | None, *, stored: bool = False
) -> Dispatch:
    """The dispatch of a plan, validated if there are errors. A `stored` plan is only judged."""
    grid, moments, settings = study.grid, study.moments, study.settings
    dispatch = Dispatch(
        case=grid.case.name,
        fingerprint=fingerprint(grid.case),
        digests=digests(grid.case, settings.dc_model, grid.security),
        modelled=modelled(grid, None if uncertainty is None else moments.errors)
        + _balancing(study, plan, judged=stored or uncertainty is None),
        dc_model=settings.dc_model,
        method=settings.method,
        uncertainty=uncertainty,
        alpha=float(settings.alpha),
        seed=int(settings.seed),
        status=str(plan.status) if plan.status in ("solved", "infeasible") else "not_found",
        message=plan.message,
        stop_reason="converged" if plan.status == "solved" else str(plan.status),
        point_kind="optimal" if plan.status == "solved" else "unknown",
        generators=generator_table(moments, None),
        dc_lines=dc_line_table(grid, None),
        qp=study.effort.solver.statistics,
        history=tuple(study.effort.history),
    )
    if plan.result is not None:
        fit = plan.result.chance[0]
        dispatch = replace(
            dispatch, samples=fit.samples, scenarios=fit.data, epsilon=fit.epsilon, t=fit.t
        )
        if study.outlook is not None:
            dispatch = replace(dispatch, scenarios=f"{fit.samples:,} drawn")
    if plan.policy is None:
        tables = outage_table(moments, None, None), plant_table(study, None)
        return replace(dispatch, outages=tables[0], plants=tables[1])

    policy = polished(moments, plan.policy, study.shares, plan.centre)
    if plan.status == "locally_infeasible":  # its multipliers are penalties, not prices
        plan = replace(plan, balance_prices=None, reserve_prices=None)
    assessment = interval = None
    if uncertainty is not None:
        assessment = assess(moments, policy, settings.alpha, settings.seed)
        found, interval = assessment.validation, reserve_interval(moments, policy, settings.alpha)
        if study.outlook is not None:  # its record was drawn, not observed
            found = replace(found, method="sampled")
        dispatch = replace(
            dispatch,
            validation=_probability(found),
            risks=limit_risks(grid, assessment),
            distributions=histograms(Loading(moments, policy), policy, assessment, settings.seed),
            reserve_up_mw=float(interval[:, 0].sum()),
            reserve_down_mw=float(interval[:, 1].sum()),
            islands=island_table(moments, policy, interval, plan.reserve_prices),
            modelled=dispatch.modelled + _if_correlated(study, policy),
        )
        method = METHODS[settings.method]
        if stored or (method.targeted and plan.status != "infeasible"):
            miss = "the dispatch {}" + "; t was given, so it was not tuned" * (not stored)
            if settings.t is None and not stored:
                miss = "the best dispatch found {}. That does not prove that none can"
            dispatch = _judged(dispatch, found, plan, miss, stored)
        elif method.function and dispatch.success and found.upper < 1 - settings.alpha:
            short = f", but in only {_percent(found.probability, settings.alpha)} of unseen ones"
            dispatch = replace(dispatch, message=dispatch.message + short)
    if dispatch.success and (fault := _cannot_be_followed(grid, policy)):
        message = f"the dispatch cannot be followed: {fault}"
        dispatch = replace(dispatch, status="not_found", message=message, point_kind="infeasible")
    return replace(
        dispatch,
        message=with_coverage(dispatch.message, grid),
        expected_cost=expected_cost(moments, policy),
        reserve_cost=policy.reserve_cost,
        generators=generator_table(moments, policy, interval, assessment, plan.reserve_prices),
        branches=branch_table(moments, policy, assessment),
        buses=bus_table(grid, plan),
        plants=plant_table(study, policy),
        dc_lines=dc_line_table(grid, policy),
        outages=outage_table(moments, policy, None if uncertainty is None else settings.seed),
    )


def _cannot_be_followed(grid: Grid, policy: Policy) -> str | None:
    """What is wrong with the set points themselves, which no probability can excuse."""
    for unit in np.flatnonzero(policy.beyond_limits(grid)):
        label = grid.label(int(grid.units[unit]))
        return (
            f"the set point of {label} is {policy.output[unit]:,.6g} MW, "
            f"outside its limits of {grid.least[unit]:g} to {grid.most[unit]:g}"
        )
    for line in np.flatnonzero(grid.dc_lines.wasting(grid.sent(policy.output))).tolist():
        return f"{grid.label(len(grid.case.gen) + line)} would have to run both ways at once"
    return None


def _if_correlated(study: Study, policy: Policy) -> tuple[Note, ...]:
    """The probability under the usual correlation, if none was stated."""
    if (errors := study.moments.errors.correlated) is None:
        return ()
    held = rough_probability(
        FlowMoments(study.grid, errors), policy, study.alpha, study.settings.seed
    )
    text = "none was stated, so the errors are taken as independent. Real ones seldom are"
    data = {"correlation": USUAL_CORRELATION, "probability": held}
    return (Note(topic="correlation", text=text, data=data),)


def _balancing(study: Study, plan: Plan, *, judged: bool) -> tuple[Note, ...]:
    """Notes on the rule and the offers, unless they are the usual ones."""
    policy, texts = plan.policy, {}
    if study.two_factors or (policy is not None and policy.rule is UP_DOWN):
        texts["balancing"] = "each unit has one factor for Ω > 0 and another for Ω < 0"
    elif study.settings.up_down:
        texts["balancing"] = f"method {study.settings.method} has one factor for both directions"
    if study.offers is not None or (policy is not None and policy.reserve_cost is not None):
        texts["reserve_offers"] = (
            "a unit that is called beyond the reserve it sold counts as failed"
        )
    if study.offers is not None and not study.two_factors:
        offering = study.unit_offers()[1][:, study.shares != 0] > 0
        one_way = offering.any(axis=0) & ~offering.all(axis=0)
        if offering.any(axis=1).all() and one_way.any():
            texts["reserve_offers"] += (
                f". With one factor, the {one_way.sum():,} that offer only one direction cannot "
                "take part; --up-down would let them"
            )
    notes = tuple(Note(topic=topic, text=text) for topic, text in texts.items())
    if not judged and (weather := weather_plants(study.grid, study.shares != 0)):
        notes += (weather,)
    return notes + (() if study.offers is None else tuple(study.offers.notes))


def _probability(found: ccopt.Validation) -> Probability:
    return Probability(**{field.name: getattr(found, field.name) for field in fields(Probability)})


def _judged(
    dispatch: Dispatch, found: ccopt.Validation, plan: Plan, miss: str, stored: bool
) -> Dispatch:
    """The dispatch with the verdict of its validation. `miss` frames the words for a failure."""
    converged, alpha = plan.status == "solved", dispatch.alpha
    verdict, note = (
        found.verdict(alpha, tuned=converged),
        f" ({plan.message})" if plan.message else "",
    )
    goal, holds = f"{100 * (1 - alpha):.12g}%", _percent(found.probability, alpha)
    if verdict is ccopt.Status.UNCONFIRMED:
        message = (
            f"the data is too short to confirm {goal}: the dispatch holds in {holds} of scenarios "
            f"worth {found.effective_samples:,.0f} independent ones, so it may hold as seldom as "
            f"{_percent(found.lower, alpha)}{note}"
        )
        return replace(dispatch, status="not_found", message=message, point_kind="unknown")
    if verdict is ccopt.Status.TARGET_MISSED:
        worst = "; ".join(
            f"{risk.name}, exceeded {_percent(risk.probability, alpha)} of the time"
            for risk in dispatch.risks[:3]
            if risk.probability > alpha / 100
        )
        message = miss.format(
            f"holds {holds} of the time, not {goal}{note}"
        ) + f". In the way: {worst}" * bool(worst)
        return replace(dispatch, status="not_found", message=message, point_kind="infeasible")

    if not converged and not note:
        note = " (the search did not converge, so a cheaper dispatch may exist)"
    message = f"all limits hold together at least {goal} of the time{note}"
    if found.probability < 1 - alpha:
        message = f"the estimate of {holds} is a little under {goal}, but within its interval{note}"
    elif found.lower < 1 - 1.02 * alpha:
        message = f"all limits hold together an estimated {holds} of the time{note}"
    if found.method == "recorded" and found.effective_samples * alpha < 20:
        message += (
            f". The record is too short to confirm {goal} closely: its validation rows are worth "
            f"{found.effective_samples:.0f} independent ones"
        )
    kind = "optimal" if converged and not stored else "feasible"
    return replace(
        dispatch, status="solved", message=message, point_kind=kind, risk_price=plan.risk_price
    )


def _percent(probability: float, alpha: float) -> str:
    """A percentage, with the digits that matter at this α."""
    return f"{probability:.{max(2, math.ceil(-math.log10(alpha)))}%}"
