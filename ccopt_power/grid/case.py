"""A grid as MATPOWER's tables, checked for structure and independent of where it came from."""

import operator
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from .. import columns as col
from .._types import Array, Mask
from ..exceptions import InputError

# For each table: the fewest columns it may have, and the values of the optional ones after them.
_LAYOUT: dict[str, tuple[int, tuple[float, ...]]] = {
    "bus": (13, ()),
    "gen": (10, (0.0,) * 11),
    "branch": (11, (-360.0, 360.0)),
    "dcline": (17, ()),
    "gencost": (4, ()),
    "reactive_gencost": (4, ()),
    "dclinecost": (4, ()),
}

# The columns that the DC model reads, and the infinities that mean "no limit" in some of them.
_USED = {
    "bus": ("BUS_I", "BUS_TYPE", "PD", "GS"),
    "gen": ("GEN_BUS", "GEN_STATUS", "PMAX", "PMIN"),
    "branch": (
        *("F_BUS", "T_BUS", "BR_R", "BR_X", "RATE_A"),
        *("TAP", "SHIFT", "BR_STATUS", "ANGMIN", "ANGMAX"),
    ),
    "dcline": ("DC_F_BUS", "DC_T_BUS", "DC_STATUS", "DC_PF", "DC_PT", "DC_LOSS0", "DC_LOSS1"),
}
_UNLIMITED = dict.fromkeys(("PMAX", "RATE_A", "ANGMAX"), np.inf)
_UNLIMITED |= dict.fromkeys(("PMIN", "ANGMIN"), -np.inf)
_MOST_CIRCUITS = 10_000  # far more than any corridor of a clustered grid has
_STATUS = {"gen": "GEN_STATUS", "branch": "BR_STATUS", "dcline": "DC_STATUS"}
_BUS_REFERENCES = {
    "gen": (col.GEN_BUS,),
    "branch": (col.F_BUS, col.T_BUS),
    "dcline": (col.DC_F_BUS, col.DC_T_BUS),
}


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Where a case came from, so that a message can name the place of a fault.

    Attributes:
        file: The name of the file or network.
        lines: For each table, the line of each row in the file, where known.
        by_name: Whether rows are known by their names, as in another tool's network, not by number.
        cut_off_load: MW by isolated bus, where the other tool leaves that load out of its tables.
    """

    file: str
    lines: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    by_name: bool = False
    cut_off_load: Mapping[int, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Case:
    """A grid in MATPOWER's layout and units; `ccopt_power.columns` names the columns.

    The tables are read-only copies, padded to MATPOWER's standard width. Power is in MW, impedance
    in per unit, and angles in degrees. A malformed table raises InputError.

    Attributes:
        name: What results call the case.
        base_mva: The base of the per-unit system, in MVA.
        bus: Shape (buses, 13 or more).
        gen: Shape (generators, 21 or more).
        branch: Shape (branches, 13 or more).
        gencost: Costs per hour, one row for each generator, or None for a case without costs. Given
            twice as many rows, it keeps the first half.
        dcline: Shape (DC lines, 17 or more); empty by default.
        bus_names: One name for each bus, or None.
        gen_names: One name for each generator, or None.
        branch_names: One name for each branch, or None.
        reactive_gencost: The second half of such a `gencost`, which the DC model does not use.
        reserves: MATPOWER's `zones` and `req`, and each generator's `cost` and `qty`; or None.
        coordinates: The x and y of each bus that has them, by bus number. Only pictures use them.
        dclinecost: Like `gencost`, for the MW that each DC line sends; None for no costs.
        dcline_names: One name for each DC line, or None.
        optimise_dc_lines: Whether DC lines are dispatched within their limits, not held at PF.
        carriers: Each generator's carrier or fuel, or none. They count only if there is one for
            each generator: in a schedule's pictures, and to tell which plants follow the weather.
        varying: The rows of the generators, counted from zero, whose availability varies, so that
            PMAX is only a forecast.
        capacities: The installed MW of each generator whose PMAX is only what it can give now, by
            its row counted from zero. Its forecasts and actuals may reach this.
        circuits: The number of equal circuits in each branch that has more than one, by its row
            counted from zero. The branch's impedance and ratings are those of all together.
        branch_groups: The rows of the branches that are one piece of equipment, and so are lost
            together, by its name: the windings of a three-winding transformer.
        origin: The file and lines that the tables came from, for messages.
    """

    name: str
    base_mva: float
    bus: Array
    gen: Array
    branch: Array
    gencost: Array | None
    dcline: Array = field(default_factory=lambda: np.empty((0, 17)))
    bus_names: tuple[str, ...] | None = None
    gen_names: tuple[str, ...] | None = None
    branch_names: tuple[str, ...] | None = None
    reactive_gencost: Array | None = None
    reserves: Mapping[str, Array] | None = None
    coordinates: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    dclinecost: Array | None = None
    dcline_names: tuple[str, ...] | None = None
    optimise_dc_lines: bool = False
    carriers: tuple[str, ...] = ()
    varying: tuple[int, ...] = ()
    capacities: Mapping[int, float] = field(default_factory=dict)
    circuits: Mapping[int, float] = field(default_factory=dict)
    branch_groups: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    origin: Origin | None = None

    def __post_init__(self) -> None:
        self._set("base_mva", _base_mva(self))
        for table in _LAYOUT:
            if getattr(self, table) is not None or table in _USED:
                self._set(table, _table(self, table))
        self._split_costs()
        for table in ("bus", "gen", "branch", "dcline"):
            self._set(f"{table}_names", _names(self, table))
        _check_numbers(self)
        _check_buses(self)
        _check_limits(self)
        _check_costs(self, "gen")
        _check_costs(self, "dcline")
        self._set("varying", _rows(self, "varying", self.varying, "gen"))
        self._set("capacities", _capacities(self))
        self._set("circuits", _circuits(self))
        self._set("branch_groups", _branch_groups(self))

    def locate(self, table: str, row: int) -> str:
        """Name the place of a row, as in "case9.m, line 43 (gen row 2)".

        Args:
            table: The table's name, such as "gen".
            row: The row, counted from zero.
        """
        names = getattr(self, f"{table.removesuffix('cost')}_names", None) or ()
        if self.origin and self.origin.by_name and 0 <= row < len(names):
            return f"{_source(self)} ({names[row]})"
        lines = self.origin.lines.get(table, ()) if self.origin else ()
        # A case derived with `dataclasses.replace` may no longer have the rows of its file.
        known = 0 <= row < len(lines) and len(lines) == len(getattr(self, table))
        line = f", line {lines[row]}" if known else ""
        return f"{_source(self)}{line} ({table} row {row + 1})"

    def __repr__(self) -> str:
        sizes = f"{len(self.bus)} buses, {len(self.gen)} generators, {len(self.branch)} branches"
        return f"<Case {self.name}: {sizes}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickling and deep copies make arrays writable again.
        for name, value in state.items():
            self._set(name, value)

    def _set(self, name: str, value: object) -> None:
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        object.__setattr__(self, name, value)

    def _split_costs(self) -> None:
        costs, units = self.gencost, len(self.gen)
        if costs is None or len(costs) == units:
            return
        if len(costs) == 0:
            self._set("gencost", None)
        elif len(costs) == 2 * units:
            self._set("gencost", costs[:units].copy())
            self._set("reactive_gencost", costs[units:].copy())
        else:
            raise InputError(
                f"{self.locate('gencost', min(units, len(costs) - 1))}: gencost has {len(costs)} "
                f"rows for {units} generators; it needs {units}, or {2 * units} with reactive costs"
            )


def in_service(case: Case, table: str) -> Mask:
    """The rows that are switched on and not at an isolated bus. The others may hold anything."""
    isolated = case.bus[:, col.BUS_TYPE] == col.NONE
    if table == "bus":
        return ~isolated
    rows = getattr(case, table)
    cut_off = np.isin(rows[:, _BUS_REFERENCES[table]], case.bus[isolated, col.BUS_I]).any(axis=1)
    return (rows[:, getattr(col, _STATUS[table])] > 0) & ~cut_off


def _source(case: Case) -> str:
    return case.origin.file if case.origin else case.name


def _base_mva(case: Case) -> float:
    try:
        value = float(np.asarray(case.base_mva).item())
    except (TypeError, ValueError, OverflowError):
        value = np.nan
    if not 0 < value < np.inf:
        lines = case.origin.lines.get("baseMVA") if case.origin else None
        line = f", line {lines[0]}" if lines else ""
        raise InputError(f"{_source(case)}{line}: baseMVA must be one positive number")
    return value


def _table(case: Case, name: str) -> Array:
    fewest, optional = _LAYOUT[name]
    refusal = f"{_source(case)}: {name} must be a table of real numbers with rows of equal length"
    try:
        given = np.asarray(getattr(case, name))
        if given.dtype.kind == "c" and not given.imag.any():
            given = given.real
        table = np.array(given, dtype=float, ndmin=2) if given.dtype.kind in "biufO" else None
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(refusal) from error
    if table is None or table.ndim != 2 or getattr(case, name) is None:
        raise InputError(refusal)
    if table.size == 0:
        return np.empty((0, fewest + len(optional)))
    if table.shape[1] < fewest:
        fault = f"{name} has {table.shape[1]} columns and needs at least {fewest}"
        raise InputError(f"{case.locate(name, 0)}: {fault}")
    return np.hstack([table, np.tile(optional[table.shape[1] - fewest :], (len(table), 1))])


def _names(case: Case, table: str) -> tuple[str, ...] | None:
    names, rows = getattr(case, f"{table}_names"), len(getattr(case, table))
    if names is None:
        return None
    if len(names) != rows:
        raise InputError(f"{_source(case)}: {len(names)} {table} names for {rows} {table} rows")
    return tuple(map(str, names))


def _rows(case: Case, owner: str, given: Iterable[int], table: str) -> tuple[int, ...]:
    """Rows of a table, counted from zero, as the field `owner` lists them."""
    try:
        rows = tuple(map(operator.index, given))
    except TypeError:
        raise InputError(
            f"{_source(case)}: {owner} must give rows of {table} as whole numbers"
        ) from None
    size = len(getattr(case, table))
    for row in rows:
        if not 0 <= row < size:
            raise InputError(
                f"{_source(case)}: {owner} has the row {row}, but {table} has {size} rows, "
                "counted from zero"
            )
    return rows


def _capacities(case: Case) -> dict[int, float]:
    given = case.capacities
    if not isinstance(given, Mapping) or not all(isinstance(mw, Real) for mw in given.values()):
        raise InputError(f"{_source(case)}: capacities must map rows of gen to MW")
    return dict(
        zip(_rows(case, "capacities", given, "gen"), map(float, given.values()), strict=True)
    )


def _circuits(case: Case) -> dict[int, float]:
    if not isinstance(case.circuits, Mapping):
        raise InputError(f"{_source(case)}: circuits must map rows of branch to numbers")
    rows = _rows(case, "circuits", case.circuits, "branch")
    circuits: dict[int, float] = {}
    for row, count in zip(rows, case.circuits.values(), strict=True):
        if not isinstance(count, Real) or not 1 <= float(count) <= _MOST_CIRCUITS:
            raise InputError(
                f"{case.locate('branch', row)}: the number of circuits must be from 1 to "
                f"{_MOST_CIRCUITS:,}, not {count}"
            )
        if float(count) > 1:
            circuits[row] = float(count)
    return circuits


def _branch_groups(case: Case) -> dict[str, tuple[int, ...]]:
    if not isinstance(case.branch_groups, Mapping):
        raise InputError(f"{_source(case)}: branch_groups must map names to rows of branch")
    groups: dict[str, tuple[int, ...]] = {}
    taken: set[int] = set()
    for name, given in case.branch_groups.items():
        groups[name] = _rows(case, f"branch_groups[{name!r}]", given, "branch")
        if not (isinstance(name, str) and name.strip() and groups[name]):
            raise InputError(f"{_source(case)}: branch_groups[{name!r}] needs a name and a row")
        for row in groups[name]:
            if row in taken:
                raise InputError(f"{case.locate('branch', row)}: it is in branch_groups twice")
            taken.add(row)
    return groups


def _refuse(case: Case, table: str, bad: Mask, cause: str, *values: Array) -> None:
    """Raise for the first bad row, with that row's `values` in the braces of `cause`."""
    if bad.any():
        row = int(bad.argmax())
        shown = (f"{column[row]:.15g}" for column in values)
        raise InputError(f"{case.locate(table, row)}: {cause.format(*shown)}")


def _check_numbers(case: Case) -> None:
    for table, names in _USED.items():
        used = in_service(case, table)
        for name in names:
            values = getattr(case, table)[:, getattr(col, name)]
            bad = ~np.isfinite(values) & (values != _UNLIMITED.get(name, 0.0))
            if name not in ("BUS_I", *_STATUS.values()):
                bad &= used
            _refuse(case, table, bad, name + " cannot be {}", values)


def _check_buses(case: Case) -> None:
    if len(case.bus) == 0:
        raise InputError(f"{_source(case)}: the bus table is empty")
    numbers, types = case.bus[:, col.BUS_I], case.bus[:, col.BUS_TYPE]
    bad = (numbers % 1 != 0) | (numbers < 0) | (numbers >= 1e15)
    _refuse(case, "bus", bad, "bus number {} is not a whole number of up to 15 digits", numbers)
    repeated = np.ones(len(numbers), dtype=bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    _refuse(case, "bus", repeated, "bus number {} appears twice", numbers)
    bad = ~np.isin(types, (col.PQ, col.PV, col.REF, col.NONE))
    _refuse(case, "bus", bad, "bus type {} is not 1, 2, 3 or 4", types)
    for table, columns in _BUS_REFERENCES.items():
        for column in columns:
            buses = getattr(case, table)[:, column]
            bad = in_service(case, table) & ~np.isin(buses, numbers)
            _refuse(case, table, bad, "bus {} is not in the bus table", buses)


def _check_limits(case: Case) -> None:
    running = in_service(case, "gen")
    low, high = case.gen[:, col.PMIN], case.gen[:, col.PMAX]
    _refuse(case, "gen", running & (low > high), "PMIN {} is above PMAX {}", low, high)
    status, rating = case.branch[:, col.BR_STATUS], case.branch[:, col.RATE_A]
    _refuse(case, "branch", ~np.isin(status, (0, 1)), "BR_STATUS {} is not 0 or 1", status)
    bad = in_service(case, "branch") & (rating < 0)
    _refuse(case, "branch", bad, "RATE_A {} is negative; 0 means no limit", rating)


def _check_costs(case: Case, owner: str) -> None:
    table, running = f"{owner}cost", in_service(case, owner)
    if (costs := getattr(case, table)) is None:
        return
    if len(costs) != len(running):
        raise InputError(
            f"{case.locate(table, 0)}: {table} has {len(costs)} rows, and {owner} {len(running)}"
        )
    model = np.where(running, costs[:, col.MODEL], col.POLYNOMIAL)
    count = np.where(running, costs[:, col.NCOST], 0)
    bad = ~np.isin(model, (col.PW_LINEAR, col.POLYNOMIAL))
    fault = "cost model {} is not 1 (piecewise linear) or 2 (polynomial)"
    _refuse(case, table, bad, fault, model)
    bad = (count != np.floor(count)) | (count < 0)
    _refuse(case, table, bad, "NCOST {} is not a whole number of 0 or more", count)
    piecewise = model == col.PW_LINEAR
    _refuse(case, table, piecewise & (count == 1), "a piecewise-linear cost needs two points")
    values = costs[:, col.COST :]
    room = np.where(piecewise, values.shape[1] // 2, values.shape[1])
    cause = f"NCOST is {{}}, but the row has only {values.shape[1]} values after it"
    _refuse(case, table, count > room, cause, count)
    used = np.arange(values.shape[1]) < (np.where(piecewise, 2, 1) * count)[:, None]
    bad = np.count_nonzero(used & ~np.isfinite(values), axis=1) > 0
    _refuse(case, table, bad, "a cost value is NaN or infinite")
