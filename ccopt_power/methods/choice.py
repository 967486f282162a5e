"""Judges plans during a search, on scenarios that validation never sees, and chooses among them."""

from collections.abc import Sequence

from ccopt.tuning import Estimate, Incumbent

from ..budget import Budget
from ..plan import Plan
from ..policy.assess import judge
from ..policy.outcome import expected_cost
from ..policy.participation import polished
from ..study import Study


def estimate_risk(study: Study, plan: Plan) -> Estimate:
    """A finished plan's risk against α itself: its method has already left the tuning allowance."""
    assert plan.policy is not None
    study = study.under(plan.policy)
    policy = polished(study.moments, plan.policy, study.shares, plan.centre)
    failure = judge(study.moments, policy, study.alpha, study.settings.seed).failure
    return Estimate(failure, 0.0, study.alpha)


def meets_target(study: Study, plan: Plan, budget: Budget) -> bool:
    """Whether a plan is worth validating. Once the time is up, any is."""
    if budget.expired:
        return True
    if plan.policy is None:
        return False
    return not study.method.targeted or estimate_risk(study, plan).safe


def is_usable(study: Study, plan: Plan, budget: Budget) -> bool:
    """The same, but taking a method's word for it if it ran its course."""
    return plan.policy is not None and (plan.converged or meets_target(study, plan, budget))


def choose_plan(study: Study, plans: Sequence[Plan]) -> Plan:
    """The cheapest safe one; or the one that is nearest to safe; or the first."""
    if len(plans) == 1:
        return plans[0]
    costs = {p: expected_cost(study.under(p.policy).moments, p.policy) for p in plans if p.policy}
    best = Incumbent[Plan]()
    for plan in sorted(costs, key=costs.__getitem__):
        best.offer(plan, costs[plan], [estimate_risk(study, plan)])
        if best.safe:
            break
    return best.answer or plans[0]
