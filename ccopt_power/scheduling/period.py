"""One period of a tied horizon, solved for its own risk as the other periods leave it."""

from dataclasses import replace

import numpy as np

from .._types import Array
from ..budget import Budget
from ..formulations.cone import ConeSolution
from ..formulations.multi_period_solution import MultiPeriodSolution
from ..grid.horizon import Horizon, Ramps
from ..grid.offers import Offers
from ..grid.restate import with_surcharge, within
from ..methods.choice import is_usable
from ..methods.idle import idle_units
from ..methods.nominal import IGNORES_ERRORS, Nominal
from ..methods.run import Planned, run_method
from ..methods.skip_insecure import choose_outages, solve_base
from ..plan import Plan
from ..policy.outcome import reserve_interval
from ..policy.participation import polished, shares_by_room
from ..policy.policy import Policy
from ..results.describe import describe
from ..study import Study

_RANGE_RISK = 1e-3
"""A method that does not choose its reserve range gets that which is usual at this share of α."""
_RANGE_PRICE = 1e-3
"""In typical prices, the least cost of a MW of reserve range, so that none is needlessly wide."""
_HIGHEST_PRICE = 30.0
"""And the most. A ramp's price is arbitrarily high where it leaves a unit no room at all."""


def solve_period(
    horizon: Horizon,
    study: Study,
    budget: Budget,
    period: int,
    joint: MultiPeriodSolution,
    bands: Array,
    start: Policy | None,
    factors: Array | None = None,
) -> tuple[Study, Plan] | str:
    """A plan, and its study without storage; or why there is none.

    Storage follows `joint`, which also prices the sums. Ramps count from the neighbours' `bands`.
    `factors` may fix the participation in each row of the grid.
    """
    own = _with_sums_priced(horizon, study.fed(joint.fed[period]), period, joint)
    if horizon.ramps is not None:
        own = _within_ramps(horizon.ramps, own, period, joint, bands)
    if factors is not None:
        own = replace(own, shares=factors[own.grid.units], start=None)
    elif start is not None and study.forecast is None:
        own = replace(own, start=start)
    own = replace(own, rough=True)
    idle, limit = idle_units(own, joint.by_row[period], joint.reduced_costs[period])
    for fixed in [idle] * bool(idle.any()) + [np.zeros_like(idle)]:
        part = own.fixing(own.grid.units[fixed], limit[fixed]) if fixed.any() else own
        solved, plan = _plan(part, budget, joint, period)[:2]
        if fixed.any():
            whole = own if solved.caps is None else own.capped(solved.caps)
            solved, plan = whole, plan.on(solved.grid, whole.grid)
        if plan.policy is not None and is_usable(solved, plan, budget):
            break
    else:
        return describe(solved, plan).message
    policy = polished(solved.moments, plan.policy, solved.shares, plan.centre)
    shares = study.grid.by_row(study.shares)[solved.grid.units]
    solved = replace(solved, offers=study.offers, shares=shares)
    if horizon.ramps is not None:
        policy = _with_range(solved, policy)
    prices = plan.reserve_prices if study.offers else None
    return solved.restated(study.grid.case), replace(plan, policy=policy, reserve_prices=prices)


def nominal_plan(study: Study, joint: MultiPeriodSolution, period: int) -> Plan:
    """A period of the multi-period answer, as a plan that chose no factors."""
    output = joint.by_row[period, study.grid.units]
    policy = Policy(output, shares_by_room(study.grid, output, study.shares))
    plan = Plan(policy=policy, centre=0 * study.moments.mean, message=IGNORES_ERRORS)
    return joint.priced(plan, period)


def _plan(study: Study, budget: Budget, joint: MultiPeriodSolution, period: int) -> Planned:
    """The method's plan. The multi-period answer stands in for the period's nominal dispatch."""
    base = solve_base(study, budget) if study.settings.skip_insecure else None

    def make_plan(secured: Study) -> Planned:
        grid, plan = secured.grid, nominal_plan(secured, joint, period)
        pressure = -joint.reduced_costs[None, period, grid.units]
        warm_start = ConeSolution(grid=grid, plan=plan, bound_duals=pressure, price=grid.scales[1])
        return run_method(secured, budget, Nominal(plan, warm_start))

    return choose_outages(study, budget, base.warm_start if base else None, make_plan)


def _with_sums_priced(
    horizon: Horizon, study: Study, period: int, joint: MultiPeriodSolution
) -> Study:
    pairs = zip(joint.sum_prices, horizon.sums, strict=True)
    surcharge = sum((price * each.outputs[period] for price, each in pairs), np.zeros(1))
    case = with_surcharge(study.grid.case, surcharge / horizon.emphasis[period])
    return study if case is study.grid.case else study.restated(case)


def _within_ramps(
    ramps: Ramps, study: Study, period: int, joint: MultiPeriodSolution, bands: Array
) -> Study:
    """The study with limits from which each unit can reach all of its neighbours' ranges."""
    low, high = bands[period - 1] if period else (ramps.initial, ramps.initial)
    least = np.fmax(high - ramps.down[period], -np.inf)
    most = np.fmin(low + ramps.up[period], np.inf)
    if period + 1 < len(bands):
        low, high = bands[period + 1]
        least = np.maximum(least, high - ramps.up[period + 1])
        most = np.minimum(most, low + ramps.down[period + 1])
    typical = study.grid.scales[1]
    study = study.restated(within(study.grid, least, most))
    if "reserve_offers" not in study.method.settings:
        return study
    # A reserve range uses up ramp that the neighbours could have had.
    prices = joint.ramp_prices[period, :, : study.grid.own].clip(max=_HIGHEST_PRICE * typical)
    prices += _RANGE_PRICE * typical
    offers = study.offers or Offers(0 * prices, np.full(prices.shape, np.inf))
    return replace(study, offers=replace(offers, price=offers.price + prices))


def _with_range(study: Study, policy: Policy) -> Policy:
    """The policy with a reserve range that it may not leave, priced at the user's offers alone."""
    grid, bought = study.grid, np.zeros((len(study.grid.island_load), 2))
    # A method that bought no range did not count on its ends, so they must add no risk.
    interval = reserve_interval(study.moments, policy, _RANGE_RISK * study.alpha)
    bought[study.moments.errors.areas] = interval
    if study.offers is None:
        return replace(policy, bought=bought, reserve_cost=None)
    sold = policy.share[[-1, 0]] * bought[grid.unit_island].T
    return replace(policy, bought=bought, reserve_cost=float(np.sum(study.unit_offers()[0] * sold)))
