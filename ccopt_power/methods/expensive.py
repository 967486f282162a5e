"""Runs a method with the units that are far too dear to move held at their limits.

A unit that sheds load can cost 10⁵ times what the others do. Left in a method's problem it would
set the scale of every tolerance, and the methods that smooth its limits would even run it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._types import Array, Mask
from ..errors.flow_moments import FlowMoments
from ..formulations.socp_qp import ConeSolution
from ..formulations.study import Plan, Study
from ..grid.grid import Grid
from ..grid.limits import MANY_LIMITS
from ..policy.assess import judge
from ..policy.outcome import expected_cost
from ..policy.policy import Policy
from .proofs import headroom_shortage

_HELD = 20.0
"""A unit is fixed when moving it costs so many typical prices."""
_FREED = 10.0
"""It is tried free below so many times the highest price, since reserve needs little output."""

Method = Callable[[Study, ConeSolution | None], Plan]


def run_without_expensive_units(method: Method, study: Study, after: ConeSolution | None) -> Plan:
    """Held units are freed, cheapest first, while the method fails or prices near their cost."""
    if after is None or after.obstacles:
        return method(study, after)
    limit, cost = _cost_of_moving(study)
    highest = _highest_price(study.grid, after.plan)
    ceiling = np.clip(_HELD * study.grid.scales[1], 2 * highest, _HELD * highest)
    if len(after.binding) >= MANY_LIMITS and study.settings.method == "quantile":
        ceiling = _HELD * highest  # solves are slow here, so none is held that might be freed again
    finished = []
    while True:
        held = _spare(study, cost > ceiling)
        plan = _run(method, study, after, held, limit) if held.any() else method(study, after)
        cheapest = cost[held].min(initial=np.inf)
        if plan.status == "solved" and plan.policy is not None:
            finished.append((plan.policy, plan))
            if not held.any() or cheapest > _FREED * _highest_price(study.grid, plan):
                break
        if not held.any() or study.budget.expired:
            break
        ceiling = _HELD * cheapest
    if len(finished) > 1:
        finished.sort(key=lambda entry: _rank(study, entry[0]))
    return finished[0][1] if finished else plan


def _rank(study: Study, policy: Policy) -> tuple[bool, float]:
    """Those that meet the target first, then the cheapest."""
    study = study.under(policy)
    risk = judge(study.moments, policy, study.alpha, study.settings.seed).failure
    return risk > study.alpha, expected_cost(study.moments, policy)


def _cost_of_moving(study: Study) -> tuple[Array, Array]:
    """Each unit's cheaper limit, and the cost of a MW away from it: zero if it must stay free."""
    grid = study.grid
    raising, lowering = grid.costs.leaving(grid.least, grid.most)
    limit = np.where(raising > 0, grid.least, grid.most)
    needed = (study.shares > 0) | grid.is_line
    if study.start is not None:
        needed |= (np.abs(study.start.output - limit) > 1e-9) | study.start.share.any(axis=0)
    return limit, np.where(needed, 0.0, np.maximum(raising, lowering))


def _spare(study: Study, dear: Mask) -> Mask:
    """Those that can be held while each island, and the errors, keep a unit to balance them."""
    balance, balancing = study.grid.members, study.shares != 0
    dear = dear & ~(balancing & (balance.T @ (balance @ (balancing & ~dear)) == 0))
    return dear & (balance.T @ (balance @ ~dear) > 0)


def _highest_price(grid: Grid, plan: Plan) -> float:
    """The most that a MW can be worth at any unit, with no two prices taken to cancel."""
    assert plan.balance_prices is not None
    priced = plan.limit_prices > 1e-8 * plan.limit_prices.max(initial=0.0)
    congestion = plan.limit_prices[priced] @ np.abs(grid.sensitivity(plan.limits[priced]))
    return float((abs(grid.balance).T @ np.abs(plan.balance_prices) + congestion).max())


def _run(method: Method, study: Study, after: ConeSolution, held: Mask, limit: Array) -> Plan:
    """The method's plan on the grid without these units, restated for the whole grid."""
    whole, free = study.grid, ~held
    outputs = dict(zip(whole.units[held].tolist(), limit[held].tolist(), strict=True))
    moments = FlowMoments(whole.holding(outputs), study.moments.errors)
    start = study.start and study.start.of_units(free)
    smaller = replace(study, moments=moments, shares=study.shares[free], start=start)
    if headroom_shortage(smaller) is not None:  # the method would take long to find that out
        return Plan(policy=None, status="locally_infeasible")
    plan = method(smaller, after.of_units(free))
    if plan.policy is None:
        return plan
    output, share = limit.copy(), np.zeros((len(plan.policy.share), len(limit)))
    output[free], share[:, free] = plan.policy.output, plan.policy.share
    return replace(plan, policy=replace(plan.policy, output=output, share=share))
