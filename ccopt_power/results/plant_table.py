"""The table of a period's plants, and the way back from it to the period's case."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._types import Array
from ..exceptions import InputError
from ..grid.case import Case
from ..grid.grid import Grid
from ..grid.plants import Plant, period_case
from ..policy.policy import Policy
from ..records import DispatchRecord, Table
from ..study import Study
from ..tolerances import TOLERANCE
from .dispatch import Dispatch
from .tables import as_table


def plant_table(study: Study, policy: Policy | None) -> Table:
    """One row for each plant, in the order of the forecast's columns."""
    grid, forecast = study.grid, study.forecast
    if forecast is None or not forecast.plants:
        return {}
    names, buses, mw, generators = zip(*forecast.plants, strict=True)
    available, output = np.array(mw), grid.fixed_output.copy()
    output[grid.units] = np.nan if policy is None else policy.output
    output = np.minimum(output[grid.own : len(grid.case.gen)], available) + (
        np.nan if policy is None else 0.0
    )
    caps, expected = np.where(output < available - TOLERANCE, output, np.inf), output.copy()
    if policy is not None and study.caps is not None:
        outcomes = forecast.seen[:, : len(study.caps)]
        caps[forecast.uncertain], available[forecast.uncertain] = study.caps, outcomes.mean(axis=0)
        expected[forecast.uncertain] = np.minimum(outcomes, study.caps).mean(axis=0)
    return as_table(
        name=names,
        bus=buses,
        forecast_mw=mw,
        cap_mw=caps,
        p_mw=output,
        expected_mw=expected,
        curtailed_mw=(available - expected).round(6).clip(min=0) + 0.0,
        uncertain=np.isin(np.arange(len(names)), forecast.uncertain),
        generator=[None if row is None else row + 1 for row in generators],
    )


def stored_caps(dispatch: DispatchRecord) -> Array:
    """The uncertain plants' caps; infinite where there is none."""
    caps = np.array(dispatch.plants.get("cap_mw", []), dtype=float)
    return np.nan_to_num(caps, nan=np.inf)[np.array(dispatch.plants.get("uncertain", []), bool)]


def stored_period(dispatch: DispatchRecord) -> dict[str, Any] | None:
    """The data of its note on the period, if it is the dispatch of one."""
    return next((note.data for note in dispatch.modelled if note.topic == "period"), None)


def stored_grid(case: Case, dispatch: Dispatch) -> Grid:
    """The grid that a dispatch was made for: the case as it is, or as it stood in the period."""
    case = replace(case, optimise_dc_lines=True) if dispatch.dc_lines else case
    if (period := stored_period(dispatch)) is None or not dispatch.buses:
        return Grid(case, dispatch.dc_model)
    columns = (
        dispatch.plants.get(name, []) for name in ("name", "bus", "forecast_mw", "generator")
    )
    plants = [
        Plant(name, bus, mw, number and number - 1)
        for name, bus, mw, number in zip(*columns, strict=True)
    ]
    sizes = len(dispatch.buses["load_mw"]), len(dispatch.p_mw)
    if sizes != (len(case.bus), len(case.gen)):
        raise InputError(f"the result is from {dispatch.case}, not from {case.name}")
    load = np.array(dispatch.buses["load_mw"], dtype=float)
    case = period_case(case, load, plants, curtail=period["curtail"])
    return Grid(case, dispatch.dc_model, plants=tuple(plant.name for plant in plants))
