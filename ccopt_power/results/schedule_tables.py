"""A schedule's figures by period."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import columns as col
from .._types import Array
from ..grid.case import Case, in_service
from ..grid.horizon import Horizon
from ..records import DispatchRecord, Table, from_rows, notable_risks
from .schedule_record import ScheduleRecord
from .tables import as_table


def adequacy_table(cases: Sequence[Case], horizon: Horizon) -> Table:
    """Each period's load, and the MW that could serve it if the grid had no limits."""
    load = [case.bus[in_service(case, "bus")][:, [col.PD, col.GS]].sum() for case in cases]
    ends = np.array([case.gen[:, [col.PMIN, col.PMAX]] for case in cases])
    if (rules := horizon.commitment) is not None:
        choices = ends[:, rules.rows] * rules.bounds()[..., None]
        ends[:, rules.rows] = np.stack([choices[..., 0].min(0), choices[..., 1].max(0)], axis=2)
    running = np.array([in_service(case, "gen") for case in cases])
    (least, most), storage = np.where(running[..., None], ends, 0.0).sum(axis=1).T, horizon.storage
    return as_table(
        load_mw=np.array(load),
        min_generation_mw=least,
        max_generation_mw=most,
        max_discharge_mw=np.minimum(storage.discharge[1], storage.net[1]).sum(axis=1),
    )


def series(plan: ScheduleRecord, table: str, column: str) -> Array:
    """One column through the horizon, NaN where it is missing: (periods, the table's rows)."""
    tables = [getattr(period, table) for period in plan.periods]
    rows = max((len(values) for each in tables for values in each.values()), default=0)
    missing = [None] * rows
    values = [each.get(column, missing) for each in tables] or [missing] * len(plan.times)
    return np.array(values, dtype=float)


def stack_periods(plan: ScheduleRecord, table: str) -> Table:
    """The periods' tables of this name, one below the other, after a column of times."""
    tables = [getattr(period, table) for period in plan.periods]
    stacked: Table = {name: [] for each in tables if each for name in ("time", *each)}
    for time, each in zip(plan.times, tables, strict=False):
        count = len(next(iter(each.values()), []))
        for name, values in stacked.items():
            values += each.get(name, [time if name == "time" else None] * count)
    return stacked


def period_table(plan: ScheduleRecord) -> Table:
    """One row for each period."""
    table: dict[str, Any] = {"time": plan.times, "weight_h": plan.weights} | plan.adequacy
    table |= from_rows([_sum_up(period) for period in plan.periods])
    return {name: list(values) for name, values in table.items()}


def _sum_up(period: DispatchRecord) -> dict[str, Any]:
    validation, buses = period.validation, period.buses
    missing = [None] * max(map(len, buses.values()), default=0)
    price, load = (np.array(buses.get(name, missing), dtype=float) for name in ("price", "load_mw"))
    price, load = price[np.isfinite(price)], np.fmax(load[np.isfinite(price)], 0.0)
    weights = load if load.any() else None
    risks = notable_risks(period)
    switched = ("committed", "starts", "stops") if "starts" in period.generators else ()
    return {
        "status": period.status,
        **{name: sum(period.generators[name]) for name in switched},
        "generation_mw": _total([*period.generators["p_mw"], *period.plants.get("p_mw", [])]),
        "storage_mw": _total(period.storage.get("p_mw", [])),
        "energy_mwh": _total(period.storage.get("energy_mwh", [])),
        "reserve_up_mw": period.reserve_up_mw,
        "reserve_down_mw": period.reserve_down_mw,
        "expected_cost": period.expected_cost,
        "nominal_cost": period.nominal_cost,
        "price": float(np.average(price, weights=weights)) if len(price) else None,
        "min_price": min(price.tolist(), default=None),
        "max_price": max(price.tolist(), default=None),
        "probability": validation and validation.probability,
        "lower": validation and validation.lower,
        "upper": validation and validation.upper,
        "riskiest_limit": risks[0].name if risks else None,
    }


def _total(values: list[Any]) -> float | None:
    return None if not values or None in values else float(sum(values))
