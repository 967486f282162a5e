"""A table of storage units for a case: `name,bus,power_mw,energy_mwh`, and optional columns."""

import re
from typing import Any

import numpy as np

from .. import columns as col
from .._types import Array, Mask
from ..grid.case import Case, in_service
from ..grid.horizon import Storage
from .demo_history import demo_day, is_demo
from .equipment import Equipment, at
from .sites import name_key
from .tables.listing import TOTALS, Headings
from .tables.quantities import read_limits, with_units
from .tables.sources import read_table
from .tables.table import Table

_SPELLINGS = {
    "name": ("name", "storage", "unit"),
    "bus": ("bus", "node", "bus id", "bus no", "bus number", "bus name"),
    "power_mw": ("power", "p nom", "pmax", "p max"),
    "energy_mwh": ("energy", "e nom"),
    "charge_mw": ("charge",),
    "efficiency_in": ("efficiency in", "efficiency store", "charge efficiency"),
    "efficiency_out": ("efficiency out", "efficiency dispatch", "discharge efficiency"),
    "standing_loss": ("standing loss",),
    "inflow_mw": ("inflow",),
    "min_mwh": ("min", "minimum"),
    "initial_mwh": ("initial",),
    "final_mwh": ("final",),
    "marginal_cost": ("marginal cost", "cost"),
}
_UNIT = re.compile(r"(?:[ _(\[]+|(?<=[a-z])(?=[kMG]W))(?i:(?:in )?([kmg]wh?|%))[)\]]?$")
_HEADINGS = Headings(_SPELLINGS, ("name", "bus", "power_mw", "energy_mwh"), _UNIT)
_SCALES = {"k": 1e-3, "m": 1.0, "g": 1e3, "%": 0.01}


def read_storage(source: Any, case: Case, hours: Array) -> Storage:
    """Read a file or a data frame, for periods of these lengths. See docs/schedule.md."""
    source = demo_day("storage") if is_demo(source) else source
    table = read_table(source, "the storage given", _HEADINGS.find_header)
    positions = _HEADINGS.positions(table)
    table = with_units(table, positions["name"])
    rows = zip(table.cells[positions["name"]], table.cells[positions["bus"]], strict=True)
    # A spreadsheet's total may add up the bus numbers too, and so name a real bus.
    table = table.only([name.lower() not in TOTALS and bool(name or bus) for name, bus in rows])
    if not len(table):
        table.fail(None, "it lists no storage, only a total")
    names, given = _names(table, positions["name"]), _values(table, positions)

    def column(role: str, default: Any, most: Any = np.inf, *, zero: bool = True) -> Array:
        values = given.get(role, np.full(len(names), np.nan))
        bad: Mask = (values < 0) | (values > most) | ((values == 0) & (not zero))
        for row in np.flatnonzero(bad | (np.isnan(values) & (default is None))).tolist():
            rule = "zero or more" if zero else "above zero"
            limit = np.broadcast_to(most, len(names))[row]
            rule += f" and at most {limit:g}" * bool(np.isfinite(limit))
            cell = table.cells[positions[role]][row]
            table.fail(row, f"the {role} of {names[row]!r} must be {rule}, not {cell!r}")
        return np.tile(np.where(np.isnan(values), default or 0.0, values), (len(hours), 1))

    power, size = column("power_mw", None), column("energy_mwh", None)
    charge, least = column("charge_mw", np.nan), column("min_mwh", 0.0, size[0])
    initial, final = (column(role, np.nan, size[0])[0] for role in ("initial_mwh", "final_mwh"))
    least[-1], zero = np.fmax(least[-1], final), 0 * power
    retained = (1 - column("standing_loss", 0.0, 1.0)) ** hours[:, None]
    return Storage(
        names=names,
        buses=_buses(table, positions["bus"], case),
        charge=np.array([zero, np.where(np.isnan(charge), power, charge)]),
        discharge=np.array([zero, power]),
        energy=np.array([least, size]),
        net=np.array([zero - np.inf, zero + np.inf]),
        efficiency_in=column("efficiency_in", 1.0, 1.0, zero=False),
        efficiency_out=column("efficiency_out", 1.0, 1.0, zero=False),
        retained=retained,
        inflow=column("inflow_mw", 0.0),
        initial=np.nan_to_num(initial) * retained[0],
        cyclic=np.isnan(initial),
        costs=np.array([zero, column("marginal_cost", 0.0), zero, zero]),
        square_cost=np.array([zero, zero]),
    )


def _names(table: Table, position: int) -> tuple[str, ...]:
    names, seen = tuple(table.cells[position]), set()
    for row, key in enumerate(map(name_key, names)):
        if not key or key in seen:
            table.fail(
                row, f"{names[row]!r} is listed a second time" if key else "the name is empty"
            )
        seen.add(key)
    return names


def _buses(table: Table, position: int, case: Case) -> tuple[int, ...]:
    equipment, live, buses = Equipment(case), case.bus[in_service(case, "bus"), col.BUS_I], []
    for row, cell in enumerate(table.cells[position]):
        with at(table.where(row)):
            buses.append(equipment.bus(cell))
        if buses[-1] not in live:
            table.fail(row, f"bus {cell} is not in {case.name}, or is isolated")
    return tuple(buses)


def _values(table: Table, positions: dict[str, int]) -> dict[str, Array]:
    """The numbers in MW, MWh and fractions, or NaN."""
    numeric = {role: at for role, at in positions.items() if role not in ("name", "bus")}
    plain = read_limits(table, list(numeric.values()), lambda _, cell: cell.rstrip("% "))
    values = dict(zip(numeric, plain.T, strict=True))
    for role, position in numeric.items():
        heading, wanted = table.header[position], role.rpartition("_")[2]
        stated = match[1].lower() if (match := _UNIT.search(heading)) else ""
        fraction = role.startswith(("efficiency", "standing"))
        for row, cell in enumerate(table.cells[position]):
            unit = "%" if cell.endswith("%") else stated
            if unit and not (fraction if unit == "%" else wanted == "m" + unit[1:]):
                table.fail(None, f"{heading!r} cannot be in {unit.upper()}; give it as {role}")
            values[role][row] *= _SCALES.get(unit[:1], 1.0)
    return values
