"""The default method: the reserve-interval formulation, solved and tuned by the core."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from .._types import Array
from ..formulations.capped import CappedModel
from ..formulations.reserve import ReserveModel
from ..formulations.socp import ConeProgram
from ..formulations.socp_qp import ConeSolution
from ..formulations.study import Plan, Study
from ..policy.assess import judge
from ..policy.outcome import expected_cost, reserve_interval
from ..policy.policy import ONE_FACTOR, UP_DOWN, Policy
from .attempts import LEAST_FACTOR, Attempts, chooses_caps, safety_factor
from .caps import at_own_caps, capped_start, enveloped, first_caps


def solve_quantile(study: Study, after: ConeSolution | None) -> Plan:
    """Solve from the given start, or from a uniform safety factor."""
    start = study.start
    if start is not None:
        share, bought = start.share.mean(axis=0)[None], start.bought if study.offers else None
        start = replace(start, share=share, rule=ONE_FACTOR, bought=bought)
    if chooses_caps(study) and after is not None:
        return _with_caps(replace(study, start=start).under(start), after)
    if start is not None:
        first = replace(start, caps=None), reserve_interval(study.moments, start, study.alpha)
    elif (uniform := _uniform_start(study, after, safety_factor(study, after))) is not None:
        first = uniform
    else:
        return study.budget.qp_failure()
    if study.budget.expired and study.offers is None:  # a start has bought no reserve
        return Plan(policy=_split(first[0]) if study.two_factors else first[0]).out_of_time()
    if not study.two_factors:
        return Attempts(ReserveModel, study, *first).solve()

    two = Attempts(ReserveModel, study, _split(first[0]), first[1]).solve()
    bound = after.cost if after is not None and study.moments.errors.gaussian else -np.inf
    if two.status == "solved" and _cost(study, two) < bound:  # one factor cannot be cheaper
        return two
    attempts = Attempts(ReserveModel, study, *first)
    one = attempts.solve()
    return _better(study, one, two if two.status == "solved" else _go_on(study, one, attempts))


def _with_caps(study: Study, after: ConeSolution) -> Plan:
    """Caps are chosen with one factor. Reserve counts from Ω = 0, which moves with them, so they
    are then held for a solve with offers or two factors, or for set points within the limits."""
    start = study.start
    if start is None:
        study, factor = first_caps(study), max(float(-ndtri(study.alpha)), LEAST_FACTOR)
        if (uniform := _uniform_start(study, after, factor)) is None:
            return study.budget.qp_failure()
        start = uniform[0]
    attempts = Attempts(CappedModel, enveloped(study), *capped_start(study, start))
    plan = at_own_caps(study, attempts.solve())
    if plan.policy is None or plan.policy.caps is None:
        return plan
    again = study.offers is not None or plan.policy.beyond_limits(study.grid).any()
    if not (again or study.two_factors):
        return plan
    caps, study = plan.policy.caps, study.under(plan.policy)
    if plan.centre is not None:
        attempts.interval += np.outer(plan.centre - attempts.interval @ [0.5, -0.5], [1, -1])
    if again:
        attempts = Attempts(ReserveModel, study, plan.policy, attempts.interval)
        plan = attempts.solve()
    if study.two_factors:
        plan = _better(study, plan, _go_on(study, plan, attempts))
    return replace(plan, policy=plan.policy and replace(plan.policy, caps=caps))


def _go_on(study: Study, one: Plan, attempts: Attempts) -> Plan:
    """The plan with two factors, from where these attempts with one ended."""
    if one.policy is None:
        return one
    return Attempts(ReserveModel, study, _split(one.policy), attempts.interval).solve()


def _better(study: Study, one: Plan, two: Plan) -> Plan:
    """The plan with two factors, unless that with one is cheaper or alone in meeting the target."""
    if two.policy is not None and (one.status != "solved" or _cost(study, two) < _cost(study, one)):
        if two.status == "solved" or one.status != "solved":
            return two
        if judge(study.moments, two.policy, study.alpha, study.settings.seed).safe:
            return two
    return replace(one, policy=one.policy and _split(one.policy))


def _cost(study: Study, plan: Plan) -> float:
    return np.inf if plan.policy is None else expected_cost(study.moments, plan.policy)


def _split(policy: Policy) -> Policy:
    """A policy with one factor, as one with the same factor up and down."""
    return replace(policy, share=policy.share[[0, 0]], rule=UP_DOWN)


def _uniform_start(
    study: Study, after: ConeSolution | None, factor: float
) -> tuple[Policy, Array] | None:
    """Every limit the same safety factor away; less where that is infeasible."""
    study.budget.progress("finding a start")
    program = ConeProgram(study, random=True, signed=study.signed, cleared=True, after=after)
    for trial in (factor, max(float(-ndtri(study.alpha)), LEAST_FACTOR), LEAST_FACTOR):
        answer = program.solve(trial, accuracy=0.1, rough=True)
        if answer is None or not answer.obstacles:
            break
    if answer is None:
        return None
    interval = np.outer(study.moments.mean, [1, -1]) + trial * study.moments.spread[:, None]
    return answer.policy, interval
