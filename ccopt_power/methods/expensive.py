"""Runs a method with the units that are far too expensive to move fixed at their limits.

A unit that sheds load can cost 10⁵ times what the others do. Left in a method's problem it would
set the scale of every tolerance, and the methods that smooth its limits would even run it.
"""

import numpy as np

from .._types import Array, Mask
from ..budget import Budget
from ..formulations.cone import ConeSolution
from ..grid.grid import Grid
from ..grid.limits import MANY_LIMITS
from ..plan import Plan
from ..study import Study
from .choice import choose_plan
from .headroom import headroom_shortage

_FIXED_ABOVE = 20.0
"""A unit is fixed when moving it costs so many typical prices."""
_FREED_BELOW = 10.0
"""It is tried free below so many times the highest price, since reserve needs little output."""


def solve_without_expensive_units(
    study: Study, budget: Budget, warm_start: ConeSolution | None
) -> Plan:
    """Fixed units are freed, cheapest first, while the method fails or prices near their cost."""
    method, grid = study.method.load(), study.grid
    if warm_start is None or warm_start.obstacles:
        return method(study, budget, warm_start)
    limit, cost = _cost_of_moving(study)
    highest = _highest_price(grid, warm_start.plan)
    ceiling = np.clip(_FIXED_ABOVE * grid.scales[1], 2 * highest, _FIXED_ABOVE * highest)
    if len(warm_start.binding) >= MANY_LIMITS and study.settings.method == "quantile":
        ceiling = _FIXED_ABOVE * highest  # solves are slow here, so fix none that might be freed
    finished = []
    while (fixed := _dispensable(study, cost > ceiling)).any():
        cheapest, part = cost[fixed].min(), study.fixing(grid.units[fixed], limit[fixed])
        ceiling = _FIXED_ABOVE * cheapest
        if headroom_shortage(part) is not None:  # the method would take long to find that out
            continue
        plan = method(part, budget, warm_start).on(part.grid, grid)
        if plan.converged:
            finished.append(plan)
        if budget.expired or (
            plan.converged and cheapest > _FREED_BELOW * _highest_price(grid, plan)
        ):
            break
    else:
        if (plan := method(study, budget, warm_start)).converged:
            finished.append(plan)
    return choose_plan(study, finished or [plan])


def _cost_of_moving(study: Study) -> tuple[Array, Array]:
    """Each unit's cheaper limit, and the cost of a MW away from it: zero if it must stay free."""
    grid = study.grid
    raising, lowering = grid.costs.leaving(grid.least, grid.most)
    limit = np.where(raising > 0, grid.least, grid.most)
    needed = (study.shares > 0) | grid.is_line
    if study.start is not None:
        needed |= (np.abs(study.start.output - limit) > 1e-9) | study.start.share.any(axis=0)
    return limit, np.where(needed, 0.0, np.maximum(raising, lowering))


def _dispensable(study: Study, expensive: Mask) -> Mask:
    """Those that can be fixed while each island, and the errors, keep a unit to balance them."""
    members, balancing = study.grid.members, study.shares != 0
    expensive = expensive & ~(balancing & (members.T @ (members @ (balancing & ~expensive)) == 0))
    return expensive & (members.T @ (members @ ~expensive) > 0)


def _highest_price(grid: Grid, plan: Plan) -> float:
    """The most that a MW can be worth at any unit, with no two prices taken to cancel."""
    assert plan.balance_prices is not None
    priced = plan.limit_prices > 1e-8 * plan.limit_prices.max(initial=0.0)
    congestion = plan.limit_prices[priced] @ np.abs(grid.sensitivity(plan.limits[priced]))
    return float((abs(grid.balance).T @ np.abs(plan.balance_prices) + congestion).max())
