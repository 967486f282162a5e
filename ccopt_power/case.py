"""A grid as MATPOWER's tables, checked for structure and independent of where it came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccopt_power import columns as col
from ccopt_power._types import Array
from ccopt_power.exceptions import InputError

# For each table: the fewest columns it may have, and the values of the optional ones after them.
_LAYOUT: dict[str, tuple[int, tuple[float, ...]]] = {
    "bus": (13, ()),
    "gen": (10, (0.0,) * 11),
    "branch": (11, (-360.0, 360.0)),
    "dcline": (17, ()),
    "gencost": (5, ()),
    "reactive_gencost": (5, ()),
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
_UNLIMITED = {
    "PMAX": np.inf,
    "PMIN": -np.inf,
    "RATE_A": np.inf,
    "ANGMIN": -np.inf,
    "ANGMAX": np.inf,
}
_BUS_REFERENCES = {
    "gen": (col.GEN_BUS,),
    "branch": (col.F_BUS, col.T_BUS),
    "dcline": (col.DC_F_BUS, col.DC_T_BUS),
}


@dataclass(frozen=True, kw_only=True)
class Origin:
    """The file that a case came from, and the line of each row of its tables where known."""

    file: str
    lines: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    by_name: bool = False
    """Whether rows are known by their names, as in another tool's network, not by number."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Case:
    """A grid in MATPOWER's layout and units; `ccopt_power.columns` names the columns.

    The tables are read-only copies, padded to MATPOWER's standard width. `gencost` has one row
    for each generator, or is None for a case without costs. Given twice as many rows, it keeps
    the first half and `reactive_gencost` takes the second. A malformed table raises InputError.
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
    origin: Origin | None = None

    def __post_init__(self) -> None:
        self._set("base_mva", _base_mva(self))
        for table in _LAYOUT:
            if getattr(self, table) is not None or table in _USED:
                self._set(table, _table(self, table))
        self._split_costs()
        for table in ("bus", "gen", "branch"):
            self._set(f"{table}_names", _names(self, table))
        _check_numbers(self)
        _check_buses(self)
        _check_limits(self)
        _check_costs(self)

    def locate(self, table: str, row: int) -> str:
        """Name the place of a row, counted from zero: "case9.m, line 43 (gen row 2)"."""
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
        raise InputError(
            f"{case.locate(name, 0)}: {name} has {table.shape[1]} columns "
            f"and needs at least {fewest}"
        )
    return np.hstack([table, np.tile(optional[table.shape[1] - fewest :], (len(table), 1))])


def _names(case: Case, table: str) -> tuple[str, ...] | None:
    names, rows = getattr(case, f"{table}_names"), len(getattr(case, table))
    if names is None:
        return None
    if len(names) != rows:
        raise InputError(f"{_source(case)}: {len(names)} {table} names for {rows} {table} rows")
    return tuple(map(str, names))


def _refuse(case: Case, table: str, bad: NDArray[np.bool_], cause: str, *values: Array) -> None:
    """Raise for the first bad row, with that row's `values` in the braces of `cause`."""
    if bad.any():
        row = int(bad.argmax())
        shown = (f"{column[row]:.15g}" for column in values)
        raise InputError(f"{case.locate(table, row)}: {cause.format(*shown)}")


def _check_numbers(case: Case) -> None:
    for table, names in _USED.items():
        for name in names:
            values = getattr(case, table)[:, getattr(col, name)]
            bad = ~np.isfinite(values) & (values != _UNLIMITED.get(name, 0.0))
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
            _refuse(case, table, ~np.isin(buses, numbers), "bus {} is not in the bus table", buses)


def _check_limits(case: Case) -> None:
    isolated = case.bus[case.bus[:, col.BUS_TYPE] == col.NONE, col.BUS_I]
    running = (case.gen[:, col.GEN_STATUS] > 0) & ~np.isin(case.gen[:, col.GEN_BUS], isolated)
    low, high = case.gen[:, col.PMIN], case.gen[:, col.PMAX]
    _refuse(case, "gen", running & (low > high), "PMIN {} is above PMAX {}", low, high)
    status, rating = case.branch[:, col.BR_STATUS], case.branch[:, col.RATE_A]
    _refuse(case, "branch", ~np.isin(status, (0, 1)), "BR_STATUS {} is not 0 or 1", status)
    bad = (status == 1) & (rating < 0)
    _refuse(case, "branch", bad, "RATE_A {} is negative; 0 means no limit", rating)


def _check_costs(case: Case) -> None:
    if case.gencost is None:
        return
    model, count = case.gencost[:, col.MODEL], case.gencost[:, col.NCOST]
    bad = ~np.isin(model, (col.PW_LINEAR, col.POLYNOMIAL))
    _refuse(
        case, "gencost", bad, "cost model {} is not 1 (piecewise linear) or 2 (polynomial)", model
    )
    bad = (count != np.floor(count)) | (count < 1)
    _refuse(case, "gencost", bad, "NCOST {} is not a positive whole number", count)
    piecewise = model == col.PW_LINEAR
    _refuse(case, "gencost", piecewise & (count < 2), "a piecewise-linear cost needs two points")
    values = case.gencost[:, col.COST :]
    room = np.where(piecewise, values.shape[1] // 2, values.shape[1])
    cause = f"NCOST is {{}}, but the row has only {values.shape[1]} values after it"
    _refuse(case, "gencost", count > room, cause, count)
    used = np.arange(values.shape[1]) < (np.where(piecewise, 2, 1) * count)[:, None]
    bad = np.count_nonzero(used & ~np.isfinite(values), axis=1) > 0
    _refuse(case, "gencost", bad, "a cost value is NaN or infinite")
