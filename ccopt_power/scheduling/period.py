"""One period of a tied horizon, solved for its own risk as the other periods leave it."""

import math
from dataclasses import replace

import numpy as np

from .._types import Array, Mask
from ..errors.flow_moments import FlowMoments
from ..formulations.joint import SOFT
from ..formulations.margins import JointSolution
from ..formulations.study import Budget, Plan, Study
from ..grid.grid import Grid
from ..grid.horizon import Horizon, Ramps
from ..grid.offers import Offers
from ..grid.restate import with_storage_as_units, with_surcharge, within
from ..methods.attempts import MOST_DEFAULT_SAMPLES, chooses_caps
from ..methods.idle import holding, idle_units, with_held
from ..methods.multi_period import stored
from ..methods.nominal import in_the_way, solve_relaxation
from ..methods.proofs import headroom_shortage
from ..policy.outcome import reserve_interval
from ..policy.participation import polished
from ..policy.policy import Policy
from ..registry import METHODS
from ..results.describe import describe
from ..solver import Clock, meets_target, plan_study

_TIED_LOOSENING = 20
"""The factor on the core's tolerances in a tied period."""
_TIED_FAILURES = 200
"""Expected failures in a tied period's Gaussian sample. The multi-period QP then optimises the
outputs exactly, and the risk is tuned as ever, so only the sharing of the risk is rougher. That
halves the time, for about 1% of the premium."""
_RANGE_RISK = 1e-3
"""A method that does not choose its reserve range gets that which is usual at this share of α."""
_RANGE_PRICE = 1e-3
"""In typical prices, the least cost of a MW of reserve range, so that none is needlessly wide."""


def solve_period(
    horizon: Horizon,
    study: Study,
    period: int,
    joint: JointSolution,
    bands: Array,
    start: Policy | None,
    factors: Array | None = None,
) -> tuple[Study, Plan] | str:
    """A plan, and its study without storage; or why there is none.

    Storage follows `joint`, which also prices the sums. Ramps count from the neighbours' `bands`.
    `factors` may fix the participation in each row of the grid.
    """
    own = _with_sums_priced(horizon, stored(horizon, study, joint, period), period, joint)
    if horizon.ramps is not None:
        own = _within_ramps(horizon.ramps, own, period, joint, bands)
    if factors is not None:
        own = replace(own, shares=factors[own.grid.units], start=None)
    elif start is not None and study.forecast is None:
        own = replace(own, start=start)
    own = _rougher(own)
    # By row, since a joint QP that holds the plants' caps has fewer flexible units than this.
    output = joint.by_row[period, own.grid.units]
    idle = idle_units(own, output, joint.reduced_costs[period, own.grid.units])
    for held in [idle] * bool(idle.any()) + [np.zeros_like(idle)]:
        solved, plan = _planned(own, held, output)
        if plan.policy is not None and (plan.status == "solved" or meets_target(solved, plan)):
            break
    else:
        return describe(solved, plan, "errors").message
    policy = polished(solved.moments, plan.policy, solved.shares, plan.centre)
    shares = study.shares[np.isin(study.grid.units, solved.grid.units)]
    solved = replace(solved, offers=study.offers, shares=shares)
    if horizon.ramps is not None:
        policy = _with_range(solved, policy)
    prices = plan.reserve_prices if study.offers else None
    return solved.restated(study.grid.case), replace(plan, policy=policy, reserve_prices=prices)


def out_of_reach(horizon: Horizon, study: Study, period: int) -> str | None:
    """Why a period cannot meet its target even without ramps and sums, and with storage free to
    give or take its full power; or None if that is not proved."""
    if study.forecast is not None or not METHODS[study.settings.method].targeted:
        return None
    grid, count = study.grid, len(horizon.storage.names)
    # Outages are left out, which can only weaken the proof.
    case = with_storage_as_units(grid.case, horizon.storage, period)
    grid = Grid(case, grid.dc_model, network=grid.network)
    shares, added = np.zeros(len(grid.units)), (grid.units >= grid.own - count) & ~grid.is_line
    shares[~added] = study.shares
    study = replace(study, moments=FlowMoments(grid, study.moments.errors), shares=shares)
    study, target = replace(study, start=None, offers=None), f"{100 * (1 - study.alpha):g}%"
    if (shortage := headroom_shortage(study)) is not None and shortage.proved:
        return f"no dispatch can hold {target} of the time. In the way: {shortage.words}"
    relaxation = None if study.two_factors else solve_relaxation(study, None)
    if relaxation is not None and relaxation.obstacles:
        return f"no dispatch keeps even each limit alone at {target}. {in_the_way(relaxation)}"
    return None


def _rougher(study: Study) -> Study:
    """The study with the default method's effort cut to what the joint QP cannot make up for."""
    settings = study.settings
    if settings.method != "quantile" or chooses_caps(study):  # caps loosen it anyway
        return study
    options = study.budget.options()
    loose = _TIED_LOOSENING * np.array([options.tolerance, options.feasibility])
    tolerance, feasibility = loose.clip(max=0.5).tolist()
    options = replace(options, tolerance=tolerance, feasibility=feasibility)
    if settings.samples is None and study.moments.errors.gaussian and study.forecast is None:
        samples = math.ceil(_TIED_FAILURES / min(study.alpha, 0.5))
        settings = replace(settings, samples=min(samples, MOST_DEFAULT_SAMPLES))
    return replace(study, settings=settings, budget=Budget(replace(settings, options=options)))


def _planned(study: Study, held: Mask, output: Array) -> tuple[Study, Plan]:
    """The method's plan with these units held at their outputs, restated for the whole grid."""
    if not held.any():
        return plan_study(study, Clock())[:2]
    part, plan = plan_study(holding(study, held, output), Clock())[:2]
    whole = study if part.caps is None else study.capped(part.caps)
    return whole, replace(plan, policy=plan.policy and with_held(plan.policy, part, whole))


def _with_sums_priced(horizon: Horizon, study: Study, period: int, joint: JointSolution) -> Study:
    pairs = zip(joint.sum_prices, horizon.sums, strict=True)
    surcharge = sum((price * each.outputs[period] for price, each in pairs), np.zeros(1))
    case = with_surcharge(study.grid.case, surcharge / horizon.emphasis[period])
    return study if case is study.grid.case else study.restated(case)


def _within_ramps(
    ramps: Ramps, study: Study, period: int, joint: JointSolution, bands: Array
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
    if "reserve_offers" not in METHODS[study.settings.method].settings:
        return study
    # A reserve range uses up ramp that the neighbours could have had.
    prices = joint.ramp_prices[period, :, : study.grid.own].clip(max=SOFT * typical)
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
    sold = policy.share[[-1, 0]] * bought[grid.network.island[grid.sites]].T
    return replace(policy, bought=bought, reserve_cost=float(np.sum(study.unit_offers()[0] * sold)))
