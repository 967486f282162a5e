"""The default method: the reserve-interval formulation, solved and tuned by the core."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ccopt import Status

from ..budget import Budget
from ..formulations.capped import CappedModel
from ..formulations.cone import ConeSolution
from ..plan import Plan
from ..policy.outcome import expected_cost, reserve_interval
from ..policy.policy import ONE_FACTOR, UP_DOWN
from ..study import Study
from .caps import capped_start, enveloped, first_caps
from .choice import choose_plan
from .cone_program import ConeProgram
from .reserve_solve import LEAST_FACTOR, safety_factor, solve_reserve


def solve_quantile(study: Study, budget: Budget, warm_start: ConeSolution | None) -> Plan:
    """Solve from the given start, or from a uniform safety factor."""
    given = study.start
    if given is not None:
        share, bought = given.share.mean(axis=0)[None], given.bought if study.offers else None
        given = replace(given, share=share, rule=ONE_FACTOR, bought=bought)
    if study.may_cap and warm_start is not None:
        return _with_caps(replace(study, start=given).under(given), budget, warm_start)
    if given is None:
        start = _uniform_start(study, budget, warm_start, safety_factor(study, warm_start))
    else:
        interval = reserve_interval(study.moments, given, study.alpha)
        start = Plan(policy=replace(given, caps=None), interval=interval)
    if start.policy is None:
        return start
    if budget.expired and study.offers is None:  # a start has bought no reserve
        return (_split(start) if study.two_factors else start).stopped(Status.TIME_LIMIT)
    if not study.two_factors:
        return solve_reserve(study, budget, start)

    two = solve_reserve(study, budget, _split(start))
    bound = warm_start.cost if warm_start and study.moments.errors.gaussian else -np.inf
    if two.converged and two.policy and expected_cost(study.moments, two.policy) < bound:
        return two  # one factor cannot be cheaper
    one = _split(solve_reserve(study, budget, start))
    if not two.converged and one.policy is not None:
        two = solve_reserve(study, budget, one)
    return choose_plan(study, [one, two])


def _with_caps(study: Study, budget: Budget, warm_start: ConeSolution) -> Plan:
    """Caps are chosen with one factor. Reserve counts from Ω = 0, which moves with them, so they
    are then fixed for a solve with offers or two factors, or for set points within the limits."""
    start = Plan(policy=study.start)
    if start.policy is None:
        study, factor = first_caps(study), max(float(-ndtri(study.alpha)), LEAST_FACTOR)
        start = _uniform_start(study, budget, warm_start, factor)
    if start.policy is None:
        return start
    plan = solve_reserve(enveloped(study), budget, capped_start(study, start.policy), CappedModel)
    if plan.policy is None:
        return plan
    again = study.offers is not None or plan.policy.beyond_limits(study.grid).any()
    if not (again or study.two_factors):
        return plan
    caps, study = plan.policy.caps, study.under(plan.policy)
    if again:
        plan = solve_reserve(study, budget, plan)
    if study.two_factors and plan.policy is not None:
        plan = choose_plan(study, [_split(plan), solve_reserve(study, budget, _split(plan))])
    return replace(plan, policy=plan.policy and replace(plan.policy, caps=caps))


def _split(plan: Plan) -> Plan:
    """A plan with one factor, as one with the same factor up and down."""
    if plan.policy is None:
        return plan
    return replace(plan, policy=replace(plan.policy, share=plan.policy.share[[0, 0]], rule=UP_DOWN))


def _uniform_start(
    study: Study, budget: Budget, warm_start: ConeSolution | None, factor: float
) -> Plan:
    """Every limit the same safety factor away; less where that is infeasible."""
    budget.progress("finding a start")
    program = ConeProgram(study, budget, warm_start, random=True, signed=study.signed, cleared=True)
    for trial in (factor, max(float(-ndtri(study.alpha)), LEAST_FACTOR), LEAST_FACTOR):
        answer = program.solve(trial, accuracy=0.1, rough=True)
        if answer is None:
            return budget.qp_failure()
        if not answer.obstacles:
            break
    assert answer is not None
    interval = np.outer(study.moments.mean, [1, -1]) + trial * study.moments.spread[:, None]
    return Plan(policy=answer.policy, interval=interval)
