"""The components of a PyPSA network at one snapshot, refusing what the DC model leaves out."""

import re
import sys
from typing import Any

import numpy as np

from ccopt_power.exceptions import InputError
from ccopt_power.io.frames import Elements

SOURCE = "PyPSA network"

_READ = ("Bus", "Generator", "Load", "Line", "Transformer", "Link")
_NO_EFFECT = ("Carrier", "LineType", "TransformerType", "Shape", "SubNetwork", "ShuntImpedance")
_ADVICE = {
    "StorageUnit": "storage ties snapshots together and is not supported",
    "Store": "storage ties snapshots together and is not supported",
    "GlobalConstraint": "global constraints are not supported",
}
_RAMPS = ("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down")


def read_snapshot(network: Any, snapshot: Any) -> dict[str, Elements]:
    """Copies of the static tables, with the snapshot's values and per-unit impedances in them."""
    if not (1, 2) <= release() < (1, 5):
        # A later release may add to its model something that would be ignored here.
        raise InputError(f"{SOURCE}: PyPSA 1.2 to 1.4 is needed: pip install 'ccopt[pypsa]'")
    if network.has_scenarios:
        raise InputError(f"{SOURCE}: scenarios are not supported; choose one with get_scenario")
    if network.has_investment_periods:
        raise InputError(f"{SOURCE}: investment periods are not supported")
    position = _position(network.snapshots, snapshot)
    for component in network.components:
        if component.name not in (*_READ, *_NO_EFFECT):
            table = Elements(SOURCE, component.name, component.static)
            cause = _ADVICE.get(component.name, "this component is not supported")
            table.refuse(table.flags("active", True), f"{cause}; remove it to solve without it")

    tables, derived = {}, _with_impedances(network)
    for kind in _READ:
        frame, series = derived.components[kind].static, network.components[kind].dynamic
        for column, values in series.items():
            if column in frame and (given := frame.index.intersection(values.columns)).size:
                row = values.reindex(index=network.snapshots[[position]], columns=given)
                frame.loc[given, column] = row.to_numpy(dtype=float)[0]
        tables[kind] = Elements(SOURCE, kind, frame)
        # PyPSA ramps from the stored result of the snapshot before, where there is one.
        stored = series.get("p0" if kind == "Link" else "p")
        _check(tables[kind], follows=position > 0 and stored is not None and not stored.empty)
    links = tables["Link"]
    for column in ("marginal_cost", "efficiency"):
        curved = links.frame.index.isin(list(read_curves(network, "Link", column)))
        links.refuse(curved & links.flags("active", True), f"a piecewise {column} is not supported")
    return tables


def release() -> tuple[int, ...]:
    """PyPSA's major and minor version. What `optimize` models has grown from one to the next."""
    return tuple(map(int, re.findall(r"\d+", sys.modules["pypsa"].__version__)[:2]))


def read_curves(network: Any, kind: str, column: str) -> dict[str, Any]:
    """The breakpoints of each element whose `column` is piecewise, as rows of (p_pu, value)."""
    table = getattr(network.components[kind], "piecewise", {}).get(column)
    if table is None or table.empty:
        return {}
    names = table.dropna(how="all", axis=1).columns.unique("name")
    return {name: table[name][["p_pu", column]].dropna().to_numpy(dtype=float) for name in names}


def _position(snapshots: Any, snapshot: Any) -> int:
    from pandas.errors import InvalidIndexError

    span = f"{len(snapshots)} snapshots, from {snapshots[0]} to {snapshots[-1]}"
    if snapshot is None:
        if len(snapshots) > 1:
            raise InputError(f"{SOURCE}: it has {span}; choose with from_pypsa(network, snapshot)")
        return 0
    try:
        found = np.atleast_1d(np.arange(len(snapshots))[snapshots.get_loc(snapshot)])
    except (KeyError, TypeError, ValueError, InvalidIndexError):
        found = np.empty(0)
    if len(found) != 1:
        raise InputError(f"{SOURCE}: {snapshot!r} is not exactly one of its {span}")
    return int(found[0])


def _with_impedances(network: Any) -> Any:
    """PyPSA applies standard types in place, and cannot copy a network that it has solved."""
    import pypsa

    derived = pypsa.Network()
    for kind in (*_READ, "LineType", "TransformerType"):
        derived.components[kind].static = network.components[kind].static.copy()
    try:
        derived.calculate_dependent_values()
    except ValueError as error:
        raise InputError(f"{SOURCE}: {error}") from error
    return derived


def _check(table: Elements, *, follows: bool) -> None:
    active = table.flags("active", True)
    for column in ("p_nom_extendable", "s_nom_extendable"):
        cause = f"capacity expansion ({column}) is not supported; fix the capacity"
        table.refuse(active & table.flags(column), cause)
    table.refuse(active & table.flags("committable"), "committable units are not supported")
    table.refuse(active & table.flags("maintainable"), "maintainable units are not supported")
    free = table.numbers("phase_shift_min") < table.numbers("phase_shift_max")
    table.refuse(active & free, "a phase shift that is optimised is not supported")
    for column in ("e_sum_min", "e_sum_max"):
        limited = np.isfinite(table.numbers(column))
        table.refuse(active & limited, f"energy limits ({column}) are not supported")
    starts = np.isfinite(table.numbers("p_init")) | (table.numbers("up_time_before", 1) <= 0)
    for column in _RAMPS:
        limited = np.isfinite(table.numbers(column)) & (starts | follows)
        table.refuse(active & limited, f"{column} from an earlier output is not supported")
