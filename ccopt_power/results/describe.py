"""Validates a method's plan, and fills in the dispatch with its verdict."""

from dataclasses import fields, replace

import ccopt

from ..budget import Budget
from ..errors.flow_moments import FlowMoments
from ..errors.stated import USUAL_CORRELATION
from ..grid.fingerprint import digests, fingerprint
from ..notes import Note
from ..plan import Plan
from ..policy.assess import assess, rough_probability
from ..policy.outcome import expected_cost, reserve_interval
from ..policy.participation import polished
from ..policy.policy import UP_DOWN, Loading, Policy
from ..records import Probability
from ..status import FinalStatus
from ..study import Study
from .dc_line_table import dc_line_table
from .dispatch import Dispatch
from .histograms import histograms
from .modelled import modelled, weather_plants
from .outage_table import outage_table
from .plant_table import plant_table
from .tables import branch_table, bus_table, generator_table, island_table, limit_risks
from .verdict import judge_dispatch, judge_plan


def describe(
    study: Study, plan: Plan, budget: Budget | None = None, *, stored: bool = False
) -> Dispatch:
    """The dispatch of a plan, validated if there are errors. A `stored` plan is only judged."""
    dispatch, grid, moments = _outline(study, plan, stored=stored), study.grid, study.moments
    if budget is not None:
        dispatch = replace(dispatch, qp=budget.solver.statistics, history=tuple(budget.history))
    if plan.policy is None:
        tables = outage_table(moments, None, None), plant_table(study, None)
        return replace(dispatch, outages=tables[0], plants=tables[1])

    policy = polished(moments, plan.policy, study.shares, plan.centre)
    plan, seed = replace(plan, policy=policy), study.settings.seed
    if plan.status is ccopt.Status.LOCALLY_INFEASIBLE:  # its multipliers are penalties, not prices
        plan = replace(plan, balance_prices=None, reserve_prices=None)
    assessment = interval = validation = None
    if study.uncertainty is not None:
        fitted = study.method.function is not None and not stored
        assessment = assess(moments, policy, study.alpha, seed, fitted=fitted)
        validation, interval = assessment.validation, reserve_interval(moments, policy, study.alpha)
        if study.forecast is not None:  # its record was drawn, not observed
            validation = replace(validation, method="sampled")
        dispatch = replace(
            dispatch,
            validation=_probability(validation),
            risks=limit_risks(grid, assessment),
            distributions=histograms(Loading(moments, policy), policy, assessment, seed),
            reserve_up_mw=float(interval[:, 0].sum()),
            reserve_down_mw=float(interval[:, 1].sum()),
            islands=island_table(moments, policy, interval, plan.reserve_prices),
            modelled=dispatch.modelled + _if_correlated(study, policy),
        )
    unsplit = moments.errors.unsplit
    verdict = judge_dispatch(study, plan, validation, dispatch.risks, stored=stored)
    return replace(
        dispatch,
        status=verdict.status,
        message=verdict.message,
        point_kind=verdict.point_kind.value,
        risk_price=plan.risk_price if verdict.status is FinalStatus.SOLVED else None,
        expected_cost=expected_cost(FlowMoments(grid, unsplit) if unsplit else moments, policy),
        reserve_cost=policy.reserve_cost,
        generators=generator_table(moments, policy, interval, assessment, plan.reserve_prices),
        branches=branch_table(moments, policy, assessment),
        buses=bus_table(grid, plan),
        plants=plant_table(study, policy),
        dc_lines=dc_line_table(grid, policy),
        outages=outage_table(moments, policy, None if assessment is None else seed),
    )


def _outline(study: Study, plan: Plan, *, stored: bool) -> Dispatch:
    """All that can be said without a policy."""
    grid, settings, certain = study.grid, study.settings, study.uncertainty is None
    verdict = judge_plan(plan)
    dispatch = Dispatch(
        case=grid.case.name,
        fingerprint=fingerprint(grid.case),
        digests=digests(grid.case, settings.dc_model, grid.security),
        modelled=modelled(grid, None if certain else study.moments.errors)
        + _balancing(study, plan, judged=stored or certain),
        dc_model=settings.dc_model,
        method=settings.method,
        uncertainty=study.uncertainty,
        alpha=float(settings.alpha),
        seed=int(settings.seed),
        status=verdict.status,
        message=verdict.message,
        stop_reason="converged" if plan.converged else plan.status.value,
        point_kind=verdict.point_kind.value,
        generators=generator_table(study.moments, None),
        dc_lines=dc_line_table(grid, None),
    )
    if plan.result is None:
        return dispatch
    fit = plan.result.chance[0]
    scenarios = fit.data if study.forecast is None else f"{fit.samples:,} drawn"
    return replace(dispatch, samples=fit.samples, scenarios=scenarios, epsilon=fit.epsilon, t=fit.t)


def _if_correlated(study: Study, policy: Policy) -> tuple[Note, ...]:
    """The probability under the usual correlation, if none was stated."""
    if (errors := study.moments.errors.correlated) is None:
        return ()
    probability = rough_probability(
        FlowMoments(study.grid, errors), policy, study.alpha, study.settings.seed
    )
    text = "none was stated, so the errors are taken as independent. Real ones seldom are"
    data = {"correlation": USUAL_CORRELATION, "probability": probability}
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


def _probability(validation: ccopt.Validation) -> Probability:
    return Probability(
        **{field.name: getattr(validation, field.name) for field in fields(Probability)}
    )
