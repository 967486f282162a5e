"""A policy as tables of generators, branches and buses, in the case's own numbers and order."""

import math
from typing import Any

import numpy as np

from .. import columns as col
from .._types import Array, totals
from ..errors.flow_moments import FlowMoments
from ..grid.case import Case
from ..grid.grid import Grid
from ..grid.limits import INTACT
from ..plan import Plan
from ..policy.assess import Assessment
from ..policy.policy import Loading, Policy
from ..records import LimitRisk, Table

_LISTED_RISKS = 20


def generator_table(
    moments: FlowMoments,
    policy: Policy | None,
    interval: Array | None = None,
    assessment: Assessment | None = None,
    reserve_prices: Array | None = None,
) -> Table:
    """One row for each generator; without a policy, outputs are missing."""
    grid, gen = moments.grid, moments.grid.case.gen

    def spread_out(values: Array | None) -> Array:
        column = np.full(len(grid.running), np.nan if values is None else 0.0)
        column[grid.units] = np.nan if values is None else values
        return column

    output, up, down, risk = None if policy is None else policy.output, None, None, None
    shares = [] if policy is None else zip(policy.rule.columns, policy.share, strict=True)
    if policy is not None and interval is not None:
        ends = (interval * [1, -1])[moments.unit_area].T
        moves = np.array([0 * policy.output, *(policy.at(total) - policy.output for total in ends)])
        up, down = moves.max(axis=0) + 0.0, 0.0 - moves.min(axis=0)
    if assessment is not None:
        risk = _by_meter(grid, assessment)[grid.unit_meters]
    prices = [None, None] if reserve_prices is None else list(reserve_prices)
    table = as_table(
        generator=np.arange(1, len(gen) + 1),
        name=grid.case.gen_names,
        bus=bus_numbers(gen[:, col.GEN_BUS]),
        in_service=grid.in_service,
        p_mw=spread_out(output) + grid.fixed_output,
        **(
            {"participation": spread_out(None)}
            | {name: spread_out(share) for name, share in shares}
        ),
        reserve_up_mw=spread_out(up),
        reserve_down_mw=spread_out(down),
        reserve_price_up=prices[0],
        reserve_price_down=prices[1],
        p_min_mw=gen[:, col.PMIN],
        p_max_mw=gen[:, col.PMAX],
        limit_probability=spread_out(risk),
    )
    return {name: column[: grid.own] for name, column in table.items()}


def _by_meter(grid: Grid, assessment: Assessment) -> Array:
    """The probability that each meter exceeds one of its limits in the intact grid."""
    limits = assessment.limits
    return totals(limits.element, assessment.alone * (limits.outage == INTACT), len(grid.idle))


def branch_table(moments: FlowMoments, policy: Policy, assessment: Assessment | None) -> Table:
    """One row for each branch. Flows are those at zero error, from its first bus to its second."""
    grid, network, branch = moments.grid, moments.grid.network, moments.grid.case.branch
    carries, (flow, least, most) = network.carries, flow_columns(grid, policy).values()
    spread = mean = risk = np.full(len(branch), np.nan)
    if assessment is not None:
        mean, swing = Loading(moments, policy).exact_moments()[:, : len(branch)] * carries + 0.0
        spread = np.hypot(swing, moments.every_residual()[: len(branch)]) * carries
        risk = _by_meter(grid, assessment)[: len(branch)]
    rated = np.where(carries, network.rating, np.nan)
    return as_table(
        branch=np.arange(1, len(branch) + 1),
        name=grid.case.branch_names,
        from_bus=bus_numbers(branch[:, col.F_BUS]),
        to_bus=bus_numbers(branch[:, col.T_BUS]),
        in_service=branch[:, col.BR_STATUS] != 0,
        flow_mw=flow,
        rating_mw=network.rating,
        loading=np.abs(flow) / np.where(np.isfinite(rated), rated, np.nan),
        min_flow_mw=least,
        max_flow_mw=most,
        mean_flow_mw=mean,
        spread_mw=spread,
        overload_probability=risk,
    )


def flow_columns(grid: Grid, policy: Policy) -> dict[str, Array]:
    """Each branch's flow at zero error, and the limits in force."""
    network = grid.network
    return {
        "flow_mw": (grid.idle + grid.readings(policy.output))[: grid.branches] * network.carries
        + 0.0,
        "min_flow_mw": np.where(network.carries, network.lower, np.nan),
        "max_flow_mw": np.where(network.carries, network.upper, np.nan),
    }


def bus_table(grid: Grid, plan: Plan) -> Table:
    """One row for each bus. The price is the cost of one more MW of certain load there."""
    network = grid.network
    price = np.full(len(grid.load), np.nan)
    if plan.balance_prices is not None:
        by_island = np.full(len(grid.island_load), np.nan)
        by_island[grid.islands] = plan.balance_prices
        priced = plan.limit_prices > 1e-8 * plan.limit_prices.max(initial=0.0)
        congestion = plan.limit_prices[priced] @ grid.shift_factors(
            plan.limits[priced], np.arange(len(price))
        )
        price = by_island[network.island] - congestion
    return as_table(
        bus=grid.case.bus[:, col.BUS_I].astype(np.int64),
        name=grid.case.bus_names,
        load_mw=grid.case.bus[:, col.PD],
        price=price,
        **(dict(zip("xy", bus_places(grid.case).T, strict=True)) if grid.case.coordinates else {}),
    )


def island_table(
    moments: FlowMoments, policy: Policy, interval: Array, reserve_prices: Array | None
) -> Table:
    """One row for each island with errors, if there are several, known by its first bus.

    Its price of reserve is the mean of its units' prices, by what each sold.
    """
    if len(interval) < 2:
        return {}
    up = down = None
    if reserve_prices is not None:
        paid = np.nan_to_num(reserve_prices[:, moments.grid.units]) * policy.share[[-1, 0]]
        up, down = (totals(moments.unit_area, each, len(interval)) for each in paid)
    first = np.unique(moments.grid.network.island, return_index=True)[1][moments.errors.areas]
    return as_table(
        bus=bus_numbers(moments.grid.case.bus[first, col.BUS_I]),
        error_mean_mw=moments.mean,
        error_spread_mw=moments.spread,
        reserve_up_mw=interval[:, 0],
        reserve_down_mw=interval[:, 1],
        reserve_price_up=up,
        reserve_price_down=down,
    )


def bus_places(case: Case) -> Array:
    """The x and y of each bus, or NaN."""
    return np.array([case.coordinates.get(bus, (np.nan, np.nan)) for bus in case.bus[:, col.BUS_I]])


def limit_risks(grid: Grid, assessment: Assessment) -> tuple[LimitRisk, ...]:
    """The limits most likely to be exceeded. Units that run out together are listed as one."""
    alone, shares = assessment.validation.row_probabilities, assessment.validation.row_shares
    limits, waiting = assessment.limits, alone > 1e-7
    of_units = np.isin(limits.element, grid.unit_meters)
    risks: list[LimitRisk] = []
    while waiting.any() and len(risks) < _LISTED_RISKS:
        row = int((alone.round(9) * waiting).argmax())
        rows, name = np.array([row]), "a limit that is usually far off"
        if row < len(limits):
            if of_units[row]:
                alike = (limits.direction == limits.direction[row]) & (
                    assessment.alone > 0.98 * alone[row]
                )
                rows = np.flatnonzero(of_units & alike & waiting[: len(limits)])
            name = grid.name(limits, row) + f" and {len(rows) - 1} more" * (len(rows) > 1)
        waiting[rows] = False
        risks.append(
            LimitRisk(name=name, probability=float(alone[row]), share=float(shares[rows].sum()))
        )
    return tuple(risks)


def bus_numbers(column: Array) -> list[int | None]:
    """None where a row that is out of service has something else in place of a bus number."""
    return [int(number) if number.is_integer() else None for number in column.tolist()]


def as_table(**columns: Any) -> Table:
    """Plain lists, with None for what is missing or unlimited; absent names are left out."""
    table: Table = {}
    for name, values in columns.items():
        if values is not None:
            table[name] = values.tolist() if isinstance(values, np.ndarray) else list(values)
            if isinstance(values, np.ndarray) and not np.isfinite(values).all():
                table[name] = [value if math.isfinite(value) else None for value in table[name]]
    return table
