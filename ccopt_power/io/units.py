"""A table of a case's units: `name,min_up_h,min_down_h,initial_h,start_cost,stop_cost`."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array, Mask
from ..grid.case import Case
from .demo_history import demo_day, is_demo
from .equipment import generator_rows
from .tables.listing import TOTALS, Headings
from .tables.quantities import read_limits, with_units
from .tables.sources import read_table
from .tables.table import Table

_HEADINGS = Headings(
    {
        "name": ("name", "generator", "unit", "gen", "unit name", "generator name", "gen uid"),
        "min_up_h": ("min up", "min up time", "minimum up time", "min uptime"),
        "min_down_h": ("min down", "min down time", "minimum down time", "min downtime"),
        "initial_h": ("initial", "initial time"),
        "start_cost": ("start cost", "start up cost", "startup cost", "startup"),
        "stop_cost": ("stop cost", "shut down cost", "shutdown cost", "shutdown"),
    },
    required=("name",),
    unit=re.compile(r"(?i:[ _(\[]+(?:in )?(h|hrs?|hours?|[$€£¥]|usd|eur|gbp)[)\]]?$)|(?<=[a-z])H$"),
)
_HOURS = re.compile(r"(?<=[0-9]) ?h(?:rs?|ours?)?$", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class UnitTable:
    """The last axis is that of the case's generators. NaN is for what is not stated."""

    listed: Mask
    least_times: Array
    """The hours up, and down: (2, generators)."""
    initial: Array
    """The hours for which each has run, or if negative, rested."""
    costs: Array
    """Of a start and of a stop: (2, generators)."""


def read_units(source: Any, case: Case) -> UnitTable:
    """Read a file or a data frame. See docs/commitment.md."""
    source = demo_day("units") if is_demo(source) else source
    table = read_table(source, "the units given", _HEADINGS.find_header)
    positions = _HEADINGS.positions(table)
    key = positions.pop("name")
    table = with_units(table, key)
    table = table.only([name.lower() not in TOTALS for name in table.cells[key]])
    by = "name" if case.gen_names and "name" in table.header[key].lower() else None
    rows = generator_rows(table, key, case, by)
    values = {role: np.full(len(case.gen), np.nan) for role in _HEADINGS.spellings}
    for role, position in positions.items():
        values[role][rows] = _column(table, role, position, key)
    return UnitTable(
        np.isin(np.arange(len(case.gen)), rows),
        np.array([values["min_up_h"], values["min_down_h"]]),
        values["initial_h"],
        np.array([values["start_cost"], values["stop_cost"]]),
    )


def _column(table: Table, role: str, position: int, key: int) -> Array:
    def plain(_: int, cell: str) -> str:
        return _HOURS.sub("", cell) if role.endswith("_h") else cell.strip("$€£¥ ")

    values, signed = read_limits(table, [position], plain)[:, 0], role == "initial_h"
    rule = (
        "above zero for a unit that runs, or below for one that rests" if signed else "zero or more"
    )
    for row in np.flatnonzero(values == 0 if signed else values < 0).tolist():
        name, cell = table.cells[key][row], table.cells[position][row]
        table.fail(row, f"the {role} of {name!r} must be {rule}, not {cell!r}")
    return values
