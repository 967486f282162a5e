"""A policy as tables of generators, branches and buses, in the case's own numbers and order."""

import math
from typing import Any

import numpy as np

from .. import columns as col
from .._types import Array, totals
from ..dispatch import LimitRisk, Table
from ..grid import Grid
from .assess import Assessment
from .exposure import Exposure, Policy
from .study import Plan

_LISTED_RISKS = 20


def generator_table(
    grid: Grid,
    policy: Policy | None,
    interval: tuple[float, float] | None = None,
    assessment: Assessment | None = None,
) -> Table:
    """One row for each generator; without a policy, outputs are missing."""
    gen, count = grid.case.gen, len(grid.units)

    def spread_out(values: Array | None) -> Array:
        column = np.full(len(gen), np.nan if values is None else 0.0)
        column[grid.units] = np.nan if values is None else values
        return column

    output, share = (None, None) if policy is None else (policy.output, policy.share)
    up = down = risk = None
    if share is not None and interval is not None:
        moves = np.outer([interval[0], -interval[1]], share)
        up, down = moves.max(axis=0) + 0.0, 0.0 - moves.min(axis=0)
    if assessment is not None:
        alone = assessment.validation.row_probabilities[: len(assessment.unit_limits)]
        risk = totals(assessment.unit_limits % count, alone, count)
    return _table(
        generator=np.arange(1, len(gen) + 1),
        name=grid.case.gen_names,
        bus=gen[:, col.GEN_BUS].astype(np.int64),
        in_service=grid.running,
        p_mw=spread_out(output) + grid.fixed_output,
        participation=spread_out(share),
        reserve_up_mw=spread_out(up),
        reserve_down_mw=spread_out(down),
        p_min_mw=gen[:, col.PMIN],
        p_max_mw=gen[:, col.PMAX],
        limit_probability=spread_out(risk),
    )


def branch_table(exposure: Exposure, plan: Plan, assessment: Assessment | None) -> Table:
    """One row for each branch. Flows are those at zero error, from its first bus to its second."""
    grid, policy, network = exposure.grid, plan.policy, exposure.grid.network
    assert policy is not None
    branch, carries = grid.case.branch, network.carries
    flow = (grid.load_flow + grid.unit_flows(policy.output)) * carries + 0.0
    spread = mean = risk = np.full(len(branch), np.nan)
    if assessment is not None:
        errors = exposure.errors
        tilt = grid.unit_flows(policy.share) - exposure.slope[::2]
        mean = (flow + tilt * errors.total_mean - exposure.offset[::2]) * carries + 0.0
        spread = np.hypot(tilt * errors.total_spread, exposure.every_rest()) * carries
        alone = assessment.validation.row_probabilities[len(assessment.unit_limits) :]
        risk = totals(assessment.limits // 2, alone[: len(assessment.limits)], len(branch))
    rated = np.where(carries, network.rating, np.nan)
    return _table(
        branch=np.arange(1, len(branch) + 1),
        name=grid.case.branch_names,
        from_bus=branch[:, col.F_BUS].astype(np.int64),
        to_bus=branch[:, col.T_BUS].astype(np.int64),
        in_service=branch[:, col.BR_STATUS] != 0,
        flow_mw=flow,
        rating_mw=network.rating,
        loading=np.abs(flow) / np.where(np.isfinite(rated), rated, np.nan),
        min_flow_mw=np.where(carries, network.lower, np.nan),
        max_flow_mw=np.where(carries, network.upper, np.nan),
        mean_flow_mw=mean,
        spread_mw=spread,
        overload_probability=risk,
    )


def bus_table(grid: Grid, plan: Plan) -> Table:
    """One row for each bus. The price is the cost of one more MW of certain load there."""
    network = grid.network
    price = np.full(len(grid.load), np.nan)
    if plan.balance_prices is not None:
        by_island = np.full(len(grid.island_load), np.nan)
        by_island[grid.islands] = plan.balance_prices
        priced = plan.limit_prices > 1e-8 * plan.limit_prices.max(initial=0.0)
        congestion = plan.limit_prices[priced] @ grid.shift_factors(plan.limits[priced])
        price = by_island[network.island] - congestion
    return _table(
        bus=grid.case.bus[:, col.BUS_I].astype(np.int64),
        name=grid.case.bus_names,
        load_mw=grid.case.bus[:, col.PD],
        price=price,
    )


def limit_risks(grid: Grid, assessment: Assessment) -> tuple[LimitRisk, ...]:
    """The limits most likely to be passed. Units that run out together are listed as one."""
    alone, shares = assessment.validation.row_probabilities, assessment.validation.row_shares
    units, limits, count = assessment.unit_limits, assessment.limits, len(grid.units)
    waiting = alone > 1e-7
    risks: list[LimitRisk] = []
    while waiting.any() and len(risks) < _LISTED_RISKS:
        row = int((alone.round(9) * waiting).argmax())
        rows = np.array([row])
        if row < len(units):
            upper = units[row] < count
            alike = ((units < count) == upper) & (alone[: len(units)] > 0.98 * alone[row])
            rows = np.flatnonzero(alike & waiting[: len(units)])
            name = grid.name_unit(units[row] % count, upper)
            name += f" and {len(rows) - 1} more" * (len(rows) > 1)
        elif row < len(units) + len(limits):
            name = grid.name_limit(limits[row - len(units)])
        else:
            name = "a branch far from its limit"
        waiting[rows] = False
        risks.append(
            LimitRisk(name=name, probability=float(alone[row]), share=float(shares[rows].sum()))
        )
    return tuple(risks)


def _table(**columns: Any) -> Table:
    """Plain lists, with None for what is missing or unlimited; absent names are left out."""
    table: Table = {}
    for name, values in columns.items():
        if values is not None:
            table[name] = values.tolist() if isinstance(values, np.ndarray) else list(values)
            if isinstance(values, np.ndarray) and not np.isfinite(values).all():
                table[name] = [value if math.isfinite(value) else None for value in table[name]]
    return table
